"""What a score's kernel says of itself, so that no analysis needs to know its kind."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from tailscore import _core
from tailscore._base.arrays import Float64s, Floats
from tailscore._scoring.engine.cases import Cases, Forecast, Operand

# A level, and any caps for under- and over-forecasts. Without caps it is a quantile.
Functional = tuple[float, tuple[float, float] | None]


class PiecewiseKernel:
    """A kernel of the core, by name, that reads one array and has exact Murphy curves.

    The methods here suit a forecast whose values are outcomes, and whose curve steps at them and
    at the observation. `values` has a row for each case.
    """

    def __init__(self, name: str, *parameters: float) -> None:
        self.name, self.parameters = name, parameters

    def native(self, items: int = 1) -> _core.Kernel:
        return _core.Kernel(self.name, self.parameters, items)

    def bind(self, forecast: Forecast, cases: Cases) -> tuple[_core.Kernel, Sequence[Operand]]:
        (operand,) = forecast.operands
        return self.native(operand.values.shape[-1] if operand.items else 1), forecast.operands

    def reach(self, forecast: Forecast) -> Sequence[Floats]:
        return [forecast.operands[0].values]

    def symmetric(self, cases: Cases) -> _core.Kernel:
        """A point score at the level 1/2 that has this kernel's mixing measure."""
        return _core.Kernel("quantile", [0.5])

    def outcomes(self, values: Float64s) -> Float64s:
        """The outcomes that the forecasts name. A missing one is NaN."""
        return values.reshape(-1)

    def breakpoints(self, values: Float64s, obs: Float64s) -> tuple[list[Float64s], list[Float64s]]:
        """Where the curve can jump, and where it can only bend."""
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
        """What each of a forecast's values stands for. If nothing, the kernel gives `cdf`."""
        return ()

    def cdf(self, values: Float64s, thresholds: Float64s) -> Float64s:
        """For each forecast, the chance of not exceeding each of the rising thresholds."""
        raise NotImplementedError(f"the kernel {self.name} gives neither functionals nor a CDF")

    def steps(self, values: Float64s) -> tuple[Float64s, Float64s] | None:
        """Where each `cdf` steps, and to what height, if forecasts share few heights."""
        return None

    def as_issued(self) -> PiecewiseKernel:
        """The kernel that scores `cdf` itself."""
        return self

    def sampling_noise(self, values: Float64s) -> Float64s | float:
        """The variance that chance alone gives a probability p from `cdf`, over p(1 − p)."""
        return 0.0


def miss(law: Any, lower: Any, upper: Any, thresholds: Any, exceeded: Any) -> Float64s:
    """A censored distribution's probability on the side of each threshold that was not observed."""
    with np.errstate(over="ignore", divide="ignore"):
        tail = law.tail(thresholds, ~exceeded)
    capped = np.where(thresholds < upper, tail, exceeded)
    return np.asarray(np.where(thresholds < lower, ~exceeded, capped))
