"""What an expert would write without tailscore: the paper's formulas in numpy and in numba.

They check nothing, and their differences cancel far from the knots.
"""

import itertools

import numba
import numpy as np


def above_cut(x, y, cut):
    """The part of the squared error that lies above a cut."""
    return (np.maximum(x, cut) - y) ** 2 - (np.maximum(y, cut) - y) ** 2


def above_ramp(x, y, a, b):
    """The part of the squared error whose weight rises from `a` to `b`."""
    u, v = np.minimum(np.maximum(x, a), b) - a, np.minimum(np.maximum(y, a), b) - a
    inside = (u * u * u - v * v * v) * (2 / 3) - (y - a) * (u * u - v * v)
    return inside * (1 / (b - a)) + above_cut(x, y, b)


def parts(x, y, ramps):
    """Each region's part of each case's squared error. A ramp from a knot to itself is a cut."""
    above = [above_cut(x, y, a) if a is b else above_ramp(x, y, a, b) for a, b in ramps]
    return [more - less for more, less in itertools.pairwise([(x - y) ** 2, *above])] + above[-1:]


def huber_parts(x, y, ramps, cap):
    """Huber's loss is half the squared error, less that of the error beyond the cap."""
    bend = y + np.clip(x - y, -cap, cap)
    pairs = zip(parts(x, y, ramps), parts(x, bend, ramps), strict=True)
    return [(whole - beyond) / 2 for whole, beyond in pairs]


def quantile_parts(x, y, cuts, level):
    """Each region's part of the quantile score. Each cut is a ramp from a knot to itself."""
    ends = itertools.pairwise([-np.inf, *(cut for cut, _ in cuts), np.inf])
    return [((x > y) - level) * (np.clip(x, a, b) - np.clip(y, a, b)) for a, b in ends]


_loop = numba.njit(parallel=True, fastmath=True, error_model="numpy")
_inline = numba.njit(inline="always", fastmath=True, error_model="numpy")


@_inline
def _cut(x, y, cut, _):
    return (max(x, cut) - y) ** 2 - (max(y, cut) - y) ** 2


@_inline
def _ramp(x, y, a, b):
    u, v = min(max(x, a), b) - a, min(max(y, a), b) - a
    inside = (u * u * u - v * v * v) * (2 / 3) - (y - a) * (u * u - v * v)
    return inside / (b - a) + _cut(x, y, b, b)


def flat_loop(sloped):
    """A fused loop on all cores, for the mean squared error in two regions."""
    above = _ramp if sloped else _cut

    @_loop
    def mean(fcst, obs, a, b):
        whole = upper = 0.0
        for i in numba.prange(len(obs)):
            x, y = np.float64(fcst[i]), np.float64(obs[i])
            whole += (x - y) ** 2
            upper += above(x, y, a, b)
        return (whole - upper) / len(obs), upper / len(obs)

    return mean


def grid_loop(sloped):
    """Likewise in three regions, for each lead, with four knots a cell and a weight a latitude."""
    above = _ramp if sloped else _cut

    @_loop
    def mean(fcst, obs, a, b, c, d, weights):
        times, leads, rows, columns = obs.shape
        sums = np.zeros((times, 3, leads))
        for t in numba.prange(times):
            for lead in range(leads):
                for i in range(rows):
                    whole = middle = upper = 0.0
                    for j in range(columns):
                        x, y = np.float64(fcst[t, lead, i, j]), np.float64(obs[t, lead, i, j])
                        whole += (x - y) ** 2
                        middle += above(x, y, a[i, j], b[i, j])
                        upper += above(x, y, c[i, j], d[i, j])
                    sums[t, 0, lead] += weights[i] * (whole - middle)
                    sums[t, 1, lead] += weights[i] * (middle - upper)
                    sums[t, 2, lead] += weights[i] * upper
        return sums.sum(axis=0) / (times * columns * weights.sum())

    return mean
