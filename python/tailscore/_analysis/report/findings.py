"""The data behind a report, and where each system stands in each region.

A report has a part for each variable and area, since those are never pooled. `ReportData` holds one
part, and derives what its sections share: the result with its other groups pooled, and a ranking of
the systems in each region, in which each has a status such as "clearly worse".
"""

import enum
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tailscore._analysis.compare.cells import SkillCells, cells_of
from tailscore._analysis.compare.pairwise import pairwise_ranking
from tailscore._analysis.compare.ranking import Ranking, ranking_of
from tailscore._analysis.compare.result import Comparison, comparison_of
from tailscore._analysis.compare.timeline import MOST_SEPARATE_GROUPS, AnyTotals, apart
from tailscore._analysis.compare.totals import PairTotals, SystemTotals
from tailscore._analysis.diagnose.result import Diagnosis
from tailscore._analysis.inference.joint import HIGHEST_LEVEL, as_joint_method
from tailscore._analysis.inference.methods import Method
from tailscore._analysis.murphy.result import Murphy
from tailscore._analysis.plots.maps import Places
from tailscore._analysis.report.naming import Naming
from tailscore._analysis.results.layout import AREA, titles
from tailscore._analysis.results.wording import Record
from tailscore._base.arrays import Float64s
from tailscore._scoring.groups.labels import plain

_DOMINANT = 0.9  # of the whole score


class PlaceMeans(NamedTuple):
    places: Places
    means: Float64s  # (systems, regions, places)


class CaseFindings(NamedTuple):
    """What a study found in one variable's cases, beyond their totals."""

    # Why the findings that need cases which all systems share are missing, or "" if they are not.
    left_out: str = ""
    # Of the observations in each of the result's regions: by area, or under None without areas.
    shares: Mapping[str | None, Float64s] = {}
    murphy: Murphy | None = None
    diagnosis: Diagnosis | None = None
    by_place: PlaceMeans | None = None
    worst: Mapping[str, list[Record]] = {}  # by region
    areas: Mapping[str, str] = {}  # the conditions of each


FROM_TOTALS = CaseFindings(
    "this report was made from totals, which hold no cases. A report of a study has them"
)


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
    """One variable in one area.

    The verdicts of `result` allow for the number of tests in the whole report. `source` holds the
    totals behind it, perhaps with their groups pooled already, and `method` tests pooled totals.
    """

    result: Comparison | Ranking
    source: AnyTotals
    method: Method
    naming: Naming
    title: str = ""
    shares: Float64s | None = None  # of the observations, in each of the result's regions

    @cached_property
    def ungrouped(self) -> AnyTotals:
        return self.source.ungrouped()

    @cached_property
    def cells(self) -> SkillCells:
        return cells_of(self.result)

    @cached_property
    def overall(self) -> Comparison | Ranking:
        """The result with its groups pooled."""
        result, source = self.result, self.ungrouped
        if not result.by:
            return result
        if isinstance(source, PairTotals):
            return pairwise_ranking(source, self.method)
        if isinstance(result, Comparison):
            return comparison_of(source, self.method, result.reference)
        return ranking_of(source, self.method)

    @property
    def joint_method(self) -> Method:
        return as_joint_method(min(self.result.level, HIGHEST_LEVEL), self.method.seed)

    @cached_property
    def ranking(self) -> Ranking:
        """A ranking with the groups pooled, which is computed if the result is a comparison."""
        if isinstance(self.overall, Ranking):
            return self.overall
        assert isinstance(self.ungrouped, SystemTotals)
        return ranking_of(self.ungrouped, self.joint_method)

    @property
    def reference(self) -> str | None:
        return self.result.reference if isinstance(self.result, Comparison) else None

    @property
    def base(self) -> str:
        """The system that differences are taken from: the reference, or a ranking's leader."""
        return self.reference or self.ranked_regions[0].leader

    @cached_property
    def dominant(self) -> tuple[str, float] | None:
        """The title and the share of a group that holds nearly all of the score, if one does."""
        result, totals = self.result, self.source.totals
        if np.count_nonzero(result._n_times) < 2:
            return None
        # The shares are those of the system with the most cases.
        fullest = max(self.ranking.to_records(), key=lambda record: record["n"])["system"]
        at = result.systems.index(fullest)
        if self.source.by:
            series = totals.series()
            sums = self.source.two_systems(fullest, fullest).sums[0]
            held = np.array([sums[series.rows_of(group)].sum() for group in range(len(series.n))])
        elif not np.array_equal(totals.weight, totals.n):
            return None  # The groups' weights were not kept.
        elif isinstance(result, Comparison):
            held = result._table.estimates.means[at, 0] * result._n
        else:
            held = (result._standings.mean * result._standings.n)[:, 0, at]
        held = np.where(np.isnan(held), 0, held)
        if not held.max() > _DOMINANT * held.sum():
            return None
        (title,) = titles([key.take([held.argmax()]) for key in result._layout.keys.values()])
        return title, float(held.max() / held.sum())

    @cached_property
    def separate_groups(self) -> dict[str, "ReportData"]:
        """The data of each group by its title, if the groups must be ranked apart; otherwise empty.

        With pairwise cases a pooled ranking can mislead. A system that skips a hard group can lead
        it, though another system beats it in every group.
        """
        result, source = self.result, self.source
        if not isinstance(source, PairTotals) or not isinstance(result, Ranking) or not source.by:
            return {}
        series = source.totals.series()
        live = np.flatnonzero(series.n_times)
        skipped = not result._standings.n[live].all()
        if not 1 < len(live) <= MOST_SEPARATE_GROUPS or not (skipped or self.dominant):
            return {}
        found, names = {}, titles(series.keys)
        for group in live.tolist():
            own = source.ungrouped(series.rows_of(group))
            ranking = pairwise_ranking(own, self.method)
            found[names[group]] = ReportData(ranking, own, self.method, self.naming)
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


class VariableData(NamedTuple):
    """One variable. `title` is "" in a result that has no variables."""

    title: str
    result: Comparison | Ranking
    naming: Naming
    cases: CaseFindings
    parts: list[ReportData]  # one for each area that has cases


def base_of(result: Comparison | Ranking) -> str:
    """Return the system that one variable's differences are taken from, as `ReportData.base`."""
    if isinstance(result, Comparison):
        return result.reference or result.systems[0]
    return next(variables_of(result, result, {})).parts[0].base


def variables_of(
    result: Comparison | Ranking, judged: Comparison | Ranking, cases: Mapping[str, CaseFindings]
) -> Iterator[VariableData]:
    """Divide a result into its parts. `judged` is the result as the report's verdicts have it."""
    for given, section in zip(result._sections(), judged._sections(), strict=True):
        own, found = section.result, cases.get(section.title, FROM_TOTALS)
        naming, parts = Naming(section), []
        # A pooled result has no say in the gate, which each group must pass.
        method = given.result._method._replace(margin=None)
        for labels, source in apart(own._timeline.totals):
            part = own
            if labels:
                keys = own._layout.keys
                inside = [np.array(plain(keys[k].each()), object) == v for k, v in labels.items()]
                part = own._of_groups(np.flatnonzero(np.all(inside, axis=0)), labels)
            if source.totals.weight.any():
                shares = found.shares.get(labels.get(AREA)) if labels.keys() <= {AREA} else None
                title = ", ".join(map(str, labels.values()))
                parts.append(ReportData(part, source, method, naming, title, shares))
        if not parts:
            raise ValueError("no case is complete and has weight, so there is nothing to report")
        yield VariableData(section.title, own, naming, found, parts)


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
