"""Scores from their definitions, in exact rational arithmetic.

Every score is the integral over thresholds of an integrand times a weight. Both are written here
as the paper defines them and are only ever evaluated at points, so no closed form is shared with
the package.
"""

import bisect
import itertools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

import tailscore as ts

INF = math.inf
SIGMOIDS = ("arctan", "normal", "logistic")


class Region(NamedTuple):
    """A call of one of the class methods of `Weight`, or its complement."""

    method: str
    args: tuple
    flipped: bool = False

    def weight(self):
        made = getattr(ts.Weight, self.method)(*self.args)
        return made.complement() if self.flipped else made

    def complement(self):
        return self._replace(flipped=not self.flipped)

    def map_knots(self, move, stretch=None):
        """The same shape with `move` applied to its places and `stretch` to its scale."""
        if self.method == "piecewise_linear":
            return self._replace(args=([move(knot) for knot in self.args[0]], self.args[1]))
        if self.method in SIGMOIDS:
            return self._replace(args=(move(self.args[0]), (stretch or move)(self.args[1])))
        return self._replace(args=tuple(map(move, self.args)))

    def moved(self, offset, scale):
        return self.map_knots(lambda knot: offset + scale * knot, lambda width: scale * width)

    def of_case(self, index):
        return self.map_knots(lambda knot: float(knot[index] if np.ndim(knot) else knot))

    @property
    def knots(self):
        given = self.args[0] if self.method == "piecewise_linear" else self.args
        return [knot for knot in given if math.isfinite(knot)]

    def linear_chi(self, number):
        """The weight as a function, in the arithmetic of `number`."""

        def convert(values):
            return [number(value) if math.isfinite(value) else value for value in values]

        if self.method == "piecewise_linear":
            chi = _joined(*map(convert, self.args))
        elif self.method == "rectangular":
            a, b = convert(self.args)
            chi = _trapezoid(a, a, b, b)
        else:
            chi = _trapezoid(*convert(self.args))
        return (lambda t: 1 - chi(t)) if self.flipped else chi


EVERYWHERE = Region("rectangular", (-INF, INF))


def _trapezoid(a, b, c, d):
    def chi(t):
        if t < a or t >= d:
            return 0
        if t < b:
            return (t - a) / (b - a)
        return 1 if t < c else (d - t) / (d - c)

    return chi


def _joined(knots, values):
    def chi(t):
        above = bisect.bisect_right(knots, t)
        if above in (0, len(knots)):
            return values[0 if above == 0 else -1]
        low, high = values[above - 1], values[above]
        if low == high:
            return low
        return low + (high - low) * (t - knots[above - 1]) / (knots[above] - knots[above - 1])

    return chi


class Piece(NamedTuple):
    """Part of an integrand, which is smooth on [low, high)."""

    low: object
    high: object
    function: object


def point_pieces(x, y, alpha, caps, density):
    """The paper's Table 2 times the density of Table 3. Quantiles have no `caps`."""
    low, high = min(x, y), max(x, y)
    k = 1 - alpha if y < x else alpha
    if caps is None:
        return [Piece(low, high, lambda t: k * density(t))]
    cap = caps[y < x]
    if high - low <= cap:
        return [Piece(low, high, lambda t: k * abs(t - y) * density(t))]
    kink = y + cap if y < x else y - cap

    def capped(t):
        return k * min(abs(t - y), cap) * density(t)

    return [Piece(low, kink, capped), Piece(kink, high, capped)]


def _ensemble_pieces(members, y, weights, fair):
    """The Brier score at t is the mean over pairs of members of the product of their errors."""
    everyone = sum(weights)
    pairs = everyone**2 - fair * sum(w * w for w in weights)
    pieces = []
    for low, high in itertools.pairwise(sorted({*members, y})):
        wrong = [w for x, w in zip(members, weights, strict=True) if (x <= low) != (y <= low)]
        brier = (sum(wrong) ** 2 - fair * sum(w * w for w in wrong)) / pairs
        pieces.append(Piece(low, high, lambda t, brier=brier: brier))
    return pieces


def _cdf_pieces(thresholds, values, y, step):
    joined = _joined(thresholds, values)

    def brier(t):
        if t < thresholds[0] or t >= thresholds[-1]:
            cdf = int(t >= thresholds[-1])
        else:
            cdf = values[bisect.bisect_right(thresholds, t) - 1] if step else joined(t)
        return (cdf - int(y <= t)) ** 2

    return [Piece(*ends, brier) for ends in itertools.pairwise(sorted({*thresholds, y}))]


def polynomial_pieces(score, fcst, obs, number):
    """The integrand of one case, for a score whose integrand is at most quadratic in pieces."""

    def numbers(values):
        return [number(float(value)) for value in values]

    y, half = number(float(obs)), number(0.5)
    if isinstance(score, ts.EnsembleCRPS):
        present = ~np.isnan(fcst)
        weights = np.ones(len(fcst)) if score.member_weights is None else score.member_weights
        fair = int(score.estimator == "fair")
        return _ensemble_pieces(numbers(fcst[present]), y, numbers(weights[present]), fair)
    if isinstance(score, ts.CdfCRPS):
        step = score.interpolation == "step"
        return _cdf_pieces(numbers(score.thresholds), numbers(fcst), y, step)
    if isinstance(score, ts.QuantileCRPS):
        weights = numbers([1] * len(fcst) if score.level_weights is None else score.level_weights)
        shares = [lambda t, w=w: 2 * w / sum(weights) for w in weights]
        quantiles = zip(numbers(fcst), numbers(score.levels), shares, strict=True)
        return [p for x, a, share in quantiles for p in point_pieces(x, y, a, None, share)]
    x = number(float(fcst))
    if isinstance(score, ts.SquaredError | ts.BrierScore):
        return point_pieces(x, y, half, (INF, INF), lambda t: 4)
    if isinstance(score, ts.AbsoluteError):
        return point_pieces(x, y, half, None, lambda t: 2)
    if isinstance(score, ts.QuantileScore):
        return point_pieces(x, y, number(score.alpha), None, lambda t: 1)
    caps = (INF, INF)
    if isinstance(score, ts.HuberLoss):
        caps = [cap if cap == INF else number(float(cap)) for cap in np.broadcast_to(score.nu, 2)]
    return point_pieces(x, y, number(score.alpha), caps, lambda t: 2)


def integrate_exactly(pieces, region):
    """Milne's rule is exact for cubics, and never looks at an end, where a weight may jump."""
    chi = region.linear_chi(Fraction)
    knots = sorted(set(map(Fraction, region.knots)))
    total = Fraction(0)
    for low, high, function in pieces:
        cuts = [low, *(knot for knot in knots if low < knot < high), high]
        for start, end in itertools.pairwise(cuts):
            quarter = (end - start) / 4
            nodes = (start + quarter, start + 2 * quarter, end - quarter)
            if chi(nodes[1]):
                left, middle, right = (chi(t) * function(t) for t in nodes)
                total += 4 * quarter * (2 * left - middle + 2 * right) / 3
    return total


def exact_score(score, region, fcst, obs):
    return integrate_exactly(polynomial_pieces(score, fcst, obs, Fraction), region)
