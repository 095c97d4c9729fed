"""Systems scored into totals by group and time: all that a comparison or a ranking needs."""

from __future__ import annotations

import math
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from tailscore._analysis.inference import bootstrap
from tailscore._analysis.inference.methods import Method
from tailscore._analysis.results import dropped
from tailscore._analysis.results.labelled import Labelled
from tailscore._base.arrays import Integers
from tailscore._scoring.groups.labels import Labels
from tailscore._scoring.groups.pooling import Pooling
from tailscore._scoring.groups.totals import Groups, Series, Totals
from tailscore._scoring.scores.base import Score

MAX_GROUPS = 5_000_000
MAX_SUMS = 1_000_000_000


class Pooled(NamedTuple):
    """The sums of `totals` are each system's total and regions in turn.

    Its keys are those that `by` names, and last the time.
    """

    score: Score
    systems: tuple[str, ...]
    by: tuple[str, ...]
    totals: Totals
    n_dropped: int
    remarks: tuple[str, ...]
    lacking: dict[str, int]  # the observed cases that a system has no forecast for

    def keys(self, series: Series) -> dict[str, Labels]:
        return dict(zip(self.by, series.keys, strict=True))

    def losses(self, series: Series) -> tuple[str, ...]:
        """Remarks on the dropped cases."""
        if not self.n_dropped:
            return ()
        return tuple(dropped.remarks(self.lacking, series.keys, series.n))

    def ungrouped(self) -> Pooled:
        return self._replace(by=(), totals=self.totals.by_time()) if self.by else self

    def duel(self, system: str, reference: str) -> Totals:
        """The totals of just these two."""
        sums = dict(zip(self.systems, np.split(self.totals.sums, len(self.systems)), strict=True))
        planes = np.vstack([sums[system], sums[reference], self.totals.weight])
        return Totals(planes, self.totals.n, self.totals.groups)


class Paired(NamedTuple):
    """As `Pooled`, but `pairs` has two systems' totals for each pair, along its first axis.

    The pairs are those of `np.triu_indices`, with the systems in the order of their names.
    """

    score: Score
    systems: tuple[str, ...]
    by: tuple[str, ...]
    totals: Totals  # no sums: only the weight and the count of the cases that any system has
    pairs: Totals
    n_dropped: int
    remarks: tuple[str, ...]

    def ungrouped(self, rows: Integers | None = None) -> Paired:
        totals, pairs = self.totals.by_time(rows), self.pairs.by_time(rows)
        return self._replace(by=(), totals=totals, pairs=pairs)

    def duel(self, system: str, reference: str) -> Totals:
        """The totals of just these two, on the cases that both have."""
        names = sorted(self.systems)
        pair = list(combinations_with_replacement(names, 2)).index(
            (min(system, reference), max(system, reference))
        )
        sides = np.split(self.pairs.sums[pair], 2)[:: 1 if system <= reference else -1]
        planes = np.vstack([*sides, self.pairs.weight[pair]])
        return Totals(planes, self.pairs.n[pair], self.pairs.groups)


def pool(given: Labelled, method: Method | None = None) -> Pooled:
    """Score the cases, after checking that `method` could then be used."""
    cases, systems, regions = given.cases, len(given.systems), len(given.cases.region_set)
    pooling = Pooling(given.keys, any_order=True)
    check_work(pooling.groups, systems, regions, method)
    planes, lacking = dropped.totals_and_lacking(
        pooling.grouped(cases), pooling.keep, given.systems
    )
    totals = pooling.arranged(planes)
    n_dropped = math.prod(cases.shape) - int(totals.n.sum())
    return Pooled(given.score, given.systems, given.by, totals, n_dropped, given.remarks, lacking)


def check_work(rows: Groups, systems: int, regions: int, method: Method | None) -> None:
    """Whether totals with these rows fit in memory, and `method` can be used on them."""
    groups, most_times = checked_size(rows, systems * regions + 2)
    if method is None or systems == 1:
        return
    if method.lag and most_times < method.fewest_times:
        raise ValueError(
            f"with lag={method.lag} the method {method.name!r} needs {method.fewest_times} "
            f"times, but there are only {most_times}"
        )
    if method.name == "bootstrap":
        records = (systems - 1) * regions * groups
        bootstrap.check_work(records, most_times, method.lag, method.draws)


def checked_size(rows: Groups, each: int) -> tuple[int, int]:
    """How many groups there are, and the most times in one. A row holds `each` sums."""
    if not (count := math.prod(rows.shape)):
        raise ValueError("every case has a missing label in by or time")
    lengths = rows.series_lengths()
    if (groups := len(lengths) * rows.repeats) > MAX_GROUPS:
        raise ValueError(
            f"by makes {groups:,} groups, and the limit is {MAX_GROUPS:,}; "
            "use coarser labels, or compare a part at a time"
        )
    if count * each > MAX_SUMS:
        raise ValueError(
            f"this comparison needs {each} sums for each of {count:,} pairs of a time and a "
            f"group, and the limit is {MAX_SUMS:,} sums; use coarser labels for time or by, "
            "or compare a part at a time"
        )
    return groups, int(lengths.max())
