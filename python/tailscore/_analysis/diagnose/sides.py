"""The second split that `diagnose` reports: mean score = under + over + dispersion.

Dispersion is the score that a forecast would get if its own median were observed. The rest of a
case's score counts as `under` if the observation lay above that median, and otherwise as `over`.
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
    median = system.median()
    too_low = runs.sample.obs > median
    scores = runs.mean(np.moveaxis(runs.scored(system, side=too_low), -1, 0))
    least = np.zeros_like(scores)
    # A point forecast scores 0 against itself, where it is a valid observation at all.
    if not isinstance(system.kernel, PointKernel):
        least = runs.mean(np.moveaxis(runs.scored(system, median, too_low), -1, 0))
    over, under = np.maximum(scores - least, 0)
    return Sides(scores.sum(axis=0), under, over, least.sum(axis=0))
