"""The page: a first screen for a manager, and the evidence below it for an analyst."""

from collections.abc import Callable, Iterator
from importlib import resources

from tailscore._analysis.compare.result import Comparison
from tailscore._analysis.report import facts, figures, verdict
from tailscore._analysis.report.differences import differences
from tailscore._analysis.report.findings import Findings
from tailscore._analysis.report.markup import Markup, bullets, definitions, section, tag
from tailscore._analysis.report.scorecard import scorecard
from tailscore._analysis.report.why import why
from tailscore._analysis.results.result import Result
from tailscore._analysis.results.wording import listed
from tailscore._base.atomic import replace_atomically
from tailscore._base.text import counted
from tailscore._core import __version__

_MOST_ROWS = 2000
# Should anything in a label ever slip through, the browser still runs and fetches nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write(path: str, findings: Findings) -> None:
    if not findings.source.totals.weight.any():
        raise ValueError("no case is complete and has weight, so there is nothing to report")
    page = _page(findings)
    with replace_atomically(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="backslashreplace")


def _page(findings: Findings) -> str:
    result, headline = findings.result, verdict.headline(findings)
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", **{"http-equiv": "Content-Security-Policy"}, content=_POLICY),
        tag("title", headline),
        tag("style", Markup((resources.files(__package__) / "style.css").read_text("utf-8"))),
    )
    subject = [counted(len(result.systems), "forecast system"), counted(result.n, "case")]
    subject.append(facts.period(findings))
    scope = " ".join(facts.scope(findings))
    body = tag(
        "body",
        tag("p", *(tag("span", fact) for fact in subject if fact), class_="soft subject"),
        tag("h1", headline),
        *[tag("p", scope, class_="caution")] * bool(scope),
        *_each_part(findings, verdict.rankings),
        verdict.key(findings),
        *section("What was verified", [definitions(facts.verified(findings))]),
        *section("What limits the verdict", bullets(facts.limits(findings))),
        *_evidence(findings),
        tag("footer", *section("How this was made", _record(findings))),
    )
    return "<!doctype html>\n" + tag("html", head, body, lang="en")


def _each_part(
    findings: Findings, show: Callable[[Findings], Iterator[Markup]]
) -> Iterator[Markup]:
    if not findings.parts:
        yield from show(findings)
    for title, part in findings.parts.items():
        if shown := list(show(part)):
            yield tag("h3", f"{listed(findings.result.by)}: {title}", class_="part")
            yield from shown


def _evidence(findings: Findings) -> Iterator[Markup]:
    result, overall = findings.result, findings.overall
    tables = [_table("The table of results", result if findings.parts else overall)]
    yield from section("Why", why(findings.diagnosis))
    yield from section("How the differences built up", _each_part(findings, figures.over_time))
    if result.by and not findings.parts:
        by, result = listed(result.by), result._allowing_for_groups()
        tables.append(_table(f"The table by {by}", result))
        if len(result.systems) > 1:
            yield from section(f"By {by}", scorecard(findings, result))
    if isinstance(overall, Comparison) and overall.reference is not None:
        yield from section(f"Against {overall.reference}", differences(findings, overall))
    yield from section("By decision threshold", figures.by_threshold(findings))
    if findings.diagnosis is not None:
        tables.append(_table("The table of causes", findings.diagnosis))
    yield from section("All the figures", tables)


def _table(title: str, result: Result) -> Markup:
    page = result._page(_MOST_ROWS)
    # The Python call is in the footer, and the verdicts in words are at the top.
    cut, _, notes = page.below
    page = page._replace(above=page.above[1:], below=[cut and ["… and more groups."], notes])
    return tag("details", tag("summary", title), Markup(page.as_html()), class_="table")


def _record(findings: Findings) -> Iterator[Markup]:
    yield tag("pre", findings.command)
    yield from bullets(findings.notes)
    ranked = not findings.is_duel and len(findings.result.systems) > 1
    yield definitions(
        {
            "In Python": repr(findings.result.score),
            "Regions": "Taggart (2022), doi:10.1002/qj.4206",
            "Ranking": "The model confidence set of Hansen, Lunde and Nason (2011)" * ranked,
            "Version": f"tailscore {__version__}",
        }
    )
