"""Records as a table for people, or as CSV or JSON for programs."""

import csv
import datetime
import json
import math
import re
import sys
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from tailscore._cli.console import printable

Record = dict[str, Any]

# What makes a spreadsheet run a cell, unless all of it is a number.
FORMULA = r"^\s*[=+\-@]|^[\t\r]"
NUMBER = r"^[+-]?[0-9]+(\.[0-9]+)?$"


def group_keys(names: Iterable[str], taken: Collection[str]) -> list[str]:
    """Keys for the labels of groups. A column called `region` is reported as `group_region`."""
    names = list(names)
    keys = []
    for name in names:
        key = name
        while key in taken or key in keys or (key != name and key in names):
            key = f"group_{key}"
        keys.append(key)
    return keys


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
        columns = [_column(key, [r[key] for r in records], key in exact) for key in records[0]]
        print("\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True)))


def _column(heading: str, values: list[Any], exact: bool) -> list[str]:
    cells = [printable(heading), *(printable(label(v) if exact else figure(v)) for v in values)]
    widths = [_width(cell) for cell in cells]
    most = max(widths)
    pads = [" " * (most - width) for width in widths]
    if any(isinstance(value, str) for value in values):
        return [cell + pad for cell, pad in zip(cells, pads, strict=True)]
    return [pad + cell for cell, pad in zip(cells, pads, strict=True)]


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1
        for c in text
    )


def label(value: Any) -> str:
    return "(missing)" if value is None else str(value)


def figure(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:#.6g}" if value else "0"
    return str(value)
