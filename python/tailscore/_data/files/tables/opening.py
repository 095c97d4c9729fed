"""Opens a table file with the reader for its format.

`TableFiles` calls `open_tables` for each of its files. A zip archive is unpacked, and gives a table
for each file in it. A format that cannot be read is refused with advice on converting it.
"""

import contextlib
import dataclasses
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from tailscore._base import names
from tailscore._data.files import paths
from tailscore._data.files.tables import archive, json_tables, met
from tailscore._data.files.tables.blocks import TableFile, count_named
from tailscore._data.files.tables.decoding import TextFile
from tailscore._data.files.tables.delimited import DelimitedFile
from tailscore._data.files.tables.parquet import ColumnarFile
from tailscore._data.files.tables.path_columns import is_path_column
from tailscore._data.files.tables.workbook import Workbook
from tailscore._data.parsing.reading import Reading

_REFUSED = {
    "xls": "an old or an encrypted Excel file. Save it as xlsx or CSV.",
    "old feather": "in Feather's first format. Save it again with a current version of Arrow.",
    "zip": "a zip file within a zip file. Unpack the outer one.",
    **dict.fromkeys(paths.GRID_KINDS, "a grid, and not a table."),
}


def open_tables(
    path: Path, name: str, reading: Reading, wanted: Sequence[str], cleanup: contextlib.ExitStack
) -> list[tuple[str, TableFile]]:
    """Open the tables in a file: one, or several for a zip archive.

    Each comes with the path from which `path_columns` derives its extra columns. `name` is what
    messages call the file, `wanted` holds the columns asked for, and `cleanup` removes what was
    unpacked.
    """
    if _kind(path) != "zip":
        return [(name, _open(path, name, reading, wanted))]
    folder = Path(tempfile.mkdtemp(prefix="tailscore-"))
    cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
    members = archive.unpack(path, name, folder)
    # Progress is counted in bytes of the archive, so scale down what its members report.
    compression = path.stat().st_size / max(
        sum(file.stat().st_size for file in members.values()), 1
    )
    member_reading = dataclasses.replace(
        reading, advance=lambda size: reading.advance(int(size * compression))
    )
    tables = {m: _open(file, f"{name}/{m}", member_reading, wanted) for m, file in members.items()}
    unrelated = [m for m, table in tables.items() if not count_named(wanted, table.columns)]
    if 0 < len(unrelated) < len(tables):
        reading.warn(
            f"{name}: left out {names.listing(unrelated, 4)}, with none of the columns asked for."
        )
        tables = {member: table for member, table in tables.items() if member not in unrelated}
    # Downloads often hold a single table with a generic name, such as data.csv. The archive's name
    # then identifies the table, unless a key=value folder inside it gives a column.
    named_by_archive = len(tables) == 1 and "=" not in str(PurePosixPath(next(iter(tables))).parent)
    return [
        (name if named_by_archive else f"{name}/{member}", table)
        for member, table in tables.items()
    ]


def _kind(path: Path) -> str:
    kind = paths.kind(path)
    return "xlsx" if kind == "zip" and archive.is_workbook(path) else kind


def _open(path: Path, name: str, reading: Reading, wanted: Sequence[str]) -> TableFile:
    kind = _kind(path)
    wanted = [column for column in wanted if not is_path_column(column, name)]
    if kind in _REFUSED:
        raise ValueError(f"{name} is {_REFUSED[kind]}")
    if kind == "xlsx":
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
        return DelimitedFile(met.MatchedPairs(text, wanted), spelling, wanted)
    return DelimitedFile(text, reading, wanted)
