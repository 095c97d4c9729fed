"""The share of the observations that lies in each region, which the report shows beside it."""

import numpy as np

from tailscore._base.arrays import Float64s
from tailscore._scoring.engine import drivers, jobs
from tailscore._scoring.engine.cases import Cases, Forecast
from tailscore._scoring.regions.primitives import Primitive
from tailscore._scoring.regions.region_set import WHOLE, Region, RegionSet
from tailscore._scoring.regions.shapes import Linear


def shares(cases: Cases) -> Float64s:
    """Return the mean of each region's weight at the observations, over the complete cases.

    For a region that is a single threshold, it is how often the observation passed the threshold.
    """
    cases = cases._replace(forecasts=(region_weights(cases), *cases.forecasts), groups=())
    planes = drivers.totals(cases.with_operands(list(cases.operands())))
    # The first rows are the sums for the made-up system, and the last but one is the weight.
    return jobs.mean_of(planes[: len(cases.region_set)], planes[-2])


def region_weights(cases: Cases) -> Forecast:
    """Return a made-up system whose score in each region is its weight at the observation.

    Scored beside the real systems, it has the same cases dropped and the same case weights.
    """
    assert isinstance(cases.region_set, RegionSet)
    region_set, obs = cases.region_set, cases.obs
    if masses := region_set.masses:
        # These regions are single thresholds, after a first one for the total. Replace each by a
        # step from 0 to 1, whose weight is 1 just where the observation passed the threshold.
        tails = (Region(Linear(part.knots * 2, (0.0, 1.0))) for part in masses[1:])
        region_set = RegionSet([WHOLE, *tails])
        if not masses[0].inclusive:  # an observation at the threshold has not passed it
            obs = obs._replace(values=np.nextafter(obs.values.astype(np.float64), -np.inf))
    return Forecast(Primitive(0, region_set), (obs,))
