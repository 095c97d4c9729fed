"""Pivoting a long table, which has a row for each system, member or quantile level of a case.

For example, these rows become one case, whose forecast is the array [3, 9]:

    date        quantile  value
    2024-01-02  0.1       3
    2024-01-02  0.9       9

Rows belong to the same case if they agree in the label columns. Those columns are often guessed, so
the pivot checks for signs of a wrong guess: duplicate rows, or cases that have only one row.

`roles` holds the user's options: `roles.system`, `roles.member` and `roles.quantile` name the
columns that tell a case's rows apart. A forecast's members or levels are its "items", and a "slot"
is an item's position along the last axis. A `Labels` is a column as its distinct `values` and a
`codes` array of positions among them.

The functions at the end deal with forecasts that lack some of their quantile levels.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np
import polars as pl

from tailscore._base import names
from tailscore._base.arrays import Integers
from tailscore._base.options import advise, only_in_a_study, option
from tailscore._base.threads import map_ahead
from tailscore._data.describe.vocabulary import is_label_name
from tailscore._data.join.batch import OBS, Batch, Values
from tailscore._data.join.request import Roles
from tailscore._data.join.tables.stored_rows import NumberedRows, StoredRows
from tailscore._data.parsing.labels import read_labels
from tailscore._data.parsing.matching import DistinctLabels, joint_codes
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.groups.labels import Labels, combine, rank
from tailscore._scoring.inputs.levels import as_levels, levels_named, order_of_items

# The pivot is a dense array with NaN for absent rows, so a very sparse one could fill the memory.
_MAX_CELLS_PER_ROW = 200


class Pivot:
    """The cases of a long table: one for each combination of labels in `columns`.

    What the labels mean is settled once, from all of them. The rows are then pivoted a partition at
    a time. The `optional` columns are used only if one system's forecasts cannot be told apart
    without them.
    """

    def __init__(
        self,
        batches: Iterable[Batch],
        columns: Sequence[str],
        optional: Sequence[str],
        roles: Roles,
        reading: Reading,
    ) -> None:
        if roles.system and len(roles.forecasts) > 1:
            raise ValueError(
                f"with {option('system')}, give one {option('forecast')}: the column that holds "
                "the values."
            )
        self._roles, self._reading = roles, reading
        # A `Pairing` and the potential CRPS hold all the cases in the end, and need no file.
        may_spool = roles.score_is_known and not roles.needs_series
        labelled = _without_unlabelled_rows(batches, roles, reading)
        self._rows = rows = StoredRows(labelled, may_spool=may_spool)
        # In a join, cases are told apart just as they will be matched with the observations.
        self.meanings: dict[str, DistinctLabels] = {}
        if roles.is_join:
            self.meanings = {name: DistinctLabels(rows.labels[name], reading) for name in columns}
            columns = [n for n in columns if n in roles.named or not self._is_measurement(n)]
        self._columns = columns
        self._by_columns = f"by {names.listing(columns)}" if columns else "by no column"
        # Each of these has a code for each distinct spelling in its column, and not for each row.
        self._keys = {name: self._key(name) for name in columns}
        self._system = self._parsed(roles.system) if roles.system else None
        rows.partition_by([key for key in self._keys.items() if key[0] not in optional])
        if optional and not any(self._needs(optional, part) for part in rows.partitions()):
            self._keys = {name: key for name, key in self._keys.items() if name not in optional}
        if roles.obs:
            reading.note(
                f"Cases are told apart {self._by_columns}; {advise('long-table', 'key')} chooses "
                "the columns."
            )
        self._slots, self._renumbered_count = self._slots_of_spellings()

    @property
    def systems(self) -> list[str]:
        if self._system is None:
            return [forecast.name for forecast in self._roles.forecasts]
        return list(map(str, self._system.values))

    @property
    def items(self) -> list[Any]:
        """The quantile levels or member labels along the forecasts' last axis."""
        if self._slots is None:
            return [""]
        if self._renumbered_count:
            return list(range(self._renumbered_count))
        values = self._slots.values
        return list(values) if self._roles.member else list(values.tolist())

    @property
    def is_large(self) -> bool:
        """Whether `batches` gives more than one."""
        return self._rows.partition_count > 1

    def batches(self) -> Iterator[Batch]:
        """Yield the cases a part at a time, in the order of their labels."""
        count = 0
        for batch in map_ahead(self._pivoted, self._rows.partitions(), most=1):
            count += len(batch)
            batch.known = self.meanings
            yield batch
        self._check_case_count(count)

    def whole(self) -> Batch:
        batch = self._pivoted(self._rows.whole())
        self._check_case_count(len(batch))
        return batch

    def _is_measurement(self, column: str) -> bool:
        """Return whether a column holds fractions and lacks the name of a label."""
        return not is_label_name(column) and self.meanings[column].is_fractional

    def _parsed(self, column: str) -> Labels:
        return read_labels(self._rows.labels[column], self._reading, counts=self._rows.uses[column])

    def _key(self, column: str) -> Labels:
        """Number the spellings in a column, so that those which mean the same share a code."""
        if self._roles.is_join:
            return rank(joint_codes([self.meanings[column]])[0])
        return self._parsed(column)

    def _numbers(
        self, rows: NumberedRows, without: Sequence[str] = ()
    ) -> tuple[Integers, Integers]:
        """Number each row's case, from 0 within these rows, and its system."""
        zeros = np.zeros(rows.count, np.intp)
        keys = [k.take(rows.labels[n].codes) for n, k in self._keys.items() if n not in without]
        case = combine(keys)[0] if keys else zeros
        if self._system is None:
            return case, zeros
        return case, self._system.codes.take(rows.labels[str(self._roles.system)].codes)

    def _forecast_numbers(self, rows: NumberedRows, without: Sequence[str] = ()) -> Labels:
        """Number each row's forecast, which is one system's of one case."""
        case, system = self._numbers(rows, without)
        return rank(system * (case.max() + 1) + case)

    def _needs(self, optional: Sequence[str], rows: NumberedRows) -> bool:
        """Return whether these rows hold fewer forecasts without the optional columns."""
        fewer, every = self._forecast_numbers(rows, optional), self._forecast_numbers(rows)
        return len(fewer.values) < len(every.values)

    def _slots_of_spellings(self) -> tuple[Labels | None, int]:
        """Return the place along the forecasts' last axis of each spelling of a member or level.

        Ensemble members are exchangeable, so they may be renumbered; the thresholds of a CDF may
        not. If they are to be, also return the most members that a forecast has, and otherwise 0.
        """
        roles = self._roles
        if roles.quantile:
            return rank(_parse_levels(self._rows.labels[roles.quantile], self._reading)), 0
        if not roles.member:
            return None, 0
        labels = self._parsed(roles.member)
        # A score that lists its thresholds or levels (its `items`) needs the values in that order.
        if (items := roles.items) and items.size == len(labels.values):
            order = order_of_items(repr(roles.member), labels.values.to_list(), items)
            if order is not None:
                labels = Labels(labels.values, np.argsort(order)[labels.codes])
            return labels, 0
        if items or roles.has_thresholds:
            return labels, 0
        # Forecast hubs give each location's samples different numbers. They are renumbered from 0
        # within each forecast, or the array would be nearly empty.
        most = 0
        for rows in self._rows.partitions():
            most = max(most, int(np.bincount(self._forecast_numbers(rows).codes).max()))
            if most >= len(labels.values):
                return labels, 0
        if most == 1:
            self._reading.warn(
                f"{roles.member!r} has several members, but each case has only one when cases are "
                f"told apart {self._by_columns}. If this is a lagged ensemble, whose members "
                "differ in their starts, give each row its valid time in place of its start and "
                "its lead."
            )
        return labels, most

    def _slot_of_rows(self, rows: NumberedRows) -> Integers | int:
        if self._slots is None:
            return 0
        slots = self._slots.take(rows.labels[str(self._roles.quantile or self._roles.member)].codes)
        if not self._renumbered_count:
            return slots.codes
        # Each pair of a forecast and a member is numbered in order, so a member's new slot is its
        # distance from the first pair of its forecast.
        numbers, (forecasts, _) = combine([self._forecast_numbers(rows), slots])
        first_of_forecast = np.searchsorted(forecasts.codes, forecasts.codes)
        return np.asarray((np.arange(len(forecasts.codes)) - first_of_forecast)[numbers])

    def _pivoted(self, rows: NumberedRows) -> Batch:
        """Scatter each row's value into an array of system × case × item, and return the cases."""
        roles, (case, system) = self._roles, self._numbers(rows)
        sample_row = np.empty(case.max() + 1, np.intp)  # any one row of each case
        sample_row[case] = np.arange(rows.count)
        systems, items = self.systems if roles.system else [""], self.items
        shape = (len(systems), len(sample_row), len(items))
        if np.prod(shape, dtype=float) > max(_MAX_CELLS_PER_ROW * rows.count, 1e6):
            raise ValueError(
                f"{rows.count:,} rows make {shape[1]:,} cases, {shape[0]:,} systems and "
                f"{shape[2]:,} members or levels, nearly all empty. Cases were told apart "
                f"{self._by_columns}; name the right columns with {advise('long-table', 'key')}."
            )
        cell: Any = (system * shape[1] + case) * shape[2] + self._slot_of_rows(rows)
        filled = np.zeros(math.prod(shape), bool)
        filled[cell] = True
        if np.count_nonzero(filled) < rows.count:
            self._refuse_duplicates(cell, rows)

        forecasts = {}
        for name, values in rows.forecasts.items():
            pivoted = np.full((*shape, *values.shape[1:]), np.nan)
            pivoted.reshape(-1, *values.shape[1:])[cell] = values
            for label, array in zip(systems, pivoted, strict=True):
                levels = items if roles.quantile else None
                forecasts[label if roles.system else name] = _values_for_score(array, levels, roles)
        case_values = {
            k: _one_for_each_case(v, case, sample_row, rows, str(k)) for k, v in rows.values.items()
        }
        labels = {name: rows.labels[name].take(sample_row).each() for name in self._columns}
        place = rows.place
        return Batch(forecasts, case_values, labels, lambda at, _="": place(int(sample_row[at])))

    def _refuse_duplicates(self, cell: Integers, rows: NumberedRows) -> NoReturn:
        """Name two rows that fall in the same `cell` of the system × case × member array."""
        order = np.argsort(cell, kind="stable")
        repeats = np.flatnonzero(np.diff(cell[order]) == 0)
        first, second = (int(order[repeats[0] + step]) for step in (0, 1))
        count = f"{repeats.size:,} {'in all' if rows.count == self._rows.count else 'or more'}"
        raise ValueError(
            f"{rows.place(second)} is a duplicate of {rows.place(first)} "
            f"({rows.labels_of(first)}); {count}. Cases were told apart {self._by_columns}. Remove "
            "the duplicates, or name all the columns that identify a case with "
            f"{advise('long-table', 'key')}."
        )

    def _check_case_count(self, cases: int) -> None:
        """With several systems or members, a case should have several rows.

        If it has not, the columns probably include one that differs in every row, such as a row
        number. Systems in separate files may well cover different days, so they get only a warning.
        """
        systems, items = len(self.systems) if self._roles.system else 1, len(self.items)
        expected = items * (1 if self._reading.system_from else systems)
        if expected > 1 and cases == self._rows.count:
            raise ValueError(
                "no two rows belong to the same case when cases are told apart "
                f"{self._by_columns}. Name the columns that identify a case with "
                f"{advise('long-table', 'key')}."
            )
        if systems * items > 1 and 3 * cases > 2 * self._rows.count:
            self._reading.warn(
                f"most cases have only one row when they are told apart {self._by_columns}. If one "
                "of these does not identify a case, name those that do with "
                f"{advise('long-table', 'key')}."
            )


def _parse_levels(written: pl.Series, reading: Reading) -> Values:
    """Parse quantile levels, which may be fractions, percentages or names such as "P10"."""
    if written.dtype != pl.String:
        return as_levels(written.to_numpy(), written.name, reading.note)
    if (levels := levels_named(written.to_list())) is None:
        raise ValueError(f"{written.name!r} must hold levels, but has {names.listing(written, 6)}.")
    return levels


def _without_unlabelled_rows(
    batches: Iterable[Batch], roles: Roles, reading: Reading
) -> Iterator[Batch]:
    """Drop the rows that name no system, member or level. They must hold no forecast."""
    any_left, any_unobserved, lone_observation = False, False, None
    for rows in batches:
        empty, unobserved = rows.lacks_forecasts(), np.isnan(rows.values.get(OBS, np.nan))
        unlabelled = _unlabelled(rows, empty, roles)
        any_unobserved = any_unobserved or bool((unobserved & ~empty).any())
        if (alone := unlabelled & ~unobserved).any():
            lone_observation = lone_observation or rows.place(int(alone.argmax()))
        if not unlabelled.all():
            any_left = True
            yield rows.take(np.flatnonzero(~unlabelled)) if unlabelled.any() else rows
    if not any_left:
        raise ValueError("no row holds a forecast.")
    if lone_observation and any_unobserved:
        reading.warn(
            f"rows with only an observation, such as {lone_observation}, are not used, and some "
            "forecasts have none. Put each observation in a row with its forecast."
        )


def _unlabelled(rows: Batch, empty: Values, roles: Roles) -> Values:
    """Return which rows name no system, member or level. `empty` marks those with no forecast."""
    unlabelled = np.zeros(len(rows), bool)
    for name in filter(None, (roles.system, roles.member, roles.quantile)):
        values, codes = rows.written(name)
        text = values.cast(pl.String).str.strip_chars().fill_null("")
        if not text.is_in(["", "NA"]).any():
            continue
        blank = (text == "").to_numpy()[codes]
        if (stray := blank & ~empty).any():
            remedy = f" To leave such rows out, add {advise('long-table', 'where', name + '!=')}."
            raise ValueError(
                f"{rows.place(int(stray.argmax()))} has a forecast, but nothing in column "
                f"{name!r}.{only_in_a_study(remedy, ' Leave such rows out.')}"
            )
        unlabelled |= blank | (empty & (text == "NA").to_numpy()[codes])
    return unlabelled


def _one_for_each_case(
    values: Values, case: Integers, sample_row: Integers, rows: NumberedRows, what: str
) -> Values:
    """Reduce a column that the rows of a case repeat, such as the observation, to one value.

    `case` is each row's case, and `sample_row` is one row of each case. Rows may leave the value
    blank, but may not disagree.
    """
    given = np.flatnonzero(~np.isnan(values))
    source = sample_row.copy()
    source[case[given]] = given
    differing = given[values[given] != values[source[case[given]]]]
    if differing.size:
        row, other = int(differing[0]), int(source[case[differing[0]]])
        raise ValueError(
            f"{rows.place(row)} and {rows.place(other)} are the same case, but have different "
            f"{what}: {values[row]} and {values[other]}. If they are different cases, name all the "
            f"columns that identify a case with {advise('long-table', 'key')}."
        )
    return values[source]


def _values_for_score(values: Values, levels: list[float] | None, roles: Roles) -> Values:
    """Return what the score takes from a case × item array: all of it, or one column.

    A score of single values takes the only column, or the quantile at `roles.level`.
    """
    if levels is None:
        return values if roles.member else values[:, 0]
    return values if roles.level is None else values[:, roles.level_index(levels)]


def complete_quantiles(cases: Batch, groups: Integers, roles: Roles, reading: Reading) -> bool:
    """Set to NaN each forecast that lacks a quantile level which others in its group have.

    Return whether the groups differ in their levels, as the targets of a forecast hub may.
    """
    group_levels = levels_by_group(cases, groups)
    counts = blank_incomplete(cases, group_levels[groups])
    warn_of_incomplete(counts, group_levels.shape[1], roles, reading)
    return has_ragged_levels(group_levels)


def levels_by_group(cases: Batch, groups: Integers) -> Values:
    """Return which quantile levels any forecast has, in the shape (groups, levels)."""
    present = ~np.logical_and.reduce([np.isnan(values) for values in cases.forecasts.values()])
    return np.stack([np.bincount(groups, level) > 0 for level in present.T], axis=1)


def has_ragged_levels(group_levels: Values) -> bool:
    return bool((group_levels.any(1) & ~group_levels.all(1)).any())


def blank_incomplete(cases: Batch, needed: Values | bool = True) -> Counter[str]:
    """Set to NaN the forecasts that have only some of the `needed` levels, and count them."""
    counts = Counter[str]()
    for system, values in cases.forecasts.items():
        if (gaps := np.isnan(values)).any():
            lacking = (gaps & needed).any(1) & ~gaps.all(1)
            values[lacking], counts[system] = np.nan, int(lacking.sum())
    return counts


def warn_of_incomplete(counts: Counter[str], levels: int, roles: Roles, reading: Reading) -> None:
    for system, count in (+counts).items():  # The + drops counts of 0.
        remedy = only_in_a_study(
            " To score only some levels, add "
            f"{advise('long-table', 'where', f'{roles.quantile}=...')}; if targets differ in "
            f"their levels, name their column with {advise('long-table', 'by')}."
        )
        reading.warn(
            f"{count:,} forecasts of {system!r} lack some of the {levels} quantile levels, and "
            f"count as missing.{remedy}"
        )
