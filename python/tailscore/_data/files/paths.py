"""Turns the paths that a user types into files, and tells the format of each.

A path may be a file, a glob pattern or a folder of tables. It may be followed by a column or a
variable, as in `runs/*.nc:t2m`, which is called a field. This module imports no reader, so it can
be used to choose between the readers of tables and of grids before either is loaded.
"""

import glob
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePath

from tailscore._base import names
from tailscore._data.parsing.fields import PLACEHOLDER, placeholder_values
from tailscore._data.parsing.reading import Reading

# The bytes with which each format starts.
_SIGNATURES = {
    b"PAR1": "parquet",
    b"ARROW1": "arrow",
    b"\xff\xff\xff\xff": "arrow stream",
    b"FEA1\0": "old feather",
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
    b"\xd0\xcf\x11\xe0": "xls",
    b"\x89HDF": "netcdf",
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
    b"CDF\x05": "netcdf",
}
_GRIB_SUFFIXES = {".grib", ".grib1", ".grib2", ".grb", ".grb2"}
_GRID_SUFFIXES = {".nc", ".nc4", ".zarr", *_GRIB_SUFFIXES}
GRID_KINDS = {"netcdf", "zarr", "grib", "grid"}
_TABLE_SUFFIXES = re.compile(
    r"(\.(csv|[tp]sv|tab|txt|dat|stat|(snappy\.|zstd\.)?parquet|parq|pq|feather|arrows?|ipc"
    r"|xls[xm]?|(nd)?json|jsonl|gz|zip))+$",
    re.IGNORECASE,
)
# Files in a folder that are not data: hidden files, lock files, markers such as _SUCCESS, and
# documents such as README.txt.
_NOT_DATA = re.compile(
    r"\.|~\$|_[^=]*$|(read[-_ ]?me|licen[cs]e|copying|citation|metadat(a|en))(?![a-z])[^=]*$",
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


def is_table_name(path: PurePath) -> bool:
    """Whether a file in a folder or an archive is a table, judging by its path within it."""
    if any(_NOT_DATA.match(part) for part in path.parts):
        return False
    # Hive and Spark may give the parts of a table no suffix.
    return bool(_TABLE_SUFFIXES.search(path.name) or re.fullmatch(r"(part-)?[0-9_]+", path.name))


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
    found = [place.name.removesuffix(".zip") if by_folder else bare_name(place) for place in places]
    sources: dict[str, dict[Path, None]] = {}
    for system, place in zip(found, places, strict=True):
        sources.setdefault(system, {})[place] = None
    for system, (first, *others) in sources.items():
        if others:
            reading.warn(
                f"{first} and {others[0]} have the same name, so both are read as the system "
                f"{system!r}. If they are different systems, rename one."
            )
    return found


def _is_zarr(path: Path) -> bool:
    return any((path / marker).exists() for marker in ("zarr.json", ".zgroup", ".zmetadata"))


def _files_of(path: Path) -> list[Path]:
    """Return the tables below a folder. A file or a Zarr store is returned as it is."""
    if not path.is_dir() or _is_zarr(path):
        return [path]
    below = (
        Path(root, name) for root, _, files in os.walk(path, followlinks=True) for name in files
    )
    tables = [file for file in below if is_table_name(file.relative_to(path))]
    if not tables:
        raise ValueError(
            f"{path} is a folder with no tables in it. To read other files, give a pattern such "
            f"as '{path / '*.nc'}'."
        )
    return sorted(tables, key=lambda file: names.natural_order(str(file)))


def expand(patterns: Iterable[str]) -> list[Path]:
    """Return the files that the paths, patterns and folders name, each file once."""
    paths: dict[Path, Path] = {}
    for pattern in patterns:
        found = existing(pattern)
        if not found:
            raise ValueError(f"there is no file {pattern!r}.")
        if len(found) > 1:  # A pattern such as hive/* also fits the marker _SUCCESS.
            found = [path for path in found if path.name != "_SUCCESS"]
        for path in (file for each in found for file in _files_of(each)):
            paths.setdefault(path.resolve(), path)
    return list(paths.values())


def kind(path: Path) -> str:
    """Return a file's format, such as "parquet", "netcdf" or "text", from its first bytes."""
    if in_memory := kind_in_memory(path):
        return in_memory
    if path.is_dir():
        return "zarr"
    with path.open("rb") as file:
        head = file.read(8)
    if path.suffix.lower() in _GRIB_SUFFIXES or (head[:4] == b"GRIB" and head[7:] in b"\1\2"):
        return "grib"
    return next((kind for start, kind in _SIGNATURES.items() if head.startswith(start)), "text")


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
