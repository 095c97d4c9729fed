"""What an analysis asks of the executor, and what it is given in return.

A `Reduction` turns a chunk of the cases into a partial result, and merges partial results. For
example, the partial result for a mean is a sum and a count. It sees each chunk as `ChunkCases`,
which is the same whether the data came from tables or from grids.
"""

from __future__ import annotations

import abc
from collections.abc import Sequence
from typing import Any, NamedTuple

from tailscore._scoring.engine.cases import Cases
from tailscore._scoring.groups.labels import Labels
from tailscore._scoring.groups.pooling import Pooling


class ChunkKey(NamedTuple):
    """One label of each case, in a form in which those of all chunks can be merged.

    The codes broadcast against the cases, and none is MISSING. `axes` are those along which the
    label changes in the whole data, though it may be constant within this chunk.
    """

    labels: Labels
    axes: frozenset[int]

    @classmethod
    def of(cls, labels: Labels, *, of_rows: bool) -> ChunkKey:
        """The key of some rows of a table, or else of a whole grid."""
        shape = labels.codes.shape
        return cls(labels, frozenset(axis for axis, n in enumerate(shape) if n > 1 or of_rows))

    def within(self, start: Sequence[int], shape: Sequence[int]) -> ChunkKey:
        """The key of the cases in a box of this `shape`, whose first corner is `start`."""
        spans = enumerate(zip(start, shape, self.labels.codes.shape, strict=True))
        box = tuple(slice(at, at + n) if size > 1 else slice(None) for _, (at, n, size) in spans)
        return self._replace(labels=self.labels.take(box))


class ChunkCases(NamedTuple):
    """Some of the cases, ready to be scored in total and in each region, with their labels.

    The labels are raw: they are as a table spells them, or are positions along a grid's dimensions.
    Once the totals are merged, the study's `regrouped` turns them into the labels that users see.
    """

    systems: tuple[str, ...]
    cases: Cases
    groups: list[ChunkKey]
    times: list[ChunkKey]  # several if the time is in several columns, such as a date and an hour
    labels: dict[str, ChunkKey]  # those that the reductions of this pass name in their `labels`
    start: tuple[int, ...]  # the index of its first case; no two chunks of a system share one

    def row_keys(self, grouped: bool = True) -> list[ChunkKey]:
        """The keys of totals by time and, if `grouped`, by group."""
        return [*self.groups, *self.times] if grouped else [*self.times]

    def within(self, cases: Cases, start: tuple[int, ...]) -> ChunkCases:
        """The part that holds `cases`, which begin at the index `start` of ours."""

        def cut(key: ChunkKey) -> ChunkKey:
            return key.within(start, cases.shape)

        labels = {name: cut(key) for name, key in self.labels.items()}
        groups, times = [*map(cut, self.groups)], [*map(cut, self.times)]
        return ChunkCases(self.systems, cases, groups, times, labels, start)


def pooling_by(keys: Sequence[ChunkKey]) -> Pooling:
    """The plan for summing a chunk by these keys, into totals that merge with those of the rest."""
    return Pooling([key.labels for key in keys], axes=[key.axes for key in keys])


class Reduction(abc.ABC):
    """Something that can be worked out a chunk at a time.

    It may be pickled and run on another machine, so it should hold no study and no data.
    `of_chunk` and `merge` must not change their arguments, since a task is run again if a worker is
    lost.
    """

    # Columns or dimensions, other than the groups and the time, that it needs in each chunk.
    labels: Sequence[str] = ()

    def check(self, whole: ChunkCases) -> None:  # noqa: B027
        """Refuse a lazy grid that is too large, before any of it is read."""

    @abc.abstractmethod
    def of_chunk(self, chunk: ChunkCases) -> Any:
        """The partial result of one chunk, whose cases are in memory."""

    @abc.abstractmethod
    def merge(self, partials: Sequence[Any]) -> Any:
        """One partial result in place of several."""

    @abc.abstractmethod
    def finish(self, merged: Any, study: Any) -> Any:
        """The result, from the partial result of all the cases. This runs where the study is."""
