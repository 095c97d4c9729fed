"""Matching numeric labels, such as latitudes or quantile levels, that differ only by rounding.

One file may hold the latitude 52.1 as float32 and another as float64, and they must still be
paired.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailscore._base.arrays import Floats, Integers

# The relative error of a label that was stored as float32, or as text with seven digits.
_ROUNDING = 2e-7
_ROUNDING_OF_A_TURN = 4e-5  # the same in degrees, for a longitude near 360


def find_numbers(
    wanted: NDArray[Any], labels: NDArray[Any], *, longitudes: bool = False
) -> Integers:
    """Where each wanted number is among the distinct `labels`, or -1.

    If they are `longitudes`, then -10 matches 350.
    """
    positions = np.full(len(wanted), -1)
    if not (len(wanted) and len(labels)):
        return positions
    # First compare as float32, if either side has been through it and no two labels would merge.
    if _is_rounded(wanted) or _is_rounded(labels):
        with np.errstate(over="ignore"):
            wanted32, labels32 = (side.astype(np.float32) for side in (wanted, labels))
        if all(
            len(np.unique(a)) == len(np.unique(b))
            for a, b in ((wanted32, wanted), (labels32, labels))
        ):
            positions = _nearest(wanted32, labels32, 0)
    wanted, labels = wanted.astype(np.float64), labels.astype(np.float64)
    if not (np.isfinite(wanted).all() and np.isfinite(labels).all()):
        return positions
    # Then match the rest within a tolerance. It is kept far below the spacing of the labels, and
    # below 1 so that large identifiers stay distinct.
    gaps = np.concatenate([np.diff(np.unique(side)) for side in (wanted, labels)])
    reach = min(gaps.min() / 100 if gaps.size else 0.01, 0.5)
    tolerance = min(_ROUNDING * np.abs(labels).max(), reach)
    for turn in (0, 360, -360) if longitudes else (0,):
        allowed = max(tolerance, _ROUNDING_OF_A_TURN) if turn else tolerance
        near = _nearest(wanted + turn, labels, allowed)
        unmatched = positions < 0
        if turn:
            # A grid may repeat its first meridian at the end, and then each keeps its own label.
            unmatched &= ~np.isin(near, positions)
        positions = np.where(unmatched, near, positions)
    return positions


def _is_rounded(labels: NDArray[Any]) -> bool:
    """Whether the labels have been through float32. Whole numbers may fit it by chance."""
    with np.errstate(over="ignore"):
        fit = bool((labels.astype(np.float32) == labels).all())
    return labels.dtype == np.float32 or (fit and bool((labels != np.rint(labels)).any()))


def _nearest(wanted: Floats, labels: Floats, tolerance: float) -> Integers:
    """The position of a label within `tolerance` of each wanted number, or -1."""
    order = np.argsort(labels)
    at = np.searchsorted(labels[order], wanted - tolerance).clip(max=len(labels) - 1)
    with np.errstate(invalid="ignore"):
        return np.where(np.abs(labels[order[at]] - wanted) <= tolerance, order[at], -1)
