"""Weights as functions, and their g, φ and φ′, against the paper's Table B1 and mpmath."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tailscore as ts
from support.catalogue import BUILT_IN_WEIGHTS, LINEAR_WEIGHTS, WEIGHTS, each, varied_by_case
from support.oracle import INF, SIGMOIDS, Piece, Region, integrate_exactly
from support.oracle_checks import on_each_instruction_set
from support.oracle_smooth import Integrand, chi_of, integrate, mp


def rectangular_row(t, a, b):
    if t < a:
        return 0, 0
    if t < b:
        return t - a, 2 * (t - a) ** 2
    return b - a, 4 * (b - a) * t + 2 * (a**2 - b**2)


def trapezoidal_row(t, a, b, c, d):
    if t < a:
        return 0, 0
    if t < b:
        return (t - a) ** 2 / (2 * (b - a)), 2 * (t - a) ** 3 / (3 * (b - a))
    if t < c:
        return t - (b + a) / 2, 2 * t**2 - 2 * (a + b) * t + 2 * (b - a) ** 2 / 3 + 2 * a * b
    g = (d + c - a - b) / 2
    phi = 4 * g * t + 2 * ((b - a) ** 2 + 3 * a * b - (d - c) ** 2 - 3 * c * d) / 3
    if t < d:
        return g - (d - t) ** 2 / (2 * (d - c)), phi + 2 * (d - t) ** 3 / (3 * (d - c))
    return g, phi


def assert_primitives(weight, t, expected, **tolerances):
    g, phi = np.array(expected, dtype=float).T
    results = on_each_instruction_set(lambda: [weight.g(t), weight.phi(t), weight.phi_prime(t)])
    for got in results.values():
        assert_allclose(got, [g, phi, 4 * g], **tolerances)


@pytest.mark.parametrize(("offset", "unit"), [(0, 1), (-3, 1e-9), (1e15, 1)])
@pytest.mark.parametrize(
    ("method", "row", "knots"),
    [("rectangular", rectangular_row, [1, 4]), ("trapezoidal", trapezoidal_row, [1, 2.5, 4, 7])],
)
def test_table_b1(method, row, knots, offset, unit):
    knots = [offset + unit * knot for knot in knots]
    t = offset + unit * np.array([-1e6, *np.arange(0, 9, 0.25), 1e6])
    expected = [row(*map(Fraction, (value, *knots))) for value in t]
    assert_primitives(getattr(ts.Weight, method)(*knots), t, expected, rtol=1e-12)


def by_definition(integral, anchor, t):
    """g is the integral of χ from the anchor, and φ that of 4χ(θ)|t − θ|."""
    ends = sorted((anchor, t))
    g = integral([Piece(*ends, lambda theta: 1)])
    return g if t > anchor else -g, integral([Piece(*ends, lambda theta: 4 * abs(t - theta))])


@each("region", LINEAR_WEIGHTS)
@pytest.mark.parametrize("flipped", [False, True])
def test_linear_weights_are_anchored_at_their_first_finite_knot(region, flipped, rng):
    region, t = region._replace(flipped=flipped), np.arange(-4, 13) / 8
    for given in (region, varied_by_case(region, rng, len(t))):
        expected = []
        for index, value in enumerate(t):
            one = given.of_case(index)
            ends = Fraction(one.knots[0]), Fraction(value)
            expected.append(by_definition(lambda p, one=one: integrate_exactly(p, one), *ends))
        assert_primitives(given.weight(), t, expected, rtol=1e-12)


@pytest.mark.parametrize("kind", SIGMOIDS)
@pytest.mark.parametrize("flipped", [False, True])
def test_smooth_weights_are_anchored_at_their_centre(kind, flipped):
    region = Region(kind, (3, 0.5), flipped)
    t = 3 + np.array([-1e3, -9, -0.6, -1e-7, 0, 1e-4, 0.2, 2, 40])
    expected = [
        by_definition(lambda p: integrate(Integrand(p), region), mp.mpf(3), mp.mpf(value))
        for value in t
    ]
    assert_primitives(region.weight(), t, expected, rtol=1e-9)


def test_a_weight_without_a_finite_knot_gives_the_papers_own_g_and_phi():
    t = np.array([-3.0, 0, 2])
    assert_primitives(ts.Weight.rectangular(-INF, INF), t, np.c_[t, 2 * t**2], rtol=1e-15)


@each("region", BUILT_IN_WEIGHTS)
@pytest.mark.parametrize("flipped", [False, True])
def test_values_of_weights_on_and_beside_their_knots(region, flipped, rng):
    region, knots = region._replace(flipped=flipped), np.array(region.knots)
    t = np.concatenate([knots, np.nextafter(knots, -INF), np.arange(-8, 17) / 8, [-1e300, 1e300]])
    for given in (region, varied_by_case(region, rng, len(t))):
        expected = [float(chi_of(given.of_case(i))(mp.mpf(value))) for i, value in enumerate(t)]
        for got in on_each_instruction_set(lambda given=given: given.weight()(t)).values():
            assert_allclose(got, expected, rtol=1e-12, atol=1e-14)
            assert np.all((got >= 0) & (got <= 1))


@each("region", WEIGHTS)
@pytest.mark.parametrize("method", ["__call__", "g", "phi", "phi_prime"])
def test_shapes_and_missing_values_pass_through(region, method):
    function = getattr(region.weight(), method)
    assert_array_equal(np.isnan(function([[0.4, np.nan]])), [[False, True]])
    assert np.shape(function(0.4)) == ()
    assert function(np.empty((0, 3), np.float32)).shape == (0, 3)
    assert function(np.float32([0.4])).dtype == np.float64
