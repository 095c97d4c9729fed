"""The printed table and its HTML."""

import xml.etree.ElementTree as ElementTree

import numpy as np
import pytest

import tailscore as ts
from tailscore._cli import paper

SCORE = ts.SquaredError(regions=ts.Partition.rectangular([10]))
OBS, SYSTEMS = paper.synthetic(2000)


def test_the_table_of_a_series_that_is_known():
    result = ts.compare(ts.AbsoluteError(), {"new": [2, 3, 4, 5, None], "old": 1}, 0, method="iid")
    assert str(result).splitlines() == [
        "AbsoluteError()",
        "4 cases (1 dropped as missing), at 4 times. Smaller scores are better.",
        "Differences are system minus old; intervals by paired t.",
        "",
        "region  system   mean  old mean  difference  95% interval      p    skill  better",
        "total   new     3.500     1.000       +2.50  (0.45, 4.55)  0.030  -250.0%  old? [1]",
        "",
        "No difference between new and old is established.",
        "",
        "[1] The scores differ at too few times (under 50) to trust the interval.",
        "Cases were dropped for all systems because they are missing from new (1).",
    ]


def test_it_says_who_is_better_where():
    text = str(ts.compare(SCORE, SYSTEMS, OBS))
    assert "A is better than B in the region < 10." in text
    assert "B is better than A in the region ≥ 10." in text
    grouped = str(ts.compare(SCORE, SYSTEMS, OBS, by=np.arange(2000) % 2))
    assert "A is better than B in the region < 10 (2 of 2 groups)." in grouped


def test_an_infinite_score_is_not_called_a_draw():
    text = str(ts.compare(ts.LogLoss(), {"sure": [0, 1, 1], "vague": 0.5}, 1))
    assert "sure has an infinite mean score in total." in text
    assert "No difference" not in text


def test_nothing_is_a_bare_nan():
    obs = np.column_stack([OBS[:50], np.full(50, np.nan)])
    for systems in ({"A": obs + 1}, {"A": obs * 2, "B": obs}):
        text = str(ts.compare(SCORE, systems, obs, by=1))
        assert "nan" not in text
        assert "No case is complete" in text


@pytest.mark.parametrize(("unit", "shown"), [(1e-9, "2.500e-09"), (1e5, "250000"), (1e12, "e+12")])
def test_any_units_are_readable(unit, shown):
    assert shown in str(ts.compare(ts.AbsoluteError(), {"A": np.arange(1, 5) * unit, "B": 0}, 0))


def test_a_long_table_is_cut():
    result = ts.compare(SCORE, SYSTEMS, OBS, by=np.arange(2000) % 500)
    assert str(result).count("  total ") == 66
    assert "434 more groups" in str(result)
    assert result.to_text(max_rows=None).count("  total ") == 500
    assert result.to_html(max_rows=None).count("<tr>") == 1501
    with pytest.raises(ValueError, match="max_rows must be positive"):
        result.to_text(max_rows=0)


def test_labels_stay_text():
    odd = '<script>&"\x1b[2J\n'
    regions = ts.Partition.rectangular([10], names=["<b>", "</table>"])
    systems = {"<i>": SYSTEMS["A"], "<u>": SYSTEMS["B"]}
    result = ts.compare(ts.SquaredError(regions=regions), systems, OBS, by={"<p>": [odd] * 2000})
    assert "\x1b" not in str(result)
    assert r"\x1b[2J\n" in str(result)
    page = ElementTree.fromstring(result._repr_html_().replace("<br>", "<br/>").replace("\x1b", ""))
    tags = {"div", "p", "br", "table", "thead", "tbody", "tr", "th", "td"}
    assert {element.tag for element in page.iter()} == tags
    assert {"<b>", "</table>", "<i>", "<u>"} <= {cell.text for cell in page.iter("td")}


def test_wide_characters_keep_the_columns_straight():
    result = ts.compare(ts.AbsoluteError(), {"A": [1, 2]}, 0, by=["東京", "Oslo"])
    oslo, tokyo = str(result).splitlines()[-2:]
    assert oslo.index("total") == tokyo.index("total") + 2
