"""Reading xarray's coordinates of times that have a time zone.

If such times are held in nanoseconds, as pandas 2 holds them, xarray gives their `values` as bare
integers, which would pass for numbers. In microseconds it gives them as datetimes in UTC.
"""

from typing import Any

from tailscore._base.arrays import is_instance


def zone_of(label: Any) -> Any:
    """The time zone of an xarray Variable, or None."""
    # Older releases of xarray keep the zone only in the index.
    if label.dtype.kind == "O" and is_instance(label, "xarray", "IndexVariable"):
        return getattr(label.to_index(), "tz", None)
    return getattr(label.dtype, "tz", None)


def zoned_index(label: Any) -> Any:
    """A Variable of zoned times as a pandas index, which keeps the zone that `values` drops.

    It is None for any other Variable.
    """
    return label.to_index() if label.ndim == 1 and zone_of(label) else None


def _zones_of(array: Any) -> set[str]:
    """The names of the time zones that a DataArray's coordinates have."""
    return {str(zone) for zone in map(zone_of, array.coords.variables.values()) if zone}


def has_local_times(array: Any) -> bool:
    """Whether a DataArray has times in a zone other than UTC."""
    return bool(_zones_of(array) - {"UTC"})


def only_one_has_local_zone(first: Any, second: Any) -> bool:
    """Whether one DataArray has times in a zone other than UTC, and the other states no zone."""
    is_local = has_local_times(first) or has_local_times(second)
    return is_local and not (_zones_of(first) and _zones_of(second))


def with_datetime_values(label: Any) -> Any:
    """The Variable itself, or a copy in microseconds if it holds zoned times in nanoseconds."""
    index = zoned_index(label)
    if index is None or index.unit != "ns":
        return label
    return type(label)(label.dims, index.as_unit("us"), label.attrs, label.encoding)


def with_datetime_coords(array: Any) -> Any:
    """The DataArray, with `with_datetime_values` applied to each of its coordinates."""
    for name, label in dict(array.coords.variables).items():
        if (changed := with_datetime_values(label)) is label:
            continue
        if name in array.xindexes and name not in array.dims:  # a level of a MultiIndex
            levels = list(array.indexes[name].names)
            flat = array.reset_index(label.dims).assign_coords({name: changed.to_base_variable()})
            array = flat.set_xindex(levels)
        else:
            array = array.assign_coords({name: changed})
    return array
