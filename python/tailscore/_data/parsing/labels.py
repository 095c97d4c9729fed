"""Decides whether a column of labels holds numbers, dates or text, and parses it.

Labels, such as a station, a lead or a date, say which case a row belongs to. A text file gives them
all as strings. The type is decided from all of a column's distinct values: numbers are tried first,
then dates, and otherwise the text is kept. Spellings of one label are merged, with a warning where
that may be a surprise: "7" and "7.0", or "Oslo" and "OSLO".

The result is a `Labels`: the distinct labels in `values`, and each row's position among them in
`codes`. `Reading` holds the user's options for reading, and the function that gives warnings.
"""

from typing import Any

import numpy as np
import polars as pl

from tailscore._base import names
from tailscore._base.options import advise, only_in_a_study
from tailscore._data.parsing import dates, numerals
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.groups.columns import distinct
from tailscore._scoring.groups.labels import Labels


class NotATimeError(ValueError):
    """A cell of a time column is missing or is no time. `row` counts from 0."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def read_labels(
    column: pl.Series, reading: Reading, *, as_time: bool = False, counts: Any = None
) -> Labels:
    """Parse a column into its sorted distinct labels, and a code for each row.

    With `as_time`, every label must have a place in time: it is a date, a number or a period such
    as 2024Q1. `counts` gives the number of cases that each row stands for, if that is not one. It
    decides which of a label's spellings is the commonest, and so is the one shown.
    """
    # Only the distinct spellings are parsed: `.values` holds them, and `.codes` each row's.
    as_written = distinct(column)
    if as_written.values.dtype != pl.String:
        parsed = as_written.values
    else:
        text = _trimmed(as_written.values)
        parsed = (
            _parse_times(text, as_written, reading) if as_time else _parse_labels(text, reading)
        )
    if as_time and parsed.has_nulls():
        raise NotATimeError(
            _first_row(as_written, parsed.is_null()),
            "the time is missing. If the row is not data, leave it out with "
            f"{advise('unclear-label', 'skip_line')}",
        )
    # Several spellings may have parsed to one label, so number the parsed labels afresh.
    merged = distinct(parsed.alias(column.name))
    if parsed.dtype == pl.String:
        merged = _in_natural_order(merged, as_written, counts, reading)
    unchanged = np.array_equal(merged.codes, np.arange(len(merged.codes)))
    return Labels(merged.values, as_written.codes) if unchanged else merged.take(as_written.codes)


def _first_row(as_written: Labels, flagged: pl.Series) -> int:
    """Return the first row whose label is flagged. `flagged` has one entry per distinct label."""
    return int(np.argmax(flagged.to_numpy()[as_written.codes]))


def _trimmed(values: pl.Series) -> pl.Series:
    """Strip the labels and normalize their Unicode. An empty label becomes null."""
    text = numerals.stripped(values).str.normalize("NFC")
    return text.set((text == "").fill_null(False), None)


def _as_numbers(text: pl.Series, reading: Reading) -> pl.Series | None:
    """Return the labels as integers or floats, or None unless every one is an exact number."""
    # The user's codes for a missing value do not apply here: 999 can be a station's number.
    cells = numerals.tidy(text, ())
    if cells.null_count() == len(cells) or text.str.contains(r"(?i)true|false|[0-9]e[0-9]").any():
        return None  # 12E4 is more likely a code than a number.
    # Try integers first, allowing 7.0 and 7,00, since a long identifier would lose digits as a
    # float.
    whole = cells.str.replace(r"[.,]0{1,2}$", "").cast(pl.Int64, strict=False)
    if whole.null_count() == cells.null_count():
        return whole
    decimal_mark = reading.decimal or numerals.decimal_mark_shown(cells) or "."
    values = numerals.parse(cells, decimal_mark)
    # Above 2**53 a float cannot tell neighbouring integers apart.
    if values.null_count() > cells.null_count() or (values.abs() >= 2**53).any():
        return None
    return values.cast(pl.Int64) if (values == values.floor()).all() else values


def _exact_labels_advice() -> str:
    return only_in_a_study(
        f" To keep the spellings apart, add {advise('unclear-label', 'exact_labels')}."
    )


def _parse_labels(text: pl.Series, reading: Reading) -> pl.Series:
    """Return the labels as numbers if they all are, or else as dates, or else as text."""
    if reading.exact_labels:
        return text
    numbers = _as_numbers(text, reading)
    if numbers is not None:
        # Count the spellings, but not 7 and 7.0 as two. Fewer numbers than that means that some,
        # such as 07 and 7, have merged.
        spellings = text.filter(numbers.is_not_null()).str.replace(r"[.,]0+$", "").n_unique()
        if numbers.drop_nulls().n_unique() < spellings:
            reading.warn(
                f"column {text.name!r} spells some numbers in more than one way, and each is taken "
                f"as one label.{_exact_labels_advice()}"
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
            # Ambiguous dates can stay text, since they form the same groups in either order.
            return text
        times = text.replace_strict(text.drop_nulls(), times, default=None)
    else:
        return text
    return as_dates_if_midnight(times) if times.null_count() == text.null_count() else text


def as_dates_if_midnight(times: pl.Series) -> pl.Series:
    """Return the times as dates if they are all at midnight, and otherwise unchanged."""
    return times.dt.date() if dates.are_midnights(times) else times


def _parse_times(text: pl.Series, as_written: Labels, reading: Reading) -> pl.Series:
    """Return the distinct labels of a time column as dates, numbers or periods, or raise."""
    cells = numerals.tidy(text, reading.missing)
    if cells.has_nulls():
        return cells  # The caller reports the missing time.
    if reading.date_format:
        times = dates.parse_with_format(text, reading.date_format)
        if not times.has_nulls():
            return as_dates_if_midnight(times)
    else:
        text = dates.with_year_last_marked(text)
    if (numbers := _as_numbers(text, reading)) is not None:
        # A date format that fits no cell is meant for another column, so this one stays numbers.
        if not reading.date_format or times.null_count() == len(times):
            return numbers
    elif not reading.date_format:
        # Quarters, weeks, months and half years are respelled year first, as 2024Q1, so they sort.
        periods = cells.str.replace(r"^(q[1-4])[-/ ]?([0-9]{4})$", "${2}${1}")
        periods = periods.str.replace(r"^([0-9]{4})[-/: ]?([qwmh][0-9]{1,2})$", "${1}${2}")
        if periods.str.contains(r"^[0-9]{4}[qwmh][0-9]{1,2}$").all():
            return periods.str.to_uppercase()
        times = dates.parse_dates(text, partial=True)
        if not times.has_nulls():
            return as_dates_if_midnight(times)
    row = _first_row(as_written, times.is_null())
    raise NotATimeError(
        row,
        f"{text[int(as_written.codes[row])][:80]!r} is not a date or time like the others. Mend "
        "it, "
        "or say how they are written, as with "
        f"{advise('unclear-label', 'date_format', '%d/%m/%Y')}",
    )


def _in_natural_order(labels: Labels, as_written: Labels, counts: Any, reading: Reading) -> Labels:
    """Sort text labels as people do, with site2 before site10.

    Labels that differ only in case or spacing are merged, under the spelling that the most cases
    use.
    """
    spellings = labels.values.drop_nulls().to_list()
    keys = spellings if reading.exact_labels else [names.folded(text) for text in spellings]
    commonest: dict[str, str] = {}
    variant, uses = None, np.zeros(len(spellings), np.intp)
    if len(set(keys)) < len(keys):
        uses = np.bincount(labels.codes[as_written.codes], counts, minlength=len(spellings))
    # Going from the most used spelling down, the first with each key is kept for it.
    for index in np.argsort(-uses[: len(spellings)], kind="stable"):
        if commonest.setdefault(keys[index], spellings[index]) != spellings[index]:
            variant = index
    if variant is not None:
        reading.warn(
            f"column {labels.values.name!r}: {spellings[variant]!r} was taken to be "
            f"{commonest[keys[variant]]!r}, and so for other labels that differ only in case or "
            f"spacing.{_exact_labels_advice()}"
        )
    order = {
        key: place for place, key in enumerate(sorted(sorted(commonest), key=names.natural_order))
    }
    # A missing label is not among the spellings. It comes last, before and after.
    codes = np.array([*(order[key] for key in keys), len(order)], np.intp)
    values = [commonest[key] for key in order] + [None] * labels.values.null_count()
    return Labels(pl.Series(labels.values.name, values, pl.String), codes[labels.codes])
