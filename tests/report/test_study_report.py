"""The report of a study: its suites, areas and histories, its maps and its worst cases."""

import base64
import io
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.image import imread

import tailscore as ts
from support.command import succeed
from support.reports import Page
from tailscore._analysis.report.cases import where
from tailscore._analysis.report.findings import variables_of

AREAS = {"all": "lat>=-90", "north": "lat>0"}


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def grids():
    """A is the better in the north and B in the south. A has one very bad case, in the south."""
    random = np.random.default_rng(0)
    coords = {
        "time": pd.date_range("2021", periods=80),
        "lat": [-30, -10, 10, 30],
        "lon": [0, 20, 40],
    }
    obs = xr.DataArray(random.normal(10, 3, (80, 4, 3)), coords, attrs={"units": "mm"})
    a = obs + random.normal(size=obs.shape) * xr.where(obs.lat > 0, 0.5, 2).values[:, None]
    b = obs + random.normal(size=obs.shape)
    a[40, 1, 2] = obs[40, 1, 2] + 100
    return [
        xr.Dataset(
            {"rain": own.assign_attrs(units="mm"), "snow": (2 * own).assign_attrs(units="mm")}
        )
        for own in (a, b, obs)
    ]


def study_of(grids, **options):
    a, b, obs = grids
    return ts.Study({"A": a, "B": b}, obs, **{"variables": ["rain"], "score": "mae"} | options)


def test_areas_and_variables_are_never_pooled(grids):
    page = Page(study_of(grids, variables=["rain", "snow"], areas=AREAS, split=12).report("r.html"))
    a, _, obs = grids
    for name in ("rain", "snow"):
        errors = abs(a[name] - obs[name])
        for area, mean in {"all": errors.mean(), "north": errors.sel(lat=[10, 30]).mean()}.items():
            part = page.text.split(f" {name} A is clearly better")[1].split(f" {area} A is ")[1]
            assert re.search(r"over all the cases\..*? A ([\d.]+) ", part)[1] == f"{mean:#.4g}"
    assert "960 in all and 480 in north" in page.text
    assert "1,440" not in page.text.partition("All the figures")[0]
    north = obs.rain.sel(lat=[10, 30])
    assert f"{float((north >= 12).mean()):.0%} of the observations" in page.text
    assert "rain at or above 12 mm The part of the overall score" in page.text


def test_the_map_shows_where_each_system_is_better(grids):
    (address,) = Page(study_of(grids).report()).links
    picture = imread(io.BytesIO(base64.b64decode(address.removeprefix("data:image/png;base64,"))))
    north, south = np.array_split(picture[..., 2] - picture[..., 0], 2)
    assert (north[:-2] > 0).all()  # blue
    assert (south[2:] < 0).all()


def test_the_maps_of_twenty_variables_are_small_however_fine_and_noisy_the_grid():
    """The rest of a report of 20 variables, 5 areas and 10 leads takes about 5 MB."""
    coords = {"time": range(2), "lat": np.linspace(-89, 89, 180), "lon": np.arange(360.0)}
    a, b, obs = (
        xr.DataArray(own, coords) for own in np.random.default_rng(0).normal(size=(3, 2, 180, 360))
    )
    result = ts.compare(ts.AbsoluteError(), {"A": a, "B": b}, obs, by=["lat", "lon"])
    (variable,) = variables_of(result, result, {})
    assert 80 * len("".join(where(variable, variables=80))) < 3e6


def test_stations_are_mapped_wherever_their_positions_are_kept(grids):
    a, b, obs = (own.rain for own in grids)
    table = xr.Dataset({"A": a, "B": b, "y": obs}).to_dataframe().reset_index()
    table["station"] = np.tile(np.random.default_rng(0).permutation(12), 80)
    table[["time", "station", "A", "B"]].to_csv("forecasts.csv", index=False)
    padded = table.assign(station=table.station.map("{:03}".format))
    padded[["time", "station", "lat", "lon", "y"]][::-1].to_csv("obs.csv", index=False)
    apart = ts.Study({name: f"forecasts.csv:{name}" for name in "AB"}, "obs.csv:y", score="mae")
    by_place = apart.replace(by=["station", "lat", "lon"]).compare()
    expected = Page(study_of(grids).report()).links
    assert Page(apart.report()).links == Page(ts.report(by_place)).links == expected
    (mesh,) = by_place.plot_map(ax=Figure().add_subplot()).collections
    gaps = (abs(a - obs) - abs(b - obs)).mean("time")
    np.testing.assert_allclose(mesh.get_array(), gaps.clip(*mesh.get_clim()))


@pytest.mark.parametrize("areas", [None, {"east": "lon>0"}])
def test_cases_without_a_group_do_not_crowd_out_the_worst(grids, areas):
    basin = ("lat", [np.nan, np.nan, 1, 2])
    a, b, obs = (own.rain.assign_coords(basin=basin).chunk(time=25) for own in grids)
    excess = (abs(a - obs) - abs(b - obs)).sel(lat=[10, 30], lon=slice(1 if areas else 0, None))
    table = xr.Dataset({"A": a, "B": b, "y": obs}).to_dataframe().reset_index()
    options = {"score": "mae", "by": "basin", "areas": areas}
    for study in (
        ts.Study({"A": a, "B": b}, obs, **options),
        ts.Study(["A", "B"], "y", files=table, time="time", **options),
    ):
        found = [record["difference"] for record in study.worst_cases(n=3)]
        np.testing.assert_allclose(found, excess.to_series().nlargest(3))


def test_a_worst_case_has_the_labels_that_find_it():
    rows = pd.MultiIndex.from_product([["2024-01-01", "2024-01-02"], [1, 2], ["x", "y"]])
    table = rows.to_frame(index=False, name=["date", "hour", "product"]).assign(y=0.0, B=1.0)
    table["A"] = [0, 0, 0, 0, 0, 0, 9, 0]
    (wide,) = ts.Study(["A", "B"], "y", files=table, time="date").worst_cases()
    assert (str(wide["date"]), wide["hour"]) == ("2024-01-02", 2)
    long = table.melt(["date", "hour", "product", "y"], ["A", "B"], "model")
    (found,) = ts.Study(["value"], "y", files=long, system="model", time="date").worst_cases()
    assert (found["hour"], found["product"], found["forecast"]) == (2, "x", 9)


def test_a_section_that_is_left_out_says_why():
    table = pd.DataFrame({"day": [1, 2], "lead_h": 24, "y": 0.0, "A": 1.0, "B": 2.0})
    text = Page(ts.Study(["A", "B"], "y", files=table, time="day").report()).text
    for heading in ("Skill against lead", "built up", "the difference lies", "The worst cases"):
        assert f"{heading} This is left out, because " in text


def test_the_worst_cases_are_those_that_numpy_finds(grids):
    a, b, obs = (own.rain.chunk(time=25) for own in grids)
    excess = (abs(a.clip(12) - obs.clip(12)) - abs(b.clip(12) - obs.clip(12))).to_series()
    table = xr.Dataset({"A": a, "B": b, "y": obs}).to_dataframe().reset_index()
    table.to_csv("t.csv", index=False)
    options = {"score": "mae", "split": 12}
    for study in (
        ts.Study({"A": a, "B": b}, obs, **options),
        ts.Study(["A", "B"], "y", files="t.csv", time="time", **options),
    ):
        for areas, expected in ((None, excess), ({"north": "lat>0"}, excess.loc[:, 10:])):
            found = study.replace(areas=areas).worst_cases("≥ 12", 4)
            places = [(pd.Timestamp(r["time"]), r["lat"], r["lon"]) for r in found]
            assert places == list(expected.nlargest(4).index)
            np.testing.assert_allclose([r["difference"] for r in found], expected.nlargest(4))
        (worst,) = study.worst_cases(n=1)
        assert worst["forecast"] - worst["obs"] == pytest.approx(100)
        assert (worst["system"], worst["reference"]) == ("A", "B")
        with pytest.raises(ValueError, match="≥ 12"):
            study.worst_cases("heavy")
        page = Page(study.report())
        assert page.records("Observed")[0]["time"] == "2021-02-10"
        assert len(page.links) == 3


def test_worst_cases_leave_out_what_a_comparison_does():
    table = pd.DataFrame({"y": 0.0, "A": [9, 8, 7, 1], "B": [np.nan, 0, 0, 2], "w": [1, 0, 1, 1]})
    table["day"] = range(4)
    study = ts.Study(["A", "B"], "y", files=table, score="mae", weights="w", time="day")
    assert [(r["day"], r["difference"]) for r in study.worst_cases()] == [(2, 7)]
    alone = study.replace(forecasts=["A"]).worst_cases(n=2)
    assert [(r["score"], r["reference"]) for r in alone] == [(9, None), (7, None)]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"split": ["p90", 8]}, r"from 8 mm to [\d.]+ mm \(the 90th percentile\)"),
        ({"split": ["p90", "p10"], "split_by": "lat"}, "below the 10th percentile in each lat"),
        (
            {"split": ["c.nc[quantile=0.05]", "c.nc[quantile=0.95]"]},
            "rain from the 5th percentile to the 95th percentile in c.nc",
        ),
        ({"split": 12, "names": ["dry", "wet"]}, "wet: rain at or above 12 mm"),
        (
            {"split": 12, "scale": "scales.nc"},
            "absolute error of value / scale, over.* below 12 mm",
        ),
    ],
)
def test_thresholds_are_named_by_what_they_are(grids, options, said):
    grids[2].quantile([0.05, 0.95], "time", keep_attrs=True).to_netcdf("c.nc")
    grids[2].std("time", keep_attrs=True).to_netcdf("scales.nc")
    text = Page(study_of(grids, **options).report()).text.partition("How this was made")[0]
    assert re.search(said, text)
    assert not re.search(r"threshold \d", text)


def test_a_transformed_study_is_diagnosed_at_its_transformed_thresholds(grids):
    a, b, obs = (abs(own.rain) for own in grids)
    study = ts.Study({"A": a, "B": b}, obs, score="mae", split=9, transform="sqrt")
    found = [float(row["mean"]) for row in Page(study.report()).records("miscalibration")]
    errors = abs(np.sqrt(b).clip(3) - np.sqrt(obs).clip(3))
    assert found[-1] == pytest.approx(float(errors.mean()), abs=1e-3)


def test_a_history_s_folder_has_a_report_that_marks_the_days_without_long_leads():
    random = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([pd.date_range("2024", periods=60), [1, 2, 3, 4]])
    table = rows.to_frame(index=False, name=["issued", "lead_days"])
    table = table[table.issued + pd.to_timedelta(table.lead_days, "D") <= "2024-03-01"]
    for name, size in {"obs": 0, "A": 1, "B": 4}.items():
        values = random.normal(0, size * table.lead_days, (2, len(table))) + np.arange(len(table))
        table[[f"{name}_t", f"{name}_u"]] = values.T
    variables = {v: {"obs": f"obs_{v}", "forecasts": {n: f"{n}_{v}" for n in "AB"}} for v in "tu"}
    study = ts.Study(files=table, variables=variables, time="issued", by="lead_days")
    study.add_to("kept")
    succeed("history compare kept --report r.html")
    with open("r.html", encoding="utf-8") as file:
        page = Page(file.read())
    assert page.headline.startswith("A is clearly better than B in 8 of 8 comparisons")
    assert page.text.count("The last 3 times hold only some of the leads") == 2
    assert "cannot be shown, because this report was made from totals" in page.text
    pooled = Page(ts.report(ts.History("kept").compare(by=None)))
    assert "The last 3 times hold fewer cases than the rest" in pooled.text


def test_the_command_reports_a_suite(grids):
    for name, own in zip(("a", "b", "obs"), grids, strict=True):
        own.to_netcdf(f"{name}.nc")
    options = "-f A=a.nc -f B=b.nc --obs obs.nc --variable rain --variable snow --area north=lat>0"
    succeed("rank", options, "--report r.html")
    with open("r.html", encoding="utf-8") as file:
        assert Page(file.read()).headline.startswith("A is clearly the best in 2 of 2 rankings")


def test_the_page_is_returned_written_and_shown(tmp_path):
    result = ts.compare(ts.AbsoluteError(), {"A": np.arange(9), "B": 0}, 0)
    page = ts.report(result, tmp_path / "r.html", title="<b>Q3")
    assert (tmp_path / "r.html").read_text("utf-8") == page
    assert Page(page).text.startswith("<b>Q3 <b>Q3")
    assert Page(page._repr_html_()).tags == {"iframe"}
    with pytest.raises(TypeError, match="Comparison or a Ranking"):
        ts.report(result.to_records())
