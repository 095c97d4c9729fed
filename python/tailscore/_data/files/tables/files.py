"""Presents one or more table files with the same columns as a single table.

This is the entry point of the table readers. The joins in `_data/join/` ask `TableFiles.rows` for
the columns that they need, and get batches of rows. On top of what each file's reader does, this
module adds the columns that come from paths (`model=ifs/part.csv`), applies `where`, and turns
declared sentinels into NaN.
"""

import contextlib
import functools
import weakref
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tailscore._base import names
from tailscore._base.options import option
from tailscore._data.describe.vocabulary import has_role
from tailscore._data.files.tables.blocks import Block, TableFile
from tailscore._data.files.tables.opening import open_tables
from tailscore._data.files.tables.path_columns import path_columns
from tailscore._data.join.batch import Rows, Values
from tailscore._data.parsing import numerals
from tailscore._data.parsing.reading import Condition, Reading
from tailscore._data.parsing.row_conditions import satisfies
from tailscore._data.parsing.sentinels import without_sentinels


class TableFiles:
    """Open table files. The columns of the first file are the columns of the table."""

    def __init__(
        self,
        files: dict[str, Path],
        wanted: Sequence[str],
        reading: Reading,
        labels: Mapping[Path, dict[str, str]] = {},
    ) -> None:
        """`files` maps each file's name in messages to its path.

        The `wanted` columns help to find headers. `labels` are those that placeholders in the paths
        give.
        """
        self.reading, self._patterns = reading, list(filter(names.is_pattern, wanted))
        cleanup = contextlib.ExitStack()
        weakref.finalize(self, cleanup.close)
        opened = [
            (*table, labels.get(path, {}))
            for name, path in files.items()
            for table in open_tables(path, name, reading, wanted, cleanup)
        ]
        self.files = [file for _, file, _ in opened]
        from_paths = path_columns([path for path, _, _ in opened], reading)
        from_paths = [found | own for found, (_, _, own) in zip(from_paths, opened, strict=True)]
        # A pattern such as m* is meant for the columns in the file, and not for a folder model=a.
        extra = [
            key
            for key in from_paths[0]
            if key in (*wanted, *opened[0][2])
            or not any(names.matching(p, [key]) for p in self._patterns)
        ]
        # For each file, the values of the columns that its path gives and that it does not store.
        self._path_values = [
            {key: values[key] for key in extra if not names.matching(key, file.columns)}
            for file, values in zip(self.files, from_paths, strict=True)
        ]
        self.name = self.files[0].name
        self.columns = [*self.files[0].columns, *self._path_values[0]]
        self._warn_of_later_labels()

    def _warn_of_later_labels(self) -> None:
        """Warn of a label, such as a lead, that only later files have, and that is therefore
        ignored.
        """
        later = {name: file for file in self.files[:0:-1] for name in file.columns}
        for name, file in later.items():
            if has_role(name) and not names.matching(name, self.columns):
                self.reading.warn(
                    f"the column {name!r} of {file.name} is not used, since {self.name} lacks it."
                )

    def rows(
        self, numbers: Sequence[str], labels: Sequence[str], where: Sequence[Condition] = ()
    ) -> Iterator[Rows]:
        """Yield the rows that meet `where`, with the columns `numbers` as floats and `labels`
        unparsed.

        After the last row, it is an error if there were none, or if a value in `where` never
        occurred.
        """
        texts = list(dict.fromkeys([*labels, *(condition.column for condition in where)]))
        seen: list[set[str]] = [set() for _ in where]
        rows = kept = 0

        def select(
            spelling: dict[str, str], path_values: dict[str, str | None], block: Block
        ) -> Block:
            nonlocal rows
            rows += len(block.lines)
            for name in path_values.keys() & {spelling[text] for text in texts}:
                block.labels[name] = _repeated(name, path_values[name], len(block.lines))
            if not where:
                return block
            met = np.ones(len(block.lines), bool)
            for condition, found in zip(where, seen, strict=True):
                column = spelling[condition.column]
                missing = self.reading.missing if column in map(spelling.get, numbers) else None
                meets, values = satisfies(block.labels[column], condition, self.reading, missing)
                met &= meets
                found |= values
            return block if met.all() else block.take(np.flatnonzero(met))

        for file, path_values in zip(self.files, self._path_values, strict=True):
            self._check_patterns(file)
            columns = [*file.columns, *path_values]
            # Names are matched loosely, so each file may spell a column in its own way.
            spelling = {name: names.find(name, columns, file.name) for name in (*numbers, *texts)}
            stored_numbers, stored_texts = (
                [spelling[name] for name in group if spelling[name] not in path_values]
                for group in (numbers, texts)
            )
            for block in file.blocks(
                stored_numbers, stored_texts, functools.partial(select, spelling, path_values)
            ):
                if not (count := len(block.lines)):
                    continue
                kept += count
                for name in path_values.keys() & {spelling[number] for number in numbers}:
                    value = self._path_number(file, name, path_values[name])
                    block.numbers[name] = pl.repeat(value, count, dtype=pl.Float64, eager=True)
                yield Rows(
                    {name: self._floats(block.numbers[spelling[name]], name) for name in numbers},
                    {name: block.labels[spelling[name]].alias(name) for name in labels},
                    functools.partial(_place, file, block.lines),
                )
        place = names.listing([file.name for file in self.files], 3)
        if not rows:
            raise ValueError(f"there are no rows of data below the header of {place}.")
        for condition, found in zip(where, seen, strict=True):
            if absent := [value for value in condition.values if value not in found]:
                problem = f"no row of {place} has {absent[0]!r} in {condition.column!r}."
                if not (condition.shared and kept):
                    raise ValueError(
                        f"{option('where')}: {problem} Spell the value as the file does."
                    )
                self.reading.note(f"{option('where')}: {problem}")
        if not kept:
            raise ValueError(f"no row meets all the conditions of {option('where')}.")

    def _check_patterns(self, file: TableFile) -> None:
        """Check that a pattern such as m* matches as many columns in this file as in the first."""
        for pattern in self._patterns:
            in_first, in_this = (
                len(names.matching(pattern, f.columns)) for f in (self.files[0], file)
            )
            if in_first != in_this:
                raise ValueError(
                    f"{pattern!r} fits {in_first} columns of {self.files[0].name}, "
                    f"but {in_this} of {file.name}."
                )

    def _path_number(self, file: TableFile, name: str, text: str | None) -> Any:
        """Parse the value of a column that comes from the file's path as a number."""
        written = _repeated(name, text, 1)
        cells = numerals.tidy(written, self.reading.missing)
        return numerals.require_numbers(written, cells, ".", lambda _: file.name, "")[0]

    def _floats(self, column: pl.Series, name: str) -> Values:
        return without_sentinels(column.to_numpy(), self.reading, f"column {name!r}")


def _repeated(name: str, text: str | None, count: int) -> pl.Series:
    return pl.repeat(text, count, dtype=pl.String, eager=True).alias(name)


def _place(file: TableFile, lines: Any, row: int, _: str = "") -> str:
    return f"{file.name}, {file.unit} {lines[row]}"
