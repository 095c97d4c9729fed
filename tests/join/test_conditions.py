"""Comparisons in `where`, and the labels that `by` and `where` work out from the times."""

import contextlib
import datetime
import json
import re
import sqlite3

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from support.command import failure, records, succeed
from tailscore._data.parsing.conditions import holds, parse_conditions

HOURS = np.array(
    ["2024-01-30T12", "2024-01-31T00", "2024-01-31T12", "2024-02-01T00", "NaT"], "M8[h]"
)
EAST = np.array([0.0, 10, 170, 180, 190, 350])
SIGNED = np.array([0.0, 10, 170, -180, -170, -10])
CALENDAR = np.array([cftime.Datetime360Day(2000, *day) for day in [(1, 30), (2, 30), (3, 1)]])


def kept(text, labels):
    met = [holds(condition, np.asarray(labels)) for condition in parse_conditions(text)]
    return np.flatnonzero(np.all(met, axis=0)).tolist()


@pytest.mark.parametrize(
    ("text", "labels", "expected"),
    [
        ("x<2", [1, 2, 3], [0]),
        ("2 <= x", [1, 2, 3], [1, 2]),
        ("3>x>=2", [1, 2, 3, np.nan], [1]),
        ("x≥2 and x!=3", [1, 2, 3, 4], [1, 3]),
        ("lat<=35.1", np.array([35.1, 35.2], "f4"), [0]),
        ("lat>=35.1", np.array([35.0, 35.1], "f4"), [1]),
        ("x<=0.3", np.arange(5) * 0.1, [0, 1, 2, 3]),
        ("id=9007199254740993", [2**53, 2**53 + 1], [1]),
        ("time<=2024-01-31", HOURS, [0, 1, 2]),
        ("time<2024-01-31", HOURS, [0]),
        ("time>2024-01", HOURS, [3]),
        ("time>=2024", HOURS, [0, 1, 2, 3]),
        ("time>2024-01-31T01:00+01:00", HOURS, [2, 3]),
        ("time<=2000-02", CALENDAR, [0, 1]),
        ("lead<=48h", np.array([1, 2, 3], "m8[D]"), [0, 1]),
        ("lead=1d", np.array([12, 24], "m8[h]"), [1]),
        ("lead_h>2 days", [24, 48, 72], [2]),
        ("country=Trinidad and Tobago", ["Trinidad", "Trinidad and Tobago"], [1]),
        ("class=<5", ["<5", "5"], [0]),
    ],
)
def test_which_labels_meet_a_condition(text, labels, expected):
    assert kept(text, labels) == expected


@pytest.mark.parametrize("longitudes", [EAST, SIGNED])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-12.5<=lon<=42.5", [0, 1, 5]),
        ("350<=lon<10", [0, 5]),
        ("lon>=170 and lon<=-170", [2, 3, 4]),
        ("-180<lon<=180", [0, 1, 2, 3, 4, 5]),
        ("0<=lon<=360", [0, 1, 2, 3, 4, 5]),
        ("lon<0", [3, 4, 5]),
        ("lon>185", [4, 5]),
        ("lon=-10", [5]),
    ],
)
def test_longitudes_compare_on_the_circle(text, expected, longitudes):
    assert kept(text, longitudes) == expected


@pytest.mark.parametrize(
    ("text", "labels", "message"),
    [
        ("x", [1], "write it as"),
        ("1<x>2", [1], "write it as"),
        ("x<__import__('os')", [1], "only with a number"),
        ("x<2", ["a"], "holds text"),
        ("lead<2", np.array([1], "m8[D]"), "give a unit"),
        ("lead<2d", [1], "unit of 'lead' is unknown"),
        ("lead_months<2d", [1], "in months"),
        ("time<3", HOURS, "holds dates"),
    ],
)
def test_a_comparison_that_has_no_meaning_is_refused(text, labels, message):
    with pytest.raises(ValueError, match=message):
        kept(text, labels)


@pytest.fixture(params=["start and lead", "start and valid time", "grid"])
def cases(request, tmp_path, monkeypatch):
    """The options that read some forecasts, and the same cases as a frame for pandas to group."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    starts = pd.date_range("2023-11-29", "2024-01-02", freq="36h")
    hours = pd.date_range(starts[0], "2024-01-06", freq="12h")
    obs = xr.DataArray(rng.normal(size=(len(hours), 2)), {"time": hours, "lon": [5, 355]}, name="y")
    coords = {"init": starts, "step": ("step", [12, 48, 72], {"units": "hours"}), "lon": [5, 355]}
    values = rng.normal(size=(len(starts), 3, 2))
    forecast = xr.DataArray(values, coords, ("init", "step", "lon"), name="x")
    rows = forecast.to_dataframe().reset_index()
    rows["valid_time"] = rows.init + pd.to_timedelta(rows.step, "h")
    rows = rows.merge(obs.rename(time="valid_time").to_dataframe().reset_index())
    if request.param == "grid":
        xr.Dataset({"x": forecast, "b": 0 * forecast}).to_netcdf("f.nc")
        obs.to_netcdf("o.nc")
        line = "--obs o.nc -f A=f.nc:x -f B=f.nc:b"
    else:
        unused = "valid_time" if request.param == "start and lead" else "step"
        table = rows.drop(columns=unused).rename(columns={"step": "lead_h"})
        table.assign(b=0).to_csv("t.csv", index=False)
        line = "t.csv --obs y -f A=x -f B=b"
    valid = rows.valid_time.dt
    season = valid.month.map({11: "SON", 12: "DJF", 1: "DJF"})
    labels = {"month": valid.month, "year": valid.year, "hour": valid.hour, "season": season}
    return line, rows.assign(error=(rows.x - rows.y) ** 2, lead=rows.step, **labels)


@pytest.mark.parametrize("label", ["month", "season", "year", "hour", "lead"])
def test_groups_from_the_times(cases, label):
    line, rows = cases
    expected = rows.groupby(label).error.mean()
    means = [r for r in records(f"score {line} --by {label}") if r["system"] == "A"]
    assert [r["mean"] for r in means] == pytest.approx(expected.tolist())
    if label != "lead":
        assert [r[label] for r in means] == expected.index.tolist()
    compared = records(f"compare {line} --by {label} --time init")
    assert [r["mean"] for r in compared] == pytest.approx(expected.tolist())


@pytest.mark.parametrize(
    ("where", "query"),
    [
        ("lead<=2d", "step <= 48"),
        ("lead=3d", "step == 72"),
        ("month=12,1 and hour>=12", "month != 11 and hour >= 12"),
        ("season!=DJF", "month == 11"),
        (
            "2023-12<=init<=2023-12-17 and -10<lon<0",
            "'2023-12-01' <= init < '2023-12-18' and lon > 5",
        ),
    ],
)
def test_where_with_comparisons_and_derived_labels(cases, where, query):
    line, rows = cases
    chosen = rows.query(query)
    (found, _) = records(f"score {line} --where '{where}'")
    assert (found["n"], found["mean"]) == (len(chosen), pytest.approx(chosen.error.mean()))


def test_areas_and_percentiles_take_derived_labels(cases):
    line, rows = cases
    found = records(f"score {line} --area 'early=lead<=2d and year=2023'")
    assert found[0]["mean"] == pytest.approx(rows.query("step <= 48 and year == 2023").error.mean())
    cut = rows.groupby("year").y.transform("max")
    above = (rows.x - cut).clip(lower=0)
    found = records(f"score {line} --score mae --split p100 --split-by year")
    assert found[2]["mean"] == pytest.approx(above.mean())


def test_a_history_takes_derived_labels(cases):
    line, rows = cases
    succeed(f"history add h.db {line} --by lead --by year --time init")
    expected = rows.groupby(["lead", "year"]).error.mean().tolist()
    assert [r["mean"] for r in records("history compare h.db")] == pytest.approx(expected)


def test_conditions_that_keep_nothing_or_name_no_time(cases):
    assert "--where" in failure(f"score {cases[0]} --where month=7")
    pd.DataFrame({"y": [1], "x": [2]}).to_csv("plain.csv", index=False)
    assert "nor a time" in failure("score plain.csv --obs y -f x --by month")


@pytest.mark.parametrize(
    ("init", "valid_time", "blamed"),
    [("first", "2024-01-02", "init"), ("first", 3, "init"), ("2024-01-01", "next", "valid_time")],
)
def test_a_lead_that_cannot_be_derived_blames_the_column_without_dates(
    init, valid_time, blamed, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame({"init": [init], "valid_time": [valid_time], "y": [1], "x": [2]})
    table.to_csv("t.csv", index=False)
    assert f"'{blamed}' holds no dates" in failure("score t.csv --obs y -f x --by lead")


def test_a_system_without_leads_serves_every_derived_lead(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    days = [datetime.date(2024, 1, day) for day in (1, 2, 3)]
    pd.DataFrame({"date": days, "y": 0, "flat": 3}).to_csv("o.csv", index=False)
    runs = pd.DataFrame({"issued": days[:2], "valid": days[2], "x": [2, 1]})
    runs.to_csv("f.csv", index=False)
    found = records("score --obs o.csv:y -f A=f.csv:x -f B=o.csv:flat --by lead")
    assert [r["mean"] for r in found if r["lead"]] == [1, 9, 4, 9]


def backtest(cutoffs, days):
    """Write a table whose rows have the errors 1, 2, 3 and so on, and return its options."""
    errors = np.arange(len(days)) + 1
    pd.DataFrame({"cutoff": cutoffs, "ds": days, "y": 0, "A": errors, "B": 0}).to_csv("t.csv")
    return "t.csv --obs y -f A -f B --score mae --by lead"


@pytest.mark.parametrize("command", ["score", "compare", "rank"])
@pytest.mark.parametrize(
    ("days", "shown"),
    [
        (["2024-01-02", "2024-01-08"], {"1 d", "7 d"}),
        (["2024-01-02 12:00", "2024-01-08 00:00"], {"36 h", "168 h"}),
    ],
)
def test_leads_are_printed_in_days_if_all_are_whole(command, days, shown, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = succeed(command, backtest("2024-01-01", days)).stdout
    assert set(re.findall(r"^ *(\d+ [dh])  ", text, re.MULTILINE)) == shown


def test_a_history_keeps_leads_in_seconds_and_prints_them_in_days(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    succeed("history add h.db", backtest("2024-01-01", ["2024-01-02", "2024-01-08"]))
    with contextlib.closing(sqlite3.connect("h.db")) as database:
        stored = [json.loads(row[0]) for row in database.execute("SELECT labels FROM groups")]
    assert stored == [{"lead": 86_400}, {"lead": 604_800}]
    assert "\n7 d  " in succeed("history compare h.db").stdout


@pytest.mark.parametrize("frequency", ["MS", "ME"])
def test_monthly_leads_are_counted_on_the_calendar(frequency, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    months = pd.date_range("2023-12-01", periods=4, freq=frequency)
    line = backtest(months[[0, 0, 1, 1]], months[[1, 2, 2, 3]])
    assert "--lead-unit months" in failure("score", line, "--strict")
    assert "Warning" not in succeed("score", line, "--lead-unit days").stderr
    line += " --lead-unit months"
    found = [(r["lead"], r["mean"]) for r in records("score", line) if r["system"] == "A"]
    assert found == [(1, (1 + 3) / 2), (2, (2 + 4) / 2)]
    assert records("score", line, "--where lead>1")[0]["mean"] == 3

    # A history knows the unit, so it cannot take a month for a year or for some days.
    succeed("history add h.db", line)
    assert "in months" in failure("history add h.db", line, "--lead-unit days")
    yearly = backtest("2024-03-01", ["2025-03-01"])
    succeed("history add h.db", yearly, "--lead-unit years")
    assert [r["lead"] for r in records("history compare h.db")] == [1, 2, 12]


def test_a_history_takes_overlapping_valid_times_without_a_doubt(cases):
    line, rows = cases
    add = f"history add h.db {line} --by lead --time init --strict"
    succeed(add, "--where 'month=11,12'")
    assert "Warning" not in succeed(add, "--where 'month=12,1'").stderr
    expected = rows.groupby("lead").error.mean().tolist()
    assert [r["mean"] for r in records("history compare h.db")] == pytest.approx(expected)
