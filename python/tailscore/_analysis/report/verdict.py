"""The report's first screen: a headline of one sentence, and a card that ranks each region.

A typical headline is "A is the best overall; B is the best for outcomes below 10." A system is
called the best only if all others are clearly worse. Otherwise it "leads".
"""

import math
from collections.abc import Iterator, Sequence

from tailscore._analysis.compare.totals import PairTotals
from tailscore._analysis.report import words
from tailscore._analysis.report.findings import RegionRanking, ReportData, Status, SystemStanding
from tailscore._analysis.report.markup import Markup, aside, tag
from tailscore._analysis.results.wording import listed, percent

_MOST_NAMED = 2
_MOST_ROWS = 5
_LONG_NAME = 24
_UNRANKED = "No two systems have a case in common, so none can be ranked."


def headline(data: ReportData) -> str:
    """Say in one sentence who is best, overall and in the regions."""
    if data.separate_groups:
        return _headline_of_groups(data)
    total, *reached = data.ranked_regions
    if len(total.standings) == 1:
        mean = words.figure(data.ranking.to_records()[0]["mean"])
        return f"{total.leader} has a mean {words.score_name(data.result)} of {mean}."
    if total.standings[0].status is Status.ABSENT:
        return _UNRANKED
    if total.standings[0].status is Status.ALONE:
        return f"Only {total.leader} has any cases, so there is nothing to rank."
    if not reached:
        return f"{_overall(total)}."
    everywhere = "every region" + " that was reached" * bool(data.unreached)
    clear = [ranked_region for ranked_region in [total, *reached] if ranked_region.is_clear]
    if all(c.leader == total.leader and not c.having(Status.EQUAL) for c in [total, *reached]):
        if len(clear) > len(reached):
            return f"{total.leader} is the best, overall and in {everywhere}."
        leads = f"{total.leader} leads overall and in {everywhere}, but"
        if clear:
            return f"{leads} is clearly the best only {_regions(clear)}."
        return f"{leads} {_doubt(total, 'overall it ')}."
    winners: dict[str, list[RegionRanking]] = {}
    for ranked_region in clear:
        if ranked_region is not total:
            winners.setdefault(ranked_region.leader, []).append(ranked_region)
    if not winners:
        return f"{_overall(total)}; no region has a clear winner."
    wins = [
        f"{name} {'' if index else 'is the best '}{_regions(won)}"
        for index, (name, won) in enumerate(winners.items())
    ]
    if total.is_clear:
        return f"{_overall(total)}; {listed(wins, _MOST_NAMED + 1)}."
    return f"{listed(wins, _MOST_NAMED + 1)}; overall there is no clear winner."


def _headline_of_groups(data: ReportData) -> str:
    """Return the headline for groups that are ranked apart."""

    def named(title: str) -> str:
        first, *more = data.result.by
        return f"({title})" if more else title if title[:1].isalpha() else f"{first} {title}"

    totals = {named(title): part.ranked_regions[0] for title, part in data.separate_groups.items()}
    led: dict[str, list[str]] = {}
    for title, total in totals.items():
        if total.standings[0].status in (Status.BEST, Status.LEADS):
            led.setdefault(total.leader, []).append(title)
    leads = [
        f"{name} {'' if index else 'leads '}in {listed(groups)}"
        for index, (name, groups) in enumerate(led.items())
    ]
    clear = [title for title, total in totals.items() if total.is_clear]
    if not leads:
        return _UNRANKED
    if len(clear) == len(totals):
        return f"{listed(leads)}, and each lead is clear."
    but = f"the lead is clear only in {listed(clear)}" if clear else "no lead is clear"
    return f"{listed(leads)}, but {but}."


def _overall(total: RegionRanking) -> str:
    """Say who leads in total, and whether the lead is clear."""
    if total.is_clear:
        return f"{total.leader} is the best overall"
    if equal := total.having(Status.EQUAL):
        return f"{listed([total.leader, *equal], _MOST_NAMED + 1)} share the lead overall"
    return f"{total.leader} leads overall, but {_doubt(total)}"


def _doubt(ranked_region: RegionRanking, where: str = "") -> str:
    """Say why a lead is not clear: the rivals are close, or the evidence is thin."""
    close = [standing for standing in ranked_region.standings if standing.status is Status.CLOSE]
    if any(standing.note is None for standing in close):
        rivals = listed([standing.system for standing in close], _MOST_NAMED)
        long = len(close) > 1 and len(rivals) > 2 * _LONG_NAME
        return f"{where}cannot be told from {f'{len(close):,} others' if long else rivals}"
    return "the evidence is too thin to be sure"


def _regions(ranked_regions: Sequence[RegionRanking]) -> str:
    """Name a few regions, or count them if there are more."""
    named = [words.where(ranked_region.region) for ranked_region in ranked_regions]
    if len(named) <= _MOST_NAMED:
        return " and ".join(named)
    overall = named.count("overall")
    return f"{'overall and ' * overall}in {len(named) - overall} regions"


def rankings(data: ReportData) -> Iterator[Markup]:
    """Yield the cards, and a sentence about any regions that no case reached."""
    shares = data.shares

    def held(at: int) -> str:
        if shares is None or len(data.ranked_regions) == 1:
            return ""
        return f"{percent(shares[at])} of the observations" if at else "All observations"

    yield cards(data, [card(c, held(c.at), _ranking(c.standings)) for c in data.ranked_regions])
    if unreached := [words.where(region) for region in data.unreached]:
        missed = listed(unreached, _MOST_NAMED + 1)
        yield tag("p", f"There is no verdict {missed}: no case had any error there.")


def key(data: ReportData) -> Markup:
    """Explain the figures and the words on the cards."""
    name, several = words.score_name(data.result), len(data.result.systems) > 1
    meaning = f"Each figure is a mean {name}; smaller is better."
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
    long = max(map(len, data.result.systems)) > _LONG_NAME
    return tag("div", *each, class_="cards long" if long else "cards")


def card(ranked_region: RegionRanking, subtitle: str, *content: Markup) -> Markup:
    title = tag(
        "h3", words.heading(ranked_region.region), *[tag("small", subtitle)] * bool(subtitle)
    )
    return tag("div", title, *content, class_="card")


def _ranking(standings: Sequence[SystemStanding]) -> Markup:
    """Return the rows of one card. Those after the first few are folded away."""
    rows = [_row(standing, standings) for standing in standings]
    if len(rest := standings[_MOST_ROWS:]) > 1:
        worse = sum(standing.status is Status.WORSE for standing in rest)
        told = "all" if worse == len(rest) else f"{worse:,}" if worse else "none"
        more = tag("summary", f"{len(rest):,} more, {told} clearly worse")
        rows[_MOST_ROWS:] = [tag("details", more, *rows[_MOST_ROWS:])]
    return tag("div", *rows)


def _row(standing: SystemStanding, standings: Sequence[SystemStanding]) -> Markup:
    """Return one system's row: its name, figure and status, and how far it is behind the leader."""
    least, status = standings[0].value, standing.status.value if len(standings) > 1 else ""
    if standing.status is Status.CLOSE and standing.note:
        status = "too little evidence"
    behind = ""
    if (
        standing is not standings[0]
        and 0 < least < math.inf
        and standing.status is not Status.EQUAL
    ):
        behind = words.signed(standing.value / least - 1) if math.isfinite(standing.value) else ""
    return tag(
        "div",
        tag("b", standing.system),
        tag("span", words.figure(standing.value), class_="figure"),
        tag("span", status, class_="status"),
        tag("span", behind, class_="figure status"),
        class_=f"place {standing.status.name.lower()}",
    )
