"""Named subsets of the cases, and the true areas of a grid's cells."""

import eccodes
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailscore as ts
from support.command import failure, means, records, succeed
from support.grids import in_scratch_folder as in_scratch_folder
from tailscore._data.join.grids.cell_areas import cell_areas

SPHERE = 4 * np.pi * 6_371_000**2
AREAS = "--area 'east=lon>0' --area 'land=mask.nc:lsm>0.5 and lat>=10' --area 'summer=season=JJA'"


@pytest.fixture
def cases(rng):
    labels = {
        "time": pd.date_range("2024-05-01", periods=70),
        "lat": [0.0, 10, 20],
        "lon": [-10.0, 0, 10, 20],
    }
    fields = {name: (tuple(labels), rng.normal(size=(70, 3, 4))) for name in ("y", "A", "B")}
    data = xr.Dataset(fields, labels)
    mask = data.y[0].drop_vars("time").copy(data=rng.uniform(size=(3, 4))).rename("lsm")
    mask.isel(lat=slice(None, None, -1)).to_netcdf("mask.nc")
    data.to_netcdf("t.nc")
    frame = data.assign(lsm=mask).to_dataframe().reset_index()
    frame.drop(columns="lsm").sample(frac=1, random_state=0).to_csv("t.csv", index=False)
    return {
        "east": frame[frame.lon > 0],
        "land": frame[(frame.lsm > 0.5) & (frame.lat >= 10)],
        "summer": frame[frame.time >= "2024-06"],
    }


@pytest.mark.parametrize("file", ["t.nc", "t.csv"])
@pytest.mark.parametrize(
    "command", ["score", "compare", "rank", "rank --cases pairwise", "diagnose"]
)
def test_each_area_has_its_own_cases(cases, file, command):
    found = records(command, file, "--obs y -f A -f B --by lat", AREAS)
    own = {
        (r["area"], r["lat"]): (r["n"], r["mean"]) for r in found if r["system"] == "A" and r["n"]
    }
    expected = {
        (name, lat): (len(rows), ((rows.A - rows.y) ** 2).mean())
        for name, frame in cases.items()
        for lat, rows in frame.groupby("lat")
    }
    assert list(own) == list(expected)
    np.testing.assert_allclose(list(own.values()), list(expected.values()), rtol=1e-12)


def test_an_interval_is_that_of_the_area_alone(cases):
    together = records("compare t.nc --obs y -f A -f B", AREAS)[0]
    (alone,) = records("compare t.nc --obs y -f A -f B --where 'lon>0'")
    assert together.pop("area") == "east"
    assert together == pytest.approx(alone)


@pytest.mark.parametrize("file", ["t.nc", "t.csv"])
def test_areas_that_make_no_sense(cases, file):
    line = f"score {file} --obs y -f A --area 'all=lat>=0' --area"
    assert "--split" in failure(line, "'hot=y>1'")
    assert "'height'" in failure(line, "'high=height>1'")
    assert "no case is in the area 'pole'" in succeed(line, "'pole=lat>80'").stderr


def test_a_history_keeps_its_areas_apart_and_unchanged(cases):
    add = "history add h.db t.nc --obs y -f A -f B --by lat"
    succeed(add, AREAS)
    # Pooling areas that overlap would count some cases twice.
    pooled = records("history compare h.db --pooled")
    assert {r["area"]: r["n"] for r in pooled} == {name: len(own) for name, own in cases.items()}
    assert "'east'" in failure(add, "--area 'east=lon>10'")


def on_grid(lat, lon):
    return xr.DataArray(np.zeros((len(lat), len(lon))), {"lat": lat, "lon": lon}, name="v")


def areas_of(array, **others):
    return cell_areas(array, xr.Dataset({"v": array, **others}), "v")


@pytest.mark.parametrize(
    ("lat", "lon"),
    [
        (np.arange(90, -91, -1.5), np.arange(0, 360, 1.5)),
        (np.arange(-89.5, 90), np.arange(-179.5, 180)),
        (np.arange(-90, 91, 10), np.arange(0, 361, 10)),  # with the first meridian twice
        (np.array([-80, -30, 0, 10, 80]), np.roll(np.arange(0, 360, 30), 3)),
    ],
)
def test_the_cells_of_a_global_grid_cover_the_sphere(lat, lon):
    assert float(areas_of(on_grid(lat, lon)).sum()) == pytest.approx(SPHERE, rel=1e-12)


def test_a_regional_grid_across_the_first_meridian():
    found = areas_of(on_grid([7.5, 22.5], [0.0, 10, 340, 350]))
    # From the equator to 30 degrees is a quarter of the sphere, and this is a ninth of that.
    np.testing.assert_allclose(found.sum("lat"), SPHERE / 4 / 36)


@pytest.mark.parametrize("rows", [slice(None), slice(3, 20)])
def test_a_gaussian_grid_has_the_weights_of_its_quadrature(rows):
    sines, weights = np.polynomial.legendre.leggauss(64)
    found = areas_of(on_grid(np.rad2deg(np.arcsin(sines[rows])).round(3), np.arange(0, 360, 3)))
    # Against mpmath, numpy's own weights are off by 1.3e-12 at the poles.
    np.testing.assert_allclose(found.sum("lon"), SPHERE * weights[rows] / 2, rtol=1e-11)


def test_a_reduced_gaussian_grid_integrates_a_polynomial_exactly():
    handle = eccodes.codes_grib_new_from_samples("reduced_gg_pl_32_grib2")
    sines = np.sin(np.deg2rad(eccodes.codes_get_array(handle, "latitudes")))
    eccodes.codes_set(handle, "bitsPerValue", 24)
    for path, values in (("f.grib2", sines), ("o.grib2", 0 * sines)):
        eccodes.codes_set_values(handle, values)
        with open(path, "wb") as file:
            eccodes.codes_write(handle, file)
    (found,) = means("score --obs o.grib2 -f f.grib2 --weights cell-area")
    assert found == pytest.approx(1 / 3, rel=1e-6)


def test_a_rotated_grid_has_the_areas_of_its_own_coordinates():
    array = on_grid([7.5, 22.5], [0.0, 10]).rename(lat="rlat", lon="rlon")
    array.rlat.attrs["standard_name"], array.rlon.attrs["standard_name"] = (
        "grid_latitude",
        "grid_longitude",
    )
    true = {"lat": (array.dims, [[50, 51], [60, 62]]), "lon": (array.dims, [[0, 9], [1, 12]])}
    np.testing.assert_allclose(areas_of(array.assign_coords(true)).sum("rlat"), SPHERE / 4 / 36)


def test_stated_bounds_and_corners():
    array = on_grid([10.0, 40], [0.0, 100])
    array.lat.attrs["bounds"], array.lon.attrs["bounds"] = "lat_b", "lon_b"
    edges = {
        "lat_b": (("lat", "n"), [[0, 30], [30, 90]]),
        "lon_b": (("lon", "n"), [[330, 30], [30, 150]]),
    }
    np.testing.assert_allclose(areas_of(array, **edges) / SPHERE, [[1 / 24, 1 / 12]] * 2)
    # Two triangles, which are an eighth and a sixteenth of the sphere.
    labels = {
        "lat": ("cell", [30, 30], {"bounds": "y"}),
        "lon": ("cell", [45, 110], {"bounds": "x"}),
    }
    mesh = xr.DataArray([0, 0], labels, "cell")
    corners = {
        "y": (("cell", "n"), [[0, 0, 90]] * 2),
        "x": (("cell", "n"), [[0, 90, 0], [135, 90, 0]]),
    }
    np.testing.assert_allclose(areas_of(mesh, **corners) / SPHERE, [1 / 8, 1 / 16])


def test_a_stated_measure_comes_first():
    obs = on_grid([0.0, 10], [0.0, 10]).assign_attrs(cell_measures="area: areacello")
    data = xr.Dataset({"y": obs, "A": obs.copy(data=[[4.0, 0], [0, 0]])})
    data["areacello"] = obs.dims, [[5.0, 1], [1, 1]]
    study = ts.Study(["A"], "y", files=data, score="mae", weights="cell-area")
    assert study.means().to_records()[0]["mean"] == 2.5


def test_stations_have_no_areas():
    labels = {"lat": ("station", [1.0, 7, 9, 30]), "lon": ("station", [3.0, 2, 50, 8])}
    xr.DataArray(np.ones(4), labels, "station", name="v").to_netcdf("s.nc")
    assert "Give a file of areas" in failure("score --obs s.nc -f s.nc --weights cell-area")
    pd.DataFrame({"y": [1], "A": [2]}).to_csv("t.csv", index=False)
    assert "cells of a grid" in failure("score t.csv --obs y -f A --weights cell-area")


@pytest.mark.parametrize("file", ["t.nc", "t.csv"])
def test_a_case_outside_the_areas_is_not_called_missing(cases, file):
    study = ts.Study(["A", "B"], "y", files=file, areas={"east": "lon>0"})
    fitted = study.replace(score="crps", potential=True)
    for result in (study.compare(), study.diagnose(), fitted.compare()):
        assert (result.n, result.n_dropped) == (len(cases["east"]), 0)
