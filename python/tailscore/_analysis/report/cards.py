"""The cards under a report's headline. Each ranks the systems, overall or in one region."""

import math
from collections.abc import Iterator, Sequence

from tailscore._analysis.compare.totals import PairTotals
from tailscore._analysis.report import words
from tailscore._analysis.report.findings import RegionRanking, ReportData, Status, SystemStanding
from tailscore._analysis.report.markup import Markup, aside, tag
from tailscore._analysis.results.wording import listed, percent

_MOST_ROWS = 5
LONG_NAME = 24


def rankings(data: ReportData) -> Iterator[Markup]:
    """Yield the cards, and a sentence about any regions that no case reached."""
    each = [
        card(data.naming.heading(own.region), _meaning(data, own.at), _ranking(data, own))
        for own in data.ranked_regions
    ]
    yield cards(data, each)
    if unreached := [data.naming.where(region) for region in data.unreached]:
        yield tag("p", f"There is no verdict {listed(unreached, 3)}: no case had any error there.")


def _meaning(data: ReportData, at: int) -> str:
    """Say what a card's figures are, so that nobody takes a region for a selection of cases."""
    naming, is_relative = data.naming, isinstance(data.source, PairTotals)
    units = "" if is_relative else naming.in_score_units
    if not at:
        return f"{'Relative' if is_relative else 'Mean'} {naming.score}{units}, over all the cases."
    lead = "Relative skill in the" if is_relative else "The"
    meaning = f"{lead} part of the overall score that comes from errors in this range{units}."
    held = "lie in it, but every case counts"
    if data.result.score._region_set.masses:
        meaning = f"{lead} part of the overall score that comes from errors at this threshold."
        held = "pass it, but every case counts"
    if data.shares is None:
        return meaning
    return f"{meaning} {percent(data.shares[at])} of the observations {held}."


def key(data: ReportData) -> Markup:
    """Explain the figures and the words on the cards."""
    name, several = data.naming.score, len(data.result.systems) > 1
    meaning = "A smaller score is better."
    if isinstance(data.source, PairTotals):
        meaning = (
            f"Each figure is a relative skill: the {name} as a multiple of the field's, with "
            "each pair of systems compared on the cases that both have. Smaller is better."
        )
    ranked_regions = (
        c for part in data.separate_groups.values() or [data] for c in part.ranked_regions
    )
    return aside(
        meaning,
        f"The percentages are against {data.reference or 'the first on each card'}." * several,
        f"“Clearly worse” means that another system beats it, with "
        f"{100 * data.ranking.level:g}% confidence." * several,
        "A system whose scores are erratic can be further behind and still not clearly worse."
        * any(map(_has_close_after_worse, ranked_regions)),
    )


def _has_close_after_worse(ranked_region: RegionRanking) -> bool:
    """Return whether a system that is not clearly worse ranks below one that is."""
    statuses = [standing.status for standing in ranked_region.standings]
    out = [at for at, status in enumerate(statuses) if status in (Status.WORSE, Status.THIN)]
    return bool(out) and Status.CLOSE in statuses[out[0] :]


def cards(data: ReportData, each: Sequence[Markup]) -> Markup:
    long = max(map(len, data.result.systems)) > LONG_NAME
    return tag("div", *each, class_="cards long" if long else "cards")


def card(heading: str, subtitle: str, *content: Markup) -> Markup:
    title = tag("h3", heading, *[tag("small", subtitle)] * bool(subtitle))
    return tag("div", title, tag("div", *content), class_="card")


def _ranking(data: ReportData, ranked_region: RegionRanking) -> Markup:
    """Return the rows of one card. Those after the first few are folded away."""
    standings = ranked_region.standings
    base = next((own for own in standings if own.system == data.reference), standings[0])
    rows = [_row(standing, base, standings[0].system, data) for standing in standings]
    if len(rest := standings[_MOST_ROWS:]) > 1:
        worse = sum(standing.status is Status.WORSE for standing in rest)
        told = "all" if worse == len(rest) else f"{worse:,}" if worse else "none"
        more = tag("summary", f"{len(rest):,} more, {told} clearly worse")
        rows[_MOST_ROWS:] = [tag("details", more, *rows[_MOST_ROWS:])]
    return tag("div", *rows)


def _row(standing: SystemStanding, base: SystemStanding, leader: str, data: ReportData) -> Markup:
    """Return one system's row: its name, figure and status, and its skill against `base`."""
    status = standing.status.value if len(data.result.systems) > 1 else ""
    if standing.status is Status.CLOSE and standing.note:
        status = "too little evidence"
    skill = "the reference" if standing.system == data.reference else ""
    if standing is not base and 0 < base.value < math.inf and standing.value != base.value:
        skill = words.better_or_worse(1 - standing.value / base.value)
        # The status is against the leader. Beside it, "20% better" alone would contradict it.
        if base.system != leader != standing.system:
            skill += " than the reference"
    return tag(
        "div",
        tag("b", standing.system),
        tag("span", words.figure(standing.value), class_="figure"),
        tag("div", tag("span", status, class_="status"), tag("span", skill, class_="status")),
        class_=f"place {standing.status.name.lower()}",
    )
