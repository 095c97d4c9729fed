"""Putting an entry's cells into a store, in place of any that it has for their times and groups."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tailscore._analysis.history import description, labels, schema
from tailscore._analysis.history.labels import Stored
from tailscore._analysis.history.scoring import Entry
from tailscore._analysis.history.store import About, Block, Store, as_json
from tailscore._analysis.results.layout import region_names
from tailscore._base import names
from tailscore._base.arrays import Integers
from tailscore._base.text import counted
from tailscore._base.warn import warn
from tailscore._scoring.groups.labels import combine
from tailscore._scoring.stored import scores


class Cell(NamedTuple):
    systems: str  # their ids as JSON, in rising order
    numbers: bytes

    @property
    def n(self) -> int:
        return int(np.frombuffer(self.numbers, "<f8")[schema.COUNT])

    def is_split_otherwise(self, other: "Cell") -> bool:
        """Whether it has the other's cases and total scores, but not its scores by region."""
        if self.systems != other.systems or not self.n:
            return False
        ours, theirs = (np.frombuffer(cell.numbers, "<f8") for cell in (self, other))
        same = np.isclose(ours, theirs, rtol=1e-9, atol=0)
        sums = same[schema.SUMS :].reshape(len(json.loads(self.systems)), -1)
        return bool(
            same[[schema.COUNT, schema.WEIGHT]].all() and sums[:, 0].all() and not sums.all()
        )


@dataclass
class Changes:
    """The times at which an `add` did each thing."""

    new: list[Stored] = field(default_factory=list)
    replaced: list[Stored] = field(default_factory=list)
    unchanged: list[Stored] = field(default_factory=list)


@dataclass
class _Losses:
    """For each cell that is worse off, its time."""

    unchecked: bool  # whether the thresholds come with the cases
    spared: list[Stored] = field(default_factory=list)
    fewer: list[Stored] = field(default_factory=list)
    without: list[Stored] = field(default_factory=list)
    moved: list[Stored] = field(default_factory=list)
    cases: int = 0
    systems: set[int] = field(default_factory=set)

    def note(self, when: Stored, old: Cell, new: Cell) -> None:
        if new.n < old.n:
            self.fewer.append(when)
            self.cases += old.n - new.n
        if lost := set(json.loads(old.systems)) - set(json.loads(new.systems)):
            self.without.append(when)
            self.systems |= lost
        if self.unchecked and not self.moved and new.is_split_otherwise(old):
            self.moved.append(when)

    def warn(self, systems: Sequence[str]) -> None:
        if self.fewer:
            warn(
                f"this replaces what was added {_at(self.fewer)} with fewer cases than before "
                f"({self.cases:,} fewer)"
            )
        if self.without:
            lost = names.listing(systems[at] for at in sorted(self.systems))
            warn(
                f"this replaces what was added {_at(self.without)}, and so removes {lost} there; "
                "systems that are to be compared must be added together"
            )
        if self.moved:
            warn(
                f"the cases {_at(self.moved)} score as before in total but not by region, so their "
                "thresholds seem to have changed; times that are not added again keep the old ones"
            )
        if self.spared:
            warn(f"what was added {_at(self.spared)} is kept where this has no case to replace it")


def _at(times: Sequence[Stored]) -> str:
    more = len(set(times)) - 1
    return f"at {times[0]}" + f" and {counted(more, 'other time')}" * bool(more)


def add(store: Store, score: Any, entry: Entry) -> Changes:
    """`score` is a description. Warnings come first, so one that is made an error adds nothing."""
    *kinds, time_kind = entry.kinds
    if store.is_new:
        about = About(score, time_kind, dict(zip(entry.by, kinds, strict=True)))
        store.create(about, region_names(scores.decode(score)))
    description.check_same(store, score)
    labels.check_kind("times", time_kind, store.about.time, is_time=True)
    systems = store.systems()
    joining = [name for name in entry.systems if name not in systems]
    store.add_systems(len(systems), joining)
    systems += joining

    changes, losses = Changes(), _Losses(description.has_blanks(description.score_of(store)))
    for when, cells in _by_time(entry, systems, _group_ids(store, entry)):
        blocks = store.blocks(when, when)
        with store.decoding():
            before = _unpacked(blocks)
        after = before | cells
        for group in cells.keys() & before.keys():
            if before[group].n and not cells[group].n:
                after[group] = before[group]
                losses.spared.append(when)
            elif before[group] != cells[group]:
                losses.note(when, before[group], cells[group])
        if after == before:
            changes.unchanged.append(when)
            continue
        replaced = any(cell.n and after[group] != cell for group, cell in before.items())
        (changes.replaced if replaced else changes.new).append(when)
        store.replace(when, _packed(when, after))
    losses.warn(systems)
    if not entry.n and not losses.spared:
        warn("no case has an observation and a forecast, so this adds nothing to compare")
    return changes


def _group_ids(store: Store, entry: Entry) -> Integers:
    """Each cell's group. Those that are new are added."""
    kept = store.about.keys
    if set(entry.by) != set(kept):
        ours, theirs = (names.listing(keys) or "nothing" for keys in (kept, entry.by))
        raise ValueError(f"{store.path} is grouped by {ours}, but this add by {theirs}")
    keys = [entry.keys[entry.by.index(name)] for name in kept]
    for name, kind in zip(entry.by, entry.kinds, strict=False):
        labels.check_kind(f"labels of {name!r}", kind, kept[name], is_time=False)
    numbers, found = combine(keys) if keys else (np.zeros_like(entry.keys[-1].codes), [])
    groups = list(zip(*(key.each() for key in found), strict=True)) or [()]

    known = store.groups()
    # The station 7 of one day is the station "7" of a day that also has "7b".
    ids = {tuple(map(str, group)): at for at, group in enumerate(known)}
    spelled = [tuple(map(str, group)) for group in groups]
    if new := {text: group for text, group in zip(spelled, groups, strict=True) if text not in ids}:
        _warn_of_lookalikes(list(kept), list(ids), spelled)
        store.add_groups(len(known), new.values())
        ids |= {text: at for at, text in enumerate(new, len(known))}
    return np.array([ids[text] for text in spelled])[numbers]


def _warn_of_lookalikes(
    keys: Sequence[str], known: Sequence[Sequence[str]], given: Sequence[Sequence[str]]
) -> None:
    for at, key in enumerate(keys):
        ours, theirs = ({group[at] for group in groups} for groups in (known, given))
        unused = {names.comparable(label): label for label in ours - theirs}
        for label in sorted(theirs - ours):
            if alike := unused.get(names.comparable(label)):
                warn(f"the {key} {label!r} is new, and is kept apart from the history's {alike!r}")
                break


def _by_time(
    entry: Entry, systems: Sequence[str], groups: Integers
) -> Iterator[tuple[Stored, dict[int, Cell]]]:
    times = entry.keys[-1]
    found: list[dict[int, Cell]] = [{} for _ in times.values]
    for part in entry.parts:
        ids = [systems.index(entry.systems[at]) for at in part.systems]
        start, *sums = np.hsplit(part.numbers, [schema.SUMS])
        by_system = np.hsplit(sums[0], len(ids)) if ids else []
        numbers = np.hstack([start, *(by_system[at] for at in np.argsort(ids))]).astype("<f8")
        lineup = as_json(sorted(ids))
        places = times.codes[part.cells].tolist(), groups[part.cells].tolist()
        for time, group, row in zip(*places, numbers, strict=True):
            found[time][group] = Cell(lineup, row.tobytes())
    return ((when, cells) for when, cells in zip(times.values, found, strict=True) if cells)


def _unpacked(blocks: Sequence[Block]) -> dict[int, Cell]:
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
    sharing = defaultdict(list)
    for group in sorted(cells):
        sharing[cells[group].systems].append(group)
    for systems, groups in sharing.items():
        for start in range(0, len(groups), schema.MOST_GROUPS):
            some = groups[start : start + schema.MOST_GROUPS]
            yield when, systems, as_json(some), b"".join(cells[group].numbers for group in some)
