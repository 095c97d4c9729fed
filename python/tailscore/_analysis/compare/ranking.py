"""`Ranking`, the result of `rank`: its records, its printed table and its plot.

The numbers come from `standings` or, with pairwise cases, from `pairwise`.

`Standings` holds them in arrays of shape (groups, regions, systems), where region 0 is the total. A
*note* is a code that says why a test is missing or doubtful.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.compare.cells import Arrangement, cells_of
from tailscore._analysis.compare.notes import NoteCode, explain_in_ranking
from tailscore._analysis.compare.plotting import draw_cells
from tailscore._analysis.compare.standings import Standings, on_common_cases
from tailscore._analysis.compare.subject import Subject
from tailscore._analysis.compare.timeline import Timeline, timeline_of
from tailscore._analysis.compare.totals import Independent, PairTotals, SystemTotals, period_scored
from tailscore._analysis.inference.methods import Method
from tailscore._analysis.inference.multiplicity import ADJUSTMENTS, adjusted
from tailscore._analysis.plots.scorecard import Mark
from tailscore._analysis.results import wording
from tailscore._analysis.results.layout import Layout, name_groups
from tailscore._analysis.results.period import Period
from tailscore._analysis.results.result import Result
from tailscore._analysis.results.wording import NOTHING, Printout, Record
from tailscore._base.arrays import Float64s, Integers
from tailscore._base.checks import as_choice
from tailscore._base.text import counted
from tailscore._scoring.groups.labels import plain
from tailscore._scoring.groups.totals import Series

_FIELDS = ("region", "system", "n", "mean", "relative_skill", "rank", "p_value", "in_best", "note")
_MOST_NAMED = 8


def ranking_of(pooled: SystemTotals, method: Method) -> Ranking:
    """Rank systems from their totals on common cases. `method` comes from `as_joint_method`."""
    series, method = pooled.totals.series(), method.across_series(pooled.independent)
    order = np.argsort(pooled.systems)  # by name, so that the result is the same in any order
    standings = on_common_cases(pooled.totals, series, order, method).of_systems(np.argsort(order))
    remarks = pooled.remarks + pooled.dropped_remarks(series)
    ranking = new_ranking(pooled, series, standings, method, "common", pooled.n_dropped, remarks)
    ranking._fitted = pooled.fitted
    return ranking


def new_ranking(
    source: SystemTotals | PairTotals,
    series: Series,
    standings: Standings,
    method: Method,
    cases: str,
    n_dropped: int,
    remarks: Iterable[str],
) -> Ranking:
    """Construct a `Ranking`, which has no public constructor."""
    keys = dict(zip(source.by, series.keys, strict=True))
    layout = Layout.of(source.score, source.systems, keys, _FIELDS)
    ranking = object.__new__(Ranking)
    ranking._describe(source.score, layout, int(series.n.sum()), n_dropped, remarks)
    ranking.systems, ranking.cases, ranking.level = source.systems, cases, method.level
    ranking._standings, ranking._n_times, ranking._method = standings, series.n_times, method
    ranking._period, ranking._independent = period_scored(source), source.independent
    ranking._n, ranking._timeline = series.n, timeline_of(source)
    return ranking


class Ranking(Result):
    """Systems in order of merit, and those that cannot be told from the best.

    Made by `rank`. It prints as a table, renders in a notebook, pickles, and holds no cases. It
    has a record for each group, region and system, which holds the group's labels, then:

    - ``region``, ``system``;
    - ``n``, ``mean``: the system's number of cases and its mean score;
    - ``relative_skill``: the geometric mean, over all systems, of its mean score over theirs.
      Below 1 is better than the field;
    - ``rank``: from 1, with ties sharing the better rank; None for a system that has no cases;
    - ``p_value``, ``in_best``: the test that it is among the best, and whether it may be;
    - ``note``: why the test is missing or not to be trusted, or None.

    Attributes
    ----------
    score, systems, cases, level
        As given to `rank`, with the systems as a tuple of names.
    regions, by, n, n_dropped
        As for a `Comparison`. With pairwise cases, `n` counts those that any system has.

    Examples
    --------
    >>> import tailscore as ts
    >>> ranking = ts.rank(ts.AbsoluteError(), {"A": [3, 5], "B": [1, -1]}, 0)
    >>> [(r["system"], r["rank"], round(r["relative_skill"], 9)) for r in ranking.to_records()]
    [('A', 2, 2.0), ('B', 1, 0.5)]
    """

    systems: tuple[str, ...]
    cases: str
    level: float
    _standings: Standings
    _method: Method
    _n: Integers
    _n_times: Integers
    _timeline: Timeline
    _subject = Subject()
    _period: Period
    _independent: Independent | None
    _SETTINGS = ("cases", "level")

    def __init__(self) -> None:
        raise TypeError("make a Ranking with tailscore.rank")

    def best(self, region: str = "total") -> Any:
        """The names that cannot be told from the best in a region, best first.

        With `by`, a dict of such lists by each group's label, or by a tuple if it has several.
        """
        at = self.regions.index(as_choice("region", region, *self.regions))
        ranks, kept = self._standings.rank[:, at].tolist(), self._in_best[:, at].tolist()
        best_by_group = [
            [name for _, name, is_in in sorted(zip(rank, self.systems, keep, strict=True)) if is_in]
            for rank, keep in zip(ranks, kept, strict=True)
        ]
        labels = [plain(key.each()) for key in self._layout.keys.values()]
        if not labels:
            return best_by_group[0]
        groups = labels[0] if len(labels) == 1 else zip(*labels, strict=True)
        return dict(zip(groups, best_by_group, strict=True))

    def plot(self, *, ax: Any = None) -> Any:
        """Draw a cell for each group, region and system, and return the axes.

        A cell is coloured by 1 − relative skill, and has a dot if the system is among the best.
        """
        standings = self._standings
        kept = self._in_best & (self._standings.note != NoteCode.UNREACHED)
        is_sure = standings.note == NoteCode.NONE
        marks = [
            Mark("o", True, "among the best", (kept & is_sure).ravel()),
            Mark("o", False, "among the best, unreliable", (kept & ~is_sure).ravel()),
        ]
        cells = cells_of(self)._replace(skill=1 - standings.relative_skill.ravel())
        return draw_cells(ax, cells, Arrangement.of(cells), marks, "Skill against the field")

    def _of_groups(self, groups: Integers, without: Collection[str]) -> Ranking:
        """Return a copy with only some groups, such as an area's. Their verdicts do not change."""
        part, layout = copy.copy(self), self._layout.of_groups(groups, without)
        part._describe(self.score, layout, int(self._n[groups].sum()), 0)
        part._standings = Standings._make(values[groups] for values in self._standings)
        part._n, part._n_times = self._n[groups], self._n_times[groups]
        return part

    @property
    def _in_best(self) -> NDArray[np.bool_]:
        """Where a system is in the model confidence set. One that was not tested stays in it."""
        return (self._standings.rank > 0) & ~(self._standings.p_value <= self._method.risk)

    @property
    def _clearly_best(self) -> NDArray[np.bool_]:
        """Where a system has rivals, and every one of them is ruled out by a test with no note."""
        ranked = self._standings.rank > 0
        out = ranked & ~self._in_best & (self._standings.note == NoteCode.NONE)
        stays = ranked & ~out
        return np.asarray(stays & ((stays.sum(axis=-1) == 1) & out.any(axis=-1))[..., None])

    def _allowing_for_groups(self) -> Ranking:
        """Return a copy that controls the false discovery rate over all its records."""
        ranking, standings = copy.copy(self), self._standings
        last = standings.p_value == 1  # the last system left was never tested
        p_value = np.where(last, 1, adjusted(np.where(last, np.nan, standings.p_value), "fdr"))
        ranking._standings = standings._replace(p_value=p_value)
        ranking._method = self._method._replace(adjust="fdr")
        return ranking

    def _fields(self, groups: slice) -> dict[str, Any]:
        fields = {name: values[groups] for name, values in self._standings._asdict().items()}
        if not fields["rank"].all():
            fields["rank"] = np.where(fields["rank"] > 0, fields["rank"], np.array(None))
        fields["note"] = explain_in_ranking(fields["note"], self._method)
        fields["in_best"] = self._in_best[groups]
        return {name: fields[name] for name in _FIELDS[2:]}

    def _printout(self, records: Sequence[Record]) -> Printout:
        heading = [
            wording.extent(
                self.n, self.n_dropped, self._n_times, bool(self.by), self._method.independent
            )
        ]
        heading += [self._independent.assumption] if self._independent else []
        if self.cases == "pairwise":
            heading.append("Each pair meets on the cases that both have; a mean is over its own.")
        heading.append(
            f"The best are a {100 * self.level:g}% model confidence set. "
            "Relative skill is under 1 for a system that beats the field."
        )
        if adjust := self._method.adjust:
            heading.append(f"The p-values allow for their number, by {ADJUSTMENTS[adjust]}.")
        shows_n, size = bool(self.by) or self.cases == "pairwise", len(self.systems)
        rows = []
        for start in range(0, len(records), size):
            for record in sorted(records[start : start + size], key=_print_order):
                cells = [
                    *wording.formatted([record["mean"]], 4),
                    *wording.formatted([record["relative_skill"]], 4),
                    str(record["rank"] or NOTHING),
                    wording.probability(record["p_value"]),
                    _verdict(record),
                ]
                if shows_n:
                    cells.insert(0, f"{record['n']:,}")
                rows.append((record, cells))
        header = ["mean", "relative skill", "rank", "p", "among the best"]
        if shows_n:
            header.insert(0, "n")
        if size == 1:
            return Printout(heading, header, rows, [])
        return Printout(heading, header, rows, list(self._summary()), list(self._closing()))

    def _clear_wins(self) -> set[tuple[str, str]]:
        """Return each (winner, loser) for which the winner is clearly best in a group's total."""
        winners = [self.systems[at] for at in np.flatnonzero(self._clearly_best[:, 0].any(axis=0))]
        return {(winner, other) for winner in winners for other in self.systems if other != winner}

    def _summary(self) -> Iterator[str]:
        """Say who scored best in each region, by how much, and how sure that is."""
        clearly_best = self._clearly_best
        for at, region in enumerate(self.regions):
            if len(winners := np.flatnonzero(clearly_best[:, at].any(axis=0))) > 1:
                clauses = [
                    f"{self.systems[i]} in {name_groups(self._layout, clearly_best[:, at, i])}"
                    for i in winners
                ]
                listed = wording.listed(clauses, _MOST_NAMED)
                yield f"The groups disagree {wording.place(region)}: the clear best is {listed}."
        silent = np.isin(self._standings.note, [NoteCode.UNREACHED, NoteCode.NO_CASES])
        describe = self._across_groups if len(self._n_times) > 1 else self._leader
        for at, region in enumerate(self.regions):
            if not silent[:, at].all() and (finding := describe(at)):
                yield wording.sentence(f"{wording.place(region)}, {finding}")

    def _closing(self) -> Iterator[str]:
        if (self._in_best.sum(axis=-1) > 1).any():
            yield "Systems that are among the best have not been shown to be equally good."
        if self._standings.rank[..., 0].size > 1 and not self._method.adjust:
            yield (
                f"The {100 * self._method.risk:g}% risk of ruling out the best applies to each "
                f"{'group and ' * bool(self.by)}region separately."
            )

    def _leads(self, region: int) -> Float64s:
        """Return, for each group, the skill of the first system against the second."""
        standings = self._standings
        ranked_by = standings.relative_skill if self.cases == "pairwise" else standings.mean
        scores = ranked_by[:, region]
        first, second = np.sort(np.where(standings.rank[:, region] > 0, scores, np.nan)).T[:2]
        with np.errstate(all="ignore"):
            return np.where(first == second, 0, 1 - first / second)

    def _across_groups(self, region: int) -> str:
        """Say in how many groups each system scored best, and in how many it clearly is."""
        first, leads = self._standings.rank[:, region] == 1, self._leads(region)
        first &= ((first.sum(axis=-1) == 1) & (leads > 0))[:, None]
        wins, clear = first.sum(axis=0), (first & self._clearly_best[:, region]).sum(axis=0)
        clauses = [
            f"{self.systems[i]} in {wins[i]:,} (by {wording.percent_range(leads[first[:, i]])}, "
            + (f"clearly in {clear[i]:,})" if clear[i] else "which may be chance)")
            for i in sorted(np.flatnonzero(wins), key=lambda i: (-wins[i], self.systems[i]))
        ]
        among = f"{self._period.when}, of {counted(len(self._n_times), 'group')}"
        if not clauses:
            return f"{among}, none has one system that scored best"
        return f"{among}, the best score is that of {wording.listed(clauses, _MOST_NAMED)}"

    def _leader(self, region: int) -> str:
        """Say who leads in one region of a ranking without groups, and how sure that is."""
        ranks, notes = self._standings.rank[0, region], self._standings.note[0, region]
        order = sorted(np.flatnonzero(ranks), key=lambda at: (ranks[at], self.systems[at]))
        if len(order) < 2:
            return ""
        leader, second = (self.systems[at] for at in order[:2])
        if len(tied := [self.systems[at] for at in order if ranks[at] == 1]) > 1:
            return f"{wording.listed(tied, _MOST_NAMED)} share the best score {self._period.when}"
        lead = float(self._leads(region)[0])
        amount = f"{wording.percent(lead)} better than" if lead > 0 else "ahead of"
        ranked = "" if ranks.all() else " of those that are ranked"
        finding = f"{leader} scored best{ranked} {self._period.when}, {amount} {second}"
        in_best = self._in_best[0, region]
        if not in_best[order[0]]:
            return f"{finding}, but another clearly beats it on the cases that the two share"
        doubts = []
        if close := [self.systems[at] for at in order[1:] if in_best[at] and not notes[at]]:
            doubts.append(f"its lead over {wording.listed(close, _MOST_NAMED)} may be chance")
        if noted := [self.systems[at] for at in order[1:] if notes[at]]:
            doubts.append(f"its lead over {wording.listed(noted, _MOST_NAMED)} has a caveat")
        return (
            f"{finding}, but {', and '.join(doubts)}"
            if doubts
            else f"{finding}. It is clearly the best"
        )


def _print_order(record: Record) -> tuple[float, str]:
    return record["rank"] or math.inf, record["system"]


def _verdict(record: Record) -> str:
    if math.isnan(record["p_value"]):
        return NOTHING
    return "yes" if record["in_best"] else "no?" if record["note"] else "no"
