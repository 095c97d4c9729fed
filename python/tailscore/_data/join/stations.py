"""Sampling a gridded field at stations, from the nearest point or by bilinear interpolation.

This does the work of the `at` option, for both tables and grids. The grid may be regular (latitude
by longitude), curvilinear (two-dimensional coordinates), or a list of points. For each kind, one
function finds the grid points and weights for every station, and `at_stations` applies them lazily.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
import scipy
import xarray as xr

from tailscore._base import names
from tailscore._base.options import advise
from tailscore._data.describe.grids import position, time_names
from tailscore._data.parsing.reading import Reading

_CORNER = "_corner"
# How far outside a grid a station may seem to be through float32 rounding: in degrees, and as a
# fraction of a cell.
_EDGE, _CELL_EDGE = 4e-5, 1e-3


class _Stencil(NamedTuple):
    """For each station: its grid points by dimension, their weights, and whether it is inside."""

    points: dict[Any, Any]
    weights: Any
    inside: Any


def with_one_map(array: xr.DataArray) -> xr.DataArray:
    """Drop the time dimension from latitudes and longitudes that do not change along it.

    WRF repeats its positions at every time, and so may a series of files that were concatenated.
    """
    if all(label.ndim <= 1 for label in array.coords.variables.values()):
        return array
    for coordinate in (coordinate for coordinate in position(array) or () if coordinate.ndim > 1):
        time_dims = {dim for name in time_names(array) if name for dim in array[name].dims}
        if along := [dim for dim in coordinate.dims if dim in {*time_dims, *coordinate.dims[:-2]}]:
            values = coordinate.variable.compute()
            if (low := values.min(along)).equals(values.max(along)):
                array = array.assign_coords(
                    {coordinate.name: (low.dims, low.data, coordinate.attrs)}
                )
    return array


def at_stations(
    grid: xr.DataArray,
    lat: xr.DataArray,
    lon: xr.DataArray,
    how: str,
    reading: Reading,
    *,
    drop: bool = False,
) -> xr.DataArray:
    """Sample `grid` at the stations whose positions are `lat` and `lon`.

    `how` is "nearest" or "linear". Stations outside the grid get NaN, or with `drop` are left out.
    """
    if (found := position(grid := with_one_map(grid))) is None:
        raise ValueError(
            f"{advise('irregular-grid', 'at')} found no latitude and longitude among the grid's "
            f"coordinates, {names.listing(grid.coords) or 'of which it has none'}."
        )
    north, east = (np.asarray(coordinate, np.float64) for coordinate in (lat, lon))
    if (np.abs(north) > 90).any():
        raise ValueError(f"a station has the latitude {north[np.abs(north) > 90][0]:g}.")
    placed = np.isfinite(north + east)
    lats, lons = (
        coordinate if coordinate.ndim else coordinate.expand_dims(str(coordinate.name))
        for coordinate in found
    )
    grid = grid.expand_dims([coordinate.name for coordinate in found if not coordinate.ndim])
    if lats.ndim == lons.ndim == 1:
        locate = _among_points if lats.dims == lons.dims else _on_regular
    elif lats.ndim == 2 and set(lats.dims) == set(lons.dims):
        locate, lons = _on_curvilinear, lons.transpose(*lats.dims)
    else:
        raise ValueError(f"the grid's {lats.name!r} varies along {lats.dims}. Select one map.")
    stencil = locate(lats, lons, np.where(placed, north, 0), np.where(placed, east, 0), how)

    (dim,), inside = lat.dims, stencil.inside & placed
    if not inside.all():
        shown = lat[dim].values if dim in lat.coords else np.column_stack([north, east])
        lost = names.show(shown[~inside][:5].tolist())
        if not inside.any():
            raise ValueError(f"every station is outside the grid or has no position: {lost}.")
        reading.warn(
            f"{(~inside).sum():,} of {inside.size:,} stations are outside the grid or have no "
            f"position, and are left out: {lost}."
        )
    spatial = [name for name, label in grid.coords.items() if {*label.dims} & {*stencil.points}]
    points = {d: xr.Variable((dim, _CORNER), index) for d, index in stencil.points.items()}
    corners = grid.drop_vars(spatial).isel(points)
    if how == "nearest":
        values = corners.squeeze(_CORNER)
    else:
        weights = xr.Variable((dim, _CORNER), stencil.weights)
        # A missing corner spoils only the stations that need it.
        values = (corners.where(weights > 0, 0) * weights).sum(_CORNER, skipna=False)
    labels = {name: label.variable for name, label in lat.coords.items() if label.ndim}
    values = values.assign_coords(labels)
    if not inside.all():
        values = values.isel({dim: inside}) if drop else values.where(xr.Variable(dim, inside))
    return values.assign_attrs(grid.attrs).rename(grid.name)


def _on_regular(
    lats: xr.DataArray, lons: xr.DataArray, north: Any, east: Any, how: str
) -> _Stencil:
    """Locate stations at the latitudes `north` and longitudes `east` on a regular grid."""
    parallels, rows = np.unique(lats.values.astype(np.float64), return_index=True)
    meridians, order = _eastwards(lons.values.astype(np.float64))
    if len(parallels) > 1 and len(order) > 2 and order[0] == order[-1]:
        # A global grid may stop a row short of a pole, and its last row then serves the cap.
        ends = parallels[[0, -1]]
        north = north.clip(*np.where(90 - abs(ends) <= np.diff(parallels).max(), ends, [-90, 90]))
    # Each station's longitude is moved by whole turns to lie east of the grid's western edge. `i`
    # and `j` are its two neighbouring rows and columns, and `down` and `across` how far it is
    # between them.
    west = meridians[0] - _EDGE
    i, down, within_i = _between(parallels, rows, north)
    j, across, within_j = _between(meridians, order, (east - west) % 360 + west)
    if how == "nearest":
        i = np.where(down > 0.5, i[:, 1], i[:, 0])[:, None]
        j = np.where(across > 0.5, j[:, 1], j[:, 0])[:, None]
    else:
        # The four corners, in the order of `_bilinear`.
        i, j = i[:, [0, 0, 1, 1]], j[:, [0, 1, 0, 1]]
    points = {lats.dims[0]: i, lons.dims[0]: j}
    return _Stencil(points, _bilinear(down, across), within_i & within_j)


def _eastwards(lons: Any) -> tuple[Any, Any]:
    """The longitudes in rising order from the grid's western edge, and the index of each.

    If they go round the globe, the first is repeated at the end, 360 degrees on.
    """
    meridians, order = np.unique(lons % 360, return_index=True)
    gaps = np.diff(meridians, append=meridians[0] + 360)
    # The western edge follows the widest gap. If no gap is much wider than the rest, there is no
    # edge.
    closed = len(gaps) > 2 and gaps.max() < 1.5 * np.sort(gaps)[-2]
    count = len(gaps) + 1 if closed else len(gaps)
    turns, index = np.divmod(gaps.argmax() + 1 + np.arange(count), len(gaps))
    return meridians[index] + 360 * turns, order[index]


def _between(labels: Any, order: Any, wanted: Any) -> tuple[Any, Any, Any]:
    """Locate each of `wanted` among rising `labels`, whose indices in the grid are `order`.

    Returns the indices of its two neighbours, the fraction of the way from the first to the second,
    and whether it is within the range of the labels.
    """
    place = np.interp(wanted, labels, np.arange(len(labels)))
    low = place.astype(np.intp)
    pair = np.column_stack([low, np.minimum(low + 1, len(labels) - 1)])
    return order[pair], place - low, (wanted >= labels[0] - _EDGE) & (wanted <= labels[-1] + _EDGE)


def _bilinear(down: Any, across: Any) -> Any:
    """The weights of a cell's four corners, from the fractions of the way down and across it."""
    return np.stack([a * b for a in (1 - down, down) for b in (1 - across, across)], -1)


def _on_sphere(lat: Any, lon: Any) -> Any:
    """Positions in degrees as unit vectors."""
    lat, lon = (np.deg2rad(np.asarray(angle, np.float64)) for angle in (lat, lon))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)


def _tree(points: Any) -> Any:
    """A tree for finding nearest points.

    Points without a position, as over land in an ocean model, are put far off the globe.
    """
    return scipy.spatial.KDTree(np.nan_to_num(points.reshape(-1, 3), nan=9), balanced_tree=False)


def _among_points(
    lats: xr.DataArray, lons: xr.DataArray, north: Any, east: Any, how: str
) -> _Stencil:
    """Locate stations on a grid that is a list of points.

    Such a grid has no edge, so a station counts as outside if it is farther from its nearest point
    than that point is from its own neighbours.
    """
    if how == "linear":
        raise ValueError(
            f"the grid is a list of points, with no cells to interpolate in. Use "
            f"{advise('irregular-grid', 'at', 'nearest')}."
        )
    tree = _tree(_on_sphere(lats, lons))
    distance, nearest = tree.query(_on_sphere(north, east))
    spacing = tree.query(tree.data[nearest], k=[min(4, tree.n)])[0][:, 0]
    inside = distance <= spacing + np.deg2rad(_EDGE)
    return _Stencil({lats.dims[0]: nearest[:, None]}, None, inside)


def _on_curvilinear(
    lats: xr.DataArray, lons: xr.DataArray, north: Any, east: Any, how: str
) -> _Stencil:
    """Locate stations on a curvilinear grid, by trying the cells around their nearest points."""
    points, stations = _on_sphere(lats, lons), _on_sphere(north, east)
    height, width = lats.shape
    near = np.unravel_index(_tree(points).query(stations, k=[1, 2, 3, 4])[1], lats.shape, "C")
    # The grid wraps round the globe if its first and last columns are about one step apart.
    seam, step = (np.linalg.norm(points[:, 0] - points[:, j], axis=-1) for j in (-1, 1 % width))
    closed = width > 3 and np.nanmedian(seam) < 1.5 * np.nanmedian(step)
    rows, columns = np.zeros((2, len(stations), 4), np.intp)
    weights, inside = np.zeros(rows.shape), np.zeros(len(stations), bool)
    # Each of the four nearest points is a corner of four cells, which are tried until one holds the
    # station.
    for rank, up, left in itertools.product(range(4), (0, 1), (0, 1)):
        todo = np.flatnonzero(~inside)
        i = (near[0][todo, rank, None] - up).clip(0, height - 2) + np.array([0, 0, 1, 1])
        j = near[1][todo, rank, None] - left
        j = ((j if closed else j.clip(0, width - 2)) + np.array([0, 1, 0, 1])) % width
        fractions = _within_cell(points[i, j], stations[todo], east[todo])
        hit = (np.abs(fractions - 0.5) <= 0.5 + _CELL_EDGE).all(axis=0)
        found = todo[hit]
        rows[found], columns[found], inside[found] = i[hit], j[hit], True
        weights[found] = _bilinear(*fractions[:, hit].round(9).clip(0, 1))
    if how == "nearest":
        rows, columns = near[0][:, :1], near[1][:, :1]
    return _Stencil(dict(zip(lats.dims, (rows, columns), strict=True)), weights, inside)


def _within_cell(corners: Any, stations: Any, lon: Any) -> Any:
    """How far down and across its cell each station is.

    The corners are projected from the globe's centre on the plane that touches it at the station,
    which has no seam and no pole. Newton's method then finds the bilinear blend of them that is 0.
    """
    eastward = _on_sphere(0 * lon, lon + 90)
    axes = (stations, eastward, np.cross(stations, eastward))
    up, x, y = (np.einsum("scd,sd->cs", corners, axis) for axis in axes)
    down, across = np.full((2, len(stations)), 0.5)
    with np.errstate(all="ignore"):
        # The projected corners are complex numbers, in the order of `_bilinear`. `miss` is their
        # blend, and `by_down` and `by_across` are its derivatives. Each step is by Cramer's rule.
        a, b, c, d = (x + 1j * y) / np.where(up > 0, up, np.nan)
        for _ in range(8):
            by_down = c - a + (a - b - c + d) * across
            by_across = b - a + (a - b - c + d) * down
            miss = a + (b - a) * across + by_down * down
            area = (by_down.conj() * by_across).imag
            down = down - (miss.conj() * by_across).imag / area
            across = across - (by_down.conj() * miss).imag / area
        return np.where(np.abs(miss) < 1e-9, np.stack([down, across]), np.nan)
