"""Pooling cases into cells: one for each time of each group.

Keys that vary along the same axes are numbered together, as one block, so only combinations that
occur take up room. A table with a million rows and a thousand stations has at most a million
cells, and a grid with labels along its axes never needs an array as large as its cases.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._base.arrays import Float64s, Integers
from tailscore._engine import drivers
from tailscore._engine.cases import Cases, Operand
from tailscore._groups.keys import Key
from tailscore._groups.labels import MISSING, rank

MAX_GROUPS = 5_000_000
MAX_SUMS = 1_000_000_000
_EXACT_IN_FLOAT32 = 1 << 24


class Pooled(NamedTuple):
    """Each group's series of cells, without the times at which it has no weight."""

    sums: Float64s  # weighted scores: (systems, regions, cells)
    weight: Float64s  # (cells,)
    order: Integers  # the cells, group by group and in order of time
    starts: Integers  # where each group begins in `order`
    n_times: Integers
    n: Integers


class _Block(NamedTuple):
    """The combinations of some keys' labels that occur, in rising order."""

    axes: tuple[int, ...]
    numbers: Integers  # each case's combination, or MISSING; broadcasts against the cases
    codes: dict[int, Integers]  # for each key, by its position: its code in each combination
    size: int

    @property
    def is_kept(self) -> bool:
        """Whether each position is a combination of its own, so the core can just keep the axes."""
        return self.size == self.numbers.size


class Cells:
    """The plan for pooling, made from the labels alone, before any case is read."""

    def __init__(self, cases: Cases, time: Key, by: Sequence[Key]) -> None:
        self._cases = cases
        # Time is the last key of the last block, so each group's cells follow one another.
        self._blocks = _blocks([*by, time])
        *others, timed = self._blocks
        changes = np.zeros(timed.size, dtype=bool)
        changes[0] = True
        for position, codes in timed.codes.items():
            if position < len(by):
                changes[1:] |= codes[1:] != codes[:-1]
        self._starts = np.flatnonzero(changes)
        shape = (*(block.size for block in others), len(self._starts))
        self.n_groups = math.prod(shape)
        self.most_times = int(np.diff(self._starts, append=timed.size).max())
        self._check_size()

        self.group_codes = np.empty((len(by), self.n_groups), dtype=np.intp)
        places = np.indices(shape, sparse=True)
        for block, place in zip(self._blocks, places, strict=True):
            for position, codes in block.codes.items():
                if position < len(by):
                    first = self._starts[place] if block is timed else place
                    self.group_codes[position].reshape(shape)[...] = codes[first]
        self._sorted = np.lexsort(self.group_codes[::-1]) if by else np.zeros(1, dtype=np.intp)
        self.group_codes = self.group_codes[:, self._sorted]

    def _check_size(self) -> None:
        if self.n_groups > MAX_GROUPS:
            raise ValueError(
                f"by makes {self.n_groups:,} groups, and the limit is {MAX_GROUPS:,}; "
                "use coarser labels, or compare a part at a time"
            )
        cells = math.prod(block.size for block in self._blocks)
        each = len(self._cases.forecasts) * len(self._cases.region_set) + 2
        if cells * each > MAX_SUMS:
            raise ValueError(
                f"this comparison needs {each} sums for each of {cells:,} pairs of a time and a "
                f"group, and the limit is {MAX_SUMS:,} sums; use coarser labels for time or by, "
                "or compare a part at a time"
            )

    def pool(self) -> Pooled:
        """Score the cases, in one pass."""
        keep = sorted(axis for block in self._blocks if block.is_kept for axis in block.axes)
        groups = tuple(
            Operand("time and by", _as_group_numbers(block), groups=block.size)
            for block in self._blocks
            if not block.is_kept
        )
        totals = drivers.totals(self._cases._replace(groups=groups), keep)
        order = self._order(keep, totals.weight.shape)
        weight = totals.weight.reshape(-1)
        starts = (np.arange(0, order.size, self._blocks[-1].size)[:, None] + self._starts).ravel()
        n = np.add.reduceat(totals.cases.reshape(-1)[order], starts).astype(np.intp)
        present = weight[order] > 0
        n_times = np.add.reduceat(present, starts, dtype=np.intp)
        return Pooled(
            totals.sums.reshape(*totals.sums.shape[:2], -1),
            weight,
            order[present],
            (np.cumsum(n_times) - n_times)[self._sorted],
            n_times[self._sorted],
            n[self._sorted],
        )

    def _order(self, keep: list[int], shape: tuple[int, ...]) -> Integers:
        """Where each combination of the blocks lies in totals of `shape`, flattened."""
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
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


def _as_group_numbers(block: _Block) -> NDArray[Any]:
    numbers = block.numbers.astype(np.float32 if block.size <= _EXACT_IN_FLOAT32 else np.float64)
    if numbers.min() == MISSING:
        numbers[numbers == MISSING] = np.nan
    return numbers


def _blocks(keys: Sequence[Key]) -> list[_Block]:
    """Join the keys that share an axis. The last key ends the last block."""
    joined: list[tuple[set[int], list[int]]] = []
    for position, key in enumerate(keys):
        axes, members = key.axes, [position]
        for other in [other for other in joined if other[0] & axes]:
            joined.remove(other)
            axes, members = axes | other[0], members + other[1]
        joined.append((axes, members))
    return [
        _combine(tuple(sorted(axes)), {position: keys[position] for position in sorted(members)})
        for axes, members in joined
    ]


def _combine(axes: tuple[int, ...], keys: dict[int, Key]) -> _Block:
    broadcast = np.broadcast_arrays(*(key.codes for key in keys.values()))
    shape = broadcast[0].shape
    columns = [codes.reshape(-1) for codes in broadcast]
    labelled = np.logical_and.reduce([column != MISSING for column in columns])
    if not labelled.any():
        names = " and ".join(dict.fromkeys(key.argument for key in keys.values()))
        raise ValueError(f"every case has a missing label in {names}")
    if not labelled.all():
        columns = [column[labelled] for column in columns]
    seen, numbers = rank(columns[0])
    codes = [seen]
    for column in columns[1:]:
        size = int(column.max()) + 1
        seen, numbers = rank(numbers * size + column)
        codes = [*(earlier[seen // size] for earlier in codes), seen % size]
    if not labelled.all():
        every = np.full(labelled.shape, MISSING)
        every[labelled] = numbers
        numbers = every
    return _Block(axes, numbers.reshape(shape), dict(zip(keys, codes, strict=True)), len(seen))
