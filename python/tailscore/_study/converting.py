"""The option `units`: converting forecasts, observations and thresholds as they are read.

`ConvertedInputs` stands between the files and the join. Whatever comes after it, such as the
percentiles and the checks of the data, sees only values in the study's units.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tailscore._base import names
from tailscore._base.options import option
from tailscore._data.join.request import Inputs
from tailscore._data.parsing.reading import Condition, Tell
from tailscore._data.parsing.unit_conversion import Conversion, conversion
from tailscore._scoring.inputs.units import is_stated, stated_units

if TYPE_CHECKING:
    from tailscore._data.join.batch import Rows, Table


class ConvertedInputs:
    """Gives the join its tables and grids, as `inputs` does, but with the `fields` in `units`.

    Any other field is left as it is. `obs` says which of them is the observations, whose units may
    be in a column of their own.
    """

    def __init__(
        self, inputs: Inputs, fields: Collection[str], obs: str, units: str, note: Tell
    ) -> None:
        self._inputs, self._fields, self.units, self._note = inputs, fields, units, note
        self._tables: dict[Table, ConvertedTable] = {}
        # A table is told of all its columns before any is read.
        in_table = None
        for field in fields:
            if found := inputs.column(field):
                in_table = self._table(found[0])
            # The later members in a.csv:m1,m2 do not name their file again.
            if found or (in_table and names.matching(field, in_table.columns)):
                assert in_table
                in_table.convert(found[1] if found else field, observed=field == obs)

    def _table(self, table: Table) -> ConvertedTable:
        if table not in self._tables:
            self._tables[table] = ConvertedTable(table, self)
        return self._tables[table]

    def column(self, field: str) -> tuple[Table, str] | None:
        found = self._inputs.column(field)
        return found and (self._table(found[0]), found[1])

    def variable(self, field: str) -> Any:
        array = self._inputs.variable(field)
        if field not in self._fields:
            return array
        factor, offset = self.conversion(stated_units(array), field)
        if (factor, offset) != (1, 0):
            encoding, array = array.encoding, array.copy(deep=False)
            array.data, array.encoding = array.data.astype(np.float64) * factor + offset, encoding
        return array.assign_attrs(units=self.units)

    def conversion(self, stated: str | None, what: str) -> Conversion:
        """The factor and the offset from the `stated` units. Messages call the field `what`."""
        if not stated:
            raise ValueError(
                f"{what} states no units, so {option('units', self.units)} cannot convert it. "
                f"State them in brackets after the field, as in FILE:COLUMN[units={self.units}]."
            )
        try:
            found = conversion(stated, self.units)
        except ValueError as error:
            raise ValueError(f"{what} is in {stated!r:.60}, and {error}.") from None
        if found != (1, 0):
            self._note(f"{what} is converted from {stated} to {self.units}.")
        return found


class ConvertedTable:
    """A table in which some columns are converted. Their units may differ from row to row."""

    def __init__(self, table: Table, inputs: ConvertedInputs) -> None:
        self._table, self._inputs = table, inputs
        self.name, self.columns = table.name, table.columns
        self.units: dict[str, str] = dict(getattr(table, "units", {}))
        # For each column to convert: its one conversion, or the column that holds each row's units.
        self._conversions: dict[str, Conversion | str] = {}

    def convert(self, pattern: str, *, observed: bool) -> None:
        """Convert the columns that a name or a pattern fits."""
        from tailscore._data.join.tables.labels import quantity_of_column

        for column in names.matching(pattern, self.columns):
            quantity = quantity_of_column(self._table, column, observed=observed)
            self._conversions[column] = quantity.units_column or self._of(column, quantity.units)
            self.units[column] = self._inputs.units

    def _of(self, column: str, stated: str | None) -> Conversion:
        return self._inputs.conversion(stated, f"{column!r} of {self.name}")

    def rows(
        self, numbers: Sequence[str], labels: Sequence[str], where: Sequence[Condition] = ()
    ) -> Iterator[Rows]:
        columns = {name: names.find(name, self.columns, self.name) for name in numbers}
        conversions = {
            n: self._conversions[c] for n, c in columns.items() if c in self._conversions
        }
        units_columns = [how for how in conversions.values() if isinstance(how, str)]
        for rows in self._table.rows(numbers, [*dict.fromkeys([*labels, *units_columns])], where):
            values = dict(rows.numbers)
            for name, how in conversions.items():
                factor, offset = self._by_row(name, how, rows) if isinstance(how, str) else how
                values[name] = values[name].astype(np.float64) * factor + offset
            yield rows._replace(numbers=values, labels={name: rows.labels[name] for name in labels})

    def _by_row(self, name: str, units_column: str, rows: Rows) -> Any:
        """The factor and the offset of each row. Only a row that has a value needs units."""
        from tailscore._scoring.groups.columns import distinct

        units, codes = distinct(rows.labels[units_column])
        conversions = np.full((len(units), 2), np.nan)
        for at in np.unique(codes[~np.isnan(rows.numbers[name])]).tolist():
            conversions[at] = self._of(name, units[at] if is_stated(units[at]) else None)
        return conversions[codes].T
