"""The CRPS of a parametric distribution."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tailscore import _core
from tailscore._base.arrays import Floats
from tailscore._base.checks import check_each
from tailscore._base.floats import as_floats
from tailscore._base.immutable import Immutable
from tailscore._engine.cases import Cases, Forecast, Operand
from tailscore._scores.base import Regions, Score

# How many scales from its centre each distribution still matters to the CRPS.
_TAIL_LENGTH = {"normal": 9.0, "logistic": 36.0}


class _LocationScale(Immutable):
    _kind: str

    def __init__(self, loc: Any, scale: Any) -> None:
        # Arrays are data: they are not copied, and are checked when they are scored.
        if np.isscalar(loc):
            centre = as_floats("loc", loc)
            check_each("loc", centre, ~np.isinf(centre), "must be finite")
        if np.isscalar(scale):
            width = as_floats("scale", scale)
            invalid = (width <= 0) | np.isinf(width)
            check_each("scale", width, ~invalid, "must be positive and finite")
        self.loc = loc
        self.scale = scale
        self._seal(type(self).__name__, loc, scale)


class Normal(_LocationScale):
    """Normal forecasts with means `loc` and standard deviations `scale`, which broadcast.

    Parameters
    ----------
    loc, scale : array_like
        They are not copied. `scale` must be positive, and a NaN marks a missing case.

    Examples
    --------
    >>> import tailscore as ts
    >>> ts.DistributionCRPS()(ts.Normal(0, [1, 2]), 0).round(4)
    array([0.2337, 0.4674])
    """

    _kind = "normal"


class Logistic(_LocationScale):
    """Logistic forecasts with CDF 1/(1 + exp(−(t − loc)/scale)). The parameters broadcast.

    Parameters
    ----------
    loc, scale : array_like
        As for `Normal`, but the standard deviation is `scale` × π/√3.

    Examples
    --------
    >>> import tailscore as ts
    >>> round(float(ts.DistributionCRPS()(ts.Logistic(0, 1), 0)), 4)  # 2 log 2 − 1
    0.3863
    """

    _kind = "logistic"


class Censored(Immutable):
    """A forecast whose probability beyond `lower` or `upper` is moved onto that bound.

    ``Censored(Logistic(loc, scale), lower=0)`` is a usual model of rain. `distribution` is a
    `Normal`, a `Logistic` or a scipy distribution. The bounds broadcast like its parameters.

    Examples
    --------
    >>> import tailscore as ts
    >>> rain = ts.Censored(ts.Normal(0, 1), lower=0)
    >>> round(float(ts.DistributionCRPS()(rain, 0)), 4)
    0.1168
    """

    def __init__(self, distribution: Any, *, lower: Any = None, upper: Any = None) -> None:
        if isinstance(distribution, Censored):
            raise TypeError("give both bounds to one Censored, as lower= and upper=")
        _check_distribution("distribution", distribution)
        if np.isscalar(lower) and np.isscalar(upper):
            low, high = as_floats("lower", lower), as_floats("upper", upper)
            check_each("upper", high, ~(high < low), f"must not be below lower ({low})")
        self.distribution = distribution
        self.lower = lower
        self.upper = upper
        self._seal("Censored", distribution, lower=lower, upper=upper)


class DistributionKernel(NamedTuple):
    """Operands: loc and scale, then lower and upper if censored."""

    kind: str
    censored: bool

    def bind(self, forecast: Forecast, cases: Cases) -> tuple[_core.Kernel, Sequence[Operand]]:
        low, high = cases.region_set.domain
        if not self.censored and (low > -math.inf or high < math.inf):
            raise ValueError(
                f"a {self.kind} forecast reaches outside the partition's domain [{low}, {high}]; "
                "censor it there with Censored, or widen the domain"
            )
        return _core.Kernel(f"{self.kind}_crps", [self.censored]), forecast.operands

    def reach(self, forecast: Forecast) -> Sequence[Floats]:
        loc, scale, *bounds = (operand.values for operand in forecast.operands)
        lower, upper = bounds or (-np.inf, np.inf)
        with np.errstate(over="ignore", invalid="ignore"):
            tail = _TAIL_LENGTH[self.kind] * scale.astype(np.float64)
            centre = np.clip(loc, lower, upper)
            return [np.asarray(np.clip(centre + step, lower, upper)) for step in (-tail, tail)]

    def frozen(self, values: Sequence[Floats]) -> _Symmetric:
        from scipy import special

        laws = {"normal": (special.ndtr, special.ndtri), "logistic": (special.expit, special.logit)}
        return _Symmetric(*laws[self.kind], *values)


class _Symmetric(NamedTuple):
    """A symmetric distribution, with the methods of scipy's but without their overhead."""

    standard_cdf: Any
    standard_ppf: Any
    loc: Floats
    scale: Floats

    def cdf(self, t: Floats) -> Any:
        return self.standard_cdf((t - self.loc) / self.scale)

    def sf(self, t: Floats) -> Any:
        return self.standard_cdf((self.loc - t) / self.scale)

    def ppf(self, q: Floats) -> Any:
        return self.loc + self.scale * self.standard_ppf(q)


class DistributionCRPS(Score):
    """The CRPS of a `Normal`, `Logistic`, `Censored` or scipy distribution.

    A scipy distribution is integrated by quadrature with error control, which is much slower than
    the native ones. One whose CRPS diverges is an error.

    Examples
    --------
    >>> import tailscore as ts
    >>> score = ts.DistributionCRPS(regions=ts.Partition.rectangular([0]))
    >>> score(ts.Normal(0, 1), 0).round(6)
    array([0.116847, 0.116847])
    """

    _has_exact_curves = False

    def __init__(self, *, regions: Regions = None) -> None:
        super().__init__(regions)

    def _forecast(self, name: str, fcst: Any) -> Forecast:
        bounds: tuple[Operand, ...] = ()
        if isinstance(fcst, Censored):
            bounds = (
                Operand(f"{name}.lower", -math.inf if fcst.lower is None else fcst.lower),
                Operand(f"{name}.upper", math.inf if fcst.upper is None else fcst.upper),
            )
            fcst = fcst.distribution
        _check_distribution(name, fcst)
        if not isinstance(fcst, _LocationScale):
            from tailscore._scores.scipy_crps.kernel import scipy_forecast

            return scipy_forecast(name, fcst, bounds)
        operands = (Operand(f"{name}.loc", fcst.loc), Operand(f"{name}.scale", fcst.scale), *bounds)
        return Forecast(DistributionKernel(fcst._kind, bool(bounds)), operands)


def _check_distribution(name: str, value: Any) -> None:
    if not isinstance(value, _LocationScale) and not callable(getattr(value, "cdf", None)):
        raise TypeError(
            f"{name} must be a Normal, a Logistic, a Censored or a scipy distribution, "
            f"got a {type(value).__name__}; for an array of members use EnsembleCRPS"
        )
