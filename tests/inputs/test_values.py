"""Masks, units, small floats, padding and grids, as other libraries hand them over."""

import dask.array as da
import ml_dtypes
import netCDF4
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

import tailscore as ts
from support.containers import nothing_computed

MSE = ts.SquaredError()
Quantity = pint.UnitRegistry().Quantity


@pytest.mark.parametrize(("dtype", "fill"), [("f4", -9999), ("i2", None)])
def test_a_netcdf4_variable_keeps_its_mask(tmp_path, dtype, fill):
    with netCDF4.Dataset(tmp_path / "m.nc", "w") as file:
        file.createDimension("x", 2)
        variable = file.createVariable("v", dtype, "x", fill_value=fill)
        variable[0] = 1
        assert MSE.mean([3, 2], variable) == 4
        assert MSE.mean([3, 2], [variable, variable]) == 4


HOLDERS = {
    "bare": Quantity,
    "labelled": lambda values, units: xr.DataArray(Quantity(values, units)),
    "lazy": lambda values, units: Quantity(da.from_array(values, 1), units),
    "labelled and lazy": lambda values, units: xr.DataArray(
        Quantity(da.from_array(values, 1), units)
    ),
    "in chunks": lambda values, units: da.from_array(values, 1).map_blocks(
        lambda chunk: Quantity(chunk, units), meta=Quantity(np.empty(0), units)
    ),
}


@pytest.mark.parametrize("hold", HOLDERS.values(), ids=HOLDERS)
def test_pint_keeps_its_masks_and_its_units_are_compared(hold):
    obs = hold(np.ma.array([1.0, -999], mask=[False, True]), "degC")
    with nothing_computed():
        same = MSE.mean(hold(np.array([3.0, 3]), "degC"), obs)
        with pytest.warns(UserWarning, match="units 'K' but obs has '°C'"):
            other = MSE.mean(hold(np.array([3.0, 3]), "K"), obs)
    assert float(same) == float(other) == 4


def test_pint_against_an_attribute():
    obs = xr.DataArray([1.0], attrs={"units": "m s-1"})
    assert MSE.mean(xr.DataArray(Quantity([3.0], "m/s")), obs) == 4
    with pytest.warns(UserWarning, match="nothing is converted"):
        MSE.mean(xr.DataArray(Quantity([3.0], "knot")), obs)
    with pytest.warns(UserWarning, match="nothing is converted"):
        MSE.mean([Quantity([1.0], "m"), Quantity([1.0], "km")], 0)


@pytest.mark.parametrize("dtype", [ml_dtypes.bfloat16, ml_dtypes.float8_e4m3fn])
@pytest.mark.parametrize(
    "hold",
    [np.asarray, list, da.from_array, xr.DataArray, lambda a: np.ma.array(a, mask=[0, 0, 1])],
)
def test_small_floats(dtype, hold):
    assert float(MSE.mean(hold(np.array([1.5, 3, np.nan], dtype)), 1)) == 2.125


def test_padding_without_a_time():
    times = pd.to_datetime(["2024-01-01", None, None, "2024-01-02"])
    obs = xr.DataArray([1.0, np.nan, np.nan, 2], {"time": times})
    fcst = obs[[3, 0]] + 1
    assert MSE.mean(fcst, obs) == MSE.mean(obs, fcst) == 1
    assert MSE.mean(fcst.to_series(), obs.to_series()) == 1
    with pytest.warns(UserWarning, match="2 of the 4 in obs"):
        assert MSE.mean(fcst, obs.fillna(7)) == 1


@pytest.mark.parametrize("dim", ["y", "x"])
def test_a_curvilinear_grid_in_reverse(dim):
    places = {"lat": [[10, 10.1], [11, 11.1]], "lon": [[359, 0], [359.1, 0.1]]}
    coords = {name: (("y", "x"), values) for name, values in places.items()}
    obs = xr.DataArray([[1.0, 2], [3, 4]], coords, ("y", "x"))
    with pytest.warns(UserWarning, match="stored in reverse"):
        MSE.mean(obs.isel({dim: slice(None, None, -1)}), obs)
    same = obs.T.assign_coords(lon=(obs.lon + 180) % 360 - 180, lat=obs.lat.astype("f4"))
    assert MSE.mean(same, obs) == 0
