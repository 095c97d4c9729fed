"""What every kind of table file gives: its rows a block at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tailscore._base import names
from tailscore._base.conventions import role_of
from tailscore._base.options import advise
from tailscore._data.parsing import numerals
from tailscore._data.parsing.reading import Reading


@dataclass(frozen=True)
class Block:
    numbers: dict[str, pl.Series]
    labels: dict[str, pl.Series]
    # The line or row number in the file of each row.
    lines: range | NDArray[np.int64]

    def take(self, rows: NDArray[np.intp]) -> "Block":
        numbers, labels = ({k: v[rows] for k, v in d.items()} for d in (self.numbers, self.labels))
        return Block(numbers, labels, np.asarray(self.lines)[rows])


# Leaves out the rows that are not wanted. A reader calls it before it parses the block's numbers.
Select = Callable[[Block], Block]


class TableFile(Protocol):
    name: str
    columns: list[str]
    # What the file's rows are counted in: "line" or "row".
    unit: str

    def blocks(
        self, numbers: Sequence[str], labels: Sequence[str], select: Select
    ) -> Iterator[Block]: ...


def count_named(wanted: Sequence[str], columns: Sequence[str]) -> int:
    return sum(bool(names.matching(name, columns)) for name in wanted)


def lacks_time(columns: Sequence[str]) -> bool:
    return not any(role_of(name) in ("start", "valid", "time") for name in columns)


def typed_numbers(block: Block, file: TableFile, reading: Reading) -> Block:
    """The block with its numbers as floats, for a file whose columns have types."""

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
