"""Stations against a grid. The fields are linear in position, so a linear blend is exact."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailscore as ts
from support.command import failure, means, records, succeed
from support.grib import rain, write_grib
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


@pytest.mark.parametrize("names", [{}, {"lat": "nav_lat", "lon": "nav_lon"}])
def test_a_curvilinear_grid(rng, names):
    y, x = np.indices((30, 40)) / 20
    lat, lon = 50 + y + 0.3 * x, (-1 + x - 0.2 * y) % 360
    grid = field(truth(lat, lon), {"lat": (("y", "x"), lat), "lon": (("y", "x"), lon)}, ("y", "x"))
    grid = grid.rename(names)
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


def test_the_last_row_of_a_global_grid_serves_the_pole():
    grid = field([[1] * 4, [2] * 4, [3] * 4], {"lat": [60, 0, -60], "lon": [0, 90, 180, 270]})
    poles = gauges({"north": (85, 180), "south": (-90, 0)})[0]
    assert ts.pair({"A": grid}, poles, at="linear").systems["A"].values.tolist() == [1, 3]
    with pytest.warns(UserWarning, match="1 of 2 stations are outside"):
        ts.pair({"A": grid[:2]}, poles, at="nearest")


def test_stations_are_matched_by_a_number_beside_them():
    obs = gauges().drop_vars("station").assign_coords(station_id=("station", [70, 80, 90]))
    assert scored(obs[:, :0:-1], obs) == (0, 4)


def test_the_forecast_for_one_of_the_observed_stations():
    assert scored(gauges().sel(station="b") + 1, gauges()) == (1, 2)


def test_stations_that_are_merely_counted_must_agree_in_position():
    obs = gauges({"a": (50, 0), "b": (50.1, 0)})
    with pytest.warns(UserWarning, match="differ in 'lat'"):
        scored(obs[:, ::-1].assign_coords(station=[0, 1]), obs.assign_coords(station=[0, 1]))
    assert scored(obs.assign_coords(lat=obs.lat + 0.1), obs) == (0, 4)


class TestAGridBesideATable:
    """The grid errs by 1 and the table by 2. Only the grid has a forecast for "c"."""

    RAW = (GRID + 1).expand_dims(step=pd.to_timedelta([1], "D")).assign_coords(time=DAYS[[0, 5]])
    OBS = gauges().assign_coords(time=DAYS[[1, 6]])
    ROWS = OBS.to_dataframe().reset_index()
    MOS = (
        ROWS.assign(init=ROWS.time - pd.Timedelta(days=1), lead_h=24, v=ROWS.v + 2)
        .drop(columns="time")
        .query("station != 'c'")
    )
    BARE = MOS.drop(columns=["lat", "lon"])
    ICAO = {"station": "icao"}  # noqa: RUF012

    @pytest.mark.parametrize(
        ("mos", "obs", "raw_cases"),
        [
            (BARE, ROWS, 6),
            (MOS.assign(lat=MOS.lat + 0.01), ROWS, 6),
            (MOS, ROWS.drop(columns=["lat", "lon"]), 4),
            (MOS.drop(columns="station"), ROWS.drop(columns="station"), 6),
            (BARE.rename(columns=ICAO), ROWS.rename(columns=ICAO), 6),
            (BARE, OBS, 6),
            (MOS.assign(lat=MOS.lat + 0.01), OBS, 6),
            (MOS, GRID.assign_coords(time=DAYS[[1, 6]]), 4),
        ],
    )
    def test_both_meet_the_same_observations(self, mos, obs, raw_cases):
        paired = ts.pair({"raw": self.RAW, "mos": mos}, obs, at="linear")
        errors = [ts.AbsoluteError()(own, paired.obs) for own in paired.systems.values()]
        assert [(e.mean(), e.count()) for e in errors] == [(1, raw_cases), (2, 4)]
        self.RAW.to_netcdf("raw.nc")
        mos.to_csv("mos.csv", index=False)
        gridded = isinstance(obs, xr.DataArray)
        obs.to_netcdf("obs.nc") if gridded else obs.to_csv("obs.csv", index=False)
        line = "compare -f raw.nc -f mos.csv:v --score mae --at linear --obs"
        (found,) = records(line, "obs.nc" if gridded else "obs.csv:v")
        assert (found["mean"], found["reference_mean"], found["n"]) == (1, 2, 4)

    def test_stations_without_positions(self):
        with pytest.raises(ValueError, match="needs the stations' latitudes"):
            ts.pair(
                {"A": self.RAW, "B": self.BARE}, self.ROWS[["time", "station", "v"]], at="linear"
            )

    def test_totals_in_runs_of_different_lengths(self):
        runs = [(0, 1), (0, 2), (0, 3), (4, 1), (5, 1)]
        write_grib("raw.grib", [rain(5 * n, DAYS[start], 0, 24 * n) for start, n in runs])
        place = {"station": "a", "lat": 50.5, "lon": 0.5}
        pd.DataFrame({"time": DAYS, **place, "v": 5}).to_csv("obs.csv", index=False)
        pd.DataFrame({"time": DAYS[:2], "station": "a", "v": 7}).to_csv("mos.csv", index=False)
        line = "score --obs obs.csv:v -f raw.grib -f mos.csv:v --score mae --at nearest"
        assert "use --deaccumulate" in succeed(line).stderr
        raw, mos = records(line, "--deaccumulate")
        assert (raw["mean"], raw["n"], mos["mean"]) == (0, 5, 2)


@pytest.mark.parametrize("label", ["Times", "XTIME"])
def test_wrf_output(label):
    dims, grid = ("Time", "south_north", "west_east"), GRID + xr.DataArray([0, 7], dims="time")
    lat, lon = (grid[side].broadcast_like(grid).values for side in ("latitude", "longitude"))
    places = {
        "XLAT": (dims, lat, {"units": "degree_north"}),
        "XLONG": (dims, lon, {"units": "degree_east"}),
    }
    times = (
        DAYS[:2].strftime("%Y-%m-%d_%H:%M:%S").values.astype("S") if label == "Times" else DAYS[:2]
    )
    wrf = xr.Dataset({"T2": (dims, grid.values), label: ("Time", times)}, places)
    obs = (gauges() + xr.DataArray([0, 7], dims="time")).rename("v")[::-1]
    assert ts.pair({"A": wrf}, obs, value="T2", at="linear").obs[:, 0].values.tolist() == [
        500.75,
        507.75,
    ]
    obs.to_netcdf("obs.nc")
    for at in range(2):
        wrf.isel(Time=[at]).to_netcdf(f"wrfout_{at}.nc")
    (found,) = records("score --obs obs.nc -f 'wrfout_*.nc:T2' --at linear --score mae")
    assert (found["mean"], found["n"]) == (pytest.approx(0, abs=0.05), 6)


def test_a_station_that_only_some_files_of_observations_have():
    GRID.to_netcdf("f.nc")
    gauges()[:1].to_netcdf("obs1.nc")
    gauges()[1:, 1:].to_netcdf("obs2.nc")
    (found,) = records("score --obs 'obs?.nc' -f f.nc --at linear")
    assert (found["mean"], found["n"]) == (0, 5)
