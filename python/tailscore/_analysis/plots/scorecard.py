"""Draws a scorecard: a grid with a cell for each group, region and system.

A cell's colour shows the skill, and a marker on it shows the verdict. `Comparison.plot_scorecard`
and `Ranking.plot` use it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.plots.comparison import PlotLabels, label_groups, set_ticks, symbol
from tailscore._base import plot_style
from tailscore._base.arrays import Float64s
from tailscore._base.extras import require


class Mark(NamedTuple):
    """A kind of marker, with its text in the legend and the cells that have it."""

    marker: str
    filled: bool
    meaning: str
    where: NDArray[np.bool_]  # (groups, regions, systems)


def colour_limit(skill: Float64s) -> float:
    """Return the size of skill that gets the full colour.

    It is the 95th percentile, so that a few extreme cells do not leave the rest nearly white.
    """
    sizes = np.abs(skill[np.isfinite(skill)])
    limit = float(np.quantile(sizes, 0.95)) if sizes.size else 0
    return limit if 0 < limit < 1 else 1


def plot_scorecard(
    ax: Any, names: PlotLabels, skill: Float64s, marks: Sequence[Mark], quantity: str
) -> Any:
    """Draw `skill`, of shape (groups, regions, systems), with `quantity` on the colour bar.

    The columns are the groups or, if there are none, the regions.
    """
    regions, systems = skill.shape[1:]

    def cells(values: NDArray[Any]) -> NDArray[Any]:
        return values.T.reshape(systems * regions, -1) if names.groups else values[0].T

    rows = list(names.systems)
    if names.groups and regions > 1:
        rows = [f"{system}: {region}" for system in names.systems for region in names.regions]
    columns = names.groups or names.regions
    # In inches: room for the labels, and about 0.3 for each cell, within limits.
    width = 2 + 0.08 * max(map(len, rows)) + min(max(0.3 * len(columns), 3.5), 12)
    height = 1.5 + 0.3 * len(rows) + 0.05 * max(map(len, columns))
    ax = plot_style.axes(ax, size=(width, min(max(height, 2.6), 40)))
    ax.grid(visible=False, axis="y")
    ax.spines[:].set_visible(False)

    limit, colours = colour_limit(skill), require("matplotlib.colors", "plot")
    ends = (
        plot_style.tint(plot_style.WORSE, 0.75),
        "white",
        plot_style.tint(plot_style.BETTER, 0.75),
    )
    shades = colours.LinearSegmentedColormap.from_list("skill", ends).with_extremes(bad="#DDDDDD")
    shown = cells(skill).clip(-limit, limit)
    look = {"cmap": shades, "vmin": -limit, "vmax": limit, "interpolation": "nearest"}
    image = ax.imshow(shown, aspect="auto", **look)
    percent = require("matplotlib.ticker", "plot").PercentFormatter(1)
    ax.figure.colorbar(image, ax=ax, label=plot_style.text(quantity), format=percent, extend="both")
    ax.set_yticks(np.arange(len(rows)), list(map(plot_style.text, rows)))
    if names.groups:
        label_groups(ax, names)
        for edge in range(regions, len(rows), regions):
            ax.axhline(edge - 0.5, color=plot_style.GUIDE, linewidth=0.8)
    else:
        set_ticks(ax, np.arange(regions), names.regions)

    entries, size = [], min(6, 60 * plot_style.inches(ax) / len(columns))
    for mark in marks:
        y, x = np.nonzero(cells(mark.where))
        face = "black" if mark.filled else "none"
        if len(x):
            ax.plot(x, y, mark.marker, color="black", markerfacecolor=face, markersize=size)
            entries.append((symbol(mark.marker, "black", markerfacecolor=face), mark.meaning))
    if entries:
        plot_style.legend_above(ax, entries)
    return ax
