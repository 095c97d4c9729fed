"""The two plots of a `Diagnosis`. This file prepares the arrays, and `plots/` draws them."""

import itertools
from typing import Any

import numpy as np

from tailscore._analysis.diagnose.runs import Curve
from tailscore._analysis.plots import diagnosis as plots
from tailscore._analysis.plots.comparison import PlotLabels
from tailscore._analysis.results.layout import Layout
from tailscore._analysis.sample.masses import masses
from tailscore._base.arrays import Float64s
from tailscore._scoring.scores.base import Score
from tailscore._scoring.scores.point import PointScore
from tailscore._scoring.scores.quantiles import QuantileCRPS

_STRIPS = 800


def plot_terms(ax: Any, layout: Layout, terms: dict[str, Float64s]) -> Any:
    """Plot discrimination against miscalibration. Each term is (systems, regions, groups)."""
    names = ("miscalibration", "discrimination", "uncertainty")
    by_region = np.stack([terms[name] for name in names]).transpose(2, 0, 1, 3)
    labels = PlotLabels(
        layout.systems, layout.regions, ", ".join(layout.keys), layout.group_titles()
    )
    return plots.plot_terms(ax, labels, by_region)


def plot_reliability(
    ax: Any, score: Score, layout: Layout, system: str, curves: dict[int, list[Curve]]
) -> Any:
    """Plot one system's recalibrated forecasts against those issued. `curves` are by group."""
    titles = layout.group_titles() or [""]
    lines = [
        (", ".join(filter(None, [titles[group], label])), issued, recalibrated)
        for group, group_curves in curves.items()
        for label, issued, recalibrated in group_curves
    ]
    if not isinstance(score, PointScore | QuantileCRPS):
        return plots.plot_reliability(ax, system, lines, "probability", (0, 1), [])
    outcomes = np.concatenate([values for _, *both in lines for values in both])
    limits = float(outcomes.min()), float(outcomes.max())
    return plots.plot_reliability(ax, system, lines, "value", limits, _bands(score, layout, limits))


def _bands(score: Score, layout: Layout, limits: tuple[float, float]) -> list[plots.Band]:
    """The stretches of outcomes over which one region has most of the weight."""
    # Thresholds that vary by case (`_region_set.knots`) have no one place on the axis.
    if score.regions is None or score._region_set.knots or limits[0] == limits[1]:
        return []
    edges = np.linspace(*limits, _STRIPS + 1)
    weights = masses(score._region_set, edges[:-1], edges[1:], [])
    dominant = np.where(weights.sum(axis=0) > 0, weights.argmax(axis=0), -1)
    if len(weights) == 1:  # a lone region is shaded where it has at least half its greatest weight
        dominant[weights[0] < weights.max() / 2] = -1
    starts = np.flatnonzero(np.diff(dominant, prepend=-2, append=-2))
    return [
        plots.Band(layout.regions[1 + dominant[start]], edges[start], edges[stop])
        for start, stop in itertools.pairwise(starts)
        if dominant[start] >= 0
    ]
