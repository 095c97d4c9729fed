"""The public scores for point forecasts, such as `SquaredError` and `QuantileScore`.

In the formulas x is the forecast and y the observation. "The paper" is Taggart (2022,
doi:10.1002/qj.4206). A score's *kernel* names the Rust code that computes it, and describes its
forecasts to the analyses.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tailscore import _core
from tailscore._base.arrays import Float64s, Floats, blocks
from tailscore._base.checks import as_number
from tailscore._base.floats import as_floats
from tailscore._base.immutable import unless_default
from tailscore._scoring.engine import jobs
from tailscore._scoring.engine.cases import Cases, Forecast, Operand
from tailscore._scoring.inputs.cases import given_cases
from tailscore._scoring.regions.region_set import UNWEIGHTED
from tailscore._scoring.regions.weight import as_function
from tailscore._scoring.scores.base import Regions, Score, score_each
from tailscore._scoring.scores.kernel import Functional, PiecewiseKernel


class PointKernel(PiecewiseKernel):
    """The kernel of a point score.

    A user's g or φ′ may be passed under its own keyword, which error messages then use. It is
    fitted over the range of the data each time that the kernel is bound.
    """

    def __init__(self, name: str, *parameters: float, **function: Any) -> None:
        super().__init__(name, *parameters)
        given = ((key, as_function(key, f)) for key, f in function.items() if f is not None)
        self.function = next(given, None)

    def bind(self, forecast: Forecast, cases: Cases) -> tuple[_core.Kernel, Sequence[Operand]]:
        return self._fitted(cases), forecast.operands

    def symmetric(self, cases: Cases) -> _core.Kernel:
        return self._fitted(cases).symmetric()

    def _fitted(self, cases: Cases) -> _core.Kernel:
        if self.function is None:
            return self.native()
        from tailscore._scoring.fit import fit_measure

        table = fit_measure(*self.function, cases.reach(), cases.region_set.domain)
        return self.native().with_measure(table)

    def breakpoints(self, values: Float64s, obs: Float64s) -> tuple[list[Float64s], list[Float64s]]:
        """Return where the Murphy curve can jump, and where it can only bend.

        `caps` is None for a quantile, infinite for an expectile, and finite for a Huber loss.
        """
        ((_, caps),) = self.functionals()
        if caps is None:
            return super().breakpoints(values, obs)
        forecasts, bends = self.outcomes(values), [obs]
        for offset in filter(math.isfinite, (-caps[0], caps[1])):
            bends += [_kinks(forecasts[run], obs[run], offset) for run in blocks(len(obs), 2)]
        return [forecasts], bends

    def median(self, values: Float64s) -> Float64s:
        return values[:, 0]

    def functionals(self) -> Sequence[Functional]:
        return list(filter(None, [self.native().functional()]))


def _kinks(forecasts: Float64s, obs: Float64s, offset: float) -> Float64s:
    """The thresholds obs + `offset` at which a Huber loss reaches its cap, for the cases that do.

    They are rounded up, as in the core.
    """
    capped = obs.compress((forecasts - obs) / offset >= 1)
    kinks: Float64s = capped + offset
    # Step to the next float up where the sum was rounded down: add 1 to the bits of a positive
    # float, and −1 to those of a negative one. A sum of 0 is exact, so no step crosses 0.
    bits = kinks.view(np.int64)
    bits += ((bits >> 63) | 1) * (kinks - capped < offset)
    return kinks


class _ElementaryKernel(NamedTuple):
    """The kernel of `PointScore.elementary`, whose second operand is the threshold."""

    of: PointKernel

    def bind(self, forecast: Forecast, cases: Cases) -> tuple[_core.Kernel, Sequence[Operand]]:
        return self.of.native().elementary(), forecast.operands

    def reach(self, forecast: Forecast) -> Sequence[Floats]:
        return []


class PointScore(Score):
    """The base of the scores whose forecast is one number."""

    _kernel: PointKernel
    _murphy_quantity = "elementary score"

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
        """The Rust regions and kernel, made once, or None if they depend on the data."""
        region_set = self._region_set
        if region_set.knots or region_set.has_functions or self._kernel.function:
            return None
        return region_set.native, self._kernel.native()

    def _direct_mean(self, fcst: Any, obs: Any, skipna: bool) -> Any:
        # On a few cases the general route would take several times as long as the arithmetic.
        are_arrays = (
            type(fcst) is np.ndarray and type(obs) is np.ndarray and fcst.shape == obs.shape
        )
        if not are_arrays or self._prebuilt is None:
            return None
        fcst, obs = as_floats("fcst", fcst), as_floats("obs", obs)
        if self._region_set.masses and np.float32 in (fcst.dtype, obs.dtype):
            return None  # The general route warns if rounding moved values across a threshold.
        regions, kernel = self._prebuilt
        system, observed = (kernel, (("fcst", fcst),)), ("obs", obs)
        result = jobs.run("means" if skipna else "strict_means", regions, (system,), observed)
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
        self._kernel = PointKernel("squared_error")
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
        self._kernel = PointKernel("brier")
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
        self._kernel = PointKernel("absolute_error")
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
        self._kernel = PointKernel("quantile", self.alpha, g=g)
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
        self._kernel = PointKernel("expectile", self.alpha, phi_prime=phi_prime)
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
        self._kernel = PointKernel("huber", self.alpha, *caps, phi_prime=phi_prime)
        super().__init__(
            regions, self.nu, alpha=unless_default(self.alpha, 0.5), phi_prime=phi_prime
        )


def _as_level(alpha: Any) -> float:
    level = as_number("alpha", alpha)
    if not 0 < level < 1:
        raise ValueError(f"alpha must lie strictly between 0 and 1, got {level}")
    return level
