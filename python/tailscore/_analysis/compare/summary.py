"""The sentences under a printed comparison, written for someone who will quote them.

Each says who scored better, by how much and over which dates, and then how sure that is:

    In total, A scored 66% better than B from 2024-01-01 to 2024-01-08, but 8 days are too few to
    be sure.

A *note* says why a record's test is missing or doubtful. A verdict that has one never counts as
clear, and an unclear one is never called equal. The table's arrays have the shape (systems but the
reference, regions, groups).
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.compare import skill
from tailscore._analysis.compare.notes import NoteCode, doubt
from tailscore._analysis.compare.table import DECISIONS, FAIL, PASS, ComparisonTable
from tailscore._analysis.results.layout import name_groups
from tailscore._analysis.results.wording import listed, percent, percent_range, place, sentence
from tailscore._base.options import option
from tailscore._base.text import counted

_SILENT = [NoteCode.NO_CASES, NoteCode.UNREACHED]  # there is no finding, and the footnote says why


def findings(table: ComparisonTable) -> list[str]:
    """Return a line for each system and region, after any that say that the groups disagree."""
    better, worse = table.verdicts.better & table.trusted, table.verdicts.worse & table.trusted
    has_finding = np.asarray(~np.isin(table.estimates.differences.note, _SILENT).all(axis=-1))
    describe = _across_groups if table.layout.shape[0] > 1 else _one_group
    lines = [
        f"The groups disagree {place(table.layout.regions[region])}: {name} is clearly better than "
        f"{table.reference} in {name_groups(table.layout, better[system, region])}, and clearly "
        f"worse in {name_groups(table.layout, worse[system, region])}."
        for system, name in enumerate(table.layout.systems)
        for region in np.flatnonzero(better[system].any(axis=-1) & worse[system].any(axis=-1))
    ]
    for system, name in enumerate(table.layout.systems):
        for region in np.flatnonzero(has_finding[system]).tolist():
            finding = describe(table, system, region)
            lines.append(sentence(f"{place(table.layout.regions[region])}, {finding}"))
        skipped = int(table.n_skipped[system].sum())
        if skipped:
            lines.append(
                f"{name} has no forecast for {counted(skipped, 'case')} that {table.reference} "
                "has. "
                "If it skips the hard ones, these figures flatter it."
            )
        if table.method.margin is not None:
            lines.append(_decision(table, system))
    return lines


def closing(table: ComparisonTable) -> Iterator[str]:
    """Yield the lines that guard against the usual misreadings."""
    differences, verdicts = table.estimates.differences, table.verdicts
    if (~(verdicts.better | verdicts.worse) & (differences.upper > differences.lower)).any():
        yield "An unclear difference does not show that two systems are equally good."
    if differences.note.size > 1 and not table.method.adjust:
        yield (
            f"The {100 * table.method.risk:g}% risk of a false verdict applies to each row "
            f"separately, since {option('adjust').rstrip('=')} is not used."
        )


def _one_group(table: ComparisonTable, system: int, region: int) -> str:
    """Describe one system in one region, for a comparison that has a single group."""
    name, reference, when = table.layout.systems[system], table.reference, table.period.when
    differences, at = table.estimates.differences, (system, region, 0)
    note, skill_score = NoteCode(differences.note[at]), float(table.skills()[at])
    if note == NoteCode.INFINITE:
        return f"{_infinite(table, system, region)} {when}, so there is no verdict"
    if note == NoteCode.SAME:
        return f"{name} scored exactly as {reference} did {when}"
    finding = f"{name} scored {_amount(skill_score)} than {reference} {when}"
    if skill_score == 0:
        finding = f"{name} scored the same as {reference} on average {when}"
    if note != NoteCode.NONE:
        n_times, n_differing = int(table.estimates.n_times[0]), int(differences.n_differing[at])
        return f"{finding}, but {doubt(note, table.period.noun, n_times, n_differing)}"
    if table.verdicts.skewed[at]:
        return f"{finding}, but the differences are too skewed to be sure"

    lower, upper = skill.skill_interval(table.estimates, table.method, slice(1))[
        :, system, region, 0
    ]
    is_clear = table.verdicts.better[at] or table.verdicts.worse[at]
    ends = (
        f"{_amount(upper)} to {_amount(lower)}"
        if skill_score < 0
        else f"{_amount(lower)} to {_amount(upper)}"
    )
    # Another method, or an adjustment, may give a verdict that the skill's interval does not.
    agrees = is_clear == (lower > 0 or upper < 0)
    interval = f": the {100 * table.method.level:g}% interval runs from {ends}" if agrees else ""
    if is_clear:
        return f"{finding}. That is clear{interval}"
    tests = ", given the number of tests" if table.method.adjust and not agrees else ""
    return f"{finding}, but that may be chance{interval}{tests}"


def _across_groups(table: ComparisonTable, system: int, region: int) -> str:
    """Say in how many groups a system scored better and worse, and in how many clearly so."""
    at, name = (system, region), table.layout.systems[system]
    note, trusted = table.estimates.differences.note[at], table.trusted[at]
    skills = np.where(note == NoteCode.INFINITE, np.nan, table.skills()[at])
    among = f" of {counted(len(skills), 'group')}"
    scored, clear = list[str](), list[str]()
    for side, chosen, verdicts in (
        ("better", skills > 0, table.verdicts.better),
        ("worse", skills < 0, table.verdicts.worse),
    ):
        if chosen.any():
            than, count = side, f"{chosen.sum():,}"
            if not scored:  # only the first clause names the reference and the number of groups
                than, count = f"{side} than {table.reference}", count + among
            scored.append(f"{than} in {count} (by {percent_range(skills[chosen])})")
        if count_clear := int((verdicts[at] & trusted).sum()):
            clear.append(f"clearly {side} in {count_clear:,}")
    lines = []
    if scored:
        is_clear = (table.verdicts.better[at] | table.verdicts.worse[at]) & trusted
        rest = int((~is_clear & (np.abs(skills) > 0)).sum())
        chance = f"; the other {rest:,} may be chance" if rest else ""
        lines.append(f"{table.period.when}, {name} scored {listed(scored)}")
        lines.append(f"It is {listed(clear)}{chance}" if clear else "All of that may be chance")
    if (infinite := note == NoteCode.INFINITE).any():
        lines.append(f"{_infinite(table, system, region)} in {infinite.sum():,}{among}")
    return ". ".join(lines) or f"{name} scored the same as {table.reference} {table.period.when}"


def _infinite(table: ComparisonTable, system: int, region: int) -> str:
    pair = table.layout.systems[system], str(table.reference)
    means = table.estimates.means[[table.systems.index(name) for name in pair], region]
    names = [name for name, by_group in zip(pair, means, strict=True) if np.isinf(by_group).any()]
    names = names or [*pair]
    return f"{listed(names)} {'has' if len(names) == 1 else 'have'} an infinite mean score"


def _amount(value: float) -> str:
    """Put a skill into words: "12% better", or "3.9% worse"."""
    if math.isinf(value):
        return "infinitely worse"
    return f"{percent(value)} {'worse' if value < 0 else 'better'}"


def _decision(table: ComparisonTable, system: int) -> str:
    """Say whether one system passes the test of the `margin`. Its worst row decides."""
    name, decisions = table.layout.systems[system], table.decisions[system]
    margin = f"{100 * (table.method.margin or 0):g}%"
    limit, beyond = f"at most {margin} worse", f"more than {margin} worse"
    if margin.startswith("-"):
        limit, beyond = f"at least {margin[1:]} better", f"less than {margin[1:]} better"
    elif margin == "0%":
        limit, beyond = "better", "worse"
    limit, beyond = f"{limit} than {table.reference}", f"{beyond} than {table.reference}"
    worst: NDArray[np.bool_] = decisions == decisions.max()
    rows = f" in {worst.sum():,} of {worst.size:,} rows" if worst.size > 1 else ""
    if DECISIONS[decisions.max()] == PASS:
        return f"{name} passes{' in every row' if rows else ''}: it is clearly {limit}."
    if DECISIONS[decisions.max()] == FAIL:
        noted = "" if table.trusted[system][worst].any() else ", though the evidence has a note"
        return f"{name} fails{rows}: it is clearly {beyond}{noted}."
    barred = {
        "A row with a note cannot pass.": (worst & ~table.trusted[system]).any(),
        "A system that lacks cases cannot pass.": table.n_skipped[system].any(),
    }
    reasons = "".join(f" {text}" for text, applies in barred.items() if applies)
    return f"{name} is undecided{rows}: it is not shown to be {limit}.{reasons}"
