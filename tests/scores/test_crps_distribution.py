"""The CRPS of normal, logistic and censored forecasts, against mpmath."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import tailscore as ts
from support.oracle import INF, SIGMOIDS, Region
from support.oracle_checks import (
    UNWEIGHTED,
    Distributions,
    alone,
    assert_within_bounds,
    cut_at,
    ramped,
)

pytestmark = pytest.mark.parametrize("kind", ["normal", "logistic"])


def check(design, fcst, obs):
    assert_within_bounds(ts.DistributionCRPS, design, fcst, np.array(obs, dtype=float))


def test_observations_from_the_centre_to_far_in_the_tail(kind):
    obs = [0, 1e-9, -0.6, 2.2, -5, 9, -38, 800, -1e12]
    check(UNWEIGHTED, Distributions(kind, 0, 1), obs)
    check(ramped((0.5, 3)), Distributions(kind, 0, 1), obs[2::2])


@pytest.mark.parametrize(("loc", "scale"), [(1e15, 3), (55_000, 1e-6), (0, 1e-12), (-3, 1e12)])
def test_offsets_and_scales(kind, loc, scale):
    design = ramped((loc - scale, loc + 2 * scale))
    check(design, Distributions(kind, loc, scale), loc + scale * np.array([0.3, -4]))


@pytest.mark.parametrize("scale", [1e-9, 1e-3, 30, 1e4, 1e9])
def test_forecasts_far_sharper_or_wider_than_a_ramp(kind, scale):
    check(ramped((1, 2)), Distributions(kind, np.array([1.3, -0.5]), scale), [1.7, 1.2])


@pytest.mark.parametrize("weight", SIGMOIDS)
@pytest.mark.parametrize(("centre", "width"), [(0.7, 1e-5), (0.7, 1e4), (-6, 0.3), (40, 2)])
def test_smooth_weights_of_any_width(kind, weight, centre, width):
    check(alone(Region(weight, (centre, width))), Distributions(kind, 0, 1), [centre + 1])


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("distance", [0, 1.5, 4, 7, 12, 25, 300])
def test_a_forecast_that_is_almost_all_censored(kind, distance, side):
    """A dry forecast of a dry day has a tiny score, which must still have its digits."""
    bound = {"lower": 0} if side > 0 else {"upper": 0}
    fcst = Distributions(kind, -side * distance, 1, **bound)
    check(UNWEIGHTED, fcst, [0, side * 1e-7])
    check(cut_at(side * 0.05), fcst, [0])
    check(alone(Region("trapezoidal", (-0.3, 0.02, 0.02, 0.4))), fcst, [0])


@pytest.mark.parametrize("weight", SIGMOIDS)
@pytest.mark.parametrize("distance", [5, 20])
def test_an_almost_all_censored_forecast_with_a_smooth_weight(kind, weight, distance):
    check(alone(Region(weight, (0.1, 0.2))), Distributions(kind, -distance, 1, lower=0), [0])


def test_observations_on_and_beyond_the_bounds(kind):
    check(ramped((-1, 1.5)), Distributions(kind, 0.4, 0.7, 0, 1), [-2, 0, 0.5, 1, 3])


@pytest.mark.parametrize("gap", [0, 1e-12, 1e-6, 1e-2])
def test_bounds_that_are_close_together(kind, gap):
    fcst = Distributions(kind, 0.2, 1, 1, 1 + gap)
    check(UNWEIGHTED, fcst, [1, 1 + gap / 2, 1 + gap, 2])
    check(ramped((0, 3)), fcst, [1, 1 + gap])


def test_each_case_with_its_own_parameters_and_bounds(kind, rng):
    lower, upper = np.array([-INF, 0, -INF, -1, 2]), np.array([INF, INF, 0.5, 1, 2])
    loc, scale = rng.normal(size=5).astype(np.float32), rng.uniform(0.1, 2, 5)
    check(cut_at(rng.normal(size=5)), Distributions(kind, loc, scale, lower, upper), loc[::-1])


def test_parameters_broadcast(kind, rng):
    loc, scale, obs = rng.normal(size=(3, 1, 1)), rng.uniform(1, 2, (4, 1)), rng.normal(size=5)
    score = ts.DistributionCRPS(regions=ts.Partition.trapezoidal([(0, 1)]))
    *full, full_obs = (array.copy() for array in np.broadcast_arrays(loc, scale, obs))
    got = score(Distributions(kind, loc, scale, lower=-1).forecast(), obs)
    assert_array_equal(got, score(Distributions(kind, *full, lower=-1).forecast(), full_obs))
    assert got.shape == (2, 3, 4, 5)


def test_a_missing_parameter_makes_its_case_missing(kind):
    parameters = np.tile([[0.0], [1.0], [-1.0], [1.0]], 5)
    np.fill_diagonal(parameters, np.nan)
    got = ts.DistributionCRPS()(Distributions(kind, *parameters).forecast(), 0.5)
    assert np.isnan(got).tolist() == [True, True, True, True, False]
