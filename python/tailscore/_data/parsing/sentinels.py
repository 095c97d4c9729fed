"""Handles sentinels: numbers, such as -999, that a file uses in place of a missing value.

A sentinel that the user declares with `missing` becomes NaN. One that is not declared is scored
as it stands, since it could be real, but the common ones get a warning. This applies to tables and
grids alike.
"""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailscore._base.options import advise, only_in_a_study
from tailscore._base.text import show_number
from tailscore._data.parsing.reading import Reading, Tell

# These are suspect wherever they occur.
_SENTINELS = [
    *(-999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0, -999999.0, -32767.0, -32768.0),
    *(-1e20, -1e30, -9.99e8, -9.99e33),
]
# Real data can pass through these, so they are suspect only as the least or the greatest value.
_SENTINELS_AT_AN_END = [
    *(-99.0, -99.9, -99.99, 999.9, 9999.0, 9999.9, 99999.0, 999999.0, 32767.0, 65535.0),
    *(1e20, 9.999e20, 1e30, 1e36, 9.969209968386869e36, 9.96921e36),
]


def _declared(reading: Reading) -> list[float]:
    """Return those of the user's codes for a missing value that are numbers."""
    found = []
    for text in reading.missing:
        with contextlib.suppress(ValueError):
            found.append(float(text.replace(",", ".")))
    return found


def without_sentinels(values: NDArray[Any], reading: Reading, what: str) -> NDArray[Any]:
    """Return the values as floats with NaN for declared sentinels, and warn of undeclared ones.

    `what` names the values in the warning, as in "column 'rain'".
    """
    if values.dtype.kind != "f":
        values = values.astype(np.float64)
    # Compare in the file's precision: -99.9 stored as float32 is not the float64 -99.9.
    with np.errstate(over="ignore"):
        declared = np.array(_declared(reading), values.dtype)
    if declared.size:
        values = np.where(np.isin(values, declared), np.nan, values)
    warn_of_sentinels(values, reading.warn, what)
    return values


def warn_of_sentinels(
    values: NDArray[Any], warn: Tell, what: str, masked: Sequence[float] = ()
) -> None:
    """Warn of each common sentinel in `values`, except those that will be `masked` later."""
    low = np.fmin.reduce(values, axis=None, initial=np.inf)
    high = np.fmax.reduce(values, axis=None, initial=-np.inf)
    suspects = [value for value in _SENTINELS_AT_AN_END if values.dtype.type(value) in (low, high)]
    suspects += [value for value in _SENTINELS if low <= value and (values == value).any()]
    for value in suspects:
        if np.isclose(value, masked, rtol=1e-6).any():
            continue
        shown = show_number(value)
        remedy = only_in_a_study(
            f"add {advise('missing-code', 'missing', shown)}", "put NaN in its place"
        )
        warn(
            f"{what} holds {shown}, which often stands for a missing value, but was scored as a "
            f"number. If it is missing, {remedy}."
        )
