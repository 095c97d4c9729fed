"""Values that cover a window of time, as totals of rain do."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from tailscore._base.options import advise
from tailscore._data.join.grids.gather import gather
from tailscore._data.join.grids.meeting import among
from tailscore._data.join.grids.timed import SINCE, START, TICKS, UNTIL, VALID, Timed
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.inputs.labelled.times import WINDOW


def _taken(timed: Timed, dims: Any, found: Any) -> xr.DataArray:
    sizes = [timed.array.sizes[dim] for dim in dims]
    found = xr.Variable(dims, found.reshape(sizes))
    return gather(timed.array, timed.dims, found, timed.array.variable.chunksizes)


def with_one_window(timed: Timed, obs: Timed, longest: bool, reading: Reading) -> Timed:
    """Of windows that end together, the one that was observed, or else the shortest or longest."""
    if WINDOW not in timed.dims:
        return timed
    count = timed.array.sizes[WINDOW]
    lengths = (timed.ticks(UNTIL) - timed.ticks(SINCE)).reshape(-1, count)
    rank = np.nan_to_num(-lengths if longest else lengths, nan=np.inf)
    if obs.calendar and obs.knows(SINCE):
        observed = among(timed.windows(), obs.windows()).reshape(-1, count) >= 0
        rank = np.where(observed, lengths - 1e12, rank)
    elif not longest:
        reading.warn(
            f"{timed.what} has several accumulation windows that end together, and the "
            "observations state none. The shortest is used."
        )
    found = np.arange(len(rank)) * count + rank.argmin(axis=1)
    rest = timed.array.isel({WINDOW: 0}, drop=True)
    dims, shape = rest[VALID].dims, rest[VALID].shape
    ticks = {name: (dims, timed.ticks(name)[found].reshape(shape)) for name in TICKS}
    array = _taken(timed, dims, found).assign_coords(rest.coords).assign_coords(ticks)
    return replace(timed, array=array)


def deaccumulated(timed: Timed, obs: Timed, reading: Reading) -> Timed:
    """Each total, less that of the same run up to the start of the observation's window."""
    asked = advise("windows-differ", "deaccumulate")
    if not (timed.calendar and obs.calendar):
        return timed
    if timed.method not in (None, "sum", "point"):
        raise ValueError(f"{asked} is for totals, but {timed.what} holds the {timed.method}.")
    since, until, starts = timed.ticks(SINCE), timed.ends(), timed.ticks(START)
    since = np.where(np.isnan(since), starts, since)
    if not (until > since).any():
        reading.warn(f"{asked} leaves {timed.what} as it is, since it has no start and lead.")
        return timed
    wanted = _observed_since(since, until, obs, reading)
    runs = np.nan_to_num(starts)
    earlier = among([runs, since, wanted], [runs, since, until])
    # A case without an observation is lost in any event, and is counted where that is found.
    whole = (wanted == since) | np.isnan(wanted)
    lost = ~whole & (earlier < 0) & (until > since)
    if lost.any():
        example = np.flatnonzero(lost)[0]
        problem = (
            f"{timed.what} has no total up to {timed.shown(wanted[example])}, "
            "where an observation's accumulation window starts"
        )
        if not ((wanted == since) | (earlier >= 0)).any():
            raise ValueError(f"{problem}, nor for any other window.")
        reading.warn(f"{problem}. The cases at {lost.sum():,} valid times are left out.")
    array, shape = timed.array, timed.array[VALID].shape
    partial = xr.Variable(timed.dims, ~whole.reshape(shape))
    before = _taken(timed, timed.dims, earlier).variable.where(partial, 0)
    array = array.copy(deep=False, data=(array.variable - before).transpose(*array.dims).data)
    kept = whole | (earlier >= 0)
    ticks = {SINCE: wanted, UNTIL: until, VALID: timed.ticks(VALID)}
    labels = {n: (timed.dims, np.where(kept, v, np.nan).reshape(shape)) for n, v in ticks.items()}
    return replace(timed, array=array.assign_coords(labels), method="sum", half=0)


def _observed_since(since: Any, until: Any, obs: Timed, reading: Reading) -> Any:
    """The start of the observed window that ends with each forecast's."""
    theirs, ends = obs.windows()
    if obs.knows(SINCE):
        order = np.argsort(-theirs)
        return np.append(theirs[order], np.nan)[among([until], [ends[order]])]
    times = obs.ticks(VALID)
    gaps = np.diff(np.unique(times[~np.isnan(times)]))
    if not gaps.size:
        gaps = np.diff(np.unique(np.append(0, (until - since)[until > since])))
    reading.note(
        f"The observations state no window, so each is taken to be the total of the "
        f"{_length(gaps.min())} up to its time."
    )
    return np.where(np.isin(until, times), until - gaps.min(), np.nan)


def check(timed: Timed, obs: Timed, found: Any, reading: Reading) -> None:
    """Warns where a system's windows are not those of the observations at `found`."""
    methods = {timed.method, obs.method}
    if len(methods - {None}) > 1:
        reading.warn(
            f"{timed.what} holds the {timed.method} over time, and {obs.what} the {obs.method}."
        )
    since, until = timed.windows()
    theirs, ends = (np.append(each, np.nan)[found] for each in obs.windows())
    totals = timed.method in (None, "sum")
    differs = (np.abs(since - theirs) > 60) | (np.abs(until - ends) > 60)
    if differs.any() and not (timed.monthly and obs.monthly):
        at = np.flatnonzero(differs)[0]
        ours = f"{obs.shown(since[at])} to {obs.shown(until[at])}"
        observed = f"{obs.shown(theirs[at])} to {obs.shown(ends[at])}"
        mendable = totals and (differs & np.isin(theirs, until) & (since < theirs)).any()
        reading.warn(
            f"the accumulation windows of {timed.what} are not the observations' at "
            f"{differs.sum():,} of {(found >= 0).sum():,} valid times: one is {ours}, against "
            f"{observed}. They are scored as they are.{_remedy() if mendable else ''}"
        )
    elif np.isnan(since + theirs).all():
        check_unstated(timed, obs, reading)


def check_unstated(timed: Timed, obs: Timed, reading: Reading) -> None:
    """Warns of signs that the windows differ, where at most one side states them."""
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


def _may_be_running_total(timed: Timed, obs: Timed) -> bool:
    (since, until), starts = timed.windows(), timed.ticks(START)
    if not timed.knows(SINCE):
        # In GRIB 1, ECMWF calls its totals instants.
        instant = timed.array.attrs.get("GRIB_stepType") == "instant"
        running = timed.method == "sum" or (instant and obs.method == "sum")
    else:
        running = timed.method in (None, "sum") and (since == starts)[until > since].all()
    leads = np.unique((timed.ends() - starts)[timed.ends() > starts])
    return bool(running and (len(leads) > 1 or (leads > _period(obs)).any()))


def _check_spacing(stated: Timed, other: Timed, reading: Reading) -> None:
    """Holds the windows that one side states against the times of the other."""
    if _period(stated) > 1.2 * _period(other):  # Months differ by a tenth.
        reading.warn(
            f"each value of {stated.what} covers {_length(_period(stated))}, but {other.what} has "
            f"one every {_length(_period(other))}, and states no window. They are scored as they "
            "are."
        )
    elif not stated.monthly and (stated.ticks(VALID) < stated.ticks(UNTIL)).any():
        reading.note(
            f"The windows of {stated.what} are not labelled by their ends. They are matched by "
            f"their labels, since {other.what} states none."
        )


def _period(timed: Timed) -> float:
    """The shortest window, or else the shortest spacing of a run's or a series' valid times."""
    if not timed.calendar:
        return np.inf
    if timed.states_windows():
        gaps = timed.ticks(UNTIL) - timed.ticks(SINCE)
    else:
        gaps = np.diff(np.sort(np.atleast_1d(timed.array[VALID].values)))
    return float(gaps[gaps > 0].min(initial=np.inf))


def _remedy() -> str:
    remedy = advise("windows-differ", "deaccumulate", True)
    return f" If they are totals since the start, use {remedy}."


def _length(seconds: float) -> str:
    return f"{seconds / 3600:g} h"
