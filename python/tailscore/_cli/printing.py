"""Records as a table for people, or as CSV or JSON for programs."""

from __future__ import annotations

import csv
import datetime
import json
import math
import re
import sys
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

from tailscore._base.text import aligned
from tailscore._cli.console import Console

if TYPE_CHECKING:
    from tailscore._analysis.results.result import Result

Record = dict[str, Any]

# What makes a spreadsheet run a cell, unless all of it is a number.
FORMULA = r"^\s*[=+\-@]|^[\t\r]"
NUMBER = r"^[+-]?[0-9]+(\.[0-9]+)?$"


def plain(value: Any) -> Any:
    """A value that JSON can hold."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, datetime.date):
        return value.isoformat()
    return str(value) if isinstance(value, datetime.timedelta) else value


def inert(value: Any) -> Any:
    """A value for a CSV cell, marked as text if a spreadsheet would take it for a formula."""
    if isinstance(value, float):
        return None if math.isnan(value) else value
    value = plain(value)
    if isinstance(value, str) and re.search(FORMULA, value) and not re.fullmatch(NUMBER, value):
        return "'" + value
    return value


def print_result(result: Result, style: str, console: Console) -> None:
    for remark in result._remarks:
        console.warn(f"{remark}.")
    if style == "table":
        print(result.to_text(max_rows=None))
        return
    for note in result.notes[len(result._remarks) :]:
        console.warn(f"in some records, {note}.")
    print_records(result.to_records(), style)


def print_records(records: Sequence[Record], style: str, exact: Collection[str] = ()) -> None:
    """In a table, the columns in `exact` are labels, and are not rounded."""
    if style == "json":
        rows = ({key: plain(value) for key, value in record.items()} for record in records)
        print("[\n" + ",\n".join(json.dumps(row, ensure_ascii=False) for row in rows) + "\n]")
    elif style == "csv":
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(map(inert, records[0]))
        writer.writerows(map(inert, record.values()) for record in records)
    else:
        columns = {key: [record[key] for record in records] for key in records[0]}
        cells = [[key, *map(label if key in exact else figure, v)] for key, v in columns.items()]
        textual = [any(isinstance(value, str) for value in v) for v in columns.values()]
        numeric = [index for index, is_text in enumerate(textual) if not is_text]
        print("\n".join(aligned(zip(*cells, strict=True), numeric)))


def label(value: Any) -> str:
    return "(missing)" if value is None else str(value)


def figure(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:#.6g}" if value else "0"
    return str(value)
