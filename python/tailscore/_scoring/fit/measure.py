"""Fitting a user's g (for a quantile score) or φ′ (for an expectile score or a Huber loss).

A score depends on how much the function rises between the forecast and the observation, and those
two may be arbitrarily close. So it is the slope of the fit that must be accurate, relative to its
own size, unless the fit is already as close as the function's own rounding.

`adaptive.py` has the algorithm, and this file says when a panel is good enough. A *panel* is an
interval with one Chebyshev series. A `Trial` has a row for each panel: its nodes `t`, the
function's `values` there, the `series`, and its largest error (`residual`). *Witnesses* are points
all over the range at which the function was evaluated beforehand.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebvander
from numpy.typing import NDArray

from tailscore import _core
from tailscore._base.arrays import Float64s, Floats
from tailscore._scoring.fit.adaptive import TINY, Fit, Mask, Trial, constant
from tailscore._scoring.fit.chebyshev import DEGREES, ENVELOPE, TERMS, lobatto, local, runs, secants
from tailscore._scoring.fit.survey import Survey
from tailscore._scoring.fit.user_functions import EPSILON, Evaluation, UserFunction, call, require

_SLOPE_TOLERANCE = 2e-9
_GAP_TOLERANCE = 1e-10
_SERIES_TO_SLOPES = chebvander(lobatto(33), TERMS - 2) @ chebder(np.eye(TERMS))
# The term of degree k puts 2k times its coefficient into the slope's term of degree k − 1.
_ENVELOPE = ENVELOPE[:-1] / (2 * DEGREES[1:])


def fit_measure(
    name: str, function: UserFunction, reach: Sequence[Floats], domain: tuple[float, float]
) -> _core.Table:
    """Fit a non-decreasing function over the range of the values in `reach` within `domain`."""
    survey = Survey(reach, domain)
    if survey.empty:
        return constant(0.0).table()
    sample = survey.sample()
    fit = _MeasureFit(name, function, survey, sample)
    if survey.low == survey.high:
        return constant(0.0).table()
    return fit.run(sample).table()


class _MeasureFit(Fit):
    advice = "it must depend on each outcome alone, and be computed without much cancellation"

    def __init__(self, name: str, function: UserFunction, survey: Survey, sample: Float64s) -> None:
        super().__init__(name, function, survey)
        values = self._finite(sample).values
        self._typical = float(np.sort(np.abs(values))[(len(values) - 1) // 2])
        # Terms near 1 cancel in 1 − exp(−t) or log(1 + exp(t)), however small the result is.
        self._unit_rounding = min(8 * EPSILON, abs(float(values[-1]) - float(values[0])) / 16)
        self._failures_at_zero = 0
        self._gaps: list[tuple[float, float]] = []

    def _finite(self, t: Float64s) -> Evaluation:
        result = call(self.name, self.function, t)
        require(self.name, "must be finite", t, result.values, np.isfinite(result.values))
        return result

    def checked(self, t: Float64s) -> Evaluation:
        """Evaluate the function, and refuse it if it falls by more than rounding."""
        result = self._finite(t.ravel())
        t = np.atleast_2d(t)
        values = result.values.reshape(t.shape)
        rounding = 32 * max(result.epsilon, self.epsilon) * (np.abs(values) / 2 + self._typical / 2)
        peak = np.maximum.accumulate(values, axis=1)
        falls = peak - (rounding + self._unit_rounding) > values
        if falls.any():
            row, column = np.argwhere(falls)[0]
            top = np.argmax(values[row, :column])
            raise ValueError(
                f"{self.name} must not decrease, but it falls from {values[row, top]} at "
                f"{t[row, top]} to {values[row, column]} at {t[row, column]}"
            )
        return result

    def good(self, trial: Trial) -> Mask:
        """Which panels are smooth, and either within rounding or accurate in their slope."""
        half_rise = trial.values[:, -1] / 2 - trial.values[:, 0] / 2
        noise = 4 * self.epsilon * _smallest(trial.values) + self.noise(trial) + TINY
        noise += self._negligible(trial)
        # By Markov's inequality a polynomial's slope is at most degree² times its size.
        slope_error = TERMS**2 * (trial.residual + EPSILON * half_rise)
        least_slope = np.einsum("pk,nk->pn", trial.series, _SERIES_TO_SLOPES).min(axis=1)
        limits = _ENVELOPE * half_rise[:, None] + noise[:, None]
        smooth = (np.abs(trial.series[:, 1:]) <= limits).all(axis=1)
        good: Mask = smooth & (trial.residual + EPSILON * half_rise <= noise)
        rows = np.flatnonzero(smooth & ~good & (slope_error <= _SLOPE_TOLERANCE * least_slope))
        good[rows] = self._rises_with_witnesses(trial, rows)
        # If a panel at 0 fails twice, the function is probably singular there.
        if (~good & (trial.low <= 0) & (trial.high >= 0)).any():
            self._failures_at_zero += 1
            if self._failures_at_zero == 2:
                self._measure_gaps()
        return good

    def _rises_with_witnesses(self, trial: Trial, rows: NDArray[np.intp]) -> Mask:
        """Whether each series rises as the function does from each witness to the next.

        On a wide panel, a bend among close data can be far smaller than the residual.
        """
        low, high = trial.low[rows], trial.high[rows]
        first = np.searchsorted(self.witnesses, low, side="left")
        counts = np.maximum(np.searchsorted(self.witnesses, high, side="right") - first - 1, 0)
        pairs = runs(first, counts) + np.array([[0], [1]])
        t, values = self.witnesses[pairs], self.witnessed[pairs]
        low, high = low.repeat(counts), high.repeat(counts)
        slope = secants(trial.series[rows], counts, *local(t, low, high)) / (high / 2 - low / 2)
        rise = values[1] - values[0]
        size = np.abs(values).max(axis=0) + np.abs(t).max(axis=0) * np.abs(slope)
        rounding = 32 * self.epsilon * size + 2 * self.absolute_noise + self._unit_rounding + TINY
        missed = np.abs(slope * (t[1] - t[0]) - rise) > 2 * _SLOPE_TOLERANCE * rise + rounding
        return np.equal(np.bincount(np.arange(len(rows)).repeat(counts), missed, len(rows)), 0)

    def _measure_gaps(self) -> None:
        """Find how much error is harmless around 0, where √t or t³ would be split without end.

        A case that reaches in between 0 and the nearest datum covers that whole gap. An error in
        the inner quarter of the gap is then judged against the rise over the next quarter.
        """
        below, above = self.survey.nearest_to_zero()
        values = self.values(np.array([below / 2, below / 4, above / 4, above / 2]))
        allowed = max(_GAP_TOLERANCE, self.epsilon) * np.abs(values[1::2] - values[::2])
        self._gaps = [(below / 4, allowed[0]), (above / 4, allowed[1])]

    def _negligible(self, trial: Trial) -> Float64s | float:
        """The error that `_measure_gaps` found harmless on each panel, or 0 away from zero."""
        if not self._gaps:
            return 0.0
        (start, below), (end, above) = self._gaps
        allowed = np.minimum(
            np.where(trial.low < 0, below, np.inf), np.where(trial.high > 0, above, np.inf)
        )
        return np.where((trial.low >= start) & (trial.high <= end), allowed, 0.0)

    def sensitivity(self, trial: Trial) -> Float64s:
        """|f| + |t f′| on each panel: how far a relative rounding of f and of t can move f."""
        # The least on the panel: rounding at its large end must not excuse errors at its small end.
        t, values = trial.t[:, 1::4], trial.values[:, 1::4]
        slope = np.fmin.reduce(np.abs(np.diff(values) / np.diff(t)), axis=1)
        result: Float64s = _smallest(trial.values) + _smallest(trial.t) * np.nan_to_num(slope)
        return result

    def could_be_cancellation(self, noise: Float64s) -> Mask:
        """Which errors could be the rounding of terms near 1, or of the function's typical size."""
        near_one = (noise >= self.epsilon / 32) & (noise <= 8 * self.epsilon)
        return (near_one & (self._unit_rounding > 0)) | (noise <= 32 * self.epsilon * self._typical)


def _smallest(rising: Float64s) -> Float64s:
    """The least magnitude between the ends of each row."""
    return np.asarray(np.abs(np.clip(0, rising[:, 0], rising[:, -1])))
