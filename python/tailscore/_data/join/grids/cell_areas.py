"""The area of each cell of a grid, for the weights "cell-area".

What the file states comes first: a variable of areas, and then the bounds of the cells. Failing
that, the areas follow from the positions if the grid is regular, Gaussian, reduced or rotated.
"""

import re
from typing import Any

import numpy as np
import xarray as xr

from tailscore._base import sphere
from tailscore._base.options import option
from tailscore._data.describe.grids import degrees, named_by

_EARTH_RADIUS = 6_371_000  # metres


def cell_areas(array: xr.DataArray, dataset: xr.Dataset, what: str) -> xr.DataArray:
    """The areas of the cells of `array`. Its `dataset` may hold their measures or bounds."""
    variables = dataset.variables
    measure = re.search(r"area:\s*(\S+)", named_by(array.variable, "cell_measures"))
    if measure and measure[1] in variables:
        areas = variables[measure[1]].to_base_variable()
    elif (found := _on_unit_sphere(array, variables)) is not None:
        areas = found * _EARTH_RADIUS**2
    else:
        raise ValueError(
            f"the areas of the cells of {what} cannot be worked out, since it states none and is "
            "not a regular, Gaussian, reduced or rotated grid of latitudes and longitudes. Give a "
            f"file of areas, as in {option('weights', 'areas.nc:cell_area')}."
        )
    labels = {
        name: label.variable
        for name, label in array.coords.items()
        if label.ndim and set(label.dims) <= set(areas.dims)
    }
    return xr.DataArray(areas, labels, name="cell_area").drop_attrs(deep=False)


def _on_unit_sphere(array: xr.DataArray, variables: Any) -> xr.Variable | None:
    def bounds(label: xr.DataArray) -> Any:
        found = variables.get(named_by(label.variable, "bounds"))
        fits = found is not None and found.dims[:-1] == label.dims
        return found.values.astype(float) if fits else None

    # Rotating a grid changes no area, so its own coordinates serve as well as true ones.
    north, east = _rotated(array) or (degrees(array, "latitude"), degrees(array, "longitude"))
    if north is None or east is None:
        return None
    latitudes, longitudes = north.values.astype(float), east.values.astype(float)
    edges = bounds(north), bounds(east)
    if north.ndim == east.ndim == 1 and north.dims != east.dims:
        if any(
            own is None and label.size < 2 for own, label in zip(edges, (north, east), strict=True)
        ):
            return None
        bands = (
            sphere.bands_around(latitudes) if edges[0] is None else sphere.bands_between(edges[0])
        )
        widths = (
            sphere.widths_around(longitudes)
            if edges[1] is None
            else sphere.widths_between(edges[1])
        )
        return xr.Variable((*north.dims, *east.dims), np.outer(bands, widths))
    if north.dims != east.dims:
        return None
    if all(own is not None and own.shape[-1] > 2 for own in edges):
        return xr.Variable(north.dims, sphere.polygon_areas(*edges))
    if array.attrs.get("GRIB_gridType") == "healpix":  # whose cells are all equal
        return xr.Variable(north.dims, np.full(north.shape, 4 * np.pi / north.size))
    areas = sphere.reduced_areas(latitudes, longitudes) if north.ndim == 1 else None
    return None if areas is None else xr.Variable(north.dims, areas)


def _rotated(array: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray] | None:
    """The latitudes and longitudes of a rotated grid, measured from its own pole."""
    stated = {label.attrs.get("standard_name"): label for label in array.coords.values()}
    if "grid_latitude" in stated and "grid_longitude" in stated:
        return stated["grid_latitude"], stated["grid_longitude"]
    true = degrees(array, "latitude")
    if array.attrs.get("GRIB_gridType") != "rotated_ll" or true is None or true.ndim != 2:
        return None
    first, last = (
        array.attrs[f"GRIB_latitudeOf{end}GridPointInDegrees"] for end in ("First", "Last")
    )
    step = array.attrs["GRIB_iDirectionIncrementInDegrees"]
    (rows, columns), (down, across) = true.shape, true.dims
    return (
        xr.DataArray(np.linspace(first, last, rows), dims=[down]),
        xr.DataArray(step * np.arange(columns), dims=[across]),
    )
