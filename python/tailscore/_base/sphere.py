"""The areas of a grid's cells on the unit sphere, from positions in degrees.

A cell between two parallels and two meridians has the area of its width in radians times the
difference of the sines of its edges. That difference is called its "band" here.
"""

from typing import Any

import numpy as np

from tailscore._base.arrays import Float64s

# GRIB edition 1 stores positions in thousandths of a degree.
_TOLERANCE_DEGREES = 2e-3


def bands_between(edges: Float64s) -> Float64s:
    """The bands of cells whose two edges of latitude are along the last axis."""
    sines = np.sin(np.deg2rad(np.clip(edges, -90, 90)))
    return np.asarray(abs(sines[..., 1] - sines[..., 0]))


def widths_between(edges: Float64s) -> Float64s:
    """The widths of cells, each the shorter way round between its two edges of longitude."""
    degrees = abs(edges[..., 1] - edges[..., 0])
    return np.asarray(np.deg2rad(np.where(degrees == 360, 360, np.minimum(degrees, 360 - degrees))))


def bands_around(latitudes: Float64s) -> Float64s:
    """The bands of rows with no stated edges: a Gaussian grid's, or else with edges halfway."""
    if (gaussian := gaussian_bands(latitudes)) is not None:
        return gaussian
    order = np.argsort(latitudes)
    edges = _halfway(latitudes[order])
    return bands_between(np.stack([edges[:-1], edges[1:]], axis=-1))[np.argsort(order)]


def gaussian_bands(latitudes: Float64s) -> Float64s | None:
    """The weights of Gauss-Legendre quadrature, if these rows belong to a Gaussian grid."""
    from scipy.special import roots_legendre

    # The n rows of a Gaussian grid are very nearly 180 / (n + 1/2) degrees apart.
    spacing = float(np.median(np.diff(np.sort(latitudes))))
    if len(latitudes) < 3 or spacing < 0.01:
        return None
    nearest = 2 * round((180 / spacing - 0.5) / 2)
    for count in (n for n in (nearest, nearest - 2, nearest + 2) if n >= len(latitudes)):
        sines, weights = roots_legendre(count)
        rows = np.rad2deg(np.arcsin(sines))
        places = np.searchsorted(rows, latitudes - _TOLERANCE_DEGREES).clip(max=count - 1)
        if (abs(rows[places] - latitudes) <= _TOLERANCE_DEGREES).all():
            return np.asarray(weights[places])
    return None


def widths_around(longitudes: Float64s) -> Float64s:
    """The widths of columns whose edges are not stated, in any order, from 0° or from -180°."""
    order = np.argsort(longitudes % 360)
    circle = longitudes[order] % 360
    gaps = np.diff(circle, append=circle[0] + 360)  # from each column to the next in the east
    before, after = np.roll(gaps, 1), gaps.copy()
    widest, (next_largest, largest_gap) = int(gaps.argmax()), np.sort(gaps)[-2:]
    if largest_gap > 1.5 * next_largest:
        # The grid does not go round the globe, so each outer column is taken to be symmetric.
        following = (widest + 1) % len(gaps)
        after[widest], before[following] = before[widest], after[following]
    return np.asarray(np.deg2rad((before + after) / 2)[np.argsort(order)])


def reduced_areas(latitudes: Float64s, longitudes: Float64s) -> Float64s | None:
    """The areas on a reduced grid, whose rows each have their own number of evenly spaced points.

    None means that the points are not laid out so, as those of stations or a mesh are not.
    """
    rows, row_of = np.unique(latitudes, return_inverse=True)
    if len(rows) < 3:
        return None
    is_even = np.ptp(np.diff(rows)) <= _TOLERANCE_DEGREES
    bands = bands_around(rows) if is_even else gaussian_bands(rows)
    if bands is None:
        return None
    widths = np.empty(len(rows))
    order = np.argsort(row_of, kind="stable")
    for row, row_longitudes in enumerate(
        np.split(longitudes[order], np.cumsum(np.bincount(row_of))[:-1])
    ):
        if len(row_longitudes) == 1 and abs(rows[row]) < 90:
            return None
        row_widths = (
            widths_around(row_longitudes) if len(row_longitudes) > 1 else np.array([2 * np.pi])
        )
        if np.ptp(row_widths) > np.deg2rad(_TOLERANCE_DEGREES):
            return None
        widths[row] = row_widths.mean()
    return np.asarray((bands * widths)[row_of])


def polygon_areas(latitudes: Float64s, longitudes: Float64s) -> Float64s:
    """The areas of cells whose corners are along the last axis, joined by great circles.

    Each cell is cut into triangles that share its first corner. A triangle's area is given by the
    formula of Van Oosterom and Strackee (1983).
    """
    north, east = np.deg2rad(latitudes), np.deg2rad(longitudes)
    corners = np.stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1
    )
    a, b, c = corners[..., :1, :], corners[..., 1:-1, :], corners[..., 2:, :]

    def dot(u: Any, v: Any) -> Any:
        return (u * v).sum(axis=-1)

    triangles = 2 * np.arctan2(
        dot(a, np.cross(b - a, c - a)), 1 + dot(a, b) + dot(b, c) + dot(c, a)
    )
    # A cell with fewer corners than others has NaN for the rest.
    return np.asarray(abs(np.nansum(triangles, axis=-1)))


def _halfway(rising: Float64s) -> Float64s:
    """The edges halfway between points. The outer two mirror their neighbours."""
    inner = (rising[:-1] + rising[1:]) / 2
    return np.concatenate([[2 * rising[0] - inner[0]], inner, [2 * rising[-1] - inner[-1]]])
