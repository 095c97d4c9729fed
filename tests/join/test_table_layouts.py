# ruff: noqa: E501
"""Tables as hubs, weather services, markets and libraries lay them out, worked out by hand.

In each, a forecast is 1 above its own observation, and is not 1 away from any other.
"""

import io
from pathlib import Path

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import tailscore as ts
from support.command import failure, records, succeed

MAE = ts.AbsoluteError()
JOIN = "score --obs o.csv:obs -f f.csv:fc --score mae"
DAILY = "date,obs;2024-01-01,10;2024-01-02,20;2024-01-03,30"
HOURLY = "time,obs;2024-01-01 00:00,10;2024-01-01 01:00,20;2024-01-01 01:30,25;2024-01-01 02:00,30;2024-01-02 00:00,40"
DAYS = pd.date_range("2024-01-01", periods=3)
SERIES = pd.Series([10, 20, 30], DAYS)

# The forecasts, all of which have an observation; the observations; and any options.
LAYOUTS = {
    "init_hour": ("init_date,init_hour,lead_h,fc;2024-01-01,1,1,31", HOURLY),
    "issue_time": ("issue_date,issue_time,lead_h,fc;2024-01-01,01:00,1,31", HOURLY),
    "whole issue_time": ("issue_date,issue_time,lead_h,fc;2024-01-01,2024-01-01 01:00,1,31", HOURLY),
    "cycle": ("run_date,cycle,fhr,fc;20240101,01Z,f001,31", HOURLY),
    "valid_hour": ("valid_date,valid_hour,fc;2024-01-01,1,21;2024-01-01,2,31", HOURLY),
    "hour ending 24:00": ("valid_date,valid_time,fc;2024-01-01,01:00,21;2024-01-01,24:00,41", HOURLY),
    "only 24:00": ("date,time,fc;2024-01-01,24:00,41", HOURLY),
    "grib_get": ("dataDate,dataTime,step,validityDate,validityTime,fc;20240101,0,1,20240101,130,26", HOURLY),
    "minute": ("date,hour,minute,fc;2024-01-01,1,0,21;2024-01-01,1,30,26", HOURLY),
    "hour of delivery": ("issue_time,hour,lead_h,fc;2024-01-01 00:00,1,1,21", HOURLY),
    "hour is the lead": ("issue_date,hour,fc;2024-01-01,48,31", DAILY, {"lead": "hour", "lead_unit": "hours"}),
    "start at noon": ("time,step,valid_time,fc;2023-12-31 12:00,12h,2024-01-01,11", "date,obs;2024-01-01 00:00,10;2024-01-01 12:00,20"),
    "year, month, day": ("date,fc;2024-01-02,21", "year,month,day,obs;2024,1,2,20;2024,1,1,10"),
    "year to hour": ("year,month,day,hour,fc;2024,1,1,2,31", HOURLY),
    "year and lead": ("year,month,day,lead_days,fc;2023,12,31,2,21", DAILY, {"lead": "lead_days"}),
    "year and month": ("year,month,fc;2024,Jan,11", "year,month,obs;2024,Feb,20;2024,Jan,10"),
    "YYYYMM": ("init,lead_months,fc;202311,1,11;202311,2,21", "date,obs;202312,10;202401,20"),
    "Unix seconds": ("init,lead_h,fc;1704110400,12,21", DAILY),
    "Unix milliseconds": ("date,fc;2024-01-02,21", "date,obs;1704067200000,10;1704153600000,20"),
    "month in a zone": ("issued,lead_months,fc;2024-01-01T00:00+01:00,1,21", "date,obs;2024-01-15,10;2024-02-15,20"),
    "zone and lead": ("issued,lead_h,fc;2024-01-01T00:00Z,1,21", "time,obs;2024-01-01T01:00+01:00,10;2024-01-01T02:00+01:00,20"),
    "ISO leads": ("issued,lead,fc;2024-01-01,PT1H30M,26;2024-01-01,P1D,41", HOURLY),
    "pandas leads": ("issued,step,fc;2024-01-01,0 days 01:00:00,21;2024-01-01,1 days,41", HOURLY),
    "clock leads": ("issued,lead,fc;2024-01-01,01:30,26;2024-01-01,24:00,41", HOURLY),
    "D+1": ("issued,horizon,fc;2024-01-01,D+1,21;2024-01-01,D+2,31", DAILY),
    "days_ahead": ("issue_date,days_ahead,fc;2024-01-01,1,21;2024-01-01,2,31", DAILY),
    "as_of_date": ("target_end_date,fc;2024-01-02,21", "as_of_date,week_end_date,obs;2024-01-02,2024-01-01,10;2024-01-03,2024-01-02,20"),
    "publication_date": ("publication_date,gas_date,fc;2024-01-01,2024-01-02,21", DAILY),
    "created_date": ("created_date,init,lead_h,fc;2024-01-03,2024-01-01,24,21", DAILY),
    "published and lead": ("published,lead_h,fc;2024-01-01,24,21", DAILY),
    "delivery_start": ("created_date,delivery_start,fc;2024-01-01,2024-01-02,21", DAILY),
    "Elexon": ("publishTime,startTime,fc;2024-01-01,2024-01-02,21", "publishTime,startTime,obs;2024-01-02,2024-01-01,10;2024-01-03,2024-01-02,20"),
    "time_utc": ("valid_time,fc;2024-01-01 01:00,21", "local_time,time_utc,obs;2024-01-01 01:00,2024-01-01 00:00,10;2024-01-01 02:00,2024-01-01 01:00,20"),
    "clock in UTC": ("date,time_utc,fc;2024-01-01,01:00,21", HOURLY),
    "DWD": ("valid_time,fc;2024-01-01 01:00,21", "MESS_DATUM,obs;2024010100,10;2024010101,20"),
    "renamed time": ("runtime,ftime,fc;2024-01-01,2024-01-02,21", DAILY, {"rename": {"ftime": "date"}}),
    "chosen time": ("run,bid_date,gas_date,fc;a,2024-01-01,2024-01-02,21", DAILY, {"time": "gas_date"}),
    "cfgrib analysis": ("time,step,valid_time,fc;2024-01-01,1 days,2024-01-02,21", "time,step,valid_time,obs;2024-01-01,0 days,2024-01-01,10;2024-01-02,0 days,2024-01-02,20"),
    "analysis at step 0": ("time,step,fc;2024-01-01,0h,11;2024-01-01,24h,21", "time,step,obs;2024-01-01,0h,10;2024-01-02,0h,20", {"lead": "step"}),
    "analysis by start": ("init,lead_h,fc;2024-01-01,0,11;2024-01-01,24,21", "init,lead_h,obs;2024-01-01,0,10;2024-01-02,0,20"),
    "observed by lead": ("valid_time,fc;2024-01-02,21", "init,lead_h,obs;2024-01-01,24,20;2024-01-01,48,30"),
    "one day's hours": ("date,HE,fc;2024-01-01,1,11;2024-01-01,2,21", "date,HE,obs;2024-01-01,2,20;2024-01-01,1,10"),
    "store and item": ("store,item,date,fc;1,2,2024-01-01,21", "store,item,date,obs;1,1,2024-01-01,10;1,2,2024-01-01,20;2,1,2024-01-01,30"),
    "fractional label": ("date,z,fc;2024-01-01,1.5,21", "date,z,obs;2024-01-01,0.5,10;2024-01-01,1.5,20;2024-01-02,0.5,30;2024-01-02,1.5,40"),
    "row numbers": ("index,date,fc;0,2024-01-01,11;1,2024-01-03,31", "index,date,obs;0,2024-01-01,10;1,2024-01-02,20;2,2024-01-03,30"),
    "key by their name": ("date,station,fc;2024-01-01,a,11", "date,site,obs;2024-01-01,a,10;2024-01-01,b,20", {"key": ["date", "site"], "rename": {"station": "site"}}),
    "key by their time": ("s,target_date,fc;a,2024-01-02,21", "s,date,obs;a,2024-01-01,10;a,2024-01-02,20", {"key": ["s", "date"]}),
    "serial dates": ("date,fc;45292,11;45293,21", DAILY),
    "serial start": ("issued,lead_h,fc;45292,24,21", "date,obs;45292,10;45293,20;45316,30"),
    "serial minutes": ("time,fc;45292.0007,21", "time,obs;45292,10;45292.000694444,20"),
    "steps, not serials": ("init,lead,fc;1,40000,21", "time,obs;40000,10;40001,20"),
    "stamps with a gap": ("date,fc;2024-01-02,21", "date,obs;20240101,10;20240102,20;,5"),
    "CDO's stamps": ("time,fc;2024-01-01 12:00,21", "time,obs;20240101.0,10;20240101.5,20"),
    "Unix times like stamps": ("time,fc;1901010100,11", "time,obs;1901010100,10;1901010199,20"),
    "either order of day and month": ("date,fc;01/02/2024,11", "date,obs;01/02/2024,10;02/01/2024,20"),
    "forecastMonth": ("init,forecastMonth,fc;2024-01-01,1,11;2023-12-13,2,21", "date,obs;2024-01-01,10;2024-02-01,20"),
    "twelfths of a year": ("init,lead_years,fc;2024-01-01,0.41666666,21", "date,obs;2024-05-01,10;2024-06-01,20"),
    "an invisible mark": ("station,fc;a\u200b,11", "station,obs;a,10;b,20"),
    "fxx": ("init,fxx,fc;2024-01-01,24,21", DAILY, {"lead": "fxx"}),
    "station and humidity": ("station,humidity,fc;a,50,11;b,60,21", "station,humidity,obs;a,55,10;b,50,20"),
    "numbered runs": ("init,run,lead_h,fc;2024-01-01,1,24,21;2024-01-01,2,24,31", "date,run,obs;2024-01-02,1,20;2024-01-02,2,30"),
    "stamps of two lengths": ("date,fc;20240102,21", "date,obs;2024010100,10;2024010200,20"),
    "hour of the run": ("init_date,cycle_hour,lead_h,fc;2024-01-01,12,12,21", "time,obs;2024-01-01 12:00,10;2024-01-02 00:00,20"),
    "25 hours": ("date,hour,fc;2024-01-01,1,11;2024-01-01,25,21", "time,obs;2024-01-01 01:00,10;2024-01-02 01:00,20"),
    "observed at no time": ("date,fc;2 Jan 2024,21", "date,obs;2024-01-02,20;NA,5;NA,6"),
    "observed at no station": ("station,fc;a,11", "station,obs;a,10;,5;,6"),
    "an unused column": ("date,station,fc;2024-01-01,,11", "date,station,obs;2024-01-01,,10"),
    "fractional lead": ("m,issued,ahead,fc;a,2024-01-01,1.5,21;a,2024-01-01,1,11", "time,obs;2024-01-02 00:00,10;2024-01-02 12:00,20", {"system": "m", "lead": "ahead", "lead_unit": "days"}),
}  # fmt: skip


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(**files):
    for name, text in files.items():
        Path(f"{name}.csv").write_text(text.replace(";", "\n") + "\n")


def frame(text):
    return pd.read_csv(io.StringIO(text.replace(";", "\n")))


def errors(p):
    return [MAE(own, p.obs).values.tolist() for own in p.systems.values()]


def as_flags(options):
    for name, value in options.items():
        each = map("=".join, value.items()) if isinstance(value, dict) else value
        for one in [value] if isinstance(value, str) else each:
            yield f"--{name.replace('_', '-')} {one}"


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_forecast_meets_its_own_observation(name):
    forecasts, obs, options = (*LAYOUTS[name], {})[:3]
    write(f=forecasts, o=obs)
    count = forecasts.count(";")
    assert [(r["n"], r["mean"]) for r in records(JOIN, *as_flags(options))] == [(count, 1)]
    p = ts.pair(frame(forecasts), frame(obs), value="fc", observed="obs", **options)
    assert errors(p) == [[1] * count]


@pytest.mark.parametrize(
    ("forecasts", "obs", "options", "said"),
    [
        ("start_time,end_time,fc;2024-01-01,2024-01-02,1", DAILY, "", "'start_time' may be the valid time"),
        ("date,fc;2024-01-02,1", "sent_date,sale_date,obs;2024-01-02,2024-01-01,1", "", "'sale_date' may be the valid time"),
        ("date,place,fc;2024-01-02,a,1", "date,town,obs;2024-01-02,b,1", "--rename place=twon", "no column 'twon'"),
        ("age,fc;old,1;,2", "age,obs;old,1;NA,2", "", "'age' is blank or NA"),
        ("date,farm,fc;2024-01-02,2,1", "date,farm,obs;2024-01-01,2,1;2024-01-02,1,1", "", "with another 'farm'"),
        ("date,fc;2024-01-01,1", HOURLY, "", "has times within a day"),
        ("date,fc;2024-01-01,1;2024-02-01,1", DAILY, "", "has times within a month"),
        ("year,month,fc;2024,1,1;2024,2,1", DAILY, "", "has times within a month"),
        ("date,HE,fc;2024-01-01,1,1", HOURLY, "", "'HE' seems to give the end"),
        ("hour,fc;1,1;24,1", "hour,obs;0,1;1,1", "", "'hour' seems to give the end"),
        ("time,fc;2024-01-01 02:00 CET,1", HOURLY, "", "only one side gives a time zone"),
        ("time_utc,fc;2024-01-01 01:00,1", "local_time,obs;2024-01-01 01:00,1", "", "only one side gives a time zone"),
        ("mtu,fc;13.03.2024 00:00 - 13.03.2024 01:00,1", "mtu,obs;13.03.2024 00:00 - 13.03.2024 00:15,1", "", "differs in length"),
        ("date,fc;2024-01-01,1", "date,obs;2024-01-01,1;45293,2", "", "'45293' is no date"),
    ],
)  # fmt: skip
def test_a_doubtful_match_gets_a_warning(forecasts, obs, options, said):
    write(f=forecasts, o=obs)
    assert said in succeed(JOIN, options).stderr


@pytest.mark.parametrize(
    ("forecasts", "obs"),
    [
        ("date,fc;2024-01-01,11;2024-01-05,50", "date,obs;2024-01-01,10;,5"),
        ("date,fc;2024-01-01,11;NA,50", "date,obs;2024-01-01,10;NA,5"),
        ("station,fc;a,11;,50", "station,obs;a,10;,5"),
        ("lat,lon,fc;50,1,11;,,50", "lat,lon,obs;50,1,10;,,5"),
    ],
)
def test_a_row_at_no_time_or_place_meets_nothing(forecasts, obs):
    write(f=forecasts, o=obs)
    assert [(r["n"], r["mean"]) for r in records(JOIN)] == [(1, 1)]
    p = ts.pair(frame(forecasts), frame(obs))
    assert "1 case paired; 1 forecast and 1 observation left over" in str(p)


def test_steps_that_look_like_serial_dates():
    forecasts, obs = frame("origin,horizon,fc;30000,2,21"), frame("time,obs;30001,10;30002,20")
    with pytest.warns(UserWarning, match="'horizon' is added to 'origin' as a plain number"):
        assert errors(ts.pair(forecasts, obs)) == [[1]]
    assert "dates" not in str(ts.pair(frame("run,fc;30000,1"), frame("run,obs;30000,1")))


def test_the_third_run_does_not_start_at_three():
    write(
        f="init,run,lead_h,fc;2024-01-01,1,1,5;2024-01-01,2,1,5;2024-01-01,3,1,21",
        o="time,obs;2024-01-01 01:00,20;2024-01-01 04:00,40",
    )
    assert [r["mean"] for r in records(JOIN, "--where run=3")] == [1]


def test_the_start_of_a_delivery_meets_the_start_of_a_period():
    write(
        f="delivery_start,fc;2024-01-02,21",
        o="start_time,end_time,obs;2024-01-01,2024-01-02,10;2024-01-02,2024-01-03,20",
    )
    assert [r["mean"] for r in records(JOIN)] == [1]


def test_an_unnamed_level_of_text_is_a_label_in_a_frame_as_in_a_series():
    index = pd.MultiIndex.from_product([pd.date_range("2024-01-01", periods=2), ["a", "b"]])
    obs = pd.DataFrame({"value": [10.0, 20, 30, 40]}, index)
    assert errors(ts.pair(obs + 1, obs[::-1])) == [[1] * 4]


def test_a_lead_in_days_from_local_midnight_follows_the_clocks():
    hours = pd.date_range("2024-10-26", periods=60, freq="h", tz="Europe/Berlin")
    forecasts = pd.DataFrame({"issued": hours[0], "lead_days": [1, 2], "fc": [25, 50]})
    assert errors(ts.pair(forecasts, pd.Series(range(60), hours))) == [[1, 1]]


@pytest.mark.parametrize("zone", ["+05:30", "-03:30", "dateutil/Etc/GMT-1"])
def test_zones_that_polars_does_not_know(zone):
    times = pd.date_range("2024-01-01", periods=24, freq="30min", tz="UTC")
    obs = pd.DataFrame({"time": times.tz_localize(None), "obs": range(24)})
    forecasts = pd.DataFrame({"time": times.tz_convert(zone), "fc": range(1, 25)})
    with pytest.warns(UserWarning, match="only one side gives a time zone"):
        assert errors(ts.pair(forecasts, obs)) == [[1] * 24]
    if ":" in zone:
        with pytest.warns(UserWarning, match="only one side gives a time zone"):
            assert errors(ts.pair(pa.Table.from_pandas(forecasts), obs)) == [[1] * 24]
        forecasts.to_parquet("f.parquet")
        obs.to_csv("o.csv")
        line = JOIN.replace("f.csv", "f.parquet")
        assert [(r["n"], r["mean"]) for r in records(line)] == [(24, 1)]
        assert "only one side gives a time zone" in succeed(line).stderr


def test_days_and_periods_against_hours():
    hourly = pd.Series(range(24), pd.date_range("2024-01-01", periods=24, freq="h"))
    last = pd.Series([24], pd.period_range("2024-01-01 23:00", periods=1, freq="h"))
    assert errors(ts.pair(last, hourly)) == [[1]]
    for day in (last.index.asfreq("D"), hourly.index[:1].rename("date")):
        with pytest.warns(UserWarning, match="has times within a day"):
            ts.pair(pd.Series([1], day), hourly)


def test_an_index_without_a_name():
    forecasts, obs = pd.DataFrame({"fc": [11, 21]}), pd.DataFrame({"obs": [20, 10]})
    assert errors(ts.pair(forecasts.set_axis(["a", "b"]), obs.set_axis(["b", "a"]))) == [[1, 1]]
    days = pd.to_datetime(["2024-01-01", "2024-01-02"])
    forecasts.set_axis(days).to_parquet("f.parquet")
    obs.set_axis(days[::-1]).to_csv("o.csv")
    assert [(r["n"], r["mean"]) for r in records(JOIN.replace("f.csv", "f.parquet"))] == [(2, 1)]


def test_lazy_frames_and_columns_of_lists_or_bytes():
    forecasts = {"station": ["a"], "tags": [["x"]], "shape": [b"\xff"], "fc": [11]}
    obs = pl.LazyFrame({"station": ["a"], "flags": [[1]], "obs": [10]})
    for kind in (pl.LazyFrame, pd.DataFrame):
        assert errors(ts.pair(kind(forecasts), obs)) == [[1]]


def test_a_fill_value_in_a_frame_gets_a_warning():
    with pytest.warns(UserWarning, match="'obs' of obs holds -9999.*put NaN") as caught:
        ts.pair(frame("station,fc;a,1"), frame("station,obs;a,-9999"))
    assert len(caught) == 1


def test_each_table_brings_its_own_observations():
    tables = {"A": frame("day,obs,fc;1,1,2"), "B": frame("day,obs,fc;1,1,3;2,5,9")}
    assert errors(ts.pair(tables, "obs"))[1] == [2, 4]
    with pytest.raises(ValueError, match="two observations of one case"):
        ts.pair(tables | {"C": frame("day,obs,fc;1,7,3")}, "obs")


def test_a_label_that_the_first_file_lacks():
    write(f1="date,fc;2024-01-01,1", f2="date,station,fc;2024-01-02,b,1", o=DAILY)
    assert "'station' of f2.csv is not used" in succeed(JOIN.replace("f.csv", "f?.csv")).stderr


def test_thresholds_by_a_label_of_the_observations():
    files = {"f": "site,fc;a,5;b,13;c,0", "o": "site,basin,obs;a,n,1;b,s,10"}
    write(**files, c="basin,cut;s,11;n,2")
    assert [r["mean"] for r in records(JOIN, "--split c.csv:cut")] == [3.5, 1, 2.5]
    p = ts.pair(*map(frame, files.values()))
    assert p.lookup(pd.read_csv("c.csv")).values[:2].tolist() == [2, 11]
    with pytest.warns(UserWarning, match="'site' was not matched with 'station'"):
        p.lookup(frame("station,cut;a,2"))


def test_thresholds_in_the_rows_of_the_forecasts():
    write(f="obs,fc,cut;1,5,2;10,13,11;0,9,")
    line = "score f.csv --obs obs -f fc --score mae --split f.csv:cut"
    assert [r["mean"] for r in records(line)] == [3.5, 1, 2.5]
    assert "1 cases are left out" in succeed(line).stderr


def test_refusals_name_the_cause():
    write(f="place,fc;a,3", o="town,obs;a,1")
    assert "no labels in common" in failure(JOIN)
    assert "o.csv:COLUMN" in failure("score --obs o.csv -f f.csv")
    assert "o.csv:COLUMN" in failure("score --obs o.csv -f f.csv:fc")


def test_no_observation_is_found_for_a_step_or_a_day_that_it_lacks():
    for forecasts, obs in [
        ("step,fc;0,11;1,5", "step,obs;0,10"),
        ("year,month,day,fc;2024,3,1,11;2024,2,30,5", "date,obs;2024-03-01,10"),
    ]:
        write(f=forecasts, o=obs)
        assert [(r["n"], r["mean"]) for r in records(JOIN)] == [(1, 1)]


def test_systems_share_a_run_however_its_start_is_written():
    a = frame("init_date,init_hour,valid_time,fc;2024-01-01,0,2024-01-02,21;2024-01-01,12,2024-01-02,22")  # fmt: skip
    b = frame("init,valid_time,fc;2024-01-01 12:00,2024-01-02,24;2024-01-01 00:00,2024-01-02,23")
    assert sorted(zip(*errors(ts.pair({"a": a, "b": b}, frame(DAILY), value="fc")), strict=True)) == [(1, 3), (2, 4)]  # fmt: skip


def test_teams_may_submit_on_different_days():
    header, keyed = "m,forecast_date,target_date,fc", {"system": "m", "key": "target_date"}
    rows = "a,2023-12-31,2024-01-02,21;b,2024-01-01,2024-01-02,22"
    assert errors(ts.pair(frame(f"{header};{rows}"), frame(DAILY), **keyed)) == [[1], [2]]
    rows += ";a,2024-01-01,2024-01-02,23;b,2023-12-31,2024-01-02,24"
    assert errors(ts.pair(frame(f"{header};{rows}"), frame(DAILY), **keyed)) == [[1, 3], [4, 2]]


@pytest.mark.parametrize(
    "index",
    [DAYS.to_period("D"), DAYS.date, pd.RangeIndex(3), ["a", "b", "c"], [["a", "a", "b"], DAYS]],
    ids=["periods", "dates", "numbers", "text", "two levels"],
)
def test_series_meet_by_an_index_without_a_name(index):
    obs = pd.Series([10, 20, 30], index)
    assert errors(ts.pair(obs.iloc[:0:-1] + 1, obs)) == [[1, 1]]


def test_flags_and_decimals_are_numbers():
    chance = pl.DataFrame({"date": DAYS[:2].to_numpy(), "p": ["0.25", "0.50"]})
    rained = pd.DataFrame({"date": DAYS[:2], "rained": [False, True]})
    assert errors(ts.pair(chance.cast({"p": pl.Decimal(3, 2)}), rained)) == [[0.25, 0.5]]


def test_whole_numbers_of_the_observations_label_the_cases():
    p = ts.pair(SERIES + 1, SERIES.to_frame("obs").assign(zone=[7, 8, 7]))
    assert p.obs["zone"].values.tolist() == [7, 8, 7]


def test_a_grid_of_one_station_meets_only_its_rows():
    one = xr.DataArray([11, 21, 31], {"time": DAYS}).assign_coords(station="b")
    obs = pd.concat([SERIES.to_frame("obs").assign(station="b"), frame("obs;0").set_index(DAYS[:1]).assign(station="a")])  # fmt: skip
    assert errors(ts.pair(one, obs)) == [[1, 1, 1]]
    with pytest.raises(ValueError, match="no 'station' in common"):
        ts.pair(one, obs[3:])


@pytest.mark.parametrize(
    ("table", "values"),
    [
        ("lead_h,cut;48,6;24,5", [5, 6]),
        ("dayofyear,cut;3,6;2,5", [5, 6]),
        ("month,farm,cut;1,2,6;1,1,5", [5, 6]),
    ],
)
@pytest.mark.parametrize("key", [None, "date"])
def test_a_lookup_may_go_by_labels_that_the_observations_lack(table, values, key):
    forecasts = frame("issued,lead_h,farm,fc;2024-01-01,24,1,0;2024-01-01,48,2,0")
    p = ts.pair(forecasts, frame(DAILY), value="fc", key=key)
    assert p.lookup(frame(table), "cut").values.tolist() == values


@pytest.mark.parametrize("table", ["date,cut;2024-01-01,5;2024-01-02,6", "year,cut;2023,4;2024,5"])
def test_a_lookup_may_be_coarser_than_the_cases(table):
    header, day = ("date", "2024-01-01") if "date" in table else ("year,month,day", "2024,1,1")
    p = ts.pair(frame(f"{header},hour,fc;{day},1,0;{day},2,0"), frame(HOURLY))
    assert p.lookup(frame(table)).values.tolist() == [5, 5]


def test_the_hour_of_a_zoned_time_is_said_to_be_in_utc():
    local = pd.DataFrame({"fc": 1, "obs": 1}, DAYS[:1].tz_localize("Europe/Berlin"))
    cuts = frame("hour,cut;0,5;23,6")
    with pytest.warns(UserWarning, match="give the forecasts a column 'hour'"):
        assert ts.pair(local, "obs").lookup(cuts).item() == 6
    assert ts.pair(local.assign(hour=0), "obs").lookup(cuts).item() == 5
