"""Looking for codes such as -9999, and for values beyond a stated valid range, in an array.

An array in memory is searched at once. A lazy one is wrapped, so that each part is searched when it
is read, and the warning comes with the first score.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from tailscore._base.arrays import distinct, is_lazy
from tailscore._data.join.grids.fill import fill_values_of, invalid_ranges
from tailscore._data.parsing.reading import Tell
from tailscore._data.parsing.sentinels import warn_of_sentinels


def watching_for_sentinels(array: xr.DataArray, what: str, warn: Tell) -> xr.DataArray:
    """Return the array to use in place of `array`. Its values are the same."""
    if array.dtype.kind not in "iuf":
        return array
    masked, invalid = fill_values_of(array), list(invalid_ranges(array))
    search = functools.partial(_search, warn=warn, what=what, masked=masked, invalid=invalid)
    if array.chunks is not None:
        if not is_lazy(data := array.data):  # It is chunked by a library other than dask.
            return array
        return array.copy(deep=False, data=data.map_blocks(search, meta=data._meta))
    if array.variable._in_memory:
        search(np.asarray(array.data))
        return array
    in_file = indexing.LazilyIndexedArray(_SearchedAsRead(array.variable, search))
    return array.copy(deep=False, data=in_file)


def _search(values: Any, warn: Tell, what: str, masked: list[float], invalid: list[Any]) -> Any:
    """Warn of any suspect values, and return the values unchanged.

    `masked` are the values that will become NaN, and `invalid` holds the ranges outside the stated
    valid one, each as its low end, its high end and its description.
    """
    unrepeated = distinct(values)  # without the repeats of a broadcast array
    is_float = unrepeated.dtype.kind == "f" and unrepeated.itemsize > 2
    floats = unrepeated if is_float else unrepeated.astype("f8")
    warn_of_sentinels(floats, warn, what, masked=masked)
    for low, high, words in invalid:
        beyond = floats[(floats >= low) & (floats <= high)]
        if not np.isin(beyond, np.array(masked, floats.dtype)).all():
            warn(
                f"{what} holds {words}, scored as data. If they are missing, put NaN in their "
                "place."
            )
    return values


class _SearchedAsRead(xr.backends.BackendArray):
    """A variable that xarray has left in its file, in the form that xarray asks of a reader."""

    def __init__(self, variable: xr.Variable, search: Callable[[Any], Any]) -> None:
        self.shape, self.dtype = variable.shape, variable.dtype
        self._variable, self._search = variable, search

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.OUTER, self._read
        )

    def _read(self, key: Any) -> Any:
        return self._search(self._variable[key].values)
