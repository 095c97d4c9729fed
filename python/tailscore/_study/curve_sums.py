"""The reductions behind a study's Murphy curves: the range of the outcomes, and then the sums.

A reduction summarises each chunk of the cases, and merges the summaries. `Extent` finds the range
over which to spread the thresholds. `MurphySums` then sums each system's elementary scores at those
thresholds, in a row for each combination of group and time. Rows have "raw" labels, as the chunks
spell them, until `study.relabelled` gives them the labels that users see. If a diagram is later
asked for something that its sums cannot give, it reads the cases again.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from tailscore._analysis.compare.totals import MAX_SUMS
from tailscore._analysis.murphy.api import CurveThresholds, murphy_from_sums, murphy_of
from tailscore._analysis.murphy.result import Murphy
from tailscore._analysis.murphy.summed import SummedCases, sums_by_row
from tailscore._analysis.results.labelled import LabelledCases
from tailscore._analysis.sample.sample import Sample, extent_of, flattened, wider, with_times
from tailscore._base.arrays import Integers
from tailscore._base.options import option
from tailscore._scoring.engine import drivers
from tailscore._scoring.engine.cases import Cases, Operand, ScoreKernel
from tailscore._scoring.groups.labels import MISSING, Labels, combine, plain
from tailscore._scoring.groups.totals import Groups, Totals, joined
from tailscore._study.executor.reductions import ChunkCases, Reduction, pooling_by
from tailscore._study.kept import FlatCases, KeptCases
from tailscore._study.opening import OpenStudy

# Cases with no more values than this are always kept, so the diagram never reads them again.
_FEW_VALUES = 1 << 18

# For the labels of each group, in the order of `group_names`, its diagram.
Diagrams = dict[tuple[Any, ...], Murphy]


class Extent(Reduction):
    """The lowest and the highest outcome that is observed or forecast in a complete case."""

    def of_chunk(self, chunk: ChunkCases) -> tuple[float, float]:
        return extent_of(chunk.cases)

    def merge(self, partials: Sequence[tuple[float, float]]) -> tuple[float, float]:
        return functools.reduce(wider, partials)

    def finish(self, merged: tuple[float, float], study: OpenStudy) -> tuple[float, float]:
        return merged


class _Sums(NamedTuple):
    # The planes are a sum for each system, side (under- or over-forecast) and threshold; then the
    # number of cases, with those that were dropped; and last the summed weight.
    totals: Totals
    kernels: list[ScoreKernel]  # the scoring function of each system


class _CasesOrSums(NamedTuple):
    """Each case is either kept as it is, or counted in the sums."""

    kept: FlatCases | None
    sums: _Sums | None


@dataclasses.dataclass
class MurphySums(Reduction):
    """The `Diagrams` at some thresholds. Without `grouped` there is one, for all the cases.

    The bands need a sum for each time, system and threshold. With few cases at each time those
    take more room than the cases do, so cases are kept as they are until there are enough of them.
    """

    thresholds: CurveThresholds
    grouped: bool = True

    def of_chunk(self, chunk: ChunkCases) -> _CasesOrSums:
        pooling = pooling_by(chunk.row_keys(self.grouped))
        if self._is_worth_summing(chunk.cases, math.prod(pooling.groups.shape)):
            numbers, keys = combine([key.labels for key in chunk.row_keys(self.grouped)])
            cases = chunk.cases._replace(groups=(Operand("time", numbers),))
            return _CasesOrSums(None, self._summed(cases, keys))
        # Score the cases only to check them: a bad value can be located only within its chunk.
        drivers.totals(chunk.cases)
        return _CasesOrSums(FlatCases.of(chunk, self.grouped), None)

    def merge(self, partials: Sequence[_CasesOrSums]) -> _CasesOrSums:
        parts = [part.kept for part in partials if part.kept is not None]
        sums = [part.sums for part in partials if part.sums is not None]
        kept = FlatCases.concatenated(parts) if parts else None
        if kept is not None:
            cases, keys = kept.numbered()
            if self._is_worth_summing(cases, len(keys[0].codes)):
                kept, sums = None, [*sums, self._summed(cases, keys)]
        if not sums:
            return _CasesOrSums(kept, None)
        merged = sums[0]._replace(totals=Totals.merge(*(part.totals for part in sums)))
        if merged.totals.planes.size > MAX_SUMS:
            raise ValueError(
                f"these curves need more than {MAX_SUMS:,} sums, which is the limit. Use fewer "
                f"{option('thresholds')}, or fewer groups."
            )
        return _CasesOrSums(kept, merged)

    def _is_worth_summing(self, cases: Cases, rows: int) -> bool:
        """Whether the cases take more room than their sums in so many `rows`, and are not few."""
        per_case = sum(op.values.shape[-1] if op.items else 1 for op in cases.operands())
        sums = rows * 2 * len(cases.forecasts) * len(self.thresholds.rising)
        return math.prod(cases.shape) * per_case > max(sums, _FEW_VALUES)

    def _summed(self, cases: Cases, keys: list[Labels]) -> _Sums:
        """Sum cases whose group operand numbers the rows that `keys` label."""
        numbers = cases.groups[0].values
        sums = sums_by_row(cases, len(keys[0].codes), self.thresholds.rising)
        sizes = np.bincount(numbers.ravel()) * (math.prod(cases.shape) // numbers.size)
        planes = np.vstack([sums.sums, sizes, sums.weight])
        totals = Totals(planes, sums.n, Groups([dict(enumerate(keys))]))
        return _Sums(totals, [forecast.kernel for forecast in cases.forecasts])

    def finish(self, merged: _CasesOrSums, study: OpenStudy) -> Diagrams:
        kept, summed = merged
        if summed is None:
            assert kept is not None
            return diagrams_of(kept.labelled(study, self.grouped), self.thresholds)
        raw = summed.totals
        if kept is not None:
            raw = raw.merge(self._summed(*kept.numbered()).totals)
        raw_keys = raw.groups.labels()
        rows, (*groups, times), _ = study.relabelled(raw_keys, raw.n, grouped=self.grouped)
        read_again = functools.cache(lambda: dict(_by_group(study.run(KeptCases(self.grouped))[0])))

        def diagram(labels: tuple[Any, ...], in_group: Integers) -> Murphy:
            """Build the diagram of one group, whose rows of the totals are `rows[in_group]`."""
            planes, n = raw.planes[:, rows[in_group]], raw.n[rows[in_group]]
            # Take out the plane that counts the cases, and add up the rows that share a time.
            sums = Totals(np.delete(planes, -2, axis=0), n).regrouped([times.take(in_group)])
            time_of_row = np.full(len(raw.n), MISSING)
            time_of_row[rows[in_group]] = times.codes[in_group]
            source = SummedCases(
                sums,
                sums.groups.key(0),
                self.thresholds.rising,
                int(planes[-2].sum()),
                summed.kernels,
                # The two ways to read the group's cases again: chunk by chunk, or all into memory.
                lambda *steps: study.run(_Fold(self.grouped, raw_keys, time_of_row, *steps))[0],
                lambda: with_times(*read_again()[labels]),
            )
            sides = sums.sums.sum(axis=1).reshape(len(study.system_names), 2, -1)
            totals = (
                dict(zip(study.system_names, sides, strict=True)),
                sums.weight.sum(),
                int(n.sum()),
            )
            return murphy_from_sums(study.example, source, times.values, self.thresholds, *totals)

        return {
            labels: diagram(labels, in_group)
            for labels, in_group in _rows_by_group(groups, len(rows))
        }


@dataclasses.dataclass
class _Fold(Reduction):
    """Reads one group's cases again, to `summarise` each chunk and merge the summaries.

    This is how a diagram's `fold` is run over files. `known` lists every combination of raw labels
    that the earlier pass found. For each, `times` has the number of its time, or MISSING if it is
    in another group.
    """

    grouped: bool
    known: list[Labels]
    times: Integers
    summarise: Callable[[Sample], Any]
    merge_two: Callable[[Any, Any], Any]

    def of_chunk(self, chunk: ChunkCases) -> list[Any]:
        rows, in_chunk = combine([key.labels for key in chunk.row_keys(self.grouped)])
        # Number the known combinations and this chunk's together, to look up each case's time.
        both = combine([*map(joined, zip(self.known, in_chunk, strict=True))])[0]
        times = np.full(both.max() + 1, MISSING)
        times[both[: len(self.times)]] = self.times
        numbers = Operand("time", times[both[len(self.times) :]][rows])
        if (numbers.values == MISSING).all():
            return []
        return [self.summarise(flattened(chunk.cases._replace(groups=(numbers,))))]

    def merge(self, partials: Sequence[list[Any]]) -> list[Any]:
        summaries = [summary for partial in partials for summary in partial]
        return [functools.reduce(self.merge_two, summaries)] if summaries else []

    def finish(self, merged: list[Any], study: OpenStudy) -> Any:
        return merged[0]


def diagrams_of(given: LabelledCases, thresholds: CurveThresholds | None) -> Diagrams:
    """The diagram of each group of cases that are in memory. None asks for the exact curves."""
    return {
        labels: murphy_of(given.score, given.systems, cases, times, thresholds)
        for labels, (cases, times) in _by_group(given)
    }


def _by_group(given: LabelledCases) -> Iterator[tuple[tuple[Any, ...], tuple[Cases, Labels]]]:
    """Yield each group's labels, with its cases and their times."""
    *groups, times = given.keys
    flat = FlatCases(given.systems, given.cases, [times])
    for labels, rows in _rows_by_group(groups, len(times.codes)):
        in_group = flat.take(rows) if groups else flat
        yield labels, (in_group.cases, in_group.keys[0])


def _rows_by_group(
    keys: Sequence[Labels], count: int
) -> Iterator[tuple[tuple[Any, ...], Integers]]:
    """Yield each group's labels, with the positions of its rows among all `count` of them."""
    if not keys:
        yield (), np.arange(count)
        return
    numbers, distinct = combine(keys)
    order, ends = np.argsort(numbers, kind="stable"), np.cumsum([0, *np.bincount(numbers)])
    labels = zip(*(plain(key.each()) for key in distinct), strict=True)
    for group, (start, end) in zip(labels, itertools.pairwise(ends), strict=True):
        yield group, order[start:end]
