"""Times and fill values that xarray leaves as numbers. A perfect forecast of day k is k."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailscore as ts
from support.command import means, records, succeed
from support.grids import DAYS, counting_days, field, scored
from support.grids import in_scratch_folder as in_scratch_folder

OBS = counting_days()
MONTHS = pd.date_range("2024-01-01", periods=12, freq="MS")
MONTHLY = OBS.assign_coords(time=MONTHS)
TABLE = [[1, 2], [2, 3], [3, 4]]
UNWRITTEN = netCDF4.default_fillvals["f4"]


def errors(forecast, obs):
    paired = ts.pair({"A": forecast}, obs)
    found = ts.AbsoluteError()(paired.systems["A"], paired.obs)
    return float(found.mean()), int(found.count())


def counted(values, units, **attrs):
    return "time", values, {"units": units, **attrs}


@pytest.mark.parametrize("form", ["%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M"])
@pytest.mark.parametrize("kind", [int, float, str])
def test_times_written_as_digits_run_over_the_end_of_a_month(form, kind):
    days = pd.date_range("2024-02-27", periods=12)
    digits = days.strftime(form).to_numpy().astype(kind)
    for starts, times in [(digits, days), (days, digits), (digits, digits)]:
        forecast = field(TABLE, {"init": starts[:3], "lead_h": [24, 48]})
        assert scored(forecast, OBS.assign_coords(time=times)) == (0, 6)


def test_days_written_as_digits_may_be_early():
    obs = field([5, 7], {"time": pd.date_range("1840-01-31", periods=2)})
    assert scored(field([7], {"time": [18400201]}), obs) == (0, 1)


@pytest.mark.parametrize("labels", [["p10", "p50", "p90"], [0.1, 0.2, 0.4]])
def test_labels_of_members_are_no_levels(labels):
    paired = ts.pair({"A": field(TABLE, {"member": labels, "time": DAYS[:2]})}, OBS)
    assert paired.systems["A"].dims == ("member", "time")


def test_a_lead_without_a_unit_counts_as_the_last_digits_do():
    forecast = field([[1, 2]], {"init": [202412], "lead": [1, 2]})
    with pytest.warns(UserWarning, match="'lead' is taken to be in months"):
        assert scored(forecast, field([0, 1, 2], {"time": [202412, 202501, 202502]})) == (0, 2)


def test_digits_stay_the_labels_unless_the_systems_differ():
    OBS.to_netcdf("dates.nc")
    OBS.assign_coords(time=20240101 + np.arange(12)).to_netcdf("digits.nc")
    line = "score --obs dates.nc -f digits.nc"
    assert records(line, "--by time")[0]["time"] == 20240101
    assert [(r["mean"], r["n"]) for r in records(line, "-f dates.nc")] == [(0, 12)] * 2


def test_digits_are_numbers_if_the_other_sides_are_no_dates():
    weeks = field([0, 1, 2], {"time": [202411, 202412, 202413]})
    assert scored(weeks[:2], weeks) == (0, 2)
    assert scored(field([[1, 2]], {"init": [202411], "lead": [1, 2]}), weeks) == (0, 2)


def test_the_absolute_times_of_cdo():
    obs = field([5, 7], {"time": counted([20240131.75, 20240201.0], "day as %Y%m%d.%f")}, "time")
    hours = pd.to_datetime(["2024-01-31 18:00", "2024-02-01 00:00"])
    assert scored(field([5, 7], {"time": hours}), obs) == (0, 2)


@pytest.mark.parametrize(
    ("time", "dates"),
    [
        (counted([0, 13], "months since 2023-1-1 0:0:0"), ["2023-01-01", "2024-02-01"]),
        (counted([1, 2], "months since 2023-12-31"), ["2024-01-31", "2024-02-29"]),
        (counted([3.5, 5.5], "months since 2024-01"), ["2024-04-16", "2024-06-16"]),
        (counted([0, 3], "years since 2000-07-01"), ["2000-07-01", "2003-07-01"]),
        (counted([1, 60], "days since 2024-01-01"), ["2024-01-02", "2024-03-01"]),
    ],
)
def test_times_that_count_from_a_date(time, dates):
    forecast = field([1, 2], {"time": pd.to_datetime(dates)})
    obs = field([1, 2], {"time": time}, "time")
    assert errors(forecast, obs) == errors(forecast, obs.to_dataset()) == (0, 2)
    forecast.to_netcdf("f.nc")
    obs.to_netcdf("obs.nc")
    assert means("score --obs obs.nc -f f.nc") == [0]
    assert "Warning" not in succeed("score --obs obs.nc -f f.nc").stderr


def test_numbers_that_count_from_different_dates_are_not_paired_as_they_stand():
    forecast = field([1, 2], {"time": counted([0, 1], "days since 2024-01-02")}, "time")
    obs = OBS.assign_coords(time=counted(np.arange(12), "days since 2024-01-01"))
    assert errors(forecast, obs) == (0, 2)


def test_numbers_that_count_from_no_date_stay_numbers():
    series = OBS.assign_coords(time=counted(np.arange(12), "steps since 0"))
    assert errors(series[2:], series) == (0, 10)


def test_starts_in_months_keep_their_calendar():
    coords = {"time": counted([1], "months since 2024-01-01"), "lead_days": [29]}
    obs = field([29, 30], {"time": pd.to_datetime(["2024-03-01", "2024-03-02"])})
    assert errors(field([[29]], coords, list(coords)), obs) == (0, 1)
    coords = {"time": counted([0], "months since 2024-01-01", calendar="360"), "lead_months": [1.5]}
    assert errors(field([[1]], coords, list(coords)), MONTHLY) == (0, 1)


def test_bounds_in_months():
    time = counted(np.arange(1, 13), "months since 2024-01-01", bounds="ends")
    obs = xr.Dataset({"v": ("time", OBS.values), "ends": (("time", "two"), np.c_[0:12, 1:13])})
    assert errors(MONTHLY, obs.assign_coords(time=time)) == (0, 12)


@pytest.mark.parametrize("held", [lambda a: a, lambda a: a.astype("f4"), lambda a: a.chunk(5)])
def test_the_default_fill_value_is_missing(held):
    holed = held(OBS.where(OBS != 3, UNWRITTEN))
    assert errors(holed, OBS + 1) == errors(OBS + 1, holed) == (1, 11)
    assert errors(pd.DataFrame({"time": DAYS, "value": OBS.values + 1}), holed) == (1, 11)
    assert holed[3] == UNWRITTEN


def test_the_default_fill_value_among_thresholds():
    with pytest.warns(UserWarning, match="missing"):
        assert ts.pair(OBS, OBS).lookup(OBS.where(OBS != 3, UNWRITTEN)).count() == 11


@pytest.mark.parametrize("key", ["_FillValue", "missing_value"])
def test_a_fill_value_that_is_still_an_attribute(key):
    holed = OBS.where(OBS != 3, -5).astype("i2").assign_attrs({key: -5})
    assert errors(OBS, holed) == errors(OBS, holed.chunk(5)) == (0, 11)


@pytest.mark.parametrize("dtype", ["i2", "u4", "f4"])
@pytest.mark.parametrize("attrs", [{}, {"scale_factor": np.float32(0.1), "add_offset": 4.0}])
@pytest.mark.parametrize("chunks", [None, {}])
def test_what_was_never_written_to_a_file_that_is_open(dtype, attrs, chunks):
    with netCDF4.Dataset("f.nc", "w") as file:
        file.createDimension("x", 2)
        variable = file.createVariable("v", dtype, "x")
        variable.setncatts(attrs)
        variable[0] = 4
    with xr.open_dataarray("f.nc", chunks=chunks) as forecast:
        assert errors(forecast, field([5, 5], dims="x")) == (1, 1)
        assert not ts.pair({"A": forecast}, forecast).systems["A"].variable._in_memory


@pytest.mark.parametrize("dtype", ["f8", "f4", "i2"])
def test_a_usual_mark_that_nothing_declares(dtype):
    holed = OBS.where(OBS != 3, -9999).astype(dtype)
    with pytest.warns(UserWarning, match="obs holds -9999, .* put NaN in its place"):
        assert errors(OBS, holed) == (10_002 / 12, 12)
    assert errors(OBS, holed.where(holed != -9999)) == (0, 11)
    assert errors(OBS, holed.assign_attrs(missing_value=-9999)) == (0, 11)


def test_values_that_are_still_packed():
    packed = (2 * OBS).astype("i2").assign_attrs(scale_factor=0.5)
    with pytest.warns(UserWarning, match="may be packed.*decode_cf"):
        assert errors(packed, OBS) == (5.5, 12)
    assert errors(xr.decode_cf(packed.to_dataset(name="v")), OBS) == (0, 12)


def test_months_that_are_labelled_by_their_ends_need_their_bounds():
    ends = MONTHS.shift(1)
    bounds = {"time_bound": (("time", "side"), np.stack([MONTHS, ends], axis=1))}
    run = OBS.assign_coords(time=("time", ends, {"bounds": "time_bound"})).to_dataset(name="v")
    doubt = pytest.warns(UserWarning, match="the month before or the month after.*give the Dataset")
    with pytest.warns(UserWarning, match="no value at 1 of 12"), doubt:
        assert errors(run["v"], MONTHLY) == (1, 11)
    assert errors(run.assign(bounds), MONTHLY) == (0, 12)
