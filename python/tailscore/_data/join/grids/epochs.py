"""Times that are still numbers with units such as "months since 1960-01-01"."""

import re

import numpy as np
import xarray as xr

from tailscore._base.conventions import MONTHS, as_unit
from tailscore._data.join.grids import clock

_CALENDARS = {"360": "360_day", "365": "365_day", "366": "366_day", "no_leap": "noleap"}
_ORIGIN = re.compile(r"(\d+)(?:-(\d+))?(?:-(\d+))?(?:[ T]+(\d+))?")


def decodable(dataset: xr.Dataset) -> xr.Dataset:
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
        elif (months := MONTHS.get(str(as_unit(unit)))) and (found := _ORIGIN.match(origin)):
            for affected in {name, attrs.get("bounds")} & dataset.variables.keys():
                given = dataset.variables[affected]
                # Older xarray drops the attributes in arithmetic.
                counts = xr.Variable(given.dims, given.values.astype(float) * months, given.attrs)
                dataset[affected] = _in_seconds(
                    counts, found, attrs.get("calendar", clock.STANDARD)
                )
    return dataset


def _in_seconds(months: xr.Variable, origin: re.Match[str], calendar: str) -> xr.Variable:
    """Convert "months since `origin`" to "seconds since 1970".

    Those who write such units mean calendar months, and not UDUNITS' twelfths of a year.
    """
    calendar = clock.named(calendar)
    year, month, day, hour = map(int, origin.groups("0"))
    halves = np.round(2 * months.values) / 2  # In float32 they are a little off.
    whole, fraction = np.divmod(
        np.where(abs(months.values - halves) < 1e-3, halves, months.values), 1
    )
    number = whole + 12 * (year - 1970) + max(month - 1, 0)
    first, following = (clock.month_starts(number + later, calendar) for later in (0, 1))
    seconds = np.minimum(first + 86400 * max(day - 1, 0), following - 86400) + 3600 * hour
    seconds += fraction * (following - first)
    stated = "proleptic_gregorian" if calendar == clock.STANDARD else calendar
    attrs = months.attrs | {"units": clock.EPOCH, "calendar": stated}
    return xr.Variable(months.dims, np.round(seconds), attrs)


def dated(dataset: xr.Dataset) -> xr.Dataset:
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
        times = xr.decode_cf(decodable(times), decode_timedelta=False)
    except ValueError:  # As with "steps since 0", which stay numbers.
        return dataset
    return dataset.assign_coords(times.variables)
