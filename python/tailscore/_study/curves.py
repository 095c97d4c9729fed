"""The Murphy curves of a study's systems, as records or as a picture."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

from tailscore._analysis.murphy.api import CurveThresholds, as_thresholds
from tailscore._analysis.murphy.result import Murphy
from tailscore._analysis.results.layout import VARIABLE
from tailscore._base import plot_style
from tailscore._base.atomic import replace_atomically
from tailscore._base.options import OptionError, option
from tailscore._data.files.grids.opened import OpenGrids
from tailscore._study.curve_sums import Diagrams, Extent, MurphySums, diagrams_of
from tailscore._study.executor.reductions import Reduction
from tailscore._study.kept import KeptCases
from tailscore._study.listener import Listener
from tailscore._study.murphy_groups import MurphyGroups
from tailscore._study.opening import OpenStudy, open_study, require_cases
from tailscore._study.options import Options
from tailscore._study.output import check_picture
from tailscore._study.suite import Suite, run_each

_MOST_COLUMNS = 12


def curves(suite: Suite, listener: Listener, plot: str | None = None) -> list[dict[str, Any]]:
    """A record for each group, system and threshold. With `plot`, that file is drawn instead."""
    check_picture(plot)
    if not plot and any(options.threshold for options in suite.each):
        raise OptionError(
            f"here {option('threshold')} only marks a {option('plot')}. "
            f"Did you mean {option('thresholds')}?"
        )
    groups = _by_group(suite, listener, plot)
    if not plot:
        return groups.to_records()
    _draw(plot, groups, suite.shared, listener)
    listener.note(f"Wrote {plot}.")
    return []


def diagrams(suite: Suite, listener: Listener) -> Murphy | MurphyGroups:
    """The one diagram of a study that has no groups, or else those of all its groups."""
    groups = _by_group(suite, listener, None)
    return groups if groups.by else groups[()]


def _by_group(suite: Suite, listener: Listener, plot: str | None) -> MurphyGroups:
    """Compute the diagram of each variable and group. How depends on the option `thresholds`:

    - "exact": all the cases are kept in memory.
    - A list: one pass sums the scores at those thresholds.
    - A count: one pass finds the range of the outcomes, and a second sums at thresholds across it.
    """
    by: list[str] = []  # the names of the labels, which `finish` learns from the open study

    def opening(options: Options, its_listener: Listener, opened: OpenGrids) -> Any:
        # Only the bands of differences and of economic value need the order of the cases.
        several = len(options.forecasts) > 1 or bool(options.system)
        return open_study(
            options, its_listener, opened, outputs=[plot], ordered=several or options.value
        )

    def first_pass(study: OpenStudy) -> list[Reduction]:
        study.options.reference_among(study.system_names)  # Raises if there is no such system.
        study.listener.stage("Summing")
        wanted = as_thresholds(study.options.thresholds)
        if wanted is None:
            return [KeptCases()]
        return [Extent() if isinstance(wanted, int) else MurphySums(CurveThresholds.at(wanted))]

    def finish(study: OpenStudy, results: list[Any]) -> Diagrams:
        by[:] = [VARIABLE, *study.group_names] if study.options.variable else study.group_names
        wanted, (result,) = as_thresholds(study.options.thresholds), results
        by_labels: Diagrams = diagrams_of(result, None) if wanted is None else result
        if isinstance(wanted, int):
            (by_labels,) = study.run(MurphySums(CurveThresholds.spread(wanted, *result)))
        require_cases(sum(diagram.n for diagram in by_labels.values()))
        if dropped := sum(diagram.n_dropped for diagram in by_labels.values()):
            study.listener.note(f"{dropped:,} cases were dropped, as a value was missing.")
        return by_labels

    diagrams = {
        labels if variable is None else (variable, *labels): diagram
        for variable, of_variable in run_each(suite, listener, opening, first_pass, finish).items()
        for labels, diagram in of_variable.items()
    }
    # The records are made later, and must not keep alive any data that the study has in memory.
    options = dataclasses.replace(suite.shared, data={})
    return MurphyGroups(by, diagrams, functools.partial(_records, options))


def _records(options: Options, diagram: Murphy) -> list[dict[str, Any]]:
    """A record for each system and threshold of one diagram.

    With the option `value` it also has the economic value, and otherwise any difference from the
    reference. `lower` and `upper` are the confidence band of that.
    """
    count, reference = len(diagram.thresholds), options.reference_among(diagram.systems)
    band: dict[str, Any] = {"lag": options.lag, "level": options.level}
    records: list[dict[str, Any]] = []
    for name in diagram.systems:
        columns = {
            "threshold": diagram.thresholds.tolist(),
            "system": [name] * count,
            "mean": diagram.curves[name].tolist(),
            "under": diagram.under[name].tolist(),
            "over": diagram.over[name].tolist(),
        }
        if options.value:
            value_and_band = (part.tolist() for part in diagram.value(name, level=band["level"]))
            columns |= zip(("value", "lower", "upper"), value_and_band, strict=True)
        elif len(diagram.systems) > 1:
            parts = [[None] * count] * 3
            if name != reference:
                parts = [part.tolist() for part in diagram.difference(name, reference, **band)]
            columns["reference"] = [reference] * count
            columns |= zip(("difference", "lower", "upper"), parts, strict=True)
        records += (
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        )
    return records


def _draw(path: str, groups: MurphyGroups, options: Options, listener: Listener) -> None:
    """Draw a column for each group: its curves with their differences below, or its value."""
    from tailscore._analysis.report.pictures import MOST_BANDS, new_figure

    titled = groups._titled()
    if len(titled) > _MOST_COLUMNS:
        raise ValueError(
            f"a plot holds at most {_MOST_COLUMNS} groups, and there are {len(titled):,}. Choose "
            f"some with {option('where')} or {option('variable')}."
        )
    rows = 0 if options.value else max(len(diagram.systems) for _, diagram in titled) - 1
    if rows > MOST_BANDS:
        listener.note(f"Differences are drawn for the first {MOST_BANDS} systems only.")
    heights = [3.8] + [3] * min(rows, MOST_BANDS)
    with new_figure((7 * len(titled), sum(heights))) as figure, replace_atomically(path) as file:
        axes = figure.subplots(len(heights), len(titled), height_ratios=heights, squeeze=False)
        for (title, diagram), (top, *below) in zip(titled, axes.T, strict=True):
            if options.value:
                diagram._plot_value(top, options.level)
            else:
                diagram.plot(ax=top)
            if title:
                top.set_title(plot_style.text(title), loc="right")
            reference = options.reference_among(diagram.systems)
            others = [name for name in diagram.systems if name != reference]
            for name, ax in zip(others, below, strict=False):
                diagram.plot_difference(
                    name, reference, ax=ax, lag=options.lag, level=options.level
                )
        figure.savefig(file, dpi=150, bbox_inches="tight")
