"""Figures from the literature, and second opinions from plain numpy, on real forecasts."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, ndtr

import tailscore as ts
from support.oracle import INF

HEAVY_RAIN = np.sqrt(30)


def assert_rounds_to(value, figure):
    """`figure` is text, so that it says how many decimals it has."""
    assert f"{value:.{len(figure.partition('.')[2])}f}" == figure


@pytest.mark.parametrize(
    ("regions", "published", "computed"),
    [
        (None, "1.321", "1.3210338742"),
        (ts.Weight.rectangular(HEAVY_RAIN, INF), "0.0774", "0.0774175407"),
        (ts.Weight.normal(HEAVY_RAIN), "0.1079", "0.1078870103"),
    ],
    ids=str,
)
def test_innsbruck_ensemble(regions, published, computed, data_dir):
    """The vignettes of the R package scoringRules 1.1.1."""
    table = np.sqrt(pd.read_csv(data_dir / "rainibk.csv", index_col="date").loc["2005-01-01":])
    obs = table.pop("rain").to_numpy()
    varied = table.nunique(axis=1).to_numpy() > 1
    assert varied.sum() == 3153
    mean = ts.EnsembleCRPS(regions=regions).mean(table.to_numpy()[varied], obs[varied])
    assert_rounds_to(mean, published)
    assert_rounds_to(mean, computed)


def crps_by_quadrature(cdf, obs, chi, start):
    """A Gauss–Legendre rule on each side of the observation, up to where no rain reaches."""
    nodes, weights = np.polynomial.legendre.leggauss(100)
    split, total = np.maximum(obs, start), 0
    for low, high, observed in [(start, split, 0), (split, 40, 1)]:
        t = low + (high - low) * (nodes[:, None] + 1) / 2
        total += (high - low) / 2 * (weights @ (chi(t) * (cdf(t) - observed) ** 2))
    return total.mean()


@pytest.mark.parametrize(
    ("regions", "chi", "start", "published"),
    [
        (None, np.ones_like, 0, ("0.876", "0.875")),
        (ts.Weight.rectangular(HEAVY_RAIN, INF), np.ones_like, HEAVY_RAIN, ("0.0490", "0.0491")),
        (ts.Weight.normal(HEAVY_RAIN), lambda t: ndtr(t - HEAVY_RAIN), 0, ("0.0676", "0.0676")),
    ],
    ids=["unweighted", "rectangular", "normal"],
)
def test_innsbruck_censored_models(regions, chi, start, published, data_dir):
    """The published weighted figures come from random draws, so their last digit is noisy."""
    table = pd.read_csv(data_dir / "rainibk_emos_refit.csv").to_records()
    models = [(ts.Normal, ndtr, "gauss"), (ts.Logistic, expit, "logis")]
    for (family, cdf, prefix), figure in zip(models, published, strict=True):
        loc, scale, obs = table[f"{prefix}_loc"], table[f"{prefix}_scale"], table["sqrt_obs"]
        fcst = ts.Censored(family(loc, scale), lower=0)
        mean = ts.DistributionCRPS(regions=regions).mean(fcst, obs)
        if regions is None:
            assert_rounds_to(mean, figure)
        else:
            assert mean == pytest.approx(float(figure), abs=1e-4)
        expected = crps_by_quadrature(partial(standardised, cdf, loc, scale), obs, chi, start)
        assert mean == pytest.approx(expected, rel=1e-9)


def standardised(cdf, loc, scale, t):
    return cdf((t - loc) / scale)


@pytest.mark.parametrize(
    ("target", "model", "count", "published", "computed"),
    [
        ("Cases", "EuroCOVIDhub-ensemble", 128, 17900, "17943.823832"),
        ("Cases", "EuroCOVIDhub-baseline", 128, 28500, "28483.574654"),
        ("Cases", "epiforecasts-EpiNow2", 128, 20800, "20831.556617"),
        ("Deaths", "EuroCOVIDhub-ensemble", 128, 41.4, "41.422493"),
        ("Deaths", "EuroCOVIDhub-baseline", 128, 159, "159.403869"),
        ("Deaths", "UMass-MechBayes", 128, 52.7, "52.651946"),
        ("Deaths", "epiforecasts-EpiNow2", 119, 66.6, "66.642821"),
    ],
)
def test_covid_hub_weighted_interval_scores(target, model, count, published, computed, data_dir):
    """The README of the R package scoringutils 2.1.2."""
    table = pd.read_csv(data_dir / "covid_hub_quantiles.csv")
    wide = table[(table["target_type"] == target) & (table["model"] == model)].pivot(
        index=["location", "target_end_date", "horizon", "observed"],
        columns="quantile_level",
        values="predicted",
    )
    assert wide.shape == (count, 23)
    score = ts.QuantileCRPS(wide.columns.to_numpy(), regions=ts.Partition.rectangular([300, 5e4]))
    mean = score.mean(wide.to_numpy(), wide.index.get_level_values("observed").to_numpy()).sum()
    assert float(f"{mean:.3g}") == published
    assert_rounds_to(mean, computed)


@pytest.mark.parametrize(
    ("file", "make", "obs", "figures"),
    [
        (
            "epex_prices.csv",
            ts.AbsoluteError,
            "obs",
            {
                "lear1": "14.027987",
                "lear2": "13.703943",
                "lear3": "13.547359",
                "lear4": "14.171600",
            },
        ),
        ("inflation_mean.csv", ts.SquaredError, "rlz", {"spf": "1.569937", "michigan": "1.890224"}),
        (
            "recession_probability.csv",
            ts.BrierScore,
            "recession",
            {"spf": "0.068873", "probit": "0.108946"},
        ),
    ],
)
def test_point_forecasts(file, make, obs, figures, data_dir):
    table = pd.read_csv(data_dir / file).to_records()
    score = make(regions=ts.Partition.trapezoidal([(0.2, 0.5), (3, 50)]))
    for system, figure in figures.items():
        assert_rounds_to(score.mean(table[system], table[obs]).sum(), figure)


def test_the_population_means_of_the_papers_synthetic_example(rng):
    y = rng.normal(4, 15, 2_000_000)
    a, b = rng.normal(y, np.arctan(y - 10) + 2), rng.normal(y, 2)
    score = ts.SquaredError(regions=ts.Partition.rectangular([10]))
    # The largest standard error of the four is 0.007.
    assert_allclose(score.mean([a, b], y, axis=1).T, [[0.587, 3.534], [2.614, 1.388]], atol=0.025)
