"""Comparing the periods that forecasts and observations cover, and making them the same.

A total of rain covers a window of time, and is comparable only with an observation over the same
window. Windows may come from GRIB's step ranges, CF's bounds or a pair of columns. Tables and grids
both present them here as `ValueTimes`, so they get the same warnings and the same de-accumulation.

For example, a run from midnight has totals of 5 mm up to 24 h and 12 mm up to 48 h, and the
observations are daily. `compare_windows` warns that the second window is too long. With the option
`deaccumulate`, `plan_deaccumulation` says to subtract the first total from the second.
"""

import abc
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tailscore._base.options import advise, option
from tailscore._data.describe.model import Reporter
from tailscore._data.describe.quantity import Quantity
from tailscore._data.describe.vocabulary import names_days

# Each value has four times: the start of its run, its valid time, and the window from SINCE to
# UNTIL. They are in seconds since 1970, or NaN where unknown.
START, VALID, SINCE, UNTIL = TIME_COORDS = ("_start", "_valid", "_since", "_until")
SHORTEST_MONTH = 28 * 86400
# The factor by which two lengths may differ and still count as one, as those of months do.
_SLACK = 1.2


class ValueTimes(abc.ABC):
    """The times of a source's values, flattened."""

    what: str  # what messages call the source
    quantity: Quantity
    monthly: bool  # whether each value is for a month, which any day in it may label
    unit: str | None  # of the leads
    time: str | None  # the name of the label by which the values are matched

    @property
    @abc.abstractmethod
    def has_times(self) -> bool: ...

    @abc.abstractmethod
    def seconds(self, name: str) -> Any:
        """One of the TIME_COORDS."""

    @abc.abstractmethod
    def months(self) -> Any:
        """The month of each valid time, counted from January 1970. None if they are not dates."""

    @abc.abstractmethod
    def format_time(self, time: float) -> str:
        """One time as text for a message."""

    @abc.abstractmethod
    def steps(self) -> Any:
        """The gaps between successive valid times of each run, or of the series."""

    def windows(self) -> list[Any]:
        """The starts and the ends of the windows."""
        return [self.seconds(SINCE), self.seconds(UNTIL)]

    def ends(self) -> Any:
        """The end of each value's window, or else its valid time."""
        return np.where(np.isnan(self.seconds(UNTIL)), self.seconds(VALID), self.seconds(UNTIL))

    def knows(self, name: str) -> bool:
        """Whether any value has this one of the TIME_COORDS."""
        return not np.isnan(self.seconds(name)).all()

    def lengths(self) -> Any:
        """The distinct lengths of the windows that are stated, in rising order."""
        lengths = self.seconds(UNTIL) - self.seconds(SINCE) if self.has_times else np.zeros(0)
        return np.unique(lengths[lengths > 0])

    def states_windows(self) -> bool:
        return bool(self.lengths().size)

    def period(self) -> float:
        """The shortest window, or else the shortest step between valid times."""
        gaps = self.lengths() if self.states_windows() or not self.has_times else self.steps()
        return float(gaps[gaps > 0].min(initial=np.inf))

    def looks_ahead(self) -> bool:
        """Whether any value is valid after its start, as no analysis is."""
        return bool(self.has_times and (self.seconds(VALID) > self.seconds(START)).any())

    def leads(self) -> Any:
        """The distinct times from the start of a run to the end of a value's window, if above 0."""
        leads = self.ends() - self.seconds(START)
        return np.unique(leads[leads > 0])

    def is_yearly(self) -> bool:
        """Whether it has at most one value in each year."""
        years = self.months() // 12
        return len(np.unique(years)) == len(years)

    def seems_monthly(self) -> bool:
        """Whether it is a series without leads that steps from month to month."""
        if self.looks_ahead() or (np.diff(np.sort(self.seconds(VALID))) < SHORTEST_MONTH).any():
            return False
        months = self.months()
        return months is not None and bool(np.diff(np.sort(months)).min(initial=np.inf) == 1)

    def windows_in_words(self) -> str:
        """For `tailscore describe`, as in "over the 24 h that end at the valid time"."""
        if not (lengths := self.lengths()).size:
            return ""
        if self.monthly:
            return "over each month"
        since, until = self.windows()
        known = until > since
        if lengths.size > 1 and (since == self.seconds(START))[known].all():
            return "since the start of the run"
        span = " to ".join(dict.fromkeys(map(in_hours, lengths[[0, -1]])))
        for edge, verb in ((until, "end"), (since, "begin")):
            if (edge == self.seconds(VALID))[known].all():
                return f"over the {span} that {verb} at the valid time"
        return f"over {span} around the valid time"


def in_hours(seconds: float) -> str:
    return f"{seconds / 3600:g} h"


def first_equal_row(wanted: Sequence[Any], available: Sequence[Any]) -> Any:
    """For each row of the columns `wanted`, the first equal row of `available`, or -1."""
    count = len(available[0])
    # The rows of both are numbered together, a column at a time, so that equal rows share a code.
    # A row with NaN equals none.
    codes, known = np.zeros(count + len(wanted[0]), np.intp), np.ones(count, bool)
    for asked, column in zip(wanted, available, strict=True):
        values, ranks = np.unique(np.concatenate([column, asked]), return_inverse=True)
        codes = np.unique(codes * len(values) + ranks, return_inverse=True)[1]
        known &= ~np.isnan(column)
    first, rows = np.full(len(codes), -1), np.flatnonzero(known)[::-1]
    first[codes[rows]] = rows
    return first[codes[count:]]


# Comparing.


def compare_windows(forecast: ValueTimes, obs: ValueTimes, found: Any, reporter: Reporter) -> None:
    """Warn where a system's windows differ from the observations' by more than a minute.

    `found` is the position in `obs` of each forecast value's observation, or -1 if it has none.
    """
    since, until = forecast.windows()
    obs_since, obs_until = (np.append(each, np.nan)[found] for each in obs.windows())
    differs = (np.abs(since - obs_since) > 60) | (np.abs(until - obs_until) > 60)
    if differs.any() and not (forecast.monthly and obs.monthly):
        first = np.flatnonzero(differs)[0]
        one, other = (
            " to ".join(obs.format_time(end[first]) for end in ends)
            for ends in ((since, until), (obs_since, obs_until))
        )
        reporter.warn(
            f"the accumulation windows of {forecast.what} are not the observations' at "
            f"{differs.sum():,} of {(found >= 0).sum():,} valid times: one is {one}, against "
            f"{other}. They are scored as they are.{_remedy(forecast, obs)}"
        )
    elif np.isnan(since + obs_since).all():
        compare_unstated(forecast, obs, reporter)


def compare_unstated(forecast: ValueTimes, obs: ValueTimes, reporter: Reporter) -> None:
    """Warn of signs that the windows differ, when at most one side states them."""
    if forecast.monthly:
        if forecast.unit == "year" and obs.has_times and not obs.is_yearly():
            reporter.warn(
                f"the leads of {forecast.what} count years, but {obs.what} has several values a "
                "year. Each forecast meets only that of its own month."
            )
    elif _may_be_running_total(forecast, obs):
        reporter.warn(
            f"{forecast.what} is an accumulation whose windows cannot be checked against the "
            "observations'. If they are totals since the start, use "
            f"{advise('windows-differ', 'deaccumulate', True)}."
        )
    elif forecast.states_windows():
        if obs.has_times and not obs.states_windows():
            _compare_spacing(forecast, obs, _remedy(forecast, obs), reporter)
    elif obs.period() < 8 * 86400 and forecast.seems_monthly():
        reporter.warn(
            f"{forecast.what} has one value a month, and {obs.what} one every "
            f"{in_hours(obs.period())}. They meet at equal times, and nothing is averaged."
        )
    elif obs.states_windows():
        _compare_spacing(obs, forecast, "", reporter)


def _may_be_running_total(forecast: ValueTimes, obs: ValueTimes) -> bool:
    """Whether a forecast seems to hold totals since its start, longer than those observed."""
    since, until = forecast.windows()
    starts, quantity = forecast.seconds(START), forecast.quantity
    if not forecast.knows(SINCE):
        as_observed = quantity.is_called_instant and obs.quantity.method == "sum"
        running = quantity.method == "sum" or as_observed
    else:
        running = quantity.method in (None, "sum") and (since == starts)[until > since].all()
    leads = forecast.leads()
    return bool(running and (len(leads) > 1 or (leads > obs.period()).any()))


def _compare_spacing(
    stated: ValueTimes, other: ValueTimes, remedy: str, reporter: Reporter
) -> None:
    """Warn if the windows that one side states do not fit the other side's time step.

    A mean over a short window is a fair stand-in for a value that is sampled less often. A total or
    an extreme is not. Forecasts with one value in each run have no step to go by.
    """
    lengths, step, method = stated.lengths(), other.period(), stated.quantity.method
    too_long = lengths[-1] > _SLACK * step
    is_sampled = method in ("mean", "point") or (method is None and not remedy)
    too_short = _SLACK * lengths[0] < step < np.inf and not is_sampled
    if too_long or too_short:
        reporter.warn(
            f"{'each' if lengths.size == 1 else 'a'} value of {stated.what} covers "
            f"{in_hours(lengths[-1] if too_long else lengths[0])}, but {other.what} has one every "
            f"{in_hours(step)}, and states no window. They are scored as they are.{remedy}"
        )
    elif not stated.monthly and (stated.seconds(VALID) < stated.seconds(UNTIL)).any():
        reporter.note(
            f"The windows of {stated.what} are not labelled by their ends. They are matched by "
            f"their labels, since {other.what} states none."
        )


def _remedy(forecast: ValueTimes, obs: ValueTimes) -> str:
    """The advice to de-accumulate, if that would make some of the observed windows."""
    if forecast.quantity.method not in (None, "sum") or not forecast.knows(SINCE):
        return ""
    since, until = forecast.windows()
    wanted = _observed_since(since, until, obs)[0]
    made = _combine(np.nan_to_num(forecast.seconds(START)), since, until, wanted)
    if not (made.possible & (wanted != since) & ~np.isnan(wanted)).any():
        return ""
    remedy = advise("windows-differ", "deaccumulate", True)
    return f" To make the observed windows from these totals, use {remedy}."


# De-accumulating.


class Recipe(NamedTuple):
    """How to make each value's total over the observed window from the totals of its run.

    It is the value itself plus, for each of the `terms`, the value at that position times that
    sign. A term has the sign 0 for the values that do not need it.
    """

    terms: list[tuple[Any, Any]]  # of positions and signs
    possible: Any  # False where a total that is needed is absent
    since: Any  # the start of the observed window, or NaN where nothing was observed

    @property
    def absorbed(self) -> Any:
        """Which values have no observation, but have become part of a total that has."""
        used = np.zeros(len(self.since), bool)
        for positions, signs in self.terms:
            used[positions[(signs > 0) & self.possible]] = True
        return used & np.isnan(self.since)


def refuse_quantiles() -> ValueError:
    return ValueError(
        f"{option('deaccumulate')} is for values and members: the difference of two quantiles or "
        "distributions is not that of the amount between."
    )


def plan_deaccumulation(
    forecast: ValueTimes, obs: ValueTimes, reporter: Reporter, series: Any = None
) -> Recipe | None:
    """Plan how to turn the forecast's totals into those of the observed windows.

    Totals that state no window are taken to run from the start. `series` numbers the stations or
    the like, if the values are not all of one. Returns None if there is nothing to do.
    """
    asked, what = advise("windows-differ", "deaccumulate"), forecast.what
    if not (forecast.has_times and obs.has_times):
        return None
    if (method := forecast.quantity.method) not in (None, "sum", "point"):
        raise ValueError(f"{asked} is for totals, but {what} holds the {method}.")
    since, until, starts = forecast.seconds(SINCE), forecast.ends(), forecast.seconds(START)
    since = np.where(np.isnan(since), starts, since)
    if not (until > since).any():
        reporter.warn(f"{asked} leaves {what} as it is, since it has no start and lead.")
        return None
    wanted, assumed = _observed_since(since, until, obs)
    if assumed:
        reporter.note(
            f"The observations state no window, so each is taken to be the total of the "
            f"{in_hours(assumed)} up to its time."
        )
        is_daily = assumed == 86400 and not (obs.seconds(VALID) % 86400 > 0).any()
        if is_daily and names_days(str(obs.time)):
            reporter.warn(
                "each observed total is taken to end at the midnight that begins its "
                f"{obs.time!r}. If it is the total of that day, the forecasts are a day early. "
                "State the windows, with columns 'period_start' and 'period_end' or CF's bounds."
            )
    runs = np.nan_to_num(starts)
    if series is not None:  # Number the runs so that each station's is a run of its own.
        runs = first_equal_row([runs, series], [runs, series])
    recipe = _combine(runs, since, until, wanted)
    if (lost := ~recipe.possible & (until > since)).any():
        first = np.flatnonzero(lost)[0]
        start = forecast.format_time(wanted[first])
        problem = (
            f"{what} has no total up to {start}, where an observation's accumulation window starts"
        )
        if wanted[first] < since[first]:
            end = forecast.format_time(until[first])
            problem = f"the totals of {what} do not fill the observed window from {start} to {end}"
        if not (recipe.possible & ~np.isnan(wanted)).any():
            raise ValueError(f"{problem}, nor for any other window.")
        # A window that begins before its run does could never have been forecast.
        tell = reporter.note if (wanted < starts)[lost].all() else reporter.warn
        tell(f"{problem}. The cases at {lost.sum():,} valid times are left out.")
    return recipe


def _observed_since(since: Any, until: Any, obs: ValueTimes) -> tuple[Any, float]:
    """The start of the observed window that ends when each forecast's does, or NaN.

    If the observations state no windows, each is taken to cover their shortest spacing, and that
    length is returned too.
    """
    if not obs.has_times:
        return np.full(len(until), np.nan), 0
    obs_since, obs_until = obs.windows()
    if obs.knows(SINCE):
        order = np.argsort(-obs_since)
        return np.append(obs_since[order], np.nan)[first_equal_row([until], [obs_until[order]])], 0
    times = obs.seconds(VALID)
    gaps = np.diff(np.unique(times[~np.isnan(times)]))
    if not gaps.size:
        gaps = np.diff(np.unique(np.append(0, (until - since)[until > since])))
    length = float(gaps.min(initial=np.inf))
    return np.where(np.isin(until, times), until - length, np.nan), length


def _combine(runs: Any, since: Any, until: Any, wanted: Any) -> Recipe:
    """Find the totals to add and subtract so that each window starts at `wanted`.

    A value covers the time back to its `since`. If that is later than wanted, the total of the same
    run that ends there is added, which reaches further back. If it is earlier, the total that ends
    at the wanted time is subtracted, and the start of that total is wanted instead. This goes on
    until the two meet. It differences running totals, sums short ones, and does both for buckets
    that are emptied every few steps.

    Each array has an element for each value. `runs` is equal for the values of one run.
    """
    ends = np.where(until > since, until, np.nan)
    # For the start of each window, and for each wanted start, the total that ends there.
    before, at_wanted = (first_equal_row([runs, time], [runs, ends]) for time in (since, wanted))
    reached, target, adding, subtracting = since.copy(), wanted.copy(), before.copy(), at_wanted
    possible, terms = np.ones(len(since), bool), []
    while True:
        # The sign is 1 where a total must be added, -1 where one must be subtracted, and 0 where
        # the window is right already, was not observed, or cannot be made.
        signs = ((reached > target) & possible).astype(np.int8) - ((reached < target) & possible)
        positions = np.where(signs > 0, adding, subtracting)
        possible &= (signs == 0) | (positions >= 0)
        if not (signs := signs * possible).any():
            break
        terms.append((np.where(signs == 0, -1, positions), signs))
        # Each side moves back to the start of the total that it used, and to the total before that.
        for sign, time, following in ((1, reached, adding), (-1, target, subtracting)):
            used = positions[signs == sign]
            time[signs == sign], following[signs == sign] = since[used], before[used]
    return Recipe(terms, possible & ~(np.isnan(since) & ~np.isnan(wanted)), wanted)
