"""Adding a study's totals to a history, and comparing or ranking from the totals that it holds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tailscore._analysis.history import adding, description, scoring
from tailscore._analysis.history.window import Window, read
from tailscore._analysis.inference.joint import as_joint_method
from tailscore._analysis.results.result import Result
from tailscore._base.extras import require
from tailscore._base.options import OptionError, option
from tailscore._base.text import counted
from tailscore._scoring.groups.labels import Labels
from tailscore._scoring.scores.quantiles import QuantileCRPS, RaggedQuantileCRPS
from tailscore._study.executor.passes import locating
from tailscore._study.files import check_output
from tailscore._study.listener import Listener
from tailscore._study.opening import open_study, require_cases
from tailscore._study.options import Options
from tailscore._study.stored_splits import StoredSplits

_FEW_TIMES = 30  # Percentiles from fewer times than this are too rough to keep for good.


def add_to_history(options: Options, listener: Listener, path: Path) -> None:
    """Score the cases, and store their totals in place of any for the same times and groups."""
    if options.potential:
        raise OptionError(
            f"a history cannot hold the scores of {option('potential', True)}: the fit needs the "
            "whole record, so each new day would change every earlier score. Compare the whole "
            "record instead."
        )
    stored = StoredSplits(path, options.splits, options.split_by)
    needs: dict[str, Any] = {"ordered": True, "needs_time": True, "percentiles": stored.percentiles}
    with stored, open_study(options, listener, [str(path)], **needs) as study:
        given, score = study.all_cases, study.score
        time = given.time if given.calendar is None else _time_labels(given.calendar, given.time)
        with locating(given.place):
            entry = scoring.scored(score, given.systems, given.obs, given.weights, time, given.by)
        require_cases(entry.n)
        if isinstance(score, RaggedQuantileCRPS):  # Whether a day's levels are ragged is chance.
            score = QuantileCRPS(
                score.levels, level_weights=score.level_weights, regions=score.regions
            )
        changes = adding.add(stored.store, description.described(score, lambda _: True), entry)
        stored.keep(study.files)
        if stored.has_new_percentiles and (times := len(entry.keys[-1].values)) < _FEW_TIMES:
            listener.warn(
                f"the percentiles of {option('split')} come from only {counted(times, 'time')}, "
                "and are kept for every later add. Start a history with a long record, or give "
                "numbers."
            )
    listener.note(f"{path}: {counted(entry.n, 'case')}; {_in_words(changes)}.")


def _time_labels(calendar: Sequence[Labels], codes: Any) -> Any:
    """The time of each row. Several columns, such as a date and an hour, become one text."""
    if not calendar:
        raise ValueError(
            f"a history needs the time of each case. Name its column with {option('time')}."
        )
    if len(calendar) == 1:
        return Labels(calendar[0].values, codes)
    import polars as pl

    parts = zip(*(map(_sortable, column.each()) for column in calendar), strict=True)
    return Labels(pl.Series([" / ".join(part) for part in parts]), np.asarray(codes))


def _sortable(label: Any) -> str:
    """A label as text that sorts in the order of the labels."""
    if not isinstance(label, int | float):
        return str(label).removesuffix("+00:00").removesuffix(" 00:00:00")
    if label % 1 or not (0 <= label < 10**4 or 10**7 <= label < 10**8):  # or a date, as 20260131
        raise ValueError(
            f"with several {option('time')} columns, a history takes dates and counts, but not "
            f"{label}. Combine them into one column."
        )
    return f"{int(label):04}"


def _in_words(changes: adding.Changes) -> str:
    """Such as "2 times added (2024-01-01 to 2024-01-02)"."""
    phrases = []
    for what, times in vars(changes).items():
        if times:
            span = times[0] if len(times) == 1 else f"{min(times)} to {max(times)}"
            phrases.append(f"{counted(len(times), 'time')} {what} ({span})")
    return ", ".join(phrases)


class HistoryQuery(NamedTuple):
    """A part of a history, in the terms of `History.compare`."""

    path: Path
    systems: list[str] | None
    start: str | None
    end: str | None
    by: Any


def compare_history(
    query: HistoryQuery, options: Options, listener: Listener, report: str | None
) -> Result:
    method = options.inference()

    def judge(window: Window) -> Any:
        reference = options.reference_among(window.systems)
        return window.compared(method, reference, options.independent)

    return _answer(query, judge, listener, report, together=True)


def rank_history(
    query: HistoryQuery, options: Options, listener: Listener, report: str | None
) -> Result:
    method, common = as_joint_method(options.level, options.seed), options.cases == "common"
    return _answer(
        query,
        lambda w: w.ranked(method, common, options.independent),
        listener,
        report,
        together=common,
    )


def _answer(
    query: HistoryQuery,
    judge: Callable[[Window], Any],
    listener: Listener,
    report: str | None,
    *,
    together: bool,
) -> Result:
    """With `together`, only the totals of systems that were added together are read."""
    if report:
        require("matplotlib", "plot")
        check_output(report, [query.path] * query.path.exists())
    verdict = judge(read(*query, together=together))
    result: Result = verdict[0]
    if not result.n:
        raise ValueError("no case has an observation and a forecast from every system.")
    if report:
        from tailscore._study.verdicts import write_report

        write_report(report, verdict, listener)
    return result
