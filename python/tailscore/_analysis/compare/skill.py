"""What a comparison says about the ratio of two mean scores: the interval for skill, and the gate.

Both come from `inference.ratio`, whatever the comparison's method is, and are worked out only when
records are asked for. The gate asks whether a system is no more than `margin` worse than the
reference. It passes only if the evidence shows so, which "no clear difference" does not.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from tailscore._analysis.compare.estimates import Estimates
from tailscore._analysis.compare.notes import NoteCode
from tailscore._analysis.inference import ratio, sequential
from tailscore._analysis.inference.methods import Method
from tailscore._base.arrays import Float64s

_UNTESTED = np.isin(
    list(NoteCode),
    [NoteCode.NO_CASES, NoteCode.INFINITE, NoteCode.SHORT, NoteCode.EARLY, NoteCode.EARLY_DAYS],
)
_EQUAL = np.isin(list(NoteCode), [NoteCode.SAME, NoteCode.UNREACHED])


class MarginTest(NamedTuple):
    """Each system against (1 + margin) times the reference: (systems - 1, regions, groups)."""

    is_below: NDArray[np.bool_]  # clearly
    p_above: Float64s  # one-sided; NaN where there is no test


def skill_interval(estimates: Estimates, method: Method, groups: slice) -> Float64s:
    """Return the lower and the upper ends, each of shape (systems - 1, regions, groups)."""
    moments, critical = _inputs(estimates, method, groups, 1 - method.level)
    ends = np.stack([0 - ratio.excess_limit(moments, critical, side) for side in (1, -1)])
    return np.where(_EQUAL[estimates.differences.note[..., groups]], 0, ends)


def least_margin(estimates: Estimates, method: Method, groups: slice) -> Float64s:
    """Return the smallest margin that each system is clearly below."""
    moments, critical = _inputs(estimates, method, groups, 2 * method.risk)
    return ratio.excess_limit(moments, critical, 1, outermost=False)


def margin_test(estimates: Estimates, method: Method) -> MarginTest:
    assert method.margin is not None
    moments, critical = _inputs(estimates, method, slice(None), 2 * method.risk)
    statistic = np.where(np.isnan(critical), np.nan, ratio.statistic(moments, method.margin))
    p_above = np.full(statistic.shape, np.nan)
    for n in np.unique(estimates.n_runs[estimates.n_runs > 1]).tolist():
        chosen = estimates.n_runs == n
        p_value = special.stdtr(method.freedom(n), -statistic[..., chosen])
        if method.name == "sequential":
            p_value = sequential.over_all_looks(2 * np.minimum(p_value, 0.5), n) / 2
        p_above[..., chosen] = p_value
    return MarginTest(statistic < -critical, p_above)


def _inputs(
    estimates: Estimates, method: Method, groups: slice, risk: float
) -> tuple[ratio.RatioMoments, Float64s]:
    """Return some groups' moments, and critical values that are NaN where there is no test."""
    assert estimates.ratios is not None
    lengths, which = np.unique(estimates.n_runs[groups], return_inverse=True)
    critical = [
        method.critical(n, method.freedom(n), risk) if n > 1 else np.nan for n in lengths.tolist()
    ]
    untested = _UNTESTED[estimates.differences.note[..., groups]]
    moments = estimates.ratios.take((..., groups))
    return moments, np.where(untested, np.nan, np.array(critical)[which])
