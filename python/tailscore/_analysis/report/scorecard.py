"""The report's section on groups: a scorecard with a cell for each group, region and system.

A cell shows by how many percent the system's score differs from the reference's or the best, with a
mark for its verdict. It is an HTML table, so that long labels wrap and a phone can scroll it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tailscore._analysis.compare.notes import NoteCode
from tailscore._analysis.compare.ranking import Ranking
from tailscore._analysis.compare.result import Comparison
from tailscore._analysis.inference.multiplicity import ADJUSTMENTS
from tailscore._analysis.plots.scorecard import colour_limit
from tailscore._analysis.report import words
from tailscore._analysis.report.findings import ReportData
from tailscore._analysis.report.markup import Markup, aside, tag
from tailscore._analysis.results.wording import NOTHING, listed
from tailscore._base import plot_style
from tailscore._base.arrays import Float64s

MOST_GROUPS = 200
_LEAST_LIMIT = 0.05  # a smaller difference never gets the full colour
_WIDTH = 130  # characters that fit across the page
_MARKS = {
    "★": "clearly the best",
    "☆": "leads",
    "✓": "clearly better",
    "✓?": "better, on thin evidence",
    "✗": "clearly worse",
    "✗?": "worse, on thin evidence",
}


class _ScorecardCells(NamedTuple):
    """What the cells show. Each field has shape (groups, regions, systems)."""

    excess: Float64s  # the score over that of the reference or the best, minus 1
    marks: np.ndarray[tuple[int, ...], np.dtype[np.str_]]


def scorecard(data: ReportData, result: Comparison | Ranking) -> Iterator[Markup]:
    """Yield the explanation and the table. `result` has groups, and its p-values are adjusted."""
    if isinstance(result, Comparison):
        cells, against = _against_reference(result), f"score is above or below {result.reference}'s"
    else:
        cells, against = _against_the_best(result), "score is above the group's lowest"
    used = {mark: meaning for mark, meaning in _MARKS.items() if (cells.marks == mark).any()}
    layout = result._layout
    order = [standing.system for standing in data.ranked_regions[0].standings]
    systems = sorted(range(len(layout.systems)), key=lambda at: order.index(layout.systems[at]))
    regions = [ranked_region.at for ranked_region in data.ranked_regions]
    rows = [
        (words.heading(layout.regions[region]), layout.systems[system], region, system)
        for region in regions
        for system in systems
    ]
    many = layout.shape[0] > MOST_GROUPS
    meaning = [
        f"By how many percent each system's {against}.",
        *(f"{mark} {meaning}." for mark, meaning in used.items()),
        "A difference with no mark may be chance." * bool(used),
    ]
    if many:
        meaning = [f"There are too many groups to show each: {layout.shape[0]:,}."]
        meaning += ["The table counts them."] * bool(used)
    allowing = f"for the number of tests, by {ADJUSTMENTS[str(result._method.adjust)]}"
    verdicts = f"Verdicts allow {allowing}."
    if not used.keys() - {"☆"}:
        verdicts = f"Allowing {allowing}, no single group shows a clear difference."
    yield aside(*meaning, verdicts)
    if many:
        columns = list(used.values())
        body = [
            [tag("td", f"{np.sum(cells.marks[:, region, system] == mark):,}") for mark in used]
            for *_, region, system in rows
        ]
    else:
        columns = layout.group_titles()
        limits = {at: max(colour_limit(cells.excess[:, at]), _LEAST_LIMIT) for at in regions}
        body = [
            [
                _cell(x, mark, limits[r])
                for x, mark in zip(*(a[:, r, s] for a in cells), strict=True)
            ]
            for *_, r, s in rows
        ]
    if columns:
        table = _table([row[:2] for row in rows], columns, body, "" if many else listed(result.by))
        yield tag("div", table, class_="scroll")


def _against_reference(result: Comparison) -> _ScorecardCells:
    table = result._table
    better, worse, trusted = table.verdicts.better.T, table.verdicts.worse.T, table.trusted.T
    marks = np.select(
        [better & trusted, worse & trusted, better, worse], ["✓", "✗", "✓?", "✗?"], ""
    )
    excess = -table.skills().T
    return _ScorecardCells(
        np.where(table.estimates.differences.note.T == NoteCode.UNREACHED, np.nan, excess), marks
    )


def _against_the_best(result: Ranking) -> _ScorecardCells:
    found = result._standings
    ranked = (found.rank > 0) & (found.note != NoteCode.UNREACHED)
    value = np.where(
        ranked, found.relative_skill if result.cases == "pairwise" else found.mean, np.nan
    )
    with np.errstate(all="ignore"):
        excess = np.where(
            ranked & (found.rank == 1), 0, value / np.fmin.reduce(value, -1)[..., None] - 1
        )
    out = ranked & ~result._in_best
    worse = out & (found.note == NoteCode.NONE)
    kinds = [worse, out, result._clearly_best, ranked & (found.rank == 1)]
    return _ScorecardCells(excess, np.select(kinds, ["✗", "✗?", "★", "☆"], ""))


def _cell(excess: float, mark: str, limit: float) -> Markup:
    """Return one cell, shaded by `excess`. A difference of `limit` gets the full colour."""
    if np.isnan(excess):
        return tag("td", mark or NOTHING, class_="soft")
    decimals = 1 if abs(excess) < 0.0095 else 0  # so that under 1% does not show as 0
    figure = f"{100 * excess:+.{decimals}f}".replace("-", "−")
    figure = ">999" if excess > 9.99 else "0" if abs(excess) < 0.0005 else figure
    # A difference that may be chance gets a paler colour. Opacity runs from 0 to 255.
    opacity = round((150 if mark in ("✓", "✗") else 55) * min(abs(excess) / limit, 1))
    shade = f"background:{plot_style.WORSE if excess > 0 else plot_style.BETTER}{opacity:02x}"
    return tag("td", mark if mark in ("★", "☆") else f"{figure}{mark}", style=shade)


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
