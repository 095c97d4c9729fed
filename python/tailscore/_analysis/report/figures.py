"""The report's pictures. They show the leader and its nearest rivals, each in one colour."""

import base64
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tailscore._analysis.compare.course import course_of
from tailscore._analysis.murphy.result import Murphy
from tailscore._analysis.plots import murphy as curves
from tailscore._analysis.report import words
from tailscore._analysis.report.findings import Findings
from tailscore._analysis.report.markup import Markup, aside, tag
from tailscore._analysis.report.pictures import as_svg
from tailscore._base import plot_style
from tailscore._scoring.regions.partition import Partition

_MOST_RIVALS = 5
_MOST_REGIONS = 12
# By how many stand abreast, so that their text is as large as the page's.
_SIZES = {2: (5.2, 3.0), 3: (3.9, 2.8)}


class _Picture(NamedTuple):
    title: str
    draw: Callable[[Any], Any]
    label: str = ""  # for the vertical axis; without one, the plot keeps its own and its legend


def over_time(findings: Findings) -> Iterator[Markup]:
    leader, *rivals = drawn = _drawn(findings)
    course = course_of(findings.ungrouped, rivals, leader)
    if not rivals or len(course.times) < 3:
        return
    course = course._replace(times=findings.when(course.times))
    pictures = [
        _Picture(
            words.heading(region), partial(course.plot, at, first_colour=1), "Cumulative difference"
        )
        for at, region, _ in findings.contests[:_MOST_REGIONS]
        if any(np.nan_to_num(gap[at], posinf=0, neginf=0).any() for gap in course.gaps.values())
    ]
    if pictures:
        yield aside(
            f"A line climbs while that system does worse than {leader}, and ends at the "
            "difference of their mean scores. A steady slope is a lasting difference; "
            "a step is one episode.",
            _selection(findings, drawn),
        )
        yield _legend(drawn, 1)
        yield _gallery(pictures)


def by_threshold(findings: Findings) -> Iterator[Markup]:
    if (murphy := findings.murphy) is None:
        return
    leader, *rivals = drawn = _drawn(findings)
    shown = {name: murphy.curves[name] for name in drawn}
    quantity, level = murphy.score._murphy_quantity, findings.ranking.level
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
        _selection(findings, drawn),
    )
    yield _legend(drawn, 0)
    yield _gallery([*pictures, *_weights(murphy)])


def _weights(murphy: Murphy) -> Iterator[_Picture]:
    """Only regions that blend into each other need a picture."""
    regions, (low, high) = murphy.score.regions, murphy.thresholds[[0, -1]]
    if isinstance(regions, Partition) and not regions._region_set.knots and low < high:
        weights = regions(murphy.thresholds.clip(*regions._region_set.domain))
        if ((weights > 0) & (weights < 1)).any():
            title = "How the regions share each error"
            yield _Picture(title, lambda ax: regions.plot(ax=ax, limits=(low, high)))


def _drawn(findings: Findings) -> list[str]:
    leader, *rest = findings.contests[0].places
    return [leader.system, *(place.system for place in rest[:_MOST_RIVALS] if place.rank)]


def _selection(findings: Findings, drawn: Sequence[str]) -> str:
    some = len(drawn) < sum(place.rank is not None for place in findings.contests[0].places)
    return f"Only the first {len(drawn)} systems overall are drawn." * some


def _legend(names: Sequence[str], first: int) -> Markup:
    """In the page and not in each picture, so that long names can wrap."""
    entries = (
        tag("span", tag("i", style=f"background:{plot_style.colour(index)}"), name)
        for index, name in enumerate(names[first:], first)
    )
    return tag("p", *entries, class_="legend")


def _gallery(pictures: Sequence[_Picture]) -> Markup:
    abreast = 2 if len(pictures) in (1, 2, 4) else 3
    figures = (_figure(picture, _SIZES[abreast]) for picture in pictures)
    return tag("div", *figures, class_=f"gallery of{abreast}")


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
