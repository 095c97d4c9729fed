"""Where a running study sends its notes, its warnings and its progress."""

import contextlib
import threading
import uuid
import warnings
from collections.abc import Iterator
from typing import Any

from tailscore._base.warn import DataWarning, warn
from tailscore._study.executor.cluster import active_client


class Listener:
    """Keeps each distinct note and warning, so that a report can repeat them.

    It shows nothing. The command's subclass prints the messages and draws a progress bar.
    """

    # Whether a study that names no file reads standard input, as only the command does.
    has_standard_input = False

    def __init__(self, origin: str = "") -> None:
        self.origin = origin  # the command line or the call that started the study
        self.subject = ""  # what the stages belong to, such as one variable of several
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.doubts: set[str] = set()  # those of the warnings that are about the data
        self._strict = False
        self._lock = threading.RLock()  # Readers call from their own threads.
        self._topic = f"tailscore-{uuid.uuid4().hex}"

    def __reduce__(self) -> tuple[Any, ...]:
        """Readers take their listener to a cluster, where it becomes one that reports back."""
        return _OnWorker, (self._topic,)

    def catch_up(self) -> None:
        """Take in the notes and warnings that were given on the active cluster, if there is one."""
        client = active_client()
        for _, (kind, message) in client.get_events(self._topic) if client else ():
            {"note": self.note, "warn": self.warn, "caution": self.caution}[kind](message)

    def note(self, message: str) -> None:
        """Record a choice that was made for the user."""
        if self._is_new(message, self.notes):
            self.show_note(message)

    def warn(self, message: str) -> None:
        """Record a doubt about the data, or raise it as an error if the study is strict."""
        if self._strict:
            raise DataWarning(message)
        self.doubts.add(message)
        self.caution(message)

    def caution(self, message: str) -> None:
        """Record a limit of the result, such as too few times for a verdict. It is no error."""
        if self._is_new(message, self.warnings):
            self.show_warning(message)

    @contextlib.contextmanager
    def being_strict(self, strict: bool) -> Iterator[None]:
        """With `strict`, raise every doubt about the data, whichever part of the code has it."""
        self._strict = strict
        if not strict:
            yield
            return
        with warnings.catch_warnings(action="error", category=DataWarning):
            yield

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


class _OnWorker(Listener):
    """Sends messages to the log of a cluster's scheduler, where they outlive a lost worker."""

    def __init__(self, topic: str) -> None:
        super().__init__()
        self._topic = topic

    def warn(self, message: str) -> None:
        if self._is_new(message, self.warnings):
            self._send("warn", message)

    def show_note(self, message: str) -> None:
        self._send("note", message)

    def show_warning(self, message: str) -> None:
        self._send("caution", message)

    def _send(self, kind: str, message: str) -> None:
        import distributed

        try:
            distributed.get_worker().log_event(self._topic, (kind, message))
        except ValueError:  # This is no worker, but a process of dask's local scheduler.
            warn(message)
