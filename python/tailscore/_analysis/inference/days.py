"""Times finer than a day, which carry no more evidence than the days that they lie in.

The cosine methods use more cosines for a longer series, and assume that it varies equally at all
their frequencies. Hourly stamps make a series 24 times as long, but weather and prices persist for
days, so the extra cosines vary far less than the slow ones and the interval comes out too narrow.
Such a series is therefore summed into one run of consecutive times for each of its days before it
is tested. A record of only a few days keeps FEWEST_RUNS runs, so that it can still get a verdict.
"""

import numpy as np

from tailscore._base.arrays import Float64s

FEWEST_RUNS = 32  # the shortest series that has four cosines


def run_count(n_times: int, n_days: int | None) -> int:
    """Return how many runs to sum a series into. `n_days` is None if its times are not dates."""
    return n_times if n_days is None else min(n_times, max(n_days, FEWEST_RUNS))


def in_runs(sums: Float64s, most: int) -> Float64s:
    """Add up neighbouring times, if necessary, so that the last axis has at most `most`."""
    n = sums.shape[-1]
    return sums if n <= most else np.add.reduceat(sums, np.arange(most) * n // most, axis=-1)
