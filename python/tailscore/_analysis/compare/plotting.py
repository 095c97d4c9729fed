"""The plots of a comparison or a ranking.

This file picks the arrays and the labels out of a result. `_analysis.plots` does the drawing, and
knows nothing of results.
"""

from typing import Any

import numpy as np

from tailscore._analysis.compare.notes import NoteCode
from tailscore._analysis.compare.table import ComparisonTable
from tailscore._analysis.plots import comparison as plots
from tailscore._analysis.plots import scorecard
from tailscore._analysis.results.layout import Layout
from tailscore._base.arrays import Float64s
from tailscore._scoring.regions.weight import Weight
from tailscore._scoring.scores.base import Score

_MAX_GROUPS = 500


def plot(table: ComparisonTable, score: Score, ax: Any) -> Any:
    """Draw the mean scores and the differences, as `Comparison.plot` describes."""
    groups = drawn_groups(table.layout)
    names = plots.PlotLabels(
        table.systems, table.layout.regions, ", ".join(table.layout.keys), groups
    )
    ax, left, right = plots.panels(ax, names)
    if left is not None:
        # `parts` is (systems, regions, groups), and its first region is the total.
        parts, regions = table.estimates.means, table.layout.regions
        is_single_weight = isinstance(score.regions, Weight)
        if is_single_weight:  # one region is no partition, so the rest of the total tops up the bar
            total, inside = parts[:, 0], parts[:, 1]
            with np.errstate(invalid="ignore"):
                parts = np.stack([inside, np.maximum(total - inside, 0)], axis=1)
            regions = (regions[1], "the rest")
        elif len(regions) > 1:
            parts, regions = parts[:, 1:], regions[1:]
        quantity = score._title
        if score._region_set.masses:  # the regions are single thresholds
            quantity += "\nat single thresholds"
        plots.plot_means(left, names._replace(regions=regions), parts, quantity, is_single_weight)
    if right is not None:
        found = table.estimates.differences
        # A record with a note gets a hollow marker, unless it has no difference to draw.
        doubtful = ~np.isin(found.note, [NoteCode.NONE, NoteCode.NO_CASES, NoteCode.INFINITE])
        doubtful |= table.verdicts.skewed
        intervals = np.stack([found.difference, found.lower, found.upper], axis=2)
        plots.plot_differences(right, names, table.base, intervals, doubtful, table.method.level)
    return ax


def plot_scorecard(table: ComparisonTable, ax: Any) -> Any:
    """Draw the skill and the verdict of each record, as `Comparison.plot_scorecard` describes."""
    if table.reference is None:
        raise ValueError("a single system has no scorecard, as it has no reference")
    better, worse, trusted = table.verdicts.better.T, table.verdicts.worse.T, table.trusted.T
    marks = [
        scorecard.Mark("^", True, "better", better & trusted),
        scorecard.Mark("v", True, "worse", worse & trusted),
        scorecard.Mark("^", False, "better, unreliable", better & ~trusted),
        scorecard.Mark("v", False, "worse, unreliable", worse & ~trusted),
    ]
    skill = table.skills().T
    return draw_cells(ax, table.layout, skill, marks, f"Skill against {table.reference}")


def draw_cells(
    ax: Any, layout: Layout, skill: Float64s, marks: list[scorecard.Mark], quantity: str
) -> Any:
    """Draw a scorecard. `skill` has shape (groups, regions, systems), and `quantity` names it."""
    names = plots.PlotLabels(
        layout.systems, layout.regions, ", ".join(layout.keys), drawn_groups(layout)
    )
    return scorecard.plot_scorecard(ax, names, skill, marks, quantity)


def drawn_groups(layout: Layout) -> list[str]:
    """Return the titles of the groups, or raise an error if there are too many to draw."""
    if layout.shape[0] > _MAX_GROUPS:
        raise ValueError(
            f"a plot can show at most {_MAX_GROUPS} groups, but there are {layout.shape[0]:,}; "
            "draw a map or a line from to_xarray() instead"
        )
    return layout.group_titles()
