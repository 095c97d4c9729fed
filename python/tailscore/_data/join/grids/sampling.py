"""The `at` option: taking every gridded array of a pairing to one set of stations.

This file chooses the stations, and decides which arrays need sampling. The interpolation itself is
in `join/stations.py`.
"""

from collections.abc import Sequence

import xarray as xr

from tailscore._base import names
from tailscore._base.options import option
from tailscore._data.describe.grids import matching_dim, position, time_names
from tailscore._data.describe.vocabulary import CALENDAR_PARTS
from tailscore._data.join.grids import members, places
from tailscore._data.join.stations import at_stations
from tailscore._data.parsing.reading import Reading

# The dimension that is added when there is a single station, given by scalar coordinates.
_STATION_DIM = "station"


class StationSampler:
    """Samples grids at the stations of the first of `arrays` that is a list of points.

    Callers put the observations first. `how` is "nearest" or "linear".
    """

    def __init__(self, arrays: Sequence[xr.DataArray], how: str, reading: Reading) -> None:
        self.how, self.reading = how, reading
        found = next(((a, points) for a in arrays if (points := places.stations_of(a))), None)
        if found is None:
            raise ValueError(
                f"{option('at')} needs stations, with a latitude and a longitude along one "
                f"dimension. The observations have {names.listing(arrays[0].coords) or 'neither'}."
            )
        self.source, (lat, lon) = found
        array = self.source
        if not lat.ndim:
            along = {
                coordinate.name: coordinate.variable.set_dims(_STATION_DIM)
                for coordinate in (lat, lon)
            }
            array = array.expand_dims(_STATION_DIM).assign_coords(along)
        (self.dim,) = array[lat.name].dims
        if any(name and self.dim in array[name].dims for name in time_names(array)):
            raise ValueError(f"both time and place vary along {self.dim!r}. Give them as a table.")
        if self.dim not in array.indexes:
            array = array.assign_coords({self.dim: range(lat.size)})
        self.labelled, self.lat, self.lon = array, array[lat.name], array[lon.name]

    def take(self, array: xr.DataArray) -> xr.DataArray:
        """Return `array` at the stations.

        It is unchanged if it is already along the stations, or if it does not vary by place.
        """
        if array is self.source:
            return self.labelled
        if any(matching_dim(array, dim, self.lat) for dim in array.dims) and self.lat.size > 1:
            return array
        non_spatial = {*time_names(array), *CALENDAR_PARTS, *members.member_dims(array)}
        if not position(array) and {*array.dims} <= {*non_spatial, self.dim}:
            return array
        if self.dim in array.dims:
            array = array.rename({self.dim: "_point"})
        return at_stations(array, self.lat, self.lon, self.how, self.reading, drop=True)
