"""From what the user typed to files, and what kind each is."""

import glob
from collections.abc import Iterable
from pathlib import Path

from tailscore._base import names

_SIGNATURES = {
    b"PAR1": "parquet",
    b"PK\x03\x04": "xlsx",
    b"\xd0\xcf\x11\xe0": "xls",
    b"\x89HDF": "netcdf",
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
    b"CDF\x05": "netcdf",
}
_GRIB_SUFFIXES = {".grib", ".grib1", ".grib2", ".grb", ".grb2"}
GRID_KINDS = {"netcdf", "zarr", "grib"}


def _exists(text: str) -> bool:
    try:
        return bool(text) and Path(text).exists()
    except OSError:  # Too long to be the name of a file.
        return False


def existing(pattern: str) -> list[Path]:
    """The file of that name, or else those that fit it as a glob, in natural order."""
    if _exists(pattern):
        return [Path(pattern)]
    if "\0" in pattern:
        return []
    return [Path(found) for found in sorted(glob.glob(pattern), key=names.natural_order)]


def expand(patterns: Iterable[str]) -> list[Path]:
    """Each file once, however many of the patterns name it."""
    paths: dict[Path, Path] = {}
    for pattern in patterns:
        found = existing(pattern)
        if not found:
            raise ValueError(f"there is no file {pattern!r}.")
        for path in found:
            paths.setdefault(path.resolve(), path)
    return list(paths.values())


def kind(path: Path) -> str:
    """Told from the contents, since names mislead."""
    if path.is_dir():
        if any((path / marker).exists() for marker in ("zarr.json", ".zgroup", ".zmetadata")):
            return "zarr"
        raise ValueError(f"{path} is a folder. To read the files in it, give '{path / '*.csv'}'.")
    with path.open("rb") as file:
        head = file.read(8)
    if path.suffix.lower() in _GRIB_SUFFIXES or (head[:4] == b"GRIB" and head[7:] in b"\1\2"):
        return "grib"
    return _SIGNATURES.get(head[:4], "text")


def split_field(field: str) -> tuple[list[Path], str | None]:
    """The files and the variable of `a.nc:t2m`, `a.nc` or `t2m`."""
    pattern, colon, variable = field.rpartition(":")
    if colon and (found := existing(pattern)):
        return found, variable
    if Path(field).suffix.lower() in {".nc", ".nc4", ".zarr", *_GRIB_SUFFIXES}:
        return expand([field]), None
    if colon and Path(pattern).suffix:
        raise ValueError(f"there is no file {pattern!r}.")
    return [], field
