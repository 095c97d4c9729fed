"""Summing the scores of the cases that share their labels, such as a time and a station.

`Pooling` plans the rows of the `Totals` from the labels alone, and then has the core fill them in
one pass.

Keys that vary along the same axes of the cases are numbered together, as one *block*, so that only
the combinations which occur take up room: a table of a million rows never has more than a million.
Keys on different axes, such as a time and a latitude, stay in separate blocks, and the totals have
a row for every combination of the blocks. So a grid never needs an array of labels as large as its
cases.

If every position along a block's axes has different labels, the core simply keeps those axes.
Otherwise it reads a group number for each case. Its totals are then put in the order of the blocks.
"""

import functools
import math
from collections.abc import Sequence, Set
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._base.arrays import Float64s, Integers
from tailscore._base.threads import for_each
from tailscore._scoring.engine import drivers
from tailscore._scoring.engine.cases import Cases, Operand
from tailscore._scoring.groups.labels import MISSING, Labels, combine
from tailscore._scoring.groups.totals import Groups, Totals

_EXACT_IN_FLOAT32 = 1 << 24
_SHARED_ROWS = range(1 << 16, 1 << 22)  # totals of this many rows are reordered on several threads


class _KeyBlock(NamedTuple):
    """Keys that vary along the same `axes`, and the `size` combinations of them that occur."""

    axes: set[int]
    numbers: Integers  # each case's combination, or MISSING; broadcasts against the cases
    keys: dict[int, Labels]
    size: int

    @property
    def is_kept(self) -> bool:
        """Whether each position has a combination of its own, so the core can keep the axes."""
        return self.size == self.numbers.size


class Pooling:
    """The plan for summing cases by `keys`, whose codes have an axis for each axis of the cases.

    The blocks are ordered by the last key in each. With `any_order` they are ordered as the core
    writes them, which usually saves moving the totals. For one chunk of the cases, `axes` gives
    those along which each key varies in the whole, so that all chunks have the same blocks.
    """

    def __init__(
        self, keys: Sequence[Labels], *, any_order: bool = False, axes: Sequence[Set[int]] = ()
    ) -> None:
        spans = axes or [{a for a, n in enumerate(key.codes.shape) if n > 1} for key in keys]
        joined: list[tuple[set[int], list[int]]] = []
        for position, span in enumerate(spans):
            shared, members = set(span), [position]
            for other in [other for other in joined if other[0] & shared]:
                joined.remove(other)
                shared, members = shared | other[0], other[1] + members
            joined.append((shared, sorted(members)))  # so the last key ends its block
        self._blocks = []
        for shared, members in joined:
            numbers, found = combine([keys[position] for position in members])
            labels = dict(zip(members, found, strict=True))
            self._blocks.append(_KeyBlock(shared, numbers, labels, len(found[0].codes)))
        if any_order:
            self._blocks.sort(key=lambda block: (not block.is_kept, sorted(block.axes)))
        self.groups = Groups([block.keys for block in self._blocks])
        self.keep = sorted(axis for block in self._blocks if block.is_kept for axis in block.axes)

    def totals(self, cases: Cases) -> Totals:
        """Score the cases, in one pass. The sums are those of each system's regions in turn."""
        return self.arranged(drivers.totals(self.grouped(cases), self.keep))

    def grouped(self, cases: Cases) -> Cases:
        """Add the group numbers that the core needs, for a run that keeps the axes `self.keep`."""
        groups = tuple(
            Operand("time and by", _as_group_numbers(block), groups=block.size)
            for block in self._blocks
            if not block.is_kept
        )
        return cases._replace(groups=groups)

    def arranged(self, planes: Float64s) -> Totals:
        """Turn the core's sums of the `grouped` cases into `Totals`, reordering them in place."""
        order = self._order(planes.shape[1:])
        planes = planes.reshape(len(planes), -1)
        if (order[1:] < order[:-1]).any():
            # Each thread holds a copy of a plane, so they share only planes of middling size.
            shared = len(order) in _SHARED_ROWS
            for_each(lambda plane: np.copyto(plane, plane.take(order)), planes, shared=shared)
        return Totals.of(planes, self.groups)

    def sizes(self, shape: tuple[int, ...]) -> Integers:
        """How many cases of this shape fall in each row, whether they are missing or not."""
        sizes = np.array(math.prod(shape) // math.prod(b.numbers.size for b in self._blocks))
        for block in self._blocks:
            sizes = np.outer(sizes, np.bincount(block.numbers[block.numbers != MISSING]))
        return sizes.ravel()

    def sums(self, terms: Sequence[Any], shape: tuple[int, ...]) -> Float64s:
        """Add up each array of numbers or booleans by row. They broadcast against the cases."""
        keyed = {axis for block in self._blocks for axis in block.axes}
        others = tuple(axis for axis in range(len(shape)) if axis not in keyed)
        kept = [size if axis in keyed else 1 for axis, size in enumerate(shape)]
        # Find the row of each position along the keyed axes. Without a label it is past the last.
        count = math.prod(self.groups.shape)
        rows: Integers = np.zeros((), np.intp)
        for number, block in enumerate(self._blocks):
            rows = rows * block.size + block.numbers if number else block.numbers
        for block in self._blocks:
            if block.numbers.min() == MISSING:
                rows = np.where(block.numbers == MISSING, count, rows)
        rows = np.broadcast_to(rows, kept).ravel()
        in_row = functools.cache(lambda: np.bincount(rows, minlength=count + 1))

        def summed(term: Any) -> Any:
            term = np.reshape(term, (1,) * (len(shape) - np.ndim(term)) + np.shape(term))
            repeats = math.prod(shape[axis] // term.shape[axis] for axis in others)
            if term.size == 1:
                return in_row() * (float(term.item()) * repeats)
            if others:  # numpy adds booleans fastest as the narrowest integers that hold their sum.
                dtype = np.min_scalar_type(term.size) if term.dtype == bool else np.float64
                term = term.sum(others, dtype, keepdims=True)
            term = np.broadcast_to(term, kept).ravel()
            if term.dtype != bool:
                return np.bincount(rows, term, count + 1) * repeats
            if 2 * np.count_nonzero(term) > term.size:  # It is quicker to count the few others.
                return in_row() - np.bincount(rows[~term], minlength=count + 1)
            return np.bincount(rows[term], minlength=count + 1)

        return np.array([summed(term)[:count] for term in terms], np.float64)

    def _order(self, shape: tuple[int, ...]) -> Integers:
        """Where each combination of the blocks lies in totals of `shape`, flattened."""
        keep, strides = self.keep, [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        group_strides = iter(strides[len(keep) :])
        order = np.zeros(1, dtype=np.intp)
        for block in self._blocks:
            if block.is_kept:
                places = np.indices(block.numbers.shape, sparse=True)
                offsets = np.empty(block.size, dtype=np.intp)
                offsets[block.numbers] = sum(places[a] * strides[keep.index(a)] for a in block.axes)
            else:
                offsets = np.arange(block.size) * next(group_strides)
            order = (order[:, None] + offsets).ravel()
        return order


def _as_group_numbers(block: _KeyBlock) -> NDArray[Any]:
    numbers = block.numbers.astype(np.float32 if block.size <= _EXACT_IN_FLOAT32 else np.float64)
    if numbers.min() == MISSING:
        numbers[numbers == MISSING] = np.nan
    return numbers
