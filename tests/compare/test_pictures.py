"""Scorecards in panels, skill by lead, maps and episodes."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.colors import to_hex

import tailscore as ts
from tailscore._analysis.compare import timeline
from tailscore._analysis.plots.maps import NO_DATA, Places
from tailscore._base.plot_style import BETTER

MAE = ts.AbsoluteError()
SPLIT = ts.AbsoluteError(regions=ts.Partition.rectangular([0]))
RANDOM = np.random.default_rng(0)
COORDS = {
    "time": pd.date_range("2021", periods=60),
    "step": [1, 2, 4],
    "lat": [50, 40],
    "lon": [0, 10, 350],
}
OBS = xr.DataArray(RANDOM.normal(size=(60, 3, 2, 3)), COORDS)
OBS.step.attrs["units"] = "days"
SYSTEMS = {
    name: OBS + size * RANDOM.normal(size=OBS.shape) for name, size in {"A": 1, "B": 2}.items()
}
GAPS = abs(SYSTEMS["A"] - OBS) - abs(SYSTEMS["B"] - OBS)


@pytest.fixture(autouse=True)
def closing_figures():
    yield
    plt.close("all")


def test_the_scorecard_is_arranged_as_asked():
    result = ts.compare(SPLIT, SYSTEMS, OBS, by=["step", "lat"])
    skill = result.to_xarray().skill.sel(system="A")
    panels = result.plot_scorecard("lat", "lead", "region")
    for ax, region in zip(panels, result.regions, strict=True):
        expected, image = (
            skill.sel(region=region).sortby("lat").transpose("lat", "step"),
            ax.images[0],
        )
        np.testing.assert_allclose(image.get_array(), expected.clip(*image.get_clim()))
        assert (ax.get_title("left"), ax.get_xlabel()) == (region, "step (days)")
        assert [label.get_text() for label in ax.get_yticklabels()] == ["lat 40", "lat 50"]
    with pytest.raises(ValueError, match="no label 'station'"):
        result.plot_scorecard(rows="station")
    with pytest.raises(ValueError, match="different labels"):
        result.plot_scorecard("lat", "lat")
    with pytest.raises(ValueError, match="3 axes"):
        result.plot_scorecard(panels="region", ax=panels[0])


def test_skill_is_drawn_with_its_band():
    result = ts.compare(SPLIT, SYSTEMS, OBS, by="step")
    records = result.to_pandas().set_index("region")
    for ax, region in zip(result.plot_skill(), result.regions, strict=True):
        own = records.loc[region]
        np.testing.assert_allclose(ax.lines[-1].get_xydata(), own[["step", "skill"]])
        band = ax.collections[0].get_paths()[0].vertices[:, 1]
        np.testing.assert_allclose(np.unique(band), np.unique(own[["skill_lower", "skill_upper"]]))


def test_a_grid_is_mapped_across_the_meridian():
    ax = ts.compare(MAE, SYSTEMS, OBS, by=["lat", "lon"]).plot_map()
    expected = GAPS.mean(["time", "step"]).sel(lat=[40, 50], lon=[350, 0, 10])
    (mesh,) = ax.collections
    np.testing.assert_allclose(mesh.get_array(), expected.clip(*mesh.get_clim()))
    assert ax.get_xlim() == pytest.approx((-15, 15))
    assert len(ts.compare(MAE, SYSTEMS, OBS, by=["step", "lat", "lon"]).plot_map()) == 3
    with pytest.raises(ValueError, match="a latitude and a longitude"):
        ts.compare(MAE, SYSTEMS, OBS, by="step").plot_map()


def test_a_globe_on_a_cartopy_axes_is_grey_only_where_cases_are_missing():
    crs = pytest.importorskip("cartopy.crs")
    coords = {"time": range(3), "lat": range(-75, 90, 30), "lon": range(0, 360, 30)}
    obs = xr.DataArray(np.zeros((3, 6, 12)), coords)
    obs = obs.where(obs.lat < 60)
    ax = plt.figure().add_subplot(projection=crs.PlateCarree())
    ts.compare(MAE, {"A": obs + 1, "B": obs + 2}, obs, by=["lat", "lon"]).plot_map(ax=ax)
    ax.figure.canvas.draw()
    picture = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    for lon in (-175, -90, 90, 175):
        for lat, colour in ((75, NO_DATA), (15, BETTER)):
            x, y = ax.transData.transform((lon, lat)).astype(int)
            assert to_hex(picture[y, x] / 255) == colour.lower()


@pytest.mark.parametrize(
    ("given", "drawn"),
    [
        ([170, -170, 175], [170, 190, 175]),
        ([0, 90, 180, 270], [0, 90, 180, 270]),
        ([-5, 5], [-5, 5]),
    ],
)
def test_longitudes_are_shifted_only_to_close_a_gap(given, drawn):
    np.testing.assert_allclose(
        Places(np.array(given, float), np.zeros(len(given))).unbroken().x, drawn
    )


def test_stations_are_mapped_at_their_coordinates():
    coords = {
        "station": ["c", "a", "b"],
        "lat": ("station", [1, 2, 4]),
        "lon": ("station", [5, 7, 6]),
    }
    obs = xr.DataArray(np.zeros((9, 3)), coords, ("time", "station"))
    result = ts.compare(MAE, {"A": obs + np.array([1, 4, 4]), "B": obs + 2}, obs, by="station")
    (dots,) = pickle.loads(pickle.dumps(result)).plot_map().collections
    drawn = dict(zip(map(tuple, dots.get_offsets().tolist()), dots.get_array(), strict=True))
    assert drawn == {(5, 1): -1, (7, 2): 2, (6, 4): 2}
    assert "data:image/png" in ts.report(result)


def slow_episodes(gaps, count, longest):
    free, found = set(range(len(gaps))), []
    for _ in range(count):
        runs = (range(at, at + n) for n in range(1, longest + 1) for at in range(len(gaps)))
        best = max((run for run in runs if free >= set(run)), key=lambda run: abs(gaps[run].sum()))
        found.append((best[0], best[-1], gaps[best].sum()))
        free -= set(best)
    return found


@pytest.mark.parametrize("by", [None, "step", ["lat", "lon"]])
@pytest.mark.parametrize("kept", [0, 1 << 18])
def test_episodes_are_those_of_a_full_search(by, kept, monkeypatch):
    monkeypatch.setattr(timeline, "_FEW_SUMS", kept)
    weights = RANDOM.uniform(1, 2, OBS.shape)
    added = (GAPS * weights).sum(["step", "lat", "lon"]).values / weights.sum()
    found = ts.compare(MAE, SYSTEMS, OBS, by=by, weights=OBS.copy(data=weights)).episodes(
        n=4, longest=3
    )
    for record, (first, last, size) in zip(found, slow_episodes(added, 4, 3), strict=True):
        assert (record["start"], record["end"]) == (COORDS["time"][first], COORDS["time"][last])
        assert (record["difference"], record["share"]) == pytest.approx((size, size / added.sum()))


@pytest.mark.parametrize("kept", [0, 1 << 18])
def test_each_area_has_its_own_episodes(kept, monkeypatch):
    monkeypatch.setattr(timeline, "_FEW_SUMS", kept)
    study = ts.Study(SYSTEMS, OBS, score="mae", by="lon", areas={"all": "lat>0", "north": "lat>45"})
    found = study.compare().episodes(n=1)
    assert [record["area"] for record in found] == ["all", "north"]
    for record, own in zip(found, (GAPS, GAPS.sel(lat=[50])), strict=True):
        ((*_, size),) = slow_episodes(own.mean(["step", "lat", "lon"]).values / 60, 1, 7)
        assert record["difference"] == pytest.approx(size)


def test_the_first_episode_of_the_prices(data_dir):
    prices = pd.read_csv(data_dir / "epex_prices.csv")
    score = ts.SquaredError(regions=ts.Partition.rectangular([0]))
    result = ts.compare(score, prices[["lear1", "lear3"]], prices.obs, time=prices.date)
    first = result.episodes("< 0")[0]
    assert (first["start"], first["end"]) == ("2022-09-16", "2022-09-18")
    assert (first["difference"], first["share"]) == pytest.approx(
        (90.735104, 90.735104 / 130.720721)
    )
    assert "2022-09-16 to 2022-09-18" in ts.report(result)


def test_a_long_record_is_kept_in_runs(monkeypatch):
    monkeypatch.setattr(timeline, "_MOST_SUMS", 1000)
    errors = RANDOM.normal(0, [[1], [2], [3]], (3, 50_000))
    result = ts.compare(MAE, dict(zip("ABC", errors, strict=True)), 0)
    assert len(pickle.dumps(result)) < errors.nbytes / 3
    assert f"{abs(errors[1]).mean():#.4g}" in ts.report(result)
    with pytest.raises(ValueError, match="too many times"):
        result.episodes(system="A")
    with pytest.raises(ValueError, match="which system"):
        result.episodes()
