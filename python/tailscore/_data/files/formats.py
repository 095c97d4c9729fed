"""Tells a file's format from its first bytes, since names mislead.

A format that is recognized but not read is refused by its name, with a way to convert it. This
module imports no reader, so it can choose between those of tables and of grids before either is
loaded.
"""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

GRID_KINDS = {"netcdf", "zarr", "grib"}
GRIB_SUFFIXES = {".grib", ".grib1", ".grib2", ".grb", ".grb2"}
ZARR_GROUP_FILES = ("zarr.json", ".zgroup", ".zmetadata")
# What a damaged compressed stream raises. bz2 raises a plain OSError.
DECOMPRESSION_ERRORS = (EOFError, OSError, zlib.error, lzma.LZMAError)

_HEAD_BYTES = 1024
_COMPRESSIONS: dict[str, tuple[bytes, Callable[[BinaryIO], Any]]] = {
    "gzip": (rb"\x1f\x8b", lambda file: gzip.GzipFile(fileobj=file)),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.BZ2File),
    "xz": (rb"\xfd7zXZ\0", lzma.LZMAFile),
}
# How each format that is read begins.
_READ = {
    "parquet": rb"PAR1",
    "arrow": rb"ARROW1",
    "arrow stream": rb"\xff\xff\xff\xff",
    "zip": rb"PK\x03\x04|PK\x05\x06",
    "netcdf": rb"\x89HDF|CDF[\x01\x02\x05]",
}
# A bulletin header may come before the first message.
_GRIB = re.compile(rb"(?s).*?GRIB...[\x01\x02]")
_AS_TABLE = "Save its table as CSV or Parquet."
# How each other format begins, by the words that follow "FILE is" in its refusal.
_REFUSED = {
    "an old or an encrypted Excel file. Save it as xlsx or CSV.": rb"\xd0\xcf\x11\xe0",
    "in Feather's first format. Save it again with a current version of Arrow.": rb"FEA1\0",
    "an SQLite database. Export a table, as with: sqlite3 -header -csv FILE 'SELECT * FROM t'": (
        rb"SQLite format 3\0"
    ),
    "a DuckDB database. Export a table, as with: COPY t TO 't.parquet'": rb".{8}DUCK.\0",
    f"an Access database. {_AS_TABLE}": rb"\0\x01\0\0Standard (Jet|ACE)",
    f"an ORC file. {_AS_TABLE}": rb"ORC[\x00-\x08\x0a-\x1f]",
    f"an Avro file. {_AS_TABLE}": rb"Obj\x01",
    f"a Python pickle, which is not safe to open. {_AS_TABLE}": rb"\x80[\x02-\x05]",
    "a NumPy array, which has no labels. Save it as NetCDF, or score it in Python.": rb"\x93NUMPY",
    f"an R data file. {_AS_TABLE}": rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]",
    "a MATLAB file. Save it as CSV or NetCDF.": rb"MATLAB \d\.\d MAT-file",
    f"a Stata file. {_AS_TABLE}": rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0",
    f"an SPSS file. {_AS_TABLE}": rb"\$FL[23]@",
    f"a SAS file. {_AS_TABLE}": rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}",
    "an HDF4 file. Convert it to NetCDF, as with h4tonccf.": rb"\x0e\x03\x13\x01",
    "a TIFF image. Convert a GeoTIFF with: gdal_translate -of netCDF IN OUT": (
        rb"II[*+]\0|MM\0[*+]"
    ),
    "a BUFR file. Extract its observations to CSV, as with pdbufr.": rb".{0,100}BUFR...[\x02-\x04]",
    "a tar archive. Unpack it, and give the folder.": rb".{257}ustar[\0 ]",
    "a 7z or RAR archive. Unpack it, and give the folder.": rb"7z\xbc\xaf|Rar!\x1a",
    "compressed with Zstandard. Decompress it with: zstd -d FILE": rb"\x28\xb5\x2f\xfd",
    "compressed with LZ4. Decompress it with: lz4 -d FILE": rb"\x04\x22\x4d\x18",
    "compressed with Unix compress. Decompress it with: gzip -d FILE": rb"\x1f\x9d",
    "a PDF document, and not data.": rb"%PDF-",
    "a web page, and not data. If it was downloaded, the download probably failed.": (
        rb"(?i:(\xef\xbb\xbf)?\s*<(!doctype html|html[\s>]))"
    ),
    f"an XML document. {_AS_TABLE}": rb"(\xef\xbb\xbf)?<\?xml ",
    "a pointer to a file in Git LFS. Fetch the file itself with: git lfs pull": (
        rb"version https://git-lfs"
    ),
}
# The key of a refused format is its reason, so `kind` returns either a format or a reason.
_SIGNATURES = {kind: re.compile(start, re.DOTALL) for kind, start in (_READ | _REFUSED).items()}
_FORMAT_NAMES = {"netcdf": "NetCDF", "grib": "GRIB", "parquet": "Parquet", "zip": "zip"}
# Zip files that are not archives of tables, by a member that each has.
_REFUSED_ZIPS = {
    r"([^/]+/)?(\.zgroup|\.zmetadata|zarr\.json)": "a zipped Zarr store. Unpack it first.",
    r"xl/workbook\.bin": "a binary Excel workbook. Save it as xlsx or CSV.",
    r"META-INF/manifest\.xml": "an OpenDocument file. Save it as xlsx or CSV.",
    r"Index/Document\.iwa": "a Numbers document. Export it as xlsx or CSV.",
    r"word/document\.xml|ppt/presentation\.xml": f"a Word or PowerPoint document. {_AS_TABLE}",
}


def is_zarr(path: Path) -> bool:
    return any((path / marker).exists() for marker in (*ZARR_GROUP_FILES, ".zarray"))


def kind(path: Path) -> str:
    """Return a file's format, such as "parquet", "netcdf" or "text", which may be compressed.

    For a format that is not read, the result is the reason, which `refuse_unreadable` raises.
    """
    if path.is_dir():
        if (path / ".zarray").exists():
            return "one array of a Zarr store. Give the store, as in STORE.zarr:VARIABLE."
        return "zarr"
    with path.open("rb") as file:
        compression, stream = decompressed(file)
        try:
            head = stream.read(_HEAD_BYTES)
        except DECOMPRESSION_ERRORS:
            return "text"  # Its reader reports the damage.
    found = next((kind for kind, start in _SIGNATURES.items() if start.match(head)), "text")
    if found == "text" and (path.suffix.lower() in GRIB_SUFFIXES or _GRIB.match(head)):
        found = "grib"
    if compression and found in (*_READ, "grib"):
        inner = _FORMAT_NAMES.get(found, "Arrow")
        return f"{inner} compressed with {compression}. Decompress it with: {compression} -d FILE"
    return found


def decompressed(file: BinaryIO) -> tuple[str | None, BinaryIO]:
    """Return the name of a file's compression, if it has one, and a stream of its contents."""
    head = file.read(10)
    file.seek(0)
    for name, (start, opener) in _COMPRESSIONS.items():
        if re.match(start, head):
            return name, opener(file)
    return None, file


def kind_of_zip(path: Path) -> str:
    """Return "xlsx", "zip" for an archive, or the reason for a refusal, as `kind` does."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
            for member, reason in _REFUSED_ZIPS.items():
                if any(re.fullmatch(member, name) for name in members):
                    return reason
            if "[Content_Types].xml" not in members:
                return "zip"
            if "xl/workbook.xml" in members:
                with archive.open("xl/workbook.xml") as workbook:
                    if b"purl.oclc.org/ooxml" in workbook.read(_HEAD_BYTES):
                        return "a Strict Open XML workbook. Save it as an ordinary xlsx or as CSV."
            return "xlsx"
    except (zipfile.BadZipFile, RuntimeError, UnicodeError, *DECOMPRESSION_ERRORS):
        # It is damaged, so only its name tells which reader should say so.
        return "xlsx" if path.suffix.lower().startswith(".xls") else "zip"


def refuse_unreadable(kind: str, name: str) -> None:
    """Raise a ValueError if `kind` is the reason for a refusal, and not a format that is read."""
    if kind not in (*_READ, *GRID_KINDS, "text", "xlsx"):
        raise ValueError(f"{name} is {kind}")
