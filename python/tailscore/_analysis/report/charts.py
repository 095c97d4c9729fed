"""Draws the report's charts as SVG within the page.

A suite's report has hundreds of small charts, for which matplotlib would take far longer than the
verification did. These need only lines, bands and a few labels, which have fixed places so that
they cannot overlap. matplotlib still chooses the ticks.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tailscore._analysis.report.markup import Markup, tag
from tailscore._base import plot_style
from tailscore._base.arrays import Float64s
from tailscore._base.extras import require

# In the units of the drawing, which are about pixels.
_WIDTH, _HEIGHT = 340, 150
_LINE, _CHARACTER = 15, 7.7
_MOST_CHARACTERS = 40  # in a label that has a line to itself
_WIDE = 0x2E80  # the first of the East Asian characters
_MOST_COLUMNS = 140  # A longer line keeps only its extremes within each of so many columns.
_WIDEST_BAND = 4  # times the reach of its line
_DASHES = ("", "6 3", "2 2", "8 2 2 2")


class Axis(NamedTuple):
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]
    title: str = ""

    @classmethod
    def of(
        cls,
        low: float,
        high: float,
        title: str = "",
        name: Callable[[float], str] | None = None,
        *,
        whole: bool = False,
        steps: Sequence[float] = (1, 2, 5, 10),
    ) -> "Axis":
        """Make an axis with round ticks, which `name` may write."""
        if not low < high:
            low, high = low - (abs(low) or 1) / 2, high + (abs(high) or 1) / 2
        ticker = require("matplotlib.ticker", "plot")
        ticks = ticker.MaxNLocator(5, steps=steps, integer=whole).tick_values(low, high)
        shown = [float(f"{tick:.10g}") + 0.0 for tick in ticks if low <= tick <= high]
        return cls(low, high, [(tick, (name or _number)(tick)) for tick in shown], title)

    @classmethod
    def around(cls, values: Sequence[Float64s], title: str = "") -> "Axis":
        """Make an axis that holds 0 and all the finite values."""
        every = np.concatenate([[0], *values])
        low, high = every[np.isfinite(every)].min(), every[np.isfinite(every)].max()
        margin = 0.06 * (high - low)
        return cls.of(low - margin * (low < 0), high + margin, title)

    @classmethod
    def with_band(cls, line: Float64s, band: Sequence[Float64s], title: str = "") -> "Axis":
        """As `around`, but a band that would flatten its line runs off the axis."""
        reach = _WIDEST_BAND * np.abs(line[np.isfinite(line)]).max(initial=0) or np.inf
        return cls.around([line, *(end.clip(-reach, reach) for end in band)], title)

    def share(self, values: Float64s | float) -> Float64s:
        """Return how far along the axis some values are, from 0 to 1."""
        return np.asarray((np.asarray(values) - self.low) / (self.high - self.low)).clip(0, 1)


def _number(value: float) -> str:
    text = f"{value:,.10g}"
    if len(text) > 9:
        text = min(text, np.format_float_scientific(value, trim="-", exp_digits=1), key=len)
    return text.replace("-", "−")


class Line(NamedTuple):
    x: Float64s
    y: Float64s
    colour: int
    band: tuple[Float64s, Float64s] | None = None
    dots: bool = False


class Span(NamedTuple):
    """A stretch of the x axis to shade. One with a label is numbered, and listed above."""

    low: float
    high: float
    label: str = ""


def chart(
    title: str,
    x: Axis,
    y: Axis,
    lines: Sequence[Line] = (),
    *,
    spans: Sequence[Span] = (),
    sides: tuple[str, str] = ("", ""),
    image: tuple[str, float] | None = None,
) -> Markup:
    """Return a figure. `sides` say what is meant above and below 0 on the y axis.

    An `image`, given as its address and its height over its width, fills the frame.
    """
    dated = sorted(span for span in spans if span.label)
    left = round(8 + max((_width(text) for _, text in y.ticks), default=0))
    top, width = 8 + _LINE * bool(sides[0]) + (_LINE + 6) * bool(dated), _WIDTH - left - 8
    height = round(width * image[1]) if image else _HEIGHT
    bottom = top + height

    def across(values: Float64s | float) -> Float64s:
        return left + width * x.share(values)

    def down(values: Float64s | float) -> Float64s:
        return bottom - height * y.share(values)

    parts = []
    if image:
        box = {"x": str(left), "y": str(top), "width": str(width), "height": str(height)}
        parts.append(tag("image", href=image[0], preserveAspectRatio="none", **box))
    for span in spans:
        start, stop = float(across(span.low)), float(across(span.high))
        size = max(stop - start, 2)
        outline = f"M{start:.1f} {top}h{size:.1f}v{height}h{-size:.1f}z"
        parts.append(tag("path", d=outline, class_="episode" if span.label else "partial"))
    grid = "".join(f"M{left} {down(at):.0f}h{width}" for at, _ in y.ticks)
    grid += "".join(f"M{across(at):.0f} {top}V{bottom}" for at, _ in x.ticks if image)
    marks = "".join(f"M{across(at):.0f} {bottom}v4" for at, _ in x.ticks)
    zero = f"M{left} {down(0):.0f}h{width}" if y.low <= 0 <= y.high and not image else ""
    parts += [tag("path", d=grid, class_="grid"), tag("path", d=marks + zero, class_="zero")]
    # Bands lie under all the lines, and are paler if they are many.
    opacity = f"{0.2 / math.sqrt(len(lines) or 1):.2f}"
    parts += [_band(o.band, across(o.x), down, o.colour, opacity) for o in lines if o.band]
    for line in lines:
        parts += _line(line, across(line.x), down)
    parts += [_text(left - 4, down(at) + 4, text, "end") for at, text in y.ticks]
    parts += _ticks([(float(across(at)), text) for at, text in x.ticks], bottom + _LINE + 1)
    middles = [float(across((span.low + span.high) / 2)) for span in dated]
    parts += _numbers(middles, left, top)
    end = bottom + _LINE + 6
    above, below = (plot_style.short(side, _MOST_CHARACTERS) for side in sides)
    across_title = plot_style.short(x.title, _MOST_CHARACTERS)
    if x.title:
        parts.append(_text(_WIDTH - 2, (end := end + _LINE) - 5, across_title, "end"))
    if any(sides):
        # The lower one shares a line with the title of the x axis, if there is room.
        end += _LINE * (not x.title or _width(f"↓ {below}  {across_title}") > _WIDTH)
        parts += [_text(0, _LINE - 3, f"↑ {above}", "start", "side")]
        parts += [_text(0, end - 5, f"↓ {below}", "start", "side")]
    drawing = tag("svg", *parts, viewBox=f"0 0 {_WIDTH} {end}", role="img", **{"aria-label": title})
    caption = [title, *[tag("small", y.title)] * bool(y.title)]
    if dated:
        caption.append(tag("ol", *(tag("li", span.label) for span in dated)))
    return tag("figure", tag("figcaption", *caption), drawing)


def _width(text: str) -> float:
    """Estimate the width of a label in the widest of the usual fonts."""
    return _CHARACTER * sum(1.5 if own in "+−%" or ord(own) > _WIDE else 1 for own in text)


def _numbers(places: Sequence[float], left: float, top: float) -> Iterator[Markup]:
    """Yield a number above each of some places, which are in order. Close ones are moved apart."""
    taken = left - _LINE / 2
    for number, place in enumerate(places, 1):
        latest = _WIDTH - _LINE * (len(places) - number + 0.5)
        taken = min(max(place, taken + _LINE), latest)
        yield tag("path", d=f"M{taken:.0f} {top - 8}L{place:.0f} {top}", class_="leader")
        yield _text(taken, top - 10, str(number), "middle", "dated")


def _text(
    x: float | Float64s, y: float | Float64s, text: str, anchor: str, kind: str = ""
) -> Markup:
    kinds = f"{anchor} {kind}".removeprefix("start").strip()
    return tag("text", text, x=f"{x:.0f}", y=f"{y:.0f}", class_=kinds)


def _ticks(ticks: Sequence[tuple[float, str]], y: float) -> Iterator[Markup]:
    """Yield the labels of the x axis, kept within the drawing, without any that would overlap."""
    taken = -math.inf
    for at, text in ticks:
        half = _width(text) / 2
        middle = min(max(at, half), _WIDTH - half)
        if middle - half >= taken + 4:
            taken = middle + half
            yield _text(middle, y, text, "middle")


def _band(
    band: Sequence[Float64s],
    x: Float64s,
    down: Callable[[Float64s], Float64s],
    colour: int,
    opacity: str,
) -> Markup:
    ends, outline = [down(end) for end in band], ""
    for run in _runs(~np.isnan(ends[0] + ends[1])):
        there, back = (_points(x[run], end[run]) for end in ends)
        outline += f"M{' '.join(there + back[::-1])}z"
    return tag("path", d=outline, color=plot_style.colour(colour), opacity=opacity, class_="band")


def _line(line: Line, x: Float64s, down: Callable[[Float64s], Float64s]) -> Iterator[Markup]:
    colour = plot_style.colour(line.colour)
    y = down(np.where(np.isfinite(line.y), line.y, np.nan))
    runs = [_points(x[run], y[run]) for run in _runs(~np.isnan(y))]
    dashes = {"stroke-dasharray": _DASHES[line.colour % len(_DASHES)]}
    path = "".join(f"M{' '.join(run)}" for run in runs)
    yield tag("path", d=path, stroke=colour, class_="line", **dashes)
    if dots := [point for run in runs if line.dots or len(run) == 1 for point in run]:
        yield tag("path", d="".join(f"M{point}h0" for point in dots), stroke=colour, class_="dots")


def _runs(known: np.ndarray) -> list[slice]:
    edges = np.flatnonzero(np.diff(known, prepend=False, append=False))
    return [slice(*pair) for pair in edges.reshape(-1, 2)]


def _points(x: Float64s, y: Float64s) -> list[str]:
    if len(x) > 2 * _MOST_COLUMNS:
        starts = np.flatnonzero(np.diff(x // (_WIDTH / _MOST_COLUMNS), prepend=-1))
        kept = {0, len(x) - 1}
        for start, own in zip(starts, np.split(y, starts[1:]), strict=True):
            kept |= {int(start + own.argmin()), int(start + own.argmax())}
        x, y = x[sorted(kept)], y[sorted(kept)]
    return list(
        dict.fromkeys(f"{a:.0f},{b:.0f}" for a, b in zip(x.tolist(), y.tolist(), strict=True))
    )


def legend(names: dict[str, int]) -> Markup:
    """Return a legend of names with the numbers of their colours. It is HTML, so that it wraps."""
    entries = []
    for name, colour in names.items():
        dashes = {"stroke-dasharray": _DASHES[colour % len(_DASHES)]}
        sample = tag("path", d="M0 4h26", stroke=plot_style.colour(colour), class_="line", **dashes)
        entries.append(tag("span", tag("svg", sample, viewBox="0 0 26 8"), name))
    return tag("p", *entries, class_="legend")


def colour_key(low: str, high: str, colours: Sequence[str]) -> Markup:
    """Return the key of a scale that runs from one colour through white to another."""
    bar = tag("i", style=f"background:linear-gradient(90deg,{colours[0]},#fff,{colours[1]})")
    return tag("span", tag("span", low), bar, tag("span", high), class_="key")


def gallery(figures: Sequence[Markup]) -> Markup:
    return tag("div", *figures, class_=f"gallery of{min(len(figures), 4)}")
