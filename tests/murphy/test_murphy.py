"""Murphy curves against their definitions, one case and one threshold at a time."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import tailscore as ts
from support.catalogue import SCORES, outcomes


def point(alpha, caps=None):
    def elementary(x, y, theta):
        x, y = x[:, None], y[:, None]
        under = alpha * ((x <= theta) & (theta < y))
        over = (1 - alpha) * ((y <= theta) & (theta < x))
        if caps is None:
            return under + over
        return under * np.minimum(y - theta, caps[0]) + over * np.minimum(theta - y, caps[1])

    return elementary


def quantiles(score):
    def elementary(x, y, theta):
        levels = enumerate(score.levels)
        each_level = [point(a)(x[:, i], y, theta) for i, a in levels]
        return 2 * np.average(each_level, axis=0, weights=score.level_weights)

    return elementary


def ensemble(score):
    fair = score.estimator == "fair"
    member_weights = 1.0 if score.member_weights is None else score.member_weights

    def elementary(x, y, theta):
        own = np.where(np.isnan(x), 0, member_weights)
        pairs = own[:, :, None] * own[:, None, :] * (1 - fair * np.eye(x.shape[1]))
        wrong = 1.0 * ((x[:, :, None] <= theta) != (y[:, None, None] <= theta))
        return np.einsum("cij,cik,cjk->ck", pairs, wrong, wrong) / pairs.sum((1, 2))[:, None]

    return elementary


def cdf(score):
    knots, step = score.thresholds, score.interpolation == "step"

    def elementary(x, y, theta):
        held = x[:, np.searchsorted(knots, theta, side="right") - 1]
        inside = held if step else np.array([np.interp(theta, knots, row) for row in x])
        value = np.where(theta < knots[0], 0, np.where(theta >= knots[-1], 1, inside))
        return (value - (y[:, None] <= theta)) ** 2

    return elementary


def values(rng, *shape):
    """Half on a coarse lattice, so that they tie with each other and with thresholds."""
    smooth = rng.uniform(0.25, 9, shape)
    return np.where(rng.random(shape) < 0.5, np.ceil(2 * smooth) / 2, smooth)


# A score in the catalogue that has no `target` needs its definition here.
DEFINITIONS = {ts.QuantileCRPS: quantiles, ts.EnsembleCRPS: ensemble, ts.CdfCRPS: cdf}
UNCAPPED = (np.inf, np.inf)
KINDS = {
    name: entry
    for name, entry in SCORES.items()
    if not isinstance(entry.make(), ts.DistributionCRPS)
}
SMOOTH_KINDS = {name: entry for name, entry in SCORES.items() if name not in KINDS}
KINDS["fair, weighted"] = SCORES["ecdf"]._replace(
    make=partial(ts.EnsembleCRPS, estimator="fair", member_weights=[1, 0, 2, 0.5, 3])
)
KINDS["expectile, user phi"] = SCORES["expectile"]._replace(
    make=partial(ts.ExpectileScore, 0.8, phi_prime=np.exp)
)
REGIONS = {
    "none": None,
    "rectangles": ts.Partition.rectangular([0.25, 0.61]),
    "ramp": ts.Partition.trapezoidal([(0.3, 0.75)]),
    "bump": ts.Weight.piecewise_linear([0.125, 0.25, 0.25, 0.5], [0, 1, 0.5, 0.1]),
    "arctan": ts.Partition.split(ts.Weight.arctan(0.5, 0.01)),
    "normal": ts.Weight.normal(0.4, 0.1),
    "logistic": ts.Weight.logistic(0.4, 0.2).complement(),
    "function": ts.Weight.from_function(lambda t: np.exp(-((10 * t - 4) ** 2))),
    "normalized": ts.Partition.normalized([lambda t: 1 + t**2, lambda t: 2 + np.sin(10 * t)]),
}
each_kind = pytest.mark.parametrize("name", KINDS)


def study(rng, name, n=40):
    entry = KINDS[name]
    score = entry.make()
    elementary = point(*entry.target) if entry.target else DEFINITIONS[type(score)](score)
    systems = {system: entry.draw(rng, n).fcst for system in "AB"}
    if isinstance(score, ts.EnsembleCRPS):
        for members in systems.values():
            members[::3, 2] = np.nan
    return entry.make, elementary, systems, outcomes(rng, n), rng.integers(0, 4, n) * rng.random(n)


def newey_west(gaps, weights, times, lag):
    """The standard error of a weighted mean, from autocovariances of the pooled residuals."""
    residuals = weights[:, None] * (gaps - np.average(gaps, axis=0, weights=weights))
    pooled = np.array([residuals[times == t].sum(axis=0) for t in np.unique(times[weights > 0])])
    variance = (pooled**2).sum(axis=0)
    for step in range(1, lag + 1):
        variance += 2 * (1 - step / (lag + 1)) * (pooled[step:] * pooled[:-step]).sum(axis=0)
    return np.sqrt(variance) / weights.sum()


def test_ties():
    m = ts.murphy(ts.QuantileScore(0.25), {"A": 5}, 1, thresholds=[1, 4.9, 5])
    assert m.curves["A"].tolist() == [0.75, 0.75, 0]


@pytest.mark.parametrize("estimator", ["ecdf", "fair"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("cases", "count"), [(2, 7), (37, 7), (35, 51), (1, 2049)])
def test_ensembles_of_any_size_that_tie_with_the_thresholds(estimator, weighted, cases, count, rng):
    members, obs = rng.integers(-4, 5, (cases, count)) / 4, rng.integers(-4, 5, cases) / 4
    members[::3, 2:][rng.random(members[::3, 2:].shape) < 0.3] = np.nan
    own = rng.integers(1, 4, count) if weighted else None
    score, weights = ts.EnsembleCRPS(estimator=estimator, member_weights=own), rng.random(cases)
    for thresholds in (np.arange(-3, 4) / 4, np.array([-9, 0, 0.1, 0.25])):
        m = ts.murphy(score, {"A": members}, obs, thresholds=thresholds, weights=weights)
        expected = np.average(ensemble(score)(members, obs, thresholds), axis=0, weights=weights)
        np.testing.assert_allclose(m.curves["A"], expected, rtol=1e-12)


def test_case_weights():
    m = ts.murphy(ts.QuantileScore(0.25), {"A": [5, 0]}, [1, 4], thresholds=[2.5], weights=[1, 3])
    assert (m.curves["A"], m.under["A"], m.over["A"]) == (0.375, 0.1875, 0.1875)


@each_kind
@pytest.mark.parametrize(
    "thresholds",
    [37, "exact", np.arange(17) / 16, [0.7, 0.25, 0.7, -1, 0.3]],
    ids=lambda t: str(t)[:5],
)
def test_curves_match_the_definition(rng, name, thresholds):
    score, elementary, systems, y, w = study(rng, name)
    m = ts.murphy(score(), systems, y, thresholds=thresholds, weights=w)
    if np.ndim(thresholds):
        np.testing.assert_array_equal(m.thresholds, thresholds)
    for system, x in systems.items():
        each, below = elementary(x, y, m.thresholds), m.thresholds < y[:, None]
        for found, part in [(m.curves, True), (m.under, below), (m.over, ~below)]:
            expected = np.average(each * part, axis=0, weights=w)
            np.testing.assert_allclose(found[system], expected, rtol=1e-12)


@pytest.mark.parametrize("name", [name for name in KINDS if name != "linear cdf"])
def test_joining_the_exact_points_gives_the_whole_curve(rng, name):
    score, elementary, systems, y, _ = study(rng, name)
    m = ts.murphy(score(), systems, y, thresholds="exact")
    assert (np.diff(m.thresholds) > 0).all()
    theta = rng.uniform(-0.1, 1.1, 3000)
    for system, x in systems.items():
        joined = np.interp(theta, m.thresholds, m.curves[system])
        np.testing.assert_allclose(joined, elementary(x, y, theta).mean(axis=0), atol=1e-12)


def test_exact_thresholds_have_both_sides_of_each_jump():
    jumps = np.array([-2, -0.0, 1e-310, 4])
    m = ts.murphy(ts.AbsoluteError(), {"A": jumps}, 0, thresholds="exact")
    sides = np.stack([np.nextafter(jumps, -np.inf), jumps], axis=1)
    np.testing.assert_array_equal(m.thresholds, sides.ravel())
    np.testing.assert_array_equal(8 * m.curves["A"], [0, 1, 1, 2, 2, 1, 1, 0])


@pytest.mark.parametrize("name", ["quantile", "squared", "two caps"])
@pytest.mark.parametrize("thresholds", [300, "exact"])
def test_large_samples_far_from_zero(rng, name, thresholds):
    score, elementary, *_ = study(rng, name)
    y = 1e9 + rng.normal(0, 10, 40_000) + 500 * rng.integers(2, size=40_000)
    x, w = rng.normal(y, 2), rng.lognormal(0, 5, len(y))
    m = ts.murphy(score(), {"A": x}, y, thresholds=thresholds, weights=w)
    curve, some = m.curves["A"], rng.integers(len(m.thresholds), size=60)
    expected = np.average(elementary(x, y, m.thresholds[some]), axis=0, weights=w)
    np.testing.assert_allclose(curve[some], expected, rtol=1e-11)
    started, ended = (
        np.searchsorted(np.sort(end(x, y)), m.thresholds, side="right")
        for end in (np.minimum, np.maximum)
    )
    assert curve.min() == 0
    assert not curve[started == ended].any()
    assert m.area("A") == pytest.approx(score().mean(x, y, weights=w), rel=1e-11)


def test_an_outlier_spoils_no_other_threshold(rng):
    y, a, b = values(rng, 3, 50)
    a[0], b[1] = -1e12, 1e12
    m = ts.murphy(ts.SquaredError(), {"A": a, "B": b}, y, thresholds="exact")
    each_a, each_b = (point(0.5, UNCAPPED)(x, y, m.thresholds) for x in (a, b))
    np.testing.assert_allclose(m.curves["A"], each_a.mean(axis=0), rtol=1e-12)
    difference, _, upper = m.difference("A", "B", lag=2)
    error = newey_west(each_a - each_b, np.ones(50), np.arange(50), 2)
    np.testing.assert_allclose(upper - difference, stats.norm.ppf(0.975) * error, 1e-9, 1e-9)


def test_threads_change_no_bit(rng):
    y, a = rng.normal(size=(2, 100_000))
    before, found = ts.get_num_threads(), []
    try:
        for threads in (1, 3):
            ts.set_num_threads(threads)
            made = (ts.murphy(ts.HuberLoss(1), {"A": a}, y, thresholds=t) for t in (99, "exact"))
            found.append(np.concatenate([m.curves["A"] for m in made]))
    finally:
        ts.set_num_threads(before)
    np.testing.assert_array_equal(*found)


@each_kind
@pytest.mark.parametrize("regions", REGIONS)
def test_area_equals_mean(rng, name, regions):
    score, _, systems, y, w = study(rng, name)
    score = score(regions=REGIONS[regions])
    area = ts.murphy(score, systems, y, thresholds=2, weights=w).area("B")
    mean = score.mean(systems["B"], y, weights=w)
    assert np.shape(area) == np.shape(mean)
    np.testing.assert_allclose(area, mean, rtol=1e-8 if score._region_set.has_functions else 1e-10)


@pytest.mark.parametrize(
    ("score", "options", "x", "y"),
    [
        (ts.TweedieDeviance, {"power": 1}, [0, 0.2, 3], [0, 0, 1]),
        (ts.TweedieDeviance, {"power": 1}, [0, 0.2, 3], [2, 0, 1]),
        (ts.TweedieDeviance, {"power": 1.5}, [0.1, 0.2, 3], [0, 0, 1]),
        (ts.TweedieDeviance, {"power": 2}, [0, 0.2, 3], [2, 0.1, 1]),
        (ts.TweedieDeviance, {"power": 3}, [0, 2], [1, 3]),
        (ts.TweedieDeviance, {"power": -1}, [1, 0.2, 3], [-2, -0.5, 4]),
        (ts.LogLoss, {}, [0.1, 0.7, 0, 1, 0.3], [1, 0, 0, 1, 1]),
        (ts.LogLoss, {}, [0.1, 0.7, 0], [1, 0, 1]),
        (ts.LogLoss, {}, [0.1, 0.7, 1], [1, 0, 0]),
        (ts.BrierScore, {}, [0.1, 0.7, 1], [1, 0, 0]),
        (ts.SquaredError, {}, [1, 1], [1, 1]),
    ],
)
def test_area_at_the_ends_of_a_domain(score, options, x, y):
    score = score(**options, regions=ts.Partition.rectangular([0.5]))
    np.testing.assert_allclose(ts.murphy(score, {"A": x}, y).area("A"), score.mean(x, y), 1e-10)


def test_regions_that_vary_by_case_have_no_area():
    score = ts.AbsoluteError(regions=ts.Partition.rectangular([[2, 3, np.nan]]))
    m = ts.murphy(score, {"A": [5, 5, 0]}, 1, thresholds=[2])
    assert (m.curves["A"], m.n, m.n_dropped) == (0.5, 2, 1)
    with pytest.raises(ValueError, match="vary by case"):
        m.area("A")


DISTRIBUTIONS = {
    "normal": (ts.Normal, stats.norm, None),
    "censored logistic": (ts.Logistic, stats.logistic, (2, 7)),
    "scipy": (stats.gumbel_r, stats.gumbel_r, None),
    "censored scipy": (stats.laplace, stats.laplace, (2, 7)),
    "discrete": (lambda loc, _: stats.poisson(loc), lambda loc, _: stats.poisson(loc), None),
}


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_distributions(rng, name):
    ours, theirs, bounds = DISTRIBUTIONS[name]
    (y, a, b), w, times = values(rng, 3, 12), rng.random(12), rng.integers(5, size=12)
    theta = np.arange(-30, 60, 1 / 64)
    systems, each = {}, {}
    for system, loc in {"A": a, "B": b}.items():
        systems[system], value = ours(loc, 1.5), theirs(loc[:, None], 1.5).cdf(theta)
        if bounds:
            systems[system] = ts.Censored(systems[system], lower=bounds[0], upper=bounds[1])
            value = np.where(theta < bounds[0], 0, np.where(theta < bounds[1], value, 1))
        each[system] = (value - (y[:, None] <= theta)) ** 2
    score = ts.DistributionCRPS(regions=ts.Partition.trapezoidal([(3, 7)]))
    m = ts.murphy(score, systems, y, thresholds=theta, weights=w, time=times)
    under = np.average(each["A"] * (theta < y[:, None]), axis=0, weights=w)
    np.testing.assert_allclose(m.under["A"], under, atol=1e-14)
    np.testing.assert_allclose(m.curves["A"], np.average(each["A"], axis=0, weights=w), atol=1e-14)
    np.testing.assert_allclose(m.area("A"), score.regions(theta) @ m.curves["A"] / 64, atol=5e-3)
    np.testing.assert_allclose(m.area("A"), score.mean(systems["A"], y, weights=w), rtol=1e-9)
    difference, _, upper = m.difference("A", "B", lag=1)
    error = newey_west(each["A"] - each["B"], w, times, 1)
    np.testing.assert_allclose(upper - difference, stats.norm.ppf(0.975) * error, atol=1e-12)
    ends = ts.murphy(score, systems, y).curves["A"][[0, -1]]
    assert ends[1] < 1e-6
    assert ends[0] < 1e-6 or bounds or name == "discrete"


@pytest.mark.parametrize("entry", SMOOTH_KINDS.values(), ids=SMOOTH_KINDS)
def test_a_smooth_curve_integrates_to_the_mean(rng, entry):
    score, (fcst, obs) = entry.make(), entry.draw(rng, 5).pair
    step = 2**-12
    m = ts.murphy(score, {"A": fcst}, obs, thresholds=np.arange(-4, 5, step) + step / 2)
    # The midpoint rule misses half a step of each jump, and a case's jumps sum to under 2.
    assert m.curves["A"].sum() * step == pytest.approx(score.mean(fcst, obs), abs=step)


def test_the_catalogue_has_every_score():
    public = [getattr(ts, name) for name in ts.__all__ if name[0].isupper()]
    scores = {kind for kind in public if issubclass(kind, ts.Score)} - {ts.Score}
    assert scores == {type(entry.make()) for entry in SCORES.values()}


@pytest.mark.parametrize("upper", [None, 6.5])
def test_counts_have_exact_curves(upper):
    obs, mean = np.array([0, 3, 2.5, 9]), np.array([0.2, 4, 1, 6])
    laws = {"A": stats.poisson(mean), "B": stats.nbinom(3, 3 / (3 + mean), [0, 0, 0.1, -1])}
    systems = {name: ts.Censored(law, upper=upper) for name, law in laws.items()}
    m = ts.murphy(ts.DistributionCRPS(), systems, obs, thresholds="exact")
    middles = (m.thresholds[:-1] + m.thresholds[1:])[:, None] / 2
    wide = np.diff(m.thresholds) > 1e-9
    for name, law in laws.items():
        cdf = np.where(middles < (upper or np.inf), law.cdf(middles), 1)
        want = ((cdf - (obs <= middles)) ** 2).mean(axis=1)[wide]
        for ends in m.curves[name][:-1], m.curves[name][1:]:
            np.testing.assert_allclose(ends[wide], want, atol=1e-14)
        area = m.curves[name][:-1] @ np.diff(m.thresholds)
        assert area == pytest.approx(ts.DistributionCRPS().mean(systems[name], obs), rel=1e-12)


def test_the_order_of_counts():
    systems = {"low": stats.poisson(1), "high": stats.poisson(3)}
    m = ts.murphy(ts.DistributionCRPS(), systems, 2, thresholds=[1])
    assert m.crossings("low", "high").tolist() == [2]
    with pytest.raises(ValueError, match="at most 1,000,000 steps"):
        ts.murphy(ts.DistributionCRPS(), {"A": stats.nbinom(1, 1e-6)}, 0, thresholds="exact")


def test_the_order_of_distributions():
    systems = {"sharp": ts.Normal(0, 1), "wide": ts.Normal(0, 2), "high": ts.Normal(1, 2)}
    m = ts.murphy(ts.DistributionCRPS(), systems, 0)
    assert m.dominates("sharp", "wide")
    assert not m.dominates("wide", "sharp")
    # The CDFs meet where θ = (θ − 1)/2, and the Brier scores change order at the observation.
    np.testing.assert_allclose(m.crossings("sharp", "high"), [-1, 0], atol=1e-12)
    with pytest.raises(ValueError, match="no 'exact' thresholds"):
        ts.murphy(ts.DistributionCRPS(), systems, 0, thresholds="exact")


@each_kind
@pytest.mark.parametrize("lag", [0, 1, 6])
def test_band_matches_the_definition(rng, name, lag):
    score, elementary, systems, y, w = study(rng, name)
    times = rng.integers(25, size=len(y))
    theta = rng.permutation(np.arange(40) / 32)
    m = ts.murphy(score(), systems, y, thresholds=theta, weights=w, time=times)
    difference, lower, upper = m.difference("A", "B", lag=lag, level=0.9)
    gaps = elementary(systems["A"], y, theta) - elementary(systems["B"], y, theta)
    margin = stats.norm.ppf(0.95) * newey_west(gaps, w, times, lag)
    np.testing.assert_allclose(difference, np.average(gaps, axis=0, weights=w), atol=1e-14)
    np.testing.assert_allclose([upper - difference, difference - lower], [margin] * 2, atol=1e-11)


def test_band_matches_statsmodels(rng):
    y, a, b = values(rng, 3, 200)
    m = ts.murphy(ts.SquaredError(), {"A": a, "B": b}, y, thresholds=[4])
    gaps = point(0.5, UNCAPPED)(a, y, 4) - point(0.5, UNCAPPED)(b, y, 4)
    fit = sm.OLS(gaps, np.ones(200)).fit(cov_type="HAC", cov_kwds={"maxlags": 5})
    for lag in (5, None):
        np.testing.assert_allclose(np.ravel(m.difference("A", "B", lag=lag)[1:]), fit.conf_int()[0])


def test_copies_of_a_station_add_no_certainty(rng):
    y, a, b = values(rng, 3, 30, 1)
    one = ts.murphy(ts.AbsoluteError(), {"A": a, "B": b}, y)
    many = ts.murphy(ts.AbsoluteError(), {"A": a, "B": b}, np.tile(y, 700))
    np.testing.assert_allclose(many.difference("A", "B"), one.difference("A", "B"), atol=1e-12)


def test_one_time_has_no_band():
    m = ts.murphy(ts.AbsoluteError(), {"A": 3, "B": 1}, 0, thresholds=[2])
    np.testing.assert_array_equal(m.difference("A", "B"), [[0.5], [np.nan], [np.nan]])


@each_kind
def test_crossings_are_where_the_order_changes(rng, name):
    score, elementary, systems, y, w = study(rng, name, n=12)
    m = ts.murphy(score(), systems, y, thresholds=2, weights=w)
    found = m.crossings("A", "B")
    np.testing.assert_array_equal(m.crossings("B", "A"), found)
    theta = np.sort(np.concatenate([rng.uniform(0, 1, 20_000), found - 1e-7, found + 1e-7]))
    gap = w @ (elementary(systems["A"], y, theta) - elementary(systems["B"], y, theta))
    theta, gap = theta[np.abs(gap) > 1e-13], gap[np.abs(gap) > 1e-13]
    expected = theta[1:][np.diff(np.sign(gap)) != 0]
    np.testing.assert_allclose(found, expected, atol=2e-7)
    assert m.dominates("A", "B") == (gap < 0).all()


def test_two_crossings_inside_one_piece():
    systems = {"A": [[0, 1], [0, 1]], "B": [[0.1, 0.1], [0.9, 0.9]]}
    m = ts.murphy(ts.CdfCRPS([0, 1]), systems, [2, 2], thresholds=2)
    np.testing.assert_allclose(m.crossings("A", "B"), [np.sqrt(0.41)])
    # With outcomes on both sides, θ² + (1 − θ)² dips below 0.25² + 0.75² and rises again.
    systems = {"A": [0, 1], "B": [0.25, 0.25]}
    m = ts.murphy(ts.CdfCRPS([0, 1]), systems, [2, -1], thresholds=2)
    np.testing.assert_allclose(m.crossings("A", "B"), [0.25, 0.75])
    assert not m.dominates("B", "A")


@pytest.mark.parametrize("name", ["quantile", "squared", "two caps"])
def test_dominance_is_not_lost_to_rounding(rng, name):
    y, far = 1e6 + rng.normal(size=(2, 5000))
    near = np.where(np.arange(5000) < 3, (far + y) / 2, far)
    m = ts.murphy(KINDS[name].make(), {"near": near, "far": far}, y, weights=rng.random(5000))
    assert m.dominates("near", "far")
    assert m.dominates("far", "far")
    assert not m.dominates("far", "near")
    assert not len(m.crossings("near", "far"))


def test_published_inflation_curves(data_dir):
    # The curves jump at the published thresholds, so every digit must be read as Python reads it.
    data, published = (
        pd.read_csv(data_dir / f"inflation_{name}.csv", dtype=str, usecols=lambda c: c != "dt").map(
            float
        )
        for name in ("mean", "murphy_published_curves")
    )
    systems = data[["spf", "michigan"]]
    m = ts.murphy(ts.SquaredError(), systems, data["rlz"], thresholds=published["theta"])
    for name, mean in {"spf": 1.569937, "michigan": 1.890224}.items():
        np.testing.assert_allclose(m.curves[name], published[name], rtol=0, atol=2e-5)
        assert m.area(name) == pytest.approx(mean, abs=5e-7)
    difference, *band = m.difference("spf", "michigan", lag=4)
    np.testing.assert_allclose(difference, published["diff"], rtol=0, atol=2e-5)
    a, b, y = data[["spf", "michigan", "rlz"]].to_numpy().T
    each_a, each_b = (point(0.5, UNCAPPED)(x, y, m.thresholds) for x in (a, b))
    margin = stats.norm.ppf(0.975) * newey_west(each_a - each_b, y * 0 + 1, np.arange(len(y)), 4)
    np.testing.assert_allclose(band, [difference - margin, difference + margin], atol=1e-12)
    # The authors do not centre the differences, so their band is not quite the textbook one.
    assert np.abs(band - published[["lower", "upper"]].to_numpy().T).max().round(3) == 0.007


def synthetic(rng, n):
    y = rng.normal(4, 15, n)
    return {"A": rng.normal(y, np.arctan(y - 10) + 2), "B": rng.normal(y, 2)}, y


def test_the_papers_example_matches_its_population(rng):
    score = ts.SquaredError(regions=ts.Partition.rectangular([10]))
    m = ts.murphy(score, *synthetic(rng, 200_000))
    np.testing.assert_allclose([m.area("A"), m.area("B")], [[0.587, 3.534], [2.614, 1.388]], 0.03)
    crossings = m.crossings("A", "B")
    np.testing.assert_allclose(crossings[np.abs(crossings) < 30], 7.8, atol=0.4)
    first, second = (line.split(",")[0].split() for line in str(m).splitlines()[3:])
    assert (first[0], second[0]) == ("A", "B")
    assert float(first[-3]) < -30 < 7 < float(first[-1]) < float(second[-3]) < 8.6
    assert float(second[-1]) > 40


def test_the_summary_rarely_finds_a_difference_between_equals(rng):
    alarms = 0
    for _ in range(100):
        y = rng.normal(0, 3, 300)
        m = ts.murphy(ts.SquaredError(), {name: rng.normal(y) for name in "AB"}, y)
        alarms += "is clearly better" in str(m)
    assert alarms <= 5


def test_the_summary_keeps_to_a_few_ranges(rng):
    y = rng.uniform(0, 60, 6000)
    odd = y // 10 % 2
    systems = {"A": rng.normal(y, 0.1 + odd), "B": rng.normal(y, 1.1 - odd)}
    m = ts.murphy(ts.SquaredError(), systems, y, thresholds=np.arange(5, 60, 10))
    *ranges, rest = str(m).splitlines()[3:]
    assert len(ranges) == 4
    ranges = [line.split(",")[0] for line in ranges]
    assert set(ranges) < {f"  {'AB'[i % 2]} is clearly better at {5 + 10 * i}" for i in range(6)}
    assert rest == "  and there are 2 lesser ranges"


def test_the_summary_of_few_times_or_one_system():
    m = ts.murphy(ts.AbsoluteError(), {"A": [1, 2, None], "B": 9}, 0)
    assert repr(m).splitlines() == [
        "Murphy diagram of A, B for AbsoluteError()",
        "2 cases (1 dropped); 500 thresholds from 0 to 9",
        "A against B, over 2 times: A scored 83% better over these thresholds, but there are too "
        "few times (under 20) to be sure.",
    ]
    far = ts.murphy(ts.AbsoluteError(), {"A": 1e9 + 2}, 1e9)
    assert str(far).endswith("1 case; 500 thresholds from 1000000000 to 1000000002")


def test_nothing_valid_is_nan():
    systems = {"A": [1, np.nan], "B": [np.nan, 2]}
    m = ts.murphy(ts.SquaredError(), systems, 0, thresholds=[0.5])
    assert np.isnan([m.curves["A"], *m.difference("A", "B"), [m.area("A")]]).all()
    assert (m.n, m.dominates("A", "B"), len(m.crossings("A", "B"))) == (0, False, 0)
    assert "No case is complete" in str(m)
    for thresholds in (10, "exact"):
        with pytest.raises(ValueError, match="no case is complete"):
            ts.murphy(ts.SquaredError(), systems, 0, thresholds=thresholds)


def test_it_keeps_its_own_cases_and_pickles():
    x = np.array([1.0, 3.0])
    m = ts.murphy(ts.SquaredError(), {"A": x}, 0)
    x[:] = 0
    assert m.area("A") == pickle.loads(pickle.dumps(m)).area("A") == pytest.approx(5)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"score": ts.SquaredError}, TypeError, "call it"),
        ({"systems": [1, 2]}, TypeError, "map names"),
        ({"systems": {"A": [1, np.inf]}}, ValueError, r"systems\['A'\]\[1\] is inf"),
        ({"score": ts.LogLoss()}, ValueError, r"\[0, 1\]"),
        ({"weights": [1, -1]}, ValueError, r"weights\[1\] is -1"),
        ({"weights": [1, np.nan]}, ValueError, r"weights\[1\] is nan"),
        ({"weights": [1e308, 1e308]}, ValueError, "scale them down"),
        ({"thresholds": 1}, ValueError, r"write \[1\]"),
        ({"thresholds": 10**12}, ValueError, "from 2 to"),
        ({"thresholds": 2.5}, TypeError, "a count, an array or 'exact'"),
        ({"thresholds": "all"}, ValueError, "a count, an array or 'exact'"),
        ({"thresholds": []}, ValueError, "non-empty"),
        ({"thresholds": [1, np.nan]}, ValueError, "must be finite"),
    ],
)
def test_bad_arguments(change, error, message):
    good = {"score": ts.SquaredError(), "systems": {"A": [1, 2]}, "obs": [0, 1]}
    with pytest.raises(error, match=message):
        ts.murphy(**good | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"reference": "C"}, "no system 'C'"),
        ({"lag": 2}, "below the number of times, 2"),
        ({"lag": -1}, "must not be negative"),
        ({"level": 95}, "write 0.95"),
    ],
)
def test_bad_band_arguments(change, message):
    m = ts.murphy(ts.SquaredError(), {"A": [1, 2], "B": 3}, 0)
    with pytest.raises(ValueError, match=message):
        m.difference(**{"system": "A", "reference": "B"} | change)


@pytest.mark.parametrize("capped", [False, True])
def test_a_million_exact_thresholds_are_all_there_and_in_order(rng, capped):
    y = rng.normal(0, 3, 300_001).round(5)
    x = rng.normal(y, 2)
    score = ts.HuberLoss(0.7) if capped else ts.AbsoluteError()
    m = ts.murphy(score, {"A": x}, y, thresholds="exact")
    expected = [x, y, np.nextafter(x, -np.inf)]
    if capped:
        for offset in (-0.7, 0.7):
            far = y[(x - y) / offset >= 1]
            kinks = far + offset
            expected.append(np.where(kinks - far < offset, np.nextafter(kinks, np.inf), kinks))
    else:
        expected.append(np.nextafter(y, -np.inf))
    np.testing.assert_array_equal(m.thresholds, np.unique(np.concatenate(expected)))
    np.testing.assert_array_equal(m.curves["A"], m.under["A"] + m.over["A"])
    elementary = point(0.5, (0.7, 0.7) if capped else None)
    some = rng.integers(len(m.thresholds), size=10)
    means = elementary(x, y, m.thresholds[some]).mean(axis=0)
    np.testing.assert_allclose(m.curves["A"][some], means, rtol=1e-10)
