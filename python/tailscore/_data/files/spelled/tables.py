"""Reading a table's fields that have a selection, a placeholder or a function, as plain columns.

A field is the text that names the data for a role, such as the observations. It may have a
selection, as in `t[level=850]`, a placeholder, as in `day{lead}`, or a function, as in `mean(m*)`.
Its parts are the names of columns, or the patterns, that it is made from.

Each class here is a `Table` that reads from another. `TableView` applies a selection, computes
columns such as `hypot(u,v)`, and unpivots columns such as `day{lead}` into a row for each lead.
`EnsembleSummary` reduces a long table, which has a row for each member, to a row for each case.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from tailscore._base import names
from tailscore._base.options import option
from tailscore._data.describe import vocabulary
from tailscore._data.files.spelled.functions import summarise
from tailscore._data.join.batch import Batch, Rows, Table, Values
from tailscore._data.join.request import ForecastFields, Roles
from tailscore._data.join.tables.long_form import Pivot
from tailscore._data.parsing import fields
from tailscore._data.parsing.fields import DerivedField, Field, PlainField
from tailscore._data.parsing.reading import Condition, Reading
from tailscore._data.parsing.row_conditions import satisfies

# The values of the placeholders in one column's name: (("lead", "1"),) for "day1" as `day{lead}`.
# It is () for a name without placeholders.
Filling = tuple[tuple[str, str], ...]


def views_of(
    table: Table,
    wanted: Mapping[str, Field],
    roles: Roles,
    reading: Reading,
) -> dict[str, tuple[Table, str]]:
    """Return a table and a column for each field that is `wanted` from one table.

    The fields name bare columns. Those with the same selection and placeholders share a view, so
    that their rows are paired without a join.
    """
    views: dict[object, TableView] = {}
    summaries: dict[TableView, EnsembleSummary] = {}
    sources: dict[str, tuple[Table, str]] = {}
    # The columns that a field is made from are values, and must not be taken for labels.
    named = [name for name in roles.named if name not in wanted]
    plain_columns = [str(f) for f in wanted.values() if _is_just_a_column(f, table)]
    kept = {
        column
        for name in (*named, *plain_columns)
        for column in names.matching(name, table.columns)
    }
    parts = (part for field in wanted.values() for part in fields.plain_fields(field))
    used = {
        name for part in parts for group in _columns(part.name, table).values() for name in group
    }
    for text, field in wanted.items():
        if not _is_just_a_column(field, table):
            for part in fields.plain_fields(field):
                if () in _columns(part.name, table):
                    # This is called for its error, if no column has the name.
                    names.find_all(part.name, table.columns, table.name)
        selection, units = _selection_and_units(field, table)
        labels = _placeholders(field, table)
        if (selection, labels) not in views:
            hidden = (used - kept) | _selected_labels(selection, table, roles)
            views[selection, labels] = TableView(table, selection, labels, hidden, reading)
        view = views[selection, labels]
        # A mean or a quantile of a single column must be over rows, one for each member.
        if isinstance(field, DerivedField) and field.function != "hypot" and view.width(field) == 1:
            if view not in summaries:
                summaries[view] = EnsembleSummary(view, roles.member, text, reading)
            sources[text] = summaries[view], summaries[view].add(field, units)
        else:
            sources[text] = view, view.add(field, units, plain_columns)
    return sources


def _is_just_a_column(field: Field, table: Table) -> bool:
    return (
        isinstance(field, PlainField) and not field.selection and () in _columns(field.name, table)
    )


def _columns(name: str, table: Table) -> dict[Filling, list[str]]:
    """Return the columns that a name or a pattern fits, by the values of its placeholders."""
    if names.matching(name, table.columns) or not fields.PLACEHOLDER.search(name):
        return {(): names.matching(name, table.columns)}
    found: dict[Filling, list[str]] = {}
    for column in table.columns:
        if values := fields.placeholder_values(name, column):
            found.setdefault(tuple(sorted(values.items())), []).append(column)
    if not found:
        raise ValueError(
            f"no column of {table.name} fits {name!r}.\nIt has {names.listing(table.columns)}."
        )
    return found


def _placeholders(field: Field, table: Table) -> tuple[str, ...]:
    fillings = (each for part in fields.plain_fields(field) for each in _columns(part.name, table))
    return tuple(sorted({label for filling in fillings for label, _ in filling}))


def _selection_and_units(field: Field, table: Table) -> tuple[tuple[Condition, ...], str | None]:
    """Split the contents of a field's brackets into conditions on rows, and stated units."""
    selections, units = set(), set()
    for part in fields.plain_fields(field):
        selection, stated = fields.without_units(part, table.columns)
        selections |= {selection} - {()}
        units |= {stated} - {None}
    if len(selections) > 1 or len(units) > 1:
        raise ValueError(f"the columns of {str(field)!r} must have the same selection and units.")
    return next(iter(selections), ()), next(iter(units), None)


def _selected_labels(selection: Sequence[Condition], table: Table, roles: Roles) -> set[str]:
    """Return the columns to drop because a selection leaves them with one value.

    A time of issue and a lead stay if the valid time has to be worked out from them, and so does a
    column of units.
    """
    needed = vocabulary.start_and_lead(table.columns)
    needed += filter(None, ["units", roles.lead, *roles.time])
    return {
        name
        for condition in selection
        for name in names.matching(condition.column, table.columns)
        if condition.is_one_value and not any(names.matching(label, [name]) for label in needed)
    }


class TableView:
    """Some rows of a table, with computed columns added and the `hidden` columns left out.

    `labels` are the names of the placeholders. Each row of the table becomes one row for each of
    their values.
    """

    def __init__(
        self,
        table: Table,
        selection: Sequence[Condition],
        labels: Sequence[str],
        hidden: set[str],
        reading: Reading,
    ) -> None:
        self._table, self._selection, self._labels = table, selection, labels
        self._reading = reading
        self._computed: dict[str, Field] = {}
        self._fillings: dict[Filling, None] = {} if labels else {(): None}
        if taken := [label for label in labels if names.matching(label, table.columns)]:
            raise ValueError(f"{table.name} has a column {taken[0]!r}. Rename the placeholder.")
        self.name = table.name + "".join(f"[{condition}]" for condition in selection)
        self.columns = [*(name for name in table.columns if name not in hidden), *labels]
        self.units: dict[str, str] = dict(getattr(table, "units", {}))

    def width(self, field: Field) -> int:
        """Return the most columns, such as members, that a field takes from one row."""
        if isinstance(field, PlainField):
            return max(map(len, _columns(field.name, self._table).values()))
        widths = map(self.width, field.arguments)
        return max(widths) if field.function == "hypot" else sum(widths)

    def add(self, field: Field, units: str | None, patterns: Sequence[str] = ()) -> str:
        """Add a column for a field, and return its name, which none of `patterns` fits."""
        field = fields.map_plain(field, lambda part: PlainField(part.name))
        name = str(field)
        if isinstance(field, PlainField) and not self._labels:
            added = names.matching(name, self._table.columns)
        else:
            if any(names.matching(pattern, [name]) for pattern in patterns):
                name = f"({name})"
            added, self._computed[name] = [name], field
            for part in fields.plain_fields(field):
                self._fillings |= dict.fromkeys(
                    filling for filling in _columns(part.name, self._table) if filling
                )
        self.columns += [column for column in added if column not in self.columns]
        self.units |= dict.fromkeys(added, units) if units else {}
        return name

    def rows(
        self, numbers: Sequence[str], labels: Sequence[str], where: Sequence[Condition] = ()
    ) -> Iterator[Rows]:
        """Yield these columns of the rows that meet the conditions, a block at a time.

        Each block of the underlying table is yielded once for each filling of the placeholders.
        Conditions on computed columns or placeholders are applied here, and the others by that
        table.
        """
        made_here = [*self._computed, *self._labels]

        def view_column(name: str) -> str | None:
            """Return the view's own column of this name, or None if it is one of the table's."""
            return next((c for c in made_here if names.folded(c) == names.folded(name)), None)

        view_conditions = [c for c in where if view_column(c.column)]
        asked = [*numbers, *labels, *(c.column for c in view_conditions)]
        computed = [
            self._computed[c] for name in asked if (c := view_column(name)) in self._computed
        ]
        parts = [part.name for field in computed for part in fields.plain_fields(field)]
        sources = {part: _columns(part, self._table) for part in parts}
        groups = (group for by_filling in sources.values() for group in by_filling.values())
        inputs = (name for group in groups for name in group)
        blocks = self._table.rows(
            list(dict.fromkeys([*(name for name in numbers if not view_column(name)), *inputs])),
            [name for name in labels if not view_column(name)] or self._table.columns[:1],
            [*self._selection, *(c for c in where if c not in view_conditions)],
        )
        any_kept = False
        for block in blocks:
            count = len(next(iter(block.labels.values())))
            for filling in self._fillings:
                values, texts = dict(block.numbers), dict(block.labels)
                for name in asked:
                    if (column := view_column(name)) in self._computed:
                        field = self._computed[column]
                        values[name] = _one_column(
                            field, _compute(field, sources, filling, block, count)
                        )
                        texts[name] = pl.Series(name, values[name], nan_to_null=True)
                    elif column:
                        texts[name] = pl.repeat(dict(filling)[column], count, eager=True).alias(
                            name
                        )
                        values[name] = texts[name].cast(pl.Float64, strict=False).to_numpy()
                rows = Rows(
                    {n: values[n] for n in numbers}, {n: texts[n] for n in labels}, block.place
                )
                met = [satisfies(texts[c.column], c, self._reading)[0] for c in view_conditions]
                if not met or (kept := np.flatnonzero(np.all(met, axis=0))).size:
                    any_kept = True
                    yield rows.take(kept) if met else rows
        if not any_kept:
            raise ValueError(f"no row meets all the conditions of {option('where')}.")


def _compute(
    field: Field,
    sources: Mapping[str, Mapping[Filling, list[str]]],
    filling: Filling,
    block: Rows,
    count: int,
) -> Values:
    """Return a field's values for a block of `count` rows, with a column for each member."""
    if isinstance(field, PlainField):
        # A part may have only some of the placeholders. It is missing where it has no column.
        groups = (group for key, group in sources[field.name].items() if set(key) <= set(filling))
        columns = [block.numbers[name] for name in next(groups, [])]
        return np.stack(columns or [np.full(count, np.nan)], axis=-1)
    arguments = [_compute(part, sources, filling, block, count) for part in field.arguments]
    if field.function != "hypot":
        return summarise(np.hstack(arguments), field.level)[:, None]
    if arguments[0].shape != arguments[1].shape:
        raise ValueError(f"the components of {str(field)!r} differ in their number of columns.")
    return np.asarray(np.hypot(*arguments, dtype=np.float64))


def _one_column(field: Field, values: Values) -> Values:
    if values.shape[1] > 1:
        raise ValueError(
            f"{str(field)!r} has {values.shape[1]} values in each row. For an ensemble, put "
            f"{{member}} in place of * and add {option('member', 'member')}."
        )
    return values[:, 0]


class EnsembleSummary:
    """A long table with its members reduced to their mean or quantiles."""

    def __init__(self, view: TableView, member: str | None, field: str, reading: Reading) -> None:
        self._view, self._reading = view, reading
        found = [name for name in view.columns if vocabulary.named_like([name], "member")]
        if not (member or found):
            raise ValueError(
                f"{field!r} has only one column of members. If each member has a row, name the "
                f"column that numbers them with {option('member')}."
            )
        self._member = names.find(member or found[0], view.columns, view.name)
        self._labels = [name for name in view.columns if name != self._member]
        # For each summary: the view's column of members, and the quantile level (None for a mean).
        self._summaries: dict[str, tuple[str, float | None]] = {}
        self.name, self.columns = view.name, list(self._labels)
        self.units: dict[str, str] = {}

    def add(self, field: DerivedField, units: str | None) -> str:
        name = str(fields.map_plain(field, lambda part: PlainField(part.name)))
        shown = list(self._view.columns)
        self._summaries[name] = self._view.add(field.arguments[0], None), field.level
        self._view.columns = shown  # Other fields must not take the members' values for a label.
        self.columns.append(name)
        self.units |= {name: units} if units else {}
        return name

    def rows(
        self, numbers: Sequence[str], labels: Sequence[str], where: Sequence[Condition] = ()
    ) -> Iterator[Rows]:
        members = list(dict.fromkeys(column for column, _ in self._summaries.values()))
        others = [name for name in numbers if name not in self._summaries]
        identity = list(dict.fromkeys([*labels, *(n for n in self._labels if n not in others)]))
        blocks = self._view.rows([*members, *others], [*identity, self._member], where)
        batches = (
            Batch({n: values[n] for n in members}, {n: values[n] for n in others}, texts, place)
            for values, texts, place in blocks
        )
        # `Pivot` gathers the rows of each case, treating each column of members as a forecast.
        forecasts = tuple(ForecastFields(name, (name,)) for name in members)
        roles = Roles("", forecasts, by=tuple(labels), member=self._member, is_join=True)
        for cases in Pivot(batches, identity, (), roles, self._reading).batches():
            found = {name: cases.values[name] for name in others}
            for name in self._summaries.keys() & set(numbers):
                column, level = self._summaries[name]
                found[name] = summarise(cases.forecasts[column], level)
            yield Rows(found, {name: cases.labels[name] for name in labels}, cases.place)
