"""Paired rows as DataArrays along the dimension "case", which is how `pair` gives them."""

from typing import Any

import polars as pl
from numpy.typing import NDArray

from tailscore._data.join.batch import Batch, Values
from tailscore._data.join.request import SLOT
from tailscore._data.parsing.reading import Reading

_CASE = "case"


def along_cases(values: Values, coordinates: Any) -> Any:
    """A value, or a row of members, for each case, with the labels from `as_coordinates`."""
    import xarray as xr

    # Given to the constructor, the labels would be copied for each array.
    return xr.DataArray(values, dims=(_CASE, SLOT)[: values.ndim]).assign_coords(coordinates)


def typed_labels(batch: Batch, reading: Reading) -> dict[Any, NDArray[Any]]:
    """The labels of the rows as numpy arrays, with text read as dates or numbers."""
    labels = {}
    for name, column in batch.labels.items():
        if column.dtype in (pl.String, pl.Categorical, pl.Date):
            meanings, codes = batch.encoded(name, reading)
            typed: Any = meanings.times if meanings.is_dated else meanings.typed
            labels[name] = typed.to_numpy().take(codes)
        else:
            labels[name] = column.to_numpy()
    return labels


def as_coordinates(batch: Batch, reading: Reading) -> Any:
    """The labels of the rows as xarray coordinates."""
    import xarray as xr

    variables = {}
    for name, values in typed_labels(batch, reading).items():
        # xarray would otherwise look at every piece of text, in case it were a date.
        label = f"{name}_label" if name == _CASE else name
        variables[label] = xr.Variable(_CASE, values, fastpath=values.dtype == object)
    return xr.Coordinates(variables, indexes={})
