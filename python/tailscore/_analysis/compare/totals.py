"""The first step of a comparison or a ranking: scores summed by group and time.

Nothing later looks at single cases, so a history, which stores only such sums, can give the same
results as the cases would. `SystemTotals` is for systems scored on common cases, and `PairTotals`
for a ranking in which each pair has cases of its own.

A `Totals` has a *row* for each combination of its *keys*, which are the group labels and last the
time. Its `planes` are the rows' weighted scores and last their weights, `n` counts their cases, and
`groups` holds their labels. If the user says that some series are `independent`, the times are
summed over, and the label of those series takes the place of time.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tailscore._analysis.compare.pair_sums import PairSums
from tailscore._analysis.inference import bootstrap
from tailscore._analysis.inference.methods import Method
from tailscore._analysis.results import dropped
from tailscore._analysis.results.dropped import MissingCounts
from tailscore._analysis.results.labelled import LabelledCases
from tailscore._analysis.results.period import Period, period_of
from tailscore._base.arrays import Integers
from tailscore._scoring.engine.cases import Cases
from tailscore._scoring.groups.labels import MISSING, Labels, combine
from tailscore._scoring.groups.pooling import Pooling
from tailscore._scoring.groups.totals import Groups, Series, Totals
from tailscore._scoring.scores.base import Score

MAX_GROUPS = 5_000_000
MAX_SUMS = 1_000_000_000


class Independent(NamedTuple):
    """Says that the last key of some totals is not the time, but names independent series."""

    name: str
    period: Period  # of the times, which have been summed over

    @classmethod
    def of(cls, name: str, totals: Totals) -> Independent:
        """Describe the period of totals whose last two keys are the series and the time."""
        when = period_of(totals).when
        if when.startswith("over"):  # "over 91 times": there are no dates, so count the series
            series = totals.groups.labels(np.flatnonzero(totals.weight))[-2]
            when = f"over {np.count_nonzero(np.bincount(series.codes)):,} series"
        return cls(name, Period(when, "series"))

    @property
    def assumption(self) -> str:
        named = f" (one for each {self.name})" if self.name else ""
        return f"This assumes that the series{named} are independent of each other."


class SystemTotals(NamedTuple):
    """The summed scores of several systems, on the cases that all of them have.

    `totals` has a row for each group and time. Its keys are those that `by` names, and last the
    time. Its sums are the first system's total and regions, then the second system's, and so on.
    """

    score: Score
    systems: tuple[str, ...]
    by: tuple[str, ...]
    totals: Totals
    n_dropped: int
    remarks: tuple[str, ...]  # cautions about the whole result
    missing: MissingCounts  # for each row of `totals`
    fitted: str = ""  # for the potential CRPS, a line that says how the systems were fitted
    independent: Independent | None = None

    @property
    def lacking(self) -> dict[str, int]:
        """By system, the number of observed cases that it has no forecast for."""
        return self.missing.by_name(self.systems)

    def across_series(self) -> SystemTotals:
        """Return the totals in which the last key of `by` takes the place of time."""
        independent = Independent.of(self.by[-1], self.totals)
        regrouped = self.regrouped(self.by[:-1], self.totals.groups.labels()[:-1])
        return regrouped._replace(independent=independent)

    def regrouped(self, by: tuple[str, ...], keys: Sequence[Labels]) -> SystemTotals:
        """Add up the rows that share these labels, of which the last is the time."""
        missing = self.missing.mapped(lambda n: Totals(np.empty((0, len(n))), n).regrouped(keys).n)
        return self._replace(by=by, totals=self.totals.regrouped(keys), missing=missing)

    def keys(self, series: Series) -> dict[str, Labels]:
        """Return each group's labels, under the names in `by`."""
        return dict(zip(self.by, series.keys, strict=True))

    def dropped_remarks(self, series: Series) -> tuple[str, ...]:
        """Say which systems caused cases to be dropped, and which groups were left empty."""
        if not self.n_dropped:
            return ()
        return tuple(dropped.remarks(self.lacking, series.keys, series.n))

    def ungrouped(self) -> SystemTotals:
        """Return the same totals with all groups pooled at each time."""
        return self.regrouped((), self.totals.groups.labels()[-1:]) if self.by else self

    def two_systems(self, system: str, reference: str) -> Totals:
        """Return totals that hold the sums of `system` and then those of `reference`."""
        sums = dict(zip(self.systems, np.split(self.totals.sums, len(self.systems)), strict=True))
        planes = np.vstack([sums[system], sums[reference], self.totals.weight])
        return Totals(planes, self.totals.n, self.totals.groups)


class PairTotals(NamedTuple):
    """The summed scores of each pair of systems, on the cases that both have.

    `pairs` adds to the rows of `totals`, which are in order of their labels. It has the systems
    sorted by name.
    """

    score: Score
    systems: tuple[str, ...]
    by: tuple[str, ...]
    totals: Totals  # no sums: only the weight and the count of the cases that any system has
    pairs: PairSums
    n_dropped: int
    remarks: tuple[str, ...]
    independent: Independent | None = None

    def across_series(self) -> PairTotals:
        """Return the totals in which the last key of `by` takes the place of time."""
        independent = Independent.of(self.by[-1], self.totals)
        regrouped = self.regrouped(self.by[:-1], self.totals.groups.labels()[:-1])
        return regrouped._replace(independent=independent)

    def regrouped(
        self, by: tuple[str, ...], keys: Sequence[Labels], rows: Integers | None = None
    ) -> PairTotals:
        """Add up the rows that share these labels. They label all rows, or only `rows`."""
        planes, n = self.totals[:2]
        chosen, new_rows = slice(None) if rows is None else rows, np.full(len(n), MISSING)
        new_rows[chosen] = combine(keys)[0]
        totals = Totals(planes[:, chosen], n[chosen]).regrouped(keys)
        return self._replace(by=by, totals=totals, pairs=self.pairs.moved(new_rows))

    def ungrouped(self, rows: Integers | None = None) -> PairTotals:
        """Return the totals of all rows, or of `rows`, with the groups pooled at each time."""
        return self.regrouped((), self.totals.groups.labels(rows)[-1:], rows)

    def two_systems(self, system: str, reference: str) -> Totals:
        """Return the sums of `system` and then of `reference`, on the cases that both have."""
        pair = self.pairs.of_two(*sorted(map(sorted(self.systems).index, (system, reference))))
        planes = pair.expanded(len(self.totals.n))[:, 1]  # pairs 0 and 2 are each with itself
        sides = np.split(planes[:-2], 2)  # in the order of their names
        if system > reference:
            sides.reverse()
        return Totals.of(np.vstack([*sides, planes[-2:]]), self.totals.groups)


def system_totals(
    given: LabelledCases, method: Method | None = None, reference: str | None = None
) -> SystemTotals:
    """Score the cases and sum them, after checking that `method` could be used on the sums."""
    cases, systems, regions = given.cases, len(given.systems), len(given.cases.region_set)
    base = find_reference(given.systems, reference)
    pooling = Pooling(given.keys, any_order=True)
    check_work(pooling.groups, systems, regions, method)
    totals, missing = dropped.totals_and_missing(
        cases, pooling, base, given.fit.fold if given.fit else None
    )
    n_dropped = math.prod(cases.shape) - int(totals.n.sum())
    remarks, fitted = given.remarks, ""
    if given.fit is not None:
        remarks, fitted = (*remarks, *given.fit.remarks()), given.fit.heading()
    pooled = SystemTotals(
        given.score, given.systems, given.by, totals, n_dropped, remarks, missing, fitted
    )
    return pooled.across_series() if given.independent else pooled


def chunk_sums(cases: Cases, pooling: Pooling, reference: int) -> dict[str, Totals]:
    """Sum some of the cases into totals that add across chunks, for `from_chunk_sums`.

    All have the rows `pooling.groups`. "scores" holds the sums, and "sizes" counts all cases,
    scored or not. A name such as "2" or "2 0" counts the cases that the systems at those positions
    all lack, and may be left out if there are none.
    """
    totals, missing = dropped.totals_and_missing(cases, pooling, reference)
    is_complete = totals.n.sum() == math.prod(cases.shape)
    counts = {"sizes": totals.n if is_complete else pooling.sizes(cases.shape)}
    counts |= {" ".join(map(str, key)): n for key, n in missing.counts.items()}
    no_sums = np.empty((0, len(totals.n)))
    return {"scores": totals} | {
        key: Totals(no_sums, n, totals.groups) for key, n in counts.items()
    }


def from_chunk_sums(
    score: Score,
    systems: tuple[str, ...],
    by: tuple[str, ...],
    sums: Mapping[str, Totals],
    remarks: tuple[str, ...],
    reference: int,
) -> SystemTotals:
    """Make the totals of all the cases, from their `chunk_sums` added up."""
    counts = {key: totals.n for key, totals in sums.items()}
    n_dropped = int(counts.pop("sizes").sum() - counts.pop("scores").sum())
    missing = MissingCounts(
        reference, {tuple(map(int, key.split())): n for key, n in counts.items()}
    )
    return SystemTotals(score, systems, by, sums["scores"], n_dropped, remarks, missing)


def period_scored(source: SystemTotals | PairTotals) -> Period:
    return source.independent.period if source.independent else period_of(source.totals)


def find_reference(systems: tuple[str, ...], reference: str | None) -> int:
    """Return the position of the reference among the systems. By default it is the last."""
    if reference is None:
        return len(systems) - 1
    if str(reference) not in systems:
        raise ValueError(f"reference must be one of the systems {systems}, got {reference!r:.60}")
    return systems.index(str(reference))


def check_work(rows: Groups, systems: int, regions: int, method: Method | None) -> None:
    """Raise an error if totals with these rows are too large, or too short for `method`."""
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


def checked_size(rows: Groups, row_size: int) -> tuple[int, int]:
    """Return the number of groups and the most times in one, or refuse totals that are too large.

    `row_size` is the number of sums in a row.
    """
    if not (count := math.prod(rows.shape)):
        raise ValueError("every case has a missing label in by or time")
    lengths = rows.series_lengths()
    if (groups := len(lengths) * rows.repeats) > MAX_GROUPS:
        raise ValueError(
            f"by makes {groups:,} groups, and the limit is {MAX_GROUPS:,}; "
            "use coarser labels, or compare a part at a time"
        )
    if count * row_size > MAX_SUMS:
        raise ValueError(
            f"this comparison needs {row_size} sums for each of {count:,} pairs of a time and a "
            f"group, and the limit is {MAX_SUMS:,} sums; use coarser labels for time or by, "
            "or compare a part at a time"
        )
    return groups, int(lengths.max())
