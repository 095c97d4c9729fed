"""Comparing and ranking a study's systems, and writing the report of either."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tailscore._analysis.compare.pairwise import pair_totals, pairwise_ranking
from tailscore._analysis.compare.potential import cases_to_compare, refuse_pairwise
from tailscore._analysis.compare.ranking import Ranking, ranking_of
from tailscore._analysis.compare.result import Comparison, comparison_of
from tailscore._analysis.compare.totals import PairTotals, SystemTotals, system_totals
from tailscore._analysis.diagnose.result import Diagnosis
from tailscore._analysis.inference.joint import as_joint_method
from tailscore._analysis.results.dropped import n_observed
from tailscore._analysis.results.labelled import LabelledCases
from tailscore._analysis.results.observed import shares
from tailscore._analysis.results.result import Result
from tailscore._base.extras import require
from tailscore._base.options import option
from tailscore._data.files.grids.opened import OpenGrids
from tailscore._data.join.paired import AllCases
from tailscore._scoring.scores.base import Score
from tailscore._scoring.scores.point import PointScore
from tailscore._study.curves import diagram_of
from tailscore._study.diagnosis import diagnosis_of
from tailscore._study.executor.passes import locating
from tailscore._study.listener import Listener
from tailscore._study.opening import OpenStudy, open_study, require_cases
from tailscore._study.options import Options
from tailscore._study.output import check_records_file, write_records
from tailscore._study.suite import Suite, joined, run_each

# A result, and the totals from which it was made.
Verdict = tuple[Comparison | Ranking, SystemTotals | PairTotals]

_MOST_DIAGNOSED = 5_000_000  # point forecasts, which are then all in memory for a few seconds
_SHIFT = 0.1  # of a region's share of the observations: less is not worth a warning


def compare(
    suite: Suite, listener: Listener, report: str | None = None, output: str | None = None
) -> Comparison:
    """Set each system against the reference. Also write any HTML `report`, and the records."""
    options = suite.shared
    method = options.inference()

    def judge(cases: LabelledCases) -> Verdict:
        reference = options.reference_among(cases.systems)
        pooled = system_totals(cases, method, reference)
        return comparison_of(pooled, method, reference), pooled

    result: Comparison = _run(suite, listener, judge, report, output)
    return result


def rank(
    suite: Suite, listener: Listener, report: str | None = None, output: str | None = None
) -> Ranking:
    """Rank the systems. Also write any HTML `report`, and the records."""
    options = suite.shared
    method = as_joint_method(options.level, options.seed)
    if options.cases == "pairwise":
        refuse_pairwise(any(own.potential for own in suite.each))

    def judge(cases: LabelledCases) -> Verdict:
        if options.cases == "pairwise":
            paired = pair_totals(cases)
            return pairwise_ranking(paired, method), paired
        pooled = system_totals(cases)
        return ranking_of(pooled, method), pooled

    result: Ranking = _run(suite, listener, judge, report, output)
    return result


def _run(
    suite: Suite,
    listener: Listener,
    judge: Callable[[LabelledCases], Verdict],
    report: str | None,
    output: str | None,
) -> Any:
    check_records_file(output)
    if report:
        require("matplotlib", "plot")
        if len(suite.each) > 1:
            raise ValueError(f"a report shows one variable. Choose it with {option('variable')}.")
    independent = suite.shared.independent
    if independent in suite.shared.by:
        raise ValueError(
            f"{option('independent')} is also in {option('by')}, which leaves one series in "
            "each group."
        )
    units: dict[str, str] = {}

    def opening(options: Options, own: Listener, opened: OpenGrids) -> Any:
        if independent is not None:
            # The series are summed apart as groups are, and only then take the place of the times.
            options = dataclasses.replace(options, by=(*options.by, independent))
        return open_study(options, own, opened, outputs=[report, output], ordered=not independent)

    def finish(study: OpenStudy, _: object) -> Comparison | Ranking:
        options, given = study.options, study.all_cases.with_dates()
        study.listener.stage("Comparing")
        with locating(given.place):
            cases = _labelled_cases(study.score, given, options.potential)
            cases = cases._replace(independent=independent is not None)
            result, totals = verdict = judge(cases)
            require_cases(result.n)
            ends = (point for split in options.splits for point in split.ends)
            if isinstance(totals, SystemTotals) and any(point.is_percentile for point in ends):
                _check_percentiles(cases, result, study.listener)
            if report:
                study.listener.stage("Writing the report")
                more = _findings_from_cases(totals, cases, given, study.listener)
                write_report(report, verdict, study.listener, **more)
        units[str(options.variable)] = study.units
        return result

    result = joined(run_each(suite, listener, opening, lambda _: [], finish), units)
    if output:
        write_records(result, output)
        listener.note(f"Wrote {output}.")
    return result


def report_on_arrays(
    path: str, score: Score, systems: dict[str, Any], obs: Any, listener: Listener
) -> None:
    """Write the report of a default comparison of cases that are in order but have no dates."""
    given = AllCases(systems, obs, calendar=[])
    cases = _labelled_cases(score, given)
    pooled = system_totals(cases)
    verdict = comparison_of(pooled, Options.of({}).inference()), pooled
    write_report(path, verdict, listener, **_findings_from_cases(pooled, cases, given, listener))


def _labelled_cases(score: Score, given: AllCases, potential: bool = False) -> LabelledCases:
    labels = given.weights, given.time, given.by
    return cases_to_compare(score, given.systems, given.obs, *labels, potential, given.labels)


def _check_percentiles(given: LabelledCases, result: Result, listener: Listener) -> None:
    """Warn if dropping cases has left a region far from the share that its percentile implies."""
    cases = given.cases._replace(weights=None)
    if not result.n_dropped or n_observed(cases) == result.n:
        return
    of_all, of_compared = shares(cases._replace(forecasts=())), shares(cases)
    with np.errstate(all="ignore"):
        shift = np.nan_to_num(np.abs(of_compared / of_all - 1))
    if shift[worst := int(shift.argmax())] > _SHIFT:
        listener.warn(
            f"the percentiles of {option('split')} count cases that were then dropped. The region "
            f"{result.regions[worst]} holds {100 * of_all[worst]:.3g}% of all observations, but "
            f"{100 * of_compared[worst]:.3g}% of those compared. Select with {option('where')}, "
            "or give a number."
        )


def _findings_from_cases(
    totals: SystemTotals | PairTotals, cases: LabelledCases, given: AllCases, listener: Listener
) -> dict[str, Any]:
    """What a report shows that totals do not give, as keywords of `write_report`."""
    common = isinstance(totals, SystemTotals)
    # Curves and causes describe the forecasts as issued, which the potential CRPS does not score.
    as_issued = common and cases.fit is None
    return {
        "murphy": diagram_of(cases.score, given) if as_issued else None,
        "shares": shares(cases.cases if common else cases.cases._replace(forecasts=())),
        "observed": given.observed,
        "units": str(getattr(given.obs, "attrs", {}).get("units", "")),
        "calendar": given.calendar,
        "diagnosis": _diagnosis(cases, given, listener) if as_issued else None,
    }


def write_report(path: str, verdict: Verdict, listener: Listener, **more: Any) -> None:
    from tailscore._analysis.report.findings import ReportData
    from tailscore._analysis.report.page import write

    write(path, ReportData(*verdict, listener.origin, listener.notes, listener.warnings, **more))
    listener.note(f"Wrote {path}.")


def _diagnosis(cases: LabelledCases, given: AllCases, listener: Listener) -> Diagnosis | None:
    """Diagnose all the groups together, unless thresholds vary, which groups may account for."""
    forecasts = cases.cases.forecasts
    # A distribution is recalibrated at far more thresholds than it has parameters.
    point = isinstance(cases.score, PointScore)
    if math.prod(cases.cases.shape) * len(forecasts) * (1 if point else 25) > _MOST_DIAGNOSED:
        listener.note("With so many cases the report does not say why; `tailscore diagnose` does.")
        return None
    return diagnosis_of(cases.score, given, given.by if cases.cases.knots else None)
