"""Comparing the labels of different columns by what they stand for, however they are written."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import polars as pl

from tailscore._base.arrays import Integers
from tailscore._base.conventions import role_of
from tailscore._data.parsing import dates, numerals
from tailscore._data.parsing.labels import NotATimeError, read_labels
from tailscore._data.parsing.reading import Reading
from tailscore._data.parsing.stamps import from_digits
from tailscore._scoring.groups.columns import distinct
from tailscore._scoring.inputs.nearness import find_numbers

TIME = pl.Datetime("us")
# The microseconds in the unit of a Unix time, by its number of digits.
_UNIX = {10: 1_000_000, 13: 1000}
# A spreadsheet's numbers for the first days of 1970 and 2050. Julian dates of our time are larger.
_SERIALS = 25569, 54789


class Meanings:
    """The distinct labels of a whole column, in each form in which they can be compared."""

    def __init__(self, written: pl.Series, reading: Reading) -> None:
        self.written = written
        self._reading = dataclasses.replace(reading, warn=lambda _: None)
        self.not_a_time: str | None = None  # the text for which `times` is None

    def __len__(self) -> int:
        return len(self.written)

    @cached_property
    def typed(self) -> pl.Series:
        """As numbers, dates or text. 07 and 7 stay text if both occur."""
        if self.written.dtype != pl.String:
            return self.written
        typed: pl.Series = read_labels(self.written, self._reading).each()
        if typed.dtype == pl.String and self._reading.date_format:  # It is for another file.
            plain = dataclasses.replace(self._reading, date_format=None)
            typed = read_labels(self.written, plain).each()
        if typed.dtype == pl.String and (gaps := self.is_blank & typed.is_not_null()).any():
            rest = Meanings(self.written.set(gaps, None), self._reading)  # R writes a gap as NA.
            typed = rest.typed if rest.is_dated else typed
        merged = typed.dtype.is_numeric() and typed.n_unique() < self.texts.n_unique()
        return self.written.str.strip_chars() if merged else typed

    @cached_property
    def texts(self) -> pl.Series:
        """Without what people overlook: case, spacing, and the zeros round a number."""
        text = numerals.stripped(self.written.cast(pl.String)).fill_null("")
        if self._reading.exact_labels:
            return text
        text = text.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s+", " ")
        text = text.str.replace(r"^(-?[0-9]+)[.,]0+$", "${1}").replace(["na", "nan"], "")
        frame = pl.DataFrame({"text": text, "bare": text.str.replace(r"^0+([0-9]+)$", "${1}")})
        alone = pl.col("text").n_unique().over("bare") == 1
        return frame.select(pl.when(alone).then("bare").otherwise("text")).to_series()

    @cached_property
    def times(self) -> pl.Series | None:
        """In UTC if they have a zone; None unless all are times. Ambiguous dates are an error."""
        typed = self.typed
        if self.holds_serials:
            times = _from_serials(typed)
            self._reading.note(f"The numbers in {typed.name!r} are read as a spreadsheet's dates.")
            return times
        if typed.dtype.is_numeric():
            return _stamped(typed)
        if typed.dtype == pl.String:
            known = typed.drop_nulls()
            try:
                read = read_labels(known, self._reading, as_time=True).each()
            except NotATimeError as error:
                self.not_a_time = known[error.row]
                return None
            typed = typed.replace_strict(known, read, default=None)
        if self.named_zone:
            typed = typed.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return typed.cast(TIME) if typed.dtype in (pl.Date, pl.Datetime) else None

    @cached_property
    def local_times(self) -> pl.Series | None:
        """The times on the clock in which they are written."""
        if not self.is_zoned:
            return self.times
        if self.written.dtype == pl.String:
            bare = self.written.str.replace(dates.AWAY_FROM_UTC, "${1}")
            return Meanings(bare, self._reading).times
        return self.written.dt.replace_time_zone(None).cast(TIME)

    @property
    def numbers_times(self) -> bool:
        """Whether it holds numbers, under the name of a time."""
        named = role_of(self.written.name) in ("start", "valid", "time")
        return named and self.typed.dtype.is_numeric()

    @property
    def holds_serials(self) -> bool:
        """Whole numbers in a plain "time" are more likely a count of steps."""
        if not self.numbers_times:
            return False
        counter = self.written.name.lower() in ("time", "ds") and not self.is_fractional
        known = self.typed.drop_nulls()
        return not counter and len(known) > 0 and known.is_between(*_SERIALS).all()

    @cached_property
    def is_blank(self) -> pl.Series:
        """Which of the labels say nothing."""
        return self.texts == "" if self.written.dtype == pl.String else self.written.is_null()

    @property
    def is_dated(self) -> bool:
        return self.typed.dtype in (pl.Date, pl.Datetime)

    @property
    def is_fractional(self) -> bool:
        return self.typed.dtype.is_float() and bool((self.typed != self.typed.floor()).any())

    @property
    def named_zone(self) -> str | None:
        """That of the column's type. Text has none."""
        return getattr(self.written.dtype, "time_zone", None)

    @property
    def is_zoned(self) -> bool:
        """Whether the times are written in a zone other than UTC."""
        if self.written.dtype == pl.String:
            return bool(self.written.str.contains(dates.AWAY_FROM_UTC).any())
        return self.named_zone not in (None, "UTC")

    @property
    def zone(self) -> str | None:
        """For times in UTC that are worked out from these, so that they are as zoned or naive."""
        if self.is_zoned:
            return "Etc/GMT"  # UTC by another name
        if self.written.dtype == pl.String:
            return "UTC" if self.written.str.contains(r"(Z|UTC|\+00:?00)$").any() else None
        return self.named_zone

    @property
    def is_naive(self) -> bool:
        """Whether the times have a clock but no zone."""
        if self.written.dtype == pl.String:
            return bool(self.written.str.contains(r"[T ]\d\d?:\d\d(:[\d.]+)?$").any())
        return self.written.dtype == pl.Datetime and not self.named_zone


def _from_serials(days: pl.Series) -> pl.Series:
    """Saved with only four decimals, a whole minute is a few seconds out."""
    seconds = (days.cast(pl.Float64) - _SERIALS[0]) * 86400
    minutes = (seconds / 60).round() * 60
    whole = minutes if ((seconds - minutes).abs() < 5).all() else seconds.round()
    return (whole.cast(pl.Int64) * 1_000_000).cast(TIME)


def _stamped(numbers: pl.Series) -> pl.Series | None:
    """Numbers such as 20240131, or Unix times, as times."""
    if found := from_digits(numbers.cast(pl.Float64).to_numpy()):
        return pl.Series(numbers.name, found[0])
    unit = _UNIX.get(len(str(numbers.max()))) if numbers.dtype.is_integer() else None
    return (numbers.cast(pl.Int64) * unit).cast(TIME) if unit else None


def joint_codes(columns: Sequence[Meanings], *, turning: bool = False) -> list[Integers]:
    """For each column's labels, numbers that are equal where the labels mean the same.

    With `turning` they are longitudes.
    """
    codes = distinct(pl.concat(_comparable(columns, turning))).codes
    return np.split(codes, np.cumsum([len(column) for column in columns[:-1]]))


def first_alike(held: Meanings, wanted: Meanings, name: str) -> list[Integers]:
    """For each label of either column, the first of those `held` that means the same, or -1."""
    sides = joint_codes([held, wanted], turning=role_of(name) == "longitude")
    first = np.full(len(held) + len(wanted), -1)
    first[sides[0][::-1]] = np.arange(len(held))[::-1]
    return [first[codes] for codes in sides]


def compared_as_times(columns: Sequence[Meanings]) -> bool:
    """Numbers are, beside dates or another spelling of times. Otherwise they may be mere counts."""
    if not any(column.is_dated for column in columns):
        if not all(column.numbers_times for column in columns):
            return False
        lengths = {len(str(column.typed.cast(pl.Int64, strict=False).max())) for column in columns}
        if len(lengths) == 1 and not any(column.is_fractional for column in columns):
            return False
    return all(column.times is not None for column in columns)


def _comparable(columns: Sequence[Meanings], turning: bool) -> list[pl.Series]:
    if compared_as_times(columns):
        return [column.times for column in columns if column.times is not None]
    typed = [column.typed for column in columns]
    if all(values.dtype == pl.Duration for values in typed):
        return [values.dt.cast_time_unit("us") for values in typed]
    if all(values.dtype.is_numeric() for values in typed):
        if not (turning or any(column.is_fractional for column in columns)):
            return [values.cast(pl.Int64) for values in typed]
        known = typed[0].drop_nulls().unique()
        return [_snapped(values, known, turning) for values in typed]
    return [column.texts for column in columns]


def _snapped(numbers: pl.Series, known: pl.Series, turning: bool) -> pl.Series:
    """The numbers, with the known ones in place of those that differ from them by rounding."""
    present = np.flatnonzero(numbers.is_not_null().to_numpy())
    found = find_numbers(numbers[present].to_numpy(), known.to_numpy(), turning=turning)
    snapped = numbers.cast(pl.Float64).clone()
    return snapped.scatter(present[found >= 0], known[found[found >= 0]].cast(pl.Float64))
