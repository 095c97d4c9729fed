"""The colours, line styles, axes and legends that all plots share.

They are applied to each axes, so matplotlib's global settings (rcParams) never change.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from tailscore._base.arrays import Float64s
from tailscore._base.extras import require
from tailscore._base.text import printable

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
_DISTINCT = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#999933")
COLOURS = (*_DISTINCT, "#882255", "#332288", "#888888", "#663300")  # and four for a crowd
GUIDE = "#555555"  # zero lines and other marks that are not data
BETTER, WORSE = COLOURS[0], COLOURS[5]
FIGURE_SIZE = (6.4, 3.8)

_LINE_STYLES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "osD^vPX"


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def line_style(index: int) -> Any:
    """Tells series apart in grey print, and after the colours repeat."""
    return _LINE_STYLES[index % len(_LINE_STYLES)]


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


def tint(shade: str, strength: float) -> tuple[float, ...]:
    """An opaque blend of a colour with white: 1 is the colour itself, and 0 is white."""
    channels = require("matplotlib.colors", "plot").to_rgb(shade)
    return tuple(1 - strength * (1 - channel) for channel in channels)


def text(label: object) -> str:
    """A user's label, escaped so that matplotlib does not read `$` as the start of a formula."""
    parses_math = require("matplotlib", "plot").rcParams["text.parse_math"]
    # A control character would make an SVG file invalid XML.
    shown = "\n".join(map(printable, str(label).split("\n")))
    return shown.replace("$", r"\$") if parses_math else shown


def short(label: str, most: int = 20) -> str:
    """Shorten a long label by cutting out its middle. Similar names mostly differ at an end."""
    return label if len(label) <= most else f"{label[: most // 2]}…{label[1 - most // 2 :]}"


def subplots(*grid: int, size: tuple[float, float] = FIGURE_SIZE, **options: Any) -> Any:
    """The axes of a new figure; `grid` and `options` are those of `pyplot.subplots`."""
    pyplot = require("matplotlib.pyplot", "plot")
    return pyplot.subplots(*grid, figsize=size, layout="constrained", **options)[1]


def axes(ax: Any = None, *, size: tuple[float, float] = FIGURE_SIZE) -> Any:
    """The user's axes, or those of a new figure, with a light frame and grid."""
    if ax is None:
        ax = subplots(size=size)
    elif not isinstance(ax, require("matplotlib.axes", "plot").Axes):
        raise TypeError(f"ax must be one matplotlib Axes, got {ax!r:.60}")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#E6E6E6", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def legend_above(ax: Any, entries: Iterable[tuple[Any, str]]) -> None:
    """A legend of handles and users' labels, in rows above the axes, where it hides no data."""
    handles, labels = zip(*entries, strict=True)
    rows = legend_rows(labels, inches(ax))
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": math.ceil(len(labels) / rows)}
    gaps = {"borderaxespad": 0.2, "columnspacing": 1.2, "handletextpad": 0.5}
    made = ax.legend(handles, ["?"] * len(labels), frameon=False, fontsize="small", **place, **gaps)
    _set_labels(made, labels)


def figure_legend(figure: Any, entries: Iterable[tuple[Any, str]]) -> None:
    """A legend above all the panels of a figure."""
    handles, labels = zip(*entries, strict=True)
    columns = math.ceil(len(labels) / legend_rows(labels, figure.get_figure().get_figwidth()))
    has_room = type(figure.get_layout_engine()).__name__ == "ConstrainedLayoutEngine"
    place = {"loc": "outside upper left" if has_room else "upper left", "ncols": columns}
    _set_labels(figure.legend(handles, ["?"] * len(labels), frameon=False, **place), labels)


def _set_labels(legend: Any, labels: Sequence[str]) -> None:
    """Labels are set afterwards, since matplotlib drops one that starts with an underscore."""
    for entry, label in zip(legend.get_texts(), labels, strict=True):
        entry.set_text(text(label))


def legend_rows(labels: Sequence[str], width: float) -> int:
    """Estimate how many rows a legend needs to fit in `width` inches."""
    widest = 0.5 + 0.07 * max(map(len, labels))
    return math.ceil(len(labels) / max(int(width / widest), 1))


def with_legend(
    labels: Sequence[str], size: tuple[float, float] = FIGURE_SIZE
) -> tuple[float, float]:
    """The size of a figure, grown so that a long legend does not squeeze the plot."""
    width = size[0] if legend_rows(labels, 0.77 * size[0]) <= 4 else max(size[0], 9)
    return width, size[1] + legend_room(labels, width)


def legend_room(labels: Sequence[str], width: float) -> float:
    """The inches that a legend needs beyond its first row, above a plot of this width."""
    return 0.19 * (legend_rows(labels, 0.77 * width) - 1)


def inches(ax: Any) -> float:
    """The width of the axes."""
    return float(ax.get_position().width * ax.figure.get_figwidth())


def outline(low: float, high: float, knots: Any) -> Float64s:
    """Where to evaluate a weight. A point on each side of every knot keeps its jumps upright."""
    t = np.concatenate([np.linspace(low, high, 600), knots, np.nextafter(knots, -np.inf)])
    return np.unique(t.clip(low, high))
