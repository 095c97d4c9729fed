"""`Ranking`, the result of `rank`: its records, its printed table and its plot.

The numbers come from `standings` or, with pairwise cases, from `pairwise`.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.compare.notes import NoteCode, explain_in_ranking
from tailscore._analysis.compare.plotting import draw_cells
from tailscore._analysis.compare.standings import Standings, on_common_cases
from tailscore._analysis.compare.totals import PairTotals, SystemTotals
from tailscore._analysis.inference.joint import FEWEST_TIMES
from tailscore._analysis.inference.methods import Method
from tailscore._analysis.inference.multiplicity import ADJUSTMENTS, adjusted
from tailscore._analysis.plots.scorecard import Mark
from tailscore._analysis.results import wording
from tailscore._analysis.results.layout import Layout
from tailscore._analysis.results.result import Result
from tailscore._analysis.results.wording import NOTHING, Printout, Record
from tailscore._base.arrays import Integers
from tailscore._base.checks import as_choice
from tailscore._base.text import counted
from tailscore._scoring.groups.labels import plain
from tailscore._scoring.groups.totals import Series

_FIELDS = ("region", "system", "n", "mean", "relative_skill", "rank", "p_value", "in_best", "note")
_MOST_NAMED = 8


def ranking_of(pooled: SystemTotals, method: Method) -> Ranking:
    """Rank systems from their totals on common cases. `method` comes from `as_joint_method`."""
    series = pooled.totals.series()
    order = np.argsort(pooled.systems)  # by name, so that the order given changes no bit
    found = on_common_cases(pooled.totals, series, order, method).of_systems(np.argsort(order))
    remarks = pooled.remarks + pooled.dropped_remarks(series)
    ranking = new_ranking(pooled, series, found, method, "common", pooled.n_dropped, remarks)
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
    _n_times: Integers
    _SETTINGS = ("cases", "level")

    def __init__(self) -> None:
        raise TypeError("make a Ranking with tailscore.rank")

    def best(self, region: str = "total") -> Any:
        """The names that cannot be told from the best in a region, best first.

        With `by`, a dict of such lists by each group's label, or by a tuple if it has several.
        """
        at = self.regions.index(as_choice("region", region, *self.regions))
        ranks, kept = self._standings.rank[:, at].tolist(), self._in_best[:, at].tolist()
        found = [
            [name for _, name, is_in in sorted(zip(rank, self.systems, keep, strict=True)) if is_in]
            for rank, keep in zip(ranks, kept, strict=True)
        ]
        labels = [plain(key.each()) for key in self._layout.keys.values()]
        if not labels:
            return found[0]
        groups = labels[0] if len(labels) == 1 else zip(*labels, strict=True)
        return dict(zip(groups, found, strict=True))

    def plot(self, *, ax: Any = None) -> Any:
        """Draw a cell for each group, region and system, and return the axes.

        A cell is coloured by 1 − relative skill, and has a dot if the system is among the best.
        """
        found, kept = self._standings, self._in_best & (self._standings.note != NoteCode.UNREACHED)
        marks = [
            Mark("o", True, "among the best", kept & (found.note == NoteCode.NONE)),
            Mark("o", False, "among the best, unreliable", kept & (found.note != NoteCode.NONE)),
        ]
        skill = 1 - found.relative_skill
        return draw_cells(ax, self._layout, skill, marks, "Skill against the field")

    @property
    def _in_best(self) -> NDArray[np.bool_]:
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
        ranking, found = copy.copy(self), self._standings
        last = found.p_value == 1  # the last system left was never tested
        p_value = np.where(last, 1, adjusted(np.where(last, np.nan, found.p_value), "fdr"))
        ranking._standings = found._replace(p_value=p_value)
        ranking._method = self._method._replace(adjust="fdr")
        return ranking

    def _fields(self, groups: slice) -> dict[str, Any]:
        found = {name: values[groups] for name, values in self._standings._asdict().items()}
        if not found["rank"].all():
            found["rank"] = np.where(found["rank"] > 0, found["rank"], np.array(None))
        found["note"] = explain_in_ranking(found["note"], FEWEST_TIMES)
        found["in_best"] = self._in_best[groups]
        return {name: found[name] for name in _FIELDS[2:]}

    def _printout(self, records: Sequence[Record]) -> Printout:
        heading = [wording.extent(self.n, self.n_dropped, self._n_times, bool(self.by))]
        if self.cases == "pairwise":
            heading.append("Each pair meets on the cases that both have; a mean is over its own.")
        heading.append(
            f"The best are a {100 * self.level:g}% model confidence set. "
            "Relative skill is under 1 for a system that beats the field."
        )
        if adjust := self._method.adjust:
            heading.append(f"The p-values allow for their number, by {ADJUSTMENTS[adjust]}.")
        counts, size = bool(self.by) or self.cases == "pairwise", len(self.systems)
        rows = []
        for start in range(0, len(records), size):
            for record in sorted(records[start : start + size], key=_print_order):
                cells = [
                    *[f"{record['n']:,}"] * counts,
                    *wording.formatted([record["mean"]], 4),
                    *wording.formatted([record["relative_skill"]], 4),
                    str(record["rank"] or NOTHING),
                    wording.probability(record["p_value"]),
                    _verdict(record),
                ]
                rows.append((record, cells))
        header = [*["n"] * counts, "mean", "relative skill", "rank", "p", "among the best"]
        return Printout(heading, header, rows, list(self._summary()) if size > 1 else [])

    def _summary(self) -> Iterator[str]:
        for at, region in enumerate(self.regions):
            where = wording.sentence(wording.place(region))[:-1]
            if np.isin(self._standings.note[:, at], [NoteCode.UNREACHED, NoteCode.NO_CASES]).all():
                continue
            if told := (self._across_groups if self.by else self._leader)(at):
                yield f"{where}, {told}."

    def _across_groups(self, region: int) -> str:
        """Say in how many groups each system is clearly the best, in one region."""
        wins = self._clearly_best[:, region].sum(axis=0)
        among = f"of {counted(len(self._n_times), 'group')}"
        told = [f"{self.systems[i]} in {wins[i]:,}" for i in np.argsort(-wins) if wins[i]]
        if not told:
            return f"{among}, none has one system that is clearly the best"
        return f"{among}, the best is {wording.listed(told, _MOST_NAMED)}"

    def _leader(self, region: int) -> str:
        """Say who leads in one region of a ranking without groups, and how sure that is."""
        ranked, notes = self._standings.rank[0, region] > 0, self._standings.note[0, region]
        if ranked.sum() < 2:
            return ""
        leader, *close = self.best(self.regions[region])
        noted = ranked & ~self._in_best[0, region] & (notes != NoteCode.NONE)
        rivals = {
            "cannot be told from {}": close,
            "its lead over {} has a caveat": list(compress(self.systems, noted)),
        }
        doubts = [
            text.format(wording.listed(own, _MOST_NAMED)) for text, own in rivals.items() if own
        ]
        if doubts:
            return f"{leader} leads, but {', and '.join(doubts)}"
        return f"{leader} is the best{'' if ranked.all() else ' of those that are ranked'}"


def _print_order(record: Record) -> tuple[float, str]:
    return record["rank"] or math.inf, record["system"]


def _verdict(record: Record) -> str:
    if math.isnan(record["p_value"]):
        return NOTHING
    return "yes" if record["in_best"] else "no?" if record["note"] else "no"
