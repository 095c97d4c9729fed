"""Draws the plots of a `Diagnosis`.

A mean score is its miscalibration, minus its discrimination, plus the uncertainty of the
observations. The first plot places each system by the first two of these terms, so the best lie at
the top left and equal scores lie along diagonal lines. The second is a reliability curve, which
shows what each forecast value would become if it were recalibrated.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tailscore._analysis.plots.comparison import PlotLabels, symbol
from tailscore._base import plot_style
from tailscore._base.arrays import Float64s
from tailscore._base.extras import require

_PANEL = 3.4
_MOST_COLUMNS = 4
_MOST_NAMED = 30
_FAINT = "#CCCCCC"
_WHITE_BOX = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}


class Band(NamedTuple):
    """A region, as a range of the x axis to shade and to name."""

    name: str
    low: float
    high: float


def panels(figure: Any, systems: Sequence[str], *counts: int) -> list[Any]:
    """Size the figure, and return an array of Axes for each of `counts`, each on a new row."""
    columns = math.ceil(max(counts) / math.ceil(max(counts) / _MOST_COLUMNS))
    firsts = np.cumsum([0, *(math.ceil(count / columns) for count in counts)])
    height = _PANEL * firsts[-1] + 0.5 + plot_style.legend_room(systems, _PANEL)
    figure.set_size_inches(max(_PANEL * columns, 4.4), height)
    grid = figure.add_gridspec(firsts[-1], columns)
    return [
        np.array([figure.add_subplot(grid[first * columns + at]) for at in range(count)])
        for first, count in zip(firsts[:-1], counts, strict=True)
    ]


def plot_terms(ax: Any, names: PlotLabels, terms: Float64s) -> Any:
    """Draw a panel for each region.

    `terms` has shape (regions, 3, systems, groups), and holds the miscalibration, the
    discrimination and the uncertainty.
    """
    regions = names.regions
    if ax is None:
        figure = require("matplotlib.pyplot", "plot").figure(layout="constrained")
        (ax,) = panels(figure, names.systems, len(regions))
    each = np.ravel(ax)
    if len(each) != len(regions):
        raise ValueError(f"ax must hold an Axes for each of {tuple(regions)}, got {len(each)}")
    for panel, region, own in zip(each, regions, terms, strict=True):
        plot_panel(panel, region, own, names.groups)
    name_marks(each[0], names.systems, terms.shape[-1] > 1)
    return ax


def name_marks(ax: Any, systems: Sequence[str], grouped: bool) -> None:
    """Add the legend of the systems' markers and of the diagonal lines."""
    marks = [
        (symbol(plot_style.marker(i), plot_style.colour(i)), name) for i, name in enumerate(systems)
    ]
    line = require("matplotlib.lines", "plot").Line2D([], [], color=_FAINT)
    plot_style.legend_above(
        ax, [*marks, (line, "score − uncertainty" if grouped else "equal score")]
    )


def plot_panel(ax: Any, region: str, terms: Float64s, groups: Sequence[str] = ()) -> None:
    """Draw one region's panel, from `terms` of shape (3, systems, groups)."""
    ax = plot_style.axes(ax)
    ax.grid(visible=False, axis="y")
    ax.set(xlabel=plot_style.text(f"Miscalibration, {region}"), ylabel="Discrimination")
    miscalibration, discrimination, uncertainty = terms
    known: Any = np.isfinite(terms).all(axis=0)
    if not known.any():
        ax.text(
            0.5, 0.5, "not defined", ha="center", color=plot_style.GUIDE, transform=ax.transAxes
        )
        ax.set(xticks=[], yticks=[])
        return
    # Room around the marks, on the same scale both ways unless one term is far the larger.
    right = 1.25 * miscalibration[known].max()
    room = max(np.ptp(discrimination[known]), right / 2) or discrimination[known].max() or 1
    right = max(right, room / 10)
    bottom, top = (
        max(discrimination[known].min() - room / 3, 0),
        discrimination[known].max() + room / 3,
    )
    ax.set(xlim=(0, right), ylim=(bottom, top))
    for system, (x, y, drawn) in enumerate(zip(miscalibration, discrimination, known, strict=True)):
        look = {"color": plot_style.colour(system), "markersize": 6 if len(x) == 1 else 4}
        ax.plot(x[drawn], y[drawn], plot_style.marker(system), clip_on=False, zorder=3, **look)
        if groups and known.size <= _MOST_NAMED:
            for at in np.flatnonzero(drawn):
                beside = {"xytext": (4, 2), "textcoords": "offset points", "fontsize": "x-small"}
                ax.annotate(
                    plot_style.text(groups[int(at)]), (x[at], y[at]), color=look["color"], **beside
                )
    # A diagonal line joins points of equal score. Groups differ in their uncertainty, so with
    # several groups a line is labelled with the score minus the uncertainty.
    shared = terms.shape[-1] == 1 and np.ptp(uncertainty[known]) == 0
    base = float(uncertainty[known][0]) if shared else 0.0
    ticks = require("matplotlib.ticker", "plot").MaxNLocator(6, steps=[1, 2, 2.5, 5, 10])
    for score in ticks.tick_values(base - top, base + right - bottom):
        # Along the line, y = x − score + base. Find where it enters and leaves the panel.
        start, end = max(score - base + bottom, 0), min(score - base + top, right)
        if start < end and (score >= 0 or not shared):
            line = np.array([start, end])
            ax.plot(line, line - score + base, color=_FAINT, linewidth=0.7, zorder=1)
            look = {"color": plot_style.GUIDE, "fontsize": "x-small", "ha": "right", "va": "top"}
            label = f"{score:.6g}" if shared else f"{score:+.6g}"
            if end - start > min(right, top - bottom) / 8:
                ax.text(end, end - score + base, label, bbox=_WHITE_BOX, zorder=2, **look)
    ax.locator_params(nbins=5)


def plot_reliability(
    ax: Any,
    system: str,
    lines: Sequence[tuple[str, Float64s, Float64s]],
    quantity: str,
    limits: tuple[float, float],
    bands: Sequence[Band],
) -> Any:
    """Draw reliability curves. Each of `lines` is a label, forecasts and their recalibrations."""
    ax = plot_style.axes(ax, size=(4.8, 4.8))
    ax.grid(visible=False, axis="y")
    for index, (name, low, high) in enumerate(bands):
        # The edge keeps a single threshold visible.
        shade = plot_style.tint(plot_style.GUIDE, 0.04 if index % 2 == 0 else 0.12)
        ax.axvspan(low, high, facecolor=shade, edgecolor=_FAINT, linewidth=0.8, zorder=0)
        # A name goes to the corner that the diagonal leaves free.
        height, side = (0.99, "top") if low + high < sum(limits) else (0.01, "bottom")
        look = {"color": plot_style.GUIDE, "fontsize": "small", "ha": "center", "va": side}
        # A character is about 0.085 inches wide. A name that is wider than its band is turned.
        narrow = (high - low) * plot_style.inches(ax) < 0.085 * len(name) * (limits[1] - limits[0])
        place = {"transform": ax.get_xaxis_transform(), "rotation": 90 * narrow}
        if high - low < (limits[1] - limits[0]) / 100:
            look["ha"] = "right"
        ax.text((low + high) / 2, height, plot_style.text(name), **look, **place)
    ax.plot(limits, limits, color=plot_style.GUIDE, linewidth=0.8, linestyle=":")
    entries = []
    for index, (label, issued, recalibrated) in enumerate(lines):
        dashes = plot_style.line_style(index // len(plot_style.COLOURS))
        dot = "o" if issued[0] == issued[-1] else None
        drawn = ax.plot(issued, recalibrated, color=plot_style.colour(index), ls=dashes, marker=dot)
        entries.append((drawn[0], label or system))
    ax.set(
        xlabel=plot_style.text(f"Forecast {quantity}, {system}"), ylabel=f"Recalibrated {quantity}"
    )
    ax.margins(0.02)
    plot_style.legend_above(ax, entries)
    return ax
