"""`Comparison`, the result of `compare`.

The class is the public face of a `ComparisonTable`, which holds the numbers.

`comparison_of` makes one from scores that are summed by group and time. Its `Timeline` keeps sums
by time, for `episodes`, and its `Subject` the variable's name and units, for the labels of plots.
"""

from __future__ import annotations

import copy
from collections.abc import Collection, Sequence
from itertools import compress
from typing import Any

import numpy as np

from tailscore._analysis.compare import plotting, printing
from tailscore._analysis.compare.estimates import estimate
from tailscore._analysis.compare.subject import Subject
from tailscore._analysis.compare.table import (
    DECISIONS,
    ComparisonTable,
    adjusted_together,
    field_names,
)
from tailscore._analysis.compare.timeline import (
    Timeline,
    apart,
    contributions,
    find_episodes,
    shown_times,
    timeline_of,
)
from tailscore._analysis.compare.totals import (
    Independent,
    SystemTotals,
    find_reference,
    period_scored,
)
from tailscore._analysis.inference.methods import Method
from tailscore._analysis.results.layout import Layout
from tailscore._analysis.results.period import Period
from tailscore._analysis.results.result import Result
from tailscore._analysis.results.wording import Printout, Record
from tailscore._base.arrays import Integers
from tailscore._base.checks import as_integer


def comparison_of(pooled: SystemTotals, method: Method, reference: str | None = None) -> Comparison:
    """Compare systems from their totals, whether those come from cases or from a history."""
    systems, series = pooled.systems, pooled.totals.series()
    base, method = find_reference(systems, reference), method.across_series(pooled.independent)
    if method.margin is not None and len(systems) == 1:
        raise ValueError(f"a margin needs a reference, but {systems[0]!r} is the only system")
    assert pooled.missing.reference == base or not pooled.missing.counts
    estimates = estimate(pooled.totals, series, len(systems), base, method)
    # The reference has no records of its own, unless it is the only system.
    reported = systems[:base] + systems[base + 1 :] or systems
    layout = Layout.of(pooled.score, reported, pooled.keys(series), field_names(method))
    # Sum the counts of missing forecasts over each group's times.
    by_group = pooled.missing.mapped(lambda n: pooled.totals._replace(n=n).series().n)
    n_dropped, n_skipped, _ = by_group.against_reference(len(systems))
    table = ComparisonTable(
        systems, base, layout, estimates, method, period_scored(pooled), n_dropped, n_skipped
    )
    comparison = object.__new__(Comparison)
    remarks = pooled.remarks + pooled.dropped_remarks(series)
    comparison._describe(pooled.score, layout, int(series.n.sum()), pooled.n_dropped, remarks)
    comparison._table = adjusted_together([table], method.adjust)[0] if method.adjust else table
    comparison.systems, comparison.reference = systems, table.reference
    comparison.method, comparison.lag, comparison.level = method.name, method.lag, method.level
    comparison.adjust, comparison.margin = method.adjust, method.margin
    comparison._independent, comparison._fitted = pooled.independent, pooled.fitted
    comparison._timeline = timeline_of(pooled)
    return comparison


class Comparison(Result):
    """Mean scores, and each system's difference from a reference, by group and region.

    Made by `compare`. It prints as a table, renders in a notebook, pickles, and holds no cases.
    It has a record for each group, region and system other than the reference, which holds the
    group's labels, then:

    - ``region``, ``system``, ``reference``;
    - ``n``, ``mean``, ``reference_mean``: the number of cases and the mean scores;
    - ``difference``, ``lower``, ``upper``: system minus reference, and its interval;
    - ``p_value``, ``statistic``: the two-sided test of no difference;
    - ``p_adjusted``: only with `adjust`; it then decides ``better``;
    - ``skill``: 1 − mean / reference_mean, and 0 where the two are equal;
    - ``n_times``, ``n_differing``: the times with cases, and those at which the scores differ;
    - ``better``: the system that the interval favours, or None if it includes 0;
    - ``note``: why the interval is missing or not to be trusted, or None;
    - ``skill_lower``, ``skill_upper``: the interval for the skill, which may have no lower bound;
    - ``n_dropped``: the group's observed cases that the system or the reference lacks;
    - ``decision``: only with `margin`; "pass", "fail" or "undecided";
    - ``least_margin``: only with `margin`; the smallest that would pass, or infinity if none would.

    With `independent`, ``n_times`` and ``n_differing`` count series and not times. With a single
    system, the fields that need a reference are None.

    Attributes
    ----------
    score : Score
        As given to `compare`.
    systems : tuple of str
        Every system, the reference included.
    reference : str or None
        None if there is only one system.
    regions : tuple of str
        "total", then the score's regions.
    by : tuple of str
        The keys under which records give their group's labels.
    method, lag, level, adjust, margin
        As given to `compare`.
    n, n_dropped : int
        How many cases were scored, and how many were dropped for a missing value.

    Examples
    --------
    >>> import tailscore as ts
    >>> result = ts.compare(ts.AbsoluteError(), {"A": [1, 2, 3, 4], "B": 0}, 0, method="iid")
    >>> (record,) = result.to_records()
    >>> record["difference"], round(record["lower"], 5), round(record["upper"], 5)
    (2.5, 0.44574, 4.55426)
    >>> result.notes
    ('the scores differ at too few times (under 50) to trust the interval',)
    """

    systems: tuple[str, ...]
    reference: str | None
    method: str
    lag: int | None
    level: float
    adjust: str | None
    margin: float | None
    _table: ComparisonTable
    _timeline: Timeline
    _subject = Subject()
    _independent: Independent | None
    _TEXTS = ("better", "note", "decision")
    _SETTINGS = ("reference", "method", "lag", "level", "adjust", "margin")

    def __init__(self) -> None:
        raise TypeError("make a Comparison with tailscore.compare")

    @property
    def _method(self) -> Method:
        return self._table.method

    def _allowing_for_groups(self) -> Comparison:
        """Return a copy that controls the false discovery rate, unless it is adjusted already."""
        if self.adjust:
            return self
        return self._with_table(*adjusted_together([self._table], "fdr", gate=False))

    def _with_table(self, table: ComparisonTable) -> Comparison:
        comparison = copy.copy(self)
        comparison._table, comparison.adjust = table, table.method.adjust
        return comparison

    def _of_groups(self, groups: Integers, without: Collection[str]) -> Comparison:
        """Return a copy with only some groups, such as an area's. Their verdicts do not change."""
        table = self._table.of_groups(groups, without)
        part = self._with_table(table)
        part._describe(self.score, table.layout, int(table.estimates.n.sum()), 0)
        return part

    @property
    def _period(self) -> Period:
        return self._table.period

    @property
    def _n(self) -> Integers:
        return self._table.estimates.n

    @property
    def _n_times(self) -> Integers:
        return self._table.estimates.n_times

    @property
    def _decision(self) -> str | None:
        """The worst decision of any record, or None if there is no margin."""
        return None if self.margin is None else DECISIONS[int(self._table.decisions.max())]

    def _record_notes(self) -> Any:
        return self._table.notes(slice(None))

    def _clear_wins(self) -> set[tuple[str, str]]:
        """Return each (winner, loser) that has a verdict with no note in some group's total."""
        table, reference = self._table, str(self.reference)
        better, worse = (
            compress(table.layout.systems, map(np.any, (verdicts & table.trusted)[:, 0]))
            for verdicts in (table.verdicts.better, table.verdicts.worse)
        )
        return {(name, reference) for name in better} | {(reference, name) for name in worse}

    def _fields(self, groups: slice) -> dict[str, Any]:
        return self._table.fields(groups)

    def _printout(self, records: Sequence[Record]) -> Printout:
        return printing.printout(self._table, self.n_dropped, self._independent, records)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the mean scores stacked by region, and the differences with their intervals.

        Parameters
        ----------
        ax
            One matplotlib axes, for the mean scores alone; or a pair, for the mean scores and the
            differences, of which either may be None. By default both go in a new figure.

        Returns
        -------
        Axes or pair of Axes
            What was drawn on. A single system has no differences.
        """
        return plotting.plot(self._table, self.score, ax)

    def plot_scorecard(
        self, rows: Any = None, columns: Any = None, panels: Any = None, *, ax: Any = None
    ) -> Any:
        """Draw a cell for each group, region and system.

        A cell is coloured by the skill. It has ▲ where the system is clearly better than the
        reference and ▼ where it is clearly worse, hollow if the record has a note. With many
        cells, give `compare` an `adjust`, or some will be marked by chance.

        Parameters
        ----------
        rows, columns, panels
            Each is a group label, "region" or "system", or a list of them. By default the groups
            run across, the systems and regions down, and each area has a panel. With variables,
            those run down, and each area and region has a panel.
        ax
            A matplotlib axes for each panel. By default they go in a new figure.

        Returns
        -------
        Axes or array of Axes
            What was drawn on, as an array if there are several panels.
        """
        return plotting.plot_scorecard(self, rows, columns, panels, ax)

    def plot_skill(self, x: str = "lead", *, ax: Any = None) -> Any:
        """Draw the skill against the group label `x`, with its interval as a band.

        Each region has a panel, for each variable. Each system has a line, for each value of any
        other label, such as the area. "lead" finds the lead time under any of its usual names.
        `ax` and the result are as for `plot_scorecard`.
        """
        return plotting.plot_skill(self, x, ax)

    def plot_map(self, region: str = "total", system: str | None = None, *, ax: Any = None) -> Any:
        """Draw one system's difference from the reference at each cell or station.

        The groups must be places: `by` holds the latitude and the longitude, or the dimensions
        along which the observations have those coordinates. Each value of any other label, such as
        the lead, has a panel. `system` is needed if there are several besides the reference. `ax`
        may be a cartopy axes; otherwise it and the result are as for `plot_scorecard`.
        """
        return plotting.plot_map(self, region, system, ax)

    def episodes(
        self, region: str = "total", system: str | None = None, *, n: int = 5, longest: int = 7
    ) -> list[dict[str, Any]]:
        """The runs of times that did most to make a system's difference from the reference.

        An episode is the run of at most `longest` consecutive times whose summed difference is
        largest in size. It is taken out, and the next is sought, up to `n`. Groups are pooled, but
        each variable and area has episodes of its own. They describe, and carry no verdict.

        Returns
        -------
        list of dict
            The labels of any variable and area, then ``start`` and ``end``, which are its first and
            last times; ``difference``, what it adds to the difference of the mean scores; and
            ``share``, that over the whole difference, which is negative if it goes the other way.

        Examples
        --------
        >>> import tailscore as ts
        >>> result = ts.compare(ts.AbsoluteError(), {"A": [1, 5, 4, 1, 2], "B": 1}, 0)
        >>> result.episodes(n=1, longest=2)
        [{'start': 1, 'end': 2, 'difference': 1.4, 'share': 0.875}]
        """
        system, records = plotting.chosen_system(self, system, "episodes"), []
        for name, value in {"n": n, "longest": longest}.items():
            if as_integer(name, value) < 1:
                raise ValueError(f"{name} must be at least 1, got {value}")
        for section_labels, result, _ in plotting.sections_with(self, region):
            if reason := result._timeline.lacks_episodes:
                raise ValueError(f"there are no episodes, because {reason}")
            # Areas may overlap, so each is taken on its own, with its other groups pooled.
            for labels, area_totals in apart(result._timeline.totals):
                source = area_totals.ungrouped()
                rows, added = contributions(source, system, str(self.reference))
                for episode in find_episodes(added[result.regions.index(region)], n, longest):
                    ends = rows[[episode.first, episode.last]]
                    start, end = shown_times(source, ends, result._subject.calendar)
                    figures = {"difference": episode.difference, "share": episode.share}
                    records.append(section_labels | labels | {"start": start, "end": end} | figures)
        return records
