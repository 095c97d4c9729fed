"""Turns the paths that a user types into files.

A path may be a file, a glob pattern or a folder of tables. It may be followed by a column or a
variable, as in `runs/*.nc:t2m`, which is called a field.
"""

import glob
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePath
from typing import TypeVar

from tailscore._base import names
from tailscore._base.warn import warn
from tailscore._data.files import formats
from tailscore._data.parsing.fields import PLACEHOLDER, placeholder_values
from tailscore._data.parsing.reading import Reading

AnyPath = TypeVar("AnyPath", bound=PurePath)

GRID_KINDS = {*formats.GRID_KINDS, "grid"}
_GRID_SUFFIXES = {".nc", ".nc4", ".zarr", *formats.GRIB_SUFFIXES}
_TABLE_SUFFIXES = re.compile(
    r"(\.(csv|[tp]sv|tab|txt|dat|stat|(snappy\.|zstd\.)?parquet|parq|pq|feather|arrows?|ipc"
    r"|xls[xm]?|(nd)?json|jsonl|gz|bz2|xz|zip))+$",
    re.IGNORECASE,
)
# Files in a folder that are not data: hidden files, lock files, markers such as _SUCCESS, and
# documents such as README.txt.
_NOT_DATA = re.compile(
    r"\.|~\$|_[^=]*$|(read[-_ ]?me|licen[cs]e|copying|citation|metadat(a|en))(?![a-z])[^=]*$",
    re.IGNORECASE,
)
# Data that is not read from a folder or an archive, such as 2023.ods or 2023.csv.zst.
_OTHER_DATA = re.compile(
    r"\.(ods|xlsb|orc|avro|rds|rda(ta)?|dta|sav|sas7bdat|pkl|pickle|sqlite3?|db|duckdb|tar|tgz|7z|rar"
    r"|zst|lz4|z|(csv|[tp]sv|parquet|jsonl?|xlsx)\.(?!crc$|md5$|sha\d*$|ya?ml$|dvc$)\w+)$",
    re.IGNORECASE,
)


def _exists(text: str) -> bool:
    try:
        return bool(text) and Path(text).exists()
    except OSError:  # Too long to be the name of a file.
        return False


def kind_in_memory(name: str | Path) -> str | None:
    """Return "grid" or "table" for a name such as "<grid obs>", which stands for data in memory."""
    found = re.fullmatch(r"<(grid|table) [\w ]+>", str(name))
    return found[1] if found else None


def existing(pattern: str) -> list[Path]:
    """Return the file of that name, or else the files that match it as a glob, in natural order."""
    if _exists(pattern) or kind_in_memory(pattern):
        return [Path(pattern)]
    if "\0" in pattern:
        return []
    found = glob.glob(pattern)
    if not found and PLACEHOLDER.search(pattern):
        candidates = glob.glob(PLACEHOLDER.sub("*", pattern))
        template = Path(pattern).as_posix()
        found = [path for path in candidates if placeholder_values(template, Path(path).as_posix())]
    return [Path(path) for path in sorted(found, key=names.natural_order)]


def path_labels(pattern: str) -> dict[Path, dict[str, str]]:
    """Return what the placeholders in a pattern like `sim/{station}.csv` are for each file.

    The pattern may name a folder that holds the files. A path that really has braces has no labels.
    """
    if not PLACEHOLDER.search(pattern) or glob.glob(pattern):
        return {}
    template = Path(pattern).as_posix()
    return {
        file: placeholder_values(template, path.as_posix()) or {}
        for path in existing(pattern)
        for file in _files_of(path)
    }


def tables_among(files: Iterable[AnyPath], place: str) -> list[AnyPath]:
    """Pick the tables from the relative paths of the files in a folder or an archive.

    A file that is left out gets a warning if it looks like data all the same.
    """
    tables, other_data = [], []
    for file in files:
        if any(_NOT_DATA.match(part) for part in file.parts):
            continue
        # Hive and Spark may give the parts of a table no suffix.
        if _TABLE_SUFFIXES.search(file.name) or re.fullmatch(r"(part-)?[0-9_]+", file.name):
            tables.append(file)
        elif _OTHER_DATA.search(file.name):
            other_data.append(file.as_posix())
    if tables and other_data:
        warn(
            f"{place}: left out {names.listing(sorted(other_data), 4)}, not being named like a "
            "table that can be read. If that is part of the data, save it as CSV or Parquet."
        )
    return tables


def is_data_name(path: str) -> bool:
    """Whether a name ends in the suffix of a format that can be read."""
    return bool(_TABLE_SUFFIXES.search(path)) or Path(path).suffix.lower() in _GRID_SUFFIXES


def bare_name(path: PurePath) -> str:
    """Return a name without the suffixes of its format: `gfs.0.25.csv.gz` gives `gfs.0.25`."""
    bare = _TABLE_SUFFIXES.sub("", path.name)
    return path.stem if bare == path.name else bare


def systems(files: Sequence[str], reading: Reading) -> list[str]:
    """For `system_from`, name each file's forecast system after the file or after its folder."""
    by_folder = reading.system_from == "folder"
    places = [Path(os.path.abspath(file)) for file in files]
    places = [place.parent for place in places] if by_folder else places
    system_names = [
        place.name.removesuffix(".zip") if by_folder else bare_name(place) for place in places
    ]
    sources: dict[str, dict[Path, None]] = {}
    for system, place in zip(system_names, places, strict=True):
        sources.setdefault(system, {})[place] = None
    for system, (first, *others) in sources.items():
        if others:
            reading.warn(
                f"{first} and {others[0]} have the same name, so both are read as the system "
                f"{system!r}. If they are different systems, rename one."
            )
    return system_names


def _files_of(path: Path) -> list[Path]:
    """Return the tables below a folder. A file or a Zarr store is returned as it is."""
    if not path.is_dir() or formats.is_zarr(path):
        return [path]
    below = (
        Path(root, name) for root, _, files in os.walk(path, followlinks=True) for name in files
    )
    tables = [path / name for name in tables_among([f.relative_to(path) for f in below], str(path))]
    if not tables:
        raise ValueError(
            f"{path} is a folder with no tables in it. To read other files, give a pattern such "
            f"as '{path / '*.nc'}'."
        )
    return sorted(tables, key=lambda file: names.natural_order(str(file)))


def expand(patterns: Iterable[str]) -> list[Path]:
    """Return the files that the paths, patterns and folders name, each file once."""
    paths: dict[object, Path] = {}
    for pattern in patterns:
        found = existing(pattern)
        if not found:
            raise ValueError(f"there is no file {pattern!r}.")
        if len(found) > 1:  # A pattern such as hive/* also fits the marker _SUCCESS.
            found = [path for path in found if path.name != "_SUCCESS"]
        for path in (file for match in found for file in _files_of(match)):
            paths.setdefault(os.path.realpath(path), path)
    return list(paths.values())


def kind(path: Path) -> str:
    """As `formats.kind`, but a source that is in memory is a "table" or a "grid"."""
    return kind_in_memory(path) or formats.kind(path)


def split_field(field: str) -> tuple[list[Path], str | None]:
    """Split a field into its files and its column or variable.

    `a.nc:t2m` and `folder:rain` have both. `a.nc` has no variable (None), and `t2m` has no files.
    """
    # Paths and column names may both contain colons, so find the longest path that exists.
    for colon in reversed([found.start() for found in re.finditer(":", field)]):
        if existing(field[:colon]):
            return expand([field[:colon]]), field[colon + 1 :]
    if Path(field).suffix.lower() in _GRID_SUFFIXES or kind_in_memory(field):
        return expand([field]), None
    pattern = field.rpartition(":")[0]
    if Path(pattern).suffix:
        raise ValueError(f"there is no file {pattern!r}.")
    return [], field
