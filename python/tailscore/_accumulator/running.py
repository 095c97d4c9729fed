"""Totals that can be added any number of times without drifting."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tailscore._base.arrays import Float64s, is_instance, is_labelled
from tailscore._engine import drivers, jobs
from tailscore._engine.cases import Cases, Operand


class Running(NamedTuple):
    """Each region's weighted sum of scores, then the sum of weights, as `high + low`.

    `high` and `low` have the shape (regions + 1, *kept). `count` has the shape `kept`, and is in
    the user's container, so it also holds the labels. None of them is ever changed.
    """

    high: Float64s
    low: Float64s
    count: Any

    @classmethod
    def of(cls, cases: Cases, keep: Sequence[int], names: Sequence[str] | None) -> Running:
        totals = drivers.totals(cases, keep)
        high = np.concatenate([totals.sums[0], totals.weight[None]])
        count = np.asarray(totals.cases).astype(np.int64)
        if cases.frame is None:
            return cls(high, np.zeros(high.shape), count)
        # Labels that clash with the regions' are refused now, not when the mean is wanted.
        drivers.present(totals.sums[0], cases, names, keep)
        labelled = cases.frame.wrap(count, None, keep)
        if is_instance(labelled, "xarray", "DataArray"):
            labelled = labelled.compute().copy()
        return cls(high, np.zeros(high.shape), labelled)

    def mean(self, names: Sequence[str] | None) -> Any:
        planes = jobs.mean_of(self.high[:-1], self.high[-1])
        values = planes[0] if names is None else planes
        if not is_labelled(self.count):
            return values
        from tailscore._inputs.labelled import align

        _, frame = align([Operand("count", self.count.copy())], scored=0)
        return frame.wrap(values, names)

    def plus(self, other: Running) -> Running:
        ours, theirs = self.count, other.count
        if np.ndim(ours) and is_labelled(ours) and type(ours) is type(theirs):
            count, positions = _add_by_label(ours, theirs)
            high, low = (part.reshape(len(part), -1)[:, positions] for part in other[:2])
        elif np.shape(ours) == np.shape(theirs) and (type(ours) is type(theirs) or not ours.ndim):
            count = np.add(ours, theirs)
            count, high, low = (count if is_labelled(count) else np.asarray(count)), *other[:2]
        else:
            raise ValueError(_mismatch(ours, theirs))
        with np.errstate(over="ignore", invalid="ignore"):
            total, error = _two_sum(self.high, high)
            high, low = _two_sum(total, error + (self.low + low))
        jobs.check_total_weight(high[-1])
        if (np.asarray(count) < 0).any():
            raise ValueError("the number of cases is too large for int64")
        return Running(high, low, count)


def _two_sum(a: Float64s, b: Float64s) -> tuple[Float64s, Float64s]:
    """a + b rounded, and exactly what the rounding lost (Knuth)."""
    total = a + b
    share = total - a
    error = (a - (total - share)) + (b - share)
    return total, np.where(np.isfinite(error), error, 0.0)


def _add_by_label(ours: Any, theirs: Any) -> tuple[Any, Any]:
    """The summed counts, and the flat position in `theirs` of each of our labels."""
    from tailscore._inputs.labelled import align, relabel

    is_xarray = is_instance(ours, "xarray", "DataArray")
    if ours.sizes != theirs.sizes if is_xarray else ours.shape != theirs.shape:
        raise ValueError(_mismatch(ours, theirs))
    numbered = relabel(theirs, np.arange(theirs.size).reshape(theirs.shape))
    operands = [Operand("this accumulator", ours), Operand("what is added", numbered)]
    (_, paired), frame = align(operands, scored=0)
    positions = paired.values.astype(np.intp)
    if positions.shape != ours.shape or len(np.unique(positions)) < positions.size:
        raise ValueError(_unshared_labels(ours, theirs, positions))
    count = frame.wrap(np.asarray(ours) + np.asarray(theirs).ravel()[positions], None)
    if is_xarray:
        # A coordinate that changes between updates, such as the valid time, describes no total.
        shared = {*count.xindexes, *(name for name in ours.coords if name in theirs.coords)}
        count = count.drop_vars([name for name in count.coords if name not in shared])
    return count, positions


def _mismatch(ours: Any, theirs: Any) -> str:
    return (
        f"totals of different shapes cannot be added: this accumulator keeps {_describe(ours)}, "
        f"and what is added keeps {_describe(theirs)}"
    )


def _describe(count: Any) -> str:
    if is_instance(count, "xarray", "DataArray"):
        return f"the dimensions {dict(count.sizes)}"
    if is_labelled(count):
        return f"a {type(count).__name__} of shape {count.shape}"
    return f"the shape {count.shape}"


def _unshared_labels(ours: Any, theirs: Any, positions: Any) -> str:
    first = np.setdiff1d(np.arange(theirs.size), positions)[0]
    index = np.unravel_index(first, theirs.shape)
    if is_instance(theirs, "xarray", "DataArray"):
        axes = [theirs.get_index(dim) for dim in theirs.dims]
    else:
        axes = theirs.axes
    labels = ", ".join(str(axis[i]) for axis, i in zip(axes, index, strict=True))
    return (
        f"totals with different labels cannot be added: this accumulator has nothing at "
        f"[{labels}]; reindex the inputs to the labels of its count"
    )
