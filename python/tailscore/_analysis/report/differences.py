"""The report's section "Against the reference": each system's difference, with its interval.

The intervals are drawn with HTML and CSS, and not as an image, so that long names can wrap.
"""

import math
from collections.abc import Iterator, Sequence

from tailscore._analysis.compare.result import Comparison
from tailscore._analysis.report import words
from tailscore._analysis.report.cards import card, cards
from tailscore._analysis.report.findings import ReportData, Status
from tailscore._analysis.report.markup import Markup, aside, tag
from tailscore._analysis.results.wording import Record, listed


def differences(data: ReportData, overall: Comparison) -> Iterator[Markup]:
    """Yield the section: an explanation, and a card for each region. `overall` has no groups."""
    records = {(record["region"], record["system"]): record for record in overall.to_records()}
    each, stricter = [], []
    for ranked_region in data.ranked_regions:
        keys = ((ranked_region.region, standing.system) for standing in ranked_region.standings)
        own = [records[key] for key in keys if key in records]
        close = ranked_region.having(Status.CLOSE)
        # The systems that lose here, one against one, but that the ranking does not rule out.
        stricter += [_loser(record) for record in own if _loser(record) in close]
        each.append(card(data.naming.heading(ranked_region.region), "", *_rows(own, close)))
    yield aside(
        f"Each system's mean score minus that of {overall.reference}, with a "
        f"{100 * overall.level:g}% interval{data.naming.in_score_units}. Left of the line, the "
        "system is better.",
        "The verdicts allow for the number of tests, and the intervals do not."
        * bool(overall.adjust),
        f"Here each pair stands alone. The ranking above allows for all pairs at once, and so "
        f"is slower to rule out {listed(list(dict.fromkeys(stricter)), 3)}."
        if stricter
        else "",
    )
    yield cards(data, each)


def _loser(record: Record) -> str:
    """Return the system that a record shows to be worse, or "" if it has no verdict."""
    if not record["better"]:
        return ""
    return str(record["system" if record["difference"] > 0 else "reference"])


def _rows(records: Sequence[Record], close: Sequence[str]) -> Iterator[Markup]:
    """Yield a row for each record. `close` names the systems that the ranking does not rule out."""
    ends = (record[key] for record in records for key in ("difference", "lower", "upper"))
    reach = max((abs(end) for end in ends if math.isfinite(end)), default=0) or 1
    for record in records:
        middle, low, high = (record[key] for key in ("difference", "lower", "upper"))
        marks, interval, kind, verdict = [], "", "close", "not clear"
        if math.isfinite(low):
            interval = _interval(low, high)
            marks.append(_mark("span", low / reach, high / reach))
        else:
            verdict = "not tested"
        if math.isfinite(middle):
            marks.append(_mark("i", middle / reach, middle / reach))
        if record["better"]:
            kind = "better" if middle < 0 else "worse"
            verdict = f"{kind}, taken alone" if _loser(record) in close else f"clearly {kind}"
            verdict = f"{kind}, on thin evidence" if record["note"] else verdict
        yield tag(
            "div",
            tag("b", record["system"]),
            tag("span", words.more_or_less(middle), class_="figure"),
            tag("div", *marks, class_="interval"),
            tag("span", verdict, class_="status"),
            tag("span", interval, class_="figure status"),
            class_=f"gap {kind}",
        )


def _interval(low: float, high: float) -> str:
    """Such as "0.2 better to 1.5 worse", or "1.4 to 1.7 better"."""
    if low * high > 0:
        near, far = sorted((low, high), key=abs)
        return f"{words.figure(abs(near), 3)} to {words.more_or_less(far)}"
    return f"{words.more_or_less(low)} to {words.more_or_less(high)}"


def _mark(name: str, low: float, high: float) -> Markup:
    """Return an element that spans from `low` to `high`, on a bar that runs from −1 to 1."""
    # 0 lies at 50% of the bar's width, and −1 and 1 lie 2% in from its ends.
    return tag(name, style=f"left:{50 + 48 * low:.1f}%;width:{48 * (high - low):.1f}%")
