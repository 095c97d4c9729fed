"""Summing a chunk at a time gives what the functions give on the whole arrays, in every layout."""

import collections
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zarr.storage

import tailscore as ts
from support import layouts
from support.command import failure, records, succeed
from support.layouts import LABELS, LAYOUTS, OBS, SYSTEMS
from support.records import assert_same_records
from tailscore._analysis.compare import pairwise
from tailscore._base import spool
from tailscore._study import curve_sums, percentiles, reporting
from tailscore._study.listener import Listener
from tailscore._study.opening import open_study
from tailscore._study.options import Options
from tailscore._study.shares import Shares

SCORE = ts.SquaredError(regions=ts.Partition.rectangular([10]))
GROUPED = "--split 10 --time init --by lead_days"
EVERY_LAYOUT = pytest.mark.parametrize("data", LAYOUTS.values(), ids=LAYOUTS)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    layouts.write_all(folder := tmp_path_factory.mktemp("layouts"))
    return folder


@pytest.fixture(autouse=True)
def _in_small_chunks(folder, monkeypatch):
    monkeypatch.chdir(folder)
    layouts.use_small_chunks(monkeypatch)
    monkeypatch.setattr(spool, "_IN_MEMORY", 100)
    monkeypatch.setattr(curve_sums, "_FEW_VALUES", 0)
    monkeypatch.setattr(percentiles, "_MARKS", 8)


def assert_same(found, result):
    """The command's JSON has null where a result has a number that is not finite."""
    expected = json.loads(json.dumps(result.to_records()), parse_constant=lambda _: None)
    assert_same_records(found, expected, tolerance=1e-9)


@EVERY_LAYOUT
def test_verdicts(data):
    assert_same(records("compare", data, GROUPED), ts.compare(SCORE, SYSTEMS, OBS, **LABELS))
    ranking = ts.rank(SCORE, SYSTEMS, OBS, cases="pairwise", **LABELS)
    assert_same(records("rank", data, GROUPED, "--cases pairwise"), ranking)


@EVERY_LAYOUT
def test_a_history_keeps_the_common_cases_of_the_systems_that_each_day_has(data, tmp_path):
    succeed("history add", tmp_path / "h.db", data, GROUPED)
    history = ts.History(tmp_path / "h.db")
    common = np.isfinite(SYSTEMS["B"] + SYSTEMS["C"] + OBS)  # A lacks one whole day, and no more
    expected = ((SYSTEMS["B"] - OBS) ** 2).where(common).mean(["init", "station"])
    found = history.compare(systems=["B", "C"]).to_pandas().query("region == 'total'")
    np.testing.assert_allclose(found["mean"], expected, rtol=1e-12)
    assert found["n"].tolist() == common.sum(["init", "station"]).values.tolist()


@EVERY_LAYOUT
@pytest.mark.parametrize("thresholds", ["0:20:2", "3"])  # so few that sums replace the cases
def test_murphy_curves_by_group(data, thresholds):
    line = f"--time init --by lead_days --lag 1 --thresholds {thresholds}"
    found = pd.DataFrame(records("murphy", data, line)).query("system == 'A'")
    complete = np.isfinite(sum(SYSTEMS.values()) + OBS)
    outcomes = np.array([values.where(complete) for values in (OBS, *SYSTEMS.values())])
    at = np.linspace(np.nanmin(outcomes), np.nanmax(outcomes), 3) if thresholds == "3" else [0, 20]
    assert found["lead_days"].unique().tolist() == [1, 2, 3]
    for lead, rows in found.groupby("lead_days"):
        systems = {name: values.sel(lead_days=lead) for name, values in SYSTEMS.items()}
        diagram = ts.murphy(SCORE, systems, OBS.sel(lead_days=lead), thresholds=at, time="init")
        expected = [at, diagram.under["A"], diagram.over["A"], *diagram.difference("A", "C", lag=1)]
        columns = ["threshold", "under", "over", "difference", "lower", "upper"]
        np.testing.assert_allclose(rows[columns].T, expected, rtol=1e-9, atol=1e-12)


def test_a_diagram_made_from_sums_reads_the_cases_again_for_what_they_cannot_say():
    sources = {name: f"runs.zarr:{name}" for name in SYSTEMS}
    found = ts.Study(sources, "obs.zarr:v", by=["lead_days"], thresholds="5:15:2").murphy()[2]
    systems = {name: values.sel(lead_days=2) for name, values in SYSTEMS.items()}
    expected = ts.murphy(ts.SquaredError(), systems, OBS.sel(lead_days=2), thresholds=[5, 15])
    assert "that reads the data" in repr(found)
    assert str(found) == str(expected)
    np.testing.assert_allclose(found.value("A"), expected.value("A"), rtol=1e-9)
    np.testing.assert_allclose(found.crossings("A", "B"), expected.crossings("A", "B"))


def test_a_case_in_two_areas_counts_in_both():
    areas = "--area all=lead_days>=1 --area late=lead_days>=3 --split 10 --time init"
    for command in ("rank --cases pairwise", "compare", "murphy --thresholds 0:20:2"):
        found = pd.DataFrame(records(command, LAYOUTS["wide"], areas))
        late = records(command, LAYOUTS["wide"], "--where lead_days=3 --split 10 --time init")
        every = records(command, LAYOUTS["wide"], "--split 10 --time init")
        assert found["mean"].tolist() == pytest.approx([r["mean"] for r in every + late])


@EVERY_LAYOUT
def test_a_percentile_is_exact_and_counts_each_case(data):
    said = succeed("compare", data, "--time init --split p0 --split p37.5 --split p95").stderr
    for percent in (0, 37.5, 95):
        assert f"p{percent} of the observations is {np.nanpercentile(OBS, percent):.12g}." in said


@pytest.mark.parametrize("by", [["station"], ["lead_days", "station"]])
def test_percentiles_by_cell_count_an_observation_for_each_of_its_leads(by):
    cut = OBS.quantile(0.8, [dim for dim in OBS.dims if dim not in by], skipna=True)
    forecast = SYSTEMS["A"]
    # The absolute error above a cut is that of the values raised to the cut.
    expected = abs(np.maximum(forecast, cut) - np.maximum(OBS, cut)).mean()
    line = " ".join(f"--split-by {name}" for name in by)
    found = records("score --obs obs.zarr:v -f runs.zarr:A --score mae --split p80", line)
    assert found[-1]["mean"] == pytest.approx(float(expected), rel=1e-12)


@pytest.mark.parametrize(
    ("regions", "weights_at"),
    [
        ({"split": ["5", "10"]}, lambda y: [y < 5, (y >= 5) & (y < 10), y >= 10]),
        ({"split": ["5:10"]}, lambda y: [np.clip(2 - y / 5, 0, 1), np.clip(y / 5 - 1, 0, 1)]),
        ({"threshold": ["5"]}, lambda y: [y > 5]),
        ({"threshold": [">=5"]}, lambda y: [y >= 5]),
    ],
)
def test_the_share_of_the_observations_in_each_region(regions, weights_at, rng, tmp_path):
    obs, weight = rng.integers(0, 15, 200).astype(float), rng.random(200)
    table = pd.DataFrame({"obs": obs, "w": weight, "A": np.where(np.arange(200) < 50, np.nan, 1)})
    table.to_csv(tmp_path / "f.csv", index=False)
    written = {
        "files": [str(tmp_path / "f.csv")],
        "obs": "obs",
        "forecasts": {"A": "A"},
        "weights": "w",
    }
    with open_study(Options.of(written | regions), Listener()) as study:
        found = study.run(Shares(complete=False), Shares())
    for shares, first in zip(found, (0, 50), strict=True):
        expected = np.average(weights_at(obs[first:]), axis=1, weights=weight[first:])
        np.testing.assert_allclose(shares[None], [1, *expected], rtol=1e-12)


@pytest.mark.parametrize("decimals", [0, 1, 8])
def test_percentiles_among_ties(decimals, rng, tmp_path):
    obs = np.maximum(rng.normal(size=(5, 999)) + np.arange(5)[:, None] / 2, 0).round(decimals)
    for at, part in enumerate(obs):
        pd.DataFrame({"obs": part, "A": part + 1}).to_parquet(tmp_path / f"{at}.parquet")
    for percent in (10, 22.2, 50, 99.9, 100):
        said = succeed("score", tmp_path, f"--obs obs -f A --split p{percent}").stderr
        assert f" is {np.percentile(obs, percent):.12g}." in said


@pytest.mark.skipif(zarr.__version__.startswith("2."), reason="counts the reads of zarr 3's store")
@pytest.mark.parametrize(
    ("line", "forecasts", "observations"),
    [
        ("score", 1, 1),
        ("compare --by lead_days", 1, 1),
        ("rank --cases pairwise", 1, 1),
        ("history add {}/h.db", 1, 1),
        ("murphy --thresholds 0:20:3", 1, 1),
        ("compare --split p95", 1, 2),
        ("compare --split 10 --report {}/r.html", 2, 2),
    ],
)
def test_how_often_each_stored_chunk_is_read(line, forecasts, observations, monkeypatch, tmp_path):
    reads, get = collections.Counter(), zarr.storage.LocalStore.get

    def counting(store, key, *arguments, **options):
        reads[key] += 1
        return get(store, key, *arguments, **options)

    monkeypatch.setattr(zarr.storage.LocalStore, "get", counting)
    succeed(line.format(tmp_path.as_posix()), LAYOUTS["grid"])
    for name, most in [("A", forecasts), ("C", forecasts), ("v", observations)]:
        assert {n for key, n in reads.items() if key.startswith(f"{name}/c/")} == {most}, name


def test_a_large_report_diagnoses_a_sample_and_says_so(monkeypatch, tmp_path):
    monkeypatch.setattr(reporting, "_MOST_DIAGNOSED", 3000)
    monkeypatch.setattr(reporting, "_SAMPLED", 1500)
    succeed("compare", LAYOUTS["wide"], GROUPED, "--report", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    count = int(page.partition("rests on a random sample of ")[2].split()[0])
    assert 400 < count < 600  # of 1,440 cases with three systems


def test_scattered_gaps_are_summed_by_pair(rng):
    obs = rng.normal(size=(6, 2, 300))
    errors = np.where(rng.random((5, *obs.shape)) < 0.3, np.nan, rng.normal(size=(5, *obs.shape)))
    systems = dict(zip("edcba", obs + errors, strict=True))
    found = ts.rank(ts.SquaredError(), systems, obs, cases="pairwise", time=0, by=1).to_pandas()
    shared = errors[:, None] ** 2 + 0 * errors[None]  # each system's, where the other has one too
    means = np.nanmean(shared, axis=(2, 4))
    skill = np.exp(np.log(means / means.swapaxes(0, 1)).mean(axis=1))
    np.testing.assert_allclose(found["relative_skill"], skill.T.ravel(), rtol=1e-12)
    assert found["n"].tolist() == np.isfinite(errors).sum(axis=(1, 3)).T.ravel().tolist()


def test_too_many_systems_for_pairs_are_refused_before_any_is_scored():
    systems = {str(n): [np.inf, 1] for n in range(pairwise.MOST_SYSTEMS + 1)}
    with pytest.raises(ValueError, match="takes at most 300, but there are 301"):
        ts.rank(SCORE, systems, [0, 1], cases="pairwise")


def test_errors_name_their_line_after_the_rows_have_been_put_aside(tmp_path):
    lines = Path("long/A.csv").read_text("utf-8").splitlines()
    line = f"--obs obs.csv:v -f {tmp_path.as_posix()}/A.csv:value --system model --time init"
    (tmp_path / "A.csv").write_text("\n".join([*lines, lines[700]]), "utf-8")
    assert "A.csv, line 1442 is a duplicate of" in (
        said := failure("score", line.rpartition(" --time")[0])
    )
    assert "A.csv, line 701 (" in said
    lines[900] = lines[900].rpartition(",")[0] + ",inf"
    (tmp_path / "A.csv").write_text("\n".join(lines), "utf-8")
    assert "A.csv, line 901" in failure("rank", line)


@pytest.mark.parametrize("ragged", [False, True])
def test_quantiles_of_a_long_table_in_partitions(ragged, rng, tmp_path):
    index = [["x", "y"], range(100), ["a", "b"], [0.1, 0.5, 0.9]]
    rows = pd.MultiIndex.from_product(index, names=["model", "day", "site", "level"]).to_frame()
    rows = rows.assign(value=rows["level"] + rng.random(len(rows)) / 9, obs=rows["day"] / 100)[1:]
    rows = rows[(rows["site"] == "a") | (rows["level"] == 0.5)] if ragged else rows
    rows.to_csv(tmp_path / "f.csv", index=False)
    line = "--obs obs -f value --system model --quantile level --score crps --by site"
    assert "1 forecasts of 'x' lack some" in succeed("score", tmp_path / "f.csv", line).stderr
    rows = rows[2:].reset_index(drop=True)  # the rest of the forecast that lacks its first level
    error = rows["obs"] - rows["value"]
    loss = 2 * np.maximum(rows["level"] * error, (rows["level"] - 1) * error)
    expected = loss.groupby([rows["site"], rows["model"]]).mean()
    found = records("score", tmp_path / "f.csv", line)
    assert [record["mean"] for record in found] == pytest.approx(expected.tolist())


def test_the_number_of_threads_changes_no_bit(monkeypatch):
    monkeypatch.setenv("POLARS_MAX_THREADS", "2")  # which the option sets
    before = ts.get_num_threads()
    try:
        for data in (LAYOUTS["grid"], LAYOUTS["join"]):
            one, three = (records("compare", data, GROUPED, f"--threads {n}") for n in (1, 3))
            assert one == three
    finally:
        ts.set_num_threads(before)
