"""A comparison as the arrays and names that its plots show."""

from typing import Any

import numpy as np

from tailscore._analysis.compare.notes import Note
from tailscore._analysis.compare.table import Table
from tailscore._analysis.plots import comparison as plots
from tailscore._analysis.plots import scorecard
from tailscore._analysis.results.layout import Layout
from tailscore._base.arrays import Float64s
from tailscore._scoring.regions.weight import Weight
from tailscore._scoring.scores.base import Score

_MAX_GROUPS = 500


def plot(table: Table, score: Score, ax: Any) -> Any:
    groups = drawn_groups(table.layout)
    names = plots.Names(table.systems, table.layout.regions, ", ".join(table.layout.keys), groups)
    ax, left, right = plots.panels(ax, names)
    if left is not None:
        parts, regions = table.estimates.means, table.layout.regions
        if fading := isinstance(score.regions, Weight):  # what it leaves out completes the bar
            with np.errstate(invalid="ignore"):
                parts = np.stack([parts[:, 1], np.maximum(parts[:, 0] - parts[:, 1], 0)], axis=1)
            regions = (regions[1], "the rest")
        elif len(regions) > 1:
            parts, regions = parts[:, 1:], regions[1:]
        quantity = score._title + "\nat single thresholds" * bool(score._region_set.masses)
        plots.plot_means(left, names._replace(regions=regions), parts, quantity, fading)
    if right is not None:
        found = table.estimates.contrasts
        doubtful = ~np.isin(found.note, [Note.NONE, Note.NO_CASES, Note.INFINITE])
        doubtful |= table.verdicts.skewed
        intervals = np.stack([found.difference, found.lower, found.upper], axis=2)
        plots.plot_differences(right, names, table.base, intervals, doubtful, table.method.level)
    return ax


def plot_scorecard(table: Table, ax: Any) -> Any:
    if table.reference is None:
        raise ValueError("a single system has no scorecard, as it has no reference")
    better, worse, trusted = table.verdicts.better.T, table.verdicts.worse.T, table.trusted.T
    marks = [
        scorecard.Mark("^", True, "better", better & trusted),
        scorecard.Mark("v", True, "worse", worse & trusted),
        scorecard.Mark("^", False, "better, unreliable", better & ~trusted),
        scorecard.Mark("v", False, "worse, unreliable", worse & ~trusted),
    ]
    skill = table.fields(slice(None))["skill"]
    return draw_cells(ax, table.layout, skill, marks, f"Skill against {table.reference}")


def draw_cells(
    ax: Any, layout: Layout, skill: Float64s, marks: list[scorecard.Mark], quantity: str
) -> Any:
    names = plots.Names(
        layout.systems, layout.regions, ", ".join(layout.keys), drawn_groups(layout)
    )
    return scorecard.plot_scorecard(ax, names, skill, marks, quantity)


def drawn_groups(layout: Layout) -> list[str]:
    if layout.shape[0] > _MAX_GROUPS:
        raise ValueError(
            f"a plot can show at most {_MAX_GROUPS} groups, but there are {layout.shape[0]:,}; "
            "draw a map or a line from to_xarray() instead"
        )
    return layout.group_titles()
