"""Approximating a weight function χ that the user wrote, by piecewise Chebyshev series.

A region of outcomes is defined by the weight χ(t), from 0 to 1, that it gives each threshold t. The
core can integrate only polynomials, so χ is replaced by one on each of several intervals, called
panels. `adaptive.py` splits the panels until each passes the test of accuracy in this file.

An absolute error of ε in χ changes a case's score by at most ε times its unweighted score, so the
tolerance is absolute. Where χ is exactly 0 or 1 the series is made exact too, so that a case
outside a region scores exactly 0 in it.

`Pieces` is the result: the panels, with their series. A `Trial` holds arrays with a row for each
panel being tried: the function's `values` at its nodes, their extremes inside it (`least` and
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
# A weight that stays this close to 0 or 1 may be rounded to it.
_ROUNDING_TOLERANCE = 1e-12
# An error up to this may come from cancellation inside the user's function, and not from the fit.
_MAX_CANCELLATION = 1e-9
# Chebyshev points strictly inside [-1, 1], more of them than a series has terms.
_INTERIOR_NODES = lobatto(33)[1:-1]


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
    # A jump may lie on either side of a breakpoint, so panels also end at its neighbouring floats.
    previous_floats, next_floats = -after(-points), after(points)
    pieces = fit.run(survey.sample(), [*previous_floats, *points, *next_floats])
    return _with_sharp_jumps(pieces, set(breakpoints)).coalesced()


def points_to_check(fits: Sequence[Pieces], survey: Survey) -> Float64s:
    """Points at which to check that fitted weights sum to 1.

    There are enough in each interval to determine the sum, which is a polynomial there.
    """
    edges = np.unique(np.concatenate([end for fit in fits for end in (fit.low, fit.high)]))
    points = spread(edges[:-1], edges[1:], _INTERIOR_NODES).ravel()  # the nodes of every interval
    return points[(points > survey.low) & (points < survey.high)]


class _WeightFit(Fit):
    """The rules for a weight, which the adaptive algorithm in `Fit` calls.

    `Fit` learns the precision of the function's results (`epsilon`), and how much of each panel's
    error the function's own rounding explains (`noise`).
    """

    # This ends the error message if the fit does not converge.
    advice = "list its jumps and kinks in breakpoints, or use Weight.piecewise_linear"

    def checked(self, t: Float64s) -> Evaluation:
        """Evaluate χ, and refuse values outside [0, 1]."""
        return checked_weight(self.name, self.function, t.ravel())

    def good(self, trial: Trial) -> Mask:
        """Which panels are accurate enough. Series that should be exactly 0 or 1 are made so."""
        noise = 2 * self.epsilon + self.noise(trial)
        good: Mask = trial.residual <= _TOLERANCE + noise
        # The core's quadrature is accurate only if the coefficients fall off as fast as ENVELOPE.
        good &= (np.abs(trial.series) <= ENVELOPE + noise[:, None]).all(axis=1)
        ends = trial.values[:, [0, -1]]
        _match_exact_ends(trial.series, ends)
        # No series is exactly 0 or 1 on only a part of its panel. So a panel that reaches either
        # value inside is good only if it is flat, and is otherwise split.
        highest = np.maximum(trial.most, ends.max(axis=1))
        lowest = np.minimum(trial.least, ends.min(axis=1))
        is_flat = highest - lowest <= max(_ROUNDING_TOLERANCE, 4 * self.epsilon)
        reaches_0_or_1 = (trial.least == 0) | (trial.most == 1)
        rows = reaches_0_or_1 & is_flat
        trial.series[rows] = 0
        trial.series[rows, 0] = trial.most[rows] == 1
        return np.where(reaches_0_or_1, is_flat, good)

    def sensitivity(self, trial: Trial) -> Float64s:
        """Estimate 1 + |t χ′|, the factor by which rounding t and the result can disturb χ."""
        slope = np.ptp(trial.values, axis=1) / (trial.high - trial.low)
        result: Float64s = 1 + np.maximum(-trial.low, trial.high) * slope
        return result

    def could_be_cancellation(self, noise: Float64s) -> Mask:
        return noise <= _MAX_CANCELLATION


def _match_exact_ends(series: Float64s, ends: Float64s) -> None:
    """Add a straight line to each series, so that it is exact at an end where χ is 0 or 1.

    Scores such as the Poisson deviance weigh thresholds near 0 without bound. Their integral may be
    finite only because the region's weight is exactly 0 there.
    """
    fitted = np.column_stack([(series * (-1.0) ** DEGREES).sum(axis=1), series.sum(axis=1)])
    left_gap, right_gap = np.where((ends == 0) | (ends == 1), ends - fitted, 0).T
    series[:, 0] += (right_gap + left_gap) / 2
    series[:, 1] += (right_gap - left_gap) / 2


def _with_sharp_jumps(pieces: Pieces, breakpoints: set[float]) -> Pieces:
    """Make each panel that is only one float wide constant, so that χ jumps at one of its ends.

    On floats, `t > 10` is the same function as `t >= 10.000000000000002`, so either end could be
    meant. We choose the user's breakpoint, or else the number that is shorter to write.
    """
    for row in np.flatnonzero(after(pieces.low) >= pieces.high):
        low, high = float(pieces.low[row]), float(pieces.high[row])
        low_rank, high_rank = ((end not in breakpoints, len(repr(end))) for end in (low, high))
        at_low = low_rank < high_rank
        middle, half_rise = pieces.series[row, :2]
        level = middle + half_rise if at_low else middle - half_rise
        pieces.series[row] = 0
        pieces.series[row, 0] = (
            round(level) if abs(level - round(level)) < _ROUNDING_TOLERANCE else level
        )
    return pieces
