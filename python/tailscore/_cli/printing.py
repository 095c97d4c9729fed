"""Records as a table for people, or as CSV or JSON for programs."""

from __future__ import annotations

import csv
import json
import math
import sys
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

from tailscore._base.text import aligned
from tailscore._cli.console import Console
from tailscore._data.files.cells import for_csv, for_json

if TYPE_CHECKING:
    from tailscore._analysis.results.result import Result

Record = dict[str, Any]


def print_result(result: Result, style: str, console: Console) -> None:
    for remark in result._remarks:
        console.caution(f"{remark}.")
    if style == "table":
        print(result.to_text(max_rows=None))
        return
    for note in result.notes[len(result._remarks) :]:
        console.caution(f"in some records, {note}.")
    print_records(result.to_records(), style)


def print_records(records: Sequence[Record], style: str, exact: Collection[str] = ()) -> None:
    """In a table, the columns in `exact` are labels, and are not rounded."""
    if style == "json":
        rows = ({key: for_json(value) for key, value in record.items()} for record in records)
        print("[\n" + ",\n".join(json.dumps(row, ensure_ascii=False) for row in rows) + "\n]")
    elif style == "csv":
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(map(for_csv, records[0]))
        writer.writerows(map(for_csv, record.values()) for record in records)
    else:
        columns = {key: [record[key] for record in records] for key in records[0]}
        cells = [
            [key, *map(_as_label if key in exact else _as_figure, v)] for key, v in columns.items()
        ]
        textual = [any(isinstance(value, str) for value in v) for v in columns.values()]
        numeric = [index for index, is_text in enumerate(textual) if not is_text]
        print("\n".join(aligned(zip(*cells, strict=True), numeric)))


def _as_label(value: Any) -> str:
    return "(missing)" if value is None else str(value)


def _as_figure(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:#.6g}" if value else "0"
    return str(value)
