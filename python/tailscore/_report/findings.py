"""What a report is made from, and its verdicts in plain words."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from tailscore._compare.result import Comparison
from tailscore._murphy.result import Murphy


class Findings(NamedTuple):
    comparison: Comparison
    # The same cases with the groups pooled.
    overall: Comparison
    murphy: Murphy
    # The arguments of the band around a difference of Murphy curves.
    band: dict[str, Any]
    command: str
    notes: Sequence[str]
    warnings: Sequence[str]


class Verdict(NamedTuple):
    # "clear", "level" or "doubtful": the page colours by it.
    kind: str
    headline: str
    detail: str


def verdicts(findings: Findings) -> dict[str, list[Verdict]]:
    """For each region, a verdict on each system."""
    tallies: dict[tuple[str, str], Counter[str | None]] = defaultdict(Counter)
    for record in findings.comparison.to_records() if findings.comparison.by else ():
        winner = None if record["note"] else record["better"]
        tallies[record["region"], record["system"]][winner] += 1
    found: dict[str, list[Verdict]] = defaultdict(list)
    for record in findings.overall.to_records():
        verdict = _verdict(record, findings.overall.level)
        if record["reference"] and (tally := tallies[record["region"], record["system"]]):
            system, reference = record["system"], record["reference"]
            wins = " and ".join(f"{s} in {tally[s]:,}" for s in (system, reference) if tally[s])
            outcome = f"the clear winner is {wins}" if wins else "none has a clear winner"
            by = " and ".join(findings.comparison.by)
            groups = f" Of the {tally.total():,} groups by {by}, {outcome}."
            verdict = verdict._replace(detail=verdict.detail + groups)
        found[record["region"]].append(verdict)
    return found


def _verdict(record: dict[str, Any], level: float) -> Verdict:
    system, reference, better = record["system"], record["reference"], record["better"]
    caution = f" Caution: {record['note']}." if record["note"] else ""
    if reference is None:
        detail = f"There is no other system to compare it with.{caution}"
        return Verdict("level", f"{system} scores {_figure(record['mean'])}.", detail)
    scores = {system: record["mean"], reference: record["reference_mean"]}
    low, high = sorted(scores, key=scores.__getitem__)
    detail = f"{low} scores {_figure(scores[low])} and {high} {_figure(scores[high])}"
    if 0 <= scores[low] < scores[high] < math.inf:
        share = 100 * (1 - scores[low] / scores[high])
        detail += f", so the first is {share:.{2 if share < 10 else 3}g}% lower"
    if math.isfinite(record["lower"]):
        detail += (
            f". The {100 * level:g}% interval of {system} minus {reference} is "
            f"{_figure(record['lower'], 3)} to {_figure(record['upper'], 3)}"
        )
    detail += f".{caution}"
    worse = reference if better == system else system
    if record["note"]:
        leaning = f"{better} looks better than {worse}, but the evidence is thin."
        unknown = f"The data cannot tell {system} and {reference} apart."
        return Verdict("doubtful", leaning if better else unknown, detail)
    if better is None:
        return Verdict("level", f"No clear difference between {system} and {reference}.", detail)
    return Verdict("clear", f"{better} is better than {worse}.", detail)


def _figure(value: float, digits: int = 4) -> str:
    text = f"{value:,.0f}" if 10**digits <= abs(value) + 0.5 < 1e12 else f"{value:.{digits}g}"
    return text.replace("-", "−")
