"""The report's sections "What was verified" and "What limits the verdict".

These functions return plain text, which `page` marks up. `scope` gives the few cautions that are
serious enough to stand directly under the headline.
"""

from collections.abc import Iterator

import numpy as np

from tailscore._analysis.compare.timeline import shown_times
from tailscore._analysis.compare.totals import PairTotals
from tailscore._analysis.report import words
from tailscore._analysis.report.findings import ReportData, VariableData
from tailscore._analysis.results import dropped
from tailscore._analysis.results.wording import listed, percent, sentence
from tailscore._base.options import advise
from tailscore._base.text import counted
from tailscore._scoring.scores.base import Score

_MOST_NAMED = 4
_MOST_NOTES = 12


def period(data: ReportData) -> str:
    """Return the first and the last time that have a case, or "" if the times have no labels."""
    calendar, when = data.naming.subject.calendar, data.result._period.when
    if data.source.independent or when.startswith(("from", "on")):
        return when.removeprefix("from ").removeprefix("on ").removeprefix("over ")
    if not calendar:
        return ""
    ends = shown_times(data.ungrouped, data.ungrouped.totals.series().rows[[0, -1]], calendar)
    return " to ".join(dict.fromkeys(map(words.moment, ends)))


def verified(variable: VariableData) -> dict[str, str]:
    """Return the facts about the data and the score, by their titles. Empty ones are not shown."""
    result, naming, data = variable.result, variable.naming, variable.parts[0]
    subject, series = naming.subject, data.source.independent
    times = int(data.ungrouped.totals.series().n_times[0]) * result._timeline.run_length
    about = "about " * (result._timeline.run_length > 1)
    stated = f"{period(data)}, at {about}{counted(times, 'time')}"
    if not period(data):
        stated = "Not stated: the cases are taken in order"
    whose = "at least one system" if isinstance(data.source, PairTotals) else "every system"
    lost = f"; {result.n_dropped:,} more lacked a value" * bool(result.n_dropped)
    counts = [
        f"{part.result.n:,}{f' in {part.title}' * bool(part.title)}" for part in variable.parts
    ]
    groups = (
        f"{data.result._layout.shape[0]:,}, by {listed(data.result.by)}" if data.result.by else ""
    )
    areas = "; ".join(f"{name}: {text}" for name, text in variable.cases.areas.items())
    scale = f"What is scored is {subject.rescaling}. The ranges are in the original units."
    return {
        "Period": "" if series else stated,
        "Series": f"{period(data)}. {series.assumption}" if series else "",
        "Cases": f"{listed(counts, 8)}, each with a forecast from {whose}{lost}",
        "Observed": subject.name + f", in {naming.units}" * bool(subject.name and naming.units),
        "Score": f"Mean {naming.score}{naming.in_score_units}",
        "Scale": scale * bool(subject.rescaling),
        "Recalibration": result._fitted,
        "Ranges": _regions(result.score),
        "Areas": areas and f"{areas}. They may overlap, so they are never pooled.",
        "Groups": groups + "; the cards pool them" * bool(groups and not data.separate_groups),
    }


def _regions(score: Score) -> str:
    """Explain what a region's score means, for a reader who does not know the method."""
    if score.regions is None:
        return ""
    meaning = "A range takes the part of every error that lies in it. No cases are selected"
    if score._region_set.masses:
        meaning = "Each part is the loss to someone who acts at that threshold"
    varying = "The thresholds vary from case to case. " if score._region_set.knots else ""
    additive = " The parts add up to the overall score." if score._names else ""
    return (
        f"{varying}{meaning}, so false alarms count as well as misses, and no system can gain by "
        f"exaggerating.{additive}"
    )


def dropped_cases(variable: VariableData) -> Iterator[str]:
    """Yield the cautions about a variable's dropped cases that a suite's scorecard needs."""
    return iter(dict.fromkeys(text for data in variable.parts for text in _serious_drops(data)))


def _serious_drops(data: ReportData) -> Iterator[str]:
    source, result = data.source, data.result
    lacking = {} if isinstance(source, PairTotals) else source.lacking
    empty = dropped.empty_groups([*result._layout.keys.values()], result._n)
    if empty:
        yield f"This says nothing about {empty}, where no case is left."
    # Dropped cases are serious if they emptied a group, or number over 5% of those that are left.
    if lacking and (empty or max(lacking.values()) > result.n / 20):
        yield _dropped_sentence(lacking)


def scope(data: ReportData) -> Iterator[str]:
    """Yield the cautions without which the headline would mislead."""
    source, result = data.source, data.result
    yield from _serious_drops(data)
    if data.separate_groups:
        yield "The groups are ranked apart, as they differ too much in size or in systems to pool."
    elif len(result.systems) > 1:
        if data.dominant:
            title, share = data.dominant
            yield (
                f"The group {title!r} holds {percent(share)} of the score, and so all but "
                "decides this. The groups are judged one by one below."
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
    """Yield all the other cautions: dropped cases, and the records' notes."""
    source = data.source
    lacking = None if isinstance(source, PairTotals) else source.lacking
    if lacking and (blame := _dropped_sentence(lacking)) not in scope(data):
        yield blame
    for title, part in (data.separate_groups or {"": data}).items():
        yield from (sentence(f"in {title}, {note}" if title else note) for note in _notes(part))
    yield from map(sentence, source.remarks)
    if data.result._method.name == "sequential" and not data.compares_two:
        yield "The ranking is made for one look; only the intervals below allow for repeated looks."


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
        regions.setdefault((about, note), []).append(data.naming.where(region))
    for (about, note), named in list(regions.items())[:_MOST_NOTES]:
        everywhere = len(named) == len(data.ranked_regions) > 1
        where = "overall and in every range" if everywhere else listed(named, _MOST_NAMED)
        yield f"{where}{about}: {note}"
