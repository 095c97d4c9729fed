"""The form in which rows of tables travel through a join.

A `Table` is a file or a frame, and yields its `Rows` a block at a time. Once the columns have been
given their roles, a block becomes a `Batch` of cases. A case is one event to be scored: its
forecasts, its observation, and its labels, such as the station and the date. Both forms can name
the file and line of a row, so that an error can point at it.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tailscore._base.arrays import Integers
from tailscore._data.join.place import Place
from tailscore._data.parsing.labels import NotATimeError, read_labels
from tailscore._data.parsing.matching import DistinctLabels
from tailscore._data.parsing.reading import Condition, Reading
from tailscore._scoring.groups.columns import distinct, join_columns
from tailscore._scoring.groups.labels import Labels

Values = NDArray[Any]
# The keys of the observations and the weights in `Batch.values`.
OBS, WEIGHTS = "observations", "weights"


class Rows(NamedTuple):
    """A block of consecutive rows of a table, by column."""

    numbers: dict[str, Values]  # NaN is a missing value
    labels: dict[str, pl.Series]  # as they are written
    place: Place

    def take(self, rows: Integers) -> "Rows":
        numbers = {name: values[rows] for name, values in self.numbers.items()}
        labels = {name: column.gather(rows) for name, column in self.labels.items()}
        place = self.place
        return Rows(numbers, labels, lambda row, of="": place(int(rows[row]), of))


class Table(Protocol):
    """Anything from which rows can be read: a file, a set of files, or a frame in memory."""

    name: str
    columns: list[str]

    def rows(
        self, numbers: Sequence[str], labels: Sequence[str], where: Sequence[Condition] = ()
    ) -> Iterator[Rows]:
        """Yield these columns of the rows that meet the conditions, a block at a time."""


class EncodedColumn(NamedTuple):
    """A dictionary-encoded column of labels: row i has the label at `codes[i]` in `meanings`.

    Labels repeat a great deal, so they are parsed and compared once for each distinct value.
    """

    meanings: DistinctLabels
    codes: Integers


@dataclass
class Batch:
    """Some or all of the cases of a table, with one array element for each case."""

    # For each system: a value for each case, or a row of members, quantiles or parameters.
    forecasts: dict[str, Values]
    # One number for each case: the observations, and any weights and thresholds.
    values: dict[Hashable, Values]
    # Labels are kept as written, since one block cannot show whether 03/04 is in March or April.
    labels: dict[str, pl.Series]
    place: Place
    # If this is one block of a table: the distinct labels of the whole table, for some columns.
    known: dict[str, DistinctLabels] = field(default_factory=dict)
    # Also for one block: the whole table's valid times, if they take several columns to give.
    known_times: Callable[[Any, "Batch"], EncodedColumn | None] | None = None
    _encoded: dict[str, EncodedColumn] = field(default_factory=dict, init=False)
    _written: dict[str, tuple[pl.Series, Labels]] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(next(iter((self.values or self.forecasts).values())))

    @property
    def obs(self) -> Values:
        return self.values[OBS]

    @property
    def weights(self) -> Values | None:
        return self.values.get(WEIGHTS)

    def lacks_forecasts(self) -> NDArray[np.bool_]:
        """Return a mask of the cases for which no system has a value."""
        gaps = [
            np.isnan(values).reshape(len(values), -1).all(1) for values in self.forecasts.values()
        ]
        return np.asarray(np.all(gaps, 0))

    def labels_of(self, row: int) -> str:
        """Describe a case for a message, as in "station=OSL, date=2024-01-02"."""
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
        """Parse a column for grouping or, with `as_time`, for ordering the cases."""
        try:
            return read_labels(self.labels[column], reading, as_time=as_time)
        except NotATimeError as error:
            raise ValueError(f"{self.place(error.row)}, column {column!r}: {error}.") from error

    def written(self, column: str) -> Labels:
        """Number a column's labels exactly as they are written."""
        labels = self.labels[column]
        if column not in self._written or self._written[column][0] is not labels:
            self._written[column] = labels, distinct(labels)
        return self._written[column][1]

    def encoded(self, column: str, reading: Reading) -> EncodedColumn:
        """Return a column in the form in which it is compared with those of other tables."""
        if column not in self._encoded:
            values, codes = self.written(column)
            whole = self.known.get(column)
            if whole is not None and not values.equals(whole.written, check_dtypes=True):
                # The whole column's labels are distinct and in order, so they keep their numbers.
                codes = distinct(join_columns([whole.written, values])).codes[len(whole) :][codes]
            self._encoded[column] = EncodedColumn(whole or DistinctLabels(values, reading), codes)
        return self._encoded[column]


def concat_batches(batches: Sequence[Batch]) -> Batch:
    """Return one batch that holds the cases of all these, in order."""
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
