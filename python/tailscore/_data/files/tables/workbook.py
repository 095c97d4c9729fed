"""Rewrites one sheet of an xlsx workbook as comma-separated text, with one line for each row.

The reader in `delimited` then parses that text, so a sheet gets the same handling of title rows,
number formats and bad cells as a CSV file, and its line numbers are the sheet's row numbers.
"""

import contextlib
import csv
import datetime
import io
import itertools
import re
import warnings
import zipfile
from bisect import bisect
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from tailscore._base import names
from tailscore._base.extras import require
from tailscore._base.options import advise
from tailscore._base.text import shortened
from tailscore._data.files.changes import FileStamp
from tailscore._data.files.tables.archive import check_zip_expansion
from tailscore._data.files.tables.blocks import count_named
from tailscore._data.parsing.numerals import UNCALCULATED, spelled
from tailscore._data.parsing.reading import Reading

_LAST_ROW = 1 << 20


class Workbook:
    """The text of the sheet that `sheet` names, or else of the one with the `wanted` columns."""

    stamp: FileStamp | None = None

    def __init__(self, path: Path, name: str, reading: Reading, wanted: list[str]) -> None:
        openpyxl = require("openpyxl", "files")
        self.size = path.stat().st_size
        # openpyxl warns of styles and extensions that it drops, which hold no values.
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            with contextlib.suppress(zipfile.BadZipFile):  # openpyxl meets that too, just below
                check_zip_expansion(zipfile.ZipFile(file).infolist(), path, name)
            try:
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
                sheets = {sheet.title: sheet for sheet in book.worksheets}
                counts = {
                    title: _count_wanted_columns(sheet, wanted) for title, sheet in sheets.items()
                }
            except Exception as error:  # A damaged archive can raise nearly anything.
                raise ValueError(
                    f"{name} cannot be read as an xlsx workbook: {shortened(str(error), 300)}"
                ) from error
            # The sheets that have the most of the wanted columns, and at least one.
            fitting = [title for title in sheets if counts[title] == max(1, *counts.values())]
            if reading.sheet is not None:
                title = names.find(reading.sheet, list(sheets), name, "sheet")
            elif len(fitting) == 1 or len(sheets) == 1:
                title = next(iter(fitting or sheets))
            else:
                raise ValueError(
                    f"{name} has the sheets {names.listing(sheets)}, and {len(fitting) or 'none'} "
                    f"of them have these columns. Choose with {advise('which-sheet', 'sheet')}."
                )
            self.name = f"{name} (sheet {title})"
            try:
                self.text = _as_text(file, sheets[title], reading.decimal or ".")
            except Exception as error:
                raise ValueError(
                    f"{self.name} cannot be read: {shortened(str(error), 300)}"
                ) from error

    def blocks(self) -> Iterator[tuple[bytes, int]]:
        yield self.text, self.size


def _rows(sheet: Any, *, formulas: bool = False) -> Iterator[tuple[int, list[dict[str, Any]]]]:
    """Yield the number and the cells of each row that the sheet stores.

    This uses openpyxl's private parser, because its public `iter_rows` also yields every empty
    cell, and one stray cell far from the table can make billions of those.
    """
    book, reader = sheet.parent, require("openpyxl.worksheet._reader", "files")
    with sheet._get_source() as source:
        yield from reader.WorkSheetParser(
            source,
            sheet._shared_strings,
            data_only=not formulas,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
        ).parse()


def _count_wanted_columns(sheet: Any, wanted: list[str]) -> int:
    """Return the largest number of `wanted` columns that any of the sheet's first rows names."""
    top = itertools.islice(_rows(sheet), 100)
    rows = ([_cell_text(cell["value"], ".") for cell in cells] for _, cells in top)
    return max((count_named(wanted, row) for row in rows), default=0)


def _as_text(file: BinaryIO, sheet: Any, decimal: str) -> bytes:
    """Return the sheet as CSV in UTF-8. Empty rows stay as blank lines; empty columns go."""
    rows: dict[int, dict[int, str]] = {}  # the text of each filled cell, by row and then column
    for number, cells in _rows(sheet):
        if row := {c["column"]: t for c in cells if (t := _cell_text(c["value"], decimal))}:
            rows[number] = row
    with sheet._get_source() as source:  # In read-only mode openpyxl passes over merged cells.
        markup = source.read()
    # The element <f> holds a formula.
    if re.search(rb"[<:]f[ >]", markup):
        for number, column in _uncalculated(file, sheet):
            rows.setdefault(number, {})[column] = UNCALCULATED
    numbers = sorted(rows)
    for merged in re.findall(rb"mergeCell ref=.([A-Z0-9:]+)", markup):
        left, top, _, bottom = require("openpyxl.utils", "files").range_boundaries(merged.decode())
        # A cell that is merged downwards, as pandas writes an index, belongs to each of its rows.
        if label := rows.get(top, {}).get(left):
            for number in numbers[bisect(numbers, top) : bisect(numbers, bottom)]:
                rows[number][left] = label
    columns = sorted({column for row in rows.values() for column in row})
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for before, number in itertools.pairwise([0, *numbers]):
        # Empty rows become empty lines. A row number beyond Excel's last is not to be trusted.
        text.write("\n" * (min(number, _LAST_ROW) - before - 1))
        writer.writerow(rows[number].get(column, "") for column in columns)
    return text.getvalue().encode()


def _uncalculated(file: BinaryIO, sheet: Any) -> Iterator[tuple[int, int]]:
    """Yield the row and column of each formula that has no saved result.

    A workbook has these when it was written by a program, and never opened in a spreadsheet.
    """
    archive = zipfile.ZipFile(file)
    parts = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    # XlsxWriter saves 0 as the value of every formula, and asks for them to be worked out afresh.
    stale = any(re.search(rb"fullCalcOnLoad=.(1|true)", part) for part in parts)
    both = zip(_rows(sheet), _rows(sheet, formulas=True), strict=True)
    for (number, values), (_, formulas) in both:
        for saved, written in zip(values, formulas, strict=True):
            # A formula that gives empty text has the type "str".
            absent = saved["value"] is None and saved["data_type"] != "str"
            if written["data_type"] == "f" and (absent or (stale and saved["value"] == 0)):
                yield number, saved["column"]


def _cell_text(value: object, decimal: str) -> str:
    """Write a cell's value as one line of text."""
    if value is None:
        return ""
    if isinstance(value, float):
        return spelled(value, decimal)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return " ".join(str(value).splitlines())
