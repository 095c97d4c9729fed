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


def zones_of(array: Any) -> set[str]:
    """The names of the time zones that a DataArray's coordinates have."""
    return {str(zone) for zone in map(zone_of, array.coords.variables.values()) if zone}


def has_local_times(array: Any) -> bool:
    """Whether a DataArray has times in a zone other than UTC."""
    return bool(zones_of(array) - {"UTC"})


def zoned_values(label: Any) -> Any:
    """The values of a Variable. Zoned times come as a pandas index, as `values` drops the zone."""
    return label.to_index() if label.ndim == 1 and zone_of(label) else label.values


def with_datetime_values(label: Any) -> Any:
    """The Variable itself, or a copy in microseconds if it holds zoned times in nanoseconds."""
    if label.ndim != 1 or zone_of(label) is None or label.to_index().unit != "ns":
        return label
    return type(label)(label.dims, label.to_index().as_unit("us"), label.attrs, label.encoding)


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
