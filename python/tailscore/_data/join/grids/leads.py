"""The unit of a lead, and its sum with a start."""

import xarray as xr

from tailscore._base.conventions import MONTHS, SECONDS, as_spans, as_unit, unit_in_name
from tailscore._base.options import advise
from tailscore._data.join.grids import clock
from tailscore._data.parsing.leads import counts_months_from_1, whole_months
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.inputs.labelled.times import is_dated, stated_role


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
    if lead.dtype.kind == "m" or calendar == clock.NUMBERS:
        return clock.ticks(lead)
    return clock.ticks(xr.Variable(lead.dims, as_spans(lead.values, str(unit))))


def valid_ticks(
    array: xr.DataArray,
    start: str,
    lead: str | None,
    unit: str | None,
    calendar: str,
    reading: Reading,
) -> xr.Variable:
    """Each start plus each lead, in seconds. A lead in months gives the first moment of a month."""
    starts = clock.ticks(array[start].variable)
    if lead is None:
        return starts
    leads = array[lead].variable
    if leads.dtype.kind not in "iufm":
        raise ValueError(f"{lead!r} holds text, not leads. Give it numbers and a units attribute.")
    if not leads.values.astype(bool).any() and unit not in MONTHS:
        return starts + xr.zeros_like(leads, float)
    if calendar == clock.NUMBERS:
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
        months = clock.months(starts.values, calendar)
        if counts_months_from_1(lead):
            months = months - (starts.values - clock.month_starts(months, calendar) < 86400)
        numbers: xr.Variable = starts.copy(data=months) + whole_months(leads, unit)
        return numbers.copy(data=clock.month_starts(numbers.values, calendar))
    return starts + spans(leads, unit, calendar)


def half_period(lead: xr.Variable, unit: str | None) -> float:
    """Half a period in seconds, if leads such as 0.5 and 1.5 days mark the middles of periods.

    Otherwise 0.
    """
    if lead.dtype.kind == "m":
        unit = as_unit(lead.encoding.get("units"))
        lead = clock.ticks(lead) / SECONDS.get(str(unit), 1)
    return SECONDS[str(unit)] / 2 if unit in ("day", "week") and (lead % 1 == 0.5).all() else 0
