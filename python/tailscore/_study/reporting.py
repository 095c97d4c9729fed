"""What a study adds to a report: the names of things, and the findings that need the cases.

A report reads the data twice. The first reading gives the verdicts and the range of the outcomes.
Everything else comes from the second: the shares of the regions, the Murphy curves, the cases to
diagnose, the sums at each place and the worst cases.
"""

from __future__ import annotations

import math
from typing import Any

from tailscore._analysis.compare.potential import cases_to_compare
from tailscore._analysis.compare.ranking import Ranking
from tailscore._analysis.compare.result import Comparison, comparison_of
from tailscore._analysis.compare.subject import Subject
from tailscore._analysis.compare.totals import system_totals
from tailscore._analysis.diagnose.api import diagnose_labelled
from tailscore._analysis.murphy.api import CurveThresholds, murphy
from tailscore._analysis.report.api import write_report
from tailscore._analysis.report.cases import WORST_CASES
from tailscore._analysis.report.findings import CaseFindings, base_of
from tailscore._analysis.report.page import Provenance
from tailscore._analysis.results.layout import VARIABLE
from tailscore._analysis.results.observed import shares
from tailscore._base.options import option
from tailscore._scoring.engine.cases import Cases
from tailscore._scoring.scores.base import Score
from tailscore._scoring.scores.point import PointScore
from tailscore._study.areas import WithinAreas
from tailscore._study.by_place import PlaceSums
from tailscore._study.curve_sums import MurphySums
from tailscore._study.kept import KeptCases
from tailscore._study.listener import Listener
from tailscore._study.opening import OpenStudy
from tailscore._study.options import Options
from tailscore._study.shares import Shares
from tailscore._study.worst_cases import WorstCases

# How many point forecasts a report diagnoses in full, and how many it samples if there are more.
_MOST_DIAGNOSED, _SAMPLED = 5_000_000, 500_000
_THRESHOLDS = 500


class Report:
    """A report to be made, which gathers the findings of each variable while that is open."""

    def __init__(self, path: str | None, title: str | None = None) -> None:
        self.path, self._title = path, title
        self._found: dict[str, CaseFindings] = {}
        self.page = ""

    def add_fitted(self, study: OpenStudy, cases: Cases) -> None:
        """Add a variable that is scored by the potential CRPS, given the cases that were fitted."""
        reason = "the potential CRPS scores a fit to whole series, and not the forecasts as issued"
        self._keep(study, left_out=reason, shares={None: shares(cases)})

    def add(
        self,
        study: OpenStudy,
        result: Comparison | Ranking,
        variables: int,
        extent: tuple[float, float] | None = None,
    ) -> None:
        """Read the cases of one of the `variables` again.

        Pairwise cases have no `extent` of their outcomes.
        """
        if VARIABLE in study.group_names:
            self._keep(
                study, left_out=f"they would pool the variables. Give each to {option('variable')}"
            )
            return
        if extent is None:
            reason = "they need cases that all the systems share, and these are ranked pair by pair"
            self._keep(
                study,
                left_out=reason,
                shares=study.run(Shares(complete=False, by_area=bool(study.areas)))[0],
            )
            return
        # A distribution is recalibrated at far more thresholds than it has parameters.
        cost = len(result.systems) * (1 if isinstance(study.example, PointScore) else 25)
        work = cost * (result.n + result.n_dropped)
        share = (
            1
            if work * variables <= _MOST_DIAGNOSED
            else min(_SAMPLED / math.sqrt(variables) / work, 1)
        )
        # Groups are diagnosed together, unless thresholds vary, which the groups may account for.
        by_group = bool(study.example._region_set.knots)
        curves = MurphySums(CurveThresholds.spread(_THRESHOLDS, *extent), grouped=False)
        places = PlaceSums.of(study) if len(result.systems) > 1 else None
        region_shares, diagrams, cases, worst, *by_place = study.run(
            Shares(by_area=bool(study.areas)),
            WithinAreas.of(study, curves),
            KeptCases(grouped=by_group or bool(study.areas), share=share),
            WorstCases.of(study, base_of(result), range(len(result.regions)), WORST_CASES),
            *([WithinAreas.of(study, places)] if places else []),
        )
        if study.areas and not by_group:
            cases = cases._replace(by=cases.by[:1], keys=[cases.keys[0], cases.keys[-1]])
        if share < 1:
            remark = (
                f"the diagnosis rests on a random sample of {cases.cases.shape[0]:,} of the cases"
            )
            study.listener.note(
                f"With so many cases, {remark}; `tailscore diagnose` uses them all."
            )
            cases = cases._replace(remarks=(*cases.remarks, remark))
        self._keep(
            study,
            shares=region_shares,
            murphy=diagrams[()],
            diagnosis=diagnose_labelled(cases),
            by_place=next(iter(by_place), None),
            worst=worst,
        )

    def _keep(self, study: OpenStudy, **found: Any) -> None:
        areas = {area.name: str(area) for area in study.options.areas}
        self._found[study.options.variable or ""] = CaseFindings(areas=areas, **found)

    def write(self, result: Comparison | Ranking, listener: Listener) -> None:
        """Make the page, and write it if there is a path."""
        made = Provenance(listener.origin, listener.notes, listener.warnings)
        self.page = write_report(result, self.path, self._found, made, self._title)
        if self.path:
            listener.note(f"Wrote {self.path}.")

    def write_of_arrays(
        self, score: Score, systems: dict[str, Any], obs: Any, listener: Listener
    ) -> None:
        """Report a default comparison of cases that are in order, but have no dates."""
        cases = cases_to_compare(score, systems, obs, None, None, None, potential=False)
        result = comparison_of(system_totals(cases), Options.of({}).inference())
        result._subject = Subject(calendar=[])
        curves, causes = murphy(score, systems, obs), diagnose_labelled(cases)
        self._found[""] = CaseFindings(
            "the cases were given as arrays", {None: shares(cases.cases)}, curves, causes
        )
        self.write(result, listener)
