"""Tweedie deviances and the log loss against mpmath, up to and on the poles of φ″."""

from functools import partial

import numpy as np
import pytest

import tailscore as ts
from support.catalogue import each
from support.oracle import INF, SIGMOIDS, Region
from support.oracle_checks import (
    UNWEIGHTED,
    alone,
    assert_within_bounds,
    cut_at,
    on_each_instruction_set,
    ramped,
    split,
)

POWERS = [-2, -0.5, 1, 1 + 1e-9, 1.5, 1.59, 2 - 1e-9, 2, 2 + 1e-9, 2.41, 3, 3 + 1e-7, 3.41, 9.9]
AT_THE_POLES = {
    "unweighted": UNWEIGHTED,
    "cut": cut_at(0.3),
    "cuts on the poles": cut_at(0, 1),
    "ramp inside": ramped((0.2, 0.6)),
    "ramp between the poles": ramped((0, 1)),
    "ramp across the poles": ramped((-1, 3)),
    **{kind: alone(Region(kind, (0.4, 0.3))) for kind in SIGMOIDS},
}


def check(make, design, pairs):
    assert_within_bounds(make, design, *np.array(pairs, dtype=float).T)


def tweedie(power):
    return partial(ts.TweedieDeviance, power)


@pytest.mark.parametrize("power", POWERS)
def test_tweedie_at_every_ratio_of_forecast_to_observation(power, rng):
    steps = 10.0 ** np.array([-15, -11, -7, -4, -3, -2, -1.3, -0.7, 0, 1, 3])
    y = rng.uniform(1.5, 2.5, len(steps))
    for x in (y * (1 + steps), y / (1 + steps)):
        assert_within_bounds(tweedie(power), ramped((1, 3)), x, y)


@pytest.mark.parametrize("power", [-10, -1, 1, 1.59, 2.41, 2.59, 3.41, 10])
def test_tweedie_on_a_ramp_as_narrow_as_the_series_is_long(power):
    for share in (0.99, 1.01):
        bottom = 1.7 * (1 - share / (16 + 2 * abs(power)))
        check(tweedie(power), ramped((bottom, 1.7)), [(bottom, 1.7), (1.7, bottom)])


@pytest.mark.parametrize("make", [*map(tweedie, [-1, 1, 1.5, 1.8, 2, 3]), ts.LogLoss])
def test_a_case_has_the_same_bits_in_a_vector_as_alone(make, rng):
    x, y = rng.random((2, 101))
    x[::5], x[1::11], x[2::13], x[50] = y[::5] * 0.999, 0, 1e-300, np.nan
    y[1::2] = np.round(y[1::2]) if make is ts.LogLoss else 1
    score = make(regions=ramped((0.2, 0.6)).regions)
    expected = np.transpose([score(*pair) for pair in zip(x, y, strict=True)])
    assert np.isnan(expected).sum() == 2
    for got in on_each_instruction_set(partial(score, x, y)).values():
        np.testing.assert_array_equal(got, expected)


@pytest.mark.parametrize("power", [-1, 1, 1.5, 2, 3])
@pytest.mark.parametrize("unit", [1e-12, 1e15])
def test_tweedie_in_any_unit(power, unit):
    pairs = unit * np.array([(1, 4), (4, 1), (2.2, 2.2001), (2, 2), (0.1, 2.5)])
    check(tweedie(power), ramped((2 * unit, 3 * unit)), pairs)


@pytest.mark.parametrize("power", [1, 1.5, 2])
def test_tweedie_with_a_ramp_that_is_narrow_for_its_offset(power):
    pairs = 1e9 + np.array([(0, 3), (3, 0), (1.5, 1.25), (-1e8, 1.5), (1.5, 1e8)])
    check(tweedie(power), ramped((1e9 + 1, 1e9 + 2)), pairs)


@pytest.mark.parametrize("power", [-0.5, 1, 1.99])
@each("design", AT_THE_POLES)
def test_tweedie_of_a_zero_observation_or_forecast(power, design):
    check(tweedie(power), design, [(2, 0), (0, 0), (0, 0.5)])


@pytest.mark.parametrize("power", [2, 2.5])
@each("design", AT_THE_POLES)
def test_a_zero_forecast_is_infinite_only_where_the_weight_reaches_zero(power, design):
    check(tweedie(power), design, [(0, 2)])


@pytest.mark.parametrize("power", [-1.5])
@each("design", AT_THE_POLES)
def test_negative_powers_accept_negative_observations(power, design):
    check(tweedie(power), design, [(2, -0.5), (0, -1)])


@each("design", AT_THE_POLES)
def test_log_loss_of_binary_outcomes(design):
    check(ts.LogLoss, design, [(0.45, 0), (1e-9, 1), (0, 0), (1, 1), (1 - 2**-53, 1), (1e-30, 0)])


@pytest.mark.parametrize("width", [1e-12, 1e-4, 0.049, 0.051, 0.7])
def test_log_loss_of_binary_outcomes_on_a_ramp_beside_them(width):
    check(ts.LogLoss, ramped((0, width)), [(width, 0), (width / 3, 0), (width / 3, 1)])
    check(ts.LogLoss, ramped((1 - width, 1)), [(1 - width, 1), (1 - width / 3, 0)])


@each("design", AT_THE_POLES)
def test_log_loss_of_a_certain_forecast_that_fails(design):
    check(ts.LogLoss, design, [(0, 1), (1, 0), (1, 0.5)])


@pytest.mark.parametrize("y", [1e-12, 0.3, 0.5, 1 - 1e-9])
def test_log_loss_of_fractional_outcomes(y):
    steps = min(y, 1 - y) * 10.0 ** np.array([-12, -7, -4, -2, -1, -0.3])
    x = np.concatenate([y - steps, y + steps, [0.9]])
    assert_within_bounds(ts.LogLoss, ramped((y / 2, (1 + y) / 2)), x, np.full(len(x), y))


@pytest.mark.parametrize("kind", SIGMOIDS)
@pytest.mark.parametrize("make", [tweedie(1), tweedie(2.5), ts.LogLoss], ids=["1", "2.5", "log"])
def test_smooth_weights_of_any_width(kind, make):
    pairs = [(0.01, 0.9), (0.3, 0.3 + 1e-9), (0.31, 0.29)]
    for scale in (1e-5, 50):
        check(make, alone(Region(kind, (0.3, scale))), pairs)


@pytest.mark.parametrize("kind", SIGMOIDS)
def test_a_smooth_weight_is_positive_at_the_pole_even_where_it_underflows(kind):
    score = ts.TweedieDeviance(1, regions=split(Region(kind, (100, 0.01))).regions)
    assert score(0, 3).tolist() == [INF, INF]


def test_an_infinite_case_makes_only_its_own_regions_infinite():
    score = ts.TweedieDeviance(1, regions=ts.Partition.rectangular([1]))
    x, y = np.full(1000, 2.0), np.full(1000, 1.0)
    x[617] = 0
    np.testing.assert_allclose(score.mean(x, y), [INF, 0.999 * 2 * (1 - np.log(2))], rtol=1e-10)


def test_an_infinite_case_of_weight_zero_does_not_count():
    assert ts.LogLoss().mean([0, 0.5], [1, 1], weights=[0, 1]) == pytest.approx(np.log(2), 1e-10)


@pytest.mark.parametrize("power", [-100, 100])
def test_the_largest_powers(power):
    check(tweedie(power), ramped((1, 1.2)), [(0.95, 1.1), (1.3, 1.1)])
    with pytest.raises(ValueError, match="power must"):
        ts.TweedieDeviance(power * 1e18)


def test_negative_zero_is_zero():
    np.testing.assert_array_equal(ts.TweedieDeviance(1)([-0.0, -0.0], [1, 0]), [INF, 0])
    np.testing.assert_allclose(ts.TweedieDeviance(1.5)(4, -0.0), 8, rtol=1e-10)
    np.testing.assert_array_equal(ts.LogLoss()([-0.0, -0.0, 1], [1, 0, -0.0]), [INF, 0, INF])


def test_power_zero_is_the_squared_error_of_any_numbers():
    check(tweedie(0), ramped((-1, 1)), [(-3, 2), (0, -0.5), (0.5, 0)])
