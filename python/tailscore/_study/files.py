"""The files that a study reads and writes.

`Files` turns the fields that the options name into the tables and grids that pairing takes. Files
are opened once, when they are first needed, and closed when the study ends.
"""

from __future__ import annotations

import contextlib
import dataclasses
import os
import shutil
import sys
import tempfile
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tailscore._base import names
from tailscore._base.extras import require
from tailscore._base.options import OptionError, option
from tailscore._data.files import paths
from tailscore._data.join.request import ForecastFields, Roles
from tailscore._data.parsing.reading import Reading

if TYPE_CHECKING:
    from tailscore._data.files.grids.files import GridFiles
    from tailscore._data.files.tables.files import TableFiles

_PICTURES = (".png", ".svg", ".pdf")


def check_picture(path: str | None) -> None:
    """Refuse, before any work, a plot that could not be drawn."""
    if path:
        if Path(path).suffix.lower() not in _PICTURES:
            raise ValueError(f"a plot is written as {' or '.join(_PICTURES)}: {path}")
        require("matplotlib", "plot")


def check_output(output: str, inputs: Sequence[Path] = ()) -> None:
    """Refuse, before any work, a file that could not be written or would replace an input."""
    target = Path(output).resolve()
    for path in inputs:
        if target.is_relative_to(path.resolve()) or (target.exists() and target.samefile(path)):
            raise ValueError(f"writing {output} would overwrite the input {path}.")
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {output}: there is no folder {Path(output).parent}.")
    if not os.access(target.parent, os.W_OK):
        raise ValueError(f"cannot write {output}: its folder is read-only.")


def _refuse_tables_without_columns(fields: Sequence[str]) -> None:
    if found := [field for field in fields if Path(field).suffix and paths.existing(field)]:
        raise OptionError(f"name the column to read, as in {found[0]}:COLUMN.")


class Files(contextlib.ExitStack):
    """A field is FILE:COLUMN, or else a column or variable of the `shared` files.

    Those are the files that the study lists on their own, as the command's arguments do. The
    fields are the forecasts, observations and weights of `roles`, and any `more`.
    """

    def __init__(
        self, roles: Roles, more: Sequence[str], reading: Reading, threads: int | None
    ) -> None:
        super().__init__()
        self.roles, self.reading, self.threads = roles, reading, threads
        self._forecasts = [field for forecast in roles.forecasts for field in forecast.fields]
        self._fields = [*self._forecasts, roles.obs, *filter(None, [roles.weights, *more])]
        self._tables: dict[tuple[object, ...], TableFiles] = {}
        self._of_systems: dict[str, Any] = {}
        self.shared: dict[str, Path] = {}

    def gather(self, patterns: Sequence[str]) -> None:
        """Find the shared files. Pipes are copied, since a file is read twice."""
        firsts = [self.roles.obs, *(forecast.fields[0] for forecast in self.roles.forecasts)]
        bare = [] if patterns else [field for field in firsts if not paths.split_field(field)[0]]
        at_terminal = sys.stdin is None or sys.stdin.isatty()
        if at_terminal or len(bare) < len(firsts):
            _refuse_tables_without_columns(bare)
        if len(bare) == len(firsts):
            if at_terminal:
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
        self.shared = files

    @cached_property
    def has_shared_table(self) -> bool:
        kinds = {paths.kind(path) for path in self.shared.values()}
        return bool(kinds) and not kinds & paths.GRID_KINDS

    @cached_property
    def _parts_of(self) -> dict[str, tuple[list[Path], str | None]]:
        """The files and the column of each field. A field of the shared files has no files."""
        found = {}
        for field in self._fields:
            try:
                found[field] = paths.split_field(field)
            except ValueError:
                if not self.has_shared_table:
                    raise
                found[field] = [], field  # A column may be called "a.b:c".
        return found

    @property
    def paths(self) -> list[Path]:
        return [
            *self.shared.values(),
            *(path for own, _ in self._parts_of.values() for path in own),
        ]

    @property
    def streamed_size(self) -> int | None:
        """The bytes to be read, if everything is in one table, so that progress can be shown."""
        streamed = self.has_shared_table and len(self.paths) == len(self.shared)
        return sum(path.stat().st_size for path in self.paths) if streamed else None

    @property
    def has_grids(self) -> bool:
        """Whether any grid has been opened."""
        return "_grids" in vars(self)

    def labels_beside(self, thresholds: Sequence[str]) -> list[str]:
        """The other columns of the tables that hold these thresholds, or the weights.

        They may be labels that only the observations have, which the cases must then be given.
        """
        found = [column for field in thresholds if field and (column := self.column(field))]
        if self.roles.weights and (weights := self.column(self.roles.weights)):
            observed = self.column(self.roles.obs)
            if observed and weights[0] is not observed[0]:
                found.append(weights)
        return [name for table, own in found for name in table.columns if name and name != own]

    def column(self, field: str) -> tuple[TableFiles, str] | None:
        """The table that holds a field, and its column there. None means that it is a grid."""
        if field in self._of_systems:
            return None
        own, column = self._parts_of[field]
        if not own:
            return (self._table(self.shared, []), field) if self.has_shared_table else None
        if column is None or paths.kind(own[0]) in paths.GRID_KINDS:
            return None
        files = {str(path): path for path in own}
        if paths.kind(own[0]) != "zip":
            return self._table(files, own), column
        # A workbook may have a sheet of forecasts and another of observations.
        with contextlib.suppress(ValueError):
            if names.matching(column, (table := self._table(files, own)).columns):
                return table, column
        return self._table(files, own, column), column

    def _table(self, files: dict[str, Path], own: list[Path], only: str = "") -> TableFiles:
        require("polars", "files")
        from tailscore._data.files.tables.files import TableFiles

        if (key := (only, *files.values())) not in self._tables:
            here = {f: column for f, (found, column) in self._parts_of.items() if found == own}
            wanted = [only] if only else [str(column) for column in here.values()]
            if not any(found for found, _ in self._parts_of.values()):
                wanted = self.roles.named
            forecasts = any(
                self._parts_of[field][0] in (own, [*files.values()]) for field in self._forecasts
            )
            reading = (
                self.reading if forecasts else dataclasses.replace(self.reading, system_from=None)
            )
            self._tables[key] = TableFiles(files, wanted, reading)
        return self._tables[key]

    def variable(self, field: str) -> Any:
        return self._of_systems[field] if field in self._of_systems else self._grids.variable(field)

    def roles_by_path(self) -> Roles:
        """The roles, with a forecast for each system that the paths of grids name.

        Tables need no such change, since they get a column that names each row's system.
        """
        given = self.roles.forecasts
        if not self.reading.system_from or any(self.column(own.fields[0]) for own in given):
            return self.roles
        systems: dict[str, ForecastFields] = {}
        for forecast in given:
            arrays = {field: self._grids.by_system(field) for field in forecast.fields}
            for name in dict.fromkeys(name for found in arrays.values() for name in found):
                if name in systems:
                    raise ValueError(f"the files of two forecasts name the system {name!r}.")
                if lacking := [field for field, found in arrays.items() if name not in found]:
                    raise ValueError(f"the files of the system {name!r} lack {lacking[0]!r}.")
                own = {f"{field} of {name}": found[name] for field, found in arrays.items()}
                self._of_systems |= own
                systems[name] = ForecastFields(name, tuple(own), forecast.family)
        return dataclasses.replace(self.roles, forecasts=tuple(systems.values()))

    @cached_property
    def _grids(self) -> GridFiles:
        require("xarray", "files")
        dask = require("dask", "files")
        from tailscore._data.files.grids.files import GridFiles

        settings = {"num_workers": self.threads, "array.chunk-size": "32MiB"}
        self.enter_context(dask.config.set(settings))
        return self.enter_context(GridFiles(list(self.shared.values()), self.reading))

    def warn_of_pooled_systems(self, roles: Roles) -> None:
        """Files that start with the same cases are more likely systems than parts of one table."""
        if len(self.shared) < 2 or roles.system or not roles.obs or not self.has_shared_table:
            return
        from tailscore._data.files.tables.files import TableFiles

        quiet = dataclasses.replace(self.reading, warn=lambda _: None, advance=lambda _: None)
        fields = [field for forecast in roles.forecasts for field in forecast.fields]
        cases = []
        for name, path in list(self.shared.items())[:2]:
            table = TableFiles({name: path}, roles.named, quiet)
            labels = [
                n for n in table.columns if n and not any(names.matching(f, [n]) for f in fields)
            ]
            with contextlib.suppress(ValueError):
                columns = next(table.rows([], labels)).labels.values()
                cases.append(set(zip(*(column.head(1000) for column in columns), strict=True)))
        if len(cases) == 2 and len(labels) > 1 and 2 * len(cases[0] & cases[1]) > len(cases[0]):
            self.reading.warn(
                f"{names.listing(list(self.shared)[:2])} hold the same cases, and are scored as "
                f"one table. If each file is a system, add {option('system_from', 'file')}."
            )
