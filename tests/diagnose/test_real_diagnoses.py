"""Published decompositions, second opinions from plain numpy, and model-diagnostics."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tailscore as ts
from support.command import records

CORP = ["miscalibration", "discrimination", "uncertainty"]


def test_niamey(data_dir):
    """Dimitriadis, Gneiting and Jordan (2021), who print three decimals."""
    table = pd.read_csv(data_dir / "niamey_rain_probability.csv")
    found = ts.diagnose(ts.BrierScore(), table[["ENS", "EPC", "EMOS", "Logistic"]], table.obs)
    expected = [[0.0661, 0.0441], [0.0223, 0.0323], [0.0183, 0.0305], [0.0171, 0.0555]]
    assert_allclose(found.to_pandas()[CORP], np.c_[expected, [0.2442] * 4], atol=5e-5)


def test_us_deaths(data_dir):
    """Figure 4 of Gneiting, Wolffram and others (2023), for each level and then for all."""
    expected = {
        0.25: (1201.68, [168.05, 179.80, 162.02], [941.43, 1027.73, 1012.80]),
        0.5: (1773.41, [155.51, 180.92, 175.01], [1410.12, 1521.00, 1528.54]),
        0.75: (1342.26, [185.28, 170.53, 173.97], [1028.41, 1167.21, 1126.66]),
    }
    expected = {level: np.c_[mcb, dsc, [unc] * 3] for level, (unc, mcb, dsc) in expected.items()}
    whole = sum(expected.values()) * 2 / 3
    for score, figures in [*((f"quantile:{a}", f) for a, f in expected.items()), ("crps", whole)]:
        options = f"--obs truth -f value --system model --quantile quantile --score {score}"
        found = pd.DataFrame(records("diagnose", data_dir / "covid_us_deaths.csv", options))
        assert_allclose(found.sort_values("system")[CORP], figures, atol=0.01)


def test_innsbruck(data_dir):
    table = np.sqrt(pd.read_csv(data_dir / "rainibk.csv", index_col="date").loc["2005-01-01":])
    table = table[table.drop(columns="rain").nunique(axis=1) > 1]
    obs, heavy = table.pop("rain").to_numpy(), ts.Weight.rectangular(np.sqrt(30), np.inf)
    found = ts.diagnose(ts.EnsembleCRPS(regions=heavy), {"GEFS": table.to_numpy()}, obs)
    expected = [[0.4289664, 0.1294740, 1.0215414], [0.0293794, 0.0012545, 0.0492927]]
    assert_allclose(found.to_pandas()[CORP], expected, rtol=0, atol=5e-8)
    assert "In total, GEFS is too high" in found.to_text()


@pytest.mark.parametrize(
    ("target", "model", "expected"),
    [
        ("Cases", "EuroCOVIDhub-ensemble", [10043.121943, 4237.177310, 3663.524579]),
        ("Cases", "EuroCOVIDhub-baseline", [14096.100883, 10284.972826, 4102.500944]),
        ("Cases", "epiforecasts-EpiNow2", [11906.823030, 3260.355639, 5664.377948]),
        ("Deaths", "EuroCOVIDhub-ensemble", [7.138247, 4.103261, 30.180985]),
        ("Deaths", "EuroCOVIDhub-baseline", [65.899117, 2.098505, 91.406247]),
        ("Deaths", "UMass-MechBayes", [8.978601, 16.800951, 26.872395]),
        ("Deaths", "epiforecasts-EpiNow2", [18.892583, 15.893314, 31.856924]),
    ],
)
def test_the_parts_of_the_weighted_interval_score(target, model, expected, data_dir):
    """They round to the figures in the README of the R package scoringutils."""
    options = "--obs observed -f predicted --system model --quantile quantile_level --score crps"
    chosen = f"--where target_type={target} --where model={model}"
    (found,) = records("diagnose", data_dir / "covid_hub_quantiles.csv", options, chosen)
    assert_allclose([found["over"], found["under"], found["dispersion"]], expected, 0, 5e-7)


@pytest.mark.parametrize(
    ("ours", "theirs", "options", "factor"),
    [
        (ts.SquaredError(), "SquaredError", {}, 1),
        (ts.QuantileScore(0.9), "PinballLoss", {"level": 0.9}, 1),
        (ts.ExpectileScore(0.2), "HomogeneousExpectileScore", {"degree": 2, "level": 0.2}, 2),
        (ts.TweedieDeviance(1), "PoissonDeviance", {}, 1),
        (ts.TweedieDeviance(2), "GammaDeviance", {}, 1),
        (ts.LogLoss(), "LogLoss", {}, 1),
    ],
    ids=str,
)
def test_totals_agree_with_model_diagnostics(ours, theirs, options, factor, rng):
    from model_diagnostics import scoring

    fcst = rng.uniform(0.1, 0.9, 300).round(2)
    obs = 1.0 * (rng.random(300) < fcst**2) if theirs == "LogLoss" else rng.gamma(2, fcst)
    weights = None if theirs == "PinballLoss" else rng.uniform(0.5, 2, 300)  # it takes none
    function = getattr(scoring, theirs)(**options)
    expected = scoring.decompose(obs, fcst, weights, scoring_function=function)
    found = ts.diagnose(ours, {"A": fcst}, obs, weights=weights).to_pandas()
    assert_allclose(factor * found[[*CORP, "mean"]], expected[[*CORP, "score"]].to_numpy(), 1e-9)
