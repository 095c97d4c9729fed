"""Statistics of many time series of score differences, computed by the Rust core.

Each series is one system's weighted scores minus the reference's, in one region and group. The
statistics are those that `estimates.estimate_differences` finds with numpy: the means, the moments
from which intervals are made, and the checks that decide whether to trust them. The core is several
times quicker, which matters when each cell of a grid has a series of its own.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore import _core
from tailscore._analysis.inference.methods import (
    SLOWEST,
    Method,
    cosine_basis,
    cosine_terms,
    is_slow_share,
    persistence_runs,
)
from tailscore._analysis.inference.ratio import RatioMoments
from tailscore._base.arrays import Float64s, Integers

LANES = 16  # series that the core works on side by side
# For series of more times than this, numpy is the quicker, unless there are at least LANES of them.
_SHORT = 64
_MOST_TIMES = 4096  # beyond this a Fourier transform beats the core's product with each cosine


class SeriesSummary(NamedTuple):
    """Each other system against the reference. Fields have shape (systems - 1, regions, groups)."""

    mean: Float64s
    reference_mean: Float64s
    difference: Float64s
    n_differing: Integers
    unit: Float64s  # what the differences were divided by, before `moments` were taken
    is_constant: NDArray[np.bool_]
    effective: Float64s  # the effective number of differences d: (Σ|d|)² / Σd²
    is_persistent: NDArray[np.bool_]  # neighbouring stretches of the series are strongly correlated
    is_slow: NDArray[np.bool_]  # its slowest cosine components vary clearly more than the others
    moments: RatioMoments


def applies(method: Method, groups: int, times: int, runs: int) -> bool:
    """Return whether to use the core for `groups` series that each have so many `times`.

    `runs` is their length once times within a day are summed. The core does no such summing.
    """
    by_cosines = method.uses_cosines and not method.independent
    most_times = _MOST_TIMES if groups >= LANES else _SHORT
    return by_cosines and method.fewest_times <= times <= most_times and runs == times


def summarise(sums: Float64s, reference: int, weight: Float64s, rounding: float) -> SeriesSummary:
    """Summarise each other system's differences from the one at the position `reference`.

    `sums` are weighted scores with shape (systems, regions, groups, times), and `weight` has shape
    (groups, times). Scores within `rounding` of each other, relative to their size, count as equal.
    """
    times = weight.shape[-1]
    basis, (starts, limit) = cosine_basis(times, cosine_terms(times)), persistence_runs(times)
    constants = basis, SLOWEST, starts.tolist(), rounding

    def by_time(values: Float64s) -> Float64s:
        """The core needs the groups to be adjacent in memory."""
        return values.T if values.strides[0] == values.itemsize else values.T.copy()

    weights, reference_sums = by_time(weight), [by_time(region) for region in sums[reference]]
    statistics = [
        [
            _core.summarise_series(by_time(region_sums), reference_region, weights, *constants)
            for region_sums, reference_region in zip(system, reference_sums, strict=True)
        ]
        for position, system in enumerate(sums)
        if position != reference
    ]
    by_statistic = np.moveaxis(np.array(statistics), 2, 0)
    mean, reference_mean, difference, differing, unit, *rest = by_statistic
    varies, effective, lagged, squares, slow_share, *moments = rest
    return SeriesSummary(
        mean=mean,
        reference_mean=reference_mean,
        difference=difference,
        n_differing=differing.astype(np.intp),
        unit=unit,
        is_constant=varies == 0,
        effective=effective,
        is_persistent=lagged > limit * squares,
        is_slow=is_slow_share(slow_share, len(basis)),
        moments=RatioMoments._make(moments),
    )
