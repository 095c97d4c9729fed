"""Comparing and ranking a study's systems, with or without a report.

Both go through `_run`. For each variable of the `Suite`, it sums the scores by group and time in
one pass over the data, and tests those totals. A report then reads the data once more.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from tailscore._analysis.compare.pairwise import pairwise_ranking
from tailscore._analysis.compare.potential import cases_to_compare, refuse_pairwise
from tailscore._analysis.compare.ranking import Ranking, ranking_of
from tailscore._analysis.compare.result import Comparison, comparison_of
from tailscore._analysis.compare.totals import PairTotals, SystemTotals, system_totals
from tailscore._analysis.inference.joint import as_joint_method
from tailscore._base.extras import require
from tailscore._base.options import option
from tailscore._data.files.grids.opened import OpenGrids
from tailscore._scoring.engine.cases import Cases
from tailscore._study.curve_sums import Extent
from tailscore._study.executor.passes import locating
from tailscore._study.executor.reductions import Reduction
from tailscore._study.listener import Listener
from tailscore._study.opening import OpenStudy, open_study, require_cases
from tailscore._study.options import Options
from tailscore._study.output import check_records_file, write_records
from tailscore._study.subjects import subject_of_study
from tailscore._study.suite import Suite, joined, run_each
from tailscore._study.sums import PairwiseSums, SummedScores, SystemSums

if TYPE_CHECKING:
    from tailscore._study.reporting import Report


def report_to(path: str | None) -> Report | None:
    """The report that a command is to write, if any. Its code is loaded only then."""
    if not path:
        return None
    from tailscore._study.reporting import Report

    return Report(path)


def compare(
    suite: Suite, listener: Listener, report: Report | None = None, output: str | None = None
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
    suite: Suite, listener: Listener, report: Report | None = None, output: str | None = None
) -> Ranking:
    """Rank the systems. Also write any HTML `report`, and the records."""
    options = suite.shared
    method = as_joint_method(options.level, options.seed)
    if options.cases == "pairwise":
        refuse_pairwise(any(variable.potential for variable in suite.each))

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
    report: Report | None,
    output: str | None,
) -> Any:
    """Collect each variable's totals with `sums`, `judge` them, and join the results into one.

    The option `independent` names a label, such as the station, whose series are the pieces of
    evidence in place of the times. The option `potential` scores a fit to whole series, so its
    totals come from `_potential_totals` and not from `sums`.
    """
    check_records_file(output)
    if report:
        require("matplotlib", "plot")
    independent = suite.shared.independent
    if independent in suite.shared.by:
        raise ValueError(
            f"{option('independent')} is also in {option('by')}, which leaves one series in "
            "each group."
        )
    units: dict[str, str] = {}

    def opening(options: Options, its_listener: Listener, opened: OpenGrids) -> Any:
        if independent is not None:
            # The series are summed apart as groups are, and only then take the place of the times.
            options = dataclasses.replace(options, by=(*options.by, independent))
        return open_study(
            options,
            its_listener,
            opened,
            outputs=[report.path if report else None, output],
            ordered=not independent,
        )

    def first_pass(study: OpenStudy) -> list[Reduction]:
        study.listener.stage("Comparing", study.files.streamed_size)
        if study.options.potential:  # It needs whole series, and cuts up the cases for itself.
            return []
        # A report needs the range of the outcomes, which costs no further pass here.
        return [sums, Extent()] if report and isinstance(sums, SystemSums) else [sums]

    def finish(study: OpenStudy, reduced: list[Any]) -> Comparison | Ranking:
        options = study.options
        if options.potential:
            assert isinstance(sums, SystemSums)
            (totals, calendar), cases = _potential_totals(study, sums)
        else:
            totals, calendar = reduced[0]
        result = judge(totals)
        require_cases(result.n)
        result._subject = subject_of_study(study, calendar)
        if report and options.potential:
            report.add_fitted(study, cases)
        elif report:
            study.listener.stage("Reading for the report", study.files.streamed_size)
            report.add(study, result, len(suite.each), *reduced[1:])
        units[str(options.variable)] = study.units
        return result

    result = joined(run_each(suite, listener, opening, first_pass, finish), units)
    if report:
        report.write(result, listener)
    if output:
        write_records(result, output)
        listener.note(f"Wrote {output}.")
    return result


def _potential_totals(study: OpenStudy, sums: SystemSums) -> tuple[SummedScores, Cases]:
    """The totals of the potential CRPS, and the cases that were fitted."""
    score, all_cases = study.all_cases()
    all_cases = all_cases.with_dates()
    with locating(all_cases.place):
        labels = all_cases.weights, all_cases.time, all_cases.by
        cases = cases_to_compare(
            score, all_cases.systems, all_cases.obs, *labels, True, all_cases.labels
        )
        cases = cases._replace(independent=study.options.independent is not None)
        reference = study.options.reference_among(cases.systems) if sums.method else None
        totals = system_totals(cases, sums.method, reference)
    outside = study.areas.outside(study.paired.whole(), math.prod(cases.cases.shape))
    totals = totals._replace(n_dropped=totals.n_dropped - outside)
    return SummedScores(totals, all_cases.calendar), cases.cases
