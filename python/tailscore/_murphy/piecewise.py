"""Forecasts whose curves are piecewise polynomial: all but distributions. Rust sums them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tailscore import _core
from tailscore._base.arrays import Float64s
from tailscore._murphy.smooth import blocks
from tailscore._scores.cdf import CdfKernel
from tailscore._scores.ensemble import EnsembleKernel
from tailscore._scores.point import PointKernel
from tailscore._scores.quantiles import QuantilesKernel

PiecewiseKernel = PointKernel | EnsembleKernel | QuantilesKernel | CdfKernel


class Piecewise(NamedTuple):
    kernel: PiecewiseKernel
    values: Float64s  # a row for each case

    def take(self, rows: slice | np.typing.NDArray[np.intp]) -> Piecewise:
        return Piecewise(self.kernel, self.values[rows])

    def native(self) -> tuple[_core.Form, Float64s]:
        return self._form(), self.values.reshape(-1)

    def _form(self) -> _core.Form:
        kernel = self.kernel
        if isinstance(kernel, EnsembleKernel):
            weights = kernel.member_weights or (1.0,) * self.values.shape[1]
            largest = max(weights)  # they are multiplied in pairs, which must not overflow
            return _core.Form.ensemble([weight / largest for weight in weights], kernel.fair)
        if isinstance(kernel, QuantilesKernel):
            return _core.Form.quantiles(kernel.levels, 2 / len(kernel.levels))
        if isinstance(kernel, CdfKernel):
            return _core.Form.cdf(kernel.thresholds, kernel.step)
        if kernel.caps is None:
            return _core.Form.quantiles([kernel.alpha], 1.0)
        return _core.Form.expectile(kernel.alpha, kernel.caps)

    def sums(
        self,
        obs: Float64s,
        weights: Float64s | None,
        thresholds: Float64s,
        *,
        from_left: bool = False,
        threaded: bool = True,
    ) -> Float64s:
        """Weighted elementary scores, summed: of under-forecasts, then of over-forecasts."""
        form, values = self.native()
        return form.curves(values, obs, weights, thresholds, from_left, threaded)

    def outcomes(self) -> Float64s:
        """The outcomes that the forecasts name. A missing member is NaN."""
        if isinstance(self.kernel, CdfKernel):
            return np.array(self.kernel.thresholds)
        return self.values.reshape(-1)

    def breakpoints(self, obs: Float64s) -> tuple[list[Float64s], list[Float64s]]:
        """Where the curve can jump, and where it can only bend."""
        kernel, outcomes = self.kernel, self.outcomes()
        if isinstance(kernel, EnsembleKernel):
            outcomes = outcomes[~np.isnan(outcomes)]
        if isinstance(kernel, CdfKernel) and not kernel.step:
            return [obs, outcomes[[0, -1]]], [outcomes]
        if not isinstance(kernel, PointKernel) or kernel.caps is None:
            return [obs, outcomes], []
        bends = [obs]
        for offset in (-kernel.caps[0], kernel.caps[1]):
            if math.isfinite(offset):
                bends += [_kinks(outcomes[run], obs[run], offset) for run in blocks(len(obs), 2)]
        return [outcomes], bends

    def sag(self, shares: Float64s, edges: Float64s) -> Float64s | None:
        """For each piece, the s in: curve = chord − s·t(1 − t), as t goes from 0 to 1.

        It is None if all pieces are straight. `shares` are case weights that sum to 1.
        """
        if not isinstance(self.kernel, CdfKernel) or self.kernel.step:
            return None
        knots = np.array(self.kernel.thresholds)
        squared_rises = np.einsum("c,ck->k", shares, np.diff(self.values.clip(0, 1)) ** 2)
        segment = np.searchsorted(knots, edges[:-1], side="right")
        fraction = np.diff(edges) / np.pad(np.diff(knots), 1, constant_values=np.inf)[segment]
        sag: Float64s = np.pad(squared_rises, 1)[segment] * fraction**2
        return sag


def _kinks(forecasts: Float64s, obs: Float64s, offset: float) -> Float64s:
    """Where the scores that reach a cap do so. They are rounded up, as in the core."""
    capped = obs.compress((forecasts - obs) / offset >= 1)
    kinks: Float64s = capped + offset
    # A sum of 0 is exact, so the step up is always away from 0 or towards it, never across.
    bits = kinks.view(np.int64)
    bits += ((bits >> 63) | 1) * (kinks - capped < offset)
    return kinks
