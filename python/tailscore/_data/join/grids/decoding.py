"""Preparing xarray objects for the join, by finishing the decoding that xarray leaves undone.

Files often keep times and positions as ordinary variables, keep their accumulation windows in
separate bounds variables, or use time units that xarray cannot read. The functions here turn all of
these into coordinates of the DataArray, which is all that the join looks at. Both `ts.pair` and the
readers of gridded files call them.
"""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailscore._base.conventions import MONTHS, SECONDS, WINDOW_ENDS, as_spans, as_unit
from tailscore._data.describe.grids import (
    label_variables,
    named_by,
    time_names,
    time_role,
    unit_of_time,
)
from tailscore._data.join.grids import calendars
from tailscore._data.join.grids.fill import without_fills
from tailscore._data.parsing.reading import Tell
from tailscore._scoring.inputs.labelled.times import is_dated

_CALENDARS = {"360": "360_day", "365": "365_day", "366": "366_day", "no_leap": "noleap"}
# An origin whose offset from UTC has no sign, as in ARM's "2024-01-01 06:00:00 0:00".
_UNSIGNED_ZONE = re.compile(r"(\S+[ T]\d+:\d+(?::[\d.]+)?) +(\d\d?)(?::?(\d\d))? *")
_ORIGIN = re.compile(r"(\d+)(?:-(\d+))?(?:-(\d+))?(?:[ T]+(\d+))?")


def finish_decoding(array: xr.DataArray) -> xr.DataArray:
    """Turn fill values into NaN, and times such as 3 "days since 2000-01-01" into dates.

    xarray usually does both on opening a file. An array that needs neither is returned as it is.
    """
    array, labels = without_fills(array), array.coords.to_dataset()
    return array if (dates := _with_dates(labels)) is labels else array.assign_coords(dates.coords)


def with_labels_as_coords(dataset: xr.Dataset) -> xr.Dataset:
    """Make coordinates of the variables that only say where or when the others are.

    If that would leave no variable of data, as in a file of just latitudes, none is moved.
    """
    dataset = _with_wrf_times(_with_dates(dataset))
    labels = label_variables(dataset)
    return dataset.set_coords(labels if len(labels) < len(dataset.data_vars) else [])


def _with_wrf_times(dataset: xr.Dataset) -> xr.Dataset:
    """Label the "Time" dimension of WRF and MPAS, which keep their times in another variable."""
    for name in ("Times", "xtime", "XTIME"):
        label = dataset.variables.get(name)
        if label is None or label.dims != ("Time",) or "Time" in dataset.coords:
            continue
        if label.dtype.kind in "SUO":
            texts = np.char.strip(label.values.astype(str))
            dates = pd.to_datetime(texts, format="%Y-%m-%d_%H:%M:%S", errors="coerce")
            if dates.notna().all():
                dataset = dataset.drop_vars(name).assign_coords(Time=dates)
        elif is_dated(label):
            dataset = dataset.assign_coords(Time=label)
    return dataset


def with_windows(dataset: xr.Dataset, name: str) -> xr.DataArray:
    """One variable of the dataset, with the bounds of its valid time or its lead.

    A DataArray cannot hold CF's bounds variable, so the two ends become the coordinates
    WINDOW_ENDS.
    """
    array = dataset[name]
    found = time_names(array)
    leads = [n for n, v in array.coords.variables.items() if time_role(str(n), v) == "lead"]
    # A plain time beside a dimension of leads may be the start, whose bounds say nothing.
    time = None if found.lead in array.dims and not found.start else found.time
    # CF's `bounds` attribute names a variable with one more axis, which holds each window's two
    # ends. The first of these coordinates that has usable bounds gives the windows.
    for coordinate in (found.valid, *leads, time):
        bounds = (
            dataset.variables.get(named_by(array[coordinate].variable, "bounds"))
            if coordinate
            else None
        )
        if bounds is None or bounds.shape != (*array[coordinate].shape, 2):
            continue
        ends: Any = np.sort(bounds.values, axis=-1)
        if coordinate in leads and (unit := unit_of_time(array[coordinate])) in SECONDS:
            ends = as_spans(ends, str(unit))
        elif not is_dated(bounds):
            continue
        dims = array[coordinate].dims
        labels = (xr.Variable(dims, ends[..., i], encoding=bounds.encoding) for i in (0, 1))
        return array.assign_coords(dict(zip(WINDOW_ENDS, labels, strict=True)))
    return array


def with_standard_time_units(dataset: xr.Dataset) -> xr.Dataset:
    """Rewrite the calendars and time units that xarray cannot decode into ones that it can.

    These are calendars such as "360", and units such as "months since 1960-01-01".
    """
    dataset = dataset.copy()
    for name, label in list(dataset.variables.items()):
        attrs = label.attrs
        if isinstance(calendar := attrs.get("calendar"), str | np.integer | int):
            attrs["calendar"] = _CALENDARS.get(str(calendar).lower(), str(calendar).lower())
        unit, _, origin = str(attrs.get("units")).partition(" since ")
        if origin[:1].isalpha():  # As in HYCOM's "hours since analysis".
            attrs["units"] = unit
        elif zone := _UNSIGNED_ZONE.fullmatch(origin):  # xarray would drop the time of day.
            attrs["units"] = f"{unit} since {zone[1]} +{int(zone[2]):02}:{zone[3] or '00'}"
        elif (months := MONTHS.get(str(as_unit(unit)))) and (found := _ORIGIN.match(origin)):
            for affected in {name, attrs.get("bounds")} & dataset.variables.keys():
                given = dataset.variables[affected]
                # Older xarray drops the attributes in arithmetic.
                counts = xr.Variable(given.dims, given.values.astype(float) * months, given.attrs)
                dataset[affected] = _in_seconds(
                    counts, found, attrs.get("calendar", calendars.STANDARD)
                )
    return dataset


def _in_seconds(months: xr.Variable, origin: re.Match[str], calendar: str) -> xr.Variable:
    """Convert "months since `origin`" to "seconds since 1970".

    Those who write such units mean calendar months, and not UDUNITS' twelfths of a year.
    """
    calendar = calendars.canonical(calendar)
    year, month, day, hour = map(int, origin.groups("0"))
    # Whole and half months are a little off if they were stored as float32, so they are rounded.
    halves = np.round(2 * months.values) / 2
    whole, fraction = np.divmod(
        np.where(abs(months.values - halves) < 1e-3, halves, months.values), 1
    )
    # `number` counts months from January 1970. The origin's day is kept, unless the month is too
    # short for it, and a fraction of a month is a fraction of that month's own length.
    number = whole + 12 * (year - 1970) + max(month - 1, 0)
    first, following = (calendars.month_starts(number + later, calendar) for later in (0, 1))
    seconds = np.minimum(first + 86400 * max(day - 1, 0), following - 86400) + 3600 * hour
    seconds += fraction * (following - first)
    stated = "proleptic_gregorian" if calendar == calendars.STANDARD else calendar
    attrs = months.attrs | {"units": calendars.EPOCH, "calendar": stated}
    return xr.Variable(months.dims, np.round(seconds), attrs)


def _with_dates(dataset: xr.Dataset) -> xr.Dataset:
    """Decode the times of a dataset that was opened with `decode_times=False`."""
    undecoded = [
        name
        for name, label in dataset.coords.variables.items()
        if label.dtype.kind in "iuf" and " since " in str(label.attrs.get("units"))
    ]
    if not undecoded:
        return dataset
    bounds = {dataset[name].attrs.get("bounds") for name in undecoded} & dataset.variables.keys()
    times = xr.Dataset({name: dataset.variables[name] for name in (*undecoded, *bounds)})
    try:
        times = xr.decode_cf(with_standard_time_units(times), decode_timedelta=False)
    except ValueError:  # As with "steps since 0", which stay numbers.
        return dataset
    return dataset.assign_coords(times.variables)


def warn_of_doubts(array: xr.DataArray, what: str, warn: Tell) -> None:
    """Warn if an array given in Python seems to be packed.

    Also warn if it has lost the bounds that say which month each time labels. The command reads
    files itself, and so does not need these checks.
    """
    if np.any(array.attrs.get("scale_factor", 1) != 1) or np.any(array.attrs.get("add_offset")):
        warn(
            f"{what} still has a scale_factor or an add_offset, so its values may be packed. They "
            "are scored as they are. Unpack them with xarray's decode_cf, or drop the attributes."
        )
    if WINDOW_ENDS[0] not in array.coords:
        for name in array.indexes:
            if named_by(array[name].variable, "bounds") and _starts_months(array[name]):
                warn(
                    f"each {name!r} of {what} is the turn of a month, and only its bounds tell if "
                    "it labels the month before or the month after. It is matched as it stands. "
                    "A DataArray has no bounds, so give the Dataset that holds them."
                )


def _starts_months(times: xr.DataArray) -> bool:
    """Whether there are several times, and each is midnight on the first of a month."""
    if times.size < 2 or not is_dated(times):
        return False
    return bool(((times.dt.day == 1) & (times.dt.hour == 0)).all())
