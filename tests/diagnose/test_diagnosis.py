"""What a diagnosis says, where its terms are not defined, and how it is shown."""

import pickle
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.special import ndtri

import tailscore as ts
from support.command import failure, records, succeed
from support.containers import SPLIT, Reads, fields

SIMULATION = runpy.run_path(str(Path(__file__).parents[2] / "examples/false_findings.py"))
CORP = ["miscalibration", "discrimination", "uncertainty"]
TAIL = ts.Partition.rectangular([1.5])


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def findings(score, systems, obs, **options):
    text = ts.diagnose(score, systems, obs, **options).to_text()
    return [line.partition(":")[0] for line in text.splitlines() if line.startswith("In ")]


@pytest.mark.parametrize("name", SIMULATION["CALIBRATED"])
def test_a_calibrated_forecast_is_seldom_accused(name):
    # At a true rate of 5%, more than 7 of 50 has a chance of 0.3%.
    assert SIMULATION["share_accused"](SIMULATION["CALIBRATED"][name], 200, 50) <= 7 / 50


def test_each_fault_is_named_where_it_is(rng):
    known, obs = SIMULATION["normal"](rng, 5000)
    mse = ts.SquaredError(regions=TAIL)
    low_in_the_tail = np.where(known > 1.3, 1.3 + (known - 1.3) / 4, known)
    assert "In the region ≥ 1.5, A is too low" in (
        told := findings(mse, {"A": low_in_the_tail}, obs)
    )
    assert not any("< 1.5" in line for line in told)
    for fcst, fault in [(known + 1, "high"), (2 * known, "extreme"), (known / 2, "cautious")]:
        assert findings(ts.SquaredError(), {"A": fcst}, obs) == [f"In total, A is too {fault}"]
    levels = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
    for shift, spread, fault in [
        (1, 1, "high"),
        (-1, 1, "low"),
        (0, 0.5, "narrow"),
        (0, 2, "wide"),
    ]:
        for score, fcst in [
            (ts.QuantileCRPS(levels), (known + shift)[:1000, None] + spread * ndtri(levels)),
            (ts.EnsembleCRPS(), rng.normal(known[:1000, None] + shift, spread, (1000, 8)).round(1)),
            (ts.DistributionCRPS(), ts.Normal(known[:1000] + shift, spread)),
        ]:
            assert findings(score, {"A": fcst}, obs[:1000]) == [f"In total, A is too {fault}"]


def test_a_system_that_never_reaches_a_region_is_too_low_there(rng):
    obs = rng.uniform(0, 10, 500)
    score = ts.SquaredError(regions=ts.Weight.rectangular(8, np.inf))
    assert "In the region ≥ 8, A is too low" in findings(score, {"A": obs / 2}, obs)


def test_bias_is_told_from_lack_of_information(rng):
    known, obs = SIMULATION["normal"](rng, 3000)
    systems = {"biased": known + 1, "blurred": rng.normal(known, 1) / 2}
    assert findings(ts.SquaredError(), systems, obs) == [
        "In total, biased is too high",
        "In total, blurred has less information than biased, which recalibration cannot mend.",
    ]
    by = np.arange(3000) % 3
    assert findings(ts.SquaredError(), {"A": known + (by == 1)}, obs, by=by) == [
        "In total, A is too high in 1 of 3 groups."
    ]


def test_cases_at_one_time_are_one_piece_of_evidence(rng):
    obs = rng.normal(size=(10, 300))
    fcst = obs + 0.3 + rng.normal(size=(10, 1))
    for time, few in [(np.arange(10).repeat(300), True), (rng.permutation(3000), False)]:
        text = ts.diagnose(ts.SquaredError(), {"A": fcst.ravel()}, obs.ravel(), time=time).to_text()
        assert ("too few times" in text, "A is too" in text) == (few, not few)


def test_thresholds_that_vary_within_a_group_leave_only_some_terms(rng):
    fcst, obs = rng.normal(size=(2, 40, 2))
    regions = ts.Partition.rectangular([-1, np.array([0.0, 1.0])])
    for make, values in [(ts.SquaredError, fcst), (ts.EnsembleCRPS, fcst[..., None] + [0, 1])]:
        pooled = ts.diagnose(make(regions=regions), {"A": values}, obs).to_pandas()
        assert pooled[CORP].isna().all(axis=1).tolist() == [False, False, True, True]
        assert pooled[["under", "over", "dispersion"]].notna().all(axis=None)
        assert "by=" in pooled.note[2]
        assert "No fault is looked for" in str(
            ts.diagnose(make(regions=regions), {"A": values}, obs)
        )
        whole = ts.diagnose(make(), {"A": values}, obs).to_pandas()
        assert_allclose(pooled[CORP][:1], whole[CORP])
        apart = ts.diagnose(make(regions=regions), {"A": values}, obs, by=1).to_pandas()
        fixed = make(regions=ts.Partition.rectangular([-1, 1]))
        alone = ts.diagnose(fixed, {"A": values[:, 1]}, obs[:, 1]).to_pandas()
        assert_allclose(apart[CORP][4:], alone[CORP])


def test_the_fair_score_has_no_miscalibration(rng):
    members, obs = rng.normal(size=(30, 4)), rng.normal(size=30)
    fair, plain = (
        ts.diagnose(ts.EnsembleCRPS(estimator=name), {"A": members}, obs).to_records()[0]
        for name in ("fair", "ecdf")
    )
    assert np.isnan(fair["miscalibration"]) and "fair" in fair["note"]
    assert fair["discrimination"] == plain["discrimination"] and fair["mean"] < plain["mean"]


def test_missing_cases_and_empty_groups():
    systems = {"A": [1, 2, np.nan, 4], "B": [2, 1, 3, 4]}
    result = ts.diagnose(ts.AbsoluteError(), systems, [1, 2, 3, 4], by=["a", "a", "b", None])
    found = result.to_pandas()
    assert (result.n, result.n_dropped, found.n.tolist()) == (2, 2, [2, 2, 0, 0])
    assert_allclose(found.miscalibration, [0, 0.5, np.nan, np.nan])
    assert "missing from A (1)" in result.notes[0] and "no case" in found.note[2]
    nothing = ts.diagnose(ts.EnsembleCRPS(), {"A": [[1, 2]]}, [np.nan])
    assert nothing.n == 0 and "No case" in nothing.to_text()


def test_infinite_scores_and_forecasts_at_the_end_of_their_range():
    (found,) = ts.diagnose(ts.LogLoss(), {"A": [0, 0, 1]}, [0, 1, 1]).to_records()
    assert found["miscalibration"] == found["under"] == np.inf and found["over"] == 0
    assert found["discrimination"] == pytest.approx(np.log(27 / 16) / 3)
    # The first outcome lies below any forecast that the score takes, so the best is 0.
    score = ts.TweedieDeviance(-1)
    (found,) = ts.diagnose(score, {"A": [1, 2]}, [-3, 4]).to_records()
    assert found["miscalibration"] == pytest.approx(score.mean([1, 2], [-3, 4]))


@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-100), (0, 1e100)])
def test_units_change_nothing(offset, scale, rng):
    obs = rng.integers(0, 20, 200)
    fcst = obs // 2 + rng.integers(0, 9, 200)
    plain = ts.diagnose(ts.ExpectileScore(0.7), {"A": fcst}, obs)
    moved = ts.diagnose(ts.ExpectileScore(0.7), {"A": offset + scale * fcst}, offset + scale * obs)
    assert_allclose(moved.to_pandas()[CORP] / scale**2, plain.to_pandas()[CORP], 1e-9)
    assert "too low" in plain.to_text() and "too low" in moved.to_text()


def test_labelled_and_lazy_cases_are_read_once():
    fcst, obs = fields()
    expected = ts.diagnose(SPLIT, {"A": fcst.values}, obs.values[:, None], by=1).to_xarray()
    reads = Reads()
    result = ts.diagnose(SPLIT, {"A": reads.watch(fcst.chunk(time=2))}, obs[::-1], by="lead")
    reads.assert_each_once()
    assert_allclose(result.to_xarray().discrimination, expected.discrimination)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(result)).to_xarray(), result.to_xarray())
    assert "<table>" in result._repr_html_()


def test_bad_values_are_refused_as_by_the_score():
    with pytest.raises(ValueError, match=r"systems\['A'\]\[1\] is inf"):
        ts.diagnose(ts.SquaredError(), {"A": [1, np.inf]}, [1, 2])
    with pytest.raises(ValueError, match=r"weights\[0\]"):
        ts.diagnose(ts.SquaredError(), {"A": [1, 2]}, [1, 2], weights=[-1, 1])


def test_the_plots_show_the_terms_and_the_fit():
    score = ts.SquaredError(regions=ts.Partition.rectangular([4]))
    result = ts.diagnose(score, {"A": [1, 2, 3, 4], "B": [4, 3, 2, 1]}, [1, 4, 2, 8])
    total, _, upper = result.plot()
    marks = [line.get_xydata().tolist() for line in total.lines[:2]]
    assert marks == [[[4.75, 7.1875 - 0.5]], [[14.75 - 7.1875, 0]]]
    assert "≥ 4" in upper.get_xlabel()
    for line in total.lines[2:]:
        assert np.diff(line.get_xdata()) == pytest.approx(np.diff(line.get_ydata()))
    for label in total.texts:
        x, y = label.get_position()
        assert float(label.get_text()) == pytest.approx(x - y + 7.1875)
    ax = result.plot_reliability("A")
    assert ax.lines[-1].get_xydata().tolist() == [[1, 1], [2, 3], [3, 3], [4, 8]]
    assert [text.get_text() for text in ax.texts] == ["< 4", "≥ 4"]
    with pytest.raises(ValueError, match="'A'"):
        result.plot_reliability("C")
    with pytest.raises(ValueError, match="an Axes for each"):
        result.plot(ax=plt.subplots()[1])


def test_an_ensemble_is_drawn_as_the_chance_of_passing_each_knot():
    score = ts.EnsembleCRPS(regions=ts.Partition.rectangular([5]))
    ax = ts.diagnose(
        score, {"A": [[1, 2], [1, 9], [4, 6], [7, 8]]}, [0, 6, 3, 9]
    ).plot_reliability()
    assert ax.lines[-1].get_xydata().tolist() == [[0, 0], [0.5, 0.5], [0.5, 0.5], [1, 1]]
    assert ax.get_legend().get_texts()[0].get_text() == "> 5"
    many = ts.diagnose(ts.SquaredError(), {"A": np.arange(30)}, 0, by=np.arange(30))
    with pytest.raises(ValueError, match="there are 30"):
        many.plot_reliability()


def test_the_command(tmp_path):
    table = "site,obs,A\nx,1,1\nx,4,2\nx,2,3\nx,8,4\ny,1,1\n"
    command = "diagnose - --obs obs -f A --split 4 --by site"
    found = records(command, stdin=table)
    assert [record["miscalibration"] for record in found] == [4.75, 0.75, 4, 0, 0, 0]
    printed = succeed(command, "--plot", tmp_path / "why.png", stdin=table).stdout
    assert "too few times" in printed and plt.imread(tmp_path / "why.png").std() > 0
    assert ".png" in failure(command, "--plot why.gif", stdin=table)
    assert "line 3" in failure("diagnose - --obs obs -f A --score brier", stdin="obs,A\n1,1\n0,2\n")


def test_the_report_says_why(tmp_path, rng):
    known, obs = SIMULATION["normal"](rng, 300)
    table = "obs,good,<b>\n" + "".join(
        f"{y},{x},{x + 1}\n" for x, y in zip(known, obs, strict=True)
    )
    succeed("compare - --obs obs -f good -f <b> --report", tmp_path / "r.html", stdin=table)
    why = (
        (tmp_path / "r.html").read_text("utf-8").partition("<h2>Why")[2].partition("</section>")[0]
    )
    assert "Overall, &lt;b&gt; is too high" in why and "good" not in why


def test_counts_are_recalibrated_exactly(rng):
    from scipy import stats

    rate = rng.uniform(0.5, 6, 50)
    obs, whole = rng.poisson(rate), np.arange(60)
    result = ts.diagnose(ts.DistributionCRPS(regions=TAIL), {"A": stats.poisson(rate)}, obs)
    steps = ts.CdfCRPS(whole, interpolation="step", regions=TAIL)
    expected = ts.diagnose(steps, {"A": stats.poisson.cdf(whole, rate[:, None])}, obs)
    assert_allclose(
        result.to_xarray().to_dataarray()[:-1].astype(float),
        expected.to_xarray().to_dataarray()[:-1].astype(float),
        1e-9,
    )
    assert result.notes == ()


def test_a_shifted_or_scaled_ensemble_has_the_same_information(rng):
    signal = rng.normal(size=1500)
    members, obs = rng.normal(signal[:, None], 0.5, (1500, 10)), rng.normal(signal, 0.5)
    noisy = members + rng.normal(0, 1, (1500, 1))
    systems = {"raw": members, "shifted": members + 2, "scaled": members / 5, "noisy": noisy}
    lines = str(ts.diagnose(ts.EnsembleCRPS(), systems, obs)).splitlines()
    assert [line.split()[1] for line in lines if "less informed" in line] == ["noisy"]


def test_a_single_run_that_knows_more_is_not_less_informed():
    rng = np.random.default_rng(0)
    both, own, noise = rng.normal(0, [[1], [0.4], [1]], (3, 1500))
    members = both[:, None] + rng.normal(0, 1.08, (1500, 10))
    systems = {"single": (both + own)[:, None], "ensemble": members}
    assert "less inform" not in str(ts.diagnose(ts.EnsembleCRPS(), systems, both + own + noise))


def test_pooled_series_are_said_to_have_had_one_correction(rng):
    obs = rng.normal(size=(200, 2))
    systems = {"local bias": rng.normal(obs + np.array([3, -3]), 0.1), "B": rng.normal(obs, 0.5)}
    pooled = str(ts.diagnose(ts.SquaredError(), systems, obs))
    assert "local bias is" in pooled and "has less information than B" in pooled
    assert "a correction for each may do better" in pooled and "cannot mend" not in pooled
    assert "correction for each" not in str(ts.diagnose(ts.SquaredError(), systems, obs, by=1))


def test_a_saving_is_said_to_hold_for_these_cases_only():
    obs, days = np.random.default_rng(0).normal(size=100), np.datetime64("2024-01-01") + range(100)
    text = str(ts.diagnose(ts.SquaredError(), {"A": obs + 1}, obs, time=days))
    assert "save up to 100% of its score on these cases (from 2024-01-01 to 2024-04-09)" in text
    assert "for these cases only" in text
