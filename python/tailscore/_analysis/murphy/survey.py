"""A look at the cases, made only when a `Murphy` is printed: their period, and where they crowd.

Evenly spaced thresholds span all the outcomes. If one series is far larger than the others, nearly
every case then lies between the first two thresholds, and the curves show nothing of it. So the
summary adds thresholds at quantiles of the observations, wherever the even ones are too coarse.
The quantiles come from counts in fixed bins, which add up alike however the cases are chunked.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.sample.sample import Sample, SampleStream
from tailscore._base.arrays import Float64s, Integers

# A value's bin is the first 16 bits of its float32, so a bin is under 1% of the value wide.
_DROPPED_BITS = 16
_BINS = 1 << (32 - _DROPPED_BITS)
_QUANTILES = 200
_CROWDED = 10  # so many different quantiles between two thresholds show that these are too coarse


class CaseSurvey(NamedTuple):
    counts: Integers  # of the observations, in each bin
    has_cases: NDArray[np.bool_]  # for each time


def survey(source: SampleStream) -> CaseSurvey:
    return source.fold(partial(_of_sample, source.n_times), _merged)


def _of_sample(n_times: int, sample: Sample) -> CaseSurvey:
    with np.errstate(over="ignore"):
        bins = sample.obs.astype(np.float32).view(np.uint32) >> _DROPPED_BITS
    has_cases = np.zeros(n_times, dtype=bool)
    has_cases[sample.times] = True
    return CaseSurvey(np.bincount(bins, minlength=_BINS), has_cases)


def _merged(first: CaseSurvey, second: CaseSurvey) -> CaseSurvey:
    return CaseSurvey(first.counts + second.counts, first.has_cases | second.has_cases)


def finer_thresholds(counts: Integers, thresholds: Float64s) -> Float64s:
    """Return those quantiles of the observations that crowd between two rising `thresholds`."""
    used = np.flatnonzero(counts)
    values = (used.astype(np.uint32) << _DROPPED_BITS).view(np.float32).astype(np.float64)
    order = np.argsort(values)
    below = np.cumsum(counts[used][order])
    wanted = (np.arange(_QUANTILES) + 0.5) / _QUANTILES * below[-1]
    quantiles = np.unique(values[order][np.searchsorted(below, wanted)])
    quantiles = quantiles[(thresholds[0] < quantiles) & (quantiles < thresholds[-1])]
    gaps = np.searchsorted(thresholds, quantiles)
    finer: Float64s = quantiles[np.bincount(gaps)[gaps] >= _CROWDED]
    return finer
