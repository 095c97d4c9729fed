"""Finding the labels of one pandas index in another."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Positions: TypeAlias = range | NDArray[np.intp]

# Labels that were computed in two ways, as by arange and linspace, differ by less than this.
_FLOAT64_NOISE = 1e-11


def find(wanted: Any, labels: Any) -> NDArray[np.intp]:
    """Where each wanted label is among the distinct `labels`, or -1."""
    if wanted.nlevels > 1 and labels.nlevels == wanted.nlevels:
        labels = _with_levels_of(wanted, labels)
    found: NDArray[np.intp] = labels.get_indexer(wanted)
    if (found >= 0).all() or not (_is_float(wanted) and _is_float(labels)):
        return found
    left, right = wanted.to_numpy(), labels.to_numpy()
    if _is_rounded(left) or _is_rounded(right):
        with np.errstate(over="ignore"):
            keys, other_keys = pd.Index(left.astype("f4")), pd.Index(right.astype("f4"))
        if other_keys.is_unique and keys.nunique() == wanted.nunique():
            found = np.where(found < 0, other_keys.get_indexer(keys), found)
    return np.where(found < 0, _nearest(left, right), found)


def _with_levels_of(wanted: Any, labels: Any) -> Any:
    """The MultiIndex `labels`, with floats respelt as `wanted` has them."""
    levels = list(labels.levels)
    for level, (theirs, ours) in enumerate(zip(wanted.levels, labels.levels, strict=True)):
        if _is_float(theirs) and _is_float(ours):
            found = find(ours, theirs)
            levels[level] = np.where(found < 0, ours, theirs[found])
    return pd.MultiIndex(levels, labels.codes)


def _is_float(index: Any) -> bool:
    return isinstance(index.dtype, np.dtype) and index.dtype.kind == "f" and len(index) > 0


def _is_rounded(labels: NDArray[Any]) -> bool:
    """Whether the labels have been through float32. Whole numbers may fit it by chance."""
    with np.errstate(over="ignore"):
        fit = bool((labels.astype(np.float32) == labels).all())
    return labels.dtype == np.float32 or (fit and bool((labels != np.rint(labels)).any()))


def _nearest(wanted: NDArray[Any], labels: NDArray[Any]) -> NDArray[np.intp]:
    if not (np.isfinite(wanted).all() and np.isfinite(labels).all()):
        return np.full(len(wanted), -1)
    wanted, labels = wanted.astype(np.float64), labels.astype(np.float64)
    # No label may lie within reach of two others, nor one large identifier of the next.
    gap = min(np.diff(np.unique(side)).min(initial=1.0) for side in (wanted, labels))
    tolerance = min(_FLOAT64_NOISE * np.abs(labels).max(), gap / 1000)
    order = np.argsort(labels)
    found = pd.Index(labels[order]).get_indexer(wanted, method="nearest", tolerance=tolerance)
    return np.where(found < 0, -1, order[found])


def compact(positions: NDArray[np.intp]) -> Positions:
    """Evenly spaced positions as a range, which selects without copying."""
    step = int(positions[1] - positions[0]) if len(positions) > 1 else 1
    if step and len(positions) and (np.diff(positions) == step).all():
        return range(positions[0], positions[-1] + step, step)
    return positions


def as_indexer(positions: Positions) -> slice | NDArray[np.intp]:
    if not isinstance(positions, range):
        return positions
    return slice(positions.start, None if positions.stop < 0 else positions.stop, positions.step)


def show(labels: Any) -> str:
    """The first few labels, for a message."""
    shown = [repr(str(label)) if isinstance(label, str) else str(label) for label in labels[:4]]
    return f"[{', '.join(shown)}{', …' * (len(labels) > 4)}]"
