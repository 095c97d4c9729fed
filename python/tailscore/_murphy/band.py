"""The Newey–West standard error of a difference between two curves, at each threshold.

Cases at one time are pooled. The variance is a sum of squares over windows of lag + 1 times.
"""

from __future__ import annotations

import itertools
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from tailscore import _core
from tailscore._base.arrays import Float64s, blocks
from tailscore._groups.labels import Labels
from tailscore._groups.totals import Groups, Totals
from tailscore._inference.methods import bartlett_squares, newey_west_lag
from tailscore._murphy.sample import Piecewise, Sample, SampleStream
from tailscore._murphy.smooth import Smooth

# The largest table of times by thresholds that is made at once.
_MOST_SUMS = 1 << 23
_MOST_RUNS = 1000


class Spread(NamedTuple):
    error: Float64s  # NaN where there is only one time
    n_times: int
    lag: int


def spread(
    source: SampleStream,
    pair: tuple[int, int],
    thresholds: Float64s,
    mean: Float64s,
    lag: int | None,
) -> Spread:
    """`mean` is the difference itself, at rising `thresholds`."""
    # A table is the only way to stream, and is quicker where many cases share each time.
    size = source.n_times * len(thresholds)
    if size <= _MOST_SUMS and (source.lazy or size <= source.size):
        return _from_table(source.fold(partial(_table, pair, thresholds), Totals.merge), mean, lag)
    sample, starts = source.sample.in_time_order()
    a, b = (sample.systems[system] for system in pair)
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
    (squares, products), squared_weights = _core.window_moments(
        [a.native(), b.native()], sample.obs, shares, starts.astype(np.uintp), lag, thresholds
    )
    return _finished(squares - mean * (2 * products - mean * squared_weights), n_times, lag)


def coarse_spread(
    source: SampleStream, pair: tuple[int, int], thresholds: Float64s, mean: Float64s
) -> Spread:
    """As `spread` with the default lag, but a long series is first pooled into runs of times."""
    if source.n_times <= _MOST_RUNS:
        return spread(source, pair, thresholds, mean, None)
    summarise = partial(_table_of_runs, math.ceil(source.n_times / _MOST_RUNS), pair, thresholds)
    return _from_table(source.fold(summarise, Totals.merge), mean, None)


def _table_of_runs(run: int, pair: tuple[int, int], thresholds: Float64s, sample: Sample) -> Totals:
    return _table(pair, thresholds, sample._replace(times=sample.times // run))


def _finished(squares: Float64s, n_times: int, lag: int) -> Spread:
    error = np.sqrt(squares.clip(min=0) / (lag + 1))
    return Spread(error if n_times > 1 else np.full_like(error, np.nan), n_times, lag)


def _table(pair: tuple[int, int], thresholds: Float64s, sample: Sample) -> Totals:
    """For each time that has a case, the weighted difference at each threshold."""
    sample, starts = sample.in_time_order()
    times, sums = sample.times[starts[:-1]], np.zeros((len(starts[:-1]), len(thresholds) + 1))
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
        one = sample.take(slice(start, end))
        row[:-1] = (one.sums(pair[0], thresholds) - one.sums(pair[1], thresholds)).sum(axis=0)
        row[-1] = one.weight
    return table


def _from_table(table: Totals, mean: Float64s, lag: int | None) -> Spread:
    n_times, whole = len(table.n), table.weight.sum()
    lag = newey_west_lag(n_times, lag)
    residuals = table.sums / whole - np.outer(mean, table.weight / whole)
    return _finished(bartlett_squares(residuals, lag), n_times, lag)
