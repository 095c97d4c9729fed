"""`Comparison`, the result of `compare`.

The class is the public face of a `ComparisonTable`, which holds the numbers.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from tailscore._analysis.compare import plotting, printing
from tailscore._analysis.compare.estimates import estimate
from tailscore._analysis.compare.table import ComparisonTable, field_names
from tailscore._analysis.compare.totals import SystemTotals
from tailscore._analysis.inference.methods import Method
from tailscore._analysis.results.layout import Layout
from tailscore._analysis.results.result import Result
from tailscore._analysis.results.wording import Printout, Record


def comparison_of(pooled: SystemTotals, method: Method, reference: str | None = None) -> Comparison:
    """Compare systems from their totals, whether those come from cases or from a history."""
    systems, series = pooled.systems, pooled.totals.series()
    base = find_reference(systems, reference)
    estimates = estimate(pooled.totals, series, len(systems), base, method)
    reported = systems[:base] + systems[base + 1 :] or systems
    layout = Layout.of(pooled.score, reported, pooled.keys(series), field_names(method))
    comparison = object.__new__(Comparison)
    remarks = pooled.remarks + pooled.dropped_remarks(series)
    comparison._describe(pooled.score, layout, int(series.n.sum()), pooled.n_dropped, remarks)
    comparison._fitted = pooled.fitted
    comparison._table = ComparisonTable(systems, base, layout, estimates, method)
    comparison.systems, comparison.reference = systems, comparison._table.reference
    comparison.method, comparison.lag, comparison.level = method.name, method.lag, method.level
    comparison.adjust = method.adjust
    return comparison


def find_reference(systems: tuple[str, ...], reference: str | None) -> int:
    """Return the position of the reference among the systems. By default it is the last."""
    if reference is None:
        return len(systems) - 1
    if str(reference) not in systems:
        raise ValueError(f"reference must be one of the systems {systems}, got {reference!r:.60}")
    return systems.index(str(reference))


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
    - ``note``: why the interval is missing or not to be trusted, or None.

    With a single system, the fields that need a reference are None.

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
    method, lag, level, adjust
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
    _table: ComparisonTable
    _TEXTS = ("better", "note")
    _SETTINGS = ("reference", "method", "lag", "level", "adjust")

    def __init__(self) -> None:
        raise TypeError("make a Comparison with tailscore.compare")

    @property
    def _method(self) -> Method:
        return self._table.method

    def _allowing_for_groups(self) -> Comparison:
        """Return a copy that controls the false discovery rate, unless it is adjusted already."""
        comparison = copy.copy(self)
        comparison.adjust = self.adjust or "fdr"
        comparison._table = replace(
            self._table, method=self._method._replace(adjust=comparison.adjust)
        )
        return comparison

    def _fields(self, groups: slice) -> dict[str, Any]:
        return self._table.fields(groups)

    def _printout(self, records: Sequence[Record]) -> Printout:
        return printing.printout(self._table, self.n_dropped, records)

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
