"""The kernel of `ts.Normal` and `ts.Logistic`, and tail probabilities computed by the Rust core.

`scipy_crps/native.py` uses the same tail probabilities for the scipy families that the core knows.

A kernel connects a score to the core. Its *operands* are the forecast's arrays of parameters.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tailscore import _core
from tailscore._base.arrays import Float64s, Floats
from tailscore._scoring.engine import jobs
from tailscore._scoring.engine.cases import Cases, Forecast, Operand
from tailscore._scoring.regions.region_set import UNWEIGHTED

# How many scales from its centre each distribution still matters to the CRPS.
_TAIL_LENGTH = {"normal": 9.0, "logistic": 36.0}


class DistributionKernel(NamedTuple):
    """`Normal` or `Logistic`. Operands: loc and scale, then lower and upper if censored."""

    kind: str
    censored: bool

    def bind(self, forecast: Forecast, cases: Cases) -> tuple[_core.Kernel, Sequence[Operand]]:
        """Return the Rust kernel for these cases, and the arrays that it reads."""
        low, high = cases.region_set.domain
        if not self.censored and (low > -math.inf or high < math.inf):
            raise ValueError(
                f"a {self.kind} forecast reaches outside the partition's domain [{low}, {high}]; "
                "censor it there with Censored, or widen the domain"
            )
        return _core.Kernel(f"{self.kind}_crps", [self.censored]), forecast.operands

    def reach(self, forecast: Forecast) -> Sequence[Floats]:
        """Return the lowest and highest outcomes that matter, for fitting a user's weight."""
        loc, scale, *bounds = (operand.values for operand in forecast.operands)
        lower, upper = bounds or (-np.inf, np.inf)
        with np.errstate(over="ignore", invalid="ignore"):
            tail = _TAIL_LENGTH[self.kind] * scale.astype(np.float64)
            centre = np.clip(loc, lower, upper)
            return [np.asarray(np.clip(centre + step, lower, upper)) for step in (-tail, tail)]

    def frozen(self, values: Sequence[Floats]) -> NativeLaw:
        """Return the distributions with this loc and scale, before any censoring."""
        from scipy import special

        loc, scale = values
        standard = {"normal": special.ndtri, "logistic": special.logit}[self.kind]
        return NativeLaw(self.kind, values, lambda level: loc + scale * standard(level))


class NativeLaw(NamedTuple):
    """Distributions of a family that the core knows, as a kernel's `frozen` returns them.

    `values` are the parameters, without any censoring bounds, and `ppf` is the quantile function.
    """

    kind: str
    values: Sequence[Floats]
    ppf: Any
    origin: Floats | None = None  # for counts, the lowest outcome

    def tail(self, t: Any, upper: Any) -> Float64s:
        """The probability above `t` where `upper` is true, and up to `t` elsewhere."""
        operands = [("forecast", values) for values in (*self.values, np.asarray(t, dtype=float))]
        system = _core.Kernel(f"{self.kind}_tail", [False]), operands
        # This kernel reads the choice of tail from where a score would have its observations.
        sides = "upper", np.asarray(upper, dtype=float)
        tails: Float64s = jobs.run("per_case", UNWEIGHTED.native, [system], sides)[0]
        return tails
