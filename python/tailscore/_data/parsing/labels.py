"""What a column of labels holds: numbers, dates or text. That is decided from all its values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tailscore._base import names
from tailscore._base.options import advise, only_on_the_command
from tailscore._data.parsing import dates, numerals
from tailscore._data.parsing.reading import Condition, Reading
from tailscore._scoring.groups.columns import distinct
from tailscore._scoring.groups.labels import Labels


class NotATimeError(ValueError):
    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def read_labels(
    column: pl.Series, reading: Reading, *, as_time: bool = False, counts: Any = None
) -> Labels:
    """Labels as numbers, dates or text. For `as_time`, they must have an order in time.

    `counts` says how many cases each row stands for, if not one.
    """
    written = distinct(column)
    if column.dtype != pl.String:
        meant = written.values
    else:
        text = _trimmed(written.values)
        meant = _as_time(text, written, reading) if as_time else _as_label(text, reading)
    if as_time and meant.has_nulls():
        raise NotATimeError(
            _first_row(written, meant.is_null()),
            "the time is missing. If the row is not data, leave it out with "
            f"{advise('unclear-label', 'skip_line')}",
        )
    merged = distinct(meant.alias(column.name))
    if meant.dtype == pl.String:
        merged = _in_natural_order(merged, written, counts, reading)
    unchanged = np.array_equal(merged.codes, np.arange(len(merged.codes)))
    return Labels(merged.values, written.codes) if unchanged else merged.take(written.codes)


def satisfies(
    column: pl.Series, condition: Condition, missing: Sequence[str] | None = None
) -> tuple[NDArray[np.bool_], set[str]]:
    """Which rows meet the condition, and which of its values were seen.

    `missing` is given for a column of numbers, in which every spelling of a gap equals "".
    """
    written = distinct(column)
    wanted = {names.comparable(value): value for value in condition.values}
    keys = [names.comparable("" if value is None else str(value)) for value in written.values]
    if missing is not None and "" in wanted:
        gaps = numerals.tidy(written.values.cast(pl.String), missing).is_null()
        keys = [
            "" if gap and key not in wanted else key for key, gap in zip(keys, gaps, strict=True)
        ]
    hits = np.array([key in wanted for key in keys], bool)
    return (hits != condition.negated)[written.codes], {wanted[k] for k in keys if k in wanted}


def _first_row(written: Labels, flagged: pl.Series) -> int:
    return int(np.argmax(flagged.to_numpy()[written.codes]))


def _trimmed(values: pl.Series) -> pl.Series:
    text = numerals.stripped(values).str.normalize("NFC")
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


def _to_keep_apart() -> str:
    return only_on_the_command(
        f" To keep the spellings apart, add {advise('unclear-label', 'exact_labels')}."
    )


def _as_label(text: pl.Series, reading: Reading) -> pl.Series:
    if reading.exact_labels:
        return text
    numbers = _as_numbers(text, reading)
    if numbers is not None:
        spellings = text.filter(numbers.is_not_null()).str.replace(r"[.,]0+$", "").n_unique()
        if numbers.drop_nulls().n_unique() < spellings:
            reading.warn(
                f"column {text.name!r} spells some numbers in more than one way, and each is taken "
                f"as one label.{_to_keep_apart()}"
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
    return shortest(times) if times.null_count() == text.null_count() else text


def shortest(times: pl.Series) -> pl.Series:
    return times.dt.date() if dates.are_midnights(times) else times


def _as_time(text: pl.Series, written: Labels, reading: Reading) -> pl.Series:
    cells = numerals.tidy(text, reading.missing)
    if cells.has_nulls():
        return cells
    if reading.date_format:
        times = dates.parse_with_format(text, reading.date_format)
        if not times.has_nulls():
            return shortest(times)
    else:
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
            return shortest(times)
    row = _first_row(written, times.is_null())
    raise NotATimeError(
        row,
        f"{text[int(written.codes[row])][:80]!r} is not a date or time like the others. Mend it, "
        "or say how they are written, as with "
        f"{advise('unclear-label', 'date_format', '%d/%m/%Y')}",
    )


def _in_natural_order(labels: Labels, written: Labels, counts: Any, reading: Reading) -> Labels:
    """Text labels in the order people sort them, each under its commonest spelling."""
    spellings = labels.values.drop_nulls().to_list()
    keys = spellings if reading.exact_labels else [names.folded(text) for text in spellings]
    usual: dict[str, str] = {}
    variant, uses = None, np.zeros(len(spellings), np.intp)
    if len(set(keys)) < len(keys):
        uses = np.bincount(labels.codes[written.codes], counts, minlength=len(spellings))
    for index in np.argsort(-uses[: len(spellings)], kind="stable"):
        if usual.setdefault(keys[index], spellings[index]) != spellings[index]:
            variant = index
    if variant is not None:
        reading.warn(
            f"column {labels.values.name!r}: {spellings[variant]!r} was taken to be "
            f"{usual[keys[variant]]!r}, and so for other labels that differ only in case or "
            f"spacing.{_to_keep_apart()}"
        )
    order = {key: place for place, key in enumerate(sorted(sorted(usual), key=names.natural_order))}
    codes = np.array([*(order[key] for key in keys), len(order)], np.intp)
    values = [usual[key] for key in order] + [None] * labels.values.null_count()
    return Labels(pl.Series(labels.values.name, values, pl.String), codes[labels.codes])
