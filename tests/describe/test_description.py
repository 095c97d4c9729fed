# ruff: noqa: E501
"""`tailscore describe`, the options that state its guesses, and what messages promise."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailscore as ts
from support import grib
from support.command import failure, invoke, means, records, succeed
from support.grids import DAYS, field
from support.grids import in_scratch_folder as in_scratch_folder

JOIN = "--obs o.csv:obs -f f.csv:fc"
DAILY = "date,obs;2024-01-01,10;2024-01-02,20;2024-01-03,30"


def write(**files):
    for name, text in files.items():
        Path(f"{name}.csv").write_text(text.replace(";", "\n") + "\n")


def rows(text):
    """The cells of each line, which two or more spaces part."""
    return [[cell.strip() for cell in line.split("  ") if cell] for line in text.splitlines()]


def test_every_column_has_a_role_and_a_reason():
    write(
        f="init,lead_h,site,sky,units,fc;2024-01-01,24,a,sun,mm,21",
        o="date,station,obs;2024-01-02,a,20",
    )
    text = succeed("describe", JOIN, "--rename site=station").stdout
    assert rows(text) == [
        ["f.csv", "init", "start", "by its name"],
        ["lead_h", "lead, in hours", "by its name"],
        ["site", "station", "by its name"],
        ["sky", "ignored", "not matched on"],
        ["units", "units", "by its name"],
        ["fc", "forecast, in mm", "stated by the source"],
        ["o.csv", "date", "valid time", "by its name"],
        ["station", "station", "by its name"],
        ["obs", "observation"],
        [],
        ["join", "'init' + 'lead_h' = 'date';", "'site' = 'station'"],
    ]
    found = records("describe", JOIN, "--rename site=station")
    assert found[0] == {
        "source": "f.csv",
        "label": "init",
        "role": "start",
        "reason": "by its name",
    }
    study = ts.Study(["f.csv:fc"], "o.csv:obs", rename={"site": "station"})
    assert study.describe() == study.pair().describe() == text.rstrip()


def test_a_grib_file_states_its_units_and_its_windows():
    grib.write_grib("f.grib", [grib.rain(6, DAYS[0], hour, hour + 6) for hour in (0, 6)])
    text = succeed("describe --obs f.grib -f A=f.grib").stdout
    assert "the total over the 6 h that end at the valid time" in text
    assert ["step", "lead, in hours", "stated by the source"] in rows(text)


def test_arrays_are_described_with_what_is_repeated():
    forecast = field(
        np.ones((2, 2, 3)), {"time": DAYS[:2], "lead_days": [1, 2], "number": [0, 1, 2]}
    )
    text = ts.pair({"A": forecast}, field(range(12), {"date": DAYS})).describe()
    assert ["A", "time", "start", "a plain time beside a lead, in a grid"] in rows(text)
    assert ["join", "'time' + 'lead_days' = 'date'"] in rows(text)
    assert ["number", "member", "by its name"] in rows(text)


def test_the_description_comes_before_the_error_of_a_join_that_matches_nothing():
    write(f="date,fc;2025-01-01,1", o=DAILY)
    done = invoke("describe", JOIN)
    assert done.exit_code == 1
    assert "valid time" in done.stdout


@pytest.mark.parametrize(
    ("forecasts", "stated"),
    [
        ("init,lead_h,fc;2024-01-01,24,21", {"lead": "lead_h", "lead_unit": "hours", "key": ["init"]}),
        ("date,days_ahead,fc;2024-01-02,1,21", {"time_is": "valid", "lead_unit": "days", "key": ["date"]}),
        ("issued,target_date,fc;2024-01-01,2024-01-02,21", {"key": ["target_date"]}),
        ("year,month,day,fc;2024,1,2,21", {"key": ["year"]}),
    ],
)  # fmt: skip
def test_a_saved_study_states_each_guess_and_scores_the_same(forecasts, stated):
    write(f=forecasts, o=DAILY)
    succeed("describe", JOIN, "--score mae --save s.toml")
    assert stated.items() <= tomllib.loads(Path("s.toml").read_text()).items()
    assert means("score --study s.toml --strict") == [1]


def test_each_variable_is_described_and_saved():
    runs = field([[1, 2]], {"time": DAYS[:1], "lead_days": [1, 2]})
    xr.Dataset({"a": runs, "b": runs + 1}).to_netcdf("f.nc")
    xr.Dataset(dict.fromkeys("ab", field(range(12), {"time": DAYS}))).to_netcdf("o.nc")
    line = "describe --obs o.nc -f f.nc --variable a --variable b --save s.toml"
    assert "variable b" in succeed(line).stdout
    assert tomllib.loads(Path("s.toml").read_text())["variables"]["b"]["time_is"] == "start"
    assert means("score --study s.toml") == [0, 1]


class TestOneErrorNamesEveryOption:
    def test_in_tables(self):
        write(
            f="init,lead,site,fc;2024-01-01,1,a,21",
            o="date,station,obs;2024-01-02,a,20;2024-01-02,b,5",
        )
        said = failure("score", JOIN)
        assert "--lead-unit" in said
        assert "--rename site=station" in said
        assert means("score", JOIN, "--lead-unit days --rename site=station") == [1]

    def test_in_grids(self):
        coords = {"init": DAYS[:1], "lead": [1], "number": [0, 1], "lat": [0.0, 1], "lon": [0.0, 1]}
        field(np.ones((1, 1, 2, 2, 2)), coords).to_netcdf("f.nc")
        place = {"lat": ("station", [0.2]), "lon": ("station", [0.2])}
        field(np.zeros((3, 1)), {"time": DAYS[:3], "station": ["a"]}).assign_coords(
            place
        ).to_netcdf("o.nc")
        said = failure("score --obs o.nc -f f.nc")
        assert all(flag in said for flag in ("--lead-unit", "--at nearest", "--score crps"))
        assert means("score --obs o.nc -f f.nc --lead-unit days --at nearest --score crps") == [1]

    def test_of_dimensions(self):
        with pytest.raises(ValueError, match=r"dimensions 'x', 'y'.*rename="):
            ts.pair(
                field(np.ones((2, 2)), {"i": [5, 6], "j": [7, 8]}),
                field(np.ones((2, 2)), {"x": [5, 6], "y": [7, 8]}),
            )

    def test_of_columns_of_values(self):
        table = pd.DataFrame({"date": DAYS, "a": 1.5, "b": 2.5})
        with pytest.raises(ValueError, match=r"(?s)observed=.*value="):
            ts.pair(table, table)


LONG = "x y " * 3000
HUGE = [
    (f"{','.join(f'{LONG}{i}' for i in range(40))},fc;{'1,' * 40}1", DAILY),
    (f"date,fc;2024-01-01,{LONG}", DAILY),
    (f"date,station,fc;2024-01-01,{LONG},1", "date,station,obs;2024-01-01,a,1"),
    ("date,fc;2024-01-01,1", f"date,{LONG},obs;2024-01-01,a,1;2024-01-01,b,2"),
    (f"init,lead,fc;2024-01-01,{'z' * 9000},1", DAILY),
]


@pytest.mark.parametrize(("forecasts", "obs"), HUGE, ids=range(len(HUGE)))
def test_no_message_is_longer_than_a_screen(forecasts, obs):
    write(f=forecasts, o=obs)
    assert max(map(len, failure("score", JOIN).splitlines())) < 24 * 80
    with pytest.raises((ValueError, TypeError)) as caught:
        ts.pair(pd.read_csv("f.csv"), pd.read_csv("o.csv"), value="fc", observed="obs")
    assert len(str(caught.value)) < 24 * 80


def test_thresholds_and_scales_are_shown_with_their_joins():
    write(t="id,lat,y,fc;a,1,1,2;b,2,3,5", s="id,scale,peak;a,1,2;b,2,4")
    line = "describe t.csv --obs y -f fc --scale s.csv:scale --split s.csv:peak --area north=lat>1"
    found = {(r["source"], r["label"]): (r["role"], r["reason"]) for r in records(line)}
    assert found["s.csv:scale", ""] == ("scales", "'id'")
    assert found["s.csv:peak", ""] == ("thresholds", "'id'")
    assert found["t.csv", "id"][0].startswith("finds the")
    assert found["t.csv", "lat"][0] == "defines an area"


@pytest.mark.parametrize(
    ("line", "source"),
    [
        ("--obs o.csv:obs -f 'f?.csv:fc'", "f?.csv"),
        ("--obs o.csv:obs -f 'f?.csv:fc[k>0]'", "f?.csv[k>0]"),
        ("'f?.csv' --obs o.csv:obs -f fc", "f?.csv"),
        ("f1.csv f2.csv --obs o.csv:obs -f fc", "f1.csv and 1 more"),
        ("--obs o.csv:obs -f f1.csv:fc", "f1.csv"),
    ],
)
def test_several_files_are_named_as_they_were_given(line, source):
    write(f1="date,k,fc;2024-01-01,1,9", f2="date,k,fc;2024-01-02,1,9", o=DAILY)
    assert records("describe", line)[0]["source"] == source


def test_a_time_with_an_unusual_name():
    write(f="origin,period,obs,fc;2024-01-01,2024-02-01,1,2")
    line = "describe f.csv --obs obs -f fc"
    assert "it looks like a start" in records(line)[0]["reason"]
    found = [(r["label"], r["role"], r["reason"]) for r in records(line, "--time period")]
    assert found[:2] == [
        ("origin", "start", "by its name"),
        ("period", "valid time, order in time", "as given"),
    ]


def test_grouping_by_lead_shows_on_the_lead_itself():
    coords = {"init": DAYS[:1], "step": ("step", [24], {"units": "hours"})}
    xr.DataArray([[1.0]], coords, ("init", "step"), name="v").to_netcdf("f.nc")
    xr.DataArray([1.0, 2.0], {"time": DAYS[:2]}, name="v").to_netcdf("o.nc")
    roles = {r["label"]: r["role"] for r in records("describe --obs o.nc -f f.nc --by lead")}
    assert roles["step"] == "lead, in hours, group"
    assert "lead" not in roles
