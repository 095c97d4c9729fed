"""Masks, or warns of, values in a grid that xarray decodes as numbers but that may be missing.

xarray masks only what a variable declares as `_FillValue` or `missing_value`. This module deals
with the rest: NetCDF's default fill value, sentinels such as -9999, values outside a stated valid
range, and a Zarr fill value of 0. The checks run on each chunk as it is read, so the array stays
lazy.
"""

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


class _SuspectRange(NamedTuple):
    """A range of values, from `low` to `high`, that may stand for missing data.

    If `masked`, they become NaN. Otherwise they are scored, with a warning that calls them `what`.
    """

    low: float
    high: float
    what: str
    masked: bool = False


def cleaned(array: xr.DataArray, what: str, reading: Reading) -> xr.DataArray:
    """Return the array as lazy floats, with NaN for missing values. `what` names it in warnings."""
    suspects = list(_suspect_ranges(array))
    clean = functools.partial(_clean_chunk, reading=reading, what=what, suspects=suspects)
    dtype = array.dtype if array.dtype.kind == "f" else np.dtype(np.float64)
    data = da.asarray(array.variable.to_base_variable().data).map_blocks(
        clean, meta=np.empty(0, dtype)
    )
    array = xr.DataArray(data, array.coords, array.dims, array.name, array.attrs)
    array.encoding[fill.CLEANED] = True
    return array


def _suspect_ranges(array: xr.DataArray) -> Iterator[_SuspectRange]:
    """Yield the suspect ranges that follow from a variable's attributes and its encoding."""
    stored = array.encoding
    scale, offset = float(stored.get("scale_factor", 1)), float(stored.get("add_offset", 0))
    slack = abs(scale) / 2 if "scale_factor" in stored else 0
    if stored.get(ZERO_FILL):
        yield _SuspectRange(0, 0, "zeros, which are also its Zarr fill value")
    if found := fill.default_fill(array):
        unset, in_use = found
        yield _SuspectRange(unset, unset, _NEVER_WRITTEN, masked=not in_use)
    # Values outside the valid range are not masked, since files often state a wrong range.
    for limit, side in zip(fill.valid_limits(array), (-1, 1), strict=True):
        if isinstance(limit, numbers.Real):
            # An integer limit applies to the packed values, so unpack it. A negative scale swaps
            # the sides.
            limit, side = (
                (int(limit) * scale + offset, side * np.sign(scale))
                if isinstance(limit, numbers.Integral)
                else (float(limit), side)
            )
            margin = slack + max(1e-6 * abs(limit), 1e-37)
            beyond = sorted((limit + side * margin, side * np.inf))
            yield _SuspectRange(beyond[0], beyond[1], f"values beyond its valid limit of {limit:g}")


def _clean_chunk(
    values: np.ndarray, reading: Reading, what: str, suspects: list[_SuspectRange]
) -> np.ndarray:
    """Mask and check one chunk."""
    if values.dtype.kind != "f":
        values = values.astype(np.float64)
    if values.itemsize > 2 and (unset := values == fill.FLOAT).any():
        values = np.where(unset, np.nan, values)
    for suspect in (suspect for suspect in suspects if suspect.masked):
        if (unset := (values >= suspect.low) & (values <= suspect.high)).any():
            reading.note(f"{what} holds {suspect.what}, which is taken for missing.")
            values = np.where(unset, np.nan, values)
    values = without_sentinels(values, reading, what)
    for suspect in (suspect for suspect in suspects if not suspect.masked):
        if (found := values[(values >= suspect.low) & (values <= suspect.high)]).size:
            bounded = suspect.high - suspect.low < np.inf
            remedy = (
                f"add {advise('out-of-range', 'missing', found[0])}"
                if bounded
                else f"declare them with {advise('out-of-range', 'missing')}"
            )
            reading.warn(f"{what} holds {suspect.what}, scored as data. If missing, {remedy}.")
    return values
