"""Formats that are refused by name, compressed text, folders, and MET's many files."""

import bz2
import gzip
import io
import json
import lzma
import pickle
import sqlite3
import tarfile
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support.command import failure, means, records, succeed
from support.grids import field
from support.grids import in_scratch_folder as in_scratch_folder
from tailscore._data.files.tables import archive

FRAME = pd.DataFrame({"o": [0.0], "f": [3.0]})
COLUMNS = "--obs o -f f"


def database(path):
    with closing(sqlite3.connect(path)) as connection:
        FRAME.to_sql("t", connection)


def tar(path):
    with tarfile.open(path, "w:gz") as file:
        file.addfile(tarfile.TarInfo("a.csv"), io.BytesIO())


def zipped(**members):
    def write(path):
        with zipfile.ZipFile(path, "w") as file:
            for name, text in members.items():
                file.writestr(name, text)

    return write


def saved(content):
    return lambda path: Path(path).write_bytes(content)


def numpy_array(path):
    with open(path, "wb") as file:
        np.save(file, np.arange(9.0))


@pytest.mark.parametrize(
    ("write", "named"),
    [
        (database, "an SQLite database"),
        (tar, "a tar archive"),
        (numpy_array, "a NumPy array"),
        (FRAME.to_stata, "a Stata file"),
        (FRAME.to_orc, "an ORC file"),
        (saved(pickle.dumps(FRAME)), "a Python pickle"),
        (saved(gzip.compress(b"CDF\x01" + bytes(28))), "NetCDF compressed with gzip"),
        (saved(bz2.compress(b"GRIB\0\0\0\x02")), "GRIB compressed with bzip2"),
        (saved(b"\n<!DOCTYPE html>\n<p>404"), "a web page"),
        (saved(b"version https://git-lfs.github.com/spec/v1\n"), "a pointer to a file in Git LFS"),
        (zipped(**{"store.zarr/.zgroup": "{}"}), "a zipped Zarr store"),
        (zipped(**{"META-INF/manifest.xml": ""}), "an OpenDocument file"),
        (
            zipped(**{"[Content_Types].xml": "", "xl/workbook.xml": "http://purl.oclc.org/ooxml/"}),
            "a Strict Open XML workbook",
        ),
    ],
)
def test_a_format_that_is_not_read_is_refused_by_name(write, named):
    write("data.nc")
    for line in (f"score data.nc {COLUMNS}", "score --obs data.nc -f data.nc"):
        assert f"data.nc is {named}" in failure(line)


@pytest.mark.parametrize("first", ["ORC", "BZh9", "GRIB", "BUFR", "MM", "X", "Obj"])
def test_a_column_that_is_named_like_a_format(first):
    Path("t.csv").write_text(f"{first},o,f\n1,0,3\n")
    assert means("score t.csv", COLUMNS) == [9]


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_compressed_text(compress, encoding, monkeypatch):
    packed = compress(("o,f\n" + "0,3\n" * 100_000).encode(encoding))
    Path("t").write_bytes(packed)
    assert means("score t", COLUMNS) == [9]
    Path("cut").write_bytes(packed[:-9])
    assert "cut is a damaged" in failure("score cut", COLUMNS)
    monkeypatch.setattr(archive, "_HARMLESS_BYTES", 1000)
    assert "over 200 times its size" in failure("score t", COLUMNS)


def test_a_folder_names_the_data_that_it_leaves_out():
    Path("d").mkdir()
    for name in ("2023.csv.bz2", "2024.csv"):
        FRAME.to_csv(f"d/{name}", index=False)
    for name in ("notes.md", "plot.png", "2024.csv.md5"):
        Path("d", name).touch()
    assert records("score d", COLUMNS)[0]["n"] == 2
    assert "Warning" not in succeed("score d", COLUMNS).stderr
    for name in ("2021.ods", "2022.csv.zst"):
        Path("d", name).touch()
    assert "left out '2021.ods', '2022.csv.zst'" in succeed("score d", COLUMNS).stderr


def test_a_zip_with_backslashes():
    zipped(**{"A\\t.csv": "day,o,f\n1,0,1\n", "B\\t.csv": "day,o,f\n2,0,3\n"})("a.zip")
    assert means("score a.zip --system-from folder", COLUMNS) == [1, 9]


@pytest.mark.parametrize(
    "content",
    [
        "x" * 200_000 + "\n1\n",
        ",".join(f"{i}{'c' * 300}" for i in range(400)) + "\n",
        json.dumps([{"k" * 90_000: 1}]),
        '[{"K": 1, "K": 2}]'.replace("K", "k" * 90_000),
        "o,f\n1," + "9x" * 50_000 + "\n",
        "o,f\n1,2\n" + "3," * 50_000 + "\n",
    ],
    ids=range(6),
)
def test_no_message_is_longer_than_a_screen(content):
    Path("t").write_text(content)
    assert len(failure("score t", COLUMNS)) < 1500


def test_a_repeated_key_among_very_many():
    """Counting each key afresh would take hours."""
    Path("t.json").write_text("{" + "".join(f'"k{i}":1,' for i in range(200_000)) + '"k199999":2}')
    assert "the key 'k199999' twice" in failure("score t.json", COLUMNS)


def test_one_array_of_a_zarr_store():
    version = {"zarr_format": 2}
    field([1, 2], dims="x").to_dataset().to_zarr("a.zarr", **version)
    assert "one array of a Zarr store" in failure("score --obs a.zarr/v:v -f a.zarr")


STAT = "VERSION MODEL FCST_VAR LINE_TYPE"
MPR = STAT + " TOTAL INDEX OBS_SID OBS_LAT OBS_LON OBS_LVL OBS_ELV FCST OBS OBS_QC"
PAIRS = "--obs OBS -f FCST"


def met(path, header, *pairs):
    lines = [f"V12 {model} {name} MPR 1 1 A 0 0 0 0 {value} 0 NA" for model, name, value in pairs]
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text("\n".join([header, *lines, ""]))


@pytest.mark.parametrize("header", [STAT, MPR])
def test_met_files_that_do_not_belong_in_one_mean(header):
    met("a", header, ("GFS", "TMP", 1))
    met("b", header, ("IFS", "TMP", 3))
    met("c", header, ("GFS", "TMP", 1), ("GFS", "RH", 3))
    assert "several values of MODEL" in succeed("score a b", PAIRS).stderr
    assert "several values" not in succeed("score a b --by MODEL", PAIRS).stderr
    assert "several values of FCST_VAR" in succeed("score c", PAIRS).stderr


def test_a_folder_of_met_output_counts_each_pair_once():
    met("out/day1.stat", STAT, ("GFS", "TMP", 1))
    met("out/day1_mpr.txt", MPR, ("GFS", "TMP", 1))
    met("out/day1_cnt.txt", STAT + " TOTAL FBAR")
    met("out/day2.stat", STAT)
    met("out/day2_cnt.txt", STAT + " TOTAL FBAR")
    met("out/day3_mpr.txt", MPR, ("GFS", "TMP", 3))
    assert [(r["n"], r["mean"]) for r in records("score out", PAIRS)] == [(2, 5)]
    assert "without matched pairs" in failure("score out/day2.stat", PAIRS)
