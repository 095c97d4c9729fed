"""The CRPS of a CDF at thresholds, against its definition."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tailscore as ts
from support.catalogue import LINEAR_WEIGHTS, THRESHOLDS, each, outcomes, varied_by_case
from support.oracle import SIGMOIDS, Region
from support.oracle_checks import UNWEIGHTED, alone, assert_within_bounds, cut_at, ramped, split

each_interpolation = pytest.mark.parametrize("interpolation", ["linear", "step"])


def cdf_crps(thresholds, interpolation):
    return partial(ts.CdfCRPS, thresholds, interpolation=interpolation)


def cdfs(rng, cases, count):
    """Some reach 0 and 1 inside the grid, and some jump at its ends."""
    return np.clip(np.sort(1.4 * outcomes(rng, (cases, count)) - 0.2), 0, 1)


@each_interpolation
@each("region", LINEAR_WEIGHTS)
@pytest.mark.parametrize(("offset", "unit"), [(0, 1e-12), (1e15, 10)])
def test_observations_on_between_and_beyond_the_thresholds(
    interpolation, region, offset, unit, rng
):
    thresholds = offset + unit * np.array(THRESHOLDS)
    obs = offset + unit * np.array([-1e6, 0.05, 0.25, 0.3, 0.62, 0.95, 1.5])
    make = cdf_crps(thresholds, interpolation)
    assert_within_bounds(make, split(region.moved(offset, unit)), cdfs(rng, 7, 6), obs)


@each_interpolation
@pytest.mark.parametrize("count", [1, 2, 17, 101])
def test_grids_of_any_size(interpolation, count, rng):
    make = cdf_crps(np.sort(rng.random(count)), interpolation)
    for design in (UNWEIGHTED, ramped((0.3, 0.6))):
        assert_within_bounds(make, design, cdfs(rng, 3, count), 2 * outcomes(rng, 3) - 0.5)


@each_interpolation
def test_many_knots_inside_one_cell_and_beyond_the_grid(interpolation, rng):
    make, fcst, obs = cdf_crps([0, 1], interpolation), cdfs(rng, 9, 2), np.linspace(-3, 4, 9)
    assert_within_bounds(make, ramped((-2, -1), (0.1, 0.2), (0.2, 0.7), (0.9, 3)), fcst, obs)
    varied = varied_by_case(LINEAR_WEIGHTS["zigzag"], rng, 9)
    assert_within_bounds(make, split(varied), fcst, outcomes(rng, 9))


@each_interpolation
def test_a_nearly_perfect_forecast_keeps_its_digits(interpolation):
    make = cdf_crps([-1e9, -1e-6, 0, 1e-6, 1e9], interpolation)
    fcst = np.array([[0, 1e-9, 1 - 1e-9, 1 - 1e-12, 1], [0, 0, 1, 1, 1], [0, 0, 0.5, 1, 1]])
    for design in (UNWEIGHTED, cut_at(1e-7), ramped((-1e-6, 5))):
        assert_within_bounds(make, design, fcst, np.array([0, 0, 1e-9]))


def test_a_cdf_close_to_one_keeps_the_digits_of_its_distance_from_one():
    fcst = 1 - np.array([[3e-9, 2e-9, 1e-10], [1e-13, 1e-14, 0]])
    assert_within_bounds(cdf_crps([0, 1, 3], "linear"), ramped((0.3, 1.7)), fcst, np.zeros(2))


@each_interpolation
@pytest.mark.parametrize("kind", SIGMOIDS)
@pytest.mark.parametrize(("centre", "scale"), [(0.4, 1e-4), (0.4, 1e6), (-9, 1), (1e7, 1)])
def test_smooth_weights_of_any_width(interpolation, kind, centre, scale, rng):
    make, design = cdf_crps([0, 1e-7, 0.5, 1], interpolation), alone(Region(kind, (centre, scale)))
    assert_within_bounds(make, design, cdfs(rng, 2, 4), np.array([0.41, -2]))


def test_a_step_cdf_is_a_weighted_ensemble(rng):
    weights, obs = rng.random(6), outcomes(rng, 40)
    regions = ts.Partition.trapezoidal([(0.3, 0.6)])
    cdf = np.minimum(np.cumsum(weights) / weights.sum(), 1)
    got = ts.CdfCRPS(THRESHOLDS, interpolation="step", regions=regions)(cdf, obs)
    expected = ts.EnsembleCRPS(member_weights=weights, regions=regions)(THRESHOLDS, obs)
    assert_allclose(got, expected, rtol=1e-11)


@each_interpolation
@pytest.mark.parametrize("position", [0, 1, 2])
def test_any_missing_value_makes_its_case_missing(interpolation, position):
    fcst = np.array([[0.1, 0.5, 1.0]] * 2)
    fcst[0, position] = np.nan
    got = cdf_crps([0, 1, 2], interpolation)(regions=ts.Weight.rectangular(5, 6))(fcst, 0.5)
    assert_array_equal(got, [np.nan, 0])


def test_float32_rounding_is_forgiven():
    dip, over = np.nextafter(np.float32([0.5, 1]), np.float32([0, 2]))
    score = ts.CdfCRPS([0, 1, 2, 3])
    assert_allclose(score([0, 0.5, dip, over], 1), score([0, 0.5, 0.5, 1], 1), rtol=1e-6)
