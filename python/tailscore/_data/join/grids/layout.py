"""Rearranging the time dimensions of systems, so that all have the same layout.

A forecast's times come in one of three layouts:

- a series, with one value for each valid time;
- a matrix of time by lead, where the time is either the start or the valid time;
- a list of forecasts along some other dimension, each with its own start and lead.

Systems can be aligned only when they have the same layout, the same names for their time and lead,
and the same unit of lead. Values are moved here, but never changed.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailscore._base.conventions import MONTHS, SECONDS
from tailscore._base.options import advise
from tailscore._data.join.grids import clock
from tailscore._data.join.grids.gather import gather
from tailscore._data.join.grids.timed import START, TICKS, VALID, Timed, collapsed
from tailscore._data.join.request import renamed
from tailscore._data.parsing.leads import counts_months_from_1
from tailscore._scoring.inputs.labelled.times import is_dated, time_role


def indexed(timed: Timed) -> Timed:
    """Make the time a dimension, and the lead too if there are several.

    The field is returned unchanged if it cannot be indexed so, as when its times repeat.
    """
    array, time, lead = timed.array, str(timed.time), timed.lead
    if not timed.calendar:
        return timed
    lead_dims = [dim for dim in timed.dims if lead and array[lead].dims == (dim,) and dim != time]
    time_dims = [dim for dim in timed.dims if dim not in lead_dims]
    labels = collapsed(array[START if timed.by_start else VALID].variable, lead_dims)
    if len(time_dims) > 1 or set(labels.dims) & set(lead_dims):
        return timed
    dim = time_dims[0] if time_dims else None
    if dim != time and dim in array.indexes and not time_role(str(dim), array[dim].variable):
        return timed
    if dim not in array.indexes and not pd.Index(labels.values.ravel()).is_unique:
        return timed
    if lead_dims and lead not in array.dims:
        leads = xr.Variable(lead_dims, array[lead].values, array[lead].attrs)
        if not pd.Index(leads.values).is_unique:
            return timed
        array = array.assign_coords({lead: leads}).swap_dims({lead_dims[0]: lead})
    original = array[time].variable
    array = array.drop_vars([time, dim], errors="ignore")
    if dim is None:
        array = array.expand_dims(time)
    elif dim != time:
        array = array.rename({dim: time})
    sizes = {d: array.sizes[d] for d in (time, lead) if d in array.dims}
    array = array.assign_coords({name: array[name].variable.set_dims(sizes) for name in TICKS})
    known = ~np.isnan(labels.values.ravel())
    array = array if known.all() else array.isel({time: known})
    seconds = labels.values.ravel()[known]
    is_text_or_digits = (
        original.dims == (time,) and not is_dated(original) and timed.calendar != clock.NUMBERS
    )
    if is_text_or_digits and np.array_equal(clock.ticks(original).values[known], seconds):
        label = xr.Variable(time, original.values[known], _stated(timed))
    else:
        label = _labels(timed, seconds, original.dtype)
    return replace(timed, array=array.assign_coords({time: label}))


def in_one_spelling(systems: dict[str, Timed]) -> dict[str, Timed]:
    """Convert times such as 20240131 to dates, unless every system writes them the same way."""
    times = {
        name: timed.array[timed.time].variable
        for name, timed in systems.items()
        if timed.time in timed.dims and timed.calendar != clock.NUMBERS
    }
    if len({(label.dtype.kind, len(str(label.values.flat[0]))) for label in times.values()}) < 2:
        return systems
    converted = dict(systems)
    for name, label in times.items():
        timed = systems[name]
        labels = {timed.time: _labels(timed, clock.ticks(label).values, label.dtype)}
        converted[name] = replace(timed, array=timed.array.assign_coords(labels))
    return converted


def _stated(timed: Timed) -> dict[str, str]:
    """The CF attribute that records whether the time is the start or the valid time."""
    return {"standard_name": "forecast_reference_time" if timed.by_start else "time"}


def _labels(timed: Timed, seconds: Any, dtype: Any) -> xr.Variable:
    """A time coordinate from seconds. Plain numbers keep `dtype` if it holds them exactly."""
    values = clock.dates(seconds, str(timed.calendar))
    if timed.calendar == clock.NUMBERS and (values.astype(dtype) == values).all():
        values = values.astype(dtype)
    return xr.Variable(timed.time, values, _stated(timed))


def is_series(timed: Timed) -> bool:
    """Whether it has one value for each valid time, or no times."""
    return timed.dims in ((), (timed.time,))


def is_table(timed: Timed) -> bool:
    """Whether its times are a matrix of time by lead."""
    return timed.dims == (timed.time, timed.lead)


def has_own_leads(timed: Timed) -> bool:
    """Whether a system forecasts ahead.

    An analysis, whose lead is 0, does not. Like a climatology, it is compared with every lead.
    """
    return not is_series(timed) or bool(timed.lead and timed.looks_ahead())


def common(systems: Collection[Timed]) -> Timed:
    """The system whose layout all are to take.

    Lists of forecasts that differ from each other can be aligned only as a matrix, so one is made.
    """
    first = max(systems, key=lambda t: (is_table(t), len(t.dims), bool(t.time), not is_series(t)))
    if is_table(first) or is_series(first) or not all(t.lead and t.calendar for t in systems):
        return first
    if all(t.array[VALID].variable.equals(first.array[VALID].variable) for t in systems):
        return first
    by_start = clock.ticks(first.array[first.time].variable).broadcast_equals(
        first.array[START].variable
    )
    return _tabulated(first, replace(first, by_start=by_start))


def like(timed: Timed, reference: Timed) -> Timed:
    """Give a system the reference's layout, unit of lead, and names for its time and lead."""
    if timed.lead and reference.lead:
        timed = with_leads_like(timed, reference)
    if (
        is_table(reference)
        and timed.lead
        and (not is_table(timed) or timed.by_start != reference.by_start)
    ):
        return _tabulated(timed, reference)
    if is_series(timed) != is_series(reference) or timed.by_start != reference.by_start:
        raise ValueError(
            f"{timed.what} has its times along {timed.dims} and {reference.what} along "
            f"{reference.dims}. "
            "Give both a start and a lead, or score them one at a time."
        )
    if timed.time and reference.time and timed.time != reference.time:
        array = renamed(timed.array, timed.time, reference.time)
        timed = replace(timed, array=array, time=reference.time)
    return timed


def with_leads_like(timed: Timed, reference: Timed) -> Timed:
    """Convert a system's leads to the reference's unit, type and name."""
    leads, target = timed.array[timed.lead].variable, reference.array[reference.lead].variable
    values, units = leads.values, {timed.unit, reference.unit}
    if counts_months_from_1(timed.lead) != counts_months_from_1(reference.lead):
        problem = f"{timed.lead!r} and {reference.lead!r} count differently. Give both one name."
    elif len(units) > 1 and not (units <= SECONDS.keys() or units <= MONTHS.keys()):
        problem = (
            f"the leads of one system are in {timed.unit or 'no unit'}, and those of another in "
            f"{reference.unit or 'no unit'}. Give both a units attribute, or use "
            f"{advise('lead-units-differ', 'lead_unit')}."
        )
    else:
        scale: dict[Any, float] = {**SECONDS, **MONTHS}
        if leads.dtype.kind == "m" or target.dtype.kind == "m" or len(units) > 1:
            values = (clock.ticks(leads).values * scale[timed.unit] / scale[reference.unit]).round(
                9
            )
        if target.dtype.kind == "m":
            values = np.round(values).astype("timedelta64[s]").astype(target.dtype)
        array = timed.array.assign_coords({timed.lead: (leads.dims, values, target.attrs)})
        if timed.lead != reference.lead:
            array = renamed(array, timed.lead, reference.lead)
        return replace(timed, array=array, lead=reference.lead, unit=reference.unit)
    if is_series(reference):
        return timed
    raise ValueError(problem)


def _tabulated(timed: Timed, reference: Timed) -> Timed:
    """Move each value to its place in a matrix of time by lead, like the reference's."""
    array, dims = timed.array, (str(reference.time), str(reference.lead))
    times = timed.ticks(START if reference.by_start else VALID)
    leads = array[timed.lead].variable.set_dims(array[VALID].sizes).values.ravel()
    known = np.flatnonzero(~np.isnan(times + timed.ticks(VALID)))
    if not known.size:
        raise ValueError(
            f"the starts of {timed.what} are unknown, and {reference.what} is by start."
        )
    times, rows = np.unique(times[known], return_inverse=True)
    leads, columns = np.unique(leads[known], return_inverse=True)
    found = np.full((len(times), len(leads)), -1)
    found[rows, columns] = known
    if (found >= 0).sum() < known.size:
        raise ValueError(f"{timed.what} has two forecasts with the same time and lead.")
    bare = array.drop_vars([str(timed.time), dims[1]])
    matrix = gather(bare, timed.dims, xr.Variable(dims, found), {})
    time_coords = {n: (dims, np.where(found < 0, np.nan, timed.ticks(n)[found])) for n in TICKS}
    timed = replace(timed, time=reference.time, by_start=reference.by_start)
    labels = {
        dims[0]: _labels(timed, times, reference.array[dims[0]].dtype),
        dims[1]: xr.Variable(dims[1], leads, array[dims[1]].attrs),
    }
    return replace(timed, array=matrix.assign_coords({**labels, **time_coords}))
