"""The method "sequential": intervals that may be looked at again after every new time.

An ordinary interval leaves out the truth sooner or later if one keeps looking. Robbins' normal
mixture gives a boundary that the running mean of independent normal values, of known variance,
crosses with a chance of at most α over all time. After n times it lies z standard errors out, with

    z² = (1 + m/n)(ln(1 + n/m) + 2 ln(1/α)).

Our variance is estimated, and our values are neither independent nor normal. So z is only turned
into the risk allowed for one look, 2Φ(−z), and the "ewc-skew" interval is made at that risk. That
this holds the level is shown by simulation in examples/daily_looks.py, and is not proved.
"""

import math

import numpy as np
import scipy  # which loads its modules when they are first used, so the command starts sooner

from tailscore._base.arrays import Float64s

_MIXING = 45  # m: the boundary is tightest near 8 m times, about a year of days


def risk_of_one_look(risk: float, n: int) -> float:
    """Return the risk to allow after `n` times, so that all looks together have `risk`."""
    squared = (1 + _MIXING / n) * (math.log1p(n / _MIXING) - 2 * math.log(risk))
    return float(2 * scipy.special.ndtr(-math.sqrt(squared)))


def over_all_looks(p_value: Float64s, n: int) -> Float64s:
    """The inverse of `risk_of_one_look`: the least risk at which this look gives a verdict."""
    squared = scipy.special.ndtri(p_value / 2) ** 2
    log_risk = (math.log1p(n / _MIXING) - squared / (1 + _MIXING / n)) / 2
    risk: Float64s = np.exp(np.minimum(log_risk, 0))
    return risk
