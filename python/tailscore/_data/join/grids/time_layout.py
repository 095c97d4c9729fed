"""Rearranging the time dimensions of systems, so that all have the same layout.

A forecast's times come in one of three layouts:

- a series, with one value for each valid time;
- a matrix of time by lead, where the time is either the start or the valid time;
- a list of forecasts along some other dimension, each with its own start and lead.

Systems can be aligned only when they have the same layout, the same names for their time and lead,
and the same unit of lead. Values are moved here, but never changed.

A `TimedField` is a DataArray with each value's start (START), valid time (VALID) and window as the
coordinates TIME_COORDS, in seconds. Its `time` and `lead` name the user's coordinates, `by_start`
says that `time` holds starts, and `dims` are the dimensions along which the times vary. Its
`calendar` is None if it has no times, and NUMBERS if they are plain numbers.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailscore._base.conventions import MONTHS, SECONDS
from tailscore._base.options import advise
from tailscore._data.describe.grids import role_of_name, time_attributes, time_names, time_role
from tailscore._data.describe.windows import START, TIME_COORDS, VALID
from tailscore._data.join.grids import calendars, time_matching
from tailscore._data.join.grids.decoding import finish_decoding
from tailscore._data.join.grids.gather import gather
from tailscore._data.join.grids.timed_field import VALID_TIME, TimedField, collapsed
from tailscore._data.join.grids.valid_time import read_times
from tailscore._data.join.request import renamed
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.inputs.labelled.times import is_dated


def indexed(timed: TimedField) -> TimedField:
    """Make the time a dimension, and the lead too if there are several.

    The field is returned unchanged if it cannot be indexed so, as when its times repeat.
    """
    array, time, lead = timed.array, str(timed.time), timed.lead
    if not timed.calendar:
        return timed
    # `labels` will be the values along the time dimension: the starts, or else the valid times.
    lead_dims = [dim for dim in timed.dims if lead and array[lead].dims == (dim,) and dim != time]
    time_dims = [dim for dim in timed.dims if dim not in lead_dims]
    labels = collapsed(array[START if timed.by_start else VALID].variable, lead_dims)
    # The times must lie along a single dimension, which is not the leads' and has no index of its
    # own that means something else, such as stations. They must also not repeat.
    if len(time_dims) > 1 or set(labels.dims) & set(lead_dims):
        return timed
    dim = time_dims[0] if time_dims else None
    if dim != time and dim in array.indexes and not time_role(str(dim), array[dim].variable):
        return timed
    if dim not in array.indexes and not pd.Index(labels.values.ravel()).is_unique:
        return timed
    # The lead becomes the index of its dimension, and then the time of its own.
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
    array = array.assign_coords(
        {name: array[name].variable.set_dims(sizes) for name in TIME_COORDS}
    )
    # Padding, whose times are unknown, is dropped. Times that were written as text or as digits
    # such as 20240131 keep that form, and any others become dates.
    known = ~np.isnan(labels.values.ravel())
    array = array if known.all() else array.isel({time: known})
    seconds = labels.values.ravel()[known]
    is_text_or_digits = (
        original.dims == (time,) and not is_dated(original) and timed.calendar != calendars.NUMBERS
    )
    if is_text_or_digits and np.array_equal(calendars.to_seconds(original).values[known], seconds):
        label = xr.Variable(time, original.values[known], time_attributes(is_start=timed.by_start))
    else:
        label = _labels(timed, seconds, original.dtype)
    return replace(timed, array=array.assign_coords({time: label}))


def with_one_date_format(systems: dict[str, TimedField]) -> dict[str, TimedField]:
    """Convert times such as 20240131 to dates, unless every system writes them the same way."""
    times = {
        name: timed.array[timed.time].variable
        for name, timed in systems.items()
        if timed.time in timed.dims and timed.calendar != calendars.NUMBERS
    }
    # The type and the length of the first label tell a format: 20240131 is not 2024013100.
    if len({(label.dtype.kind, len(str(label.values.flat[0]))) for label in times.values()}) < 2:
        return systems
    converted = dict(systems)
    for name, label in times.items():
        timed = systems[name]
        labels = {timed.time: _labels(timed, calendars.to_seconds(label).values, label.dtype)}
        converted[name] = replace(timed, array=timed.array.assign_coords(labels))
    return converted


def _labels(timed: TimedField, seconds: Any, dtype: Any) -> xr.Variable:
    """A time coordinate from seconds. Plain numbers keep `dtype` if it holds them exactly."""
    values = calendars.to_dates(seconds, str(timed.calendar))
    if timed.calendar == calendars.NUMBERS and (values.astype(dtype) == values).all():
        values = values.astype(dtype)
    return xr.Variable(timed.time, values, time_attributes(is_start=timed.by_start))


def is_series(timed: TimedField) -> bool:
    """Whether it has one value for each valid time, or no times."""
    return timed.dims in ((), (timed.time,))


def is_matrix(timed: TimedField) -> bool:
    """Whether its times are a matrix of time by lead."""
    return timed.dims == (timed.time, timed.lead)


def has_own_leads(timed: TimedField) -> bool:
    """Whether a system forecasts ahead.

    An analysis, whose lead is 0, does not. Like a climatology, it is compared with every lead.
    """
    return not is_series(timed) or bool(timed.lead and timed.looks_ahead())


def common(systems: Collection[TimedField]) -> TimedField:
    """The system whose layout all are to take.

    Lists of forecasts that differ from each other can be aligned only as a matrix, so one is made.
    """
    # A matrix can hold any system, so it is preferred. After it come more dimensions of time, then
    # any time at all, and then a list of forecasts before a plain series.
    first = max(systems, key=lambda t: (is_matrix(t), len(t.dims), bool(t.time), not is_series(t)))
    if is_matrix(first) or is_series(first) or not all(t.lead and t.calendar for t in systems):
        return first
    if all(t.array[VALID].variable.equals(first.array[VALID].variable) for t in systems):
        return first
    by_start = calendars.to_seconds(first.array[first.time].variable).broadcast_equals(
        first.array[START].variable
    )
    return _as_matrix(first, replace(first, by_start=by_start))


def conform(timed: TimedField, reference: TimedField) -> TimedField:
    """Give a system the reference's layout, unit of lead, and names for its time and lead."""
    if timed.lead and reference.lead:
        timed = convert_leads(timed, reference)
    if (
        is_matrix(reference)
        and timed.lead
        and (not is_matrix(timed) or timed.by_start != reference.by_start)
    ):
        return _as_matrix(timed, reference)
    if is_series(timed) != is_series(reference) or timed.by_start != reference.by_start:
        raise ValueError(
            f"{timed.what} has its times along {timed.dims} and {reference.what} along "
            f"{reference.dims}. Give both a start and a lead, or score them one at a time."
        )
    if timed.time and reference.time and timed.time != reference.time:
        array = renamed(timed.array, timed.time, reference.time)
        timed = replace(timed, array=array, time=reference.time)
    return timed


def convert_leads(timed: TimedField, reference: TimedField) -> TimedField:
    """Convert a system's leads to the reference's unit, type and name."""
    leads, target = timed.array[timed.lead].variable, reference.array[reference.lead].variable
    values, units = leads.values, {timed.unit, reference.unit}
    if timed.counts_months_from_1 != reference.counts_months_from_1:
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
            values = (
                calendars.to_seconds(leads).values * scale[timed.unit] / scale[reference.unit]
            ).round(9)
        if target.dtype.kind == "m":
            values = np.round(values).astype("timedelta64[s]").astype(target.dtype)
        array = timed.array.assign_coords({timed.lead: (leads.dims, values, target.attrs)})
        if timed.lead != reference.lead:
            array = renamed(array, timed.lead, reference.lead)
        return replace(timed, array=array, lead=reference.lead, unit=reference.unit)
    # A series is matched by its valid times alone, so its lead need not be comparable.
    if is_series(reference):
        return timed
    raise ValueError(problem)


def _as_matrix(timed: TimedField, reference: TimedField) -> TimedField:
    """Move each value to its place in a matrix of time by lead, like the reference's."""
    array, dims = timed.array, (str(reference.time), str(reference.lead))
    times = timed.seconds(START if reference.by_start else VALID)
    leads = array[timed.lead].variable.set_dims(array[VALID].sizes).values.ravel()
    known = np.flatnonzero(~np.isnan(times + timed.seconds(VALID)))
    if not known.size:
        raise ValueError(
            f"the starts of {timed.what} are unknown, and {reference.what} is by start."
        )
    times, rows = np.unique(times[known], return_inverse=True)
    leads, columns = np.unique(leads[known], return_inverse=True)
    # For each cell of the matrix, the flat position of its value in the array, or -1 if it has
    # none.
    found = np.full((len(times), len(leads)), -1)
    found[rows, columns] = known
    if (found >= 0).sum() < known.size:
        raise ValueError(f"{timed.what} has two forecasts with the same time and lead.")
    bare = array.drop_vars([str(timed.time), dims[1]])
    matrix = gather(bare, timed.dims, xr.Variable(dims, found), {})
    time_coords = {
        n: (dims, np.where(found < 0, np.nan, timed.seconds(n)[found])) for n in TIME_COORDS
    }
    timed = replace(timed, time=reference.time, by_start=reference.by_start)
    labels = {
        dims[0]: _labels(timed, times, reference.array[dims[0]].dtype),
        dims[1]: xr.Variable(dims[1], leads, array[dims[1]].attrs),
    }
    return replace(timed, array=matrix.assign_coords({**labels, **time_coords}))


def along_valid_time(
    array: xr.DataArray, columns: Collection[str], what: str, reading: Reading
) -> xr.DataArray:
    """Rearrange a field by start and lead into a series by valid time, for a table to look up.

    The field is left as it is if the table's `columns` include both its start and its lead.
    """
    array = finish_decoding(array)
    start, lead, valid, time = time_names(array)
    if lead in array.dims and lead in columns and (start or time) in columns:
        return array
    if not (lead or (valid and valid not in array.dims)):
        return array
    timed = read_times(array, what, reading)
    if not timed.calendar:
        return array
    available = timed.seconds(VALID)
    wanted = np.unique(available[~np.isnan(available)])
    dim = str(timed.time) if role_of_name(timed.time) == "time" else VALID_TIME
    found = xr.Variable(dim, time_matching.look_up({VALID: wanted}, timed, available, reading))
    names = [name for name in (start, lead, valid, time, *TIME_COORDS) if name]
    series = gather(timed.array.drop_vars(names, errors="ignore"), timed.dims, found, {})
    return series.assign_coords({dim: calendars.to_dates(wanted, timed.calendar)})
