"""JSON, Feather, zip and MET files, what pandas puts into Parquet, and workbooks with far cells."""

import datetime
import gzip
import json
import tempfile
import tracemalloc
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import polars as pl
import pytest

from support.command import failure, means, records, succeed
from tailscore._data.files.tables import archive, decoding

COLUMNS = "--obs obs -f fc"
DATA = {"site": ["a", "b", "b"], "obs": [1.0, 2, None], "fc": [2.0, 5, 7]}
PANDAS, POLARS = pd.DataFrame(DATA), pl.DataFrame(DATA)
CSV = POLARS.write_csv()


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def zipped(name, members):
    with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as file:
        for member, content in members.items():
            file.writestr(member, content)


def dump(value, **options):
    return lambda name: Path(name).write_text(json.dumps(value, **options))


WRITERS = {
    **{
        orient: lambda name, orient=orient: PANDAS.to_json(name, orient=orient)
        for orient in ("records", "columns", "index", "split", "table")
    },
    "lists": dump(DATA, indent=2),
    "NaN": dump(PANDAS.to_dict("records")),
    "wrapped": dump({"lat": 5, "units": {"obs": "K", "fc": "K"}, "hourly": DATA}),
    "rows": dump([list(DATA), ["a", "1", 2], ["b", 2, 5.0], ["b", "NA", 7]]),
    "utf-16": lambda name: Path(name).write_text(POLARS.write_json(), "utf-16"),
    "lines": POLARS.write_ndjson,
    "gzip": lambda name: Path(name).write_bytes(gzip.compress(POLARS.write_ndjson().encode())),
    "feather": PANDAS.to_feather,
    "ipc": POLARS.write_ipc,
    "stream": POLARS.write_ipc_stream,
    "parquet": POLARS.write_parquet,
    "zip": lambda name: zipped(name, {"README.txt": "obs", "__MACOSX/._t.csv": "\0", "t.csv": CSV}),
}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_each_kind_is_read_whole_or_refused(write):
    write(path := Path("t [1].data"))
    found = records("score", path, COLUMNS, "--by site")
    assert [(r["site"], r["n"], r["mean"]) for r in found] == [("a", 1, 1), ("b", 1, 9)]
    assert means("score", path, COLUMNS, "--where site=b") == [9]
    path.write_bytes(path.read_bytes()[:-12])
    message = failure("score", path, COLUMNS)
    assert "cut short" in message or "damaged" in message


def test_json_lines_with_nested_and_late_keys(monkeypatch):
    monkeypatch.setattr(decoding, "FIRST_BLOCK_BYTES", 100)
    early, late = {"y": {"rain": 2}, "m": [2]}, {"y": {"rain": 2}, "m": [1, 3]}
    Path("t").write_text("\n".join(map(json.dumps, [early] * 399 + [late])))
    assert means("score t --obs y.rain -f 'e=m.*' --score crps") == pytest.approx([0.5 / 400])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"obs":1,"fc":2}\n\n{"obs":1,"fc":"x"}', "line 3, column 'fc': 'x'"),
        ('[{"obs":1,"fc":2},{"obs":1,"fc":"2,5"}]', "record 2, column 'fc' holds numbers as text"),
        ('[{"obs":1,"fc":2,"fc":3}]', "'fc' twice"),
        ('{"obs":[1,2],"fc":[2]}', "columns of one length"),
        ('{"A":[{"obs":1,"fc":2}],"B":[{"obs":1,"fc":3}]}', "Choose with --sheet"),
    ],
)
def test_bad_json(text, message):
    assert message in failure("score -", COLUMNS, stdin=text)


def test_the_remedies_for_json():
    text = '{"A":[{"obs":0,"fc":2}],"B":[{"obs":0,"fc":1.234},{"obs":0,"fc":"2,5"}]}'
    found = means("score -", COLUMNS, "--sheet B --decimal , --score mae", stdin=text)
    assert found == pytest.approx([1.867])


def test_a_header_in_brackets_is_not_json():
    assert means("score - --obs [obs] -f {fc}", stdin="[obs],{fc}\n1,3\n") == [4]


def test_an_archive_of_several_tables(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    POLARS.write_parquet("t.parquet")
    members = {"m=a/t.csv": "obs,fc\n0,2", "m=b/t.parquet": Path("t.parquet").read_bytes()}
    zipped("t.zip", {**members, "stations.csv": "id,lat\n1,2"})
    assert means("score t.zip", COLUMNS, "--by m") == [4, 5]
    assert "left out 'stations.csv'" in succeed("score t.zip", COLUMNS).stderr
    assert not list(scratch.iterdir())
    zipped("t.zip", {**members, "more.csv": "obs,other\n1,2"})
    assert "t.zip/more.csv has no column 'fc'" in failure("score t.zip", COLUMNS)


def test_archives_that_are_refused(monkeypatch):
    zipped("t.zip", {"data.nc": "CDF"})
    assert "holds no tables, but 'data.nc'" in failure("score t.zip", COLUMNS)
    monkeypatch.setattr(archive, "_HARMLESS_BYTES", 1000)
    zipped("t.zip", {"t.csv": "obs,fc\n" + "0,0\n" * 100_000})
    assert "times its size" in failure("score t.zip", COLUMNS)


SHARED = (
    "VERSION MODEL DESC FCST_LEAD FCST_VALID_BEG FCST_VALID_END OBS_LEAD OBS_VALID_BEG "
    "OBS_VALID_END FCST_VAR FCST_UNITS FCST_LEV OBS_VAR OBS_UNITS OBS_LEV OBTYPE VX_MASK "
    "INTERP_MTHD INTERP_PNTS FCST_THRESH OBS_THRESH COV_THRESH ALPHA LINE_TYPE"
)


def stat_line(variable, rest):
    times = "20240101_120000 " * 2
    fields = f"{variable} K Z2 " * 2
    method = "ADPSFC FULL BILIN 4 NA NA NA NA"
    return f"V11.1.0 GFS  NA 240000 {times}000000 {times}{fields}{method} {rest}"


def test_models_in_met_files_share_their_cases_whatever_their_order():
    def lines(model, *stations):
        for index, station in enumerate(stations, 1):
            rest = f"MPR {len(stations)} {index} {station} 40 -105 NA 1650 {index} 0 NA NA NA NA"
            yield stat_line("TMP", rest).replace("GFS", model)

    Path("a.stat").write_text(
        "\n".join([SHARED, *lines("A", "X", "Y", "Z"), *lines("B", "Z", "Y")])
    )
    (found,) = records("compare a.stat --obs OBS -f FCST --system MODEL --score mae")
    assert (found["mean"], found["reference_mean"]) == (2.5, 1.5)


@pytest.mark.parametrize(("climate", "name"), [(3, "CLIMO_MEAN"), (5, "OBS_CLIMO_MEAN")])
def test_the_matched_pairs_of_met(climate, name):
    def pair(variable, fcst, obs):
        rest = f"MPR 2 1 KDEN 39.8 -104.7 NA 1650 {fcst} {obs} NA 270" + " NA" * (climate - 1)
        return stat_line(variable, rest)

    sums = stat_line("TMP", "SL1L2 2 1 1 1 1 1 1")
    lines = [SHARED, sums, pair("TMP", 271.5, 273), SHARED, pair("DPT", 260, 263), sums]
    Path("a.stat").write_text("\n".join(lines) + "\n")
    line = f"score a.stat --obs OBS -f FCST -f {name} --score mae"
    assert means(line, "--where FCST_VAR=TMP") == [1.5, 3]
    assert "--by FCST_VAR" in succeed(line).stderr
    assert not succeed(line, "--by FCST_VAR").stderr
    assert records(line, "--by FCST_VALID_BEG")[0]["FCST_VALID_BEG"].startswith("2024-01-01T12")
    Path("a.stat").write_text("\n".join(lines[:5])[:-20])
    assert "line 5 has" in failure(line)
    Path("a.stat").write_text("\n".join(lines[:2]))
    assert "without matched pairs" in failure(line)


@pytest.mark.parametrize("save", [pd.DataFrame.to_parquet, pd.DataFrame.to_feather])
def test_periods_and_fixed_offsets_from_pandas(save):
    india = datetime.timezone(datetime.timedelta(hours=5.5))
    times = {
        "month": pd.PeriodIndex(["2024-02", None], freq="M"),
        "quarter": pd.period_range("2024-05", periods=2, freq="Q"),
        "hour": pd.period_range("2024-01-01 06:00", periods=2, freq="h"),
        "local": pd.date_range("2024-01-01 12:00", periods=2, tz=india),
    }
    save(pd.DataFrame({**times, "obs": 0, "fc": [1, 2]}), "t")
    starts = ["2024-02-01", "2024-04-01", "2024-01-01 06:00", "2024-01-01 06:30"]
    for name, start in zip(times, starts, strict=True):
        first = records("score t", COLUMNS, "--by", name)[0]
        assert (pd.Timestamp(first[name]), first["mean"]) == (pd.Timestamp(start), 1)


@pytest.mark.parametrize("far", [None, "note"])
def test_far_cells_of_a_workbook_cost_nothing(far):
    book = openpyxl.Workbook()
    for row in [["site", "obs", "fc"], ["a", 1, 3, "=1+1"]]:
        book.active.append(row)
    for cell in ("XFD1", "A1048576"):
        book.active[cell].number_format, book.active[cell].value = "0.00", far
    book.save("t.xlsx")
    assert means("score t.xlsx", COLUMNS) == [4]
    if far is None:
        tracemalloc.start()
        means("score t.xlsx", COLUMNS)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 20e6
