"""The oracles against closed forms and each other, so that they can be trusted as judges."""

from fractions import Fraction

import numpy as np
import pytest

import tailscore as ts
from support.catalogue import LINEAR_WEIGHTS, SCORES
from support.oracle import EVERYWHERE, INF, Region, exact_score
from support.oracle_checks import Design, assert_within_bounds
from support.oracle_smooth import mp, precise_score


def assert_close(got, want):
    assert abs(got - want) <= 1e-12 * abs(want)


def test_exact_oracle_gives_known_fractions():
    assert exact_score(ts.HuberLoss(2), Region("rectangular", (2, INF)), 5, 1) == Fraction(11, 2)
    assert exact_score(ts.EnsembleCRPS(), EVERYWHERE, np.array([0, 0, 2]), 0) == Fraction(2, 9)
    assert exact_score(ts.CdfCRPS([0, 1]), EVERYWHERE, [0, 1], 0.5) == Fraction(1, 12)


@pytest.mark.parametrize("name", ["two caps", "fair", "linear cdf", "quantiles"])
def test_the_two_oracles_agree(name, rng):
    score, (fcst, obs) = SCORES[name].make(), SCORES[name].draw(rng, 4).pair
    for x, y in zip(fcst, obs, strict=True):
        exact = exact_score(score, LINEAR_WEIGHTS["zigzag"], x, y)
        assert_close(precise_score(score, LINEAR_WEIGHTS["zigzag"], x, y), mp.mpf(exact))


@pytest.mark.parametrize("z", [0, 0.7, -6, 1e5])
def test_quadrature_gives_the_closed_forms_of_the_crps(z):
    score, z = ts.DistributionCRPS(), mp.mpf(z)
    normal = z * (2 * mp.ncdf(z) - 1) + 2 * mp.npdf(z) - 1 / mp.sqrt(mp.pi)
    assert_close(precise_score(score, EVERYWHERE, ("normal", 0, 1, -INF, INF), z), normal)
    logistic = z + 2 * mp.log1p(mp.exp(-z)) - 1
    assert_close(precise_score(score, EVERYWHERE, ("logistic", 0, 1, -INF, INF), z), logistic)


@pytest.mark.parametrize("z", [0.5, 3, 20])
def test_quadrature_follows_a_tail(z):
    z, tail = mp.mpf(z), mp.ncdf(-z)
    want = -z * tail**2 + 2 * mp.npdf(z) * tail - mp.ncdf(-z * mp.sqrt(2)) / mp.sqrt(mp.pi)
    got = precise_score(ts.DistributionCRPS(), EVERYWHERE, ("normal", 0, 1, float(z), INF), z)
    assert_close(got, want)


def test_quadrature_follows_a_narrow_transition():
    def g(z):
        return z / 2 + (z * mp.atan(z) - mp.log(1 + z * z) / 2) / mp.pi

    got = precise_score(ts.AbsoluteError(), Region("arctan", (0, 1)), -1e9, 3)
    assert_close(got, g(mp.mpf(3)) - g(mp.mpf(-1e9)))


def test_quadrature_reaches_a_pole():
    got = precise_score(ts.TweedieDeviance(1.96875), EVERYWHERE, 3, 0)
    assert_close(got, 64 * mp.root(3, 32))
    assert_close(precise_score(ts.LogLoss(), EVERYWHERE, 1e-9, 1), -mp.log(1e-9))
    assert precise_score(ts.LogLoss(), EVERYWHERE, 0, 1) == INF


def test_the_check_notices_a_knot_that_is_slightly_off():
    design = Design(ts.Weight.rectangular(2 + 1e-10, INF), [Region("rectangular", (2, INF))])
    with pytest.raises(AssertionError, match="region 0, case 0"):
        assert_within_bounds(ts.SquaredError, design, [5.0], [1.0])
