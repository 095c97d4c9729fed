"""Cases read from tables, with what is needed to say where each came from."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tailscore._base.arrays import Integers
from tailscore._data.join.paired import Place
from tailscore._data.parsing.labels import NotATimeError, read_labels
from tailscore._data.parsing.meanings import Meanings
from tailscore._data.parsing.reading import Condition, Reading
from tailscore._scoring.groups.columns import distinct, join_columns
from tailscore._scoring.groups.labels import Labels

Values = NDArray[Any]
# Among a batch's values.
OBS, WEIGHTS = "observations", "weights"


class Rows(NamedTuple):
    numbers: dict[str, Values]  # NaN is a missing value
    labels: dict[str, pl.Series]  # as they are written
    place: Place


class Table(Protocol):
    name: str
    columns: list[str]

    def rows(
        self, numbers: Sequence[str], labels: Sequence[str], where: Sequence[Condition] = ()
    ) -> Iterator[Rows]:
        """These columns of the rows that meet the conditions, a block at a time."""


class Meant(NamedTuple):
    """A column as the meanings of its distinct labels, and each row's place among them."""

    meanings: Meanings
    codes: Integers


@dataclass
class Batch:
    # For each system: a value for each case, or a row of members, quantiles or parameters.
    forecasts: dict[str, Values]
    # One number for each case: the observations, and any weights and thresholds.
    values: dict[Hashable, Values]
    # As written in the file. Only the whole of a column shows what it holds.
    labels: dict[str, pl.Series]
    place: Place
    # If this is a part of a table, what the whole of some of its columns holds.
    known: dict[str, Meanings] = field(default_factory=dict)
    _meant: dict[str, Meant] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(next(iter((self.values or self.forecasts).values())))

    @property
    def obs(self) -> Values:
        return self.values[OBS]

    @property
    def weights(self) -> Values | None:
        return self.values.get(WEIGHTS)

    def lacks_forecasts(self) -> NDArray[np.bool_]:
        """Which cases have no value from any system."""
        gaps = [np.isnan(own).reshape(len(own), -1).all(1) for own in self.forecasts.values()]
        return np.asarray(np.all(gaps, 0))

    def labels_of(self, row: int) -> str:
        return ", ".join(f"{name}={column[row]}" for name, column in self.labels.items())

    def take(self, rows: Integers) -> "Batch":
        place = self.place
        return replace(
            self,
            forecasts={name: values[rows] for name, values in self.forecasts.items()},
            values={name: values[rows] for name, values in self.values.items()},
            labels={name: column.gather(rows) for name, column in self.labels.items()},
            place=lambda case, of="": place(int(rows[case]), of),
        )

    def read_labels(self, column: str, reading: Reading, *, as_time: bool = False) -> Labels:
        try:
            return read_labels(self.labels[column], reading, as_time=as_time)
        except NotATimeError as error:
            raise ValueError(f"{self.place(error.row)}, column {column!r}: {error}.") from error

    def meant(self, column: str, reading: Reading) -> Meant:
        if column not in self._meant:
            values, codes = distinct(self.labels[column])
            if (whole := self.known.get(column)) is not None:
                # The whole column's labels are distinct and in order, so they keep their numbers.
                codes = distinct(join_columns([whole.written, values])).codes[len(whole) :][codes]
            self._meant[column] = Meant(whole or Meanings(values, reading), codes)
        return self._meant[column]


def join(batches: Sequence[Batch]) -> Batch:
    first = batches[0]
    if len(batches) == 1:
        return first
    starts = np.cumsum([0, *map(len, batches)])
    places = [batch.place for batch in batches]

    def place(case: int, of: str = "") -> str:
        index = int(np.searchsorted(starts, case, side="right")) - 1
        return places[index](case - int(starts[index]), of)

    return Batch(
        {name: np.concatenate([b.forecasts[name] for b in batches]) for name in first.forecasts},
        {name: np.concatenate([b.values[name] for b in batches]) for name in first.values},
        {name: join_columns([b.labels[name] for b in batches]) for name in first.labels},
        place,
    )
