"""The terms of a diagnosis obey their laws, and match a search at every threshold."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.isotonic import IsotonicRegression

import tailscore as ts
from support.catalogue import LEVELS, POINT_SCORES, SCORES, THRESHOLDS, WEIGHTS, each
from tailscore._analysis.diagnose import by_threshold, pooled_steps

CORP = ["miscalibration", "discrimination", "uncertainty"]
SIDES = ["under", "over", "dispersion"]
REGIONS = ts.Partition.trapezoidal([(0.25, 0.25), (0.5, 0.8)])


def terms(score, fcst, obs, **options):
    return ts.diagnose(score, {"A": fcst}, obs, **options).to_pandas()


def assert_lawful(found, fair=False):
    values = found[["mean", *CORP[fair:], *SIDES]]
    assert (values >= 0).all(axis=None)
    assert_allclose(found[SIDES].sum(axis=1), found["mean"], 1e-9, 1e-12)
    if not fair:
        total = found.miscalibration - found.discrimination + found.uncertainty
        assert_allclose(total, found["mean"], 1e-9, 1e-12)


@each("entry", SCORES)
@pytest.mark.parametrize("n", [1, 2, 40])
def test_terms_are_never_negative_and_add_up_both_ways(entry, n, rng):
    score, sample, weights = entry.make(regions=REGIONS), entry.draw(rng, n), rng.uniform(1, 9, n)
    found = terms(score, *sample.pair, weights=weights)
    assert_lawful(found, fair=getattr(score, "estimator", "") == "fair")
    assert_allclose(found["mean"][1:], score.mean(*sample.pair, weights=weights), 1e-9)
    values = found[["mean", *CORP, *SIDES]].to_numpy()
    assert_allclose(values[1:].sum(axis=0), values[0], 1e-9, 1e-12)


@each("region", WEIGHTS)
@pytest.mark.parametrize("name", ["two caps", "ecdf", "linear cdf", "quantiles"])
def test_the_laws_hold_for_every_weight(name, region, rng):
    score, sample = SCORES[name].make(regions=region.weight()), SCORES[name].draw(rng, 30)
    found = terms(score, *sample.pair)
    assert_lawful(found)
    assert_allclose(found["mean"][1], score.mean(*sample.pair), 1e-9)


@each("entry", POINT_SCORES)
def test_a_rising_change_of_the_forecast_leaves_its_discrimination(entry, rng):
    (fcst, obs), score = entry.draw(rng, 60).pair, entry.make(regions=REGIONS)
    fcst = ((fcst + obs) / 2).round(2)
    before, after = terms(score, fcst, obs), terms(score, fcst**3, obs)
    assert before.discrimination[0] > 0
    assert_allclose(after.discrimination, before.discrimination, 1e-9, 1e-12)
    assert after.miscalibration[0] > before.miscalibration[0]


@each("entry", SCORES)
def test_groups_are_apart_and_a_weight_counts_as_repeats(entry, rng):
    score, sample = entry.make(regions=REGIONS), entry.draw(rng, 24)
    groups, weights = rng.permutation(24) % 2, rng.permutation(24) % 4
    sample.obs[:3] = np.nan
    found = terms(score, *sample.pair, by=groups, weights=weights, time=rng.permutation(24))
    for group in (0, 1):
        own = np.flatnonzero((groups == group) & ~np.isnan(sample.obs))
        alone = terms(score, *sample.take(own.repeat(weights[own])).pair)
        rows = found[found.group == group]
        assert (rows.n == len(own)).all()
        # Repeats move a grid.
        gridded = (
            isinstance(score, ts.DistributionCRPS)
            or getattr(score, "interpolation", "") == "linear"
        )
        error = 1e-3 * alone["mean"][0] if gridded else 1e-11
        assert_allclose(rows[["mean", *CORP, *SIDES]], alone[["mean", *CORP, *SIDES]], 0, error)


def least_elementary(x, y, weights, theta, alpha, caps):
    """At each threshold, the best that acting on x above some value can do, and a constant."""
    gaps = theta[:, None] - y
    sizes = np.abs(gaps.clip(-caps[0], caps[1])) if caps else 1
    acting, waiting = (1 - alpha) * (gaps >= 0) * sizes, alpha * (gaps < 0) * sizes
    acts = x >= np.append(np.unique(x), np.inf)[:, None]
    losses = ((acting * weights) @ acts.T + (waiting * weights) @ ~acts.T) / weights.sum()
    return losses.min(axis=1), losses[:, [0, -1]].min(axis=1)


CELLS = 4000
MIDDLES = (np.arange(CELLS) + 0.5) / CELLS
CHI = np.vstack([np.ones(CELLS), REGIONS(MIDDLES)]) / CELLS


@pytest.mark.parametrize(
    ("name", "density"),
    [
        ("squared", 4),
        ("absolute", 2),
        ("quantile", 1),
        ("expectile", 2),
        ("huber", 2),
        ("two caps", 2),
        ("poisson", 4 / MIDDLES),
        ("user g", 3 * MIDDLES**2),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_point_scores_against_a_search_at_every_threshold(name, density, rng):
    entry, weights = SCORES[name], rng.uniform(0.1, 3, 50)
    fcst, obs = entry.draw(rng, 50).pair
    fcst, obs = ((fcst + obs) / 2).round(1), obs.round(2)
    found = terms(entry.make(regions=REGIONS), fcst, obs, weights=weights)
    least, constant = least_elementary(fcst, obs, weights, MIDDLES, *entry.target)
    assert_allclose(found["mean"] - found.miscalibration, CHI @ (least * density), 1e-5)
    assert_allclose(found.uncertainty, CHI @ (constant * density), 1e-5)
    parts = entry.make(regions=REGIONS)(fcst, obs) * weights / weights.sum()
    assert_allclose(found.under[1:], parts[:, obs > fcst].sum(axis=1), 1e-9)
    assert not found.dispersion.any()


@pytest.mark.parametrize("ragged", [False, True])
@pytest.mark.parametrize("weights", [[1, 1, 1, 1], [1, 3, 2, 0.5]])
def test_quantiles_against_a_search_level_by_level(ragged, weights, rng):
    from tailscore._scoring.scores.quantiles import RaggedQuantileCRPS

    obs = rng.uniform(0.1, 0.9, 40).round(2)
    fcst = ((obs[:, None] + (rng.random((40, 4)) + LEVELS) / 2) / 2).round(2)  # some cross
    if ragged:
        fcst[::3, 0] = fcst[::4, 3] = np.nan
    found = terms(
        (RaggedQuantileCRPS if ragged else ts.QuantileCRPS)(
            LEVELS, level_weights=weights, regions=REGIONS
        ),
        fcst,
        obs,
    )
    expected, shares = 0, 2 / (~np.isnan(fcst) @ weights) / 40
    for x, level, weight in zip(fcst.T, LEVELS, weights, strict=True):
        has = ~np.isnan(x)
        both = least_elementary(x[has], obs[has], shares[has], MIDDLES, level, None)
        expected += np.array(both) @ CHI.T * shares[has].sum() * weight
    assert_allclose([found["mean"] - found.miscalibration, found.uncertainty], expected, 1e-9)
    assert_lawful(found)


def least_crps(cdf, obs, weights, cells):
    """scikit-learn's isotonic regression at the middle of each of some equal cells."""
    middles, least = (np.arange(cells) + 0.5) / cells, []
    for theta in middles:
        ranks = np.unique(cdf(theta), return_inverse=True)[1]  # it would merge tiny chances
        fit = IsotonicRegression().fit_transform(ranks, obs <= theta, sample_weight=weights)
        least.append(np.average((fit - (obs <= theta)) ** 2, weights=weights))
    return np.vstack([np.ones(cells), REGIONS(middles)]) @ least / cells


@pytest.mark.parametrize("way", ["case by case", "pooled", "pooled in blocks", "member weights"])
def test_ensembles_against_scikit_learn(way, rng, monkeypatch):
    obs, weights = rng.integers(10, 90, 60) / 100, rng.uniform(0.1, 3, 60)
    members = ((obs[:, None] + rng.random((60, 5))) / 2).round(2)
    members[::3, 0] = members[::5, 3] = np.nan
    shares = np.array([1, 2, 3, 0, 4]) if way == "member weights" else None
    if "pooled" in way:
        monkeypatch.setattr(by_threshold, "_WORK", 0)
        monkeypatch.setattr(by_threshold, "_GRID", 8)
    if "blocks" in way:
        monkeypatch.setattr(pooled_steps, "_AT_ONCE", 100)
    score = ts.EnsembleCRPS(regions=REGIONS, member_weights=shares)
    result = ts.diagnose(score, {"A": members}, obs, weights=weights)
    found, own = result.to_pandas(), np.ones(5) if shares is None else shares
    expected = least_crps(
        lambda t: (members <= t) @ own / (~np.isnan(members) @ own), obs, weights, 100
    )
    assert_allclose(found["mean"] - found.miscalibration, expected, 1e-10)
    climate = ts.EnsembleCRPS(regions=REGIONS, member_weights=weights)
    assert_allclose(found.uncertainty[1:], climate.mean(obs[None], obs, weights=weights), 1e-10)
    assert result.notes == ()


@pytest.mark.parametrize("kind", ["step", "linear", "censored"])
def test_cdfs_and_distributions_against_scikit_learn(kind, rng):
    from scipy.special import ndtr

    obs = rng.integers(10, 90, 80) / 100
    loc, knots = (obs + rng.random(80)) / 2, np.array(THRESHOLDS)
    scale = rng.uniform(0.05, 0.2, 80)
    fcst = ndtr((knots - loc[:, None]) / scale[:, None])

    def cdf(t):
        if not knots[0] <= t < knots[-1]:
            return np.full(80, t > 0.5)
        if kind == "step":
            return fcst[:, (knots <= t).sum() - 1]
        return (
            [np.interp(t, knots, row) for row in fcst]
            if kind == "linear"
            else ndtr((t - loc) / scale)
        )

    if kind == "censored":
        issued = ts.Censored(ts.Normal(loc, scale), lower=knots[0], upper=knots[-1])
        result = ts.diagnose(ts.DistributionCRPS(regions=REGIONS), {"A": issued}, obs)
    else:
        score = ts.CdfCRPS(knots, interpolation=kind, regions=REGIONS)
        result = ts.diagnose(score, {"A": fcst}, obs)
    found, expected = result.to_pandas(), least_crps(cdf, obs, None, 100 if kind == "step" else 300)
    assert_allclose(
        found["mean"] - found.miscalibration, expected, 1e-10 if kind == "step" else 3e-3
    )
    assert any("grid" in note for note in result.notes) == (kind != "step")


def test_the_grid_is_within_its_stated_error(rng, monkeypatch):
    known = rng.gamma(2, 1, 1500)
    obs, members = rng.gamma(2, known), rng.gamma(3, known[:, None] * 0.8, (1500, 8))
    score = ts.EnsembleCRPS(regions=ts.Partition.rectangular(np.quantile(obs, [0.9, 0.99])))
    exact = terms(score, members, obs)
    monkeypatch.setattr(by_threshold, "_POOLED_WORK", 0)
    gridded = terms(score, members, obs)
    assert_lawful(gridded)
    errors = np.abs(gridded.miscalibration - exact.miscalibration) / exact["mean"]
    assert 0 < errors.max() < 0.005


@pytest.mark.parametrize("name", [name for name, entry in SCORES.items() if not entry.target])
def test_dispersion_is_the_best_score_that_a_forecast_could_get(name, rng):
    score, sample = SCORES[name].make(), SCORES[name].draw(rng, 6)
    found = terms(score, *sample.pair, by=np.arange(6))
    steps = np.concatenate([np.linspace(0, 1, 201), np.ravel(sample.arrays[0]), THRESHOLDS])
    if name == "scipy":
        steps = sample.fcst.median()[None]
    outcomes = np.broadcast_to(steps[:, None] if steps.ndim == 1 else steps, (len(steps), 6))
    best = score(sample.fcst, outcomes).min(axis=0)
    assert (found.dispersion <= best + 1e-12).all()
    assert_allclose(found.dispersion, best, atol=2e-4)


def test_a_weighted_fair_ensemble_has_sides_that_add_up(rng):
    score = ts.EnsembleCRPS(estimator="fair", member_weights=[10, 1, 1, 0, 2], regions=REGIONS)
    assert_lawful(terms(score, rng.random((30, 5)), rng.random(30), by=np.arange(30)), fair=True)
