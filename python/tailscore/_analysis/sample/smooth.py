"""Parametric distributions as part of a `Sample`.

Other forecasts have Murphy curves that the Rust core sums exactly. A distribution's curve is
smooth, so here its CDF is evaluated for every case at every threshold.

A *law* here is an object like one of scipy's frozen distributions, which holds every case's
distribution before any censoring.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from tailscore._base.arrays import Float64s, Floats, blocks
from tailscore._scoring.engine.cases import ScoreKernel
from tailscore._scoring.scores.kernel import unobserved_probability

_TAIL = 0.001  # the tail probability at which a grid of thresholds stops
_NEGLIGIBLE = 1e-16  # a probability so small that 1 minus it rounds to 1


@runtime_checkable
class SmoothKernel(ScoreKernel, Protocol):
    """A kernel whose operands are the parameters of distributions, and then any two bounds."""

    @property
    def censored(self) -> bool: ...

    def frozen(self, values: Sequence[Floats]) -> Any:
        """The distributions before censoring.

        The result has scipy's `ppf`, and `tail(t, upper)`, which is the probability above t where
        `upper` holds and up to t elsewhere. For a distribution of counts, whose outcomes are
        origin + 0, 1, 2, …, it also has that `origin`. For any other, `origin` is None.
        """


class Smooth(NamedTuple):
    """One system's forecasts, when they are parametric distributions."""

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
        """Each case's Brier score at each threshold, and whether the observation exceeded it."""
        exceeded = thresholds < obs[:, None]
        return unobserved_probability(*self._law(), thresholds, exceeded) ** 2, exceeded

    def sums(self, obs: Float64s, weights: Float64s, at: Float64s) -> Float64s:
        """The weighted Brier scores at each threshold, in two rows as in `Sample.sums`."""
        sums = np.zeros((2, len(at)))
        for rows in blocks(len(obs), len(at)):
            scores, exceeded = self.take(rows).brier(obs[rows], at)
            sums[0] += np.einsum("c,ck->k", weights[rows], scores * exceeded)
            sums[1] += np.einsum("c,ck->k", weights[rows], scores * ~exceeded)
        return sums

    def steps(self, most: int) -> Float64s | None:
        """The outcomes at which the CDFs of count distributions jump.

        None for other distributions, or if there are more than `most` such outcomes.
        """
        law, lower, upper = self._law()
        if law.origin is None:
            return None
        # For each case, find the lowest and the highest count that matters: walk out from the
        # median, in growing strides, until the tail is negligible or a bound is passed.
        ends = []
        for sign, bound in (-1, lower), (1, upper):
            end, stride = law.ppf(0.5), 1
            while (
                far := (law.tail(end, sign > 0) > _NEGLIGIBLE) & (sign * end < sign * bound)
            ).any():
                end, stride = end + sign * stride * far, stride + (stride + 3) // 4
            ends.append(np.rint(np.clip(end, lower, upper) - law.origin).clip(min=0).reshape(-1))
        # Cases with the same origin share their outcomes, so each origin needs one range of counts.
        origins, which = np.unique(law.origin.reshape(-1), return_inverse=True)
        first, last = np.full(len(origins), np.inf), np.zeros(len(origins))
        np.minimum.at(first, which, ends[0])
        np.maximum.at(last, which, ends[1])
        lengths = (last - first + 1).clip(max=most + 1).astype(np.intp)
        if lengths.sum() > most:
            return None
        # All those ranges, end to end.
        counts = np.arange(lengths.sum()) + (first - (lengths.cumsum() - lengths)).repeat(lengths)
        bounds = np.append(lower, upper)
        return np.append(origins.repeat(lengths) + counts, bounds[np.isfinite(bounds)])

    def cdf(self, thresholds: Float64s) -> Float64s:
        """Each case's CDF (a row) at each threshold (a column)."""
        return unobserved_probability(*self._law(), thresholds, np.True_)

    def median(self) -> Float64s:
        return self._quantiles(0.5)

    def outcomes(self) -> Float64s:
        """A low and a high quantile of each forecast."""
        return self._quantiles(_TAIL, 1 - _TAIL)

    def _quantiles(self, *levels: float) -> Float64s:
        law, lower, upper = self._law()
        quantiles: Float64s = np.clip(law.ppf(np.array(levels)), lower, upper)
        return quantiles.reshape(-1)
