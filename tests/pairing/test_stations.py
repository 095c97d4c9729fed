"""Stations against a grid. The fields are linear in position, so a linear blend is exact."""

import numpy as np
import pytest
import xarray as xr

import tailscore as ts
from support.command import failure, means, records, succeed
from support.grids import DAYS, field, scored
from support.grids import in_scratch_folder as in_scratch_folder

LAT, LON = np.array([52.0, 51, 50]), np.array([358.0, 359, 0, 1])
PLACES = {"a": (50.25, -1.75), "b": (51.75, -0.25), "c": (51.0, 0.75)}


def truth(lat, lon):
    return 10 * lat + (lon + 180) % 360 - 180


def gauges(places=PLACES):
    lat, lon = np.transpose(list(places.values()))
    coords = {"station": list(places), "lat": ("station", lat), "lon": ("station", lon)}
    return field(truth(lat, lon), coords, "station").expand_dims(time=DAYS[:2])


GRID = field(truth(LAT[:, None], LON), {"latitude": LAT, "longitude": LON}).expand_dims(
    time=DAYS[:2]
)
NEAREST = np.mean([2.75, 2.75, 0.25])


@pytest.mark.parametrize(("at", "error"), [("linear", 0), ("nearest", NEAREST)])
def test_a_regular_grid_across_the_meridian(at, error):
    assert scored(GRID, gauges(), at=at) == (error, 6)
    assert scored(gauges(), GRID, at=at) == (error, 6)
    gauges().to_dataframe().to_csv("gauges.csv")
    GRID.to_netcdf("f.nc")
    found = means(f"score --obs gauges.csv:v -f f.nc --score mae --at {at}")
    assert found == [pytest.approx(error)]


def test_a_curvilinear_grid(rng):
    y, x = np.indices((30, 40)) / 20
    lat, lon = 50 + y + 0.3 * x, (-1 + x - 0.2 * y) % 360
    grid = field(truth(lat, lon), {"lat": (("y", "x"), lat), "lon": (("y", "x"), lon)}, ("y", "x"))
    obs = gauges({f"s{i}": (50.8 + a / 2, b - 0.5) for i, (a, b) in enumerate(rng.random((20, 2)))})
    paired = ts.pair({"A": grid}, obs[0], at="linear")
    np.testing.assert_allclose(paired.systems["A"], obs[0], atol=1e-3)
    north, east, ys, xs = map(np.deg2rad, (obs.lat.values, obs.lon.values, lat.flat, lon.flat))
    cosines = np.sin(north) * np.sin(ys[:, None]) + np.cos(north) * np.cos(ys[:, None]) * np.cos(
        east - xs[:, None]
    )
    nearest = ts.pair({"A": grid}, obs[0], at="nearest").systems["A"]
    np.testing.assert_array_equal(nearest, grid.values.flat[cosines.argmax(0)])


def test_a_global_grid_has_no_edge():
    grid = field([[0, 4, 8, 12]] * 2, {"lat": [0, 10], "lon": [0, 90, 180, 270]})
    assert ts.pair({"A": grid}, gauges({"a": (5, -22.5)})[0], at="linear").systems["A"] == 3


def test_a_station_outside_is_dropped_and_counted():
    with pytest.warns(UserWarning, match="1 of 4 stations are outside the grid"):
        assert scored(GRID, gauges({"far": (20, 30), **PLACES}), at="linear") == (0, 6)
    account = "6 cases paired; 0 forecasts and 2 observations left over"
    assert account in succeed("score --obs obs.nc -f f.nc --at linear").stderr


def test_a_missing_point_spoils_only_the_stations_that_need_it():
    assert scored(GRID.where(GRID.latitude < 52), gauges(), at="linear") == (0, 4)


def test_one_station_is_not_every_point_of_the_grid():
    with pytest.warns(UserWarning, match="left out"):
        assert scored(GRID, gauges({"on": (51, 1)}).isel(station=0)) == (0, 2)
    assert scored(GRID, gauges().isel(station=0), at="linear") == (0, 2)
    assert "--at nearest" in failure("score --obs obs.nc -f f.nc")


def test_stations_with_leads_weights_and_thresholds():
    days = xr.DataArray([0, 100], {"time": DAYS[:2]})
    runs = (
        (GRID + days + 2).rename(time="step").assign_coords(step=DAYS[:2] - DAYS[0], time=DAYS[0])
    )
    runs.rename("v").to_netcdf("f.nc")
    (gauges() + days).rename("v").to_netcdf("obs.nc")
    (GRID[0] + 0.5).to_netcdf("climate.nc")
    score = "score --obs obs.nc -f f.nc --score mae"
    assert "--at nearest" in failure(score)
    found = records(score, "--at linear --weights coslat --split climate.nc --by step")
    assert [r["mean"] for r in found] == pytest.approx([2, 0.5, 1.5, 2, 0, 2])
