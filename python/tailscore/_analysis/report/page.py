"""Puts the report's sections together into one self-contained HTML page, and writes it.

The first screen gives the verdict, for a manager. The evidence follows, for an analyst.
"""

from collections.abc import Callable, Iterator
from importlib import resources

from tailscore._analysis.compare.result import Comparison
from tailscore._analysis.report import facts, figures, verdict
from tailscore._analysis.report.differences import differences
from tailscore._analysis.report.findings import ReportData
from tailscore._analysis.report.markup import Markup, bullets, definitions, section, tag
from tailscore._analysis.report.scorecard import scorecard
from tailscore._analysis.report.why import why
from tailscore._analysis.results.result import Result
from tailscore._analysis.results.wording import listed, score_heading
from tailscore._base.atomic import replace_atomically
from tailscore._base.text import counted
from tailscore._core import __version__

_MOST_ROWS = 2000
# Should anything in a label ever slip through, the browser still runs and fetches nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write(path: str, data: ReportData) -> None:
    if not data.source.totals.weight.any():
        raise ValueError("no case is complete and has weight, so there is nothing to report")
    page = _page(data)
    with replace_atomically(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="backslashreplace")


def _page(data: ReportData) -> str:
    result, headline = data.result, verdict.headline(data)
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", **{"http-equiv": "Content-Security-Policy"}, content=_POLICY),
        tag("title", headline),
        tag("style", Markup((resources.files(__package__) / "style.css").read_text("utf-8"))),
    )
    subject = [counted(len(result.systems), "forecast system"), counted(result.n, "case")]
    subject.append(facts.period(data))
    scope = " ".join(facts.scope(data))
    body = tag(
        "body",
        tag("p", *(tag("span", fact) for fact in subject if fact), class_="soft subject"),
        tag("h1", headline),
        *[tag("p", scope, class_="caution")] * bool(scope),
        *_for_each_group(data, verdict.rankings),
        verdict.key(data),
        *section("What was verified", [definitions(facts.verified(data))]),
        *section("What limits the verdict", bullets(facts.limits(data))),
        *_evidence(data),
        tag("footer", *section("How this was made", _provenance(data))),
    )
    return "<!doctype html>\n" + tag("html", head, body, lang="en")


def _for_each_group(
    data: ReportData, show: Callable[[ReportData], Iterator[Markup]]
) -> Iterator[Markup]:
    """Yield what `show` gives for the whole, or for each group if the groups are ranked apart."""
    if not data.separate_groups:
        yield from show(data)
    for title, part in data.separate_groups.items():
        if shown := list(show(part)):
            yield tag("h3", f"{listed(data.result.by)}: {title}", class_="part")
            yield from shown


def _evidence(data: ReportData) -> Iterator[Markup]:
    """Yield the sections that follow the verdict and its limits."""
    result, overall = data.result, data.overall
    tables = [_table("The table of results", result if data.separate_groups else overall)]
    yield from section("Why", why(data.diagnosis))
    yield from section("How the differences built up", _for_each_group(data, figures.over_time))
    if result.by and not data.separate_groups:
        by, result = listed(result.by), result._allowing_for_groups()
        tables.append(_table(f"The table by {by}", result))
        if len(result.systems) > 1:
            yield from section(f"By {by}", scorecard(data, result))
    if isinstance(overall, Comparison) and overall.reference is not None:
        yield from section(f"Against {overall.reference}", differences(data, overall))
    yield from section("By decision threshold", figures.by_threshold(data))
    if data.diagnosis is not None:
        tables.append(_table("The table of causes", data.diagnosis))
    yield from section("All the figures", tables)


def _table(title: str, result: Result) -> Markup:
    """Return a result's printed table, folded away under `title`."""
    page = result._page(_MOST_ROWS)
    # The Python call is in the footer, and the verdicts in words are at the top.
    cut, _, notes = page.below
    page = page._replace(above=page.above[1:], below=[cut and ["… and more groups."], notes])
    return tag("details", tag("summary", title), Markup(page.as_html()), class_="table")


def _provenance(data: ReportData) -> Iterator[Markup]:
    """Yield the footer: the command, its notes, the sources of the methods and the version."""
    yield tag("pre", data.command)
    yield from bullets(data.notes)
    ranked = not data.compares_two and len(data.result.systems) > 1
    yield definitions(
        {
            "In Python": score_heading(data.result.score),
            "Regions": "Taggart (2022), doi:10.1002/qj.4206",
            "Ranking": "The model confidence set of Hansen, Lunde and Nason (2011)" * ranked,
            "Version": f"tailscore {__version__}",
        }
    )
