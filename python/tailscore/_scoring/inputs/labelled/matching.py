"""Finding the labels of one pandas index in another.

Unlike pandas alone, this matches floats that differ only by rounding, and longitudes that differ by
360°. Evenly spaced positions are given as a range, so that selecting them copies nothing.
"""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tailscore._scoring.inputs.nearness import find_numbers

Positions: TypeAlias = range | NDArray[np.intp]

LONGITUDES = {"lon", "longitude"}


def find(wanted: Any, labels: Any) -> NDArray[np.intp]:
    """Where each wanted label is among the distinct `labels`, or -1."""
    if wanted.nlevels > 1 and labels.nlevels == wanted.nlevels:
        labels = _with_levels_of(wanted, labels)
    positions: NDArray[np.intp] = labels.get_indexer(wanted)
    kinds = _kind(wanted) + _kind(labels)
    is_longitude = any(str(index.name).lower() in LONGITUDES for index in (wanted, labels))
    # An inexact match is tried only between numbers, and only for floats or longitudes.
    if (positions >= 0).all() or not set(kinds) <= set("iuf") or not ("f" in kinds or is_longitude):
        return positions
    near = find_numbers(wanted.to_numpy(), labels.to_numpy(), longitudes=is_longitude)
    return np.where(positions < 0, near, positions)


def _with_levels_of(wanted: Any, labels: Any) -> Any:
    """Return the MultiIndex `labels`, with each float replaced by its near match in `wanted`."""
    levels = list(labels.levels)
    for level, (target, values) in enumerate(zip(wanted.levels, labels.levels, strict=True)):
        if _kind(target) == _kind(values) == "f":
            at = find(values, target)
            levels[level] = np.where(at < 0, values, target[at])
    return pd.MultiIndex(levels, labels.codes)


def _kind(index: Any) -> str:
    """Return numpy's letter for the index's type, or "O" if it is empty or has a pandas type."""
    return index.dtype.kind if isinstance(index.dtype, np.dtype) and len(index) else "O"


def compact(positions: NDArray[np.intp]) -> Positions:
    """Evenly spaced positions as a range, which selects without copying."""
    step = int(positions[1] - positions[0]) if len(positions) > 1 else 1
    if step and len(positions) and (np.diff(positions) == step).all():
        return range(positions[0], positions[-1] + step, step)
    return positions


def as_indexer(positions: Positions) -> slice | NDArray[np.intp]:
    """Positions in a form that indexes an array: a slice for a range, so that nothing is copied."""
    if not isinstance(positions, range):
        return positions
    return slice(positions.start, None if positions.stop < 0 else positions.stop, positions.step)
