"""The CRPS of scipy's distributions, against closed forms and mpmath."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from scipy.integrate import solve_ivp

import tailscore as ts
from support.oracle import INF, Piece, Region
from support.oracle_checks import UNWEIGHTED, alone, cut_at, ramped, split
from support.oracle_smooth import Integrand, integrate, mp

CRPS = ts.DistributionCRPS()
BOUND = 1e-10
new_style = pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs scipy 1.15")

DESIGNS = {
    "cut": cut_at(1.25),
    "ramp": ramped((0.5, 3)),
    "arctan": split(Region("arctan", (1.5, 0.4))),
    "narrow": alone(Region("logistic", (1.1, 1e-4))),
}


def assert_close(got, want, whole=None, bound=BOUND):
    whole = np.array(want if whole is None else whole, dtype=float)
    error = np.abs(got - np.array(want, dtype=float))
    assert (np.asarray(got) >= 0).all()
    assert (error <= bound * whole).all(), f"{got} is not {want}"


def check(fcst, integrand, design, obs):
    got = ts.DistributionCRPS(regions=design.regions)(fcst, obs)
    want = [integrate(integrand, region) for region in design.members]
    assert_close(got, want, integrate(integrand, UNWEIGHTED.members[0]))


def continuous(cdf, low, high, obs, features=(), poles=()):
    """The integrand of a CDF that is 0 below `low` and as good as 1 from `high` on."""
    low, high, y = map(mp.mpf, (low, high, obs))
    inside = min(max(y, low), high)
    pieces = [
        Piece(min(y, inside), max(y, inside), lambda t: 1),
        Piece(low, inside, lambda t: cdf(t) ** 2),
        Piece(inside, high, lambda t: (1 - cdf(t)) ** 2),
    ]
    return Integrand(pieces, features, poles)


def stepped(atoms, masses, obs):
    pieces = []
    for low, high in itertools.pairwise(sorted({*map(mp.mpf, atoms), mp.mpf(obs)})):
        cdf = mp.fsum(mass for atom, mass in zip(atoms, masses, strict=True) if atom <= low)
        pieces.append(Piece(low, high, lambda t, level=(cdf - (obs <= low)) ** 2: level))
    return Integrand(pieces)


def triangular_cdf(t):
    return t**2 / 4 if t < 1 else 1 - (4 - t) ** 2 / 12


CONTINUOUS = {
    "weibull": (
        stats.weibull_min(0.5, scale=2),
        (lambda t: -mp.expm1(-mp.sqrt(t / 2)), 0, 2000),
        {"poles": (0,)},
    ),
    "gumbel": (
        stats.gumbel_r(1, 0.5),
        (lambda t: mp.exp(-mp.exp(2 - 2 * t)), -2, 14),
        {"features": ((1, 0.25),)},
    ),
    "pareto": (
        stats.genpareto(0.5),
        (lambda t: 1 - (1 + t / 2) ** -2, 0, 1e6),
        {"features": ((0, 0.5),)},
    ),
    "kinked": (stats.triang(0.25, scale=4), (triangular_cdf, 0, 4), {"features": ((1, 1),)}),
    "censored": (
        ts.Censored(stats.cauchy(1), lower=0.25, upper=7),
        (lambda t: mp.atan2(1, 1 - t) / mp.pi, 0.25, 7),
        {"features": ((1, 0.5),)},
    ),
}


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("name", CONTINUOUS)
def test_continuous_distributions_in_every_kind_of_region(name, design):
    fcst, law, hints = CONTINUOUS[name]
    obs = -3 if design == "ramp" else 1.7
    check(fcst, continuous(*law, obs, **hints), DESIGNS[design], obs)


def poisson_masses(mean, count):
    return [mp.exp(-mean) * mp.mpf(mean) ** k / mp.factorial(k) for k in range(count)]


DISCRETE = {
    "poisson": (stats.poisson(2.5), range(30), poisson_masses(2.5, 30)),
    "shifted": (stats.poisson(1, loc=-0.375), np.arange(22) - 0.375, poisson_masses(1, 22)),
    "bernoulli": (stats.bernoulli(0.25, loc=1), [1, 2], [0.75, 0.25]),
    "certain": (stats.binom(2, 1), [2], [1]),
    "listed": (
        stats.rv_discrete(values=([-0.3, 0.7, 1.1, 1e8], [0.125, 0.25, 0.5, 0.125])),
        [-0.3, 0.7, 1.1, 1e8],
        [0.125, 0.25, 0.5, 0.125],
    ),
    "censored": (
        ts.Censored(stats.randint(0, 8), lower=0.5, upper=3),
        [0.5, 1, 2, 3],
        [0.125, 0.125, 0.125, 0.625],
    ),
}


@pytest.mark.parametrize(
    ("design", "obs"), [("cut", 2), ("cut", 2.4), ("ramp", 2.4), ("arctan", -4)]
)
@pytest.mark.parametrize("name", DISCRETE)
def test_discrete_distributions(name, design, obs):
    fcst, atoms, masses = DISCRETE[name]
    check(fcst, stepped(list(map(float, atoms)), masses, obs), DESIGNS[design], obs)


@pytest.mark.parametrize("mean", [1e-9, 40, 1e5])
def test_poisson_against_its_closed_form(mean):
    y = np.floor(mean) + np.array([0, 3, 1e4])
    half_spread = mean * (special.i0e(2 * mean) + special.i1e(2 * mean))
    mass = [mp.exp(k * mp.log(mean) - mean - mp.loggamma(k + 1)) for k in y]
    want = (y - mean) * (2 * special.pdtr(y, mean) - 1) + 2 * mean * np.array(mass) - half_spread
    if mean < 1:  # the closed form cancels; all but the first step are negligible
        want[0] = np.expm1(-mean) ** 2
    assert_close(CRPS(stats.poisson(mean), y), want)


def test_a_discrete_power_law():
    # Above k the Yule–Simon distribution with shape 2 has probability 2/((k + 1)(k + 2)).
    want = mp.nsum(lambda k: (2 / ((k + 1) * (k + 2))) ** 2, [1, mp.inf])
    assert_close(CRPS(stats.yulesimon(2), 1), want)


def gamma_crps(shape, y):
    shape, y = mp.mpf(shape), mp.mpf(y)
    below = [mp.gammainc(a, 0, max(y, 0), regularized=True) for a in (shape, shape + 1)]
    return y * (2 * below[0] - 1) - shape * (2 * below[1] - 1) - 1 / mp.beta(0.5, shape)


@pytest.mark.parametrize("shape", [1e-5, 1e-3, 0.1, 0.7, 3, 400])
def test_gamma_from_almost_surely_dry_to_almost_normal(shape):
    obs = [-2, 0, 1e-12, shape, 9, 1e15]
    want = [gamma_crps(shape, y) / 8 for y in obs]
    assert_close(CRPS(stats.gamma(shape, scale=1 / 8), np.divide(obs, 8)), want)


def lognormal_crps(sigma, y):
    sigma, y = mp.mpf(sigma), mp.mpf(y)
    z = mp.log(y) / sigma
    rest = mp.ncdf(z - sigma) - mp.ncdf(-sigma / mp.sqrt(2))
    return y * (2 * mp.ncdf(z) - 1) - 2 * mp.exp(sigma**2 / 2) * rest


@pytest.mark.parametrize("sigma", [1e-11, 1e-7, 0.5, 3, 8])
def test_lognormal_from_sharp_to_spread_over_decades(sigma):
    obs = np.exp(sigma * np.array([-3, 0, 0.4, 9]))
    assert_close(CRPS(stats.lognorm(sigma), obs), [lognormal_crps(sigma, y) for y in obs])


@pytest.mark.parametrize(("loc", "scale"), [(1e15, 3), (55_000, 1e-9), (0, 1e-200), (-3, 1e200)])
def test_offsets_scales_and_far_observations(loc, scale):
    obs = loc + scale * np.array([0, 0.3, -4, 40, -1e12])
    score = ts.DistributionCRPS(regions=ts.Partition.trapezoidal([(loc - scale, loc + 2 * scale)]))
    native = ts.Normal(loc, scale)
    assert_close(score(stats.norm(loc, scale), obs), score(native, obs), CRPS(native, obs))


@pytest.mark.parametrize("width", [1e-3, 0.3, 7])
def test_a_support_whose_end_is_not_a_float(width):
    got = CRPS(stats.uniform(1e15, width), [1e15, 1e15 + 8])
    assert_close(got, [width / 3, 8 - 2 * width / 3])


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("distance", [0, 4, 12, 25, 300])
def test_a_forecast_that_is_almost_all_censored(distance, side):
    bound, obs = {"lower" if side > 0 else "upper": 0}, side * np.array([0, 1e-7, -1e-7, 3])
    for ours, theirs in [(ts.Normal, stats.norm), (ts.Logistic, stats.logistic)]:
        got, want = (
            CRPS(ts.Censored(d(-side * distance, 1), **bound), obs) for d in (theirs, ours)
        )
        assert_close(got, want)


def test_a_tail_that_scipy_rounds_coarsely_is_not_an_error():
    # Its survival function is 1/(1 + t³), to within the rounding of 1.
    assert_close(CRPS(ts.Censored(stats.fisk(3), lower=1e3), 1e3), 1e-15 / 5, bound=1e-5)


def test_bounds_that_are_close_together():
    upper = 1 + np.array([0, 1e-12, 1e-6])
    got, want = (
        CRPS(ts.Censored(d(0.2, 1), lower=1, upper=upper), 1) for d in (stats.norm, ts.Normal)
    )
    assert_close(got, want)


def test_tails_too_heavy_for_a_mean():
    assert_close(CRPS(stats.cauchy(), 0), mp.log(4) / mp.pi)
    shape = np.array([0.55, 0.75, 1])
    assert_close(CRPS(stats.pareto(shape), 1), 1 / (2 * shape - 1))


def crps_from_density(density, edges, obs):
    """Solve F′ = density alongside the CRPS integral, so that no CDF of scipy's is involved."""
    state = [0, 0]
    for low, high in itertools.pairwise(sorted([*edges, obs])):
        state = solve_ivp(
            lambda t, state, step=obs <= low: [density(t), (state[0] - step) ** 2],
            (low, high),
            state,
            method="DOP853",
            rtol=1e-13,
            atol=1e-16,
        ).y[:, -1]
    return state[1]


@pytest.mark.parametrize(
    ("fcst", "edges", "obs"),
    [
        (stats.geninvgauss(2.3, 1.5), [1e-3, 1, 10, 80], 4),
        (stats.mielke(10.4, 4.6), [0, 1, 10, 1e3], 1.5),
        (stats.rel_breitwigner(36.5), [0, 36, 100, 1e5], 37),
    ],
    ids=["geninvgauss", "mielke", "rel_breitwigner"],
)
def test_a_cdf_that_scipy_gets_wrong_far_out(fcst, edges, obs):
    near = crps_from_density(fcst.pdf, edges, obs)
    assert_close(CRPS(fcst, obs), near)
    assert_close(CRPS(fcst, 1e40), 1e40)


def test_a_histogram_is_a_linear_cdf(rng):
    edges, counts = np.cumsum(rng.uniform(0.01, 1, 61)), rng.integers(0, 5, 60)
    regions, obs = ts.Partition.trapezoidal([(9, 20)]), [-1, 12.3, 25]
    cdf = np.append(0, np.cumsum(counts)) / counts.sum()
    want = ts.CdfCRPS(edges, regions=regions)(cdf, obs)
    got = ts.DistributionCRPS(regions=regions)(
        stats.rv_histogram((counts, edges), density=False), obs
    )
    assert_close(got, want, want.sum(axis=0))


def test_regions_that_nothing_reaches_are_exactly_zero(rng):
    score = ts.DistributionCRPS(regions=ts.Partition.rectangular([0.1, 2.3]))
    loc, scale = rng.uniform(0.2, 2, (2, 200))
    obs = np.append(rng.uniform(0.1, 2.3, 100), [0.1, 2.3] * 50)
    got = score(ts.Censored(stats.norm(loc, scale), lower=0.1, upper=2.3), obs)
    assert not got[[0, 2]].any()
    assert not score(stats.gamma(loc, 0.1, scale), obs)[0].any()


def test_a_weight_from_a_function():
    fcst, obs = stats.t([1, 4], 1), [0.3, 50]
    got, want = (
        ts.DistributionCRPS(regions=ts.Partition.split(weight))(fcst, obs)
        for weight in (ts.Weight.from_function(special.expit), ts.Weight.logistic(0))
    )
    assert_close(got, want, want.sum(axis=0), 1e-8)


@new_style
def test_random_variables_with_arrays_of_parameters():
    mu, obs = np.array([0.5, 1, 2]), np.array([[0.2, 1.5, 7], [3, 0, 2]])
    pairs = [
        (stats.Normal(mu=mu, sigma=2), ts.Normal(mu, 2)),
        (stats.Normal(), ts.Normal(0, 1)),
        (-3 * stats.Normal(mu=mu) + mu, ts.Normal(-2 * mu, 3)),
        (stats.exp(stats.Normal(mu=mu)), stats.lognorm(1, scale=np.exp(mu))),
        (stats.truncate(stats.Normal(mu=mu), lb=0), stats.truncnorm(-mu, INF, loc=mu)),
        (stats.make_distribution(stats.gamma)(a=mu), stats.gamma(mu)),
    ]
    if hasattr(stats, "Binomial"):
        pairs.append((stats.Binomial(n=[3, 9, 30], p=0.3), stats.binom([3, 9, 30], 0.3)))
    for variable, same in pairs:
        assert_close(CRPS(variable, obs), CRPS(same, obs))


@new_style
def test_a_sharp_random_variable():
    obs = 55_000 + np.array([0, 1e-6, 1])
    assert_close(CRPS(stats.Normal(mu=55_000, sigma=1e-6), obs), CRPS(ts.Normal(55_000, 1e-6), obs))


@new_style
def test_a_mixture_with_a_small_sharp_and_distant_part():
    means, widths, shares = [0, 1e6], [1, 1e-2], [1 - 2**-12, 2**-12]
    parts = list(zip(means, widths, shares, strict=True))

    def mean_distance(mean, width):
        return 2 * width * mp.npdf(mean / width) + mean * (2 * mp.ncdf(mean / width) - 1)

    want = sum(w * mean_distance(mp.mpf(m) - 0.5, s) for m, s, w in parts) - sum(
        v * w * mean_distance(mp.mpf(m) - n, mp.hypot(s, r)) / 2
        for (m, s, v), (n, r, w) in itertools.product(parts, parts)
    )
    fcst = stats.Mixture([stats.Normal(mu=m, sigma=s) for m, s, _ in parts], weights=shares)
    assert_close(CRPS(fcst, 0.5), want)


def test_a_list_of_probabilities_is_one_parameter():
    if not hasattr(stats, "poisson_binom"):
        pytest.skip("needs scipy 1.15")
    assert_array_equal(CRPS(stats.poisson_binom([0.5, 0.5]), [0, 1]), [0.625, 0.125])


def test_many_cases_with_their_own_parameters_bounds_and_thresholds(rng):
    loc, scale, obs = rng.normal(size=(50, 1)), rng.uniform(0.1, 2, 90), rng.normal(size=(50, 90))
    cut, lower = rng.normal(size=90), rng.normal(size=(50, 1)) - 1
    loc[3], scale[4], obs[5, 5], cut[6], lower[7] = [np.nan] * 5
    score = ts.DistributionCRPS(regions=ts.Partition.rectangular([cut]))
    scale = scale.astype(np.float32)
    fcst, native = (ts.Censored(d(loc, scale), lower=lower) for d in (stats.norm, ts.Normal))
    assert_allclose(score(fcst, obs), score(native, obs), rtol=0, atol=1e-11)
    options = {"axis": 1, "weights": rng.random(90)}
    fcst, native = (d(loc[:9], scale) for d in (stats.norm, ts.Normal))
    got, want = (score.mean(f, obs[:9], **options) for f in (fcst, native))
    assert_allclose(got, want, rtol=0, atol=1e-11)


def test_no_cases():
    assert CRPS(stats.gamma([]), []).shape == (0,)
    assert np.isnan(CRPS.mean(stats.gamma(np.nan), [1, 2]))
