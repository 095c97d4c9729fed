"""The area of each cell of a grid, for the weights "cell-area" and "coslat".

What the file states comes first: a variable of areas, and then the bounds of the cells. Failing
that, the areas follow from the positions if the grid is regular, Gaussian, reduced or rotated.
"""

import re
from typing import Any

import numpy as np
import xarray as xr

from tailscore._base import sphere
from tailscore._base.options import option
from tailscore._data.describe.grids import degrees, has_equal_cells, is_mesh, named_by, rotated_axes
from tailscore._data.parsing.reading import Tell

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


def cosine_weights(array: xr.DataArray, warn: Tell, *, at_stations: bool) -> xr.DataArray:
    """The weights "coslat": the cosine of latitude, which stands for the area of a cell.

    It does so only if the points are evenly spaced in longitude. The rows of a reduced Gaussian
    grid have fewer points towards the poles, so each point's cosine is multiplied by its row's
    spacing. On any other irregular grid the cosine is used as it is, with a warning.
    """
    north, east = degrees(array, "latitude"), degrees(array, "longitude")
    latitudes = north.values.astype(np.float64)
    weights = np.nan_to_num(np.cos(np.deg2rad(latitudes))).clip(min=0)
    # `is_area` says whether the weights can pass for areas. The grids that get a warning are 2-D
    # ones whose rows are not parallels, and a model's list of cells that is not a reduced grid.
    if at_stations or east is None or not north.ndim or {*north.dims} != {*east.dims}:
        is_area = True
    elif north.ndim > 1:
        is_area = any(not np.ptp(latitudes, axis=axis).any() for axis in range(north.ndim))
    elif (areas := sphere.reduced_areas(latitudes, east.values.astype(np.float64))) is not None:
        is_area = True
        if np.ptp(np.unique(latitudes, return_counts=True)[1]):
            weights = areas / areas.max()
    else:
        is_area = not is_mesh(array, north.dims[0])
    if not is_area:
        warn(
            "the grid is not one of evenly spaced latitudes and longitudes, so the weights coslat "
            "are not the areas of its cells. For those, use "
            f"{option('weights', 'cell-area')}, or give a file of areas."
        )
    return xr.DataArray(north.copy(data=weights)).reset_coords(drop=True)


def _on_unit_sphere(array: xr.DataArray, variables: Any) -> xr.Variable | None:
    """The areas of the cells on a sphere of radius 1, or None if they cannot be worked out."""

    def bounds(label: xr.DataArray) -> Any:
        found = variables.get(named_by(label.variable, "bounds"))
        fits = found is not None and found.dims[:-1] == label.dims
        return found.values.astype(float) if fits else None

    # Rotating a grid changes no area, so its own coordinates serve as well as true ones.
    north, east = rotated_axes(array) or (degrees(array, "latitude"), degrees(array, "longitude"))
    if north is None or east is None:
        return None
    latitudes, longitudes = north.values.astype(float), east.values.astype(float)
    edges = bounds(north), bounds(east)
    # On separate axes, a cell's area is that of its band of latitude times its width.
    if north.ndim == east.ndim == 1 and north.dims != east.dims:
        if any(
            stated is None and label.size < 2
            for stated, label in zip(edges, (north, east), strict=True)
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
    # Otherwise the cells are polygons with stated corners, all equal (HEALPix), or in reduced rows.
    if all(stated is not None and stated.shape[-1] > 2 for stated in edges):
        return xr.Variable(north.dims, sphere.polygon_areas(*edges))
    if has_equal_cells(array):
        return xr.Variable(north.dims, np.full(north.shape, 4 * np.pi / north.size))
    areas = sphere.reduced_areas(latitudes, longitudes) if north.ndim == 1 else None
    return None if areas is None else xr.Variable(north.dims, areas)
