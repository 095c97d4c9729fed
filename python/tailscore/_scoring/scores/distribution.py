"""`ts.DistributionCRPS`, and the distributions `Normal`, `Logistic` and `Censored` that it scores.

scipy's distributions are accepted too, and are handled in `scipy_crps/`.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from tailscore._base.checks import check_each
from tailscore._base.floats import as_floats
from tailscore._base.immutable import Immutable
from tailscore._scoring.engine.cases import Forecast, Operand
from tailscore._scoring.scores.base import Regions, Score
from tailscore._scoring.scores.native_families import DistributionKernel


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


class DistributionCRPS(Score):
    """The CRPS of a `Normal`, `Logistic`, `Censored` or scipy distribution.

    scipy's `norm`, `logistic`, `t`, `truncnorm`, `gamma`, `lognorm`, `weibull_min`, `genextreme`,
    `genpareto`, `poisson` and `nbinom` are scored natively, as `Normal` is. Any other is integrated
    from scipy's CDF, which is hundreds of times slower. One whose CRPS diverges is an error.

    Examples
    --------
    >>> import tailscore as ts
    >>> score = ts.DistributionCRPS(regions=ts.Partition.rectangular([0]))
    >>> score(ts.Normal(0, 1), 0).round(6)
    array([0.116847, 0.116847])
    """

    def __init__(self, *, regions: Regions = None) -> None:
        super().__init__(regions)

    def _forecast(self, name: str, fcst: Any) -> Forecast:
        """Split a distribution into the kernel for its family and its arrays of parameters."""
        bounds: tuple[Operand, ...] = ()
        if isinstance(fcst, Censored):
            bounds = (
                Operand(f"{name}.lower", -math.inf if fcst.lower is None else fcst.lower),
                Operand(f"{name}.upper", math.inf if fcst.upper is None else fcst.upper),
            )
            fcst = fcst.distribution
        _check_distribution(name, fcst)
        if not isinstance(fcst, _LocationScale):
            from tailscore._scoring.scores.scipy_crps.native import scipy_forecast

            return scipy_forecast(name, fcst, bounds)
        operands = (Operand(f"{name}.loc", fcst.loc), Operand(f"{name}.scale", fcst.scale), *bounds)
        return Forecast(DistributionKernel(fcst._kind, bool(bounds)), operands)


def _check_distribution(name: str, value: Any) -> None:
    if not isinstance(value, _LocationScale) and not callable(getattr(value, "cdf", None)):
        raise TypeError(
            f"{name} must be a Normal, a Logistic, a Censored or a scipy distribution, "
            f"got a {type(value).__name__}; for an array of members use EnsembleCRPS"
        )
