"""The interface that the reader of every table format implements, and helpers that they share.

A reader (`TableFile`) yields its rows in blocks, so that a large file need not be held in memory.
The caller asks for some columns as numbers, which are the values to be scored, and for others as
labels, such as a station or a date.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tailscore._base import names
from tailscore._base.options import advise
from tailscore._data.describe.vocabulary import is_time_name
from tailscore._data.files.changes import FileStamp
from tailscore._data.parsing import numerals
from tailscore._data.parsing.reading import Reading


@dataclass(frozen=True)
class Block:
    """Consecutive rows of one file, as columns by name."""

    numbers: dict[str, pl.Series]
    labels: dict[str, pl.Series]
    # The line or row number in the file of each row.
    lines: range | NDArray[np.int64]

    def take(self, rows: NDArray[np.intp]) -> "Block":
        numbers, labels = ({k: v[rows] for k, v in d.items()} for d in (self.numbers, self.labels))
        return Block(numbers, labels, self.line_array()[rows])

    def line_array(self) -> NDArray[np.int64]:
        lines = self.lines
        return np.arange(lines.start, lines.stop) if isinstance(lines, range) else lines


# Filters a block's rows, for `where`. A reader calls it before it parses the block's numbers, so
# that a bad cell in an unwanted row is no error.
Select = Callable[[Block], Block]


class TableFile(Protocol):
    """An open table: its name for messages, its columns, and a way to read its rows."""

    name: str
    columns: list[str]
    # What the file's rows are counted in: "line" or "row".
    unit: str
    # None if its contents were read whole when it was opened.
    stamp: FileStamp | None

    def blocks(
        self, numbers: Sequence[str], labels: Sequence[str], select: Select
    ) -> Iterator[Block]: ...


def count_named(wanted: Sequence[str], columns: Sequence[str]) -> int:
    """Count how many of the `wanted` names or patterns are found among the columns."""
    return sum(bool(names.matching(name, columns)) for name in wanted)


def lacks_time(columns: Sequence[str]) -> bool:
    """Return whether none of the columns is named like a time."""
    return not any(map(is_time_name, columns))


def typed_numbers(block: Block, file: TableFile, reading: Reading) -> Block:
    """Convert a block's number columns to floats, for formats whose columns have data types.

    Such a column may hold integers, booleans or numbers stored as text.
    """

    def place(row: int) -> str:
        return f"{file.name}, {file.unit} {block.lines[row]}"

    def floats(column: pl.Series) -> pl.Series:
        if column.dtype in (pl.Float32, pl.Float64):
            return column
        if column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.Null):
            return column.cast(pl.Float64)
        if column.dtype not in (pl.String, pl.Categorical, pl.Enum):
            raise ValueError(
                f"{file.name}, column {column.name!r} holds {column.dtype}, not numbers."
            )
        column = column.cast(pl.String)
        cells = numerals.tidy(column, reading.missing)
        if reading.decimal is None and (commas := cells.str.contains(",", literal=True)).any():
            raise ValueError(
                f"{place(commas.arg_true()[0])}, column {column.name!r} holds numbers as text, "
                "with commas. Say which is the decimal mark with "
                f"{advise('number-as-text', 'decimal', ',')} or "
                f"{advise('number-as-text', 'decimal', '.')}"
            )
        return numerals.require_numbers(column, cells, reading.decimal or ".", place, "")

    numbers = {name: floats(column) for name, column in block.numbers.items()}
    return Block(numbers, block.labels, block.lines)
