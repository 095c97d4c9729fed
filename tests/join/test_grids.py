"""NetCDF and Zarr: decoding, matching by label and by valid time."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from support.command import failure, means, records, succeed

TIMES = pd.date_range("2024-01-01", periods=12)
PLACES = {"lat": [0.1, 60.0], "lon": [10.1, 350.1, 355.0]}
RANDOM = np.random.default_rng(4)
OBS = xr.DataArray(RANDOM.integers(0, 99, (12, 2, 3)) / 4, {"time": TIMES, **PLACES}, name="t")
ERRORS = RANDOM.integers(-20, 20, (8, 3, 2, 3)) / 4
VALUES = np.stack([OBS.values[lead : lead + 8] for lead in (1, 2, 3)], axis=1) + ERRORS
STEPS = pd.to_timedelta([1, 2, 3], "D")
FORECAST = xr.DataArray(VALUES, {"time": TIMES[:8], "step": STEPS, **PLACES}, name="t")
BY_STEP = (ERRORS**2).mean(axis=(0, 2, 3))
SCORE = "score --obs obs.nc:t --forecast A=fc.nc:t"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(FORECAST, OBS)


def save(forecast=None, obs=None):
    for array, path in ((forecast, "fc.nc"), (obs, "obs.nc")):
        if array is not None:
            array.to_netcdf(path)


def with_leads(values, **attributes):
    return FORECAST.assign_coords(step=("step", values, attributes))


def test_a_forecast_meets_the_observation_at_its_valid_time():
    found = records(SCORE, "--by step")
    assert [(r["step"], r["n"]) for r in found] == [(1, 48), (2, 48), (3, 48)]
    assert [r["mean"] for r in found] == pytest.approx(BY_STEP)


OBS_VARIANTS = {
    "transposed and reversed": OBS.transpose().isel(lat=[1, 0], time=slice(None, None, -1)),
    "float32 labels": OBS.assign_coords(lat=OBS.lat.astype("f4"), lon=OBS.lon.astype("f4")),
    "other names": OBS.rename(lat="latitude", lon="Longitude", time="valid_time"),
    "longitudes from -180": OBS.assign_coords(lon=(OBS.lon + 180) % 360 - 180),
    "a wider area": OBS.reindex(lat=[-5, 0.1, 30, 60], fill_value=1.0),
    "one level": OBS.expand_dims(height=[2]),
}


@pytest.mark.parametrize("obs", OBS_VARIANTS.values(), ids=OBS_VARIANTS)
def test_observations_are_matched_by_label(obs):
    save(obs=obs)
    assert means(SCORE, "--by step") == pytest.approx(BY_STEP)


FORECAST_VARIANTS = {
    "hours": with_leads([24, 48, 72], units="hours"),
    "valid times given": FORECAST.assign_coords(valid_time=FORECAST.time + FORECAST.step),
    "any name with units": with_leads([1, 2, 3], units="days").rename(step="L"),
    "init": FORECAST.rename(time="init").transpose(),
}


@pytest.mark.parametrize("forecast", FORECAST_VARIANTS.values(), ids=FORECAST_VARIANTS)
def test_ways_to_write_starts_and_leads(forecast):
    forecast.to_netcdf("other.nc")
    assert means(SCORE, "-f B=other.nc --by step") == pytest.approx(BY_STEP.repeat(2))


def test_one_lead_as_a_scalar():
    save(FORECAST.isel(step=1))
    (record,) = records(SCORE, "--by step")
    assert (record["step"], record["mean"]) == (2, pytest.approx(BY_STEP[1]))


def test_what_cannot_be_told_from_the_file_is_asked_for():
    save(with_leads([1, 2, 3]))
    assert "--lead-unit" in failure(SCORE)
    assert means(SCORE, "--by step --lead-unit days") == pytest.approx(BY_STEP)
    save(FORECAST.assign_coords(time=FORECAST.time.assign_attrs(standard_name="time")))
    assert "--time-is" in failure(SCORE)
    assert means(SCORE, "--by step --time-is start") == pytest.approx(BY_STEP)
    unshifted = ((VALUES - OBS.values[:8, None]) ** 2).mean()
    assert means(SCORE, "--time-is valid") == [pytest.approx(unshifted)]


@pytest.mark.parametrize(("calendar", "unit"), [("standard", "months"), ("360_day", "days")])
def test_months_and_model_calendars(calendar, unit):
    frequency = "MS" if unit == "months" else "D"
    times = xr.date_range("2000-02-25", periods=12, freq=frequency, calendar=calendar)
    stamps = times + pd.Timedelta(days=14) if unit == "months" else times
    save(
        with_leads([1, 2, 3], units=unit).assign_coords(time=times[:8]),
        OBS.assign_coords(time=stamps),
    )
    assert means(SCORE, "--by step") == pytest.approx(BY_STEP)


def test_packed_values_fill_values_and_sentinels():
    holed = OBS.where(OBS.time != TIMES[1])
    packing = {"dtype": "int16", "scale_factor": 0.25, "add_offset": 10.0, "_FillValue": -32768}
    expected = [pytest.approx((ERRORS[1:, 0] ** 2).mean())]
    holed.to_netcdf("obs.nc", encoding={"t": packing})
    assert means(SCORE, "--where step=1") == expected
    save(obs=holed.fillna(9.969209968386869e36).astype("f4"))
    assert means(SCORE, "--where step=1") == expected
    save(obs=holed.fillna(-9999))
    assert "--missing -9999" in succeed(SCORE).stderr
    assert means(SCORE, "--where step=1 --missing -9999") == expected


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_zarr_a_file_for_each_start_and_one_file_for_all():
    OBS.to_zarr("obs.zarr")
    for start in range(8):
        FORECAST.isel(time=start).to_netcdf(f"start{start}.nc")
    assert means("score --obs obs.zarr -f A=start*.nc:t --by step") == pytest.approx(BY_STEP)
    xr.Dataset({"seen": OBS, "said": FORECAST.rename(time="init")}).to_netcdf("both.nc")
    assert means("score both.nc --obs SEEN -f said --by step") == pytest.approx(BY_STEP)
    assert "Did you mean 'said'" in failure("score both.nc --obs seen -f sad")
    assert "overwrite the input" in failure("score --obs obs.zarr -f fc.nc -o obs.zarr/a.nc")


def test_score_keeps_each_systems_cases_and_compare_matches_them():
    (FORECAST + 1).isel(time=slice(2, None)).to_netcdf("short.nc")
    assert [r["n"] for r in records(SCORE, "-f B=short.nc")] == [144, 108]
    (record,) = records("compare --obs obs.nc -f A=fc.nc -f B=short.nc")
    assert record["n"] == 108
    assert record["difference"] == pytest.approx((ERRORS[2:] ** 2 - (ERRORS[2:] + 1) ** 2).mean())


def test_a_reference_without_leads():
    (OBS + 2).to_netcdf("warm.nc")
    OBS.mean("time").to_netcdf("climate.nc")
    found = means(SCORE, "-f warm.nc -f climate.nc --where step=1")
    climate = ((OBS.values[1:9] - OBS.values.mean(axis=0)) ** 2).mean()
    assert found == pytest.approx([BY_STEP[0], 4, climate])


def test_weights_groups_and_the_score_of_each_case():
    weights = np.cos(np.deg2rad(PLACES["lat"]))
    expected = np.average((ERRORS**2).mean(axis=0), axis=1, weights=weights).T.ravel()
    assert means(SCORE, "--weights coslat --by lon --by step") == pytest.approx(expected)
    succeed(SCORE, "--split 10 --output cases.nc")
    with xr.open_dataarray("cases.nc", decode_timedelta=False) as cases:
        assert list(cases.region) == ["total", "< 10", "≥ 10"]
        np.testing.assert_allclose(cases.sel(system="A", region="total"), ERRORS**2)


def test_members_and_quantiles():
    spread = xr.DataArray([-1.0, 1.0], {"number": [0, 1]})
    save((OBS + spread).rename("t"))
    assert means(SCORE, "--score crps") == [0.5]
    assert "--score crps" in failure(SCORE)
    assert means(SCORE, "--by number") == [1, 1]
    save((OBS + spread).rename("t").rename(number="q").assign_coords(q=[0.25, 0.75]))
    assert means(SCORE, "--score crps --quantile q") == [0.5]
    assert means(SCORE, "--score quantile:0.75 --quantile q") == [0.25]


@pytest.mark.parametrize(
    ("obs", "expected"),
    [
        (OBS.rename(lat="y"), "has the dimension 'y'"),
        (OBS.assign_coords(lat=[5, 6]), "no 'lat' in common"),
        (OBS.assign_coords(time=TIMES + pd.Timedelta(days=99)), "none of the valid times"),
        (OBS[:0], "holds no values"),
        (OBS.isel(time=[0, 1, 1]), "more than one value for the time"),
        (OBS.assign_coords(time=range(12)), "only one set is dates"),
    ],
)
def test_grids_that_do_not_match_are_refused(obs, expected):
    save(obs=obs)
    assert expected in failure(SCORE)


def test_leads_that_are_not_recognised_are_pointed_out():
    save(with_leads([1, 2, 3]).rename(step="L"))
    assert "do not vary along 'L'" in succeed(SCORE).stderr


def test_a_coordinate_as_the_forecast():
    OBS.isel(time=0, lon=0, drop=True).to_netcdf("line.nc")
    expected = ((OBS.values[0, :, 0] - PLACES["lat"]) ** 2).mean()
    assert means("score line.nc --obs t -f lat") == [pytest.approx(expected)]


def test_gaps_and_other_units_are_pointed_out():
    save(FORECAST.assign_attrs(units="K"), OBS[:10, :, :2].assign_attrs(units="degC"))
    warnings = succeed(SCORE).stderr
    assert "no value at 1 of 24" in warnings
    assert "lacks 1 of the forecasts' 3 values of 'lon'" in warnings
    assert "has units 'K' but obs has 'degC'" in warnings
