"""`Totals`: for each group of cases, the weighted sum of scores, the total weight and the count.

Means, confidence intervals, accumulators and histories are all computed from these, so none of them
needs the cases. Totals of separate chunks can be merged. Where cases are grouped by time as well,
time is the last key, and `Totals.series` lays out each group as a time series.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._base.arrays import Float64s, Integers
from tailscore._scoring.engine import jobs
from tailscore._scoring.groups.labels import Labels, combine, rank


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

    def merge(self, *others: Totals) -> Totals:
        """The totals of all the cases, with a row for each group that any of them has."""
        parts = (self, *others)
        planes = np.concatenate([part.planes for part in parts], axis=-1)
        count = np.concatenate([part.n for part in parts], axis=-1)
        keys = zip(*(part.groups.labels() for part in parts), strict=True)
        return Totals(planes, count).regrouped([_joined(key) for key in keys])

    def series(self) -> Series:
        """Arrange the rows as a time series for each group, with the groups in order of label."""
        groups = self.groups

        def time_last(values: NDArray[Any]) -> NDArray[Any]:
            return np.moveaxis(values.reshape(groups.shape), groups.time_block, -1).ravel()

        lengths = np.tile(groups.series_lengths(), groups.repeats)
        starts, rows = np.cumsum(lengths) - lengths, time_last(np.arange(len(self.n)))
        keys = groups.labels(rows[starts])[:-1]
        order = np.lexsort([key.codes for key in keys[::-1]] or [starts])
        present = time_last(self.weight > 0)
        n_times = np.add.reduceat(present, starts, dtype=np.intp)
        return Series(
            [key.take(order) for key in keys],
            rows if present.all() else rows[present],
            (np.cumsum(n_times) - n_times)[order],
            n_times[order],
            np.add.reduceat(time_last(self.n), starts)[order],
        )


def _joined(parts: Sequence[Labels]) -> Labels:
    if isinstance(parts[0].values, np.ndarray):
        return rank(np.concatenate([part.each() for part in parts]))
    from tailscore._scoring.groups.columns import distinct, join_columns

    return distinct(join_columns([part.each() for part in parts]))


def _two_sum(a: Float64s, b: Float64s) -> tuple[Float64s, Float64s]:
    """a + b rounded, and exactly what the rounding lost (Knuth)."""
    total = a + b
    share = total - a
    error = (a - (total - share)) + (b - share)
    return total, np.where(np.isfinite(error), error, 0.0)
