"""A stretch of a history, as the totals that comparisons and rankings are made from."""

import json
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.compare.pairwise import pairwise_ranking
from tailscore._analysis.compare.pooled import Paired, Pooled, check_work, checked_size
from tailscore._analysis.compare.ranking import Ranking, ranking_of
from tailscore._analysis.compare.result import Comparison, comparison_of
from tailscore._analysis.history import description, labels, schema
from tailscore._analysis.history.labels import Stored
from tailscore._analysis.history.store import Block, Store, reading
from tailscore._analysis.inference.methods import Method
from tailscore._analysis.results.labelled import text_order
from tailscore._base import names
from tailscore._base.arrays import Float64s, Integers
from tailscore._base.options import advise, option
from tailscore._scoring.groups.labels import Labels
from tailscore._scoring.groups.totals import Groups, Totals
from tailscore._scoring.scores.base import Score

_STACKED = 128  # blocks


class Window(NamedTuple):
    """The cells are in the order of their stored groups, and then of time."""

    score: Score
    systems: tuple[str, ...]
    stored_by: tuple[str, ...]
    by: tuple[str, ...]
    totals: Totals  # as in a `Pooled`, with sums of 0 where a system is absent
    has: NDArray[np.bool_]  # (systems, cells)
    size: int  # how many cases were given, with those that were dropped
    remarks: tuple[str, ...]

    def compared(self, method: Method, reference: str | None) -> tuple[Comparison, Pooled]:
        pooled, systems = self.pooled(), len(self.systems)
        check_work(pooled.totals.groups, systems, len(pooled.totals.sums) // systems, method)
        return comparison_of(pooled, method, reference), pooled

    def ranked(self, method: Method, common: bool) -> tuple[Ranking, Pooled | Paired]:
        if common:
            return ranking_of(pooled := self.pooled(), method), pooled
        return pairwise_ranking(paired := self._paired(), method), paired

    def pooled(self) -> Pooled:
        """On the cells that all the systems have."""
        totals, shared = self.totals, self.has.all(axis=0)
        counts = (int(totals.n[~has].sum()) for has in self.has)
        lacking = {name: count for name, count in zip(self.systems, counts, strict=True) if count}
        if lacking:
            totals = Totals(np.where(shared, totals.planes, 0), totals.n * shared, totals.groups)
        dropped = self.size - int(totals.n.sum())
        totals = self._coarser(totals)
        return Pooled(self.score, self.systems, self.by, totals, dropped, self.remarks, lacking)

    def _paired(self) -> Paired:
        """Each pair on the cells that both have."""
        (_, n, groups, _), weight, count = self.totals, self.totals.weight, len(self.systems)
        sums = self.totals.sums.reshape(count, -1, len(n))
        checked_size(groups, count * (count + 1) * (sums.shape[1] + 1))
        first, second = np.argsort(self.systems)[np.array(np.triu_indices(count))]
        met, anyone = self.has[first] & self.has[second], self.has.any(axis=0)
        weights = np.broadcast_to(weight, (len(met), 1, len(n)))
        planes = np.where(met[:, None], np.hstack([sums[first], sums[second], weights]), 0)
        pairs = self._coarser(Totals(planes, n * met, groups))
        totals = self._coarser(Totals((weight * anyone)[None], n * anyone, groups))
        dropped = self.size - int(totals.n.sum())
        return Paired(self.score, self.systems, self.by, totals, pairs, dropped, self.remarks)

    def _coarser(self, totals: Totals) -> Totals:
        if self.by == self.stored_by:
            return totals
        *keys, time = totals.groups.labels()
        return totals.regrouped([*(keys[self.stored_by.index(name)] for name in self.by), time])


def read(path: Path, systems: Any, start: Any, end: Any, by: Any, *, together: bool) -> Window:
    """With `together`, it is an error if the systems have no cell in common."""
    with reading(path) as store:
        score, about = description.score_of(store), store.about
        by = (
            tuple(about.keys)
            if by is ...
            else _chosen("by", () if by is None else by, [*about.keys], "key")
        )
        limits = {"start": start, "end": end}
        ends = tuple(labels.bound(*limit, about.time, store.times) for limit in limits.items())
        blocks, known, groups = store.blocks(*ends), store.systems(), store.groups()
        with store.decoding():
            lineups = {text: json.loads(text) for text in {block[1] for block in blocks}}
            present = [known[at] for at in sorted(set().union(*lineups.values()))]
        if not present:
            given = " and ".join(option(n, v) for n, v in limits.items() if v)
            raise ValueError(f"{path} has no cases{' for ' * bool(given)}{given}{_spans(store)}")
        chosen = tuple(present) if systems is None else _chosen("systems", systems, known, "system")
        if not chosen:
            raise ValueError("systems must name at least one forecast system")
        ids = [known.index(name) for name in chosen]
        if not any((all if together else any)(at in own for at in ids) for own in lineups.values()):
            raise ValueError(
                f"at no time {'in this window ' * (ends != (None, None))}were all of "
                f"{names.listing(chosen)} added together; choose among them with "
                f"{advise('no-common-time', 'systems')}{_spans(store)}"
            )

    with store.decoding():
        regions = len(score._region_set.with_total)
        times, stacks = _stacked(blocks, lineups)
        places = np.hstack([stack.places for stack in stacks])
        kinds = enumerate(about.keys.values())
        keys = [labels.numbered(kind, [group[at] for group in groups]) for at, kind in kinds]
        ranks = np.argsort(np.lexsort([key.codes for key in keys[::-1]] or [[0]]))
        serial = ranks[places[0]] * len(times) + places[1]
        order = np.argsort(serial, kind="stable")
        if not np.diff(serial[order]).all():
            raise ValueError("it has a time and group twice")
        group, time = places[:, order]
        rows = [
            *(key.take(group) for key in keys),
            Labels(labels.restored(about.time, times), time),
        ]
        planes, n, has, dropped = _in_rows(stacks, order, ids, regions)
    totals = Totals(planes, n, Groups([dict(enumerate(rows))]))
    size = int(n.sum()) + dropped
    remarks = text_order(rows[-1].values)
    return Window(score, chosen, tuple(about.keys), by, totals, has, size, remarks)


def _chosen(argument: str, given: Any, known: Sequence[str], noun: str) -> tuple[str, ...]:
    wanted = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
    if isinstance(given, dict) and argument == "by":
        raise TypeError(f"by must list some of the history's keys, which are {list(known)}")
    found = [names.find(str(name), known, "the history", noun) for name in wanted]
    if len(set(found)) < len(found):
        raise ValueError(f"{option(argument, given)} names a {noun} twice")
    return tuple(found)


def _spans(store: Store) -> str:
    spans = [f"{name!r} from {first} to {last}" for name, (first, last) in store.spans().items()]
    more = f" and {len(spans) - 8:,} more" * (len(spans) > 8)
    return f". It has {', '.join(spans[:8])}{more}" * bool(spans)


class _Stack(NamedTuple):
    """Some blocks with the same systems: few enough that their numbers stay in the cache."""

    lineup: list[int]
    places: Integers  # each cell's group and time
    blobs: list[bytes]

    def numbers(self, systems: Sequence[int], regions: int) -> Float64s:
        """A row for each cell, with the sums of these systems."""
        cells, lineup = self.places.shape[1], self.lineup
        stored = np.frombuffer(b"".join(self.blobs), "<f8")
        stored = stored.reshape(cells, schema.SUMS + len(lineup) * regions)
        if lineup == systems:
            return stored
        start, *sums = np.hsplit(stored, schema.SUMS + regions * np.arange(len(lineup) + 1))
        own, absent = dict(zip(lineup, sums, strict=False)), np.zeros((cells, regions))
        return np.hstack([start, *(own.get(system, absent) for system in systems)])


def _stacked(
    blocks: Sequence[Block], lineups: dict[str, list[int]]
) -> tuple[list[Stored], list[_Stack]]:
    """The times, and the stacks, which give a time by its position."""
    times = {when: at for at, when in enumerate(dict.fromkeys(block[0] for block in blocks))}
    groups = {text: np.array(json.loads(text), np.intp) for text in {block[2] for block in blocks}}
    sharing = defaultdict(list)
    for block in blocks:
        sharing[block[1]].append(block)
    stacks = []
    for text, alike in sharing.items():
        for some in (alike[at : at + _STACKED] for at in range(0, len(alike), _STACKED)):
            ids = [groups[block[2]] for block in some]
            when = np.repeat([times[block[0]] for block in some], [*map(len, ids)])
            places = np.stack([np.concatenate(ids), when])
            stacks.append(_Stack(lineups[text], places, [block[3] for block in some]))
    return list(times), stacks


def _in_rows(
    stacks: Sequence[_Stack], order: Integers, systems: Sequence[int], regions: int
) -> tuple[Float64s, Integers, NDArray[np.bool_], int]:
    """The planes, the counts and which systems each cell has, in `order`; and the dropped cases."""
    planes = np.empty((len(systems) * regions + 1, len(order)))
    n, has = np.empty(len(order), np.int64), np.empty((len(systems), len(order)), bool)
    destinations, dropped = np.empty_like(order), 0
    destinations[order] = np.arange(len(order))
    ends = np.cumsum([stack.places.shape[1] for stack in stacks])
    for stack, rows in zip(stacks, np.split(destinations, ends[:-1]), strict=True):
        numbers = stack.numbers(systems, regions).T
        for plane, values in zip(
            planes, [*numbers[schema.SUMS :], numbers[schema.WEIGHT]], strict=True
        ):
            plane[rows] = values
        n[rows] = numbers[schema.COUNT]
        has[:, rows] = [[system in stack.lineup] for system in systems]
        dropped += int(numbers[schema.DROPPED].sum())
    return planes, n, has, dropped
