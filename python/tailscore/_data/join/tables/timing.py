"""Working out the valid time of each row of a table: the time that its forecast is for.

The valid time may be one column, or be spread over several, as in year, month, day and hour, or be
an issue time plus a lead. A `Timing` names the columns and does the arithmetic. The functions at
the top recognise such columns by their names, and `time_columns` chooses among them.
"""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from tailscore._base import names
from tailscore._base.conventions import MONTHS, SECONDS, as_spans, as_unit, role_of, unit_in_name
from tailscore._base.options import advise, option
from tailscore._data.join.batch import Batch, EncodedColumn
from tailscore._data.parsing.dates import are_midnights
from tailscore._data.parsing.leads import counts_months_from_1, parse_leads, whole_months
from tailscore._data.parsing.meanings import Meanings
from tailscore._data.parsing.reading import Reading
from tailscore._data.parsing.stamps import from_calendar
from tailscore._scoring.groups.columns import distinct
from tailscore._scoring.groups.labels import Labels, combine

# Patterns for the name of a valid time, from the most certain to the least.
_TIME_NAMES = [
    r"(valid|target)[a-z_ ]*(time|date)|date[_ ]?time|time[_ ]?stamp|fcst_valid_beg",
    r"date|datum|dt|fecha|ds",
    r"time|[a-z_ ]+[_ ]date",
    r"(date[_ ]?time|time[_ ]?stamp|time)[_ ]utc",
]
_HOUR_ENDING = ("hour_ending", "hour ending", "hourending", "he")
_HOURS = ("hour", "hr", "hh", "hour_utc", *_HOUR_ENDING)
_CLOCKS = (*_HOURS, "time", "time_utc")
_CYCLES = ("cycle", "cycle_hour", "run_hour", "init_hour")
_DUMMY_DATES = ["1899-12-30", "1899-12-31", "1900-01-01", "1904-01-01", "1970-01-01", "1970-01-02"]
_SEASONS = ["DJF", "MAM", "JJA", "SON"]
# Labels that are derived from the valid time if no column has them. Thresholds may vary by these.
PARTS_OF_TIME = {
    "month": pl.first().dt.month().cast(pl.Int64),
    "season": (pl.first().dt.month() // 3 % 4).replace_strict(list(range(4)), _SEASONS),
    "dayofyear": pl.first().dt.ordinal_day().cast(pl.Int64),
    "hour": pl.first().dt.hour().cast(pl.Int64),
}


def likely_times(columns: Sequence[str]) -> list[str]:
    """Return the columns that match the first of `_TIME_NAMES` that any column matches."""
    free = [name for name in columns if "lead" not in names.folded(name)]
    for pattern in _TIME_NAMES:
        if found := [name for name in free if re.fullmatch(pattern, names.folded(name))]:
            return found
    return []


def likely_time(columns: Sequence[str]) -> str | None:
    return next(iter(likely_times(columns)), None)


def rival_time(time: str, columns: Sequence[str]) -> str | None:
    """Return another column whose name suggests the valid time as strongly as `time` does."""
    alike = [n for n in columns if role_of(n) == role_of(time) and names.folded(n) != "year"]
    if stem(time) in ("start", "end"):
        alike = [name for name in columns if stem(name) in ("start", "end") and role_of(name)]
    elif role_of(time) in ("valid", "time"):
        alike = likely_times([time, *alike]) or alike
    else:
        return None
    return next((name for name in alike if name != time), None)


def may_be_valid(start: str) -> bool:
    """Return whether an issue time's name, such as "start_date", could also be a valid time's."""
    return re.match("start|forecast.date", names.folded(start)) is not None


def stem(name: str) -> str:
    """Return a name without its date or time suffix: "init" for "init_date" and "InitHour"."""
    return re.sub(r"[^a-z0-9]|(date|time|stamp|hour|hr|hh|minute)+$", "", names.folded(name))


def with_role(columns: Sequence[str], *roles: str) -> str | None:
    """Return a column whose name suggests one of these roles, trying the roles in order."""
    for role in roles:
        if found := [name for name in columns if role_of(name) == role]:
            return likely_time(found) or found[0]
    return None


class HourColumn(NamedTuple):
    """How a column numbers the hours of the day."""

    column: str
    ending: bool  # whether the hours run from 1 to 24, as in power markets
    from_zero: bool  # whether the hour 0 occurs


class Timing(NamedTuple):
    """The columns that together give a time. Those that are None are not used.

    `time` is usually a date or a timestamp, to which `clock` (the time of day), `minute` and `lead`
    are added. If there is a `month`, then `time` is the year.
    """

    time: str
    month: str | None = None
    day: str | None = None
    clock: str | None = None
    minute: str | None = None
    lead: str | None = None

    @classmethod
    def of(cls, time: str, columns: Sequence[str], lead: str | None = None) -> "Timing":
        """Start from the column `time`, and find by name any columns that complete it."""
        others = {
            names.folded(name): name
            for name in columns
            if name not in (time, lead) and role_of(name) != "lead"
        }
        month = others.get("month") if names.folded(time) == "year" else None
        day = month and others.get("day")
        same_stem = [name for key, name in others.items() if stem(key) == stem(time)]
        clocks = [name for name in same_stem if names.folded(name).endswith(_CLOCKS)]
        # A column called just "hour" or "time" usually completes the date. But in a table with an
        # "issue_time", "hour" is the hour of delivery. With a "valid_time", "time" is the start.
        plain: tuple[str, ...] = _CLOCKS
        if "time" in names.folded(time):
            plain = () if role_of(time) == "start" else _HOURS
        cycles = _CYCLES if lead else ()
        clocks += [others[key] for key in (*plain, *cycles) if key in others]
        clock = None if month and not day else next(iter(clocks), None)
        minutes = [name for name in same_stem if names.folded(name).endswith("minute")]
        minute = clock and next(iter(minutes), others.get("minute"))
        return cls(time, month, day, clock, minute, lead)

    @property
    def columns(self) -> list[str]:
        return [name for name in self if name]

    def __str__(self) -> str:
        return " + ".join(map(repr, self.columns))

    def hours(self, batch: Batch, reading: Reading) -> HourColumn | None:
        """Describe the column of hours, or return None if the hour has no column of its own."""
        column = self.clock or self.time
        if not self.clock and names.folded(column) not in _HOURS:
            return None
        clock = batch.encoded(column, reading).meanings
        try:
            hours = _since_midnight(column, clock) / np.timedelta64(1, "h")
        except ValueError:  # It holds no hours after all.
            return None
        ending = names.folded(column) in _HOUR_ENDING or (clock.times is None and 24 in hours)
        from_zero = bool((hours == 0).any())
        return HourColumn(column, ending and not from_zero, from_zero)

    def counts_months(self, batch: Batch, reading: Reading) -> bool:
        """Return whether there is a lead in months or years."""
        return bool(self.lead) and _leads_and_unit(batch, str(self.lead), reading)[1] in MONTHS

    def valid(self, batch: Batch, reading: Reading, *, monthly: bool = False) -> EncodedColumn:
        """Return each row's time or, with `monthly`, the start of its month.

        The arithmetic is done once for each distinct combination of the columns. A single column is
        returned as it is, whatever it holds, so a `Timing` can stand for any column of a join.
        """
        columns = {name: batch.encoded(name, reading) for name in self.columns}
        if len(columns) == 1 and not monthly:
            return columns[self.time]
        # `numbers` is each row's combination, and `combinations` holds the labels of each of those.
        numbers, found = combine([Labels(*column) for column in columns.values()])
        combinations = {
            n: EncodedColumn(columns[n].meanings, labels.codes)
            for n, labels in zip(columns, found, strict=True)
        }
        leads, unit = (
            _leads_and_unit(batch, self.lead, reading) if self.lead else (np.zeros(0), None)
        )
        start, codes = combinations[self.time]
        local_zone = _zone_of_midnights(start) if unit in ("day", "week") and not monthly else None
        valid = zone = None
        if self.lead and not unit and start.holds_serials:  # The numbers may count steps.
            reading.warn(
                f"{self.lead!r} is added to {self.time!r} as a plain number. If those are a "
                "spreadsheet's dates, give the unit, as with "
                f"{advise('unitless-column', 'lead_unit', 'hours')}."
            )
        else:
            valid, zone = self._start_times(
                combinations, local=monthly or unit in MONTHS or bool(local_zone)
            )
        # Times that are plain numbers, such as years or steps, have the lead added as a number.
        if valid is None and self.lead and start.typed.dtype.is_numeric():
            if unit not in (None, "year"):
                raise ValueError(
                    f"{self.lead!r} is in {unit}s, but {self.time!r} holds numbers, not dates."
                )
            valid = start.typed.to_numpy()[codes] + leads[combinations[self.lead].codes]
        elif valid is None:
            raise ValueError(
                f"{self.time!r} must hold dates, but has {names.listing(start.typed[:3])}."
            )
        else:
            if self.lead:
                valid = _add_leads(valid, leads[combinations[self.lead].codes], self.lead, unit)
            if monthly:
                valid = valid.astype("M8[M]").astype("M8[us]")
        values, codes = distinct(pl.Series(valid, nan_to_null=True))
        if self.month and not (self.clock or self.lead) and start.times is None:
            values = values.dt.date()
        elif zone := zone or local_zone:
            values = values.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
        return EncodedColumn(Meanings(values, reading), codes[numbers])

    def _start_times(
        self, combinations: dict[str, EncodedColumn], *, local: bool
    ) -> tuple[Any, str | None]:
        """Return the times before the lead is added, and their zone.

        The times are None if the column holds no dates. With `local` they are wall-clock times,
        with no zone.
        """
        start, codes = combinations[self.time]
        clock = combinations[self.clock] if self.clock else None
        # A "clock" column that holds full timestamps replaces the date if it is named like it, as
        # "init_time" is like "init_date". Otherwise it is some other time, and is ignored.
        if clock and _has_dates(clock.meanings):
            if stem(str(self.clock)) == stem(self.time):
                start, codes = clock
            clock = None
        if self.month and start.times is None:
            days = _number_in_each_row(self.day, combinations) if self.day else np.ones(1)
            times = from_calendar(
                _number_in_each_row(self.time, combinations),
                _number_in_each_row(self.month, combinations),
                days,
            )
        elif (written := start.local_times) is None or start.times is None:
            return None, None
        else:
            times = (written if local else start.times).to_numpy()[codes]
            # A time of day is added only to bare dates, and minutes only to whole hours.
            clock = clock if are_midnights(written) else None
        if clock:
            since = _since_midnight(str(self.clock), clock.meanings)[clock.codes]
            if self.minute and not (since.astype(np.int64) % (3600 * 10**6)).any():
                since = since + as_spans(_number_in_each_row(self.minute, combinations), "minute")
            times = times + since
        return times, None if local else start.zone


def refuse_conflict(stated: Timing, derived: Timing, batch: Batch, reading: Reading) -> None:
    """Raise if the stated valid time differs from the issue time plus the lead.

    A lead with no unit cannot be checked.
    """
    unit = _leads_and_unit(batch, str(derived.lead), reading)[1]
    if unit is None:
        return
    sides = [timing.valid(batch, reading, monthly=unit in MONTHS) for timing in (stated, derived)]
    times = [meanings.times[codes] for meanings, codes in sides if meanings.times is not None]
    if len(times) == 2 and (rows := (times[0] != times[1]).arg_true()).len():
        row = rows[0]
        raise ValueError(
            f"{batch.place(row)}: {stated} is {times[0][row]}, but {derived} is {times[1][row]}. "
            f"To verify at {stated}, leave out {option('lead')}."
        )


def has_zero_leads(batch: Batch, column: str, reading: Reading) -> bool:
    """Return whether every lead in the column is zero, as in an analysis."""
    try:
        return not _leads_and_unit(batch, column, reading)[0].any()
    except ValueError:  # It holds no leads after all.
        return False


def lead_labels(batch: Batch, column: str, reading: Reading) -> EncodedColumn:
    """Return the leads as durations where they have a unit, so that 24 hours equals 1 day."""
    leads, unit = _leads_and_unit(batch, column, reading)
    spans = leads if unit is None or unit in MONTHS else as_spans(leads, unit).astype("m8[us]")
    return EncodedColumn(Meanings(pl.Series(spans), reading), batch.encoded(column, reading).codes)


def in_unit_of(leads: pl.Series, batch: Batch, column: str, reading: Reading) -> pl.Series:
    """Convert durations from `lead_labels` back to numbers, in the unit of `column`."""
    unit = _leads_and_unit(batch, column, reading)[1]
    if leads.dtype == pl.Duration:
        if unit == "second" or unit not in SECONDS:
            return leads
        leads = leads.dt.total_seconds() / SECONDS[unit]
    return leads.cast(pl.Int64, strict=False) if (leads == leads.floor()).all() else leads


def _leads_and_unit(batch: Batch, column: str, reading: Reading) -> tuple[Any, str | None]:
    """Return a column's distinct leads as numbers, and their unit, or None if that is unknown.

    A unit in the values comes first, then one in the column's name, and last the `lead_unit`
    option.
    """
    meanings = batch.encoded(column, reading).meanings
    typed, unit = meanings.typed, "month" if counts_months_from_1(column) else unit_in_name(column)
    unit = unit or as_unit(reading.lead_unit)
    if typed.dtype == pl.Duration:
        return typed.dt.total_milliseconds().to_numpy() / 1000, "second"
    if typed.dtype.is_numeric():
        return typed.cast(pl.Float64).to_numpy(), unit
    if typed.dtype == pl.String and (parsed := parse_leads(meanings.texts)):
        return parsed[0], parsed[1] or unit
    raise ValueError(f"{column!r} must hold leads in one unit, but has {names.listing(typed, 4)}.")


def _add_leads(starts: Any, leads: Any, column: str, unit: str | None) -> Any:
    """Add leads to start times. A lead in months or years gives the first day of a month."""
    if unit is None:
        raise ValueError(
            f"the unit of {column!r} is unknown. Give it, as with "
            f"{advise('unitless-column', 'lead_unit', 'hours')}."
        )
    if unit not in MONTHS:
        return starts + as_spans(leads, unit)
    if counts_months_from_1(column):  # A run that starts on the 1st has the whole of that month.
        starts = starts - np.timedelta64(1, "D")
    return (starts.astype("M8[M]") + whole_months(leads, unit).astype("m8[M]")).astype("M8[us]")


def _zone_of_midnights(starts: Meanings) -> str | None:
    """Return the time zone of these times, if they are all midnights in a named zone.

    Leads in days are then added on the local clock, since a day is not 24 hours when the clocks
    change.
    """
    zone, local = starts.named_zone, starts.local_times
    return zone if zone and local is not None and are_midnights(local) else None


def _has_dates(clock: Meanings) -> bool:
    """Return whether a column holds real dates, and not only times of day.

    Spreadsheets and parsers attach a bare time of day to a dummy date, one of `_DUMMY_DATES`.
    """
    return clock.times is not None and not clock.times.dt.to_string("%F").is_in(_DUMMY_DATES).all()


def _parse_numbers(column: str, meanings: Meanings) -> Any:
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


def _since_midnight(column: str, clock: Meanings) -> Any:
    """Parse times of day, written as 6, 06Z, 600 or 06:00, as durations."""
    if (times := clock.times) is not None:
        # 24:00 is read as 2 January 1970.
        return (times - times.dt.truncate("1d").clip(None, datetime(1970, 1, 1))).to_numpy()
    hours = _parse_numbers(column, clock)
    if (hours > 25).any():  # A day has 25 hours when the clocks go back.
        hours = hours // 100 + hours % 100 / 60
    return as_spans(hours, "hour").astype("m8[us]")
