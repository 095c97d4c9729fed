"""A second opinion, from the potential CRPS, on whether an ensemble has less information.

`by_threshold.py` recalibrates each threshold's probability on its own. That cannot undo a shift or
a wrong spread, and for a single member it sees only which side of the threshold that is on.
So such a system seems to know less than it does. The potential CRPS recalibrates the ensemble's
mean, which has neither fault, and `findings.py` reports a lack of information only if both agree.

The potential CRPS is the CRPS of a point forecast after isotonic distributional regression.
"""

from __future__ import annotations

import numpy as np

from tailscore._analysis.diagnose.runs import Runs
from tailscore._analysis.potential.scores import SeriesTable, ensemble_mean, potential_scores
from tailscore._analysis.sample.sample import Piecewise
from tailscore._base.arrays import Float64s
from tailscore._scoring.scores.ensemble import EnsembleKernel


def potential_sums(runs: Runs) -> Float64s | None:
    """The weighted potential CRPS, as (systems, regions, runs). None unless all are ensembles.

    Each group is fitted as one series, as it is for the other terms. A run is a few consecutive
    times of one group, whose scores are summed.
    """
    sample, means = runs.sample, []
    for system in sample.systems:
        if not isinstance(system, Piecewise) or not isinstance(system.kernel, EnsembleKernel):
            return None
        means.append(ensemble_mean(system.values, system.kernel.parameters)[None])
    # Nothing is reported for a region whose knots differ within a group, so any of them will do.
    knots = [runs.for_each(knot[runs.starts[:-1]])[None] for knot in sample.knots]
    groups = np.repeat(np.arange(len(runs.groups)), np.diff(runs.starts))[None]
    weights = None if sample.weights is None else sample.weights[None]
    table = SeriesTable(means, sample.obs[None], weights, knots, groups)
    scores, _ = potential_scores(table, runs.region_set)
    return np.stack([runs.by_run(by_case[0].T * runs.weights) for by_case in scores])
