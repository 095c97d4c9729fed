"""Standard error: notes, warnings and, on a terminal, a progress bar."""

import importlib.util
import sys
from typing import Any

import click

from tailscore._base.text import on_one_screen, printable
from tailscore._study.listener import Listener


class Console(Listener):
    has_standard_input = True
    _bar: Any = None
    _stage = ""

    def show_note(self, message: str) -> None:
        self._print(message)

    def show_warning(self, message: str) -> None:
        self._print(f"Warning: {message}")

    def _print(self, message: str) -> None:
        message = on_one_screen(message)
        if self._bar is None:
            click.echo(printable(message), err=True)
        else:
            self._bar.console.out(printable(message), highlight=False)

    def stage(self, description: str, total: int | None = None) -> None:
        """Show a bar for work of this size, or a moving one if the size is unknown."""
        if self._bar is None:  # A bar replaces standard error, by what may deny being a terminal.
            if not sys.stderr.isatty() or importlib.util.find_spec("rich") is None:
                return
            import rich.console
            import rich.progress

            terminal = rich.console.Console(stderr=True)
            self._bar = rich.progress.Progress(
                console=terminal, transient=True, redirect_stdout=False
            )
            self._bar.start()
        from rich.markup import escape

        with self._lock:
            self._stage = description
            for task in self._bar.task_ids:
                self._bar.remove_task(task)
            self._bar.add_task(
                escape(printable(f"{self.subject} {description}".strip())), total=total
            )

    def advance(self, amount: int) -> None:
        with self._lock:
            for task in self._bar.tasks if self._bar else ():
                self._bar.advance(task.id, amount)
                if task.finished:  # What is left has no size, but the bar must not look stuck.
                    self.stage(self._stage)

    def following_dask(self) -> Any:
        """A context in which the bar counts the tasks of each dask computation."""
        from dask.callbacks import Callback

        def start(_: object, state: dict[str, Any]) -> None:
            self.stage("Scoring", len(state["ready"]) + len(state["waiting"]))

        return Callback(start_state=start, posttask=lambda *_: self.advance(1))

    def finish(self) -> None:
        """Clear the bar, before results are printed."""
        if self._bar is not None:
            self._bar.stop()
            self._bar = None
