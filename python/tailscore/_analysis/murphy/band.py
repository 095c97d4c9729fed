"""Confidence bands for the difference between two Murphy curves.

`spread` gives a standard error at each threshold alone, and `uniform_reach` a band that holds at
all thresholds at once. The cases at one time are first summed, so the differences form a time
series at each threshold.

The standard error is Newey and West's, written as a sum of squares over windows of lag + 1 times.
It is computed in one of two ways: from a table of times by thresholds, if that is small enough, or
else by the core directly from the cases.

A `SampleStream` gives the cases, whole as its `sample` or a piece at a time through `fold`, and is
`lazy` if they are not in memory. `pair` holds the positions of the two systems. A *run* is a few
consecutive times that are summed as one. A system is `Smooth` if it issues parametric
distributions, and otherwise `Piecewise`.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from tailscore import _core
from tailscore._analysis.inference.days import run_count
from tailscore._analysis.inference.joint import MOST_TIMES, UniformBand
from tailscore._analysis.inference.methods import Method, bartlett_squares, newey_west_lag
from tailscore._analysis.murphy.exact import thinned
from tailscore._analysis.sample.sample import Piecewise, Sample, SampleStream
from tailscore._analysis.sample.smooth import Smooth
from tailscore._base.arrays import Float64s, Integers, blocks
from tailscore._scoring.groups.labels import Labels
from tailscore._scoring.groups.totals import Groups, Totals

# The largest table of times by thresholds that is made at once.
_MOST_SUMS = 1 << 23
_MOST_RUNS = 1000
_ROUNDING = 1e-10  # a difference below this share of the curves is taken as 0
# How many times and thresholds are used to estimate the correlation in a long series.
_TIMES_CORRELATED = 1 << 13
_THRESHOLDS_CORRELATED = 64


class Spread(NamedTuple):
    """The standard error of the difference at each threshold, and how it was estimated."""

    error: Float64s  # NaN where there is only one time
    n_times: int
    lag: int
    correlation: float = 0.0  # of the differences from one time to the next, if it was asked for


def spread(
    source: SampleStream,
    pair: tuple[int, int],
    thresholds: Float64s,
    mean: Float64s,
    lag: int | None,
    *,
    correlate: bool = False,
) -> Spread:
    """The standard error of `mean`, the difference between the `pair` of systems' curves.

    The thresholds must rise. With `correlate`, the correlation between times is estimated too.
    """
    # A table is the only way to stream, and is quicker where many cases share each time.
    size, table = source.n_times * len(thresholds), source.differences_by_time(pair, thresholds)
    if table is None and size <= _MOST_SUMS and (source.lazy or size <= source.size):
        table = source.fold(partial(_table, pair, thresholds), Totals.merge, len(thresholds))
    if table is not None:
        errors = _from_table(table, mean, lag)
        if correlate:
            return errors._replace(correlation=_correlation(partial(_from_table, table, mean)))
        return errors
    sample, starts = source.sample.in_time_order()
    errors = _from_sample(sample, starts, pair, thresholds, mean, lag)
    if not correlate:
        return errors
    # The start of a long series, at a few thresholds, is enough to show a plain correlation.
    starts, few = starts[: _TIMES_CORRELATED + 1], thinned(thresholds, _THRESHOLDS_CORRELATED)
    head = sample.take(slice(starts[-1]))
    gap = (head.sums(pair[0], few) - head.sums(pair[1], few)).sum(axis=0) / head.weight
    at_lag = partial(_from_sample, head, starts, pair, few, gap)
    return errors._replace(correlation=_correlation(at_lag))


def _correlation(at_lag: Callable[[int], Spread]) -> float:
    """The correlation between neighbouring times, pooled over the thresholds.

    The Newey–West variance at lag 1 is the variance at lag 0 times one plus that correlation.
    """
    alone = at_lag(0)
    if alone.n_times < 2 or not (largest := alone.error.max()) > 0:
        return 0.0
    return float(
        np.sum((at_lag(1).error / largest) ** 2) / np.sum((alone.error / largest) ** 2) - 1
    )


def _from_sample(
    sample: Sample,
    starts: Integers,
    pair: tuple[int, int],
    thresholds: Float64s,
    mean: Float64s,
    lag: int | None,
) -> Spread:
    """The standard errors from cases in time order. `starts` says where each time begins."""
    a, b = (sample.systems[system] for system in pair)
    # The core cannot sum distributions, so they go through tables of some thresholds at a time.
    if not (isinstance(a, Piecewise) and isinstance(b, Piecewise)):
        step = max(_MOST_SUMS // len(starts), 1)
        parts = [
            _from_table(_table(pair, thresholds[i : i + step], sample), mean[i : i + step], lag)
            for i in range(0, len(thresholds), step)
        ]
        return parts[0]._replace(error=np.concatenate([part.error for part in parts]))
    n_times = len(starts) - 1
    lag = newey_west_lag(n_times, lag)
    shares = sample.each_weight() / sample.weight
    # With D a window's weighted difference and W its weight, these are ΣD², ΣDW and ΣW² over the
    # windows. They give the sum of squares about the mean, Σ(D − mean·W)².
    (squares, products), squared_weights = _core.window_moments(
        [a.native(), b.native()], sample.obs, shares, starts.astype(np.uintp), lag, thresholds
    )
    return _from_squares(squares - mean * (2 * products - mean * squared_weights), n_times, lag)


def coarse_spread(
    source: SampleStream,
    pair: tuple[int, int],
    thresholds: Float64s,
    mean: Float64s,
    n_days: int | None,
) -> Spread:
    """As `spread` with the default lag, but hours and long series are first pooled into runs."""
    runs = min(run_count(source.n_times, n_days), _MOST_RUNS)
    if runs == source.n_times:
        return spread(source, pair, thresholds, mean, None)
    return _from_table(_table_of_runs(source, runs, pair, thresholds), mean, None)


def uniform_reach(
    source: SampleStream,
    pair: tuple[int, int],
    thresholds: Float64s,
    curves: tuple[Float64s, Float64s],
    method: Method,
    n_days: int | None,
) -> Float64s:
    """How far a band that holds at all thresholds reaches below and above the difference.

    Both are NaN where too few times differ. Hours and very long series are first pooled into runs.
    """
    runs = min(run_count(source.n_times, n_days), MOST_TIMES)
    step = _MOST_SUMS // runs
    band = UniformBand(method)
    for part in (slice(start, start + step) for start in range(0, len(thresholds), step)):
        # Lazy cases are streamed if that reads them only once.
        table = _table_of_runs(source, runs, pair, thresholds[part], len(thresholds) <= step)
        rounding = np.outer(_ROUNDING * np.maximum(*(c[part] for c in curves)), table.weight)
        band.add(np.where(np.abs(table.sums) > rounding, table.sums, 0), table.weight)
    return band.reach()


def _table_of_runs(
    source: SampleStream,
    runs: int,
    pair: tuple[int, int],
    thresholds: Float64s,
    streamed: bool = True,
) -> Totals:
    """As `_table`, with the times summed into `runs` rows, as `days.in_runs` would sum them."""
    run_of = partial(_run_of, runs, source.n_times)
    if (table := source.differences_by_time(pair, thresholds)) is not None:
        return table.regrouped([Labels(np.arange(runs), run_of(table.groups.key(0).each()))])
    summarise = partial(_table_by, run_of, pair, thresholds)
    if streamed:
        return source.fold(summarise, Totals.merge, len(thresholds))
    return summarise(source.sample)


def _run_of(runs: int, n_times: int, times: Integers) -> Integers:
    """The run that each time is in, if run r starts at the time r × n_times // runs."""
    return ((times + 1) * runs - 1) // n_times


def _table_by(
    row_of: Callable[[Integers], Integers],
    pair: tuple[int, int],
    thresholds: Float64s,
    sample: Sample,
) -> Totals:
    return _table(pair, thresholds, sample._replace(times=row_of(sample.times)))


def _from_squares(squares: Float64s, n_times: int, lag: int) -> Spread:
    error = np.sqrt(squares.clip(min=0) / (lag + 1))
    return Spread(error if n_times > 1 else np.full_like(error, np.nan), n_times, lag)


def _table(pair: tuple[int, int], thresholds: Float64s, sample: Sample) -> Totals:
    """For each time that has a case, the weighted difference at each threshold, and the weight."""
    sample, starts = sample.in_time_order()
    times, sums = sample.times[starts[:-1]], np.zeros((len(starts[:-1]), len(thresholds) + 1))
    # The table is a view of `sums`, which is filled in below.
    table = Totals(sums.T, np.diff(starts), Groups([{0: Labels(times, np.arange(len(times)))}]))
    a, b = (sample.systems[system] for system in pair)
    if isinstance(a, Smooth) and isinstance(b, Smooth):
        place, weights = np.searchsorted(times, sample.times), sample.each_weight()
        for rows in blocks(len(place), len(thresholds)):
            obs, firsts = sample.obs[rows], np.flatnonzero(np.diff(place[rows], prepend=-1))
            gaps = a.take(rows).brier(obs, thresholds)[0] - b.take(rows).brier(obs, thresholds)[0]
            weighted = np.column_stack([gaps, np.ones(len(obs))]) * weights[rows, None]
            sums[place[rows][firsts]] += np.add.reduceat(weighted, firsts)
        return table
    for row, (start, end) in zip(sums, itertools.pairwise(starts), strict=True):
        at_time = sample.take(slice(start, end))
        by_side = at_time.sums(pair[0], thresholds) - at_time.sums(pair[1], thresholds)
        row[:-1] = by_side.sum(axis=0)
        row[-1] = at_time.weight
    return table


def _from_table(table: Totals, mean: Float64s, lag: int | None) -> Spread:
    n_times, whole = len(table.n), table.weight.sum()
    lag = newey_west_lag(n_times, lag)
    residuals = table.sums / whole - np.outer(mean, table.weight / whole)
    return _from_squares(bartlett_squares(residuals, lag), n_times, lag)
