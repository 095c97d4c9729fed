"""Derives extra columns of a table from the paths of its files.

A folder named `key=value`, as in Hive partitioning, gives a column: every row of
`model=ifs/part.csv` has "ifs" in the column `model`. With `system_from`, the name of the file or
of its folder gives one more column, which names the forecast system.
"""

from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

from tailscore._data.files import paths
from tailscore._data.join.request import SYSTEM_FROM_PATH
from tailscore._data.parsing.reading import Reading

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def path_columns(files: Sequence[str], reading: Reading) -> list[dict[str, str | None]]:
    """Return each file's value in each column that any path gives, or None where it has none."""
    by_file = [_partitions(Path(file)) for file in files]
    blank = dict.fromkeys(key for columns in by_file for key in columns)
    by_file = [blank | columns for columns in by_file]
    if reading.system_from:
        for columns, system in zip(by_file, paths.systems(files, reading), strict=True):
            columns[SYSTEM_FROM_PATH] = system
    return by_file


def is_path_column(name: str, file: str) -> bool:
    """Whether the column comes from this file's path, and so is not expected in its header."""
    return name in (SYSTEM_FROM_PATH, *_partitions(Path(file)))


def _partitions(path: Path) -> dict[str, str | None]:
    """Return the keys and values of the `key=value` folders in a path."""
    return {
        unquote(key): None if value in ("", _NO_VALUE) else unquote(value)
        for key, equals, value in (folder.partition("=") for folder in path.parent.parts)
        if key and equals
    }
