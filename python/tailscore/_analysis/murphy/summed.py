"""Murphy curves from sums by time, for cases that are too many to keep.

The curves need only each system's summed elementary scores, and their bands need those sums for
each time. Both add across chunks, so a study can make them in one reading of its data.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from tailscore._analysis.sample.sample import Sample, SampleStream, Summary, flattened
from tailscore._base.arrays import Float64s
from tailscore._scoring.engine.cases import Cases, ScoreKernel
from tailscore._scoring.groups.labels import Labels
from tailscore._scoring.groups.totals import Groups, Totals


def sums_by_row(cases: Cases, count: int, thresholds: Float64s) -> Totals:
    """Sum the weighted elementary scores of cases in memory into `count` rows, such as times.

    `cases.groups` must hold one array, with the row of each case. Each row's sums run through the
    systems, then under- and over-forecasts, and then the thresholds.
    """
    sample, starts = flattened(cases).in_time_order()
    planes = np.zeros((count, 2 * len(sample.systems) * len(thresholds) + 1))
    for start, end in itertools.pairwise(starts):
        row_cases, row = sample.take(slice(start, end)), planes[sample.times[start]]
        for system, system_sums in enumerate(row[:-1].reshape(len(sample.systems), 2, -1)):
            system_sums[:] = row_cases.sums(system, thresholds)
        row[-1] = row_cases.weight
    n = np.bincount(sample.weightless, minlength=count)
    n[sample.times[starts[:-1]]] += np.diff(starts)
    return Totals(planes.T, n)


class SummedCases(SampleStream):
    """A `SampleStream` that has the cases' `sums_by_row` in place of the cases themselves.

    `times` gives the time of each row, and `size` is the number of all cases. What the sums cannot
    answer is left to `fold`, which reads the cases again a piece at a time, or to `load`, which
    reads them into memory.
    """

    def __init__(
        self,
        sums: Totals,
        times: Labels,
        thresholds: Float64s,
        size: int,
        kernels: list[ScoreKernel],
        fold: Callable[[Any, Any], Any],
        load: Callable[[], Cases],
    ) -> None:
        self.size, self.n_times = size, len(times.values)
        self.kernels, self.threaded = kernels, True
        self._sums, self._times, self._thresholds = sums, times, thresholds
        self._fold, self._load = fold, load
        self._unflattened = None

    @property
    def lazy(self) -> bool:
        """Whether the cases have yet to be loaded into the cached `sample`."""
        return "sample" not in vars(self)

    @cached_property
    def sample(self) -> Sample:
        return flattened(self._load())

    def fold(
        self,
        summarise: Callable[[Sample], Summary],
        merge: Callable[[Summary, Summary], Summary],
        width: int = 0,
    ) -> Summary:
        return self._fold(summarise, merge) if self.lazy else summarise(self.sample)

    def differences_by_time(self, pair: tuple[int, int], thresholds: Float64s) -> Totals | None:
        """Each time's summed difference between two systems, or None at other thresholds."""
        if not np.isin(thresholds, self._thresholds).all():
            return None
        weighted = np.flatnonzero(self._sums.weight)
        sides = self._sums.sums.reshape(-1, 2, len(self._thresholds), len(self._sums.n))
        wanted = np.ix_(self._thresholds.searchsorted(thresholds), weighted)
        first, second = (sides[system, 0][wanted] + sides[system, 1][wanted] for system in pair)
        planes = np.vstack([first - second, self._sums.weight[weighted]])
        times = Labels(np.arange(self.n_times), self._times.codes[weighted])
        return Totals(planes, self._sums.n[weighted], Groups([{0: times}]))
