"""Mean scores stacked by region, and the differences with their intervals."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from tailscore._base.extras import require
from tailscore._compare.notes import Note
from tailscore._groups.labels import plain, show
from tailscore._plots import style
from tailscore._regions.weight import Weight

if TYPE_CHECKING:
    from tailscore._compare import Comparison
    from tailscore._compare.table import Table

MAX_GROUPS = 500
_MAX_TICKS = 24
_GROUP_WIDTH = 0.8


def plot_comparison(result: Comparison, *, ax: Any) -> Any:
    table = result._table
    if table.shape[0] > MAX_GROUPS:
        raise ValueError(
            f"a plot can show at most {MAX_GROUPS} groups, but there are {table.shape[0]:,}; "
            "draw a map or a line from to_xarray() instead"
        )
    if ax is None and table.reference is not None:
        wide = min(max(6.4, 0.16 * table.shape[0] * len(table.systems)), 14)
        grid, size = ((2, 1), (wide, 6.4)) if table.groupings else ((1, 2), (8.4, 3.8))
        ax = style.subplots(*grid, size=size)
    if not isinstance(ax, list | tuple | np.ndarray):
        return _plot_means(result, style.axes(ax))
    if len(ax) != 2:
        raise ValueError(f"ax must be one matplotlib Axes or a pair, got {len(ax)} of them")
    means, differences = ax
    if differences is not None and table.reference is None:
        raise ValueError("a single system has no differences to plot; give one Axes as ax")
    if means is not None:
        _plot_means(result, style.axes(means))
    if differences is not None:
        _plot_differences(table, style.axes(differences))
    return ax


def _plot_means(result: Comparison, ax: Any) -> Any:
    table = result._table
    means, names = table.estimates.means, table.regions
    if isinstance(result.score.regions, Weight):  # what the weight leaves out completes the bar
        with np.errstate(invalid="ignore"):
            parts = np.stack([means[:, 1], np.maximum(means[:, 0] - means[:, 1], 0)], axis=1)
        names = (names[1], "the rest")
    else:
        parts, names = (means[:, 1:], names[1:]) if len(names) > 1 else (means, names)
    parts = np.where(np.isfinite(parts), parts, np.nan)
    strengths = np.linspace(0.35, 1, len(names)) if len(names) > 1 else np.ones(1)
    if isinstance(result.score.regions, Weight):
        strengths = strengths[::-1]

    places, width = _places(table, len(table.systems))
    fill = 0.92 if table.groupings else 0.65
    for system, (x, heights) in enumerate(zip(places, parts, strict=True)):
        bottoms = np.cumsum(heights, axis=0) - heights
        for height, bottom, strength in zip(heights, bottoms, strengths, strict=True):
            colour = style.tint(style.colour(system), strength)
            ax.bar(x, height, fill * width, bottom, color=colour, edgecolor="white", linewidth=0.4)
    ax.use_sticky_edges = False
    ax.autoscale_view()
    ax.set_ylim(bottom=0)
    ax.set_ylabel(f"Mean {result.score._title}")

    entries: list[tuple[Any, str]] = []
    if table.groupings:
        _label_groups(table, ax)
        entries += [(style.colour(index), name) for index, name in enumerate(table.systems)]
    else:
        _set_ticks(ax, places.ravel(), list(table.systems))
    if len(names) > 1:
        entries += [(style.tint(style.GUIDE, s), n) for s, n in zip(strengths, names, strict=True)]
    if entries:
        patch = require("matplotlib.patches", "plot").Patch
        handles = [patch(facecolor=colour) for colour, _ in entries]
        style.legend_above(ax, handles, [label for _, label in entries])
    return ax


def _plot_differences(table: Table, ax: Any) -> None:
    """Colour is the system, as in the bars. With groups, the marker is the region."""
    contrasts = table.estimates.contrasts
    systems, regions, _ = contrasts.difference.shape
    if table.groupings:
        places = _places(table, systems * regions)[0].reshape(regions, systems, -1).swapaxes(0, 1)
        _label_groups(table, ax)
    else:
        places = (_places(table, systems)[0] / 2 + np.arange(regions))[..., None]
        _set_ticks(ax, np.arange(regions), list(table.regions))
        ax.set(xlim=(-0.5, regions - 0.5), xlabel="Region")
    colours = [style.colour(table.systems.index(name)) for name in table.reported]
    doubtful = ~np.isin(contrasts.note, [Note.NONE, Note.NO_CASES, Note.INFINITE])

    ax.axhline(0, color=style.GUIDE, linewidth=0.8)
    for series in np.ndindex(systems, regions):
        x, y, hollow = places[series], contrasts.difference[series], doubtful[series]
        lower, upper = contrasts.lower[series], contrasts.upper[series]
        colour, marker = colours[series[0]], style.marker(series[1] if table.groupings else 0)
        bounded = np.isfinite(lower) & np.isfinite(upper)
        ax.vlines(x[bounded], lower[bounded], upper[bounded], color=colour, linewidth=1.4)
        for chosen, face in ((~hollow, colour), (hollow, "white")):
            ax.plot(x[chosen], y[chosen], marker, color=colour, markerfacecolor=face, markersize=5)
    reference = style.text(table.reference)
    ax.set_ylabel(
        f"Difference from {reference}, {100 * table.method.level:g}% interval\n"
        f"(above 0: {reference} is better)"
    )

    line = require("matplotlib.lines", "plot").Line2D

    def symbol(marker: str, colour: str, face: str) -> Any:
        return line([], [], linestyle="", marker=marker, color=colour, markerfacecolor=face)

    pairs = [f"{name} − {table.reference}" for name in table.reported]
    entries = [(symbol("o", c, c), pair) for c, pair in zip(colours, pairs, strict=True)]
    if table.groupings and regions > 1:
        grey = style.GUIDE
        entries += [(symbol(style.marker(i), grey, grey), n) for i, n in enumerate(table.regions)]
    if doubtful.any():
        entries.append((symbol("o", style.GUIDE, "white"), "unreliable"))
    style.legend_above(ax, *zip(*entries, strict=True))


def _places(table: Table, count: int) -> tuple[Any, float]:
    """Where `count` marks stand side by side in each group, (count, groups), and their width."""
    width = _GROUP_WIDTH / count
    offsets = (np.arange(count) - (count - 1) / 2) * width
    return offsets[:, None] + np.arange(table.shape[0]), width


def _label_groups(table: Table, ax: Any) -> None:
    groups = table.shape[0]
    chosen = np.arange(0, groups, math.ceil(groups / _MAX_TICKS))
    columns = [plain(labels[codes[chosen]]) for _, labels, codes in table.groupings]
    _set_ticks(ax, chosen, [", ".join(map(show, row)) for row in zip(*columns, strict=True)])
    ax.set_xlim(-0.5, groups - 0.5)
    ax.set_xlabel(style.text(", ".join(grouping.name for grouping in table.groupings)))


def _set_ticks(ax: Any, places: Any, labels: list[str]) -> None:
    inches = ax.get_position().width * ax.figure.get_figwidth()
    crowded = 0.085 * (max(map(len, labels)) + 1) * len(labels) > inches
    turn = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    ax.set_xticks(places, list(map(style.text, labels)), **turn)
