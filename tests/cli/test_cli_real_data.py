"""The command on real forecasts, against published figures and plain numpy."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from support.command import means, records

HUB = "--obs observed -f predicted --system model --quantile quantile_level --score crps"
HUB_SCORES = {
    ("Cases", "EuroCOVIDhub-ensemble"): (128, 17900, 17943.823832),
    ("Cases", "EuroCOVIDhub-baseline"): (128, 28500, 28483.574654),
    ("Cases", "epiforecasts-EpiNow2"): (128, 20800, 20831.556617),
    ("Deaths", "EuroCOVIDhub-ensemble"): (128, 41.4, 41.422493),
    ("Deaths", "EuroCOVIDhub-baseline"): (128, 159, 159.403869),
    ("Deaths", "UMass-MechBayes"): (128, 52.7, 52.651946),
    ("Deaths", "epiforecasts-EpiNow2"): (119, 66.6, 66.642821),
}
CUT, SMOOTH = f"--split {30**0.5}", f"--split normal:{30**0.5}:1"


def test_electricity_prices(data_dir):
    path = data_dir / "epex_prices.csv"
    found = means("score", path, "--obs obs --score mae", *(f"-f lear{i}" for i in range(1, 5)))
    assert found == pytest.approx([14.027987, 13.703943, 13.547359, 14.171600], abs=1e-6)
    options = "--obs obs -f lear1 -f lear3 --score mae --split 100 --time date --by hour"
    tails = [r for r in records("compare", path, options) if r["region"] == "≥ 100"]
    table = pd.read_csv(path, index_col="hour")[["obs", "lear1", "lear3"]].clip(lower=100)
    gap = (table.lear1 - table.obs).abs() - (table.lear3 - table.obs).abs()
    expected = gap.groupby("hour").mean().to_dict()
    assert {r["hour"]: r["difference"] for r in tails} == pytest.approx(expected, abs=1e-11)


def test_geopotential_by_lead(data_dir):
    path = data_dir / "pangu_wroclaw.csv"
    table = pd.read_csv(path, index_col="lead_h")
    expected = ((table.z500_pred - table.z500) ** 2).groupby("lead_h").mean()
    found = means("score", path, "--obs z500 -f z500_pred --by lead_h --split p90:p99")
    total, body, tail = np.reshape(found, (7, 3)).T
    np.testing.assert_allclose([total, body + tail], [expected] * 2, rtol=1e-11)


def test_the_hubs_published_weighted_interval_scores(data_dir):
    path = data_dir / "covid_hub_quantiles.csv"
    found = {
        (r["target_type"], r["system"]): (r["n"], float(f"{r['mean']:.3g}"), round(r["mean"], 6))
        for r in records("score", path, HUB, "--by target_type")
        if r["n"]
    }
    assert found == HUB_SCORES
    matched = records("compare", path, HUB, "--where target_type=Deaths")
    assert [r["n"] for r in matched] == [119] * 3
    (epinow,) = (r for r in matched if r["system"] == "epiforecasts-EpiNow2")
    assert epinow["mean"] == pytest.approx(66.642821, abs=1e-6)


def test_the_published_innsbruck_ensemble_scores(data_dir):
    table = np.sqrt(pd.read_csv(data_dir / "rainibk.csv", index_col="date")).loc["2005-01-01":]
    content = table[table.filter(like="rainfc").nunique(axis=1) > 1].to_csv()
    score = "score - --obs rain --forecast 'ens=rainfc.*' --score crps"
    total, _, tail = means(score, CUT, stdin=content)
    found = [total, tail, means(score, SMOOTH, stdin=content)[2]]
    assert [round(found[0], 3), round(found[1], 4), round(found[2], 4)] == [1.321, 0.0774, 0.1079]
    assert found == pytest.approx([1.3210338742, 0.0774175407, 0.1078870103], abs=1e-10)


@pytest.mark.parametrize(
    ("name", "prefix", "family", "published"),
    [
        ("normal", "gauss", stats.norm, [0.876, 0.0490, 0.0676]),
        ("logistic", "logis", stats.logistic, [0.875, 0.0491, 0.0676]),
    ],
)
def test_the_innsbruck_distributions(data_dir, name, prefix, family, published):
    path = data_dir / "rainibk_emos_refit.csv"
    options = f"--obs sqrt_obs -f {name}({prefix}_loc,{prefix}_scale) --score crps --censor 0"
    total, _, tail = means("score", path, options, CUT)
    smooth = means("score", path, options, SMOOTH)[2]
    assert [round(total, 3), round(tail, 4)] == published[:2]
    # The published figure came from random draws, so quadrature gives the digits beyond it.
    assert smooth == pytest.approx(published[2], abs=1e-4)
    y, loc, scale = pd.read_csv(path)[["sqrt_obs", f"{prefix}_loc", f"{prefix}_scale"]].values.T
    nodes, weights = np.polynomial.legendre.leggauss(200)
    below, above = y * (nodes[:, None] + 1) / 2, y + 30 * (nodes[:, None] + 1)
    forecast, chi = family(loc, scale), stats.norm(30**0.5).cdf
    heights = y / 2 * forecast.cdf(below) ** 2 * chi(below) + 30 * forecast.sf(above) ** 2 * chi(
        above
    )
    assert smooth == pytest.approx((weights @ heights).mean(), rel=1e-10)


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("inflation_mean.csv", "--obs rlz -f michigan", (1.569937, 1.890224)),
        (
            "recession_probability.csv",
            "--obs recession -f probit --score brier",
            (0.068873, 0.108946),
        ),
    ],
)
def test_the_surveys(data_dir, name, options, expected):
    (record,) = records("compare", data_dir / name, "-f spf", options)
    assert (record["mean"], record["reference_mean"]) == pytest.approx(expected, abs=1e-6)


def test_the_published_murphy_curves(data_dir):
    path = data_dir / "inflation_murphy_published_curves.csv"
    published = pd.read_csv(path, dtype={"theta": str}).drop_duplicates("theta")
    thresholds = ",".join(published.theta)
    options = f"--obs rlz -f spf -f michigan --score expectile:0.5 --thresholds={thresholds}"
    found = means("murphy", data_dir / "inflation_mean.csv", options)
    np.testing.assert_allclose(found, [*published.spf, *published.michigan], atol=2e-5)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_the_grib_pair(data_dir):
    import eccodes

    def fields(path):
        with path.open("rb") as file:
            while (message := eccodes.codes_grib_new_from_file(file)) is not None:
                valid = [eccodes.codes_get(message, f"validity{key}") for key in ("Date", "Time")]
                yield tuple(valid), eccodes.codes_get_values(message).astype(np.float32)
                eccodes.codes_release(message)

    forecast, analysis = (data_dir / f"grids/ecmwf_msl_{s}.grib" for s in ("forecast", "analysis"))
    seen = dict(fields(analysis))
    expected = [np.mean((v.astype(float) - seen[time]) ** 2) for time, v in fields(forecast)]
    for command in ("score", "compare"):
        found = records(command, "--obs", analysis, "-f", forecast, "--by step")
        assert [r["step"] for r in found] == [0, 120]
        assert [r["mean"] for r in found] == pytest.approx(expected, rel=1e-12)


def test_decadal_hindcasts(data_dir, tmp_path):
    path = data_dir / "grids/CESM-DP-LE.SST.eastern_pacific.nc"
    hindcast = xr.load_dataset(path).SST
    seen = xr.load_dataset(data_dir / "grids/FOSI.SST.eastern_pacific.nc").SST
    seen = seen - seen.mean("time")
    seen.to_netcdf(anomalies := tmp_path / "anomalies.nc")
    expected = []
    for lead in range(1, 11):
        forecast = hindcast.sel(lead=lead).values.astype(float)
        errors = (forecast - seen.reindex(time=hindcast.init.values + lead).values) ** 2
        areas = np.where(np.isnan(errors), 0, hindcast.TAREA.values)
        expected.append(np.nansum(errors * areas) / areas.sum())
    found = means("score --obs", anomalies, "-f", path, "--by lead --weights TAREA")
    assert found == pytest.approx(expected, rel=1e-12)
