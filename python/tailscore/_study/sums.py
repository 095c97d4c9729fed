"""The reductions behind a comparison and a ranking: scores summed by group and time.

They give the totals that `compare` and `rank` make from arrays, so all the code after is shared.
A chunk's `Sums` are `Totals` by name: "scores" holds the weighted scores, and the others count the
cases that were present or missing. A `Totals` keeps each of its sums as a row of `planes`, with a
column for each group and time.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tailscore._analysis.compare import pairwise
from tailscore._analysis.compare.pair_sums import compacted
from tailscore._analysis.compare.potential import ensemble_remarks
from tailscore._analysis.compare.totals import (
    PairTotals,
    SystemTotals,
    check_work,
    checked_size,
    chunk_sums,
    from_chunk_sums,
)
from tailscore._analysis.inference.methods import Method
from tailscore._analysis.results.labelled import text_order_remarks
from tailscore._analysis.results.patterns import Sums, pattern_sums
from tailscore._base import names
from tailscore._scoring.groups.labels import Labels
from tailscore._scoring.groups.totals import Groups, Totals, merged_by_name
from tailscore._study.executor.reductions import ChunkCases, Reduction, pooling_by
from tailscore._study.opening import OpenStudy


class SummedScores(NamedTuple):
    """Totals, and what their times stand for as `AllCases.calendar` describes."""

    totals: SystemTotals | PairTotals
    calendar: Sequence[Labels] | None


class _Partial(NamedTuple):
    sums: Sums
    remarks: tuple[str, ...] = ()  # which are the same in every chunk


@dataclasses.dataclass
class SystemSums(Reduction):
    """The `SummedScores` of the cases that all the systems have, for `compare` or `rank`.

    With a `method`, it refuses totals on which that could not be used.
    """

    method: Method | None = None
    reference: str | None = None  # as the user spelled it

    def _reference_among(self, systems: Sequence[str]) -> int:
        if self.reference is None:
            return len(systems) - 1
        return systems.index(names.find(self.reference, list(systems), "the comparison", "system"))

    def check(self, whole: ChunkCases) -> None:
        self._reference_among(whole.systems)
        rows, regions = pooling_by(whole.row_keys()).groups, len(whole.cases.region_set)
        check_work(rows, len(whole.systems), regions, self.method)

    def of_chunk(self, chunk: ChunkCases) -> _Partial:
        pooling, cases = pooling_by(chunk.row_keys()), chunk.cases
        checked_size(pooling.groups, len(chunk.systems) * len(cases.region_set) + 2)
        sums = chunk_sums(cases, pooling, self._reference_among(chunk.systems))
        return _Partial(sums, ensemble_remarks(chunk.systems, cases))

    def merge(self, partials: Sequence[_Partial]) -> _Partial:
        sums = merged_by_name([partial.sums for partial in partials])
        checked_size(sums["scores"].groups, len(sums["scores"].planes) + 1)
        return _Partial(sums, partials[0].remarks)

    def finish(self, merged: _Partial, study: OpenStudy) -> SummedScores:
        # The counts are stacked beneath the scores while the labels are parsed and put in order,
        # so that this is done only once, and are then split off again.
        scores = merged.sums["scores"]
        counts = [(name, totals) for name, totals in merged.sums.items() if name != "scores"]
        extra = np.array([_on_rows(totals, scores.groups).n for _, totals in counts], np.float64)
        stacked = scores._replace(planes=np.vstack([scores.planes, extra]))
        stacked, calendar = study.in_time_order(stacked)
        stacked = study.regrouped(stacked)
        planes, extra = np.split(stacked.planes, [len(scores.planes)])
        sums = {"scores": stacked._replace(planes=planes)}
        for (name, _), n in zip(counts, extra, strict=True):
            sums[name] = Totals(planes[:0], n.astype(np.int64), stacked.groups)

        systems, rows = study.system_names, stacked.groups
        check_work(rows, len(systems), len(scores.sums) // len(systems), self.method)
        study.check_groups(len(rows.series_lengths()) * rows.repeats, len(systems))
        remarks = _remarks(study, rows.key(len(study.group_names))) + merged.remarks
        reference = self._reference_among(systems)
        totals = from_chunk_sums(
            study.example, systems, study.group_names, sums, remarks, reference
        )
        unlabelled = study.unlabelled(merged.sums["sizes"].n.sum(), sums["sizes"].n.sum())
        return _summed(study, totals._replace(n_dropped=totals.n_dropped + unlabelled), calendar)


class PairwiseSums(Reduction):
    """The `SummedScores` of each pair of systems on the cases that both have, for `rank`."""

    def check(self, whole: ChunkCases) -> None:
        pairwise.check_systems(len(whole.systems))

    def of_chunk(self, chunk: ChunkCases) -> tuple[int, Sums]:
        self.check(chunk)
        count, cases = len(chunk.systems), pairwise.in_order_of_names(chunk.systems, chunk.cases)
        keys = [key.labels for key in chunk.row_keys()]
        return count, pattern_sums(cases, keys, functools.partial(compacted, count))

    def merge(self, partials: Sequence[tuple[int, Sums]]) -> tuple[int, Sums]:
        count = partials[0][0]
        return count, compacted(count, merged_by_name([sums for _, sums in partials]))

    def finish(self, merged: tuple[int, Sums], study: OpenStudy) -> SummedScores:
        entries = pairwise.PairEntries(merged[1], len(study.system_names))
        chosen, keys, calendar = study.relabelled(entries.keys, entries.counts)
        size = int(entries.sizes[chosen].sum())
        size += study.unlabelled(entries.sizes.sum(), size)
        about = study.example, study.system_names, study.group_names, _remarks(study, keys[-1])
        totals = entries.totals(*about, size, chosen, keys)
        study.check_groups(len(totals.totals.groups.series_lengths()), len(study.system_names))
        return _summed(study, totals, calendar)


def _on_rows(totals: Totals, rows: Groups) -> Totals:
    """Give totals all these rows, which include their own, with zeros in those that they lacked."""
    count = math.prod(rows.shape)
    if len(totals.n) == count:
        return totals
    return Totals(np.zeros((len(totals.planes), count)), np.zeros(count, np.int64), rows).merge(
        totals
    )


def _remarks(study: OpenStudy, times: Labels) -> tuple[str, ...]:
    return text_order_remarks(times.values) if study.options.independent is None else ()


def _summed(
    study: OpenStudy, totals: SystemTotals | PairTotals, calendar: Sequence[Labels] | None
) -> SummedScores:
    """With the option `independent`, the last of the groups takes the place of the times."""
    is_by_time = study.options.independent is None
    return SummedScores(totals if is_by_time else totals.across_series(), calendar)
