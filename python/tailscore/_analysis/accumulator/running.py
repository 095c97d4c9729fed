"""The state of an `Accumulator`: sums of scores, and the labels that they belong to.

A mean may keep some axes, such as the stations. There is then one total for each station, and a
later batch may list the stations in another order. `Running` remembers the labels so that the right
totals are added together.

The `planes` of totals are the weighted scores of each region, and then the weights. A `frame` holds
the labels of pandas or xarray input, and can wrap a numpy array in them again.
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
        # Only the check matters here: it refuses labels that clash with the regions' names now, and
        # not when the mean is wanted.
        drivers.present(planes[:-2], cases, names, keep)
        labelled = cases.frame.wrap(count, None, keep)
        if is_instance(labelled, "xarray", "DataArray"):
            labelled = labelled.compute().copy()
        return cls(totals, labelled)

    def mean(self, names: Sequence[str] | None) -> Any:
        """The means in the user's container, with an axis of regions if they have `names`."""
        planes = self.totals.mean().reshape(len(self.totals.sums), *self.count.shape)
        values = planes[0] if names is None else planes
        if not is_labelled(self.count):
            return values
        from tailscore._scoring.inputs.labelled.alignment import align

        _, frame = align([Operand("count", self.count.copy())], scored=0)
        return frame.wrap(values, names)

    def plus(self, other: Running) -> Running:
        """Add two sets of totals: by label if they have labels, and otherwise by position."""
        kept, added = self.count, other.count
        if np.ndim(kept) and is_labelled(kept) and type(kept) is type(added):
            count, positions = _add_by_label(kept, added)
            return Running(self.totals.plus(other.totals, positions.ravel()), count)
        if np.shape(kept) != np.shape(added) or (type(kept) is not type(added) and kept.ndim):
            raise ValueError(_mismatch(kept, added))
        totals, count = self.totals.plus(other.totals, slice(None)), np.add(kept, added)
        return Running(totals, count if is_labelled(count) else np.asarray(count))


def _add_by_label(kept: Any, added: Any) -> tuple[Any, Any]:
    """Add two labelled counts. Also return the flat position in `added` of each `kept` label."""
    from tailscore._scoring.inputs.labelled.alignment import align
    from tailscore._scoring.inputs.labelled.frames import relabel

    is_xarray = is_instance(kept, "xarray", "DataArray")
    if kept.sizes != added.sizes if is_xarray else kept.shape != added.shape:
        raise ValueError(_mismatch(kept, added))
    # Aligning an array of its positions, in place of `added` itself, shows where each label goes.
    numbered = relabel(added, np.arange(added.size).reshape(added.shape))
    operands = [Operand("this accumulator", kept), Operand("what is added", numbered)]
    (_, paired), frame = align(operands, scored=0)
    positions = paired.values.astype(np.intp)
    if positions.shape != kept.shape or len(np.unique(positions)) < positions.size:
        raise ValueError(_unshared_labels(kept, added, positions))
    count = frame.wrap(np.asarray(kept) + np.asarray(added).ravel()[positions], None)
    if is_xarray:
        # A coordinate that changes between updates, such as the valid time, describes no total.
        shared = {*count.xindexes, *(name for name in kept.coords if name in added.coords)}
        count = count.drop_vars([name for name in count.coords if name not in shared])
    return count, positions


def _mismatch(kept: Any, added: Any) -> str:
    return (
        f"totals of different shapes cannot be added: this accumulator keeps {_describe(kept)}, "
        f"and what is added keeps {_describe(added)}"
    )


def _describe(count: Any) -> str:
    if is_instance(count, "xarray", "DataArray"):
        return f"the dimensions {dict(count.sizes)}"
    if is_labelled(count):
        return f"a {type(count).__name__} of shape {count.shape}"
    return f"the shape {count.shape}"


def _unshared_labels(kept: Any, added: Any, positions: Any) -> str:
    first = np.setdiff1d(np.arange(added.size), positions)[0]
    index = np.unravel_index(first, added.shape)
    axes = map(added.get_index, added.dims) if hasattr(added, "dims") else added.axes
    labels = ", ".join(str(axis[i]) for axis, i in zip(axes, index, strict=True))
    return (
        f"totals with different labels cannot be added: this accumulator has nothing at "
        f"[{labels}]; reindex the inputs to the labels of its count"
    )
