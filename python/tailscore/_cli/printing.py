"""Records as a table for people, or as CSV or JSON for programs."""

from __future__ import annotations

import json
import sys
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

from tailscore._analysis.results.records import as_cells
from tailscore._base.text import aligned
from tailscore._cli.console import Console
from tailscore._data.files.cells import for_json, write_csv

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
        write_csv(records, sys.stdout)
    else:
        print("\n".join(aligned(*as_cells(records, exact))))
