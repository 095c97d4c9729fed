"""Where the observations lie."""

from tailscore._base.arrays import Float64s
from tailscore._engine import drivers, jobs
from tailscore._engine.cases import Cases, Forecast
from tailscore._regions.primitives import Primitive
from tailscore._regions.region_set import RegionSet


def shares(cases: Cases) -> Float64s:
    """The mean of each region's weight at the observations, over the complete cases."""
    assert isinstance(cases.region_set, RegionSet)
    weight = Forecast(Primitive(0, cases.region_set), (cases.obs,))
    cases = cases._replace(forecasts=(weight, *cases.forecasts), groups=())
    planes = drivers.totals(cases.with_operands(list(cases.operands())))
    return jobs.mean_of(planes[: len(cases.region_set)], planes[-2])
