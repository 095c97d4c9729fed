"""Approximating the CRPS integrand of scipy distributions by piecewise polynomials.

The integrand is (F(t) − 1{obs ≤ t})². Each side of a distribution's median is cut into intervals,
called panels, which are split until a Chebyshev series is accurate on each. The core then
integrates the series against the regions, so the panels do not depend on the regions. On each panel
the integrand is monotone and both ends are nodes, so no jump can hide between nodes. Positions are
offsets from the median, as in `distributions.py`.

A `batch` holds the distributions of some cases, and `rows` are positions in it. A `Tail` lists the
intervals, from `near` to `far` from the median, that reach out to where one tail is negligible.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._base.arrays import Float64s
from tailscore._scoring.fit import chebyshev
from tailscore._scoring.fit.adaptive import TINY
from tailscore._scoring.fit.user_functions import EPSILON
from tailscore._scoring.scores.scipy_crps.distributions import SLACK, Distributions, Rows
from tailscore._scoring.scores.scipy_crps.tails import Tail, is_complement, walk

_PANELS_AT_ONCE = 8192
# Errors, as fractions of a lower bound on the score. The estimates overstate them many times.
_PANEL_TOLERANCE = 3e-12
_STEP_TOLERANCE = 1e-14
_CASE_TOLERANCE = 1e-9
# After this many panels for one case, its tail is assumed to be no more accurate than 1 − F.
_PATIENCE = 2048
_MOST_PANELS = 1 << 16
_MOST_STEPS = 1 << 23
# The last terms stand for those left out. Earlier ones count for what the core's rule, which is
# exact to degree 15, loses of their product with a smooth weight.
_ERROR_OF_TERM = np.where(chebyshev.DEGREES >= 13, 1, 6.0 ** (chebyshev.DEGREES - 16))
_ERROR_OF_TERM[:4] = 0


class Panels(NamedTuple):
    """Intervals of offsets, all on one side of the medians. `rows` gives the case of each."""

    rows: Rows
    low: Float64s
    high: Float64s
    passed: NDArray[np.bool_]  # between the median and the observation

    def take(self, which: Any) -> Panels:
        return Panels(*(field[which] for field in self))

    def cut(self, at: Float64s) -> Panels:
        """The lower and the upper part of each panel in turn."""
        low, high = np.column_stack([self.low, at]), np.column_stack([at, self.high])
        return Panels(self.rows.repeat(2), low.ravel(), high.ravel(), self.passed.repeat(2))


class _Estimate(NamedTuple):
    series: Float64s
    error: Float64s  # of the panel's integral
    cut: Float64s  # where to split it if that is too much


def polynomials(batch: Distributions, obs: Float64s) -> Iterator[tuple[Panels, Float64s]]:
    """Panels with their Chebyshev series, which add up to each case's integrand."""
    tails = [walk(batch, upper) for upper in (False, True)]
    observed = batch.offset(obs)
    least_score = np.maximum(tails[0].least_score + tails[1].least_score, np.abs(observed) / 4)
    for upper, tail in zip((False, True), tails, strict=True):
        side = _Side(batch, upper, least_score)
        yield side.plateau(tail, observed)
        yield from side.refined(side.first_panels(tail, observed))


class _Side:
    """The panels above the medians (if `upper`) or below them.

    `least_score` is a lower bound on each case's score, against which errors are judged.
    """

    def __init__(self, batch: Distributions, upper: bool, least_score: Float64s) -> None:
        self.batch, self.upper, self.least_score = batch, upper, least_score
        self.sign = 1 if upper else -1
        self.tried = np.zeros(len(batch))

    def _panels(self, rows: Rows, near: Float64s, far: Float64s, passed: Any) -> Panels:
        low, high = (near, far) if self.upper else (-far, -near)
        return Panels(rows, low, high, np.broadcast_to(passed, rows.shape)).take(low < high)

    def plateau(self, tail: Tail, observed: Float64s) -> tuple[Panels, Float64s]:
        """From the end of the tail to an observation beyond it, the integrand is 1."""
        panels = self._panels(np.arange(len(self.batch)), tail.end, self.sign * observed, True)
        return panels, _constants(np.ones(len(panels.rows)))

    def first_panels(self, tail: Tail, observed: Float64s) -> Panels:
        """The intervals of `tail`, each cut in two if the observation lies in it."""
        at = np.clip(self.sign * observed[tail.rows], tail.near, tail.far)
        before = self._panels(tail.rows, tail.near, at, True)
        beyond = self._panels(tail.rows, at, tail.far, False)
        return Panels._make(map(np.concatenate, zip(before, beyond, strict=True)))

    def refined(self, first: Panels) -> Iterator[tuple[Panels, Float64s]]:
        """Split panels until they are accurate, depth first so that memory stays bounded."""
        estimate, tolerance, most = (
            (self._steps, _STEP_TOLERANCE, _MOST_STEPS)
            if self.batch.family.discrete
            else (self._curves, _PANEL_TOLERANCE, _MOST_PANELS)
        )
        tried, error = self.tried, np.zeros(len(self.batch))
        waiting = [first]
        while waiting:
            panels = waiting.pop()
            if len(panels.rows) > _PANELS_AT_ONCE:
                waiting.append(panels.take(slice(_PANELS_AT_ONCE, None)))
                panels = panels.take(slice(_PANELS_AT_ONCE))
            if not panels.rows.size:
                continue
            fit = estimate(panels)
            good = fit.error <= tolerance * self.least_score[panels.rows] + TINY
            good |= (fit.cut <= panels.low) | (fit.cut >= panels.high)
            tried += np.bincount(panels.rows, minlength=len(tried))
            error += np.bincount(panels.rows[good], fit.error[good], len(error))
            self._require(tried <= most)
            yield panels.take(good), fit.series[good]
            waiting.append(panels.take(~good).cut(fit.cut[~good]))
        self._require(error <= _CASE_TOLERANCE * self.least_score + TINY * tried)

    def _require(self, converged: NDArray[np.bool_]) -> None:
        if not converged.all():
            row = np.argmin(converged)
            raise self.batch.error(
                f"has a CRPS that did not converge {'above' if self.upper else 'below'} its median "
                f"{self.batch.origin[row]:.9g}: its CDF is noisy there, or has too many steps",
                row,
            )

    def _integrand(self, panels: Panels, offsets: Float64s) -> tuple[Float64s, Float64s]:
        """The tail probability and the integrand, at rising offsets across each panel."""
        tail = self.batch.tail(panels.rows[:, None], offsets, self.upper)
        if (falls := self.sign * np.diff(tail) > SLACK).any():
            panel, node = np.argwhere(falls)[0]
            place = self.batch.origin[panels.rows[panel]] + offsets[panel, node]
            problem = f"must have a CDF that never falls, but it falls after {place}"
            raise self.batch.error(problem, panels.rows[panel])
        values = np.where(panels.passed[:, None], 1 - tail, tail) ** 2
        least = np.minimum(values[:, 0], values[:, -1]) * (panels.high - panels.low)
        np.maximum.at(self.least_score, panels.rows, least)
        return tail, values

    def _steps(self, panels: Panels) -> _Estimate:
        """For a discrete family, fit a constant to each panel, and bound its error by the ends."""
        batch, rows = self.batch, panels.rows
        ends = np.column_stack([panels.low, np.nextafter(panels.high, -np.inf)])
        _, values = self._integrand(panels, ends)
        first, last = batch.step(rows[:, None], ends).T
        cut = batch.offset_of_z(rows, batch.family.atom(first + np.ceil((last - first) / 2)))
        error = np.abs(values[:, 1] - values[:, 0]) * (panels.high - panels.low) / 2
        return _Estimate(_constants(values.mean(axis=1)), error, cut)

    def _curves(self, panels: Panels) -> _Estimate:
        """For a continuous family, fit a Chebyshev series to each panel, and estimate its error."""
        batch, (rows, low, high, _) = self.batch, panels
        offsets = chebyshev.spread(low, high, chebyshev.NODES)
        tail, values = self._integrand(panels, offsets)
        series, residual = chebyshev.interpolate(values), np.zeros(len(rows))
        # The nodes of a sharp distribution round visibly, so it is fitted where they fell. `grain`
        # is the distance between the outcomes that neighbouring floats of z stand for.
        grain = batch.scale[rows] * np.spacing(np.abs(batch.z(rows, low)))
        rise = np.abs(values[:, -1] - values[:, 0])
        floats = (high - low) / grain
        rough = (grain * rise > _PANEL_TOLERANCE / 16 * self.least_score[rows]) & (floats < 1e14)
        if rough.any():
            column = rows[rough, None]
            fell = batch.offset_of_z(column, batch.z(column, offsets[rough]))
            x = chebyshev.local(fell, low[rough, None], high[rough, None])
            terms = np.clip(np.sqrt(floats[rough]) + 1, 2, chebyshev.TERMS).astype(np.intp)
            series[rough], residual[rough] = chebyshev.least_squares(x, values[rough], terms)
            # Two or three floats fit any line, and say nothing of what lies between them.
            residual[rough] += np.where(terms < 6, rise[rough] / 4, 0)
        error = np.einsum("pk,k->p", np.abs(series), _ERROR_OF_TERM) + residual
        # No split can mend the rounding in a tail that scipy finds by way of 1 − F.
        coarse = is_complement(tail).all(axis=1) | (self.tried[rows] > _PATIENCE)
        rounding = 32 * EPSILON * tail.max(axis=1) * coarse
        error[error <= rounding + TINY] = 0
        # A CDF is often singular where its support ends.
        limit = batch.limits[1 if self.upper else 0][rows]
        share = np.select([low == limit, high == limit], [0.25, 0.75], 0.5)
        return _Estimate(series, error * (high - low), low + share * (high - low))


def _constants(levels: Float64s) -> Float64s:
    series = np.zeros((len(levels), chebyshev.TERMS))
    series[:, 0] = levels
    return series
