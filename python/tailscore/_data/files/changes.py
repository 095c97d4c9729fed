"""Detects an input file that is replaced, changed or removed while a job is reading it.

Readers look at a file's header when they open it, and read its values later, perhaps on another
machine. If an operational suite delivers a new file in between, the new values would be read with
the old header. So each reader takes a `FileStamp` on opening, and checks it after every read.
"""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path


class FileStamp:
    """The state of a file when it was opened. `name` is what messages call the file."""

    def __init__(self, path: Path, name: str | None = None) -> None:
        # A worker of a cluster may have another working directory.
        self.path, self.name = path.absolute(), name or str(path)
        self._opened = os.stat(self.path)
        self.size = self._opened.st_size

    def check(self) -> None:
        """Raise a ValueError unless the file is as it was."""
        try:
            now, then = os.stat(self.path), self._opened
        except OSError as error:
            raise ValueError(
                f"{self.name} was removed while it was being read, or this machine cannot see it "
                f"at {self.path} ({error.strerror})."
            ) from error
        rewritten = (now.st_size, now.st_mtime_ns) != (then.st_size, then.st_mtime_ns)
        # Some network file systems renumber inodes, and `chmod` alone changes the ctime.
        swapped = now.st_ino != then.st_ino and now.st_ctime_ns != then.st_ctime_ns
        if rewritten or swapped:
            raise ValueError(
                f"{self.name} changed while it was being read. Run again once it is complete."
            )

    @contextlib.contextmanager
    def unchanged(self) -> Iterator[None]:
        """Check the file after a read. If the read failed, a change is the better explanation."""
        try:
            yield
        except Exception:
            self.check()
            raise
        self.check()
