"""Forecasts paired with their observations, seen alike whether they came from tables or grids.

`PairedCases` is all that a study or a `Pairing` knows of a join. Its two implementations are
`PairedTables`, whose cases are rows, and `grids.cases.Grids`, whose cases are the points of
lazy DataArrays. An "item" is one of the several values of a single forecast: an ensemble member, a
quantile, a value of a CDF, or a parameter of a distribution.

A case is one forecast to be scored, and its labels, such as its date and station, identify it. A
`Labels` holds distinct `values`, and `codes` that give each case's position among them. Labels are
gathered in two steps. `labels_in` and `times_in` give each chunk's "raw" labels, which are a
table's text as it is written, or positions along a grid's dimensions. Once those of all chunks are
merged, `as_group` and `as_time` turn them into the labels that are shown.

`Roles` holds the user's options. With `Roles.own_cases`, each system is scored on all its own
cases, and not only beside the others.
"""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Protocol

import numpy as np

from tailscore._base.arrays import Float64s, Integers
from tailscore._data.describe.summary import DescribedLookup, PairingDescription
from tailscore._data.join.place import Place
from tailscore._data.join.request import Inputs, Roles
from tailscore._data.parsing.reading import Condition, Reading
from tailscore._scoring.engine.cases import Cases
from tailscore._scoring.groups.labels import MISSING, Labels

# The key in `Chunk.values` that `PairedCases.observed_chunks` describes.
USES = "uses"

# Like `map`, but it may do the work on other machines.
MapAnywhere = Callable[[Callable[[Any], Any], Sequence[Any]], Sequence[Any]]


class Chunk(Protocol):
    """Some of the cases, for some or all of the systems. Its arrays line up with each other."""

    @property
    def forecasts(self) -> dict[str, Any]: ...

    @property
    def obs(self) -> Any: ...

    @property
    def weights(self) -> Any: ...

    @property
    def values(self) -> Mapping[Hashable, Any]:
        """What has been looked up for these cases, such as thresholds, by the name it was given."""

    @property
    def place(self) -> Place | None:
        """For messages. The points of a grid have no lines."""


@dataclass(frozen=True)
class AllCases:
    """Every case at once, as the arguments of `compare`, `murphy` and `diagnose`."""

    systems: dict[str, Any]
    obs: Any
    weights: Any = None
    time: Any = None
    by: Any = None
    group_count: int = 1
    place: Place | None = None
    # For a table, `time` only numbers the times, and these are their labels in each column.
    calendar: Sequence[Labels] | None = None
    # For a table, with `Roles.needs_series`: every label of the rows. A grid carries its own.
    labels: Mapping[Hashable, Any] | None = None

    def with_dates(self) -> AllCases:
        """Return the cases with a table's dates as their times, in place of numbers, if it has any.

        Analyses need the dates to count days. With a date and an hour, the dates repeat.
        """
        dates = dates_of(self.time, self.calendar)
        return dataclasses.replace(self, time=dates, calendar=None) if dates else self


def dates_of(times: Integers, calendar: Sequence[Labels] | None) -> Labels | None:
    """The dates for these numbered times of a table, or None if its calendar has no dates."""
    if not calendar or not (dates := calendar[0].each()).dtype.is_temporal():
        return None
    known = dates.drop_nulls()  # nulls are numbered last
    return Labels(known.to_numpy(), np.where(times < len(known), times, MISSING))


class CodedLabels(NamedTuple):
    """The distinct values of a label as text, and each case's position among them."""

    texts: list[str]
    codes: Any  # an array for rows, and an xarray Variable for a grid


SAMPLE_SIZE = 20_000  # about how many cases `sample_series` takes


class SampledSeries(NamedTuple):
    """Some of the cases of one system, in any order. A series is one place at one lead."""

    forecast: Float64s  # a value, or a row of items, for each case
    obs: Float64s
    series: Integers  # the number of each case's series
    # The valid times as numbers, or None if they are unknown. They are seconds if `dated`.
    time: Float64s | None = None
    dated: bool = False


# A function that checks a sample for signs of a wrong pairing. It takes the system's name too.
Judge = Callable[[str, SampledSeries], None]


class PairedCases(abc.ABC):
    """The result of a join. Cases are read only when they are asked for."""

    kind: ClassVar[Literal["table", "grid"]]
    roles: Roles  # with the names as the sources spell them
    reading: Reading
    is_masked = False  # whether cases that `where` leaves out are still there, as missing ones
    levels: list[float] | None = None  # of the quantiles, if the forecasts are quantiles
    ragged = False  # whether those levels differ between groups
    group_count = 1  # how many groups there are known to be before any case is read
    is_one_table = False  # whether the observations are a column beside all the forecasts
    joins_tables = False  # whether rows find their observations in another source

    @property
    @abc.abstractmethod
    def described(self) -> PairingDescription:
        """What each source was taken to hold, and how the sources meet."""

    # Each field that has been looked up so far, other than the observations.
    lookups: tuple[DescribedLookup, ...] = ()

    # Reading the cases.

    @abc.abstractmethod
    def chunks(self) -> Iterator[Chunk]:
        """The cases, a part at a time. With `Roles.own_cases`, systems need not share chunks."""

    @abc.abstractmethod
    def whole(self) -> Chunk:
        """All the cases of all the systems."""

    @abc.abstractmethod
    def all_cases(self) -> AllCases:
        """As `whole`, with the time and the group of each case."""

    @abc.abstractmethod
    def observed_chunks(self) -> Iterator[Chunk]:
        """The observation of every case, a part at a time. The chunks may lack forecasts.

        Where cases share an observation, as leads do, `values[USES]` may hold their number for one
        of them and 0 for the others.
        """

    def pieces(self, map_anywhere: MapAnywhere) -> Sequence[Any]:
        """Parts of the input that a copy of this object can pair on any machine, if there are any.

        This is for tables. A lazy grid needs no pieces, as dask can already send its chunks.
        """
        return ()

    def read_piece(self, piece: Any, use: Callable[[Chunk], None]) -> Any:
        """Pass each chunk of a piece to `use`. Return what `check_pieces` must know of it."""
        raise NotImplementedError

    def check_pieces(self, tallies: Sequence[Any]) -> None:
        """Give the notes, warnings and errors that concern the whole, once every piece is read."""
        raise NotImplementedError

    @abc.abstractmethod
    def as_arrays(self) -> tuple[dict[str, Any], Any]:
        """The systems and the observations as DataArrays, with every label that they came with."""

    @abc.abstractmethod
    def as_array(self, values: Any) -> Any:
        """One of the arrays of `whole`, as a DataArray like those of `as_arrays`."""

    @abc.abstractmethod
    def sample_series(self, judge: Judge) -> None:
        """Call `judge` once for each system, when its cases have been read for another purpose."""

    # Labels.

    @property
    @abc.abstractmethod
    def likely_time(self) -> str | None:
        """The name of the label that orders the cases, or None if none was recognised."""

    @property
    @abc.abstractmethod
    def group_names(self) -> Sequence[str]:
        """The labels that the cases are grouped by, as the sources spell them."""

    @property
    def observed_name(self) -> str:
        return self.roles.obs

    @property
    @abc.abstractmethod
    def system_names(self) -> Sequence[str]:
        """The systems, in the order in which a chunk of them all has them."""

    @property
    @abc.abstractmethod
    def time_names(self) -> Sequence[str]:
        """The labels that order the cases. There are none if a table's own order does."""

    @property
    @abc.abstractmethod
    def place_names(self) -> Sequence[str]:
        """The labels of the cell or the station, if there are any."""

    def require_labels(self, names: Sequence[str]) -> None:  # noqa: B027
        """Make sure that chunks have these labels, besides the groups and the time."""

    @abc.abstractmethod
    def labels_in(self, chunk: Any, cases: Cases, names: Sequence[str]) -> list[Labels]:
        """Raw labels of a chunk's `cases`, which can be merged with those of other chunks."""

    def times_in(self, chunk: Any, cases: Cases, first_row: int) -> list[Labels]:
        """The raw labels of each case's time, or one label for all if nothing names a time.

        `first_row` is the number of rows of the table that come before the chunk.
        """
        if self.roles.own_cases:
            return []
        one_time = np.zeros(
            cases.shape if self.kind == "table" else [1] * len(cases.shape), np.intp
        )
        return self.labels_in(chunk, cases, self.time_names) or [Labels(np.arange(1), one_time)]

    @abc.abstractmethod
    def as_group(self, name: str, raw: Labels, counts: Integers) -> Labels:
        """Turn the merged raw labels of the column `name` into the labels of its groups.

        `counts` is the number of cases that each raw label stands for. A missing label is a group
        of its own with `Roles.own_cases`, and otherwise is no group.
        """

    @abc.abstractmethod
    def as_time(self, raw: Sequence[Labels]) -> tuple[Labels, Sequence[Labels] | None]:
        """Turn the merged raw labels into times, and return `AllCases.calendar` for them too."""

    @abc.abstractmethod
    def coded_labels(self, names: Sequence[str]) -> list[CodedLabels]:
        """These labels of all the cases. A name may also be a part of the time, as "month" is."""

    # Items.

    @abc.abstractmethod
    def item_counts(self) -> dict[str, int]:
        """How many items each system's forecasts have."""

    @abc.abstractmethod
    def item_names(self, system: str) -> tuple[Sequence[Any], bool]:
        """What a system's items are called, and whether they are separate columns or variables."""

    @abc.abstractmethod
    def split_items(self, forecast: Any) -> list[Any]:
        """An array for each item of one of a chunk's forecasts."""

    def with_items_along(self, forecast: Any, dim: str) -> Any:
        """One of a chunk's forecasts, for a score that looks for its items along `dim`."""
        return forecast

    # Values for each case, such as thresholds. Chunks then hold them under `name`.

    @abc.abstractmethod
    def look_up(
        self, name: Hashable, inputs: Inputs, field: str, what: str, *, lazily: bool = False
    ) -> None:
        """Find each case's value of a field. Messages call the values `what`.

        With `lazily`, a lazy array is not read to see whether any of its values is missing.
        """

    @abc.abstractmethod
    def add_condition(self, condition: Condition) -> None:
        """Find which cases meet a condition on a label. The condition itself is the name."""

    @abc.abstractmethod
    def add_percentiles(self, wanted: dict[Hashable, float], by: Sequence[str]) -> None:
        """Take percentiles, from 0 to 100, of the observations that share the labels `by`."""

    @abc.abstractmethod
    def add_from_table(self, name: Hashable, table: Float64s, codes: Sequence[Any]) -> None:
        """Give each case the value `table[codes]`, such as the threshold of its station and month.

        `table` has an axis for each of some labels, and `codes` are theirs from `coded_labels`.
        """

    def for_table(self, name: Hashable, codes: Sequence[Any]) -> tuple[Any, Sequence[Any]]:
        """The reverse of `add_from_table`: return the values, and the index of each in the table.

        They are numpy arrays, with at least one case for each combination of `codes` that occurs.
        """
        return self.whole().values[name], codes

    @abc.abstractmethod
    def stand_in(self, name: Hashable) -> Any:
        """Return a placeholder for the thresholds `name`, without reading any case.

        A table gives one NaN, and a grid gives the array itself, which may be lazy.
        """
