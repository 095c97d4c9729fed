"""Where a running study sends its notes, its warnings and its progress."""

import contextlib
import threading
from typing import Any


class Listener:
    """Keeps each distinct note and warning, so that a report can repeat them.

    It shows nothing. The command's subclass prints the messages and draws a progress bar.
    """

    def __init__(self, origin: str = "") -> None:
        self.origin = origin  # the command line or the call that started the study
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._lock = threading.RLock()  # Readers call from their own threads.

    def note(self, message: str) -> None:
        """Record a choice that was made for the user."""
        if self._is_new(message, self.notes):
            self.show_note(message)

    def warn(self, message: str) -> None:
        """Record a reason to doubt the result."""
        if self._is_new(message, self.warnings):
            self.show_warning(message)

    def _is_new(self, message: str, earlier: list[str]) -> bool:
        with self._lock:
            if message in earlier:
                return False
            earlier.append(message)
            return True

    def show_note(self, message: str) -> None:
        """Called once for each distinct note."""

    def show_warning(self, message: str) -> None:
        """Called once for each distinct warning."""

    def stage(self, description: str, total: int | None = None) -> None:
        """A stage of the work begins. `total` is its size, if that is known."""

    def advance(self, amount: int) -> None:
        """So much more of the present stage is done."""

    def following_dask(self) -> contextlib.AbstractContextManager[Any]:
        """A context in which the tasks of dask's computations count as progress."""
        return contextlib.nullcontext()

    def finish(self) -> None:
        """The work is done, and its results may now be printed."""
