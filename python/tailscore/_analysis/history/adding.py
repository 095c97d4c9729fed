"""The second step of `History.add`: merging newly scored totals into the file.

The unit of storage is the cell, which is one time and one group. A new cell replaces any that the
file has for the same time and group, so adding a day twice is harmless. The user is warned if a
replacement loses something, such as cases or a system.

The file names systems and groups by integer ids. It packs the cells of one time into *blocks*, and
keeps *gaps* beside them, which count the observed cases that systems had no forecast for. A time or
a label in the form that the file holds (text or a number) is of the type `Stored`.
"""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tailscore._analysis.history import description, labels, schema
from tailscore._analysis.history.contents import (
    Contents,
    check_definitions,
    check_quantity,
    in_stored_units,
)
from tailscore._analysis.history.labels import Stored
from tailscore._analysis.history.scoring import Addition
from tailscore._analysis.history.store import Block, Gap, Metadata, Store, as_json
from tailscore._analysis.results.layout import region_names
from tailscore._base import names
from tailscore._base.arrays import Integers
from tailscore._base.text import counted
from tailscore._base.warn import warn
from tailscore._scoring.groups.labels import combine
from tailscore._scoring.scores.blanks import has_blanks
from tailscore._scoring.stored import scores


class Cell(NamedTuple):
    """The stored totals of one time and group.

    `numbers` holds float64s: the count of cases, the count of dropped cases, the weight, and then
    for each system its summed score in total and in each region.
    """

    systems: str  # their ids as JSON, in rising order
    numbers: bytes

    @property
    def n(self) -> int:
        return int(np.frombuffer(self.numbers, "<f8")[schema.COUNT])

    def total_scores(self) -> dict[int, float]:
        """Return the sum of each system's scores over all regions, by the system's id."""
        ids, sums = json.loads(self.systems), np.frombuffer(self.numbers, "<f8")[schema.SUMS :]
        return dict(zip(ids, sums[:: len(sums) // len(ids)].tolist(), strict=True)) if ids else {}

    def differs_only_by_region(self, other: "Cell") -> bool:
        """Return whether the two cells agree in cases and total scores, but not in some region."""
        if self.systems != other.systems or not self.n:
            return False
        numbers, other_numbers = (np.frombuffer(cell.numbers, "<f8") for cell in (self, other))
        same = np.isclose(numbers, other_numbers, rtol=1e-9, atol=0)
        # A row for each system, in which the first column is the total and the rest are regions.
        sums = same[schema.SUMS :].reshape(len(json.loads(self.systems)), -1)
        return bool(
            same[[schema.COUNT, schema.WEIGHT]].all() and sums[:, 0].all() and not sums.all()
        )


@dataclass
class Changes:
    """The times that an `add` wrote for the first time, replaced, or found unchanged."""

    new: list[Stored] = field(default_factory=list)
    replaced: list[Stored] = field(default_factory=list)
    unchanged: list[Stored] = field(default_factory=list)


@dataclass
class _Regressions:
    """Collects the times at which replacing a cell loses something, in order to warn once."""

    thresholds_vary: bool  # they come with the cases, so the file cannot check them
    kept_old: list[Stored] = field(default_factory=list)  # the new cell was empty
    fewer_cases: list[Stored] = field(default_factory=list)
    fewer_systems: list[Stored] = field(default_factory=list)
    other_totals: list[Stored] = field(default_factory=list)  # from as many cases
    thresholds_moved: list[Stored] = field(default_factory=list)
    cases: int = 0  # how many were lost
    systems: set[int] = field(default_factory=set)  # the ids of those that were lost

    def note(self, when: Stored, old: Cell, new: Cell) -> None:
        """Record whatever is lost when `new` replaces `old`."""
        if new.n < old.n:
            self.fewer_cases.append(when)
            self.cases += old.n - new.n
        if new.n == old.n and when not in self.other_totals[-1:]:
            before, after = old.total_scores(), new.total_scores()
            if not all(math.isclose(before[at], after[at]) for at in before.keys() & after.keys()):
                self.other_totals.append(when)
        if lost := set(json.loads(old.systems)) - set(json.loads(new.systems)):
            self.fewer_systems.append(when)
            self.systems |= lost
        if self.thresholds_vary and not self.thresholds_moved and new.differs_only_by_region(old):
            self.thresholds_moved.append(when)

    def warn(self, systems: Sequence[str]) -> None:
        if self.fewer_cases:
            warn(
                f"this replaces what was added {_at_times(self.fewer_cases)} with fewer cases than "
                f"before ({self.cases:,} fewer)"
            )
        if self.fewer_systems:
            lost = names.listing(systems[at] for at in sorted(self.systems))
            warn(
                f"this replaces what was added {_at_times(self.fewer_systems)}, and so removes "
                f"{lost} there; systems that are to be compared must be added together"
            )
        if self.other_totals:
            warn(
                f"this replaces what was added {_at_times(self.other_totals)} with as many cases "
                "but different totals. That is right for corrected data; other cases, such as "
                "another lead or area, need a group of their own"
            )
        if self.thresholds_moved:
            warn(
                f"the cases {_at_times(self.thresholds_moved)} score as before in total but not by "
                "region, so their thresholds seem to have changed; times that are not added again "
                "keep the old ones"
            )
        if self.kept_old:
            warn(
                f"this add has no cases for some groups {_at_times(self.kept_old)}, so their "
                "earlier totals are kept"
            )


def _at_times(times: Sequence[Stored]) -> str:
    more = len(set(times)) - 1
    return f"at {times[0]} and {counted(more, 'other time')}" if more else f"at {times[0]}"


def add(
    store: Store, score: Any, addition: Addition, contents: Contents, *, is_masked: bool = False
) -> Changes:
    """Merge `addition` into the store. `score` is the score in its stored form.

    `contents` says which variable and units the addition is of, and must agree with the store.
    With `is_masked`, the user has left out some times of some groups, so empty cells are expected.

    Warnings are raised before the transaction is committed, so if the user has turned them into
    errors, nothing is added.
    """
    *kinds, time_kind = addition.kinds
    if is_first := store.is_new:
        about = Metadata(score, time_kind, dict(zip(addition.by, kinds, strict=True)))
        store.create(about, region_names(scores.decode(score)))
    description.check_same(store, score)
    check_quantity(store, contents)
    check_definitions(store, contents, is_first=is_first)
    addition = in_stored_units(store, addition, contents)
    labels.check_kind("times", time_kind, store.about.time, is_time=True)
    systems = store.systems()
    new_systems = [name for name in addition.systems if name not in systems]
    store.add_systems(len(systems), new_systems)
    systems += new_systems

    changes = Changes()
    regressions = _Regressions(thresholds_vary=has_blanks(description.score_of(store)))
    group_ids = _group_ids(store, addition)
    gaps = _gaps_by_time(addition, systems, group_ids)
    for when, cells in _by_time(addition, systems, group_ids):
        blocks = store.blocks(when, when)
        with store.decoding():
            before = _unpacked(blocks)
        after = before | cells
        for group in cells.keys() & before.keys():
            if before[group].n and not cells[group].n:
                after[group] = before[group]
                regressions.kept_old += [] if is_masked else [when]
            elif before[group] != cells[group]:
                regressions.note(when, before[group], cells[group])
        # The counts of missing forecasts are replaced along with their cells. gap[1] is the group.
        written = {group for group, cell in cells.items() if after[group] is cell}
        old_gaps = set(store.gaps(when, when))
        new_gaps = {gap for gap in old_gaps if gap[1] not in written}
        new_gaps |= {gap for gap in gaps[when] if gap[1] in written}
        if new_gaps != old_gaps:
            store.replace_gaps(when, new_gaps)
        if after == before:
            changes.unchanged.append(when)
            continue
        replaced = any(cell.n and after[group] != cell for group, cell in before.items())
        (changes.replaced if replaced else changes.new).append(when)
        store.replace(when, _packed(when, after))
    regressions.warn(systems)
    if not addition.n and not regressions.kept_old:
        warn("no case has an observation and a forecast, so this adds nothing to compare")
    return changes


def _group_ids(store: Store, addition: Addition) -> Integers:
    """Return the store's id for the group of each cell, after adding the groups that are new."""
    stored_kinds = store.about.keys
    if set(addition.by) != set(stored_kinds):
        stored_names, given_names = (
            names.listing(keys) or "nothing" for keys in (stored_kinds, addition.by)
        )
        raise ValueError(
            f"{store.path} is grouped by {stored_names}, but this add by {given_names}"
        )
    keys = [addition.keys[addition.by.index(name)] for name in stored_kinds]
    for name, kind in zip(addition.by, addition.kinds, strict=False):
        labels.check_kind(f"labels of {name!r}", kind, stored_kinds[name], is_time=False)
    numbers, group_keys = combine(keys) if keys else (np.zeros_like(addition.keys[-1].codes), [])
    groups = list(zip(*(key.each() for key in group_keys), strict=True)) or [()]

    known = store.groups()
    # Labels are matched as text, since station 7 is read as "7" on a day that also has "7b".
    ids = {tuple(map(str, group)): at for at, group in enumerate(known)}
    spelled = [tuple(map(str, group)) for group in groups]
    if new := {text: group for text, group in zip(spelled, groups, strict=True) if text not in ids}:
        _warn_of_lookalikes(list(stored_kinds), list(ids), spelled)
        store.add_groups(len(known), new.values())
        ids |= {text: at for at, text in enumerate(new, len(known))}
    return np.array([ids[text] for text in spelled])[numbers]


def _warn_of_lookalikes(
    keys: Sequence[str], known: Sequence[Sequence[str]], given: Sequence[Sequence[str]]
) -> None:
    """Warn of a new label that differs from a stored one only in spelling, such as its case."""
    for at, key in enumerate(keys):
        stored_labels, given_labels = ({group[at] for group in groups} for groups in (known, given))
        unused = {names.comparable(label): label for label in stored_labels - given_labels}
        for label in sorted(given_labels - stored_labels):
            if alike := unused.get(names.comparable(label)):
                warn(f"the {key} {label!r} is new, and is kept apart from the history's {alike!r}")
                break


def _by_time(
    addition: Addition, systems: Sequence[str], groups: Integers
) -> Iterator[tuple[Stored, dict[int, Cell]]]:
    """Yield each time of the addition, with its cells by the id of their group."""
    times = addition.keys[-1]
    cells_by_time: list[dict[int, Cell]] = [{} for _ in times.values]
    for part in addition.parts:
        ids = [systems.index(addition.systems[at]) for at in part.systems]
        # The file keeps a cell's systems in the order of their ids, so reorder their sums.
        start, *sums = np.hsplit(part.numbers, [schema.SUMS])
        by_system = np.hsplit(sums[0], len(ids)) if ids else []
        numbers = np.hstack([start, *(by_system[at] for at in np.argsort(ids))]).astype("<f8")
        system_ids = as_json(sorted(ids))
        places = times.codes[part.cells].tolist(), groups[part.cells].tolist()
        for time, group, row in zip(*places, numbers, strict=True):
            cells_by_time[time][group] = Cell(system_ids, row.tobytes())
    return ((when, cells) for when, cells in zip(times.values, cells_by_time, strict=True) if cells)


def _gaps_by_time(
    addition: Addition, systems: Sequence[str], groups: Integers
) -> defaultdict[Stored, list[Gap]]:
    """Return the addition's counts of missing forecasts, as rows for the store."""
    times, ids = addition.keys[-1], [systems.index(name) for name in addition.systems]
    gaps = defaultdict[Stored, list[Gap]](list)
    for (system, other), counts in addition.gaps.items():
        for cell in np.flatnonzero(counts):
            when = times.values[times.codes[cell]]
            gaps[when].append((when, int(groups[cell]), ids[system], ids[other], int(counts[cell])))
    return gaps


def _unpacked(blocks: Sequence[Block]) -> dict[int, Cell]:
    """Split the stored blocks of one time into cells, by the id of their group."""
    cells: dict[int, Cell] = {}
    for _, systems, groups, numbers in blocks:
        ids = json.loads(groups)
        size = len(numbers) // len(ids)
        if cells.keys() & ids:
            raise ValueError("it has a time and group twice")
        for at, group in enumerate(ids):
            cells[group] = Cell(systems, numbers[at * size : (at + 1) * size])
    return cells


def _packed(when: Stored, cells: dict[int, Cell]) -> Iterator[Block]:
    """Join the cells of one time into blocks, each holding groups that have the same systems."""
    sharing = defaultdict(list)
    for group in sorted(cells):
        sharing[cells[group].systems].append(group)
    for systems, groups in sharing.items():
        for start in range(0, len(groups), schema.MOST_GROUPS):
            some = groups[start : start + schema.MOST_GROUPS]
            yield when, systems, as_json(some), b"".join(cells[group].numbers for group in some)
