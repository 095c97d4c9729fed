"""The native families against mpmath, and against the general path.

Set TAILSCORE_SWEEP=1 to try every shape with every kind of case, which takes some minutes.
"""

import itertools
import os

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import tailscore as ts
from support.oracle import INF, Region
from support.oracle_checks import WORST, cut_at, on_each_instruction_set, ramped, split
from support.oracle_families import FAMILIES, Case, scores
from tailscore._scoring.scores.scipy_crps import kernel as general_kernel

CRPS = ts.DistributionCRPS()
BOUND = 1e-10
SWEEP = bool(os.environ.get("TAILSCORE_SWEEP"))
COUNTS = ("poisson", "nbinom")


def with_mean(n, mean):
    return n, n / (n + mean)


SHAPES = {
    "norm": [()],
    "logistic": [()],
    "t": [(df,) for df in (0.6, 1, 1.1, 2, 4.5, 40, 1e3, 1e6)],
    "truncnorm": [(-1, INF), (2, INF), (30, INF), (-INF, -30), (30, 30.1), (-0.5, 2), (-30, 30)],
    "gamma": [(a,) for a in (0.01, 0.05, 0.4, 1, 2.5, 17, 300, 1e4)],
    "lognorm": [(s,) for s in (1e-4, 0.05, 0.4, 1.3, 4, 10)],
    "weibull_min": [(c,) for c in (0.05, 0.4, 1, 2.2, 15, 300, 1e4)],
    "genextreme": [(c,) for c in (-1.5, -1, -0.9, -0.2, -1e-9, 0, 1e-9, 0.05, 0.4, 1, 4)],
    "genpareto": [(c,) for c in (-20, -1, -0.3, -1e-9, 0, 1e-9, 0.05, 0.6, 1, 1.5)],
    "poisson": [(mu,) for mu in (1e-6, 0.02, 0.9, 9.9, 10.1, 400, 1e6)],
    "nbinom": [
        with_mean(*pair)
        for pair in [
            (2, 1e-6),
            (0.05, 0.3),
            (0.05, 200),
            (1, 4),
            (7.5, 30),
            (3, 5e3),
            (1e4, 20),
            (400, 1e6),
        ]
    ],
}
# The observation and the two bounds, as levels. Beyond 0 and 1 they count in interquartile ranges.
SITUATIONS = [
    (0.4, None, None),
    (0.02, None, None),
    (1 - 1e-9, None, None),
    (-3, None, None),
    (1e9, None, None),
    (0.3, 0.3, None),
    (0.9, 0.6, None),
    (0.999_999, 0.999_999, None),
    (1e-5, None, 1e-5),
    (0.1, 0.2, 0.85),
]


def outcome(law, level):
    first, third = law.ppf([0.25, 0.75])
    if 0 < level < 1:
        return float(law.ppf(level))
    return float(law.ppf(1e-3 if level < 0 else 0.999) + level * (third - first or 1))


def designs(law, rng):
    """Each kind of weight, somewhere that matters."""
    low, middle, high = law.ppf(np.sort(rng.uniform(0.01, 0.999, 3)))
    width = max(high - low, 1e-3 * (abs(high) or 1))
    cut = middle + 0.3 * hasattr(law, "pmf")
    smooth = [("normal", 0.5), ("logistic", 0.01), ("arctan", 0.1)]
    return [
        cut_at(cut, max(cut, high) + 2 * width),
        ramped((low - 0.1 * width, high + 0.1 * width)),
        *(split(Region(kind, (middle, share * width))) for kind, share in smooth),
    ]


def sweep(family):
    """Each shape and each situation in the sweep; otherwise three shapes, in a situation each."""
    pairs = list(itertools.product(SHAPES[family], SITUATIONS))
    if SWEEP:
        return pairs
    rng = np.random.default_rng(FAMILIES.index(family))
    return [pairs[index] for index in rng.choice(len(pairs), 3, replace=False)]


@pytest.fixture
def only_native(monkeypatch):
    monkeypatch.delattr(general_kernel, "polynomials")


@pytest.mark.usefixtures("only_native")
@pytest.mark.parametrize(
    ("family", "shapes", "situation"),
    [(family, *pair) for family in FAMILIES for pair in sweep(family)],
    ids=str,
)
def test_against_mpmath(family, shapes, situation):
    # The scale is a power of two, so that no z rounds where the score is all in a far tail.
    case = Case(family, shapes, 0.0, scale=1 if family in COUNTS else 4)
    law, (obs, lower, upper) = case.forecast(), situation
    case = case._replace(
        obs=outcome(law, obs),
        lower=outcome(law, lower) if lower else -INF,
        upper=outcome(law, upper) if upper else INF,
    )
    chosen = designs(law, np.random.default_rng(SHAPES[family].index(shapes)))
    whole, parts = scores(case, [member for design in chosen for member in design.members])
    every = [CRPS, *(ts.DistributionCRPS(regions=design.regions) for design in chosen)]
    first, *others = on_each_instruction_set(
        lambda: np.hstack([score(case.forecast(), case.obs) for score in every])
    ).values()
    error = np.abs(first - [whole, *parts]).max()
    if family not in COUNTS and (lower or upper):
        # Censoring can leave so thin a sliver that the last bit of an outcome changes the score.
        y = np.clip(case.obs, case.lower, case.upper)
        height = max(law.cdf(y) * (y > case.lower), law.sf(y) * (y < case.upper)) ** 2
        error -= np.spacing(abs(y)) * height
    assert error <= BOUND * whole, f"{case} is wrong by {error / whole:.2g}"
    WORST["families"] = max(WORST["families"], error / (BOUND * whole or 1))
    for other in others:
        assert_array_equal(other, first)


# A closed form can be right for the whole score and wrong at one cut, so these reach far out.
CUT_LEVELS = special.expit([-30, -20, -13, -9, -6, -4.5, -3, -1, 0, 1, 3, 6, 13, 25])
OBS_LEVELS = np.array([1e-10, 0.01, 0.4, 0.97, 1 - 1e-10])


def spread_over(low, high, count=25):
    return [(value,) for value in np.geomspace(low, high, count)]


def either_side_of_zero(low, high):
    return [(-value,) for (value,) in spread_over(0.01, -low)[::-1]] + spread_over(0.01, high)


# The ranges of docs/functions.md, from one edge to the other.
RANGES = {
    "t": spread_over(0.6, 1e12, 60),
    "gamma": spread_over(0.01, 1e7 if SWEEP else 1e5),  # mpmath is slow at the edge
    "lognorm": spread_over(1e-4, 15),
    "weibull_min": spread_over(0.02, 2e4),
    "genextreme": either_side_of_zero(-1.6, 30),
    "genpareto": either_side_of_zero(-100, 1.6),
    "poisson": spread_over(1e-12, 1e8),
    "truncnorm": [(a, a + width) for a in (-100, -3, 0, 7, 100) for width in (1.001e-3, 0.3, INF)],
    "nbinom": [
        (n, p)
        for n in (1e-100, 1e-12, 1e-5, 0.009, 0.011, 0.09, 1, 50, 1e6, 1e12)
        for p in (1e-9, 1e-5, 0.03, 0.4, 0.9, 1 - 9e-5, 1 - 1e-11)
        if n * (1 - p) <= 1e8 * p
    ],
}
EDGES = [
    *(
        (family, shapes[end])
        for family, shapes in RANGES.items()
        if family not in ("truncnorm", "nbinom")
        for end in (0, -1)
    ),
    ("genextreme", (10,)),
    *(("truncnorm", ends) for ends in [(100, INF), (-100.001001, -100), (-5e-4, 5.01e-4)]),
    *(("nbinom", (n, p)) for n in (1e-100, 1e-7, 0.009, 0.09) for p in (1e-9, 0.03)),
    *(("nbinom", shapes) for shapes in [(1e12, 1 - 9e-5), (1e12, 1 - 2.9e-10), (10, 1.1e-7)]),
]


def outcomes(family, shapes, levels):
    """Quantiles. A negative binomial may be 0 at all of them, so its tail gives others."""
    if family == "nbinom":
        n, p = shapes
        mean, sd = n * (1 - p) / p, np.sqrt(max(n, 1) * (1 - p)) / p
        return np.unique(np.floor(2 * np.maximum(mean + sd * special.ndtri(levels), 0)) / 2)
    return np.unique(getattr(stats, family).ppf(levels, *shapes))


@pytest.mark.usefixtures("only_native")
@pytest.mark.parametrize("family", RANGES)
def test_the_parts_add_up_to_the_whole(family):
    for shapes in RANGES[family]:
        fcst = getattr(stats, family)(*shapes)
        obs, cuts = (outcomes(family, shapes, levels) for levels in (OBS_LEVELS, CUT_LEVELS))
        whole = ts.DistributionCRPS()(fcst, obs)
        split = ts.DistributionCRPS(regions=ts.Partition.rectangular([cuts[:, None]]))
        sums = split(fcst, np.tile(obs, (len(cuts), 1))).sum(axis=0)
        assert_allclose(sums, np.broadcast_to(whole, sums.shape), rtol=BOUND, err_msg=str(shapes))


@pytest.mark.usefixtures("only_native")
@pytest.mark.parametrize(("family", "shapes"), EDGES, ids=str)
def test_the_edges_against_the_definition(family, shapes):
    design = cut_at(*outcomes(family, shapes, CUT_LEVELS))
    for obs in outcomes(family, shapes, OBS_LEVELS[::2]):
        case = Case(family, shapes, obs)
        whole, parts = scores(case, design.members)
        got = [ts.DistributionCRPS(regions=r)(case.forecast(), obs) for r in (None, design.regions)]
        assert_allclose(np.hstack(got), [whole, *parts], rtol=0, atol=BOUND * whole)


def test_the_loop_for_an_unweighted_normal_agrees_with_the_plain_way(rng):
    """Censoring, even at infinity, takes the plain way."""
    fcst = ts.Normal(rng.normal(size=203), np.exp(rng.normal(0, 3, 203)))
    obs = np.append(rng.normal(size=200), [1e300, -1e300, np.nan])
    first, *others = on_each_instruction_set(lambda: CRPS(fcst, obs)).values()
    assert_allclose(first, CRPS(ts.Censored(fcst, lower=-INF), obs), rtol=1e-14)
    for other in others:
        assert_array_equal(other, first)


def general(family):
    """The same family as a subclass, which the core does not recognise."""
    given = getattr(stats, family)
    return type("Own", (type(given),), {})(a=given.a, name="own")


def draw(family, rng, size):
    """The parameters of forecasts such as people issue, as scipy takes them, and observations."""

    def between(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high), size))

    a = rng.uniform(-4, 4, size)
    shapes = {
        "t": [between(1.1, 300)],
        "truncnorm": [a, a + np.where(rng.random(size) < 0.5, INF, between(0.05, 9))],
        "gamma": [between(0.05, 100)],
        "lognorm": [between(0.02, 2.5)],
        "weibull_min": [between(0.3, 30)],
        "genextreme": [rng.uniform(-0.8, 1.2, size)],
        "genpareto": [rng.uniform(-1.2, 0.8, size)],
        "poisson": [between(1e-3, 200)],
        "nbinom": with_mean(between(0.2, 50), between(0.01, 40)),
    }.get(family, [])
    loc = rng.normal(size=size)
    parameters = [*shapes, *([loc.round(1)] if family in COUNTS else [loc, between(0.1, 10)])]
    levels = special.expit(rng.normal(0, 3, size))
    return parameters, getattr(stats, family).ppf(levels, *parameters) + rng.choice(
        [0, 0, -1], size
    )


@pytest.mark.parametrize("censored", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_against_the_general_path(rng, family, censored):
    parameters, obs = draw(family, rng, 2000 if SWEEP else 21)
    ours, theirs = getattr(stats, family)(*parameters), general(family)(*parameters)
    low, high = ours.ppf(np.sort(rng.uniform(0.001, 0.999, (2, len(obs))), axis=0))
    if censored:
        lower, upper = ours.ppf(rng.uniform(0, 0.99, len(obs))), rng.choice([INF, 2e3], len(obs))
        ours, theirs = (ts.Censored(d, lower=lower, upper=lower + upper) for d in (ours, theirs))
        obs = np.maximum(obs, lower)
    whole = CRPS(theirs, obs)
    for regions in [
        None,
        ts.Partition.rectangular([low, high + 1]),
        ts.Partition.trapezoidal([(low - 0.1, high + 0.1)]),
        ts.Partition.split(ts.Weight.logistic(high, np.exp(rng.normal(0, 2, len(obs))))),
        ts.Weight.from_function(lambda t: special.ndtr(t - 1)),
    ][: 5 if SWEEP or not censored else 3]:
        score = ts.DistributionCRPS(regions=regions)
        errors = np.abs(score(ours, obs) - score(theirs, obs))
        assert (errors <= BOUND * whole).all(), np.max(errors / whole)


@pytest.mark.usefixtures("only_native")
@pytest.mark.parametrize("family", FAMILIES)
def test_no_case_changes_the_bits_of_another(rng, family):
    parameters, obs = draw(family, rng, 40)
    parameters[0][5], parameters[-1][6], obs[7] = [np.nan] * 3
    score = ts.DistributionCRPS(regions=ts.Partition.trapezoidal([(0.5, 0.5), (1, 4)]))

    def scored(cases):
        fcst = getattr(stats, family)(*(values[cases] for values in parameters))
        return score(ts.Censored(fcst, lower=-1), obs[cases])

    together, order = scored(slice(None)), rng.permutation(40)
    assert_array_equal(np.flatnonzero(np.isnan(together[0])), [5, 6, 7])
    assert_array_equal(scored(order), together[:, order])
    assert_array_equal(scored(11), together[:, 11])


@pytest.mark.usefixtures("only_native")
@pytest.mark.parametrize("family", FAMILIES)
def test_extreme_values_give_no_nan(family):
    sizes = np.array([5e-324, 1e-300, 1, 1e300, 1.7e308])
    loc, obs = np.append(-sizes, sizes)[::3, None, None], np.append(-sizes, sizes)[:, None]
    place = [loc] if family in COUNTS else [loc, sizes[[0, 2, 4]]]
    fcst = getattr(stats, family)(*SHAPES[family][len(SHAPES[family]) // 2], *place)
    for regions in ramped((-1, 2)).regions, ts.Weight.normal(0.5):
        assert (ts.DistributionCRPS(regions=regions)(fcst, obs) >= 0).all()


@pytest.mark.usefixtures("only_native")
@pytest.mark.parametrize("family", FAMILIES)
def test_an_offset_changes_nothing(family):
    def parts(loc):
        fcst = getattr(stats, family)(*SHAPES[family][len(SHAPES[family]) // 2], loc)
        weights = [ts.Weight.trapezoidal(*loc + np.array([0.25, 1, 2, 40])), ts.Weight.normal(loc)]
        obs = loc + np.array([-2, 0.125, 1.5, 33])
        return np.array([ts.DistributionCRPS(regions=w)(fcst, obs) for w in (None, *weights)])

    near = parts(0.0)
    assert (np.abs(parts(1e15) - near) <= BOUND * near[0]).all()


def test_a_subclass_or_another_support_is_not_taken_for_the_family():
    class Uniform(type(stats.gamma)):
        def _cdf(self, x, a):
            return x

        def _sf(self, x, a):
            return 1 - x

        def _ppf(self, q, a):
            return q

    assert_allclose(CRPS(Uniform(a=0, b=1)(3), 0), 1 / 3, rtol=BOUND)
    # With its support cut at 1, the exponential's squared tail integrates to this.
    assert_allclose(CRPS(type(stats.gamma)(a=0, b=2)(1), 0), -np.expm1(-4) / 2, rtol=BOUND)


def test_a_shape_beyond_the_core_sends_only_its_own_case_elsewhere():
    shape, obs = np.array([[2, 1e-4, np.nan, 0.5]]), np.array([[0.5], [3]])
    score = ts.DistributionCRPS(regions=ts.Partition.rectangular([1]))
    got = score(stats.gamma(shape), obs)
    assert_array_equal(got[..., [0, 3]], score(stats.gamma(shape[:, [0, 3]]), obs))
    assert_array_equal(got[..., 1:3], score(general("gamma")(shape[:, 1:3]), obs))
    assert_allclose(score.mean(stats.gamma(shape), obs), np.nanmean(got, axis=(1, 2)), rtol=1e-14)


@pytest.mark.parametrize(
    ("family", "parameters"),
    [
        ("t", ([3, 0.5],)),
        ("t", ([3, -1],)),
        ("genextreme", (np.array([0, -2]),)),
        ("genextreme", (INF,)),
        ("genpareto", ([[0.1], [2.5]],)),
        ("lognorm", (1e4,)),
        ("lognorm", (0,)),
        ("weibull_min", (-1,)),
        ("gamma", (2, 0, [1, 0])),
        ("gamma", (2, INF)),
        ("truncnorm", ([0, 2], 1)),
        ("poisson", (-1e-9,)),
        ("nbinom", (3, [0.5, 0])),
        ("nbinom", (0, 0.5)),
        ("nbinom", (3, 1.5)),
    ],
)
def test_bad_parameters_get_the_errors_of_the_general_path(family, parameters):
    messages = []
    for make in getattr(stats, family), general(family):
        with pytest.raises(ValueError, match=r"^fcst") as caught:
            CRPS(make(*parameters), 1)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


@pytest.mark.usefixtures("only_native")
@pytest.mark.parametrize("fcst", [stats.poisson(0, 2), stats.nbinom(3, 1, 2)])
def test_a_count_that_is_certain(fcst):
    score = ts.DistributionCRPS(regions=ts.Partition.trapezoidal([(2, 4)]))
    assert_allclose(score(fcst, [2, -1, 4]), [[0, 3, 1], [0, 0, 1]], atol=1e-15)


def test_a_family_must_stay_in_the_domain():
    weights = [ts.Weight.rectangular(0, 1), ts.Weight.rectangular(1, INF)]
    score = ts.DistributionCRPS(regions=ts.Partition(weights, domain=(0, INF)))
    for inside in stats.gamma(1), ts.Censored(stats.gamma(1), upper=1e3):
        assert_allclose(score(inside, 0).sum(), 0.5, rtol=BOUND)
    assert_allclose(score(ts.Censored(stats.gamma(1, -1), lower=0), 0).sum(), np.exp(-2) / 2)
    with pytest.raises(ValueError, match=r"outside the partition's domain.*loc\[1\] is -1"):
        score(stats.gamma(1, [0, -1]), 0)
