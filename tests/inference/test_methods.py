"""The five methods, against their definitions, other libraries and their promised coverage."""

import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import signal, stats
from scores.stats.statistical_tests import diebold_mariano

import tailscore as ts

METHODS = ["ewc", "newey-west", "hln", "iid", "bootstrap"]


def records(differences, **options):
    """A comparison in which the scores of A exceed those of B by `differences`."""
    systems = {"A": np.maximum(differences, 0), "B": np.maximum(np.negative(differences), 0)}
    return ts.compare(ts.AbsoluteError(), systems, 0, **options).to_records()


def inference(differences, **options):
    (record,) = records(differences, **options)
    return [record[key] for key in ("statistic", "lower", "upper", "p_value")]


def autoregression(rho, *shape):
    shocks = np.random.default_rng(5).normal(size=shape)
    shocks[0] /= np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], shocks, axis=0)


SERIES = autoregression(0.5, 200) + 0.2


def test_hln_on_small_series():
    expected = [3.872983, 0.445740, 4.554260]
    assert inference([1, 2, 3, 4], method="hln", lag=0)[:3] == pytest.approx(expected, abs=1e-6)
    zero_mean = inference([1, -1, 2, -2], method="hln", lag=0)
    assert zero_mean == pytest.approx([0, -2.9052, 2.9052, 1], abs=1e-4)


def test_a_negative_variance_is_reported():
    differences = [2, 0, 2, 0, 2, 0]
    statistic = inference(differences, method="newey-west", lag=1)[0]
    assert 6 / statistic**2 == pytest.approx(1 / 6)
    (record,) = records(differences, method="hln", lag=1)
    assert "negative (-0.667)" in record["note"]
    assert (record["difference"], record["better"]) == (1, None)
    assert np.isnan([record["lower"], record["upper"], record["p_value"]]).all()


def test_a_variance_of_zero_is_not_certainty():
    (record,) = records([1, 2, 2, 1])  # the only cosine term of four times is 0
    assert "variance as 0" in record["note"]
    assert record["better"] is None


@pytest.mark.parametrize(("n", "terms"), [(2, 1), (30, 3), (125, 10), (730, 32), (1000, 40)])
def test_ewc_follows_its_definition(n, terms):
    series = autoregression(0.5, n)
    cosines = np.cos(np.pi * np.outer(np.arange(1, terms + 1), np.arange(n) + 0.5) / n)
    error = np.sqrt(np.mean((np.sqrt(2 / n) * cosines @ series) ** 2) / n)
    statistic = series.mean() / error
    interval = stats.t.interval(0.9, terms, series.mean(), error)
    expected = [statistic, *interval, 2 * stats.t.sf(abs(statistic), terms)]
    assert inference(series, level=0.9) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("lag", "used"), [(0, 0), (3, 3), (150, 150), (None, 5)])
@pytest.mark.parametrize("weighted", [False, True])
def test_newey_west_agrees_with_statsmodels(lag, used, weighted):
    weights = np.random.default_rng(0).gamma(2, size=200) if weighted else np.ones(200)
    fit = sm.WLS(SERIES, np.ones(200), weights).fit(
        cov_type="HAC", cov_kwds={"maxlags": used, "use_correction": False}, use_t=False
    )
    expected = [fit.tvalues[0], *fit.conf_int()[0], fit.pvalues[0]]
    found = inference(SERIES, method="newey-west", lag=lag, weights=weights)
    assert found == pytest.approx(expected, rel=1e-9)


def test_pooling_unequal_times_agrees_with_clustered_errors():
    time = np.random.default_rng(0).integers(30, size=200)
    fit = sm.OLS(SERIES, np.ones(200)).fit(
        cov_type="cluster", cov_kwds={"groups": time}, use_t=True
    )
    expected = [fit.tvalues[0], *fit.conf_int()[0], fit.pvalues[0]]
    assert inference(SERIES, method="iid", time=time) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("horizon", [1, 2, 7, 8, 20])
def test_hln_agrees_with_scores(horizon):
    series = xr.DataArray([SERIES], {"lead": [1], "h": ("lead", [horizon])}, ["lead", "time"])
    theirs = diebold_mariano(series, "lead", "h", method="HLN", statistic_distribution="t")
    expected = [theirs[name].item() for name in ("dm_test_stat", "ci_lower", "ci_upper")]
    assert inference(SERIES, method="hln", lag=horizon - 1)[:3] == pytest.approx(expected, rel=1e-9)


def test_iid_is_the_t_test():
    test = stats.ttest_1samp(SERIES, 0)
    expected = [test.statistic, *test.confidence_interval(0.99), test.pvalue]
    assert inference(SERIES, method="iid", level=0.99) == pytest.approx(expected, rel=1e-9)


def test_the_bootstrap_agrees_with_resampling_the_cases():
    random = np.random.default_rng(0)
    weights = random.gamma(2, size=200)
    mean = np.average(SERIES, weights=weights)

    def mean_and_error(starts):
        times = (starts[..., None] + np.arange(10)) % 200
        d, w = SERIES[times], weights[times]
        total = w.sum(axis=(1, 2))
        centre = (d * w).sum(axis=(1, 2)) / total
        blocks = ((d - centre[:, None, None]) * w).sum(axis=2)
        return centre, np.sqrt((blocks**2).sum(axis=1)) / total

    error = mean_and_error(np.arange(200)[None])[1].item() * np.sqrt(10)  # each time is in 10
    centres, errors = mean_and_error(random.integers(200, size=(20_000, 20)))
    drawn = np.abs(centres - mean) / errors
    statistic, lower, upper, p_value = inference(
        SERIES, method="bootstrap", lag=9, weights=weights, draws=50_000
    )
    assert statistic == pytest.approx(mean / error)
    assert (upper - lower) / 2 == pytest.approx(np.quantile(drawn, 0.95) * error, rel=0.03)
    assert p_value == pytest.approx(np.mean(drawn >= abs(statistic)), abs=0.015)


def test_the_bootstrap_is_seeded():
    def run(seed):
        return inference(SERIES, method="bootstrap", seed=seed)

    assert run(1) == run(1) != run(2)
    assert run(None) == run(None)
    assert run(np.random.default_rng(1)) == run(np.random.default_rng(1))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("factor", [1e-200, 1e-6, 1e6, 1e200])
def test_units_do_not_matter(method, factor):
    expected = np.multiply(inference(SERIES, method=method), [1, factor, factor, 1])
    np.testing.assert_allclose(inference(SERIES * factor, method=method), expected, rtol=1e-9)
    scaled = inference(SERIES, method=method, weights=np.full(200, factor))
    np.testing.assert_allclose(scaled, inference(SERIES, method=method), rtol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_the_interval_and_the_p_value_agree(method):
    found = records(autoregression(0, 60, 300) + 0.25, by=1, method=method)
    verdicts = [record["better"] is not None for record in found]
    assert verdicts == [record["p_value"] <= 0.05 for record in found]
    assert 50 < sum(verdicts) < 250


@pytest.mark.parametrize(
    ("method", "rho", "samples", "least"),
    [("ewc", 0.5, 10_000, 0.93), ("ewc", 0.8, 10_000, 0.92), ("bootstrap", 0.5, 2000, 0.93)],
)
def test_coverage_of_correlated_differences(method, rho, samples, least):
    found = records(autoregression(rho, 730, samples), by=1, method=method)
    assert least <= np.mean([record["lower"] <= 0 <= record["upper"] for record in found]) < 0.965


@pytest.mark.parametrize("n", [12, 64])
def test_many_short_series_each_get_their_own_t_test(n):
    series = np.random.default_rng(0).normal(20, 3, (n, 100))
    series[:, 7] = 0.1
    systems = {"A": series, "B": 20}
    found = ts.compare(ts.AbsoluteError(), systems, 0, time=0, by=1, method="iid").to_records()
    assert "constant in time" in found.pop(7)["note"]
    expected = stats.ttest_1samp(np.delete(series, 7, axis=1), 20).pvalue
    assert [record["p_value"] for record in found] == pytest.approx(expected, rel=1e-9)
