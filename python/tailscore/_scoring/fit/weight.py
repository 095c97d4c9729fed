"""Fitting a region's weight χ, when the user gives it as a function.

An absolute error of ε in χ changes a case's score by at most ε times its unweighted score, so the
tolerance is absolute. Where χ is exactly 0 or 1 the fit is made exact too, so that a case outside a
region scores exactly 0 in it. `adaptive.py` has the algorithm; this file says when a panel is good
enough.

A *panel* is an interval with one Chebyshev series, and `Pieces` is a row of them. A `Trial` has a
row for each panel: the function's `values` at its nodes, their extremes inside it (`least` and
`most`), the `series`, and its largest error (`residual`). A `Survey` gives the range of the data.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tailscore._base.arrays import Float64s
from tailscore._scoring.fit.adaptive import Fit, Mask, Pieces, Trial, after, constant
from tailscore._scoring.fit.chebyshev import DEGREES, ENVELOPE, lobatto, spread
from tailscore._scoring.fit.survey import Survey
from tailscore._scoring.fit.user_functions import Evaluation, UserFunction, checked_weight

_TOLERANCE = 1e-10
# A panel that reaches 0 or 1, and stays this close to it, is taken to be 0 or 1 throughout.
_NEARLY = 1e-12
_INSIDE = lobatto(33)[1:-1]


def fit_weight(
    name: str, chi: UserFunction, breakpoints: Sequence[float], survey: Survey
) -> Pieces:
    """Fit χ over the range of the data, with panels that end at the user's `breakpoints`."""
    if survey.empty:
        return constant(0.0)
    fit = _WeightFit(name, chi, survey)
    if survey.low == survey.high:
        return constant(fit.values(np.array([survey.low]))[0])
    points = np.array(breakpoints, dtype=np.float64)
    pieces = fit.run(survey.sample(), [*-after(-points), *points, *after(points)])
    return _with_sharp_jumps(pieces, set(breakpoints)).coalesced()


def points_to_check(fits: Sequence[Pieces], survey: Survey) -> Float64s:
    """Points at which to check that fitted weights sum to 1.

    There are enough in each interval to determine the sum, which is a polynomial there.
    """
    edges = np.unique(np.concatenate([end for fit in fits for end in (fit.low, fit.high)]))
    points = spread(edges[:-1], edges[1:], _INSIDE).ravel()
    return points[(points > survey.low) & (points < survey.high)]


class _WeightFit(Fit):
    advice = "list its jumps and kinks in breakpoints, or use Weight.piecewise_linear"

    def checked(self, t: Float64s) -> Evaluation:
        return checked_weight(self.name, self.function, t.ravel())

    def good(self, trial: Trial) -> Mask:
        """Which panels are accurate enough. Series that should be exactly 0 or 1 are made so."""
        noise = 2 * self.epsilon + self.noise(trial)
        good: Mask = trial.residual <= _TOLERANCE + noise
        good &= (np.abs(trial.series) <= ENVELOPE + noise[:, None]).all(axis=1)
        ends = trial.values[:, [0, -1]]
        _pin(trial.series, ends)
        # No series is exactly 0 or 1 on only a part of its panel. So a panel that reaches either
        # value inside is good only if it is flat, and is otherwise split.
        size = np.maximum(trial.most, ends.max(axis=1)) - np.minimum(trial.least, ends.min(axis=1))
        is_flat = size <= max(_NEARLY, 4 * self.epsilon)
        saturated = (trial.least == 0) | (trial.most == 1)
        rows = saturated & is_flat
        trial.series[rows] = 0
        trial.series[rows, 0] = trial.most[rows] == 1
        return np.where(saturated, is_flat, good)

    def sensitivity(self, trial: Trial) -> Float64s:
        slope = np.ptp(trial.values, axis=1) / (trial.high - trial.low)
        result: Float64s = 1 + np.maximum(-trial.low, trial.high) * slope
        return result

    def could_be_cancellation(self, noise: Float64s) -> Mask:
        return noise <= 1e-9


def _pin(series: Float64s, ends: Float64s) -> None:
    """Tilt each series to meet an end value of 0 or 1, on which a finite deviance can depend."""
    fitted = np.column_stack([(series * (-1.0) ** DEGREES).sum(axis=1), series.sum(axis=1)])
    below, above = np.where((ends == 0) | (ends == 1), ends - fitted, 0).T
    series[:, 0] += (above + below) / 2
    series[:, 1] += (above - below) / 2


def _with_sharp_jumps(pieces: Pieces, breakpoints: set[float]) -> Pieces:
    """Put each jump between neighbouring floats on one of them.

    On floats, `t > 10` is the same function as `t >= 10.000000000000002`. The jump belongs at the
    breakpoint, or else at the number that is shorter to write.
    """
    for row in np.flatnonzero(after(pieces.low) >= pieces.high):
        low, high = float(pieces.low[row]), float(pieces.high[row])
        low_rank, high_rank = ((end not in breakpoints, len(repr(end))) for end in (low, high))
        at_low = low_rank < high_rank
        middle, half_rise = pieces.series[row, :2]
        level = middle + half_rise if at_low else middle - half_rise
        pieces.series[row] = 0
        pieces.series[row, 0] = round(level) if abs(level - round(level)) < _NEARLY else level
    return pieces
