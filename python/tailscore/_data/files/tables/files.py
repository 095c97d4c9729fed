"""Presents one or more table files with the same columns as a single table.

This is the entry point of the table readers. The joins in `_data/join/` ask `TableFiles.rows` for
the columns that they need, and get batches of rows. The reading itself is done by the table's
`pieces`, a few of them at a time in threads, or on the workers of a cluster.
"""

import contextlib
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from tailscore._base import names
from tailscore._base.options import option
from tailscore._base.threads import map_ahead
from tailscore._data.describe.vocabulary import has_role
from tailscore._data.files.changes import FileStamp
from tailscore._data.files.tables import decoding, delimited
from tailscore._data.files.tables.blocks import TableFile
from tailscore._data.files.tables.opening import open_tables
from tailscore._data.files.tables.parquet import ColumnarFile
from tailscore._data.files.tables.path_columns import path_columns
from tailscore._data.files.tables.pieces import FileWithPath, RowTally, TablePiece
from tailscore._data.join.batch import Rows
from tailscore._data.parsing.reading import Condition, Reading


class TableFiles:
    """Open table files. The columns of the first file are the columns of the table.

    `files` maps each file's name in messages to its path. The `wanted` columns help to find
    headers. `labels` holds, for each file, the values of any placeholders in its path.
    """

    def __init__(
        self,
        files: dict[str, Path],
        wanted: Sequence[str],
        reading: Reading,
        labels: Mapping[Path, dict[str, str]] = {},
    ) -> None:
        self.reading, self._patterns = reading, list(filter(names.is_pattern, wanted))
        cleanup = contextlib.ExitStack()
        weakref.finalize(self, cleanup.close)
        opened = open_tables(files, reading, wanted, cleanup)
        self.files = [each.table for each in opened]
        from_paths = path_columns([each.path for each in opened], reading)
        placeholders = [labels.get(each.source, {}) for each in opened]
        from_paths = [found | own for found, own in zip(from_paths, placeholders, strict=True)]
        # A pattern such as m* is meant for the columns in the file, and not for a folder model=a.
        extra = [
            key
            for key in from_paths[0]
            if key in (*wanted, *placeholders[0])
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
        """Warn of a label, such as a lead, that is ignored because only later files have it."""
        later = {name: file for file in self.files[:0:-1] for name in file.columns}
        for name, file in later.items():
            if has_role(name) and not names.matching(name, self.columns):
                self.reading.warn(
                    f"the column {name!r} of {file.name} is not used, since {self.name} lacks it."
                )

    @property
    def stamps(self) -> list[FileStamp]:
        """One for each file that reading the pieces will open."""
        return [file.stamp for file in self.files if file.stamp]

    def pieces(self) -> list[TablePiece]:
        """Cut the table into pieces, in the order of its rows.

        Parsing has a fixed cost for each call, so small text files are gathered into one piece.
        """
        groups: list[list[FileWithPath]] = []
        room = 0  # how many more bytes the last group may take
        for file, path_values in zip(self.files, self._path_values, strict=True):
            self._check_patterns(file)
            size = delimited.size_if_small(file)
            if size and size <= room and delimited.have_one_layout(groups[-1][0].file, file):
                groups[-1].append(FileWithPath(file, path_values))
                room -= size
                continue
            parts = file.parts() if isinstance(file, ColumnarFile) else [file]
            groups += [[FileWithPath(part, path_values)] for part in parts]
            room = decoding.BLOCK_BYTES - size if size else 0
        return [TablePiece(group, self.columns, self.reading) for group in groups]

    def rows(
        self, numbers: Sequence[str], labels: Sequence[str], where: Sequence[Condition] = ()
    ) -> Iterator[Rows]:
        """Yield the rows that meet `where`, with `numbers` as floats and `labels` unparsed.

        A label that is text has the type String or Categorical.
        """
        pieces = self.pieces()

        def read(piece: TablePiece) -> Iterable[Rows]:
            """Read a piece of bounded size now, in a thread. A long text file is left to stream."""
            file, rows = piece.files[0].file, piece.rows(numbers, labels, where)
            is_bounded = isinstance(file, ColumnarFile) or delimited.size_if_small(file)
            return list(rows) if is_bounded else rows

        # Each piece read ahead takes memory, and polars already uses every core on a large one.
        files = (piece.files[0].file for piece in pieces)
        has_large = any(isinstance(file, ColumnarFile) and file.is_large for file in files)
        for rows in map_ahead(read, pieces, most=1 if has_large else 4):
            yield from rows
        self.check([piece.tally for piece in pieces], where)

    def check(self, tallies: Sequence[RowTally], where: Sequence[Condition]) -> None:
        """After all pieces are read, refuse an empty table, or a value that never occurred."""
        place = names.listing([file.name for file in self.files], 3)
        if not any(tally.read for tally in tallies):
            raise ValueError(f"there are no rows of data below the header of {place}.")
        kept = any(tally.kept for tally in tallies)
        seen = {found for tally in tallies for found in tally.seen}
        for position, condition in enumerate(where):
            if absent := [value for value in condition.values if (position, value) not in seen]:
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
        if file.columns == self.files[0].columns:
            return
        for pattern in self._patterns:
            in_first, in_this = (
                len(names.matching(pattern, f.columns)) for f in (self.files[0], file)
            )
            if in_first != in_this:
                raise ValueError(
                    f"{pattern!r} fits {in_first} columns of {self.files[0].name}, "
                    f"but {in_this} of {file.name}."
                )
