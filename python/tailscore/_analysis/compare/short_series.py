"""The statistics of short series, from the Rust core.

They are the same as those that `estimates.estimate_differences` finds with numpy for any series.
The core is several times quicker, which matters when each cell of a grid has a series of its own.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore import _core
from tailscore._analysis.inference.methods import (
    Method,
    cosine_basis,
    cosine_terms,
    persistence_runs,
)
from tailscore._analysis.inference.ratio import RatioMoments
from tailscore._base.arrays import Float64s, Integers

MOST_TIMES = 64  # as in the core


class ShortSeries(NamedTuple):
    """Each other system against the reference. Fields have shape (systems - 1, regions, groups)."""

    mean: Float64s
    reference_mean: Float64s
    difference: Float64s
    n_differing: Integers
    unit: Float64s  # of the differences in `moments`
    is_constant: NDArray[np.bool_]
    effective: Float64s  # the effective number of differences
    is_persistent: NDArray[np.bool_]
    moments: RatioMoments


def applies(method: Method, times: int, runs: int) -> bool:
    """Return whether the core can serve series of this length, once summed into `runs`."""
    by_cosines = method.uses_cosines and not method.independent
    is_short = method.fewest_times <= times <= MOST_TIMES
    return by_cosines and is_short and runs == times


def summarise(sums: Float64s, reference: int, weight: Float64s, rounding: float) -> ShortSeries:
    """`sums` has shape (systems, regions, groups, times), and `weight` (groups, times)."""
    times = weight.shape[-1]
    basis, (starts, limit) = cosine_basis(times, cosine_terms(times)), persistence_runs(times)

    def by_time(values: Float64s) -> Float64s:
        return values.T if values.strides[0] == values.itemsize else values.T.copy()

    found = np.array(
        [
            [
                _core.summarise_series(
                    by_time(own), by_time(theirs), by_time(weight), basis, starts.tolist(), rounding
                )
                for own, theirs in zip(system, sums[reference], strict=True)
            ]
            for position, system in enumerate(sums)
            if position != reference
        ]
    )
    fields = np.moveaxis(found, 2, 0)
    mean, theirs, difference, differing, unit, varies, effective, lagged, squares, *moments = fields
    return ShortSeries(
        mean=mean,
        reference_mean=theirs,
        difference=difference,
        n_differing=differing.astype(np.intp),
        unit=unit,
        is_constant=varies == 0,
        effective=effective,
        is_persistent=lagged > limit * squares,
        moments=RatioMoments._make(moments),
    )
