"""Files with the same columns, read as one table."""

import contextlib
import functools
import weakref
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tailscore._base import names
from tailscore._base.conventions import role_of
from tailscore._base.options import option
from tailscore._data.files.tables.blocks import Block, TableFile
from tailscore._data.files.tables.opening import open_tables
from tailscore._data.files.tables.path_columns import path_columns
from tailscore._data.join.batch import Rows, Values
from tailscore._data.parsing import numerals
from tailscore._data.parsing.labels import satisfies
from tailscore._data.parsing.reading import Condition, Reading
from tailscore._data.parsing.sentinels import without_sentinels


class TableFiles:
    def __init__(self, files: dict[str, Path], wanted: Sequence[str], reading: Reading) -> None:
        """`files` maps a name to show to a path. The `wanted` names help to find a header."""
        self.reading, self._patterns = reading, list(filter(names.is_pattern, wanted))
        cleanup = contextlib.ExitStack()
        weakref.finalize(self, cleanup.close)
        opened = [
            table
            for name, path in files.items()
            for table in open_tables(path, name, reading, wanted, cleanup)
        ]
        self.files = [file for _, file in opened]
        from_paths = path_columns([path for path, _ in opened], reading)
        # A pattern such as m* is meant for the columns in the file, and not for a folder model=a.
        extra = [
            key
            for key in from_paths[0]
            if key in wanted or not any(names.matching(p, [key]) for p in self._patterns)
        ]
        self._constants = [
            {key: values[key] for key in extra if not names.matching(key, file.columns)}
            for file, values in zip(self.files, from_paths, strict=True)
        ]
        self.name = self.files[0].name
        self.columns = [*self.files[0].columns, *self._constants[0]]
        self._warn_of_later_labels()

    def _warn_of_later_labels(self) -> None:
        """The first file's columns are the table's, so cases are not told apart by any others."""
        later = {name: file for file in self.files[:0:-1] for name in file.columns}
        for name, file in later.items():
            if role_of(name) and not names.matching(name, self.columns):
                self.reading.warn(
                    f"the column {name!r} of {file.name} is not used, since {self.name} lacks it."
                )

    def rows(
        self, numbers: Sequence[str], labels: Sequence[str], where: Sequence[Condition] = ()
    ) -> Iterator[Rows]:
        texts = list(dict.fromkeys([*labels, *(condition.column for condition in where)]))
        seen: list[set[str]] = [set() for _ in where]
        rows = kept = 0

        def select(own: dict[str, str], constants: dict[str, str | None], block: Block) -> Block:
            nonlocal rows
            rows += len(block.lines)
            for name in constants.keys() & {own[text] for text in texts}:
                block.labels[name] = _repeated(name, constants[name], len(block.lines))
            if not where:
                return block
            met = np.ones(len(block.lines), bool)
            for condition, found in zip(where, seen, strict=True):
                column = own[condition.column]
                missing = self.reading.missing if column in map(own.get, numbers) else None
                meets, values = satisfies(block.labels[column], condition, missing)
                met &= meets
                found |= values
            return block if met.all() else block.take(np.flatnonzero(met))

        for file, constants in zip(self.files, self._constants, strict=True):
            self._check_patterns(file)
            columns = [*file.columns, *constants]
            own = {name: names.find(name, columns, file.name) for name in (*numbers, *texts)}
            stored_numbers, stored_texts = (
                [own[name] for name in group if own[name] not in constants]
                for group in (numbers, texts)
            )
            for block in file.blocks(
                stored_numbers, stored_texts, functools.partial(select, own, constants)
            ):
                if not (count := len(block.lines)):
                    continue
                kept += count
                for name in constants.keys() & {own[number] for number in numbers}:
                    value = self._path_number(file, name, constants[name])
                    block.numbers[name] = pl.repeat(value, count, dtype=pl.Float64, eager=True)
                yield Rows(
                    {name: self._floats(block.numbers[own[name]], name) for name in numbers},
                    {name: block.labels[own[name]].alias(name) for name in labels},
                    functools.partial(_place, file, block.lines),
                )
        place = names.listing([file.name for file in self.files], 3)
        if not rows:
            raise ValueError(f"there are no rows of data below the header of {place}.")
        for condition, found in zip(where, seen, strict=True):
            if absent := [value for value in condition.values if value not in found]:
                lack = f"no row of {place} has {absent[0]!r} in {condition.column!r}."
                if not (condition.shared and kept):
                    raise ValueError(f"{option('where')}: {lack} Spell the value as the file does.")
                self.reading.note(f"{option('where')}: {lack}")
        if not kept:
            raise ValueError(f"no row meets all the conditions of {option('where')}.")

    def _check_patterns(self, file: TableFile) -> None:
        for pattern in self._patterns:
            ours, theirs = (len(names.matching(pattern, f.columns)) for f in (self.files[0], file))
            if ours != theirs:
                raise ValueError(
                    f"{pattern!r} fits {ours} columns of {self.files[0].name}, "
                    f"but {theirs} of {file.name}."
                )

    def _path_number(self, file: TableFile, name: str, text: str | None) -> Any:
        written = _repeated(name, text, 1)
        cells = numerals.tidy(written, self.reading.missing)
        return numerals.require_numbers(written, cells, ".", lambda _: file.name, "")[0]

    def _floats(self, column: pl.Series, name: str) -> Values:
        return without_sentinels(column.to_numpy(), self.reading, f"column {name!r}")


def _repeated(name: str, text: str | None, count: int) -> pl.Series:
    return pl.repeat(text, count, dtype=pl.String, eager=True).alias(name)


def _place(file: TableFile, lines: Any, row: int, _: str = "") -> str:
    return f"{file.name}, {file.unit} {lines[row]}"
