"""The function `ts.diagnose`, which leads from a user's arguments to a `Diagnosis`.

It loads the cases into memory, splits each system's mean score in two ways (by recalibration, and
into under-forecasting, over-forecasting and dispersion), and tests for faults.

`Runs` holds the cases sorted by group and time, and sums scores over them. A `Piecewise` system is
one whose forecasts are not parametric distributions.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tailscore._analysis.diagnose import by_level, by_threshold
from tailscore._analysis.diagnose.findings import NONE, Findings, findings_of
from tailscore._analysis.diagnose.result import (
    FIELDS,
    MOST_DRAWN,
    TERMS,
    Decomposition,
    Diagnosis,
    Note,
)
from tailscore._analysis.diagnose.runs import Calibration, Runs
from tailscore._analysis.diagnose.sides import sides_of
from tailscore._analysis.results import dropped
from tailscore._analysis.results.labelled import LabelledCases, label_cases
from tailscore._analysis.results.layout import Layout
from tailscore._analysis.sample.sample import Piecewise, flattened
from tailscore._base.arrays import Float64s
from tailscore._scoring.engine.cases import Operand
from tailscore._scoring.groups.labels import MISSING, combine
from tailscore._scoring.regions.region_set import RegionSet
from tailscore._scoring.scores.base import Score

_NOT_EXACT = (
    "miscalibration and discrimination are summed over a grid of thresholds, and are not exact"
)


def diagnose(
    score: Score, systems: Any, obs: Any, *, weights: Any = None, time: Any = None, by: Any = None
) -> Diagnosis:
    """Say why each system scores as it does, in total and in each of the score's regions.

    The mean score is miscalibration − discrimination + uncertainty, by isotonic recalibration
    (Dimitriadis, Gneiting and Jordan 2021), and also under + over + dispersion. The fit is
    in-sample, so even a calibrated forecast shows some miscalibration. The printed result names a
    fault only where a separate test supports it.

    Parameters
    ----------
    score, systems, obs, weights
        As for `compare`. A case that any system misses is dropped for all. dask input is read into
        memory.
    time
        What orders the cases, as in `compare`. It changes no figure: the tests behind the printed
        findings pool the cases at each time, and allow for correlation between times.
    by
        What to report apart, as in `compare`. Each group is recalibrated on its own.

    Returns
    -------
    Diagnosis
        Print it, plot it, or take its records.

    Examples
    --------
    >>> import tailscore as ts
    >>> score = ts.SquaredError(regions=ts.Partition.rectangular([4]))
    >>> found = ts.diagnose(score, {"A": [1, 2, 3, 4]}, [1, 4, 2, 8])
    >>> {record["region"]: record["miscalibration"] for record in found.to_records()}
    {'total': 4.75, '< 4': 0.75, '≥ 4': 4.0}
    """
    return diagnose_labelled(label_cases(score, systems, obs, weights, time, by))


def diagnose_labelled(given: LabelledCases) -> Diagnosis:
    """As `diagnose`, for cases that have been checked and labelled."""
    score, (*keys, timing) = given.score, given.keys
    groups, labels = combine(keys) if keys else (np.zeros((), np.intp), [])
    layout = Layout.of(score, given.systems, dict(zip(given.by, labels, strict=True)), FIELDS)
    n_times, cases = len(timing.values), given.cases
    # One number gives each case's group and time, so that a single sort orders the cases by both.
    group_times = timing.codes
    if keys:
        unlabelled = (groups == MISSING) | (group_times == MISSING)
        group_times = np.where(unlabelled, MISSING, groups * n_times + group_times)
    if cases.lazy:
        from tailscore._scoring.engine.lazy import in_memory

        cases = in_memory(cases)
    score._region_set.check_ties(cases)
    sample = flattened(cases._replace(groups=(Operand("time", group_times),)))
    # Cases of weight 0 count towards a group's n, but are not in the sample. `_fill` adds the rest.
    n = np.bincount(sample.weightless // n_times, minlength=layout.shape[0])
    shape = layout.shape[::-1]  # (systems, regions, groups)
    decomposition = Decomposition(
        {term: np.full(shape, np.nan) for term in TERMS},
        np.full(shape, Note.NO_CASES),
        Findings(np.full(shape, NONE), np.full(shape, NONE)),
        n,
        np.zeros_like(n),
        {},
    )
    remarks = list(given.remarks)
    if len(sample.obs):
        # A study that rescales its values has other thresholds in its cases than in its score.
        assert isinstance(cases.region_set, RegionSet)
        runs = Runs(sample, cases.region_set, cases.forecasts, timing.values)
        # Infinite scores and empty regions pass through the arithmetic, and support no finding.
        with np.errstate(all="ignore"):
            remarks += _fill(decomposition, runs, partitioned=score._names is not None)
        decomposition = decomposition._replace(
            pooled=len(sample.obs) > int(runs.n_times.sum()), when=runs.period.when
        )
    if n_dropped := math.prod(cases.shape) - sample.n:
        remarks += dropped.remarks(dropped.lacking(cases, given.systems, sample.n), labels, n)
    return Diagnosis._make(score, layout, decomposition, n_dropped, remarks)


def _fill(out: Decomposition, runs: Runs, partitioned: bool) -> list[str]:
    """Fill in the results of the groups that have cases, and return any remarks to print.

    `partitioned` says that the score has named regions, which add up to the total.
    """
    systems, groups = runs.sample.systems, runs.groups
    sides = [sides_of(runs, system) for system in systems]
    means = [side.mean for side in sides]
    # The fair CRPS is not the score of the members as issued, which are what is recalibrated.
    fair = False
    for index, system in enumerate(systems):
        if isinstance(system, Piecewise) and (issued := system.kernel.as_issued()) != system.kernel:
            means[index], fair = runs.mean(runs.scored(system._replace(kernel=issued))), True
    calibrations, exact = _calibrations(runs, means, partitioned)
    # Where a region's thresholds differ among a group's cases, no one recalibration is the best.
    varying = runs.varying()
    for index, (side, calibration) in enumerate(zip(sides, calibrations, strict=True)):
        for term in calibration.miscalibration, calibration.discrimination, calibration.uncertainty:
            term[varying] = np.nan
        for name in TERMS:
            values = getattr(side if name in side._fields else calibration, name)
            out.terms[name][index][:, groups] = values
        if calibration.curves:
            out.curves[index] = dict(zip(groups.tolist(), calibration.curves, strict=True))
    if fair:
        out.terms["miscalibration"][:] = np.nan
    out.note[..., groups] = np.where(varying, Note.VARYING, Note.FAIR if fair else Note.NONE)
    findings = findings_of(runs, calibrations, np.stack(means))
    out.findings.fault[..., groups] = findings.fault
    out.findings.outdone_by[..., groups] = findings.outdone_by
    out.n[groups] += np.diff(runs.starts)
    out.n_times[groups] = runs.n_times
    return [] if exact else [_NOT_EXACT]


def _calibrations(
    runs: Runs, means: Sequence[Float64s], partitioned: bool
) -> tuple[list[Calibration], bool]:
    """Recalibrate each system in the way that suits its kind, and say whether that was exact."""
    keep_curves = len(runs.groups) <= MOST_DRAWN
    # Point forecasts and quantiles state functionals (a mean, a quantile), and the others a CDF.
    with_levels = [
        s for s in runs.sample.systems if isinstance(s, Piecewise) and s.kernel.functionals()
    ]
    if with_levels:
        return list(by_level.calibrations(runs, with_levels, means, keep_curves)), True
    return by_threshold.calibrations(runs, means, keep_curves, partitioned)
