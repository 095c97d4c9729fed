"""Scores from their definitions, by quadrature in mpmath, where no rational answer exists."""

import functools
import itertools
from typing import NamedTuple

import mpmath
from mpmath.calculus.quadrature import GaussLegendre

import tailscore as ts
from support.oracle import INF, SIGMOIDS, Piece, point_pieces, polynomial_pieces

mp = mpmath.mp.clone()
mp.prec = 160

_RULE = GaussLegendre(mp).calc_nodes(3, mp.prec)  # 12 nodes
# Panels are this many widths from a feature, and then grow threefold.
_NEAR = (0, 1, 2, 3, 4.5, 6.5, 9, 14, 22, 36)
# Past this many scales, the square of a tail is below the smallest float.
_REACH = {"normal": 40, "logistic": 400}


def _normal_cdf(z):
    return mp.ncdf(z) if abs(z) < 1e6 else mp.mpf(1) if z > 0 else mp.ldexp(1, -(10**6))


CDFS = {
    "arctan": lambda z: mp.atan2(1, -z) / mp.pi,
    "normal": _normal_cdf,
    "logistic": lambda z: 1 / (1 + mp.exp(-z)),
}


class Integrand(NamedTuple):
    pieces: list
    features: tuple = ()  # (place, width): where the integrand turns, and how sharply
    poles: tuple = ()
    growth: float = 2.5  # of panels, away from a pole


@functools.lru_cache(maxsize=100_000)
def _cdf(kind, centre, scale, t):
    return CDFS[kind]((t - centre) / scale)


def chi_of(region):
    if region.method not in SIGMOIDS:
        return region.linear_chi(mp.mpf)
    centre, scale = region.args
    # All three are symmetric, which gives the complement without cancellation.
    return functools.partial(_cdf, region.method, centre, -scale if region.flipped else scale)


def _distribution(kind, loc, scale, lower, upper, obs):
    y, inside = mp.mpf(obs), mp.mpf(min(max(obs, lower), upper))
    reach = _REACH[kind] * mp.mpf(scale)
    start, end = max(lower, min(inside, loc) - reach), min(upper, max(inside, loc) + reach)
    pieces = [
        Piece(min(y, inside), max(y, inside), lambda t: 1),
        Piece(mp.mpf(start), inside, lambda t: _cdf(kind, loc, scale, t) ** 2),
        Piece(inside, mp.mpf(end), lambda t: _cdf(kind, loc, -scale, t) ** 2),
    ]
    features = [(loc, scale)]
    if not lower < loc < upper:  # all that is left is a tail, which falls ever faster
        edge = min(max(loc, lower), upper)
        steepness = max(1, abs(edge - loc) / scale) if kind == "normal" else 1
        features = [(edge, scale / steepness)]
    return Integrand(pieces, tuple(features))


def integrand_of(score, fcst, obs):
    """The integrand of one case. A distribution is (kind, loc, scale, lower, upper)."""
    if isinstance(score, ts.DistributionCRPS):
        return _distribution(*fcst, float(obs))
    if not isinstance(score, ts.LogLoss | ts.TweedieDeviance):
        return Integrand(polynomial_pieces(score, fcst, obs, mp.mpf))
    case = (mp.mpf(float(fcst)), mp.mpf(float(obs)), mp.mpf(0.5), (INF, INF))
    if isinstance(score, ts.LogLoss):
        return Integrand(point_pieces(*case, lambda t: 2 / (t * (1 - t))), poles=(0, 1))
    if score.power == 0:
        return Integrand(point_pieces(*case, lambda t: 4))
    (piece,) = point_pieces(*case, lambda t: 4 * t**-score.power)
    growth = 1 + 4.5 / max(3, abs(score.power))
    return Integrand([piece._replace(low=max(piece.low, mp.zero))], poles=(0,), growth=growth)


def _graded(place, width, low, high):
    place, width = mp.mpf(place), mp.mpf(width)
    steps = [width * step for step in _NEAR]
    while steps[-1] < max(high - place, place - low):
        steps.append(3 * steps[-1])
    return [place + sign * step for step in steps for sign in (-1, 1)]


def _beside_pole(function, pole, step):
    """So close to a pole the integrand is a power of the distance, whose integral is known."""
    far, near = function(pole + step), function(pole + step / 2)
    if not far:
        return mp.zero
    exponent = mp.log(far / near, 2) + 1
    return abs(step) * far / exponent if exponent > 1e-9 else mp.inf


def _integrate_piece(piece, chi, knots, features, poles, growth):
    low, high = piece.low, piece.high

    def function(t):
        weight = chi(t)
        return weight and weight * piece.function(t)

    cuts = set(map(mp.mpf, knots))
    for place, width in features:
        cuts.update(_graded(place, width, low, high))
    cuts = {cut for cut in cuts if low < cut < high}
    total = mp.zero
    for pole in poles:
        sign = 1 if pole <= low else -1
        step = min(abs(low - pole), abs(high - pole))
        if not step:
            step = min(abs(cut - pole) for cut in (*cuts, low, high) if cut != pole) / 10**15
            total += _beside_pole(function, pole, sign * step)
            low, high = (low + step, high) if sign > 0 else (low, high - step)
        while low < (cut := pole + sign * (step := step * growth)) < high:
            cuts.add(cut)
    if total == mp.inf:
        return total
    for start, end in itertools.pairwise(sorted({low, *cuts, high})):
        middle, half = (start + end) / 2, (end - start) / 2
        if chi(middle):
            total += half * mp.fdot((w, function(middle + half * node)) for node, w in _RULE)
    return total


def integrate(integrand, region):
    """Gauss–Legendre on panels that shrink towards every feature and pole."""
    smooth = region.method in SIGMOIDS
    features = (*integrand.features, region.args) if smooth else integrand.features
    knots = () if smooth else region.knots
    return mp.fsum(
        _integrate_piece(piece, chi_of(region), knots, features, integrand.poles, integrand.growth)
        for piece in integrand.pieces
        if piece.low < piece.high
    )


def precise_score(score, region, fcst, obs):
    return integrate(integrand_of(score, fcst, obs), region)
