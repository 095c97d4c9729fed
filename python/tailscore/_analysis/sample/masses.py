"""Integrating the regions' weights over intervals of thresholds.

`diagnose` and the potential CRPS both work with Brier scores that are constant on intervals. Such
a score counts for each region by the integral of the region's weight over its interval.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tailscore._base.arrays import Float64s
from tailscore._scoring.engine import drivers
from tailscore._scoring.engine.cases import Cases, Forecast, Operand
from tailscore._scoring.inputs.cases import given_cases
from tailscore._scoring.regions.region_set import RegionSet
from tailscore._scoring.scores.point import AbsoluteError


def masses(region_set: RegionSet, low: Float64s, high: Float64s, knots: Sequence[Any]) -> Float64s:
    """Each region's weight, integrated from each `low` to its `high`: (regions, intervals).

    That integral is the region's part of the absolute error when `low` is forecast and `high` is
    observed, so the core computes it as a score. `knots` holds the values of any of the regions'
    thresholds that vary by case, for each interval or for all.
    """
    forecast = AbsoluteError()._forecast("thresholds", low)
    if not len(low):
        return np.zeros((len(region_set), 0))
    integrals: Float64s = drivers.per_case(flat_cases(region_set, forecast, high, knots))
    # The absolute error's elementary score is 1/2. The core doubles that for a weight function, but
    # not for regions that are point masses at single thresholds.
    return 2 * integrals if region_set.masses else integrals


def flat_cases(
    region_set: RegionSet, forecast: Forecast, obs: Float64s, knots: Sequence[Any]
) -> Cases:
    """One system's cases, from flat arrays that need no aligning or checking."""
    knot_operands = (
        Operand(op.name, np.asarray(k)) for op, k in zip(region_set.knots, knots, strict=True)
    )
    return given_cases(region_set, [forecast], obs)._replace(
        knots=tuple(knot_operands), shape=obs.shape
    )
