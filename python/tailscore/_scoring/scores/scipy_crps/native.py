"""Sending scipy distributions to the Rust core, when they are of a family that it knows.

That is hundreds of times faster than the general quadrature in `kernel.py`. The core reports the
cases that it does not cover: those that are invalid, that diverge, or whose shapes are extreme.
Only these take the general path, which scores them or says what is wrong.

A kernel's `bind` returns the Rust kernel for some cases, and the arrays (*operands*) that it reads.
Here those are the shape parameters, loc, scale, and the lower and upper censoring bounds.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from tailscore import _core
from tailscore._base.arrays import Floats
from tailscore._scoring.engine import jobs
from tailscore._scoring.engine.cases import Cases, Forecast, Operand
from tailscore._scoring.regions.region_set import EVERYWHERE, UNWEIGHTED
from tailscore._scoring.scores.native_families import NativeLaw
from tailscore._scoring.scores.scipy_crps.kernel import ScipyKernel, general_forecast

_NAMES = "logistic t truncnorm gamma lognorm weibull_min genextreme genpareto poisson nbinom"
_FAMILIES = {"normal": stats.norm} | {name: getattr(stats, name) for name in _NAMES.split()}


def scipy_forecast(name: str, distribution: Any, bounds: Sequence[Operand]) -> Forecast:
    """Return the kernel for a scipy distribution, with its arrays of parameters.

    `bounds` are the lower and the upper bound of a censored forecast, or nothing.
    """
    general, operands = general_forecast(name, distribution, bounds)
    given = getattr(distribution, "dist", distribution)
    for kind, family in _FAMILIES.items():
        # A subclass may have another CDF, and another instance another support.
        if type(given) is type(family) and (given.a, given.b) == (family.a, family.b):
            return Forecast(NativeKernel(general, kind, bool(bounds)), operands)
    return Forecast(general, operands)


class NativeKernel(NamedTuple):
    """Scores what it can in the core, and the rest with `general`, whose operands it shares."""

    general: ScipyKernel
    kind: str
    bounded: bool

    def bind(self, forecast: Forecast, cases: Cases) -> tuple[_core.Kernel, Sequence[Operand]]:
        kernel = _core.Kernel(f"{self.kind}_crps", [self.bounded])
        *parameters, lower, upper = forecast.operands
        operands = list(self._core_parameters(parameters))
        if self.bounded:
            operands += [lower, upper]
        uncovered = self._uncovered(operands, self.bounded, cases.region_set.domain, cases.threaded)
        if uncovered is None:
            return kernel, operands
        # Each path leaves the other's cases NaN, so `fmax` merges their scores. The kernel `given`
        # then only passes those on.
        given, (by_scipy,) = self.general.bind(forecast, cases, uncovered)
        operands[0] = operands[0]._replace(values=np.where(uncovered, np.nan, operands[0].values))
        regions, systems = cases.region_set.bind(cases), [(kernel, operands)]
        by_core = jobs.run(
            "per_case", regions, systems, cases.obs, cases.knots, threaded=cases.threaded
        )
        return given, [
            by_scipy._replace(values=np.fmax(by_scipy.values, np.moveaxis(by_core, 0, -1)))
        ]

    def reach(self, forecast: Forecast) -> Sequence[Floats]:
        return self.general.reach(forecast)

    @property
    def censored(self) -> bool:
        return self.general.censored

    def frozen(self, values: Sequence[Floats]) -> Any:
        """Return the uncensored distributions, with the core's tails if it covers them all."""
        general, parameters = self.general.frozen(values), self._core_parameters(values)
        if (
            self._uncovered([("forecast", column) for column in parameters], False, EVERYWHERE)
            is not None
        ):
            return general
        origin = general.loc if general.family.discrete else None
        return NativeLaw(self.kind, parameters, general.ppf, origin)

    def _core_parameters(self, parameters: Sequence[Any]) -> Sequence[Any]:
        """The parameters that the core takes. A discrete family has no scale."""
        return parameters[:-1] if self.general.family.discrete else parameters

    def _uncovered(
        self,
        operands: Sequence[jobs.Named],
        bounded: bool,
        domain: tuple[float, float],
        threaded: bool = True,
    ) -> Any:
        """Return a mask of the distributions that the core cannot score, or None if there are none.

        The mean of the core's flags is taken first, so that finding none needs no array of them.
        """
        if self.kind in ("normal", "logistic") and not bounded and domain == EVERYWHERE:
            return None
        systems = [(_core.Kernel(f"{self.kind}_uncovered", [bounded, *domain]), operands)]
        job = UNWEIGHTED.native, systems, ("obs", np.zeros(()))
        if not jobs.run("means", *job, threaded=threaded)[0] > 0:
            return None
        return jobs.run("per_case", *job, threaded=threaded)[0] > 0
