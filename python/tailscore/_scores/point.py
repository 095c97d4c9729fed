"""Scores for point forecasts: quantiles, expectiles and Huber means."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tailscore import _core
from tailscore._base.arrays import Floats
from tailscore._base.checks import as_number
from tailscore._base.floats import as_floats
from tailscore._base.immutable import unless_default
from tailscore._engine import jobs
from tailscore._engine.cases import Cases, Forecast, Operand
from tailscore._inputs.cases import given_cases
from tailscore._regions.region_set import UNWEIGHTED
from tailscore._regions.weight import as_function
from tailscore._scores.base import Regions, Score, score_each

UNCAPPED = (math.inf, math.inf)


class Measure(NamedTuple):
    """The mixing measure dM: `kind` is "uniform", "power", "logit" or a function's name."""

    kind: str
    value: float = 0.0  # the uniform density, or the power
    function: Callable[[Any], Any] | None = None  # M itself: the user's g or φ′

    def native(self, cases: Cases | None) -> _core.Measure:
        """The Rust measure. A function is fitted over the range of `cases`."""
        if self.function is not None:
            from tailscore._fit import fit_measure

            if cases is None:  # an elementary score does not depend on the measure
                return _core.Measure.uniform(1.0)
            table = fit_measure(self.kind, self.function, cases.reach(), cases.region_set.domain)
            return _core.Measure.table(table)
        if self.kind == "uniform":
            return _core.Measure.uniform(self.value)
        return _core.Measure.power(self.value) if self.kind == "power" else _core.Measure.logit()


class PointKernel(NamedTuple):
    """E = k without `caps`, and k·min(|θ − y|, cap) with them; under-forecasts first."""

    alpha: float
    caps: tuple[float, float] | None
    measure: Measure
    probabilities: bool = False

    def native(self, cases: Cases | None = None) -> _core.Kernel:
        measure = self.measure.native(cases)
        return _core.Kernel.point(self.alpha, self.caps, measure, self.probabilities)

    def bind(self, forecast: Forecast, cases: Cases) -> tuple[_core.Kernel, Sequence[Operand]]:
        return self.native(cases), forecast.operands

    def reach(self, forecast: Forecast) -> Sequence[Floats]:
        return [forecast.operands[0].values]


class _ElementaryKernel(NamedTuple):
    of: PointKernel

    def bind(self, forecast: Forecast, cases: Cases) -> tuple[_core.Kernel, Sequence[Operand]]:
        return self.of.native().elementary(), forecast.operands

    def reach(self, forecast: Forecast) -> Sequence[Floats]:
        return []


class PointScore(Score):
    _kernel: PointKernel
    _murphy_quantity = "elementary score"

    def _forecast(self, name: str, fcst: Any) -> Forecast:
        return Forecast(self._kernel, (Operand(name, fcst),))

    def elementary(self, fcst: Any, obs: Any, theta: Any) -> Any:
        """The regret of a user with decision threshold `theta`: the paper's Table 2.

        It is 0 unless min(fcst, obs) ≤ theta < max(fcst, obs), and does not depend on the regions
        or on g or φ. `theta` broadcasts against the cases.

        Examples
        --------
        >>> import tailscore as ts
        >>> ts.QuantileScore(0.25).elementary(5, 1, [1, 4.9, 5])
        array([0.75, 0.75, 0.  ])
        """
        operands = (Operand("fcst", fcst), Operand("theta", theta))
        forecast = Forecast(_ElementaryKernel(self._kernel), operands)
        return score_each(given_cases(UNWEIGHTED, [forecast], obs), None)

    @cached_property
    def _prebuilt(self) -> tuple[_core.Regions, _core.Kernel] | None:
        region_set = self._region_set
        if (
            region_set.knots
            or region_set.has_functions
            or self._kernel.measure.function is not None
        ):
            return None
        return region_set.native, self._kernel.native()

    def _direct_mean(self, fcst: Any, obs: Any, skipna: bool) -> Any:
        # On a few cases the general route would take several times as long as the arithmetic.
        plain = type(fcst) is np.ndarray and type(obs) is np.ndarray and fcst.shape == obs.shape
        if not plain or self._prebuilt is None:
            return None
        regions, kernel = self._prebuilt
        system = (kernel, (("fcst", as_floats("fcst", fcst)),))
        observed = ("obs", as_floats("obs", obs))
        result = jobs.run(lambda job: job.means((), skipna), regions, (system,), observed)
        return result[0] if self._names is None else result


class SquaredError(PointScore):
    """(x − y)², which is consistent for the mean.

    Examples
    --------
    >>> import tailscore as ts
    >>> ts.SquaredError(regions=ts.Partition.rectangular([2]))(5, 1)
    array([ 1., 15.])
    """

    def __init__(self, *, regions: Regions = None) -> None:
        self._kernel = PointKernel(0.5, UNCAPPED, Measure("uniform", 4.0))
        super().__init__(regions)


class BrierScore(PointScore):
    """The squared error of a probability. Forecasts and outcomes must lie in [0, 1].

    Examples
    --------
    >>> import tailscore as ts
    >>> ts.BrierScore()([0.25, 0.5], [False, True])
    array([0.0625, 0.25  ])
    """

    def __init__(self, *, regions: Regions = None) -> None:
        self._kernel = PointKernel(0.5, UNCAPPED, Measure("uniform", 4.0), probabilities=True)
        super().__init__(regions)


class AbsoluteError(PointScore):
    """|x − y|, which is consistent for the median.

    Examples
    --------
    >>> import tailscore as ts
    >>> ts.AbsoluteError(regions=ts.Partition.rectangular([2]))(5, 1)
    array([1., 3.])
    """

    def __init__(self, *, regions: Regions = None) -> None:
        self._kernel = PointKernel(0.5, None, Measure("uniform", 2.0))
        super().__init__(regions)


class QuantileScore(PointScore):
    """|1{y < x} − α| · |g(x) − g(y)|, which is consistent for the α-quantile.

    Parameters
    ----------
    alpha
        The level of the quantile, strictly between 0 and 1.
    g
        A non-decreasing function of an array. The default, g(t) = t, gives the pinball loss.

    Examples
    --------
    >>> import tailscore as ts
    >>> ts.QuantileScore(0.25)([5, 1], [1, 5])
    array([3., 1.])
    """

    def __init__(
        self, alpha: float, *, g: Callable[[Any], Any] | None = None, regions: Regions = None
    ) -> None:
        self.alpha = _as_level(alpha)
        self.g = g
        self._kernel = PointKernel(self.alpha, None, _measure("g", g, 1.0))
        super().__init__(regions, self.alpha, g=g)


class ExpectileScore(PointScore):
    """|1{y < x} − α| · (φ(y) − φ(x) − φ′(x)(y − x)), which is consistent for the α-expectile.

    Parameters
    ----------
    alpha
        The level of the expectile, strictly between 0 and 1; 0.5 is the mean.
    phi_prime
        The derivative of a convex φ: a non-decreasing function of an array. The default is
        φ(t) = t², which gives |1{y < x} − α| · (x − y)².

    Examples
    --------
    >>> import tailscore as ts
    >>> ts.ExpectileScore(0.25)([5, 1], [1, 5])
    array([12.,  4.])
    """

    def __init__(
        self,
        alpha: float,
        *,
        phi_prime: Callable[[Any], Any] | None = None,
        regions: Regions = None,
    ) -> None:
        self.alpha = _as_level(alpha)
        self.phi_prime = phi_prime
        self._kernel = PointKernel(self.alpha, UNCAPPED, _measure("phi_prime", phi_prime, 2.0))
        super().__init__(regions, self.alpha, phi_prime=phi_prime)


class HuberLoss(PointScore):
    """½(x − y)² up to |x − y| = ν and linear beyond, which is consistent for the Huber mean.

    See Taggart (2022), doi:10.1214/21-EJS1957.

    Parameters
    ----------
    nu
        The positive cap, or a pair of caps for under-forecasts (x < y) and over-forecasts.
    alpha
        Under-forecasts count 2α times, and over-forecasts 2(1 − α) times.
    phi_prime
        The derivative of a convex φ: a non-decreasing function of an array. The default is
        φ(t) = t².

    Examples
    --------
    >>> import tailscore as ts
    >>> ts.HuberLoss(2)([2, 5], 1)
    array([0.5, 6. ])
    """

    def __init__(
        self,
        nu: float | tuple[float, float],
        *,
        alpha: float = 0.5,
        phi_prime: Callable[[Any], Any] | None = None,
        regions: Regions = None,
    ) -> None:
        pair: Any = nu if np.ndim(nu) else (nu, nu)
        if len(pair) != 2:
            raise ValueError(f"nu must be one cap or a pair of caps, got {nu!r:.60}")
        caps = (as_number("nu", pair[0]), as_number("nu", pair[1]))
        if min(caps) <= 0:
            raise ValueError(f"nu must be positive, got {nu!r}")
        self.nu = caps if np.ndim(nu) else caps[0]
        self.alpha = _as_level(alpha)
        self.phi_prime = phi_prime
        self._kernel = PointKernel(self.alpha, caps, _measure("phi_prime", phi_prime, 2.0))
        super().__init__(
            regions, self.nu, alpha=unless_default(self.alpha, 0.5), phi_prime=phi_prime
        )


def _as_level(alpha: Any) -> float:
    level = as_number("alpha", alpha)
    if not 0 < level < 1:
        raise ValueError(f"alpha must lie strictly between 0 and 1, got {level}")
    return level


def _measure(name: str, function: Any, default_density: float) -> Measure:
    if function is None:
        return Measure("uniform", default_density)
    return Measure(name, function=as_function(name, function))
