"""The report's sections of plots: the differences over time, and the Murphy diagrams.

They show the leader and its nearest rivals, each in the same colour throughout. Every plot is
embedded in the page as an SVG image.
"""

import base64
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tailscore._analysis.compare.cumulative import cumulative_differences
from tailscore._analysis.murphy.result import Murphy
from tailscore._analysis.plots import murphy as curves
from tailscore._analysis.report import words
from tailscore._analysis.report.findings import ReportData
from tailscore._analysis.report.markup import Markup, aside, tag
from tailscore._analysis.report.pictures import as_svg
from tailscore._base import plot_style
from tailscore._scoring.regions.partition import Partition

_MOST_RIVALS = 5
_MOST_REGIONS = 12
# A plot's size in inches, by the number of columns, so that its text is as large as the page's.
_SIZES = {2: (5.2, 3.0), 3: (3.9, 2.8)}


class _Picture(NamedTuple):
    """A plot that is still to be drawn. `draw` takes a matplotlib Axes."""

    title: str
    draw: Callable[[Any], Any]
    label: str = ""  # for the vertical axis; without one, the plot keeps its own and its legend


def over_time(data: ReportData) -> Iterator[Markup]:
    """Yield a plot for each region, of the rivals' cumulative differences from the leader."""
    leader, *rivals = drawn = _drawn(data)
    cumulative = cumulative_differences(data.ungrouped, rivals, leader)
    if not rivals or len(cumulative.times) < 3 or data.source.independent:
        return
    cumulative = cumulative._replace(times=data.when(cumulative.times))
    pictures = [
        _Picture(
            words.heading(region),
            partial(cumulative.plot, at, first_colour=1),
            "Cumulative difference",
        )
        for at, region, _ in data.ranked_regions[:_MOST_REGIONS]
        if any(np.nan_to_num(gap[at], posinf=0, neginf=0).any() for gap in cumulative.gaps.values())
    ]
    if pictures:
        yield aside(
            f"A line climbs while that system does worse than {leader}, and ends at the "
            "difference of their mean scores. A steady slope is a lasting difference; "
            "a step is one episode.",
            _selection(data, drawn),
        )
        yield _legend(drawn, 1)
        yield _gallery(pictures)


def by_threshold(data: ReportData) -> Iterator[Markup]:
    """Yield the Murphy diagram, and each rival's difference from the leader with its band."""
    if (murphy := data.murphy) is None:
        return
    leader, *rivals = drawn = _drawn(data)
    shown = {name: murphy.curves[name] for name in drawn}
    quantity, level = murphy.score._murphy_quantity, data.ranking.level
    pictures = [
        _Picture(
            "Murphy diagram",
            lambda ax: curves.plot_curves(ax, murphy.thresholds, shown, quantity, None, ""),
            "Mean loss",
        )
    ]
    for colour, rival in enumerate(rivals, 1):
        rows = np.stack(
            [murphy.thresholds, *murphy.difference(rival, leader, level=level, uniform=True)]
        )
        if np.isfinite(rows[2]).any():
            names = plot_style.short(rival), plot_style.short(leader)
            plot = curves.plot_difference
            draw = partial(plot, rows=rows, names=names, level=level, uniform=True, colour=colour)
            pictures.append(_Picture(f"{rival} minus {leader}", draw, "Difference"))
    yield aside(
        "The mean loss to someone who acts when the forecast passes a threshold. "
        "The lower curve is better for that decision.",
        f"A shaded band holds at all thresholds at once, with {100 * level:g}% confidence, and "
        "is drawn only where enough times differ." * (len(pictures) > 1),
        _selection(data, drawn),
    )
    yield _legend(drawn, 0)
    yield _gallery([*pictures, *_weights(murphy)])


def _weights(murphy: Murphy) -> Iterator[_Picture]:
    """Yield a plot of the regions' weights, but only if they overlap."""
    regions, (low, high) = murphy.score.regions, murphy.thresholds[[0, -1]]
    if isinstance(regions, Partition) and not regions._region_set.knots and low < high:
        weights = regions(murphy.thresholds.clip(*regions._region_set.domain))
        if ((weights > 0) & (weights < 1)).any():
            title = "How the regions share each error"
            yield _Picture(title, lambda ax: regions.plot(ax=ax, limits=(low, high)))


def _drawn(data: ReportData) -> list[str]:
    """Return the names of the systems to draw, with the leader first."""
    leader, *rest = data.ranked_regions[0].standings
    return [leader.system, *(standing.system for standing in rest[:_MOST_RIVALS] if standing.rank)]


def _selection(data: ReportData, drawn: Sequence[str]) -> str:
    """Return a sentence that says so if some systems are not drawn."""
    some = len(drawn) < sum(
        standing.rank is not None for standing in data.ranked_regions[0].standings
    )
    return f"Only the first {len(drawn)} systems overall are drawn." * some


def _legend(names: Sequence[str], first: int) -> Markup:
    """Return a legend of `names[first:]`. It is HTML, so that long names can wrap."""
    entries = (
        tag("span", tag("i", style=f"background:{plot_style.colour(index)}"), name)
        for index, name in enumerate(names[first:], first)
    )
    return tag("p", *entries, class_="legend")


def _gallery(pictures: Sequence[_Picture]) -> Markup:
    columns = 2 if len(pictures) in (1, 2, 4) else 3
    figures = (_figure(picture, _SIZES[columns]) for picture in pictures)
    return tag("div", *figures, class_=f"gallery of{columns}")


def _figure(picture: _Picture, size: tuple[float, float]) -> Markup:
    def draw(ax: Any) -> None:
        picture.draw(ax)
        if picture.label:
            ax.set_ylabel(picture.label)
            ax.get_legend().remove()

    source = "data:image/svg+xml;base64," + base64.b64encode(as_svg(draw, size)).decode()
    return tag(
        "figure", tag("figcaption", picture.title), tag("img", src=source, alt=picture.title)
    )
