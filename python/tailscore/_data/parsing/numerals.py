"""Columns of text as numbers, whichever way the decimals and the gaps are spelled."""

import re
from collections.abc import Callable, Iterable

import polars as pl

from tailscore._base.options import advise

NA_SPELLINGS = [
    *("", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "\\n"),
    *("none", "nil", "missing", "-", "--", "---", "–", "—", ".", "..", "?"),
]
# Stands in a workbook's cell for a formula with no saved value.
UNCALCULATED = "#UNCALCULATED"

_LOOKALIKES = dict(zip("０１２３４５６７８９．，－＋−–", "0123456789.,-+--", strict=True))
_EXPONENT = r"(e[+-]?[0-9]+)?"
_TRUTHS = {"true": "1", "false": "0"}


def _spelling(decimal: str) -> str:
    """A pattern for a number with this decimal mark, and perhaps its digits in groups."""
    grouping = "," if decimal == "." else r"\."
    grouped = rf"[1-9][0-9]{{0,2}}([{grouping} '’\u00a0\u202f][0-9]{{3}})+"
    return rf"^[+-]?(([0-9]+|{grouped})([{decimal}][0-9]*)?|[{decimal}][0-9]+){_EXPONENT}$"


def spelled(value: float, decimal: str) -> str:
    """A number as text. A fourth decimal keeps 1.234 from being read as a thousand."""
    return re.sub(r"\.[0-9]{3}(?![0-9])", r"\g<0>0", repr(value)).replace(".", decimal)


def stripped(cells: pl.Series) -> pl.Series:
    """Without the spaces and the invisible marks at their ends."""
    return cells.str.strip_chars().str.strip_chars("\0\ufeff\u200b")


def tidy(cells: pl.Series, missing: Iterable[str]) -> pl.Series:
    """Trimmed, in lower case and in plain digits, with null for whatever means "no value"."""
    cells = stripped(cells).str.to_lowercase()
    absent = cells.is_in([*NA_SPELLINGS, *(text.strip().lower() for text in missing)])
    cells = cells.set(absent.fill_null(False), None)
    return cells.str.replace_many(list(_LOOKALIKES), list(_LOOKALIKES.values())).replace(_TRUTHS)


def decimal_mark_shown(cells: pl.Series) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    point, comma = (cells.str.contains(_spelling(mark)) for mark in ".,")
    telling = (point != comma).arg_true()
    if telling.is_empty():
        return None
    return "." if point[telling[0]] else ","


def first_ambiguous(cells: pl.Series) -> int | None:
    """The first cell, such as 1,234, whose value hangs on the decimal mark."""
    found = cells.str.contains(r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}" + _EXPONENT + "$").arg_true()
    return None if found.is_empty() else int(found[0])


def parse(cells: pl.Series, decimal: str) -> pl.Series:
    """Tidied cells as floats, with null for those that are not numbers."""
    plain = cells.str.replace_all(rf"[^0-9e+\-{decimal}]", "").str.replace(",", ".", literal=True)
    valid = cells.str.contains(_spelling(decimal)).fill_null(False)
    return plain.cast(pl.Float64, strict=False).set(~valid, None)


def parse_simple(
    written: pl.Series, decimal: str | None, missing: Iterable[str]
) -> pl.Series | None:
    """The numbers, quickly, or None unless every cell is a bare number or a gap."""
    if decimal != "." and written.str.contains(".", literal=True).any():
        return None
    text = written.str.replace(",", ".", literal=True) if decimal == "," else written
    values = text.cast(pl.Float64, strict=False)
    if values.null_count() > written.null_count():
        others = tidy(written.filter(values.is_null()).unique(), missing)
        if others.null_count() < len(others):
            return None
    return values


def require_numbers(
    written: pl.Series, cells: pl.Series, decimal: str, place: Callable[[int], str], remedy: str
) -> pl.Series:
    values = parse(cells, decimal)
    bad = (values.is_null() & cells.is_not_null()).arg_true()
    if bad.is_empty():
        return values
    row = int(bad[0])
    text = written[row].strip()
    if text == UNCALCULATED:
        raise ValueError(
            f"{place(row)}, column {written.name!r} holds a formula with no saved value. "
            "Open the workbook in a spreadsheet, recalculate it and save it."
        )
    start = f"{place(row)}, column {written.name!r}: {text[:80]!r} is not"
    if parse(cells[row : row + 1], "," if decimal == "." else ".")[0] is not None:
        raise ValueError(
            f"{start} a number when the decimal mark is {decimal!r}, as it is taken to be in this "
            f"column. Mend the cell, or set the mark with {advise('not-a-number', 'decimal')}."
        )
    raise ValueError(
        f"{start} a number. If it means there is no value, add "
        f"{advise('not-a-number', 'missing', text[:80])}.{remedy}"
    )
