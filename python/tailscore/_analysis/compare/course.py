"""The course of a comparison: how the differences of the mean scores built up over time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tailscore._analysis.compare.pooled import Paired, Pooled
from tailscore._analysis.plots.cumulative import MOST_TIMES, plot_cumulative
from tailscore._base.arrays import Float64s, Integers
from tailscore._scoring.groups.labels import plain


class Course(NamedTuple):
    times: list[Any]
    gaps: dict[str, Float64s]  # (regions, times): each ends at the system's mean difference
    reference: str
    counts: Integers  # how many times there have been, at each of those that are kept

    def plot(self, region: int = 0, ax: Any = None, first_colour: int = 0) -> Any:
        """`region` is a position among a result's regions, of which the first is the total."""
        gaps = {system: gap[region] for system, gap in self.gaps.items()}
        return plot_cumulative(ax, self.times, gaps, self.reference, first_colour)


def course_of(source: Pooled | Paired, systems: Sequence[str], reference: str) -> Course:
    """Groups are pooled. Of very many times only some are kept, with the first and the last."""
    source = source.ungrouped()
    rows = source.totals.series().rows
    kept = np.linspace(0, len(rows) - 1, min(len(rows), MOST_TIMES)).round().astype(np.intp)
    gaps = {}
    for system in systems:
        duel = source.duel(system, reference)
        own, theirs = np.split(duel.sums[:, rows], 2)
        with np.errstate(invalid="ignore"):  # infinite scores, or a pair that never met
            gaps[system] = np.cumsum(own - theirs, axis=-1)[:, kept] / duel.weight.sum()
    times = plain(source.totals.groups.labels(rows[kept])[-1].each())
    return Course(times, gaps, reference, kept + 1)
