"""Cumulative differences in each region, with the interval that each look would have given."""

from typing import Any

import numpy as np

from tailscore._analysis.compare.course import course_of
from tailscore._analysis.compare.estimates import contrast
from tailscore._analysis.compare.pooled import Pooled
from tailscore._analysis.compare.result import find_reference
from tailscore._analysis.inference.methods import Method
from tailscore._analysis.plots import cumulative
from tailscore._analysis.results.layout import region_names
from tailscore._base.arrays import Float64s

_MOST_LOOKS = 200  # each is a test of the whole series up to then


def plot_course(pooled: Pooled, method: Method, reference: str | None, ax: Any) -> Any:
    if len(pooled.systems) < 2:
        raise ValueError(f"there is no difference to draw, as {pooled.systems[0]!r} is alone")
    base = pooled.systems[find_reference(pooled.systems, reference)]
    others = [name for name in pooled.systems if name != base]
    if not (pooled.totals.weight > 0).any():
        raise ValueError("no case is complete and has weight, so there is nothing to draw")
    course, regions = course_of(pooled, others, base), region_names(pooled.score)
    looks = np.unique(np.linspace(0, len(course.times) - 1, _MOST_LOOKS).round().astype(np.intp))
    bands = {name: _band(pooled, name, base, course.counts[looks], method) for name in others}
    panels = cumulative.panels(ax, regions, others)
    for region, panel in enumerate(panels):
        gaps = {name: gap[region] for name, gap in course.gaps.items()}
        own = cumulative.Bands(looks, [band[:, region] for band in bands.values()])
        cumulative.plot_cumulative(panel, course.times, gaps, base, bands=own)
        if region:
            panel.get_legend().remove()
    return panels


def _band(pooled: Pooled, system: str, reference: str, counts: Any, method: Method) -> Float64s:
    """(2, regions, looks): the interval after each count of times, on the cumulative scale."""
    duel = pooled.duel(system, reference)
    rows = duel.series().rows
    (own, theirs), weight = np.split(duel.sums[:, None, rows], 2), duel.weight[None, rows]
    ends = []
    with np.errstate(all="ignore"):
        for n in counts:
            found = contrast(own[..., :n], theirs[..., :n], weight[:, :n], method)
            ends.append(np.hstack([found.lower, found.upper]) * weight[:, :n].sum() / weight.sum())
    return np.transpose(ends)
