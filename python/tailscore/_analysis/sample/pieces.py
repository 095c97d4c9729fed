"""Cutting in-memory cases into boxes that fit in the CPU's cache, for `SampleStream`.

A box is a slice along each axis of the cases. Converting a large float32 grid to flat float64
arrays one box at a time takes far less memory than converting it whole.

An *operand* is one of the arrays of the cases: a forecast, the observations, the weights or the
group numbers. Operands broadcast against each other, so one may lack an axis or have length 1
there.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from tailscore._base.arrays import distinct
from tailscore._base.threads import map_ahead
from tailscore._scoring.engine.cases import Cases, Operand
from tailscore._scoring.regions.region_set import RegionSet

Box = tuple[slice, ...]


def boxes(cases: Cases, most: int) -> Iterator[Box]:
    """Cover the cases with boxes of up to `most` cases, cutting the time axis first.

    The boxes depend only on shapes, so results do not change with the number of threads.
    """
    time_axes = cases.spanned_by(cases.groups)
    axes = sorted(range(len(cases.shape)), key=lambda axis: axis not in time_axes)

    def within(box: Box) -> Iterator[Box]:
        extents = [part.stop - part.start for part in box]
        if math.prod(extents) <= max(most, 1):
            yield box
            return
        axis = next(axis for axis in axes if extents[axis] > 1)
        middle = box[axis].start + extents[axis] // 2
        for half in (slice(box[axis].start, middle), slice(middle, box[axis].stop)):
            yield from within((*box[:axis], half, *box[axis + 1 :]))

    return within(tuple(slice(0, extent) for extent in cases.shape))


def piece(cases: Cases, box: Box) -> Cases:
    """A view of the cases in one box, to be scored on a single thread."""

    def part(operand: Operand) -> Operand:
        cuts = zip(box[len(box) - len(operand.case_shape) :], operand.case_shape, strict=True)
        index = (cut if extent > 1 else slice(None) for cut, extent in cuts)
        return operand._replace(values=operand.values[(*index, ...)])

    shape = tuple(cut.stop - cut.start for cut in box)
    return cases.replacing([*map(part, cases.operands())])._replace(shape=shape, threaded=False)


def copied(cases: Cases) -> Cases:
    """A private copy of the cases, in the user's dtypes and without labels or regions.

    Broadcast arrays are not expanded.
    """

    def copy(operand: Operand) -> Operand:
        values: Any = np.broadcast_to(distinct(operand.values).copy("K"), operand.values.shape)
        return Operand(operand.name, values, operand.items, operand.groups)

    bare = cases._replace(region_set=RegionSet(), knots=(), frame=None)
    return bare.replacing([*map_ahead(copy, bare.operands())])
