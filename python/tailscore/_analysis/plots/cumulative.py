"""Draws each system's running sum of differences from a reference, against time.

A line climbs while its system does worse than the reference. `History.plot` uses it.
"""

import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tailscore._base import plot_style
from tailscore._base.arrays import Float64s, Integers
from tailscore._base.extras import require

MOST_TIMES = 2000


class Bands(NamedTuple):
    """Intervals to shade around the lines, which are known at only some of the times."""

    at: Integers  # positions among the times
    ends: Sequence[Float64s]  # for each system: (2, at)


def panels(ax: Any, titles: Sequence[str], systems: Sequence[str]) -> Any:
    """Return an Axes for each title: the user's, or a column of them in a new figure."""
    if ax is None:
        size = plot_style.with_legend(systems, (6.4, 1 + 2 * len(titles)))
        ax = plot_style.subplots(len(titles), sharex=True, size=size)
    if len(ax := np.ravel(ax)) != len(titles):
        raise ValueError(f"ax must hold {len(titles)} axes, for {list(titles)}; got {len(ax)}")
    for panel, title in zip(ax, titles, strict=True):
        plot_style.axes(panel).set_title(plot_style.text(title), loc="right", fontsize="medium")
    return ax


def plot_cumulative(
    ax: Any,
    times: Sequence[Any],
    gaps: dict[str, Float64s],
    reference: str,
    bands: Bands | None = None,
) -> Any:
    """Draw a line for each system in `gaps`, which holds its running difference at `times`."""
    ax = plot_style.axes(ax, size=plot_style.with_legend(list(gaps) or [""]))
    x = _time_axis(ax, times)
    ax.axhline(0, color=plot_style.GUIDE, linewidth=0.8)
    lines = []
    for index, gap in enumerate(gaps.values()):
        dashes = plot_style.line_style(index // len(plot_style.COLOURS))
        look = {"color": plot_style.colour(index), "linestyle": dashes, "linewidth": 1.5}
        lines += ax.plot(x, gap, marker="o", markersize=4, markevery=[-1], **look)
        if bands is not None:
            ends = bands.ends[index]
            ax.fill_between([x[i] for i in bands.at], *ends, color=look["color"], alpha=0.15, lw=0)
    ax.set_ylabel(plot_style.text(f"Cumulative difference\nfrom {plot_style.short(reference)}"))
    plot_style.legend_above(ax, zip(lines, gaps, strict=True))
    return ax


def _time_axis(ax: Any, times: Sequence[Any]) -> Any:
    """Set up the x axis, and return the position of each time on it.

    Dates and numbers are drawn to scale. Other labels, and times that repeat, are spaced evenly.
    """
    ticker = require("matplotlib.ticker", "plot")
    # Times repeat if they are the dates of hourly cases. With 100 different ones it does not show.
    to_scale = len(set(times)) >= min(len(times), 100)
    if to_scale and isinstance(times[0], datetime.date | np.datetime64):
        dates = require("matplotlib.dates", "plot")
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
        return times
    ax.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    # Larger numbers are dates such as 20240131, which jump at the end of each month.
    if to_scale and isinstance(times[0], int | float) and abs(times[0]) < 100_000:
        ax.ticklabel_format(axis="x", useOffset=False)
        return times

    def label(place: float, _: object) -> str:
        return (
            plot_style.text(plot_style.short(str(times[int(place)])))
            if 0 <= place < len(times)
            else ""
        )

    ax.xaxis.set_major_formatter(ticker.FuncFormatter(label))
    ax.tick_params(axis="x", labelrotation=20)
    return np.arange(len(times))
