"""Folders as input, columns from paths, and conditions that apply before numbers are parsed."""

from pathlib import Path

import polars as pl
import pytest

from support.command import failure, means, records
from tailscore._data.files import paths
from tailscore._data.files.tables.files import TableFiles
from tailscore._data.join.request import SYSTEM_FROM_PATH
from tailscore._data.parsing.reading import Reading


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, *lines):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text("\n".join(lines) + "\n")


def systems(system_from, *files):
    warned = []
    for file in files:
        write(file, "obs,fc", "1,2")
    reading = Reading(warned.append, warned.append, system_from=system_from)
    table = TableFiles({file: Path(file) for file in files}, ["obs", SYSTEM_FROM_PATH], reading)
    assert table.columns == ["obs", "fc", SYSTEM_FROM_PATH]
    blocks = table.rows([], [SYSTEM_FROM_PATH])
    return [name for rows in blocks for name in rows.labels[SYSTEM_FROM_PATH]], warned


def test_a_file_or_its_folder_names_the_system():
    assert systems("file", "gfs.0.25.csv", "x/raw.txt") == (["gfs.0.25", "raw"], [])
    assert systems("folder", "a/1.csv", "a/2.csv", "b/1.csv") == (["a", "a", "b"], [])


@pytest.mark.parametrize("system_from", ["file", "folder"])
def test_namesakes_pool_with_a_warning(system_from):
    found, warned = systems(system_from, "old/a/a.csv", "new/a/a.csv")
    assert found == ["a", "a"]
    assert len(warned) == 1 and "same name" in warned[0]


def test_a_folder_of_partitions():
    for site, value in [("S%C3%A3o%2FP", 2.0), ("__HIVE_DEFAULT_PARTITION__", 4.0)]:
        Path(folder := f"hive/site={site}/lead=24").mkdir(parents=True)
        pl.DataFrame({"obs": [1.0], "fc": [value]}).write_parquet(f"{folder}/0.parquet")
    for junk in ("_SUCCESS", ".0.parquet", "README.txt", "_temporary/0.csv", "plot.png"):
        write(f"hive/{junk}", "junk")
    for given in ("hive", "'hive/site=*'"):
        found = records("score", given, "--obs obs -f fc --by site --by lead")
        assert [(r["site"], r["lead"], r["mean"]) for r in found] == [
            ("São/P", 24, 1),
            (None, 24, 9),
        ]
    assert means("score hive --obs obs -f fc --where site=São/P") == [1]
    files, column = paths.split_field("hive:rain:mm")
    assert (len(files), column) == (2, "rain:mm")


def test_a_column_in_the_file_outranks_the_folder():
    write("model=a/t.csv", "model,obs,fc", "b,1,2")
    assert records("score model=a --obs obs -f fc --by model")[0]["model"] == "b"


def test_a_pattern_takes_no_column_from_the_path():
    write("model=a/t.csv", "obs,m1,m2", "2,1,3")
    assert means("score model=a --obs obs -f 'e=m*' --score crps") == [0.5]


def test_levels_from_folders():
    for level, value in [(0.1, 1), (0.9, 6)]:
        write(f"q/level={level}/t.csv", "day,obs,fc", f"1,3,{value}")
    assert means("score q --obs obs -f fc --quantile level --score crps") == pytest.approx([0.5])


def test_a_folder_without_tables():
    write("grids/a.nc", "")
    assert "no tables" in failure("score grids --obs obs -f fc")


@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_rows_that_are_left_out_are_not_parsed(name):
    rows = "1,q,0.1,1,3", "1,pmf,rise,high,3", "1,q,0.9,6,3", "1,q,NA,4,3", "2,bad,0.1,x,3"
    write("t.csv", "day,kind,id,fc,obs", *rows)
    pl.read_csv("t.csv").write_parquet("t.parquet")
    line = f"score {name} --obs obs -f fc --quantile id --score crps --where"
    assert means(line, "kind=q --where id!=") == pytest.approx([0.5])
    assert ("line 6" if name == "t.csv" else "row 5") in failure(line, "kind!=pmf")
