"""Putting arrays aside, so that a long job can come back to them without holding them in memory."""

import math
import tempfile
import threading
import weakref
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_IN_MEMORY = 1 << 24  # bytes


class Spooled(NamedTuple):
    """Where an array is in a `Spool`."""

    offset: int
    dtype: np.dtype[Any]
    shape: tuple[int, ...]


class Spool:
    """Arrays in a temporary file, which is made only if they outgrow 16 MB.

    The file has no name, so it vanishes even if the process is killed. Threads may share a spool.
    """

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._lock, self._size = threading.Lock(), 0
        weakref.finalize(self, self._file.close)

    def put(self, array: NDArray[Any]) -> Spooled:
        with self._lock:
            spooled = Spooled(self._size, array.dtype, array.shape)
            try:
                self._file.seek(self._size)
                self._size += self._file.write(_bytes(np.ascontiguousarray(array)))
                self._file.flush()
            except OSError as error:
                raise OSError(
                    error.errno,
                    f"cannot write a temporary file in {tempfile.gettempdir()}: {error.strerror}. "
                    "The environment variable TMPDIR chooses another folder",
                ) from error
        return spooled

    def get(self, spooled: Spooled, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        """A copy of the array, or of its rows from `start` up to `stop`."""
        length, *rest = spooled.shape
        array = np.empty(((length if stop is None else stop) - start, *rest), spooled.dtype)
        with self._lock:
            self._file.seek(spooled.offset + start * math.prod(rest) * array.itemsize)
            self._file.readinto(_bytes(array))
        return array


def _bytes(array: NDArray[Any]) -> memoryview:
    return array.reshape(-1).view(np.uint8).data
