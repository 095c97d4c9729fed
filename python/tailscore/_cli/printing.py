"""Records as a table for people, or as CSV or JSON for programs."""

from __future__ import annotations

import json
import re
import sys
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

from tailscore._analysis.results.records import as_cells
from tailscore._base.text import aligned, printable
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
        print("[\n" + ",\n".join(map(_as_json, rows)) + "\n]")
    elif style == "csv":
        # A program that reads the output gets the labels as they are.
        shown = list(map(_for_terminal, records)) if sys.stdout.isatty() else records
        write_csv(shown, sys.stdout)
    else:
        print("\n".join(aligned(*as_cells(records, exact))))


def _as_json(row: Record) -> str:
    """JSON escapes the ASCII control characters, but a terminal also obeys the 8-bit ones."""
    text = json.dumps(row, ensure_ascii=False)
    return text if text.isprintable() else json.dumps(row)


def _for_terminal(record: Record) -> Record:
    """Spell out the control characters that could drive a terminal. Tabs and new lines stay."""

    def safe(cell: Any) -> Any:
        if not isinstance(cell, str) or cell.isprintable():
            return cell
        return re.sub(r"[^\t\n]+", lambda run: printable(run[0]), cell)

    return {safe(key): safe(value) for key, value in record.items()}
