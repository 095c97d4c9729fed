"""The first screen: one sentence, and a small ranking for each region."""

import math
from collections.abc import Iterator, Sequence

from tailscore._analysis.compare.pooled import Paired
from tailscore._analysis.report import words
from tailscore._analysis.report.findings import Contest, Findings, Place, Status
from tailscore._analysis.report.markup import Markup, aside, tag
from tailscore._analysis.results.wording import listed

_MOST_NAMED = 2
_MOST_PLACES = 5
_LONG_NAME = 24
_UNRANKED = "No two systems have a case in common, so none can be ranked."


def headline(findings: Findings) -> str:
    if findings.parts:
        return _of_parts(findings)
    total, *reached = findings.contests
    if len(total.places) == 1:
        mean = words.figure(findings.ranking.to_records()[0]["mean"])
        return f"{total.leader} has a mean {words.score_name(findings.result.score)} of {mean}."
    if total.places[0].status is Status.ABSENT:
        return _UNRANKED
    if total.places[0].status is Status.ALONE:
        return f"Only {total.leader} has any cases, so there is nothing to rank."
    if not reached:
        return f"{_overall(total)}."
    everywhere = "every region" + " that was reached" * bool(findings.unreached)
    clear = [contest for contest in [total, *reached] if contest.is_clear]
    if all(c.leader == total.leader and not c.having(Status.EQUAL) for c in [total, *reached]):
        if len(clear) > len(reached):
            return f"{total.leader} is the best, overall and in {everywhere}."
        leads = f"{total.leader} leads overall and in {everywhere}, but"
        if clear:
            return f"{leads} is clearly the best only {_regions(clear)}."
        return f"{leads} {_doubt(total, 'overall it ')}."
    winners: dict[str, list[Contest]] = {}
    for contest in clear:
        if contest is not total:
            winners.setdefault(contest.leader, []).append(contest)
    if not winners:
        return f"{_overall(total)}; no region has a clear winner."
    wins = [
        f"{name} {'' if index else 'is the best '}{_regions(won)}"
        for index, (name, won) in enumerate(winners.items())
    ]
    if total.is_clear:
        return f"{_overall(total)}; {listed(wins, _MOST_NAMED + 1)}."
    return f"{listed(wins, _MOST_NAMED + 1)}; overall there is no clear winner."


def _of_parts(findings: Findings) -> str:
    def named(title: str) -> str:
        first, *more = findings.result.by
        return f"({title})" if more else title if title[:1].isalpha() else f"{first} {title}"

    totals = {named(title): part.contests[0] for title, part in findings.parts.items()}
    led: dict[str, list[str]] = {}
    for title, total in totals.items():
        if total.places[0].status in (Status.BEST, Status.LEADS):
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


def _overall(total: Contest) -> str:
    if total.is_clear:
        return f"{total.leader} is the best overall"
    if equal := total.having(Status.EQUAL):
        return f"{listed([total.leader, *equal], _MOST_NAMED + 1)} share the lead overall"
    return f"{total.leader} leads overall, but {_doubt(total)}"


def _doubt(contest: Contest, where: str = "") -> str:
    close = [place for place in contest.places if place.status is Status.CLOSE]
    if any(place.note is None for place in close):
        rivals = listed([place.system for place in close], _MOST_NAMED)
        long = len(close) > 1 and len(rivals) > 2 * _LONG_NAME
        return f"{where}cannot be told from {f'{len(close):,} others' if long else rivals}"
    return "the evidence is too thin to be sure"


def _regions(contests: Sequence[Contest]) -> str:
    named = [words.where(contest.region) for contest in contests]
    if len(named) <= _MOST_NAMED:
        return " and ".join(named)
    overall = named.count("overall")
    return f"{'overall and ' * overall}in {len(named) - overall} regions"


def rankings(findings: Findings) -> Iterator[Markup]:
    shares = findings.shares

    def held(at: int) -> str:
        if shares is None or len(findings.contests) == 1:
            return ""
        return f"{words.percent(shares[at])} of the observations" if at else "All observations"

    yield cards(findings, [card(c, held(c.at), _ranking(c.places)) for c in findings.contests])
    if unreached := [words.where(region) for region in findings.unreached]:
        missed = listed(unreached, _MOST_NAMED + 1)
        yield tag("p", f"There is no verdict {missed}: no case had any error there.")


def key(findings: Findings) -> Markup:
    """What the figures and the words of the rankings mean."""
    name, several = words.score_name(findings.result.score), len(findings.result.systems) > 1
    meaning = f"Each figure is a mean {name}; smaller is better."
    if isinstance(findings.source, Paired):
        meaning = (
            f"Each figure is a relative skill: the {name} as a multiple of the field's, with "
            "each pair of systems compared on the cases that both have. Smaller is better."
        )
    contests = (c for part in findings.parts.values() or [findings] for c in part.contests)
    return aside(
        meaning,
        f"“Clearly worse” means that another system beats it, with "
        f"{100 * findings.ranking.level:g}% confidence." * several,
        "A system whose scores are erratic can be further behind and still not clearly worse."
        * any(map(_skips_one, contests)),
    )


def _skips_one(contest: Contest) -> bool:
    statuses = [place.status for place in contest.places]
    out = [at for at, status in enumerate(statuses) if status in (Status.WORSE, Status.THIN)]
    return bool(out) and Status.CLOSE in statuses[out[0] :]


def cards(findings: Findings, each: Sequence[Markup]) -> Markup:
    long = max(map(len, findings.result.systems)) > _LONG_NAME
    return tag("div", *each, class_="cards long" if long else "cards")


def card(contest: Contest, subtitle: str, *content: Markup) -> Markup:
    title = tag("h3", words.heading(contest.region), *[tag("small", subtitle)] * bool(subtitle))
    return tag("div", title, *content, class_="card")


def _ranking(places: Sequence[Place]) -> Markup:
    rows = [_row(place, places) for place in places]
    if len(rest := places[_MOST_PLACES:]) > 1:
        worse = sum(place.status is Status.WORSE for place in rest)
        told = "all" if worse == len(rest) else f"{worse:,}" if worse else "none"
        more = tag("summary", f"{len(rest):,} more, {told} clearly worse")
        rows[_MOST_PLACES:] = [tag("details", more, *rows[_MOST_PLACES:])]
    return tag("div", *rows)


def _row(place: Place, places: Sequence[Place]) -> Markup:
    least, status = places[0].merit, place.status.value if len(places) > 1 else ""
    if place.status is Status.CLOSE and place.note:
        status = "too little evidence"
    behind = ""
    if place is not places[0] and 0 < least < math.inf and place.status is not Status.EQUAL:
        behind = words.signed(place.merit / least - 1) if math.isfinite(place.merit) else ""
    return tag(
        "div",
        tag("b", place.system),
        tag("span", words.figure(place.merit), class_="figure"),
        tag("span", status, class_="status"),
        tag("span", behind, class_="figure status"),
        class_=f"place {place.status.name.lower()}",
    )
