"""Parses a column of text as numbers, whichever way its decimals and missing values are spelled.

The table readers use this for cells such as "1.234,5", "1 234.5", "TRUE" and "n/a". They try
`parse_simple` first, which is fast. If that declines, they normalize the cells with `tidy`, choose
the decimal mark with `decimal_mark_shown`, and call `require_numbers`, which names the first bad
cell.

Below, `raw` is a column as the file has it, and `cells` is the result of `tidy`.
"""

import re
from collections.abc import Callable, Iterable

import polars as pl

from tailscore._base.options import advise

NA_SPELLINGS = [
    *("", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "\\n"),
    *("none", "nil", "missing", "-", "--", "---", "–", "—", ".", "..", "?"),
]
# The workbook reader puts this in a cell whose formula has no saved value.
UNCALCULATED = "#UNCALCULATED"

_TO_ASCII = dict(zip("０１２３４５６７８９．，－＋−–", "0123456789.,-+--", strict=True))
_EXPONENT = r"(e[+-]?[0-9]+)?"
_BOOLEANS = {"true": "1", "false": "0"}


def _number_pattern(decimal: str) -> str:
    """Return a regex for a number with this decimal mark, and perhaps with thousands separators."""
    grouping = "," if decimal == "." else r"\."
    # Thousands are separated by the other mark, a space of any width, or an apostrophe.
    grouped = rf"[1-9][0-9]{{0,2}}([{grouping} '’\u00a0\u202f][0-9]{{3}})+"
    return rf"^[+-]?(([0-9]+|{grouped})([{decimal}][0-9]*)?|[{decimal}][0-9]+){_EXPONENT}$"


def spelled(value: float, decimal: str) -> str:
    """Write a float as text that parses back to the same value.

    Exactly three decimals get a fourth, because 1.234 could also be read as 1234.
    """
    return re.sub(r"\.[0-9]{3}(?![0-9])", r"\g<0>0", repr(value)).replace(".", decimal)


def stripped(cells: pl.Series) -> pl.Series:
    """Strip spaces, and invisible characters such as a byte order mark, from both ends."""
    return cells.str.strip_chars().str.strip_chars("\0\ufeff\u200b")


def tidy(cells: pl.Series, missing: Iterable[str]) -> pl.Series:
    """Normalize cells for `parse`: stripped, in lower case, with ASCII digits, and true as 1.

    The usual spellings of a missing value, and the user's codes in `missing`, become null.
    """
    cells = stripped(cells).str.to_lowercase()
    absent = cells.is_in([*NA_SPELLINGS, *(text.strip().lower() for text in missing)])
    cells = cells.set(absent.fill_null(False), None)
    return cells.str.replace_many(list(_TO_ASCII), list(_TO_ASCII.values())).replace(_BOOLEANS)


def decimal_mark_shown(cells: pl.Series) -> str | None:
    """Return the decimal mark of the first cell that is a number with only one of the two marks."""
    point, comma = (cells.str.contains(_number_pattern(mark)) for mark in ".,")
    decisive = (point != comma).arg_true()
    if decisive.is_empty():
        return None
    return "." if point[decisive[0]] else ","


def first_ambiguous(cells: pl.Series) -> int | None:
    """Return the row of the first cell, such as 1,234, whose value depends on the decimal mark."""
    found = cells.str.contains(r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}" + _EXPONENT + "$").arg_true()
    return None if found.is_empty() else int(found[0])


def parse(cells: pl.Series, decimal: str) -> pl.Series:
    """Parse cells that `tidy` has normalized. A cell that is not a number becomes null."""
    # Drop the thousands separators. The pattern then checks that they were in the right places.
    plain = cells.str.replace_all(rf"[^0-9e+\-{decimal}]", "").str.replace(",", ".", literal=True)
    valid = cells.str.contains(_number_pattern(decimal)).fill_null(False)
    return plain.cast(pl.Float64, strict=False).set(~valid, None)


def parse_simple(raw: pl.Series, decimal: str | None, missing: Iterable[str]) -> pl.Series | None:
    """Parse raw cells quickly, or return None unless each is a plain number or a missing value."""
    if decimal != "." and raw.str.contains(".", literal=True).any():
        return None
    text = raw.str.replace(",", ".", literal=True) if decimal == "," else raw
    values = text.cast(pl.Float64, strict=False)
    if values.null_count() > raw.null_count():
        others = tidy(raw.filter(values.is_null()).unique(), missing)
        if others.null_count() < len(others):
            return None
    return values


def require_numbers(
    raw: pl.Series, cells: pl.Series, decimal: str, place: Callable[[int], str], remedy: str
) -> pl.Series:
    """Parse `cells`, which is `tidy(raw)`, and raise an error for the first that is no number.

    `place` turns a row into words such as "a.csv, line 7", and `remedy` is added to the message.
    """
    values = parse(cells, decimal)
    bad = (values.is_null() & cells.is_not_null()).arg_true()
    if bad.is_empty():
        return values
    row = int(bad[0])
    text = raw[row].strip()
    if text == UNCALCULATED:
        raise ValueError(
            f"{place(row)}, column {raw.name!r} holds a formula with no saved value. "
            "Open the workbook in a spreadsheet, recalculate it and save it."
        )
    start = f"{place(row)}, column {raw.name!r}: {text[:80]!r} is not"
    if parse(cells[row : row + 1], "," if decimal == "." else ".")[0] is not None:
        raise ValueError(
            f"{start} a number when the decimal mark is {decimal!r}, as it is taken to be in this "
            f"column. Mend the cell, or set the mark with {advise('not-a-number', 'decimal')}."
        )
    raise ValueError(
        f"{start} a number. If it means there is no value, add "
        f"{advise('not-a-number', 'missing', text[:80])}.{remedy}"
    )
