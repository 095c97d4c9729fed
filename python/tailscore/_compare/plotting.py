"""A comparison as the arrays and names that its plots show."""

from typing import Any

import numpy as np

from tailscore._compare.notes import Note
from tailscore._compare.table import Table
from tailscore._groups.labels import plain, show
from tailscore._plots import comparison as plots
from tailscore._regions.weight import Weight
from tailscore._scores.base import Score

_MAX_GROUPS = 500


def plot(table: Table, score: Score, ax: Any) -> Any:
    if table.shape[0] > _MAX_GROUPS:
        raise ValueError(
            f"a plot can show at most {_MAX_GROUPS} groups, but there are {table.shape[0]:,}; "
            "draw a map or a line from to_xarray() instead"
        )
    columns = [map(show, plain(key.each())) for key in table.keys.values()]
    groups = list(map(", ".join, zip(*columns, strict=True)))
    names = plots.Names(table.systems, table.regions, ", ".join(table.by), groups)
    ax, left, right = plots.panels(ax, names)
    if left is not None:
        parts, regions = table.estimates.means, table.regions
        if fading := isinstance(score.regions, Weight):  # what it leaves out completes the bar
            with np.errstate(invalid="ignore"):
                parts = np.stack([parts[:, 1], np.maximum(parts[:, 0] - parts[:, 1], 0)], axis=1)
            regions = (regions[1], "the rest")
        elif len(regions) > 1:
            parts, regions = parts[:, 1:], regions[1:]
        plots.plot_means(left, names._replace(regions=regions), parts, score._title, fading)
    if right is not None:
        found = table.estimates.contrasts
        doubtful = ~np.isin(found.note, [Note.NONE, Note.NO_CASES, Note.INFINITE])
        intervals = np.stack([found.difference, found.lower, found.upper], axis=2)
        plots.plot_differences(right, names, table.base, intervals, doubtful, table.method.level)
    return ax
