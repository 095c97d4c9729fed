"""Drawing the weights of a partition against the outcome, for `Partition.plot`."""

import math
from typing import Any

from tailscore._base import plot_style
from tailscore._base.arrays import Float64s
from tailscore._base.checks import as_vector

Span = tuple[float, float]


def plot_weights(ax: Any, t: Float64s, weights: dict[str, Float64s], limits: Span) -> Any:
    ax = plot_style.axes(ax, size=(6.4, 2.8))
    lines = []
    for index, weight in enumerate(weights.values()):
        colour = plot_style.colour(index)
        lines += ax.plot(
            t, weight, color=colour, linestyle=plot_style.line_style(index), linewidth=1.8
        )
        ax.fill_between(t, weight, color=colour, alpha=0.12, linewidth=0)
    ax.set(xlim=limits, ylim=(0, 1.05), xlabel="Outcome", ylabel="Weight")
    plot_style.legend_above(ax, zip(lines, weights, strict=True))
    return ax


def as_limits(limits: Any, knots: list[float], domain: Span) -> Span:
    """Return the user's limits, or else a range with some room around the thresholds (`knots`)."""
    if limits is not None:
        ends = as_vector("limits", limits, increasing=True)
        if len(ends) != 2:
            raise ValueError(f"limits must be a pair (low, high), got {limits!r:.60}")
        return ends[0], ends[1]
    known = list(filter(math.isfinite, [*knots, *domain]))
    if not known:
        raise ValueError(
            "this partition has no knots to say where it changes; give limits=(low, high)"
        )
    low, high = min(known), max(known)
    margin = (high - low) / 2 or abs(low) / 2 or 1
    return max(low - margin, domain[0]), min(high + margin, domain[1])
