"""Cases read from tables, with what is needed to say where each came from."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tailscore._groups.columns import join_columns
from tailscore._groups.labels import Labels
from tailscore._parsing.labels import NotATimeError, read_labels
from tailscore._parsing.reading import Condition, Reading

Values = NDArray[Any]


class Rows(NamedTuple):
    numbers: dict[str, Values]  # NaN is a missing value
    labels: dict[str, pl.Series]  # as they are written
    place: Callable[[int], str]  # the file and line of a row


class Table(Protocol):
    name: str
    columns: list[str]

    def rows(
        self, numbers: Sequence[str], labels: Sequence[str], where: Sequence[Condition] = ()
    ) -> Iterator[Rows]:
        """These columns of the rows that meet the conditions, a block at a time."""


@dataclass(frozen=True)
class Batch:
    obs: Values
    # For each system: a value for each case, or a row of members, quantiles or parameters.
    forecasts: dict[str, Values]
    weights: Values | None
    # As written in the file. Only the whole of a column shows what it holds.
    labels: dict[str, pl.Series]
    # The file and line of a case.
    place: Callable[[int], str]

    def __len__(self) -> int:
        return len(self.obs)

    def take(self, rows: NDArray[np.intp]) -> "Batch":
        place = self.place
        return Batch(
            self.obs[rows],
            {name: values[rows] for name, values in self.forecasts.items()},
            None if self.weights is None else self.weights[rows],
            {name: column.gather(rows) for name, column in self.labels.items()},
            lambda case: place(int(rows[case])),
        )

    def read_labels(self, column: str, reading: Reading, *, as_time: bool = False) -> Labels:
        try:
            return read_labels(self.labels[column], reading, as_time=as_time)
        except NotATimeError as error:
            raise ValueError(f"{self.place(error.row)}, column {column!r}: {error}.") from error


def join(batches: Sequence[Batch]) -> Batch:
    first = batches[0]
    if len(batches) == 1:
        return first
    starts = np.cumsum([0, *map(len, batches)])
    places = [batch.place for batch in batches]

    def place(case: int) -> str:
        index = int(np.searchsorted(starts, case, side="right")) - 1
        return places[index](case - int(starts[index]))

    weights = [batch.weights for batch in batches if batch.weights is not None]
    return Batch(
        np.concatenate([batch.obs for batch in batches]),
        {name: np.concatenate([b.forecasts[name] for b in batches]) for name in first.forecasts},
        np.concatenate(weights) if weights else None,
        {name: join_columns([b.labels[name] for b in batches]) for name in first.labels},
        place,
    )
