"""What was verified, and what limits the verdict."""

from collections.abc import Iterator

import numpy as np

from tailscore._analysis.compare.pooled import Paired
from tailscore._analysis.report import words
from tailscore._analysis.report.findings import Findings
from tailscore._analysis.results import dropped
from tailscore._analysis.results.wording import listed, sentence
from tailscore._base.options import advise
from tailscore._base.text import counted
from tailscore._scoring.groups.labels import plain, show

_MOST_NAMED = 4
_MOST_NOTES = 12
_UNIT_POWERS = {"AbsoluteError": 1, "QuantileScore": 1, "CRPS": 1}
_UNIT_POWERS |= {"SquaredError": 2, "ExpectileScore": 2, "HuberLoss": 2}


def period(findings: Findings) -> str:
    """From the first time that has a case to the last; nothing if the times have no labels."""
    if findings.calendar is not None and not findings.calendar:
        return ""
    totals = findings.ungrouped.totals
    ends = plain(totals.groups.labels(totals.series().rows[[0, -1]])[-1].each())
    shown = (show(time).removesuffix(" 00:00:00") for time in findings.when(ends))
    return " to ".join(dict.fromkeys(shown))


def verified(findings: Findings) -> dict[str, str]:
    result, span = findings.result, period(findings)
    times = counted(int(findings.ungrouped.totals.series().n_times[0]), "time")
    whose = "at least one system" if isinstance(findings.source, Paired) else "every system"
    lost = f"; {result.n_dropped:,} more lacked a value" * bool(result.n_dropped)
    groups = f"{result._layout.shape[0]:,}, by {listed(result.by)}" if result.by else ""
    return {
        "Period": f"{span}, at {times}" if span else "Not stated: the rows are taken in order",
        "Cases": f"{result.n:,}, each with a forecast from {whose}{lost}",
        "Observed": findings.units and f"{findings.observed}, in {findings.units}",
        "Score": f"Mean {words.score_name(result.score)}{_units(findings)}",
        "Regions": _regions(findings),
        "Groups": groups + "; the ranking above pools them" * bool(groups and not findings.parts),
    }


def _units(findings: Findings) -> str:
    score = findings.result.score
    power = next((p for end, p in _UNIT_POWERS.items() if type(score).__name__.endswith(end)), 0)
    if score._region_set.masses:
        return ", at single thresholds"
    if not power or getattr(score, "g", None) or getattr(score, "phi_prime", None):
        return ""
    if units := findings.units:
        return f", in {units if power == 1 else f'{units}²' if units.isalpha() else f'({units})²'}"
    observed = repr(findings.observed) if findings.observed else "the observations"
    return f", in the {'squared ' * (power == 2)}units of {observed}"


def _regions(findings: Findings) -> str:
    score = findings.result.score
    if score.regions is None:
        return ""
    meaning = "A region takes the part of each error that lies in it"
    if score._region_set.masses:
        meaning = "Each part is the loss to someone who acts at that threshold"
    return (
        "The thresholds vary from case to case. "
        * bool(score._region_set.knots)
        + f"{meaning}, so false alarms count as well as misses, and no system can gain by "
        "exaggerating." + " The regions' scores add up to the overall score." * bool(score._names)
    )


def scope(findings: Findings) -> Iterator[str]:
    """What the headline would mislead without."""
    source, result = findings.source, findings.result
    series = source.totals.series()
    lacking = {} if isinstance(source, Paired) else source.lacking
    empty = dropped.emptied(series.keys, series.n)
    if empty:
        yield f"This says nothing about {empty}, where no case is left."
    if lacking and (empty or max(lacking.values()) > result.n / 20):
        yield _blame(lacking)
    if findings.parts:
        yield "The groups are ranked apart, as they differ too much in size or in systems to pool."
    elif len(result.systems) > 1:
        if findings.dominant:
            title, share = findings.dominant
            yield (
                f"The group {title!r} holds {words.percent(share)} of the score, and so all but "
                "decides this. Each group is judged below."
            )
        if isinstance(source, Paired) and (upsets := _upsets(findings)):
            yield (
                f"On the cases that they share, {findings.contests[0].leader} scores worse than "
                f"{listed(upsets, _MOST_NAMED)}."
            )


def _upsets(findings: Findings) -> list[str]:
    leader, *rest = (place.system for place in findings.contests[0].places)
    sums = {name: np.split(findings.ungrouped.duel(name, leader).sums, 2) for name in rest}
    return [name for name, (own, theirs) in sums.items() if own[0].sum() < theirs[0].sum()]


def _blame(lacking: dict[str, int]) -> str:
    return (
        f"Cases were dropped for all systems because they are missing from "
        f"{dropped.culprits(lacking)}. A ranking with "
        f"{advise('dropped-cases', 'cases', 'pairwise')} would use them."
    )


def limits(findings: Findings) -> Iterator[str]:
    source = findings.source
    lacking = None if isinstance(source, Paired) else source.lacking
    if lacking and (blame := _blame(lacking)) not in scope(findings):
        yield blame
    for title, part in (findings.parts or {"": findings}).items():
        yield from (sentence(f"in {title}, {note}" if title else note) for note in _notes(part))
    yield from map(sentence, source.remarks)
    yield from map(words.capital, findings.warnings)
    if findings.result._method.name == "sequential" and not findings.is_duel:
        yield "The ranking is made for one look; only the intervals below allow for repeated looks."
    if len(source.systems) > 1:
        yield "The verdict describes the period scored. Another period may give another."


def _notes(findings: Findings) -> Iterator[str]:
    """Each caution once, with the systems and the regions that it is about."""
    systems: dict[tuple[str, str], list[str]] = {}
    for _, region, places in findings.contests:
        for place in places:
            if place.note:
                systems.setdefault((region, place.note), []).append(place.system)
    ranked = sum(place.rank is not None for place in findings.contests[0].places)
    regions: dict[tuple[str, str], list[str]] = {}
    for (region, note), names in systems.items():
        everyone = len(names) >= ranked - 1
        about = "" if everyone else f", for {listed(names, _MOST_NAMED)}"
        regions.setdefault((about, note), []).append(words.where(region))
    for (about, note), named in list(regions.items())[:_MOST_NOTES]:
        everywhere = len(named) == len(findings.contests) > 1
        where = "overall and in every region" if everywhere else listed(named, _MOST_NAMED)
        yield f"{where}{about}: {note}"
