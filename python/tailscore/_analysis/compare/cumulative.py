"""How the difference between two systems' mean scores built up over time.

This is the running sum of the differences, divided by the weight of the whole period, so it ends at
the difference of the mean scores. The report and `History.plot` draw it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tailscore._analysis.compare.totals import PairTotals, SystemTotals
from tailscore._analysis.plots.cumulative import MOST_TIMES, plot_cumulative
from tailscore._base.arrays import Float64s, Integers
from tailscore._scoring.groups.labels import plain


class CumulativeDifferences(NamedTuple):
    """Each system's running difference from the reference, at up to MOST_TIMES of the times."""

    times: list[Any]
    gaps: dict[str, Float64s]  # (regions, times): each ends at the system's mean difference
    reference: str
    counts: Integers  # for each of `times`, how many times of the full record it sums

    def plot(self, region: int = 0, ax: Any = None, first_colour: int = 0) -> Any:
        """`region` is a position among a result's regions, of which the first is the total."""
        gaps = {system: gap[region] for system, gap in self.gaps.items()}
        return plot_cumulative(ax, self.times, gaps, self.reference, first_colour)


def cumulative_differences(
    source: SystemTotals | PairTotals, systems: Sequence[str], reference: str
) -> CumulativeDifferences:
    """Compute the running differences, with all groups pooled.

    A long record is thinned to evenly spaced times, which include the first and the last.
    """
    source = source.ungrouped()
    rows = source.totals.series().rows
    kept = np.linspace(0, len(rows) - 1, min(len(rows), MOST_TIMES)).round().astype(np.intp)
    gaps = {}
    for system in systems:
        pair = source.two_systems(system, reference)
        own, theirs = np.split(pair.sums[:, rows], 2)
        with np.errstate(invalid="ignore"):  # infinite scores, or a pair that never met
            gaps[system] = np.cumsum(own - theirs, axis=-1)[:, kept] / pair.weight.sum()
    times = plain(source.totals.groups.labels(rows[kept])[-1].each())
    return CumulativeDifferences(times, gaps, reference, kept + 1)
