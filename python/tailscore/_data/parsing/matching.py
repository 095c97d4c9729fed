"""Matches the labels of different columns by what they stand for, however each is spelled.

A join has to see that "31/01/2024" in the observations is 20240131 in the forecasts, and that
station "007" is station 7. `DistinctLabels` holds the distinct labels of one column, and offers
them as numbers, as times and as normalized text. `joint_codes` picks the form that suits all the
columns being joined, and numbers their labels so that equal labels get equal numbers.
"""

import dataclasses
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import polars as pl

from tailscore._base.arrays import Integers
from tailscore._base.digit_dates import from_digits
from tailscore._data.describe import vocabulary
from tailscore._data.parsing import dates, numerals
from tailscore._data.parsing.labels import NotATimeError, read_labels
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.groups.columns import distinct
from tailscore._scoring.inputs.nearness import find_numbers

TIME = pl.Datetime("us")
# The microseconds in the unit of a Unix time, by its number of digits.
_UNIX_UNIT_BY_DIGITS = {10: 1_000_000, 13: 1000}
# A spreadsheet's serial numbers for 1 January 1970 and 2050. Modern Julian dates are larger.
_SERIAL_RANGE = 25569, 54789


class DistinctLabels:
    """The distinct labels of one column, in each of the forms in which they can be compared.

    Each form is a series of the same length and order. For a text column holding " 31/01/2024":

    - `written` is the label exactly as the source has it;
    - `typed` is parsed as a number or a date if the whole column allows, here the date 2024-01-31;
    - `times` is a datetime, also for a number such as 20240131;
    - `texts` is text without differences of case or spacing, here "31/01/2024".

    A form is worked out when first needed. That gives no warnings, since reading the column gives
    them.
    """

    def __init__(self, written: pl.Series, reading: Reading) -> None:
        self.written = written
        self._reading = dataclasses.replace(reading, warn=lambda _: None)
        # If `times` turns out to be None, the first label that is not a time.
        self.not_a_time: str | None = None

    def __len__(self) -> int:
        return len(self.written)

    @cached_property
    def typed(self) -> pl.Series:
        """The labels as numbers, dates or text. If both 07 and 7 occur, they stay text."""
        if self.written.dtype != pl.String:
            return self.written
        typed: pl.Series = read_labels(self.written, self._reading).each()
        # A date format that does not fit this column may be meant for another file.
        if typed.dtype == pl.String and self._reading.date_format:
            without_format = dataclasses.replace(self._reading, date_format=None)
            typed = read_labels(self.written, without_format).each()
        # R writes a missing date as NA, which should not turn a column of dates into text.
        if typed.dtype == pl.String and (gaps := self.is_blank & typed.is_not_null()).any():
            without_gaps = DistinctLabels(self.written.set(gaps, None), self._reading)
            typed = without_gaps.typed if without_gaps.is_dated else typed
        loses_labels = typed.dtype.is_numeric() and typed.n_unique() < self.texts.n_unique()
        return self.written.str.strip_chars() if loses_labels else typed

    @cached_property
    def texts(self) -> pl.Series:
        """The labels as text, ignoring case, spacing and a number's leading or trailing zeros.

        Leading zeros are kept where they tell two labels of the column apart. A missing label is
        "".
        """
        text = numerals.stripped(self.written.cast(pl.String)).fill_null("")
        if self._reading.exact_labels:
            return text
        text = text.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s+", " ")
        text = text.str.replace(r"^(-?[0-9]+)[.,]0+$", "${1}").replace(["na", "nan"], "")
        frame = pl.DataFrame({"text": text, "bare": text.str.replace(r"^0+([0-9]+)$", "${1}")})
        is_only_spelling = pl.col("text").n_unique().over("bare") == 1
        return frame.select(pl.when(is_only_spelling).then("bare").otherwise("text")).to_series()

    @cached_property
    def times(self) -> pl.Series | None:
        """The labels as times, in UTC if they have a zone, or None unless all are times.

        Dates whose order of day and month is ambiguous raise an error.
        """
        typed = self.typed
        if self.holds_serials:
            times = _from_serials(typed)
            self._reading.note(f"The numbers in {typed.name!r} are read as a spreadsheet's dates.")
            return times
        if typed.dtype.is_numeric():
            return _numbers_as_times(typed)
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
        """The times as the local clock shows them, without conversion to UTC."""
        if not self.is_zoned:
            return self.times
        if self.written.dtype == pl.String:
            bare = self.written.str.replace(dates.AWAY_FROM_UTC, "${1}")
            return DistinctLabels(bare, self._reading).times
        return self.written.dt.replace_time_zone(None).cast(TIME)

    @property
    def is_numeric_time(self) -> bool:
        """Whether the column is named like a time, but holds numbers."""
        named = vocabulary.is_time_name(self.written.name)
        return named and self.typed.dtype.is_numeric()

    @property
    def holds_serials(self) -> bool:
        """Whether the labels are a spreadsheet's serial dates, which count days from 1900.

        Whole numbers in a column called just "time" or "ds" are more likely to count steps.
        """
        if not self.is_numeric_time:
            return False
        counter = vocabulary.may_count_steps(self.written.name) and not self.is_fractional
        known = self.typed.drop_nulls()
        return not counter and len(known) > 0 and known.is_between(*_SERIAL_RANGE).all()

    @cached_property
    def is_blank(self) -> pl.Series:
        """For each label, whether it is missing or empty."""
        return self.texts == "" if self.written.dtype == pl.String else self.written.is_null()

    @property
    def is_dated(self) -> bool:
        return self.typed.dtype in (pl.Date, pl.Datetime)

    @property
    def is_fractional(self) -> bool:
        return self.typed.dtype.is_float() and bool((self.typed != self.typed.floor()).any())

    @property
    def named_zone(self) -> str | None:
        """The time zone of the column's data type, if it has one. A column of text never does."""
        return getattr(self.written.dtype, "time_zone", None)

    @property
    def is_zoned(self) -> bool:
        """Whether the times are written in a zone other than UTC."""
        if self.written.dtype == pl.String:
            return bool(self.written.str.contains(dates.AWAY_FROM_UTC).any())
        return self.named_zone not in (None, "UTC")

    @property
    def zone(self) -> str | None:
        """The zone to attach to UTC times that are derived from these, such as start + lead.

        With it, the derived column gives the same `is_zoned` and `is_naive` as this one.
        """
        if self.is_zoned:
            # This has the offset of UTC, but `is_zoned` counts it as another zone.
            return "Etc/GMT"
        if self.written.dtype == pl.String:
            return "UTC" if self.written.str.contains(r"(Z|UTC|\+00:?00)$").any() else None
        return self.named_zone

    @property
    def is_naive(self) -> bool:
        """Whether the labels have a time of day but no time zone."""
        if self.written.dtype == pl.String:
            return bool(self.written.str.contains(r"[T ]\d\d?:\d\d(:[\d.]+)?$").any())
        return self.written.dtype == pl.Datetime and not self.named_zone


def _from_serials(days: pl.Series) -> pl.Series:
    """Convert a spreadsheet's serial dates to times.

    A serial that was saved with four decimals is a few seconds out, so times that are all close to
    whole minutes are rounded to them.
    """
    seconds = (days.cast(pl.Float64) - _SERIAL_RANGE[0]) * 86400
    minutes = (seconds / 60).round() * 60
    whole = minutes if ((seconds - minutes).abs() < 5).all() else seconds.round()
    return (whole.cast(pl.Int64) * 1_000_000).cast(TIME)


def _numbers_as_times(numbers: pl.Series) -> pl.Series | None:
    """Read numbers such as 20240131, or Unix times, as times. Return None if they are neither."""
    if found := from_digits(numbers.cast(pl.Float64).to_numpy()):
        return pl.Series(numbers.name, found[0])
    unit = _UNIX_UNIT_BY_DIGITS.get(len(str(numbers.max()))) if numbers.dtype.is_integer() else None
    return (numbers.cast(pl.Int64) * unit).cast(TIME) if unit else None


def joint_codes(columns: Sequence[DistinctLabels], *, longitudes: bool = False) -> list[Integers]:
    """Return a code for each label of each column. Labels that mean the same share a code.

    With `longitudes`, the labels are longitudes, so that -10 and 350 are the same.
    """
    codes = distinct(pl.concat(_in_common_form(columns, longitudes))).codes
    return np.split(codes, np.cumsum([len(column) for column in columns[:-1]]))


def find_labels(
    held: DistinctLabels, wanted: DistinctLabels, *, longitudes: bool = False
) -> list[Integers]:
    """Look labels up in the column `held`: return the position of the first equal one, or -1.

    The first array is for the labels of `held` itself, and the second for those of `wanted`. With
    `longitudes`, -10 and 350 are the same.
    """
    sides = joint_codes([held, wanted], longitudes=longitudes)
    first = np.full(len(held) + len(wanted), -1)
    # Assigning in reverse order leaves the first position with each code.
    first[sides[0][::-1]] = np.arange(len(held))[::-1]
    return [first[codes] for codes in sides]


def compared_as_times(columns: Sequence[DistinctLabels]) -> bool:
    """Return whether the labels of these columns are to be matched as times.

    Numbers are read as times when another column holds dates, or when the columns are named like
    times but are written differently (20240131 and 2024013100). Otherwise they may just count
    steps, and are matched as numbers.
    """
    if not any(column.is_dated for column in columns):
        if not all(column.is_numeric_time for column in columns):
            return False
        # The number of digits of each column's largest label shows how its times are written.
        lengths = {len(str(column.typed.cast(pl.Int64, strict=False).max())) for column in columns}
        if len(lengths) == 1 and not any(column.is_fractional for column in columns):
            return False
    return all(column.times is not None for column in columns)


def _in_common_form(columns: Sequence[DistinctLabels], longitudes: bool) -> list[pl.Series]:
    """Return the columns in the first form that all have: times, durations, numbers or text."""
    if compared_as_times(columns):
        return [column.times for column in columns if column.times is not None]
    typed = [column.typed for column in columns]
    if all(values.dtype == pl.Duration for values in typed):
        return [values.dt.cast_time_unit("us") for values in typed]
    if all(values.dtype.is_numeric() for values in typed):
        if not (longitudes or any(column.is_fractional for column in columns)):
            return [values.cast(pl.Int64) for values in typed]
        known = typed[0].drop_nulls().unique()
        return [_snap_to_known(values, known, longitudes) for values in typed]
    return [column.texts for column in columns]


def _snap_to_known(numbers: pl.Series, known: pl.Series, longitudes: bool) -> pl.Series:
    """Replace each number that differs from a `known` one only by rounding with that known one."""
    present = np.flatnonzero(numbers.is_not_null().to_numpy())
    found = find_numbers(numbers[present].to_numpy(), known.to_numpy(), longitudes=longitudes)
    snapped = numbers.cast(pl.Float64).clone()
    return snapped.scatter(present[found >= 0], known[found[found >= 0]].cast(pl.Float64))
