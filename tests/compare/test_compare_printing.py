"""The printed table and its HTML."""

import xml.etree.ElementTree as ElementTree

import numpy as np
import pytest

import tailscore as ts
from tailscore._cli import paper

SCORE = ts.SquaredError(regions=ts.Partition.rectangular([10]))
OBS, SYSTEMS = paper.synthetic(2000)


def test_the_table_of_a_series_that_is_known():
    # The skill's interval rests on one cosine, of size 2.2304: 2.5 + 12.706 × 2.2304 / 2 = 16.67.
    result = ts.compare(ts.AbsoluteError(), {"new": [2, 3, 4, 5, None], "old": 1}, 0, method="iid")
    assert str(result).splitlines() == [
        "AbsoluteError()",
        "4 cases (1 dropped as missing), at 4 times. Smaller scores are better.",
        "Differences are system minus old; intervals by paired t.",
        "",
        "region  system  dropped   mean  old mean  difference  95% interval      p    skill"
        "       skill interval  better",
        "total   new           1  3.500     1.000       +2.50  (0.45, 4.55)  0.030  -250.0%"
        "  (-1667.0%, +100.0%)  old? [1]",
        "",
        "In total, new scored 250% worse than old over 4 times, but 4 times are too few to be "
        "sure.",
        "new has no forecast for 1 case that old has. If it skips the hard ones, these figures "
        "flatter it.",
        "",
        "[1] The scores differ at too few times (under 50) to trust the interval.",
        "Cases were dropped for all systems because they are missing from new (1).",
    ]


DAYS = np.datetime64("2024-01-01") + np.arange(200).astype("m8[D]")
WOBBLE = np.random.default_rng(0).uniform(0.5, 1.5, (2, 200))
WOBBLE /= WOBBLE.mean(axis=1, keepdims=True)


def closing_lines(a, b, analysis=ts.compare, **options):
    text = str(analysis(ts.AbsoluteError(), {"A": a, "B": b}, 0, **options))
    return text.split("\n\n")[2].splitlines()


def test_it_says_who_scored_better_by_how_much_and_when():
    (clear,) = closing_lines(0.8 * WOBBLE[0], WOBBLE[1], time=DAYS)
    assert clear.startswith(
        "In total, A scored 20% better than B from 2024-01-01 to 2024-07-18. That is clear: the 95%"
    )
    unclear, warning = closing_lines(1.01 * WOBBLE[0], WOBBLE[1])
    assert "A scored 1% worse than B over 200 times, but that may be chance" in unclear
    assert "does not show that two systems are equally good" in warning
    assert closing_lines(0.34 * WOBBLE[0, :8], WOBBLE[0, :8], time=DAYS[:8])[0] == (
        "In total, A scored 66% better than B from 2024-01-01 to 2024-01-08, but 8 days are too "
        "few to be sure."
    )
    assert closing_lines(0.8 * WOBBLE[0], WOBBLE[1], ts.rank, time=DAYS) == [
        "In total, A scored best from 2024-01-01 to 2024-07-18, 20% better than B. It is clearly "
        "the best."
    ]


def test_groups_that_disagree_come_first():
    a, b = np.outer(WOBBLE[0], [0.5, 1.01, 2]), WOBBLE[1, :, None]
    labels = {"time": DAYS, "by": {"lead": [24, 48, 72]}}
    first, second, _, risk = closing_lines(a, b, **labels)
    assert first == (
        "The groups disagree in total: A is clearly better than B in 1 group (lead 24), and "
        "clearly worse in 1 group (lead 72)."
    )
    assert "better than B in 1 of 3 groups (by 50%) and worse in 2 (by 1% to 100%)" in second
    assert "applies to each row" in risk
    assert "each row" not in closing_lines(a, b, adjust="holm", **labels)[-1]
    assert closing_lines(a, b, ts.rank, **labels)[0].startswith("The groups disagree in total")


@pytest.mark.parametrize("analysis", [ts.compare, ts.rank, ts.diagnose, ts.murphy])
def test_the_heading_puts_thresholds_that_vary_into_words(analysis):
    score = ts.SquaredError(regions=ts.Partition.rectangular([np.linspace(9, 11, len(OBS))]))
    heading = str(analysis(score, SYSTEMS, OBS)).splitlines()[0]
    assert heading.endswith("SquaredError(), split into regions at thresholds that vary by case")


def test_an_infinite_score_is_not_called_a_draw():
    text = str(ts.compare(ts.LogLoss(), {"sure": [0, 1, 1], "vague": 0.5}, 1))
    assert "In total, sure has an infinite mean score" in text
    assert "unclear" not in text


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
