"""The interval for a skill score, and the test of a `margin`. Both concern a ratio of mean scores.

Skill is 1 − mean / reference's mean. With `margin=0.05`, the test asks whether a system is at most
5% worse than the reference, as one might before releasing it. The system passes only if the
evidence shows so, which "no clear difference" does not.

Both use Fieller's method, from `inference.ratio`, whatever the comparison's method is. There the
ratio minus 1 is called the *excess*. They are worked out only when records are asked for.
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

# These two tables are indexed by a record's NoteCode.
_UNTESTED = np.isin(
    list(NoteCode),
    [NoteCode.NO_CASES, NoteCode.INFINITE, NoteCode.SHORT, NoteCode.EARLY, NoteCode.EARLY_DAYS],
)
_EQUAL = np.isin(list(NoteCode), [NoteCode.SAME, NoteCode.UNREACHED])


class MarginTest(NamedTuple):
    """Each system against (1 + margin) times the reference: (systems - 1, regions, groups)."""

    is_below: NDArray[np.bool_]  # whether the system's mean is significantly below that
    p_above: Float64s  # the one-sided p-value for its being above; NaN where there is no test


def skill_interval(estimates: Estimates, method: Method, groups: slice) -> Float64s:
    """Return the lower and the upper ends, each of shape (systems - 1, regions, groups)."""
    moments, critical = _inputs(estimates, method, groups, 1 - method.level)
    # Skill is minus the excess, so the limits swap. `0 - x` avoids a negative zero.
    ends = np.stack([0 - ratio.excess_limit(moments, critical, side) for side in (1, -1)])
    return np.where(_EQUAL[estimates.differences.note[..., groups]], 0, ends)


def least_margin(estimates: Estimates, method: Method, groups: slice) -> Float64s:
    """Return the smallest margin that each system is clearly below."""
    moments, critical = _inputs(estimates, method, groups, 2 * method.risk)
    return ratio.excess_limit(moments, critical, 1, outermost=False)


def margin_test(estimates: Estimates, method: Method) -> MarginTest:
    """Test each system's mean against (1 + margin) times the reference's, on each side."""
    assert method.margin is not None
    moments, critical = _inputs(estimates, method, slice(None), 2 * method.risk)
    statistic = np.where(np.isnan(critical), np.nan, ratio.statistic(moments, method.margin))
    p_above = np.full(statistic.shape, np.nan)
    # `n_runs` is the length of each group's series, which decides the degrees of freedom.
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
