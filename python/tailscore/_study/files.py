"""The files that a study reads.

`Files` turns the fields that the options name into the tables and grids that pairing takes. Files
are opened once, when they are first needed, and closed when the study ends. A field is the text
that names some values:

    obs.csv:rain       a column of a table, or a variable of a grid
    rain               a "bare" name, which is looked for in the shared files
    z[level=500]       a "spelled" field: one with a selection, a {placeholder} or a function
    hypot(a.nc:u,v)    another, whose "parts" are a.nc:u and a.nc:v

Pairing asks `column` for each field, and then `variable` if the field proves not to be in a table.
"""

from __future__ import annotations

import contextlib
import dataclasses
import shutil
import sys
import tempfile
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tailscore._base import names
from tailscore._base.extras import require
from tailscore._base.options import OptionError, option
from tailscore._data.files import paths
from tailscore._data.files.changes import FileStamp
from tailscore._data.files.grids.opened import OpenGrids
from tailscore._data.files.spelled.resolving import first_source, part_names, resolve, split_name
from tailscore._data.join.request import ForecastFields, Roles
from tailscore._data.parsing import fields as spelling
from tailscore._data.parsing.reading import Condition, Reading
from tailscore._study.in_memory import as_dataset

if TYPE_CHECKING:
    from tailscore._data.files.grids.files import GridFiles
    from tailscore._data.join.batch import Table

CELL_AREA = "cell-area"  # as the weights, unless a column or variable has this name


def _refuse_tables_without_columns(fields: Sequence[str]) -> None:
    if found := [field for field in fields if Path(field).suffix and paths.existing(field)]:
        raise OptionError(f"name the column to read, as in {found[0]}:COLUMN.")


class Files(contextlib.ExitStack):
    """Finds the table or the grid of each field, and keeps the files open.

    The `shared` files are those that the study lists on their own, as the command's arguments do.
    `roles` says which fields are the forecasts, the observations and the weights, and `more` lists
    any others, such as thresholds. `reading` holds the options of the readers. Data in memory is
    found in `data`. The variables of a study share the grids that are `opened`.
    """

    def __init__(
        self,
        roles: Roles,
        more: Sequence[str],
        reading: Reading,
        threads: int | None,
        data: Mapping[str, Any] | None = None,
        opened: OpenGrids | None = None,
    ) -> None:
        super().__init__()
        self.roles, self.reading, self.threads = roles, reading, threads
        self._data, self._opened = data or {}, opened
        self._forecasts = [field for forecast in roles.forecasts for field in forecast.fields]
        self._fields = [*self._forecasts, roles.obs, *filter(None, [roles.weights, *more])]
        self._tables: dict[tuple[object, ...], Table] = {}
        self._of_systems: dict[str, Any] = {}  # the arrays of the fields that `roles_by_path` makes
        self._stored: dict[str, tuple[Table, str] | None] = {}  # the cache of `_stored_column`
        self._views: dict[Table, dict[str, tuple[Table, str]]] = {}  # the cache of `_columns_in`
        # What the placeholders in a path such as sim/{station}.csv are for each shared file.
        self._shared_labels: dict[Path, dict[str, str]] = {}
        self.member = roles.member  # what numbers the members, for a field such as mean(x)
        self.shared: dict[str, Path] = {}
        self._shared_patterns: Sequence[str] = ()

    def gather(self, patterns: Sequence[str], *, or_standard_input: bool = False) -> None:
        """Find the shared files. Pipes are copied, since a file is read twice.

        With `or_standard_input`, a study that names no file at all reads its standard input.
        """
        # Only the first field of a forecast need name a file, as in a.csv:m1,m2.
        firsts = [self.roles.obs, *(forecast.fields[0] for forecast in self.roles.forecasts)]
        firsts = list(map(first_source, firsts))
        bare = [] if patterns else [field for field in firsts if not paths.split_field(field)[0]]
        has_no_input = not or_standard_input or sys.stdin is None or sys.stdin.isatty()
        # A bare name such as obs.csv is probably a file that was given without its column.
        if has_no_input or len(bare) < len(firsts):
            _refuse_tables_without_columns(bare)
        if len(bare) == len(firsts):
            if has_no_input:
                if not or_standard_input:
                    raise OptionError(
                        f"say which file holds {bare[0]!r}, as FILE:COLUMN or with "
                        f"{option('files')}."
                    )
                raise OptionError("give a file to read, or - for standard input.")
            patterns = ["-"]
        files = {str(path): path for path in paths.expand(p for p in patterns if p != "-")}
        pipes = {name: path for name, path in files.items() if path.is_fifo()}
        sources = {name: self.enter_context(path.open("rb")) for name, path in pipes.items()}
        if "-" in patterns:
            sources["standard input"] = sys.stdin.buffer  # type: ignore[assignment]
        for name, source in sources.items():
            # Windows cannot delete the copy while polars has it mapped.
            folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
            files[name] = Path(self.enter_context(folder)) / "input"
            with files[name].open("wb") as copy:
                shutil.copyfileobj(source, copy)
            if not files[name].stat().st_size:
                _refuse_tables_without_columns(bare)
        self.shared, self._shared_patterns = files, patterns
        for pattern in patterns:
            self._shared_labels |= paths.path_labels(pattern)

    def patterns(self) -> dict[str, str]:
        """How the user named each set of several files, by the name of its first file."""
        first, *others = self._shared_patterns or [""]
        shared = first + f" and {len(others):,} more" * bool(others)
        found = {next(iter(self.shared)): shared} if len(self.shared) > 1 else {}
        return found | {
            str(own[0]): split_name(name)[0]
            for name, (own, _) in self._parts_of.items()
            if len(own) > 1
        }

    @cached_property
    def has_shared_table(self) -> bool:
        kinds = {paths.kind(path) for path in self.shared.values()}
        return bool(kinds) and not kinds & paths.GRID_KINDS

    @cached_property
    def _parts_of(self) -> dict[str, tuple[list[Path], str | None]]:
        """The files and the column of each name that may be read. A bare name has no files.

        A field such as mean(m*) may be a column's name, so it is here as well as its parts.
        """
        located = {}
        for field in self._fields:
            parts = part_names(field)
            for name in dict.fromkeys([field, *parts]):
                try:
                    located[name] = paths.split_field(name)
                except ValueError:
                    if name in parts and not (self.has_shared_table or split_name(field)[0]):
                        raise
                    located[name] = [], name  # A column may be called "a.b:c".
        return located

    @cached_property
    def _parsed(self) -> dict[str, spelling.Field]:
        return {field: resolve(field, self.exists) for field in self._fields}

    def _is_spelled(self, field: str) -> bool:
        """Whether a field is more than a name, having a selection, a placeholder or a function."""
        if self._parsed[field] != spelling.PlainField(field):
            return True
        return bool(spelling.PLACEHOLDER.search(field)) and not self.exists(field)

    def exists(self, name: str) -> bool:
        """Whether a table or a grid really has the column or variable that FILE:COLUMN names."""
        file, column = split_name(name)
        if stored := self._stored_column(name):
            return bool(names.matching(stored[1], stored[0].columns))
        if not column or not (file or self.shared) or paths.path_labels(file):
            return False
        return bool(names.matching(column, self._grids.variable_names(name)))

    @property
    def paths(self) -> list[Path]:
        named = (path for files, _ in self._parts_of.values() for path in files)
        return [path for path in (*self.shared.values(), *named) if not paths.kind_in_memory(path)]

    @property
    def stamps(self) -> list[FileStamp]:
        """The size and date of each opened file, by which a later change to it is detected."""
        opened = [*self._tables.values(), *([self._grids] if self.has_grids else [])]
        return [stamp for files in opened for stamp in getattr(files, "stamps", ())]

    @property
    def streamed_size(self) -> int | None:
        """The bytes to be read, if everything is in one table, so that progress can be shown."""
        streamed = self.has_shared_table and not self._data and len(self.paths) == len(self.shared)
        return sum(path.stat().st_size for path in self.paths) if streamed else None

    @property
    def has_grids(self) -> bool:
        """Whether any grid has been opened."""
        return "_grids" in vars(self)  # where the cached property is kept, once it has been used

    def labels_beside(self, thresholds: Sequence[str]) -> list[str]:
        """The other columns of the tables that hold these thresholds, or the weights.

        They may be labels that only the observations have, which the cases must then be given.
        """
        sources = [column for field in thresholds if field and (column := self.column(field))]
        if self.roles.weights and (weights := self.column(self.roles.weights)):
            observed = self.column(self.roles.obs)
            if observed and weights[0] is not observed[0]:
                sources.append(weights)
        return [
            name for table, values in sources for name in table.columns if name and name != values
        ]

    def column(self, field: str) -> tuple[Table, str] | None:
        """The table that holds a field, and its column there. None means that it is a grid."""
        if field in self._of_systems or (field == CELL_AREA and not self.exists(field)):
            return None
        if (table := self._table_of(field)) is None:
            return None
        if table not in self._views:
            self._views[table] = self._columns_in(table)
        return self._views[table][field]

    def _table_of(self, field: str) -> Table | None:
        """The table that stores all of a field's parts, or None if they are in grids."""
        found = [
            self._stored_column(part.name) for part in spelling.plain_fields(self._parsed[field])
        ]
        tables = {column[0] if column else None for column in found}
        if len(tables) > 1:
            raise ValueError(f"the columns of {field!r} must all be in one table.")
        return tables.pop()

    def _columns_in(self, table: Table) -> dict[str, tuple[Table, str]]:
        """The table and the column of every field that is read from this table's files.

        If any of those fields is spelled, they are read through views, which select or derive the
        values.
        """

        def bare(part: spelling.PlainField) -> spelling.PlainField:
            found = self._stored_column(part.name)
            return dataclasses.replace(part, name=found[1]) if found else part

        here = [field for field in self._fields if self._table_of(field) is table]
        wanted = {field: spelling.map_plain(self._parsed[field], bare) for field in here}
        if not any(map(self._is_spelled, here)):
            return {field: (table, str(parsed)) for field, parsed in wanted.items()}
        from tailscore._data.files.spelled.tables import views_of

        roles = dataclasses.replace(self.roles, member=self.member)
        return views_of(table, wanted, roles, self.reading)

    def _stored_column(self, field: str) -> tuple[Table, str] | None:
        """As `column`, for a name that is taken literally, without selections or functions."""
        if field not in self._stored:
            self._stored[field] = self._open_column(field)
        return self._stored[field]

    def _open_column(self, field: str) -> tuple[Table, str] | None:
        if field in self._parts_of:
            named_files, column = self._parts_of[field]
        else:
            named_files, column = paths.split_field(field) if split_name(field)[0] else ([], field)
        if not named_files:  # a bare name
            return (
                (self._table(self.shared, [], self._shared_labels), field)
                if self.has_shared_table
                else None
            )
        if column is None or paths.kind(named_files[0]) in paths.GRID_KINDS:
            return None
        files = {str(path): path for path in named_files}
        labels = paths.path_labels(field.removesuffix(f":{column}"))
        if paths.kind(named_files[0]) != "zip":
            return self._table(files, named_files, labels), column
        # A workbook, which is a zip file, may have a sheet of forecasts and another of
        # observations. If the sheet that fits best lacks this column, open one for it alone.
        with contextlib.suppress(ValueError):
            if names.matching(column, (table := self._table(files, named_files, labels)).columns):
                return table, column
        return self._table(files, named_files, labels, column), column

    def _table(
        self,
        files: dict[str, Path],
        named_files: list[Path],
        labels: dict[Path, dict[str, str]],
        only: str = "",
    ) -> Table:
        """Open `files` as one table, or return the table if it is open already.

        `named_files` are the files as a field names them, and are empty for the shared files.
        `labels` has the values of the placeholders in each path. The reader is told which columns
        are wanted, since it finds the header line or the sheet by them. With `only`, it looks for
        that column alone.
        """
        require("polars", "files")
        from tailscore._data.files.tables.files import TableFiles

        key = (only, *next(iter(labels.values()), ()), *files.values())
        if key not in self._tables and (name := next(iter(files))) in self._data:
            from tailscore._data.join.tables.frames import FrameTable

            self._tables[key] = FrameTable(name, self._data[name], self.reading.warn)
        if key not in self._tables:
            here = {
                f: column
                for f, (its_files, column) in self._parts_of.items()
                if its_files == named_files
            }
            wanted = [only] if only else [str(column) for column in here.values()]
            if not any(its_files for its_files, _ in self._parts_of.values()):
                wanted = [*self.roles.named, *(name for name in wanted if name not in self._fields)]
            wanted = [spelling.PLACEHOLDER.sub("*", name) for name in wanted]
            holds_forecasts = any(
                self._parts_of[first_source(field)][0] in (named_files, [*files.values()])
                for field in self._forecasts
            )
            # `system_from` names systems after their files, so it is for forecasts only.
            reading = (
                self.reading
                if holds_forecasts
                else dataclasses.replace(self.reading, system_from=None)
            )
            self._tables[key] = TableFiles(files, wanted, reading, labels)
        return self._tables[key]

    def variable(self, field: str) -> Any:
        """The DataArray of a field that is in a grid."""
        if field in self._of_systems:
            return self._of_systems[field]
        if field == CELL_AREA and not self.exists(field):
            return self._cell_areas()
        if not self._is_spelled(field):
            return self._grids.variable(field)
        from tailscore._data.files.spelled.grids import read_field, variables_named

        variables = partial(variables_named, self._grids)
        return read_field(self._parsed[field], variables, self.member, self.reading)

    def _cell_areas(self) -> Any:
        """The areas of the cells of the forecasts' grid, or else of the observations'."""
        grids = [field for field in (*self._forecasts, self.roles.obs) if not self.column(field)]
        if not grids or self.roles.at:
            raise OptionError(
                f"{option('weights', CELL_AREA)} is for the cells of a grid. For stations or rows, "
                "give a column of weights."
            )
        return self._grids.cell_areas(next(spelling.plain_fields(self._parsed[grids[0]])).name)

    def _by_system(self, field: str) -> dict[str, Any]:
        """The array of a field for each system that its files or their folders name."""
        if not self._is_spelled(field):
            return self._grids.by_system(field)
        from tailscore._data.files.spelled.grids import read_field

        parsed = self._parsed[field]
        parts = {
            part.name: self._grids.by_system(part.name) for part in spelling.plain_fields(parsed)
        }
        field_by_system: dict[str, Any] = {}
        for system in dict.fromkeys(name for arrays in parts.values() for name in arrays):
            if lacking := [name for name, arrays in parts.items() if system not in arrays]:
                raise ValueError(f"the files of the system {system!r} lack {lacking[0]!r}.")
            arrays = {name: [by_system[system]] for name, by_system in parts.items()}
            field_by_system[system] = read_field(
                parsed, arrays.__getitem__, self.member, self.reading
            )
        return field_by_system

    def refuse_comparisons_of_values(self, conditions: Sequence[Condition]) -> None:
        """Refuse to choose cases by the size of the observations or of a forecast.

        Scores of such a subset reward a forecaster for exaggerating. The conditions in the brackets
        of those fields are checked too.
        """
        parts = [
            part
            for field in (self.roles.obs, *self._forecasts)
            for part in spelling.plain_fields(self._parsed[field])
        ]
        systems = [forecast.name for forecast in self.roles.forecasts]
        for condition in (*conditions, *(c for part in parts for c in part.selection)):
            if not condition.bounds:  # Only a comparison, such as rain>10, has bounds.
                continue
            compared = [split_name(name)[1] or name for name in part_names(condition.column)]
            values = [split_name(part.name)[1] or self._only_variable(part.name) for part in parts]
            patterns = [spelling.PLACEHOLDER.sub("*", name) for name in values]
            if condition.column in systems or any(
                names.matching(name, compared) for name in patterns
            ):
                raise ValueError(
                    f"{condition} chooses cases by an observation or a forecast, and scores of "
                    "such cases reward exaggeration. To score the extremes fairly, keep every case "
                    f"and use {option('split', condition.bounds[0][1])}."
                )

    def _only_variable(self, file: str) -> str:
        """The name of the variable in a grid that is given without one."""
        return next(iter(self._grids.variable_names(file)), "")

    def roles_by_path(self) -> Roles:
        """The roles, with a forecast for each system that the paths of grids name.

        Tables need no such change, since they get a column that names each row's system.
        """
        given = self.roles.forecasts
        if not self.reading.system_from or any(self.column(f.fields[0]) for f in given):
            return self.roles
        systems: dict[str, ForecastFields] = {}
        for forecast in given:
            arrays = {field: self._by_system(field) for field in forecast.fields}
            for name in dict.fromkeys(name for by_system in arrays.values() for name in by_system):
                if name in systems:
                    raise ValueError(f"the files of two forecasts name the system {name!r}.")
                if lacking := [
                    field for field, by_system in arrays.items() if name not in by_system
                ]:
                    raise ValueError(f"the files of the system {name!r} lack {lacking[0]!r}.")
                new_fields = {
                    f"{field} of {name}": by_system[name] for field, by_system in arrays.items()
                }
                self._of_systems |= new_fields
                systems[name] = ForecastFields(name, tuple(new_fields), forecast.family)
        return dataclasses.replace(self.roles, forecasts=tuple(systems.values()))

    @cached_property
    def _grids(self) -> GridFiles:
        require("xarray", "files")
        dask = require("dask", "files")
        from tailscore._data.files.grids.files import GridFiles

        settings = {"num_workers": self.threads, "array.chunk-size": "32MiB"}
        self.enter_context(dask.config.set(settings))
        opened = self.enter_context(OpenGrids()) if self._opened is None else self._opened
        for name, source in self._data.items():
            if paths.kind_in_memory(name) == "grid":
                opened.datasets[Path(name)] = [as_dataset(name, source, self.reading.warn)]
        return GridFiles(list(self.shared.values()), self.reading, opened)

    def warn_of_pooled_systems(self, roles: Roles) -> None:
        """Warn if the first two shared files seem to be two systems, and not parts of one table.

        They do if most of their first thousand rows agree in all the columns other than the
        forecasts.
        """
        if (
            len(self.shared) < 2
            or self._shared_labels
            or roles.system
            or not roles.obs
            or not self.has_shared_table
        ):
            return
        from tailscore._data.files.tables.files import TableFiles

        quiet = dataclasses.replace(self.reading, warn=lambda _: None, advance=lambda _: None)
        fields = [part for field in self._forecasts for part in (field, *part_names(field))]
        cases = []
        for name, path in list(self.shared.items())[:2]:
            with contextlib.suppress(ValueError):
                table = TableFiles({name: path}, roles.named, quiet)
                labels = [
                    n
                    for n in table.columns
                    if n and not any(names.matching(f, [n]) for f in fields)
                ]
                columns = next(table.rows([], labels)).labels.values()
                cases.append(set(zip(*(column.head(1000) for column in columns), strict=True)))
        if len(cases) == 2 and len(labels) > 1 and 2 * len(cases[0] & cases[1]) > len(cases[0]):
            self.reading.warn(
                f"{names.listing(list(self.shared)[:2])} hold the same cases, and are scored as "
                f"one table. If each file is a system, add {option('system_from', 'file')}."
            )
