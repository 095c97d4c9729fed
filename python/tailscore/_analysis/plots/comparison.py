"""Draws `Comparison.plot`: bars of mean scores stacked by region, and differences with intervals.

The helpers for ticks and legends at the end also serve the other plots in this folder.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tailscore._base import plot_style
from tailscore._base.arrays import Float64s
from tailscore._base.extras import require

_MAX_TICKS = 24
_LONG_LABEL = 10
_GROUP_WIDTH = 0.8


class PlotLabels(NamedTuple):
    """The texts that label a plot. `by` is the title of the axis of groups."""

    systems: Sequence[str]
    regions: Sequence[str]
    by: str
    groups: Sequence[str]  # empty if the cases are not grouped


def panels(ax: Any, names: PlotLabels) -> tuple[Any, Any, Any]:
    """Return what the plot method is to return, the Axes for the means, and that for differences.

    `ax` is the user's argument, and a figure is made if it is None. Either Axes may be None.
    """
    if ax is None and len(names.systems) > 1:
        # Sizes are in inches. The figure widens with the number of bars, up to a limit.
        wide = min(max(6.4, 0.16 * len(names.groups) * len(names.systems)), 14)
        ticks = max(map(len, names.groups or names.systems))
        slant = 0.05 * ticks * (ticks > _LONG_LABEL)  # the room that slanted labels take
        width, height = plot_style.with_legend(names.systems, (wide if names.groups else 4.2, 3.2))
        grid, size = (1, 2), (2 * min(width, 7), height + 0.6 + slant)
        if names.groups:
            grid, size = (2, 1), (width, 2 * (height + slant))
        ax = plot_style.subplots(*grid, size=size)
    if not isinstance(ax, list | tuple | np.ndarray):
        ax = plot_style.axes(ax)
        return ax, ax, None
    if len(ax) != 2:
        raise ValueError(f"ax must be one matplotlib Axes or a pair, got {len(ax)} of them")
    if ax[1] is not None and len(names.systems) == 1:
        raise ValueError("a single system has no differences to plot; give one Axes as ax")
    left, right = (None if one is None else plot_style.axes(one) for one in ax)
    return ax, left, right


def plot_means(ax: Any, names: PlotLabels, parts: Float64s, quantity: str, fading: bool) -> None:
    """Draw stacked bars of `parts`, which has shape (systems, regions, groups).

    A bar's segments get darker towards the top, or lighter if `fading` is set.
    """
    systems, regions, groups = parts.shape
    parts = np.where(np.isfinite(parts), parts, np.nan)
    strengths = np.linspace(0.35, 1, regions)[:: -1 if fading else 1] if regions > 1 else np.ones(1)
    places = _places(systems, groups)
    width = (0.92 if names.groups else 0.65) * (_GROUP_WIDTH / systems)
    for system, (x, heights) in enumerate(zip(places, parts, strict=True)):
        bottoms = np.cumsum(heights, axis=0) - heights
        for height, bottom, strength in zip(heights, bottoms, strengths, strict=True):
            colour = plot_style.tint(plot_style.colour(system), strength)
            ax.bar(x, height, width, bottom, color=colour, edgecolor="white", linewidth=0.4)
    ax.use_sticky_edges = False
    ax.autoscale_view()
    ax.set_ylim(bottom=0)
    ax.set_ylabel(f"Mean {quantity}")

    entries: list[tuple[Any, str]] = []
    if names.groups:
        label_groups(ax, names)
        entries += [(plot_style.colour(index), name) for index, name in enumerate(names.systems)]
    else:
        set_ticks(ax, places.ravel(), names.systems)
    if regions > 1:
        entries += zip(
            [plot_style.tint(plot_style.GUIDE, s) for s in strengths], names.regions, strict=True
        )
    if entries:
        patch = require("matplotlib.patches", "plot").Patch
        plot_style.legend_above(ax, [(patch(facecolor=colour), name) for colour, name in entries])


def plot_differences(
    ax: Any, names: PlotLabels, base: int, intervals: Float64s, doubtful: Any, level: float
) -> None:
    """Draw each system's difference from the system at position `base`, with its interval.

    `intervals` has shape (systems - 1, regions, 3, groups), and holds the difference and its lower
    and upper ends. Markers are hollow where `doubtful` is set. Colours stand for systems and, if
    there are groups, the shapes of the markers stand for regions.
    """
    systems, regions, groups = doubtful.shape
    if names.groups:
        places = _places(systems * regions, groups).reshape(regions, systems, -1).swapaxes(0, 1)
        label_groups(ax, names)
    else:
        places = (_places(systems, 1) / 2 + np.arange(regions))[..., None]
        set_ticks(ax, np.arange(regions), names.regions)
        ax.set(xlim=(-0.5, regions - 0.5), xlabel="Region")
    others = [(plot_style.colour(i), name) for i, name in enumerate(names.systems) if i != base]

    ax.axhline(0, color=plot_style.GUIDE, linewidth=0.8)
    for series in np.ndindex(systems, regions):
        x, (y, lower, upper), hollow = places[series], intervals[series], doubtful[series]
        colour, marker = others[series[0]][0], plot_style.marker(series[1] if names.groups else 0)
        bounded = np.isfinite(lower) & np.isfinite(upper)
        ax.vlines(x[bounded], lower[bounded], upper[bounded], color=colour, linewidth=1.4)
        for chosen, face in ((~hollow, colour), (hollow, "white")):
            ax.plot(x[chosen], y[chosen], marker, color=colour, markerfacecolor=face, markersize=5)
    reference = plot_style.short(names.systems[base])
    long = len(reference) > _LONG_LABEL
    parts = f"Difference from {reference},", f"{100 * level:g}% interval"
    label = ("\n" if long else " ").join(parts)
    ax.set_ylabel(plot_style.text(f"{label}\n(above 0: {reference} is better)"))

    minus = "" if long else f" − {reference}"
    entries = [(symbol("o", colour), name + minus) for colour, name in others]
    if names.groups and regions > 1:
        entries += [(symbol(plot_style.marker(i)), name) for i, name in enumerate(names.regions)]
    if doubtful.any():
        entries.append((symbol("o", markerfacecolor="white"), "unreliable"))
    plot_style.legend_above(ax, entries)


def symbol(marker: str, colour: str = plot_style.GUIDE, **look: str) -> Any:
    """Return a marker for use in a legend."""
    line = require("matplotlib.lines", "plot").Line2D
    return line([], [], linestyle="", marker=marker, color=colour, **look)


def _places(count: int, groups: int) -> Any:
    """Return the x positions of `count` marks side by side in each group, as (count, groups)."""
    offsets = (np.arange(count) - (count - 1) / 2) * (_GROUP_WIDTH / count)
    return offsets[:, None] + np.arange(groups)


def label_groups(ax: Any, names: PlotLabels) -> None:
    """Label the x axis with the groups, skipping some if there are many."""
    step = math.ceil(len(names.groups) / _MAX_TICKS)
    set_ticks(ax, np.arange(0, len(names.groups), step), names.groups[::step])
    ax.set(xlim=(-0.5, len(names.groups) - 0.5), xlabel=plot_style.text(names.by))


def set_ticks(ax: Any, places: Any, labels: Sequence[str]) -> None:
    """Label the x axis, slanting the labels if they would overlap."""
    # A character is about 0.085 inches wide.
    crowded = 0.085 * (max(map(len, labels)) + 1) * len(labels) > plot_style.inches(ax)
    turn = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    ax.set_xticks(places, list(map(plot_style.text, labels)), **turn)
