"""Files with the same columns, read as one table."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tailscore._base import names
from tailscore._base.options import option
from tailscore._files import paths
from tailscore._files.tables.blocks import TableFile
from tailscore._files.tables.decoding import TextFile
from tailscore._files.tables.delimited import DelimitedFile
from tailscore._files.tables.parquet import ParquetFile
from tailscore._files.tables.workbook import Workbook
from tailscore._pairing.batch import Rows, Values
from tailscore._parsing import numerals
from tailscore._parsing.labels import satisfies
from tailscore._parsing.reading import Condition, Reading


class TableFiles:
    def __init__(self, files: dict[str, Path], wanted: Sequence[str], reading: Reading) -> None:
        """`files` maps a name to show to a path. The `wanted` names help to find a header."""
        self.reading, self._patterns = reading, list(filter(names.is_pattern, wanted))
        self.files = [_open(path, name, reading, wanted) for name, path in files.items()]
        self.name, self.columns = self.files[0].name, self.files[0].columns

    def rows(
        self, numbers: Sequence[str], labels: Sequence[str], where: Sequence[Condition] = ()
    ) -> Iterator[Rows]:
        texts = list(dict.fromkeys([*labels, *(condition.column for condition in where)]))
        seen: list[set[str]] = [set() for _ in where]
        rows = kept = 0
        for file in self.files:
            self._check_patterns(file)
            own = {name: names.find(name, file.columns, file.name) for name in (*numbers, *texts)}
            for block in file.blocks([own[n] for n in numbers], [own[n] for n in texts]):
                rows += len(block.lines)
                if where:
                    tests = [satisfies(block.labels[own[c.column]], c) for c in where]
                    for found, (_, values) in zip(seen, tests, strict=True):
                        found |= values
                    block = block.take(np.flatnonzero(np.all([met for met, _ in tests], axis=0)))
                kept += len(block.lines)
                if len(block.lines):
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
                raise ValueError(
                    f"{option('where')}: no row of {place} has {absent[0]!r} in "
                    f"{condition.column!r}. Spell the value as the file does."
                )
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

    def _floats(self, column: pl.Series, name: str) -> Values:
        return numerals.without_sentinels(column.to_numpy(), self.reading, f"column {name!r}")


def _place(file: TableFile, lines: Any, row: int) -> str:
    return f"{file.name}, {file.unit} {lines[row]}"


def _open(path: Path, name: str, reading: Reading, wanted: Sequence[str]) -> TableFile:
    kind = paths.kind(path)
    if kind == "parquet":
        return ParquetFile(path, name, reading)
    if kind == "xlsx":
        book = Workbook(path, name, reading, list(wanted))
        return DelimitedFile(book, dataclasses.replace(reading, delimiter=","), list(wanted), "row")
    if kind == "xls":
        raise ValueError(f"{name} is an old or an encrypted Excel file. Save it as xlsx or CSV.")
    return DelimitedFile(TextFile(path, name, reading), reading, list(wanted))
