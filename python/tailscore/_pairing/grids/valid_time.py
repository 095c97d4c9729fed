"""When each value of an array is valid, from what its coordinates state or their names suggest."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from tailscore._base.conventions import MONTHS, SECONDS, as_spans, as_unit, unit_in_name
from tailscore._base.options import option
from tailscore._inputs.labelled.times import (
    WINDOW,
    WINDOW_ENDS,
    TimeNames,
    is_dated,
    stated_role,
    time_names,
)
from tailscore._pairing.grids import clock
from tailscore._pairing.grids.items import member_dims
from tailscore._parsing.reading import Reading

# Coordinates in ticks, all along the same dimensions, and NaN where unknown. A value covers the
# window from SINCE to UNTIL. They ride on an array while it is paired.
START, VALID, SINCE, UNTIL = TICKS = ("_start", "_valid", "_since", "_until")
VALID_TIME = "valid_time"

_UNKNOWN = xr.Variable((), np.nan)
_STEP_TYPES = {"accum": "sum", "avg": "mean", "max": "maximum", "min": "minimum"}
_MONTHLY_TYPES = {"fcmean", "fcmax", "fcmin", "fcstdev", "hcmean"}


@dataclass(frozen=True)
class Timed:
    """An array and what is known of its times. Without a `calendar` it has no ticks."""

    array: xr.DataArray
    what: str
    # The coordinate that orders the cases, and whether it holds starts or valid times.
    time: str | None = None
    by_start: bool = False
    lead: str | None = None
    unit: str | None = None
    calendar: str | None = None
    # Whether each value is for a month, which any day in it may label.
    monthly: bool = False
    # CF's word for what was done over each window, such as "sum".
    method: str | None = None
    # For leads such as 0.5 and 1.5 days, the seconds back to the start of each period.
    half: float = 0

    @property
    def dims(self) -> tuple[Hashable, ...]:
        return self.array[VALID].dims if self.calendar else ()

    def ticks(self, name: str) -> Any:
        return self.array[name].values.ravel()


def counts_months_from_1(lead: str | None) -> bool:
    """In ECMWF's seasonal forecasts, month 1 is the first whole month of the run."""
    return str(lead).lower() == "forecastmonth"


def collapsed(values: xr.Variable, dims: Any) -> xr.Variable:
    """`values` without those of `dims` along which all that are known agree."""
    for dim in (dim for dim in values.dims if dim in dims):
        low, high = (values.reduce(end.reduce, [dim]) for end in (np.fmin, np.fmax))
        values = low if low.equals(high) else values
    return values


def read_times(
    array: xr.DataArray,
    what: str,
    reading: Reading,
    lead: str | None = None,
    time: str | None = None,
    *,
    needs_unit: bool = True,
) -> Timed:
    """`lead` and `time` name coordinates that nothing else shows to be such.

    Without `needs_unit`, leads of no known unit stay mere labels.
    """
    found = time_names(array)
    found = TimeNames(*(None if name == lead else name for name in found))
    found = found._replace(lead=lead or found.lead)
    if not (found.start or found.valid or found.time):
        found = found._replace(time=time)
    start, lead, valid = _settled(array, found, what, reading)
    unit = _unit(array, lead, reading)
    if lead and reading.lead_unit and unit != as_unit(reading.lead_unit):
        reading.note(
            f"The {lead!r} of {what} states its unit, which outranks {option('lead_unit')}."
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

    starts, valids = (clock.ticks(labels[name]) if name else _UNKNOWN for name in (start, valid))
    if (valids if valid else starts).isnull().all():
        raise ValueError(f"every {valid or start!r} of {what} is missing.")
    period = _period(array, lead)
    period_unit = _unit(array, period, reading)
    half, monthly = 0.0, period_unit in MONTHS and calendar != clock.NUMBERS
    if not valid:
        valids = _added(array, str(start), period, period_unit, calendar, reading)
        half = _half_period(labels[period], period_unit) if period else 0
    elif not start and period and (period_unit in SECONDS or calendar == clock.NUMBERS):
        starts = valids - _spans(labels[period], period_unit, calendar)
    since, until = (_window_end(array, name, starts) for name in WINDOW_ENDS)
    if start and valid and period and _stated_unit(array, period):
        added = _added(array, start, period, period_unit, calendar, reading)
        if _overrule(array, (start, period, valid), added, valids, (since, until), what, reading):
            valids = added

    dims, ticks = _on_shared_dims(array, [starts, valids, since, until], lead, what)
    if calendar != clock.NUMBERS:
        ticks, monthly = _by_windows(array, ticks, calendar, monthly)

    spare = [name for name in (*WINDOW_ENDS, valid) if name and name not in array.dims]
    along = set(labels[lead].dims) - {valid} if lead else set()
    by_start = bool(start and along and not along & set(labels[start].dims))
    named = (
        start if by_start or (start in array.dims and valid not in array.dims) else valid or start
    )
    array = array.drop_vars([name for name in spare if name != named], errors="ignore")
    array = array.assign_coords({n: (dims, v) for n, v in zip(TICKS, ticks, strict=True)})
    return Timed(array, what, named, by_start, lead, unit, calendar, monthly, _method(array), half)


def _on_shared_dims(
    array: xr.DataArray, ticks: list[xr.Variable], lead: str | None, what: str
) -> tuple[tuple[Hashable, ...], list[Any]]:
    """The TICKS along the same dimensions. Lagged members may differ in their starts."""
    members = member_dims(array)
    ticks = [collapsed(each, members) for each in ticks]
    if varying := set(members) & set(ticks[1].dims):
        raise ValueError(f"the members of {what}, along {varying.pop()!r}, differ in valid time.")
    ticks = [_UNKNOWN if set(members) & set(each.dims) else each for each in ticks]
    sizes = {dim: array.sizes[dim] for each in ticks for dim in each.dims}
    if lead in array.dims:
        sizes[lead] = array.sizes[lead]
    sizes = {dim: sizes[dim] for dim in sorted(sizes, key=lambda dim: (dim == WINDOW, dim == lead))}
    return tuple(sizes), [np.array(each.set_dims(sizes).values) for each in ticks]


def _by_windows(
    array: xr.DataArray, ticks: list[Any], calendar: str, monthly: bool
) -> tuple[list[Any], bool]:
    """The TICKS with what GRIB's attributes add, and whether each value is for a month.

    Such a value is valid at the start of its month.
    """
    starts, valids, since, until = ticks
    if array.attrs.get("GRIB_stepType") in _STEP_TYPES:
        until = np.where(np.isnan(until), valids, until)
    if array.attrs.get("GRIB_dataType") in _MONTHLY_TYPES and np.isnan(since).all() and not monthly:
        since, until, valids = _months_ending(starts, valids, calendar) or (since, until, valids)
    if _are_months(since, until, calendar):
        monthly, valids = True, since
    elif monthly:
        valids = clock.month_starts(clock.months(valids, calendar), calendar)
    return [starts, valids, since, until], monthly


def _settled(
    array: xr.DataArray, found: TimeNames, what: str, reading: Reading
) -> tuple[str | None, str | None, str | None]:
    """The start, the lead and the valid time, once a plain "time" is known to be one or neither."""
    start, lead, valid, time = found
    labels = array.coords.variables
    along = set(labels[lead].dims) if lead else set()
    if time and start:
        own, starts = labels[time], labels[start]
        crosses = own.ndim and along and not {*own.dims} & (along | {*starts.dims})
        idle = (not own.ndim and starts.ndim) or (along and not along & {*own.dims, *starts.dims})
        if crosses:
            start = None
        elif valid or (lead and own.equals(starts)) or (idle and not stated_role(own)):
            time = None
        else:
            time, valid = None, time
    if time and valid:
        if labels[time].ndim > labels[valid].ndim and not lead:
            valid = None
        elif labels[time].equals(labels[valid]):
            time, valid = None, time if time in array.dims else valid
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
    elif along == {only} or not labels[lead].values.astype(bool).any():
        is_start = False
    elif stated == "time" and not (stated_role(labels[lead]) and along <= {*labels[only].dims}):
        raise ValueError(
            f"the {only!r} of {what} could be when it starts or when it is valid. Say which with "
            f"{option('time_is', 'start')} or {option('time_is', 'valid')}."
        )
    else:
        is_start = stated != "time"
    return (only, lead, None) if is_start else (None, lead, only)


def _period(array: xr.DataArray, lead: str | None) -> str | None:
    """A stated forecast period outranks the numbers that label its dimension."""
    for name, label in array.coords.variables.items():
        if lead and stated_role(label) == "lead" and {*array[lead].dims} <= {*label.dims}:
            return lead if is_dated(label) else str(name)
    return lead


def _stated_unit(array: xr.DataArray, lead: str) -> str | None:
    if counts_months_from_1(lead):
        return "month"
    return "second" if array[lead].dtype.kind == "m" else as_unit(array[lead].attrs.get("units"))


def _unit(array: xr.DataArray, lead: str | None, reading: Reading) -> str | None:
    if lead is None:
        return None
    return _stated_unit(array, lead) or as_unit(reading.lead_unit) or unit_in_name(lead)


def _spans(lead: xr.Variable, unit: str | None, calendar: str) -> xr.Variable:
    if lead.dtype.kind == "m" or calendar == clock.NUMBERS:
        return clock.ticks(lead)
    return clock.ticks(xr.Variable(lead.dims, as_spans(lead.values, str(unit))))


def _added(
    array: xr.DataArray,
    start: str,
    lead: str | None,
    unit: str | None,
    calendar: str,
    reading: Reading,
) -> xr.Variable:
    """Start plus lead. A lead in months gives the start of a month."""
    starts = clock.ticks(array[start].variable)
    if lead is None:
        return starts
    leads = array[lead].variable
    if leads.dtype.kind not in "iufm":
        raise ValueError(f"{lead!r} holds text, not leads. Give it numbers and a units attribute.")
    if not leads.values.astype(bool).any() and unit not in MONTHS:
        return starts + xr.zeros_like(leads, float)
    if calendar == clock.NUMBERS:
        given = _stated_unit(array, lead) or as_unit(reading.lead_unit)
        if given not in (None, "year", as_unit(array[start].attrs.get("units"))):
            raise ValueError(
                f"{lead!r} is in {given}s, but {start!r} holds plain numbers, not dates. "
                "Give it CF units, such as 'days since 2000-01-01'."
            )
    elif unit is None:
        raise ValueError(
            f"the units of {lead!r} are unknown. Give them with {option('lead_unit')}."
        )
    elif unit in MONTHS:
        months = clock.months(starts.values, calendar)
        if counts_months_from_1(lead):
            months = months - (starts.values - clock.month_starts(months, calendar) < 86400)
        whole = np.floor(leads.astype(np.float64) * MONTHS[unit] + 1e-4)
        numbers = starts.copy(data=months) + whole
        return numbers.copy(data=clock.month_starts(numbers.values, calendar))
    return starts + _spans(leads, unit, calendar)


def _half_period(lead: xr.Variable, unit: str | None) -> float:
    if lead.dtype.kind == "m":
        unit = as_unit(lead.encoding.get("units"))
        lead = clock.ticks(lead) / SECONDS.get(str(unit), 1)
    return SECONDS[str(unit)] / 2 if unit in ("day", "week") and (lead % 1 == 0.5).all() else 0


def _overrule(
    array: xr.DataArray,
    names: tuple[str, str, str],
    added: xr.Variable,
    stated: xr.Variable,
    window: tuple[xr.Variable, xr.Variable],
    what: str,
    reading: Reading,
) -> bool:
    """Whether start plus lead replaces the valid times. If they conflict, an option must say."""
    start, lead, valid = names
    calendar = str(clock.calendar_of(array[valid].variable))
    if counts_months_from_1(lead):
        return True
    if _stated_unit(array, lead) in MONTHS and calendar != clock.NUMBERS:
        stated = stated.copy(
            data=clock.month_starts(clock.months(stated.values, calendar), calendar)
        )
    inside = [(window[0] <= each) & (each <= window[1]) for each in (added, stated)]
    apart = (abs(added - stated) > (1e-6 if calendar == clock.NUMBERS else 1)) & ~(
        inside[0] & inside[1]
    )
    if apart.any() and not reading.time_is:
        ours, theirs = (
            clock.shown(each.set_dims(apart.sizes).values[apart.values][0], calendar)
            for each in (added, stated)
        )
        raise ValueError(
            f"in {what}, {start!r} + {lead!r} is {ours} where {valid!r} is {theirs}. Say which is "
            f"the valid time: the sum with {option('time_is', 'start')}, or {valid!r} with "
            f"{option('time_is', 'valid')}."
        )
    return bool(apart.any()) and reading.time_is == "start"


def _window_end(array: xr.DataArray, name: str, starts: xr.Variable) -> xr.Variable:
    if name not in array.coords or _method(array) == "point":
        return _UNKNOWN
    end = array[name].variable
    return starts + clock.ticks(end) if end.dtype.kind == "m" else clock.ticks(end)


def _method(array: xr.DataArray) -> str | None:
    pattern = r"(?:time|step|period|lead)\w*: *(?:\w+: *)*(\w+)"
    stated = re.findall(pattern, str(array.attrs.get("cell_methods")))
    return stated[-1] if stated else _STEP_TYPES.get(str(array.attrs.get("GRIB_stepType")))


def _months_ending(starts: Any, ends: Any, calendar: str) -> tuple[Any, Any, Any] | None:
    """cfgrib gives a monthly mean the time of its end, and pads lagged runs with other times."""
    months = clock.months(ends, calendar)
    whole = clock.month_starts(months, calendar) == ends
    firsts = np.where(whole, clock.month_starts(months - 1, calendar), np.nan)
    # Weekly means have the same type, and few of them end with a month.
    plausible = whole.any(axis=0).all() if whole.ndim > 1 else whole.all()
    if not plausible or (firsts < starts).any():
        return None
    return firsts, np.where(whole, ends, np.nan), firsts


def _are_months(since: Any, until: Any, calendar: str) -> bool:
    known = ~np.isnan(since)
    months = clock.months(since[known], calendar) if known.any() else None
    return months is not None and all(
        (clock.month_starts(months + later, calendar) == end[known]).all()
        for later, end in enumerate((since, until))
    )
