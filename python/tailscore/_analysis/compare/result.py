"""`Comparison`, the result of `compare`.

The class is the public face of a `ComparisonTable`, which holds the numbers.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from tailscore._analysis.compare import plotting, printing
from tailscore._analysis.compare.estimates import estimate
from tailscore._analysis.compare.table import (
    DECISIONS,
    ComparisonTable,
    adjusted_together,
    field_names,
)
from tailscore._analysis.compare.totals import (
    Independent,
    SystemTotals,
    find_reference,
    period_scored,
)
from tailscore._analysis.inference.methods import Method
from tailscore._analysis.results.layout import Layout
from tailscore._analysis.results.result import Result
from tailscore._analysis.results.wording import Printout, Record


def comparison_of(pooled: SystemTotals, method: Method, reference: str | None = None) -> Comparison:
    """Compare systems from their totals, whether those come from cases or from a history."""
    systems, series = pooled.systems, pooled.totals.series()
    base, method = find_reference(systems, reference), method.across_series(pooled.independent)
    if method.margin is not None and len(systems) == 1:
        raise ValueError(f"a margin needs a reference, but {systems[0]!r} is the only system")
    assert pooled.missing.reference == base or not pooled.missing.counts
    estimates = estimate(pooled.totals, series, len(systems), base, method)
    reported = systems[:base] + systems[base + 1 :] or systems
    layout = Layout.of(pooled.score, reported, pooled.keys(series), field_names(method))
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
        return self._with_table(*adjusted_together([self._table], "fdr"))

    def _with_table(self, table: ComparisonTable) -> Comparison:
        comparison = copy.copy(self)
        comparison._table, comparison.adjust = table, table.method.adjust
        return comparison

    @property
    def _decision(self) -> str | None:
        """The worst decision of any record, or None if there is no margin."""
        return None if self.margin is None else DECISIONS[int(self._table.decisions.max())]

    def _record_notes(self) -> Any:
        return self._table.notes(slice(None))

    def _clear_wins(self) -> set[tuple[str, str]]:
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

    def plot_scorecard(self, *, ax: Any = None) -> Any:
        """Draw a cell for each group, region and system, and return the axes.

        A cell is coloured by the skill. It has ▲ where the system is clearly better than the
        reference and ▼ where it is clearly worse, hollow if the record has a note. With many
        cells, give `compare` an `adjust`, or some will be marked by chance.
        """
        return plotting.plot_scorecard(self._table, ax)
