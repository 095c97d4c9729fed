"""Reading a range of a history's times, in order to compare or rank its systems.

`read` unpacks the stored blocks into a `Window`, which has totals for each cell: a time and a
group. A system may be absent from some cells. The window then gives the same totals that `compare`
and `rank` would compute from the cases, so they share all the code that follows.

A *block* is a row of the file: a time, the ids of some systems and of some groups as JSON, and a
blob with those groups' numbers. *Keys* are the names that cases are grouped by, such as "lead".
*Gaps* count the observed cases that systems had no forecast for. The `planes` of totals are each
system's weighted scores in each region, and last the weights.
"""

import json
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.compare.pair_sums import PairSums
from tailscore._analysis.compare.pairwise import check_systems, pairwise_ranking
from tailscore._analysis.compare.ranking import Ranking, ranking_of
from tailscore._analysis.compare.result import Comparison, comparison_of
from tailscore._analysis.compare.subject import Subject
from tailscore._analysis.compare.totals import (
    PairTotals,
    SystemTotals,
    check_work,
    find_reference,
)
from tailscore._analysis.history import description, labels, schema
from tailscore._analysis.history.contents import has_areas, subject_in
from tailscore._analysis.history.labels import Stored
from tailscore._analysis.history.store import Block, Store, reading
from tailscore._analysis.inference.methods import Method
from tailscore._analysis.results.dropped import MissingCounts
from tailscore._analysis.results.labelled import text_order_remarks
from tailscore._analysis.results.layout import AREA
from tailscore._base import names
from tailscore._base.arrays import Float64s, Integers
from tailscore._base.options import advise, option
from tailscore._scoring.groups.labels import Labels
from tailscore._scoring.groups.totals import Groups, Totals
from tailscore._scoring.scores.base import Score

_BLOCKS_PER_STACK = 128


class Window(NamedTuple):
    """The totals of the chosen systems and times. Cells are ordered by stored group, then time.

    `stored_by` names the keys that the file is grouped by, and `by` those that the user asked for.
    """

    score: Score
    systems: tuple[str, ...]
    stored_by: tuple[str, ...]
    by: tuple[str, ...]
    totals: Totals  # as in a `SystemTotals`, with sums of 0 where a system is absent
    has: NDArray[np.bool_]  # whether each system is present in each cell: (systems, cells)
    size: int  # how many cases were given, with those that were dropped
    remarks: tuple[str, ...]
    # gaps[i, j] counts, in each cell, the observed cases that the systems i and j both lack, and i
    # may equal j. A pair with no such cases is left out.
    gaps: dict[tuple[int, int], Integers]
    subject: Subject  # the variable's name and units, for labels

    def compared(
        self, method: Method, reference: str | None, independent: str | None = None
    ) -> Comparison:
        """Return the comparison. `independent` names a key whose series replace the times."""
        pooled, systems = self._series_last(independent).pooled(reference), len(self.systems)
        pooled = pooled if independent is None else pooled.across_series()
        check_work(pooled.totals.groups, systems, len(pooled.totals.sums) // systems, method)
        result = comparison_of(pooled, method, reference)
        result._subject = self.subject
        return result

    def ranked(self, method: Method, common: bool, independent: str | None = None) -> Ranking:
        """Return the ranking on common or pairwise cases."""
        window = self._series_last(independent)
        totals = window.pooled() if common else window._paired()
        totals = totals if independent is None else totals.across_series()
        if isinstance(totals, SystemTotals):
            result = ranking_of(totals, method)
        else:
            result = pairwise_ranking(totals, method)
        result._subject = self.subject
        return result

    def _series_last(self, independent: str | None) -> "Window":
        """Put the key that names independent series, if there is one, last among the groups."""
        if independent is None:
            return self
        (name,) = _find_names("independent", str(independent), self.stored_by, "key")
        return self._replace(by=(*(key for key in self.by if key != name), name))

    def pooled(self, reference: str | None = None) -> SystemTotals:
        """Return the totals of the cells that all the systems have."""
        totals, shared = self.totals, self.has.all(axis=0)
        if not shared.all():
            totals = Totals(np.where(shared, totals.planes, 0), totals.n * shared, totals.groups)
        dropped = self.size - int(totals.n.sum())
        missing = self._missing(find_reference(self.systems, reference))
        pooled = SystemTotals(
            self.score, self.systems, self.stored_by, totals, dropped, self.remarks, missing
        )
        return pooled if self.by == self.stored_by else pooled.regrouped(self.by, self._keys())

    def _missing(self, reference: int) -> MissingCounts:
        """Count the cases that each system lacks: those of the cells without it, and its gaps."""
        # The observed cases of a cell are not stored, but they are at least this many.
        observed = self.totals.n + np.max(
            [np.zeros_like(self.totals.n), *self.gaps.values()], axis=0
        )

        def both_lack(first: int, second: int) -> Integers:
            absent = ~self.has[first], ~self.has[second]
            first_gaps, second_gaps, shared_gaps = (
                self.gaps.get(pair, 0)
                for pair in ((first, first), (second, second), (first, second))
            )
            # An absent system lacks every case, so the two then share just the other's gaps.
            return np.select(
                [absent[0] & absent[1], *absent], [observed, second_gaps, first_gaps], shared_gaps
            )

        gappy = [at for at, has in enumerate(self.has) if not has.all() or (at, at) in self.gaps]
        counts: dict[tuple[int, ...], Integers] = {(at,): both_lack(at, at) for at in gappy}
        if reference in gappy:
            counts |= {(at, reference): both_lack(at, reference) for at in gappy if at != reference}
        return MissingCounts(reference, counts)

    def _paired(self) -> PairTotals:
        """Return the totals of each pair of systems, over the cells that both have."""
        check_systems(len(self.systems))
        totals, order, anyone = self.totals, np.argsort(self.systems), self.has.any(axis=0)
        cells, n = np.arange(len(totals.n)), totals.n * anyone
        sums = totals.sums.reshape(len(order), -1, len(n))[order].reshape(-1, len(n))
        pairs = PairSums.of(sums, totals.weight, n, self.has[order], cells)
        totals = Totals((totals.weight * anyone)[None], n, totals.groups)
        about = self.score, self.systems, self.stored_by
        paired = PairTotals(*about, totals, pairs, self.size - int(n.sum()), self.remarks)
        return paired if self.by == self.stored_by else paired.regrouped(self.by, self._keys())

    def _keys(self) -> list[Labels]:
        """Return each cell's labels in the keys that the user asked for, and last its time."""
        *keys, time = self.totals.groups.labels()
        return [*(keys[self.stored_by.index(name)] for name in self.by), time]


def read(path: Path, systems: Any, start: Any, end: Any, by: Any, *, together: bool) -> Window:
    """Read a window, from the arguments of `History.compare`.

    With `together`, it is an error if no cell has all the chosen systems.
    """
    with reading(path) as store:
        score, about = description.score_of(store), store.about
        by = (
            tuple(about.keys)
            if by is ...
            else _find_names("by", () if by is None else by, [*about.keys], "key")
        )
        # Areas (sets of places) may overlap, so they are never pooled.
        if has_areas(store) and AREA not in by:
            by = (AREA, *by)
        limits = {"start": start, "end": end}
        ends = tuple(labels.bound(*limit, about.time, store.times) for limit in limits.items())
        blocks, known, groups = store.blocks(*ends), store.systems(), store.groups()
        stored_gaps, subject = store.gaps(*ends), subject_in(store)
        with store.decoding():
            # A block lists the ids of its systems as JSON, and most blocks have the same list.
            system_sets = {text: json.loads(text) for text in {block[1] for block in blocks}}
            present = [known[at] for at in sorted(set().union(*system_sets.values()))]
        if not present:
            given = " and ".join(option(n, v) for n, v in limits.items() if v)
            window = f" for {given}" if given else ""
            raise ValueError(f"{path} has no cases{window}{_describe_spans(store)}")
        chosen = (
            tuple(present) if systems is None else _find_names("systems", systems, known, "system")
        )
        if not chosen:
            raise ValueError("systems must name at least one forecast system")
        ids = [known.index(name) for name in chosen]
        needed = all if together else any
        if not any(needed(at in system_set for at in ids) for system_set in system_sets.values()):
            window = "" if ends == (None, None) else "in this window "
            raise ValueError(
                f"at no time {window}were all of "
                f"{names.listing(chosen)} added together; choose among them with "
                f"{advise('no-common-time', 'systems')}{_describe_spans(store)}"
            )

    # The transaction is over, so writers need not wait while the blocks are unpacked. `decoding`
    # only reports any error as damage to the file.
    with store.decoding():
        regions = len(score._region_set.with_total)
        times, stacks = _stacked(blocks, system_sets)
        places = np.hstack([stack.places for stack in stacks])
        kinds = enumerate(about.keys.values())
        keys = [labels.numbered(kind, [group[at] for group in groups]) for at, kind in kinds]
        # Ids follow the order in which groups were added. `ranks` gives each id its position in the
        # order of the labels, and `serial` sorts the cells by that position and then by time.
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
        planes, n, has, dropped = _unpack_in_order(stacks, order, ids, regions)
        # Put each stored gap of the chosen systems into its cell, which its serial number finds.
        gaps: dict[tuple[int, int], Integers] = defaultdict(lambda: np.zeros_like(n))
        position, cells = {when: at for at, when in enumerate(times)}, serial[order]
        for when, group_id, system, other, count in stored_gaps:
            if system in ids and other in ids and when in position:
                wanted = ranks[group_id] * len(times) + position[when]
                cell = min(int(np.searchsorted(cells, wanted)), len(cells) - 1)
                if cells[cell] == wanted:  # users may delete blocks, and leave their gaps behind
                    gaps[ids.index(system), ids.index(other)][cell] = count
    totals = Totals(planes, n, Groups([dict(enumerate(rows))]))
    size = int(n.sum()) + dropped
    remarks = text_order_remarks(rows[-1].values)
    return Window(
        score, chosen, tuple(about.keys), by, totals, has, size, remarks, dict(gaps), subject
    )


def _find_names(argument: str, given: Any, known: Sequence[str], noun: str) -> tuple[str, ...]:
    """Look up one name, or a list of them, among those that the history has."""
    wanted = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
    if isinstance(given, dict) and argument == "by":
        raise TypeError(f"by must list some of the history's keys, which are {list(known)}")
    matches = [names.find(str(name), known, "the history", noun) for name in wanted]
    if len(set(matches)) < len(matches):
        raise ValueError(f"{option(argument, given)} names a {noun} twice")
    return tuple(matches)


def _describe_spans(store: Store) -> str:
    """Say when each system has cases, as the last sentence of an error message."""
    spans = [f"{name!r} from {first} to {last}" for name, (first, last) in store.spans().items()]
    more = f" and {len(spans) - 8:,} more" if len(spans) > 8 else ""
    return f". It has {', '.join(spans[:8])}{more}" if spans else ""


class _Stack(NamedTuple):
    """Blocks that have the same systems, and are unpacked together while they fit in the cache."""

    system_ids: list[int]
    places: Integers  # (2, cells): each cell's group id, and the position of its time
    blobs: list[bytes]

    def numbers(self, systems: Sequence[int], regions: int) -> Float64s:
        """Return a row for each cell, with the sums of these systems. An absent one gets zeros."""
        cells, system_ids = self.places.shape[1], self.system_ids
        stored = np.frombuffer(b"".join(self.blobs), "<f8")
        stored = stored.reshape(cells, schema.SUMS + len(system_ids) * regions)
        if system_ids == systems:
            return stored
        # Cut each row into its counts and weight, and then one piece for each stored system.
        start, *sums = np.hsplit(stored, schema.SUMS + regions * np.arange(len(system_ids) + 1))
        by_system, absent = dict(zip(system_ids, sums, strict=False)), np.zeros((cells, regions))
        return np.hstack([start, *(by_system.get(system, absent) for system in systems)])


def _stacked(
    blocks: Sequence[Block], system_sets: dict[str, list[int]]
) -> tuple[list[Stored], list[_Stack]]:
    """Return the distinct times, and the blocks in stacks, which refer to times by position."""
    times = {when: at for at, when in enumerate(dict.fromkeys(block[0] for block in blocks))}
    groups = {text: np.array(json.loads(text), np.intp) for text in {block[2] for block in blocks}}
    sharing = defaultdict(list)
    for block in blocks:
        sharing[block[1]].append(block)
    stacks = []
    for text, alike in sharing.items():
        for some in (
            alike[at : at + _BLOCKS_PER_STACK] for at in range(0, len(alike), _BLOCKS_PER_STACK)
        ):
            ids = [groups[block[2]] for block in some]
            when = np.repeat([times[block[0]] for block in some], [*map(len, ids)])
            places = np.stack([np.concatenate(ids), when])
            stacks.append(_Stack(system_sets[text], places, [block[3] for block in some]))
    return list(times), stacks


def _unpack_in_order(
    stacks: Sequence[_Stack], order: Integers, systems: Sequence[int], regions: int
) -> tuple[Float64s, Integers, NDArray[np.bool_], int]:
    """Unpack the stacks into arrays that have the cells in `order`.

    Return the sums and weights, the counts of cases, which systems each cell has, and the number of
    dropped cases.
    """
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
        has[:, rows] = [[system in stack.system_ids] for system in systems]
        dropped += int(numbers[schema.DROPPED].sum())
    return planes, n, has, dropped
