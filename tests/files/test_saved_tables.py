"""Tables as spreadsheets, R and data services save them: the right number, or a word of why not."""

import re
import zipfile

import openpyxl
import pandas as pd
import pytest

from support.command import failure, means, records, succeed

SCORE = "score - --obs obs -f fc"
BOOK = "score a.xlsx --obs obs -f fc --score mae"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(*rows):
    book = openpyxl.Workbook()
    for row in [["obs", "fc", "other"], *rows]:
        book.active.append(row)
    book.save("a.xlsx")


def save_formula(cell, *, stale):
    """A workbook whose cell B2 has this markup, and which may ask to be recalculated."""
    save([0, "=1+1"], [0, 4])
    with zipfile.ZipFile("a.xlsx") as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile("a.xlsx", "w") as archive:
        for name, part in parts.items():
            part = part if stale else part.replace('fullCalcOnLoad="1"', "")
            archive.writestr(name, re.sub('<c r="B2".*?</c>', f'<c r="B2"{cell}</c>', part))


@pytest.mark.parametrize("saved", ["", "<v/>", "<v>0</v>"])
def test_a_formula_that_was_never_worked_out_is_an_error(saved):
    save_formula(f"><f>1+1</f>{saved}", stale=True)
    assert "row 2, column 'fc' holds a formula with no saved value" in failure(BOOK)


@pytest.mark.parametrize(
    ("cell", "mean"),
    [("><f>1+1</f><v>2</v>", 3), ("><f>1-1</f><v>0</v>", 2), (' t="str"><f>""</f><v></v>', 4)],
)
def test_a_formula_is_read_as_its_saved_value(cell, mean):
    save_formula(cell, stale=False)
    assert means(BOOK) == [mean]


def test_a_formula_in_another_column_does_no_harm():
    save([0, 3, "=A2"])
    assert means(BOOK) == [3]


def test_a_workbooks_numbers_do_not_depend_on_the_decimal_mark_of_its_text():
    save([0, "1,5"], [0, 1.234])
    assert "--decimal" in failure(BOOK)
    assert means(BOOK, "--decimal ,") == [pytest.approx(1.367)]


def test_a_merged_label_belongs_to_each_of_its_rows():
    table = pd.DataFrame({"site": ["x", "x", "y"], "day": [1, 2, 1], "obs": 0, "fc": [1, 2, 3]})
    table.set_index(["site", "day"]).to_excel("a.xlsx", engine="openpyxl")
    assert [(r["site"], r["mean"]) for r in records(BOOK, "--by site")] == [("x", 1.5), ("y", 3)]


@pytest.mark.parametrize("gap", [" ", "\t", ";"])
def test_row_names_from_r_have_no_heading(gap):
    assert means(SCORE, stdin='"obs" "fc"\n"1" 10 12\n"2" 30 34\n'.replace(" ", gap)) == [10]


@pytest.mark.parametrize(
    "foot",
    [
        "Total;2;4\nAverage;1;3",
        "Total;2;4\n\nSource: ours;;",
        "Gesamtergebnis;2;4",
        "Total général;2;4",
        "Итого;2;4",
    ],
)
def test_rows_of_totals_are_not_cases(foot):
    table = f"day;obs;fc\na;1;2\nb;1;2\n{foot}\n"
    assert means(SCORE, stdin=table) == [1]
    assert "line 4 was left out" in succeed(SCORE, stdin=table).stderr


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ("a,1,2\nJan Total,1,2\nGrand Total,1,2", "line 3 looks like a subtotal"),
        ("a,1,2\n#b,1,100", "start with #"),
        ('a,1,2\n",1,3\n",1,4', "line 3 opens a quote"),
    ],
)
def test_a_doubtful_row_gets_a_warning(rows, warning):
    assert warning in succeed(SCORE, stdin=f"day,obs,fc\n{rows}\n").stderr


def test_a_spreadsheets_error_value_starts_no_comment():
    assert "line 3 has 2 cells" in failure(SCORE, stdin="obs,fc,x\n1,2,3\n#N/A,2\n")
    assert succeed(SCORE, stdin="obs,fc\n1,2\n#N/A,2\n").stderr == ""


def test_a_pattern_takes_decimal_levels_in_order_and_says_what_it_took():
    line, table = "score - --obs obs --score quantile-crps:0.25,0.5", "obs,q0.5,q0.25\n0,3,1\n"
    assert means(line, "-f q*", stdin=table) == [0.75 * 1 + 0.5 * 3]
    assert "gathers 2: 'q0.25', 'q0.5'." in succeed(line, "-f q*", stdin=table).stderr
    assert "'q0.5' more than once" in failure(line, "-f q0.5,q*", stdin=table)


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        ("day,m,obs,fc\n1,,5,\n1,A,,6\n2,A,1,2\n", "only an observation, such as standard input"),
        ("day,m,obs,fc,error\n1,A,0,1,1\n1,B,0,1,1\n2,A,0,1,1\n2,B,0,2,2\n", "only one row"),
    ],
)
def test_a_long_table_whose_rows_do_not_meet_gets_a_warning(table, warning):
    assert warning in succeed(SCORE, "--system m", stdin=table).stderr


@pytest.mark.parametrize(
    "times",
    [
        ["31122019", "01012020", "15012020", "01022020"],
        ["12312019", "1012020", "1152020", "2012020"],
        ["20191231", "20200101", "20200115", "20200201"],
        ["11.2019", "12.2019", "1.2020", "2.2020"],
        [f"25.10.2020 0{hour}:00 - 25.10.2020 0{hour + 1}:00" for hour in range(4)],
        [f"2020-10-25 02:{end}" for end in ("00 CEST", "30 CEST", "00 CET", "30 (CET)")],
    ],
    ids=lambda times: times[0],
)
def test_times_are_put_in_order(times):
    def compared(labels):
        rows = "".join(f"{labels[i]},0,{[1, 2, 4, 8][i]},0\n" for i in (2, 0, 3, 1))
        line = "compare - --obs obs -f A -f B --time t --method newey-west --lag 1"
        return records(line, stdin="t,obs,A,B\n" + rows)

    assert compared(times) == compared(range(4))
