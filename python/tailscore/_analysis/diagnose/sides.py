"""Splitting a mean score for `diagnose` into three parts: under + over + dispersion.

Dispersion is the score that a forecast would get if its own median were observed. The rest of a
case's score counts as `under` if the observation lay above that median, and otherwise as `over`.

"Median" here means the outcome at which the forecast would score best. For quantiles whose levels
or level weights are not symmetric, that need not be the quantile at 0.5. The score never falls as
the outcome moves away from it, in any region, so neither `under` nor `over` can be negative.
"""

from typing import NamedTuple

import numpy as np

from tailscore._analysis.diagnose.runs import Runs
from tailscore._analysis.sample.sample import Piecewise
from tailscore._analysis.sample.smooth import Smooth
from tailscore._base.arrays import Float64s
from tailscore._scoring.scores.point import PointKernel


class Sides(NamedTuple):
    """The mean score and its three parts. Each array is (regions, groups)."""

    mean: Float64s
    under: Float64s
    over: Float64s
    dispersion: Float64s


def sides_of(runs: Runs, system: Piecewise | Smooth) -> Sides:
    """Split one system's mean score, in each region and group."""
    median = system.median()
    too_low = runs.sample.obs > median
    # The first axis has the part of the mean from the other cases, then that from the too low ones.
    scores = runs.mean(np.moveaxis(runs.scored(system, side=too_low), -1, 0))
    dispersion = np.zeros_like(scores)
    # A point forecast scores 0 against itself, where it is a valid observation at all.
    if not isinstance(system.kernel, PointKernel):
        dispersion = runs.mean(np.moveaxis(runs.scored(system, median, too_low), -1, 0))
    over, under = np.maximum(scores - dispersion, 0)  # only rounding can make these negative
    return Sides(scores.sum(axis=0), under, over, dispersion.sum(axis=0))
