"""Comparing and ranking a study's systems, and writing the report of either."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

from tailscore._analysis.compare.pairwise import pairwise_ranking
from tailscore._analysis.compare.potential import cases_to_compare, refuse_pairwise
from tailscore._analysis.compare.ranking import Ranking, ranking_of
from tailscore._analysis.compare.result import Comparison, comparison_of
from tailscore._analysis.compare.totals import PairTotals, SystemTotals, system_totals
from tailscore._analysis.diagnose.api import diagnose_labelled
from tailscore._analysis.inference.joint import as_joint_method
from tailscore._analysis.murphy.api import CurveThresholds, murphy
from tailscore._analysis.results.observed import shares
from tailscore._base.extras import require
from tailscore._base.options import option
from tailscore._data.files.grids.opened import OpenGrids
from tailscore._scoring.engine.cases import Cases
from tailscore._scoring.scores.base import Score
from tailscore._scoring.scores.point import PointScore
from tailscore._study.curve_sums import Extent, MurphySums
from tailscore._study.executor.passes import locating
from tailscore._study.executor.reductions import Reduction
from tailscore._study.kept import KeptCases
from tailscore._study.listener import Listener
from tailscore._study.opening import OpenStudy, open_study, require_cases
from tailscore._study.options import Options
from tailscore._study.output import check_records_file, write_records
from tailscore._study.shares import Shares
from tailscore._study.suite import Suite, joined, run_each
from tailscore._study.sums import PairwiseSums, SummedScores, SystemSums

# A result, and the totals from which it was made.
Verdict = tuple[Comparison | Ranking, SystemTotals | PairTotals]

# How many point forecasts a report diagnoses in full, and how many it samples if there are more.
_MOST_DIAGNOSED, _SAMPLED = 5_000_000, 500_000
_THRESHOLDS = 500


def compare(
    suite: Suite, listener: Listener, report: str | None = None, output: str | None = None
) -> Comparison:
    """Set each system against the reference. Also write any HTML `report`, and the records."""
    options = suite.shared
    method = options.inference()

    def judge(totals: SystemTotals) -> Comparison:
        return comparison_of(totals, method, options.reference_among(totals.systems))

    sums = SystemSums(method, options.reference)
    result: Comparison = _run(suite, listener, sums, judge, report, output)
    return result


def rank(
    suite: Suite, listener: Listener, report: str | None = None, output: str | None = None
) -> Ranking:
    """Rank the systems. Also write any HTML `report`, and the records."""
    options = suite.shared
    method = as_joint_method(options.level, options.seed)
    if options.cases == "pairwise":
        refuse_pairwise(any(own.potential for own in suite.each))

    def judge(totals: SystemTotals | PairTotals) -> Ranking:
        if isinstance(totals, PairTotals):
            return pairwise_ranking(totals, method)
        return ranking_of(totals, method)

    sums = PairwiseSums() if options.cases == "pairwise" else SystemSums()
    result: Ranking = _run(suite, listener, sums, judge, report, output)
    return result


def _run(
    suite: Suite,
    listener: Listener,
    sums: SystemSums | PairwiseSums,
    judge: Callable[[Any], Comparison | Ranking],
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

    def first_pass(study: OpenStudy) -> list[Reduction]:
        study.listener.stage("Comparing", study.files.streamed_size)
        if study.options.potential:  # It needs whole series, and cuts up the cases for itself.
            return []
        return [sums, Extent()] if report and isinstance(sums, SystemSums) else [sums]

    def finish(study: OpenStudy, found: list[Any]) -> Comparison | Ranking:
        options = study.options
        if options.potential:
            assert isinstance(sums, SystemSums)
            (totals, calendar), cases = _potential_totals(study, sums)
        else:
            totals, calendar = found[0]
        result = judge(totals)
        require_cases(result.n)
        if report:
            study.listener.stage("Writing the report")
            more: dict[str, Any] = {
                "observed": study.paired.observed_name,
                "units": study.units,
                "calendar": calendar,
            }
            # Curves and causes describe the forecasts as issued, which are not what is then scored.
            more |= (
                {"shares": shares(cases)}
                if options.potential
                else _findings(study, totals, *found[1:])
            )
            write_report(report, (result, totals), study.listener, **more)
        units[str(options.variable)] = study.units
        return result

    result = joined(run_each(suite, listener, opening, first_pass, finish), units)
    if output:
        write_records(result, output)
        listener.note(f"Wrote {output}.")
    return result


def _potential_totals(study: OpenStudy, sums: SystemSums) -> tuple[SummedScores, Cases]:
    """The totals of the potential CRPS, and the cases that were fitted."""
    score, given = study.all_cases()
    given = given.with_dates()
    with locating(given.place):
        labels = given.weights, given.time, given.by
        cases = cases_to_compare(score, given.systems, given.obs, *labels, True, given.labels)
        cases = cases._replace(independent=study.options.independent is not None)
        reference = study.options.reference_among(cases.systems) if sums.method else None
        totals = system_totals(cases, sums.method, reference)
    outside = study.areas.outside(study.paired.whole(), math.prod(cases.cases.shape))
    totals = totals._replace(n_dropped=totals.n_dropped - outside)
    return SummedScores(totals, given.calendar), cases.cases


def _findings(
    study: OpenStudy, totals: SystemTotals | PairTotals, extent: tuple[float, float] | None = None
) -> dict[str, Any]:
    """Read the cases again for what a report shows besides totals, as keywords of `write_report`.

    Pairwise cases have no `extent`, since curves and causes need cases that all systems share.
    """
    if extent is None:
        return {"shares": study.run(Shares(complete=False))[0]}
    # A distribution is recalibrated at far more thresholds than it has parameters.
    cost = len(totals.systems) * (1 if isinstance(study.example, PointScore) else 25)
    work = cost * (int(totals.totals.n.sum()) + totals.n_dropped)
    share = 1 if work <= _MOST_DIAGNOSED else _SAMPLED / work
    # All the groups are diagnosed together, unless thresholds vary, which groups may account for.
    kept = KeptCases(grouped=bool(study.example._region_set.knots), share=share)
    curves = MurphySums(CurveThresholds.spread(_THRESHOLDS, *extent), grouped=False)
    region_shares, diagrams, cases = study.run(Shares(), curves, kept)
    if share < 1:
        count = cases.cases.shape[0]
        remark = f"this diagnosis rests on a random sample of {count:,} of the cases"
        study.listener.note(f"With so many cases, {remark}; `tailscore diagnose` uses them all.")
        cases = cases._replace(remarks=(*cases.remarks, remark))
    return {"shares": region_shares, "murphy": diagrams[()], "diagnosis": diagnose_labelled(cases)}


def report_on_arrays(
    path: str, score: Score, systems: dict[str, Any], obs: Any, listener: Listener
) -> None:
    """Write the report of a default comparison of cases that are in order but have no dates."""
    cases = cases_to_compare(score, systems, obs, None, None, None, potential=False)
    pooled = system_totals(cases)
    verdict = comparison_of(pooled, Options.of({}).inference()), pooled
    more = {"murphy": murphy(score, systems, obs), "diagnosis": diagnose_labelled(cases)}
    write_report(path, verdict, listener, shares=shares(cases.cases), calendar=[], **more)


def write_report(path: str, verdict: Verdict, listener: Listener, **more: Any) -> None:
    from tailscore._analysis.report.findings import ReportData
    from tailscore._analysis.report.page import write

    write(path, ReportData(*verdict, listener.origin, listener.notes, listener.warnings, **more))
    listener.note(f"Wrote {path}.")
