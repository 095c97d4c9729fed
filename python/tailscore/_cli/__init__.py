"""The `tailscore` command.

It starts with numpy and click alone. Readers and plots are imported once they are needed.
"""

import contextlib
import errno
import io
import shlex
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import click

import tailscore as ts
from tailscore._base.options import spelling_options
from tailscore._base.text import on_one_screen, printable
from tailscore._cli import compare, demo, describe, diagnose, history, murphy, rank, score
from tailscore._cli.console import Console
from tailscore._cli.options import as_flag


@contextlib.contextmanager
def _unwinding_on_termination() -> Iterator[None]:
    """Make SIGTERM and SIGHUP raise SystemExit, so that temporary files are removed on the way out.

    A signal that is ignored, as under `nohup`, or that has a handler already, is left alone.
    """

    def stop(number: int, _: object) -> None:
        for each in numbers:  # A second signal must not interrupt the cleaning up.
            signal.signal(each, signal.SIG_IGN)
        raise SystemExit(128 + number)

    known = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [n for n in known if is_main and signal.getsignal(n) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


_SUBCOMMANDS = (score, describe, compare, rank, murphy, diagnose, history, demo)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def main(self, *args: Any, **options: Any) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                # A pipe or a file gets UTF-8 in any locale; a terminal keeps what it can show.
                encoding = None if stream.isatty() else "utf-8"
                stream.reconfigure(encoding=encoding, errors="backslashreplace")
        # On Windows click would expand a pattern of columns as if it named files.
        with _unwinding_on_termination():
            return super().main(*args, windows_expand_args=False, **options)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["tailscore.arguments"] = list(args)  # The report says what made it.
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        ctx.obj = console = Console(shlex.join(["tailscore", *ctx.meta["tailscore.arguments"]]))
        try:
            with warnings.catch_warnings(), spelling_options(as_flag):
                warnings.simplefilter("always", UserWarning)
                warnings.showwarning = lambda message, *_, **__: console.caution(str(message))
                return super().invoke(ctx)
        except ts.DataWarning as doubt:
            cause = printable(on_one_screen(str(doubt))).rstrip(".")
            message = f"{cause}.\nWithout --strict this is a warning."
            raise click.ClickException(message) from doubt
        except MemoryError as error:
            raise click.ClickException(
                "there is not enough memory. Take a part of the data with --where, or use "
                "`tailscore score`, which streams."
            ) from error
        except (ValueError, ImportError, OSError) as error:
            if isinstance(error, OSError) and error.errno == errno.EPIPE:
                raise  # click ends quietly, as `| head` expects.
            lines = map(printable, on_one_screen(str(error)).splitlines())
            raise click.ClickException("\n".join(lines)) from error
        finally:
            console.finish()


@click.group(
    cls=_Commands,
    commands=[each.command for each in _SUBCOMMANDS],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(ts.__version__, prog_name="tailscore")
def main() -> None:
    """Find which forecast is better where it matters, from tables or grids.

    A score is split over regions of the outcome, such as "below 100" and "100 and above". The
    parts sum to the whole, and no forecaster can gain on any of them by exaggerating.

    \b
    Examples:
      tailscore demo
      tailscore score prices.csv --obs obs --forecast A --split p95
      tailscore compare prices.csv --obs obs --forecast A --forecast B \\
          --split 100 --time date --report report.html
    """
