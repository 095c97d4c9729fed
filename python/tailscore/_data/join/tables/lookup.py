"""Finding a value for each forecast case in another table: its observation, weight or threshold.

This is a left join from the forecasts, which are streamed, to the other table, which is held in
memory. The columns to join on, called keys, are chosen by `describe/plan.py`. Labels are matched by
meaning, so "2024-01-02" equals 20240102, and that is worked out once for each distinct label.
`grid_lookup` does the same job for a grid.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from tailscore._base import names
from tailscore._base.arrays import Float64s, Integers
from tailscore._base.options import advise, option
from tailscore._data.describe.description import Description
from tailscore._data.describe.doubts import station_doubts
from tailscore._data.describe.model import GivenOptions
from tailscore._data.describe.plan import (
    OBSERVATIONS,
    ColumnFacts,
    JoinKey,
    JoinPlan,
    candidate_keys,
    columns_of,
    no_common_labels,
    plan_rows,
    unnamed_time_key,
)
from tailscore._data.describe.windows import ValueTimes
from tailscore._data.join.batch import Batch, EncodedColumn, Table, Values, concat_batches
from tailscore._data.join.nearest import advice_on_near_misses, nearest_valid_times
from tailscore._data.join.request import Roles
from tailscore._data.join.tables.doubts import label_doubts
from tailscore._data.join.tables.forecasts import ForecastTable
from tailscore._data.join.tables.labels import describe_columns
from tailscore._data.join.tables.roles import unique_names
from tailscore._data.join.tables.row_index import RowIndex
from tailscore._data.join.tables.row_times import RowTimes
from tailscore._data.join.tables.timing import (
    counts_months,
    forecast_labels,
    has_zero_leads,
    hour_column,
    valid_times,
)
from tailscore._data.parsing.matching import DistinctLabels, find_labels, joint_codes
from tailscore._data.parsing.reading import Condition, Reading
from tailscore._scoring.groups.labels import Labels, combine, rank


class ValueColumn:
    """The column of numbers in which values are looked up, with the labels of its rows."""

    def __init__(self, table: Table, name: str, where: Sequence[Condition] = ()) -> None:
        self.table, self.where = table, where
        self.name = names.find(name, table.columns, table.name)
        self.columns = [other for other in unique_names(table.columns) if other != self.name]
        self._batch: Batch | None = None
        self.distinct = 0  # the number of values without duplicates, set by `unique_index`

    def rows(self, labels: Sequence[str]) -> Batch:
        """Return all the rows, with at least these label columns. They are kept in memory."""
        loaded = [] if self._batch is None else list(self._batch.labels)
        if self._batch is None or not set(labels) <= set(loaded):
            parts = self.table.rows([self.name], unique_names([*loaded, *labels]), self.where)
            self._batch = concat_batches(
                [Batch({}, {self.name: p.numbers[self.name]}, p.labels, p.place) for p in parts]
            )
        return self._batch

    def describe(self, roles: Roles, reading: Reading) -> Description:
        """Describe the table. Of the options, only those that are not about the forecasts apply."""
        given = GivenOptions(lead_unit=reading.lead_unit, rename=roles.rename)
        return describe_columns(
            self.table, self.columns, [self.name], self.where, given, reading, observed=True
        )

    def unique_index(
        self, rows: Batch, keys: list[Labels], on: str, what: str, skipped: Sequence[str] = ()
    ) -> RowIndex:
        """Index the rows by `keys`, and raise if rows with the same labels differ in value.

        The other arguments are for that error. `on` describes the keys, `what` names the values,
        and `skipped` lists the columns that both tables have but that were not matched on.
        """
        values = rows.values[self.name]
        gaps = np.isnan(values)
        # The index keeps the last of equal rows, so rows with a value are put after blank ones.
        order = np.argsort(~gaps, kind="stable")
        for key in keys:  # A row that lacks a label belongs to no case.
            if (unlabelled := key.codes < 0).any():
                order, gaps = order[~unlabelled[order]], gaps | unlabelled
        index = RowIndex(keys, order)
        if len(index) == len(order):  # No two rows have the same labels.
            self.distinct = int(np.count_nonzero(~np.isnan(values)))
            return index
        chosen = index.rows_of(keys, len(rows))
        if (differing := np.flatnonzero((values != values[chosen]) & ~gaps)).size:
            first, second = int(differing[0]), int(chosen[differing[0]])
            remedy = ""
            if skipped:
                remedy = (
                    f" To match on {names.listing(skipped)} too, name all with "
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
        # Count each indexed row once, and also the rows that have a value but lack a label.
        counts = (chosen == np.arange(len(rows))) | gaps
        self.distinct = int(np.count_nonzero(counts & ~np.isnan(values)))
        return index


def _match_places_called_na(
    forecast: DistinctLabels, other: DistinctLabels, forecast_codes: Integers, other_codes: Integers
) -> None:
    """Make "NA" a place, such as Namibia, in a column that leaves its missing places blank."""
    if forecast.written.dtype == other.written.dtype == pl.String:
        in_forecast, in_other = ((side.written == "NA").arg_true() for side in (forecast, other))
        if len(in_other):
            forecast_codes[in_forecast.to_numpy()] = other_codes[in_other[0]] = in_other[0]


class _Translation(NamedTuple):
    """The correspondence between the two sides' distinct labels, for one key."""

    forecast: DistinctLabels
    other: DistinctLabels
    # For each label of that side, the first of the other side's labels that equals it, or -1.
    forecast_codes: Integers
    other_codes: Integers


class Lookup(ABC):
    """Finds values for the cases of one table of forecasts, a batch at a time.

    `what` names the values in messages, as in "observations" or "weights".
    """

    plan = JoinPlan()
    description: Description  # of the source that holds the values
    # The columns of latitude and longitude, if values are found by position.
    position: Sequence[str] = ()
    # The columns, such as the lead, that tell apart forecasts of the same observation.
    case_columns: Sequence[str] = ()
    # Whether a `where` condition removed some values, so that unmatched cases are expected.
    filtered = False
    # Whether the values are a dask array, which is computed for each batch.
    is_lazy = False
    # How many values the source holds, and the number of positions, including empty ones.
    count: int
    size: int

    def __init__(self, cases: ForecastTable, what: str) -> None:
        self.reading, self.what = cases.reading, what
        self._translations: dict[JoinKey, _Translation] = {}

    @abstractmethod
    def find(self, batch: Batch) -> tuple[Values, Integers]:
        """Return each case's value and its position in the source, or NaN and -1 if it has none."""

    def annotate(self, batch: Batch, name: Hashable, positions: Integers) -> None:  # noqa: B027
        """Add to the batch whatever comes with the values found for `name`, such as their lines."""

    def translate(
        self, key: JoinKey, forecast: DistinctLabels, other: DistinctLabels
    ) -> _Translation:
        """Match the two sides' distinct labels for a key, and warn if the match looks wrong."""
        if key not in self._translations or self._translations[key].forecast is not forecast:
            other_codes, forecast_codes = find_labels(
                other, forecast, longitudes=key.role == "longitude"
            )
            is_place = key.is_place and len(other) > 1
            if key.is_time or is_place:  # A missing time or place matches nothing.
                unknown = other_codes[other.typed.is_null().to_numpy()]
                forecast_codes[np.isin(forecast_codes, unknown)] = other_codes[
                    np.isin(other_codes, unknown)
                ] = -1
            if is_place and other.typed.has_nulls():
                _match_places_called_na(forecast, other, forecast_codes, other_codes)
            for doubt in label_doubts(forecast, other, forecast_codes, key, self.what):
                self.reading.warn(doubt)
            self._translations[key] = _Translation(forecast, other, forecast_codes, other_codes)
        return self._translations[key]

    @property
    def within(self) -> float | None:
        """How many seconds a value may be from its valid time. Only observations may be off it."""
        return self.reading.within if self.what == OBSERVATIONS else None

    def seconds_of(self, key: JoinKey | None, *sides: DistinctLabels) -> list[Float64s]:
        """For `within`, return the distinct times of each side of the key as seconds, or NaN."""
        found = [side.times for side in sides if key and side.times is not None]
        if len(found) < 2:
            raise ValueError(f"{option('within')} needs forecasts and observations with dates.")
        return [times.dt.epoch("us").cast(pl.Float64).to_numpy() / 1e6 for times in found]

    def near_misses(self) -> str:
        """Return a sentence that recommends the option `within`, if that would pair many more."""
        for key, (forecast, other, _, _) in self._translations.items():
            if key.is_time and forecast.is_dated and other.is_dated and self.what == OBSERVATIONS:
                valid, observed = self.seconds_of(key, forecast, other)
                return "" if self.within else advice_on_near_misses(observed, valid)
        return ""

    def why_none(self) -> str:
        """Explain, for an error message, why no case found a value."""
        for key, (forecast, other, found, _) in self._translations.items():
            if (found < 0).all():
                sides = (side.typed.unique(maintain_order=True)[:3] for side in (forecast, other))
                here, there = (names.listing(map(str, labels)) for labels in sides)
                remedy = self.near_misses() if key.is_time else ""
                remedy = (
                    remedy
                    or f" To match on other columns, name them with {advise('join-keys', 'key')}."
                )
                return (
                    f"they have nothing in common in {key}: the forecasts have {here}, and the "
                    f"{self.what} {there}.{remedy}"
                )
        return f"they were matched on {self.on}."

    @property
    def keys(self) -> Sequence[JoinKey]:
        return self.plan.keys

    @property
    def on(self) -> str:
        """The keys in words, for messages."""
        return str(self.plan)

    def value_times(self, key: JoinKey) -> ValueTimes | None:
        """The times and windows of the source's values. `key` is the one that matches the times."""
        return None


class SameRowLookup(Lookup):
    """Values that are a column of the forecast table itself, so that no join is needed."""

    def __init__(self, cases: ForecastTable, column: ValueColumn, what: str) -> None:
        super().__init__(cases, what)
        self._column = column.name
        cases.require_values(self, column.name)

    def find(self, batch: Batch) -> tuple[Values, Integers]:
        return batch.values.pop(self), np.arange(len(batch))

    def why_none(self) -> str:
        return f"{self._column!r} is blank."


class TableLookup(Lookup):
    """Values from another table, joined on the labels that it shares with the forecasts."""

    def __init__(
        self, cases: ForecastTable, column: ValueColumn, what: str, borrowed: Sequence[str] = ()
    ) -> None:
        """`borrowed` names label columns to copy to each case from the row that it matches."""
        super().__init__(cases, what)
        self.column, self._borrowed, self.filtered = column, borrowed, bool(column.where)
        self._selected = {condition.column for condition in cases.roles.where}
        self._monthly_keys: set[JoinKey] = set()
        self._other_labels: dict[JoinKey, EncodedColumn] = {}
        self._index: RowIndex | None = None
        self.description = other = column.describe(cases.roles, self.reading)
        self.plan = plan = self._make_plan(cases, other)
        observed, forecast = what == OBSERVATIONS, cases.description
        self._skipped = [(key.forecast if observed else key.other).time for key in plan.skipped]
        if self._skipped:
            self.reading.note(
                f"The {what} were not matched on {names.listing(self._skipped)}, which seem not to "
                f"be needed or not to be labels; {advise('join-keys', 'key')} chooses the columns."
            )
        # Having no key is acceptable only for a single value that applies to every case.
        if not plan.keys and (self.size > 1 or (observed and column.columns and cases.columns)):
            raise no_common_labels(forecast, other, what)
        for doubt in station_doubts(plan, forecast, other, what):
            self.reading.warn(doubt)
        self._has_warned_of_descriptions = False
        cases.require_labels(columns_of(plan.keys + plan.possible_identifiers)[0])

    def _make_plan(self, cases: ForecastTable, other: Description) -> JoinPlan:
        """Load the rows with the labels that might be keys, and have the keys chosen among them."""
        forecast, what, lead = cases.description, self.what, other.times.lead
        is_guess = what == OBSERVATIONS and not cases.roles.keys
        analysis = bool(
            is_guess and lead and has_zero_leads(self.column.rows([lead]), lead, self.reading)
        )
        keys = candidate_keys(forecast, other, what, borrowed=cases.borrowed, analysis=analysis)
        self._load(keys)
        lacks_time = is_guess and not any(key.is_time for key in keys)
        if lacks_time and (not keys or self.count_repeats(keys)):
            keys = [*filter(None, [unnamed_time_key(forecast, other, keys)]), *keys]
            self._load(keys)
        return plan_rows(keys, forecast, self, what, analysis=analysis)

    def _load(self, keys: Sequence[JoinKey]) -> None:
        self.rows = self.column.rows([*columns_of(keys)[1], *self._borrowed])
        self.size = len(self.rows)

    def facts(self, column: str) -> ColumnFacts:
        """Say what a column of the other table holds, for the plan."""
        labels = self.rows.encoded(column, self.reading).meanings
        dtype = labels.typed.dtype
        is_words = dtype == pl.String and not labels.texts.str.contains("^[0-9]*$").all()
        return ColumnFacts(
            len(labels), dtype.is_numeric(), dtype.is_integer(), labels.is_fractional, is_words
        )

    def value_times(self, key: JoinKey) -> ValueTimes:
        rows = self.column.rows(RowTimes.columns(self.description, key.other))
        return RowTimes(rows, self.description, key.other, "the observed table", self.reading)

    def why_none(self) -> str:
        if not self.count:
            return f"{self.column.name!r} in {self.column.table.name} holds no values."
        return super().why_none()

    def count_repeats(self, keys: Sequence[JoinKey]) -> int:
        """Return how many rows of the other table these keys leave as duplicates."""
        labels = [Labels(*self.other_labels(key)) for key in keys]
        return len(self.rows) - len(combine(labels)[1][0].codes)

    def other_labels(self, key: JoinKey) -> EncodedColumn:
        """Return the other table's side of a key, for each of its rows."""
        if key not in self._other_labels:
            monthly = key in self._monthly_keys
            self._other_labels[key] = valid_times(
                key.other, self.rows, self.reading, monthly=monthly
            )
        return self._other_labels[key]

    def find(self, batch: Batch) -> tuple[Values, Integers]:
        case_keys, row_keys = [], []
        for key in self.keys:
            forecast = forecast_labels(key, batch, self.reading)
            # A lead in months gives the first day of a month, so the other side's dates are also
            # taken to the start of their months.
            dated = not key.part and forecast.meanings.is_dated
            if (
                dated
                and key not in self._monthly_keys
                and counts_months(key.forecast, batch, self.reading)
            ):
                self._monthly_keys.add(key)
                self._other_labels.pop(key, None)
            other = self.other_labels(key)
            codes = self.translate(key, forecast.meanings, other.meanings)
            case_keys.append((codes.forecast_codes, forecast.codes))
            other_codes = codes.other_codes
            if key.forecast.time in self._selected and not key.is_time:
                # `where` applies to this key, so rows with other labels belong to no case, and need
                # not agree with each other. A hub's table of observations has such rows.
                other_codes = np.where(np.isin(other_codes, codes.forecast_codes), other_codes, -1)
            row_keys.append((other, other_codes))
            if not key.part and (column := self._hours_ending(key, batch)):
                self.reading.warn(
                    f"{column!r} seems to give the end of each hour, and its 1 was matched with "
                    "01:00. If the other side gives the start, subtract 1 from it."
                )
            if key.part and valid_times(key.forecast, batch, self.reading).meanings.is_zoned:
                self.reading.warn(
                    f"the {self.what} go by {key}, which is taken in UTC. For the local clock, "
                    f"give the forecasts a column {key.part!r}."
                )
        # The index is built at the first batch, when it is known how the labels compare. The NaN
        # appended to the values is what the position -1 picks.
        if self._index is None:
            self._row_keys = [
                Labels(column.meanings, translation[column.codes])
                for column, translation in row_keys
            ]
            self._index = self.column.unique_index(
                self.rows, self._row_keys, self.on, self.what, self._skipped
            )
            self.count = self.column.distinct
            self._values = np.append(self.rows.values[self.column.name], np.nan)
        if self.within:
            rows = self._nearest_rows(batch, case_keys, self.within)
        else:
            rows = self._index.find(case_keys, len(batch))
        if (
            self.plan.descriptions
            and not self._has_warned_of_descriptions
            and rows.min(initial=0) < 0
        ):
            self._warn_of_descriptions(case_keys, np.flatnonzero(rows < 0))
        self._warn_of_identifiers(batch, rows)
        return self._values.take(rows), rows

    def _nearest_rows(
        self, batch: Batch, case_keys: list[tuple[Integers, Integers]], within: float
    ) -> Integers:
        """Return each case's row, by the rule in `nearest`. The batch holds all the cases."""
        time = next((key for key in self.keys if key.is_time), None)
        sides = (
            (forecast_labels(time, batch, self.reading), self.other_labels(time)) if time else ()
        )
        seconds = self.seconds_of(time, *(side.meanings for side in sides))
        valid, observed = (own[side.codes] for own, side in zip(seconds, sides, strict=True))
        # Number the places of the cases and then of the rows: their labels other than the time.
        labels = [
            Labels(row_key.values, np.append(translation[codes], row_key.codes))
            for key, (translation, codes), row_key in zip(
                self.keys, case_keys, self._row_keys, strict=True
            )
            if key is not time
        ]
        places = combine(labels)[0] if labels else np.zeros(len(batch) + self.size, np.intp)
        case_places, row_places = np.split(places, [len(batch)])
        # Cases of one place and valid time, at several leads, share an observation.
        targets, (target_places, target_times) = combine(
            [rank(case_places), rank(np.nan_to_num(valid, nan=np.inf))]
        )
        usable = np.flatnonzero(~np.isnan(self._values[:-1]) & (row_places >= 0))
        nearest, ranks = nearest_valid_times(
            observed[usable],
            target_times.each(),
            within,
            (row_places[usable], target_places.each()),
        )
        chosen = (nearest >= 0) & (ranks == 0)
        rows = np.full(len(target_times.codes), -1)
        rows[nearest[chosen]] = usable[chosen]
        return rows[targets]

    def annotate(self, batch: Batch, name: Hashable, positions: Integers) -> None:
        forecast_place, other_place = batch.place, self.rows.place
        batch.place = lambda at, of="": (
            other_place(int(positions[at])) if of == name else forecast_place(at, of)
        )
        for label in self._borrowed:
            batch.labels[label] = self.rows.labels[label].extend_constant(None, 1).gather(positions)

    def _warn_of_identifiers(self, batch: Batch, rows: Integers) -> None:
        """Warn if matched rows differ in a shared integer column that was not used as a key.

        An integer column may be an identifier or a measurement. If it is an identifier, the match
        is wrong.
        """
        for key in self.plan.possible_identifiers:
            forecast, other = forecast_labels(key, batch, self.reading), self.other_labels(key)
            forecast_codes, other_codes = joint_codes([forecast.meanings, other.meanings])
            differ = (forecast_codes[forecast.codes] != other_codes[other.codes[rows]]) & (
                rows >= 0
            )
            if not forecast.meanings.is_fractional and differ.any():
                self.reading.warn(
                    f"some forecasts meet {self.what} with another {key}, which was taken for a "
                    f"measurement. Name the columns to match on with {advise('join-keys', 'key')}."
                )

    def _hours_ending(self, key: JoinKey, batch: Batch) -> str | None:
        """Return a column of hours from 1 to 24, if the other side's hours may start from 0."""
        sides = (
            hour_column(key.forecast, batch, self.reading),
            hour_column(key.other, self.rows, self.reading),
        )
        for one, other in (sides, sides[::-1]):
            if one and one.ending and (other is None or other.from_zero):
                return one.column
        return None

    @cached_property
    def _descriptions(self) -> list[JoinKey]:
        """The text keys that may describe the outcome, if the other keys identify the rows."""
        found = list(self.plan.descriptions)
        others = [key for key in self.keys if key not in found]
        return found if found and others and not self.count_repeats(others) else []

    def _warn_of_descriptions(
        self, case_keys: list[tuple[Integers, Integers]], unmatched: Integers
    ) -> None:
        """Warn if some `unmatched` cases would match but for a key such as "sky".

        Joining on a forecast of "sunny" would score only the cases in which that forecast came
        true.
        """
        if not self._descriptions:
            return
        others = [at for at, key in enumerate(self.keys) if key not in self._descriptions]
        index = RowIndex([self._row_keys[at] for at in others], np.arange(len(self.rows)))
        keys = [(case_keys[at][0], case_keys[at][1][unmatched]) for at in others]
        if (index.find(keys, len(unmatched)) >= 0).any():
            self._has_warned_of_descriptions = True
            self.reading.warn(
                f"some forecasts have no observation only because they differ from it in "
                f"{', '.join(map(str, self._descriptions))}. If that is no label, name those that "
                f"are with {advise('join-keys', 'key')}."
            )
