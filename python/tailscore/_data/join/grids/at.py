"""Choosing the stations among a pairing's arrays, and taking the gridded ones to them."""

from collections.abc import Sequence

import xarray as xr

from tailscore._base import names
from tailscore._base.options import option
from tailscore._data.join.grids import climate, items, places
from tailscore._data.join.stations import at_stations, position
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.inputs.labelled.times import time_names

_ONLY = "station"


class Stations:
    """Those of the first array that is at stations. The observations come first."""

    def __init__(self, arrays: Sequence[xr.DataArray], how: str, reading: Reading) -> None:
        self.how, self.reading = how, reading
        found = next(((a, at) for a in arrays if (at := places.stations_of(a))), None)
        if found is None:
            raise ValueError(
                f"{option('at')} needs stations, with a latitude and a longitude along one "
                f"dimension. The observations have {names.listing(arrays[0].coords) or 'neither'}."
            )
        self.source, (lat, lon) = found
        array = self.source
        if not lat.ndim:
            along = {side.name: side.variable.set_dims(_ONLY) for side in (lat, lon)}
            array = array.expand_dims(_ONLY).assign_coords(along)
        (self.dim,) = array[lat.name].dims
        if any(name and self.dim in array[name].dims for name in time_names(array)):
            raise ValueError(f"both time and place vary along {self.dim!r}. Give them as a table.")
        if self.dim not in array.indexes:
            array = array.assign_coords({self.dim: range(lat.size)})
        self.labelled, self.lat, self.lon = array, array[lat.name], array[lon.name]

    def take(self, array: xr.DataArray) -> xr.DataArray:
        """`array` at the stations, if it varies by place but not along them."""
        if array is self.source:
            return self.labelled
        if any(places.twin(array, dim, self.lat) for dim in array.dims) and self.lat.size > 1:
            return array
        others = {*time_names(array), *climate.CALENDAR, *items.member_dims(array)}
        if not position(array) and {*array.dims} <= {*others, self.dim}:
            return array
        if self.dim in array.dims:
            array = array.rename({self.dim: "_point"})
        return at_stations(array, self.lat, self.lon, self.how, self.reading, drop=True)
