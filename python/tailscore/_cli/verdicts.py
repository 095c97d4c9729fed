"""What `compare` and `rank` share: from files to a result, its warnings and its report."""

from __future__ import annotations

import math
import shlex
from collections.abc import Callable
from typing import Any

import click
import numpy as np

import tailscore as ts
from tailscore._analysis.compare.pooled import Paired, Pooled
from tailscore._analysis.results.dropped import n_observed
from tailscore._analysis.results.labelled import Labelled, labelled
from tailscore._analysis.results.observed import shares
from tailscore._analysis.results.result import Result
from tailscore._base.extras import require
from tailscore._cli.arguments import NO_CASES, Arguments, arguments_of
from tailscore._cli.console import Console
from tailscore._cli.diagnose import diagnosis_of
from tailscore._cli.murphy import diagram_of
from tailscore._cli.printing import print_result
from tailscore._cli.study import locating, open_study
from tailscore._scoring.scores.point import PointScore

Judged = tuple[ts.Comparison | ts.Ranking, Pooled | Paired]
_MOST_DIAGNOSED = 5_000_000  # point forecasts, which are then all in memory for a few seconds
_SHIFT = 0.1  # of a region's share of the observations: less is not worth a warning


def run(console: Console, chosen: dict[str, Any], judge: Callable[[Labelled], Judged]) -> None:
    report = chosen["report"]
    if report:
        require("matplotlib", "plot")
    with open_study(chosen, [report], ordered=True) as study:
        given = arguments_of(study)
        console.stage("Comparing")
        with locating(given.place):
            cases = labelled_cases(study.score, given)
            result, source = judged = judge(cases)
            if not result.n:
                raise ValueError(NO_CASES)
            ends = (point for split in chosen["splits"] for point in split[:2])
            if isinstance(source, Pooled) and any(point.is_percentile for point in ends):
                _check_percentiles(cases, result, console)
            if report:
                console.stage("Writing the report")
                write_report(report, judged, console, **from_the_cases(source, cases, given))
    print_result(result, chosen["style"], console)


def labelled_cases(score: ts.Score, given: Arguments) -> Labelled:
    return labelled(score, given.systems, given.obs, given.weights, given.time, given.by)


def _check_percentiles(given: Labelled, result: Result, console: Console) -> None:
    """A percentile is of all the observations, so dropped cases may have put it somewhere else."""
    cases = given.cases._replace(weights=None)
    if not result.n_dropped or n_observed(cases) == result.n:
        return
    meant, kept = shares(cases._replace(forecasts=())), shares(cases)
    with np.errstate(all="ignore"):
        shift = np.nan_to_num(np.abs(kept / meant - 1))
    if shift[worst := int(shift.argmax())] > _SHIFT:
        console.warn(
            f"the percentiles of --split count cases that were then dropped. The region "
            f"{result.regions[worst]} holds {100 * meant[worst]:.3g}% of all observations, but "
            f"{100 * kept[worst]:.3g}% of those compared. Select with --where, or give a number."
        )


def from_the_cases(source: Pooled | Paired, cases: Labelled, given: Arguments) -> dict[str, Any]:
    """The findings that totals do not give."""
    common = isinstance(source, Pooled)
    return {
        "murphy": diagram_of(cases.score, given) if common else None,
        "shares": shares(cases.cases if common else cases.cases._replace(forecasts=())),
        "observed": given.observed,
        "units": str(getattr(given.obs, "attrs", {}).get("units", "")),
        "calendar": given.calendar,
        "diagnosis": _diagnosis(cases, given) if common else None,
    }


def write_report(path: str, judged: Judged, console: Console, **more: Any) -> None:
    from tailscore._analysis.report.findings import Findings
    from tailscore._analysis.report.page import write

    typed = shlex.join(["tailscore", *click.get_current_context().meta["tailscore.arguments"]])
    write(path, Findings(*judged, typed, console.notes, console.warnings, **more))
    console.note(f"Wrote {path}.")


def _diagnosis(cases: Labelled, given: Arguments) -> ts.Diagnosis | None:
    """It pools the groups as the verdicts do, unless they may part cases by their thresholds."""
    forecasts = cases.cases.forecasts
    # A distribution is recalibrated at far more thresholds than it has parameters.
    point = isinstance(cases.score, PointScore)
    if math.prod(cases.cases.shape) * len(forecasts) * (1 if point else 25) > _MOST_DIAGNOSED:
        console: Console = click.get_current_context().obj
        console.note("With so many cases the report does not say why; `tailscore diagnose` does.")
        return None
    return diagnosis_of(cases.score, given, given.by if cases.cases.knots else None)
