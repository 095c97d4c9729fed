"""Forecasts in one table and observations in another, with answers worked out by hand."""

from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import tailscore as ts
from support.command import failure, means, records, succeed
from tailscore._data.files.tables import decoding

MAE = ts.AbsoluteError()
JOIN = "score --obs obs.csv:rain -f A=f.csv:fc --score mae"
DAYS = pd.date_range("2024-01-01", periods=4)


@pytest.fixture(autouse=True)
def observed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = ["2024-01-03,07,4", "2024-01-02,07,1", "2024-01-02,09,2", "2024-01-09,09,8"]
    write("obs.csv", "date,station,rain", *rows)


def write(path, *lines):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text("\n".join(lines) + "\n")


def in_python(**options):
    forecasts, obs = (pl.read_csv(name, infer_schema=False) for name in ("f.csv", "obs.csv"))
    return ts.pair({"A": forecasts}, obs, value="fc", observed="rain", **options)


def error_of(p, system="A"):
    return float(MAE.mean(p.systems[system], p.obs))


@pytest.mark.parametrize(
    "date",
    ["2024-01-03", "2024-01-03T00:00Z", "3 Jan 2024", "20240103", "2024010300", "2024-01-03T01+01"],
)
@pytest.mark.parametrize("station", ["07", "7", "7.0", " 007"])
def test_labels_are_compared_by_meaning(date, station):
    write("f.csv", "Station,valid_time,fc", f"{station},{date.replace('T01+', 'T01:00+')},6.5")
    assert means(JOIN) == [2.5]
    assert error_of(in_python()) == 2.5


def test_07_and_7_are_two_stations_if_one_column_has_both():
    write("obs.csv", "station,rain", "07,1", "7,10", "US,100")
    write("f.csv", "station,fc", "7,12", "us,104")
    assert means(JOIN) == [3]
    write("obs.csv", "station,rain", "7,10")
    write("f.csv", "station,fc", "7,12", "07,50")
    assert [(r["n"], r["mean"]) for r in records(JOIN)] == [(1, 2)]
    with pytest.warns(UserWarning, match="those with '07' have no observations"):
        assert error_of(in_python()) == 2


def test_the_note_counts_both_sides_in_any_format():
    write("f.csv", "date,station,fc", "2024-01-02,07,2", "2024-01-02,09,3", "2024-02-02,09,3")
    note = "Matched on 'date', 'station': 2 cases paired; 1 forecast and 2 observations left over."
    for style in ("table", "csv", "json"):
        assert succeed(JOIN, f"--format {style}").stderr.splitlines() == [note]
    assert note in str(in_python())


@pytest.mark.parametrize(("ours", "theirs"), [("3.5", "2.25"), ("80", "85")])
def test_a_shared_measurement_is_no_label(ours, theirs):
    write("obs.csv", "date,humidity,rain", f"2024-01-01,{theirs},1", "2024-01-02,60,2")
    write("f.csv", "date,humidity,fc", f"2024-01-01,{ours},4", "2024-01-02,60,3")
    assert means(JOIN) == [2]
    assert "not matched on 'humidity'" in succeed(JOIN).stderr


def test_numbers_that_tell_rows_apart_or_never_change_are_labels():
    rows = [f"2024-01-0{day},{farm},{10 * farm}" for day in (1, 2) for farm in (1, 2)]
    write("f.csv", "date,farm,fc", *rows)
    for observed in (rows[::-1], rows[::2]):
        write("obs.csv", "date,farm,rain", *observed)
        assert [(r["n"], r["mean"]) for r in records(JOIN)] == [(len(observed), 0)]


@pytest.mark.parametrize(
    ("header", "cells", "options"),
    [
        ("issued,lead_h", "2024-01-01,48", {}),
        ("init_time,step", "2024-01-01 12:00,36h", {}),
        ("reference_date,horizon", "2024-01-01,2", {"lead_unit": "days"}),
        ("date,ahead", "2024-01-01,2", {"lead": "ahead", "lead_unit": "days"}),
        ("date,lead_h", "2024-01-01,48", {"time_is": "start"}),
        ("date,lead_h", "2024-01-03,48", {"time_is": "valid"}),
        ("run_date,hour,lead_h", "2024-01-01,12,36", {}),
        ("issued,date,lead", "2024-01-01,2024-01-03,2", {}),
        ("date,target_date", "2024-01-02,2024-01-03", {}),
        ("when,lead_h", "2024010100,48", {"time": "when", "lead": "lead_h"}),
    ],
)
def test_a_forecast_meets_the_observation_at_its_valid_time(header, cells, options):
    write("f.csv", f"{header},station,fc", f"{cells},7,6.5")
    typed = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in options.items())
    assert means(JOIN, typed) == [2.5]
    assert "Warning" not in succeed(JOIN, typed).stderr
    assert error_of(in_python(**options)) == 2.5


def test_the_unit_in_a_columns_name_outranks_the_option_with_a_warning():
    write("f.csv", "issued,lead_days,station,fc", "2024-01-01,2,7,6.5")
    assert means(JOIN, "--lead-unit hours") == [2.5]
    said = succeed(JOIN, "--lead-unit hours").stderr
    assert "Warning: 'lead_days' of f.csv is taken to be in days" in said
    # The option is no cause for doubt if another table needs it.
    write("g.csv", "issued,lead,station,fc", "2024-01-01,48,7,6.5")
    assert "Warning" not in succeed(JOIN, "-f g.csv:fc --lead-unit hours").stderr


def test_leads_in_months_meet_any_day_of_the_month():
    write("obs.csv", "date,rain", "2024-01-16,1", "2024-02-15,2", "2024-03-16,3")
    write("f.csv", "issued,lead_months,fc", "2024-01-01,0,1", "2024-01-01,2,3", "2024-01-31,1,2")
    assert [(r["n"], r["mean"]) for r in records(JOIN)] == [(3, 0)]


def test_a_stated_valid_time_that_is_not_start_plus_lead():
    write("f.csv", "issued,lead_h,valid_time,station,fc", "2024-01-01,24,2024-01-03,7,6.5")
    assert "2024-01-03" in failure(JOIN, "--lead lead_h")


def test_observations_that_are_all_missing():
    write("obs.csv", "date,rain", "2024-01-01,", "2024-01-02,NA")
    write("f.csv", "date,fc", "2024-01-01,1")
    assert "'rain' in obs.csv holds no values" in failure(JOIN)


def test_rename_and_labels_that_only_the_observations_have():
    write("obs.csv", "station,basin,area,rain", "a,north,1,1", "b,south,3,2", "c,south,1,3")
    write("f.csv", "site,fc", "c,7", "a,2", "b,4")
    options = "--rename site=station --by basin --weights area"
    assert [(r["basin"], r["mean"]) for r in records(JOIN, options)] == [
        ("north", 1),
        ("south", 2.5),
    ]
    assert means(JOIN, "--rename site=station --where basin=south") == [3]
    p = in_python(rename={"site": "station"})
    found = ts.compare(MAE, p.systems, p.obs, by="basin").to_records()
    assert [(r["basin"], r["mean"]) for r in found] == [("north", 1), ("south", 3)]


def test_one_observation_given_twice_is_fine_but_two_are_not():
    write("f.csv", "date,fc", "2024-01-02,3")
    write("obs.csv", "date,rain", "2024-01-02,1", "2024-01-02,1", "2024-01-02,")
    assert means(JOIN) == [2]
    write("obs.csv", "date,rain", "2024-01-02,1", "2024-01-02,5")
    assert "line 2 and obs.csv, line 3 are two observations" in failure(JOIN)
    with pytest.raises(ValueError, match="2024-01-02"):
        in_python()


def test_a_repeated_forecast_gets_a_word():
    write("f.csv", "date,station,fc", "2024-01-02,7,2", "2024-01-02,7,4")
    assert "1 forecast of 'A' repeat" in succeed(JOIN).stderr
    with pytest.warns(UserWarning, match="repeats a case"):
        in_python()


def test_a_zone_on_one_side_only_gets_a_warning():
    write("obs.csv", "time,rain", "2024-01-01 05:00,1", "2024-01-01 06:00,2")
    write("f.csv", "time,fc", "2024-01-01 06:00+01:00,1")
    assert means(JOIN) == [0]
    assert "taken to be in UTC" in succeed(JOIN).stderr


def test_each_system_keeps_its_own_cases_and_compare_takes_the_common_ones():
    write("a.csv", "issued,lead_h,station,fc", "2024-01-01,24,7,2", "2024-01-01,48,7,7")
    write("b.csv", "valid,lead_days,station,fc", "2024-01-03,2,07,9", "2024-01-09,1,09,9")
    line = "--obs obs.csv:rain -f A=a.csv:fc -f B=b.csv:fc --score mae"
    assert [(r["n"], r["mean"]) for r in records("score", line)] == [(2, 2), (2, 3)]
    (found,) = records("compare", line)
    assert (found["n"], found["mean"], found["reference_mean"]) == (1, 3, 5)
    p = ts.pair({n: pd.read_csv(f"{n}.csv") for n in "ab"}, pd.read_csv("obs.csv"))
    assert (error_of(p, "a"), error_of(p, "b"), p.obs.size) == (2, 3, 3)


def test_a_system_without_leads_serves_each_lead():
    write("a.csv", "issued,lead_h,station,fc", "2024-01-02,24,7,5", "2024-01-01,48,7,7")
    write("b.csv", "date,station,fc", "2024-01-03,7,0")
    found = records("compare --obs obs.csv:rain -f a.csv:fc -f b.csv:fc --score mae --by lead_h")
    assert [(r["lead_h"], r["mean"], r["reference_mean"]) for r in found] == [
        (24, 1, 4),
        (48, 3, 4),
    ]


def test_streaming_reads_day_and_month_from_the_whole_column(monkeypatch):
    monkeypatch.setattr(decoding, "FIRST_BLOCK_BYTES", 2000)
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 2000)
    days = [f"{day:02}/{month:02}/2024" for day in range(1, 14) for month in range(1, 13)]
    write("obs.csv", "date,rain", *(f"2024-{d[3:5]}-{d[:2]},{d[:2]}" for d in days))
    rows = (f"{day},{lead},{int(day[:2]) + lead}" for day in days for lead in range(8))
    write("f.csv", "valid_date,lead,fc", *rows)
    found = [(r["lead"], r["n"], r["mean"]) for r in records(JOIN, "--by lead")]
    assert found == [(lead, len(days), lead) for lead in range(8)]


def test_sparse_labels_take_a_join_instead_of_a_table_of_slots(rng):
    obs = pl.DataFrame(
        {"id": np.arange(3000), "cell": rng.permutation(3000), "obs": rng.random(3000)}
    )
    forecasts = obs.sample(2000, shuffle=True, seed=0).select("id", "cell", fcst=pl.col("obs"))
    p = ts.pair(forecasts, obs)
    np.testing.assert_array_equal(p.obs, forecasts["fcst"])


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame,
        pl.from_pandas,
        pa.Table.from_pandas,
        lambda frame: frame.set_index(["date", "station"]),
        lambda frame: frame.astype({"station": "category"}),
        lambda frame: frame.assign(date=frame.date.dt.tz_localize("UTC").dt.tz_convert("+05:30")),
        lambda frame: frame.assign(date=frame.date.dt.to_period("D")),
        lambda frame: frame.assign(date=frame.date.dt.date),
    ],
)
def test_a_long_frame_of_any_kind(convert):
    frame = pd.DataFrame({"date": DAYS[2], "station": "07", "level": [90, 10], "value": [7, 2]})
    obs = pd.read_csv("obs.csv")
    p = ts.pair({"A": convert(frame)}, obs, quantile="level")
    assert (p.levels, p.time) == ([0.1, 0.9], "date")
    assert float(ts.QuantileCRPS(p.levels).mean(p.systems["A"], p.obs)) == pytest.approx(0.5)


def test_wide_frames_give_systems_and_members():
    frame = pl.DataFrame({"day": [1], "obs": [2.0], "m1": [1.0], "m2": [3.0]})
    p = ts.pair(frame, "obs", value=["m1", "m2"])
    assert [error_of(p, name) for name in ("m1", "m2")] == [1, 1]
    for value in ("m*", {"m*": ["m1", "m2"]}):
        p = ts.pair(frame, "obs", value=value)
        assert float(ts.EnsembleCRPS().mean(p.systems["m*"], p.obs)) == 0.5
    with pytest.raises(ValueError, match="say with value= which column"):
        ts.pair(frame, "obs")


def test_samples_may_be_numbered_apart_in_each_case():
    rows = [f"{c},{1000 * c + m},{m},0" for c in range(2000) for m in (1, 3)]
    write("t.csv", "case,sample,fc,obs", *rows)
    assert means("score t.csv --obs obs -f fc --member sample --score crps") == [1.5]


def test_columns_and_rows_pair_with_the_scores_levels_by_name():
    write("t.csv", "obs,q0.1,q0.5,q0.9", "3,1,3,6")
    found = means("score t.csv --obs obs -f a=q0.9,q0.5,q0.1 --score quantile-crps:0.1,0.5,0.9")
    assert found == pytest.approx([1 / 3])
    write("t.csv", "obs,level,fc", "3,0.1,1", "3,0.9,6")
    found = means("score t.csv --obs obs -f fc --member level --score quantile-crps:0.9,0.1")
    assert found == pytest.approx([0.5])


def test_levels_may_differ_between_groups_but_not_within_one():
    rows = ["a,1,0.1,1", "a,1,0.9,6", "b,1,0.1,1", "b,1,0.5,3", "b,1,0.9,6", "b,2,0.5,9"]
    write("t.csv", "target,day,level,fc,obs", *(f"{row},3" for row in rows))
    line = "t.csv --obs obs -f fc --quantile level --score crps --by target --split 2"
    for command in ("score", "compare"):
        assert means(command, line) == pytest.approx([0.5, 0.1, 0.4, 1 / 3, 0.2 / 3, 0.8 / 3])
    assert "1 forecasts of 'fc' lack some" in succeed("score", line).stderr


def test_the_levels_0_and_1():
    score, quantiles = ts.QuantileCRPS([0, 0.25, 0.5, 0.75, 1]), [0, 2, 3, 6, 8]
    np.testing.assert_allclose(score(quantiles, [3, 10]), [0.4, 0.4 * (2 + 3.5 + 3 + 2)])


@pytest.mark.parametrize(
    ("split", "parts"),
    [
        ("climate.csv:heavy", [0.5, 1.25]),
        ("p50 --split-by station", [0.5, 1.25]),
        ("p50 --split-by month", [0.5, 1.25]),
        ("months.csv:heavy", [0.5, 1.25]),
        ("climate.nc", [0.5, 1.25]),
        ("climate.csv:heavy:extreme", [0.75, 1]),
        ("p50:p100 --split-by season", [0.75, 1]),
    ],
)
@pytest.mark.parametrize("command", ["score", "compare"])
def test_a_threshold_for_each_station_or_season(command, split, parts):
    rows = ["a,2024-01-01,1,5", "a,2024-01-02,3,3", "b,2024-07-01,10,13", "b,2024-07-02,12,12"]
    write("t.csv", "station,date,obs,fc", *rows)
    write("climate.csv", "station,heavy,extreme", "b,11,12", "a,2,3")
    write("months.csv", "month,heavy", "7,11", "1,2")
    xr.DataArray([11.0, 2], {"station": ["b", "a"]}, name="v").to_netcdf("climate.nc")
    found = means(command, f"t.csv --obs obs -f fc --score mae --split {split}")
    assert found == pytest.approx([1.75, *parts])


def test_each_month_finds_the_threshold_of_its_season():
    write("t.csv", "date,m,obs,fc", *(f"2024-{month:02}-15,{month},0,10" for month in range(1, 13)))
    write("climate.csv", "season,cut", "DJF,1", "MAM,2", "JJA,3", "SON,4")
    found = means("score t.csv --obs obs -f fc --score mae --split climate.csv:cut --by m")
    assert found[1::3] == pytest.approx([1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 4, 1])


def test_a_case_without_a_threshold_is_left_out_with_a_warning():
    p = ts.pair(pd.DataFrame({"station": ["a", "b"], "obs": [1, 10], "fcst": [5, 13]}), "obs")
    with pytest.warns(UserWarning, match="1 cases are left out"):
        cut = p.lookup(pd.Series({"a": 2.0, "c": 1}).rename_axis("station"))
    score = ts.AbsoluteError(regions=ts.Partition.rectangular([cut]))
    np.testing.assert_array_equal(score.mean(p.systems["fcst"], p.obs), [1, 3])


def test_files_that_hold_the_same_cases_may_be_systems():
    for name, value in [("raw", 6), ("tuned", 8)]:
        write(f"{name}.csv", "date,obs,fc", f"20240101,5,{value}", f"20240102,5,{value}")
    assert "--system-from file" in succeed("score raw.csv tuned.csv --obs obs -f fc").stderr
    assert means("score raw.csv tuned.csv --obs obs -f fc --system-from file") == [1, 9]


class TestWithGrids:
    FIELD = xr.DataArray(
        np.arange(2.0)[:, None, None] * 100 + [[0, 1], [10, 11]],
        {"time": DAYS[:2], "lat": [50.0, 51], "lon": [358.0, 359]},
        name="v",
    )
    GAUGES = (
        "time,station,lat,lon,rain",
        "2024-01-02,in,50.25,-1.75,100",
        "2024-01-02,out,20,30,9",
    )

    @pytest.mark.parametrize(("at", "right"), [("nearest", 0), ("linear", 2.75)])
    def test_a_grid_is_taken_to_stations_on_either_side(self, at, right):
        self.FIELD.to_netcdf("grid.nc")
        write("gauges.csv", *self.GAUGES)
        for line in ("--obs gauges.csv:rain -f grid.nc", "--obs grid.nc -f gauges.csv:rain"):
            assert means("score --score mae --at", at, line) == [right]
            assert "--at nearest" in failure("score", line)
        gauges = pd.read_csv("gauges.csv")
        for forecast, obs in [(self.FIELD, gauges), (gauges, self.FIELD)]:
            with pytest.warns(UserWarning, match="outside|no value at 1 of 2"):
                assert error_of(ts.pair({"A": forecast}, obs, at=at)) == right

    def test_station_forecasts_by_start_and_lead(self):
        coords = {"init": DAYS[:1], "lead": ("lead", [1, 2], {"units": "days"}), "station": [9, 7]}
        forecast = xr.DataArray([[[3.0, 2], [0, 7]]], coords, list(coords), name="v")
        forecast.to_netcdf("f.nc")
        line = "score --obs obs.csv:rain -f f.nc --score mae"
        assert [(r["n"], r["mean"]) for r in records(line, "--by lead")] == [(2, 1), (1, 3)]
        assert "3 cases paired; 1 forecast and 1 observation left over" in succeed(line).stderr
        assert error_of(ts.pair({"A": forecast}, pd.read_csv("obs.csv"))) == 5 / 3
        write("f.csv", "date,station,fc", "2024-01-03,7,0")
        (found,) = records("compare --obs obs.csv:rain -f f.nc -f f.csv:fc --score mae")
        assert (found["n"], found["mean"], found["reference_mean"]) == (1, 3, 4)

    def test_a_table_of_forecasts_meets_observations_in_an_array(self):
        obs = xr.DataArray(
            [[1.0, 2], [3, 4]], {"time": DAYS[:2], "station": ["07", "09"]}, name="v"
        )
        obs.to_netcdf("obs.nc")
        write("f.csv", "issued,lead_h,station,fc", "2024-01-01,24,9,6", "2024-01-01,0,7,2")
        assert means("score --obs obs.nc -f f.csv:fc --score mae") == [1.5]
        assert error_of(ts.pair({"A": pd.read_csv("f.csv")}, obs.chunk())) == 1.5

    def test_thresholds_for_the_stations_of_a_grid(self):
        coords = {"time": DAYS[:2], "station": ["a", "b"]}
        both = {"obs": [[1.0, 10], [3, 12]], "fc": [[5.0, 13], [3, 12]]}
        xr.Dataset({name: (list(coords), v) for name, v in both.items()}, coords).to_netcdf("g.nc")
        write("climate.csv", "station,heavy", "b,11", "a,2")
        for split in ("climate.csv:heavy", "p50 --split-by station"):
            line = f"score g.nc --obs obs -f fc --score mae --split {split}"
            assert means(line) == [1.75, 0.5, 1.25]


HUB = {
    "quantile": [1604.679413, 767.830320, 813.455196],
    "median": [1877.2, 1090.472222, 1060.55],
    "sample": [1674.380367, 839.030454, 880.782879],
}


@pytest.mark.parametrize("kind", HUB)
def test_the_flu_hub(data_dir, kind):
    hub = data_dir / "flu_hub"
    role = {"quantile": {"quantile": "output_type_id"}, "sample": {"member": "output_type_id"}}
    role = role.get(kind, {})
    done = records(
        "score --obs",
        Path(f"{hub}/target-data/time-series.csv:observation"),
        "-f",
        Path(f"{hub}/model-output/*/*.csv:value"),
        f"--system-from folder --where output_type={kind} --score {'crps' if role else 'mae'}",
        *(f"--{name} {column}" for name, column in role.items()),
    )
    assert [r["n"] for r in done] == [80, 72, 80]
    assert [r["mean"] for r in done] == pytest.approx(HUB[kind], abs=1e-6)

    def read(folder):
        frame = pd.concat(pd.read_csv(path, dtype={"location": str}) for path in folder.iterdir())
        return frame[frame.output_type == kind]

    models = {folder.name: read(folder) for folder in sorted((hub / "model-output").iterdir())}
    p = ts.pair(models, pd.read_csv(hub / "target-data/time-series.csv"), **role)
    score = ts.QuantileCRPS(p.levels) if p.levels else ts.EnsembleCRPS() if role else MAE
    found = [float(score.mean(forecast, p.obs)) for forecast in p.systems.values()]
    assert found == pytest.approx(HUB[kind], abs=1e-6)
    by_horizon = ts.compare(score, p.systems, p.obs, time=p.time, by="horizon")
    assert (by_horizon.n, [r["horizon"] for r in by_horizon.to_records()][::2]) == (
        72,
        [0, 1, 2, 3],
    )
