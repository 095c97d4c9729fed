"""Giving the systems one set of cases, and putting other fields on those cases."""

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
    """A field on the cases' labels."""

    array: xr.DataArray
    # Where among its times each of the cases' is, flat, if it was matched by time.
    found: Any
    # Which cases it has, as masks along dimensions that no two of them share.
    has: list[xr.Variable]
    unused: int


def joined(systems: dict[str, Timed], reading: Reading) -> tuple[dict[str, Timed], Timed]:
    """The systems with every label that any has, so that each keeps all its own cases.

    Also gives a model of the cases, which has every system's times.
    """
    led = any(not layout.is_series(timed) for timed in systems.values())
    chosen = {n: t for n, t in systems.items() if not led or layout.has_own_leads(t)}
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
    model = replace(first, array=array, what="the forecasts", monthly=any(t.monthly for t in dated))
    for name, timed in systems.items():
        if name not in chosen:
            chosen[name] = Timed(on_cases(timed, model, reading).array, timed.what)
    return {name: chosen[name] for name in systems}, model


def _widest(arrays: Iterable[xr.DataArray]) -> xr.DataArray:
    return max(arrays, key=lambda array: len({*array.dims} - {SLOT}))


def _placed_like(timed: Timed, model: xr.DataArray, reading: Reading) -> xr.DataArray:
    array = timed.array if timed.array is model else places.by_identifiers(timed.array, model)
    if array.size < timed.array.size:
        reading.warn(
            f"{timed.what} has stations that another system lacks, and they are left out. To keep "
            "them, give each system the stations' names as the labels of their dimension."
        )
    return places.relabelled(array, model, timed.what)


def outer_join(arrays: list[xr.DataArray]) -> tuple[xr.DataArray, ...]:
    try:
        return xr.align(*arrays, join="outer", exclude=[SLOT], copy=False)
    except (ValueError, TypeError) as error:
        raise ValueError(f"the forecasts are not on the same grid: {error}") from error


def _merged(systems: list[Timed], name: str) -> xr.Variable:
    each = [timed.array[name].variable for timed in systems]
    merged = functools.reduce(xr.Variable.fillna, each)
    if name == VALID:
        for timed, own in zip(systems, each, strict=True):
            if (apart := abs(merged - own) > 0).any():
                ours, theirs = clock.first_apart(apart, (own, merged), str(timed.calendar))
                raise ValueError(
                    f"{timed.what} is valid at {ours} where another system with the same start "
                    f"and lead is valid at {theirs}. Score them one at a time."
                )
    return merged


def on_cases(field: Timed, model: Timed, reading: Reading) -> Met:
    """The field at each case's place and valid time."""
    array, what, cases = field.array, field.what, model.array
    by_time = bool(field.calendar and model.calendar) and not _side_by_side(field, model)
    dims = field.dims if by_time else ()
    if by_time:
        if shared := [d for d in dims if d in cases.dims and d not in (*model.dims, field.time)]:
            raise ValueError(f"the times of {what} differ along {shared[0]!r}. Give it as a table.")
        array = array.drop_vars([n for n in (field.time, field.lead, *TICKS) if n])
    else:
        array = _by_label(field, model)
    array, has = places.on_places(array, cases, what, dims, reading)
    masks = [xr.Variable(dim, mask) for dim, mask in has.items()]
    others = [dim for dim in array.dims if dim not in (*dims, SLOT)]
    used = math.prod(int(has[d].sum()) if d in has else array.sizes[d] for d in others)
    held = field.array.size // field.array.sizes.get(SLOT, 1)
    if not by_time:
        return Met(array, None, masks, held - used)

    found = meeting.positions(model, field, reading)
    valid = cases[VALID].variable
    real = ~np.isnan(valid.values)
    rows = valid.copy(data=np.where(real, found.reshape(valid.shape), np.nan))
    if lacking := int((rows < 0).sum()):
        reading.warn(f"{what} has no value at {lacking:,} of {real.sum():,} forecast valid times.")
    masks.append(rows >= 0)
    # By valid time, one observation serves every lead.
    rows = rows if model.by_start else collapsed(rows, {*rows.dims} - {model.time})
    keys = valid.values if rows.dims == valid.dims else None
    rows = rows.fillna(-1).astype(np.intp)
    labels: dict[Hashable, Any] = {d: cases[d].variable for d in rows.dims if d in cases.indexes}
    for name, label in array.coords.variables.items():
        if label.ndim == 1 and label.dims == dims and name not in {*dims, *cases.coords}:
            labels[name] = label.to_base_variable()[rows].where(rows >= 0)
    array = gather(array, dims, rows, cases.variable.chunksizes, keys)
    times = field.ticks(VALID)
    held = held // times.size * int((~np.isnan(times)).sum())
    unused = held - used * len(np.unique(found[found >= 0]))
    return Met(array.assign_coords(labels), found, masks, unused)


def _side_by_side(field: Timed, model: Timed) -> bool:
    """Whether the field is laid out as the cases are, as two variables of one file are."""
    if layout.is_table(field) and layout.is_table(model) and not (field.by_start or model.by_start):
        return True
    if field.dims != model.dims or model.time in model.dims:
        return False
    return bool(np.array_equal(field.ticks(VALID), model.ticks(VALID), equal_nan=True))


def _by_label(field: Timed, model: Timed) -> xr.DataArray:
    """A field that has no dates, or is laid out as the cases are."""
    if field.lead in field.array.dims and model.lead in model.array.dims:
        field = layout.with_leads_like(field, model)
    array = field.array.drop_vars(TICKS, errors="ignore")
    if model.calendar and field.time and not field.calendar:
        raise ValueError(f"{field.time!r} holds text in {field.what}, not dates.")
    if model.by_start and not field.calendar and model.time in array.dims:
        raise ValueError(
            f"{field.what} has no values along {model.time!r}, to find valid times in."
        )
    if field.time in array.dims and model.time and model.time not in array.coords:
        return array.rename({field.time: model.time})
    return array
