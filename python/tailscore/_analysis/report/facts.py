"""The report's sections "What was verified" and "What limits the verdict".

These functions return plain text, which `page` marks up. `scope` gives the few cautions that are
serious enough to stand directly under the headline.
"""

from collections.abc import Iterator

import numpy as np

from tailscore._analysis.compare.totals import PairTotals
from tailscore._analysis.report import words
from tailscore._analysis.report.findings import ReportData
from tailscore._analysis.results import dropped
from tailscore._analysis.results.wording import listed, percent, sentence
from tailscore._base.options import advise
from tailscore._base.text import counted
from tailscore._scoring.groups.labels import plain, show

_MOST_NAMED = 4
_MOST_NOTES = 12
# By the end of a score's class name: the power of the observations' units that it is in.
_UNIT_POWERS = {"AbsoluteError": 1, "QuantileScore": 1, "CRPS": 1}
_UNIT_POWERS |= {"SquaredError": 2, "ExpectileScore": 2, "HuberLoss": 2}


def period(data: ReportData) -> str:
    """Return the first and the last time that have a case, or "" if the times have no labels."""
    if series := data.source.independent:
        return series.period.when.removeprefix("from ")
    if data.calendar is not None and not data.calendar:
        return ""
    totals = data.ungrouped.totals
    ends = plain(totals.groups.labels(totals.series().rows[[0, -1]])[-1].each())
    shown = (show(time).removesuffix(" 00:00:00") for time in data.when(ends))
    return " to ".join(dict.fromkeys(shown))


def verified(data: ReportData) -> dict[str, str]:
    """Return the facts about the data and the score, by their titles. Empty ones are not shown."""
    result, span = data.result, period(data)
    times = counted(int(data.ungrouped.totals.series().n_times[0]), "time")
    whose = "at least one system" if isinstance(data.source, PairTotals) else "every system"
    lost = f"; {result.n_dropped:,} more lacked a value" * bool(result.n_dropped)
    groups = f"{result._layout.shape[0]:,}, by {listed(result.by)}" if result.by else ""
    stated = f"{span}, at {times}" if span else "Not stated: the rows are taken in order"
    series = data.source.independent
    return {
        "Period": f"{words.capital(span)}. {series.assumption}" if series else stated,
        "Cases": f"{result.n:,}, each with a forecast from {whose}{lost}",
        "Observed": data.units and f"{data.observed}, in {data.units}",
        "Score": f"Mean {words.score_name(result)}{_units(data)}",
        "Recalibration": data.result._fitted,
        "Regions": _regions(data),
        "Groups": groups
        + "; the ranking above pools them" * bool(groups and not data.separate_groups),
    }


def _units(data: ReportData) -> str:
    """Return a phrase such as ", in mm²" for the units of the score, or "" if they are unknown."""
    score = data.result.score
    power = next((p for end, p in _UNIT_POWERS.items() if type(score).__name__.endswith(end)), 0)
    if score._region_set.masses:  # the regions are single thresholds
        return ", at single thresholds"
    if not power or getattr(score, "g", None) or getattr(score, "phi_prime", None):
        return ""
    if units := data.units:
        return f", in {units if power == 1 else f'{units}²' if units.isalpha() else f'({units})²'}"
    observed = repr(data.observed) if data.observed else "the observations"
    return f", in the {'squared ' * (power == 2)}units of {observed}"


def _regions(data: ReportData) -> str:
    """Explain what a region's score means, for a reader who does not know the method."""
    score = data.result.score
    if score.regions is None:
        return ""
    meaning = "A region takes the part of each error that lies in it"
    if score._region_set.masses:
        meaning = "Each part is the loss to someone who acts at that threshold"
    varying = "The thresholds vary from case to case. " if score._region_set.knots else ""
    additive = " The regions' scores add up to the overall score." if score._names else ""
    return (
        f"{varying}{meaning}, so false alarms count as well as misses, and no system can gain by "
        f"exaggerating.{additive}"
    )


def scope(data: ReportData) -> Iterator[str]:
    """Yield the cautions without which the headline would mislead."""
    source, result = data.source, data.result
    series = source.totals.series()
    lacking = {} if isinstance(source, PairTotals) else source.lacking
    empty = dropped.empty_groups(series.keys, series.n)
    if empty:
        yield f"This says nothing about {empty}, where no case is left."
    # Dropped cases are serious if they emptied a group, or number over 5% of those that are left.
    if lacking and (empty or max(lacking.values()) > result.n / 20):
        yield _dropped_sentence(lacking)
    if data.separate_groups:
        yield "The groups are ranked apart, as they differ too much in size or in systems to pool."
    elif len(result.systems) > 1:
        if data.dominant:
            title, share = data.dominant
            yield (
                f"The group {title!r} holds {percent(share)} of the score, and so all but "
                "decides this. Each group is judged below."
            )
        if isinstance(source, PairTotals) and (winners := _beat_the_leader(data)):
            yield (
                f"On the cases that they share, {data.ranked_regions[0].leader} scores worse than "
                f"{listed(winners, _MOST_NAMED)}."
            )


def _beat_the_leader(data: ReportData) -> list[str]:
    """Return the systems that score better than the leader on the cases that they share with it."""
    leader, *rest = (standing.system for standing in data.ranked_regions[0].standings)
    sums = {name: np.split(data.ungrouped.two_systems(name, leader).sums, 2) for name in rest}
    return [name for name, (own, theirs) in sums.items() if own[0].sum() < theirs[0].sum()]


def _dropped_sentence(lacking: dict[str, int]) -> str:
    return (
        f"Cases were dropped for all systems because they are missing from "
        f"{dropped.systems_lacking(lacking)}. A ranking with "
        f"{advise('dropped-cases', 'cases', 'pairwise')} would use them."
    )


def limits(data: ReportData) -> Iterator[str]:
    """Yield all the other cautions: dropped cases, the records' notes, and warnings."""
    source = data.source
    lacking = None if isinstance(source, PairTotals) else source.lacking
    if lacking and (blame := _dropped_sentence(lacking)) not in scope(data):
        yield blame
    for title, part in (data.separate_groups or {"": data}).items():
        yield from (sentence(f"in {title}, {note}" if title else note) for note in _notes(part))
    yield from map(sentence, source.remarks)
    yield from map(words.capital, data.warnings)
    if data.result._method.name == "sequential" and not data.compares_two:
        yield "The ranking is made for one look; only the intervals below allow for repeated looks."
    if len(source.systems) > 1:
        yield "The verdict describes the period scored. Another period may give another."


def _notes(data: ReportData) -> Iterator[str]:
    """Yield each different note once, with the systems and the regions that it applies to."""
    systems: dict[tuple[str, str], list[str]] = {}
    for _, region, standings in data.ranked_regions:
        for standing in standings:
            if standing.note:
                systems.setdefault((region, standing.note), []).append(standing.system)
    ranked = sum(standing.rank is not None for standing in data.ranked_regions[0].standings)
    regions: dict[tuple[str, str], list[str]] = {}
    for (region, note), names in systems.items():
        everyone = len(names) >= ranked - 1
        about = "" if everyone else f", for {listed(names, _MOST_NAMED)}"
        regions.setdefault((about, note), []).append(words.where(region))
    for (about, note), named in list(regions.items())[:_MOST_NOTES]:
        everywhere = len(named) == len(data.ranked_regions) > 1
        where = "overall and in every region" if everywhere else listed(named, _MOST_NAMED)
        yield f"{where}{about}: {note}"
