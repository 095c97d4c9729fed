"""A piece of a table that can be read alone: a file, some row groups, or a run of small files.

`files.TableFiles` cuts a table into pieces, and reads them in order. A piece can also be pickled
and read on a worker of a cluster. On top of what each file's reader does, a piece adds the columns
that come from paths (`model=ifs/part.csv`), applies the conditions of `where`, and turns declared
sentinels into NaN.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from tailscore._base import names
from tailscore._data.files.tables import delimited
from tailscore._data.files.tables.blocks import Block, TableFile
from tailscore._data.join.batch import Rows
from tailscore._data.parsing import numerals
from tailscore._data.parsing.reading import Condition, Reading
from tailscore._data.parsing.row_conditions import satisfies
from tailscore._data.parsing.sentinels import without_sentinels


class FileWithPath(NamedTuple):
    """An open file, and the values of the columns that only its path gives."""

    file: TableFile
    path_values: dict[str, str | None]


@dataclass
class RowTally:
    """What reading a piece met, from which `TableFiles.check` judges the whole table."""

    read: int = 0
    kept: int = 0  # rows that met the conditions
    # The values of the conditions that occurred, each with the position of its condition.
    seen: set[tuple[int, str]] = field(default_factory=set)


@dataclass
class TablePiece:
    """A `Table` that is a part of another. After `rows` is exhausted, `tally` holds what it met.

    It has several files only if they are small text files with the same header.
    """

    files: list[FileWithPath]
    columns: list[str]
    reading: Reading
    tally: RowTally = field(default_factory=RowTally)

    @property
    def name(self) -> str:
        return self.files[0].file.name

    def rows(
        self, numbers: Sequence[str], labels: Sequence[str], where: Sequence[Condition] = ()
    ) -> Iterator[Rows]:
        """Yield the rows that meet `where`, with `numbers` as floats and `labels` unparsed."""
        self.tally = RowTally()
        first, path_values = self.files[0]
        request = _ColumnRequest([*first.columns, *path_values], first.name, numbers, labels, where)
        stored = request.stored(path_values)
        together = None
        if len(self.files) > 1:
            together = delimited.read_together([each.file for each in self.files], *stored)
        if together is None:
            for each in self.files:
                yield from self._rows_of_file(each, request)
            return
        # The block's `lines` count its rows from 0, and `starts` holds the first row of each file.
        block, heights = together
        starts = np.cumsum([0, *heights])

        def file_of(rows: Block) -> np.ndarray:
            return np.searchsorted(starts, rows.line_array(), side="right") - 1

        def place(line: int) -> str:
            index = int(np.searchsorted(starts, line, side="right")) - 1
            file = self.files[index].file
            return f"{file.name}, {file.unit} {delimited.first_line(file) + line - starts[index]}"

        block = self._select(request, self.files, file_of, block)
        yield from self._finished(request, self.files, file_of, block, place)

    def _rows_of_file(self, each: FileWithPath, request: "_ColumnRequest") -> Iterator[Rows]:
        def file_of(rows: Block) -> np.ndarray:
            return np.zeros(len(rows.lines), np.uint32)

        def place(line: int) -> str:
            return f"{each.file.name}, {each.file.unit} {line}"

        select = functools.partial(self._select, request, [each], file_of)
        for block in each.file.blocks(*request.stored(each.path_values), select):
            yield from self._finished(request, [each], file_of, block, place)

    def _select(
        self,
        request: "_ColumnRequest",
        files: list[FileWithPath],
        file_of: Callable[[Block], np.ndarray],
        block: Block,
    ) -> Block:
        """Add the labels from paths, and keep the rows that meet the conditions.

        `file_of` gives, for each row of a block, the position of its file in `files`.
        """
        self.tally.read += len(block.lines)
        for name in files[0].path_values.keys() & set(request.texts):
            values = pl.Series(name, [each.path_values[name] for each in files], pl.Categorical)
            block.labels[name] = values.gather(file_of(block))
        if not request.where:
            return block
        met = np.ones(len(block.lines), bool)
        for position, condition in enumerate(request.where):
            column = request.spelling[condition.column]
            missing = self.reading.missing if column in request.number_columns else None
            meets, occurring = satisfies(block.labels[column], condition, self.reading, missing)
            met &= meets
            self.tally.seen |= {(position, value) for value in occurring}
        return block if met.all() else block.take(np.flatnonzero(met))

    def _finished(
        self,
        request: "_ColumnRequest",
        files: list[FileWithPath],
        file_of: Callable[[Block], np.ndarray],
        block: Block,
        place: Callable[[int], str],
    ) -> Iterator[Rows]:
        """Yield a selected block under the names that were asked for, unless it is empty."""
        lines = block.lines
        if not len(lines):
            return
        self.tally.kept += len(lines)
        for name in files[0].path_values.keys() & set(request.number_columns):
            values = pl.concat([self._path_number(each, name) for each in files])
            block.numbers[name] = values.gather(file_of(block))
        floats = {
            name: block.numbers[request.spelling[name]].to_numpy() for name in request.numbers
        }
        yield Rows(
            {n: without_sentinels(v, self.reading, f"column {n!r}") for n, v in floats.items()},
            {name: block.labels[request.spelling[name]].alias(name) for name in request.labels},
            lambda row, _="": place(int(lines[row])),
        )

    def _path_number(self, each: FileWithPath, name: str) -> pl.Series:
        """Parse the value of a column that comes from the file's path as a number."""
        text = pl.Series(name, [each.path_values[name]], pl.String)
        cells = numerals.tidy(text, self.reading.missing)
        return numerals.require_numbers(text, cells, ".", lambda _: each.file.name, "")


class _ColumnRequest:
    """The columns that were asked for. Names match loosely, so `spelling` gives the file's own."""

    def __init__(
        self,
        columns: list[str],
        file_name: str,
        numbers: Sequence[str],
        labels: Sequence[str],
        where: Sequence[Condition],
    ) -> None:
        self.numbers, self.labels, self.where = numbers, labels, where
        # A condition is tested on the text of its column, even if that column is scored too.
        texts = dict.fromkeys([*labels, *(condition.column for condition in where)])
        self.spelling = {name: names.find(name, columns, file_name) for name in (*numbers, *texts)}
        self.number_columns = [self.spelling[name] for name in numbers]
        self.texts = [self.spelling[name] for name in texts]

    def stored(self, path_values: dict[str, str | None]) -> tuple[list[str], list[str]]:
        """Return the columns to read from the file itself: as numbers, and as labels."""
        return (
            [name for name in self.number_columns if name not in path_values],
            [name for name in self.texts if name not in path_values],
        )
