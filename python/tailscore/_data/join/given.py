"""Turning the arguments of `pair`, which are frames and arrays, into named fields.

The join refers to its inputs by name, as in "obs.csv:rain", and asks an `Inputs` object for them. A
study answers from files. The classes here answer from the objects given to `pair`, under names that
are made up for them, such as "forecasts['A']:rain". Those names also appear in messages.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from tailscore._base import names
from tailscore._base.arrays import is_instance
from tailscore._base.extras import require
from tailscore._base.warn import warn
from tailscore._data.describe.grids import member_dims
from tailscore._data.describe.model import MissingOption
from tailscore._data.describe.vocabulary import likely_values
from tailscore._data.join.request import ForecastFields
from tailscore._data.parsing.reading import Tell
from tailscore._scoring.inputs.units import stated_units, without_units
from tailscore._scoring.inputs.zones import with_datetime_coords

if TYPE_CHECKING:
    from tailscore._data.join.tables.frames import FrameTable


class Remarks:
    """Collects the notes of a pairing, and gives each warning once however often it arises."""

    def __init__(self) -> None:
        self.notes: dict[str, None] = {}
        self._warned: set[str] = set()

    def note(self, message: str) -> None:
        self.notes[message] = None

    def warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(message)


def checked_array(array: Any, name: str, tell: Tell) -> Any:
    """A user's DataArray as plain numbers, after warning if it seems not to be decoded."""
    from tailscore._data.join.grids.decoding import warn_of_doubts
    from tailscore._data.join.grids.sentinels import watching_for_sentinels

    if not array.size:
        raise ValueError(f"{name} holds no values")
    if (bare := without_units(array)) is not array:
        bare = bare.assign_attrs(units=stated_units(array))
    bare = with_datetime_coords(bare)
    warn_of_doubts(bare, name, tell)
    return watching_for_sentinels(bare, name, tell)


class InMemoryInputs:
    """An `Inputs` for data in memory. Each call of `add` registers one field."""

    def __init__(self, remarks: Remarks) -> None:
        self._remarks = remarks
        self._columns: dict[str, tuple[FrameTable, str]] = {}
        self._variables: dict[str, Any] = {}

    def column(self, field: str) -> tuple[FrameTable, str] | None:
        return self._columns.get(field)

    def variable(self, field: str) -> Any:
        return self._variables[field]

    def _as_table(self, name: str, source: Any) -> Any:
        """Wrap a frame as a table. A DataArray or a Dataset is returned unchanged."""
        if is_instance(source, "xarray", "DataArray", "Dataset"):
            return source
        require("polars", "files")
        from tailscore._data.join.tables.frames import FrameTable

        known = isinstance(source, FrameTable)
        return source if known else FrameTable(name, source, self._remarks.warn)

    def add(
        self, name: str, source: Any, column: Any, argument: str, labels: Sequence[str] = ()
    ) -> str:
        """Register a DataArray, a variable of a Dataset or a column of a frame; return its field.

        If `column` is None, the only one that can hold the values is used, and `labels` are not
        candidates. `argument` is the parameter with which the user could name it, for the error if
        there are several.
        """
        if is_instance(source, "xarray", "Dataset"):
            from tailscore._data.join.grids.decoding import with_labels_as_coords, with_windows

            source = with_labels_as_coords(source)
            variables = list(map(str, source.data_vars))
            if column is None and len(variables) != 1:
                raise MissingOption(
                    f"{name} has {names.listing(variables)}; name one with {argument}="
                )
            chosen = names.find(column or variables[0], variables, name, "variable")
            source = with_windows(source, chosen)
        if is_instance(source, "xarray", "DataArray"):
            self._variables[name] = checked_array(source, name, self._remarks.warn)
            return name
        table = self._as_table(name, source)
        column = _guess_value_column(table, argument, labels) if column is None else str(column)
        self._columns[field := f"{name}:{column}"] = table, column
        return field


class _UnclearColumns:
    """Collects the errors that ask which column is meant, so that one error asks for them all."""

    def __init__(self) -> None:
        self._messages: dict[str, None] = {}

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        if isinstance(error, MissingOption):
            self._messages[str(error)] = None
        return isinstance(error, MissingOption)

    def raise_any(self) -> None:
        if self._messages:
            raise ValueError("\nAlso, ".join(self._messages))


class PairArguments(InMemoryInputs):
    """The forecasts and observations given to `pair`, as the fields `forecasts` and `obs`.

    `forecasts` is one frame or array, or a mapping of them by system. `obs` is another, or the name
    of a column beside the forecasts. `value` and `observed` name the columns or variables of
    numbers, which are guessed if they are None. `labels` are the columns that other options name,
    and which therefore hold no values.
    """

    def __init__(
        self,
        forecasts: Any,
        obs: Any,
        value: Any,
        observed: str | None,
        labels: Sequence[str],
        remarks: Remarks,
    ) -> None:
        super().__init__(remarks)
        several = isinstance(forecasts, Mapping) and not is_instance(forecasts, "xarray", "Dataset")
        sources = {str(n): item for n, item in forecasts.items()} if several else {"": forecasts}
        if not sources:
            raise ValueError("forecasts must hold at least one system")
        shown_names = {name: f"forecasts[{name!r}]" if name else "forecasts" for name in sources}
        sources = {name: self._as_table(shown_names[name], item) for name, item in sources.items()}
        unclear, self.obs = _UnclearColumns(), ""
        if isinstance(obs, str):
            first, *rest = sources.values()
            if rest and hasattr(first, "stacked"):
                first = first.stacked(rest, obs)
            self.obs = self.add("obs", first, obs, "obs")
        else:
            with unclear:
                self.obs = self.add("obs", obs, observed, "observed", labels)
        found = self.column(self.obs)
        # A label of the observations, such as a station's region, may be wanted for `by`.
        columns = [name for name in found[0].columns if name != found[1]] if found else []
        self.observed_labels = [n for n in columns if found and found[0].kind(n) != "float"]
        others = [*labels, *([obs] if isinstance(obs, str) else [])]
        systems = []
        for name, source in sources.items():
            for system, wanted in _columns_by_system(name, value).items():
                # Arrays are registered by field, so each variable of a Dataset needs its own.
                field_names = {
                    c: shown_names[name] if c is None else f"{shown_names[name]}.{c}"
                    for c in wanted
                }
                with unclear:
                    fields = [self.add(field_names[c], source, c, "value", others) for c in wanted]
                    systems.append(
                        ForecastFields(system or self._name_of(fields[0]), tuple(fields))
                    )
        unclear.raise_any()
        self.forecasts = tuple(systems)

    def _name_of(self, field: str) -> str:
        found = self.column(field)
        return found[1] if found else str(self.variable(field).name or "forecast")

    @property
    def arrays(self) -> list[Any]:
        """The forecasts that are DataArrays."""
        return [array for field, array in self._variables.items() if field != self.obs]

    @property
    def has_members(self) -> bool:
        """Whether any system has several values for each case, in columns or along a dimension."""
        fields = [forecast.fields for forecast in self.forecasts]
        columns = [found[1] for listed in fields if (found := self.column(listed[0]))]
        gathers = any(len(listed) > 1 for listed in fields) or any(map(names.is_pattern, columns))
        if gathers or not self.arrays:
            return gathers
        return any(map(member_dims, self.arrays))


def _columns_by_system(name: str, value: Any) -> dict[str, list[Any]]:
    """Return the columns of each system in the source called `name`, from the argument `value`."""
    if isinstance(value, Mapping):
        if name and name not in value:
            raise ValueError(f"value must name the columns of {name!r} too")
        chosen = {name: value[name]} if name in value else value
        return {
            str(n): [columns] if isinstance(columns, str) else list(columns)
            for n, columns in chosen.items()
        }
    if isinstance(value, list | tuple):
        return {f"{name} {column}".strip(): [column] for column in value}
    return {name: [value]}


def value_columns(table: FrameTable, argument: str, labels: Sequence[str]) -> list[str]:
    """The columns that may hold the values: those with a usual name, or else any unlike labels."""
    kinds = {name: table.kind(name) for name in table.columns if name not in labels}
    free = [name for name, kind in kinds.items() if kind in ("float", "whole")]
    flags = [name for name, kind in kinds.items() if kind == "flag"]
    return likely_values(free, flags, argument)


def _guess_value_column(table: FrameTable, argument: str, labels: Sequence[str]) -> str:
    found = value_columns(table, argument, labels)
    if len(found) != 1:
        raise MissingOption(
            f"say with {argument}= which column of {table.name} holds the numbers; it has "
            f"{names.listing(table.columns)}"
        )
    return found[0]
