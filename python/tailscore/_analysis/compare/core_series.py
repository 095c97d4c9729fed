"""The statistics of time series, from the Rust core.

They are the same as those that `estimates.estimate_differences` finds with numpy for any series.
The core is several times quicker, which matters when each cell of a grid has a series of its own.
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
_SHORT = 64  # times; numpy is quicker for longer series, unless there are enough to fill the lanes
_MOST_TIMES = 4096  # beyond this a Fourier transform beats the core's product with each cosine


class SeriesSummary(NamedTuple):
    """Each other system against the reference. Fields have shape (systems - 1, regions, groups)."""

    mean: Float64s
    reference_mean: Float64s
    difference: Float64s
    n_differing: Integers
    unit: Float64s  # of the differences in `moments`
    is_constant: NDArray[np.bool_]
    effective: Float64s  # the effective number of differences
    is_persistent: NDArray[np.bool_]
    is_slow: NDArray[np.bool_]
    moments: RatioMoments


def applies(method: Method, groups: int, times: int, runs: int) -> bool:
    """Return whether the core can serve so many series of this length, once summed into `runs`."""
    by_cosines = method.uses_cosines and not method.independent
    most_times = _MOST_TIMES if groups >= LANES else _SHORT
    return by_cosines and method.fewest_times <= times <= most_times and runs == times


def summarise(sums: Float64s, reference: int, weight: Float64s, rounding: float) -> SeriesSummary:
    """`sums` has shape (systems, regions, groups, times), and `weight` (groups, times)."""
    times = weight.shape[-1]
    basis, (starts, limit) = cosine_basis(times, cosine_terms(times)), persistence_runs(times)
    constants = basis, SLOWEST, starts.tolist(), rounding

    def by_time(values: Float64s) -> Float64s:
        """The core needs the groups to be adjacent in memory."""
        return values.T if values.strides[0] == values.itemsize else values.T.copy()

    weights, theirs = by_time(weight), [by_time(region) for region in sums[reference]]
    found = [
        [
            _core.summarise_series(by_time(own), base, weights, *constants)
            for own, base in zip(system, theirs, strict=True)
        ]
        for position, system in enumerate(sums)
        if position != reference
    ]
    mean, reference_mean, difference, differing, unit, *rest = np.moveaxis(np.array(found), 2, 0)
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
