"""Values that are missing, or may be, though xarray decodes them as numbers."""

import functools
import numbers
from collections.abc import Iterator
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from tailscore._base.options import option
from tailscore._files.grids.cf import ZERO_FILL
from tailscore._parsing import numerals
from tailscore._parsing.reading import Reading

# What a NetCDF file holds wherever nothing was written, if it names no fill value of its own.
# By its manual, bytes have none.
_DEFAULT_FILL = 9.969209968386869e36
_DEFAULT_FILLS = {
    "i2": 1 - 2**15,
    "u2": 2**16 - 1,
    "i4": 1 - 2**31,
    "u4": 2**32 - 1,
    "i8": 2 - 2**63,
    "u8": 2**64 - 2,
}
_NEVER_WRITTEN = "NetCDF's mark for a value never written"


class _Doubt(NamedTuple):
    """The values from `low` to `high`. They are scored with a warning, unless `masked`."""

    low: float
    high: float
    what: str
    masked: bool = False


def cleaned(array: xr.DataArray, what: str, is_netcdf: bool, reading: Reading) -> xr.DataArray:
    """`array` as lazy floats, with NaN for what is missing."""
    doubts = list(_doubts(array, is_netcdf))
    clean = functools.partial(_cleaned, reading=reading, what=what, doubts=doubts)
    dtype = array.dtype if array.dtype.kind == "f" else np.dtype(np.float64)
    data = da.asarray(array.variable.to_base_variable().data).map_blocks(
        clean, meta=np.empty(0, dtype)
    )
    return xr.DataArray(data, array.coords, array.dims, array.name, array.attrs)


def _doubts(array: xr.DataArray, is_netcdf: bool) -> Iterator[_Doubt]:
    attrs, stored = array.attrs, array.encoding
    scale, offset = float(stored.get("scale_factor", 1)), float(stored.get("add_offset", 0))
    slack = abs(scale) / 2 if "scale_factor" in stored else 0
    ends = np.ravel(attrs.get("valid_range", []))
    low, high = ends if len(ends) == 2 else (attrs.get("valid_min"), attrs.get("valid_max"))
    if stored.get(ZERO_FILL):
        yield _Doubt(0, 0, "zeros, which are also its Zarr fill value")
    dtype = np.dtype(stored.get("dtype", float))
    if dtype.kind == "f" and (scale, offset) != (1, 0):
        unset = _DEFAULT_FILL * scale + offset
        yield _Doubt(unset - abs(unset) / 1e6, unset + abs(unset) / 1e6, _NEVER_WRITTEN, True)
    fill = _DEFAULT_FILLS.get(dtype.str[1:])
    if is_netcdf and fill and stored.get("_FillValue") is None and "_Unsigned" not in stored:
        # Some files pack into the whole type, and show it by their valid range.
        limit = low if fill < 0 else high
        in_use = isinstance(limit, numbers.Integral) and abs(int(limit)) >= abs(fill)
        unset = fill * scale + offset
        yield _Doubt(unset - slack, unset + slack, _NEVER_WRITTEN, masked=not in_use)
    # These are not masked, since files often state a wrong range.
    for limit, side in ((low, -1), (high, 1)):
        if isinstance(limit, numbers.Real):
            # A limit that is a whole number is in packed units.
            limit, side = (
                (int(limit) * scale + offset, side * np.sign(scale))
                if isinstance(limit, numbers.Integral)
                else (float(limit), side)
            )
            margin = slack + max(1e-6 * abs(limit), 1e-37)
            beyond = sorted((limit + side * margin, side * np.inf))
            yield _Doubt(beyond[0], beyond[1], f"values beyond its valid limit of {limit:g}")


def _cleaned(values: np.ndarray, reading: Reading, what: str, doubts: list[_Doubt]) -> np.ndarray:
    if values.dtype.kind != "f":
        values = values.astype(np.float64)
    if values.itemsize > 2 and (unset := values == _DEFAULT_FILL).any():
        values = np.where(unset, np.nan, values)
    for doubt in (doubt for doubt in doubts if doubt.masked):
        if (unset := (values >= doubt.low) & (values <= doubt.high)).any():
            reading.note(f"{what} holds {doubt.what}, which is taken for missing.")
            values = np.where(unset, np.nan, values)
    values = numerals.without_sentinels(values, reading, what)
    for doubt in (doubt for doubt in doubts if not doubt.masked):
        if (found := values[(values >= doubt.low) & (values <= doubt.high)]).size:
            bounded = doubt.high - doubt.low < np.inf
            remedy = (
                f"add {option('missing', found[0])}"
                if bounded
                else f"declare them with {option('missing')}"
            )
            reading.warn(f"{what} holds {doubt.what}, scored as data. If missing, {remedy}.")
    return values
