"""What NetCDF, Zarr and GRIB files hold, where xarray alone would read something else."""

from pathlib import Path

import eccodes
import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr

from support.command import failure, means, records, succeed
from support.grib import LATITUDES, LONGITUDES, temperature, write_grib
from support.grids import DAYS, field
from support.grids import in_scratch_folder as in_scratch_folder
from tailscore._data.files.grids.files import GridFiles
from tailscore._data.files.grids.opened import OpenGrids
from tailscore._data.parsing.reading import Reading

SCORE = "score --obs obs.nc -f f.nc"


def counted(*parts):
    return [(record["n"], record["mean"]) for record in records(*parts)]


@pytest.mark.parametrize("dtype", ["i2", "u2", "i4", "u4", "i8", "f4", "f8"])
@pytest.mark.parametrize("attrs", [{}, {"scale_factor": 0.25}], ids=["plain", "packed"])
def test_a_value_that_was_never_written_is_missing(dtype, attrs):
    field([5, 5], dims="x").to_netcdf("f.nc")
    with netCDF4.Dataset("obs.nc", "w") as file:
        file.createDimension("x", 2)
        variable = file.createVariable("v", dtype, "x")
        variable.setncatts(attrs)
        variable[0] = 4
    assert counted(SCORE) == [(1, 1)]


@pytest.mark.parametrize("flag", ["true", "True"])
@pytest.mark.parametrize("mark", ["_FillValue", "missing_value"])
def test_unsigned_bytes(flag, mark):
    field([201, 0], dims="x").to_netcdf("f.nc")
    stored = xr.DataArray(np.uint8([200, 255]).view("i1"), dims="x", name="v")
    stored.assign_attrs({"_Unsigned": flag, mark: np.int8(-1)}).to_netcdf("obs.nc")
    assert counted(SCORE) == [(1, 1)]


def test_a_zarr_fill_value_of_0_does_not_hide_dry_days():
    field([5, 5], dims="x").to_netcdf("f.nc")
    version = {} if zarr.__version__.startswith("2.") else {"zarr_format": 2}
    group = zarr.open_group("obs.zarr", mode="w", **version)
    array = group.zeros(name="v", shape=(2,), dtype="f4", **version)
    array[:], array.attrs["_ARRAY_DIMENSIONS"] = [0, 5], ["x"]
    score = "score --obs obs.zarr -f f.nc"
    assert counted(score) == [(2, 12.5)]
    assert "--missing 0" in succeed(score).stderr
    assert counted(score, "--missing 0") == [(1, 0)]


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("unlimited", [[], ["x"]])
def test_a_classic_file_that_is_cut_short(form, unlimited):
    whole = xr.Dataset({"obs": ("x", np.int16([1] * 9)), "A": ("x", [2.0] * 9, {"a": "bcd"})})
    whole.to_netcdf("f.nc", format=form, unlimited_dims=unlimited, engine="netcdf4")
    assert means("score f.nc --obs obs -f A") == [1]
    Path("f.nc").write_bytes(Path("f.nc").read_bytes()[:-4])
    assert "cut short by 4 bytes" in failure("score f.nc --obs obs -f A")


def test_grib_values_and_holes():
    values = [[9999, np.nan], [3, 4]]
    field(values, {"lat": LATITUDES, "lon": LONGITUDES}).to_netcdf("obs.nc")
    write_grib("f.grib", [temperature([[9999, 2], [3, 4]], DAYS[0])])
    assert counted("score --obs obs.nc -f f.grib") == [(3, pytest.approx(0, abs=1e-6))]
    write_grib("f.grib", [temperature([[np.nan, 2], [3, 4]], DAYS[0])])
    assert counted("score --obs obs.nc -f f.grib") == [(2, 0)]


@pytest.mark.parametrize(
    ("sample", "keys"),
    [
        ("regular_ll_pl_grib1", {}),
        ("regular_ll_pl_grib2", {"jPointsAreConsecutive": 1}),
        ("regular_gg_pl_grib2", {}),
        ("reduced_gg_pl_32_grib2", {}),
        ("rotated_ll_pl_grib2", {}),
        ("polar_stereographic_pl_grib2", {"jScansPositively": 1}),
    ],
)
def test_grib_values_lie_where_eccodes_puts_them(sample, keys, rng):
    lines = []
    with Path("f.grib").open("wb") as file:
        for level in (500, 850):
            message = eccodes.codes_grib_new_from_samples(sample)
            for key, setting in {"level": level, "bitsPerValue": 24, **keys}.items():
                eccodes.codes_set(message, key, setting)
            count = eccodes.codes_get(message, "numberOfDataPoints")
            eccodes.codes_set_values(message, rng.integers(0, 99, count).astype(float))
            eccodes.codes_write(message, file)
            lines += [(level, p.lat, p.lon, p.value) for p in eccodes.codes_grib_get_data(message)]
            eccodes.codes_release(message)
    with OpenGrids() as opened:
        files = GridFiles([], Reading(pytest.fail, pytest.fail), opened)
        found = files.variable("f.grib").to_dataframe("v").reset_index()
    found = found[["isobaricInhPa", "latitude", "longitude", "v"]].to_numpy()
    np.testing.assert_allclose(
        *(sorted(np.round(a, 3).tolist()) for a in (found, lines)), atol=2e-3
    )


def test_grib_rows_that_alternate_in_direction():
    values, keys = temperature([[1, 2], [4, 3]], DAYS[0])
    write_grib("f.grib", [(values, keys | {"alternativeRowScanning": 1})])
    field([[1, 2], [3, 4]], {"lat": LATITUDES, "lon": LONGITUDES}).to_netcdf("obs.nc")
    assert counted("score --obs obs.nc -f f.grib") == [(4, 0)]


def test_grib_that_is_cut_short_or_contradicts_itself():
    write_grib("obs.grib", [temperature(1, DAYS[0])] * 2)
    write_grib("f.grib", [temperature(value, DAYS[0]) for value in (1, 2)])
    assert means("score --obs obs.grib -f obs.grib") == [0]
    assert "different messages for the same" in failure("score --obs obs.grib -f f.grib")
    Path("f.grib").write_bytes(Path("f.grib").read_bytes()[:-20])
    assert "cannot be read as grib" in failure("score --obs obs.grib -f f.grib")


def test_pieces_in_different_units():
    field([280, 280], {"time": DAYS[:2]}, units="K").to_netcdf("obs.nc")
    field([280], {"time": DAYS[:1]}, units="K").to_netcdf("f1.nc")
    field([6.85], {"time": DAYS[1:2]}, units="degC").to_netcdf("f2.nc")
    assert "different units, 'K', 'degC'" in succeed("score --obs obs.nc -f A=f*.nc").stderr


def test_each_piece_has_its_own_packing():
    obs = field([1, 2, np.nan, 4], {"time": DAYS[:4]})
    obs.fillna(3).to_netcdf("f.nc")
    for i, scale in enumerate([0.5, 0.25]):
        packing = {"dtype": "i2", "scale_factor": scale, "_FillValue": -1 - i}
        obs[2 * i : 2 * i + 2].to_netcdf(f"obs{i}.nc", encoding={"v": packing})
    assert counted("score --obs obs*.nc -f f.nc") == [(3, 0)]


def test_a_system_for_each_folder():
    obs = field([1, 2], {"time": DAYS[:2]})
    obs.to_netcdf("obs.nc")
    for name, error, days in [("raw", 3, 2), ("tuned", 1, 1)]:
        Path(name).mkdir()
        for day in range(days):
            (obs[day] + error).to_netcdf(f"{name}/{day}.nc")
    found = records("score --obs obs.nc -f */*.nc --system-from folder")
    assert [(r["system"], r["n"], r["mean"]) for r in found] == [("raw", 2, 9), ("tuned", 1, 1)]


def test_a_system_for_each_file_with_its_own_copy_of_the_observations():
    obs = field([1, 2, 3], {"time": DAYS[:3]})
    xr.Dataset({"obs": obs, "fcst": obs + 3}).isel(time=[0, 1]).to_netcdf("raw.nc")
    xr.Dataset({"obs": obs, "fcst": obs + 1}).isel(time=[1, 2]).to_netcdf("tuned.nc")
    score = "score raw.nc tuned.nc --obs obs -f fcst --system-from file"
    assert [(r["system"], r["n"], r["mean"]) for r in records(score)] == [
        ("raw", 2, 9),
        ("tuned", 2, 1),
    ]
    xr.Dataset({"obs": obs + 1, "fcst": obs}).to_netcdf("tuned.nc")
    assert "the files differ in 'obs': one has 1 where another has 2" in failure(score)
