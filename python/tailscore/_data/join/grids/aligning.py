"""Aligning gridded systems with each other, and other fields with them.

There are two steps. First the systems are given one set of cases, which is the union of their
labels. Then each other field (the observations, weights or thresholds) is indexed so that it has a
value for each of those cases, at the same place and valid time. The last functions count what was
paired.

A `TimedField` is a DataArray with the start, the valid time (VALID) and the window of each value as
the coordinates TIME_COORDS. Its `dims` are those along which the times vary, its `calendar` is None
if it has no times, and `by_start` says that it is laid out by start and lead. SLOT is the dimension
of members or quantiles. "Padding" is a combination of start and lead that no system has, and whose
valid time is NaN.
"""

import functools
import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tailscore._data.describe.windows import TIME_COORDS, VALID
from tailscore._data.join.grids import calendars, places, time_layout, time_matching
from tailscore._data.join.grids.gather import gather
from tailscore._data.join.grids.timed_field import TimedField, collapsed
from tailscore._data.join.matched import Matched
from tailscore._data.join.request import SLOT
from tailscore._data.parsing.reading import Reading


class AlignedField(NamedTuple):
    """A field that has been indexed to have the cases' labels, with a record of what matched."""

    array: xr.DataArray
    # For each of the cases' valid times, the flat position of the field's matching time, or -1.
    # None if the field was not matched by time.
    time_positions: Any
    # Which cases have a value. No two masks share a dimension, so their counts multiply.
    present: list[xr.Variable]
    # How many of the field's values no case uses.
    unused: int
    # If times alone choose the values: a number for each of the cases' times, which is the same
    # where the values are.
    rows: xr.Variable | None = None


def align_systems(
    systems: dict[str, TimedField], reading: Reading
) -> tuple[dict[str, TimedField], TimedField]:
    """Give the systems the union of their labels, so that each keeps all of its own cases.

    Also returns a field that stands for the cases themselves, with the times of every system. A
    system that has no lead, such as an analysis, is repeated at each lead of the others.
    """
    any_has_leads = any(not time_layout.is_series(timed) for timed in systems.values())
    # These systems define the cases. Any others are looked up for those cases, at the end.
    defining = {
        n: t for n, t in systems.items() if not any_has_leads or time_layout.has_own_leads(t)
    }
    first = time_layout.common(defining.values())
    for timed in defining.values():
        time_matching.check_calendars(timed, first)
    defining = time_layout.with_one_date_format(
        {n: time_layout.conform(timed, first) for n, timed in defining.items()}
    )
    widest = _widest(timed.array for timed in defining.values())
    aligned = outer_join([_placed_like(timed, widest, reading) for timed in defining.values()])
    defining = {n: replace(t, array=a) for (n, t), a in zip(defining.items(), aligned, strict=True)}
    array = _widest(aligned)
    for timed in defining.values():
        places.check_places(timed.array, array, timed.what, reading)
    dated = [timed for timed in defining.values() if timed.calendar]
    if dated:
        array = array.assign_coords({name: _merged(dated, name) for name in TIME_COORDS})
    cases = replace(first, array=array, what="the forecasts", monthly=any(t.monthly for t in dated))
    on_cases = dict(defining)
    for name, timed in systems.items():
        if name not in defining:
            on_cases[name] = TimedField(align_field(timed, cases, reading).array, timed.what)
    return {name: on_cases[name] for name in systems}, cases


def _widest(arrays: Iterable[xr.DataArray]) -> xr.DataArray:
    """The array with the most dimensions, not counting that of its members."""
    return max(arrays, key=lambda array: len({*array.dims} - {SLOT}))


def _placed_like(timed: TimedField, reference: xr.DataArray, reading: Reading) -> xr.DataArray:
    """The system's array, with the reference's names and labels for places."""
    array = (
        timed.array if timed.array is reference else places.by_identifiers(timed.array, reference)
    )
    if array.size < timed.array.size:
        reading.warn(
            f"{timed.what} has stations that another system lacks, and they are left out. To keep "
            "them, give each system the stations' names as the labels of their dimension."
        )
    return places.relabelled(array, reference, timed.what)


def outer_join(arrays: list[xr.DataArray]) -> tuple[xr.DataArray, ...]:
    try:
        return xr.align(*arrays, join="outer", exclude=[SLOT], copy=False)
    except (ValueError, TypeError) as error:
        raise ValueError(f"the forecasts are not on the same grid: {error}") from error


def _merged(systems: list[TimedField], name: str) -> xr.Variable:
    """One of the time coordinates, taken for each case from the first system that has it."""
    by_system = [timed.array[name].variable for timed in systems]
    merged = functools.reduce(xr.Variable.fillna, by_system)
    if name == VALID:
        for timed, times in zip(systems, by_system, strict=True):
            if (differs := abs(merged - times) > 0).any():
                this, other = calendars.first_difference(
                    differs, (times, merged), str(timed.calendar)
                )
                raise ValueError(
                    f"{timed.what} is valid at {this} where another system with the same start "
                    f"and lead is valid at {other}. Score them one at a time."
                )
    return merged


def align_field(field: TimedField, cases: TimedField, reading: Reading) -> AlignedField:
    """Index a field so that it has a value at each case's place and valid time.

    Places are matched by their labels. Times are looked up by valid time, unless a side has none or
    the field is laid out like the cases already, when they too are matched by their labels.
    """
    array, what, template = field.array, field.what, cases.array
    by_time = bool(field.calendar and cases.calendar) and not _has_layout_of(field, cases)
    dims = field.dims if by_time else ()
    if by_time:
        if shared := [d for d in dims if d in template.dims and d not in (*cases.dims, field.time)]:
            raise ValueError(f"the times of {what} differ along {shared[0]!r}. Give it as a table.")
        array = array.drop_vars([n for n in (field.time, field.lead, *TIME_COORDS) if n])
    else:
        array = _by_label(field, cases)
    array, present = places.on_places(array, template, what, dims, reading)
    masks = [xr.Variable(dim, mask) for dim, mask in present.items()]
    # For the account: how many of the field's places the cases use, and how many values it has.
    place_dims = [dim for dim in array.dims if dim not in (*dims, SLOT)]
    used = math.prod(int(present[d].sum()) if d in present else array.sizes[d] for d in place_dims)
    available = field.array.size // field.array.sizes.get(SLOT, 1)
    if not by_time:
        return AlignedField(array, None, masks, available - used)

    time_positions = time_matching.positions(cases, field, reading)
    # `rows` has the cases' time dimensions. It holds the position of each one's time in the field,
    # -1 if the field lacks it, and NaN where the cases have only padding.
    valid = template[VALID].variable
    is_case = ~np.isnan(valid.values)
    rows = valid.copy(data=np.where(is_case, time_positions.reshape(valid.shape), np.nan))
    if lacking := int((rows < 0).sum()):
        reading.warn(
            f"{what} has no value at {lacking:,} of {is_case.sum():,} forecast valid times."
            f"{time_matching.near_misses(cases, field, reading)}"
        )
    masks.append(rows >= 0)
    # If the cases are laid out by valid time, the position is the same at every lead, and that
    # dimension can be left for broadcasting.
    rows = rows if cases.by_start else collapsed(rows, {*rows.dims} - {cases.time})
    keys = valid.values if rows.dims == valid.dims else None
    rows = rows.fillna(-1).astype(np.intp)
    labels: dict[Hashable, Any] = {
        d: template[d].variable for d in rows.dims if d in template.indexes
    }
    # Any label along the field's times, such as a quality flag, goes to the cases with its value.
    for name, label in array.coords.variables.items():
        if label.ndim == 1 and label.dims == dims and name not in {*dims, *template.coords}:
            labels[name] = label.to_base_variable()[rows].where(rows >= 0)
    by_time_alone = not {*rows.dims} & {*place_dims}
    array = gather(array, dims, rows, template.variable.chunksizes, keys)
    # Values at unknown times are padding, and do not count as left over.
    times = field.seconds(VALID)
    available = available // times.size * int((~np.isnan(times)).sum())
    unused = available - used * len(np.unique(time_positions[time_positions >= 0]))
    return AlignedField(
        array.assign_coords(labels), time_positions, masks, unused, rows if by_time_alone else None
    )


def _has_layout_of(field: TimedField, cases: TimedField) -> bool:
    """Whether the field has the same layout of times as the cases, and can be matched by label.

    Two variables of one file are like this.
    """
    if (
        time_layout.is_matrix(field)
        and time_layout.is_matrix(cases)
        and not (field.by_start or cases.by_start)
    ):
        return True
    if field.dims != cases.dims or cases.time in cases.dims:
        return False
    return bool(np.array_equal(field.seconds(VALID), cases.seconds(VALID), equal_nan=True))


def _by_label(field: TimedField, cases: TimedField) -> xr.DataArray:
    """Prepare a field to be matched by label, as it has no dates or is laid out like the cases."""
    if field.lead in field.array.dims and cases.lead in cases.array.dims:
        field = time_layout.convert_leads(field, cases)
    array = field.array.drop_vars(TIME_COORDS, errors="ignore")
    if cases.calendar and field.time and not field.calendar:
        raise ValueError(f"{field.time!r} holds text in {field.what}, not dates.")
    if cases.by_start and not field.calendar and cases.time in array.dims:
        raise ValueError(
            f"{field.what} has no values along {cases.time!r}, to find valid times in."
        )
    if field.time in array.dims and cases.time and cases.time not in array.coords:
        return array.rename({field.time: cases.time})
    return array


def matched(
    aligned: AlignedField,
    cases: TimedField,
    sizes: dict[str, int],
    selected: Callable[[xr.Variable], xr.DataArray],
) -> Matched:
    """Count the cases that were paired, and what was left over on each side.

    `sizes` are the dimensions of the cases that `where` kept, and `selected` narrows a mask over
    all cases to those.
    """

    def count(masks: list[xr.Variable]) -> int:
        kept = [selected(mask) for mask in masks]
        other_sizes = (n for d, n in sizes.items() if all(d not in mask.dims for mask in kept))
        return math.prod(other_sizes) * math.prod(int(mask.sum()) for mask in kept)

    keys = [
        repr(dim)
        for dim in aligned.array.dims
        if aligned.time_positions is None or dim not in cases.dims
    ]
    if aligned.time_positions is not None:
        when = f"{cases.time!r} + {cases.lead!r}" if cases.by_start else "the valid time"
        if cases.counts_months_from_1:
            when += " (1 is the first whole month)"
        keys.insert(0, f"the month of {when}" if cases.monthly else when)
    paired = count(aligned.present)
    total = count(
        [cases.array[VALID].variable.notnull()] if aligned.time_positions is not None else []
    )
    return Matched(keys, paired, total - paired, aligned.unused)


def without_absent_rows(
    aligned: AlignedField,
    cases: TimedField,
    obs: TimedField,
    all_obs: xr.DataArray,
    reading: Reading,
) -> AlignedField:
    """Correct the counts for observations that came from a table and were laid out as a grid.

    A NaN in such a grid is a row that the table lacked, so it is neither paired nor left over. To
    find which rows were used, each is given a serial number, and the numbers are aligned as the
    values were.
    """
    present = obs.array.notnull().values
    serial = np.where(present, np.arange(present.size).reshape(present.shape), np.nan)
    numbered = replace(obs, array=obs.array.copy(deep=False, data=serial))
    found = align_field(numbered, cases, reading).array.variable.compute()
    used = len(pd.unique(found.values[found.notnull().values]))
    return aligned._replace(present=[found.notnull()], unused=int(all_obs.count()) - used)
