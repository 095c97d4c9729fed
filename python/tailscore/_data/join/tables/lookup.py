"""A value for each case of a table, from another table: an observation, a weight or a threshold."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tailscore._base import names
from tailscore._base.arrays import Integers
from tailscore._base.conventions import role_of
from tailscore._base.options import advise
from tailscore._data.join.batch import Batch, Meant, Table, Values, join
from tailscore._data.join.request import COORDINATES
from tailscore._data.join.tables.doubts import doubts
from tailscore._data.join.tables.forecasts import ForecastTable
from tailscore._data.join.tables.index import RowIndex
from tailscore._data.join.tables.keys import (
    Key,
    candidate_keys,
    columns_of,
    is_description,
    may_be_label,
    names_stations,
    without_measurements,
)
from tailscore._data.join.tables.roles import once
from tailscore._data.join.tables.timing import has_no_lead, with_role
from tailscore._data.join.tables.unmatched import warn_of_stations
from tailscore._data.parsing.meanings import Meanings, first_alike, joint_codes
from tailscore._data.parsing.reading import Condition, Reading
from tailscore._scoring.groups.labels import Labels, combine


class Column:
    """A column of numbers with the labels of its rows. It is held in memory."""

    def __init__(self, table: Table, name: str, where: Sequence[Condition] = ()) -> None:
        self.table, self.where = table, where
        self.name = names.find(name, table.columns, table.name)
        self.columns = [other for other in once(table.columns) if other != self.name]
        self._batch: Batch | None = None
        self.distinct = 0  # how many values it has, once its labels are known

    def rows(self, labels: Sequence[str]) -> Batch:
        held = [] if self._batch is None else list(self._batch.labels)
        if self._batch is None or not set(labels) <= set(held):
            parts = self.table.rows([self.name], once([*held, *labels]), self.where)
            self._batch = join(
                [Batch({}, {self.name: p.numbers[self.name]}, p.labels, p.place) for p in parts]
            )
        return self._batch

    def is_analysis(self, reading: Reading) -> bool:
        """Whether it is laid out as a forecast is, with leads that are all 0."""
        lead = with_role(self.columns, "lead")
        return lead is not None and has_no_lead(self.rows([lead]), lead, reading)

    def one_row_each(
        self, rows: Batch, keys: list[Labels], on: str, what: str, passed: Sequence[str] = ()
    ) -> RowIndex:
        """An index of the rows. Those that share their labels must not differ in value.

        `passed` are columns that the forecasts have too, but which were not matched on.
        """
        values = rows.values[self.name]
        gaps = np.isnan(values)
        order = np.argsort(~gaps, kind="stable")
        for key in keys:  # A row that lacks a label belongs to no case.
            order, gaps = order[key.codes[order] >= 0], gaps | (key.codes < 0)
        index = RowIndex(keys, order)
        chosen = index.rows_of(keys, len(rows))
        if (differing := np.flatnonzero((values != values[chosen]) & ~gaps)).size:
            first, second = int(differing[0]), int(chosen[differing[0]])
            remedy = ""
            if passed:
                remedy = (
                    f" To match on {names.listing(passed)} too, name all with "
                    f"{advise('join-keys', 'key')}."
                )
            elif spare := [name for name in self.columns if name not in rows.labels]:
                remedy = (
                    f" If one of {names.listing(spare, 6)} tells them apart, keep one of its "
                    "values, or match it to a column of the forecasts with "
                    f"{advise('join-keys', 'rename')}."
                )
            raise ValueError(
                f"{rows.place(first)} and {rows.place(second)} are two {what} of one case "
                f"({rows.labels_of(first)}): {values[first]} and {values[second]}. Cases were "
                f"matched on {on or 'no column'}.{remedy}"
            )
        counts = (chosen == np.arange(len(rows))) | gaps
        self.distinct = int(np.count_nonzero(counts & ~np.isnan(values)))
        return index


class _Translation(NamedTuple):
    ours: Meanings
    theirs: Meanings
    # For each label of a side, the first of theirs that means the same, or -1.
    of_ours: Integers
    of_theirs: Integers


class Lookup(ABC):
    """For the cases of one table of forecasts, batch by batch."""

    keys: list[Key]
    # The columns of latitude and longitude, if values are found by position.
    position: Sequence[str] = ()
    # The columns in which cases that find one value may differ.
    others: Sequence[str] = ()
    # Whether some values were left out on purpose.
    filtered = False
    # How many values there are to find, and how many places they have.
    count: int
    size: int

    def __init__(self, cases: ForecastTable, what: str) -> None:
        self.reading, self.what = cases.reading, what
        self._translations: dict[Key, _Translation] = {}

    @abstractmethod
    def find(self, batch: Batch) -> tuple[Values, Integers]:
        """Each case's value, or NaN, and its place, or -1."""

    def mark(self, batch: Batch, name: Hashable, places: Integers) -> None:  # noqa: B027
        """Give the batch whatever goes with the values that were found for `name`."""

    def translate(self, key: Key, ours: Meanings, theirs: Meanings) -> _Translation:
        if key not in self._translations or self._translations[key].ours is not ours:
            of_theirs, of_ours = first_alike(theirs, ours, key.theirs.time)
            placed = role_of(key.theirs.time) in ("station", *COORDINATES) and len(theirs) > 1
            if key.is_time or placed:  # One that is unknown is not that of another row.
                unknown = of_theirs[theirs.typed.is_null().to_numpy()]
                of_ours[np.isin(of_ours, unknown)] = of_theirs[np.isin(of_theirs, unknown)] = -1
            for doubt in doubts(ours, theirs, of_ours, key, self.what):
                self.reading.warn(doubt)
            self._translations[key] = _Translation(ours, theirs, of_ours, of_theirs)
        return self._translations[key]

    def why_none(self) -> str:
        """Why no case was found."""
        for key, (ours, theirs, found, _) in self._translations.items():
            if (found < 0).all():
                sides = (side.typed.unique(maintain_order=True)[:3] for side in (ours, theirs))
                here, there = (names.listing(map(str, labels)) for labels in sides)
                return (
                    f"they have nothing in common in {key}: the forecasts have {here}, and the "
                    f"{self.what} {there}. To match on other columns, name them with "
                    f"{advise('join-keys', 'key')}."
                )
        return f"they were matched on {self.on}."

    @property
    def on(self) -> str:
        return ", ".join(map(str, self.keys))


class OwnColumn(Lookup):
    """Values that stand in the rows of the forecasts, which then need no labels."""

    def __init__(self, cases: ForecastTable, column: Column, what: str) -> None:
        super().__init__(cases, what)
        self._column = column.name
        cases.carry(self, column.name)

    def find(self, batch: Batch) -> tuple[Values, Integers]:
        return batch.values.pop(self), np.arange(len(batch))

    def why_none(self) -> str:
        return f"{self._column!r} is blank."


class TableLookup(Lookup):
    def __init__(
        self, cases: ForecastTable, column: Column, what: str, more: Sequence[str] = ()
    ) -> None:
        """`more` are labels that the cases take from their rows."""
        super().__init__(cases, what)
        self.column, self._more, self.filtered = column, more, bool(column.where)
        observed = what == "observations"
        self._guessed = observed and not cases.roles.keys
        analysis = self._guessed and column.is_analysis(self.reading)
        self.keys = shared = candidate_keys(cases, column.columns, what, analysis=analysis)
        self.rows = column.rows([*columns_of(shared)[1], *more])
        self._monthly: set[Key] = set()
        self._theirs: dict[Key, Meant] = {}
        self._index: RowIndex | None = None
        if not (cases.roles.keys and observed):
            self.keys = without_measurements(
                shared, self.rows, self.reading, self._repeats, cases.roles.keys, observed=observed
            )
        passed = [key for key in shared if key not in self.keys]
        self._passed = [(key.ours if observed else key.theirs).time for key in passed]
        if self._passed:
            self.reading.note(
                f"The {what} were not matched on {names.listing(self._passed)}, which seem not to "
                f"be needed or not to be labels; {advise('join-keys', 'key')} chooses the columns."
            )
        labelled = observed and column.columns and cases.columns
        if not self.keys and (len(self.rows) > 1 or labelled):
            raise ValueError(
                f"the forecasts and the {what} have no labels in common: {cases.table.name} has "
                f"{names.listing(cases.columns) or 'none'}, and {column.table.name} has "
                f"{names.listing(column.columns) or 'none'}. Say which are the same with "
                f"{advise('join-keys', 'rename')}."
            )
        warn_of_stations(cases, self.keys, column.columns, what)
        self._unsure = []
        if not names_stations(self.keys):  # With the station known, others are its measurements.
            self._unsure = [k for k in passed if may_be_label(k, self.their_labels(k).meanings)]
        cases.need(columns_of(self.keys + self._unsure)[0])
        self.size = len(self.rows)

    def why_none(self) -> str:
        if not self.count:
            return f"{self.column.name!r} in {self.column.table.name} holds no values."
        return super().why_none()

    def _repeats(self, keys: list[Key]) -> int:
        labels = [Labels(*self.their_labels(key)) for key in keys]
        return len(self.rows) - len(combine(labels)[1][0].codes)

    def their_labels(self, key: Key) -> Meant:
        if key not in self._theirs:
            monthly = key in self._monthly
            self._theirs[key] = key.theirs.valid(self.rows, self.reading, monthly=monthly)
        return self._theirs[key]

    def find(self, batch: Batch) -> tuple[Values, Integers]:
        wanted, held = [], []
        for key in self.keys:
            ours = key.of_cases(batch, self.reading)
            dated = not key.part and ours.meanings.is_dated
            if dated and key not in self._monthly and key.ours.counts_months(batch, self.reading):
                self._monthly.add(key)
                self._theirs.pop(key, None)
            theirs = self.their_labels(key)
            codes = self.translate(key, ours.meanings, theirs.meanings)
            wanted.append((codes.of_ours, ours.codes))
            held.append((theirs, codes.of_theirs))
            if not key.part and (column := self._hours_ending(key, batch)):
                self.reading.warn(
                    f"{column!r} seems to give the end of each hour, and its 1 was matched with "
                    "01:00. If the other side gives the start, subtract 1 from it."
                )
            if key.part and key.ours.valid(batch, self.reading).meanings.is_zoned:
                self.reading.warn(
                    f"the {self.what} go by {key}, which is taken in UTC. For the local clock, "
                    f"give the forecasts a column {key.part!r}."
                )
        if self._index is None:
            self._held = [Labels(meant.meanings, own[meant.codes]) for meant, own in held]
            self._index = self.column.one_row_each(
                self.rows, self._held, self.on, self.what, self._passed
            )
            self.count = self.column.distinct
            self._values = np.append(self.rows.values[self.column.name], np.nan)
        rows = self._index.find(wanted, len(batch))
        if self._guessed and rows.min(initial=0) < 0:
            self._warn_of_descriptions(wanted, np.flatnonzero(rows < 0))
        self._warn_of_unsure(batch, rows)
        return self._values.take(rows), rows

    def mark(self, batch: Batch, name: Hashable, places: Integers) -> None:
        ours, theirs = batch.place, self.rows.place
        batch.place = lambda at, of="": theirs(int(places[at])) if of == name else ours(at, of)
        for label in self._more:
            batch.labels[label] = self.rows.labels[label].extend_constant(None, 1).gather(places)

    def _warn_of_unsure(self, batch: Batch, rows: Integers) -> None:
        """Whole numbers may be a farm's as well as a humidity. That matters where they differ."""
        for key in self._unsure:
            ours, theirs = key.of_cases(batch, self.reading), self.their_labels(key)
            our_codes, their_codes = joint_codes([ours.meanings, theirs.meanings])
            differ = (our_codes[ours.codes] != their_codes[theirs.codes[rows]]) & (rows >= 0)
            if not ours.meanings.is_fractional and differ.any():
                self.reading.warn(
                    f"some forecasts meet {self.what} with another {key}, which was taken for a "
                    f"measurement. Name the columns to match on with {advise('join-keys', 'key')}."
                )

    def _hours_ending(self, key: Key, batch: Batch) -> str | None:
        """A column of hours from 1 to 24, if the other side's may run from 0."""
        sides = key.ours.hours(batch, self.reading), key.theirs.hours(self.rows, self.reading)
        for one, other in (sides, sides[::-1]):
            if one and one.ending and (other is None or other.from_zero):
                return one.column
        return None

    @cached_property
    def _descriptions(self) -> list[Key]:
        """Keys of text without which the rows are told apart as well."""
        found = [k for k in self.keys if is_description(k, self.their_labels(k).meanings)]
        others = [key for key in self.keys if key not in found]
        return found if found and others and not self._repeats(others) else []

    def _warn_of_descriptions(
        self, wanted: list[tuple[Integers, Integers]], lost: Integers
    ) -> None:
        """Matched on a forecast of "sunny" too, only the cases that came true would be scored."""
        if not self._descriptions:
            return
        others = [at for at, key in enumerate(self.keys) if key not in self._descriptions]
        index = RowIndex([self._held[at] for at in others], np.arange(len(self.rows)))
        keys = [(wanted[at][0], wanted[at][1][lost]) for at in others]
        if (index.find(keys, len(lost)) >= 0).any():
            self._guessed = False
            self.reading.warn(
                f"some forecasts have no observation only because they differ from it in "
                f"{', '.join(map(str, self._descriptions))}. If that is no label, name those that "
                f"are with {advise('join-keys', 'key')}."
            )
