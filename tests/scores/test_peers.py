"""Agreement with other libraries, on inputs where they keep their digits."""

import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tailscore as ts
from support.oracle import INF

RAMP = ts.Partition.trapezoidal([(0.3, 1.6)])


@pytest.fixture(autouse=True)
def without_numba(monkeypatch):
    """The peers then use numpy, and do not spend half a minute compiling."""
    monkeypatch.setitem(sys.modules, "numba", None)


@pytest.fixture
def ensemble(rng):
    return rng.normal(size=(200, 11)).round(1), rng.normal(size=200).round(1)


@pytest.mark.parametrize(
    "corners", [(100, 100, INF, INF), (-INF, -INF, 0, 0), (80, 150, INF, INF), (0, 20, 60, 200)]
)
@pytest.mark.parametrize(
    ("function", "make", "parameters"),
    [
        ("tw_squared_error", ts.SquaredError, ()),
        ("tw_absolute_error", ts.AbsoluteError, ()),
        ("tw_quantile_score", ts.QuantileScore, (0.9,)),
        ("tw_expectile_score", ts.ExpectileScore, (0.25,)),
        ("tw_huber_loss", ts.HuberLoss, (12.0,)),
    ],
)
def test_scores_on_electricity_prices(function, make, parameters, corners, data_dir):
    from scores import continuous

    table = pd.read_csv(data_dir / "epex_prices.csv")
    x, y = table["lear1"].to_numpy(), table["obs"].to_numpy()
    a, b, c, d = corners
    theirs = getattr(continuous, function)(
        xr.DataArray(x),
        xr.DataArray(y),
        *parameters,
        interval_where_one=(b, c),
        interval_where_positive=None if (a, d) == (b, c) else (a, d),
        preserve_dims="all",
    ).to_numpy()
    score = make(*parameters, regions=ts.Weight.trapezoidal(*corners))
    # They difference values of φ, which reach 1e6 here and are rounded at 1e-10.
    assert_allclose(score(x, y), theirs, rtol=1e-12, atol=2e-9)
    assert_allclose(score.mean(x, y), theirs.mean(), rtol=1e-10)


@pytest.mark.parametrize("estimator", ["ecdf", "fair"])
def test_scores_on_ensembles(estimator, ensemble):
    from scores import probability

    members, obs = ensemble
    members[::3, 4] = np.nan
    labelled = xr.DataArray(members, dims=["case", "member"]), xr.DataArray(obs, dims="case")
    theirs = probability.interval_tw_crps_for_ensemble(
        *labelled, "member", -0.5, 1.0, method=estimator, preserve_dims="all"
    )
    score = ts.EnsembleCRPS(estimator=estimator, regions=ts.Weight.rectangular(-0.5, 1))
    assert_allclose(score(members, obs), theirs, rtol=1e-12, atol=1e-14)


@pytest.mark.filterwarnings("ignore:numba is not available")
def test_scores_on_cdfs(rng):
    from scores import probability

    thresholds, obs = np.linspace(0, 10, 21), rng.uniform(0, 10, 30)
    cdfs = np.sort(rng.random((30, 21)))
    coords = {"threshold": thresholds}
    theirs = probability.crps_cdf(
        xr.DataArray(cdfs, dims=["case", "threshold"], coords=coords),
        xr.DataArray(obs, dims="case"),
        threshold_weight=xr.DataArray(1.0 * (thresholds >= 4), coords=coords),
        preserve_dims=["case"],
    )
    ours = ts.CdfCRPS(thresholds, regions=ts.Weight.rectangular(4, INF))(cdfs, obs)
    assert_allclose(ours, theirs["total"], rtol=1e-10)


# It imports names that numpy and scipy have since deprecated.
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::SyntaxWarning")
def test_properscoring(ensemble, rng):
    import properscoring

    members, obs = ensemble
    weights = rng.random(11)
    theirs = properscoring.crps_ensemble(obs, members, np.broadcast_to(weights, members.shape))
    assert_allclose(ts.EnsembleCRPS(member_weights=weights)(members, obs), theirs, rtol=1e-12)
    theirs = properscoring.crps_gaussian(obs, members[:, 0], 0.7)
    assert_allclose(ts.DistributionCRPS()(ts.Normal(members[:, 0], 0.7), obs), theirs, rtol=1e-10)


@pytest.mark.parametrize(("estimator", "their_name"), [("ecdf", "nrg"), ("fair", "fair")])
def test_scoringrules_on_ensembles(estimator, their_name, ensemble):
    import scoringrules

    members, obs = ensemble
    theirs = scoringrules.twcrps_ensemble(obs, members, a=0.5, estimator=their_name)
    score = ts.EnsembleCRPS(estimator=estimator, regions=ts.Weight.rectangular(0.5, INF))
    assert_allclose(score(members, obs), theirs, rtol=1e-12, atol=1e-14)


def test_scoringrules_on_quantiles_and_distributions(ensemble, rng):
    import scoringrules

    members, obs = ensemble
    quantiles, levels = np.sort(members), np.arange(1, 12) / 12
    theirs = scoringrules.crps_quantile(obs, quantiles, levels)
    assert_allclose(ts.QuantileCRPS(levels)(quantiles, obs), theirs, rtol=1e-12)
    loc, scale, crps = members[:, 0] / 2, rng.uniform(0.7, 2, 200), ts.DistributionCRPS()
    for family in (ts.Normal, ts.Logistic):
        name = family.__name__.lower()
        theirs = getattr(scoringrules, f"crps_{name}")(obs, loc, scale)
        assert_allclose(crps(family(loc, scale), obs), theirs, rtol=1e-10)
        theirs = getattr(scoringrules, f"crps_c{name}")(obs, loc, scale, -1.0, 1.5)
        censored = ts.Censored(family(loc, scale), lower=-1, upper=1.5)
        assert_allclose(crps(censored, obs), theirs, rtol=1e-10)


@pytest.mark.parametrize("power", [-1.5, 0, 1, 1.3, 2, 3])
def test_scikit_learn_on_tweedie_deviances(power, rng):
    from sklearn.metrics import mean_tweedie_deviance

    x, y, weights = rng.gamma(2, size=(3, 500))
    if power < 2:
        y = y.round() - (power <= 0)
    theirs = mean_tweedie_deviance(y, x, power=power, sample_weight=weights)
    parts = ts.TweedieDeviance(power, regions=RAMP).mean(x, y, weights=weights)
    assert_allclose(parts.sum(), theirs, rtol=1e-10)


def test_scikit_learn_on_probabilities_and_quantiles(rng):
    from sklearn import metrics

    x = rng.random(500)
    y = rng.random(500) < x
    for score, theirs in [
        (ts.LogLoss(regions=RAMP), metrics.log_loss(y, x)),
        (ts.BrierScore(regions=RAMP), metrics.brier_score_loss(y, x)),
        (ts.QuantileScore(0.2, regions=RAMP), metrics.mean_pinball_loss(1.0 * y, x, alpha=0.2)),
    ]:
        assert_allclose(score.mean(x, y).sum(), theirs, rtol=1e-10)
