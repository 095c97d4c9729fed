"""Putting systems on the same dimensions of time: a valid time, or a time and a lead."""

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
    """With its time as a dimension, and its lead as one if it has several, where that can be."""
    array, time, lead = timed.array, str(timed.time), timed.lead
    if not timed.calendar:
        return timed
    along = [dim for dim in timed.dims if lead and array[lead].dims == (dim,) and dim != time]
    others = [dim for dim in timed.dims if dim not in along]
    labels = collapsed(array[START if timed.by_start else VALID].variable, along)
    if len(others) > 1 or set(labels.dims) & set(along):
        return timed
    dim = others[0] if others else None
    if dim != time and dim in array.indexes and not time_role(str(dim), array[dim].variable):
        return timed
    if dim not in array.indexes and not pd.Index(labels.values.ravel()).is_unique:
        return timed
    if along and lead not in array.dims:
        leads = xr.Variable(along, array[lead].values, array[lead].attrs)
        if not pd.Index(leads.values).is_unique:
            return timed
        array = array.assign_coords({lead: leads}).swap_dims({along[0]: lead})
    own = array[time].variable
    array = array.drop_vars([time, dim], errors="ignore")
    if dim is None:
        array = array.expand_dims(time)
    elif dim != time:
        array = array.rename({dim: time})
    sizes = {d: array.sizes[d] for d in (time, lead) if d in array.dims}
    array = array.assign_coords({name: array[name].variable.set_dims(sizes) for name in TICKS})
    known = ~np.isnan(labels.values.ravel())
    array = array if known.all() else array.isel({time: known})
    ticks = labels.values.ravel()[known]
    spelt = own.dims == (time,) and not is_dated(own) and timed.calendar != clock.NUMBERS
    if spelt and np.array_equal(clock.ticks(own).values[known], ticks):
        label = xr.Variable(time, own.values[known], _stated(timed))
    else:
        label = _labels(timed, ticks, own.dtype)
    return replace(timed, array=array.assign_coords({time: label}))


def in_one_spelling(systems: dict[str, Timed]) -> dict[str, Timed]:
    """Times keep a spelling such as 20240131 only if every system has it."""
    own = {
        name: timed.array[timed.time].variable
        for name, timed in systems.items()
        if timed.time in timed.dims and timed.calendar != clock.NUMBERS
    }
    if len({(label.dtype.kind, len(str(label.values.flat[0]))) for label in own.values()}) < 2:
        return systems
    respelt = dict(systems)
    for name, label in own.items():
        timed = systems[name]
        labels = {timed.time: _labels(timed, clock.ticks(label).values, label.dtype)}
        respelt[name] = replace(timed, array=timed.array.assign_coords(labels))
    return respelt


def _stated(timed: Timed) -> dict[str, str]:
    return {"standard_name": "forecast_reference_time" if timed.by_start else "time"}


def _labels(timed: Timed, ticks: Any, dtype: Any) -> xr.Variable:
    values = clock.dates(ticks, str(timed.calendar))
    if timed.calendar == clock.NUMBERS and (values.astype(dtype) == values).all():
        values = values.astype(dtype)
    return xr.Variable(timed.time, values, _stated(timed))


def is_series(timed: Timed) -> bool:
    """Whether it has one value for each valid time, or no times."""
    return timed.dims in ((), (timed.time,))


def is_table(timed: Timed) -> bool:
    return timed.dims == (timed.time, timed.lead)


def has_own_leads(timed: Timed) -> bool:
    """An analysis has the lead 0, and like a climatology is a reference for any lead."""
    return not is_series(timed) or bool(timed.lead and timed.looks_ahead())


def common(systems: Collection[Timed]) -> Timed:
    """The layout for all to take. Lists of forecasts that differ have only a table in common."""
    first = max(systems, key=lambda t: (is_table(t), len(t.dims), bool(t.time), not is_series(t)))
    if is_table(first) or is_series(first) or not all(t.lead and t.calendar for t in systems):
        return first
    if all(t.array[VALID].variable.equals(first.array[VALID].variable) for t in systems):
        return first
    by_start = clock.ticks(first.array[first.time].variable).broadcast_equals(
        first.array[START].variable
    )
    return _tabulated(first, replace(first, by_start=by_start))


def like(timed: Timed, model: Timed) -> Timed:
    """With the model's names for its time and its lead, and the model's unit and layout."""
    if timed.lead and model.lead:
        timed = with_leads_like(timed, model)
    if is_table(model) and timed.lead and (not is_table(timed) or timed.by_start != model.by_start):
        return _tabulated(timed, model)
    if is_series(timed) != is_series(model) or timed.by_start != model.by_start:
        raise ValueError(
            f"{timed.what} has its times along {timed.dims} and {model.what} along {model.dims}. "
            "Give both a start and a lead, or score them one at a time."
        )
    if timed.time and model.time and timed.time != model.time:
        array = renamed(timed.array, timed.time, model.time)
        timed = replace(timed, array=array, time=model.time)
    return timed


def with_leads_like(timed: Timed, model: Timed) -> Timed:
    own, theirs = timed.array[timed.lead].variable, model.array[model.lead].variable
    values, units = own.values, {timed.unit, model.unit}
    if counts_months_from_1(timed.lead) != counts_months_from_1(model.lead):
        problem = f"{timed.lead!r} and {model.lead!r} count differently. Give both one name."
    elif len(units) > 1 and not (units <= SECONDS.keys() or units <= MONTHS.keys()):
        problem = (
            f"the leads of one system are in {timed.unit or 'no unit'}, and those of another in "
            f"{model.unit or 'no unit'}. Give both a units attribute, or use "
            f"{advise('lead-units-differ', 'lead_unit')}."
        )
    else:
        scale: dict[Any, float] = {**SECONDS, **MONTHS}
        if own.dtype.kind == "m" or theirs.dtype.kind == "m" or len(units) > 1:
            values = (clock.ticks(own).values * scale[timed.unit] / scale[model.unit]).round(9)
        if theirs.dtype.kind == "m":
            values = np.round(values).astype("timedelta64[s]").astype(theirs.dtype)
        array = timed.array.assign_coords({timed.lead: (own.dims, values, theirs.attrs)})
        if timed.lead != model.lead:
            array = renamed(array, timed.lead, model.lead)
        return replace(timed, array=array, lead=model.lead, unit=model.unit)
    if is_series(model):
        return timed
    raise ValueError(problem)


def _tabulated(timed: Timed, model: Timed) -> Timed:
    """Each value moved to its place in a table of the model's kind of time by lead."""
    array, dims = timed.array, (str(model.time), str(model.lead))
    times = timed.ticks(START if model.by_start else VALID)
    leads = array[timed.lead].variable.set_dims(array[VALID].sizes).values.ravel()
    known = np.flatnonzero(~np.isnan(times + timed.ticks(VALID)))
    if not known.size:
        raise ValueError(f"the starts of {timed.what} are unknown, and {model.what} is by start.")
    times, rows = np.unique(times[known], return_inverse=True)
    leads, columns = np.unique(leads[known], return_inverse=True)
    found = np.full((len(times), len(leads)), -1)
    found[rows, columns] = known
    if (found >= 0).sum() < known.size:
        raise ValueError(f"{timed.what} has two forecasts with the same time and lead.")
    bare = array.drop_vars([str(timed.time), dims[1]])
    table = gather(bare, timed.dims, xr.Variable(dims, found), {})
    ticks = {n: (dims, np.where(found < 0, np.nan, timed.ticks(n)[found])) for n in TICKS}
    timed = replace(timed, time=model.time, by_start=model.by_start)
    labels = {
        dims[0]: _labels(timed, times, model.array[dims[0]].dtype),
        dims[1]: xr.Variable(dims[1], leads, array[dims[1]].attrs),
    }
    return replace(timed, array=table.assign_coords({**labels, **ticks}))
