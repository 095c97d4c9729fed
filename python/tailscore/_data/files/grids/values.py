"""Masks, or warns of, values in a grid that xarray decodes as numbers but that may be missing.

xarray masks only what a variable declares as `_FillValue` or `missing_value`. This module deals
with the rest: NetCDF's default fill value, sentinels such as -9999, values outside a stated valid
range, and Zarr's fill value. The checks run on each chunk as it is read, so the array stays
lazy.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from tailscore._base.options import advise
from tailscore._data.files.changes import FileStamp
from tailscore._data.files.grids.chunks import chunked
from tailscore._data.join.grids import fill
from tailscore._data.parsing.reading import Reading
from tailscore._data.parsing.sentinels import without_sentinels

_NEVER_WRITTEN = "NetCDF's mark for a value never written"
# The key of a `ZarrFill` in a variable's encoding.
ZARR_FILL = "zarr_fill"


class ZarrFill(NamedTuple):
    """A Zarr fill value, as it is stored, that xarray does not mask. See `_SuspectRange`."""

    stored: float
    what: str
    masked: bool
    doubtful: bool


class _SuspectRange(NamedTuple):
    """The values from `low` to `high`, which may stand for missing data."""

    low: float
    high: float
    what: str  # how messages describe them
    masked: bool = False  # whether they become NaN; otherwise they are scored, with a warning
    doubtful: bool = False  # whether masking them deserves a warning, and not just a note


def cleaned(
    array: xr.DataArray, what: str, reading: Reading, stamp: FileStamp | None
) -> xr.DataArray:
    """Return the array as lazy floats, with NaN for missing values. `what` names it in warnings."""
    clean = functools.partial(
        _clean_chunk,
        reading=reading,
        what=what,
        suspects=list(_suspect_ranges(array)),
        decimals=_packed_decimals(array),
    )
    lazy = array.copy(deep=False, data=chunked(array, clean, stamp))
    lazy.encoding = {fill.CLEANED: True}
    return lazy


def _packed_decimals(array: xr.DataArray) -> int | None:
    """Return the decimals to round to, for integers that count tenths, hundredths or the like.

    254 * 0.1 is 25.400000000000002, which would exceed a threshold of 25.4.
    """
    stored = np.dtype(array.encoding.get("dtype", float))
    packing = [np.ravel(array.encoding.get(key, 0.0))[0] for key in ("scale_factor", "add_offset")]
    if stored.kind not in "iu" or array.dtype.kind != "f":
        return None
    if all((float(number) * 1024).is_integer() for number in packing):
        return None  # Such as halves and quarters, which are exact already.
    # A float64 attribute often holds the float32 that is nearest to the number meant.
    meant = (np.float32(n) if float(np.float32(n)) == float(n) else n for n in packing)
    decimals = max(len(np.format_float_positional(n).partition(".")[2]) for n in meant)
    # Rounding multiplies by a power of ten, which must leave a whole number that the float type
    # holds with a few bits to spare. Packing with more than 6 decimals is not meant to be decimal.
    largest = abs(float(packing[0])) * 256**stored.itemsize + abs(float(packing[1]))
    precision = min(np.finfo(n.dtype).nmant for n in (array, *packing) if n.dtype.kind == "f")
    return decimals if decimals <= 6 and largest * 10**decimals < 2 ** (precision - 2) else None


def _suspect_ranges(array: xr.DataArray) -> Iterator[_SuspectRange]:
    """Yield the suspect ranges that follow from a variable's attributes and its encoding."""
    stored = array.encoding
    scale, offset = float(stored.get("scale_factor", 1)), float(stored.get("add_offset", 0))
    # A packed value stands for everything within half a step of it.
    slack = abs(scale) / 2 if "scale_factor" in stored else 0
    if zarr := stored.get(ZARR_FILL):
        value = array.dtype.type(zarr.stored * scale + offset).item()
        yield _SuspectRange(value - slack, value + slack, zarr.what, zarr.masked, zarr.doubtful)
    if found := fill.default_fill(array):
        unset, may_be_data = found
        yield _SuspectRange(unset, unset, _NEVER_WRITTEN, masked=not may_be_data)
    # Values outside the valid range are not masked, since files often state a wrong range.
    for low, high, what in fill.invalid_ranges(array):
        yield _SuspectRange(low, high, what)


def _clean_chunk(
    values: np.ndarray,
    reading: Reading,
    what: str,
    suspects: list[_SuspectRange],
    decimals: int | None,
) -> np.ndarray:
    """Mask and check one chunk."""
    if decimals is not None:
        values = np.round(values, decimals)
    # NetCDF's default fill for floats is never data. It is too large for float16.
    if values.itemsize > 2 and (unset := values == fill.FLOAT).any():
        values = np.where(unset, np.nan, values)
    for suspect in (suspect for suspect in suspects if suspect.masked):
        if (unset := (values >= suspect.low) & (values <= suspect.high)).any():
            if suspect.doubtful:
                reading.warn(
                    f"{what} holds {suspect.what}, taken for missing. If they are data, save it "
                    "with another fill value."
                )
            else:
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
