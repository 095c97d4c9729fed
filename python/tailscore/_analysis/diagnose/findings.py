"""The tests that decide which faults `diagnose` reports.

Miscalibration and discrimination are estimated in-sample, so they are not tested themselves. A
fault of calibration, such as "too high", is found from sums whose expectation is at most 0 for a
calibrated system (`Calibration.evidence`). A lack of information is found from the difference
between two systems' recalibrated scores. Both are tested as `compare` tests a difference, allowing
for correlation in time. Each system has a 5% chance of any false finding, which is shared equally
among its tests.

The faults are: too high, too low, overconfident and underconfident. All sums come by *run*, which
is a few consecutive times of one group, so a group's runs form the time series that is tested.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.diagnose.information import potential_sums
from tailscore._analysis.diagnose.runs import FAULTS, Calibration, Runs
from tailscore._analysis.inference.methods import as_method, infer, is_persistent
from tailscore._analysis.inference.sparse import FEWEST_EFFECTIVE, effective_count
from tailscore._base.arrays import Float64s, Integers

RISK = 0.05
FEWEST_TIMES = 20
NONE = -1
# A fault is reported only if it would take this many contrary cases to cancel its evidence. With
# fewer, a rare kind of case may simply not have occurred yet, which no variance can show.
_LEAST_SURPLUS = 6
# A fault that costs less than this share of the score is not reported, however clear it is.
_LEAST_SHARE = 0.01
# In a tail a bias also looks like a fault of spread, which must be this much clearer to be named.
_SPREAD_HANDICAP = 1.25
# A series that wanders slowly has too small a variance, so it must pass a far stricter test.
_PERSISTENCE_HANDICAP = 30


class Findings(NamedTuple):
    """What was found. Each array is (systems, regions, groups), and NONE where nothing was."""

    fault: Integers  # the clearest fault, in the order of `runs.FAULTS`
    outdone_by: Integers  # a system with more information


def findings_of(runs: Runs, systems: Sequence[Calibration], means: Float64s) -> Findings:
    """Test each system for each fault, and against the system that is best after recalibration.

    `means` are the mean scores, with the shape (systems, regions, groups).
    """
    # Each region and group has a test for each fault, and one for a lack of information.
    risk = RISK / (FAULTS + 1) / means[0].size
    least_cost = _LEAST_SHARE * means.clip(max=np.finfo(np.float64).max)
    faults = []
    for system, system_least_cost in zip(systems, least_cost, strict=True):
        strength = _strength(runs, system.evidence, risk)
        strength[~(system.surplus >= _LEAST_SURPLUS)] = 0
        strength[2:] /= _SPREAD_HANDICAP  # overconfident and underconfident
        has_fault = strength.any(axis=0) & (system.miscalibration > system_least_cost)
        faults.append(np.where(has_fault, strength.argmax(axis=0), NONE))
    outdone_by = np.full(means.shape, NONE)
    if len(systems) > 1:
        recalibrated = np.stack([system.recalibrated for system in systems])
        best = runs.by_group(recalibrated).argmin(axis=0)
        worse = ~np.isnan([system.discrimination for system in systems])
        worse &= _worse_than(runs, recalibrated, best, risk, least_cost)
        # For ensembles, the potential CRPS must agree; `information.py` says why.
        if worse.any() and (potential := potential_sums(runs)) is not None:
            worse &= _worse_than(runs, potential, best, risk, _LEAST_SHARE * runs.mean(potential))
        outdone_by = np.where(worse, best, NONE)
    return Findings(np.stack(faults), outdone_by)


def _worse_than(
    runs: Runs, scores: Float64s, best: Integers, risk: float, least_cost: Float64s
) -> NDArray[np.bool_]:
    """Whether each system's `scores` are clearly and materially above those of `best`."""
    gaps = scores - np.take_along_axis(scores, np.repeat(best, runs.n_runs, axis=-1)[None], axis=0)
    clear = _strength(runs, gaps, risk / (len(scores) - 1), FEWEST_EFFECTIVE) > 0
    return clear & (runs.mean(gaps) > least_cost)


def _strength(runs: Runs, sums: Float64s, risk: float, fewest_effective: int = 0) -> Float64s:
    """For each group, the t statistic of sums that are clearly above 0, and otherwise 0.

    `sums` has a last axis of runs, and `risk` is that of a one-sided test. A series counts only if
    its effective number of nonzero values reaches `fewest_effective`.
    """
    strength = np.zeros((*sums.shape[:-1], len(runs.groups)))
    method = as_method("ewc-skew", None, 1 - RISK, None, None)
    # Groups with the same number of runs are tested together.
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
