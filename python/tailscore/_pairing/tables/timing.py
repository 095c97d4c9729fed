"""The time at which each row of a table is valid: a column, or a time of issue plus a lead."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from tailscore._base import names
from tailscore._base.conventions import MONTHS, as_spans, as_unit, role_of, unit_in_name
from tailscore._base.options import option
from tailscore._groups.columns import distinct
from tailscore._groups.labels import Labels, combine
from tailscore._pairing.batch import Batch, Meant
from tailscore._parsing.meanings import Meanings
from tailscore._parsing.reading import Reading

# Names that mark the time of a case, the most telling first.
_TIME_NAMES = [
    r"(valid|target)[a-z_ ]*(time|date)|date[_ ]?time|time[_ ]?stamp",
    r"date|datum|dt|fecha|ds",
    r"time|[a-z_ ]+[_ ]date",
]
_CLOCKS = ("hour", "hr", "hh", "time")
_SEASONS = ["DJF", "MAM", "JJA", "SON"]
# What thresholds may vary by, where it is no column of the cases.
PARTS_OF_TIME = {
    "month": pl.first().dt.month().cast(pl.Int64),
    "season": (pl.first().dt.month() // 3 % 4).replace_strict(list(range(4)), _SEASONS),
    "dayofyear": pl.first().dt.ordinal_day().cast(pl.Int64),
    "hour": pl.first().dt.hour().cast(pl.Int64),
}


def likely_time(columns: Sequence[str]) -> str | None:
    for pattern in _TIME_NAMES:
        for name in columns:
            if re.fullmatch(pattern, names.folded(name)) and "lead" not in names.folded(name):
                return name
    return None


def with_role(columns: Sequence[str], *roles: str) -> str | None:
    """A column whose name suggests the first of these roles that any does."""
    for role in roles:
        if found := [name for name in columns if role_of(name) == role]:
            return likely_time(found) or found[0]
    return None


class Timing(NamedTuple):
    """The valid time is `time`, plus any `clock`, plus any `lead`."""

    time: str
    clock: str | None = None
    lead: str | None = None

    @classmethod
    def of(cls, time: str, columns: Sequence[str], lead: str | None = None) -> "Timing":
        clocks = (name for name in columns if name != time and names.folded(name) in _CLOCKS)
        return cls(time, next(clocks, None), lead)

    @property
    def columns(self) -> list[str]:
        return [name for name in self if name]

    def __str__(self) -> str:
        return " + ".join(map(repr, self.columns))

    def counts_months(self, batch: Batch, reading: Reading) -> bool:
        return bool(self.lead) and _leads(batch, str(self.lead), reading)[1] in MONTHS

    def valid(self, batch: Batch, reading: Reading, *, monthly: bool = False) -> Meant:
        """Worked out once for each combination of the columns. `monthly` gives its month."""
        meant = [batch.meant(name, reading) for name in self.columns]
        if len(meant) == 1 and not monthly:
            return meant[0]
        numbers, found = combine([Labels(*column) for column in meant])
        times, start = meant[0].meanings.times, meant[0].meanings.typed
        leads, unit = _leads(batch, self.lead, reading) if self.lead else (None, None)
        if times is None and leads is not None and start.dtype.is_numeric():
            if unit not in (None, "year"):
                raise ValueError(
                    f"{self.lead!r} is in {unit}s, but {self.time!r} holds numbers, not dates."
                )
            valid = start.to_numpy()[found[0].codes] + leads[found[-1].codes]
        elif times is None:
            raise ValueError(f"{self.time!r} must hold dates, but has {names.listing(start[:3])}.")
        else:
            valid = times.to_numpy()[found[0].codes]
            if self.clock and (times == times.dt.truncate("1d")).all():
                valid = valid + _since_midnight(self.clock, meant[1].meanings)[found[1].codes]
            if leads is not None:
                valid = _later(valid, leads[found[-1].codes], str(self.lead), unit)
            if monthly:
                valid = valid.astype("M8[M]").astype("M8[us]")
        values, codes = distinct(pl.Series(valid, nan_to_null=True))
        return Meant(Meanings(values, reading), codes[numbers])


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


def lead_labels(batch: Batch, column: str, reading: Reading) -> Meant:
    """Leads in a form in which 24 hours is 1 day."""
    leads, unit = _leads(batch, column, reading)
    spans = leads if unit is None or unit in MONTHS else as_spans(leads, unit).astype("m8[us]")
    return Meant(Meanings(pl.Series(spans), reading), batch.meant(column, reading).codes)


def _leads(batch: Batch, column: str, reading: Reading) -> tuple[Any, str | None]:
    """The number in each distinct lead, and their unit. The option serves where none is stated."""
    meanings = batch.meant(column, reading).meanings
    typed, unit = meanings.typed, unit_in_name(column)
    if typed.dtype == pl.Duration:
        return typed.dt.total_milliseconds().to_numpy() / 1000, "second"
    if typed.dtype == pl.String:  # 024, 24h, T+24 or "1 days"
        parts = meanings.texts.str.extract_groups(r"^(?:t?\+)?(-?[0-9.]+) ?([a-z]*)(?: 00:00:00)?$")
        numbers, words = parts.struct.unnest()
        units = {as_unit(word) or word for word in words.drop_nulls()}
        if numbers.null_count() > (meanings.texts == "").sum() or len(units) > 1:
            raise ValueError(
                f"{column!r} must hold leads in one unit, but has {names.listing(typed, 4)}."
            )
        typed, unit = numbers.cast(pl.Float64), as_unit(units.pop()) or unit
    elif not typed.dtype.is_numeric():
        raise ValueError(f"{column!r} must hold leads, but has {names.listing(typed, 4)}.")
    return typed.cast(pl.Float64).to_numpy(), unit or as_unit(reading.lead_unit)


def _later(starts: Any, leads: Any, column: str, unit: str | None) -> Any:
    if unit is None:
        raise ValueError(
            f"the unit of {column!r} is unknown. Give it, as with {option('lead_unit', 'hours')}."
        )
    if unit not in MONTHS:
        return starts + as_spans(leads, unit)
    months = np.floor(leads * MONTHS[unit]).astype("m8[M]")
    return (starts.astype("M8[M]") + months).astype("M8[us]")


def _since_midnight(column: str, clock: Meanings) -> Any:
    """From 6, 600 or 06:00."""
    if (times := clock.times) is not None:
        return (times - times.dt.truncate("1d")).to_numpy()
    hours = clock.texts.cast(pl.Float64, strict=False)
    if hours.null_count() > (clock.texts == "").sum():
        raise ValueError(f"{column!r} must hold hours, but has {names.listing(clock.typed, 4)}.")
    if (hours > 24).any():
        hours = hours // 100 + hours % 100 / 60
    return as_spans(hours.to_numpy(), "hour")
