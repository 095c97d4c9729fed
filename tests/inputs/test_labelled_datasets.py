"""Datasets are scored variable by variable."""

import numpy as np
import pytest
import xarray as xr

import tailscore as ts
from support.containers import (
    SPLIT,
    along,
    assert_close,
    fields,
    nothing_computed,
    split_squared_error,
)

MSE = ts.SquaredError()


@pytest.fixture
def pair():
    (wind, wind_obs), (rain, rain_obs) = fields(1), fields(2)
    fcst = xr.Dataset({"wind": wind, "rain": rain.isel(lead=0, drop=True)})
    return fcst, xr.Dataset({"rain": rain_obs, "wind": wind_obs}).isel(lat=slice(None, None, -1))


def test_each_variable_is_scored(pair):
    fcst, obs = pair
    errors = (fcst - obs) ** 2
    xr.testing.assert_allclose(MSE(fcst, obs), errors)
    xr.testing.assert_allclose(MSE.mean(fcst, obs), errors.mean())
    xr.testing.assert_allclose(SPLIT(fcst, obs).sum("region"), errors)
    xr.testing.assert_allclose(MSE(fcst, obs.wind), (fcst - obs.wind) ** 2)
    xr.testing.assert_allclose(MSE(fcst.wind, obs), (fcst.wind - obs.sortby("lat")) ** 2)


def test_options_may_name_a_dimension_that_some_variables_lack(pair):
    fcst, obs = pair
    errors = (fcst - obs) ** 2
    xr.testing.assert_allclose(MSE.mean(*pair, reduce_dims="lead"), errors.mean("lead"))
    xr.testing.assert_allclose(MSE.mean(*pair, preserve_dims="lead"), errors.mean(["time", "lat"]))
    xr.testing.assert_allclose(MSE.mean(*pair, preserve_dims="all"), errors)
    with pytest.raises(ValueError, match="reduce_dims names 'step'"):
        MSE.mean(*pair, reduce_dims="step")
    with pytest.raises(ValueError, match="only one of"):
        MSE.mean(*pair, reduce_dims="lead", preserve_dims="lead")


def test_weights_may_be_a_dataset(pair):
    fcst, obs = pair
    lats = fcst.lat.values
    weights = xr.Dataset({"rain": along("lat", lats, [1, 2, 3, 4]), "wind": fcst.lead * 1.0})
    result = MSE.mean(fcst, obs, weights=weights)
    for name, errors in ((fcst - obs) ** 2).items():
        assert_close(result[name], errors.weighted(weights[name]).mean())
    assert list(MSE.mean(fcst.wind, obs.wind, weights=weights)) == ["rain", "wind"]
    with pytest.raises(ValueError, match=r"weights is a Dataset, but lacks .*\['wind'\]"):
        MSE.mean(fcst, obs, weights=weights[["rain"]])


def test_thresholds_and_parameters_may_be_datasets(pair):
    fcst, obs = pair
    cuts = obs.median("time")
    result = ts.SquaredError(regions=ts.Partition.rectangular([cuts]))(fcst, obs)
    expected = split_squared_error(fcst.rain, obs.rain.values[:, ::-1], cuts.rain.values[::-1])
    assert_close(result.rain, expected)
    crps = ts.DistributionCRPS().mean(ts.Normal(obs, 1), obs)
    assert_close(crps.to_dataarray(), [0.23369497725511] * 2)
    regret = ts.QuantileScore(0.25).elementary(obs + 2, obs, obs + 1)
    assert_close(regret.mean().to_dataarray(), [0.75] * 2)
    with pytest.raises(TypeError, match="t is a Dataset, which cannot be used here"):
        ts.Weight.normal(0)(obs)


def test_variables_without_a_partner(pair):
    fcst, obs = pair
    with pytest.warns(UserWarning, match=r"variables with no partner: \['wind'\]"):
        assert list(MSE.mean(fcst, obs[["rain"]])) == ["rain"]
    with pytest.raises(ValueError, match=r"no variable in common: fcst has \['wind'\]; obs has"):
        MSE(fcst[["wind"]], obs[["rain"]])


def test_messages_name_the_variable(pair):
    fcst, obs = pair
    fcst.rain.attrs["units"], obs.rain.attrs["units"] = "m", "mm"
    with pytest.warns(UserWarning, match=r"fcst\['rain'\] has units 'm'"):
        MSE.mean(fcst, obs)
    obs.wind[2, 0] = np.inf
    with pytest.raises(ValueError, match=r"obs\['wind'\]\[2, 0\] is inf"):
        MSE.mean(fcst, obs)


def test_a_lazy_dataset_stays_lazy(pair):
    fcst, obs = pair
    with nothing_computed():
        result = MSE.mean(fcst.chunk(time=2), obs.chunk(lat=3), reduce_dims="time")
    xr.testing.assert_allclose(result.compute(), ((fcst - obs) ** 2).mean("time"))
