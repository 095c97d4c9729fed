"""`Totals`: for each group of cases, the weighted sum of scores, the total weight and the count.

Means, confidence intervals, accumulators and histories are all computed from these, so none of them
needs the cases. Totals of separate chunks can be merged. Where cases are grouped by time as well,
time is the last key, and `Totals.series` lays out each group as a time series.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._base.arrays import Float64s, Integers
from tailscore._scoring.engine import jobs
from tailscore._scoring.groups.labels import MISSING, Labels, combine, rank


class Groups(NamedTuple):
    """The labels of the rows of a `Totals`.

    The rows are every combination of the rows of some blocks, in C order, so a grid of times by
    latitudes needs labels only for each time and each latitude. A block maps the position of each
    of its keys to that key's label in each of the block's rows. `pooling.py` makes the blocks.
    """

    blocks: Sequence[dict[int, Labels]] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(next(iter(block.values())).codes) for block in self.blocks)

    def labels(self, rows: Integers | None = None) -> list[Labels]:
        """Each key's label in each row, or in some."""
        rows = np.arange(math.prod(self.shape)) if rows is None else rows
        places = np.unravel_index(rows, self.shape) if self.blocks else ()
        pairs = zip(self.blocks, places, strict=True)
        found = {at: key.take(place) for block, place in pairs for at, key in block.items()}
        return [found[at] for at in sorted(found)]

    def block_of(self, at: int) -> int:
        """The block that holds the key at this position."""
        return next(number for number, block in enumerate(self.blocks) if at in block)

    def key(self, at: int) -> Labels:
        """The label of one key in each row of its own block."""
        return self.blocks[self.block_of(at)][at]

    @property
    def time_block(self) -> int:
        """The block that holds the last key."""
        return max(range(len(self.blocks)), key=lambda at: max(self.blocks[at]))

    def series_lengths(self) -> Integers:
        """The length of each time series within the block that holds the time."""
        *others, time = self.blocks[self.time_block].values()
        changes = np.zeros(len(time.codes) - 1, dtype=bool)
        for key in others:
            changes |= key.codes[1:] != key.codes[:-1]
        return np.diff(np.flatnonzero(changes), prepend=-1, append=len(changes))

    @property
    def repeats(self) -> int:
        """How often each series of the time's block occurs: once for each row of the others."""
        return math.prod(self.shape) // self.shape[self.time_block]


class Series(NamedTuple):
    """Each group's rows in order of time, without the times at which it has no weight."""

    keys: list[Labels]
    rows: Integers
    starts: Integers  # where each group begins in `rows`
    n_times: Integers
    n: Integers

    def rows_of(self, group: int) -> Integers:
        return self.rows[self.starts[group] :][: self.n_times[group]]


class Totals(NamedTuple):
    """Sums for each row of `groups`. The arrays are never changed; methods return new totals."""

    planes: Float64s  # (..., sums + 1, rows): the weighted scores, and last the weights
    n: Integers  # how many cases: (..., rows)
    groups: Groups = Groups()
    rounding: Float64s | float = 0.0  # what `plus` could not fit in `planes`

    @classmethod
    def of(cls, planes: Float64s, groups: Groups) -> Totals:
        """From the core's totals, whose last plane is the count."""
        flat = planes.reshape(len(planes), -1)
        return cls(flat[:-1], flat[-1].astype(np.int64), groups)

    @property
    def sums(self) -> Float64s:
        return self.planes[..., :-1, :]

    @property
    def weight(self) -> Float64s:
        return self.planes[..., -1, :]

    def mean(self) -> Float64s:
        return jobs.mean_of(self.sums, self.planes[..., -1:, :])

    def plus(self, other: Totals, rows: Integers | slice) -> Totals:
        """With the `rows` of `other` added to ours, in twice the precision of float64."""
        lost = self.rounding + np.broadcast_to(other.rounding, other.planes.shape)[..., rows]
        with np.errstate(over="ignore", invalid="ignore"):
            total, error = _two_sum(self.planes, other.planes[..., rows])
            planes, rounding = _two_sum(total, error + lost)
        jobs.check_total_weight(planes[..., -1, :])
        if ((count := self.n + other.n[..., rows]) < 0).any():
            raise ValueError("the number of cases is too large for int64")
        return Totals(planes, count, self.groups, rounding)

    def regrouped(self, keys: Sequence[Labels]) -> Totals:
        """Give the rows new labels, and add up those that then have the same ones."""
        numbers, found = combine(keys) if keys else (np.zeros(self.n.shape[-1], np.intp), [])
        order = np.argsort(numbers, kind="stable")
        starts = np.flatnonzero(np.diff(numbers[order], prepend=-1))
        return Totals(
            np.add.reduceat(self.planes[..., order], starts, axis=-1),
            np.add.reduceat(self.n[..., order], starts, axis=-1),
            Groups([dict(enumerate(found))] if found else []),
        )

    def by_time(self, rows: Integers | None = None) -> Totals:
        """Add up all the rows, or the given ones, that share a time (the last key)."""
        some = self if rows is None else Totals(self.planes[..., rows], self.n[..., rows])
        return some.regrouped(self.groups.labels(rows)[-1:])

    def counts_by(self, at: int) -> Integers:
        """How many cases each row of `groups.key(at)` holds."""
        counts = np.moveaxis(
            self.n.reshape(-1, *self.groups.shape), 1 + self.groups.block_of(at), 0
        )
        return np.asarray(counts.sum(axis=tuple(range(1, counts.ndim))))

    def relabelled(self, keys: Mapping[int, Labels | None], rows: Integers | None = None) -> Totals:
        """Replace some keys of one block, or with None remove them, and add up equal rows.

        `keys` has a label for each row of that block, or for each of `rows`, which may repeat rows
        or leave some out. A row whose new label is missing is dropped.
        """
        number, shape = self.groups.block_of(next(iter(keys))), self.groups.shape
        rows = np.arange(shape[number]) if rows is None else rows
        changed = {at: key.take(rows) for at, key in self.groups.blocks[number].items()} | {**keys}
        block = {at: key for at, key in sorted(changed.items()) if key is not None}
        numbers, found = combine(list(block.values()))
        order = np.argsort(numbers, kind="stable")[np.count_nonzero(numbers == MISSING) :]
        starts, taken = np.flatnonzero(np.diff(numbers[order], prepend=-1)), rows[order]
        blocks = [*self.groups.blocks]
        blocks[number] = dict(zip(block, found, strict=True))

        def summed(values: NDArray[Any]) -> NDArray[Any]:
            leading = values.shape[:-1]
            values, axis = values.reshape(*leading, *shape), len(leading) + number
            if not np.array_equal(taken, np.arange(shape[number])):
                values = values.take(taken, axis)
            if len(starts) < len(taken):
                values = np.add.reduceat(values, starts, axis)
            return values.reshape(*leading, math.prod(values.shape[len(leading) :]))

        return Totals(summed(self.planes), summed(self.n), Groups(blocks))

    def merge(self, *others: Totals) -> Totals:
        """The totals of all the cases. They must have the same keys in each of their blocks.

        A block of the result has every row that the block has in any of them.
        """
        if not others:
            return self
        parts, blocks, places = (self, *others), [], []
        for alike in zip(*(part.groups.blocks for part in parts), strict=True):
            numbers, found = combine([joined([block[at] for block in alike]) for at in alike[0]])
            blocks.append(dict(zip(alike[0], found, strict=True)))
            ends = np.cumsum([len(next(iter(block.values())).codes) for block in alike])
            places.append(np.split(numbers, ends[:-1]))
        shape = (groups := Groups(blocks)).shape
        planes = np.zeros((*self.planes.shape[:-1], *shape))
        n = np.zeros((*self.n.shape[:-1], *shape), np.int64)
        for part, *rows in zip(parts, *places, strict=True):
            box = (..., *_box(rows))
            with np.errstate(over="ignore"):
                planes[box] += part.planes.reshape((*part.planes.shape[:-1], *part.groups.shape))
            n[box] += part.n.reshape((*part.n.shape[:-1], *part.groups.shape))
        count = math.prod(shape)
        flat = planes.reshape(*self.planes.shape[:-1], count), n.reshape(*self.n.shape[:-1], count)
        return Totals(*flat, groups)

    def series(self) -> Series:
        """Arrange the rows as a time series for each group, with the groups in order of label."""
        groups = self.groups

        def summed(values: NDArray[Any]) -> Integers:
            """Over each series. The sums are taken first, since moving an axis is slow."""
            by_block, axis = values.reshape(groups.shape), groups.time_block
            if len(lengths) == 1:
                return np.ravel(by_block.sum(axis, dtype=np.intp))
            sums = np.add.reduceat(by_block, np.cumsum(lengths) - lengths, axis, dtype=np.intp)
            return np.moveaxis(sums, axis, -1).ravel()

        lengths = groups.series_lengths()
        every_length = np.tile(lengths, groups.repeats)
        starts = np.cumsum(every_length) - every_length
        # The numbers of the rows, made directly in the order that has the time's block last.
        places = np.indices(groups.shape, sparse=True)
        steps = [math.prod(groups.shape[axis + 1 :]) for axis in range(len(places))]
        offsets = [
            np.moveaxis(place * step, groups.time_block, -1)
            for place, step in zip(places, steps, strict=True)
        ]
        rows = functools.reduce(np.add, offsets).ravel()
        keys = groups.labels(rows[starts])[:-1]
        order = np.lexsort([key.codes for key in keys[::-1]] or [starts])
        present = self.weight > 0
        n_times = summed(present)
        return Series(
            [key.take(order) for key in keys],
            rows if present.all() else rows[present[rows]],
            (np.cumsum(n_times) - n_times)[order],
            n_times[order],
            summed(self.n)[order],
        )


def merged_by_name(partials: Sequence[dict[Any, Totals]]) -> dict[Any, Totals]:
    """Merge the totals that have the same name. A partial result need not have every name."""
    names = dict.fromkeys(name for partial in partials for name in partial)
    return {name: Totals.merge(*(p[name] for p in partials if name in p)) for name in names}


def joined(parts: Sequence[Labels]) -> Labels:
    """The labels of several parts one after another, numbered alike."""
    if all(part.values is parts[0].values for part in parts):
        return Labels(parts[0].values, np.concatenate([part.codes for part in parts]))
    used = [rank(part.codes) for part in parts]
    values = [part.values[own.values] for part, own in zip(parts, used, strict=True)]
    if isinstance(values[0], np.ndarray):
        every = rank(np.concatenate(values))
    else:
        from tailscore._scoring.groups.columns import distinct, join_columns

        every = distinct(join_columns(values))
    starts = np.cumsum([0, *map(len, values)])
    return every.take(np.concatenate([own.codes + starts[at] for at, own in enumerate(used)]))


def _box(rows: Sequence[Integers]) -> tuple[Any, ...]:
    """An index for these rows along each axis. Slices are much faster, where they will do."""
    if all(len(own) and (np.diff(own) == 1).all() for own in rows):
        return tuple(slice(own[0], own[-1] + 1) for own in rows)
    return np.ix_(*rows)


def _two_sum(a: Float64s, b: Float64s) -> tuple[Float64s, Float64s]:
    """a + b rounded, and exactly what the rounding lost (Knuth)."""
    total = a + b
    share = total - a
    error = (a - (total - share)) + (b - share)
    return total, np.where(np.isfinite(error), error, 0.0)
