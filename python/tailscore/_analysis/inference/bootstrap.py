"""The method "bootstrap": a studentised circular block bootstrap, with symmetric intervals.

A resample of a series is made of blocks of consecutive times, which keeps the correlation between
neighbours. A block may wrap round from the last time to the first. The t statistic of each resample
is computed, and their distribution gives the critical value and the p-value. Only the sum of each
block matters, so the sums are computed once and the resamples draw from them. `methods.infer` is
the caller.
"""

import math
from typing import Any

import numpy as np

from tailscore._base.arrays import Float64s
from tailscore._base.checks import as_integer

DEFAULT_DRAWS = 1_999
MAX_DRAWS = 1_000_000
MAX_BLOCKS = 20_000_000_000  # drawn over all records: a few minutes
_BATCH_VALUES = 2**19  # values in one working array
_ROUNDING = 1e-10


def as_draws(draws: Any, level: float) -> int:
    """Check the user's number of resamples, which must be enough to reach the level."""
    fewest = math.ceil(round(1 / (1 - level), 6))
    count = max(DEFAULT_DRAWS, fewest) if draws is None else as_integer("draws", draws)
    if count > MAX_DRAWS:
        raise ValueError(f"draws must be at most {MAX_DRAWS:,}, but {count:,} would be made")
    if count < fewest:
        raise ValueError(f"draws must be at least {fewest} for level={level:g}, got {count}")
    return count


def block_length(n: int, lag: int | None) -> int:
    return math.isqrt(n) if lag is None else lag + 1


def check_work(records: int, n: int, lag: int | None, draws: int) -> None:
    """Refuse a bootstrap of `records` series of `n` times if it would take too long."""
    blocks = records * draws * math.ceil(n / block_length(n, lag))
    if blocks > MAX_BLOCKS:
        raise ValueError(
            f"the bootstrap would draw {blocks:,} blocks, and the limit is {MAX_BLOCKS:,}; "
            "use fewer draws or groups, a longer lag, or the method 'ewc'"
        )


class BlockBootstrap:
    """Resamples some series, from the sums of all their blocks of `length` times.

    `residuals` are the series less their means, with time as the last axis. `shares` are the
    weights of the times, divided by their average.
    """

    def __init__(self, residuals: Float64s, shares: Float64s, length: int) -> None:
        self._n = residuals.shape[-1]
        self._per_draw = math.ceil(self._n / length)
        self._sums = _circular_sums(residuals, length)
        self._weights = np.broadcast_to(_circular_sums(shares, length), residuals.shape)
        self.variance: Float64s = np.mean(self._sums**2, axis=-1) / length

    def calibrate(
        self, statistic: Float64s, level: float, draws: int, seed: int
    ) -> tuple[Float64s, Float64s]:
        """Return each series' critical value, and a p-value for each of its t statistics.

        `statistic` has one leading axis, so that several statistics of a series share its
        resamples.
        """
        sums, weights = self._sums.reshape(-1, self._n), self._weights.reshape(-1, self._n)
        observed = np.abs(statistic).reshape(len(statistic), 1, -1)
        # The interval leaves out 0 exactly when the p-value is at most 1 - level.
        quantile_index = min(math.ceil(round(level * (draws + 1), 6)), draws) - 1
        critical, p_value = np.empty(len(sums)), np.empty((len(statistic), len(sums)))
        step = max(_BATCH_VALUES // draws, 1)
        for start in range(0, len(sums), step):
            part = slice(start, start + step)
            drawn = self._draw(sums[part].T, weights[part].T, draws, seed)
            critical[part] = np.partition(drawn, quantile_index, axis=0)[quantile_index]
            # A resample that ties with the observed statistic, up to rounding, counts against it.
            as_large = drawn >= observed[..., part] * (1 - _ROUNDING) - _ROUNDING
            p_value[:, part] = (1 + as_large.sum(axis=1)) / (draws + 1)
        return critical.reshape(statistic.shape[1:]), p_value.reshape(statistic.shape)

    def _draw(self, sums: Float64s, weights: Float64s, draws: int, seed: int) -> Float64s:
        """Return the absolute t statistic of each resample, with shape (draws, series)."""
        from scipy.sparse import csr_array

        # Every series of this length gets the same blocks, so no result depends on the others.
        random = np.random.default_rng([seed, self._n])
        # A resample's mean and variance follow from the totals of these five over its blocks.
        moments = np.ascontiguousarray(
            np.hstack([sums, weights, sums**2, sums * weights, weights**2])
        )
        step = max(_BATCH_VALUES // self._per_draw, 1)
        drawn = np.empty((draws, sums.shape[1]))
        for start in range(0, draws, step):
            count = min(step, draws - start)
            picks = random.integers(self._n, size=count * self._per_draw)
            rows = np.arange(count + 1) * self._per_draw
            resamples = csr_array((np.ones(len(picks)), picks, rows), shape=(count, self._n))
            total, weight, squares, cross, weight_squares = np.hsplit(resamples @ moments, 5)
            # `shift` is the resample's mean, and `spread` the sum of squares about that mean.
            shift = total / weight
            spread = squares - 2 * shift * cross + shift**2 * weight_squares
            spread[spread < _ROUNDING * squares] = 0
            # The residuals' largest size is 1, so a total this small is rounding.
            is_nonzero = np.abs(total) > _ROUNDING
            drawn[start : start + count] = np.where(is_nonzero, np.abs(total) / np.sqrt(spread), 0)
        return drawn


def _circular_sums(series: Float64s, length: int) -> Float64s:
    """Return the sum of the `length` values that follow each time, wrapping round at the end."""
    running: Float64s = np.concatenate([series, series[..., :length]], axis=-1).cumsum(axis=-1)
    return running[..., length:] - running[..., :-length]
