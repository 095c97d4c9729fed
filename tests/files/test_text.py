"""Text tables as people save them give the clean file's result, or a message that says why not."""

import gzip
import itertools
import unicodedata

import numpy as np
import pytest

from support.command import failure, means, records, succeed
from tailscore._data.files.tables import decoding

CLEAN = """\
date,site,obs,fc
2024-03-04,Zürich,1.5,2.5
2024-03-05,Zürich,1200,1203
2024-03-13,Genève,-4,-2
2024-04-03,Genève,0.25,4.25
"""
# The errors are 1 and 3 at Zürich, and 2 and 4 at Genève.
EXPECTED = [
    {"site": "Genève", "region": "total", "system": "fc", "n": 2, "mean": 10.0},
    {"site": "Zürich", "region": "total", "system": "fc", "n": 2, "mean": 5.0},
]
SCORE = "score - --obs obs --forecast fc"
HEADER, *ROWS = CLEAN.splitlines()
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")


def lines(*parts):
    return "\n".join(parts) + "\n"


VARIANTS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "unicode text from excel": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "cp1252": CLEAN.encode("cp1252"),
    "one stray byte": CLEAN.encode().replace("ü".encode(), b"\xfc", 1),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN[:40]) + CLEAN[40:],
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "gzipped utf-16": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CONTINENTAL,
    "points for thousands": CONTINENTAL.replace("120", "1.20"),
    "spaces for thousands": CONTINENTAL.replace("120", "1\u00a020"),
    "commas for thousands": CLEAN.replace("1200,1203", '"1,200","1,203"'),
    "quoted decimal commas": lines(
        *('"' + r.replace(";", '","') + '"' for r in CONTINENTAL.split())
    ),
    "exponents": CLEAN.replace("1200", "1.2E+03").replace("0.25", "2.5e-1"),
    "typeset minus": CLEAN.replace(",-", ",−"),
    "full-width digits": CLEAN.replace("1200", "１２００"),
    "title rows": lines('Prices, "final', "Exported by,obs", "", HEADER, *ROWS),
    "title padded with separators": lines("Prices,,,", ",,,", HEADER, *ROWS),
    "separator line": "sep=;\n" + CONTINENTAL,
    "comments": lines("# made on Monday", "# " + HEADER, *ROWS[:2], "# gap", *ROWS[2:]),
    "blank rows": lines("", HEADER, "", ROWS[0], "  ", ",,,", *ROWS[1:], ",,,", ""),
    "bare separators": lines(HEADER, ROWS[0], ",,,", *ROWS[1:]),
    "quoted blank row": lines(HEADER, ROWS[0], '"","","",""', " , , , ", *ROWS[1:]),
    "stray spaces": CLEAN.replace(",", " , "),
    "spaces around quotes": lines(
        *('"' + row.replace(",", '" , "') + '"' for row in CLEAN.split())
    ),
    "separator after each line": CLEAN.replace("\n", ",\n"),
    "separator after each row": lines(HEADER, *(row + "," for row in ROWS)),
    "header in capitals": lines(HEADER.upper(), *ROWS),
    "rows reversed": lines(HEADER, *ROWS[::-1]),
    "columns reversed": lines(*(",".join(row.split(",")[::-1]) for row in CLEAN.split())),
    "line break in a cell": lines(HEADER + ",note", *(row + ',"a,\nb"' for row in ROWS)),
    "inch marks": lines(HEADER + ",note", *(row + ',5" of snow' for row in ROWS)),
    "totals": lines(HEADER, *ROWS, "Total,,1197.75,1207.75", ""),
    "missing values": CLEAN
    + lines(*(f"2024-05-01,Genève,{na},1" for na in ["", "NA", "n/a", "NaN", "#N/A", "null", "-"])),
}


@pytest.mark.parametrize("content", VARIANTS.values(), ids=VARIANTS)
def test_a_variant_gives_the_clean_result(content):
    assert records(SCORE, "--by site", stdin=content) == EXPECTED


@pytest.mark.parametrize(
    ("encoding", "sites"),
    [
        ("cp1251", ["Москва", "Новосибирск", "Екатеринбург", "Нижний Новгород"]),
        ("cp932", ["東京の観測所", "さっぽろ", "オホーツク海", "名古屋の空港"]),
    ],
)
def test_a_code_page_is_guessed_aloud_or_named(encoding, sites):
    content = lines("site,obs,fc", *(f"{site},1,2" for site in sites)).encode(encoding)
    assert "--encoding" in succeed(SCORE, stdin=content).stderr
    for option in ("", f"--encoding {encoding}"):
        assert {r["site"] for r in records(SCORE, "--by site", option, stdin=content)} == {*sites}


@pytest.mark.parametrize("cell", ["12 mm", "#DIV/0!", "1.2.3", "5%", "0x10", "5²", "1 2", "<0.1"])
def test_a_cell_that_is_no_number_is_named(cell):
    message = failure(
        SCORE, stdin=lines("Title", "", HEADER, "", *ROWS, f"2024-05-01,Bern,{cell},1")
    )
    assert f"line 9, column 'obs': {cell!r} is not a number" in message


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("", "is empty"),
        (HEADER, "no rows of data"),
        (lines("obs,fc,obs", "1,2,3"), "more than one column called 'obs'"),
        (lines("observed,fc", "1,2"), "no column 'obs'"),
        (lines("obs,fcst", "1,2"), "Did you mean 'fcst'"),
        (lines("obs,fc", "1,2", "1,inf"), "line 3: the forecast 'fc' must be finite"),
        (lines("obs,fc", "1,2", "1,2,5", "1,2"), "line 3 has 3 cells"),
        (lines("obs,fc,x", "1,2,3", "1,2,3,4", "1,2", "1,2,3"), "line 3 has 4 cells"),
        (lines("obs,fc,x", "1,2,3", "1,2,3", "1,2"), "line 4 has 2 cells"),
        (lines("obs,fc,x", "1,2,a", '1,2,"b', "1,2,c"), "line 3 has a misplaced quote"),
        (lines("obs,fc,x", '1,2,"a', 'b"', "x,2,c"), "line 4, column 'obs'"),
        (lines("obs;fc", "1,5;2", "2.25;2"), "line 3, column 'obs': '2.25' is not a number when"),
        (lines("obs,fc", "mm,mm", "1,2"), "--skip-line"),
        (lines("obs,fc", ",2", "1,"), "no case has both"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "damaged gzip"),
        (bytes(range(256)) * 4, "is not text"),
        (b"\xd0\xcf\x11\xe0", "Save it as xlsx"),
    ],
)
def test_a_broken_table_is_refused(content, expected):
    assert expected in failure(SCORE, stdin=content)


def test_a_line_can_be_skipped():
    assert means(SCORE, "--skip-line 2", stdin=lines("obs,fc", "mm,mm", "1,3")) == [4]


@pytest.mark.parametrize(
    "table", ["obs;fc\n1,234;0\n", 'obs,fc\n"1,234",0\n', "obs\tfc\n1,234\t0\n"]
)
def test_a_comma_that_could_be_either_needs_the_option(table):
    assert "--decimal" in failure(SCORE, stdin=table)
    assert means(SCORE, "--score mae --decimal ,", stdin=table) == [1.234]
    assert means(SCORE, "--score mae --decimal .", stdin=table) == [1234]


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(decoding, "FIRST_BLOCK_BYTES", 1500)
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 1500)


@pytest.mark.parametrize(("last", "first"), [("0,5", 1.5), ("0.5", 1500)])
def test_the_last_cell_of_a_column_settles_the_first(small_blocks, last, first):
    table = lines("obs;fc", "1,500;0", *["0;0"] * 1998, f"{last};0")
    assert means(SCORE, "--score mae", stdin=table) == [pytest.approx((first + 0.5) / 2000)]


@pytest.mark.parametrize("note", ["plain", '"a, b"', '"a\nb"', ""])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_blocks_lose_no_row_and_keep_count_of_lines(small_blocks, note, end):
    obs = np.random.default_rng(1).normal(size=700)
    table = lines("g,obs,fc,note", *(f"{i // 100},{y},0,{note}" for i, y in enumerate(obs)))
    found = means(SCORE, "--by g", stdin=table.replace("\n", end))
    assert found == pytest.approx((obs**2).reshape(7, 100).mean(axis=1), rel=1e-13)
    broken = (table + "1,oops,0,x\n").replace("\n", end)
    assert f"line {table.count(chr(10)) + 1}," in failure(SCORE, stdin=broken)


@pytest.mark.parametrize("sentinel", ["-9999", "-999.9", "9999", "9.96921e+36"])
def test_a_sentinel_is_pointed_out_until_it_is_declared(sentinel):
    table = lines("obs,fc", "1,3", f"{sentinel},1")
    assert f"--missing {sentinel}" in succeed(SCORE, stdin=table).stderr
    assert succeed(SCORE, f"--missing {sentinel}", stdin=table).stderr == ""
    assert means(SCORE, f"--missing {sentinel}", stdin=table) == [4]


def test_a_sentinel_matches_by_value_or_by_text():
    table = lines("obs;fc", "1;3", "-9999,00;1", "M;1")
    assert means(SCORE, "--missing -9999 --missing M", stdin=table) == [4]


def test_a_sentinel_is_still_a_label():
    (record,) = records(SCORE, "--by site --missing 999", stdin=lines("site,obs,fc", "999,1,3"))
    assert record["site"] == 999


def test_true_and_false_are_outcomes():
    assert means(SCORE, "--score brier", stdin=lines("obs,fc", "TRUE,0.5", "False,0.5")) == [0.25]


def test_a_station_called_total_is_kept():
    table = lines("site,obs,fc", "Total,0,1", "North,0,1", "Total,0,1")
    assert records(SCORE, stdin=table)[0]["n"] == 3
    alone = lines("site,obs,fc", "North,0,1", "Total,0,1")
    assert "line 3 was left out" in succeed(SCORE, stdin=alone).stderr
    assert records(SCORE, "--exact-labels", stdin=alone)[0]["n"] == 2


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (["10", "2", "2.0", " 10"], [2, 10]),
        (["m10", "m2", "M2", "m2"], ["m2", "m10"]),
        (["03772", "10384"], ["03772", "10384"]),
        (["NA", "DE", ""], ["DE", "NA", None]),
        (["13/01/2024", "02/02/2023"], ["2023-02-02", "2024-01-13"]),
        (["12345678901234567890", "12345678901234567891"], None),
        (["1E5", "10E4"], None),
    ],
)
def test_groups_are_read_from_the_whole_column(written, expected):
    table = lines("g,obs,fc", *(f"{label},0,1" for label in written))
    assert [r["g"] for r in records(SCORE, "--by g", stdin=table)] == (expected or written)


def test_merged_labels_are_pointed_out_and_can_be_kept_apart():
    table = lines("g,obs,fc", "a,0,1", "A,0,1", "a,0,1")
    assert "'A' was taken to be 'a'" in succeed(SCORE, "--by g", stdin=table).stderr
    assert [r["n"] for r in records(SCORE, "--by g --exact-labels", stdin=table)] == [1, 2]


@pytest.mark.parametrize("count", [3, 3000])
@pytest.mark.parametrize("gap", ["", "none of them"])
def test_long_columns_of_labels_keep_every_group_apart(rng, count, gap):
    sites = [gap, *(f"s{i}" for i in range(count))]
    codes = rng.permutation(np.arange(40_000) % len(sites))
    table = lines("site,obs,fc", *(f"{sites[code]},{code},0" for code in codes))
    found = records(SCORE, "--by site --score mae", stdin=table)
    expected = zip(sites, itertools.count(), np.bincount(codes))
    assert {(r["site"] or "", r["mean"], r["n"]) for r in found} == set(expected)


def test_a_decimal_comma_binds_the_blocks_that_were_read_ahead(small_blocks):
    table = lines("obs,fc", '"0,5",0', *["0,0"] * 600, "0.25,0", *["0,0"] * 2000)
    assert "line 603, column 'obs': '0.25' is not a number when" in failure(SCORE, stdin=table)


@pytest.mark.parametrize(
    "rows", [["obs;fc", "1.234;2.234"], ["obs\tfc", "1.234\t2.234", "987\t988"]]
)
def test_a_point_that_may_separate_thousands_is_not_guessed(rows):
    table = lines(*rows)
    assert "could have three decimals or be in the thousands" in failure(SCORE, stdin=table)
    for mark, error in [(".", 1), (",", 1000)]:
        (found,) = means(SCORE, f"--score mae --decimal {mark}", stdin=lines(*rows[:2]))
        assert found == pytest.approx(error)
