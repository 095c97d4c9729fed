"""`tailscore history`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tailscore._cli import options
from tailscore._cli.compare import exit_with_decision
from tailscore._cli.console import Console
from tailscore._cli.printing import print_result
from tailscore._study.options import DATA, GROUPS, Options

if TYPE_CHECKING:
    from tailscore._study.history import HistoryQuery

_store = click.argument("store", type=click.Path(path_type=Path))
_window = options.together(
    options.extra(
        DATA,
        "--systems",
        "NAME,NAME",
        "The systems to take; by default all that have cases in the window.",
        multiple=True,
    ),
    options.extra(DATA, "--start", "TIME", "The first time, such as 2025-12-01."),
    options.extra(DATA, "--end", "TIME", "The last time. A day or a month is included whole."),
    options.extra(
        GROUPS,
        "--by",
        "KEY",
        "Report by only these of the stored keys; by default by all.",
        multiple=True,
    ),
    options.extra(GROUPS, "--pooled", None, "Pool all the groups.", is_flag=True),
)


@click.group("history")
def command() -> None:
    """Add each day's scores to a file, and ask it at any time.

    STORE is an SQLite file of totals for each time, group, system and region.

    \b
    Examples:
      tailscore history add rain.db today.csv --obs obs -f new -f old \\
          --split 50 --time date --by lead
      tailscore history compare rain.db --method sequential
      tailscore history rank rain.db --start 2025-12 --end 2026-02 --pooled
    """


@command.command("add", cls=options.Command)
@_store
@options.what_to_score
@options.of_study(
    "potential", description="Not for a history, since its fit needs the whole record."
)
@options.named("by", "areas", "time")
@options.how_to_read
@click.pass_obj
def add(console: Console, /, store: Path, **written: Any) -> None:
    """Score FILES, and keep their totals in STORE.

    They replace whatever was added before for the same time and group, so a job may be run again.
    The first add makes STORE and works out any percentiles of --split, which are then kept. Give
    the same --score, --split and --by every time.

    FILES are as for `tailscore compare`.
    """
    from tailscore._study.history import add_to_history

    add_to_history(options.suite_of(written), console, store)


@command.command("compare", cls=options.Command)
@_store
@_window
@options.testing("ewc-skew")
@options.result_format
@options.report
@click.pass_obj
def compare_command(console: Console, /, style: str, report: str | None, **written: Any) -> None:
    """Which system is better in each region, as `tailscore compare` would say.

    It uses the times and groups at which all the systems were added together. If you ask every
    day, use --method sequential.
    """
    from tailscore._study.history import compare_history

    result = compare_history(_query(written), Options.of(written), console, report)
    print_result(result, style, console)
    exit_with_decision(result)


@command.command("rank", cls=options.Command)
@_store
@_window
@options.ranking
@options.result_format
@options.report
@click.pass_obj
def rank_command(console: Console, /, style: str, report: str | None, **written: Any) -> None:
    """Which systems are best in each region, as `tailscore rank` would say."""
    from tailscore._study.history import rank_history

    result = rank_history(_query(written), Options.of(written), console, report)
    print_result(result, style, console)


def _query(written: dict[str, Any]) -> HistoryQuery:
    from tailscore._study.history import HistoryQuery

    if written["pooled"] and written["by"]:
        raise click.UsageError("give --by or --pooled, not both.")
    systems = [name for listed in written["systems"] for name in listed.split(",")] or None
    by = None if written["pooled"] else written["by"] or ...
    return HistoryQuery(written["store"], systems, written["start"], written["end"], by)
