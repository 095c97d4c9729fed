"""A forecast's value at each threshold: 1 − its Murphy curve over that of the best constant.

At a threshold θ, a constant point forecast makes its user either always act or never act, and the
best constant does whichever costs less over the sample. A constant distribution gives the event a
fixed probability, and the best is its observed frequency. Either way the reference's score at each
time follows from two sums: the cost of never acting, and the cost of always acting. So one pass
over the cases gives the value, and the time series for its interval, which is that of a skill
score in `compare`.

A *run* is a few consecutive times that are summed as one, so that a long series takes less memory.
"""

from __future__ import annotations

import itertools
import math
from functools import partial

import numpy as np

from tailscore._analysis.inference import ratio
from tailscore._analysis.inference.days import in_runs, run_count
from tailscore._analysis.inference.joint import MOST_TIMES
from tailscore._analysis.inference.methods import Method, variance_terms
from tailscore._analysis.sample.sample import Piecewise, Sample, SampleStream
from tailscore._base.arrays import Float64s
from tailscore._scoring.engine.cases import ScoreKernel
from tailscore._scoring.groups.labels import Labels
from tailscore._scoring.groups.totals import Groups, Totals
from tailscore._scoring.scores.point import PointKernel
from tailscore._scoring.scores.quantiles import QuantilesKernel

_MOST_SUMS = 1 << 22  # times by thresholds, at once
_ROUNDING = 1e-12


def value_with_interval(
    source: SampleStream, system: int, thresholds: Float64s, method: Method, n_days: int | None
) -> Float64s:
    """The value, and the lower and upper ends of its interval, at each of the rising thresholds.

    `n_days` says on how many days the times lie, or is None if they are not dates.
    """
    run_length = math.ceil(source.n_times / MOST_TIMES)
    step = _MOST_SUMS // math.ceil(source.n_times / run_length)
    parts = []
    for start in range(0, len(thresholds), step):
        batch = thresholds[start : start + step]
        summarise = partial(_by_time, system, batch, run_length)
        # Lazy cases are streamed if that reads them only once.
        if len(thresholds) <= step:
            table = source.fold(summarise, Totals.merge, len(batch))
        else:
            table = summarise(source.sample)
        runs = run_count(len(table.n), n_days)
        system_costs, never, always = np.split(in_runs(table.sums / table.weight.sum(), runs), 3)
        with np.errstate(all="ignore"):
            reference = _best_constant(source.kernels[system], never, always)
            parts.append(_skill(system_costs, reference, in_runs(table.weight, runs), method))
    return np.concatenate(parts, axis=1)


def _by_time(system: int, thresholds: Float64s, run: int, sample: Sample) -> Totals:
    """For each `run` of times, the summed costs of the system, of never and of always acting."""
    sample, starts = sample._replace(times=sample.times // run).in_time_order()
    forecasts = sample.systems[system]
    # For a CRPS these count the events: the median's elementary score is 1/2 for a wrong decision.
    kernel = forecasts.kernel
    point = kernel if isinstance(kernel, PointKernel) else PointKernel("absolute_error")
    # A user acts if the forecast exceeds the threshold: never on the first of these, always on the
    # second.
    constants = (thresholds[0], np.nextafter(thresholds[-1], np.inf))
    never, always = (Piecewise(point, np.full((len(sample.obs), 1), x)) for x in constants)
    sample = sample._replace(systems=(forecasts, never, always))
    planes = np.empty((len(starts) - 1, 3 * len(thresholds) + 1))
    for row, (start, end) in zip(planes, itertools.pairwise(starts), strict=True):
        run_cases = sample.take(slice(start, end))
        row[:-1] = np.concatenate(
            [run_cases.sums(position, thresholds).sum(axis=0) for position in range(3)]
        )
        row[-1] = run_cases.weight
    times = sample.times[starts[:-1]]
    return Totals(planes.T, np.diff(starts), Groups([{0: Labels(times, np.arange(len(times)))}]))


def _best_constant(kernel: ScoreKernel, never: Float64s, always: Float64s) -> Float64s:
    """The scores of the best constant forecast. Like the costs, they are (thresholds, times)."""
    missed, wasted = never.sum(axis=1, keepdims=True), always.sum(axis=1, keepdims=True)
    if isinstance(kernel, PointKernel):
        return np.where(missed <= wasted, never, always)
    if isinstance(kernel, QuantilesKernel):
        # Each level chooses for itself, with its own costs of a miss and of a false alarm.
        levels = np.array([level for level, _ in kernel.functionals()])
        shares = kernel.functional_weights() / kernel.functional_weights().sum()
        waits = levels * missed <= (1 - levels) * wasted
        per_miss, per_alarm = waits @ (shares * levels), ~waits @ (shares * (1 - levels))
        # `never` and `always` are half the counts of misses and false alarms, and the score is
        # twice the mean pinball loss.
        return np.asarray(4 * (per_miss[:, None] * never + per_alarm[:, None] * always))
    # The Brier score of the event's frequency p = missed / whole. `never` is half the count of
    # events, which each cost (1 − p)², and `always` half that of the others, which cost p².
    whole = missed + wasted
    return np.asarray(2 * ((wasted / whole) ** 2 * never + (missed / whole) ** 2 * always))


def _skill(scores: Float64s, reference: Float64s, weight: Float64s, method: Method) -> Float64s:
    """The value and its interval from weighted scores by time. NaN where the reference scores 0."""
    n, shares, average = len(weight), weight / weight.mean(), reference.mean(axis=1)
    rows = np.full((3, len(scores)), np.nan)
    rows[0] = np.where(average > 0, 1 - scores.mean(axis=1) / average, np.nan)
    if n < 2:
        return rows
    gaps = scores - reference
    gaps[np.abs(gaps) <= _ROUNDING * reference] = 0
    gaps /= average[:, None]
    mean = gaps.mean(axis=1)
    residuals = gaps - mean[:, None] * shares
    cosines = variance_terms(method, residuals)
    moments = ratio.ratio_moments(method, mean, average, residuals, cosines, reference, shares)
    critical = np.asarray(method.critical(n, method.freedom(n), 1 - method.level))
    # The value is 1 − the ratio, so the ratio's upper limit gives the lower end of the interval.
    for row, side in (1, 1), (2, -1):
        rows[row] = 0 - ratio.excess_limit(moments, critical, side)
    # A system that always decides as the reference does has no value, with no doubt about it.
    rows[:, ~gaps.any(axis=1)] = 0
    rows[:, ~(average > 0)] = np.nan
    return rows
