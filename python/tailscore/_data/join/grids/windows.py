"""Giving gridded forecasts the accumulation windows of the observations.

A total of rain covers a window of time, and is comparable only with an observation over the same
window. This file chooses among windows that end together, and adds and subtracts totals for the
`deaccumulate` option. Which totals to add is decided in `_data/describe/windows.py`.

A `TimedField` is a DataArray with each value's valid time (VALID) and window (SINCE to UNTIL) as
coordinates, in seconds. Its `dims` are those along which the times vary. If several windows end
together, the last of these is WINDOW. A `Recipe` lists, for each value, the flat positions of the
totals to add to it or subtract from it.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from tailscore._base.conventions import WINDOW
from tailscore._data.describe.windows import (
    SINCE,
    TIME_COORDS,
    UNTIL,
    VALID,
    Recipe,
    first_equal_row,
    plan_deaccumulation,
)
from tailscore._data.join.grids import time_layout
from tailscore._data.join.grids.gather import gather
from tailscore._data.join.grids.timed_field import TimedField
from tailscore._data.parsing.reading import Reading

# The dimension along which the values that need correcting are listed.
_NEEDED = "_needed"


def _taken(timed: TimedField, dims: Any, found: Any) -> xr.DataArray:
    """The field's values at the flat positions `found`, laid out along `dims`."""
    sizes = [timed.array.sizes[dim] for dim in dims]
    if not dims:  # There is one start and one step.
        return timed.array.isel({WINDOW: found[0]}).drop_vars(WINDOW, errors="ignore")
    found = xr.Variable(dims, found.reshape(sizes))
    return gather(timed.array, timed.dims, found, timed.array.variable.chunksizes)


def with_one_window(
    timed: TimedField, obs: TimedField, longest: bool, reading: Reading
) -> TimedField:
    """Keep one of several windows that end together, as in GFS's files of rain.

    The observed window is preferred. Failing that it is the shortest, or with `longest` the
    longest.
    """
    if WINDOW not in timed.dims:
        return timed
    count = timed.array.sizes[WINDOW]
    lengths = (timed.seconds(UNTIL) - timed.seconds(SINCE)).reshape(-1, count)
    rank = np.nan_to_num(-lengths if longest else lengths, nan=np.inf)
    if obs.calendar and obs.knows(SINCE):
        observed = first_equal_row(timed.windows(), obs.windows()).reshape(-1, count) >= 0
        rank = np.where(observed, lengths - 1e12, rank)  # The lowest rank is chosen.
    elif not longest:
        reading.warn(
            f"{timed.what} has several accumulation windows that end together, and the "
            "observations state none. The shortest is used."
        )
    found = np.arange(len(rank)) * count + rank.argmin(axis=1)
    rest = timed.array.isel({WINDOW: 0}).drop_vars(WINDOW, errors="ignore")
    dims, shape = rest[VALID].dims, rest[VALID].shape
    times = {name: (dims, timed.seconds(name)[found].reshape(shape)) for name in TIME_COORDS}
    array = _taken(timed, dims, found).assign_coords(rest.coords).assign_coords(times)
    return replace(timed, array=array)


def deaccumulated(timed: TimedField, obs: TimedField, reading: Reading) -> TimedField:
    """Turn the totals of each run into totals over the observed windows."""
    if not (recipe := plan_deaccumulation(timed, obs, reading)):
        return timed
    array, shape = timed.array, timed.array[VALID].shape
    if recipe.terms or not recipe.possible.all():
        array = array.copy(deep=False, data=_totals(timed, recipe).transpose(*array.dims).data)
    # A value that was made part of a longer total is no longer a case, and loses its times.
    kept = recipe.possible & ~recipe.absorbed
    times = {SINCE: recipe.since, UNTIL: timed.ends(), VALID: timed.seconds(VALID)}
    labels = {n: (timed.dims, np.where(kept, v, np.nan).reshape(shape)) for n, v in times.items()}
    quantity = replace(timed.quantity, method="sum")
    return replace(timed, array=array.assign_coords(labels), quantity=quantity, half_period=0)


def _totals(timed: TimedField, recipe: Recipe) -> Any:
    """Each value plus its terms, or NaN where its window cannot be made. Lazy values stay lazy."""
    dims, values = timed.dims, timed.array.variable

    def as_times(flat: Any) -> xr.Variable:
        return xr.Variable(dims, flat.reshape(timed.array[VALID].shape))

    if not recipe.terms or not (recipe.terms[0][1] * recipe.possible).any():
        return values.where(as_times(recipe.possible))
    # Where the window cannot be made, the position is -1, which `gather` turns into NaN.
    positions, signs = recipe.terms[0]
    needed = (signs != 0) & recipe.possible
    changes = as_times(needed | ~recipe.possible)
    if len(recipe.terms) == 1 and (signs <= 0).all():  # Running totals need one subtraction.
        earlier = _taken(timed, dims, np.where(needed, positions, -1))
        return values - earlier.variable.where(changes, 0)
    # To make days from hourly totals takes 23 terms, but for only one value in 24. So the terms are
    # summed along a list of just the values that need any, and that list is then spread out again.
    total: Any = 0
    for positions, signs in recipe.terms:
        sign = xr.Variable(_NEEDED, signs[needed])
        term = gather(timed.array, dims, xr.Variable(_NEEDED, positions[needed]), values.chunksizes)
        total = total + (term.variable * sign).where(sign != 0, 0)
    in_list = as_times(np.where(needed, np.cumsum(needed) - 1, -1))
    spread = gather(xr.DataArray(total), [_NEEDED], in_list, values.chunksizes)
    return values + spread.variable.where(changes, 0)


def labelled_alike(systems: dict[str, TimedField], obs: TimedField) -> dict[str, TimedField]:
    """Label each series of windows as the observations do, if the systems differ in that.

    One system may label a day by its start and another by its end. Systems are aligned with each
    other by their labels, so they would otherwise be set side by side on different days.
    """
    series = {n: t for n, t in systems.items() if t.has_times and time_layout.is_series(t)}
    if len(series) < 2 or not (obs.has_times and obs.knows(UNTIL)) or obs.monthly:
        return systems
    if len({_label_offset(timed) for timed in series.values()}) == 1:
        return systems
    relabelled = dict(systems)
    for name, timed in series.items():
        if timed.knows(UNTIL):
            valid = timed.ends() + (_label_offset(obs) or 0)
            array = timed.array.assign_coords(
                {VALID: (timed.dims, valid.reshape(timed.array[VALID].shape))}
            )
            relabelled[name] = time_layout.indexed(replace(timed, array=array))
    return relabelled


def _label_offset(timed: TimedField) -> float | None:
    """The usual time from the end of a window to its label, or None if no window is stated."""
    offsets = timed.seconds(VALID) - timed.seconds(UNTIL)
    return float(np.nanmedian(offsets)) if timed.knows(UNTIL) else None
