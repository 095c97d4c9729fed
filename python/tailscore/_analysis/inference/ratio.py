"""Intervals and tests for the ratio ρ of two mean scores, which give skill (1 − ρ) and the gate.

Dividing the interval of a difference by the reference's mean ignores that this mean is uncertain
too, and covers too seldom. So we use Fieller's method. With a and b the two systems' scores at each
time, a ratio ρ is kept if the "ewc-skew" interval for the mean of a − ρb holds 0. If the mean of b
cannot itself be told from 0, arbitrarily large ratios are kept and the interval is unbounded.

The code writes ρ as 1 + excess, and a − ρb as d − excess·b with d = a − b, which stays accurate
when the two systems are close. The variance of that series is a quadratic in the excess and its
third moment is a cubic. So `RatioMoments` holds their ten coefficients, and any ratio can be tested
later without the series. Without skewness, an end of the interval is the root of a quadratic. The
stretch for skewness can only move it outwards, so the search for it starts at that root.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tailscore._analysis.inference.methods import Method, dot, variance_terms
from tailscore._analysis.inference.skew import discounted
from tailscore._base.arrays import Float64s

# The search divides the distance to the quadratic's root by each of these, to bracket the end.
_STEPS = np.array([1, 0.9, 0.75, 0.6, 0.45, 0.3, 0.15, 0])
_FAR = 1e40  # stands for an infinite excess
_TOLERANCE = 1e-11  # on the t statistic
_MOST_ITERATIONS = 50
_BATCH = 2**13  # series that are searched together, so that the working arrays stay in the cache


class RatioMoments(NamedTuple):
    """What is needed to test any ratio. Each field has one value for each series.

    The differences d are in a unit of their own, and the reference's scores b are divided by their
    mean, so that no power of either can overflow.
    """

    mean: Float64s  # of d
    unit: Float64s  # that of d, over the mean of b; infinite if b is always 0
    # The variances and the covariance of the means of d and b.
    var_dd: Float64s
    var_db: Float64s
    var_bb: Float64s
    # Sums over time of products of their residuals.
    dd: Float64s
    db: Float64s
    bb: Float64s
    ddd: Float64s
    ddb: Float64s
    dbb: Float64s
    bbb: Float64s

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
        return _statistic(moments, excess / moments.unit)


def excess_limit(
    moments: RatioMoments, critical: Float64s, side: int, *, outermost: bool = True
) -> Float64s:
    """Return the upper (`side` 1) or the lower (−1) limit of ρ − 1, at these critical values.

    The ratios that are kept may fall into several pieces. The limit is that of the farthest piece
    or, without `outermost`, that of the piece around the estimate.
    """
    flat = RatioMoments._make(values.reshape(-1) for values in moments)
    critical = np.broadcast_to(critical, moments.mean.shape).reshape(-1)
    limit = np.empty(len(critical))
    with np.errstate(all="ignore"):
        for batch in (slice(start, start + _BATCH) for start in range(0, len(limit), _BATCH)):
            limit[batch] = _limit(flat.take(batch), critical[batch], side, outermost)
    return limit.reshape(moments.mean.shape)


def _statistic(m: RatioMoments, s: Float64s) -> Float64s:
    """As `statistic`, for the excess `s` in the unit of the differences."""
    variance = np.maximum(m.var_dd + s * (s * m.var_bb - 2 * m.var_db), 0)
    squares = m.dd + s * (s * m.bb - 2 * m.db)
    cubes = m.ddd - s * (3 * m.ddb - s * (3 * m.dbb - s * m.bbb))
    # Where the series is constant, rounding may give the skewness any value, or none.
    skew = np.fmax(np.fmin(cubes / (squares * np.sqrt(squares)), 1), -1)
    return discounted(np.clip((m.mean - s) / np.sqrt(variance), -_FAR, _FAR), skew)


def _limit(m: RatioMoments, critical: Float64s, side: int, outermost: bool) -> Float64s:
    """As `excess_limit`, for flat arrays. Distances are from the estimate, towards `side`."""

    def overshoot(distance: Float64s, chosen: Any = ...) -> Float64s:
        """Above 0 where the ratio at this distance is rejected."""
        some = m.take(chosen)
        return np.asarray(-side * _statistic(some, some.mean + side * distance) - critical[chosen])

    # Scores are not negative, so neither is their ratio.
    farthest = np.full_like(m.mean, _FAR) if side > 0 else np.maximum(m.mean + 1 / m.unit, 0)
    distances = np.fmin(_unskewed_distance(m, critical, side) / _STEPS[:, None], farthest)
    overshoots = np.array([overshoot(distance) for distance in distances])
    kept = ~(overshoots > 0)
    kept[0] = True
    if not outermost:
        kept = np.logical_and.accumulate(kept)
    last = len(kept) - 1 - kept[::-1].argmax(axis=0)

    limit = np.full_like(m.mean, np.inf if side > 0 else -1)
    bounded = np.flatnonzero((last < len(kept) - 1) & np.isfinite(critical + m.mean))
    ends = (last[bounded] + np.arange(2)[:, None], bounded)
    root = _root(lambda x, at: overshoot(x, bounded[at]), distances[ends], overshoots[ends])
    limit[bounded] = np.maximum((m.mean[bounded] + side * root) * m.unit[bounded], -1)
    # Against a reference that always scores 0, either every ratio is kept or none is.
    perfect = np.isinf(m.unit)
    if perfect.any():
        none_kept = (_statistic(m, np.zeros_like(limit)) > critical) | (side > 0)
        limit[perfect] = np.where(none_kept, np.inf, -1)[perfect]
    return np.where(np.isfinite(critical + m.mean + m.var_dd + m.var_bb), limit, np.nan)


def _unskewed_distance(m: RatioMoments, critical: Float64s, side: int) -> Float64s:
    """Return the least distance at which the plain t statistic reaches `critical`, if it does."""
    covariance = m.var_db - m.mean * m.var_bb
    variance = np.maximum(m.var_dd - m.mean * (m.var_db + covariance), 1 / _FAR)
    slope = side * critical * covariance
    divisor = slope + np.sqrt(slope**2 + (1 - critical**2 * m.var_bb) * variance)
    return np.where(divisor > 0, critical * variance / divisor, np.inf)


def _root(
    function: Callable[[Float64s, Any], Float64s], ends: Float64s, values: Float64s
) -> Float64s:
    """Find a root of `function(x, chosen)` between each pair of `ends`, by the Illinois method.

    `values` are the function's at the ends: at most 0 at the first, and above 0 at the second. The
    search is in 1/x, since the second end may be very far away.
    """
    roots: Float64s = ends[0].copy()
    active: Any = np.flatnonzero(values[0] < -_TOLERANCE)
    (new, old), (at_new, at_old) = 1 / ends[:, active], values[:, active]
    for _ in range(_MOST_ITERATIONS):
        if not len(active):
            break
        guess = new + (old - new) * (at_new / (at_new - at_old))
        roots[active] = 1 / guess
        at_guess = function(1 / guess, active)
        crossed = (at_guess > 0) != (at_new > 0)
        old, at_old = np.where(crossed, new, old), np.where(crossed, at_new, at_old / 2)
        going = np.abs(at_guess) > _TOLERANCE
        active, new, at_new, old, at_old = (
            v[going] for v in (active, guess, at_guess, old, at_old)
        )
    return roots
