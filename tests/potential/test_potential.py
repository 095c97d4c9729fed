"""The potential CRPS against scipy's isotonic regression, its laws, and how series are found."""

import itertools

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import isotonic_regression

import tailscore as ts
from support.command import failure, records, succeed
from tailscore._analysis.potential import blocks

CRPS = ts.EnsembleCRPS()
SPLIT = ts.EnsembleCRPS(regions=ts.Partition.rectangular([0.5]))


def by_scipy(fcst, obs, weights=None, low=-np.inf, high=np.inf):
    """Each case's potential CRPS between two thresholds, which may vary by case."""
    weights = np.ones(len(obs)) if weights is None else weights
    _, tie = np.unique(fcst, return_inverse=True)
    pooled, thresholds, scores = np.bincount(tie, weights), np.unique(obs), np.zeros(len(obs))
    for theta, following in itertools.pairwise(thresholds):
        event = obs > theta
        fit = isotonic_regression(np.bincount(tie, weights * event) / pooled, weights=pooled).x
        width = np.clip(following, low, high) - np.clip(theta, low, high)
        scores += (fit[tie] - event) ** 2 * width
    return scores


def split_by_scipy(fcst, obs, weights=None, cut=0.5):
    """As (3, cases): the total, and the parts below and above the cut."""
    limits = [{}, {"high": cut}, {"low": cut}]
    return np.array([by_scipy(fcst, obs, weights, **limit) for limit in limits])


def means(score, fcst, obs, **options):
    result = ts.compare(score, {"A": fcst}, obs, potential=True, **options)
    return np.array([record["mean"] for record in result.to_records()])


def draw(rng, *shape, digits=1):
    """Forecasts and observations, rounded so that both have ties."""
    signal = rng.normal(size=shape)
    return rng.normal(signal, 0.5).round(digits), rng.normal(signal, 0.7).round(digits)


@pytest.mark.parametrize("n", [2, 7, 8, 9, 33, 300])
@pytest.mark.parametrize("digits", [0, 1, 9])
def test_means_and_intervals_are_those_of_the_scores_by_scipy(rng, n, digits):
    (a, obs), b, weights = draw(rng, n, digits=digits), rng.normal(size=n), rng.uniform(0.1, 3, n)
    result = ts.compare(SPLIT, {"A": a, "B": b}, obs, weights=weights, potential=True)
    scores = zip(split_by_scipy(a, obs, weights), split_by_scipy(b, obs, weights), strict=True)
    for record, (first, second) in zip(result.to_records(), scores, strict=True):
        given = ts.compare(ts.AbsoluteError(), {"A": first, "B": second}, 0, weights=weights)
        (expected,) = given.to_records()
        for field in ("mean", "reference_mean", "lower", "upper"):
            assert record[field] == pytest.approx(expected[field], abs=1e-13, nan_ok=True)


def test_frankfurt(data_dir):
    rain = pd.read_parquet(data_dir / "frankfurt_rain.parquet")
    score = ts.EnsembleCRPS(regions=ts.Partition.rectangular([10]))
    systems = {"HRES": rain.HRES, "ENS": rain.filter(regex=r"^P\d")}
    _, low, high = ts.compare(score, systems, rain.obs, potential=True).to_records()
    found = [record[field] for field in ("mean", "reference_mean") for record in (low, high)]
    np.testing.assert_allclose(found, [0.595344, 0.177124, 0.561393, 0.174338], atol=5e-7)


def test_the_simulation_of_gneiting_and_others():
    random = np.random.RandomState(1)
    w = random.uniform(0, 10, 10_000)
    y = random.gamma(np.sqrt(w), np.clip(w, 1, 6))
    assert means(CRPS, w, y)[0] == pytest.approx(3.523355, abs=5e-7)  # their Table 1 has 3.52


@pytest.mark.parametrize("seed", range(20))
def test_laws(seed):
    rng = np.random.default_rng(seed)
    fcst, obs = draw(rng, rng.integers(2, 200), rng.integers(1, 4), digits=rng.integers(0, 4))
    weights, cuts = rng.uniform(0, 2, obs.shape), np.sort(rng.normal(size=6))
    regions = [
        ts.Partition.rectangular(cuts),
        ts.Partition.trapezoidal([cuts[:2], cuts[3:5]]),
        ts.Partition.split(ts.Weight.logistic(cuts[2], 0.3)),
        ts.Partition.rectangular([rng.normal(size=obs.shape)]),
    ][seed % 4]
    score = ts.EnsembleCRPS(regions=regions)
    total, *parts = found = means(score, fcst, obs, weights=weights)
    assert sum(parts) == pytest.approx(total, rel=1e-12)
    np.testing.assert_array_equal(means(score, 3 * np.exp(fcst) - 7, obs, weights=weights), found)
    errors = ts.AbsoluteError(regions=regions).mean(fcst, obs, weights=weights)
    assert total <= errors.sum() * (1 + 1e-12)
    if seed % 4 < 3:  # With thresholds for each case, no one fit is the best in a region.
        assert (parts <= errors * (1 + 1e-12)).all()


def test_a_far_outlier_costs_the_other_cases_no_digits(rng):
    fcst, obs = draw(rng, 50, digits=9)
    fcst[0] = obs[0] = -1e15
    np.testing.assert_allclose(means(SPLIT, fcst, obs), split_by_scipy(fcst, obs).mean(1), 1e-13)


def test_warning_levels_give_recalibrated_brier_scores(rng):
    fcst, obs = draw(rng, 200)
    for inclusive, event in (False, obs > 0.5), (True, obs >= 0.5):
        score = ts.EnsembleCRPS(regions=ts.Thresholds([0.5], weights=[3], inclusive=inclusive))
        np.testing.assert_allclose(means(score, fcst, obs), 3 * by_scipy(fcst, 1.0 * event).mean())


@pytest.mark.parametrize("shape", [(3,), (60, 1), (60, 3)], ids=["cell", "time", "both"])
def test_thresholds_may_vary(rng, shape):
    (fcst, obs), cuts = draw(rng, 60, 3), rng.normal(size=shape)
    each = np.broadcast_to(cuts, obs.shape)
    cells = [split_by_scipy(fcst[:, i], obs[:, i], cut=each[:, i]).mean(1) for i in range(3)]
    score = ts.EnsembleCRPS(regions=ts.Partition.rectangular([cuts]))
    np.testing.assert_allclose(means(score, fcst, obs), np.mean(cells, axis=0), 1e-12)


def test_an_ensemble_enters_through_the_mean_of_the_members_that_it_has(rng):
    members, obs = rng.normal(size=(80, 3)), rng.normal(size=80)
    members[::5, 1] = np.nan
    expected = by_scipy(np.nanmean(members, axis=1), obs).mean()
    assert means(CRPS, members, obs) == pytest.approx(expected)
    fair = ts.EnsembleCRPS(estimator="fair", member_axis=0)
    assert means(fair, members.T, obs) == pytest.approx(expected)
    weighted = np.ma.average(np.ma.masked_invalid(members), axis=1, weights=[1, 5, 2]).data
    score = ts.EnsembleCRPS(member_weights=[1, 5, 2])
    assert means(score, members, obs) == pytest.approx(by_scipy(weighted, obs).mean())


def test_all_systems_are_fitted_to_the_same_cases(rng):
    (a, obs), b = draw(rng, 150), rng.normal(size=150)
    b[:10], obs[10:15] = np.nan, np.nan
    weights, time = np.r_[np.ones(145), np.zeros(5)], np.arange(150.0)
    time[20:23] = np.nan
    result = ts.compare(CRPS, {"A": a, "B": b}, obs, weights=weights, time=time, potential=True)
    kept = np.r_[15:20, 23:145]
    assert result.to_records()[0]["mean"] == pytest.approx(by_scipy(a[kept], obs[kept]).mean())
    assert result.n_dropped == 18
    assert any("missing from B (10)" in note for note in result.notes)


class TestSeries:
    @pytest.fixture
    def grid(self, rng):
        """Its series differ in their bias, which a fit to all of them together could not undo."""
        fcst, obs = draw(rng, 40, 2, 3)
        coords = {
            "init": pd.date_range("2024", periods=40),
            "lead": pd.to_timedelta([1, 2], "D"),
            "station": list("abc"),
        }
        dims = tuple(coords)
        fcst += rng.normal(0, 3, (2, 3))
        data = xr.Dataset({"fcst": (dims, fcst), "obs": (dims, obs)}, coords)
        each = [[split_by_scipy(fcst[:, i, j], obs[:, i, j]) for j in range(3)] for i in range(2)]
        return data.assign_coords(valid=data.init + data.lead), np.mean(each, axis=-1)

    @pytest.mark.parametrize("time", [None, "valid"])
    def test_of_a_grid(self, grid, time):
        data, expected = grid
        data = data.transpose("station", "init", "lead")
        found = means(SPLIT, data.fcst, data.obs, time=time, by="lead")
        np.testing.assert_allclose(found, expected.mean(axis=1).ravel())

    @pytest.mark.parametrize("chunks", [None, {"init": 7}, {"station": 2, "member": 1}])
    def test_in_blocks(self, grid, chunks, monkeypatch):
        monkeypatch.setattr(blocks, "_READ", 130)
        monkeypatch.setattr(blocks, "_BLOCK", 50)
        data, expected = grid
        data["fcst"] = data.fcst * xr.DataArray([0, 2], dims="member")
        data = data if chunks is None else data.chunk(chunks)
        found = means(SPLIT, data.fcst, data.obs, by="station")
        np.testing.assert_allclose(found, expected.mean(axis=0).ravel())

    @pytest.mark.parametrize("labels", [["lead", "station"], ["init", "station", "sky", "row"]])
    def test_of_a_table(self, grid, labels, rng):
        data, expected = grid
        rows = data.to_dataframe().reset_index().sample(frac=1, random_state=0)
        rows = rows.assign(sky=rng.choice(["sun", "rain"], 240), row=range(240))
        rows = rows.set_index(["valid", *labels])
        found = means(SPLIT, rows.fcst, rows.obs, time="valid")
        np.testing.assert_allclose(found, expected.mean(axis=(0, 1)))

    def test_of_plain_arrays_with_groups(self, grid):
        data, expected = grid
        rows = data.to_dataframe().reset_index()
        arrays = {name: column.to_numpy() for name, column in rows.items()}
        given = SPLIT, {"A": arrays["fcst"]}, arrays["obs"]
        by = [arrays["lead"], arrays["station"]]
        apart = ts.compare(*given, time=arrays["init"], by=by, potential=True)
        np.testing.assert_allclose([r["mean"] for r in apart.to_records()], expected.ravel())
        together = ts.compare(*given, time=arrays["init"], potential=True)
        assert "no label tells them apart" in together.notes[-1]
        assert "no label" not in " ".join(apart.notes)

    @pytest.mark.parametrize("kind", ["csv", "nc"])
    def test_on_the_command(self, grid, kind, tmp_path):
        data, expected = grid
        path = tmp_path / f"data.{kind}"
        data = data.drop_vars("valid").assign(other=-data.fcst.drop_vars("valid"))
        data.to_dataframe().to_csv(path) if kind == "csv" else data.to_netcdf(path)
        options = "--obs obs -f fcst -f other --score crps --split 0.5 --time init --potential"
        found = [record["mean"] for record in records("compare", path, options, "--strict")]
        np.testing.assert_allclose(found, expected.mean(axis=(0, 1)))
        report = tmp_path / "report.html"
        printed = succeed("rank", path, options, "--report", report).stdout
        assert "on each of 6 series (by lead and station)" in printed
        assert "potential CRPS" in report.read_text("utf-8")
        refusal = failure("history add", tmp_path / "kept.db", path, options)
        assert "needs the whole record" in refusal
        assert not (tmp_path / "kept.db").exists()


def test_a_short_series_gets_a_note(rng):
    fcst, obs = draw(rng, 100, 3)
    assert ts.compare(CRPS, {"A": fcst}, obs, potential=True).notes == ()
    obs[0, 0], obs[:, 1] = np.nan, np.nan
    (note,) = ts.compare(CRPS, {"A": fcst}, obs, potential=True).notes
    assert note.startswith("1 of the 2 series has under 100 cases")


@pytest.mark.parametrize("analyse", [ts.compare, ts.rank])
def test_a_single_run_that_knows_more_wins_only_by_its_potential(analyse):
    rng = np.random.default_rng(0)
    both, own, noise = rng.normal(0, [[1], [0.5], [1]], (3, 3000))
    members = both[:, None] + rng.normal(0, 1.1, (3000, 20))
    given = CRPS, {"run": (both + own)[:, None], "ensemble": members}, both + own + noise

    def best(result):
        return result.best() if analyse is ts.rank else (result.to_records()[0]["better"],)

    raw, fitted = analyse(*given), analyse(*given, potential=True)
    assert (*best(raw), *best(fitted)) == ("ensemble", "run")
    assert "potential=True" in raw.notes[0] and "mean(…)" in raw.notes[0]
    assert fitted.notes == ()
    assert "Potential CRPS" in str(fitted) and "Potential CRPS" not in str(raw)


def test_a_study_fits_each_cell_in_each_area(rng):
    fcst, obs = draw(rng, 100, 3)
    coords = {"time": pd.date_range("2024", periods=100), "lat": [-30.0, 10, 40]}
    options = {"score": "crps", "area": ["north=lat>0", "all=lat>-90"], "potential": True}
    study = ts.Study({"A": xr.DataArray(fcst, coords)}, xr.DataArray(obs, coords), **options)
    cells = [by_scipy(x, y).mean() for x, y in zip(fcst.T, obs.T, strict=True)]
    found = [record["mean"] for record in study.compare().to_records()]
    np.testing.assert_allclose(found, [np.mean(cells[1:]), np.mean(cells)])
    with pytest.raises(ValueError, match="for comparing and ranking"):
        study.means()


def test_refusals(rng):
    fcst, obs = draw(rng, 20)
    with pytest.raises(ValueError, match="needs the CRPS of ensembles"):
        means(ts.AbsoluteError(), fcst, obs)
    with pytest.raises(ValueError, match="fitted to the same ones"):
        ts.rank(CRPS, {"A": fcst}, obs, cases="pairwise", potential=True)
    with pytest.raises(ValueError, match="all these cases have the same time"):
        means(CRPS, fcst, obs, time=np.zeros(20))
    with pytest.raises(ValueError, match=r"obs\[3\] is inf"):
        means(CRPS, fcst, np.where(np.arange(20) == 3, np.inf, obs))
    members = rng.normal(size=(20, 4))
    members[13, 2:] = np.inf, -np.inf
    for given in members, da.from_array(members, chunks=(5, 3)):
        with pytest.raises(ValueError, match=r"systems\['A'\]\[13, 2\] is inf"):
            means(CRPS, given, obs)


def test_a_single_run_in_a_long_table_gets_the_note_on_one_member(rng, tmp_path):
    """There it has the other system's members too, all but one of them missing."""
    days = pd.DataFrame({"date": pd.date_range("2024", periods=30), "obs": rng.normal(size=30)})
    members = [("run", 0), ("ens", 0), ("ens", 1)]
    rows = [days.assign(model=name, member=k, fcst=rng.normal(size=30)) for name, k in members]
    pd.concat(rows).to_csv(path := tmp_path / "long.csv", index=False)
    options = "--obs obs -f fcst --system model --member member --score crps"
    printed = succeed("compare", path, options).stdout
    assert "only one member in run" in printed and "--potential" in printed


def test_a_block_may_have_no_case(rng, monkeypatch):
    """As the land has none, in a grid of sea temperatures."""
    monkeypatch.setattr(blocks, "_BLOCK", 30)
    fcst, obs = draw(rng, 30, 2)
    obs[:, 0] = np.nan
    assert means(CRPS, fcst, obs) == pytest.approx(by_scipy(fcst[:, 1], obs[:, 1]).mean())
    assert np.isnan(means(SPLIT, fcst, np.nan * obs)).all()
