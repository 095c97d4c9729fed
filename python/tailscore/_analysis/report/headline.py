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
from tailscore._analysis.results.layout import AREA, VARIABLE
from tailscore._analysis.results.wording import listed, percent
from tailscore._base.arrays import Integers
from tailscore._base.text import counted
from tailscore._scoring.groups.labels import show

_MOST_NAMED = 2
_MOST_SYSTEMS = 3
_MOST_RANKED = 1000  # groups of a comparison, in search of those that a third system wins
_UNRANKED = "No two systems have a case in common, so none can be ranked."

# Names the variable, the area, the group and the region of the cell at a position.
Locate = Callable[[int], str]


def locator(cells: SkillCells, namings: dict[str, Naming]) -> Locate:
    """`namings` holds the naming of each variable by its title, or a single one."""

    def locate(cell: int) -> str:
        variable = show(cells.value(VARIABLE, cell)) if VARIABLE in cells.labels else ""
        naming = namings.get(variable) or next(iter(namings.values()))
        region = naming.where(cells.value(REGION, cell))
        parts = [f"for {variable}"] * bool(variable and not region.startswith(f"for {variable} "))
        if AREA in cells.labels:
            parts.append(f"in {cells.phrase(AREA, cells.value(AREA, cell))}")
        if group := _group(cells, cell):
            parts.append(f"{_preposition(cells)} {group}")
        has_regions = len(cells.labels[REGION].values) > 1
        return ", ".join(filter(None, [" ".join(parts), region * (has_regions or not parts)]))

    return locate


def _group(cells: SkillCells, cell: int) -> str:
    """Name a cell's group within its variable and area, as in "lead 24 hours"."""
    names = (name for name in cells.groups if name not in (VARIABLE, AREA))
    return ", ".join(cells.phrase(name, cells.value(name, cell)) for name in names)


def _preposition(cells: SkillCells) -> str:
    return "at" if cells.lead() else "for"


def _groups_noun(cells: SkillCells) -> str:
    return "lead times" if cells.groups == [cells.lead()] else "groups"


def of_part(data: ReportData) -> str:
    """Return the headline of one variable in one area."""
    pooled = _pooled(data)
    if data.separate_groups or len(data.result.systems) < 2:
        return pooled
    contrary = list(_contrary(data)) if data.result.by else []
    if contrary:
        pooled = f"With all {_groups_noun(data.cells)} together, {pooled}"
    exceptions = [*_lost_regions(data), *contrary]
    return pooled + f" But {'. Also, '.join(exceptions)}." * bool(exceptions)


def _lost_regions(data: ReportData) -> Iterator[str]:
    """Name the regions that the best system loses, but that no other wins clearly.

    Its rivals there may be close to each other, or the evidence may be thin.
    """
    total, *reached = data.ranked_regions
    for status, told in (
        (Status.WORSE, "is clearly beaten"),
        (Status.THIN, "is beaten, on thin evidence,"),
    ):
        lost = [own for own in reached if not own.is_clear and total.leader in own.having(status)]
        if lost and total.is_clear:
            yield f"{total.leader} {told} {_regions(data, lost)}"


def _contrary(data: ReportData) -> Iterator[str]:
    """Name the groups in which a system that the pooled headline favours is beaten."""
    total, cells, reference = data.ranked_regions[0], data.cells, data.reference
    favoured = {
        own.region: own.leader if own.is_clear else total.leader for own in data.ranked_regions
    }
    ranked = _ranked_groups(data)
    for system in dict.fromkeys(favoured.values()):
        regions = [region for region, own in favoured.items() if own == system]
        beaten = _beaten(cells, system, regions, reference)
        for chosen in _losses_to_name(cells, beaten):
            yield _loss(data, cells, system, reference, chosen)
        if ranked is not None and system != reference:
            by_rival = np.array([_first(ranked, at) != reference for at in range(len(ranked.side))])
            beaten = _beaten(ranked, system, regions, None) & ranked.trusted & by_rival
            for chosen in _losses_to_name(ranked, beaten):
                yield _loss(data, ranked, system, None, chosen)


def _ranked_groups(data: ReportData) -> SkillCells | None:
    """Rank the groups of a comparison, which never sets two other systems against each other."""
    source, groups = data.source, data.result._layout.shape[0]
    has_rivals = data.reference and len(source.systems) > 2
    if not (has_rivals and isinstance(source, SystemTotals) and source.by) or groups > _MOST_RANKED:
        return None
    ranking = ranking_of(source, data.joint_method)._allowing_for_groups()
    ranking._subject = data.naming.subject
    return cells_of(ranking)


def _beaten(
    cells: SkillCells, system: str, regions: Sequence[str], reference: str | None
) -> NDArray[np.bool_]:
    inside = np.any([cells.having(REGION, region) for region in regions], axis=0)
    if system == reference:
        return np.asarray(inside & (cells.side > 0))
    return np.asarray(inside & (cells.side < 0) & cells.having(SYSTEM, system))


def _losses_to_name(cells: SkillCells, beaten: NDArray[np.bool_]) -> list[Integers]:
    """Return the clear losses and, if any is larger, those on thin evidence, the largest first.

    A few extreme cases make the evidence thin, so the largest losses are often of that kind.
    """
    sizes = np.abs(np.nan_to_num(cells.skill))
    clear, thin = (np.flatnonzero(beaten & kind) for kind in (cells.trusted, ~cells.trusted))
    is_larger = sizes[thin].max(initial=-1) > sizes[clear].max(initial=-1)
    found = [clear] * bool(len(clear)) + [thin] * bool(is_larger)
    return [own[np.argsort(-sizes[own], kind="stable")] for own in found]


def _first(cells: SkillCells, cell: int) -> str:
    """Return the system that a ranking puts first in a cell's group and region."""
    count = len(cells.labels[SYSTEM].values)
    start = cell - cell % count
    skills = np.nan_to_num(cells.skill[start : start + count], nan=-np.inf)
    return str(cells.value(SYSTEM, start + int(skills.argmax())))


def _loss(
    data: ReportData, cells: SkillCells, system: str, reference: str | None, chosen: Integers
) -> str:
    """Say where `system` is beaten. `chosen` are some cells from `_losses_to_name`."""
    is_clear = bool(cells.trusted[chosen[0]])
    clearly, locate = "clearly " * is_clear, locator(cells, {"": data.naming})
    if system == reference:
        winners = list(dict.fromkeys(cells.labels[SYSTEM].take(chosen).each()))
        who = winners[0] if len(winners) == 1 else "another system"
        told = f"{who} is {clearly}better than {system}"
    else:
        told = f"{system} is {clearly}" + (f"worse than {reference}" if reference else "beaten")
    told += ", on thin evidence," * (not is_clear)
    each = [
        locate(cell) + _by(cells.skill[cell], None if reference else _first(cells, cell))
        for cell in chosen[:_MOST_NAMED].tolist()
    ]
    if len(chosen) <= _MOST_NAMED:
        return f"{told} {', and '.join(each)}"
    per_group = len(cells.labels[REGION].values) * len(cells.labels[SYSTEM].values)
    groups, at = np.unique(chosen // per_group), _preposition(cells)
    if len(groups) == 1:
        return f"{told} in several ranges, most of all {each[0]}"
    if len(groups) <= _MOST_NAMED + 1 and len(cells.groups) == 1:
        which = listed([_group(cells, group * per_group) for group in groups.tolist()])
    else:
        live = np.count_nonzero(data.result._n_times)
        which = f"{len(groups):,} of the {live:,} {_groups_noun(cells)}"
    return f"{told} {at} {which}, most of all {each[0]}"


def _by(skill: float, first: str | None = None) -> str:
    """Give the size of a loss: against the reference, or against the `first` of a ranking."""
    if not (np.isfinite(skill) and skill):
        return ""
    return f" ({percent(skill)} behind {first})" if first else f" (by {percent(skill)})"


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
    is_one = len(sentences) == 1
    whose = "Its" if is_one else "The" if among.all() else "Their"
    for at, chosen in enumerate(_losses_to_name(cells, among & (cells.side < 0))):
        worst = int(chosen[0])
        if cells.trusted[worst]:
            loss = f"{whose} worst clear loss"
        else:
            loss = f"{'A larger' if at else f'{whose} worst'} loss, on thin evidence,"
        who = f"that of {cells.value(SYSTEM, worst)} " * (not is_one)
        sentences.append(f"{loss} is {who}{locate(worst)}{_by(cells.skill[worst])}.")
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
    if all(ranked_region is total for ranked_region in clear):
        return f"{_overall(total)}; no range of outcomes has a clear winner."
    winners: dict[str, list[RegionRanking]] = {}
    for ranked_region in clear:
        winners.setdefault(ranked_region.leader, []).append(ranked_region)
    if total.is_clear:
        own, *others = (f"{n} is the best {_regions(data, won)}" for n, won in winners.items())
        return own + (f", but {listed(others, _MOST_NAMED)}." if others else ".")
    wins = [
        f"{name} {'' if index else 'is the best '}{_regions(data, won)}"
        for index, (name, won) in enumerate(winners.items())
    ]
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
    others += [
        f"in {named(title)} {lost}"
        for title, part in data.separate_groups.items()
        for lost in _lost_regions(part)
    ]
    however = f" However, {listed(others, _MOST_NAMED)}." if others else ""
    if len(clear) == len(totals):
        return f"{listed(leads)}, clearly in each.{however}"
    but = f"clearly only in {listed(clear)}" if clear else "nowhere clearly"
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
    if len(named) == _MOST_NAMED + 1 and named[0] == "overall":
        return listed(named)
    overall = named.count("overall")
    return f"{'overall and ' * overall}in {len(named) - overall} ranges of outcomes"
