"""Grids as data services save them. Each forecast errs by exactly its lead, in days."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from support.command import failure, means, records, succeed

DAYS = pd.date_range("2020-01-01", periods=8)
OBS = xr.DataArray(
    np.random.default_rng(0).normal(280, 5, (8, 3)), {"time": DAYS, "x": [0, 1, 2]}, name="t"
)
FORECAST = xr.concat([OBS.shift(time=-lead)[:6] + lead for lead in (1, 2)], "step").assign_coords(
    step=("step", [24, 48], {"units": "hours"})
)
SCORE = "score --obs o.nc:t -f f.nc:t --score mae"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(forecast=FORECAST, obs=OBS):
    forecast.to_netcdf("f.nc")
    obs.to_netcdf("o.nc")


def unlabelled(array, **coords):
    return array.drop_vars("x").assign_coords({k: ("x", v) for k, v in coords.items()})


@pytest.mark.parametrize(("name", "units"), [("lead_time", "hours"), ("fhr", "hours"), ("L", "h")])
def test_by_step_finds_the_lead_under_any_name(name, units):
    save(FORECAST.assign_coords(step=("step", [24, 48], {"units": units})).rename(step=name))
    assert means(SCORE, "--by step") == pytest.approx([1, 2])


def test_forecast_month_1_is_the_month_of_the_start():
    months = pd.date_range("2020-01-01", periods=8, freq="MS")
    seasonal = FORECAST.assign_coords(time=months[:6], step=[2, 3]).rename(step="forecastMonth")
    save(seasonal, OBS.assign_coords(time=months))
    assert means(SCORE, "--by forecastMonth") == pytest.approx([1, 2])


def test_a_field_on_one_level_verifies_only_that_level():
    levels = xr.concat([FORECAST + 50, FORECAST], pd.Index([500, 850], name="level"))
    save(levels, OBS.assign_coords(level=850))
    assert means(SCORE) == [pytest.approx(1.5)]


@pytest.mark.parametrize("kept", [[2, 0, 1], [2, 0]])
def test_stations_are_matched_by_name(kept):
    save(unlabelled(FORECAST, site=list("abc")), unlabelled(OBS, site=list("abc"))[:, kept])
    found = {r["site"]: r["mean"] for r in records(SCORE, "--by site") if r["n"]}
    assert found == pytest.approx({"abc"[i]: 1.5 for i in kept})


@pytest.mark.parametrize(
    ("forecast", "obs", "warning"),
    [
        (FORECAST.assign_coords(level=500), OBS.assign_coords(level=850), "'level': 850 and 500"),
        (FORECAST.assign_coords(level=500), OBS.expand_dims(level=[850]), "'level': 850 and 500"),
        (unlabelled(FORECAST, lat=[1.0, 2, 3]), unlabelled(OBS, lat=[4.0, 5, 6]), "in 'lat'"),
        (FORECAST, unlabelled(OBS), "paired by position"),
        (FORECAST.isel(step=0, drop=True).rename(time="init"), OBS, "no lead was found"),
        (FORECAST, OBS.assign_attrs(valid_range=[150.0, 280.0]), "valid limit of 280"),
        (FORECAST, OBS.assign_attrs(valid_min=280.0), "valid limit of 280"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_doubtful_pairing_or_value_gets_a_warning(forecast, obs, warning):
    save(forecast, obs)
    assert warning in succeed(SCORE).stderr


@pytest.mark.parametrize(
    ("forecast", "obs", "message"),
    [
        (FORECAST.drop_vars("step"), OBS, "no values along 'step'"),
        (FORECAST, OBS[:6].drop_vars("time"), "no values along 'time'"),
        (FORECAST.convert_calendar("noleap"), OBS, "different calendars"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_valid_times_that_cannot_be_found_are_an_error(forecast, obs, message):
    save(forecast, obs)
    assert message in failure(SCORE)


def test_a_packed_value_that_was_never_written_gets_a_warning_whose_remedy_works():
    save(obs=OBS.rename("other"))
    with netCDF4.Dataset("o.nc", "a") as file:
        packed = file.createVariable("t", "i2", ("time", "x"))
        packed.setncatts({"scale_factor": 0.001, "add_offset": 280.0})
        packed.valid_range = np.int16([-32767, 32767])
        packed[:5] = OBS.values[:5]
    warnings = succeed(SCORE).stderr
    assert "valid limit" not in warnings
    remedy = warnings.partition("never written")[2].partition("add ")[2].rstrip(".\n")
    assert means(SCORE, "--by step", remedy) == pytest.approx([1, 2], abs=0.001)


IDS, NAMES = {"station_id": [70, 90, 80]}, {"name": list("abc")}
COUNTED = {"x": [0, 1, 2]}


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (IDS | COUNTED, IDS | COUNTED),
        (NAMES | COUNTED, NAMES | COUNTED),
        (IDS | COUNTED, IDS),
        (IDS | NAMES, IDS),
        (NAMES, IDS | NAMES),
        (NAMES | {"land": list("xxy")}, NAMES | {"land": list("xxy")}),
    ],
)
def test_stations_meet_by_a_name_that_both_sides_have(ours, theirs):
    obs = unlabelled(OBS, **theirs)[:, [2, 0, 1]]
    obs = obs.assign_coords(COUNTED) if "x" in theirs else obs
    save(unlabelled(FORECAST, **ours), obs)
    assert means(SCORE) == [pytest.approx(1.5)]
    assert means(SCORE, "-f o.nc:t") == pytest.approx([1.5, 0])
    assert "Warning" not in succeed(SCORE).stderr


def test_systems_that_number_their_stations_differently():
    named = unlabelled(FORECAST, **NAMES, **COUNTED)
    save(named, unlabelled(OBS, **NAMES))
    named[..., ::-1].assign_coords(COUNTED).to_netcdf("g.nc")
    assert means(SCORE, "-f g.nc:t") == pytest.approx([1.5, 1.5])
    named[..., :2].to_netcdf("f.nc")
    assert "stations that another system lacks" in succeed(SCORE, "-f g.nc:t").stderr
