"""Draws a scorecard: panels of cells, in which colour shows the skill and a marker the verdict.

`Comparison.plot_scorecard` and `Ranking.plot` use it.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.plots.comparison import set_ticks, symbol
from tailscore._analysis.plots.maps import diverging
from tailscore._base import plot_style
from tailscore._base.arrays import Float64s
from tailscore._base.extras import require

_MOST_TICKS = 24
_MOST_ACROSS = 4  # panels


class Mark(NamedTuple):
    """A kind of marker, with its text in the legend and the cells that have it."""

    marker: str
    filled: bool
    meaning: str
    where: NDArray[np.bool_]  # for each cell


def skill_limit(skill: Float64s) -> float:
    """Return the size of skill that gets the full colour.

    It is the 95th percentile, so that a few extreme cells do not leave the rest nearly white.
    """
    sizes = np.abs(skill[np.isfinite(skill)])
    limit = float(np.quantile(sizes, 0.95)) if sizes.size else 0
    return limit if 0 < limit < 1 else 1


def panel_axes(
    ax: Any, places: Sequence[tuple[int, int]], size: tuple[float, float], margin: float = 0
) -> list[Any]:
    """Return an Axes for each panel: the user's, or those of a new figure.

    `places` holds the row and the column of each, and `size` its inches. A single long row is
    wrapped. `margin` is added to the figure's width and height, for what all the panels share.
    """
    if ax is not None:
        if len(given := np.ravel(ax)) != len(places):
            raise ValueError(
                f"ax must hold {len(places)} axes, one for each panel; got {len(given)}"
            )
        return list(given)
    if not any(row for row, _ in places):
        across = math.ceil(len(places) / math.ceil(len(places) / _MOST_ACROSS))
        places = [divmod(at, across) for at in range(len(places))]
    rows, columns = np.max(places, axis=0) + 1
    inches = size[0] * columns + margin, size[1] * rows + margin
    figure = require("matplotlib.pyplot", "plot").figure(figsize=inches, layout="constrained")
    grid = figure.add_gridspec(rows, columns, wspace=0.06, hspace=0.06)
    return [figure.add_subplot(grid[place]) for place in places]


def plot_scorecard(
    ax: Any,
    panels: Sequence[Any],
    skill: Float64s,
    marks: Sequence[Mark],
    across: str,
    quantity: str,
) -> Any:
    """Draw the `Panel`s of some cells. `across` names their columns, and `quantity` the colours.

    Return the Axes of a single panel, or else an array of them.
    """
    is_single = len(panels) == 1
    rows, columns = (max(sizes) for sizes in zip(*(p.cells.shape for p in panels), strict=True))
    longest_row = max(len(row) for panel in panels for row in panel.rows)
    longest_column = max(len(column) for panel in panels for column in panel.columns)
    # In inches: room for the labels, and about 0.3 for each cell, within limits.
    cell = min(max(0.3, 0.09 * longest_column), 0.6)
    width = 0.3 + 0.07 * longest_row + min(max(cell * columns, 3.5 if is_single else 1.8), 12)
    height = min(0.55 + 0.28 * rows + 0.05 * longest_column, 40)
    size = (width + 0.7, max(height, 1.6)) if is_single else (width, height)
    axes = panel_axes(ax, [panel.place for panel in panels], size, 1.0)

    limit = skill_limit(skill)
    worse, better = (plot_style.tint(own, 0.75) for own in (plot_style.WORSE, plot_style.BETTER))
    shades = diverging(worse, better)
    look = {"cmap": shades, "vmin": -limit, "vmax": limit, "interpolation": "nearest"}
    for own, panel in zip(axes, panels, strict=True):
        plot_style.axes(own).grid(visible=False, axis="y")
        own.spines[:].set_visible(False)
        has_cell = panel.cells >= 0
        shown = np.where(has_cell, skill[panel.cells], np.nan).clip(-limit, limit)
        image = own.imshow(shown, aspect="auto", **look)
        own.set_yticks(np.arange(len(panel.rows)), list(map(plot_style.text, panel.rows)))
        step = math.ceil(len(panel.columns) / _MOST_TICKS)
        set_ticks(own, np.arange(0, len(panel.columns), step), panel.columns[::step])
        own.tick_params(length=0)
        own.set_ylim(rows - 0.5, -0.5)  # Cells are as high in a panel that has fewer rows.
        own.set_xlabel(plot_style.text(across))
        if not is_single:
            title = ", ".join(plot_style.short(title, 28) for title in panel.titles)
            own.set_title(plot_style.text(title), loc="left", fontsize="medium", weight="bold")
        for mark in marks:
            y, x = np.nonzero(has_cell & mark.where[panel.cells])
            if len(x):
                points = min(6, 60 * plot_style.inches(own) / len(panel.columns))
                own.plot(x, y, mark.marker, color="black", markersize=points, **_face(mark))

    figure, percent = axes[0].figure, require("matplotlib.ticker", "plot").PercentFormatter(1)
    bar = {"label": plot_style.text(quantity), "format": percent, "extend": "both"}
    figure.colorbar(image, ax=axes, **bar, **({} if is_single else {"shrink": 0.7, "pad": 0.02}))
    entries = [(symbol(m.marker, "black", **_face(m)), m.meaning) for m in marks if m.where.any()]
    if entries and is_single:
        plot_style.legend_above(axes[0], entries)
    elif entries:
        plot_style.figure_legend(figure, entries)
    return axes[0] if is_single else np.array(axes)


def _face(mark: Mark) -> dict[str, str]:
    return {"markerfacecolor": "black" if mark.filled else "none"}
