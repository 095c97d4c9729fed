"""The time at which each row of a table is valid: a column, or a time of issue plus a lead."""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from tailscore._base import names
from tailscore._base.conventions import MONTHS, SECONDS, as_spans, as_unit, role_of, unit_in_name
from tailscore._base.options import advise, option
from tailscore._data.join.batch import Batch, Meant
from tailscore._data.parsing.dates import are_midnights
from tailscore._data.parsing.leads import counts_months_from_1, parse_leads, whole_months
from tailscore._data.parsing.meanings import Meanings
from tailscore._data.parsing.reading import Reading
from tailscore._data.parsing.stamps import from_calendar
from tailscore._scoring.groups.columns import distinct
from tailscore._scoring.groups.labels import Labels, combine

# Names that mark the time of a case, the most telling first.
_TIME_NAMES = [
    r"(valid|target)[a-z_ ]*(time|date)|date[_ ]?time|time[_ ]?stamp|fcst_valid_beg",
    r"date|datum|dt|fecha|ds",
    r"time|[a-z_ ]+[_ ]date",
    r"(date[_ ]?time|time[_ ]?stamp|time)[_ ]utc",
]
_ENDING = ("hour_ending", "hour ending", "hourending", "he")
_HOURS = ("hour", "hr", "hh", "hour_utc", *_ENDING)
_CLOCKS = (*_HOURS, "time", "time_utc")
_CYCLES = ("cycle", "cycle_hour", "run_hour", "init_hour")
_DAY_ZERO = ["1899-12-30", "1899-12-31", "1900-01-01", "1904-01-01", "1970-01-01", "1970-01-02"]
_SEASONS = ["DJF", "MAM", "JJA", "SON"]
# What thresholds may vary by, where it is no column of the cases.
PARTS_OF_TIME = {
    "month": pl.first().dt.month().cast(pl.Int64),
    "season": (pl.first().dt.month() // 3 % 4).replace_strict(list(range(4)), _SEASONS),
    "dayofyear": pl.first().dt.ordinal_day().cast(pl.Int64),
    "hour": pl.first().dt.hour().cast(pl.Int64),
}


def likely_times(columns: Sequence[str]) -> list[str]:
    """The columns whose names are the most telling."""
    free = [name for name in columns if "lead" not in names.folded(name)]
    for pattern in _TIME_NAMES:
        if found := [name for name in free if re.fullmatch(pattern, names.folded(name))]:
            return found
    return []


def likely_time(columns: Sequence[str]) -> str | None:
    return next(iter(likely_times(columns)), None)


def rival_time(time: str, columns: Sequence[str]) -> str | None:
    """Another of the columns whose name marks the valid time as well as that of `time` does."""
    alike = [n for n in columns if role_of(n) == role_of(time) and names.folded(n) != "year"]
    if stem(time) in ("start", "end"):
        alike = [name for name in columns if stem(name) in ("start", "end") and role_of(name)]
    elif role_of(time) in ("valid", "time"):
        alike = likely_times([time, *alike]) or alike
    else:
        return None
    return next((name for name in alike if name != time), None)


def may_be_valid(start: str) -> bool:
    """Whether the name of a time of issue is also used for the start of the forecast period."""
    return re.match("start|forecast.date", names.folded(start)) is not None


def stem(name: str) -> str:
    """What "init_date" and "InitHour" have in common."""
    return re.sub(r"[^a-z0-9]|(date|time|stamp|hour|hr|hh|minute)+$", "", names.folded(name))


def with_role(columns: Sequence[str], *roles: str) -> str | None:
    """A column whose name suggests the first of these roles that any does."""
    for role in roles:
        if found := [name for name in columns if role_of(name) == role]:
            return likely_time(found) or found[0]
    return None


class Hours(NamedTuple):
    column: str
    ending: bool  # whether the first of the day is 1, as in power markets
    from_zero: bool


class Timing(NamedTuple):
    """The valid time is `time`, plus any of the others. With a `month`, it is a year."""

    time: str
    month: str | None = None
    day: str | None = None
    clock: str | None = None
    minute: str | None = None
    lead: str | None = None

    @classmethod
    def of(cls, time: str, columns: Sequence[str], lead: str | None = None) -> "Timing":
        others = {
            names.folded(name): name
            for name in columns
            if name not in (time, lead) and role_of(name) != "lead"
        }
        month = others.get("month") if names.folded(time) == "year" else None
        day = month and others.get("day")
        own = [name for key, name in others.items() if stem(key) == stem(time)]
        clocks = [name for name in own if names.folded(name).endswith(_CLOCKS)]
        # Beside an "issue_time", a plain "hour" is that of delivery; beside a "valid_time", a plain
        # "time" is the start.
        plain: tuple[str, ...] = _CLOCKS
        if "time" in names.folded(time):
            plain = () if role_of(time) == "start" else _HOURS
        cycles = _CYCLES if lead else ()
        clocks += [others[key] for key in (*plain, *cycles) if key in others]
        clock = None if month and not day else next(iter(clocks), None)
        minutes = [name for name in own if names.folded(name).endswith("minute")]
        minute = clock and next(iter(minutes), others.get("minute"))
        return cls(time, month, day, clock, minute, lead)

    @property
    def columns(self) -> list[str]:
        return [name for name in self if name]

    def __str__(self) -> str:
        return " + ".join(map(repr, self.columns))

    def hours(self, batch: Batch, reading: Reading) -> Hours | None:
        """How a column of its own, if there is one, counts the hours of the day."""
        column = self.clock or self.time
        if not self.clock and names.folded(column) not in _HOURS:
            return None
        clock = batch.meant(column, reading).meanings
        try:
            hours = _since_midnight(column, clock) / np.timedelta64(1, "h")
        except ValueError:  # It holds no hours after all.
            return None
        ending = names.folded(column) in _ENDING or (clock.times is None and 24 in hours)
        from_zero = bool((hours == 0).any())
        return Hours(column, ending and not from_zero, from_zero)

    def counts_months(self, batch: Batch, reading: Reading) -> bool:
        return bool(self.lead) and _leads(batch, str(self.lead), reading)[1] in MONTHS

    def valid(self, batch: Batch, reading: Reading, *, monthly: bool = False) -> Meant:
        """Worked out once for each combination of the columns. `monthly` gives its month."""
        meant = {name: batch.meant(name, reading) for name in self.columns}
        if len(meant) == 1 and not monthly:
            return meant[self.time]
        numbers, found = combine([Labels(*column) for column in meant.values()])
        each = {n: Meant(meant[n].meanings, own.codes) for n, own in zip(meant, found, strict=True)}
        leads, unit = _leads(batch, self.lead, reading) if self.lead else (np.zeros(0), None)
        start, codes = each[self.time]
        place = _midnights_in(start) if unit in ("day", "week") and not monthly else None
        valid = zone = None
        if self.lead and not unit and start.holds_serials:  # They may as well count steps.
            reading.warn(
                f"{self.lead!r} is added to {self.time!r} as a plain number. If those are a "
                "spreadsheet's dates, give the unit, as with "
                f"{advise('unitless-column', 'lead_unit', 'hours')}."
            )
        else:
            valid, zone = self._moments(each, local=monthly or unit in MONTHS or bool(place))
        if valid is None and self.lead and start.typed.dtype.is_numeric():
            if unit not in (None, "year"):
                raise ValueError(
                    f"{self.lead!r} is in {unit}s, but {self.time!r} holds numbers, not dates."
                )
            valid = start.typed.to_numpy()[codes] + leads[each[self.lead].codes]
        elif valid is None:
            raise ValueError(
                f"{self.time!r} must hold dates, but has {names.listing(start.typed[:3])}."
            )
        else:
            if self.lead:
                valid = _later(valid, leads[each[self.lead].codes], self.lead, unit)
            if monthly:
                valid = valid.astype("M8[M]").astype("M8[us]")
        values, codes = distinct(pl.Series(valid, nan_to_null=True))
        if self.month and not (self.clock or self.lead) and start.times is None:
            values = values.dt.date()
        elif zone := zone or place:
            values = values.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
        return Meant(Meanings(values, reading), codes[numbers])

    def _moments(self, each: dict[str, Meant], *, local: bool) -> tuple[Any, str | None]:
        """The times before any lead is added, or None; and their zone, unless `local`."""
        start, codes = each[self.time]
        clock = each[self.clock] if self.clock else None
        if clock and _has_dates(clock.meanings):
            if stem(str(self.clock)) == stem(self.time):
                start, codes = clock
            clock = None
        if self.month and start.times is None:
            days = _counts(self.day, each) if self.day else np.ones(1)
            times = from_calendar(_counts(self.time, each), _counts(self.month, each), days)
        elif (written := start.local_times) is None or start.times is None:
            return None, None
        else:
            times = (written if local else start.times).to_numpy()[codes]
            clock = clock if are_midnights(written) else None
        if clock:
            since = _since_midnight(str(self.clock), clock.meanings)[clock.codes]
            if self.minute and not (since.astype(np.int64) % (3600 * 10**6)).any():
                since = since + as_spans(_counts(self.minute, each), "minute")
            times = times + since
        return times, None if local else start.zone


def refuse_conflict(stated: Timing, derived: Timing, batch: Batch, reading: Reading) -> None:
    """A lead without a unit says nothing against the stated time."""
    unit = _leads(batch, str(derived.lead), reading)[1]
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


def has_no_lead(batch: Batch, column: str, reading: Reading) -> bool:
    try:
        return not _leads(batch, column, reading)[0].any()
    except ValueError:  # It holds no leads after all.
        return False


def lead_labels(batch: Batch, column: str, reading: Reading) -> Meant:
    """Leads in a form in which 24 hours is 1 day."""
    leads, unit = _leads(batch, column, reading)
    spans = leads if unit is None or unit in MONTHS else as_spans(leads, unit).astype("m8[us]")
    return Meant(Meanings(pl.Series(spans), reading), batch.meant(column, reading).codes)


def in_unit_of(leads: pl.Series, batch: Batch, column: str, reading: Reading) -> pl.Series:
    """From `lead_labels` back to numbers, such as the column has."""
    unit = _leads(batch, column, reading)[1]
    if leads.dtype == pl.Duration:
        if unit == "second" or unit not in SECONDS:
            return leads
        leads = leads.dt.total_seconds() / SECONDS[unit]
    return leads.cast(pl.Int64, strict=False) if (leads == leads.floor()).all() else leads


def _leads(batch: Batch, column: str, reading: Reading) -> tuple[Any, str | None]:
    """The number in each distinct lead, and their unit. The option serves where none is stated."""
    meanings = batch.meant(column, reading).meanings
    typed, unit = meanings.typed, "month" if counts_months_from_1(column) else unit_in_name(column)
    unit = unit or as_unit(reading.lead_unit)
    if typed.dtype == pl.Duration:
        return typed.dt.total_milliseconds().to_numpy() / 1000, "second"
    if typed.dtype.is_numeric():
        return typed.cast(pl.Float64).to_numpy(), unit
    if typed.dtype == pl.String and (parsed := parse_leads(meanings.texts)):
        return parsed[0], parsed[1] or unit
    raise ValueError(f"{column!r} must hold leads in one unit, but has {names.listing(typed, 4)}.")


def _later(starts: Any, leads: Any, column: str, unit: str | None) -> Any:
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


def _midnights_in(starts: Meanings) -> str | None:
    """The zone whose days these are. Where its clocks change, a day is not 24 hours."""
    zone, local = starts.named_zone, starts.local_times
    return zone if zone and local is not None and are_midnights(local) else None


def _has_dates(clock: Meanings) -> bool:
    """Spreadsheets and parsers put a time of day on a day of their own."""
    return clock.times is not None and not clock.times.dt.to_string("%F").is_in(_DAY_ZERO).all()


def _numbers(column: str, meanings: Meanings) -> Any:
    numbers = meanings.texts.str.strip_suffix("z").cast(pl.Float64, strict=False)
    if numbers.null_count() > (meanings.texts == "").sum():
        raise ValueError(
            f"{column!r} is part of the time, and must hold numbers, but has "
            f"{names.listing(meanings.typed, 4)}."
        )
    return numbers.to_numpy()


def _counts(column: str, each: dict[str, Meant]) -> Any:
    return _numbers(column, each[column].meanings)[each[column].codes]


def _since_midnight(column: str, clock: Meanings) -> Any:
    """From 6, 06Z, 600 or 06:00."""
    if (times := clock.times) is not None:
        # 24:00 is read as 2 January 1970.
        return (times - times.dt.truncate("1d").clip(None, datetime(1970, 1, 1))).to_numpy()
    hours = _numbers(column, clock)
    if (hours > 25).any():  # A day has 25 hours when the clocks go back.
        hours = hours // 100 + hours % 100 / 60
    return as_spans(hours, "hour").astype("m8[us]")
