"""Working out when each value of a gridded array is valid, and which window it covers.

An array may have any of a start, a lead and a valid time, or a plain "time" that could be the start
or the valid time. `read_times` decides which coordinate is which, adds leads to starts, checks the
sum against any valid time that is stated, and reads the windows from CF's bounds or GRIB's
attributes.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from tailscore._base.conventions import MONTHS, SECONDS, as_unit
from tailscore._base.options import advise
from tailscore._data.join.grids import bounds, clock, leads
from tailscore._data.join.grids.items import member_dims
from tailscore._data.join.grids.timed import TICKS, UNKNOWN, Timed, collapsed
from tailscore._data.parsing.leads import counts_months_from_1
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.inputs.labelled.times import (
    RARER_LEADS,
    WINDOW,
    WINDOW_ENDS,
    TimeNames,
    stated_role,
    time_names,
)


def read_times(
    array: xr.DataArray,
    what: str,
    reading: Reading,
    lead: str | None = None,
    time: str | None = None,
    *,
    needs_unit: bool = True,
) -> Timed:
    """Work out the start, valid time and window of each value.

    `lead` and `time` are the names that the user gave, if any. If `needs_unit` is false, leads of
    unknown unit are kept as labels, and are not added to the starts.
    """
    found, guessed = _named(array, lead, time), not (lead or reading.time_is)
    start, lead, valid = _settled(array, found, what, reading)
    rare = guessed and lead and lead not in array.dims and RARER_LEADS.fullmatch(lead)
    if rare and start and not (found.start or valid):
        reading.warn(
            f"{what} is verified at {start!r} + {lead!r}. If {start!r} is the valid time already, "
            f"say so with {advise('unclear-time', 'time_is', 'valid')}."
        )
    unit = leads.unit_of(array, lead, reading)
    if lead and reading.lead_unit and unit != as_unit(reading.lead_unit):
        reading.note(
            f"The {lead!r} of {what} states its unit, which outranks "
            f"{advise('unclear-time', 'lead_unit')}."
        )
    if not (start or valid):
        return Timed(array, what, lead=lead, unit=unit)
    if lead and not (unit or valid or needs_unit):
        return Timed(array, what, start, lead=lead)
    labels = array.coords.variables
    if (calendar := clock.calendar_of(labels[valid or start])) is None:
        if lead and not valid:
            raise ValueError(f"{start!r} holds text, not dates.")
        return Timed(array, what, valid or start, lead=lead, unit=unit)
    if start and clock.calendar_of(labels[start]) != calendar:
        start = None

    starts, valids = (clock.ticks(labels[name]) if name else UNKNOWN for name in (start, valid))
    if (valids if valid else starts).isnull().all():
        raise ValueError(f"every {valid or start!r} of {what} is missing.")
    period = leads.period_of(array, lead)
    period_unit = leads.unit_of(array, period, reading)
    if period and not (period_unit or valid) and (stamped := clock.stamps(labels[start])):
        unit = period_unit = stamped[1]
        reading.warn(
            f"{period!r} is taken to be in {unit}s, as the last digits of {start!r} are. If it is "
            f"not, give {advise('unclear-time', 'lead_unit')}."
        )
    half, monthly = 0.0, period_unit in MONTHS and calendar != clock.NUMBERS
    if not valid:
        valids = leads.valid_ticks(array, str(start), period, period_unit, calendar, reading)
        half = leads.half_period(labels[period], period_unit) if period else 0
    elif not start and period and (period_unit in SECONDS or calendar == clock.NUMBERS):
        starts = valids - leads.spans(labels[period], period_unit, calendar)
    since, until = (bounds.window_end(array, name, starts) for name in WINDOW_ENDS)
    if start and valid and period and leads.stated_unit(array, period):
        added = leads.valid_ticks(array, start, period, period_unit, calendar, reading)
        if _overrule(array, (start, period, valid), added, valids, (since, until), what, reading):
            valids = added

    dims, times = _on_shared_dims(array, [starts, valids, since, until], lead, what)
    if calendar != clock.NUMBERS:
        times, monthly = bounds.with_grib_windows(array, times, calendar, monthly)

    spare = [name for name in (*WINDOW_ENDS, valid) if name and name not in array.dims]
    lead_dims = set(labels[lead].dims) - {valid} if lead else set()
    by_start = bool(start and lead_dims and not lead_dims & set(labels[start].dims))
    starts_order = by_start or (start in array.dims and valid not in array.dims)
    ordering = start if starts_order else valid or start
    array = array.drop_vars([name for name in spare if name != ordering], errors="ignore")
    array = array.assign_coords({n: (dims, v) for n, v in zip(TICKS, times, strict=True)})
    method = bounds.method_of(array)
    return Timed(array, what, ordering, by_start, lead, unit, calendar, monthly, method, half)


def _named(array: xr.DataArray, lead: str | None, time: str | None) -> TimeNames:
    """The roles that the coordinates suggest, corrected by the names that the user gave."""
    found = TimeNames(*(None if name == lead else name for name in time_names(array)))
    # A hindcast has two axes of dates, and only the user knows which holds the starts.
    rival = found.time in array.dims and time in array.dims and time not in (*found, lead)
    if rival or not (found.start or found.valid or found.time):
        found = found._replace(time=time)
    return found._replace(lead=lead or found.lead)


def _settled(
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


def _overrule(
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
    calendar = str(clock.calendar_of(array[valid].variable))
    if counts_months_from_1(lead):
        return True
    if leads.stated_unit(array, lead) in MONTHS and calendar != clock.NUMBERS:
        stated = stated.copy(data=clock.start_of_month(stated.values, calendar))
    since, until = window
    in_one_window = (since <= added) & (added <= until) & (since <= stated) & (stated <= until)
    tolerance = 1e-6 if calendar == clock.NUMBERS else 1
    differs = (abs(added - stated) > tolerance) & ~in_one_window
    if differs.any() and not reading.time_is:
        as_added, as_stated = clock.first_apart(differs, (added, stated), calendar)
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
