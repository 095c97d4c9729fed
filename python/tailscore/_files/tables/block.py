"""What every kind of table file gives: its columns, and its rows a block at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import polars as pl
from numpy.typing import NDArray


@dataclass(frozen=True)
class Block:
    numbers: dict[str, pl.Series]
    labels: dict[str, pl.Series]
    # The line or row number in the file of each row.
    lines: range | NDArray[np.int64]

    def take(self, rows: NDArray[np.intp]) -> "Block":
        numbers, labels = ({k: v[rows] for k, v in d.items()} for d in (self.numbers, self.labels))
        return Block(numbers, labels, np.asarray(self.lines)[rows])


class TableFile(Protocol):
    name: str
    columns: list[str]
    # What the file's rows are counted in: "line" or "row".
    unit: str

    def blocks(self, numbers: Sequence[str], labels: Sequence[str]) -> Iterator[Block]: ...
