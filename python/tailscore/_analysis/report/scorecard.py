"""The report's scorecards, which have a cell for each group, region and system.

A cell's colour and figure show the skill, which is positive where the system is better, and a mark
shows its verdict. They are HTML tables, so that long labels wrap and a phone can scroll them.
"""

from collections.abc import Container, Iterable, Iterator, Sequence

import numpy as np

from tailscore._analysis.compare.cells import REGION, SYSTEM, Arrangement, Panel, SkillCells
from tailscore._analysis.inference.multiplicity import ADJUSTMENTS
from tailscore._analysis.plots.scorecard import skill_limit
from tailscore._analysis.report.charts import colour_key
from tailscore._analysis.report.findings import ReportData, VariableData
from tailscore._analysis.report.markup import Markup, aside, table, tag
from tailscore._analysis.results.layout import AREA, VARIABLE
from tailscore._analysis.results.wording import NOTHING, listed, percent
from tailscore._base import plot_style
from tailscore._scoring.groups.labels import combine, show, show_all

MOST_GROUPS = 200
_MOST_COLUMNS = 40  # in a panel of a suite
_MOST_CELLS = 30_000
_LEAST_LIMIT = 0.05  # a smaller skill never gets the full colour
_WIDTH = 130  # characters that fit across the page
# In rem, as in the style sheet: the page, a character, a cell, and the limits for a row's name.
_PAGE, _CHARACTER, _MARK, _FIGURE, _NAMES = 76, 0.47, 1.2, 2.7, (5.4, 11)
_SHADES = 5
_STRONGEST = 170  # the opacity of the full colour, out of 255
# By the side of the verdict, and whether it is trusted.
_MARKS = {(1, True): "▲", (-1, True): "▼", (1, False): "△", (-1, False): "▽"}
_MEANINGS = {
    "▲": "clearly better",
    "▼": "clearly worse",
    "△": "better, on thin evidence",
    "▽": "worse, on thin evidence",
}


def shades() -> str:
    """Return the style rules for the cells' colours."""
    return "".join(
        f".{side}{step}{{background:{colour}{round(_STRONGEST * step / _SHADES):02x}}}"
        for side, colour in (("b", plot_style.BETTER), ("w", plot_style.WORSE))
        for step in range(1, _SHADES + 1)
    )


def _marks(cells: SkillCells) -> np.ndarray:
    kinds = [(cells.side == side) & (cells.trusted == trusted) for side, trusted in _MARKS]
    return np.select(kinds, list(_MARKS.values()), "")


def _meanings(marks: np.ndarray, reference: str | None) -> dict[str, str]:
    meanings = _MEANINGS if reference else _MEANINGS | {"▲": "clearly the best"}
    return {mark: meaning for mark, meaning in meanings.items() if (marks == mark).any()}


def _allowance(data: ReportData, has_marks: bool) -> str:
    allowing = f"for the number of tests, by {ADJUSTMENTS[str(data.result._method.adjust)]}"
    if has_marks:
        return f"Verdicts allow {allowing}."
    return f"Allowing {allowing}, no single group shows a clear difference."


def _thin_evidence(marks: Container[str]) -> str:
    meaning = "Evidence is thin if its test has a caveat, which is under “All the figures”."
    return meaning * ("△" in marks or "▽" in marks)


def _cell(skill: float, mark: str, limit: float, *, with_figure: bool) -> Markup:
    """Return one cell, shaded by its skill. One of `limit` gets the full colour."""
    if np.isnan(skill):
        return tag("td", mark or NOTHING, class_="soft")
    decimals = 1 if abs(skill) < 0.0095 else 0  # so that under 1% does not show as 0
    figure = f"{100 * skill:+.{decimals}f}".replace("-", "−")
    figure = "<−999" if skill < -9.99 else "0" if abs(skill) < 0.0005 else figure
    # A difference that may be chance gets a paler colour.
    step = round(_SHADES * min(abs(skill) / limit, 1))
    step = max(step, 1) if mark else min(step, 2)
    shade = f"{'w' if skill < 0 else 'b'}{step}" * bool(step)
    if with_figure:
        return tag("td", f"{figure}{mark}", class_=shade)
    return tag("td", mark, class_=shade, title=f"{figure}%")


def of_suite(variables: Sequence[VariableData], cells: SkillCells) -> Iterator[Markup]:
    """Yield a panel for each area and region, with the variables down and the leads across."""
    data, marks = variables[0].parts[0], _marks(cells)
    used, reference = _meanings(marks, data.reference), data.reference
    others = [name for name in cells.groups if name not in (VARIABLE, AREA)]
    groups = len(combine([cells.labels[name] for name in others])[1][0].codes) if others else 1
    if groups > _MOST_COLUMNS or len(marks) > _MOST_CELLS:
        yield aside(
            f"There are too many groups to show each: {groups:,}.", _allowance(data, bool(used))
        )
        yield from _counts(cells, [n for n in cells.labels if n not in others], marks, used)
        return
    arrangement = Arrangement.of(cells)
    panels = arrangement.panels_of(cells, _MOST_CELLS)
    limit = max(skill_limit(cells.skill), _LEAST_LIMIT)
    across = ", ".join(cells.title(name) for name in arrangement.columns if name != REGION)
    # Figures are shown where there is room for them. Otherwise they are in each variable's details.
    with_figures = (
        len({panel.place[1] for panel in panels}) * max(len(p.columns) for p in panels) <= 24
    )

    def drawn(panel: Panel) -> Markup:
        head = tag("tr", tag("th", across), *(tag("th", column) for column in panel.columns))
        rows = []
        for title, row in zip(panel.rows, panel.cells.tolist(), strict=True):
            each = (
                _cell(
                    cells.skill[at] if at >= 0 else np.nan,
                    marks[at] * (at >= 0),
                    limit,
                    with_figure=with_figures,
                )
                for at in row
            )
            rows.append(tag("tr", tag("th", title), *each))
        body = tag("table", tag("thead", head), tag("tbody", *rows), class_="scorecard")
        return tag("div", tag("h3", ": ".join(panel.titles)), tag("div", body, class_="wide"))

    systems = list(cells.labels[SYSTEM].values)
    whose = f" of {systems[0]}" * (len(systems) == 1)
    ends = tuple(f"{colour}{_STRONGEST:02x}" for colour in (plot_style.WORSE, plot_style.BETTER))
    key = colour_key(
        f"{percent(limit)} worse", f"{percent(limit)} better" if reference else "best", ends
    )
    yield tag(
        "p",
        tag("b", f"Skill{whose} against {reference or 'the best score'}{', in %' * with_figures}"),
        key,
        *(tag("span", f"{mark} {meaning}") for mark, meaning in used.items()),
        tag("span", "No mark, and paler: may be chance"),
        class_="legend",
    )
    for row in dict.fromkeys(panel.place[0] for panel in panels):
        own = [panel for panel in panels if panel.place[0] == row]
        yield _side_by_side(own, map(drawn, own), with_figures)
    yield aside(*_ranges(variables), _thin_evidence(used), _allowance(data, bool(used)))


def _side_by_side(panels: Sequence[Panel], drawn: Iterable[Markup], with_figures: bool) -> Markup:
    """Set panels in columns of equal width, as many as the screen has room for.

    If they would not fit across a wide screen, but have the same rows, only the first names those.
    """
    longest = _CHARACTER * max(len(row) for panel in panels for row in panel.rows)
    names = min(max(longest, _NAMES[0]), _NAMES[1])
    column = _FIGURE if with_figures else _MARK
    cells = max(sum(max(column, _CHARACTER * len(c)) for c in own.columns) for own in panels)
    count, is_alike = len(panels), all(panel.rows == panels[0].rows for panel in panels)
    helps = names + count * (cells + 1) <= _PAGE < count * (names + cells + 1)
    is_joined = is_alike and helps and longest <= names
    kinds = "panels" + " figures" * with_figures + " joined" * is_joined
    return tag("div", *drawn, class_=kinds, style=f"--names:{names:.1f}rem;--cells:{cells:.1f}rem")


def _ranges(variables: Sequence[VariableData]) -> Iterator[str]:
    """Explain the regions of a suite, and say what the names that users gave them stand for."""
    if all(len(own.result.regions) == 1 for own in variables):
        return
    yield (
        "Beside “overall” stand the parts of the score that come from errors in each range of "
        "outcomes. Every case counts in each."
    )
    meant: dict[str, list[str]] = {}
    for title, result, naming, *_ in variables:
        named = [r for r in result.regions[1:] if naming.own_name(r) and naming.extent(r)]
        if text := "; ".join(f"“{region}” is {naming.extent(region)}" for region in named):
            meant.setdefault(text, []).append(title or naming.name or "the outcomes")
    yield from (f"For {listed(titles, 6)}, {text}." for text, titles in list(meant.items())[:6])


def _counts(
    cells: SkillCells, labels: list[str], marks: np.ndarray, used: dict[str, str]
) -> Iterator[Markup]:
    """Yield a table that counts the verdicts of each kind, for each combination of some labels."""
    numbers, keys = combine([cells.labels[name] for name in labels])
    counts = [np.bincount(numbers, marks == mark).astype(int) for mark in (*used, "")]
    columns = [*(show_all(key.each()) for key in keys), *(map("{:,}".format, n) for n in counts)]
    header = [
        *("range" if name == REGION else name for name in labels),
        *used.values(),
        "not clear",
    ]
    yield table(header, list(zip(*columns, strict=True)))


def of_part(data: ReportData) -> Iterator[Markup]:
    """Yield the explanation and the table for the groups of one variable in one area."""
    cells, layout, marks = data.cells, data.result._layout, _marks(data.cells)
    used = _meanings(marks, data.reference)
    if layout.shape[0] > MOST_GROUPS:
        many = f"There are too many groups to show each: {layout.shape[0]:,}."
        against = f" against {data.reference}" * bool(data.reference)
        counts = f"The table counts their verdicts{against}."
        yield aside(many, counts, _thin_evidence(used), _allowance(data, bool(used)))
        names = cells.labels[REGION].values
        short = cells.labels[REGION]._replace(
            values=np.array([*map(data.naming.short, names)], object)
        )
        yield from _counts(
            cells._replace(labels=cells.labels | {REGION: short}), [REGION, SYSTEM], marks, used
        )
        return
    against = f"{data.reference}'s" if data.reference else "the group's best"
    yield aside(
        "Skill in percent: how much better (+) or worse (−) each system's score is than "
        f"{against}.",
        *(f"{mark}\N{NO-BREAK SPACE}{meaning}." for mark, meaning in used.items()),
        "A difference with no mark may be chance, and is paler." * bool(used),
        _thin_evidence(used),
        _allowance(data, bool(used)),
    )
    skill, marks = cells.skill.reshape(layout.shape), marks.reshape(layout.shape)
    order = [standing.system for standing in data.ranked_regions[0].standings]
    systems = sorted(range(len(layout.systems)), key=lambda at: order.index(layout.systems[at]))
    rows, body, limit = [], [], max(skill_limit(skill), _LEAST_LIMIT)
    for at, region, _ in data.ranked_regions:
        for system in systems:
            rows.append((data.naming.heading(region), layout.systems[system]))
            each = zip(skill[:, at, system], marks[:, at, system], strict=True)
            body.append([_cell(own, mark, limit, with_figure=True) for own, mark in each])
    firsts = range(0, skill.size, skill[0].size)
    groups = [", ".join(show(cells.value(name, at)) for name in cells.groups) for at in firsts]
    by = ", ".join(map(cells.title, cells.groups))
    yield tag("div", _table(rows, groups, body, by), class_="scroll")


def _table(
    rows: Sequence[tuple[str, str]], groups: Sequence[str], body: list[list[Markup]], by: str
) -> Markup:
    """Lay out `body`, which has a list of cells for each (region, system) in `rows`.

    The groups become the columns if they fit across the page. If they do not, and the regions and
    systems would fit better, the table is transposed.
    """
    # Estimate the width in characters of each layout. A long title wraps at 14 characters.
    across = sum(max(min(len(group), 14), 4) + 0.5 for group in groups)
    down = sum(max(min(len(system), 14), 5) + 1 for _, system in rows)
    regions = list(dict.fromkeys(region for region, _ in rows))
    if across <= max(_WIDTH, down):
        head = [tag("tr", tag("th", by), *(tag("th", group) for group in groups))]
        lines = []
        for at, ((region, system), cells) in enumerate(zip(rows, body, strict=True)):
            if len(regions) > 1 and at % (len(rows) // len(regions)) == 0:
                title = tag("th", tag("span", region), colspan=str(len(groups) + 1))
                lines.append(tag("tr", title, class_="region"))
            lines.append(tag("tr", tag("th", system), *cells))
    else:
        span = str(len(rows) // len(regions))
        head = [
            tag("tr", tag("th"), *(tag("th", region, colspan=span) for region in regions)),
            tag("tr", tag("th", by), *(tag("th", system) for _, system in rows)),
        ]
        turned = zip(groups, zip(*body, strict=True), strict=True)
        lines = [tag("tr", tag("th", group), *cells) for group, cells in turned]
    return tag("table", tag("thead", *head), tag("tbody", *lines), class_="scorecard")
