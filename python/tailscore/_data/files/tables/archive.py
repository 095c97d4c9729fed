"""Unpacks the tables in a zip archive into a temporary folder, to be read like other files.

An archive that would expand enormously is refused, so that a small download cannot fill the disk.
An xlsx workbook, which is a zip archive too, and compressed text get the same check.
"""

import lzma
import shutil
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from tailscore._base import names
from tailscore._data.files import paths

# Real tables seldom compress even 50-fold. Below `_HARMLESS_BYTES`, any ratio is accepted.
_MAX_RATIO = 200
_HARMLESS_BYTES = 1 << 26


def check_zip_expansion(members: Sequence[zipfile.ZipInfo], path: Path, name: str) -> None:
    """Refuse an archive whose members would expand beyond reason. Messages call it `name`.

    The members' stated sizes can be trusted, since `zipfile` never returns more than those.
    """
    check_expansion(sum(member.file_size for member in members), path.stat().st_size, name)


def check_expansion(unpacked: int, packed: int, name: str) -> None:
    """Refuse a compressed file of `packed` bytes that is known to give `unpacked` bytes or more."""
    if unpacked > max(_HARMLESS_BYTES, _MAX_RATIO * packed):
        raise ValueError(
            f"{name} would unpack to {unpacked / 1e6:,.0f} MB or more, over {_MAX_RATIO} times its "
            "size. If you trust it, unpack it yourself and give the tables as CSV files."
        )


def unpack(path: Path, name: str, folder: Path) -> dict[str, Path]:
    """Unpack an archive's tables into `folder`, and map their names in the archive to the copies.

    The copies are just numbered, so that no name in the archive can lead outside the folder.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            files = [member for member in archive.infolist() if not member.is_dir()]
            for member in files:  # Some Windows programs write backslashes between folders.
                member.filename = member.filename.replace("\\", "/")
            chosen = set(paths.tables_among((PurePosixPath(m.filename) for m in files), name))
            tables = [member for member in files if PurePosixPath(member.filename) in chosen]
            if not tables:
                contents = names.listing((member.filename for member in files), 4) or "nothing"
                raise ValueError(
                    f"{name} holds no tables, but {contents}. Unpack it to read those."
                )
            check_zip_expansion(tables, path, name)
            copies: dict[str, Path] = {}
            for member in sorted(tables, key=lambda member: names.natural_order(member.filename)):
                if member.filename in copies:
                    raise ValueError(f"{name} holds two files called {member.filename!r}.")
                if member.flag_bits & 1:
                    raise ValueError(f"{name} has a password. Unpack it first.")
                copies[member.filename] = folder / str(len(copies))
                with archive.open(member) as source, copies[member.filename].open("wb") as copy:
                    shutil.copyfileobj(source, copy)
            return copies
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, UnicodeError) as error:
        raise ValueError(f"{name} is a zip file that is damaged or cut short: {error}") from error
    except (NotImplementedError, OSError) as error:
        raise ValueError(f"{name} cannot be unpacked: {error}") from error
