"""The weights of a partition."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from tailscore._base.checks import as_vector
from tailscore._plots import style
from tailscore._regions.shapes import Sigmoid

if TYPE_CHECKING:
    from tailscore._regions.partition import Partition

_POINTS = 600
_SIGMOID_REACH = 5  # scales on each side of the centre


def plot_partition(partition: Partition, *, ax: Any, limits: tuple[float, float] | None) -> Any:
    if partition._region_set.knots:
        raise ValueError(
            "this partition's thresholds vary by case, so it has no single picture; "
            "plot a partition made from one case's thresholds"
        )
    marks = _landmarks(partition)
    low, high = _default_limits(partition, marks) if limits is None else _as_limits(limits)
    start, end = np.clip([low, high], *partition._region_set.domain)
    # A point on each side of every knot keeps jumps upright and corners sharp.
    t = np.concatenate([np.linspace(start, end, _POINTS), marks, np.nextafter(marks, -np.inf)])
    t = np.unique(t[(t >= start) & (t <= end)])
    weights = partition(t)

    ax = style.axes(ax, size=(6.4, 2.8))
    lines = []
    for index, weight in enumerate(weights):
        colour = style.colour(index)
        lines += ax.plot(t, weight, color=colour, linestyle=style.line_style(index), linewidth=1.8)
        ax.fill_between(t, weight, color=colour, alpha=0.12, linewidth=0)
    ax.set(xlim=(low, high), ylim=(0, 1.05), xlabel="Outcome", ylabel="Weight")
    style.legend_above(ax, lines, partition.names)
    return ax


def _landmarks(partition: Partition) -> list[float]:
    """The finite outcomes at which some weight changes."""
    marks: list[Any] = []
    for shape, _ in partition._region_set.regions:
        if isinstance(shape, Sigmoid):
            steps = np.linspace(-_SIGMOID_REACH, _SIGMOID_REACH, 41)
            marks += (np.asarray(shape.centre) + np.asarray(shape.scale) * steps).tolist()
        else:
            marks += shape.knots
    return sorted({mark for mark in marks if math.isfinite(mark)})


def _default_limits(partition: Partition, marks: list[float]) -> tuple[float, float]:
    domain = partition._region_set.domain
    known = [*marks, *filter(math.isfinite, domain)]
    if not known:
        raise ValueError(
            "this partition has no knots to say where it changes; give limits=(low, high)"
        )
    low, high = min(known), max(known)
    margin = (high - low) / 2 or abs(low) / 2 or 1
    return max(low - margin, domain[0]), min(high + margin, domain[1])


def _as_limits(limits: Any) -> tuple[float, float]:
    ends = as_vector("limits", limits, increasing=True)
    if len(ends) != 2:
        raise ValueError(f"limits must be a pair (low, high), got {limits!r:.60}")
    return ends[0], ends[1]
