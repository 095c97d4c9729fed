"""`tailscore history`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

import tailscore as ts
from tailscore._analysis.inference.joint import as_joint_method
from tailscore._base.extras import require
from tailscore._base.text import counted
from tailscore._cli import compare, options, rank, verdicts
from tailscore._cli.arguments import NO_CASES, arguments_of, reference_among
from tailscore._cli.console import Console
from tailscore._cli.printing import print_result
from tailscore._cli.study import check_output, locating, open_study
from tailscore._scoring.groups.labels import Labels
from tailscore._scoring.scores.quantiles import RaggedQuantileCRPS

if TYPE_CHECKING:
    from tailscore._analysis.history.adding import Changes
    from tailscore._analysis.history.window import Window

_FEW_TIMES = 30  # to take percentiles from, for good

_store = click.argument("store", type=click.Path(path_type=Path))
_window = options.together(
    options.data(
        "--systems",
        "NAME,NAME",
        "The systems to take; by default all that have cases in the window.",
        multiple=True,
    ),
    options.data("--start", "TIME", "The first time, such as 2025-12-01."),
    options.data("--end", "TIME", "The last time. A day or a month is included whole."),
    options.grouping(
        "--by", "KEY", "Report by only these of the stored keys; by default by all.", multiple=True
    ),
    options.grouping("--pooled", None, "Pool all the groups.", is_flag=True),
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
@options.by
@options.time
@options.how_to_read
@click.pass_obj
def add(console: Console, /, store: Path, **chosen: Any) -> None:
    """Score FILES, and keep their totals in STORE.

    They replace whatever was added before for the same time and group, so a job may be run again.
    The first add makes STORE and works out any percentiles of --split, which are then kept. Give
    the same --score, --split and --by every time.

    FILES are as for `tailscore compare`.
    """
    from tailscore._analysis.history import adding, description, scoring
    from tailscore._cli.kept import KeptSplits

    kept = KeptSplits(store, chosen["splits"], chosen["split_by"])
    with (
        kept,
        open_study(
            chosen, [str(store)], ordered=True, needs_time=True, percentiles=kept.percentiles
        ) as study,
    ):
        given, score = arguments_of(study), study.score
        time = given.time if given.calendar is None else _time_labels(given.calendar, given.time)
        with locating(given.place):
            entry = scoring.scored(score, given.systems, given.obs, given.weights, time, given.by)
        if not entry.n:
            raise ValueError(NO_CASES)
        if isinstance(score, RaggedQuantileCRPS):  # Whether a day's levels are ragged is chance.
            score = ts.QuantileCRPS(score.levels, regions=score.regions)
        changes = adding.add(kept.store, description.described(score, lambda _: True), entry)
        kept.keep(study.files)
        if kept.has_new_percentiles and (times := len(entry.keys[-1].values)) < _FEW_TIMES:
            console.warn(
                f"the percentiles of --split come from only {counted(times, 'time')}, and are kept "
                "for every later add. Start a history with a long record, or give numbers."
            )
    console.note(f"{store}: {counted(entry.n, 'case')}; {_told(changes)}.")


def _time_labels(calendar: Sequence[Labels], codes: Any) -> Any:
    """Several columns, such as a date and an hour, become text that sorts as they do."""
    if not calendar:
        raise ValueError("a history needs the time of each case. Name its column with --time.")
    if len(calendar) == 1:
        return Labels(calendar[0].values, codes)
    import polars as pl

    parts = zip(*(map(_sortable, column.each()) for column in calendar), strict=True)
    return Labels(pl.Series([" / ".join(part) for part in parts]), np.asarray(codes))


def _sortable(label: Any) -> str:
    if not isinstance(label, int | float):
        return str(label).removesuffix("+00:00").removesuffix(" 00:00:00")
    if label % 1 or not (0 <= label < 10**4 or 10**7 <= label < 10**8):  # or a date, as 20260131
        raise ValueError(
            f"with several --time columns, a history takes dates and counts, but not {label}. "
            "Combine them into one column."
        )
    return f"{int(label):04}"


def _told(changes: Changes) -> str:
    told = []
    for what, times in vars(changes).items():
        if times:
            span = times[0] if len(times) == 1 else f"{min(times)} to {max(times)}"
            told.append(f"{counted(len(times), 'time')} {what} ({span})")
    return ", ".join(told)


@command.command("compare", cls=options.Command)
@_store
@_window
@compare.testing("ewc-skew")
@options.result_format
@options.report
@click.pass_obj
def compare_command(console: Console, /, **chosen: Any) -> None:
    """Which system is better in each region, as `tailscore compare` would say.

    It uses the times and groups at which all the systems were added together. If you ask every
    day, use --method sequential.
    """
    method = compare.method_of(chosen)

    def judge(window: Window) -> verdicts.Judged:
        return window.compared(method, reference_among(window.systems, chosen["reference"]))

    _answer(console, chosen, judge, together=True)


@command.command("rank", cls=options.Command)
@_store
@_window
@rank.ranking
@options.result_format
@options.report
@click.pass_obj
def rank_command(console: Console, /, **chosen: Any) -> None:
    """Which systems are best in each region, as `tailscore rank` would say."""
    method, common = as_joint_method(chosen["level"], chosen["seed"]), chosen["cases"] == "common"
    _answer(console, chosen, lambda window: window.ranked(method, common), together=common)


def _answer(
    console: Console,
    chosen: dict[str, Any],
    judge: Callable[[Window], verdicts.Judged],
    *,
    together: bool,
) -> None:
    from tailscore._analysis.history.window import read

    if chosen["pooled"] and chosen["by"]:
        raise click.UsageError("give --by or --pooled, not both.")
    if report := chosen["report"]:
        require("matplotlib", "plot")
        check_output(report, [chosen["store"]] * chosen["store"].exists())
    systems = [name for listed in chosen["systems"] for name in listed.split(",")] or None
    by = None if chosen["pooled"] else chosen["by"] or ...
    window = read(chosen["store"], systems, chosen["start"], chosen["end"], by, together=together)
    judged = judge(window)
    if not judged[0].n:
        raise ValueError("no case has an observation and a forecast from every system.")
    if report:
        verdicts.write_report(report, judged, console)
    print_result(judged[0], chosen["style"], console)
