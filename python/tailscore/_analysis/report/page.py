"""Puts the report's sections together into one self-contained HTML page.

The first screen gives the verdict, for a manager: cards for one variable, or a scorecard for a
suite. The evidence follows, for an analyst. In a suite it is folded, by variable and then by area.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib import resources
from typing import NamedTuple

import numpy as np

from tailscore._analysis.compare.cells import REGION, SYSTEM, SkillCells, cells_of
from tailscore._analysis.compare.ranking import Ranking
from tailscore._analysis.compare.result import Comparison
from tailscore._analysis.compare.table import DECISIONS, PASS
from tailscore._analysis.report import cards, cases, facts, figures, headline, scorecard, words
from tailscore._analysis.report.differences import differences
from tailscore._analysis.report.findings import CaseFindings, ReportData, VariableData, variables_of
from tailscore._analysis.report.markup import (
    Markup,
    aside,
    bullets,
    definitions,
    folded,
    left_out,
    section,
    table,
    tag,
)
from tailscore._analysis.report.naming import Naming
from tailscore._analysis.results.layout import AREA
from tailscore._analysis.results.result import Result
from tailscore._analysis.results.wording import listed, score_heading
from tailscore._base.text import counted
from tailscore._core import __version__

_MOST_ROWS = 2000  # in one table
_MOST_ROWS_IN_ALL = 6000
_MOST_CHARTED = 120  # variables times areas; beyond them the page would pass 10 MB
_MOST_DECISIONS = 12
_LONG_HEADLINE = 130
# Should anything in a label ever slip through, the browser still runs and fetches nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_TOO_MANY_CHARTS = "the report has too many variables and areas to chart each"
_ONE_PERIOD = "The verdict describes the period scored. Another period may give another."


class Provenance(NamedTuple):
    """The command or the call that made a result, and what it said along the way."""

    origin: str = ""
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()


def page_text(
    result: Comparison | Ranking,
    found: Mapping[str, CaseFindings],
    made: Provenance,
    title: str | None,
) -> str:
    """Return the page. `found` holds the findings of any variables, by title or else under ""."""
    sections = result._sections()
    has_groups = len(sections) > 1 or sections[0].result.by
    several = len(result.systems) > 1
    judged = result._allowing_for_groups() if has_groups and several else result
    variables = list(variables_of(result, judged, found))
    parts = [part for variable in variables for part in variable.parts]
    is_suite = len(variables) > 1 or bool(parts[0].title)
    if not is_suite:
        verdict, body = headline.of_part(parts[0]), list(_one_variable(variables[0], made))
    else:
        verdict = f"{result.systems[0]} is the only system, so there is nothing to compare."
        verdict = headline.of_suite(variables, cells_of(judged)) if several else verdict
        body = list(_suite(judged, variables, made))
    gate = []
    if isinstance(judged, Comparison) and judged.margin is not None:
        cells = cells_of(judged)
        verdict = f"{headline.of_gate(judged, cells)} {verdict}"
        gate = list(_not_passed(judged, cells, variables))

    style = (resources.files(__package__) / "style.css").read_text("utf-8") + scorecard.shades()
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", **{"http-equiv": "Content-Security-Policy"}, content=_POLICY),
        tag("title", title or verdict),
        tag("style", Markup(style)),
    )
    top = [
        *[tag("p", title or "", class_="title")] * bool(title),
        tag(
            "p", *(tag("span", fact) for fact in _extent(result, variables)), class_="soft subject"
        ),
        tag("h1", verdict, class_="long" * (len(verdict) > _LONG_HEADLINE)),
    ]
    footer = tag("footer", *section("How this was made", _provenance(variables, made)))
    return "<!doctype html>\n" + tag(
        "html", head, tag("body", *top, *gate, *body, footer), lang="en"
    )


def _extent(result: Comparison | Ranking, variables: Sequence[VariableData]) -> Iterator[str]:
    """Yield the few facts that stand above the headline."""
    first, areas = variables[0], max(len(own.parts) for own in variables)
    yield counted(len(result.systems), "forecast system")
    if len(variables) > 1:
        yield counted(len(variables), "variable")
    elif name := first.naming.name:
        yield name + f", in {first.naming.units}" * bool(first.naming.units)
    if not first.parts[0].title:
        yield counted(result.n, "case")
    elif AREA in first.result.by:  # A sum of the areas' cases would count some twice.
        yield counted(areas, "area")
    periods = {facts.period(own.parts[0]) for own in variables}
    if len(periods) == 1 and (period := periods.pop()):
        yield period


def _not_passed(
    result: Comparison, cells: SkillCells, variables: Sequence[VariableData]
) -> Iterator[Markup]:
    """Yield a list of the comparisons that kept a system from passing its margin."""
    decisions = headline.decisions_of(result)
    chosen = np.flatnonzero(decisions != DECISIONS.index(PASS))
    chosen = chosen[np.lexsort([cells.skill[chosen], -decisions[chosen]])]
    locate = headline.locator(cells, {own.title: own.naming for own in variables})
    rows = [
        [
            cells.value(SYSTEM, at),
            locate(at),
            words.better_or_worse(cells.skill[at]),
            DECISIONS[decisions[at]],
        ]
        for at in chosen[:_MOST_DECISIONS].tolist()
    ]
    if rows:
        meaning = aside(
            "To pass, a system must be clearly within the margin in every comparison, on evidence "
            "that has no caveat, and must lack no case that the reference has.",
            f"These are the worst {len(rows)}." * (len(chosen) > len(rows)),
        )
        listing = table(["System", "Where", f"Against {result.reference}", "Decision"], rows)
        yield tag(
            "details",
            tag("summary", f"{counted(len(chosen), 'comparison')} did not pass"),
            meaning,
            listing,
        )


def _one_variable(variable: VariableData, made: Provenance) -> Iterator[Markup]:
    (data,) = variable.parts
    yield from _verdict(data)
    yield from _by_group(data, charts=True)
    yield from section("What was verified", [definitions(facts.verified(variable))])
    yield from _limits([*facts.limits(data)], made, data)
    yield from section("How the differences built up", _for_each_group(data, figures.over_time))
    yield from _against(data)
    yield from _from_cases(variable, 1)
    yield from section("All the figures", _tables(variable, _MOST_ROWS))


def _suite(
    result: Comparison | Ranking, variables: Sequence[VariableData], made: Provenance
) -> Iterator[Markup]:
    namings = {own.title: own.naming for own in variables}
    several = len(result.systems) > 1
    cautions = [
        f"{own.title}: {text}" if own.title else text
        for own in variables
        for text in facts.dropped_cases(own)
    ]
    if cautions:
        more = f" So too in {counted(len(cautions) - 2, 'more place')}, below." * (
            len(cautions) > 2
        )
        yield tag("p", " ".join(cautions[:2]) + more, class_="caution")
    if several:
        cells = cells_of(result, lambda own, region: namings[own.title].short(region))
        yield from scorecard.of_suite(variables, cells)
    yield from _limits([], made, variables[0].parts[0])
    charts = sum(len(own.parts) for own in variables) <= _MOST_CHARTED
    rows = min(_MOST_ROWS_IN_ALL // len(variables), _MOST_ROWS)

    def details(variable: VariableData) -> Iterator[Markup]:
        yield from section("What was verified", [definitions(facts.verified(variable))])
        if variable.parts[0].title:
            each = (folded(_summary(p.title, p.result), _area(p, charts)) for p in variable.parts)
            yield from section("Each area" if AREA in variable.result.by else "Each variable", each)
        else:
            yield from _area(variable.parts[0], charts)
        yield from _from_cases(variable, len(variables))
        yield from section("All the figures", _tables(variable, rows))

    if len(variables) == 1:
        yield from details(variables[0])
    else:
        each = (folded(_summary(own.title, own.result), details(own)) for own in variables)
        yield from section("Each variable", each)


def _summary(title: str, result: Comparison | Ranking) -> Iterator[Markup]:
    """Yield the line of a folded part: its title and, for two systems, its clear verdicts."""
    yield tag("b", title)
    if isinstance(result, Comparison) and len(result.systems) == 2:
        cells = cells_of(result)
        gains, losses = (np.sum(cells.trusted & (cells.side == side)) for side in (1, -1))
        count = np.sum(~np.isnan(cells.skill))
        told = f"clearly better in {gains:,} of {count:,}, clearly worse in {losses:,}"
        yield tag("span", f"{cells.value(SYSTEM, 0)} is {told}")


def _area(data: ReportData, charts: bool) -> Iterator[Markup]:
    yield tag("p", headline.of_part(data), class_="verdict")
    yield from _verdict(data)
    yield from _by_group(data, charts=charts)
    yield from section("What limits the verdict", bullets(facts.limits(data)))
    built_up = _for_each_group(data, figures.over_time) if charts else [left_out(_TOO_MANY_CHARTS)]
    yield from section("How the differences built up", built_up)
    yield from _against(data)


def _verdict(data: ReportData) -> Iterator[Markup]:
    if scope := " ".join(facts.scope(data)):
        yield tag("p", scope, class_="caution")
    yield from _for_each_group(data, cards.rankings)
    yield cards.key(data)


def _limits(own: list[str], made: Provenance, data: ReportData) -> list[Markup]:
    last = [_ONE_PERIOD] * (len(data.result.systems) > 1)
    return section(
        "What limits the verdict", bullets([*own, *map(_as_sentence, made.warnings), *last])
    )


def _as_sentence(warning: str) -> str:
    """Start a warning with a capital, unless it starts with the name of its variable."""
    return warning if warning.partition(" ")[0].endswith(":") else words.capital(warning)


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


def _by_group(data: ReportData, *, charts: bool) -> Iterator[Markup]:
    if data.separate_groups or len(data.result.systems) < 2:
        return
    if data.result.by:
        names = [data.cells.title(name) for name in data.cells.groups]
        yield from section(f"By {listed(names)}", scorecard.of_part(data))
    skill = list(figures.skill_by_lead(data) if charts else ())
    if not charts and data.result.by and data.cells.lead():
        skill = [left_out(_TOO_MANY_CHARTS)]
    yield from section("Skill against lead", skill)


def _against(data: ReportData) -> list[Markup]:
    if not isinstance(data.overall, Comparison) or data.reference is None:
        return []
    return section(f"Against {data.reference}", differences(data, data.overall))


def _from_cases(variable: VariableData, variables: int) -> Iterator[Markup]:
    """Yield the sections that need the cases, and one that says why any of them are missing."""
    sections = {
        "Where the difference lies": list(cases.where(variable, variables)),
        "The worst cases": list(cases.worst_cases(variable)),
        "Why": list(cases.why(variable)),
        "By decision threshold": list(figures.by_threshold(variable)),
    }
    for heading, content in sections.items():
        yield from section(heading, content)
    missing = [f"“{heading}”" for heading, content in sections.items() if not content]
    if missing and (reason := variable.cases.left_out):
        yield from section(
            "What is left out", [aside(f"{listed(missing)} cannot be shown, because {reason}.")]
        )


def _tables(variable: VariableData, rows: int) -> Iterator[Markup]:
    result, naming, data = variable.result, variable.naming, variable.parts[0]
    if result.by and not data.title and not data.separate_groups:
        yield _table("The table with the groups pooled", data.overall, naming, rows)
    yield _table(
        f"The table by {listed(result.by)}" if result.by else "The table of results",
        result,
        naming,
        rows,
    )
    if (diagnosis := variable.cases.diagnosis) is not None:
        yield _table("The table of causes", diagnosis, naming, rows // 4)


def _table(title: str, result: Result, naming: Naming, rows: int) -> Markup:
    """Return a result's printed table, with our names for the regions, folded under `title`."""
    page = result._page(rows)
    header, at = page.header, len(result.by)
    assert header[at] == REGION
    short = {region: naming.short(region) for region in result.regions}
    body = [[*row[:at], short[row[at]], *row[at + 1 :]] for row in page.rows]
    listing = table([*header[:at], "range", *header[at + 1 :]], body, page.numeric)
    # The Python call is in the footer, and the verdicts in words are at the top.
    cut, _, notes = page.below
    below = ["… and more groups."] * bool(cut) + notes
    return tag(
        "details", tag("summary", title), aside(*page.above[1:]), listing, *map(aside, below)
    )


def _provenance(variables: Sequence[VariableData], made: Provenance) -> Iterator[Markup]:
    """Yield the footer: the command, its notes, the sources of the methods and the version."""
    if made.origin:
        yield tag("pre", made.origin)
    if len(notes := bullets(made.notes)) and len(variables) > 1:
        notes = [tag("details", tag("summary", counted(len(made.notes), "note")), *notes)]
    yield from notes
    data = variables[0].parts[0]
    ranked = not data.compares_two and len(data.result.systems) > 1
    yield definitions(
        {
            "In Python": "; ".join(
                dict.fromkeys(score_heading(own.result.score) for own in variables)
            ),
            "Ranges": "Taggart (2022), doi:10.1002/qj.4206",
            "Ranking": "The model confidence set of Hansen, Lunde and Nason (2011)" * ranked,
            "Version": f"tailscore {__version__}",
        }
    )
