"""The option `within`, by which an observation meets the nearest valid time."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailscore as ts
from support.command import failure, means

HOURS = pd.date_range("2024-01-01", periods=6, freq="h")
STATIONS = ["a", "b", "c"]


def by_hand(reports, station, time, reach):
    """The value of the nearest report that is not nearer to another hour."""
    near = []
    for report in reports[reports.station == station].dropna().itertuples():
        nearest = min(HOURS[::-1], key=lambda hour: abs(hour - report.time))
        if nearest == time and abs(time - report.time) <= reach:
            near.append((abs(time - report.time), report.time, report.y))
    return min(near)[2] if near else np.nan


@pytest.mark.filterwarnings("ignore::tailscore.DataWarning")  # of valid times with no report
@pytest.mark.parametrize("within", ["10min", "2h"])
@pytest.mark.parametrize("forecast_is", ["table", "grid"])
@pytest.mark.parametrize("obs_is", ["table", "grid", "dask"])
def test_against_a_search_by_hand(rng, within, forecast_is, obs_is):
    minutes = pd.to_timedelta(rng.integers(-20, 340, 40), "min")
    reports = pd.DataFrame({"time": HOURS[0] + minutes, "station": rng.choice(STATIONS, 40)})
    reports = reports.drop_duplicates().assign(y=lambda rows: rng.normal(size=len(rows)))
    reports.loc[::7, "y"] = np.nan
    grid = reports.set_index(["time", "station"]).y.to_xarray()
    obs = {"table": reports, "grid": grid, "dask": grid.chunk(time=9)}[obs_is]
    forecast = xr.DataArray(np.zeros((6, 3)), {"time": HOURS, "station": STATIONS}, name="x")
    given = forecast.to_dataframe().reset_index() if forecast_is == "table" else forecast
    paired = ts.pair({"A": given}, obs, within=within)
    found = paired.obs.to_dataframe("y").reset_index()
    reach = pd.Timedelta(within)
    expected = [by_hand(reports, row.station, row.time, reach) for row in found.itertuples()]
    assert len(found) == 18
    np.testing.assert_array_equal(found.y, expected)


@pytest.mark.parametrize("suffix", ["csv", "nc"])
def test_the_command_suggests_it_and_adds_the_lead(tmp_path, monkeypatch, suffix):
    monkeypatch.chdir(tmp_path)
    forecast = xr.DataArray([[2.0, 4]], {"init": HOURS[:1], "lead_h": [1, 2]}, name="x")
    obs = xr.DataArray([9.0, 1, 2], {"time": HOURS[:3] - pd.Timedelta("8min")}, name="y")
    for name, array in {"f": forecast, "o": obs}.items():
        array.to_dataframe().to_csv(f"{name}.csv") if suffix == "csv" else array.to_netcdf(
            f"{name}.nc"
        )
    line = f"score --obs o.{suffix}:y -f f.{suffix}:x --score mae"
    assert "--within 10min" in failure(line)
    assert means(line, "--within 10min") == [1.5]
    assert "10min" in failure(line, "--within 10")


def test_it_takes_durations_and_needs_dates():
    forecast = pd.DataFrame({"time": HOURS, "x": 0.5})
    obs = pd.DataFrame({"time": HOURS + pd.Timedelta("90s"), "y": 1.5})
    for within in (pd.Timedelta("2min"), np.timedelta64(90, "s")):
        assert ts.pair(forecast, obs, within=within).obs.count() == 6
    for within in (10, "-5min", "1 month"):
        with pytest.raises(ValueError, match="10min"):
            ts.pair(forecast, obs, within=within)
    with pytest.raises(ValueError, match="needs"):
        ts.pair(forecast.assign(time=range(6)), obs.assign(time=range(6)), within="1min")
