"""What counts as one piece of evidence: a day, a time of a short record, or a whole series."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import tailscore as ts

MAE = ts.AbsoluteError()
HOURS = np.datetime64("2020-01-01T00") + np.arange(200 * 24).astype("m8[h]")
DAYS = HOURS.astype("M8[D]")


def hourly(seed, *more):
    """Scores that persist for days, under much noise from hour to hour."""
    random = np.random.default_rng(seed)
    slow = signal.lfilter([1], [1, -0.7], random.normal(size=(2, 200, *more)), axis=1)
    both = 50 + np.repeat(slow, 24, axis=1) + random.normal(0, 5, (2, len(HOURS), *more))
    return dict(zip("AB", both, strict=True))


def figures(result):
    return result.to_pandas().drop(columns=["n_times", "n_differing"], errors="ignore")


@pytest.mark.parametrize(
    "spelled",
    [np.asarray, lambda t: t.astype(str), lambda t: pd.Series(t).dt.tz_localize("UTC")],
)
@pytest.mark.parametrize(
    ("analysis", "options"),
    [
        (ts.compare, {"margin": 0.01}),
        (ts.compare, {"method": "sequential"}),
        (ts.rank, {}),
        (ts.rank, {"cases": "pairwise"}),
    ],
)
def test_hours_say_what_their_days_say(spelled, analysis, options):
    systems = hourly(0)
    by_hour = analysis(MAE, systems, 0, time=spelled(HOURS.astype("M8[s]")), **options)
    by_day = analysis(MAE, systems, 0, time=DAYS, **options)
    pd.testing.assert_frame_equal(figures(by_hour), figures(by_day), rtol=1e-9)


def test_each_group_counts_its_own_days():
    systems, part = hourly(1), np.arange(len(HOURS)) >= 60 * 24
    by_hour, by_day = (ts.compare(MAE, systems, 0, time=time, by=part) for time in (HOURS, DAYS))
    pd.testing.assert_frame_equal(figures(by_hour), figures(by_day), rtol=1e-9)


def test_a_history_of_hours_counts_days(tmp_path):
    history, systems = ts.History(tmp_path / "h.db", MAE), hourly(2)
    first = {name: own[: 60 * 24] for name, own in systems.items()}
    history.add(first, 0, time=HOURS[: 60 * 24])
    by_day = ts.compare(MAE, first, 0, time=DAYS[: 60 * 24], method="ewc-skew")
    pd.testing.assert_frame_equal(figures(history.compare()), figures(by_day), rtol=1e-9)


def test_three_days_of_hours_can_still_get_a_verdict():
    a, b = np.random.default_rng(0).uniform(1, 2, (2, 72))
    (record,) = ts.compare(MAE, {"A": a, "B": 2 * b}, 0, time=HOURS[:72]).to_records()
    assert (record["better"], record["note"], record["n_times"]) == ("A", None, 72)


def test_hours_without_dates_get_a_note_and_plain_series_seldom_do():
    slow = ts.compare(MAE, hourly(3, 100), 0, by=1).to_pandas()
    false = slow.better.notna() & slow.note.isna()
    assert slow.better.notna().mean() > 0.1 > 0.05 > false.mean()
    plain = dict(zip("AB", np.random.default_rng(4).uniform(size=(2, 2000, 1000)), strict=True))
    assert ts.compare(MAE, plain, 0, by=1).to_pandas().note.str.contains("drift").sum() <= 12


@pytest.mark.parametrize(
    ("times", "differing", "noted"), [(11, 11, True), (12, 12, False), (40, 30, True)]
)
def test_a_short_record_is_trusted_if_it_is_dense(times, differing, noted):
    a, b = np.random.default_rng(0).uniform(1, 1.5, (2, times))
    b = np.where(np.arange(times) < differing, 2 * b, a)
    (record,) = ts.compare(MAE, {"A": a, "B": b}, 0).to_records()
    assert bool(record["note"]) == noted


def panel(series=40, days=5):
    random = np.random.default_rng(0)
    labels = {"unique_id": range(series), "ds": pd.date_range("2024", periods=days)}
    rows = pd.MultiIndex.from_product(labels.values(), names=labels).to_frame(index=False)
    return rows.assign(y=0.0, **{name: random.uniform(1, 2, len(rows)) for name in "AB"})


def test_the_time_of_a_pairing_is_the_default():
    p = ts.pair(panel(days=60), "y", value=["A", "B"])
    for analysis in (ts.compare, ts.rank, ts.diagnose, ts.murphy):
        assert str(analysis(MAE, p.systems, p.obs)) == str(
            analysis(MAE, p.systems, p.obs, time="ds")
        )


def test_independent_series_give_the_paired_t_test():
    rows = panel()
    p, means = ts.pair(rows, "y", value=["A", "B"]), rows.groupby("unique_id").mean()
    expected = stats.ttest_rel(means.A, means.B)
    result = ts.compare(MAE, p.systems, p.obs, independent="unique_id")
    (record,) = result.to_records()
    assert record["p_value"] == pytest.approx(expected.pvalue, rel=1e-9)
    assert (record["lower"], record["upper"]) == pytest.approx(expected.confidence_interval())
    assert (record["n"], record["n_times"], record["note"]) == (200, 40, None)
    assert "(one for each unique_id) are independent" in str(result)
    assert "from 2024-01-01 to 2024-01-05" in str(result)
    for cases in ("common", "pairwise"):
        ranking = ts.rank(MAE, p.systems, p.obs, independent="unique_id", cases=cases).to_pandas()
        assert ranking.p_value.min() == pytest.approx(expected.pvalue, abs=0.05)  # from 999 draws


def test_a_history_takes_independent_series_and_bars_a_system_that_skips_cases(tmp_path):
    rows, history = panel(series=80), ts.History(tmp_path / "h.db", MAE)
    rows = rows.assign(A=rows.A / 2, C=rows.A / 2, half=rows.unique_id % 2)
    options = {"margin": 0.05, "reference": "B", "method": "ewc"}
    labels = {"time": rows.ds, "by": {"half": rows.half, "pair": rows.unique_id // 4}}
    for skipped, decisions in (
        (rows.index % 50 == 0, ["undecided", "pass"]),
        (False, ["pass"] * 2),
    ):
        systems = {"A": rows.A.mask(rows.y.astype(bool) | skipped), "B": rows.B, "C": rows.C}
        with warnings.catch_warnings(action="ignore"):
            history.add(systems, rows.y, **labels)
        stored = history.compare(by=None, independent="pair", **options).to_pandas()
        direct = ts.compare(MAE, systems, rows.y, independent=rows.unique_id // 4, **options)
        pd.testing.assert_frame_equal(stored, direct.to_pandas(), rtol=1e-9)
        assert stored.decision.tolist() == decisions
        assert stored.n_dropped.tolist() == [np.sum(skipped), 0]


def test_murphy_and_diagnose_count_days():
    systems = hourly(5)
    by_hour, by_day = (ts.murphy(MAE, systems, 50, time=time) for time in (HOURS, DAYS))
    np.testing.assert_allclose(*(m.difference("A", "B", uniform=True) for m in (by_hour, by_day)))
    # A bias that wanders from day to day around 0 is no fault, however many hours show it.
    random, found = np.random.default_rng(0), 0
    for _ in range(20):
        value, wander = random.normal(size=40 * 24), np.repeat(random.normal(size=10), 4 * 24)
        text = str(ts.diagnose(MAE, {"A": 3 * value}, 3 * value + wander, time=HOURS[: 40 * 24]))
        found += "A is too" in text
    assert found <= 2


def test_one_large_series_does_not_hide_the_others_from_murphy():
    random = np.random.default_rng(0)
    obs = np.append(random.uniform(20, 100, 30), 1e6) * random.gamma(20, 1 / 20, (100, 31))
    a, b = (obs * random.lognormal(0, spread, obs.shape) for spread in (0.1, 0.2))
    b[:, -1] = a[:, -1]
    text = str(ts.murphy(MAE, {"A": a, "B": b}, obs, time=0))
    low, high = map(float, re.search(r"A is clearly better from (\S+) to (\S+),", text).groups())
    assert low < 30 < 100 < high < 200
