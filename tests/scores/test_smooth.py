"""Smooth weights against mpmath, where differences of antiderivatives would cancel."""

from functools import partial

import numpy as np
import pytest

import tailscore as ts
from support.oracle import SIGMOIDS, Region
from support.oracle_checks import alone, assert_within_bounds, split

pytestmark = pytest.mark.parametrize("kind", SIGMOIDS)

SCORES = {
    "quantile": lambda unit: partial(ts.QuantileScore, 0.3),
    "squared": lambda unit: ts.SquaredError,
    "huber": lambda unit: partial(ts.HuberLoss, (0.7 * unit, 1e-4 * unit), alpha=0.2),
}


def forecasts_and_observations(pairs, centre=0, scale=1):
    return centre + scale * np.array(pairs, dtype=float).T


@pytest.mark.parametrize("score", SCORES)
@pytest.mark.parametrize("z", [-1e7, -35, -2.3, 0, 1.1, 7.9, 300])
def test_errors_of_every_length_at_every_distance_from_the_centre(kind, score, z, rng):
    lengths = 10.0 ** np.array([-9, -6, -4, -3, -2, -1.5, -1, -0.5, 0, 0.5])
    x = z + lengths * rng.uniform(0.5, 1.5, 10) * rng.choice([-1, 1], 10)
    assert_within_bounds(SCORES[score](1), split(Region(kind, (0, 1))), x, np.full(10, z))


@pytest.mark.parametrize("score", SCORES)
def test_a_transition_far_narrower_than_the_errors(kind, score):
    pairs = [(-1, 2), (1, 0), (0, -1e-3), (-5, -4), (3e-9, 1e-5)]
    design = alone(Region(kind, (0, 1e-9)))
    assert_within_bounds(SCORES[score](1), design, *forecasts_and_observations(pairs))


@pytest.mark.parametrize("score", SCORES)
@pytest.mark.parametrize(("centre", "scale"), [(1e15, 3), (55_000, 0.01), (0, 1e-12), (-7, 1e12)])
def test_offsets_and_scales(kind, score, centre, scale):
    pairs = [(-1, 2), (0.3, 0.2), (-9, 11), (25, 24), (0, 0), (-4, -0.1)]
    x, y = forecasts_and_observations(pairs, centre, scale)
    assert_within_bounds(SCORES[score](scale), split(Region(kind, (centre, scale))), x, y)


@pytest.mark.parametrize("score", SCORES)
def test_each_case_with_its_own_centre_and_scale(kind, score, rng):
    scale = 10 ** rng.uniform(-3, 4, 5)
    centre, x, y = rng.normal(size=(3, 5))
    for parameters in [(centre, scale), (0.5, scale.astype(np.float32))]:
        assert_within_bounds(SCORES[score](1), alone(Region(kind, parameters)), x, y)


@pytest.mark.parametrize("score", SCORES)
def test_forecasts_one_float_from_the_observation(kind, score):
    y = np.array([-40, -3, 0.1, 1, 2.5, 1e9])
    design = split(Region(kind, (1, 0.7)))
    assert_within_bounds(SCORES[score](1), design, np.nextafter(y, np.inf), y)
