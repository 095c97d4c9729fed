"""Writing numpy, pandas and xarray arrays of numbers as JSON, with their labels.

These are a score's thresholds that vary by case, its member weights, and an accumulator's counts.
`arrays.py` stores the bare arrays inside them.
"""

import datetime
import sys
import zoneinfo
from collections.abc import Hashable
from typing import Any

import numpy as np

from tailscore._base.arrays import is_instance
from tailscore._base.extras import require
from tailscore._base.floats import as_floats
from tailscore._scoring.stored.arrays import decode_array, encode_array
from tailscore._scoring.stored.fields import CannotStore, expect, expect_each, fields

_NAMES = (str, int, type(None))


def encode_container(value: Any) -> dict[str, Any]:
    if is_instance(value, "xarray", "DataArray"):
        return _encode_data_array(value.compute())
    if is_instance(value, "pandas", "Series", "DataFrame"):
        axes = [_encode_index(index) for index in value.axes]
        return {"type": "pandas", "axes": axes, "values": _encode_numbers(value)}
    return _encode_numbers(value.compute() if is_instance(value, "dask.array", "Array") else value)


def decode_container(stored: Any) -> Any:
    kind = expect("an array", stored, dict).get("type")
    if kind == "xarray":
        return _decode_data_array(stored)
    if kind == "array":
        return _decode_numbers(stored)
    if kind != "pandas":
        raise ValueError(f"an object must not have the type {kind!r:.60}")
    pd = require("pandas", "xarray")
    _, axes, values = fields("a pandas object", stored, "type", "axes", "values")
    numbers = _decode_numbers(values)
    if not 1 <= len(expect("axes", axes, list)) == numbers.ndim <= 2:
        raise ValueError(f"a pandas object of shape {numbers.shape} has {len(axes)} axes")
    indexes = [_decode_index(axis) for axis in axes]
    _check_sizes(numbers.shape, tuple(map(len, indexes)))
    return (pd.Series if numbers.ndim == 1 else pd.DataFrame)(numbers, *indexes)


def _encode_numbers(value: Any) -> dict[str, Any]:
    array = np.asarray(value)
    whole = array.dtype.kind in "iu" and not np.ma.isMaskedArray(value)
    return encode_array(array if whole else as_floats("an array", value))


def _decode_numbers(stored: Any) -> Any:
    array = decode_array(stored)
    if array.dtype.kind not in "fiu":
        raise ValueError(f"an array of numbers must not have the dtype {stored['dtype']!r}")
    return array


def _check_sizes(shape: tuple[int, ...], labelled: tuple[int, ...]) -> None:
    if shape != labelled:
        raise ValueError(f"values of shape {shape} have labels of shape {labelled}")


def _encode_name(name: Hashable) -> Any:
    value = name.item() if isinstance(name, np.generic) else name
    if type(value) not in _NAMES:
        raise CannotStore(f"the name {name!r}; rename it to a string")
    return value


def _encode_data_array(array: Any) -> dict[str, Any]:
    indexed = [dim for dim in array.dims if dim in array.coords]
    indexes = {dim: array[dim].variable.to_index() for dim in indexed}
    in_indexes = {*indexes, *(name for index in indexes.values() for name in index.names)}
    return {
        "type": "xarray",
        "dims": [*map(_encode_name, array.dims)],
        "axes": [_encode_index(indexes[dim]) if dim in indexes else None for dim in array.dims],
        "coords": [
            {
                "name": _encode_name(name),
                "dims": [*map(_encode_name, variable.dims)],
                "values": encode_array(variable.values),
            }
            for name, variable in array.coords.variables.items()
            if name not in in_indexes
        ],
        "values": _encode_numbers(array.data),
    }


def _decode_data_array(stored: Any) -> Any:
    xr = require("xarray", "xarray")
    members = ("type", "dims", "axes", "coords", "values")
    _, dims, axes, coords, values = fields("a DataArray", stored, *members)
    numbers = _decode_numbers(values)
    if not len(_decode_dims(dims)) == len(expect("axes", axes, list)) == numbers.ndim:
        raise ValueError(f"a DataArray of shape {numbers.shape} has the wrong number of axes")
    array = xr.DataArray(numbers, dims=dims)
    for dim, axis in zip(dims, axes, strict=True):
        if axis is not None:
            index = _decode_index(axis)
            _check_sizes((array.sizes[dim],), (len(index),))
            if index.nlevels > 1:
                array = array.assign_coords(xr.Coordinates.from_pandas_multiindex(index, dim))
            else:
                array = array.assign_coords({dim: (dim, index)})
    for coord in expect("coords", coords, list):
        name, along, labels = fields("a coordinate", coord, "name", "dims", "values")
        if expect("a name", name, *_NAMES) in (*array.coords, *dims):
            raise ValueError(f"a DataArray has {name!r:.60} twice")
        if not set(_decode_dims(along)) <= set(dims):
            raise ValueError(f"the coordinate {name!r:.60} is along an unknown dimension")
        labels = decode_array(labels)
        _check_sizes(tuple(array.sizes[dim] for dim in along), labels.shape)
        array = array.assign_coords({name: (along, labels)})
    return array


def _decode_dims(dims: Any) -> list[Hashable]:
    if len(set(expect_each("dims", dims, *_NAMES))) < len(dims):
        raise ValueError(f"the dimensions {dims!r:.60} repeat")
    return list(dims)


def _encode_index(index: Any) -> list[dict[str, Any]]:
    """One entry for each level."""
    unnamed = index.set_names([None] * index.nlevels)  # or a name 0 is taken for a position
    return [_encode_level(name, unnamed.get_level_values(i)) for i, name in enumerate(index.names)]


def _encode_level(name: Hashable, level: Any) -> dict[str, Any]:
    """Store one level of an index. Zoned times go as UTC, with the zone's name or its offset."""
    stored = {"name": _encode_name(name)}
    if isinstance(level, sys.modules["pandas"].CategoricalIndex):
        level = level.categories.take(level.codes, allow_fill=level.hasnans, fill_value=np.nan)
    if (zone := getattr(level, "tz", None)) is not None:
        offset = zone.utcoffset(None)
        named = getattr(zone, "key", None) or getattr(zone, "zone", None)
        stored["timezone"] = named or (0 if offset is None else int(offset.total_seconds()))
        level = level.tz_convert(None)
    return {**stored, "labels": encode_array(np.asarray(level))}


def _decode_index(stored: Any) -> Any:
    levels = [_decode_level(level) for level in expect("an index", stored, list)]
    if not levels:
        raise ValueError("an index has no levels")
    return levels[0] if len(levels) == 1 else sys.modules["pandas"].MultiIndex.from_arrays(levels)


def _decode_level(stored: Any) -> Any:
    name, labels, zone = fields("an index", stored, "name", "labels", timezone=None)
    array = decode_array(labels)
    if array.ndim != 1:
        raise ValueError(f"an index must not have the shape {array.shape}")
    values = array.astype(object) if array.dtype.kind == "S" else array
    level = sys.modules["pandas"].Index(values, name=expect("a name", name, *_NAMES))
    if zone is None:
        return level
    if array.dtype.kind != "M":
        raise ValueError("only an index of times can have a time zone")
    return level.tz_localize("UTC").tz_convert(_decode_zone(zone))


def _decode_zone(zone: Any) -> datetime.tzinfo:
    if type(zone) is int:
        return datetime.timezone(datetime.timedelta(seconds=zone))
    try:
        return zoneinfo.ZoneInfo(expect("a time zone", zone, str))
    except (zoneinfo.ZoneInfoNotFoundError, OSError, ValueError):
        raise ValueError(f"there is no time zone {zone!r:.60}") from None
