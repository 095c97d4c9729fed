"""Every built-in weight with every built-in score, with scalar and with array parameters."""

import pytest

import tailscore as ts
from support.catalogue import BUILT_IN_SCORES, BUILT_IN_WEIGHTS, each, varied_by_case
from support.oracle import Region
from support.oracle_checks import Distributions, alone, assert_within_bounds, checked, split


def draw(entry, rng, count):
    sample = entry.draw(rng, count)
    fcst = sample.fcst
    if entry.make is not ts.DistributionCRPS:
        return fcst, sample.obs
    bounds = (fcst.lower, fcst.upper) if isinstance(fcst, ts.Censored) else ()
    kind = type(fcst.distribution if bounds else fcst).__name__.lower()
    return Distributions(kind, *sample.arrays, *bounds), sample.obs


@each("entry", BUILT_IN_SCORES)
@each("region", BUILT_IN_WEIGHTS)
def test_pairing(entry, region, rng):
    count = 1 if entry.make is ts.DistributionCRPS else 2
    assert_within_bounds(entry.make, split(region), *draw(entry, rng, count))


@each("entry", BUILT_IN_SCORES)
@pytest.mark.parametrize("name", ["box", "ramp", "zigzag", "logistic"])
def test_pairing_with_knots_for_each_case(entry, name, rng):
    varied = varied_by_case(BUILT_IN_WEIGHTS[name], rng, 2)
    assert_within_bounds(entry.make, alone(varied), *draw(entry, rng, 2))


@each("entry", BUILT_IN_SCORES)
def test_a_partition_of_weights_made_one_by_one(entry, rng):
    middle = Region("piecewise_linear", ([0.2, 0.4, 0.6, 0.6], [0, 0.5, 0.5, 0]))
    outer = Region("trapezoidal", (0.2, 0.4, 0.6, 0.6), flipped=True)
    assert_within_bounds(entry.make, checked(middle, outer, middle), *draw(entry, rng, 2))
