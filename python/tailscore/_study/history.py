"""Adding a study's totals to a history, and comparing or ranking from the totals that it holds.

A history is a store on disk of summed scores, to which new times are added as they are verified. An
"add" is one such update. The sums are kept apart for each group, time and pattern, where a case's
pattern is the set of systems that have a forecast for it. Any of the systems can then be compared
later on their common cases.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tailscore._analysis.compare.totals import checked_size
from tailscore._analysis.history import adding, description, folder, scoring
from tailscore._analysis.history.contents import Contents
from tailscore._analysis.history.window import Window, read
from tailscore._analysis.inference.joint import as_joint_method
from tailscore._analysis.results.patterns import PATTERNS, pattern_sums
from tailscore._analysis.results.result import Result
from tailscore._base.extras import require
from tailscore._base.options import OptionError, option
from tailscore._base.text import counted
from tailscore._data.files.grids.opened import OpenGrids
from tailscore._scoring.groups.labels import Labels, combine, encode
from tailscore._scoring.groups.totals import Groups, Totals
from tailscore._scoring.scores.quantiles import QuantileCRPS, RaggedQuantileCRPS
from tailscore._study.executor.reductions import ChunkCases, Reduction
from tailscore._study.listener import Listener
from tailscore._study.opening import OpenStudy, open_study, require_cases
from tailscore._study.options import Options
from tailscore._study.output import check_output
from tailscore._study.stored_splits import StoredSplits
from tailscore._study.suite import Suite, run_each
from tailscore._study.verdicts import report_to

_FEW_TIMES = 30  # Percentiles from fewer times than this are too rough to keep for good.


def add_to_history(suite: Suite, listener: Listener, path: Path) -> None:
    """Score the cases, and store their totals in place of any for the same times and groups.

    With variables, `path` is a folder with a store for each. No store's transaction is committed
    until every variable has been scored.
    """
    if any(options.potential for options in suite.each):
        raise OptionError(
            f"a history cannot hold the scores of {option('potential', True)}: the fit needs the "
            "whole record, so each new day would change every earlier score. Compare the whole "
            "record instead."
        )
    variables = [options.variable for options in suite.each]
    with folder.stores_for(path, variables) as paths, contextlib.ExitStack() as transactions:
        stored = {
            options.variable: transactions.enter_context(
                StoredSplits(paths[options.variable], options.splits, options.split_by)
            )
            for options in suite.each
        }

        def opening(options: Options, its_listener: Listener, opened: OpenGrids) -> Any:
            needs: dict[str, Any] = {"ordered": True, "needs_time": True}
            needs["percentiles"] = stored[options.variable].percentiles
            return open_study(
                options, its_listener, opened, outputs=[str(paths[options.variable])], **needs
            )

        def finish(study: OpenStudy, additions: list[scoring.Addition]) -> str:
            return _add(study, stored[study.options.variable], *additions)

        summaries = run_each(suite, listener, opening, lambda _: [HistoryCells()], finish)
    for variable, summary in summaries.items():
        listener.note(f"{paths[variable]}: {summary}.")


def _add(study: OpenStudy, stored: StoredSplits, entry: scoring.Addition) -> str:
    """Add one variable within its store's transaction, and say in words what changed."""
    score = study.example
    require_cases(entry.n)
    # The quantile levels may differ between groups on one day and not on the next. Both days must
    # be stored as the same score.
    if isinstance(score, RaggedQuantileCRPS):
        score = QuantileCRPS(score.levels, level_weights=score.level_weights, regions=score.regions)
    stored_score = description.described(score, lambda _: True)
    contents, is_masked = _contents(study), study.paired.is_masked
    changes = adding.add(stored.store, stored_score, entry, contents, is_masked=is_masked)
    stored.keep(study.files)
    if stored.has_new_percentiles and (times := len(entry.keys[-1].values)) < _FEW_TIMES:
        study.listener.warn(
            f"the percentiles of {option('split')} come from only {counted(times, 'time')}, "
            "and are kept for every later add. Start a history with a long record, or give "
            "numbers."
        )
    return f"{counted(entry.n, 'case')}; {_in_words(changes)}"


class HistoryCells(Reduction):
    """Sums the scores by group, time and pattern, into the `Addition` that a history stores.

    The study must have been opened with `ordered` and `needs_time`.
    """

    def of_chunk(self, chunk: ChunkCases) -> Totals:
        return pattern_sums(chunk.cases, [key.labels for key in chunk.row_keys()])[PATTERNS]

    def merge(self, partials: Sequence[Totals]) -> Totals:
        merged = Totals.merge(*partials)
        checked_size(merged.groups, len(merged.planes))  # Raises if there are too many sums.
        return merged

    def finish(self, merged: Totals, study: OpenStudy) -> scoring.Addition:
        # Replace the labels that the chunks had by those that users see.
        *raw, patterns = merged.groups.labels()
        rows, (*groups, time), calendar = study.relabelled(raw, merged.n, dated=False)
        if calendar is not None:  # A table numbers its times, and the calendar has their labels.
            time = encode("time", _time_labels(calendar, time.codes))
        else:  # A grid's time needs a coordinate, as positions mean nothing to a later add.
            (dim,), (systems, obs) = study.paired.time_names, study.paired.as_arrays()
            if all(dim not in array.coords for array in (obs, *systems.values())):
                scoring.refuse_axis(dim)
        if groups:
            study.check_groups(len(combine(groups)[1][0].codes), len(study.system_names))
        keys = Groups([dict(enumerate([*groups, time, patterns.take(rows)]))])
        totals = Totals(merged.planes[:, rows], merged.n[rows], keys)
        unlabelled = study.unlabelled(merged.sums[-1].sum(), totals.sums[-1].sum())
        return scoring.addition_of(study.system_names, study.group_names, totals, unlabelled)


def _contents(study: OpenStudy) -> Contents:
    """What the sources say of the variable, and of the leads that the cases are grouped by."""
    described = study.paired.described
    obs = described.obs
    units = {name: described.lead_unit(name) for name in study.paired.group_names}
    return Contents(
        obs.quantity.name or next(iter(obs.values), ""),
        obs.quantity.units or "",
        {name: unit for name, unit in units.items() if unit},
        str(study.options.rescaling) if study.options.rescaling else "",
        {area.name: str(area) for area in study.options.areas},
    )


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
    # Counts are padded to four digits, and dates such as 20260131 all have eight.
    if label % 1 or not (0 <= label < 10**4 or 10**7 <= label < 10**8):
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
    """Read the queried part of each variable's store, `judge` it, and write any report.

    With `together`, only the totals of systems that were added together are read.
    """
    stores = folder.stores_in(query.path)
    if report:
        require("matplotlib", "plot")
        check_output(report, [path for path in stores.values() if path.exists()])

    def answer(path: Path) -> Any:
        result = judge(read(*query._replace(path=path), together=together))
        if not result.n:
            raise ValueError("no case has an observation and a forecast from every system.")
        return result

    result: Any = folder.answer_each(query.path, answer)
    if page := report_to(report):
        page.write(result, listener)
    return result  # type: ignore[no-any-return]
