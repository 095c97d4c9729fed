"""The cases of `diagnose` in order of group and time, and helpers that its other files share.

A *run* is a stretch of consecutive times within one group. It is a single time, unless the group
has more than 1,000 of them, or they are finer than a day (see `inference/days.py`).
Every figure is first summed over each run. A group's runs then add up to its mean, and are also the
time series on which `findings.py` tests for a fault.

A *knot* is an outcome at which a region's weight bends or jumps. `sample.knots` holds those that
vary by case. A system is `Smooth` if it issues parametric distributions, and otherwise `Piecewise`.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore import _core
from tailscore._analysis.inference.days import FEWEST_RUNS
from tailscore._analysis.results.period import count_in_series, day_numbers, period_of_times
from tailscore._analysis.sample.masses import flat_cases
from tailscore._analysis.sample.sample import Piecewise, Sample
from tailscore._analysis.sample.smooth import Smooth
from tailscore._base.arrays import Float64s, Integers
from tailscore._base.immutable import PerCase
from tailscore._scoring.engine import drivers
from tailscore._scoring.engine.cases import Forecast, Operand
from tailscore._scoring.regions.region_set import RegionSet
from tailscore._scoring.scores.kernel import Functional

_MOST_RUNS = 1000
# The faults are: too high, too low, overconfident and underconfident.
FAULTS = 4
MEAN = (0.5, (np.inf, np.inf))  # the mean, as a `Functional`


class Curve(NamedTuple):
    """A reliability curve: rising forecasts, and what recalibration makes of them."""

    label: str
    issued: Float64s
    recalibrated: Float64s


class Calibration(NamedTuple):
    """What recalibrating one system shows. The first three arrays are (regions, groups)."""

    miscalibration: Float64s
    discrimination: Float64s
    uncertainty: Float64s
    recalibrated: Float64s  # the summed scores of the recalibrated forecasts: (regions, runs)
    # Sums whose expectation is at most 0 if the system is calibrated: (faults, regions, runs).
    evidence: Float64s
    # How many more contrary cases it would take to cancel them: (faults, regions, groups).
    surplus: Float64s
    curves: list[list[Curve]]  # for each group, if they are few


class Runs:
    """A sample sorted by group and time, with methods that sum over its runs and its groups.

    `sample.times` must hold group × len(`labels`) + time for each case, where `labels` are those of
    the times. Groups without cases are left out, and `groups` lists those that remain.
    """

    def __init__(
        self,
        sample: Sample,
        region_set: RegionSet,
        forecasts: Sequence[Forecast],
        labels: NDArray[Any],
    ) -> None:
        sample, time_starts = sample.in_time_order()
        if sample.weights is not None:
            sample = sample._replace(weights=sample.weights / sample.weights.max())
        self.sample, self.region_set, self._forecasts = sample, region_set, forecasts
        group_of_time, time = np.divmod(sample.times[time_starts[:-1]], len(labels))
        first_times = np.flatnonzero(np.diff(group_of_time, prepend=-1, append=-1))
        self.groups: Integers = group_of_time[first_times[:-1]]
        self.n_times: Integers = np.diff(first_times)
        self.n_runs: Integers = np.minimum(self.n_times, _MOST_RUNS)
        if (days := day_numbers(labels)) is not None:
            n_days = count_in_series(days[time], first_times[:-1], self.n_times)
            self.n_runs = np.minimum(self.n_runs, np.maximum(n_days, FEWEST_RUNS))
        self.period = period_of_times(labels[np.flatnonzero(np.bincount(time))])
        # Where each group starts among the runs, and among the cases. Both end with the total.
        self.first_runs: Integers = np.append(0, self.n_runs.cumsum())
        self.starts: Integers = time_starts[first_times]
        # Share each group's times evenly among its runs, and find each run's first time and case.
        group = np.repeat(np.arange(len(self.groups)), self.n_runs)
        within = np.arange(len(group)) - self.first_runs[group]
        times: Any = first_times[group] + within * self.n_times[group] // self.n_runs[group]
        self.run_starts: Integers = time_starts[times]
        self.weights = sample.each_weight()
        self.run_weights = self.by_run(self.weights)

    def by_run(self, values: NDArray[Any]) -> Float64s:
        """Sum a last axis of cases into one of runs."""
        return np.add.reduceat(values, self.run_starts, axis=-1)

    def by_group(self, sums: Float64s) -> Float64s:
        """Sum a last axis of runs into one of groups."""
        return np.add.reduceat(sums, self.first_runs[:-1], axis=-1)

    def mean(self, sums: Float64s) -> Float64s:
        """Turn weighted sums for each run into a mean for each group."""
        return self.by_group(sums) / self.by_group(self.run_weights)

    def mean_for_each(self, values: Float64s) -> Float64s:
        """For each case, the mean of the values in its group."""
        return self.for_each(self.mean(self.by_run(values * self.weights)))

    def for_each(self, by_group: Float64s) -> Float64s:
        """Repeat each group's value for each of its cases."""
        return np.repeat(by_group, np.diff(self.starts))

    def scored(
        self, system: Piecewise | Smooth, obs: Float64s | None = None, side: Any = None
    ) -> Float64s:
        """Sum a system's weighted scores over each run. The shape is (regions, runs).

        `obs` replaces the observations. `side` is a flag for each case; with it, a last axis of
        length 2 holds the sums where it is False and where it is True.
        """
        # The values go back into the form in which they were given: one array with an axis of
        # members or levels (`items`), or else an array for each column, such as each parameter.
        original = self._forecasts[0].operands[0]
        arrays = [system.values] if original.items else list(system.values.T)
        operands = tuple(Operand(original.name, array, original.items) for array in arrays)
        obs = self.sample.obs if obs is None else obs
        cases = flat_cases(
            self.region_set, Forecast(system.kernel, operands), obs, self.sample.knots
        )
        if self.sample.weights is not None:
            cases = cases._replace(weights=Operand("weights", self.sample.weights))
        runs = len(self.run_starts)
        numbers = self._run_of_case if side is None else 2 * self._run_of_case + side
        group = Operand("time and by", numbers, groups=runs if side is None else 2 * runs)
        sums = drivers.totals(cases._replace(groups=(group,)))[:-2]  # without weights and counts
        return sums if side is None else sums.reshape(-1, runs, 2)

    @cached_property
    def _run_of_case(self) -> Float64s:
        lengths = np.diff(self.run_starts, append=len(self.weights))
        return np.repeat(np.arange(len(lengths), dtype=np.float64), lengths)

    def varying(self) -> NDArray[np.bool_]:
        """Whether a region's thresholds differ among a group's cases: (regions, groups)."""
        firsts = self.starts[:-1]
        differs = [
            np.minimum.reduceat(knot, firsts) < np.maximum.reduceat(knot, firsts)
            for knot in self.sample.knots
        ]
        varies = np.zeros((len(self.region_set), len(firsts)), dtype=bool)
        for row, region in zip(varies, self.region_set.regions, strict=True):
            for knot in region.shape.knots:
                if isinstance(knot, PerCase):
                    row |= differs[self.region_set.position(knot)]
        return varies


def recalibrated(
    functional: Functional, x: Float64s, y: Float64s, weights: Float64s | None, starts: Integers
) -> Float64s:
    """The isotonic regression of `y` on `x`, fitted apart on each stretch between `starts`."""
    x, y = np.ascontiguousarray(x), np.ascontiguousarray(y)
    return _core.recalibrate(functional, x, y, weights, starts.astype(np.uintp))


def curve(label: str, issued: Float64s, fitted: Float64s, most: int = 2000) -> Curve:
    """The corners of a reliability curve, thinned to about `most` points.

    The fit never falls as the forecast rises, so the two arrays can be sorted separately.
    """
    issued, fitted = np.sort(issued), np.sort(fitted)
    steps = np.flatnonzero(fitted[1:] != fitted[:-1])
    steps = steps[:: 1 + 2 * len(steps) // most]
    ends = np.unique(np.concatenate([[0, len(issued) - 1], steps, steps + 1]))
    return Curve(label, issued[ends], fitted[ends])
