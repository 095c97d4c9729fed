"""The weighted sums of elementary scores at each threshold, from which Murphy curves are made."""

from functools import partial
from typing import NamedTuple

import numpy as np

from tailscore._analysis.sample.sample import Sample, SampleStream
from tailscore._base.arrays import Float64s


class _CurveSums(NamedTuple):
    """For some of the cases: each system's `Sample.sums`, the total weight, and the count."""

    sums: list[Float64s]
    weight: float
    n: int


def _of_sample(thresholds: Float64s, sample: Sample) -> _CurveSums:
    sums = [sample.sums(system, thresholds) for system in range(len(sample.systems))]
    with np.errstate(over="ignore"):
        return _CurveSums(sums, sample.weight, sample.n)


def _added(left: _CurveSums, right: _CurveSums) -> _CurveSums:
    sums = [a + b for a, b in zip(left.sums, right.sums, strict=True)]
    return _CurveSums(sums, left.weight + right.weight, left.n + right.n)


def curve_sums(source: SampleStream, thresholds: Float64s) -> _CurveSums:
    """Sum all the cases in one pass, at rising `thresholds`."""
    return source.fold(partial(_of_sample, thresholds), _added, len(thresholds))
