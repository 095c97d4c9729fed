"""Working out when each value of a gridded array is valid, and which window it covers.

An array may have any of a start, a lead and a valid time, or a plain "time" that could be the start
or the valid time. `read_times` decides which coordinate is which, adds leads to starts, checks the
sum against any valid time that is stated, and reads the windows from CF's bounds or GRIB's
attributes.
"""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from tailscore._base.conventions import MONTHS, SECONDS, as_spans, as_unit, unit_in_name
from tailscore._base.options import advise
from tailscore._data.join.grids import calendars
from tailscore._data.join.grids.members import member_dims
from tailscore._data.join.grids.timed_field import TIME_COORDS, UNKNOWN, TimedField, collapsed
from tailscore._data.parsing.leads import counts_months_from_1, whole_months
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.inputs.labelled.times import (
    RARER_LEADS,
    WINDOW,
    WINDOW_ENDS,
    TimeNames,
    is_dated,
    stated_role,
    time_names,
)

_STEP_TYPES = {"accum": "sum", "avg": "mean", "max": "maximum", "min": "minimum"}
_MONTHLY_TYPES = {"fcmean", "fcmax", "fcmin", "fcstdev", "hcmean"}


def read_times(
    array: xr.DataArray,
    what: str,
    reading: Reading,
    lead: str | None = None,
    time: str | None = None,
    *,
    needs_unit: bool = True,
) -> TimedField:
    """Work out the start, valid time and window of each value.

    `lead` and `time` are the names that the user gave, if any. If `needs_unit` is false, leads of
    unknown unit are kept as labels, and are not added to the starts.
    """
    found, guessed = _time_roles(array, lead, time), not (lead or reading.time_is)
    start, lead, valid = _resolve_plain_time(array, found, what, reading)
    rare = guessed and lead and lead not in array.dims and RARER_LEADS.fullmatch(lead)
    if rare and start and not (found.start or valid):
        reading.warn(
            f"{what} is verified at {start!r} + {lead!r}. If {start!r} is the valid time already, "
            f"say so with {advise('unclear-time', 'time_is', 'valid')}."
        )
    unit = unit_of(array, lead, reading)
    if lead and reading.lead_unit and unit != as_unit(reading.lead_unit):
        reading.note(
            f"The {lead!r} of {what} states its unit, which outranks "
            f"{advise('unclear-time', 'lead_unit')}."
        )
    if not (start or valid):
        return TimedField(array, what, lead=lead, unit=unit)
    if lead and not (unit or valid or needs_unit):
        return TimedField(array, what, start, lead=lead)
    labels = array.coords.variables
    if (calendar := calendars.calendar_of(labels[valid or start])) is None:
        if lead and not valid:
            raise ValueError(f"{start!r} holds text, not dates.")
        return TimedField(array, what, valid or start, lead=lead, unit=unit)
    if start and calendars.calendar_of(labels[start]) != calendar:
        start = None

    starts, valids = (
        calendars.to_seconds(labels[name]) if name else UNKNOWN for name in (start, valid)
    )
    if (valids if valid else starts).isnull().all():
        raise ValueError(f"every {valid or start!r} of {what} is missing.")
    period = period_of(array, lead)
    period_unit = unit_of(array, period, reading)
    if period and not (period_unit or valid) and (stamped := calendars.digit_dates(labels[start])):
        unit = period_unit = stamped[1]
        reading.warn(
            f"{period!r} is taken to be in {unit}s, as the last digits of {start!r} are. If it is "
            f"not, give {advise('unclear-time', 'lead_unit')}."
        )
    half, monthly = 0.0, period_unit in MONTHS and calendar != calendars.NUMBERS
    if not valid:
        valids = start_plus_lead(array, str(start), period, period_unit, calendar, reading)
        half = half_period(labels[period], period_unit) if period else 0
    elif not start and period and (period_unit in SECONDS or calendar == calendars.NUMBERS):
        starts = valids - spans(labels[period], period_unit, calendar)
    since, until = (window_end(array, name, starts) for name in WINDOW_ENDS)
    if start and valid and period and stated_unit(array, period):
        added = start_plus_lead(array, start, period, period_unit, calendar, reading)
        if _prefers_sum(
            array, (start, period, valid), added, valids, (since, until), what, reading
        ):
            valids = added

    dims, times = _on_shared_dims(array, [starts, valids, since, until], lead, what)
    if calendar != calendars.NUMBERS:
        times, monthly = with_grib_windows(array, times, calendar, monthly)

    spare = [name for name in (*WINDOW_ENDS, valid) if name and name not in array.dims]
    lead_dims = set(labels[lead].dims) - {valid} if lead else set()
    by_start = bool(start and lead_dims and not lead_dims & set(labels[start].dims))
    starts_order = by_start or (start in array.dims and valid not in array.dims)
    ordering = start if starts_order else valid or start
    array = array.drop_vars([name for name in spare if name != ordering], errors="ignore")
    array = array.assign_coords({n: (dims, v) for n, v in zip(TIME_COORDS, times, strict=True)})
    method = method_of(array)
    return TimedField(array, what, ordering, by_start, lead, unit, calendar, monthly, method, half)


def _time_roles(array: xr.DataArray, lead: str | None, time: str | None) -> TimeNames:
    """The roles that the coordinates suggest, corrected by the names that the user gave."""
    found = TimeNames(*(None if name == lead else name for name in time_names(array)))
    # A hindcast has two axes of dates, and only the user knows which holds the starts.
    rival = found.time in array.dims and time in array.dims and time not in (*found, lead)
    if rival or not (found.start or found.valid or found.time):
        found = found._replace(time=time)
    return found._replace(lead=lead or found.lead)


def _resolve_plain_time(
    array: xr.DataArray, found: TimeNames, what: str, reading: Reading
) -> tuple[str | None, str | None, str | None]:
    """Decide what a plain "time" is, and return the names of the start, lead and valid time.

    Beside a start it is the valid time, and beside a valid time it is the start. With only a lead,
    it is the start unless the file or the user says otherwise, or the lead varies along it.
    """
    start, lead, valid, time = found
    labels = array.coords.variables
    lead_dims = set(labels[lead].dims) if lead else set()
    if time and start:
        times, starts = labels[time], labels[start]
        is_own_axis = times.ndim and lead_dims and not {*times.dims} & (lead_dims | {*starts.dims})
        is_incidental = (not times.ndim and starts.ndim) or (
            lead_dims and not lead_dims & {*times.dims, *starts.dims}
        )
        if is_own_axis:
            start = None
        elif valid or (lead and times.equals(starts)) or (is_incidental and not stated_role(times)):
            time = None
        else:
            time, valid = None, time
    if time and valid:
        if labels[time].ndim > labels[valid].ndim and not lead:
            valid = None
        elif labels[time].equals(labels[valid]):
            valid = time if time in array.dims else valid
            time = None
        else:
            time, start = None, time
    only = start or time or valid
    if only is None or (start and valid):
        return start, lead, valid
    if lead is None:
        return (start, None, None) if start else (None, None, only)
    stated = stated_role(labels[only])
    if stated == "start":
        is_start = True
    elif reading.time_is:
        is_start = reading.time_is == "start"
    elif start or valid:
        is_start = bool(start)
    elif (
        lead_dims == {only}
        or lead in labels[only].dims
        or not labels[lead].values.astype(bool).any()
    ):
        is_start = False
    elif stated == "time" and not (stated_role(labels[lead]) and lead_dims <= {*labels[only].dims}):
        raise ValueError(
            f"the {only!r} of {what} could be when it starts or when it is valid. Say which with "
            f"{advise('unclear-time', 'time_is', 'start')} or "
            f"{advise('unclear-time', 'time_is', 'valid')}."
        )
    else:
        is_start = stated != "time"
    return (only, lead, None) if is_start else (None, lead, only)


def _prefers_sum(
    array: xr.DataArray,
    names: tuple[str, str, str],
    added: xr.Variable,
    stated: xr.Variable,
    window: tuple[xr.Variable, xr.Variable],
    what: str,
    reading: Reading,
) -> bool:
    """Whether start plus lead should replace the valid times that the array states.

    If the two disagree, the user must say which is right with `time_is`.
    """
    start, lead, valid = names
    calendar = str(calendars.calendar_of(array[valid].variable))
    if counts_months_from_1(lead):
        return True
    if stated_unit(array, lead) in MONTHS and calendar != calendars.NUMBERS:
        stated = stated.copy(data=calendars.start_of_month(stated.values, calendar))
    since, until = window
    in_one_window = (since <= added) & (added <= until) & (since <= stated) & (stated <= until)
    tolerance = 1e-6 if calendar == calendars.NUMBERS else 1
    differs = (abs(added - stated) > tolerance) & ~in_one_window
    if differs.any() and not reading.time_is:
        as_added, as_stated = calendars.first_difference(differs, (added, stated), calendar)
        raise ValueError(
            f"in {what}, {start!r} + {lead!r} is {as_added} where {valid!r} is {as_stated}. Say "
            f"which is the valid time: the sum with {advise('unclear-time', 'time_is', 'start')}, "
            f"or {valid!r} with {advise('unclear-time', 'time_is', 'valid')}."
        )
    return bool(differs.any()) and reading.time_is == "start"


def _on_shared_dims(
    array: xr.DataArray, times: list[xr.Variable], lead: str | None, what: str
) -> tuple[tuple[Hashable, ...], list[Any]]:
    """Broadcast the four time coordinates to the same dimensions.

    The members of a lagged ensemble differ in their starts, which are then treated as unknown.
    """
    members = member_dims(array)
    times = [collapsed(each, members) for each in times]
    if varying := set(members) & set(times[1].dims):
        raise ValueError(f"the members of {what}, along {varying.pop()!r}, differ in valid time.")
    times = [UNKNOWN if set(members) & set(each.dims) else each for each in times]
    sizes = {dim: array.sizes[dim] for each in times for dim in each.dims}
    if lead in array.dims:
        sizes[lead] = array.sizes[lead]
    sizes = {dim: sizes[dim] for dim in sorted(sizes, key=lambda dim: (dim == WINDOW, dim == lead))}
    return tuple(sizes), [np.array(each.set_dims(sizes).values) for each in times]


def period_of(array: xr.DataArray, lead: str | None) -> str | None:
    """The coordinate that holds the length of each lead.

    It is `lead` itself, unless that only numbers the steps and CF's "forecast_period" lies along
    it.
    """
    for name, label in array.coords.variables.items():
        if lead and stated_role(label) == "lead" and {*array[lead].dims} <= {*label.dims}:
            return lead if is_dated(label) else str(name)
    return lead


def stated_unit(array: xr.DataArray, lead: str) -> str | None:
    """The unit that a lead's type or attributes state, or None."""
    if counts_months_from_1(lead):
        return "month"
    return "second" if array[lead].dtype.kind == "m" else as_unit(array[lead].attrs.get("units"))


def unit_of(array: xr.DataArray, lead: str | None, reading: Reading) -> str | None:
    """A lead's unit: as stated, or else as the user gave it, or else as its name suggests."""
    if lead is None:
        return None
    return stated_unit(array, lead) or as_unit(reading.lead_unit) or unit_in_name(lead)


def spans(lead: xr.Variable, unit: str | None, calendar: str) -> xr.Variable:
    """Leads in seconds, or as they are if the times are plain numbers."""
    if lead.dtype.kind == "m" or calendar == calendars.NUMBERS:
        return calendars.to_seconds(lead)
    return calendars.to_seconds(xr.Variable(lead.dims, as_spans(lead.values, str(unit))))


def start_plus_lead(
    array: xr.DataArray,
    start: str,
    lead: str | None,
    unit: str | None,
    calendar: str,
    reading: Reading,
) -> xr.Variable:
    """Each start plus each lead, in seconds. A lead in months gives the first moment of a month."""
    starts = calendars.to_seconds(array[start].variable)
    if lead is None:
        return starts
    leads = array[lead].variable
    if leads.dtype.kind not in "iufm":
        raise ValueError(f"{lead!r} holds text, not leads. Give it numbers and a units attribute.")
    if not leads.values.astype(bool).any() and unit not in MONTHS:
        return starts + xr.zeros_like(leads, float)
    if calendar == calendars.NUMBERS:
        given = stated_unit(array, lead) or as_unit(reading.lead_unit)
        if given not in (None, "year", as_unit(array[start].attrs.get("units"))):
            raise ValueError(
                f"{lead!r} is in {given}s, but {start!r} holds plain numbers, not dates. "
                "Give it CF units, such as 'days since 2000-01-01'."
            )
    elif unit is None:
        raise ValueError(
            f"the units of {lead!r} are unknown. Give them with "
            f"{advise('unitless-lead', 'lead_unit')}."
        )
    elif unit in MONTHS:
        months = calendars.months(starts.values, calendar)
        if counts_months_from_1(lead):
            months = months - (starts.values - calendars.month_starts(months, calendar) < 86400)
        numbers: xr.Variable = starts.copy(data=months) + whole_months(leads, unit)
        return numbers.copy(data=calendars.month_starts(numbers.values, calendar))
    return starts + spans(leads, unit, calendar)


def half_period(lead: xr.Variable, unit: str | None) -> float:
    """Half a period in seconds, if leads such as 0.5 and 1.5 days mark the middles of periods.

    Otherwise 0.
    """
    if lead.dtype.kind == "m":
        unit = as_unit(lead.encoding.get("units"))
        lead = calendars.to_seconds(lead) / SECONDS.get(str(unit), 1)
    return SECONDS[str(unit)] / 2 if unit in ("day", "week") and (lead % 1 == 0.5).all() else 0


def window_end(array: xr.DataArray, name: str, starts: xr.Variable) -> xr.Variable:
    """One end of each value's window, in seconds, from a coordinate of dates or of leads."""
    if name not in array.coords or method_of(array) == "point":
        return UNKNOWN
    end = array[name].variable
    return (
        starts + calendars.to_seconds(end) if end.dtype.kind == "m" else calendars.to_seconds(end)
    )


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
        valids = calendars.start_of_month(valids, calendar)
    return [starts, valids, since, until], monthly


def _months_ending(starts: Any, ends: Any, calendar: str) -> tuple[Any, Any, Any] | None:
    """The window starts, window ends and valid times of monthly means that end at `ends`.

    cfgrib labels a monthly mean with the end of its month, and pads lagged runs with times that end
    no month. None if the values do not look like monthly means.
    """
    months = calendars.months(ends, calendar)
    ends_a_month = calendars.month_starts(months, calendar) == ends
    firsts = np.where(ends_a_month, calendars.month_starts(months - 1, calendar), np.nan)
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
    months = calendars.months(since[known], calendar)
    first, following = (calendars.month_starts(months + later, calendar) for later in (0, 1))
    return bool((first == since[known]).all() and (following == until[known]).all())
