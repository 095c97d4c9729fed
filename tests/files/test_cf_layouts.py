"""Rarer ways in which NetCDF and Zarr store a variable: groups, ragged arrays, packing, fills."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr

from support.command import failure, means, records, succeed
from support.grids import DAYS, field, opened_variable
from support.grids import in_scratch_folder as in_scratch_folder

needs_zarr_3 = pytest.mark.skipif(zarr.__version__.startswith("2."), reason="needs zarr 3")


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_a_variable_in_a_group_inherits_its_coordinates(suffix):
    def save(data, group=None):
        options = {"consolidated": False} if suffix == "zarr" else {}
        write = data.to_zarr if suffix == "zarr" else data.to_netcdf
        write(f"f.{suffix}", mode="a" if group else "w", group=group, **options)

    field([0, 10, 20], {"time": DAYS[:3]}).to_netcdf("obs.nc")
    save(xr.Dataset(coords={"time": DAYS[1:3]}))
    save(xr.Dataset({"v": ("time", [11.0, 21])}), "a")
    for name in ("", ":v", ":a/v", ":/a/v"):
        assert means(f"score --obs obs.nc -f f.{suffix}{name}") == [1]
    save(xr.Dataset({"v": ("time", [12.0, 22])}), "a/b")
    assert means(f"score --obs obs.nc -f f.{suffix}:a/b/v") == [4]
    assert "fits 'a/v', 'a/b/v'" in failure(f"score --obs obs.nc -f f.{suffix}:v")


def ragged(path, stations, which, days, values, layout):
    coords = {
        "time": ("obs", DAYS[days]),
        "name": ("station", stations, {"cf_role": "timeseries_id"}),
    }
    data = xr.Dataset({"v": ("obs", np.array(values, float))}, coords)
    if layout == "contiguous":
        data["size"] = "station", np.bincount(which), {"sample_dimension": "obs"}
    else:
        data["which"] = "obs", which, {"instance_dimension": "station"}
    data.to_netcdf(path)


@pytest.mark.parametrize("layout", ["contiguous", "indexed"])
def test_ragged_series_are_paired_by_station_and_time(layout):
    ragged("o.nc", ["A", "B"], [0, 0, 0, 1], [0, 1, 2, 1], [10, 11, 12, 21], "contiguous")
    ragged("f.nc", ["B", "A"], [0, 0, 1, 1], [1, 2, 2, 0], [22, 99, 13, 11], layout)
    (record,) = records("score --obs o.nc:v -f f.nc:v")
    assert (record["n"], record["mean"]) == (3, 1)


def test_a_ragged_array_with_repeated_times_gets_a_warning():
    ragged("o.nc", ["A"], [0, 0], [0, 0], [1, 2], "indexed")
    assert "paired by position" in opened_variable("o.nc:v")[1][0]


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize(("scale", "offset"), [("0.1", "0"), ("0.01", "273.15"), ("-0.05", "10")])
def test_packed_decimals_are_the_numbers_that_people_type(precision, scale, offset):
    from decimal import Decimal

    counts = np.arange(-3000, 3000, dtype="i2")
    with netCDF4.Dataset("f.nc", "w") as file:
        file.createDimension("x", counts.size)
        variable = file.createVariable("v", "i2", "x")
        variable[:] = counts
        variable.setncatts({"scale_factor": precision(scale), "add_offset": precision(offset)})
    exact = [str(int(count) * Decimal(scale) + Decimal(offset)) for count in counts]
    np.testing.assert_array_equal(opened_variable("f.nc")[0], np.array(exact, precision))


def tenths(version, dtype, values, **options):
    """A store of four values, of which only the first `values` are written."""
    group = zarr.open_group("o.zarr", mode="w", zarr_format=version)
    named = {"dimension_names": ["x"]} if version == 3 else {}
    array = group.create_array("v", shape=(4,), chunks=(1,), dtype=dtype, **named, **options)
    array[: len(values)] = values
    array.attrs.update({"scale_factor": 0.1} | ({} if named else {"_ARRAY_DIMENSIONS": ["x"]}))


@needs_zarr_3
@pytest.mark.parametrize(
    ("store", "options", "right", "remark"),
    [
        ((2, "i2", [0, 0, 0, 10]), {}, [0, 0, 0, 1], "scored as data"),
        (
            (2, "u1", [0, 5, 5, 10]),
            {},
            [np.nan, 0.5, 0.5, 1],
            "taken for missing. If they are data",
        ),
        ((3, "i2", [0, 10]), {"fill_value": -5}, [0, 1, np.nan, np.nan], "taken for missing"),
        ((3, "i2", [10, 10]), {}, [1, 1, 0, 0], "2 of its 4 chunks are all zero or were never"),
        ((3, "i2", [1, 1, 1, 1]), {}, [0.1] * 4, ""),
    ],
)
def test_zarr_fill_values(store, options, right, remark):
    tenths(*store, **options)
    array, remarks = opened_variable("o.zarr")
    np.testing.assert_array_equal(array, right)
    assert remark in "".join(remarks)
    assert bool(remarks) == bool(remark)


def test_runs_that_give_their_start_only_as_the_origin_of_their_times():
    field([0, 10, 20, 30], {"time": DAYS[:4]}).to_netcdf("obs.nc")
    for day in (0, 1):
        run = field([10 * day + 11, 10 * day + 22], {"time": DAYS[day + 1 : day + 3]})
        run.to_netcdf(f"run{day}.nc", encoding={"time": {"units": f"hours since {DAYS[day]}"}})
    score = "score --obs obs.nc -f A=run*.nc --by step"
    assert [(r["step"], r["n"], r["mean"]) for r in records(score)] == [(24, 2, 1), (48, 2, 4)]
    assert "starts at the origin of its times" in succeed(score).stderr
