"""Comparing the windows of a table's forecasts with the observations', and de-accumulating them.

The rules are in `_data/describe/windows.py`, and grids follow the same ones. This file gathers the
times of the rows for them, and adds up the rows that they choose.

A window is the period that a value covers, such as the 24 hours of a daily total of rain. To
de-accumulate is to add and subtract a run's totals so that they cover the observed windows.
`source` is the table of forecasts, and `lookup` finds its observations.
"""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
import polars as pl

from tailscore._base.options import advise, option
from tailscore._data.describe import windows
from tailscore._data.describe.plan import JoinKey, columns_of
from tailscore._data.describe.table_times import has_windows
from tailscore._data.describe.windows import SINCE, START, VALID, ValueTimes, first_equal_row
from tailscore._data.join.batch import OBS, Batch
from tailscore._data.join.tables.forecasts import ForecastTable
from tailscore._data.join.tables.lookup import Lookup
from tailscore._data.join.tables.row_times import RowTimes
from tailscore._data.parsing.matching import joint_codes
from tailscore._scoring.groups.columns import join_columns
from tailscore._scoring.groups.labels import Labels, combine, rank


def _time_key(source: ForecastTable, lookup: Lookup) -> JoinKey | None:
    """Return the key on which the times are matched."""
    ends = {*(source.description.times.window or ()), *(lookup.description.times.window or ())}
    for key in lookup.keys:
        if key.is_time or key.forecast.time in ends or key.other.time in ends:
            return key
    return None


def check_windows(source: ForecastTable, lookup: Lookup) -> tuple[str, str]:
    """Warn if the windows differ. Return those of the forecasts and the observations in words."""
    forecast, (used, obs_used) = source.description, columns_of(lookup.keys)
    stated = has_windows(forecast, used), has_windows(lookup.description, obs_used)
    key = _time_key(source, lookup)
    if not key or not (any(stated) or forecast.quantity.method):
        return "", ""
    if not stated[0]:
        forecast = dataclasses.replace(
            forecast, times=dataclasses.replace(forecast.times, window=None)
        )
    rows = _distinct_rows(source, RowTimes.columns(forecast, key.forecast))
    times = RowTimes(rows, forecast, key.forecast, source.name, source.reading)
    obs = lookup.value_times(key)
    if obs is None or not (times.has_times and obs.has_times):
        return "", ""
    # An observation with the same window is preferred to one that only has the same time.
    asked, available = ([side.seconds(VALID), side.seconds(SINCE)] for side in (times, obs))
    found = first_equal_row(asked, available)
    found = np.where(found < 0, first_equal_row(asked[:1], available[:1]), found)
    if not source.adjust:  # Otherwise de-accumulation will make the windows the same.
        windows.compare_windows(times, obs, found, source.reading)
    return times.windows_in_words(), obs.windows_in_words()


def _distinct_rows(source: ForecastTable, columns: Sequence[str]) -> Batch:
    """Read each combination of these labels once."""
    parts = [pl.DataFrame(batch.labels).unique() for batch in source.label_batches(columns)]
    joined = {name: join_columns([part[name] for part in parts]) for name in columns}
    frame = pl.DataFrame(joined).unique().sort(columns)
    return Batch({}, {OBS: np.zeros(len(frame))}, frame.to_dict(), lambda *_: source.table.name)


def deaccumulate(source: ForecastTable, lookup: Lookup) -> None:
    """Have the table's totals turned into those of the observed windows when it is read."""
    if source.roles.has_distributions:
        raise windows.refuse_quantiles()
    key = _time_key(source, lookup)
    if not key or (obs := lookup.value_times(key)) is None:
        raise ValueError(f"{option('deaccumulate')} needs forecasts that are matched by time.")
    times = RowTimes.columns(source.description, key.forecast)
    labels = [*columns_of(lookup.keys)[0], *lookup.position, *source.roles.keys]
    series = [
        name for name in dict.fromkeys(labels) if name in source.columns and name not in times
    ]
    source.require_labels([*times, *series])
    source.adjust = functools.partial(_deaccumulated, source, key, obs, series)


def _deaccumulated(
    source: ForecastTable, key: JoinKey, obs: ValueTimes, series: Sequence[str], batch: Batch
) -> Batch:
    """Return the batch, which is the whole table, with totals over the observed windows.

    `series` are the columns, such as the station, that tell one run's values from another's.
    """
    reading = source.reading
    times = RowTimes(batch, source.description, key.forecast, source.name, reading)
    columns = (batch.encoded(name, reading) for name in series)
    keys: list[Labels] = [
        rank(joint_codes([meanings])[0]).take(codes) for meanings, codes in columns
    ]
    numbers = combine(keys)[0] if keys else np.zeros(len(batch))
    identity = [
        numbers,
        *map(np.nan_to_num, (times.seconds(START), times.seconds(SINCE))),
        times.ends(),
    ]
    first = first_equal_row(identity, identity)
    if (repeats := np.flatnonzero((first != np.arange(len(batch))) & (first >= 0))).size:
        raise ValueError(
            f"{batch.place(int(first[repeats[0]]))} and {batch.place(int(repeats[0]))} are totals "
            f"of one run up to one time, so {option('deaccumulate')} cannot tell which belongs "
            f"with the others. Name all the columns that identify a case with "
            f"{advise('unclear-case', 'key')}."
        )
    if not (recipe := windows.plan_deaccumulation(times, obs, reading, numbers)):
        return batch
    forecasts = {}
    for name, values in batch.forecasts.items():
        total = values.astype(np.float64)
        for positions, signs in recipe.terms:
            rows = np.flatnonzero(signs)
            total[rows] += (signs[rows] * values[positions[rows]].T).T
        total[~recipe.possible] = np.nan
        forecasts[name] = total
    # Rows that have become part of a longer total are no longer forecasts of their own.
    return dataclasses.replace(batch, forecasts=forecasts).take(np.flatnonzero(~recipe.absorbed))
