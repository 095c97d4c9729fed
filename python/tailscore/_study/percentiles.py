"""Exact percentiles of all the observations, without holding them in memory.

Each chunk's observations are sorted, and about a thousand evenly ranked values of each are merged.
Those *marks* bracket a percentile between two values that have only a small share of the data
between them. A second look at each chunk counts what lies below the bracket and returns what lies
inside it, which settles the value. The sorted chunks wait for that second look in a temporary file,
so that the input is not read again. A cluster has no such shared file, and reads it again.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._base.arrays import Integers
from tailscore._base.spool import Spool, Spooled
from tailscore._data.join.paired import USES, Chunk, PairedCases
from tailscore._scoring.inputs.cases import checked_cases
from tailscore._scoring.regions.region_set import UNWEIGHTED
from tailscore._study.executor import cluster, passes
from tailscore._study.executor.reductions import ChunkCases, Reduction

_MARKS = 1024  # for each chunk

Bracket = tuple[float, float]


def pooled_percentiles(paired: PairedCases, wanted: Sequence[float]) -> list[float]:
    """These percentiles, from 0 to 100, as `np.percentile` gives them for the finite values."""
    source, spool = _ObservationSource(paired), None if cluster.active_client() else Spool()
    ((summaries,),) = passes.run([(source, [_Summaries(spool)])])
    if not summaries:
        raise ValueError("there are no observations to take a percentile of.")
    marks = _in_order([summary.marks for summary in summaries])
    # The rank of a mark among all the cases is uncertain by at most this many.
    unmarked = sum(summary.unmarked for summary in summaries)
    last = int(marks.counts.sum()) - 1
    ranks = [percent / 100 * last for percent in wanted]
    if not unmarked:  # Every case has the value of its mark, so no second look is needed.
        return [marks.at(rank) for rank in ranks]
    brackets = [_bracket(marks, unmarked, rank) for rank in ranks]
    if spool is None:
        ((clipped,),) = passes.run([(source, [_InBrackets(brackets)])])
    else:
        stored = (summary.restored(spool) for summary in summaries)
        clipped = [[values.clipped(bracket) for bracket in brackets] for values in stored]
    by_rank = zip(ranks, zip(*clipped, strict=True), strict=True)
    return [_in_order(parts).at(rank) for rank, parts in by_rank]


class _CountedValues(NamedTuple):
    """Values in rising order, with how many cases have each."""

    values: NDArray[Any]
    counts: Integers

    def at(self, rank: float) -> float:
        """The value of this rank among the cases, from 0, interpolated between whole ranks."""
        ends = np.cumsum(self.counts).searchsorted([math.floor(rank), math.ceil(rank)], "right")
        return float(np.quantile(self.values[ends].astype(np.float64), rank % 1))

    def clipped(self, bracket: Bracket) -> _CountedValues:
        """Move the values outside the bracket to its ends, which leaves the ranks within it."""
        low, high = np.array(bracket)
        start = self.values.searchsorted(low, "right")
        stop = max(self.values.searchsorted(high), start)
        below, above = self.counts[:start].sum(), self.counts[stop:].sum()
        return _CountedValues(
            np.r_[low, self.values[start:stop], high], np.r_[below, self.counts[start:stop], above]
        )


class _Summary(NamedTuple):
    """What the first look keeps of one sorted run of observations.

    A mark's count is the number of cases after the previous mark, up to and including this one.
    """

    marks: _CountedValues
    unmarked: int  # the most cases that a mark counts although they are below it
    # Where the temporary file has all the values, and their counts unless all are `common_count`.
    spooled: Sequence[Spooled]
    common_count: int

    def restored(self, spool: Spool) -> _CountedValues:
        values, *stored = map(spool.get, self.spooled)
        counts = stored[0] if stored else np.broadcast_to(self.common_count, values.shape)
        return _CountedValues(values, counts)


def _in_order(parts: Sequence[_CountedValues]) -> _CountedValues:
    values, counts = (np.concatenate(side) for side in zip(*parts, strict=True))
    order = np.argsort(values, kind="stable")
    return _CountedValues(values[order], counts[order])


def _bracket(marks: _CountedValues, unmarked: int, rank: float) -> Bracket:
    """Two values between which the cases of the whole ranks on either side of `rank` must lie."""
    surely_below = np.cumsum(marks.counts)
    low = surely_below.searchsorted(math.floor(rank) - unmarked, "right")
    high = surely_below.searchsorted(math.ceil(rank), "right")
    return float(marks.values[low]) if rank >= unmarked else -math.inf, float(marks.values[high])


def _sorted(chunk: ChunkCases) -> Iterator[_CountedValues]:
    """Yield a chunk's finite observations in sorted runs.

    Several cases may share one observation, as leads do. The chunk's weights then hold the number
    of those cases, and there is a run for each such number.
    """
    obs, uses = chunk.cases.obs.values, chunk.cases.weights
    for count in [1] if uses is None else np.unique(uses.values[uses.values > 0]).astype(int):
        selected = obs if uses is None else obs[np.broadcast_to(uses.values == count, obs.shape)]
        values = np.sort(selected, axis=None)
        infinity = values.dtype.type(np.inf)  # NaN sorts after it
        values = values[values.searchsorted(-infinity, "right") : values.searchsorted(infinity)]
        if not len(values):
            continue
        changes = values[1:] != values[:-1]
        if 4 * np.count_nonzero(changes) < len(values):  # as for rounded or repeated values
            starts = np.flatnonzero(np.r_[True, changes])
            yield _CountedValues(values[starts], np.diff(starts, append=len(values)) * count)
        else:
            yield _CountedValues(values, np.broadcast_to(count, values.shape))


class _Listing(Reduction):
    """A reduction whose result is the lists of all the chunks, joined."""

    def merge(self, partials: Sequence[Any]) -> list[Any]:
        return [item for partial in partials for item in partial]

    def finish(self, merged: list[Any], study: Any) -> list[Any]:
        return merged


@dataclasses.dataclass
class _Summaries(_Listing):
    """The first look: finds each chunk's marks, and saves its sorted values in any `spool`."""

    spool: Spool | None

    def of_chunk(self, chunk: ChunkCases) -> list[_Summary]:
        return list(map(self._summary, _sorted(chunk)))

    def _summary(self, run: _CountedValues) -> _Summary:
        values, counts = run
        starts = np.arange(0, len(values), math.ceil(len(values) / _MARKS))
        lasts = np.append(starts[1:], len(values)) - 1
        marks = _CountedValues(values[lasts], np.add.reduceat(counts, starts))
        is_uniform = counts.strides == (0,)  # `_sorted` broadcast one count to all the values.
        kept = [values] if is_uniform else [values, counts]
        spooled = [*map(self.spool.put, kept)] if self.spool else []
        return _Summary(marks, int((marks.counts - counts[lasts]).max()), spooled, int(counts[0]))


@dataclasses.dataclass
class _InBrackets(_Listing):
    """The second look on a cluster: sorts each chunk again, and clips it to each bracket."""

    brackets: Sequence[Bracket]

    def of_chunk(self, chunk: ChunkCases) -> list[list[_CountedValues]]:
        return [[run.clipped(bracket) for bracket in self.brackets] for run in _sorted(chunk)]


@dataclasses.dataclass
class _ObservationSource:
    """What the executor reads in place of a study, which cannot be opened without percentiles."""

    paired: PairedCases
    checks: list[Reduction] = dataclasses.field(default_factory=list)

    def chunks(self) -> Iterator[Chunk]:
        return self.paired.observed_chunks()

    def cases_of(self, chunk: Chunk, labels: Sequence[str], first_row: int) -> ChunkCases:
        uses = chunk.values.get(USES)
        return ChunkCases(
            (), checked_cases(UNWEIGHTED, [], chunk.obs, weights=uses), [], [], {}, ()
        )
