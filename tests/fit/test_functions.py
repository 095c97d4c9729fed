"""Users' weights, g and φ′ against mpmath, to 1e-8 of the unweighted score."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import tailscore as ts
from support.catalogue import SCORES, each
from support.oracle import EVERYWHERE, INF, Region, point_pieces
from support.oracle_checks import Design, alone, cut_at, ramped
from support.oracle_smooth import Integrand, integrand_of, integrate, mp

BOUND = 1e-8
ZIGZAG = ([0.1, 0.25, 0.4, 0.5, 0.625, 0.9], [0.3, 1, 1, 0, 0, 0.7])


def like(region, chi, **options):
    """A function that the oracle knows as a built-in weight."""
    weight = ts.Weight.from_function(chi, **options)
    return Design(ts.Partition.split(weight), [region.complement(), region])


def logistic(centre, scale):
    region = Region("logistic", (centre, scale))
    return like(region, lambda t: special.expit((t - centre) / scale))


def arctan(centre, scale):
    region = Region("arctan", (centre, scale))
    return like(region, lambda t: 0.5 + np.arctan((t - centre) / scale) / np.pi)


def normalized():
    psis = [lambda t: np.exp(-10 * t), lambda t: np.exp(10 * t - 8)]
    rising = Region("logistic", (0.4, 0.05))
    return Design(ts.Partition.normalized(psis), [rising.complement(), rising])


def mixed():
    ramp = Region("trapezoidal", (0.25, 0.5, 0.75, 0.75))
    top = Region("rectangular", (0.75, INF))
    rest = ts.Weight.from_function(lambda t: np.clip(2 - 4 * t, 0, 1))
    members = [Region("trapezoidal", (-INF, -INF, 0.25, 0.5)), ramp, top]
    return Design(ts.Partition([rest, ramp.weight(), top.weight()]), members)


FUNCTIONS = {
    "smooth": arctan(0.5, 0.1),
    "narrow": logistic(0.45, 1e-7),
    "kinks": like(Region("piecewise_linear", ZIGZAG), lambda t: np.interp(t, *ZIGZAG)),
    "jumps": like(Region("rectangular", (0.3, 0.7)), lambda t: (t > 0.3) & (t <= 0.7)),
    "normalized": normalized(),
    "mixed": mixed(),
}


def check(got, design, integrands, rounding=0):
    got = np.reshape(got, (len(design.members), -1))
    rounding = np.broadcast_to(rounding, got.shape[1:])
    for case, integrand in enumerate(integrands):
        allowed = BOUND * integrate(integrand, EVERYWHERE) + rounding[case]
        for j, region in enumerate(design.members):
            want = integrate(integrand, region)
            assert got[j, case] >= 0
            assert abs(got[j, case] - want) <= (allowed if want else 0), (
                f"case {case} in region {j} is {got[j, case]!r}, not {float(want)!r}"
            )


def check_weight(make, design, fcst, obs):
    score = make(regions=design.regions)
    cases = zip(fcst, obs, strict=True)
    check(score(fcst, obs), design, [integrand_of(score, *case) for case in cases])


KINDS = [
    "absolute",
    "squared",
    "two caps",
    "tweedie",
    "log loss",
    "fair",
    "linear cdf",
    "quantiles",
]


@each("design", FUNCTIONS)
@pytest.mark.parametrize("name", KINDS)
def test_every_kind_of_function_with_every_kind_of_score(name, design, rng):
    check_weight(SCORES[name].make, design, *SCORES[name].draw(rng, 2).pair)


@each("design", FUNCTIONS)
def test_every_kind_of_function_with_distributions(design):
    score = ts.DistributionCRPS(regions=design.regions)
    cases = [("normal", 0.4, 0.2, -INF, INF), ("logistic", -3, 0.1, 0, INF)]
    got = [score(ts.Normal(0.4, 0.2), 0.6), score(ts.Censored(ts.Logistic(-3, 0.1), lower=0), 0)]
    integrands = [integrand_of(score, c, y) for c, y in zip(cases, [0.6, 0], strict=True)]
    check(np.transpose(got), design, integrands)


@pytest.mark.parametrize("make", [arctan, logistic])
@pytest.mark.parametrize(("centre", "scale"), [(0, 1e-9), (3, 1), (55_000, 0.01), (-7, 1e9)])
def test_wide_data_and_errors_of_every_length(make, centre, scale):
    obs = centre + scale * np.array([-1e12, -30, -1, 0, 0.4, 2, 1e6])
    fcst = obs + scale * np.array([2e12, 1e-3, 4, 1e-6, -0.1, 0, 5])
    fcst[5] = np.nextafter(obs[5], INF)
    check_weight(ts.SquaredError, make(centre, scale), fcst, obs)


def test_three_normalized_functions(rng):
    x, y = rng.uniform(0, 1, (2, 100))
    psis = [lambda t: 5 * (1 - t) ** 2, lambda t: 10 * t * (1 - t), lambda t: 5 * t**2]
    got = ts.AbsoluteError(regions=ts.Partition.normalized(psis))(x, y)
    at_x, at_y = (np.array([(t - 1) ** 3, 3 * t**2 - 2 * t**3, t**3]) / 3 for t in (x, y))
    assert (np.abs(got - np.abs(at_x - at_y)) <= BOUND * np.abs(x - y)).all()


def test_a_jump_lies_exactly_where_it_was_written():
    for chi in (lambda t: t > 10, lambda t: t >= 10):
        score = ts.AbsoluteError(regions=ts.Partition.split(ts.Weight.from_function(chi)))
        assert_array_equal(score([3, 10, 14], 10), [[7, 0, 0], [0, 0, 4]])


def test_breakpoints_reveal_a_feature_that_no_probe_would_meet():
    ends = (0.123456, 0.123456001)
    design = like(
        Region("rectangular", ends), lambda t: (t >= ends[0]) & (t < ends[1]), breakpoints=ends
    )
    got = ts.AbsoluteError(regions=design.regions)(1e3, -1e3)
    assert got[1] == pytest.approx(ends[1] - ends[0], rel=1e-12)


def test_a_bump_against_its_closed_form(rng):
    x, y = rng.normal(0, 30, (2, 1000))
    bump = ts.Weight.from_function(lambda t: np.exp(-((t - 3) ** 2)))
    want = np.sqrt(np.pi) / 2 * np.abs(special.erf(x - 3) - special.erf(y - 3))
    assert (np.abs(ts.AbsoluteError(regions=bump)(x, y) - want) <= BOUND * np.abs(x - y)).all()


@pytest.mark.parametrize(
    ("make", "design", "fcst", "obs"),
    [
        (partial(ts.TweedieDeviance, 1), "kinks", [0.4, 3], [0, 0]),
        (partial(ts.TweedieDeviance, 1.9), "smooth", [0.4, 1e-9], [0, 0]),
        (ts.LogLoss, "smooth", [1e-12, 0.999], [1, 0]),
    ],
    ids=["poisson", "tweedie", "log loss"],
)
def test_deviances_at_their_poles(make, fcst, obs, design):
    check_weight(make, FUNCTIONS[design], fcst, obs)


def test_an_infinite_deviance_is_infinite_only_where_the_weight_is_not_zero():
    got = ts.LogLoss(regions=ts.Partition.split(ts.Weight.from_function(lambda t: t >= 0.5)))(0, 1)
    assert got.tolist() == [INF, pytest.approx(np.log(2), rel=BOUND)]


@pytest.mark.parametrize("power", [0.25, 0.5, 1, 2])
def test_a_weight_that_vanishes_at_a_pole_keeps_a_deviance_finite(power):
    score = ts.TweedieDeviance(1, regions=ts.Weight.from_function(lambda t: t**power))
    assert score(0, 1) == pytest.approx(2 / power - 2 / (power + 1), rel=BOUND)


class Rising(NamedTuple):
    """A g or φ′, its slope, the pairs to try it on, and where the oracle must take care."""

    function: object
    slope: object
    pairs: list
    features: tuple = ()
    poles: tuple = ()


RISING = {
    "log": Rising(
        np.log,
        lambda t: 1 / t,
        [(1e-30, 3e-30), (1e-9, 2), (1 + 1e-9, 1), (1e12, 3e11), (0.5, np.nextafter(0.5, 1))],
        poles=(0,),
    ),
    "root": Rising(
        np.sqrt, lambda t: 0.5 / mp.sqrt(t), [(0, 2), (1e-12, 0), (0.7, 0.7001)], poles=(0,)
    ),
    "cube": Rising(lambda t: t**3, lambda t: 3 * t**2, [(-2, 3), (1e-7, 0), (1e5, 1e5 + 1)]),
    "exp": Rising(np.exp, mp.exp, [(-40, -41), (0.2, 1), (30, 30.001)], ((0, 1),)),
    "tanh": Rising(np.tanh, lambda t: mp.sech(t) ** 2, [(-300, 20), (0.6, 0.5)], ((0, 0.5),)),
    "hinge": Rising(
        lambda t: np.maximum(t, 0.6), lambda t: int(t > 0.6), [(0, 2), (-5, 0.5)], ((0.6, 9),)
    ),
}
FAMILIES = {
    "quantile": (lambda f, **kw: ts.QuantileScore(0.3, g=f, **kw), 0.3, None),
    "expectile": (lambda f, **kw: ts.ExpectileScore(0.8, phi_prime=f, **kw), 0.8, (INF, INF)),
    "huber": (lambda f, **kw: ts.HuberLoss((0.25, 1), phi_prime=f, **kw), 0.5, (0.25, 1)),
}
REGIONS = {
    "ramp": ramped((0.25, 1.5)),
    "cut": cut_at(0.55),
    "normal": alone(Region("normal", (0.6, 0.3))),
    "function": arctan(0.5, 0.1),
}


@each("rising", RISING)
@pytest.mark.parametrize(
    ("family", "design"),
    [("quantile", "ramp"), ("quantile", "function"), ("expectile", "normal"), ("huber", "cut")],
)
def test_any_g_or_phi_prime(rising, family, design):
    (make, alpha, caps), design = FAMILIES[family], REGIONS[design]
    x, y = np.array(rising.pairs, dtype=float).T
    integrands = [
        Integrand(
            point_pieces(mp.mpf(a), mp.mpf(b), mp.mpf(alpha), caps, rising.slope),
            rising.features,
            rising.poles,
        )
        for a, b in zip(x, y, strict=True)
    ]
    rounding = 8 * np.spacing(np.maximum(*np.abs(rising.function(np.array([x, y])))))
    rounding *= 1 if caps is None else np.abs(x - y)
    check(make(rising.function, regions=design.regions)(x, y), design, integrands, rounding)


@pytest.mark.parametrize(
    "g",
    [
        np.log,
        np.log1p,
        np.cbrt,
        np.floor,
        lambda t: -1 / t,
        lambda t: 1 - np.exp(-t),
        lambda t: np.log(1 + np.exp(t - 20)),
        lambda t: 1e9 + t,
        lambda t: (t >= 2) * 1.0,
        lambda t: special.ndtr(t - 5),
        lambda t: np.log(t.astype(np.float32)),
    ],
)
def test_many_cases_against_differences_of_g(g, rng):
    x, y = rng.gamma(0.5, 8, (2, 5000))
    at_x, at_y = g(x), g(y)
    want = np.abs(at_x.astype(float) - at_y) / 2
    rounding = 16 * np.finfo(at_x.dtype).eps * np.maximum(np.maximum(abs(at_x), abs(at_y)), 1)
    assert (np.abs(ts.QuantileScore(0.5, g=g)(x, y) - want) <= BOUND * want + rounding).all()


@pytest.mark.parametrize("g", [lambda t: np.logaddexp(0, t), lambda t: t + np.minimum(t, 1)])
def test_an_outlier_does_not_hide_a_bend_among_the_other_cases(g):
    x, y = np.array([[0.25, 3, 1e18], [0.5, 0, 1e3]])
    assert_allclose(ts.QuantileScore(0.5, g=g)(x, y), np.abs(g(x) - g(y)) / 2, rtol=BOUND)


def test_a_jump_of_g_on_an_observation_counts_as_g_says():
    x, y = np.array([[1, 2, 3, 2, 1], [2, 1, 2, 3, 3]], dtype=float)
    for g in (lambda t: 1.0 * (t >= 2), lambda t: 1.0 * (t > 2)):
        assert_allclose(ts.QuantileScore(0.5, g=g)(x, y), np.abs(g(x) - g(y)) / 2, rtol=BOUND)


def test_the_antiderivatives_of_a_function():
    t = np.array([-8, 0, 0.5, 30])
    fitted, native = ts.Weight.from_function(special.expit), ts.Weight.logistic(0)
    assert_array_equal(fitted(t), special.expit(t))
    assert_allclose(fitted.g(t), native.g(t), rtol=BOUND)
    assert_allclose(fitted.complement().phi(t), native.complement().phi(t), rtol=BOUND)
