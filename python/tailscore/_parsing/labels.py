"""Columns of labels as ordered codes. What a column holds is decided from all of its values."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tailscore._base import names
from tailscore._parsing import dates, numerals
from tailscore._parsing.reading import Condition, Reading

Codes = NDArray[np.intp]

_FEW_ROWS = 1 << 12
_SLOTS = 1 << 16


@dataclass(frozen=True)
class Labels:
    """Each row's place among the distinct values, which are in order with any null last."""

    codes: Codes
    values: pl.Series

    def take(self, rows: Any) -> "Labels":
        return Labels(self.codes[rows], self.values)

    def column(self) -> pl.Series:
        return self.values.gather(self.codes)


@dataclass(frozen=True)
class _Runs:
    """A column as the label and the length of each stretch of equal rows."""

    heads: pl.Series
    lengths: Codes

    def spread(self, labels: Labels) -> Labels:
        """The labels of the rows, from those of the heads."""
        return Labels(np.repeat(labels.codes, self.lengths), labels.values)


class NotATimeError(ValueError):
    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def distinct(column: pl.Series, *, ordered: bool = True) -> Labels:
    """The labels exactly as they are written. Unless `ordered`, their values may be unsorted."""
    if column.dtype == pl.Int64 and len(column) and not column.has_nulls():
        numbers = column.to_numpy()
        low, high = int(numbers.min()), int(numbers.max())
        if high - low < len(numbers):
            offsets = numbers - low if low else numbers
            occurs = np.zeros(high - low + 1, bool)
            occurs[offsets[:_FEW_ROWS]] = True
            if not occurs.all():
                occurs[offsets] = True
            found = np.flatnonzero(occurs) + low
            codes = offsets if occurs.all() else (np.cumsum(occurs) - 1)[offsets]
            return Labels(codes, pl.Series(column.name, found))
    if runs := _runs(column):
        return runs.spread(_each_distinct(runs.heads, ordered))
    return _each_distinct(column, ordered)


def _each_distinct(column: pl.Series, ordered: bool) -> Labels:
    many_texts = column.dtype == pl.String and len(column) > _FEW_ROWS
    return _hashed(column, ordered) if many_texts else _looked_up(column)


def _runs(column: pl.Series) -> _Runs | None:
    """Tables are mostly sorted by time or by place, and a run of one label needs one look."""
    if len(column) <= _FEW_ROWS or column.head(_FEW_ROWS).rle_id()[-1] >= _FEW_ROWS // 8:
        return None
    lengths, heads = column.rle().struct.unnest()
    return _Runs(heads.alias(column.name), lengths.to_numpy().astype(np.intp))


def _hashed(text: pl.Series, ordered: bool) -> Labels:
    """A slot for each label by its hash, checked afterwards, is far cheaper than a look-up."""
    slots = text.hash().to_numpy().view(np.int64) & (_SLOTS - 1)
    table = np.full(_SLOTS, -1)
    table[slots] = np.arange(len(text))
    filled = np.flatnonzero(table >= 0)
    fewer = text.gather(table[filled])
    table[filled] = np.arange(len(filled))
    places = table[slots]
    found = fewer.gather(places)
    clashes = found.ne_missing(text) if text.has_nulls() else found != text
    if clashes.any():
        rows = np.flatnonzero(clashes.to_numpy())
        places[rows] = len(fewer) + np.arange(len(rows))
        return _looked_up(fewer.append(text.gather(rows))).take(places)
    return _looked_up(fewer).take(places) if ordered else Labels(places, fewer)


def _looked_up(column: pl.Series) -> Labels:
    values = column.unique().sort(nulls_last=True)
    known = values.drop_nulls()
    if column.dtype == pl.String:
        places = column.cast(pl.Enum(known)).to_physical()
    else:
        places = known.search_sorted(column).set(column.is_null(), None)
    return Labels(places.cast(pl.Int64).fill_null(len(known)).to_numpy(), values)


def combine(columns: Sequence[Labels], count: int) -> tuple[Codes, Codes]:
    """Codes for the combinations that occur, in order, and a row that has each."""
    codes, size = np.zeros(count, np.intp), min(count, 1)
    for labels in columns:
        codes, size = codes * len(labels.values) + labels.codes, size * len(labels.values)
        if size > 4 * count:
            present, codes = np.unique(codes, return_inverse=True)
            size = len(present)
    example = np.full(size, -1)
    example[codes] = np.arange(count)
    occurs = example >= 0
    return (codes, example) if occurs.all() else ((np.cumsum(occurs) - 1)[codes], example[occurs])


def read_labels(
    column: pl.Series, reading: Reading, *, as_time: bool = False, counts: Any = None
) -> Labels:
    """Labels as numbers, dates or text. For `as_time`, they must have an order in time.

    `counts` says how many cases each row stands for, if not one.
    """
    if counts is not None or not (runs := _runs(column)):
        return _read_each(column, reading, as_time, counts)
    try:
        return runs.spread(_read_each(runs.heads, reading, as_time, runs.lengths))
    except NotATimeError as error:
        error.row = int(runs.lengths[: error.row].sum())
        raise


def _read_each(column: pl.Series, reading: Reading, as_time: bool, counts: Any) -> Labels:
    written = distinct(column)
    if column.dtype != pl.String:
        meant = written.values
    else:
        text = _trimmed(written.values)
        meant = _as_time(text, written, reading) if as_time else _as_label(text, reading)
    if as_time and meant.has_nulls():
        raise NotATimeError(
            _first_row(written, meant.is_null()),
            "the time is missing. If the row is not data, leave it out with --skip-line",
        )
    merged = distinct(meant.alias(column.name))
    if meant.dtype == pl.String:
        merged = _in_natural_order(merged, written, counts, reading)
    unchanged = np.array_equal(merged.codes, np.arange(len(merged.codes)))
    return Labels(written.codes, merged.values) if unchanged else merged.take(written.codes)


def satisfies(column: pl.Series, condition: Condition) -> tuple[NDArray[np.bool_], set[str]]:
    """Which rows meet the condition, and which of its values were seen."""
    written = distinct(column)
    wanted = {names.comparable(value): value for value in condition.values}
    keys = [names.comparable("" if value is None else str(value)) for value in written.values]
    hits = np.array([key in wanted for key in keys], bool)
    return (hits != condition.negated)[written.codes], {wanted[k] for k in keys if k in wanted}


def _first_row(written: Labels, flagged: pl.Series) -> int:
    return int(np.argmax(flagged.to_numpy()[written.codes]))


def _trimmed(values: pl.Series) -> pl.Series:
    text = values.str.strip_chars().str.strip_chars("\0\ufeff\u200b").str.normalize("NFC")
    return text.set((text == "").fill_null(False), None)


def _as_numbers(text: pl.Series, reading: Reading) -> pl.Series | None:
    cells = numerals.tidy(text, ())  # A sentinel such as 999 can be a station's number.
    if cells.null_count() == len(cells) or text.str.contains(r"(?i)true|false|[0-9]e[0-9]").any():
        return None  # 12E4 is more likely a code than a number.
    whole = cells.str.replace(r"[.,]0{1,2}$", "").cast(pl.Int64, strict=False)
    if whole.null_count() == cells.null_count():
        return whole
    mark = reading.decimal or numerals.decimal_mark_shown(cells) or "."
    values = numerals.parse(cells, mark)
    if values.null_count() > cells.null_count() or (values.abs() >= 2**53).any():
        return None
    return values.cast(pl.Int64) if (values == values.floor()).all() else values


def _as_label(text: pl.Series, reading: Reading) -> pl.Series:
    if reading.exact_labels:
        return text
    numbers = _as_numbers(text, reading)
    if numbers is not None:
        spellings = text.filter(numbers.is_not_null()).str.replace(r"[.,]0+$", "").n_unique()
        if numbers.drop_nulls().n_unique() < spellings:
            reading.warn(
                f"column {text.name!r} spells some numbers in more than one way, and each is taken "
                "as one label. To keep the spellings apart, add --exact-labels."
            )
            return numbers
        # The zeros of a station number such as 03772 are part of its name.
        return text if text.str.contains(r"^0[0-9]").any() else numbers
    if reading.date_format:
        times = dates.parse_with_format(text, reading.date_format)
    elif text.str.contains("[0-9]").all() and text.null_count() < len(text):
        try:
            times = dates.parse_dates(text.drop_nulls(), partial=False)
        except dates.AmbiguousDatesError:
            return text  # The groups are the same whichever way they are read.
        times = text.replace_strict(text.drop_nulls(), times, default=None)
    else:
        return text
    return _shortest(times) if times.null_count() == text.null_count() else text


def _shortest(times: pl.Series) -> pl.Series:
    return times.dt.date() if (times == times.dt.truncate("1d")).all() else times


def _as_time(text: pl.Series, written: Labels, reading: Reading) -> pl.Series:
    cells = numerals.tidy(text, reading.missing)
    if cells.has_nulls():
        return cells
    if reading.date_format:
        times = dates.parse_with_format(text, reading.date_format)
        if not times.has_nulls():
            return _shortest(times)
    if not reading.date_format:
        text = dates.with_year_last_marked(text)
    if (numbers := _as_numbers(text, reading)) is not None:
        # With several time columns, the format is not meant for one that counts hours.
        if not reading.date_format or times.null_count() == len(times):
            return numbers
    elif not reading.date_format:
        periods = cells.str.replace(r"^(q[1-4])[-/ ]?([0-9]{4})$", "${2}${1}")
        periods = periods.str.replace(r"^([0-9]{4})[-/: ]?([qwmh][0-9]{1,2})$", "${1}${2}")
        if periods.str.contains(r"^[0-9]{4}[qwmh][0-9]{1,2}$").all():
            return periods.str.to_uppercase()
        times = dates.parse_dates(text, partial=True)
        if not times.has_nulls():
            return _shortest(times)
    row = _first_row(written, times.is_null())
    raise NotATimeError(
        row,
        f"{text[int(written.codes[row])][:80]!r} is not a date or time like the others. "
        "Mend it, or say how they are written with --date-format, such as --date-format %d/%m/%Y",
    )


def _in_natural_order(labels: Labels, written: Labels, counts: Any, reading: Reading) -> Labels:
    """Text labels in the order people sort them, each under its commonest spelling."""
    spellings = labels.values.drop_nulls().to_list()
    uses = np.bincount(labels.codes[written.codes], counts, minlength=len(spellings))
    keys = spellings if reading.exact_labels else [names.folded(text) for text in spellings]
    usual: dict[str, str] = {}
    variant = None
    for index in np.argsort(-uses[: len(spellings)], kind="stable"):
        if usual.setdefault(keys[index], spellings[index]) != spellings[index]:
            variant = index
    if variant is not None:
        reading.warn(
            f"column {labels.values.name!r}: {spellings[variant]!r} was taken to be "
            f"{usual[keys[variant]]!r}, and so for other labels that differ only in case or "
            "spacing. To keep them apart, add --exact-labels."
        )
    order = {key: place for place, key in enumerate(sorted(sorted(usual), key=names.natural_order))}
    codes = np.array([*(order[key] for key in keys), len(order)], np.intp)
    values = [usual[key] for key in order] + [None] * labels.values.null_count()
    return Labels(codes[labels.codes], pl.Series(labels.values.name, values, pl.String))
