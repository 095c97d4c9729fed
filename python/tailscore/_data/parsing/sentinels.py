"""Numbers that stand for a missing value."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailscore._base.options import advise, only_on_the_command
from tailscore._base.text import show_number
from tailscore._data.parsing.reading import Reading, Tell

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
    found = []
    for text in reading.missing:
        with contextlib.suppress(ValueError):
            found.append(float(text.replace(",", ".")))
    return found


def without_sentinels(values: NDArray[Any], reading: Reading, what: str) -> NDArray[Any]:
    """NaN in place of each declared sentinel, with a warning for a common one left in."""
    if values.dtype.kind != "f":
        values = values.astype(np.float64)
    # A sentinel stored as float32 is the float32 nearest to what the user types.
    with np.errstate(over="ignore"):
        declared = np.array(_declared(reading), values.dtype)
    if declared.size:
        values = np.where(np.isin(values, declared), np.nan, values)
    warn_of_sentinels(values, reading.warn, what)
    return values


def warn_of_sentinels(
    values: NDArray[Any], warn: Tell, what: str, masked: Sequence[float] = ()
) -> None:
    """Those that will be `masked` are passed over."""
    low = np.fmin.reduce(values, axis=None, initial=np.inf)
    high = np.fmax.reduce(values, axis=None, initial=-np.inf)
    suspects = [value for value in _SENTINELS_AT_AN_END if values.dtype.type(value) in (low, high)]
    suspects += [value for value in _SENTINELS if low <= value and (values == value).any()]
    for value in suspects:
        if np.isclose(value, masked, rtol=1e-6).any():
            continue
        shown = show_number(value)
        remedy = only_on_the_command(
            f"add {advise('missing-code', 'missing', shown)}", "put NaN in its place"
        )
        warn(
            f"{what} holds {shown}, which often stands for a missing value, but was scored as a "
            f"number. If it is missing, {remedy}."
        )
