"""How the difference between two systems' mean scores built up over time.

This is the running sum of the differences, divided by the weight of the whole period, so it ends at
the difference of the mean scores. `History.plot` draws it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tailscore._analysis.compare.timeline import contributions, shown_times
from tailscore._analysis.compare.totals import PairTotals, SystemTotals
from tailscore._analysis.plots.cumulative import MOST_TIMES
from tailscore._base.arrays import Float64s, Integers


class CumulativeDifferences(NamedTuple):
    """Each system's running difference from the reference, at up to MOST_TIMES of the times."""

    times: list[Any]
    gaps: dict[str, Float64s]  # (regions, times): each ends at the system's mean difference
    reference: str
    counts: Integers  # for each of `times`, how many times of the full record it sums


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
        with np.errstate(invalid="ignore"):  # infinite scores
            gaps[system] = contributions(source, system, reference)[1].cumsum(axis=-1)[:, kept]
    return CumulativeDifferences(shown_times(source, rows[kept], None), gaps, reference, kept + 1)
