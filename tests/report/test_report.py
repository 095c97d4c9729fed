"""The report: what it says, that it stands alone, and that labels stay text."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import tailscore as ts
from support.command import succeed
from support.reports import Page
from tailscore._analysis.report import words

HOSTILE = "<script>$x^$ & co"
HUB = "--obs observed -f predicted --system model --quantile quantile_level --score crps"
RANDOM = np.random.default_rng(0)
OBS = RANDOM.normal(0, 10, 600)
SHARP, BLUNT = RANDOM.normal(OBS, [[1], [3]])
ERRORS = RANDOM.normal(size=300)
SIDES = np.repeat([-20, 20], 300)
SPLIT = ts.SquaredError(regions=ts.Partition.rectangular([0]))


def erring(below, above, shift=0):
    """A forecast of SIDES whose errors are of these sizes."""
    return SIDES + np.outer([below, above], np.roll(ERRORS, shift)).ravel()


def compared(score, systems, obs, by=None):
    return ts.compare(score, systems, obs, by=by)


def ranked(score, systems, obs, by=None):
    return ts.rank(score, systems, obs, by=by)


def paired(score, systems, obs, by=None):
    return ts.rank(score, systems, obs, by=by, cases="pairwise")


@pytest.fixture
def written(tmp_path):
    def page_of(result_or_command):
        if not isinstance(result_or_command, str):
            return Page(ts.report(result_or_command))
        succeed(result_or_command, "--report", tmp_path / "report.html")
        return Page((tmp_path / "report.html").read_text("utf-8"))

    return page_of


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """The first system is sharp below 0 and blunt above, and no outcome reaches 50."""
    random = np.random.default_rng(1)
    columns = {
        "date": np.datetime64("2020-01-01") + np.arange(600).astype("m8[D]"),
        "site": ["<i>$a$", "b"] * 300,
        "obs": np.where(np.arange(600) < 7, np.nan, OBS),
        HOSTILE: random.normal(OBS, np.where(OBS < 0, 0.5, 2)),
        "plain": random.normal(OBS, 1),
    }
    path = tmp_path_factory.mktemp("report") / "report.html"
    options = f"--obs obs -f '{HOSTILE}' -f plain --split 0 --split 50 --by site --report"
    succeed("compare -", options, path, stdin=pl.DataFrame(columns).write_csv())
    return Page(path.read_text("utf-8"))


def test_it_gives_a_verdict_for_each_region_that_was_reached(page):
    assert (
        f"plain is the best overall and for outcomes from 0 to 50, but {HOSTILE} is the best for "
        "outcomes below 0."
    ) in page.text
    share = f"{np.mean(OBS[7:] < 0):.0%} of the observations lie in it, but every case counts."
    meaning = "The part of the overall score that comes from errors in this range."
    assert re.search(
        f"Outcomes below 0 {meaning} {share} {re.escape(HOSTILE)} [0-9.]+ best", page.text
    )
    assert "There is no verdict for outcomes at or above 50" in page.text
    assert "Outcomes at or above 50" not in page.text


def test_it_says_what_was_verified_and_how(page):
    assert "Period 2020-01-08 to 2021-08-22, at 593 times" in page.text
    assert "593, each with a forecast from every system; 7 more lacked a value" in page.text
    assert "Score Mean squared error" in page.text
    body, _, footer = page.text.partition("How this was made")
    assert "SquaredError(" not in body
    for fact in ("SquaredError(", ts.__version__, f"compare - --obs obs -f '{HOSTILE}' -f plain"):
        assert fact in footer


def test_it_needs_no_network(page):
    assert "svg" in page.tags
    assert not page.links


def test_labels_stay_text(page):
    assert "script" not in page.tags
    assert "site <i>$a$ b Overall" in page.text
    assert f"{HOSTILE} against plain" in page.text


def test_the_demo_has_a_report(written):
    assert (
        "A is the best for outcomes below 10 and B for outcomes at or above 10; "
        "overall there is no clear winner."
    ) in written("demo").text


@pytest.mark.parametrize("judged", [compared, ranked, paired])
@pytest.mark.parametrize(
    ("score", "systems", "obs", "expected"),
    [
        (ts.SquaredError(), {"A": [1, 3]}, 0, "A has a mean squared error of 5.000."),
        (
            SPLIT,
            {"A": SHARP, "B": BLUNT},
            OBS,
            "A is the best, overall and in every range of outcomes.",
        ),
        (SPLIT, {"B": SHARP, "A": SHARP}, OBS, "A and B share the lead overall; no range of"),
        (
            SPLIT,
            {"A": erring(1, 1), "B": erring(1.01, 1.01, shift=7), "C": erring(3, 3)},
            SIDES,
            "A leads overall and in every range of outcomes, but overall it cannot be told from B.",
        ),
        (
            SPLIT,
            {"A": erring(1, 1), "B": erring(1.01, 3, shift=7)},
            SIDES,
            "but is clearly the best only overall and for outcomes at or above 0.",
        ),
        (SPLIT, {"A": [1, 2] * 5, "B": 9}, 0, "A leads overall, but the evidence is too thin"),
        (SPLIT, {"A": [1], "B": 9}, 0, "A leads overall, but the evidence is too thin"),
        (ts.LogLoss(), {"A": [0, 0.5, 1], "B": 0.5}, 1, "B leads overall, but the evidence is"),
        (SPLIT, {"A": OBS, "B": OBS}, OBS, "A and B share the lead overall."),
    ],
)
def test_totals_alone_make_a_report_that_claims_no_more_than_they_show(
    written, judged, score, systems, obs, expected
):
    page = written(judged(score, systems, obs))
    assert expected in page.headline
    assert not re.search(r"\b(nan|inf|None)\b", page.text.split("All the figures")[0])


def test_two_systems_are_judged_by_the_method_that_was_asked_for():
    gaps = np.repeat(RANDOM.normal(0, 1, 12), 50)
    systems = {"A": 9.3 + gaps - gaps.mean(), "B": 9}
    for name, clear in (("iid", True), ("ewc", False)):
        result = ts.compare(ts.AbsoluteError(), systems, 0, method=name)
        assert (result.to_records()[0]["better"] == "B") is clear
        assert bool(re.search(r" A 9.300 (clearly )?worse", Page(ts.report(result)).text)) is clear


@pytest.mark.parametrize("judged", [compared, ranked])
@pytest.mark.parametrize("groups", [100, 300])
def test_the_scorecard_allows_for_the_number_of_groups(written, judged, groups):
    random = np.random.default_rng(2)
    a, b = random.normal(size=(2, 200, groups))
    a[:, :20] *= 2
    findings = judged(ts.SquaredError(), {"A": a, "B": b}, 0, by=1)
    assert sum(record["p_value"] < 0.05 for record in findings.to_records()) > 22
    card = re.split("What was verified", written(findings).text.split("By group")[1])[0]
    if groups == 100:
        assert 20 <= len(re.findall(r"\d▼", card)) <= 22
    else:
        assert "too many groups to show each: 300" in card
        assert re.search(r"clearly worse.* A( \d+)* 2[012]\b", card)


def test_what_cannot_be_ranked_is_not(written):
    assert "Only A has any cases" in written(paired(SPLIT, {"A": SHARP, "B": np.nan}, OBS)).text
    apart = {"A": erring(1, np.nan), "B": erring(np.nan, 1)}
    for by in (None, SIDES):
        assert "none can be ranked" in written(paired(SPLIT, apart, SIDES, by)).text
    with pytest.raises(ValueError, match="nothing to report"):
        written(ranked(SPLIT, apart, SIDES))


def test_a_group_that_outweighs_the_rest_is_named():
    scales = np.array([1, 100, 1])
    systems = {"A": np.outer(SHARP - OBS, scales), "B": np.outer(BLUNT - OBS, scales)}
    page = Page(ts.report(compared(ts.AbsoluteError(), systems, 0, by={"site": list("zyx")})))
    assert "The group 'y' holds 98% of the score" in page.text


def test_a_leader_that_loses_head_to_head_is_named():
    def findings(first):
        """A skips the hard half, which flatters it against C."""
        systems = {"A": first, "B": erring(1, 9), "C": erring(3, 9)}
        found = paired(ts.AbsoluteError(), systems, SIDES)
        assert [record["rank"] for record in found.to_records()] == [1, 2, 3]
        return Page(ts.report(found))

    assert findings(erring(1.1, np.nan)).headline == "B is the best overall."
    caution = "On the cases that they share, A scores worse than B."
    assert caution in findings(erring(1.01, np.nan, shift=7)).text


def test_a_grid_with_a_threshold_for_each_place(written, tmp_path):
    coords = {"time": pd.date_range("2021-03-01", periods=100), "x": np.arange(6)}
    fields = {"obs": OBS, "a": SHARP, "b": BLUNT}
    grid = xr.Dataset({k: (list(coords), v.reshape(100, 6)) for k, v in fields.items()}, coords)
    grid.obs.attrs["units"] = "m s-1"
    grid["b"] = grid.b.where(grid.x > 0)
    grid.to_netcdf(tmp_path / "g.nc")
    options = "--obs obs -f a -f b --split p90 --split-by x"
    text = written(f"rank {tmp_path / 'g.nc'} {options}").text
    assert re.search("Outcomes at or above the 90th percentile in each x The [^%]* 10% of", text)
    for fact in ("vary from case to case", "in (m s-1)²", "2021-03-01 to 2021-06-08", "b (100)"):
        assert fact in text


@pytest.mark.parametrize(("split", "drawn"), [("0", False), ("-2:2", True)])
def test_only_regions_that_blend_are_drawn(written, tmp_path, split, drawn):
    pl.DataFrame({"obs": OBS, "a": SHARP}).write_csv(tmp_path / "t.csv")
    text = written(f"compare {tmp_path / 't.csv'} --obs obs -f a --split={split}").text
    assert ("How the ranges share" in text) is drawn
    assert "Period Not stated" in text


@pytest.mark.parametrize(
    ("share", "text"),
    [
        (0, "0%"),
        (1e-7, "<0.01%"),
        (0.0123, "1.2%"),
        (0.0999, "10%"),
        (0.9995, ">99.9%"),
        (1, "100%"),
    ],
)
def test_rounding_never_turns_some_into_none_or_all(share, text):
    assert words.percent(share) == text


def test_a_card_says_whom_a_beaten_system_is_better_than():
    systems = {"A": ERRORS, "B": 2 * ERRORS, "old": 4 * ERRORS}
    text = Page(ts.report(ts.compare(ts.AbsoluteError(), systems, 0))).text
    assert re.search(r" B [\d.]+ clearly worse 50% better than the reference old ", text)


@pytest.mark.parametrize("count", [12, 400])
def test_a_step_is_dated_on_the_chart_and_noise_is_not(count):
    days = pd.date_range("2024", periods=count)
    new, old = np.random.default_rng(3).uniform(1, 2, (2, count))

    def dated():
        page = ts.report(ts.compare(ts.AbsoluteError(), {"new": new, "old": old}, 0, time=days))
        return re.findall(r"<li>(\d{4}-.*?)</li>", page)

    assert count < 100 or not dated()
    old[4:7], new[4:7] = 1, [1, 100, 1]
    (found,) = dated()
    first, *last = found.split(" to ")
    assert first <= "2024-01-06" <= max([first, *last])


def test_the_prices(written, data_dir):
    systems = " ".join(f"-f lear{number}" for number in range(1, 5))
    options = f"--obs obs {systems} --score mae --time date"
    text = written(f"compare {data_dir / 'epex_prices.csv'} {options}").text
    assert "lear3 leads overall, but cannot be told from lear2 and lear1." in text
    assert "lear4 14.17 clearly worse the reference" in text


def test_the_hub_says_what_it_left_out(written, data_dir):
    options = f"{data_dir / 'covid_hub_quantiles.csv'} {HUB} --by target_type"
    options += " --time target_end_date"
    first, _, _ = written(f"compare {options}").text.partition("What was verified")
    assert "This says nothing about the group 'Cases'" in first
    assert "missing from UMass-MechBayes (128)" in first
    # Pooled, UMass-MechBayes would lead, though it loses the only group that it entered.
    text = written(f"rank {options} --cases pairwise").text
    assert "EuroCOVIDhub-ensemble leads in Cases and Deaths" in text
    assert re.search("target_type: Cases .* 0.8157 leads .* target_type: Deaths .* 0.5966", text)
