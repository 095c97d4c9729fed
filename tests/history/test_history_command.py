"""`tailscore history` gives what `tailscore compare` and `rank` give on all the files."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailscore as ts
from support.command import failure, records, succeed
from support.records import assert_same_records

DAYS = pd.date_range("2026-01-20", periods=24)
STATIONS = ["03772", "10384", "x9"]
COLUMNS = "--obs obs -f A -f B"


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch, rng):
    """all.csv, which is first.csv and then a file for each of the last three days."""
    monkeypatch.chdir(tmp_path)
    index = pd.MultiIndex.from_product([DAYS, [6, 18], STATIONS], names=["date", "hour", "station"])
    obs = rng.gamma(2, 4, len(index)).round(2)
    table = pd.DataFrame({"obs": obs, "A": rng.normal(obs), "B": rng.normal(obs, 2)}, index)
    table = table.assign(area=rng.random(len(obs))).reset_index()
    table = table[(table.date != DAYS[-1]) | (table.station == "10384")]  # which looks a number
    table.to_csv("all.csv", index=False)
    table[table.date < DAYS[-3]].to_csv("first.csv", index=False)
    for day in (1, 2, 3):
        table[table.date == DAYS[-day]].to_csv(f"day{day}.csv", index=False)
    return table


def build(options):
    for name in ("first", "day1", "day3", "day2", "day3"):
        last = succeed(f"history add h.db {name}.csv {COLUMNS} {options}")
    return last


def test_it_is_compare_and_rank(table):
    options = "--score mae --split 5:7 --weights area --time date"
    assert (
        f"1 time unchanged ({DAYS[-3].date()})" in build(f"{options} --by station --by hour").stderr
    )
    whole = f"all.csv {COLUMNS} {options}"
    for ours, theirs in [
        ("compare", f"compare {whole} --by station --by hour --method ewc-skew"),
        ("compare --by hour --method iid", f"compare {whole} --by hour --method iid"),
        ("rank --pooled --level 0.8", f"rank {whole} --level 0.8"),
        ("rank --by station --cases pairwise", f"rank {whole} --by station --cases pairwise"),
    ]:
        assert_same_records(records(f"history {ours} h.db"), records(theirs))
    table[table.date.between("2026-01-25", "2026-01-31")].to_csv("some.csv", index=False)
    assert_same_records(
        records("history compare h.db --systems b,A --start 2026-01-25 --end 2026-01 --pooled"),
        records(f"compare some.csv --obs obs -f B -f A {options} --method ewc-skew"),
    )
    assert ts.History("h.db").compare().n == len(table)


def test_a_date_and_an_hour_order_the_cases():
    build("--time date --time hour")
    expected = records(f"compare all.csv {COLUMNS} --time date --time hour --method ewc-skew")
    assert_same_records(records("history compare h.db"), expected)
    result = succeed("history compare h.db --start 2026-01-21 --end 2026-01-22")
    assert "12 cases, at 4 times" in result.stdout
    assert not result.stderr
    assert "at 24 times" in succeed("history compare h.db --end 2026-01").stdout


def test_a_percentile_is_that_of_the_first_add(table):
    cut = f"{np.percentile(table.obs[table.date < DAYS[-3]], 80):.12g}"
    assert f"p80 is {cut}, as at the first add" in build("--split p80").stderr
    expected = records(f"compare all.csv {COLUMNS} --split {cut} --method ewc-skew")
    assert_same_records(records("history compare h.db"), expected)
    assert "split at 'p80', but this add at 'p90'" in failure(
        f"history add h.db day1.csv {COLUMNS} --split p90"
    )


@pytest.mark.parametrize("grid", [False, True], ids=["tables", "grids"])
def test_percentiles_by_station_and_month_are_those_of_the_first_add(table, grid):
    table = table.assign(month=table.date.dt.month)
    first = table[table.date < DAYS[-3]].groupby(["station", "month"]).obs.quantile(0.7)
    cuts = first[pd.MultiIndex.from_frame(table[["station", "month"]])].to_numpy()
    score = ts.SquaredError(regions=ts.Partition.rectangular([cuts]))
    systems, options = {n: table[n].values for n in "AB"}, {"time": table.date.values}
    expected = ts.compare(score, systems, table.obs.values, method="ewc-skew", **options)

    def add(rows):
        rows = rows.drop(columns=["month", "area"])[::-1]
        if grid:
            rows.set_index(["date", "hour", "station"]).to_xarray().to_netcdf("rows.nc")
        else:
            rows.to_csv("rows.csv", index=False)
        splits = "--split p70 --split-by station --split-by month --time date"
        return succeed(f"history add h.db rows.{'nc' if grid else 'csv'} {COLUMNS} {splits}").stderr

    assert "come from only 21 times" in add(table[table.date < DAYS[-3]])
    for day in DAYS[-3:]:
        assert "Warning" not in add(table[table.date == day])
    assert_same_records(ts.History("h.db").compare().to_records(), expected.to_records())
    later = table[table.date == DAYS[0]].replace({"station": {"x9": "new"}})
    assert "first add had no station 'new'" in add(later.assign(date=pd.Timestamp("2027-01-01")))
    assert ts.History("h.db").compare(start="2027").n == 4


def test_the_percentiles_of_version_1_are_used(tmp_path):
    """Its first add had forecasts of 0, and the observations 1 and 3 at a, and 10 and 30 at b."""
    shutil.copy(Path(__file__).parents[1] / "fixtures/history_v1_percentiles.db", "h.db")
    (tmp_path / "new.csv").write_text("date,station,obs,A\n2026-02-01,b,25,0\n2026-02-01,a,9,0\n")
    succeed("history add h.db new.csv --obs obs -f A --score mae --split p50 --split-by station")
    found = records("history compare h.db --start 2026-02")
    assert [record["mean"] for record in found] == [17, 11, 6]


def test_thresholds_from_a_file_may_gain_stations_but_not_change():
    def write(*rows):
        pd.DataFrame(rows, columns=["station", "heavy"]).to_csv("heavy.csv", index=False)

    options = "--split heavy.csv:heavy --time date"
    write(("10384", 8))
    succeed(f"history add h.db day1.csv {COLUMNS} {options}")
    write(("x9", 5), ("10384", 8), ("03772", 11))
    build(options)
    expected = records(f"compare all.csv {COLUMNS} {options} --method ewc-skew")
    assert_same_records(records("history compare h.db"), expected)
    write(("x9", 11), ("10384", 8), ("03772", 5))
    message = failure(f"history add h.db day2.csv {COLUMNS} {options}")
    assert "other thresholds than h.db was made with, first for station=x9" in message
    assert_same_records(records("history compare h.db"), expected)


def test_runs_of_a_model_are_added_as_their_observations_arrive(rng):
    places = {"lat": [0.0, 60], "lon": [0.0, 10, 20]}
    obs = xr.DataArray(rng.normal(size=(9, 2, 3)), {"time": DAYS[:9], **places}, name="t")
    steps = {"time": DAYS[:6], "step": pd.to_timedelta([1, 3], "D"), **places}
    runs = xr.DataArray(rng.normal(size=(6, 2, 2, 3)), steps, name="t")
    cuts = obs[0].drop_vars("time")
    for name, array in {"a": runs, "b": runs / 2, "cuts": cuts, "obs": obs[:7]}.items():
        array.to_netcdf(f"{name}.nc")
    options = "--obs obs.nc:t -f A=a.nc:t -f B=b.nc:t --split cuts.nc:t --by step --weights coslat"
    succeed(f"history add h.db {options}")
    obs.to_netcdf("obs.nc")
    succeed(f"history add h.db {options}")
    expected = records(f"compare {options} --method ewc-skew")
    assert_same_records(records("history compare h.db"), expected)
    (cuts + 1).to_netcdf("cuts.nc")
    assert "other thresholds" in failure(f"history add h.db {options}")


def test_a_long_table_of_quantiles_with_ragged_levels_and_a_late_model(table):
    parts = [
        table.assign(model=name, level=level, value=table[name] + 4 * level - 2)
        for name in "AB"
        for level in (0.25, 0.5, 0.75)
    ]
    long = pd.concat(parts).drop(columns=["A", "B", "area"])
    long = long[(long.hour == 6) | (long.level == 0.5)]
    long = long[(long.model == "A") | (long.date > DAYS[4])]
    long.to_csv("long.csv", index=False)
    options = "long.csv --obs obs -f value --system model --quantile level --score crps --by hour"
    succeed(f"history add h.db {options}")
    expected = records(f"rank {options} --cases pairwise")
    assert_same_records(records("history rank h.db --cases pairwise"), expected)


@pytest.mark.parametrize("question", ["compare --method sequential", "rank --cases pairwise"])
def test_the_report_is_made_from_the_totals(question, tmp_path):
    succeed(f"history add h.db all.csv {COLUMNS} --split p70 --split-by station --by hour")
    succeed(f"history {question} h.db --report r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "at or above the threshold" in page
    assert "2026-01-20" in page


def test_mistakes(table, tmp_path):
    assert "there is no history at h.db" in failure("history compare h.db")
    table.drop(columns="date").to_csv("timeless.csv", index=False)
    (refusal,) = failure(f"history add h.db timeless.csv {COLUMNS}").splitlines()
    assert "Name its column with --time" in refusal
    table.assign(obs=None).to_csv("unobserved.csv", index=False)
    assert "no case has" in failure(f"history add h.db unobserved.csv {COLUMNS}")
    assert not (tmp_path / "h.db").exists()
    assert "would overwrite the input" in failure(f"history add all.csv all.csv {COLUMNS}")
    assert "not a tailscore history" in failure(f"history add day1.csv all.csv {COLUMNS}")
    succeed(f"history add h.db all.csv {COLUMNS}")
    assert "history of SquaredError()" in failure(f"history add h.db all.csv {COLUMNS} --split 3")
    assert "grouped by nothing" in failure(f"history add h.db all.csv {COLUMNS} --by hour")
    assert "no cases for --start 2027" in failure("history rank h.db --start 2027")
    assert "not both" in failure("history compare h.db --by hour --pooled")
