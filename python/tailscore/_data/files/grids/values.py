"""Values that are missing, or may be, though xarray decodes them as numbers."""

import functools
import numbers
from collections.abc import Iterator
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from tailscore._base.options import advise
from tailscore._data.files.grids.cf import ZERO_FILL
from tailscore._data.join.grids import fill
from tailscore._data.parsing.reading import Reading
from tailscore._data.parsing.sentinels import without_sentinels

_NEVER_WRITTEN = "NetCDF's mark for a value never written"


class _Doubt(NamedTuple):
    """The values from `low` to `high`. They are scored with a warning, unless `masked`."""

    low: float
    high: float
    what: str
    masked: bool = False


def cleaned(array: xr.DataArray, what: str, reading: Reading) -> xr.DataArray:
    """`array` as lazy floats, with NaN for what is missing."""
    doubts = list(_doubts(array))
    clean = functools.partial(_cleaned, reading=reading, what=what, doubts=doubts)
    dtype = array.dtype if array.dtype.kind == "f" else np.dtype(np.float64)
    data = da.asarray(array.variable.to_base_variable().data).map_blocks(
        clean, meta=np.empty(0, dtype)
    )
    array = xr.DataArray(data, array.coords, array.dims, array.name, array.attrs)
    array.encoding[fill.CLEANED] = True
    return array


def _doubts(array: xr.DataArray) -> Iterator[_Doubt]:
    stored = array.encoding
    scale, offset = float(stored.get("scale_factor", 1)), float(stored.get("add_offset", 0))
    slack = abs(scale) / 2 if "scale_factor" in stored else 0
    if stored.get(ZERO_FILL):
        yield _Doubt(0, 0, "zeros, which are also its Zarr fill value")
    if found := fill.default_fill(array):
        unset, in_use = found
        yield _Doubt(unset, unset, _NEVER_WRITTEN, masked=not in_use)
    # These are not masked, since files often state a wrong range.
    for limit, side in zip(fill.valid_limits(array), (-1, 1), strict=True):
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
    if values.itemsize > 2 and (unset := values == fill.FLOAT).any():
        values = np.where(unset, np.nan, values)
    for doubt in (doubt for doubt in doubts if doubt.masked):
        if (unset := (values >= doubt.low) & (values <= doubt.high)).any():
            reading.note(f"{what} holds {doubt.what}, which is taken for missing.")
            values = np.where(unset, np.nan, values)
    values = without_sentinels(values, reading, what)
    for doubt in (doubt for doubt in doubts if not doubt.masked):
        if (found := values[(values >= doubt.low) & (values <= doubt.high)]).size:
            bounded = doubt.high - doubt.low < np.inf
            remedy = (
                f"add {advise('out-of-range', 'missing', found[0])}"
                if bounded
                else f"declare them with {advise('out-of-range', 'missing')}"
            )
            reading.warn(f"{what} holds {doubt.what}, scored as data. If missing, {remedy}.")
    return values
