"""Opens each table file with the reader for its format.

`TableFiles` calls `open_tables`. A zip archive is unpacked, and gives a table for each file in it.
A format that cannot be read is refused with advice on converting it.

MET, the Model Evaluation Tools, writes .stat files, of which only the lines of matched pairs (a
forecast and its observation) can be scored. A file may have no pairs, and MET may repeat its lines
in .txt files beside it. Both sorts of file are left out.
"""

import contextlib
import dataclasses
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from tailscore._base import names
from tailscore._data.files import formats
from tailscore._data.files.changes import FileStamp
from tailscore._data.files.tables import archive, json_tables, met
from tailscore._data.files.tables.blocks import TableFile, count_named
from tailscore._data.files.tables.decoding import TextFile
from tailscore._data.files.tables.delimited import DelimitedFile
from tailscore._data.files.tables.header import header_on_first_line
from tailscore._data.files.tables.parquet import ColumnarFile
from tailscore._data.files.tables.path_columns import is_path_column
from tailscore._data.files.tables.workbook import Workbook
from tailscore._data.parsing.reading import Reading


class OpenedTable(NamedTuple):
    table: TableFile
    source: Path  # the file on disk, which may be an archive
    path: str  # from which `path_columns` derives the table's extra columns


def open_tables(
    files: dict[str, Path], reading: Reading, wanted: Sequence[str], cleanup: contextlib.ExitStack
) -> list[OpenedTable]:
    """Open the tables in these files: one in each, or several in a zip archive.

    `files` maps each file's name in messages to its path, and `wanted` holds the columns asked for.
    `cleanup` removes what was unpacked.
    """
    opened: list[OpenedTable] = []
    without_pairs: dict[str, met.NoPairsError] = {}
    for name, path in files.items():
        if (kind := _kind(path)) == "zip":
            opened += _open_archive(path, name, reading, wanted, cleanup, without_pairs)
        elif table := _open(path, kind, name, reading, wanted, without_pairs):
            opened.append(OpenedTable(table, path, name))
    return _without_spare_met_files(opened, without_pairs, reading)


def _open_archive(
    path: Path,
    name: str,
    reading: Reading,
    wanted: Sequence[str],
    cleanup: contextlib.ExitStack,
    without_pairs: dict[str, met.NoPairsError],
) -> list[OpenedTable]:
    folder = Path(tempfile.mkdtemp(prefix="tailscore-"))
    cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
    with FileStamp(path, name).unchanged():
        members = archive.unpack(path, name, folder)
    # Progress is counted in bytes of the archive, so scale down what its members report.
    ratio = path.stat().st_size / max(sum(file.stat().st_size for file in members.values()), 1)
    scaled = dataclasses.replace(reading, advance=lambda size: reading.advance(int(size * ratio)))
    tables = {
        member: table
        for member, file in members.items()
        if (table := _open(file, _kind(file), f"{name}/{member}", scaled, wanted, without_pairs))
    }
    unrelated = [m for m, table in tables.items() if not count_named(wanted, table.columns)]
    if 0 < len(unrelated) < len(tables):
        reading.warn(
            f"{name}: left out {names.listing(unrelated, 4)}, with none of the columns asked for."
        )
        tables = {member: table for member, table in tables.items() if member not in unrelated}
    # Downloads often hold a single table with a generic name, such as data.csv. The archive's name
    # then identifies the table, unless a key=value folder inside it gives a column.
    if len(tables) == 1 and "=" not in str(PurePosixPath(next(iter(tables))).parent):
        return [OpenedTable(table, path, name) for table in tables.values()]
    return [OpenedTable(table, path, f"{name}/{member}") for member, table in tables.items()]


def _without_spare_met_files(
    opened: list[OpenedTable], without_pairs: dict[str, met.NoPairsError], reading: Reading
) -> list[OpenedTable]:
    """Drop MET's .txt copies of .stat files, and warn if the pairs do not belong in one mean.

    Files without pairs get a note, or are an error if no file has any.
    """
    texts = {table.name: table.text for table, _, _ in opened if isinstance(table, DelimitedFile)}
    pairs = {name: text for name, text in texts.items() if isinstance(text, met.MatchedPairs)}
    if copies := met.copies_of_stat_files(texts, pairs):
        reading.note(f"Left out {names.listing(copies, 3)}, whose lines the .stat files repeat.")
    if without_pairs and not pairs:
        raise next(iter(without_pairs.values()))
    if without_pairs:
        reading.note(f"Left out {names.listing(without_pairs, 3)}, with no matched pairs.")
        # The text files of such a run hold other types of line, or nothing.
        copies += [
            name for name in met.copies_of_stat_files(texts, without_pairs) if name not in pairs
        ]
    met.warn_of_pooled_files(list(pairs.values()), reading)
    spare = set(copies)
    return [entry for entry in opened if entry.table.name not in spare]


def _kind(path: Path) -> str:
    kind = formats.kind(path)
    return formats.kind_of_zip(path) if kind == "zip" else kind


def _open(
    path: Path,
    kind: str,
    name: str,
    reading: Reading,
    wanted: Sequence[str],
    without_pairs: dict[str, met.NoPairsError],
) -> TableFile | None:
    """Open one table. A MET file without pairs gives None, and is added to `without_pairs`."""
    wanted = [column for column in wanted if not is_path_column(column, name)]
    formats.refuse_unreadable(kind, name)
    if kind == "zip":
        raise ValueError(f"{name} is a zip file within a zip file. Unpack the outer one.")
    if kind in formats.GRID_KINDS:
        raise ValueError(f"{name} is a grid, and not a table.")
    if kind == "xlsx":
        with FileStamp(path, name).unchanged():
            book = Workbook(path, name, reading, wanted)
        return DelimitedFile(book, dataclasses.replace(reading, delimiter=","), wanted, "row")
    if kind != "text":
        return ColumnarFile(path, name, reading, kind)
    text = TextFile(path, name, reading)
    head = text.head()
    if json_tables.is_json(head):
        return json_tables.JsonFile(text, reading, wanted)
    if met.is_stat(head):
        spelling = dataclasses.replace(reading, delimiter="\t", decimal=".")
        try:
            return DelimitedFile(met.MatchedPairs(text, wanted), spelling, wanted)
        except met.NoPairsError as error:
            without_pairs[name] = error
            return None
    # Opening a thousand small files would otherwise read most of their bytes an extra time.
    header = None
    if text.starts_as_ascii and not reading.skip_lines:
        header = header_on_first_line(head.decode(), wanted, reading.delimiter)
    return DelimitedFile(text, reading, wanted, header=header)
