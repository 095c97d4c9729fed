"""The dates behind a result: which period it covers, and how many days each series has."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._base.arrays import Integers
from tailscore._base.text import counted
from tailscore._scoring.groups.labels import Labels, is_dated, plain, show
from tailscore._scoring.groups.totals import Series, Totals


class Period(NamedTuple):
    """The times that have cases, in the words that sentences use."""

    when: str  # "from 2024-01-01 to 2024-03-31" or, without dates, "over 91 times"
    noun: str = "times"  # what one counts: also "days" or "series"


def day_numbers(times: NDArray[Any]) -> Integers | None:
    """Number the calendar days of some times in order, from 0. Return None if they are no dates."""
    if times.dtype.kind in "Mm":
        days = times.astype(f"{times.dtype.kind}8[D]")
    elif not is_dated(times):
        return None
    elif hasattr(times[0], "toordinal"):
        days = np.array([time.toordinal() for time in times])
    else:  # ISO text, or the periods of pandas
        days = np.array([str(time)[:10] for time in times])
    return np.append(0, np.cumsum(days[1:] != days[:-1]))


def count_days(times: NDArray[Any]) -> int | None:
    """Return on how many days some times lie, or None if they are no dates."""
    days = day_numbers(times)
    return None if days is None else int(days[-1]) + 1


def days_in_series(totals: Totals, series: Series) -> Integers | None:
    """Return on how many days each group has cases, or None if the times are no dates."""
    times = _time_key(totals).values
    if (days := day_numbers(times)) is None:
        return None
    if days[-1] + 1 == len(times):
        return series.n_times
    if (series.n_times == len(times)).all():
        return np.full_like(series.n_times, days[-1] + 1)
    day_of_row = days[totals.groups.labels(series.rows)[-1].codes]
    return count_in_series(day_of_row, series.starts, series.n_times)


def count_in_series(days: Integers, starts: Integers, lengths: Integers) -> Integers:
    """Count the different days in each series: a stretch of `days`, within which they rise."""
    changes = np.concatenate([[0], np.cumsum(days[1:] != days[:-1])])
    first, last = (changes.take(end, mode="clip") for end in (starts, starts + lengths - 1))
    return np.where(lengths > 0, last - first + 1, 0)


def period_of(totals: Totals) -> Period:
    """Return the period in which any group has cases."""
    groups, key = totals.groups, _time_key(totals)
    others = tuple(axis for axis in range(len(groups.shape)) if axis != groups.time_block)
    used = np.zeros(len(key.values), dtype=bool)
    used[key.codes[(totals.weight.reshape(groups.shape) > 0).any(axis=others)]] = True
    return period_of_times(key.values[used])


def period_of_times(times: NDArray[Any]) -> Period:
    """Return the period of some distinct times, which are in order."""
    if not len(times) or not is_dated(times):
        return Period(f"over {counted(len(times), 'time')}")
    first, last = (show(time).removesuffix(" 00:00:00+00:00") for time in plain(times[[0, -1]]))
    when = f"on {first}" if first == last else f"from {first} to {last}"
    try:
        span = np.datetime64(last[:10]) - np.datetime64(first[:10])
        is_daily = bool(span == np.timedelta64(len(times) - 1, "D"))
    except ValueError:  # another calendar, or periods such as quarters
        is_daily = False
    return Period(when, "days" if is_daily else "times")


def _time_key(totals: Totals) -> Labels:
    block = totals.groups.blocks[totals.groups.time_block]
    return block[max(block)]
