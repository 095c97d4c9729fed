"""Draws skill against a label such as the lead, with a band for its interval."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tailscore._analysis.plots.comparison import set_ticks
from tailscore._base import plot_style
from tailscore._base.arrays import Float64s
from tailscore._base.extras import require


class SkillLine(NamedTuple):
    name: str
    colour: int
    x: Float64s
    skill: Float64s
    lower: Float64s
    upper: Float64s


def skill_limits(lines: Sequence[SkillLine]) -> tuple[float, float]:
    """Return the range to show. A band that is far wider than the skills runs off the plot."""
    skill = np.concatenate([[0], *(line.skill for line in lines)])
    ends = np.concatenate([skill, *(end for line in lines for end in (line.lower, line.upper))])
    skill, ends = skill[np.isfinite(skill)], ends[~np.isnan(ends)]
    room = max(np.ptp(skill), 0.25)
    low, high = max(ends.min(), skill.min() - room), min(ends.max(), skill.max() + room)
    margin = 0.06 * (high - low) or 0.01
    return float(low - margin), float(high + margin)


def plot_skill(ax: Any, lines: Sequence[SkillLine], title: str, ticks: Sequence[str]) -> None:
    """`title` names the x axis. `ticks` label its positions, if those are not numbers."""
    low, high = skill_limits(lines)
    ax.axhline(0, color=plot_style.GUIDE, linewidth=0.8)
    for line in lines:
        colour = plot_style.colour(line.colour)
        ends = (end.clip(2 * low - high, 2 * high - low) for end in (line.lower, line.upper))
        ax.fill_between(line.x, *ends, color=colour, alpha=0.18, linewidth=0)
        look = {"color": colour, "marker": plot_style.marker(line.colour), "markersize": 3.5}
        ax.plot(line.x, line.skill, label=plot_style.text(line.name), **look)
    ticker = require("matplotlib.ticker", "plot")
    ax.set(ylim=(low, high), xlabel=plot_style.text(title))
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    if ticks:
        step = -(-len(ticks) // 12)
        set_ticks(ax, np.arange(0, len(ticks), step), ticks[::step])
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
