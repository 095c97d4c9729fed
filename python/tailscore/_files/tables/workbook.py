"""A sheet of an xlsx workbook as comma-separated text, one line for each row.

As text it gets the same care over title rows, spellings and bad cells as any other table.
"""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from tailscore._base import names
from tailscore._base.extras import require
from tailscore._base.options import option
from tailscore._parsing.numerals import UNCALCULATED
from tailscore._parsing.reading import Reading


class Workbook:
    def __init__(self, path: Path, name: str, reading: Reading, wanted: list[str]) -> None:
        openpyxl = require("openpyxl", "files")
        self.size = path.stat().st_size
        # openpyxl warns of styles and extensions that it drops, which hold no values.
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            try:
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
                sheets = {sheet.title: sheet for sheet in book.worksheets}
                fitting = [title for title in sheets if _holds(sheets[title], wanted)]
            except Exception as error:  # A damaged archive can raise nearly anything.
                raise ValueError(
                    f"{name} cannot be read as an xlsx workbook: {error}. "
                    "If it is a zip archive of other files, unpack it."
                ) from error
            if reading.sheet is not None:
                title = names.find(reading.sheet, list(sheets), name, "sheet")
            elif len(fitting) == 1 or len(sheets) == 1:
                title = next(iter(fitting or sheets))
            else:
                raise ValueError(
                    f"{name} has the sheets {names.listing(sheets)}, and {len(fitting) or 'none'} "
                    f"of them have these columns. Choose with {option('sheet')}."
                )
            self.name = f"{name} (sheet {title})"
            try:
                self.text = _as_text(file, sheets[title], reading.decimal or ".")
            except Exception as error:
                raise ValueError(f"{self.name} cannot be read: {error}") from error

    def blocks(self) -> Iterator[tuple[bytes, int]]:
        yield self.text, self.size


def _cells(sheet: Any, **options: Any) -> Any:
    sheet.reset_dimensions()  # Some programs record a size that would cut the sheet short.
    return sheet.iter_rows(**options)


def _holds(sheet: Any, wanted: list[str]) -> bool:
    rows = ([_spelled(cell.value, ".") for cell in row] for row in _cells(sheet, max_row=100))
    return any(all(names.matching(name, row) for name in wanted) for row in rows)


def _as_text(file: BinaryIO, sheet: Any, decimal: str) -> bytes:
    rows = [[_spelled(value, decimal) for value in row] for row in _cells(sheet, values_only=True)]
    width = max(map(len, rows), default=0)
    for row in rows:
        row += [""] * (width - len(row))
    with sheet._get_source() as source:  # In read-only mode openpyxl passes over merged cells.
        markup = source.read()
    if re.search(rb"[<:]f[ >]", markup):
        for row_index, column in _uncalculated(file, sheet):
            rows[row_index][column] = UNCALCULATED
    for merged in re.findall(rb"mergeCell ref=.([A-Z0-9:]+)", markup):
        left, top, _, bottom = require("openpyxl.utils", "files").range_boundaries(merged.decode())
        # A cell that is merged downwards, as pandas writes an index, belongs to each of its rows.
        for row in filter(any, rows[top:bottom] if left <= width else ()):
            row[left - 1] = rows[top - 1][left - 1]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def _uncalculated(file: BinaryIO, sheet: Any) -> Iterator[tuple[int, int]]:
    """The formulas that no spreadsheet has worked out, as in a workbook written by a program."""
    archive = zipfile.ZipFile(file)
    parts = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    # XlsxWriter saves 0 as the value of every formula, and asks for them to be worked out afresh.
    stale = any(re.search(rb"fullCalcOnLoad=.(1|true)", part) for part in parts)
    formulas = require("openpyxl", "files").load_workbook(file, read_only=True)[sheet.title]
    for index, rows in enumerate(zip(_cells(sheet), _cells(formulas), strict=True)):
        for column, (saved, written) in enumerate(zip(*rows, strict=True)):
            # A formula that gives empty text has the type "str".
            absent = saved.value is None and saved.data_type != "str"
            if written.data_type == "f" and (absent or (stale and saved.value == 0)):
                yield index, column


def _spelled(value: object, decimal: str) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        # A fourth decimal keeps the number 1.234 from being read as a thousand.
        return re.sub(r"\.[0-9]{3}(?![0-9])", r"\g<0>0", repr(value)).replace(".", decimal)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return " ".join(str(value).splitlines())
