"""Matching the accumulation windows of forecasts with those of the observations.

A total of rain covers a window of time, and is comparable only with an observation over the same
window. This file chooses among windows that end together, turns running totals into amounts for the
`deaccumulate` option, and warns when the windows differ or seem to.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from tailscore._base.options import advise
from tailscore._data.join.grids.gather import gather
from tailscore._data.join.grids.time_matching import first_equal_row
from tailscore._data.join.grids.timed_field import (
    SINCE,
    START,
    TIME_COORDS,
    UNTIL,
    VALID,
    TimedField,
)
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.inputs.labelled.times import WINDOW


def _taken(timed: TimedField, dims: Any, found: Any) -> xr.DataArray:
    """The field's values at the flat positions `found`, laid out along `dims`."""
    sizes = [timed.array.sizes[dim] for dim in dims]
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
        rank = np.where(observed, lengths - 1e12, rank)
    elif not longest:
        reading.warn(
            f"{timed.what} has several accumulation windows that end together, and the "
            "observations state none. The shortest is used."
        )
    found = np.arange(len(rank)) * count + rank.argmin(axis=1)
    rest = timed.array.isel({WINDOW: 0}, drop=True)
    dims, shape = rest[VALID].dims, rest[VALID].shape
    times = {name: (dims, timed.seconds(name)[found].reshape(shape)) for name in TIME_COORDS}
    array = _taken(timed, dims, found).assign_coords(rest.coords).assign_coords(times)
    return replace(timed, array=array)


def deaccumulated(timed: TimedField, obs: TimedField, reading: Reading) -> TimedField:
    """Turn running totals into amounts over the observed windows.

    From each total is subtracted the total of the same run at the start of the observed window.
    """
    asked = advise("windows-differ", "deaccumulate")
    if not (timed.calendar and obs.calendar):
        return timed
    if timed.method not in (None, "sum", "point"):
        raise ValueError(f"{asked} is for totals, but {timed.what} holds the {timed.method}.")
    since, until, starts = timed.seconds(SINCE), timed.ends(), timed.seconds(START)
    since = np.where(np.isnan(since), starts, since)
    if not (until > since).any():
        reading.warn(f"{asked} leaves {timed.what} as it is, since it has no start and lead.")
        return timed
    wanted = _observed_since(since, until, obs, reading)
    runs = np.nan_to_num(starts)
    earlier = first_equal_row([runs, since, wanted], [runs, since, until])
    # A case without an observation is lost in any event, and is counted where that is found.
    is_observed_window = (wanted == since) | np.isnan(wanted)
    lost = ~is_observed_window & (earlier < 0) & (until > since)
    if lost.any():
        example = np.flatnonzero(lost)[0]
        problem = (
            f"{timed.what} has no total up to {timed.format_time(wanted[example])}, "
            "where an observation's accumulation window starts"
        )
        if not ((wanted == since) | (earlier >= 0)).any():
            raise ValueError(f"{problem}, nor for any other window.")
        reading.warn(f"{problem}. The cases at {lost.sum():,} valid times are left out.")
    array, shape = timed.array, timed.array[VALID].shape
    partial = xr.Variable(timed.dims, ~is_observed_window.reshape(shape))
    before = _taken(timed, timed.dims, earlier).variable.where(partial, 0)
    array = array.copy(deep=False, data=(array.variable - before).transpose(*array.dims).data)
    kept = is_observed_window | (earlier >= 0)
    times = {SINCE: wanted, UNTIL: until, VALID: timed.seconds(VALID)}
    labels = {n: (timed.dims, np.where(kept, v, np.nan).reshape(shape)) for n, v in times.items()}
    return replace(timed, array=array.assign_coords(labels), method="sum", half_period=0)


def _observed_since(since: Any, until: Any, obs: TimedField, reading: Reading) -> Any:
    """The start of the observed window that ends when each forecast's does, or NaN.

    If the observations state no windows, each is taken to cover their shortest spacing.
    """
    obs_since, obs_until = obs.windows()
    if obs.knows(SINCE):
        order = np.argsort(-obs_since)
        return np.append(obs_since[order], np.nan)[first_equal_row([until], [obs_until[order]])]
    times = obs.seconds(VALID)
    gaps = np.diff(np.unique(times[~np.isnan(times)]))
    if not gaps.size:
        gaps = np.diff(np.unique(np.append(0, (until - since)[until > since])))
    reading.note(
        f"The observations state no window, so each is taken to be the total of the "
        f"{_length(gaps.min())} up to its time."
    )
    return np.where(np.isin(until, times), until - gaps.min(), np.nan)


def check(timed: TimedField, obs: TimedField, found: Any, reading: Reading) -> None:
    """Warn where a system's windows differ from those of the observations at positions `found`."""
    methods = {timed.method, obs.method}
    if len(methods - {None}) > 1:
        reading.warn(
            f"{timed.what} holds the {timed.method} over time, and {obs.what} the {obs.method}."
        )
    since, until = timed.windows()
    obs_since, obs_until = (np.append(each, np.nan)[found] for each in obs.windows())
    totals = timed.method in (None, "sum")
    differs = (np.abs(since - obs_since) > 60) | (np.abs(until - obs_until) > 60)
    if differs.any() and not (timed.monthly and obs.monthly):
        first = np.flatnonzero(differs)[0]
        forecast = f"{obs.format_time(since[first])} to {obs.format_time(until[first])}"
        observed = f"{obs.format_time(obs_since[first])} to {obs.format_time(obs_until[first])}"
        mendable = totals and (differs & np.isin(obs_since, until) & (since < obs_since)).any()
        reading.warn(
            f"the accumulation windows of {timed.what} are not the observations' at "
            f"{differs.sum():,} of {(found >= 0).sum():,} valid times: one is {forecast}, against "
            f"{observed}. They are scored as they are.{_remedy() if mendable else ''}"
        )
    elif np.isnan(since + obs_since).all():
        check_unstated(timed, obs, reading)


def check_unstated(timed: TimedField, obs: TimedField, reading: Reading) -> None:
    """Warn of signs that the windows differ, when at most one side states them."""
    if timed.monthly:
        if timed.unit == "year" and obs.calendar and not obs.is_yearly():
            reading.warn(
                f"the leads of {timed.what} count years, but {obs.what} has several values a year. "
                "Each forecast meets only that of its own month."
            )
    elif _may_be_running_total(timed, obs):
        reading.warn(
            f"{timed.what} is an accumulation whose windows cannot be checked against the "
            f"observations'.{_remedy()}"
        )
    elif timed.states_windows():
        if obs.calendar and not obs.states_windows():
            _check_spacing(timed, obs, reading)
    elif _period(obs) < 8 * 86400 and timed.seems_monthly():
        reading.warn(
            f"{timed.what} has one value a month, and {obs.what} one every "
            f"{_length(_period(obs))}. They meet at equal times, and nothing is averaged."
        )
    elif obs.states_windows():
        _check_spacing(obs, timed, reading)


def _may_be_running_total(timed: TimedField, obs: TimedField) -> bool:
    """Whether a forecast seems to hold totals since its start, longer than those observed."""
    (since, until), starts = timed.windows(), timed.seconds(START)
    if not timed.knows(SINCE):
        # In GRIB 1, ECMWF calls its totals instants.
        instant = timed.array.attrs.get("GRIB_stepType") == "instant"
        running = timed.method == "sum" or (instant and obs.method == "sum")
    else:
        running = timed.method in (None, "sum") and (since == starts)[until > since].all()
    leads = np.unique((timed.ends() - starts)[timed.ends() > starts])
    return bool(running and (len(leads) > 1 or (leads > _period(obs)).any()))


def _check_spacing(stated: TimedField, other: TimedField, reading: Reading) -> None:
    """Warn if the windows that one side states are longer than the other's time step."""
    if _period(stated) > 1.2 * _period(other):  # Months differ by a tenth.
        reading.warn(
            f"each value of {stated.what} covers {_length(_period(stated))}, but {other.what} has "
            f"one every {_length(_period(other))}, and states no window. They are scored as they "
            "are."
        )
    elif not stated.monthly and (stated.seconds(VALID) < stated.seconds(UNTIL)).any():
        reading.note(
            f"The windows of {stated.what} are not labelled by their ends. They are matched by "
            f"their labels, since {other.what} states none."
        )


def _period(timed: TimedField) -> float:
    """The shortest window, or else the shortest spacing of a run's or a series' valid times."""
    if not timed.calendar:
        return np.inf
    if timed.states_windows():
        gaps = timed.seconds(UNTIL) - timed.seconds(SINCE)
    else:
        gaps = np.diff(np.sort(np.atleast_1d(timed.array[VALID].values)))
    return float(gaps[gaps > 0].min(initial=np.inf))


def _remedy() -> str:
    remedy = advise("windows-differ", "deaccumulate", True)
    return f" If they are totals since the start, use {remedy}."


def _length(seconds: float) -> str:
    return f"{seconds / 3600:g} h"
