"""Working out the valid time of each row of a table: the time that its forecast is for.

The valid time may be one column, or be spread over several, as in year, month, day and hour, or be
an issue time plus a lead. The table's description names those columns in a `Timing`, and this file
does the arithmetic.
"""

import zoneinfo
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from tailscore._base import names
from tailscore._base.conventions import MONTHS, SECONDS, as_spans
from tailscore._base.digit_dates import from_calendar
from tailscore._base.options import advise
from tailscore._data.describe.clock_changes import clock_change_doubt, clock_shifts
from tailscore._data.describe.model import Timing
from tailscore._data.describe.plan import JoinKey, unit_unknown
from tailscore._data.join.batch import Batch, EncodedColumn
from tailscore._data.join.tables.row_index import RowIndex
from tailscore._data.parsing.dates import are_midnights
from tailscore._data.parsing.leads import parse_leads, whole_months
from tailscore._data.parsing.matching import DistinctLabels
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.groups.columns import distinct
from tailscore._scoring.groups.labels import Labels, combine

_DUMMY_DATES = ["1899-12-30", "1899-12-31", "1900-01-01", "1904-01-01", "1970-01-01", "1970-01-02"]
_SEASONS = ["DJF", "MAM", "JJA", "SON"]
# Labels that are derived from the valid time if no column has them. Thresholds may vary by these.
PARTS_OF_TIME = {
    "month": pl.first().dt.month().cast(pl.Int64),
    "season": (pl.first().dt.month() // 3 % 4).replace_strict(list(range(4)), _SEASONS),
    "dayofyear": pl.first().dt.ordinal_day().cast(pl.Int64),
    "hour": pl.first().dt.hour().cast(pl.Int64),
}


class HourColumn(NamedTuple):
    """How a column numbers the hours of the day."""

    column: str
    ending: bool  # whether the hours run from 1 to 24, as in power markets
    from_zero: bool  # whether the hour 0 occurs


def valid_times(
    timing: Timing, batch: Batch, reading: Reading, *, monthly: bool = False
) -> EncodedColumn:
    """Return each row's time or, with `monthly`, the start of its month.

    The arithmetic is done once for each distinct combination of the columns. A single column is
    returned as it is, whatever it holds, so a `Timing` can stand for any column of a join.
    """
    columns = {name: batch.encoded(name, reading) for name in timing.columns}
    if len(columns) == 1 and not monthly:
        return columns[timing.time]
    if not monthly and batch.known_times and (found_before := batch.known_times(timing, batch)):
        return found_before
    # `numbers` is each row's combination, and `combinations` holds the labels of each of those.
    numbers, found = combine([Labels(*column) for column in columns.values()])
    combinations = {
        n: EncodedColumn(columns[n].meanings, labels.codes)
        for n, labels in zip(columns, found, strict=True)
    }
    leads, unit = (
        _leads_and_unit(batch, timing.lead, timing.lead_unit, reading)
        if timing.lead
        else (np.zeros(0), None)
    )
    start, codes = combinations[timing.time]
    local_zone = _zone_of_midnights(start) if unit in ("day", "week") and not monthly else None
    valid = zone = None
    if timing.lead and not unit and start.holds_serials:  # The numbers may count steps.
        reading.warn(
            f"{timing.lead!r} is added to {timing.time!r} as a plain number. If those are a "
            "spreadsheet's dates, give the unit with "
            f"{advise('unitless-lead', 'lead_unit')}."
        )
    else:
        valid, zone = _start_times(
            timing, combinations, local=monthly or unit in MONTHS or bool(local_zone)
        )
    # Times that are plain numbers, such as years or steps, have the lead added as a number.
    if valid is None and timing.lead and start.typed.dtype.is_numeric():
        if unit not in (None, "year"):
            raise ValueError(
                f"{timing.lead!r} is in {unit}s, but {timing.time!r} holds numbers, not dates."
            )
        valid = start.typed.to_numpy()[codes] + leads[combinations[timing.lead].codes]
    elif valid is None:
        raise ValueError(
            f"{timing.time!r} must hold dates, but has {names.listing(start.typed[:3])}."
        )
    else:
        if timing.lead:
            starts, valid = (
                valid,
                _add_leads(valid, leads[combinations[timing.lead].codes], timing, unit),
            )
            if start.is_zoned and not local_zone and _counts_days(leads, unit, start):
                _warn_of_clock_change(timing, start, starts, valid, reading)
        if monthly:
            valid = valid.astype("M8[M]").astype("M8[us]")
    values, codes = distinct(pl.Series(valid, nan_to_null=True))
    if timing.month and not (timing.clock or timing.lead) and start.times is None:
        values = values.dt.date()
    elif zone := zone or local_zone:
        values = values.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
    return EncodedColumn(DistinctLabels(values, reading), codes[numbers])


class KnownTimes:
    """The valid times of a table that is streamed, worked out once and not again for each block.

    `combinations` has a row for each distinct combination of the columns that `timing` names.
    """

    def __init__(self, timing: Timing, combinations: Batch, reading: Reading) -> None:
        self._timing, self._combinations, self._reading = timing, combinations, reading

    @cached_property
    def _times(self) -> tuple[EncodedColumn, RowIndex]:
        rows = self._combinations
        index = RowIndex(self._keys(rows), np.arange(len(rows)))
        return valid_times(self._timing, rows, self._reading), index

    def _keys(self, batch: Batch) -> list[Labels]:
        return [Labels(*batch.encoded(name, self._reading)) for name in self._timing.columns]

    def __call__(self, timing: Timing, batch: Batch) -> EncodedColumn | None:
        """Return the times of a block's rows, or None if they are wanted by another `timing`."""
        if timing != self._timing:
            return None
        (meanings, codes), index = self._times
        return EncodedColumn(meanings, codes.take(index.rows_of(self._keys(batch), len(batch))))


def _start_times(
    timing: Timing, combinations: dict[str, EncodedColumn], *, local: bool
) -> tuple[Any, str | None]:
    """Return the times before the lead is added, and their zone.

    The times are None if the column holds no dates. With `local` they are wall-clock times,
    with no zone.
    """
    start, codes = combinations[timing.time]
    clock = combinations[timing.clock] if timing.clock else None
    # A "clock" column that holds full timestamps replaces the date if it is named like it, as
    # "init_time" is like "init_date". Otherwise it is some other time, and is ignored.
    if clock and _has_dates(clock.meanings):
        if timing.clock_may_be_whole:
            start, codes = clock
        clock = None
    if timing.month and start.times is None:
        days = _number_in_each_row(timing.day, combinations) if timing.day else np.ones(1)
        times = from_calendar(
            _number_in_each_row(timing.time, combinations),
            _number_in_each_row(timing.month, combinations),
            days,
        )
    elif (written := start.local_times) is None or start.times is None:
        return None, None
    else:
        times = (written if local else start.times).to_numpy()[codes]
        # A time of day is added only to bare dates, and minutes only to whole hours.
        clock = clock if are_midnights(written) else None
    if clock:
        since = _since_midnight(str(timing.clock), clock.meanings)[clock.codes]
        if timing.minute and not (since.astype(np.int64) % (3600 * 10**6)).any():
            since = since + as_spans(_number_in_each_row(timing.minute, combinations), "minute")
        times = times + since
    return times, None if local else start.zone


def forecast_labels(key: JoinKey, batch: Batch, reading: Reading) -> EncodedColumn:
    """Return the forecasts' side of a key, for each case of a batch."""
    meanings, codes = valid_times(key.forecast, batch, reading)
    if key.part is None:
        return EncodedColumn(meanings, codes)
    if meanings.times is None:
        raise ValueError(f"{key.forecast} holds no dates, so it has no {key.part}.")
    parts = meanings.times.to_frame().select(PARTS_OF_TIME[key.part]).to_series()
    return EncodedColumn(DistinctLabels(parts, reading), codes)


def hour_column(timing: Timing, batch: Batch, reading: Reading) -> HourColumn | None:
    """Describe the column of hours, or return None if the hour has no column of its own."""
    if not (column := timing.hour_column):
        return None
    clock = batch.encoded(column, reading).meanings
    try:
        hours = _since_midnight(column, clock) / np.timedelta64(1, "h")
    except ValueError:  # It holds no hours after all.
        return None
    ending = timing.is_hour_ending or (clock.times is None and 24 in hours)
    from_zero = bool((hours == 0).any())
    return HourColumn(column, ending and not from_zero, from_zero)


def counts_months(timing: Timing, batch: Batch, reading: Reading) -> bool:
    """Return whether there is a lead in months or years."""
    lead = timing.lead
    return lead is not None and _leads_and_unit(batch, lead, timing.lead_unit, reading)[1] in MONTHS


def first_conflict(
    stated: Timing, derived: Timing, batch: Batch, reading: Reading, *, exactly: bool
) -> str | None:
    """Describe the first row whose stated valid time is not its issue time plus its lead.

    Unless they must agree `exactly`, the lead may have been rounded to its unit, and the valid time
    to its date. A lead with no unit cannot be checked, nor can columns that hold no dates.
    """
    try:
        unit = _leads_and_unit(batch, str(derived.lead), derived.lead_unit, reading)[1]
        sides = [
            valid_times(t, batch, reading, monthly=unit in MONTHS)
            for t in (stated, derived)
            if unit
        ]
        times = [meanings.times[codes] for meanings, codes in sides if meanings.times is not None]
    except ValueError:
        if exactly:
            raise
        return None
    if len(times) < 2:
        return None
    differs = times[0] != times[1]
    if not exactly:
        step = 31 * 86400 * (MONTHS[unit] - 1) if unit in MONTHS else SECONDS[str(unit)]
        differs &= (times[0] - times[1]).dt.total_seconds().abs() >= step
        differs &= times[0] != times[1].dt.truncate("1d")
    if not (rows := differs.arg_true()).len():
        return None
    row = rows[0]
    return f"{batch.place(row)}: {stated} is {times[0][row]}, but {derived} is {times[1][row]}"


def has_zero_leads(batch: Batch, column: str, reading: Reading) -> bool:
    """Return whether every lead in the column is zero, as in an analysis."""
    try:
        return not _leads_and_unit(batch, column, None, reading)[0].any()
    except ValueError:  # It holds no leads after all.
        return False


def lead_labels(batch: Batch, column: str, unit: str | None, reading: Reading) -> EncodedColumn:
    """Return the leads as durations where they have a unit, so that 24 hours equals 1 day."""
    leads, unit = _leads_and_unit(batch, column, unit, reading)
    spans = leads if unit is None or unit in MONTHS else as_spans(leads, unit).astype("m8[us]")
    return EncodedColumn(
        DistinctLabels(pl.Series(spans), reading), batch.encoded(column, reading).codes
    )


def in_unit_of(
    leads: pl.Series, batch: Batch, column: str, unit: str | None, reading: Reading
) -> pl.Series:
    """Convert durations from `lead_labels` back to numbers, in the unit of `column`."""
    unit = _leads_and_unit(batch, column, unit, reading)[1]
    if leads.dtype == pl.Duration:
        if unit == "second" or unit not in SECONDS:
            return leads
        leads = leads.dt.total_seconds() / SECONDS[unit]
    return leads.cast(pl.Int64, strict=False) if (leads == leads.floor()).all() else leads


def _leads_and_unit(
    batch: Batch, column: str, unit: str | None, reading: Reading
) -> tuple[Any, str | None]:
    """Return a column's distinct leads as numbers, and their unit, or None if that is unknown.

    `unit` is the one that the description gave to bare numbers. Durations, and text such as "24h",
    have their own.
    """
    meanings = batch.encoded(column, reading).meanings
    typed = meanings.typed
    if typed.dtype == pl.Duration:
        return typed.dt.total_milliseconds().to_numpy() / 1000, "second"
    if typed.dtype.is_numeric():
        return typed.cast(pl.Float64).to_numpy(), unit
    if typed.dtype == pl.String and (parsed := parse_leads(meanings.texts)):
        return parsed[0], parsed[1] or unit
    raise ValueError(f"{column!r} must hold leads in one unit, but has {names.listing(typed, 4)}.")


def _add_leads(starts: Any, leads: Any, timing: Timing, unit: str | None) -> Any:
    """Add leads to start times. A lead in months or years gives the first day of a month."""
    if unit is None:
        raise ValueError(unit_unknown(str(timing.lead)))
    if unit not in MONTHS:
        return starts + as_spans(leads, unit)
    if timing.counts_months_from_1:  # A run that starts on the 1st has the whole of that month.
        starts = starts - np.timedelta64(1, "D")
    return (starts.astype("M8[M]") + whole_months(leads, unit).astype("m8[M]")).astype("M8[us]")


def _zone_of_midnights(starts: DistinctLabels) -> str | None:
    """Return the time zone of these times, if they are all midnights in a named zone.

    Leads in days are then added on the local clock, since a day is not 24 hours when the clocks
    change.
    """
    zone, local = starts.named_zone, starts.local_times
    return zone if zone and local is not None and are_midnights(local) else None


def _counts_days(leads: Any, unit: str | None, starts: DistinctLabels) -> bool:
    """Return whether leads may be days of the calendar: so named, or whole days from midnight."""
    if unit != "second":
        return unit in ("day", "week")
    local = starts.local_times
    return not (np.nan_to_num(leads) % 86400).any() and local is not None and are_midnights(local)


def _warn_of_clock_change(
    timing: Timing, column: DistinctLabels, starts: Any, valid: Any, reading: Reading
) -> None:
    """Warn if days were added as 24 hours each, though the clocks change on the way.

    Text such as "2024-03-30T06:00+01:00" does not name its zone. A change then shows only as
    different offsets in the column, or in the other side's, which `doubts.py` looks for.
    """
    if zone := column.named_zone:
        first, last = (
            t[~np.isnat(valid)].astype("M8[s]").astype(np.int64) for t in (starts, valid)
        )
        changes = clock_shifts(first, last, zoneinfo.ZoneInfo(zone)).any()
    else:
        changes = has_several_offsets(column)
    if changes:
        reading.warn(clock_change_doubt(str(timing.lead)))


def has_several_offsets(times: DistinctLabels) -> bool:
    """Return whether times are written with different offsets from UTC."""
    if not times.is_zoned or times.times is None or times.local_times is None:
        return False
    return (times.local_times - times.times).drop_nulls().n_unique() > 1


def _has_dates(clock: DistinctLabels) -> bool:
    """Return whether a column holds real dates, and not only times of day.

    Spreadsheets and parsers attach a bare time of day to a dummy date, one of `_DUMMY_DATES`.
    """
    return clock.times is not None and not clock.times.dt.to_string("%F").is_in(_DUMMY_DATES).all()


def _parse_numbers(column: str, meanings: DistinctLabels) -> Any:
    """Parse the distinct labels of a column that holds part of a time, such as the month."""
    numbers = meanings.texts.str.strip_suffix("z").cast(pl.Float64, strict=False)
    if numbers.null_count() > (meanings.texts == "").sum():
        raise ValueError(
            f"{column!r} is part of the time, and must hold numbers, but has "
            f"{names.listing(meanings.typed, 4)}."
        )
    return numbers.to_numpy()


def _number_in_each_row(column: str, combinations: dict[str, EncodedColumn]) -> Any:
    return _parse_numbers(column, combinations[column].meanings)[combinations[column].codes]


def _since_midnight(column: str, clock: DistinctLabels) -> Any:
    """Parse times of day, written as 6, 06Z, 600 or 06:00, as durations."""
    if (times := clock.times) is not None:
        # 24:00 is read as 2 January 1970.
        return (times - times.dt.truncate("1d").clip(None, datetime(1970, 1, 1))).to_numpy()
    hours = _parse_numbers(column, clock)
    if (hours > 25).any():  # A day has 25 hours when the clocks go back.
        hours = hours // 100 + hours % 100 / 60
    return as_spans(hours, "hour").astype("m8[us]")
