"""Draws Murphy diagrams, which show the mean elementary score at each decision threshold θ.

One plot has a curve for each system. The other has the difference between two, with its band.
"""

from typing import Any

import numpy as np

from tailscore._base import plot_style
from tailscore._base.arrays import Float64s

_MOST_POINTS = 10_000
_SHADE = 0.22
_LEAST_VALUE = -0.25


def plot_curves(
    ax: Any,
    theta: Float64s,
    curves: dict[str, Float64s],
    quantity: str,
    shade: tuple[Float64s, Float64s] | None,
    caption: str,
) -> Any:
    """Draw each system's curve at the thresholds `theta`.

    `shade` holds thresholds and a region's weight at each. If it is given, the part of the area
    under each curve that belongs to the region is shaded.
    """
    ax = _axes(plot_style.axes(ax, size=plot_style.with_legend(list(curves))), f"Mean {quantity}")
    lines = []
    for index, curve in enumerate(curves.values()):
        lines += ax.plot(theta, curve, **_look(theta, index))
        if shade is not None:
            height = np.interp(shade[0], theta, curve) * shade[1]
            ax.fill_between(
                shade[0], height, color=plot_style.colour(index), alpha=_SHADE, linewidth=0
            )
    ax.set_ylim(0, ax.get_ylim()[1] * (1.06 if caption else 1))
    if caption:
        _caption(ax, caption, "top")
    plot_style.legend_above(ax, zip(lines, curves, strict=True))
    return ax


def mark_levels(ax: Any, levels: list[float]) -> None:
    """Draw a dotted vertical line at each of these thresholds."""
    for level in levels:
        ax.axvline(level, color=plot_style.GUIDE, linewidth=0.8, linestyle=":")


def plot_difference(
    ax: Any, rows: Float64s, names: tuple[str, str], level: float, uniform: bool, colour: int = 0
) -> Any:
    """Draw the difference between two curves, with its band.

    `rows` holds the thresholds, the difference, and the lower and the upper end of the band.
    """
    theta, difference, lower, upper = rows
    ax = _axes(plot_style.axes(ax), plot_style.text(" − ".join(map(plot_style.short, names))))
    ax.axhline(0, color=plot_style.GUIDE, linewidth=0.8)
    band = ax.fill_between(
        theta, lower, upper, color=plot_style.colour(colour), alpha=_SHADE, linewidth=0
    )
    ax.plot(theta, difference, **_look(theta, colour) | {"linestyle": "-"})
    # Equal room on both sides, which also keeps the two captions clear of the band.
    reach = 1.2 * np.nanmax(np.abs([difference, lower, upper]), initial=0) or 1
    ax.set_ylim(-reach, reach)
    for name, side in zip(names, ("bottom", "top"), strict=True):
        _caption(ax, f"{name} is better", side)
    plot_style.legend_above(
        ax, [(band, f"{100 * level:g}% {'uniform' if uniform else 'pointwise'} band")]
    )
    return ax


def plot_value(
    ax: Any, theta: Float64s, values: dict[str, Float64s], level: float, is_probability: bool
) -> Any:
    """Draw each system's value. Its rows are the value, and the two ends of its interval."""
    label = "Relative economic value" if is_probability else "Value against the best constant"
    ax = _axes(plot_style.axes(ax, size=plot_style.with_legend(list(values))), label)
    ax.axhline(0, color=plot_style.GUIDE, linewidth=0.8)
    lines = []
    for index, (value, lower, upper) in enumerate(values.values()):
        lines += ax.plot(theta, value, **_look(theta, index))
        look = {"color": plot_style.colour(index), "alpha": _SHADE, "linewidth": 0}
        ax.fill_between(theta, lower.clip(min=2 * _LEAST_VALUE), upper, **look)
    # Values fall without limit at the extremes, where all that matters is that they are below 0.
    ax.set_ylim(_LEAST_VALUE, 1.08)
    if is_probability:
        ax.set_xlabel("Cost–loss ratio")
    _caption(ax, f"With {100 * level:g}% pointwise intervals", "top")
    plot_style.legend_above(ax, zip(lines, values, strict=True))
    return ax


def _axes(ax: Any, label: str) -> Any:
    ax.grid(visible=False, axis="y")
    ax.set(xlabel="Decision threshold θ", ylabel=label, xmargin=0)
    return ax


def _look(theta: Float64s, index: int) -> dict[str, Any]:
    look = {
        "color": plot_style.colour(index),
        "linestyle": plot_style.line_style(index),
        "linewidth": 1.5,
    }
    return look | {"marker": "o" if len(theta) == 1 else None}


def _caption(ax: Any, words: str, side: str) -> None:
    look = {"va": side, "color": plot_style.GUIDE, "fontsize": "small", "transform": ax.transAxes}
    ax.text(0.02, 0.995 if side == "top" else 0.01, plot_style.text(words), **look)


def drawn(thresholds: Float64s) -> Any:
    """Return the indices of the thresholds to draw, in rising order of threshold.

    If there are very many, some are picked evenly by rank and some evenly by value, so that both
    the crowded middle and the sparse tails keep their shape.
    """
    order = np.argsort(thresholds, kind="stable")
    if len(order) <= _MOST_POINTS:
        return order
    rising = thresholds[order]
    by_value = np.searchsorted(rising, np.linspace(rising[0], rising[-1], _MOST_POINTS // 4))
    by_count = np.arange(0, len(order), 2 * len(order) // _MOST_POINTS)
    return order[np.unique(np.concatenate([by_count, by_value, (by_value - 1).clip(min=0)]))]
