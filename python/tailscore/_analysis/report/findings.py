"""The data behind a report, and where each system stands in each region.

The caller fills a `ReportData` with a result and the totals that it came from. From those it
derives what the sections of the page share: the result with its groups pooled, and a ranking of the
systems in each region, in which each has a status such as "clearly worse".
"""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tailscore._analysis.compare.pairwise import pairwise_ranking
from tailscore._analysis.compare.ranking import Ranking, ranking_of
from tailscore._analysis.compare.result import Comparison, comparison_of
from tailscore._analysis.compare.totals import PairTotals, SystemTotals
from tailscore._analysis.diagnose.result import Diagnosis
from tailscore._analysis.inference.joint import HIGHEST_LEVEL, as_joint_method
from tailscore._analysis.murphy.result import Murphy
from tailscore._analysis.results.layout import titles
from tailscore._analysis.results.wording import Record
from tailscore._base.arrays import Float64s
from tailscore._scoring.groups.labels import Labels, is_dated, plain

_MOST_SEPARATE_GROUPS = 6
_DOMINANT = 0.9  # of the whole score


class Status(enum.Enum):
    """How a system stands against the leader. The values are the words that the page shows."""

    BEST = "best"
    ALONE = "unopposed"
    LEADS = "leads"
    CLOSE = "not clearly worse"
    EQUAL = "the same"
    UNTESTED = "not tested"
    THIN = "worse, on thin evidence"
    WORSE = "clearly worse"
    ABSENT = "not ranked"


class SystemStanding(NamedTuple):
    """One system's row in the ranking of one region."""

    system: str
    rank: int | None
    value: float  # the mean score or, with pairwise cases, the relative skill
    status: Status
    note: str | None


class RegionRanking(NamedTuple):
    """The systems in order of merit, in the total or in one region."""

    at: int  # the position among the result's regions
    region: str
    standings: list[SystemStanding]  # the leader first

    @property
    def leader(self) -> str:
        return self.standings[0].system

    @property
    def is_clear(self) -> bool:
        return self.standings[0].status is Status.BEST

    def having(self, *statuses: Status) -> list[str]:
        return [standing.system for standing in self.standings if standing.status in statuses]


@dataclass(frozen=True)
class ReportData:
    """What a report is made from.

    `result` and `source`, the totals behind it, are required, with the `command` that made them.
    The other fields add to the page if they are given.
    """

    result: Comparison | Ranking
    source: SystemTotals | PairTotals
    command: str
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    murphy: Murphy | None = None
    shares: Float64s | None = None  # of the observations, in each of the result's regions
    observed: str = ""  # the name of what was forecast
    units: str = ""
    # If the times of `source` are only numbers: the columns of labels that they stand for, of
    # which there are none if the order of the rows was taken as time.
    calendar: Sequence[Labels] | None = None
    diagnosis: Diagnosis | None = None

    @cached_property
    def ungrouped(self) -> SystemTotals | PairTotals:
        return self.source.ungrouped()

    @cached_property
    def overall(self) -> Comparison | Ranking:
        """The result with its groups pooled."""
        result, source = self.result, self.ungrouped
        if not result.by:
            return result
        if isinstance(source, PairTotals):
            return pairwise_ranking(source, result._method)
        if isinstance(result, Comparison):
            return comparison_of(source, result._method, result.reference)
        return ranking_of(source, result._method)

    @cached_property
    def ranking(self) -> Ranking:
        """A ranking with the groups pooled, which is computed if the result is a comparison."""
        if isinstance(self.overall, Ranking):
            return self.overall
        assert isinstance(self.ungrouped, SystemTotals)
        method = as_joint_method(min(self.result.level, HIGHEST_LEVEL), self.result._method.seed)
        return ranking_of(self.ungrouped, method)

    @cached_property
    def dominant(self) -> tuple[str, float] | None:
        """The title and the share of a group that holds nearly all of the score, if one does."""
        series = self.source.totals.series()
        if not self.result.by or len(live := np.flatnonzero(series.n_times)) < 2:
            return None
        # The shares are those of the system with the most cases.
        fullest = max(self.ranking.to_records(), key=lambda record: record["n"])["system"]
        live = live[np.argsort(series.starts[live])]
        sums = self.source.two_systems(fullest, fullest).sums[0, series.rows]
        held = np.add.reduceat(sums, series.starts[live])
        if not held.max() > _DOMINANT * held.sum():
            return None
        (title,) = titles([key.take(live[[held.argmax()]]) for key in series.keys])
        return title, float(held.max() / held.sum())

    @cached_property
    def separate_groups(self) -> dict[str, "ReportData"]:
        """The data of each group by its title, if the groups must be ranked apart; otherwise empty.

        With pairwise cases a pooled ranking can mislead. A system that skips a hard group can lead
        it, though another system beats it in every group.
        """
        result, source = self.result, self.source
        if not isinstance(source, PairTotals) or not isinstance(result, Ranking):
            return {}
        series = source.totals.series()
        live = np.flatnonzero(series.n_times)
        skipped = not result._standings.n[live].all()
        if not 1 < len(live) <= _MOST_SEPARATE_GROUPS or not (skipped or self.dominant):
            return {}
        found, names = {}, titles(series.keys)
        for group in live.tolist():
            own = source.ungrouped(series.rows_of(group))
            ranking = pairwise_ranking(own, result._method)
            found[names[group]] = ReportData(ranking, own, self.command, calendar=self.calendar)
        return found

    @property
    def compares_two(self) -> bool:
        """Whether the verdicts come from a comparison of two systems, and not from a ranking."""
        return isinstance(self.result, Comparison) and len(self.result.systems) == 2

    @cached_property
    def unreached(self) -> list[str]:
        """The regions in which every system scores 0."""
        reached = {r["region"] for r in self.ranking.to_records() if r["mean"] > 0}
        return [region for region in self.result.regions[1:] if region not in reached]

    @cached_property
    def ranked_regions(self) -> list[RegionRanking]:
        """The rankings to show: the total's, and those of the regions that add something to it."""
        regions = self.result.regions
        found: dict[str, list[Record]] = {region: [] for region in regions}
        compared = {r["region"]: r for r in self.overall.to_records()} if self.compares_two else {}
        for record in self.ranking.to_records():
            if comparison := compared.get(record["region"]):
                # With two systems, the comparison's test replaces that of the ranking.
                record["in_best"] = comparison["better"] in (None, record["system"])
                record |= {"p_value": comparison["p_value"], "note": comparison["note"]}
            found[record["region"]].append(record)
        shown = [region for region in regions if region not in self.unreached]
        if len(shown) == 2 < len(regions):  # one region holds the whole score
            del shown[1]
        value = "relative_skill" if isinstance(self.source, PairTotals) else "mean"
        return [
            RegionRanking(regions.index(name), name, _standings_in_order(found[name], value))
            for name in shown
        ]

    def when(self, times: Sequence[Any]) -> list[Any]:
        """Translate times of `source` into the labels that the user knows them by."""
        if self.calendar is None:
            return list(times)
        if not self.calendar:
            return [time + 1 for time in times]
        columns = [column.take(np.array(times)) for column in self.calendar]
        first = plain(columns[0].each())
        return first if len(columns) == 1 or is_dated(np.array(first[:1])) else titles(columns)


def _standings_in_order(records: Sequence[Record], value: str) -> list[SystemStanding]:
    """Give each record of one region a status, with the leader first.

    `value` names the field that is shown as the system's figure.
    """
    records = sorted(records, key=lambda record: (record["rank"] or math.inf, record["system"]))
    # On pairwise cases, the first by relative skill may clearly lose to another head to head.
    leader = next((record for record in records if record["in_best"]), records[0])
    rest = [(record, _status(record, leader)) for record in records if record is not leader]
    clear = all(status in (Status.WORSE, Status.ABSENT) for _, status in rest)
    is_tied = any(status is Status.EQUAL for _, status in rest)
    first = Status.BEST if clear else Status.LEADS
    if all(status is Status.ABSENT for _, status in rest):
        first = Status.ALONE if leader["rank"] else Status.ABSENT
    return [
        SystemStanding(
            r["system"],
            r["rank"],
            r[value],
            status,
            None if (r is leader and not is_tied) or not r["n"] else r["note"],
        )
        for r, status in [(leader, first), *rest]
    ]


def _status(record: Record, leader: Record) -> Status:
    """Return the status of a system that is not the leader."""
    if record["rank"] is None:
        return Status.ABSENT
    if record["rank"] == leader["rank"]:
        return Status.EQUAL
    if math.isnan(record["p_value"]):
        return Status.UNTESTED
    if record["in_best"]:
        return Status.CLOSE
    return Status.THIN if record["note"] else Status.WORSE
