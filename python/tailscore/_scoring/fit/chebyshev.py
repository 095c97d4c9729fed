"""Fitting and evaluating Chebyshev series on many intervals ("panels") at once.

Each row of an array belongs to one panel, on which x runs from −1 to 1. numpy's own routines handle
one series at a time, which would be too slow for thousands of panels.
"""

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import NDArray

from tailscore._base.arrays import Float64s

TERMS = 16
DEGREES = np.arange(TERMS)

# The core multiplies two series and a line, and integrates them with a rule that is exact up to
# degree 15. What it loses stays under 3e-9 if the coefficients of both lie below these.
ENVELOPE = np.maximum(10.0 ** (3 - DEGREES), 1e-9)

_ROWS_AT_ONCE = 1024


def lobatto(count: int) -> Float64s:
    """Chebyshev points from −1 to 1, ends included."""
    return np.sin(np.linspace(-np.pi / 2, np.pi / 2, count))


def spread(low: Float64s, high: Float64s, nodes: Float64s) -> Float64s:
    """`nodes` moved onto each panel. Each is measured from its nearer end, to keep its digits."""
    half = (high - low)[:, None] / 2
    return np.where(
        nodes < 0, low[:, None] + half * (1 + nodes), high[:, None] - half * (1 - nodes)
    )


def local(t: Float64s, low: Float64s, high: Float64s) -> Float64s:
    """Where `t` lies in its panel, from −1 to 1."""
    return ((t - low) - (high - t)) / (high - low)


NODES = lobatto(TERMS)
_VALUES_TO_SERIES = np.linalg.inv(chebvander(NODES, TERMS - 1))


def interpolate(values: Float64s) -> Float64s:
    """The series through values at `NODES`."""
    first = values[:, :1]
    # Unlike a matrix product this starts no BLAS threads, and treats every row alike.
    series: Float64s = np.einsum("pn,kn->pk", values - first, _VALUES_TO_SERIES)
    series[:, :1] += first
    return series


def least_squares(
    x: Float64s, values: Float64s, terms: NDArray[np.intp]
) -> tuple[Float64s, Float64s]:
    """The best series of `terms` terms for values at any points, and its largest residual.

    Trailing terms that are lost in the residual are dropped, since slopes magnify them.
    """
    series = np.zeros((len(x), TERMS))
    residual = np.zeros(len(x))
    size = np.ptp(values, axis=1)
    varying = np.flatnonzero(size)
    for start in range(0, len(varying), _ROWS_AT_ONCE):
        rows = varying[start : start + _ROWS_AT_ONCE]
        scaled = ((values[rows] - values[rows, :1]) / size[rows, None])[..., None]
        used = terms[rows, None] > DEGREES
        basis = chebvander(x[rows], TERMS - 1) * used[:, None]
        transposed = basis.swapaxes(1, 2)
        gram = transposed @ basis
        # A 1 on the diagonal for each unused term keeps the system solvable, and makes that term 0.
        gram[:, DEGREES, DEGREES] += ~used
        solution = np.linalg.solve(gram, transposed @ scaled)
        series[rows] = solution[..., 0] * size[rows, None]
        residual[rows] = np.abs(basis @ solution - scaled).max(axis=(1, 2)) * size[rows]
    largest_to_come = np.maximum.accumulate(np.abs(series[:, :1:-1]), axis=1)[:, ::-1]
    series[:, 2:][largest_to_come <= residual[:, None] / 3] = 0
    series[:, 0] += values[:, 0]
    return series, residual


def evaluate(series: Float64s, counts: NDArray[np.intp], x: Float64s) -> Float64s:
    """Each series at its own run of `counts` points in `x`, by Clenshaw's recurrence."""
    twice = 2 * x
    ahead = further = np.zeros_like(x)
    for coefficient in series.T[:0:-1]:
        term = twice * ahead
        term -= further
        term += coefficient.repeat(counts)
        ahead, further = term, ahead
    result: Float64s = series[:, 0].repeat(counts) + (x * ahead - further)
    return result


def secants(series: Float64s, counts: NDArray[np.intp], x: Float64s, y: Float64s) -> Float64s:
    """Like `evaluate`, for (p(y) − p(x))/(y − x). It does not cancel, however close they are."""
    ahead = further = slope = slope_further = np.zeros_like(x)
    for coefficient in series.T[:0:-1]:
        slope, slope_further = 2 * (y * slope + ahead) - slope_further, slope
        ahead, further = 2 * x * ahead - further + coefficient.repeat(counts), ahead
    return y * slope + ahead - slope_further


def runs(starts: NDArray[np.intp], counts: NDArray[np.intp]) -> NDArray[np.intp]:
    """`counts` consecutive integers from each of `starts`, end to end."""
    offsets = starts - (np.cumsum(counts) - counts)
    return np.arange(counts.sum()) + offsets.repeat(counts)
