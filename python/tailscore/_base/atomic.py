"""Writing a file so that a reader sees the old one or the new one, never a part."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_NO_SPACE = (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC))


@contextmanager
def replace_atomically(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and move it over `path` if the block succeeds."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {Path(path).parent}")
    if target.exists() and not target.is_file():
        raise OSError(f"cannot write {path}: it is not a regular file")
    # The suffix stays, since writers choose their format by it.
    temporary = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except Exception as error:
        if code := _lack_of_space(error, temporary):
            raise OSError(f"cannot write {path}: {os.strerror(code)}") from error
        raise
    finally:
        temporary.unlink(missing_ok=True)


def _lack_of_space(error: Exception, temporary: Path) -> int | None:
    """Return the error number if writing failed because a disk, a quota or a file is full."""
    for code in _NO_SPACE:
        # polars gives the system's error only as text.
        if getattr(error, "errno", None) == code or f"(os error {code})" in str(error):
            return code
    # NetCDF says only "HDF error", so see whether the file can grow.
    if isinstance(error, RuntimeError | OSError):
        try:
            with temporary.open("ab") as file:
                file.write(bytes(1 << 20))
        except OSError as second:
            return second.errno if second.errno in _NO_SPACE else None
    return None
