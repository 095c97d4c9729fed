"""Intervals and tests for the ratio ρ of two mean scores, for skill (1 − ρ) and for `margin=`.

Dividing the interval of a difference by the reference's mean ignores that this mean is uncertain
too, and covers too seldom. So we use Fieller's method. With a and b the two systems' scores at each
time, a ratio ρ is kept if the "ewc-skew" interval for the mean of a − ρb holds 0. (That is a t
interval that allows for correlation in time, and is stretched towards the skewed side.) If the mean
of b cannot itself be told from 0, arbitrarily large ratios are kept and the interval is unbounded.

The code writes ρ as 1 + excess, and a − ρb as d − excess·b with d = a − b, which stays accurate
when the two systems are close. The variance of that series is a quadratic in the excess and its
third moment is a cubic. So `RatioMoments` holds their ten coefficients, and any ratio can be tested
later without the series. Without skewness, an end of the interval is the root of a quadratic. The
stretch for skewness can only move it outwards, so the search for it starts at that root. The
Rust core does that search, in `src/inference/ratio.rs`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from tailscore import _core
from tailscore._analysis.inference.methods import Method, dot, variance_terms
from tailscore._base.arrays import Float64s


class RatioMoments(NamedTuple):
    """What is needed to test any ratio. Each field has one value for each series.

    The differences d are in a unit of their own, and the reference's scores b are divided by their
    mean, so that no power of either can overflow.
    """

    mean: Float64s  # of d
    unit: Float64s  # the unit of d, over the mean of b; infinite if b is always 0
    # The variances and the covariance of the means of d and b.
    var_dd: Float64s
    var_db: Float64s
    var_bb: Float64s
    # Sums over time of products of their residuals: `ddb` is Σ d²·b, and so on.
    dd: Float64s
    db: Float64s
    bb: Float64s
    ddd: Float64s
    ddb: Float64s
    dbb: Float64s
    bbb: Float64s

    @property
    def skew(self) -> Float64s:
        """The skewness of the mean of the differences."""
        return np.asarray(self.ddd / (self.dd * np.sqrt(self.dd)))

    def take(self, chosen: Any) -> RatioMoments:
        return RatioMoments._make(values[chosen] for values in self)


def ratio_moments(
    method: Method,
    mean: Float64s,
    unit: Float64s,
    residuals: Float64s,
    cosines: Float64s,
    reference: Float64s,
    shares: Float64s,
) -> RatioMoments:
    """Sum up the differences and the reference's weighted scores, with time as the last axis.

    `mean`, `residuals` and their `cosines` (from `variance_terms`) describe the weighted
    differences, divided by `unit`. `shares` are the weights of the times over their average.
    """
    n = residuals.shape[-1]
    average = reference.mean(axis=-1, keepdims=True)
    b = reference / average
    b -= shares
    b[average[..., 0] == 0] = 0
    b_cosines, divisor = variance_terms(method, b), n * method.freedom(n)
    d_squared, b_squared = residuals * residuals, b * b
    moments = RatioMoments(
        mean=mean,
        unit=unit / average[..., 0],
        var_dd=dot(cosines, cosines) / divisor,
        var_db=dot(cosines, b_cosines) / divisor,
        var_bb=dot(b_cosines, b_cosines) / divisor,
        dd=dot(residuals, residuals),
        db=dot(residuals, b),
        bb=dot(b, b),
        ddd=dot(d_squared, residuals),
        ddb=dot(d_squared, b),
        dbb=dot(residuals, b_squared),
        bbb=dot(b_squared, b),
    )
    return RatioMoments._make(np.broadcast_arrays(*moments))


def statistic(moments: RatioMoments, excess: float) -> Float64s:
    """Return the t statistic of a − (1 + excess)·b, allowing for its skewness."""
    with np.errstate(all="ignore"):
        scaled = np.ravel(excess / moments.unit)
    statistics = _core.ratio_statistics([np.ravel(values) for values in moments], scaled)
    return statistics.reshape(moments.mean.shape)


def excess_limit(
    moments: RatioMoments, critical: Float64s, side: int, *, outermost: bool = True
) -> Float64s:
    """Return the upper (`side` 1) or the lower (−1) limit of ρ − 1, at these critical values.

    The ratios that are kept may fall into several pieces. The limit is that of the farthest piece
    or, without `outermost`, that of the piece around the estimate.
    """
    m = RatioMoments._make(np.ravel(values) for values in moments)
    critical = np.ravel(np.broadcast_to(critical, moments.mean.shape)).astype(np.float64)
    distance = _core.ratio_distances(m, critical, side, outermost)
    with np.errstate(all="ignore"):
        # Scores are not negative, so neither is their ratio.
        limit = np.maximum((m.mean + side * distance) * m.unit, -1)
        limit[np.isinf(distance)] = np.inf if side > 0 else -1
        # Against a reference that always scores 0, either every ratio is kept or none is.
        perfect = np.isinf(m.unit)
        if perfect.any():
            none_kept = (statistic(m.take(perfect), 0) > critical[perfect]) | (side > 0)
            limit[perfect] = np.where(none_kept, np.inf, -1)
        limit[~np.isfinite(critical + m.mean + m.var_dd + m.var_bb)] = np.nan
    return limit.reshape(moments.mean.shape)
