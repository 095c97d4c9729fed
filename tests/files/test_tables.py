"""Parquet, workbooks, several files, and tables in long form."""

import datetime
import itertools

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from support.command import failure, means, records, succeed
from tailscore._data.files.tables import parquet

COLUMNS = "--obs obs --forecast fc"


def test_parquet_is_read_in_slices_with_its_own_types(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "_BLOCK_CELLS", 1)
    count = 300_000
    forecast = np.random.default_rng(0).normal(size=count).astype(np.float32)
    days = [datetime.date(2024, 1, 2), datetime.date(2024, 1, 1)]
    frame = pl.DataFrame({"day": pl.Series(days).gather(np.arange(count) % 2), "fc": forecast})
    frame = frame.with_columns(obs=pl.lit(1, pl.UInt8), site=pl.lit("a", pl.Categorical))
    frame.write_parquet(path := tmp_path / "odd [1].dat")
    found = records("score", path, COLUMNS, "--by day --by site")
    assert [(r["day"], r["site"]) for r in found] == [("2024-01-01", "a"), ("2024-01-02", "a")]
    expected = ((forecast.astype(float) - 1) ** 2).reshape(-1, 2).mean(axis=0)[::-1]
    assert [r["mean"] for r in found] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("group", [1000, 1 << 17, 200_000, 1 << 20])
def test_every_row_of_parquet_is_read_once_and_in_order(tmp_path, monkeypatch, group):
    monkeypatch.setattr(parquet, "_BLOCK_CELLS", 1)
    rows = np.arange(700_001.0)
    path, output = tmp_path / "a.parquet", tmp_path / "cases.parquet"
    pl.DataFrame({"obs": rows, "fc": 0}).write_parquet(path, row_group_size=group)
    succeed("score", path, COLUMNS, "--output", output)
    np.testing.assert_array_equal(pl.read_parquet(output)["obs"], rows)


@pytest.mark.parametrize("run", [1, 9, 700, 20_000])
@pytest.mark.parametrize("command", ["score", "compare --time day"])
def test_labels_in_runs_of_any_length(tmp_path, rng, command, run):
    """The runs give way to disorder, and a label comes back after others."""
    sites = np.array(["d", "b", None, "a", "c"])
    chosen = np.concatenate([np.arange(20_000) // run % 5, rng.integers(5, size=3000)])
    frame = pl.DataFrame({"site": sites[chosen].tolist(), "fc": rng.normal(size=len(chosen))})
    frame.with_row_index("day").with_columns(obs=0).write_csv(path := tmp_path / "a.csv")
    expected = frame.drop_nulls().group_by("site").agg((pl.col("fc") ** 2).mean())
    found = {r["site"]: r["mean"] for r in records(command, path, COLUMNS, "--by site")}
    found.pop(None, None)
    assert found == pytest.approx(dict(expected.rows()), rel=1e-12)


@pytest.mark.parametrize("dtype", [pl.Int8, pl.UInt64, pl.Int128, pl.Datetime("ns"), pl.Duration])
def test_parquet_labels_of_any_type(tmp_path, dtype):
    labels = pl.Series([2, 1, 2] if dtype == pl.Int8 else [2000, 1000, 2000]).cast(dtype)
    pl.DataFrame({"g": labels, "obs": 0, "fc": [1, 2, 3]}).write_parquet(path := tmp_path / "a")
    for command in ("score", "compare"):
        assert means(command, path, COLUMNS, "--by g") == [4, 5]


def test_parquet_with_a_float32_sentinel_or_numbers_as_text(tmp_path):
    path = tmp_path / "a.parquet"
    obs = pl.Series([1, -999.9, None], dtype=pl.Float32)
    pl.DataFrame({"obs": obs, "fc": ["3", "0", "1"]}).write_parquet(path)
    assert "--missing -999.9" in succeed("score", path, COLUMNS).stderr
    assert means("score", path, COLUMNS, "--missing -999.9") == [4]
    pl.DataFrame({"obs": obs, "fc": ["3", "x", "1"]}).write_parquet(path)
    assert "row 2, column 'fc': 'x' is not a number" in failure("score", path, COLUMNS)
    path.write_bytes(path.read_bytes()[:-20])
    assert "cannot be read as Parquet" in failure("score", path, COLUMNS)


def workbook(path, **sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as book:
        for title, rows in sheets.items():
            sheet = book.add_worksheet(title)
            for index, row in enumerate(rows, 2):
                sheet.write_row(index, 1, row)
                if "=1/0" in row:
                    sheet.write_formula(index, 1 + row.index("=1/0"), "=1/0", None, "#DIV/0!")
    return path


def test_a_workbook_keeps_its_digits_and_its_dates(tmp_path):
    day = datetime.date(2024, 3, 4)
    rows = [["Title"], [], ["day", "Obs", "fc"], [day, 1.23456789012e-11, 0], [], [day, "NA", 1]]
    path = workbook(tmp_path / "a.xlsx", notes=[["read me"]], data=rows)
    (record,) = records("score", path, COLUMNS, "--by day --score mae")
    assert (record["day"], record["n"], record["mean"]) == ("2024-03-04", 1, 1.23456789012e-11)


def test_a_workbook_names_its_bad_cell_and_asks_which_sheet(tmp_path):
    header = ["obs", "fc"]
    path = workbook(tmp_path / "a.xlsx", May=[header, [1, 3]], June=[header, [1, "=1/0"]])
    assert "--sheet" in failure("score", path, COLUMNS)
    assert means("score", path, COLUMNS, "--sheet may") == [4]
    message = failure("score", path, COLUMNS, "--sheet June")
    assert "(sheet June), row 4, column 'fc': '#DIV/0!'" in message
    path.write_bytes(path.read_bytes()[:500])
    assert "cannot be read as an xlsx" in failure("score", path, COLUMNS)


def test_files_of_different_kinds_are_one_table(tmp_path):
    (tmp_path / "part1.csv").write_text("lead,obs,fc\n24,0,1\n")
    (tmp_path / "part2.csv").write_text("FC;OBS;Lead\n2,0;0;24\n")
    pl.DataFrame({"lead": [24], "obs": [0], "fc": [4]}).write_parquet(tmp_path / "part3.parquet")
    (record,) = records("score", tmp_path / "part*", tmp_path / "part1.csv", COLUMNS, "--by lead")
    assert (record["lead"], record["n"], record["mean"]) == (24, 3, 7)
    (tmp_path / "part4.csv").write_text("lead,obs\n24,0\n")
    assert "part4.csv has no column 'fc'" in failure("score", tmp_path / "part*", COLUMNS)
    assert "part4.csv has no column" in failure("score", tmp_path, COLUMNS)
    assert "there is no file" in failure("score", tmp_path / "*.tsv", COLUMNS)


def test_a_pattern_gathers_members():
    table = "obs,m1,m2,m3\n2,1,3,\n0,0,0,2\n"
    score = "score - --obs obs --forecast"
    assert means(score, "ens=m* --score crps", stdin=table) == [pytest.approx((0.5 + 2 / 9) / 2)]
    assert means(score, "ens=m1,m2,m3 --score crps:fair", stdin=table) == [0]
    assert "--score crps" in failure(score, "m*", stdin=table)
    assert "takes in the observations" in failure(score, "* --score crps", stdin=table)


def test_where_keeps_rows():
    table = "site,lead,obs,fc\nA,24.0,0,1\nB,24,0,2\nC,48,0,3\n"
    score = f"score - {COLUMNS} --where"
    assert means(score, "lead=24", stdin=table) == [2.5]
    assert means(score, "site=a,C --where lead!=24", stdin=table) == [9]
    assert "has 'D' in 'site'" in failure(score, "site=A,D", stdin=table)


LONG = "score - --obs obs --forecast value --system model --member member --score crps"
MEMBERS = {("A", 1): [1, 3], ("A", 2): [2, 2], ("B", 1): [3, 3]}


def long_rows():
    return [
        f"{day},{model},{member},{value},2"
        for (model, day), values in MEMBERS.items()
        for member, value in enumerate(values)
    ]


def long_table(rows):
    return "\n".join(["day,model,member,value,obs", *rows, "3,,,,7", "4,NA,NA,NA,7"])


def test_a_long_table_in_any_order():
    for rows in itertools.islice(itertools.permutations(long_rows()), 0, None, 97):
        found = records(LONG, stdin=long_table(rows))
        assert [(r["system"], r["n"], r["mean"]) for r in found] == [("A", 2, 0.25), ("B", 1, 1)]


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("1,A,1,9,2", "line 8 is a duplicate of standard input, line 3"),
        ("1.0, a ,1,9,2", "line 8 is a duplicate"),
        ("1,B,2,9,5", "have different observations"),
        ("1,,2,9,2", "line 8 has a forecast, but nothing in column 'model'"),
    ],
)
def test_a_long_table_that_contradicts_itself(row, expected):
    assert expected in failure(LONG, stdin=long_table([*long_rows(), row]))


@pytest.mark.parametrize("column", ["model", "member", "value"])
def test_a_column_of_a_long_table_has_one_part(column):
    assert "another part" in failure(LONG, f"--by {column}", stdin=long_table(long_rows()))


def test_a_row_number_does_not_make_each_member_a_case():
    rows = [f"{number},{row}" for number, row in enumerate(long_rows())]
    table = "\n".join(["id,day,model,member,value,obs", *rows])
    assert "--key" in failure(LONG, stdin=table)
    assert means(LONG, "--key day", stdin=table) == [0.25, 1]


@pytest.mark.parametrize("levels", [("0.9", "0.1", "0.5"), ("90", "10", "50")])
def test_quantiles_in_long_form(levels):
    rows = [f"1,{level},{value},2" for level, value in zip(levels, (6, 0, 3), strict=True)]
    table = "\n".join(["day,q,value,obs", *rows, f"2,{levels[2]},3,2"])
    score = "score - --obs obs --forecast value --quantile q --score"
    # The pinball losses on day 1 are 0.4, 0.2 and 0.5.
    assert means(score, "crps", stdin=table) == [pytest.approx(2 * 1.1 / 3)]
    assert "lack some of the 3 quantile levels" in succeed(score, "crps", stdin=table).stderr
    assert means(score, "quantile:0.9", stdin=table) == [pytest.approx(0.4)]
    assert "the levels are [0.1, 0.5, 0.9]" in failure(score, "quantile:0.8", stdin=table)
