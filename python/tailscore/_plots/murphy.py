"""Murphy curves, and the difference between two."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from tailscore._base.arrays import Float64s
from tailscore._plots import style
from tailscore._regions.names import describe
from tailscore._regions.partition import Partition
from tailscore._regions.weight import Weight

if TYPE_CHECKING:
    from tailscore._murphy import Murphy

_MOST_POINTS = 10_000
_SHADE = 0.22
_X_LABEL = "Decision threshold θ"


def plot_curves(murphy: Murphy, ax: Any, region: int | str | None) -> Any:
    drawn = _drawn(murphy.thresholds)
    theta = murphy.thresholds[drawn]
    weight, caption = _shading(murphy, region)
    ax = style.axes(ax)
    ax.grid(visible=False, axis="y")
    lines = []
    for index, curve in enumerate(murphy.curves.values()):
        colour = style.colour(index)
        look = {"linestyle": style.line_style(index), "marker": _marker(theta), "linewidth": 1.5}
        lines += ax.plot(theta, curve[drawn], color=colour, **look)
        if weight is not None:
            t = _with_knots(theta, weight)
            height = np.interp(t, theta, curve[drawn]) * weight(
                t.clip(*murphy.score._region_set.domain)
            )
            ax.fill_between(t, height, color=colour, alpha=_SHADE, linewidth=0)
    ax.margins(x=0)
    ax.set(xlabel=_X_LABEL, ylabel=f"Mean {murphy.score._murphy_quantity}")
    ax.set_ylim(0, ax.get_ylim()[1] * (1.06 if caption else 1))
    if caption:
        _caption(ax, caption, "top")
    style.legend_above(ax, lines, murphy.systems)
    return ax


def plot_difference(
    murphy: Murphy, names: tuple[str, str], found: tuple[Float64s, ...], level: float, ax: Any
) -> Any:
    drawn = _drawn(murphy.thresholds)
    theta, difference, lower, upper = (values[drawn] for values in (murphy.thresholds, *found))
    ax = style.axes(ax)
    ax.grid(visible=False, axis="y")
    colour = style.colour(0)
    ax.axhline(0, color=style.GUIDE, linewidth=0.8)
    band = ax.fill_between(theta, lower, upper, color=colour, alpha=_SHADE, linewidth=0)
    ax.plot(theta, difference, color=colour, marker=_marker(theta), linewidth=1.5)
    # Equal room on both sides, which also keeps the two captions clear of the band.
    reach = 1.2 * np.nanmax(np.abs([difference, lower, upper]), initial=0) or 1
    ax.margins(x=0)
    ax.set(xlabel=_X_LABEL, ylabel=style.text(" − ".join(names)), ylim=(-reach, reach))
    for name, side in zip(names, ("bottom", "top"), strict=True):
        _caption(ax, f"{name} is better", side)
    style.legend_above(ax, [band], [f"{100 * level:g}% pointwise band"])
    return ax


def _caption(ax: Any, words: str, side: str) -> None:
    look = {"va": side, "color": style.GUIDE, "fontsize": "small"}
    ax.text(
        0.02, 0.995 if side == "top" else 0.01, style.text(words), transform=ax.transAxes, **look
    )


def _shading(murphy: Murphy, region: int | str | None) -> tuple[Weight | None, str]:
    """The weight, if there is one to draw, and what to say of it."""
    regions = murphy.score.regions
    if region is None or regions is None:
        return None, ""
    if isinstance(regions, Partition):
        weight = regions[region]
        name = region if isinstance(region, str) else regions.names[region]
    else:
        weight, name = regions, describe(regions._region)
    if regions._region_set.knots:
        return None, "Not shaded: the regions vary by case"
    return weight, f"Shaded by the weight of the region {name}"


def _with_knots(theta: Float64s, weight: Weight) -> Float64s:
    """A point on each side of every knot keeps the weight's jumps upright."""
    knots = np.array(weight._region.shape.knots, dtype=np.float64)
    fine = np.linspace(theta[0], theta[-1], 500)
    t = np.concatenate([theta, fine, knots, np.nextafter(knots, -np.inf)])
    return np.unique(t.clip(theta[0], theta[-1]))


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
