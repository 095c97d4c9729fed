"""The report's headline, which must be true of everything below it.

For one variable in one area it says who is best with the groups pooled, and then names any group
that goes the other way. A system is called the best only if all others are clearly worse; otherwise
it "leads". For a suite, where nothing is pooled, it counts the clear gains and losses, and names
the worst loss. With a margin, the decision comes first.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.compare.cells import REGION, SYSTEM, SkillCells, cells_of
from tailscore._analysis.compare.ranking import ranking_of
from tailscore._analysis.compare.result import Comparison
from tailscore._analysis.compare.table import DECISIONS, FAIL, PASS
from tailscore._analysis.compare.totals import SystemTotals
from tailscore._analysis.report import words
from tailscore._analysis.report.cards import LONG_NAME
from tailscore._analysis.report.findings import RegionRanking, ReportData, Status, VariableData
from tailscore._analysis.report.naming import Naming
from tailscore._analysis.report.scorecard import MOST_GROUPS
from tailscore._analysis.results.layout import AREA, VARIABLE
from tailscore._analysis.results.wording import listed, percent
from tailscore._base.arrays import Integers
from tailscore._base.text import counted
from tailscore._scoring.groups.labels import show

_MOST_NAMED = 2
_MOST_SYSTEMS = 3
_UNRANKED = "No two systems have a case in common, so none can be ranked."

# Names the variable, the area, the group and the region of the cell at a position.
Locate = Callable[[int], str]


def locator(cells: SkillCells, namings: dict[str, Naming]) -> Locate:
    """`namings` holds the naming of each variable by its title, or a single one."""

    def locate(cell: int) -> str:
        own = {name: cells.value(name, cell) for name in cells.groups}
        variable = show(own.pop(VARIABLE)) if VARIABLE in own else ""
        naming = namings.get(variable) or next(iter(namings.values()))
        parts = [f"for {variable}"] * bool(variable)
        parts += [f"in {cells.phrase(AREA, own.pop(AREA))}"] if AREA in own else []
        if groups := ", ".join(cells.phrase(name, value) for name, value in own.items()):
            parts.append(f"{'at' if cells.lead() in own else 'for'} {groups}")
        region = naming.where(cells.value(REGION, cell))
        has_regions = len(cells.labels[REGION].values) > 1
        return ", ".join(filter(None, [" ".join(parts), region * (has_regions or not parts)]))

    return locate


def of_part(data: ReportData) -> str:
    """Return the headline of one variable in one area."""
    pooled = _pooled(data)
    if not data.result.by or data.separate_groups or len(data.result.systems) < 2:
        return pooled
    if not (contrary := list(_contrary(data))):
        return pooled
    groups = "leads" if data.cells.groups == [data.cells.lead()] else "groups"
    return f"With all {groups} together, {pooled} But {'. Also, '.join(contrary)}."


def _contrary(data: ReportData) -> Iterator[str]:
    """Name the groups in which a system that the pooled headline favours is beaten."""
    total = data.ranked_regions[0]
    favoured = {
        own.region: own.leader if own.is_clear else total.leader for own in data.ranked_regions
    }
    for system in dict.fromkeys(favoured.values()):
        regions = [region for region, own in favoured.items() if own == system]
        found = []
        for cells, reference in _judgements(data):
            inside = np.any([cells.having(REGION, region) for region in regions], axis=0)
            if system == reference:
                beaten = inside & (cells.side > 0)
            else:
                beaten = inside & (cells.side < 0) & cells.having(SYSTEM, system)
            found += [
                (cells, reference, beaten & cells.trusted, True),
                (cells, reference, beaten, False),
            ]
        # A clear loss is told in preference to one whose evidence is thin.
        for cells, reference, beaten, is_clear in sorted(found, key=lambda own: not own[3]):
            if beaten.any():
                yield _loss(data, cells, system, reference, beaten, is_clear)
                break


def _judgements(data: ReportData) -> Iterator[tuple[SkillCells, str | None]]:
    """Yield the cells of the groups, with their reference if they have one.

    A comparison never sets two other systems against each other, so its groups are also ranked.
    """
    yield data.cells, data.reference
    source, groups = data.source, data.result._layout.shape[0]
    has_rivals = data.reference and len(source.systems) > 2
    if has_rivals and isinstance(source, SystemTotals) and source.by and groups <= MOST_GROUPS:
        ranking = ranking_of(source, data.joint_method)._allowing_for_groups()
        ranking._subject = data.naming.subject
        yield cells_of(ranking), None


def _loss(
    data: ReportData,
    cells: SkillCells,
    system: str,
    reference: str | None,
    beaten: NDArray[np.bool_],
    is_clear: bool,
) -> str:
    """Say where `system` is beaten, with the largest losses first."""
    chosen, locate = np.flatnonzero(beaten), locator(cells, {"": data.naming})
    chosen = chosen[np.argsort(-np.abs(cells.skill[chosen]), kind="stable")]
    clearly = "clearly " * is_clear
    if system == reference:
        winners = list(dict.fromkeys(cells.value(SYSTEM, cell) for cell in chosen.tolist()))
        who = winners[0] if len(winners) == 1 else "another system"
        told = f"{who} is {clearly}better than {system}"
    else:
        told = f"{system} is {clearly}worse than {reference or 'another system'}"
    told += ", on thin evidence," * (not is_clear)
    each = [f"{locate(cell)}{_by(cells.skill[cell])}" for cell in chosen[:_MOST_NAMED]]
    if len(chosen) <= _MOST_NAMED:
        return f"{told} {', and '.join(each)}"
    per_group = len(cells.labels[REGION].values) * len(cells.labels[SYSTEM].values)
    groups, live = len(np.unique(chosen // per_group)), np.count_nonzero(data.result._n_times)
    return f"{told} in {groups:,} of the {live:,}, most of all {each[0]}"


def _by(skill: float) -> str:
    return f" (by {percent(skill)})" if np.isfinite(skill) and skill else ""


def of_suite(variables: Sequence[VariableData], cells: SkillCells) -> str:
    """Count the clear gains and losses in all the variables and areas, and name the worst loss."""
    locate = locator(cells, {own.title: own.naming for own in variables})
    systems, reference = list(cells.labels[SYSTEM].values), variables[0].parts[0].reference
    gains, losses = (cells.trusted & (cells.side == side) for side in (1, -1))
    tested = ~np.isnan(cells.skill)
    systems.sort(key=lambda name: -np.sum(gains & cells.having(SYSTEM, name)))
    sentences = []
    for name in systems[: _MOST_SYSTEMS if reference else None]:
        own = cells.having(SYSTEM, name)
        won, lost, count = (int(np.sum(own & which)) for which in (gains, losses, tested))
        if reference:
            sentences.append(
                f"{name} is clearly better than {reference} in {_count(won)} of "
                f"{counted(count, 'comparison')}, and clearly worse in {_count(lost)}."
            )
        elif won and len(sentences) < _MOST_SYSTEMS:
            sentences.append(
                f"{name} is clearly the best in {won:,} of {counted(count, 'ranking')}, and "
                f"clearly beaten in {_count(lost)}."
            )
    if not sentences:
        return "No system is clearly the best in any variable, area or group."
    named = np.any([cells.having(SYSTEM, name) for name in systems[: len(sentences)]], axis=0)
    if rest := [
        name
        for name in systems[len(sentences) :]
        if reference or gains[cells.having(SYSTEM, name)].any()
    ]:
        won = int(np.sum(gains & ~named))
        others = counted(len(rest), "other system")
        sentences.append(f"{others} had {counted(won, 'clear gain')}.")
    among = np.ones_like(named) if reference else named
    for beaten, doubt in ((losses, ""), (cells.side < 0, ", on thin evidence,")):
        if len(chosen := np.flatnonzero(beaten & among)):
            worst = int(chosen[np.nan_to_num(cells.skill[chosen]).argmin()])
            whose = "Its" if len(systems) == 1 or (len(sentences) == 1) else "The"
            who = f"that of {cells.value(SYSTEM, worst)} " * (whose == "The")
            sentences.append(
                f"{whose} worst loss{doubt} is {who}{locate(worst)}{_by(cells.skill[worst])}."
            )
            break
    return " ".join(sentences)


def _count(number: int) -> str:
    return f"{number:,}" if number else "none"


def decisions_of(result: Comparison) -> Integers:
    """Return the gate's decision on each cell, as a position in DECISIONS."""
    return np.concatenate([own.result._table.decisions.T.ravel() for own in result._sections()])


def of_gate(result: Comparison, cells: SkillCells) -> str:
    """Give the decision on each system, which is the worst of those on its cells."""
    assert result.margin is not None
    decisions, margin = decisions_of(result), f"{100 * result.margin:g}%".replace("-", "−")
    gate, systems = (
        f"the margin of {margin} against {result.reference}",
        cells.labels[SYSTEM].values,
    )
    told: dict[str, list[str]] = {}
    for name in systems:
        own = decisions[cells.having(SYSTEM, name)]
        decision = DECISIONS[own.max()]
        count = f" in {np.sum(own == own.max()):,} of {len(own):,} comparisons"
        verb = {PASS: "passes", FAIL: "fails"}.get(decision, "is undecided on")
        is_counted = len(own) > 1 and decision != PASS
        told.setdefault(decision, []).append(f"{name} {verb} {gate}{count * is_counted}.")
    if len(systems) <= _MOST_NAMED:
        return " ".join(text for decision in DECISIONS[::-1] for text in told.get(decision, ()))
    passed, undecided, failed = (len(told.get(decision, ())) for decision in DECISIONS)
    return (
        f"On {gate}, {_count(passed)} of the systems passed, {_count(failed)} failed and "
        f"{_count(undecided)} stayed undecided."
    )


def _pooled(data: ReportData) -> str:
    """Say in one sentence who is best, overall and in the regions, with the groups pooled."""
    if data.separate_groups:
        return _headline_of_groups(data)
    total, *reached = data.ranked_regions
    if len(total.standings) == 1:
        mean = words.figure(data.ranking.to_records()[0]["mean"])
        return f"{total.leader} has a mean {data.naming.score} of {mean}."
    if total.standings[0].status is Status.ABSENT:
        return _UNRANKED
    if total.standings[0].status is Status.ALONE:
        return f"Only {total.leader} has any cases, so there is nothing to rank."
    if not reached:
        return f"{_overall(total)}."
    everywhere = "every range of outcomes" + " that was reached" * bool(data.unreached)
    clear = [ranked_region for ranked_region in [total, *reached] if ranked_region.is_clear]
    if all(c.leader == total.leader and not c.having(Status.EQUAL) for c in [total, *reached]):
        if len(clear) > len(reached):
            return f"{total.leader} is the best, overall and in {everywhere}."
        leads = f"{total.leader} leads overall and in {everywhere}, but"
        if clear:
            return f"{leads} is clearly the best only {_regions(data, clear)}."
        return f"{leads} {_doubt(total, 'overall it ')}."
    winners: dict[str, list[RegionRanking]] = {}
    for ranked_region in clear:
        if ranked_region is not total:
            winners.setdefault(ranked_region.leader, []).append(ranked_region)
    if not winners:
        return f"{_overall(total)}; no range of outcomes has a clear winner."
    wins = [
        f"{name} {'' if index else 'is the best '}{_regions(data, won)}"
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
    others = [
        f"{own.leader} is the best in {named(title)} {data.naming.where(own.region)}"
        for title, part in data.separate_groups.items()
        for own in part.ranked_regions[1:]
        if own.is_clear and own.leader != part.ranked_regions[0].leader
    ]
    however = f" However, {listed(others, _MOST_NAMED)}." if others else ""
    if len(clear) == len(totals):
        return f"{listed(leads)}, and each lead is clear.{however}"
    but = f"the lead is clear only in {listed(clear)}" if clear else "no lead is clear"
    return f"{listed(leads)}, but {but}.{however}"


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
        long = len(close) > 1 and len(rivals) > 2 * LONG_NAME
        return f"{where}cannot be told from {f'{len(close):,} others' if long else rivals}"
    return "the evidence is too thin to be sure"


def _regions(data: ReportData, ranked_regions: Sequence[RegionRanking]) -> str:
    """Name a few regions, or count them if there are more."""
    named = [data.naming.where(ranked_region.region) for ranked_region in ranked_regions]
    if len(named) <= _MOST_NAMED:
        return " and ".join(named)
    overall = named.count("overall")
    return f"{'overall and ' * overall}in {len(named) - overall} ranges of outcomes"
