"""The page. Every piece of text goes through `_tag`, which escapes it."""

from __future__ import annotations

import base64
import html
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from importlib import resources
from typing import Any

from tailscore._base.atomic import replace_atomically
from tailscore._base.text import counted
from tailscore._core import __version__
from tailscore._regions.partition import Partition
from tailscore._report.findings import Findings, verdicts
from tailscore._report.pictures import MOST_BANDS, as_svg

_MOST_ROWS = 2000
_MOST_GROUPS_DRAWN = 60
# Should anything in a label ever slip through, the browser still runs and fetches nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class _Markup(str):
    """Text that is HTML already."""


def _tag(name: str, /, *children: str, **attributes: str) -> _Markup:
    given = "".join(f' {key.rstrip("_")}="{html.escape(v)}"' for key, v in attributes.items())
    if name in ("img", "meta"):
        return _Markup(f"<{name}{given}>")
    inside = "".join(c if isinstance(c, _Markup) else html.escape(c) for c in children)
    return _Markup(f"<{name}{given}>{inside}</{name}>\n")


def write(path: str, findings: Findings) -> None:
    page = _page(findings)
    with replace_atomically(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="backslashreplace")


def _page(findings: Findings) -> str:
    result = findings.comparison
    others = result._layout.systems
    title = ", ".join(others) if len(others) <= 4 else f"{len(others)} systems"
    title += f" against {result.reference}" if result.reference else ""
    head = _tag(
        "head",
        _tag("meta", charset="utf-8"),
        _tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        _tag("meta", **{"http-equiv": "Content-Security-Policy"}, content=_POLICY),
        _tag("title", title),
        _tag("style", _Markup((resources.files(__package__) / "style.css").read_text("utf-8"))),
    )
    introduction = (
        f"Forecasts verified by mean {result.score._title} on {counted(result.n, 'case')}. "
        "Smaller scores are better."
    )
    if result.score.regions is not None:
        introduction += (
            " The score is split over regions of the outcome. A region takes the part of each "
            "error that lies in it, so false alarms count as well as misses. The parts add up to "
            "the total, and no system can gain in a region by exaggerating."
        )
    body = _tag(
        "body",
        _tag("h1", title),
        _tag("p", introduction, class_="soft"),
        *_section("Verdict", [_tag("div", *_verdicts(findings), class_="grid")]),
        *_section("Cautions", _cautions(findings)),
        *_section("Pictures", [_tag("div", *_pictures(findings), class_="grid pictures")]),
        *_section("Scores", _tables(findings)),
        *_section("How this was made", _record(findings)),
    )
    return "<!doctype html>\n" + _tag("html", head, body, lang="en")


def _section(heading: str, parts: Iterable[_Markup]) -> list[_Markup]:
    parts = list(parts)
    return [_tag("section", _tag("h2", heading), *parts)] if parts else []


def _list(items: Iterable[str]) -> list[_Markup]:
    entries = [_tag("li", item) for item in items]
    return [_tag("ul", *entries)] if entries else []


def _verdicts(findings: Findings) -> Iterator[_Markup]:
    for region, found in verdicts(findings).items():
        yield _tag(
            "div",
            _tag("h3", "All outcomes" if region == "total" else f"Outcomes {region}"),
            *(
                _tag("p", _tag("b", headline), _tag("span", detail), class_=f"verdict {kind}")
                for kind, headline, detail in found
            ),
            class_="region",
        )


def _cautions(findings: Findings) -> list[_Markup]:
    result = findings.comparison
    records = result.to_records()
    each = len(records) // len(result.regions)
    noted = Counter((record["region"], record["note"]) for record in records if record["note"])
    cautions = [
        f"{'In total' if region == 'total' else f'In the region {region}'}"
        f"{f', for {count:,} of {each:,} comparisons' if each > 1 else ''}: {note}."
        for (region, note), count in noted.most_common(50)
    ]
    if result.by and result.reference:
        cautions.append(
            f"Each group is tested alone, so about {100 * (1 - result.level):.3g}% of groups would "
            "show a winner even if the systems were equally good."
        )
    if count := result.n_dropped:
        cases = "1 case was" if count == 1 else f"{count:,} cases were"
        cautions.append(f"{cases} dropped for all systems, as a value was missing.")
    return _list([*cautions, *findings.warnings])


def _picture(caption: str, draw: Callable[[Any], object], *, wide: bool = False) -> _Markup:
    svg = as_svg(draw, (10.4, 3.6)) if wide else as_svg(draw)
    source = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    image = _tag("div", _tag("img", src=source, alt=caption.split(". ")[0]), class_="scroll")
    return _tag("figure", image, _tag("figcaption", caption), class_="wide" if wide else "")


def _pictures(findings: Findings) -> Iterator[_Markup]:
    result, overall, murphy = findings.comparison, findings.overall, findings.murphy
    reference, regions = result.reference, result.score.regions
    stacked = "Mean scores" if regions is None else "Mean scores, stacked by region"
    yield _picture(f"{stacked}. A shorter bar is better.", lambda ax: overall.plot(ax=ax))
    if reference:
        yield _picture(
            f"Differences from {reference}. An interval that crosses 0 shows no clear difference.",
            lambda ax: overall.plot(ax=(None, ax)),
        )
    yield _picture(
        "Murphy diagram. It shows the mean loss to someone who acts when the forecast passes "
        "each threshold. The lower curve is better there.",
        lambda ax: murphy.plot(ax=ax),
    )
    for name in result._layout.systems[:MOST_BANDS] if reference else ():
        yield _picture(
            f"The curve of {name} minus that of {reference}. Below 0, {name} is better. The "
            f"{100 * result.level:g}% band holds for each threshold alone.",
            lambda ax: murphy.plot_difference(name, str(reference), ax=ax, **findings.band),  # noqa: B023
        )
    if isinstance(regions, Partition):
        low, high = float(murphy.thresholds[0]), float(murphy.thresholds[-1])
        yield _picture(
            "The partition. Each region takes this share of an error as it passes each value.",
            lambda ax: regions.plot(ax=ax, limits=(low, high) if low < high else None),
        )
    groups = result._layout.shape[0]
    if result.by and groups <= _MOST_GROUPS_DRAWN:
        by, wide = " and ".join(result.by), groups > 8
        yield _picture(f"{stacked}, for each {by}.", lambda ax: result.plot(ax=ax), wide=wide)
        if reference:
            caption = f"Differences from {reference}, for each {by}."
            yield _picture(caption, lambda ax: result.plot(ax=(None, ax)), wide=wide)


def _tables(findings: Findings) -> Iterator[_Markup]:
    yield _Markup(findings.overall.to_html(max_rows=None))
    if findings.comparison.by:
        yield _tag("h3", f"By {' and '.join(findings.comparison.by)}")
        yield _Markup(findings.comparison.to_html(max_rows=_MOST_ROWS))


def _record(findings: Findings) -> Iterator[_Markup]:
    facts = {
        "Cases used": f"{findings.comparison.n:,}",
        "Cases dropped": f"{findings.comparison.n_dropped:,}",
        "Version": f"tailscore {__version__}",
        "Method": "Taggart (2022), doi:10.1002/qj.4206",
    }
    yield _tag("dl", *(tag for k, v in facts.items() for tag in (_tag("dt", k), _tag("dd", v))))
    yield _tag("pre", findings.command)
    yield from _list(findings.notes)
