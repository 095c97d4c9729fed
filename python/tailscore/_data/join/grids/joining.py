"""Aligning gridded systems with each other, and other fields with them.

There are two steps. First the systems are given one set of cases, which is the union of their
labels. Then each other field (the observations, weights or thresholds) is indexed so that it has a
value for each of those cases, at the same place and valid time. The last functions count what was
paired.
"""

import functools
import math
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tailscore._data.join.grids import clock, layout, meeting, places
from tailscore._data.join.grids.gather import gather
from tailscore._data.join.grids.timed import TICKS, VALID, Timed, collapsed
from tailscore._data.join.request import SLOT
from tailscore._data.parsing.reading import Reading


class Met(NamedTuple):
    """A field that has been indexed to have the cases' labels, with a record of what matched."""

    array: xr.DataArray
    # For each of the cases' valid times, the flat position of the field's matching time, or -1.
    # None if the field was not matched by time.
    found: Any
    # Which cases have a value. No two masks share a dimension, so their counts multiply.
    has: list[xr.Variable]
    # How many of the field's values no case uses.
    unused: int


def joined(systems: dict[str, Timed], reading: Reading) -> tuple[dict[str, Timed], Timed]:
    """Give the systems the union of their labels, so that each keeps all of its own cases.

    Also returns a field that stands for the cases themselves, with the times of every system. A
    system that has no lead, such as an analysis, is repeated at each lead of the others.
    """
    any_has_leads = any(not layout.is_series(timed) for timed in systems.values())
    chosen = {n: t for n, t in systems.items() if not any_has_leads or layout.has_own_leads(t)}
    first = layout.common(chosen.values())
    for timed in chosen.values():
        meeting.check_calendars(timed, first)
    chosen = layout.in_one_spelling({n: layout.like(timed, first) for n, timed in chosen.items()})
    widest = _widest(timed.array for timed in chosen.values())
    aligned = outer_join([_placed_like(timed, widest, reading) for timed in chosen.values()])
    chosen = {n: replace(t, array=a) for (n, t), a in zip(chosen.items(), aligned, strict=True)}
    array = _widest(aligned)
    for timed in chosen.values():
        places.check_places(timed.array, array, timed.what, reading)
    dated = [timed for timed in chosen.values() if timed.calendar]
    if dated:
        array = array.assign_coords({name: _merged(dated, name) for name in TICKS})
    cases = replace(first, array=array, what="the forecasts", monthly=any(t.monthly for t in dated))
    for name, timed in systems.items():
        if name not in chosen:
            chosen[name] = Timed(on_cases(timed, cases, reading).array, timed.what)
    return {name: chosen[name] for name in systems}, cases


def _widest(arrays: Iterable[xr.DataArray]) -> xr.DataArray:
    """The array with the most dimensions, not counting that of its members."""
    return max(arrays, key=lambda array: len({*array.dims} - {SLOT}))


def _placed_like(timed: Timed, reference: xr.DataArray, reading: Reading) -> xr.DataArray:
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


def _merged(systems: list[Timed], name: str) -> xr.Variable:
    """One of the time coordinates, taken for each case from the first system that has it."""
    by_system = [timed.array[name].variable for timed in systems]
    merged = functools.reduce(xr.Variable.fillna, by_system)
    if name == VALID:
        for timed, times in zip(systems, by_system, strict=True):
            if (differs := abs(merged - times) > 0).any():
                this, other = clock.first_apart(differs, (times, merged), str(timed.calendar))
                raise ValueError(
                    f"{timed.what} is valid at {this} where another system with the same start "
                    f"and lead is valid at {other}. Score them one at a time."
                )
    return merged


def on_cases(field: Timed, cases: Timed, reading: Reading) -> Met:
    """Index a field so that it has a value at each case's place and valid time."""
    array, what, template = field.array, field.what, cases.array
    by_time = bool(field.calendar and cases.calendar) and not _side_by_side(field, cases)
    dims = field.dims if by_time else ()
    if by_time:
        if shared := [d for d in dims if d in template.dims and d not in (*cases.dims, field.time)]:
            raise ValueError(f"the times of {what} differ along {shared[0]!r}. Give it as a table.")
        array = array.drop_vars([n for n in (field.time, field.lead, *TICKS) if n])
    else:
        array = _by_label(field, cases)
    array, present = places.on_places(array, template, what, dims, reading)
    masks = [xr.Variable(dim, mask) for dim, mask in present.items()]
    others = [dim for dim in array.dims if dim not in (*dims, SLOT)]
    used = math.prod(int(present[d].sum()) if d in present else array.sizes[d] for d in others)
    available = field.array.size // field.array.sizes.get(SLOT, 1)
    if not by_time:
        return Met(array, None, masks, available - used)

    found = meeting.positions(cases, field, reading)
    valid = template[VALID].variable
    real = ~np.isnan(valid.values)
    rows = valid.copy(data=np.where(real, found.reshape(valid.shape), np.nan))
    if lacking := int((rows < 0).sum()):
        reading.warn(f"{what} has no value at {lacking:,} of {real.sum():,} forecast valid times.")
    masks.append(rows >= 0)
    # By valid time, one observation serves every lead.
    rows = rows if cases.by_start else collapsed(rows, {*rows.dims} - {cases.time})
    keys = valid.values if rows.dims == valid.dims else None
    rows = rows.fillna(-1).astype(np.intp)
    labels: dict[Hashable, Any] = {
        d: template[d].variable for d in rows.dims if d in template.indexes
    }
    for name, label in array.coords.variables.items():
        if label.ndim == 1 and label.dims == dims and name not in {*dims, *template.coords}:
            labels[name] = label.to_base_variable()[rows].where(rows >= 0)
    array = gather(array, dims, rows, template.variable.chunksizes, keys)
    times = field.ticks(VALID)
    available = available // times.size * int((~np.isnan(times)).sum())
    unused = available - used * len(np.unique(found[found >= 0]))
    return Met(array.assign_coords(labels), found, masks, unused)


def _side_by_side(field: Timed, cases: Timed) -> bool:
    """Whether the field has the same layout of times as the cases, and can be matched by label.

    Two variables of one file are like this.
    """
    if layout.is_table(field) and layout.is_table(cases) and not (field.by_start or cases.by_start):
        return True
    if field.dims != cases.dims or cases.time in cases.dims:
        return False
    return bool(np.array_equal(field.ticks(VALID), cases.ticks(VALID), equal_nan=True))


def _by_label(field: Timed, cases: Timed) -> xr.DataArray:
    """Prepare a field to be matched by label, as it has no dates or is laid out like the cases."""
    if field.lead in field.array.dims and cases.lead in cases.array.dims:
        field = layout.with_leads_like(field, cases)
    array = field.array.drop_vars(TICKS, errors="ignore")
    if cases.calendar and field.time and not field.calendar:
        raise ValueError(f"{field.time!r} holds text in {field.what}, not dates.")
    if cases.by_start and not field.calendar and cases.time in array.dims:
        raise ValueError(
            f"{field.what} has no values along {cases.time!r}, to find valid times in."
        )
    if field.time in array.dims and cases.time and cases.time not in array.coords:
        return array.rename({field.time: cases.time})
    return array
