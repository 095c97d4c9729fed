"""Draws a value at each cell or station. It needs no map data, so nothing is downloaded.

Places that fill a grid of latitudes and longitudes are drawn as its cells, and any others as dots.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tailscore._base import plot_style
from tailscore._base.arrays import Float64s
from tailscore._base.extras import require

NO_DATA = "#C8C8C8"
STEPS = (1, 1.5, 3, 6, 9, 10)  # between ticks, which divide a circle evenly
_MOST_OUTLINED = 1500  # dots


class Places(NamedTuple):
    x: Float64s
    y: Float64s
    in_degrees: bool = True

    def unbroken(self) -> "Places":
        """Shift longitudes by 360° where an area crosses the meridian at which they start again."""
        known = np.unique(self.x[np.isfinite(self.x)] % 360)
        if not self.in_degrees or len(known) < 2:
            return self
        gaps = np.diff(known, append=known[0] + 360)
        if np.nanmax(self.x) - np.nanmin(self.x) <= 360 - gaps.max() + 2 * gaps.min():
            return self
        # The map starts in the middle of the widest gap, to keep rounding away from its ends.
        start = known[gaps.argmax()] + gaps.max() / 2
        x = (self.x - start) % 360 + start
        return self._replace(x=x - 360 * math.floor((np.nanmin(x) + 180) / 360))

    def aspect(self) -> float:
        """Return how much longer a unit of y is than a unit of x, in the middle of the map."""
        middle = (np.nanmin(self.y) + np.nanmax(self.y)) / 2
        return 1 / max(math.cos(math.radians(middle)), 0.2) if self.in_degrees else 1


def colour_limit(values: Float64s) -> float:
    """Return the size that gets the full colour: the 95th percentile of those that are not 0."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.quantile(sizes, 0.95)) if sizes.size else 1.0


def diverging(low: Any, high: Any, steps: int = 255) -> Any:
    """Return a colour map from one colour through white to another."""
    ends = [low, "white", high]
    colours = require("matplotlib.colors", "plot").LinearSegmentedColormap
    return colours.from_list("difference", ends, steps).with_extremes(bad=NO_DATA)


def draw_values(ax: Any, places: Places, values: Float64s, limit: float, steps: int = 255) -> Any:
    """Colour each place, in blue below 0 and in orange above. Return what a colour bar needs."""
    known = np.isfinite(places.x) & np.isfinite(places.y)
    x, y, values = places.x[known], places.y[known], values[known].clip(-limit, limit)
    colours = diverging(plot_style.BETTER, plot_style.WORSE, steps)
    look = {"cmap": colours, "vmin": -limit, "vmax": limit, "rasterized": True}
    if _is_cartopy(ax):
        look["transform"] = require("cartopy.crs", "plot").PlateCarree()
    (xs, column), (ys, row) = (np.unique(own, return_inverse=True) for own in (x, y))
    if min(len(xs), len(ys)) > 1 and len(xs) * len(ys) <= min(3 * len(x), len(x) ** 2 / 4):
        grid = np.full((len(ys), len(xs)), np.nan)
        grid[row, column] = values
        edges = _edges(ys).clip(-90, 90) if places.in_degrees else _edges(ys)
        if _is_cartopy(ax):
            # cartopy hides the cells that cross the map's edge by masking them, and they would
            # paint over the others in the colour of missing values. So those get a layer apart.
            look["cmap"] = colours.with_extremes(bad="none")
            if (is_missing := np.isnan(grid)).any():
                grey = look | {"cmap": look["cmap"].with_extremes(over=NO_DATA)}
                ax.pcolormesh(_edges(xs), edges, np.where(is_missing, 2 * limit, np.nan), **grey)
        return ax.pcolormesh(_edges(xs), edges, grid, **look)
    # A dot's area is in square points. Together, many dots about cover the map.
    room = (72 * plot_style.inches(ax)) ** 2 * 0.6
    is_few = len(x) <= _MOST_OUTLINED
    size = min(room / len(x) / 2, 60) if is_few else max(1.5 * room / len(x), 0.5)
    order = np.argsort(np.nan_to_num(np.abs(values), nan=-1))  # the largest are drawn on top
    outline = {"edgecolors": plot_style.GUIDE, "linewidths": 0.4} if is_few else {"linewidths": 0}
    marker = "o" if is_few else "s"
    return ax.scatter(
        x[order],
        y[order],
        size,
        values[order],
        marker=marker,
        plotnonfinite=True,
        **outline,
        **look,
    )


def _edges(centres: Float64s) -> Float64s:
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([2 * centres[:1] - middles[:1], middles, 2 * centres[-1:] - middles[-1:]])


def _is_cartopy(ax: Any) -> bool:
    return any(kind.__name__ == "GeoAxes" for kind in type(ax).__mro__)


def degrees(value: float, is_latitude: bool) -> str:
    """Write a position as "30°S" or "120°E"."""
    value = value if is_latitude else 180 - (180 - value) % 360
    side = ("SN" if is_latitude else "WE")[int(value > 0)] if value % 180 else ""
    return f"{abs(value):.6g}°{side}"


def plot_map(ax: Any, places: Places, values: Float64s, limit: float, quantity: str) -> None:
    """Draw a map with its colour bar, which `quantity` names."""
    places = places.unbroken()
    drawn = draw_values(ax, places, values, limit)
    label = plot_style.text(quantity)
    ax.figure.colorbar(drawn, ax=ax, label=label, extend="both", location="bottom", shrink=0.8)
    if not _is_cartopy(ax):
        ax.set_aspect(places.aspect(), adjustable="box")
        ax.locator_params(nbins=6, steps=STEPS)
        ax.xaxis.set_major_formatter(lambda value, _: degrees(value, False))
        ax.yaxis.set_major_formatter(lambda value, _: degrees(value, True))
