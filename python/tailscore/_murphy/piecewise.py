"""Forecasts whose curves are piecewise polynomial: all but distributions. Rust sums them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tailscore import _core
from tailscore._base.arrays import Float64s
from tailscore._scores.kernel import PiecewiseKernel


class Piecewise(NamedTuple):
    kernel: PiecewiseKernel
    values: Float64s  # a row for each case

    def take(self, rows: slice | np.typing.NDArray[np.intp]) -> Piecewise:
        return Piecewise(self.kernel, self.values[rows])

    def native(self) -> tuple[_core.Kernel, Float64s]:
        return self.kernel.native(self.values.shape[1]), self.values.reshape(-1)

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
        return _core.murphy_curves(self.native(), obs, weights, thresholds, from_left, threaded)

    def outcomes(self) -> Float64s:
        return self.kernel.outcomes(self.values)
