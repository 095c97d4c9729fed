"""The window of time that a value covers, by CF's bounds or GRIB's attributes."""

import re
from typing import Any

import numpy as np
import xarray as xr

from tailscore._data.join.grids import clock
from tailscore._data.join.grids.timed import UNKNOWN

_STEP_TYPES = {"accum": "sum", "avg": "mean", "max": "maximum", "min": "minimum"}
_MONTHLY_TYPES = {"fcmean", "fcmax", "fcmin", "fcstdev", "hcmean"}


def window_end(array: xr.DataArray, name: str, starts: xr.Variable) -> xr.Variable:
    """One end of each value's window, in seconds, from a coordinate of dates or of leads."""
    if name not in array.coords or method_of(array) == "point":
        return UNKNOWN
    end = array[name].variable
    return starts + clock.ticks(end) if end.dtype.kind == "m" else clock.ticks(end)


def method_of(array: xr.DataArray) -> str | None:
    """What was done over each window, in CF's words, such as "sum" or "mean". None if unstated."""
    pattern = r"(?:time|step|period|lead)\w*: *(?:\w+: *)*(\w+)"
    stated = re.findall(pattern, str(array.attrs.get("cell_methods")))
    return stated[-1] if stated else _STEP_TYPES.get(str(array.attrs.get("GRIB_stepType")))


def with_grib_windows(
    array: xr.DataArray, times: list[Any], calendar: str, monthly: bool
) -> tuple[list[Any], bool]:
    """Add what GRIB's attributes say of the windows to `times`, and tell if they are months.

    `times` holds the starts, valid times, window starts and window ends. A value for a whole month
    is given the first moment of that month as its valid time.
    """
    starts, valids, since, until = times
    if array.attrs.get("GRIB_stepType") in _STEP_TYPES:
        until = np.where(np.isnan(until), valids, until)
    if array.attrs.get("GRIB_dataType") in _MONTHLY_TYPES and np.isnan(since).all() and not monthly:
        since, until, valids = _months_ending(starts, valids, calendar) or (since, until, valids)
    if _are_months(since, until, calendar):
        monthly, valids = True, since
    elif monthly:
        valids = clock.start_of_month(valids, calendar)
    return [starts, valids, since, until], monthly


def _months_ending(starts: Any, ends: Any, calendar: str) -> tuple[Any, Any, Any] | None:
    """The window starts, window ends and valid times of monthly means that end at `ends`.

    cfgrib labels a monthly mean with the end of its month, and pads lagged runs with times that end
    no month. None if the values do not look like monthly means.
    """
    months = clock.months(ends, calendar)
    ends_a_month = clock.month_starts(months, calendar) == ends
    firsts = np.where(ends_a_month, clock.month_starts(months - 1, calendar), np.nan)
    # Weekly means have the same type, and few of them end with a month.
    plausible = ends_a_month.any(axis=0).all() if ends_a_month.ndim > 1 else ends_a_month.all()
    if not plausible or (firsts < starts).any():
        return None
    return firsts, np.where(ends_a_month, ends, np.nan), firsts


def _are_months(since: Any, until: Any, calendar: str) -> bool:
    """Whether every known window is exactly one calendar month."""
    known = ~np.isnan(since)
    if not known.any():
        return False
    months = clock.months(since[known], calendar)
    first, following = (clock.month_starts(months + later, calendar) for later in (0, 1))
    return bool((first == since[known]).all() and (following == until[known]).all())
