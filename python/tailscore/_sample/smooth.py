"""Forecasts that are distributions. Their CDFs are evaluated for each case and threshold."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from tailscore._base.arrays import Float64s, Floats, blocks
from tailscore._engine.cases import Kernel

_TAIL = 0.001  # where a grid stops: a case's Brier score is below its square from there on


@runtime_checkable
class SmoothKernel(Kernel, Protocol):
    """A kernel whose operands are the parameters of distributions, and then any two bounds."""

    @property
    def censored(self) -> bool: ...

    def frozen(self, values: Sequence[Floats]) -> Any:
        """The distributions before censoring, with scipy's `cdf`, `sf` and `ppf`."""


class Smooth(NamedTuple):
    kernel: SmoothKernel
    values: Float64s  # a row for each case: the parameters, then any bounds

    def take(self, rows: slice | np.typing.NDArray[np.intp]) -> Smooth:
        return Smooth(self.kernel, self.values[rows])

    def _law(self) -> tuple[Any, Any, Any]:
        """The uncensored distributions as a column, and their bounds."""
        columns = list(self.values.T[..., None])
        bounds: Any = (-np.inf, np.inf)
        if self.kernel.censored:
            columns, bounds = columns[:-2], columns[-2:]
        return self.kernel.frozen(columns), bounds[0], bounds[1]

    def brier(self, obs: Float64s, thresholds: Float64s) -> tuple[Float64s, Any]:
        """Each case's Brier score at each threshold, and whether that is below the observation."""
        law, lower, upper = self._law()
        below = thresholds < obs[:, None]
        with np.errstate(over="ignore", divide="ignore"):
            wrong = np.where(below, law.cdf(thresholds), law.sf(thresholds))
        if self.kernel.censored:
            wrong = np.where(thresholds < lower, ~below, np.where(thresholds < upper, wrong, below))
        return wrong**2, below

    def sums(self, obs: Float64s, weights: Float64s, at: Float64s) -> Float64s:
        """Weighted Brier scores, summed: below the observations, then from them on."""
        sums = np.zeros((2, len(at)))
        for rows in blocks(len(obs), len(at)):
            scores, below = self.take(rows).brier(obs[rows], at)
            sums[0] += np.einsum("c,ck->k", weights[rows], scores * below)
            sums[1] += np.einsum("c,ck->k", weights[rows], scores * ~below)
        return sums

    def outcomes(self) -> Float64s:
        """A low and a high quantile of each forecast."""
        law, lower, upper = self._law()
        quantiles: Float64s = np.clip(law.ppf(np.array([_TAIL, 1 - _TAIL])), lower, upper)
        return quantiles.reshape(-1)
