"""Matching a forecast, indexed by start time and lead, to what happened at its valid time."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailscore._base.options import option
from tailscore._parsing.reading import Reading

_LEADS = [
    *("step", "lead", "lead_time", "leadtime", "prediction_timedelta", "forecast_period"),
    *("forecast_hour", "forecastmonth", "lead_day", "horizon", "fhr", "fhour", "lead_hour"),
]
_STARTS = [
    *("init", "init_time", "initial_time", "start", "start_time", "start_date", "reftime"),
    *("forecast_reference_time", "reference_time", "issue_time", "base_time", "basetime"),
]
_TIMES = ["time", "valid_time", "date", "datetime", "year"]
_SECONDS = {
    "nanosecond": 1e-9,
    "microsecond": 1e-6,
    "millisecond": 1e-3,
    "second": 1,
    "s": 1,
    "minute": 60,
    "min": 60,
    "hour": 3600,
    "hr": 3600,
    "h": 3600,
    "day": 86400,
    "d": 86400,
    "week": 604800,
}
_MONTHS = {"month": 1, "year": 12}
_SPANS = ["minutes", "hours", "hour", "hr", "h", "days", "weeks", "months"]


def _coordinate(array: xr.DataArray, usual: list[str], standard_name: str) -> str | None:
    found = [
        str(name)
        for name, label in array.coords.items()
        if label.ndim <= 1
        and (str(name).lower() in usual or label.attrs.get("standard_name") == standard_name)
    ]
    return min(found, key=lambda name: name not in array.dims, default=None)


def lead_name(array: xr.DataArray) -> str | None:
    """By its name, or else the dimension that is measured in hours, days or the like."""
    spans = (
        str(dim)
        for dim in array.dims
        if str(array[dim].attrs.get("units")).lower() in _SPANS
        and str(dim).lower() not in _STARTS + _TIMES
    )
    return _coordinate(array, _LEADS, "forecast_period") or next(spans, None)


def time_name(array: xr.DataArray) -> str | None:
    """The start time if there is one, or else the time."""
    found = [
        _coordinate(array, _STARTS, "forecast_reference_time"),
        _coordinate(array, _TIMES, "time"),
    ]
    return min(filter(None, found), key=lambda name: name not in array.dims, default=None)


def has_leads(array: xr.DataArray) -> bool:
    return lead_name(array) in array.dims and time_name(array) is not None


def check_leads(array: xr.DataArray, what: str, reading: Reading) -> None:
    """Stops a forecast whose leads cannot be read from being verified at its start."""
    if lead_name(array) is not None or reading.time_is == "valid":
        return
    if bare := [dim for dim in array.dims if str(dim).lower() in _LEADS]:
        raise ValueError(f"{what} has no values along {bare[0]!r}, so its leads are unknown.")
    start = time_name(array)
    if "valid_time" not in array.coords and (
        reading.lead_unit or reading.time_is or str(start).lower() in _STARTS
    ):
        reading.warn(
            f"no lead was found for {what}, so it is verified at its {start!r}. Leads are "
            "recognised by a name such as 'step', or by their units."
        )


def _counts_months_from_1(lead: xr.DataArray) -> bool:
    """In ECMWF's seasonal forecasts, month 1 is the first whole month of the run."""
    return str(lead.name).lower() == "forecastmonth"


def _unit(lead: xr.DataArray, reading: Reading) -> str | None:
    if _counts_months_from_1(lead):
        return "month"
    unit = reading.lead_unit or str(lead.attrs.get("units", "")).strip().lower()
    unit = unit if unit == "s" else unit.removesuffix("s")
    return unit if unit in _SECONDS or unit in _MONTHS else None


def with_leads_like(array: xr.DataArray, model: xr.DataArray, reading: Reading) -> xr.DataArray:
    """`array` with its start and lead as dimensions, named and measured as the model's are."""
    start, lead = str(time_name(array)), str(lead_name(array))
    model_start, model_lead = str(time_name(model)), str(lead_name(model))
    if start not in array.dims and array[start].ndim:
        array = array.swap_dims({array[start].dims[0]: start})
    unit, model_unit = _unit(array[lead], reading), _unit(model[model_lead], reading)
    if _counts_months_from_1(array[lead]) != _counts_months_from_1(model[model_lead]):
        raise ValueError(f"{lead!r} and {model_lead!r} count differently. Give both one name.")
    if unit != model_unit:
        scale = _SECONDS if unit in _SECONDS else _MONTHS
        if not (unit and model_unit and {unit, model_unit} <= scale.keys()):
            raise ValueError(
                f"the leads of one system are in {unit or 'no unit'}, and those of another in "
                f"{model_unit or 'no unit'}. Give both a units attribute, or use "
                f"{option('lead_unit')}."
            )
        leads = array[lead].values * scale[unit] / scale[model_unit]
        array = array.assign_coords({lead: (lead, leads, model[model_lead].attrs)})
    if start != "valid_time":
        array = array.drop_vars("valid_time", errors="ignore")
    if start not in array.dims:
        array = array.expand_dims(start)
    return array.rename({start: model_start, lead: model_lead})


def is_indexed_by_start(array: xr.DataArray, reading: Reading) -> bool:
    """Whether the time of a forecast with leads is when it starts, and not when it is valid."""
    if reading.time_is:
        return reading.time_is == "start"
    name = str(time_name(array))
    if name == "valid_time":
        return False
    if "valid_time" in array.coords:
        return lead_name(array) in array["valid_time"].dims or array["valid_time"].size == 1
    if name.lower() not in _STARTS and array[name].attrs.get("standard_name") == "time":
        raise ValueError(
            f"the forecast's {name!r} could be when it starts or when it is valid. Say which with "
            f"{option('time_is', 'start')} or {option('time_is', 'valid')}."
        )
    return True


def by_valid_time(array: xr.DataArray, name: str, reading: Reading) -> xr.DataArray:
    """An array without a dimension of leads, indexed by valid time under the given name."""
    own, lead = time_name(array), lead_name(array)
    if own is None:
        return array
    if array[own].ndim == 0:
        array = array.expand_dims(own)
    dim = array[own].dims[0]
    times = array[own].values
    if "valid_time" in array.coords and array["valid_time"].size == times.size:
        times = array["valid_time"].values.ravel()
    elif (
        lead and array[lead].ndim == 0 and array[lead] != 0 and is_indexed_by_start(array, reading)
    ):
        if _unit(array[lead], reading) in _MONTHS:
            raise ValueError(f"make {lead!r} a dimension, since it counts months or years.")
        times = _valid_times(array[own], array[lead], reading).ravel()
    array = array.drop_vars([own, "valid_time", name], errors="ignore")
    return array.rename({dim: name}).assign_coords({name: times})


def at_valid_times(
    array: xr.DataArray, start: xr.DataArray, lead: xr.DataArray, reading: Reading, what: str
) -> xr.DataArray:
    """An array indexed by valid time, at each start and lead. It is NaN where it has no value."""
    time = "_valid_time"
    array = by_valid_time(array, time, reading).drop_vars(str(lead.name), errors="ignore")
    if time not in array.dims:
        if start.name in array.dims:
            raise ValueError(f"{what} has no values along {start.name!r}, to find valid times in.")
        return array
    wanted, held = _valid_times(start, lead, reading), array[time]
    monthly = _unit(lead, reading) in _MONTHS and start.dtype.kind in "MO"
    if (held.dtype.kind in "MO") != (start.dtype.kind in "MO"):
        raise ValueError(f"of the times of {what} and of the forecast, only one set is dates.")
    if held.dtype.kind != start.dtype.kind and start.dtype.kind in "MO" and not monthly:
        raise ValueError(
            f"{what} and the forecast have different calendars: "
            f"{held.dt.calendar} and {start.dt.calendar}."
        )
    index = pd.Index(_month_numbers(held) if monthly else held.values)
    if not index.is_unique:
        twice = held.values[index.duplicated()][0]
        raise ValueError(
            f"{what} has more than one value for the {'month of' if monthly else 'time'} {twice}."
        )
    found = index.get_indexer(wanted.ravel()).reshape(wanted.shape)
    if (found < 0).all():
        raise ValueError(
            f"{what} covers {held.values.min()} to {held.values.max()}, and has none of the valid "
            f"times of the forecasts, which start "
            f"from {start.values.min()} to {start.values.max()}."
        )
    if lacking := int((found < 0).sum()):
        reading.warn(f"{what} has no value at {lacking:,} of {found.size:,} forecast valid times.")
    rows = xr.DataArray(found, coords=[start.variable, lead.variable], dims=[start.name, lead.name])
    matched = array.drop_vars(time).isel({time: rows.clip(min=0)})
    return matched.where(rows >= 0).assign_attrs(array.attrs) if lacking else matched


def _month_numbers(times: xr.DataArray) -> Any:
    return (12 * times.dt.year + times.dt.month).values


def _valid_times(start: xr.DataArray, lead: xr.DataArray, reading: Reading) -> Any:
    """Start plus lead, as a table. Leads in months give month numbers, to match any day in them."""
    unit, leads = _unit(lead, reading), np.atleast_1d(lead.values)
    if start.dtype.kind in "iuf":
        if unit not in (None, "year", _unit(start, Reading(reading.warn, reading.note))):
            raise ValueError(
                f"{lead.name!r} is in {unit}s, but {start.name!r} holds plain numbers, not dates. "
                "Give it CF units, such as 'days since 2000-01-01'."
            )
        return np.add.outer(start.values.astype(np.float64), leads)
    if start.dtype.kind not in "MO" or isinstance(start.values.flat[0], str):
        raise ValueError(f"{start.name!r} holds text, not dates.")
    if unit is None:
        raise ValueError(
            f"the units of {lead.name!r} are unknown. Give them with {option('lead_unit')}."
        )
    if unit in _MONTHS:
        months = _month_numbers(start)
        if _counts_months_from_1(lead):
            reading.note(f"{lead.name} 1 is taken to be the first whole month of each forecast.")
            months = months - (start.dt.day == 1).values
        return np.add.outer(months, leads * _MONTHS[unit])
    spans = np.round(leads.astype(np.float64) * _SECONDS[unit]).astype("timedelta64[s]")
    return np.add.outer(start.values, spans.astype(object) if start.dtype.kind == "O" else spans)
