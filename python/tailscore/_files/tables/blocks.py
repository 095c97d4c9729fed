"""What every kind of table file gives: its rows a block at a time, read ahead on several cores."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tailscore._base.config import get_num_threads

T = TypeVar("T")
R = TypeVar("R")


def map_ahead(work: Callable[[T], R], items: Iterator[T], *, most: int = 4) -> Iterator[R]:
    """As `map`, with up to `most` items in hand: polars keeps only a core or so busy on one."""
    if get_num_threads() == 1:
        yield from map(work, items)
        return
    workers = min(get_num_threads(), most)
    with ThreadPoolExecutor(workers) as pool:
        pending: deque[Future[R]] = deque()
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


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
