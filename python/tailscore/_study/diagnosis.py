"""Why each of a study's systems scores as it does, as a result and as a picture."""

from __future__ import annotations

import functools
from typing import Any

from tailscore._analysis.diagnose.api import diagnose
from tailscore._analysis.diagnose.result import Diagnosis
from tailscore._base.atomic import replace_atomically
from tailscore._base.options import OptionError, option
from tailscore._data.join.paired import AllCases
from tailscore._scoring.scores.base import Score
from tailscore._study.executor.passes import locating
from tailscore._study.listener import Listener
from tailscore._study.opening import OpenStudy, open_study, require_cases
from tailscore._study.output import check_picture
from tailscore._study.suite import Suite, joined, run_each

_MOST_CURVES = 12


def diagnosis(suite: Suite, listener: Listener, plot: str | None = None) -> Diagnosis:
    """Decompose each system's score by recalibrating its forecasts, with all cases in memory.

    With `plot`, the terms and the reliability curves are also drawn into that file.
    """
    check_picture(plot)
    if plot and len(suite.each) > 1:
        raise OptionError(
            f"{option('plot')} draws one variable. Choose it with {option('variable')}."
        )

    def finish(study: OpenStudy, _: object) -> Diagnosis:
        score, given = study.all_cases()
        study.listener.stage("Recalibrating")
        with locating(given.place):
            result = diagnosis_of(score, given, given.by)
        # Cases outside an area were masked, and should not be reported as missing.
        result.n_dropped -= study.areas.outside(study.paired.whole(), result.n + result.n_dropped)
        if plot:
            _draw(plot, result, study.listener)
            study.listener.note(f"Wrote {plot}.")
        return result

    opening = functools.partial(open_study, outputs=[plot], ordered=True)
    return joined(run_each(suite, listener, opening, lambda _: [], finish), {})


def diagnosis_of(score: Score, given: AllCases, by: Any = None) -> Diagnosis:
    labels = {"time": given.with_dates().time, "by": by}
    result = diagnose(score, given.systems, given.obs, weights=given.weights, **labels)
    require_cases(result.n)
    return result


def _draw(path: str, result: Diagnosis, listener: Listener) -> None:
    from tailscore._analysis.plots.diagnosis import panels
    from tailscore._analysis.report.pictures import new_figure

    curves = result.systems[:_MOST_CURVES] if result._found.curves else ()
    if curves != result.systems:
        listener.note(f"Reliability curves are drawn for {len(curves)} of the systems.")
    with new_figure((1, 1)) as figure, replace_atomically(path) as file:
        above, below = panels(figure, result.systems, len(result.regions), len(curves))
        result.plot(ax=above)
        for name, ax in zip(curves, below, strict=True):
            result.plot_reliability(name, ax=ax)
        figure.savefig(file, dpi=150, bbox_inches="tight")
