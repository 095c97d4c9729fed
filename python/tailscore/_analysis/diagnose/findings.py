"""Which faults the sample supports.

The terms of a diagnosis are in-sample, so none of them is tested. A fault of calibration is found
from sums whose expectation is at most 0 for a calibrated system, and a lack of information from
the recalibrated scores of two systems. Both are tested as `compare` tests a difference, on runs of
times. A system's chance of any false finding is shared equally among all its tests.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tailscore._analysis.diagnose.runs import FAULTS, Calibration, Runs
from tailscore._analysis.inference.methods import as_method, infer, is_persistent
from tailscore._analysis.inference.sparse import FEWEST_EFFECTIVE, effective_count
from tailscore._base.arrays import Float64s, Integers

RISK = 0.05
FEWEST_TIMES = 20
NONE = -1
# With fewer, the evidence may only be the absence of a rare kind of case, which has no variance.
_LEAST_SURPLUS = 6
# A fault that costs less than this share of the score is not worth a word, however clear it is.
_LEAST_SHARE = 0.01
# In a tail a bias also looks like a fault of spread, which must be this much clearer to be named.
_SPREAD_HANDICAP = 1.25
# A series that wanders slowly has too small a variance, so it must pass a far stricter test.
_PERSISTENCE_HANDICAP = 30


class Findings(NamedTuple):
    """Each is (systems, regions, groups), and NONE where nothing is found."""

    fault: Integers
    outdone_by: Integers  # a system with more information


def findings_of(runs: Runs, systems: Sequence[Calibration], means: Float64s) -> Findings:
    risk = RISK / (FAULTS + 1) / means[0].size
    material = _LEAST_SHARE * means.clip(max=np.finfo(np.float64).max)
    faults = []
    for system, least in zip(systems, material, strict=True):
        strength = _strength(runs, system.evidence, risk)
        strength[~(system.surplus >= _LEAST_SURPLUS)] = 0
        strength[2:] /= _SPREAD_HANDICAP
        found = strength.any(axis=0) & (system.miscalibration > least)
        faults.append(np.where(found, strength.argmax(axis=0), NONE))
    outdone_by = np.full(means.shape, NONE)
    if len(systems) > 1:
        left = np.stack([system.recalibrated for system in systems])
        best = runs.by_group(left).argmin(axis=0)
        gaps = left - np.take_along_axis(left, np.repeat(best, runs.n_runs, axis=-1)[None], axis=0)
        clear = _strength(runs, gaps, risk / (len(systems) - 1), FEWEST_EFFECTIVE) > 0
        known = ~np.isnan([system.discrimination for system in systems])
        outdone_by = np.where(clear & known & (runs.mean(gaps) > material), best, NONE)
    return Findings(np.stack(faults), outdone_by)


def _strength(runs: Runs, sums: Float64s, risk: float, fewest_effective: int = 0) -> Float64s:
    """For each group, the t statistic of sums that are clearly above 0, and otherwise 0."""
    strength = np.zeros((*sums.shape[:-1], len(runs.groups)))
    method = as_method("ewc-skew", None, 1 - RISK, None, None)
    for length in np.unique(runs.n_runs[runs.n_runs >= FEWEST_TIMES]):
        groups = np.flatnonzero(runs.n_runs == length)
        rows = runs.first_runs[groups, None] + np.arange(length)
        series, shares = sums[..., rows], runs.run_weights[rows]
        series /= np.abs(series).max(axis=-1, keepdims=True)  # so that no square can overflow
        shares /= shares.mean(axis=-1, keepdims=True)
        mean = series.mean(axis=-1)
        residuals = series - mean[..., None] * shares
        test = infer(method, mean, residuals, shares)
        allowed = 2 * risk / np.where(is_persistent(residuals), _PERSISTENCE_HANDICAP, 1)
        constant = np.abs(residuals).max(axis=-1) < 1e-12
        clear = ((test.p_value < allowed) | constant) & (mean > 0)
        clear &= effective_count(series) >= fewest_effective
        strength[..., groups] = np.where(clear, np.where(constant, np.inf, test.statistic), 0)
    return strength
