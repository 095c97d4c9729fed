"""A sheet of an xlsx workbook as comma-separated text, one line for each row.

As text it gets the same care over title rows, spellings and bad cells as any other table.
"""

import csv
import datetime
import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tailscore._extras import require
from tailscore._files import names
from tailscore._files.request import Reading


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
                raise ValueError(f"{name} cannot be read as an xlsx workbook: {error}") from error
            if reading.sheet is not None:
                title = names.find(reading.sheet, list(sheets), name, "sheet")
            elif len(fitting) == 1 or len(sheets) == 1:
                title = next(iter(fitting or sheets))
            else:
                raise ValueError(
                    f"{name} has the sheets {names.listing(sheets)}, and "
                    f"{len(fitting) or 'none'} of them have these columns. Choose with --sheet."
                )
            self.name = f"{name} (sheet {title})"
            try:
                self.text = _as_text(sheets[title])
            except Exception as error:
                raise ValueError(f"{self.name} cannot be read: {error}") from error

    def blocks(self) -> Iterator[tuple[bytes, int]]:
        yield self.text, self.size


def _rows(sheet: Any, most: int | None = None) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some programs record a size that would cut the sheet short.
    for row in sheet.iter_rows(max_row=most, values_only=True):
        yield [_spelled(value) for value in row]


def _holds(sheet: Any, wanted: list[str]) -> bool:
    return any(all(names.matching(name, row) for name in wanted) for row in _rows(sheet, 100))


def _as_text(sheet: Any) -> bytes:
    rows = list(_rows(sheet))
    width = max(map(len, rows), default=0)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue().encode()


def _spelled(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return " ".join(str(value).splitlines())
