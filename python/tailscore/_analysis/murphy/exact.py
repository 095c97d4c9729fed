"""Exact Murphy curves: their breakpoints, where two of them cross, and whether one dominates.

Except for a parametric distribution, a curve is constant, linear or quadratic between its
breakpoints, which are mostly the forecasts and the observations. So it can be described completely,
whichever thresholds the user asked for.

A system is `Piecewise` unless it issues parametric distributions. `sample.sums` gives a system's
weighted elementary scores at some thresholds, in two rows that add up to its curve.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tailscore._analysis.murphy import two_threads
from tailscore._analysis.sample.sample import Piecewise, Sample
from tailscore._base.arrays import Float64s, blocks, without_repeats

_PROBES = 500
# Each step of a distribution of counts is evaluated for each case.
_MOST_EXACT_STEPS = 1_000_000
_MOST_PROBED_STEPS = 10_000
_BISECTIONS = 54
_EPSILON = float(np.finfo(np.float64).eps)


class CurvePieces(NamedTuple):
    """A curve as one polynomial on each interval [edges[i], edges[i + 1]).

    As t goes from 0 to 1 across an interval, the curve is start·(1 − t) + end·t − sag·t(1 − t).
    `sag` is None if all the pieces are straight.
    """

    edges: Float64s
    start: Float64s
    end: Float64s  # the limit from the left
    sag: Float64s | None


def exact_thresholds(sample: Sample) -> Float64s:
    """Every breakpoint of every system, and the float just below each jump."""
    breakpoints = _breakpoints(sample, range(len(sample.systems)), _MOST_EXACT_STEPS)
    if breakpoints is None:
        raise ValueError(
            "the curve of a distribution has no 'exact' thresholds, unless it is scipy's poisson "
            f"or nbinom and has at most {_MOST_EXACT_STEPS:,} steps; give a count or an array, at "
            "which its values are exact"
        )
    jumps, bends = breakpoints
    if bends:
        return _distinct([*jumps, *bends, *map(_just_below, jumps)], sample.threaded)
    # With no bends to come between them, the pairs need no sorting.
    rising = _distinct(jumps, sample.threaded)
    pairs = np.empty((len(rising), 2))
    for run in blocks(len(rising), 2):
        pairs[run, 0], pairs[run, 1] = _just_below(rising[run]), rising[run]
    return without_repeats(pairs.reshape(-1))


def edges_of(sample: Sample, systems: Sequence[int]) -> Float64s:
    """The ends of the systems' pieces. Most distributions have none, and get a fine grid."""
    if breakpoints := _breakpoints(sample, systems, _MOST_PROBED_STEPS):
        return _distinct([*breakpoints[0], *breakpoints[1]], sample.threaded)
    outcomes = [
        _distinct([sample.obs]),
        *(_distinct([sample.systems[s].outcomes()]) for s in systems),
    ]
    low, high = min(some[0] for some in outcomes), max(some[-1] for some in outcomes)
    return _distinct([np.linspace(low, high, _PROBES), *(thinned(a, _PROBES) for a in outcomes)])


def thinned(values: Float64s, most: int) -> Float64s:
    """At most `most` of the values, evenly spread by position, with both ends."""
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(np.intp)]


def pieces(sample: Sample, system: int, edges: Float64s) -> CurvePieces:
    """One system's curve between `edges`, which must include all of its breakpoints."""
    start = sample.sums(system, edges).sum(axis=0)[:-1] / sample.weight
    end = sample.sums(system, edges, from_left=True).sum(axis=0)[1:] / sample.weight
    forecasts, sag = sample.systems[system], None
    if isinstance(forecasts, Piecewise) and forecasts.native()[0].degree() == 2:
        sag = forecasts.kernel.sag(forecasts.values, sample.each_weight() / sample.weight, edges)
    return CurvePieces(edges, start, end, sag)


def dominates(sample: Sample, first: int, second: int) -> bool:
    """Whether the first system's curve is nowhere above the second's."""
    gap = _difference(sample, first, second)
    return not ((gap.start > 0).any() or (gap.end > 0).any())


def crossings(sample: Sample, first: int, second: int) -> Float64s:
    """The thresholds at which the difference between two curves changes sign, by bisection.

    After a stretch where the curves are equal, the crossing is where the new sign begins.
    """
    gap = _difference(sample, first, second)
    # List the signs at the start and the end of each piece. A crossing is where a nonzero sign
    # differs from the last nonzero one.
    signs = np.sign(np.stack([gap.start, gap.end], axis=1)).reshape(-1)
    signed = np.flatnonzero(signs)
    piece, at_end = np.divmod(signed[1:][np.diff(signs[signed]) != 0], 2)
    start, end = gap.start[piece], gap.end[piece]
    # Unless the sign changes within the piece, the crossing is at its start, and the width is 0.
    low, width = gap.edges[piece], np.diff(gap.edges)[piece] * at_end * (start != 0)
    sag = 0.0 if gap.sag is None else gap.sag[piece]

    def value(t: Float64s) -> Float64s:
        if isinstance(sample.systems[first], Piecewise):
            return start * (1 - t) + end * t - sag * t * (1 - t)
        a, b = (sample.sums(system, low + t * width).sum(axis=0) for system in (first, second))
        return np.asarray(a - b)

    t = np.ones(len(piece))
    for step in 0.5 ** np.arange(1, _BISECTIONS):
        t = np.where(np.sign(value(t - step)) == np.sign(end), t - step, t)
    thresholds: Float64s = low + t * width
    return thresholds


def _difference(sample: Sample, first: int, second: int) -> CurvePieces:
    """The first curve minus the second, cut into monotone pieces. Rounding errors become 0."""

    def on(edges: Float64s) -> CurvePieces:
        a, b = pieces(sample, first, edges), pieces(sample, second, edges)
        sag = None if a.sag is None or b.sag is None else a.sag - b.sag
        return CurvePieces(edges, minus(a.start, b.start), minus(a.end, b.end), sag)

    def minus(a: Float64s, b: Float64s) -> Float64s:
        return np.where(np.abs(a - b) > rounding * np.maximum(a, b), a - b, 0.0)

    terms = max(sample.systems[system].values.size for system in (first, second))
    rounding = min((16 + terms) * _EPSILON, 1e-10)
    gap = on(edges_of(sample, (first, second)))
    if gap.sag is None:
        return gap
    # Cut each parabola that turns within its piece at that turning point, t.
    rise = gap.end - gap.start
    turns = np.abs(rise) < np.abs(gap.sag)
    t = (1 - rise[turns] / gap.sag[turns]) / 2
    return on(_distinct([gap.edges, gap.edges[:-1][turns] + t * np.diff(gap.edges)[turns]]))


def _breakpoints(
    sample: Sample, systems: Sequence[int], most_steps: int
) -> tuple[list[Float64s], list[Float64s]] | None:
    """Where the systems' curves jump, and where they bend. None if a curve is smooth."""
    jumps: dict[int, Float64s] = {}  # by identity, since systems share the observations
    bends: dict[int, Float64s] = {}
    for system in systems:
        forecasts = sample.systems[system]
        if isinstance(forecasts, Piecewise):
            jumps_and_bends = forecasts.kernel.breakpoints(forecasts.values, sample.obs)
        elif (steps := forecasts.steps(most_steps)) is not None:
            jumps_and_bends = [sample.obs, steps], []
        else:
            return None
        for collected, arrays in zip((jumps, bends), jumps_and_bends, strict=True):
            collected.update({id(array): array for array in arrays})
    return list(jumps.values()), list(bends.values())


def _just_below(values: Float64s) -> Float64s:
    """`np.nextafter` towards −∞, in a fraction of its time."""
    bits = np.subtract(0.0, values).view(np.int64)  # negated, with either zero as +0
    bits += (bits >> 63) | 1  # the next float up: add 1 if it is positive, and −1 if negative
    return np.negative(bits.view(np.float64), out=bits.view(np.float64))


def _distinct(arrays: Sequence[Float64s], threaded: bool = False) -> Float64s:
    values = np.concatenate(arrays)
    two_threads.sort(values, threaded)
    return without_repeats(values)
