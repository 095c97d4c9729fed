"""The Murphy curves of a study's systems, as records or as a picture."""

from __future__ import annotations

from typing import Any

from tailscore._analysis.murphy.api import murphy
from tailscore._analysis.murphy.result import Murphy
from tailscore._base.atomic import replace_atomically
from tailscore._base.options import OptionError, option
from tailscore._data.join.paired import AllCases
from tailscore._scoring.scores.base import Score
from tailscore._study.executor.passes import locating
from tailscore._study.files import check_picture
from tailscore._study.listener import Listener
from tailscore._study.opening import MAX_RECORDS, open_study, require_cases
from tailscore._study.options import Options


def curves(options: Options, listener: Listener, plot: str | None = None) -> list[dict[str, Any]]:
    """A record for each system and threshold. With `plot`, that file is drawn in their place."""
    check_picture(plot)
    if options.threshold and not plot:
        raise OptionError(
            f"here {option('threshold')} only marks a {option('plot')}. "
            f"Did you mean {option('thresholds')}?"
        )
    several = len(options.forecasts) > 1 or bool(options.system)
    with open_study(options, listener, [plot], ordered=several or options.value) as study:
        given = study.all_cases
        reference = options.reference_among(given.systems)
        listener.stage("Summing")
        with locating(given.place):
            diagram = diagram_of(study.score, given, options.thresholds)
        if diagram.n_dropped:
            listener.note(f"{diagram.n_dropped:,} cases were dropped, as a value was missing.")
        band = {"lag": options.lag, "level": options.level}
        if not plot:
            return _records(diagram, reference, band, options.value)
        if options.value:
            _draw_value(plot, diagram, options.level)
        else:
            _draw(plot, diagram, reference, band, listener)
        listener.note(f"Wrote {plot}.")
        return []


def diagram_of(score: Score, given: AllCases, thresholds: Any = 500) -> Murphy:
    labels = {"weights": given.weights, "time": given.with_dates().time}
    diagram = murphy(score, given.systems, given.obs, thresholds=thresholds, **labels)
    require_cases(diagram.n)
    return diagram


def _records(
    diagram: Murphy, reference: str, band: dict[str, Any], with_value: bool
) -> list[dict[str, Any]]:
    count = len(diagram.thresholds)
    if count * len(diagram.systems) > MAX_RECORDS:
        raise ValueError(
            f"{count:,} thresholds for {len(diagram.systems)} systems make too long a table: the "
            f"limit is {MAX_RECORDS:,} rows. Give {option('thresholds')} a smaller count."
        )
    records: list[dict[str, Any]] = []
    for name in diagram.systems:
        columns = {
            "threshold": diagram.thresholds.tolist(),
            "system": [name] * count,
            "mean": diagram.curves[name].tolist(),
            "under": diagram.under[name].tolist(),
            "over": diagram.over[name].tolist(),
        }
        if with_value:
            found = (part.tolist() for part in diagram.value(name, level=band["level"]))
            columns |= zip(("value", "lower", "upper"), found, strict=True)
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


def _draw_value(path: str, diagram: Murphy, level: float) -> None:
    from tailscore._analysis.report.pictures import new_figure

    with new_figure((7, 4.2)) as figure, replace_atomically(path) as file:
        diagram._plot_value(figure.subplots(), level)
        figure.savefig(file, dpi=150, bbox_inches="tight")


def _draw(
    path: str, diagram: Murphy, reference: str, band: dict[str, Any], listener: Listener
) -> None:
    from tailscore._analysis.report.pictures import MOST_BANDS, new_figure

    others = [name for name in diagram.systems if name != reference]
    if len(others) > MOST_BANDS:
        listener.note(f"Differences are drawn for the first {MOST_BANDS} systems only.")
        del others[MOST_BANDS:]
    with new_figure((7, 3.8 + 3 * len(others))) as figure, replace_atomically(path) as file:
        heights = [3.8] + [3] * len(others)
        top, *rest = figure.subplots(len(heights), height_ratios=heights, squeeze=False)[:, 0]
        diagram.plot(ax=top)
        for name, ax in zip(others, rest, strict=True):
            diagram.plot_difference(name, reference, ax=ax, **band)
        figure.savefig(file, dpi=150, bbox_inches="tight")
