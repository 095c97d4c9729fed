"""The checks from the numbers find other units and shifts in time, and spare weak forecasts."""

import warnings
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailscore as ts
from support.command import failure, succeed

DAYS = pd.date_range("2023-01-01", periods=240)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def doubts(call):
    with warnings.catch_warnings(record=True, action="always") as seen:
        call()
    assert all(warning.category is ts.DataWarning for warning in seen)
    return " ".join(str(warning.message) for warning in seen)


def of_series(x, y, times=None):
    times = pd.date_range("2000-01-01", periods=len(y), freq="h") if times is None else times
    return doubts(lambda: ts.pair(pd.DataFrame({"time": times, "x": x, "y": y}), "y", value="x"))


@pytest.fixture
def field(rng):
    """Observations at three stations, and good forecasts of them at two leads."""
    obs = xr.DataArray(
        rng.gamma(2, 4, (len(DAYS), 3)), {"time": DAYS, "station": [*"abc"]}, name="y"
    )
    leads = xr.DataArray([1, 2], {"lead_days": [1, 2]})
    truth = xr.concat([obs.shift(time=-lead) for lead in leads.values], leads.lead_days)
    truth = truth.rename(time="init").transpose("init", ...)
    return (truth + rng.normal(0, 2, truth.shape)).rename("x").isel(init=slice(-2)), obs


def as_frame(array):
    return array.to_dataframe().reset_index()


def by_pair(forecast, obs):
    return doubts(lambda: ts.pair({"A": forecast}, obs))


def by_pair_of_frames(forecast, obs):
    return doubts(lambda: ts.pair({"A": as_frame(forecast)}, as_frame(obs)))


def by_dask(forecast, obs):
    def refuse(*args, **kwargs):
        raise AssertionError("pairing computed something")

    with dask.config.set(scheduler=refuse):
        paired = ts.pair({"A": forecast.chunk(init=50, station=2)}, obs.chunk(time=70))
    return doubts(lambda: ts.AbsoluteError().mean(paired.systems["A"], paired.obs).compute())


def by_command_on_grids(forecast, obs):
    forecast.to_netcdf("f.nc")
    obs.to_netcdf("o.nc")
    return succeed("score --obs o.nc -f A=f.nc").stderr.partition("Warning")[2]


def by_command_on_one_table(forecast, obs):
    rows = as_frame(forecast)
    rows["time"] = rows.init + pd.to_timedelta(rows.lead_days, "D")
    rows.merge(as_frame(obs)).drop(columns="lead_days").to_csv("t.csv", index=False)
    return succeed("score t.csv --obs y -f x").stderr.partition("Warning")[2]


@pytest.mark.parametrize(
    "route", [by_pair, by_pair_of_frames, by_dask, by_command_on_grids, by_command_on_one_table]
)
def test_every_route_is_checked(field, route):
    forecast, obs = field
    assert route(forecast, obs) == ""
    assert "kelvin" in route(forecast + 273.15, obs)
    assert "2 steps later (2 days)" in route(forecast.shift(init=-2), obs)


@pytest.mark.parametrize(("factor", "cause"), [(1e-3, "m against mm"), (24, "a day's total")])
def test_the_likely_factor_is_named(rng, factor, cause):
    y = rng.gamma(2, 4, 300)
    assert cause in of_series((y + rng.normal(0, 2, 300)) * factor, y)


@pytest.mark.parametrize("period", [4, 7, 24])
def test_weak_forecasts_of_a_cycle_are_spared(rng, period):
    """With a cycle, persistence also fits some later observations well."""
    cycle = 3 * np.sin(2 * np.pi * np.arange(600) / period)
    y = pd.Series(cycle + rng.normal(size=600))
    weak = [cycle, 0 * y, rng.normal(0, 0.01, 600), *(y.shift(n) for n in range(1, period + 2))]
    assert [of_series(x, y) for x in weak] == [""] * len(weak)


def test_small_samples_probabilities_and_quantiles_are_spared(rng):
    assert of_series(np.arange(10.0) + 273, np.arange(10.0)) == ""
    scale = rng.gamma(2, 4, 500)
    y = rng.exponential(scale)
    assert of_series(np.exp(-10 / scale), y) == ""
    pd.DataFrame({"y": y, "low": -scale * np.log(0.95)}).to_csv("t.csv", index=False)
    assert "Warning" not in succeed("score t.csv --obs y -f low --score quantile:0.05").stderr


def test_a_table_with_many_stations_at_each_time_is_followed_through(rng):
    y = rng.normal(size=(61, 2000))
    index = pd.MultiIndex.from_product([DAYS[:60], range(2000)], names=["date", "station"])
    rows = pd.DataFrame({"x": y[1:].ravel(), "y": y[:-1].ravel()}, index)
    assert "1 step later" in doubts(lambda: ts.pair(rows, "y", value="x"))


def test_the_centres_of_ensembles_and_distributions_are_checked(rng):
    y = rng.normal(15, 5, 100)
    rows = pd.DataFrame({"date": DAYS[:100], "y": y, "m1": y + 272, "m2": y + 274, "sd": 1})
    rows.assign(mu=y + 1).to_csv("t.csv", index=False)
    for forecast, is_wrong in {
        "m1,m2": True,
        "normal(m1,sd)": True,
        "normal(mu,sd)": False,
    }.items():
        printed = succeed(f"score t.csv --obs y -f 'A={forecast}' --score crps").stderr
        assert ("kelvin" in printed) == is_wrong


def test_strict_stops_before_anything_is_written(field):
    forecast, obs = field
    by_command_on_grids(forecast * 1000, obs)
    by_command_on_one_table(forecast * 1000, obs)
    for line in [
        "score --obs o.nc -f A=f.nc -o out.nc",
        "score t.csv --obs y -f x -o out.csv",
        "compare t.csv --obs y -f A=x -f B=x --report out.html",
        "history add out.db --obs o.nc -f A=f.nc",
    ]:
        assert "other units" in failure(line, "--strict")
    assert not list(Path().glob("*out*"))


@pytest.mark.parametrize("chunks", [None, {}])
def test_a_code_for_missing_is_found_when_a_lazy_array_is_read(chunks):
    xr.DataArray([1.0, -9999, 3], {"time": DAYS[:3]}, name="x").to_netcdf("f.nc")
    with (
        xr.open_dataarray("f.nc", chunks=chunks) as lazy,
        pytest.warns(ts.DataWarning, match="-9999"),
    ):
        paired = ts.pair({"A": lazy}, xr.DataArray([1.0, 2, 3], {"time": DAYS[:3]}))
        assert float(ts.AbsoluteError().mean(paired.systems["A"], paired.obs)) == 10001 / 3


def real_series(folder):
    """Yield forecasts, observations, times, and whether a shift should be plain to see."""
    prices = pd.read_csv(folder / "epex_prices.csv")
    yield prices.lear1, prices.obs, None, True
    rain = pd.read_parquet(folder / "frankfurt_rain.parquet")
    yield rain.HRES, rain.obs, None, True
    pangu = pd.read_csv(folder / "pangu_wroclaw.csv").query("lead_h == 72")
    for name in ("u10", "t2m", "z500"):
        yield pangu[f"{name}_pred"], pangu[name], pangu.timestamp, True
    innsbruck = pd.read_csv(folder / "rainibk.csv")
    yield innsbruck.filter(like="rainfc").mean(axis=1), innsbruck.rain, innsbruck.date, False
    inflation = pd.read_csv(folder / "inflation_mean.csv")
    yield inflation.michigan, inflation.rlz, None, False
    niamey = pd.read_csv(folder / "niamey_rain_probability.csv")
    yield niamey.ENS, niamey.obs, niamey.date, False


def test_real_data(data_dir):
    for x, y, times, is_skilful in real_series(data_dir):
        for fair in (x, y.shift(1), 0 * x + y.mean(), 0 * x):
            assert of_series(fair, y, times) == ""
        assert "other units" in of_series(x * 1000, y, times)
        if is_skilful:
            assert "1 step later" in of_series(x.shift(-1), y, times)
