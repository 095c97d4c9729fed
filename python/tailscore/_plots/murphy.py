"""Murphy curves, and the difference between two."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from tailscore._arrays import Float64s
from tailscore._extras import require
from tailscore._plots import style
from tailscore._regions.names import describe
from tailscore._regions.partition import Partition
from tailscore._scores.point import PointScore

if TYPE_CHECKING:
    from tailscore._murphy import Murphy

_MOST_POINTS = 10_000
_SHADE = 0.22
_X_LABEL = "Decision threshold θ"


def plot_curves(murphy: Murphy, ax: Any, region: int | str | None) -> Any:
    drawn = _drawn(murphy.thresholds)
    theta = murphy.thresholds[drawn]
    weight, label = _shading(murphy, region, theta)
    ax = style.axes(ax)
    handles, labels = [], list(murphy.systems)
    for index, curve in enumerate(murphy.curves.values()):
        colour = style.colour(index)
        look = {"linestyle": style.line_style(index), "marker": _marker(theta), "linewidth": 1.5}
        handles += ax.plot(theta, curve[drawn], color=colour, **look)
        if weight is not None:
            ax.fill_between(theta, weight * curve[drawn], color=colour, alpha=_SHADE, linewidth=0)
    if label:
        patch = require("matplotlib.patches", "plot").Patch
        handles.append(patch(color=style.GUIDE, alpha=_SHADE * (weight is not None), linewidth=0))
        labels.append(label)
    ax.margins(x=0)
    ax.set(xlabel=_X_LABEL, ylabel=f"Mean {_quantity(murphy)}", ylim=(0, None))
    style.legend_above(ax, handles, labels)
    return ax


def plot_difference(
    murphy: Murphy, names: tuple[str, str], found: tuple[Float64s, ...], level: float, ax: Any
) -> Any:
    drawn = _drawn(murphy.thresholds)
    theta, difference, lower, upper = (values[drawn] for values in (murphy.thresholds, *found))
    ax = style.axes(ax)
    colour = style.colour(0)
    ax.axhline(0, color=style.GUIDE, linewidth=0.8)
    band = ax.fill_between(theta, lower, upper, color=colour, alpha=_SHADE, linewidth=0)
    (line,) = ax.plot(theta, difference, color=colour, marker=_marker(theta), linewidth=1.5)
    # Equal room on both sides, which also keeps the two captions clear of the band.
    reach = 1.2 * np.nanmax(np.abs([difference, lower, upper]), initial=0) or 1
    ax.margins(x=0)
    ax.set(xlabel=_X_LABEL, ylabel=f"Difference in mean {_quantity(murphy)}", ylim=(-reach, reach))
    for name, height, side in zip(names, (0.015, 0.985), ("bottom", "top"), strict=True):
        caption = f"{style.text(name)} is better"
        look = {"va": side, "color": style.GUIDE, "fontsize": "small"}
        ax.text(0.01, height, caption, transform=ax.transAxes, **look)
    style.legend_above(ax, [line, band], [" − ".join(names), f"{100 * level:g}% pointwise band"])
    return ax


def _shading(murphy: Murphy, region: int | str | None, theta: Float64s) -> tuple[Any, str]:
    """The weight at each threshold, if there is one to draw, and its entry in the legend."""
    regions = murphy.score.regions
    if region is None or regions is None:
        return None, ""
    if isinstance(regions, Partition):
        weight = regions[region]
        name = region if isinstance(region, str) else regions.names[region]
    else:
        weight, name = regions, describe(regions._region)
    if regions._layout.knots:
        return None, "no shading: the regions vary by case"
    return weight(theta.clip(*regions._layout.domain)), f"curve × weight ({name})"


def _drawn(thresholds: Float64s) -> Any:
    """Positions in rising order. Of very many, some evenly by count and some evenly by value."""
    order = np.argsort(thresholds, kind="stable")
    if len(order) <= _MOST_POINTS:
        return order
    rising = thresholds[order]
    by_value = np.searchsorted(rising, np.linspace(rising[0], rising[-1], _MOST_POINTS // 4))
    by_count = np.arange(0, len(order), 2 * len(order) // _MOST_POINTS)
    return order[np.unique(np.concatenate([by_count, by_value, (by_value - 1).clip(min=0)]))]


def _marker(theta: Float64s) -> str | None:
    return "o" if len(theta) == 1 else None


def _quantity(murphy: Murphy) -> str:
    return "elementary score" if isinstance(murphy.score, PointScore) else "Brier score"
