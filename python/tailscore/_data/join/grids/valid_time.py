"""Working out when each value of a gridded array is valid, and which window it covers.

The array's description says which coordinates hold its start, its lead and its valid time. This
file does the arithmetic: it adds leads to starts, checks the sum against any valid time that is
stated, and places the windows that CF's bounds or GRIB's keys give.

Times are in seconds since 1970, with NaN (UNKNOWN) where the array does not give them. A window is
the period that a value covers, from `since` to `until`. The calendar NUMBERS stands for times that
are plain numbers, such as years or steps. The result is a `TimedField`: the array with each value's
start, valid time and two ends of the window as the coordinates TIME_COORDS.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from tailscore._base.conventions import MONTHS, SECONDS, WINDOW, WINDOW_ENDS, as_spans, as_unit
from tailscore._data.describe.clock_changes import clock_change_doubt, clock_shifts, utc_offsets
from tailscore._data.describe.description import Description
from tailscore._data.describe.grid_times import describe_grid, period_of
from tailscore._data.describe.grids import unit_of_time
from tailscore._data.describe.model import Evidence, GivenOptions, MissingOption, Timing
from tailscore._data.describe.plan import conflict_of_times, unit_needed
from tailscore._data.describe.quantity import Quantity
from tailscore._data.describe.vocabulary import counts_months_from_1
from tailscore._data.describe.windows import TIME_COORDS
from tailscore._data.join.grids import calendars
from tailscore._data.join.grids.members import member_dims
from tailscore._data.join.grids.timed_field import UNKNOWN, TimedField, collapsed
from tailscore._data.parsing.leads import whole_months
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.inputs.zones import zone_of


def read_times(
    array: xr.DataArray,
    what: str,
    reading: Reading,
    given: GivenOptions | None = None,
    *,
    needs_unit: bool = True,
) -> TimedField:
    """Describe an array, and work out the start, valid time and window of each of its values.

    `given` has the names that the user gave to its time and its lead, if any. If `needs_unit` is
    false, leads of unknown unit are kept as labels, and are not added to the starts.
    """
    given = given or GivenOptions(lead_unit=reading.lead_unit, time_is=reading.time_is)
    grid = describe_grid(array, what, given)
    grid.report(reading)
    times, lead = grid.times, grid.times.lead
    field = TimedField(
        array,
        what,
        lead=lead,
        unit=grid.unit(lead),
        counts_months_from_1=counts_months_from_1(lead),
        quantity=grid.quantity,
        description=grid,
    )
    if not times.valid:
        return field
    labels, start = array.coords.variables, times.start.time if times.start else None
    # `valid` names a coordinate of valid times. It is None if they are the start plus the lead.
    valid = None if times.valid.time == start else times.valid.time
    if lead and not (field.unit or valid or needs_unit):
        return replace(field, time=start)
    if (calendar := calendars.calendar_of(labels[times.valid.time])) is None:
        if lead and not valid:
            raise ValueError(f"{start!r} holds text, not dates.")
        return replace(field, time=times.valid.time)
    if start and calendars.calendar_of(labels[start]) != calendar:
        start = None

    # Whichever of the start and the valid time is absent follows from the other and the lead.
    # `period` names the coordinate with the lengths of the leads, which is usually `lead` itself.
    starts = _starts(array, times.start) if start and times.start else UNKNOWN
    valids = calendars.to_seconds(labels[valid]) if valid else UNKNOWN
    if (valids if valid else starts).isnull().all():
        raise ValueError(f"every {valid or start!r} of {what} is missing.")
    period = period_of(grid)
    unit = grid.unit(period)
    half_period, monthly = 0.0, unit in MONTHS and calendar != calendars.NUMBERS
    if not valid:
        valids = _start_plus_lead(array, grid, times.valid, calendar, reading)
        half_period = _half_period(labels[period], unit) if period else 0
    elif not start and period and (unit in SECONDS or calendar == calendars.NUMBERS):
        starts = valids - _spans(labels[period], unit, calendar)
    since = until = UNKNOWN
    if times.window and grid.quantity.method != "point":
        since, until = (_window_end(labels[name], starts) for name in times.window)
    if start and times.restated:
        valids = _checked_against_sum(array, grid, valids, (since, until), calendar, reading)

    dims, seconds = _on_shared_dims(array, [starts, valids, since, until], lead, what)
    if calendar != calendars.NUMBERS:
        seconds, monthly = _with_grib_windows(grid.quantity, seconds, calendar, monthly)

    # The cases are laid out by start if the lead runs along a dimension that the starts do not.
    lead_dims = set(labels[lead].dims) - {valid} if lead else set()
    by_start = bool(start and lead_dims and not lead_dims & set(labels[start].dims))
    # One coordinate orders the cases. Those that TIME_COORDS now stand for are dropped.
    starts_order = by_start or (start in array.dims and valid not in array.dims)
    ordering = start if starts_order else valid or start
    spare = [name for name in (*WINDOW_ENDS, valid) if name and name not in (*array.dims, ordering)]
    array = array.drop_vars(spare, errors="ignore")
    array = array.assign_coords({n: (dims, v) for n, v in zip(TIME_COORDS, seconds, strict=True)})
    return replace(
        field,
        array=array,
        time=ordering,
        by_start=by_start,
        calendar=calendar,
        monthly=monthly,
        half_period=half_period,
    )


def _starts(array: xr.DataArray, timing: Timing) -> xr.Variable:
    """The starts in seconds. An hour in a coordinate of its own is added only to bare dates."""
    starts = calendars.to_seconds(array[timing.time].variable)
    if timing.clock and not (starts % 86400 > 0).any():
        hours = array[timing.clock].variable.to_base_variable()
        starts = starts + 3600 * hours.where(hours < 100, hours // 100)  # 1200 is 12:00.
    return starts


def _checked_against_sum(
    array: xr.DataArray,
    grid: Description,
    valids: xr.Variable,
    window: tuple[xr.Variable, xr.Variable],
    calendar: str,
    reading: Reading,
) -> xr.Variable:
    """The valid times to use, where an array states them and also has a start and a lead.

    If the two disagree, the user must say which is right with `time_is`. That is only a warning if
    the lead's unit was a guess, since the guess may be what is wrong.
    """
    stated, timing, time_is = valids, grid.times.restated, grid.given.time_is
    assert timing and timing.lead and grid.times.valid
    is_certain = timing.counts_months_from_1 or grid.has_stated_unit(timing.lead)
    may_not_add = calendar == calendars.NUMBERS or grid.labels[timing.lead].kind == "text"
    if may_not_add and not is_certain:
        return valids
    added = _start_plus_lead(array, grid, timing, calendar, reading)
    if timing.counts_months_from_1:
        return added
    if timing.lead_unit in MONTHS and calendar != calendars.NUMBERS:
        stated = stated.copy(data=calendars.start_of_month(stated.values, calendar))
    since, until = window
    in_one_window = (since <= added) & (added <= until) & (since <= stated) & (stated <= until)
    tolerance = 1e-6 if calendar == calendars.NUMBERS else 1
    differs = (abs(added - stated) > tolerance) & ~in_one_window
    if differs.any() and not time_is:
        as_added, as_stated = calendars.first_difference(differs, (added, stated), calendar)
        problem = (
            f"in {grid.source}, {timing} is {as_added} where {grid.times.valid} is {as_stated}"
        )
        if is_certain:
            raise MissingOption(conflict_of_times(problem, grid.times.valid), time_is="valid")
        reading.warn(conflict_of_times(problem, grid.times.valid, is_warning=True))
    return added if differs.any() and time_is == "start" else valids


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
    # The leads come after the other dimensions, and alternative windows last of all.
    sizes = {dim: sizes[dim] for dim in sorted(sizes, key=lambda dim: (dim == WINDOW, dim == lead))}
    return tuple(sizes), [np.array(each.set_dims(sizes).values) for each in times]


def _spans(lead: xr.Variable, unit: str | None, calendar: str) -> xr.Variable:
    """Leads in seconds, or as they are if the times are plain numbers."""
    if lead.dtype.kind == "m" or calendar == calendars.NUMBERS:
        return calendars.to_seconds(lead)
    return calendars.to_seconds(xr.Variable(lead.dims, as_spans(lead.values, str(unit))))


def _start_plus_lead(
    array: xr.DataArray, grid: Description, timing: Timing, calendar: str, reading: Reading
) -> xr.Variable:
    """Each start plus each lead, in seconds. A lead in months gives the first moment of a month."""
    starts, lead, unit = _starts(array, timing), timing.lead, timing.lead_unit
    if lead is None:
        return starts
    leads = array[lead].variable
    if leads.dtype.kind not in "iufm":
        raise ValueError(f"{lead!r} holds text, not leads. Give it numbers and a units attribute.")
    if not leads.values.astype(bool).any() and unit not in MONTHS:
        return starts + xr.zeros_like(leads, float)
    if calendar == calendars.NUMBERS:
        # Plain numbers are added as they are, unless the lead is known to be in some other unit.
        is_guess = grid.meanings[lead].unit_evidence is Evidence.NAME
        if not is_guess and unit not in (None, "year", unit_of_time(array[timing.time])):
            raise ValueError(
                f"{lead!r} is in {unit}s, but {timing.time!r} holds plain numbers, not dates. "
                "Give it CF units, such as 'days since 2000-01-01'."
            )
    elif unit is None:
        raise unit_needed(grid, lead)
    elif unit in MONTHS:
        months = calendars.months(starts.values, calendar)
        if timing.counts_months_from_1:  # A run that starts on the 1st has the whole of that month.
            months = months - (starts.values - calendars.month_starts(months, calendar) < 86400)
        numbers: xr.Variable = starts.copy(data=months) + whole_months(leads, unit)
        return numbers.copy(data=calendars.month_starts(numbers.values, calendar))
    spans = _spans(leads, unit, calendar)
    if zone := zone_of(array[timing.time].variable):
        return _across_clock_changes(starts, spans, timing, zone, reading)
    return starts + spans


def _across_clock_changes(
    starts: xr.Variable, spans: xr.Variable, timing: Timing, zone: Any, reading: Reading
) -> xr.Variable:
    """Add leads to starts that are in a time zone, where a day may have 23 or 25 hours.

    From local midnights, leads in days or weeks follow the calendar. Otherwise a day is 24 hours,
    and the user is warned if the leads may count days and the clocks change.
    """
    valids = starts + spans
    from_midnight = not ((starts.values + utc_offsets(starts.values, zone)) % 86400 > 0).any()
    is_days = timing.lead_unit in ("day", "week")
    is_whole_days = timing.lead_unit == "second" and not (spans % 86400 > 0).any()
    shifts = clock_shifts(starts.set_dims(valids.sizes).values, valids.values, zone)
    if is_days and from_midnight:
        return valids.copy(data=valids.values - shifts)
    if shifts.any() and (is_days or (is_whole_days and from_midnight)):
        reading.warn(clock_change_doubt(str(timing.lead)))
    return valids


def _half_period(lead: xr.Variable, unit: str | None) -> float:
    """Half a period in seconds, if leads such as 0.5 and 1.5 days mark the middles of periods.

    Otherwise 0.
    """
    if lead.dtype.kind == "m":
        unit = as_unit(lead.encoding.get("units"))
        lead = calendars.to_seconds(lead) / SECONDS.get(str(unit), 1)
    return SECONDS[str(unit)] / 2 if unit in ("day", "week") and (lead % 1 == 0.5).all() else 0


def _window_end(end: xr.Variable, starts: xr.Variable) -> xr.Variable:
    """One end of each value's window, in seconds, from a coordinate of dates or of leads."""
    seconds = calendars.to_seconds(end)
    return starts + seconds if end.dtype.kind == "m" else seconds


def _with_grib_windows(
    quantity: Quantity, times: list[Any], calendar: str, monthly: bool
) -> tuple[list[Any], bool]:
    """Add what GRIB's attributes say of the windows to `times`, and tell if they are months.

    `times` holds the starts, valid times, window starts and window ends. A value for a whole month
    is given the first moment of that month as its valid time.
    """
    starts, valids, since, until = times
    if quantity.ends_at_valid_time:
        until = np.where(np.isnan(until), valids, until)
    if quantity.may_be_monthly and np.isnan(since).all() and not monthly:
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
