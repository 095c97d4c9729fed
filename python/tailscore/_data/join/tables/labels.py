"""Presenting the columns of a table to `_data/describe/`, which decides what they mean.

Most columns are judged by their names alone. A column's values are read only if a rule asks, and
then only the first rows unless it needs them all.
"""

import dataclasses
import functools
import re
from collections.abc import Sequence
from functools import cached_property

import polars as pl

from tailscore._base import names
from tailscore._data.describe.description import Description
from tailscore._data.describe.model import GivenOptions, Label, LabelKind
from tailscore._data.describe.quantity import Quantity, quantity_in_rows
from tailscore._data.describe.table_times import describe_table
from tailscore._data.join.batch import Table
from tailscore._data.parsing.leads import parse_leads
from tailscore._data.parsing.matching import DistinctLabels
from tailscore._data.parsing.reading import Condition, Reading

# How many rows show what kind of values a column holds.
_FIRST_ROWS = 1000


def _ignore(_: object) -> None:
    """Anything worth saying about a column is said when it is read for its cases."""


class ColumnLabel(Label):
    """One column of a table, of which `where` selects some rows."""

    def __init__(
        self, table: Table, name: str, where: Sequence[Condition], reading: Reading
    ) -> None:
        self.name, self._table, self._where = name, table, where
        self._reading = dataclasses.replace(reading, warn=_ignore, note=_ignore)
        self.is_typed = hasattr(table, "head")  # Frames have this, and files do not.
        self._distinct: dict[bool, list[str]] = {}

    @cached_property
    def _first(self) -> DistinctLabels:
        """The distinct values of the first rows."""
        if head := getattr(self._table, "head", None):
            column = head(self.name)
        else:
            column = next(self._table.rows([], [self.name])).labels[self.name]
        return DistinctLabels(column.head(_FIRST_ROWS).unique(maintain_order=True), self._reading)

    @property
    def kind(self) -> LabelKind:
        dtype = self._first.typed.dtype
        if dtype == pl.Duration:
            return "duration"
        return "date" if self._first.is_dated else "number" if dtype.is_numeric() else "text"

    @property
    def holds_times(self) -> bool:
        try:
            return self._first.times is not None
        except ValueError:  # They are dates, but the order of day and month is unclear.
            return True

    @property
    def units(self) -> str | None:
        """The unit of leads that are durations, or are written with one, as in "24h"."""
        if self.kind != "text":
            return "second" if self.kind == "duration" else None
        if not (parsed := parse_leads(self._first.texts)):
            return None
        word = re.search(r"[0-9] ?([a-z]{3,})$", self._first.texts[0])
        return parsed[1] or (word and word[1])

    def distinct_values(self, *, selected: bool = True) -> Sequence[str]:
        if selected not in self._distinct:
            seen: dict[str, None] = {}
            for rows in self._table.rows([], [self.name], self._where if selected else ()):
                values = rows.labels[self.name].unique(maintain_order=True).drop_nulls()
                seen |= dict.fromkeys(str(value).strip() for value in values)
            self._distinct[selected] = list(seen)
        return self._distinct[selected]


def describe_columns(
    table: Table,
    columns: Sequence[str],
    values: Sequence[str],
    where: Sequence[Condition],
    given: GivenOptions,
    reading: Reading,
    *,
    observed: bool = False,
) -> Description:
    """Describe a table, whose `columns` label the numbers in the columns `values`."""
    labels = {name: ColumnLabel(table, name, where, reading) for name in columns}
    description = describe_table(table.name, labels, given)
    return with_values(description, table, values, observed=observed)


def with_values(
    description: Description, table: Table, values: Sequence[str], *, observed: bool = False
) -> Description:
    """The description of the same table, for other columns of numbers."""
    read = functools.partial(_quantity, table, values[0], description, observed)
    return dataclasses.replace(description, values=(*values,), read_quantity=read)


def quantity_of_column(
    table: Table, column: str, where: Sequence[Condition] = (), *, observed: bool = False
) -> Quantity:
    """What a table states of one column's values, for a caller that has not described it."""
    others = [name for name in dict.fromkeys(table.columns) if name and name != column]
    given, reading = GivenOptions(is_join=False), Reading(_ignore, _ignore)
    return describe_columns(
        table, others, [column], where, given, reading, observed=observed
    ).quantity


def _quantity(table: Table, column: str, description: Description, observed: bool) -> Quantity:
    """Units that the user gave for the column outrank those in the table's rows."""
    quantity: Quantity = getattr(table, "quantity", None) or quantity_in_rows(
        column, description.labels, observed=observed
    )
    given = getattr(table, "units", {})
    if matches := names.matching(column, list(given)):
        return dataclasses.replace(quantity, all_units=(given[matches[0]],), units_column=None)
    return quantity
