"""`ts.TweedieDeviance` and `ts.LogLoss`: scores for the mean, other than the squared error.

They weight the decision thresholds unevenly, by the second derivative φ″ of a convex function.
"""

from tailscore._base.checks import as_number
from tailscore._scoring.scores.base import Regions
from tailscore._scoring.scores.point import PointKernel, PointScore

# The quadrature's work grows with the power, and beyond this nearly every score overflows.
_LARGEST_POWER = 100


class TweedieDeviance(PointScore):
    """The unit deviance of a Tweedie distribution, as in scikit-learn: φ″(t) = 4 t^(−power).

    Parameters
    ----------
    power
        0 is the squared error, 1 the Poisson deviance and 2 the gamma deviance. No Tweedie
        distribution has a power between 0 and 1. It may be from −100 to 100.

    Notes
    -----
    Unless `power` is 0, forecasts must not be negative. Observations must not be negative from
    power 1 on, and must be positive from power 2 on. A forecast of 0 can have an infinite score:
    it is then inf in the regions whose weight reaches 0.

    Examples
    --------
    >>> import tailscore as ts
    >>> ts.TweedieDeviance(1, regions=ts.Partition.rectangular([2]))(5, 0)
    array([4., 6.])
    """

    def __init__(self, power: float, *, regions: Regions = None) -> None:
        self.power = as_number("power", power)
        if 0 < self.power < 1 or abs(self.power) > _LARGEST_POWER:
            raise ValueError(
                f"power must be at most 0 or at least 1, and within ±{_LARGEST_POWER}, got {power}"
            )
        self._kernel = PointKernel("tweedie_deviance", self.power)
        super().__init__(regions, self.power)


class LogLoss(PointScore):
    """−log of the probability given to the outcome: φ″(t) = 2/(t(1 − t)).

    Probabilities are not clipped: a certain forecast that fails scores inf. For an outcome
    between 0 and 1 this is the Kullback–Leibler divergence, so a perfect forecast scores 0.

    Examples
    --------
    >>> import tailscore as ts
    >>> ts.LogLoss()([0.5, 1.0, 0.0], [1, 1, 1]).round(4)
    array([0.6931, 0.    ,    inf])
    """

    def __init__(self, *, regions: Regions = None) -> None:
        self._kernel = PointKernel("log_loss")
        super().__init__(regions)
