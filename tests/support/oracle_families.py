"""The CRPS of the native families from its definition, with CDFs from mpmath.

One fixed set of panels serves every weight, so that each CDF is evaluated once. Only those values
need mpmath: the rest is a sum of positive terms, which floats add up well enough.
"""

import functools
import math
from typing import NamedTuple

import mpmath
import numpy as np
from scipy import special, stats

import tailscore as ts
from support.oracle import INF, SIGMOIDS

mp = mpmath.mp.clone()
mp.dps = 40

_NEAR = np.array([0, 1, 2, 3, 4.5, 6.5, 9, 14])
_MOST_STEPS = 3_000_000
_SIGMOIDS = {
    "arctan": lambda z: np.arctan2(1, -z) / np.pi,
    "normal": special.ndtr,
    "logistic": special.expit,
}


_beta, _log_gamma, _normal = map(functools.cache, (mp.beta, mp.loggamma, mp.ncdf))


def _student(z, df):
    """By whichever series of the incomplete beta function has an argument below 1/2."""
    x, y, a = df / (df + z * z), z * z / (df + z * z), df / 2
    factor = mp.sign(z) * x**a * mp.sqrt(y) / _beta(a, 0.5)
    if x < y:
        return (z > 0) - factor * mp.hyp2f1(1, a + 0.5, a + 1, x) / df
    return 0.5 + factor * mp.hyp2f1(1, a + 0.5, 1.5, y)


def _truncated(z, a, b):
    sign = -1 if a > 0 else 1
    return (mp.ncdf(sign * z) - _normal(sign * a)) / (_normal(sign * b) - _normal(sign * a))


def _gamma(z, a):
    return mp.exp(a * mp.log(z) - z - _log_gamma(a + 1)) * mp.hyp1f1(1, a + 1, z, maxterms=10**6)


def _power(z, xi):
    return max(1 + xi * z, mp.mpf(1e-35)) ** (-1 / xi) if xi else mp.exp(-z)


# For each family: its CDF, and from its shapes a centre, a width and any branch point.
_CONTINUOUS = {
    "norm": (mp.ncdf, lambda: (0, 1, INF)),
    "logistic": (lambda z: 1 / (1 + mp.exp(-z)), lambda: (0, 1, INF)),
    "t": (_student, lambda df: (0, 0.75, INF)),
    "truncnorm": (_truncated, lambda a, b: (m := min(max(a, 0), b), 1 / max(abs(m), 1), INF)),
    "gamma": (_gamma, lambda a: (a, max(a, 1) ** 0.5, 0)),
    "lognorm": (lambda z, s: mp.ncdf(mp.log(z) / s), lambda s: (1, min(s, 1), 0)),
    "weibull_min": (lambda z, c: -mp.expm1(-(z**c)), lambda c: (1, min(0.5 / c, 1), 0)),
    "genextreme": (lambda z, c: mp.exp(-_power(z, -c)), lambda c: (0, 0.5, 1 / c if c else INF)),
    "genpareto": (lambda z, c: 1 - _power(z, c), lambda c: (0, 0.5, -1 / c if c else INF)),
}
# The logarithm of the probability of k, and the next probability over that of k.
_COUNTS = {
    "poisson": (
        lambda k, mu: k * mp.log(mu) - mu - mp.loggamma(k + 1),
        lambda k, mu: mu / (k + 1),
    ),
    "nbinom": (
        lambda k, n, p: mp.log(mp.rf(n, k) / mp.factorial(k) * p**n * (1 - p) ** k),
        lambda k, n, p: (k + n) * (1 - p) / (k + 1),
    ),
}
FAMILIES = [*_CONTINUOUS, *_COUNTS]


class Case(NamedTuple):
    family: str
    shapes: tuple
    obs: float
    loc: float = 0.0
    scale: float = 1.0
    lower: float = -INF
    upper: float = INF

    def forecast(self):
        place = (self.loc,) if self.family in _COUNTS else (self.loc, self.scale)
        plain = getattr(stats, self.family)(*self.shapes, *place)
        if (self.lower, self.upper) == (-INF, INF):
            return plain
        return ts.Censored(plain, lower=self.lower, upper=self.upper)

    def z(self, outcome):
        return (np.asarray(outcome, dtype=float) - self.loc) / self.scale


def _graded(place, width, reach):
    far = 14 * 2.5 ** np.arange(1, math.log(max(reach / width, 1), 2.5) + 1)
    steps = width * np.append(_NEAR, far)
    return np.append(place - steps, place + steps)


def _ends(case, centre, width):
    """Beyond these the tails are negligible, even beside what censoring leaves."""
    law = getattr(stats, case.family)(*case.shapes)
    centre = float(np.clip(centre, *case.z([case.lower, case.upper])))
    steps = width * 1.2 ** np.arange(3000)
    ends = []
    for sign, tail, limit in zip((-1, 1), (law.cdf, law.sf), law.support(), strict=True):
        with np.errstate(all="ignore"):
            tails = tail(centre + sign * steps)
        areas = steps * tails**2
        small = (areas <= 1e-16 * np.maximum.accumulate(areas)) & (tails <= 1e-14 * tails[0])
        end = centre + sign * steps[np.argmax(small)]
        ends.append(max(end, limit) if sign < 0 else min(end, limit))
    return ends


@functools.lru_cache(maxsize=50_000)
def _tails(family, shapes, z):
    below = _CONTINUOUS[family][0](mp.mpf(z), *map(mp.mpf, shapes))
    return float(below), float(1 - below)


def _continuous(case):
    """The range of z over which the CDF rises, the cuts that it needs, and its two tails."""
    centre, width, pole = _CONTINUOUS[case.family][1](*case.shapes)
    low, high = _ends(case, centre, width)
    cuts = [_graded(centre, width, high - low)]
    bounds = case.z([case.lower, case.upper])
    cuts += [_graded(bound, width / 4, width) for bound in bounds if np.isfinite(bound)]
    span = min(high, bounds[1]) - max(low, bounds[0])
    if abs(pole) < 1e3 and span > 0:
        steps = 3.0 ** np.arange(math.log(min(span, 1), 3) - 28, math.log(span + abs(pole), 3) + 1)
        cuts += [pole - steps, pole + steps]

    def tails(z):
        return np.reshape([_tails(case.family, case.shapes, one) for one in z.tolist()], (-1, 2)).T

    return low, high, np.concatenate(cuts), tails


@functools.lru_cache(maxsize=2)
def _count_tails(family, shapes, first, length):
    """Both tails at each count. scipy's are wrong by 1e-7 of the score at a Poisson mean of 1e8.

    mpmath gives the first probability of each run, so that the recurrence cannot drift.
    """
    (log_mass, ratio), precise = _COUNTS[family], [mp.mpf(shape) for shape in shapes]
    masses = []
    for start in range(first, first + length + 1, 500):
        ratios = ratio(np.arange(start, start + 499.0), *shapes)
        masses.append(np.cumprod([float(mp.exp(log_mass(start, *precise))), *ratios]))
    masses = np.concatenate(masses)[: length + 1]
    return np.array([np.cumsum(masses[:-1]), np.cumsum(masses[:0:-1])[::-1]])


def _counts(case):
    law = getattr(stats, case.family)(*case.shapes)
    low, high = _ends(case, law.mean(), law.std() + 1)
    if high - low > _MOST_STEPS:
        return _long_counts(law, math.ceil(high))
    k = np.arange(math.floor(low), math.ceil(high) + 1)
    table = _count_tails(case.family, case.shapes, int(k[0]), len(k))
    return k[0], k[-1], k, lambda z: table[:, (np.floor(z) - k[0]).astype(int)]


def _long_counts(law, high):
    """Too many steps to list: after the first few, a smooth curve through the middle of each.

    Its integral is off by about 1/24 of the integrand's slope, which is nothing at this length.
    """
    listed, (n, p) = 2000, law.args
    cuts = np.append(np.arange(listed), np.geomspace(listed, high, 200).round())

    def tails(z):
        k = np.where(z < listed, np.floor(z), z - 0.5)
        return special.betainc(n, k + 1, p), special.betaincc(n, k + 1, p)

    return 0, high, cuts, tails


def _chi(region, t):
    if region.method in SIGMOIDS:
        centre, scale = region.args
        return _SIGMOIDS[region.method]((t - centre) / (-scale if region.flipped else scale))
    weight = np.zeros_like(t)
    knots = (*region.args, *region.args) if region.method == "rectangular" else region.args
    a, b, c, d = sorted(knots)
    weight[(b <= t) & (t < c)] = 1
    for zero, one in (a, b), (d, c):
        sloped = (min(zero, one) <= t) & (t < max(zero, one))
        weight[sloped] = (t[sloped] - zero) / (one - zero)
    return 1 - weight if region.flipped else weight


def scores(case, regions):
    """The unweighted score, and that of each region."""
    low, high, cuts, tails = (_counts if case.family in _COUNTS else _continuous)(case)
    y, lower, upper = case.z([case.obs, case.lower, case.upper])
    low, high = np.clip([low, high], lower, upper)
    start, end = min(low, y), max(high, y)
    cuts = [cuts, [low, high, y]]
    for region in regions:
        if region.method in SIGMOIDS:
            centre, width = case.z(region.args[0]), region.args[1] / case.scale
            cuts.append(_graded(centre, width, max(end - centre, centre - start)))
        else:
            cuts.append(case.z(region.args))
    cuts = np.unique(np.clip(np.concatenate(cuts), start, end))
    totals = np.zeros(1 + len(regions))
    for first in range(0, len(cuts) - 1, 10_000):
        some = cuts[first : first + 10_001]
        half = np.diff(some)[:, None] / 2
        # Far along a very wide distribution, a weight hardly bends over one step.
        order = 3 if first and half.max() <= 0.5 else 12
        nodes, shares = np.polynomial.legendre.leggauss(order)
        z, weights = (some[:-1, None] + half * (1 + nodes)).ravel(), (half * shares).ravel()
        left = some[:-1].repeat(order)
        wrong, inside = np.ones(len(z)), (low <= left) & (left < high)
        wrong[inside] = np.where(left[inside] < y, *tails(z[inside]))
        masses, t = case.scale * weights * wrong**2, case.loc + case.scale * z
        totals += [masses.sum(), *((masses * _chi(region, t)).sum() for region in regions)]
    return totals[0], totals[1:]
