"""Reads the ragged arrays in which CF stores the series of many stations (CF 9.3.3 and 9.3.4).

Such a file puts all the values along one dimension. Which station each belongs to is told either
by a count for each station, with the attribute `sample_dimension`, or by a station's index for
each value, with the attribute `instance_dimension`. xarray knows neither, and the values would be
paired with those of another file by their positions.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from tailscore._data.parsing.reading import Tell
from tailscore._scoring.inputs.labelled.times import is_dated

# Stations that report at different times make an array of stations by times mostly empty. It may
# have this many cells for each value, or this many cells in all, whichever is more.
_MAX_PADDING, _HARMLESS_CELLS = 20, 1 << 22


def unravelled(array: xr.DataArray, dataset: xr.Dataset, what: str, warn: Tell) -> xr.DataArray:
    """Return a ragged variable as stations by times. Any other is returned as it is."""
    found = _stations_of(array, dataset)
    if found is None:
        return array
    # In CF's terms, values lie along the sample dimension, and stations along the instance one.
    sample, instance, stations = found
    labels = {n: v for n, v in dataset.coords.variables.items() if v.dims == (instance,)}
    times = [n for n, v in array.coords.variables.items() if v.dims == (sample,) and is_dated(v)]
    written = np.flatnonzero(stations >= 0)
    if len(times) == 1 and array.ndim == 1:
        time = array[times[0]].variable
        distinct, columns = np.unique(time.values[written], return_inverse=True)
        shape = dataset.sizes[instance], len(distinct)
        cells = stations[written] * shape[1] + columns
        fits = shape[0] * shape[1] <= max(_HARMLESS_CELLS, _MAX_PADDING * len(written))
        if fits and len(np.unique(cells)) == len(cells):  # No station has two values at one time.
            values = np.full(shape, np.nan, array.dtype if array.dtype.kind == "f" else float)
            values.flat[cells] = array.values[written]
            labels[times[0]] = xr.Variable(times[0], distinct, time.attrs)
            labels |= {n: v for n, v in array.coords.variables.items() if not v.ndim}
            dense = xr.DataArray(values, labels, (instance, times[0]), array.name, array.attrs)
            dense.encoding = array.encoding
            return dense
    warn(
        f"{what} is a ragged array that cannot be laid out by station and time, so its values "
        "are paired by position. To pair them by their labels, save it as a table."
    )
    return array


def _stations_of(array: xr.DataArray, dataset: xr.Dataset) -> tuple[Hashable, Hashable, Any] | None:
    """Return the dimensions of the values and of the stations, and each value's station or -1."""
    for link in dataset.variables.values():
        if link.ndim != 1:
            continue
        if (sample := link.attrs.get("sample_dimension")) in array.dims:
            ends = np.cumsum(np.nan_to_num(link.values))
            stations = np.searchsorted(ends, np.arange(array.sizes[sample]), side="right")
            return sample, link.dims[0], np.where(stations < len(ends), stations, -1)
        instance = link.attrs.get("instance_dimension")
        if instance in dataset.dims and link.dims[0] in array.dims:
            known = (link.values >= 0) & (link.values < dataset.sizes[instance])
            return link.dims[0], instance, np.where(known, link.values, -1).astype(np.intp)
    return None
