# ruff: noqa: E501
"""Every remedy that a message suggests works.

A message suggests an option by calling `advise` with the code of its problem. Each pair of a code
and an option needs a row here: an input that draws the message, and the means that the input gives
once the advice is taken, worked out by hand.
"""

import ast
import inspect
import json
import logging
import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
import xlsxwriter
from scipy import integrate, stats

import tailscore as ts
from support import grib
from support.command import invoke, records, succeed
from tailscore._cli import main

PACKAGE = Path(ts.__file__).parent
DAYS = pd.date_range("2024-01-01", periods=3)
HOURS = {"units": "hours"}
ONE, JOIN = "f.csv --obs obs -f fc", "--obs o.csv:obs -f f.csv:fc"
GRIDS, GAUGE = "--obs o.nc -f f.nc", "time,lat,lon,{0};2024-01-01,50.1,0.1,{1}"
DAILY = "date,obs;2024-01-01,1;2024-01-02,5"


def grid(values, **coords):
    dims = [name for name, label in coords.items() if type(label) is not tuple or name == label[0]]
    return xr.DataArray(np.array(values, float), coords, dims, name="v")


SERIES = grid([1, 5, 9], time=DAYS)
MAP = grid([[[1, 2], [3, 4]]], time=DAYS[:1], lat=[50.0, 51], lon=[0.0, 1])
STATION = grid([[3]], time=DAYS[:1], station=["a"], lat=("station", [50.1]), lon=("station", [0.1]))
POINTS = grid([[1, 2]], time=DAYS[:1], p=[0, 1], lat=("p", [50.0, 51]), lon=("p", [0.0, 1]))
ENSEMBLE = grid([[2, 2], [6, 6], [10, 10]], time=DAYS, number=[1, 2])


def run_of(lead, name="lead", **attrs):
    return grid([[7] * len(lead)], init=DAYS[:1], **{name: (name, lead, attrs)})


def two_sheets(path):
    with xlsxwriter.Workbook(path) as book:
        for name, value in [("old", 9), ("new", 3)]:
            sheet = book.add_worksheet(name)
            sheet.write_row(0, 0, ["obs", "fc"])
            sheet.write_row(1, 0, [1, value])


def totals(*windows):
    return lambda path: grib.write_grib(path, [grib.rain(v, DAYS[0], a, b) for v, a, b in windows])


# The code, its advice, the mean absolute errors after it, the command, and the files.
ROWS = [
    ("not-a-number", "--missing M", [2], ONE, {"f.csv": "obs,fc;1,3;M,9"}),
    ("missing-code", "--missing -9999", [2], ONE, {"f.csv": "obs,fc;1,3;-9999,9"}),
    ("near-miss", "--within 10min", [2], JOIN, {"f.csv": "time,fc;2024-01-01 06:00,3", "o.csv": "time,obs;2024-01-01 05:52,1"}),
    ("not-a-number", "--decimal ,", [2], f"{ONE} --decimal .", {"f.csv": "obs|fc;1,5|3,5"}),
    ("ambiguous-date", "--date-format %d/%m/%Y", [2], JOIN, {"f.csv": "date,fc;02/01/2024,7", "o.csv": DAILY}),
    ("unclear-label", "--exact-labels", [2, 4], f"{ONE} --by s", {"f.csv": "s,obs,fc;A,1,3;a,1,5"}),
    ("unclear-label", "--date-format %Y+%j", [2, 0], "compare f.csv --obs obs -f fc -f b --time t", {"f.csv": "t,obs,fc,b;2024+001,1,3,1"}),
    ("unclear-label", "--skip-line 3", [2, 0], "compare f.csv --obs obs -f fc -f b --time t", {"f.csv": "t,obs,fc,b;2024-01-01,1,3,1;,1,9,1"}),
    ("unclear-row", "--exact-labels", [3], ONE, {"f.csv": "s,obs,fc;Shell,1,3;Total,1,5"}),
    ("unclear-row", "--skip-line 3", [2], ONE, {"f.csv": "obs,fc;1,3;1,2,3;1,3"}),
    ("unclear-row", "--decimal ,", [1], ONE, {"f.csv": "obs|fc;1,234|2,234"}),
    ("encoding", "--encoding cp1252", [2], ONE, {"f.csv": "s,obs,fc\nZürich,1,3\n".encode("cp1252")}),
    ("number-as-text", "--decimal ,", [2], "f.parquet --obs obs -f fc", {"f.parquet": pl.DataFrame({"obs": ["1,5"], "fc": [3.5]}).write_parquet}),
    ("which-sheet", "--sheet new", [2], "f.xlsx --obs obs -f fc", {"f.xlsx": two_sheets}),
    ("which-json-table", "--sheet b", [2], "f.json --obs obs -f fc", {"f.json": json.dumps({"a": [{"obs": 1, "fc": 9}], "b": [{"obs": 1, "fc": 3}]})}),
    *(
        ("pooled-variables", advice, right, "f.stat --obs OBS -f FCST", {"f.stat": "VERSION MODEL FCST_VAR LINE_TYPE;V11 m TMP MPR 2 1 a 0 0 0 0 3 1 NA;V11 m WIND MPR 2 2 a 0 0 0 0 5 1 NA"})
        for advice, right in [("--by FCST_VAR", [2, 4]), ("--where FCST_VAR=TMP", [2])]
    ),
    ("out-of-range", "--missing 99", [1], GRIDS, {"o.nc": SERIES, "f.nc": grid([2, 6, 99], time=DAYS).assign_attrs(valid_max=50)}),
    ("files-differ", "--lead-unit days", [2], "--obs o.nc -f 'f?.nc'", {"o.nc": SERIES, "f1.nc": run_of([24], **HOURS), "f2.nc": run_of([2])}),
    ("monthly-leads", "--lead-unit months", [3], f"{ONE} --by lead", {"f.csv": "cutoff,ds,obs,fc;2024-01-01,2024-02-01,1,3;2024-02-01,2024-03-01,1,5"}),
    ("unitless-lead", "--lead-unit hours", [2], JOIN, {"f.csv": "issued,lead,fc;2024-01-01,24,7", "o.csv": DAILY}),
    ("unmatched-column", "--lead lead_h", [2], JOIN, {"f.csv": "date,lead_h,fc;2024-01-01,24,7", "o.csv": DAILY}),
    ("unmatched-column", "--time-is valid", [6], JOIN, {"f.csv": "date,lead_h,fc;2024-01-01,24,7", "o.csv": DAILY}),
    ("unmatched-column", "--rename site=station", [2], JOIN, {"f.csv": "date,site,fc;2024-01-01,a,3;2024-01-01,b,9", "o.csv": "date,station,obs;2024-01-01,a,1"}),
    ("unmatched-column", "--rename start=start", [2], JOIN, {"f.csv": "start,lead_h,fc;2024-01-01,24,7", "o.csv": DAILY.replace("date", "start")}),
    ("unmatched-column", "--time ftime", [2], JOIN, {"f.csv": "runtime,ftime,fc;2024-01-01,2024-01-02,7", "o.csv": DAILY}),
    ("unmatched-column", "--rename gas_date=date", [2], JOIN, {"f.csv": "bid_date,gas_date,fc;2024-01-01,2024-01-02,7", "o.csv": DAILY}),
    ("unmatched-column", "--rename start_time=date", [6], JOIN, {"f.csv": "start_time,end_time,fc;2024-01-01,2024-01-02,7", "o.csv": DAILY}),
    ("unmatched-column", "--key date --key site", [2], f"{JOIN} --key date", {"f.csv": "date,site,fc;2024-01-01,a,3;2024-01-01,b,9", "o.csv": "date,site,obs;2024-01-01,a,1"}),
    ("join-keys", "--key date --key farm", [2], JOIN, {"f.csv": "date,farm,fc;2024-01-01,1,3;2024-01-02,2,9", "o.csv": "date,farm,obs;2024-01-01,1,1;2024-01-02,1,5;2024-01-03,2,5"}),
    ("join-keys", "--key date", [3], JOIN, {"f.csv": "date,sky,fc;2024-01-01,sun,3;2024-01-02,sun,9", "o.csv": "date,sky,obs;2024-01-01,sun,1;2024-01-02,rain,5"}),
    ("join-keys", "--key date --key z", [2], JOIN, {"f.csv": "date,z,fc;2024-01-01,0.5,3", "o.csv": "date,z,obs;2024-01-01,0.5,1;2024-01-01,1.5,9"}),
    ("join-keys", "--rename place=town", [2], JOIN, {"f.csv": "place,fc;a,3", "o.csv": "town,obs;a,1;b,9"}),
    ("join-keys", "--key date", [2], JOIN, {"f.csv": "date,source,fc;2024-01-01,model,3", "o.csv": "date,source,obs;2024-01-01,gauge,1"}),
    *(
        ("repeated-case", advice, right, JOIN, {"f.csv": "date,kind,fc;2024-01-01,a,3;2024-01-01,b,5", "o.csv": DAILY})
        for advice, right in [("--system kind", [2, 4]), ("--member kind --score crps", [2.5]), ("--key date --key kind", [3])]
    ),
    ("repeated-case", "--system-from file", [2, 4], "--obs o.csv:obs -f '[ab].csv:fc'", {"a.csv": "date,fc;2024-01-01,3", "b.csv": "date,fc;2024-01-01,5", "o.csv": DAILY}),
    ("unclear-case", "--key date --key kind", [3, 1], "compare --obs o.csv:obs -f f.csv:fc -f g.csv:fc", {"f.csv": "date,kind,fc;2024-01-01,a,3;2024-01-01,b,5", "g.csv": "date,kind,fc;2024-01-01,a,2;2024-01-01,b,2", "o.csv": DAILY}),
    ("long-table", "--key day", [2, 4], f"{ONE} --system m", {"f.csv": "day,m,id,obs,fc;1,a,x,1,3;1,b,y,1,5"}),
    ("long-table", "--where m!=", [2], f"{ONE} --system m", {"f.csv": "day,m,obs,fc;1,a,1,3;2,,1,5"}),
    ("long-table", "--by target", [2, 4], f"{ONE} --quantile q --score crps", {"f.csv": "target,q,obs,fc;a,0.5,1,3;b,0.25,1,5;b,0.75,1,5"}),
    ("repeated-case", "--quantile q", [3], f"{JOIN} --score crps", {"f.csv": "date,q,fc;2024-01-01,0.5,4;2024-01-01,0.75,7", "o.csv": DAILY}),
    ("kind-of-forecast", "--member member", [2.5], f"{ONE} --score crps", {"f.csv": "member,obs,fc;1,1,3;2,1,5"}),
    ("kind-of-forecast", "--score crps", [2.5], "f.csv --obs obs -f 'm?'", {"f.csv": "obs,m1,m2;1,3,5"}),
    ("pooled-rows", "--system model", [2, 4], ONE, {"f.csv": "day,model,obs,fc;1,a,1,3;1,b,1,5"}),
    ("pooled-rows", "--by variable", [2, 4], ONE, {"f.csv": "variable,obs,fc;rain,1,3;wind,1,5"}),
    ("row-order", "--time n", [2, 0], "compare f.csv --obs obs -f fc -f b", {"f.csv": "n,obs,fc,b;2,1,3,1;1,1,3,1"}),
    ("grid-for-rows", "--at nearest", [2], "--obs o.nc -f f.csv:fc", {"o.nc": MAP, "f.csv": GAUGE.format("fc", 3)}),
    ("grid-for-rows", "--rename town=place", [2], "--obs o.nc -f f.csv:fc", {"o.nc": grid([1, 9], place=["a", "b"]), "f.csv": "town,fc;a,3"}),
    ("rows-for-grid", "--at nearest", [2], "--obs o.csv:obs -f f.nc", {"f.nc": MAP, "o.csv": GAUGE.format("obs", 3)}),
    ("irregular-grid", "--at nearest", [2], f"{GRIDS} --at linear", {"f.nc": POINTS, "o.nc": STATION}),
    ("places-differ", "--at nearest", [2], GRIDS, {"f.nc": MAP, "o.nc": STATION}),
    ("places-differ", "--rename town=place", [2], GRIDS, {"f.nc": grid([3, 7], town=["a", "b"]), "o.nc": grid([9, 1], place=["b", "a"])}),
    ("windows-differ", "--deaccumulate", [0], "--obs o.grib -f f.grib", {"f.grib": totals((1, 0, 6), (4, 0, 12)), "o.grib": totals((1, 0, 6), (3, 6, 12))}),
    ("unitless-lead", "--lead-unit days", [2], GRIDS, {"o.nc": SERIES, "f.nc": run_of([1])}),
    *(
        ("unclear-time", f"--time-is {which}", right, GRIDS, {"o.nc": grid([1, 5, 10], time=DAYS), "f.nc": run_of([24], **HOURS).assign_coords(valid_time=("init", DAYS[2:]))})
        for which, right in [("start", [2]), ("valid", [3])]
    ),
    ("lead-units-differ", "--lead-unit days", [2, 2], "--obs o.nc -f f.nc -f g.nc --time-is valid", {"o.nc": SERIES, "f.nc": grid([[3]], time=DAYS[:1], lead=("lead", [24], HOURS)), "g.nc": grid([[3]], time=DAYS[:1], lead=[1])}),
    ("extra-dimension", "--lead ahead --lead-unit days", [2], GRIDS, {"o.nc": SERIES, "f.nc": run_of([1, 2], "ahead")}),
    ("scalar-lead", "--lead ahead --lead-unit days", [2], GRIDS, {"o.nc": SERIES, "f.nc": run_of([1], "ahead").squeeze("ahead")}),
    ("extra-dimension", "--time hdate", [0], GRIDS, {"o.nc": SERIES, "f.nc": grid([[[SERIES[1]], [SERIES[2]]]], time=DAYS[:1], hdate=DAYS[:2], lead=("lead", [24], HOURS))}),
    ("grid-among-tables", "--at nearest", [2, 4], "--obs o.csv:v -f f.nc -f g.csv:v", {"f.nc": grid([[3, 3], [3, 3]], lat=[0, 1], lon=[0, 1]), "o.csv": "station,lat,lon,v;a,0.2,0.3,1", "g.csv": "station,v;a,5"}),
    ("extra-dimension", "--score crps", [1], GRIDS, {"o.nc": SERIES, "f.nc": ENSEMBLE}),
    ("extra-dimension", "--by number", [1, 1], GRIDS, {"o.nc": SERIES, "f.nc": ENSEMBLE}),
    ("extra-dimension", "--time n", [2, 0], "compare --obs o.nc -f f.nc -f o.nc", {"o.nc": grid([[1, 1]], m=[0], n=[0, 1]), "f.nc": grid([[3, 3]], m=[0], n=[0, 1])}),
    ("which-members", "--quantile level", [1], f"{GRIDS} --score crps", {"o.nc": SERIES, "f.nc": ENSEMBLE.rename(number="level").assign_coords(level=[0.25, 0.75]).sortby("level")}),
    ("unclear-time", "--lead-unit hours", [2], GRIDS, {"o.nc": SERIES, "f.nc": run_of([24]).assign_coords(init=[20240101])}),
    ("which-members", "--member run", [1], f"{GRIDS} --score crps", {"o.nc": SERIES, "f.nc": ENSEMBLE.rename(number="run")}),
]  # fmt: skip

every_row = pytest.mark.parametrize(
    ("code", "advice", "right", "line", "files"), ROWS, ids=[" ".join(row[:2]) for row in ROWS]
)


def name_of(advice):
    return advice.split()[0].removeprefix("--").replace("-", "_")


def write(files):
    for name, content in files.items():
        if isinstance(content, xr.DataArray):
            content.to_netcdf(name)
        elif callable(content):
            content(name)
        else:
            text = isinstance(content, str)
            Path(name).write_bytes(f"{content};".replace(";", "\n").encode() if text else content)


@pytest.fixture(autouse=True)
def advised(tmp_path, monkeypatch, caplog):
    """The log of the advice that messages give."""
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.DEBUG, "tailscore.advice")
    return caplog


@every_row
def test_on_the_command(code, advice, right, line, files, advised):
    write(files)
    command, line = ("compare", line[8:]) if line.startswith("compare") else ("score", line)
    line, flag = f"{command} --score mae {line}", advice.split()[0]
    assert flag in invoke(line).stderr
    assert f"{code}: {name_of(advice)}" in advised.messages
    found = records(line, advice)
    means = [r["mean"] for r in found] + [
        r["reference_mean"] for r in found if command == "compare"
    ]
    assert means == pytest.approx(right)
    assert not re.search(rf"Warning: .*{flag}\b", succeed(line, advice).stderr)


def in_python(line):
    """The same as a call of `pair`."""
    words, chosen = shlex.split(line), {}
    while words:
        name = name_of(words.pop(0))
        chosen.setdefault(name, []).append(words.pop(0) if words else True)
    sides, arguments = [], {}
    for name, column in [("_f", "value"), ("obs", "observed")]:
        path, _, arguments[column] = chosen.pop(name)[0].partition(":")
        engine = {"engine": "cfgrib", "indexpath": ""} if "grib" in path else {}
        engine["decode_timedelta"] = "grib" in path
        sides.append(pd.read_csv(path) if arguments[column] else xr.load_dataarray(path, **engine))
    arguments |= {name: values[-1] for name, values in chosen.items() if name != "score"}
    arguments |= {
        "key": chosen.get("key"),
        "rename": dict(p.split("=") for p in chosen.get("rename", [])),
    }
    return lambda: ts.pair(*sides, **{name: value for name, value in arguments.items() if value})


@pytest.mark.parametrize(
    ("advice", "right", "line", "files"),
    [
        pytest.param(*row[1:], id=" ".join(row[:2]))
        for row in ROWS
        if re.fullmatch(r"--obs o\.\S+ -f f\.\S+( --\S+ \S+)?", row[3])
        and row[0] not in ("out-of-range", "files-differ")  # which only a reader of files finds
    ],
)
def test_in_python(advice, right, line, files):
    write(files)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            said = str(in_python(line)())
        except ValueError as error:
            said = str(error)
    said += "".join(str(warning.message) for warning in caught)
    suggested, arguments = re.findall(r"\b([a-z_]+)=", said), inspect.signature(ts.pair).parameters
    assert set(suggested) - {"date", "z"} <= set(arguments), said
    if name_of(advice) in suggested:
        p = in_python(f"{line} {advice}")()
        ensemble = any("member" in own.dims for own in p.systems.values())
        score = ts.EnsembleCRPS() if ensemble else ts.AbsoluteError()
        score = ts.QuantileCRPS(p.levels) if p.levels else score
        assert [score.mean(own, p.obs) for own in p.systems.values()] == pytest.approx(right)


def test_no_advice_is_untested():
    suggested = {
        (node.args[0].value, node.args[1].value)
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "advise"
    }
    tested_below = {
        ("dropped-cases", "cases"),
        ("no-common-time", "systems"),
        ("varying-thresholds", "by"),
        ("heavy-tail", "censor"),
        ("pooled-percentile", "split_by"),
    }
    assert suggested - tested_below == {(code, name_of(advice)) for code, advice, *_ in ROWS}


def test_in_the_report():
    write({"f.csv": "date,obs,a,b,c;2024-01-01,1,3,1,1;2024-01-02,1,5,1,NA"})
    line = "f.csv --obs obs -f a -f b -f c --score mae"
    succeed("compare", line, "--report r.html")
    assert "--cases pairwise" in Path("r.html").read_text("utf-8")
    found = {r["system"]: r["mean"] for r in records("rank", line, "--cases pairwise")}
    assert found == {"a": 3, "b": 0, "c": 0}


def test_in_a_history():
    write({"f.csv": "date,obs,a,b;2024-01-01,1,3,2", "g.csv": "date,obs,c;2024-01-02,1,9"})
    succeed("history add h.db f.csv --obs obs -f a -f b --time date --score mae")
    succeed("history add h.db g.csv --obs obs -f c --time date --score mae")
    assert "--systems" in invoke("history compare h.db").stderr
    (found,) = records("history compare h.db --systems a --systems b")
    assert (found["mean"], found["reference_mean"]) == (2, 1)


def test_in_a_diagnosis():
    write({"f.csv": "s,obs,fc;a,1,3;a,1,3;b,5,9;b,5,9", "c.csv": "s,cut;a,2;b,6"})
    line = f"diagnose {ONE} --score mae --split c.csv:cut"
    assert "--by" in records(line)[-1]["note"]
    assert [r["miscalibration"] for r in records(line, "--by s")] == [2, 1, 1, 4, 1, 3]


@pytest.mark.parametrize(
    ("by", "where"), [("--by station", "the group 'cold'"), ("", "1 of the 2 places")]
)
def test_for_a_percentile_of_two_climates(by, where):
    rows = (
        f"{name},{obs + warmth},{obs + warmth + 1}"
        for name, warmth in [("cold", 0), ("hot", 1000)]
        for obs in range(201)
    )
    write({"f.csv": "station,obs,fc;" + ";".join(rows)})
    line = f"score {ONE} --score mae --split p90 {by}"
    assert re.search(f"no observation in {where}.*--split-by station", succeed(line).stderr)
    assert "Warning" not in succeed(line, "--split-by station").stderr
    # Each station's own percentile is its 181st value, so 21 of its errors of 1 lie above it.
    assert records(line, "--split-by station")[2]["mean"] == pytest.approx(21 / 201)


def test_in_a_distribution():
    write({"f.csv": "obs,mu;0,0"})
    line = "score f.csv --obs obs -f t(loc=mu,df=0.4,scale=1) --score crps"
    assert "--censor" in invoke(line).stderr
    half, _ = integrate.quad(lambda z: stats.t.sf(z, 0.4) ** 2, 0, 1)
    assert records(line, "--censor -1:1")[0]["mean"] == pytest.approx(2 * half)


def test_the_command_names_only_options_that_it_has():
    def flags(command):
        own = {flag for option in command.params for flag in option.opts + option.secondary_opts}
        return own.union(*map(flags, getattr(command, "commands", {}).values()))

    text = "".join(path.read_text("utf-8") for path in (PACKAGE / "_cli").rglob("*.py"))
    assert set(re.findall(r"--[a-z][a-z-]*[a-z]", text)) - {"--help"} <= flags(main)
