"""The correction for skewness that the method "ewc-skew" makes to an interval.

The interval that it corrects is a t interval with an equal-weighted cosine (EWC) variance.

When a few large values lie on one side, a sample that happens to hold too few of them has both its
mean and its standard error too small, and the usual interval falls short on that side. To first
order, the variance of the mean grows by 2·g·x of itself if the true mean lies x standard errors
towards the skewed side, with g as in `skewness`. Each candidate mean on that side is tested with
its own variance. The other side is left as it is, so the interval is never narrower than before.
"""

from typing import Any

import numpy as np

from tailscore._base.arrays import Float64s


def skewness(residuals: Float64s) -> Float64s:
    """Return the skewness of the mean, Σr³ / (Σr²)^1.5, along the last axis."""
    squares = residuals * residuals
    skew: Float64s = np.einsum("...t,...t->...", squares, residuals) / squares.sum(axis=-1) ** 1.5
    return skew


def stretch(critical: Any, skew: Float64s) -> Float64s:
    """Return the interval's upward reach in standard errors. For downwards, negate `skew`.

    It is the x at which x / √(1 + 2·g·x) equals the `critical` value, with a negative g taken as 0.
    """
    bend = np.maximum(skew, 0) * critical**2
    distance: Float64s = bend + np.hypot(bend, critical)
    return distance


def discounted(statistic: Float64s, skew: Float64s) -> Float64s:
    """Shrink a t statistic so that it is significant just when the stretched interval omits 0."""
    corrected: Float64s = statistic / np.sqrt(1 + 2 * np.maximum(-skew * statistic, 0))
    return corrected
