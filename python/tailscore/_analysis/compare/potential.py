"""Preparing the cases of `compare` and `rank`, with or without the potential CRPS.

The potential CRPS recalibrates every system in-sample before it is scored, so that a single run can
be set fairly against an ensemble. The fit itself is in `_analysis/potential/`. It yields ordinary
totals, from which the usual intervals and rankings are made. Without it, a result that sets a
single run against an ensemble gets a remark that recommends it.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.potential.blocks import PotentialFit, point_or_ensemble
from tailscore._analysis.results.labelled import LabelledCases, label_cases
from tailscore._analysis.results.wording import listed
from tailscore._base.arrays import is_lazy
from tailscore._base.checks import as_flag
from tailscore._base.options import option
from tailscore._scoring.engine.cases import Cases
from tailscore._scoring.scores.base import Score

_SAMPLE = 199  # cases whose members are counted


def cases_to_compare(
    score: Score,
    systems: Any,
    obs: Any,
    weights: Any,
    time: Any,
    by: Any,
    potential: bool,
    labels: Mapping[Hashable, NDArray[Any]] | None = None,
    independent: Any = None,
) -> LabelledCases:
    """Check and align the arguments, and find each case's group and time.

    With `potential`, also decide which cases form each series to be fitted. `labels` are then the
    columns that may tell the series apart, by default the cases' own.
    """
    if not as_flag("potential", potential):
        given = label_cases(score, systems, obs, weights, time, by, independent=independent)
        return given._replace(remarks=given.remarks + ensemble_remarks(given.systems, given.cases))
    forecast_of = partial(point_or_ensemble, score, obs)
    given = label_cases(score, systems, obs, weights, time, by, forecast_of, independent)
    return given._replace(fit=PotentialFit(given, labels))


def ensemble_remarks(systems: Sequence[str], cases: Cases) -> tuple[str, ...]:
    """Return `single_run_remarks` if every forecast has an axis of members, and else nothing."""
    operands = [forecast.operands[0] for forecast in cases.forecasts if forecast.operands]
    if not all(operand.items and operand.items.noun == "member" for operand in operands):
        return ()
    return single_run_remarks(
        dict(zip(systems, (_members(op.values) for op in operands), strict=False))
    )


def _members(values: Any) -> int:
    """The size of an ensemble. In a long table, a smaller one is padded with missing members."""
    if is_lazy(values) or values.ndim == 1:
        return int(values.shape[-1])
    cases = np.linspace(0, math.prod(values.shape[:-1]), _SAMPLE, endpoint=False).astype(np.intp)
    some = values[np.unravel_index(cases, values.shape[:-1])] if values.size else values
    return int(np.count_nonzero(~np.isnan(some), axis=-1).max(initial=0))


def single_run_remarks(members: Mapping[str, int]) -> tuple[str, ...]:
    """The caution for a comparison by the CRPS in which some systems have only one member."""
    single = [name for name, count in members.items() if count == 1]
    if not single or max(members.values()) == 1:
        return ()
    return (
        f"there is only one member in {listed(single, 5)}, and by the CRPS almost any spread "
        "beats a single run. To compare the information that the systems hold, use "
        f"{option('potential', True)}; or score each ensemble's mean(…) as a point forecast",
    )


def refuse_pairwise(potential: bool) -> None:
    if potential:
        raise ValueError(
            f"{option('potential', True)} cannot be used with {option('cases', 'pairwise')}: a fit "
            "to fewer cases scores better, so all systems must be fitted to the same ones"
        )
