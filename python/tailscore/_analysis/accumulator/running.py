"""The state of an `Accumulator`: sums of scores, and the labels that they belong to.

A mean may keep some axes, such as the stations. There is then one total for each station, and a
later batch may list the stations in another order. `Running` remembers the labels so that the right
totals are added together.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tailscore._base.arrays import is_instance, is_labelled
from tailscore._scoring.engine import drivers
from tailscore._scoring.engine.cases import Cases, Operand
from tailscore._scoring.groups.totals import Groups, Totals


class Running(NamedTuple):
    """The totals so far. Adding to them makes a new `Running`.

    `count` repeats the number of cases in `totals`, but with the shape of the kept axes and in the
    user's container (numpy, pandas or xarray). It is what carries the labels.
    """

    totals: Totals
    count: Any

    @classmethod
    def of(cls, cases: Cases, keep: Sequence[int], names: Sequence[str] | None) -> Running:
        """Score one batch. `keep` lists the axes that are not summed, and `names` the regions."""
        planes = drivers.totals(cases, keep)
        totals = Totals.of(planes, Groups())
        count = totals.n.reshape(planes.shape[1:])
        if cases.frame is None:
            return cls(totals, count)
        # Labels that clash with the regions' are refused now, not when the mean is wanted.
        drivers.present(planes[:-2], cases, names, keep)
        labelled = cases.frame.wrap(count, None, keep)
        if is_instance(labelled, "xarray", "DataArray"):
            labelled = labelled.compute().copy()
        return cls(totals, labelled)

    def mean(self, names: Sequence[str] | None) -> Any:
        planes = self.totals.mean().reshape(len(self.totals.sums), *self.count.shape)
        values = planes[0] if names is None else planes
        if not is_labelled(self.count):
            return values
        from tailscore._scoring.inputs.labelled.alignment import align

        _, frame = align([Operand("count", self.count.copy())], scored=0)
        return frame.wrap(values, names)

    def plus(self, other: Running) -> Running:
        ours, theirs = self.count, other.count
        if np.ndim(ours) and is_labelled(ours) and type(ours) is type(theirs):
            count, positions = _add_by_label(ours, theirs)
            return Running(self.totals.plus(other.totals, positions.ravel()), count)
        if np.shape(ours) != np.shape(theirs) or (type(ours) is not type(theirs) and ours.ndim):
            raise ValueError(_mismatch(ours, theirs))
        totals, count = self.totals.plus(other.totals, slice(None)), np.add(ours, theirs)
        return Running(totals, count if is_labelled(count) else np.asarray(count))


def _add_by_label(ours: Any, theirs: Any) -> tuple[Any, Any]:
    """Add two labelled counts. Also return the flat position in `theirs` of each of our labels."""
    from tailscore._scoring.inputs.labelled.alignment import align
    from tailscore._scoring.inputs.labelled.frames import relabel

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
    axes = map(theirs.get_index, theirs.dims) if hasattr(theirs, "dims") else theirs.axes
    labels = ", ".join(str(axis[i]) for axis, i in zip(axes, index, strict=True))
    return (
        f"totals with different labels cannot be added: this accumulator has nothing at "
        f"[{labels}]; reindex the inputs to the labels of its count"
    )
