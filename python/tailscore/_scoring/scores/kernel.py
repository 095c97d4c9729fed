"""The base class of kernels, which connect a score to the Rust core and to the analyses.

A kernel names the Rust code that integrates the score. It also answers the questions that `murphy`
and `diagnose` ask about a forecast, such as where its median is, so that they need no special case
for each score.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from tailscore import _core
from tailscore._base.arrays import Float64s, Floats
from tailscore._scoring.engine.cases import Cases, Forecast, Operand

# What a point forecast estimates: a level, and the caps on under- and over-forecasts of a Huber
# mean. Infinite caps make it an expectile, and None a quantile.
Functional = tuple[float, tuple[float, float] | None]


class PiecewiseKernel:
    """The kernel of any score but `DistributionCRPS`. Its Murphy curves are piecewise polynomials.

    `name` and `parameters` select the Rust kernel. The default methods suit a forecast whose values
    are outcomes, and whose curve steps at them and at the observation. In every method `values` has
    a row for each case.
    """

    def __init__(self, name: str, *parameters: float) -> None:
        self.name, self.parameters = name, parameters

    def native(self, items: int = 1) -> _core.Kernel:
        """The Rust kernel, for forecasts that have `items` values each."""
        return _core.Kernel(self.name, self.parameters, items)

    def bind(self, forecast: Forecast, cases: Cases) -> tuple[_core.Kernel, Sequence[Operand]]:
        """Return the Rust kernel for these cases, and the arrays that it reads."""
        (operand,) = forecast.operands
        return self.native(operand.values.shape[-1] if operand.items else 1), forecast.operands

    def reach(self, forecast: Forecast) -> Sequence[Floats]:
        """Return the forecast outcomes over whose range a user's function must be fitted."""
        return [forecast.operands[0].values]

    def symmetric(self, cases: Cases) -> _core.Kernel:
        """A point score at the level 1/2 that has this kernel's mixing measure."""
        return _core.Kernel("quantile", [0.5])

    def outcomes(self, values: Float64s) -> Float64s:
        """The outcomes that the forecasts name. A missing one is NaN."""
        return values.reshape(-1)

    def breakpoints(self, values: Float64s, obs: Float64s) -> tuple[list[Float64s], list[Float64s]]:
        """Where the Murphy curve can jump, and where it can only bend."""
        return [obs, self.outcomes(values)], []

    def sag(self, values: Float64s, shares: Float64s, edges: Float64s) -> Float64s:
        """For each quadratic piece, the s in: curve = chord − s·t(1 − t), as t goes from 0 to 1.

        `shares` are case weights that sum to 1.
        """
        raise NotImplementedError(f"the kernel {self.name} does not say how its curve sags")

    def median(self, values: Float64s) -> Float64s:
        """For each forecast, the outcome that would give it the best score."""
        raise NotImplementedError(f"the kernel {self.name} does not say where its median is")

    def functionals(self) -> Sequence[Functional]:
        """What each of a forecast's values estimates. If this is empty, `cdf` must be defined."""
        return ()

    def functional_weights(self) -> Float64s:
        """How much each of the `functionals` counts in the score, relative to the heaviest."""
        return np.ones(len(self.functionals()))

    def cdf(self, values: Float64s, thresholds: Float64s) -> Float64s:
        """For each forecast, the chance of not exceeding each of the rising thresholds."""
        raise NotImplementedError(f"the kernel {self.name} gives neither functionals nor a CDF")

    def steps(self, values: Float64s) -> tuple[Float64s, Float64s] | None:
        """Where each forecast's CDF steps, and to what height.

        None unless the heights come from a small set, as they do for equally weighted members.
        """
        return None

    def as_issued(self) -> PiecewiseKernel:
        """The kernel that scores `cdf` as it is. It differs only for the fair ensemble CRPS."""
        return self

    def sampling_noise(self, values: Float64s) -> Float64s | float:
        """The variance that chance alone gives a probability p from `cdf`, over p(1 − p)."""
        return 0.0


def unobserved_probability(
    law: Any, lower: Any, upper: Any, thresholds: Any, exceeded: Any
) -> Float64s:
    """The probability that a distribution gave to the side of each threshold that did not occur.

    Its square is the Brier score. `law` is censored at `lower` and `upper`, and `exceeded` says
    where the observation was above the threshold.
    """
    with np.errstate(over="ignore", divide="ignore"):
        tail = law.tail(thresholds, ~exceeded)
    capped = np.where(thresholds < upper, tail, exceeded)
    return np.asarray(np.where(thresholds < lower, ~exceeded, capped))
