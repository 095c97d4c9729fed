"""The integral of a curve against each region's weight and the score's mixing measure.

The area is found from the exact curve, not from the thresholds that the user asked for. The core
does the integrating, so any weight and any measure will do. The curve is first cut at its
breakpoints. A flat piece from a to b has the shape of the elementary score for the median when a is
forecast and b is observed, so its area is that made-up case's score, scaled to the piece's height.
A sloping piece is the sum of two triangles, one falling to 0 at b and one rising from 0 at a, and
each has the shape of an elementary score for the mean. Other pieces, such as the parabolas of a
linear CDF, go to the core as polynomials. The curve of a distribution has no pieces, so there each
case's own curve is integrated, which gives its score, and the scores are averaged.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tailscore import _core
from tailscore._analysis.murphy.exact import CurvePieces, edges_of, pieces
from tailscore._analysis.sample.sample import Sample
from tailscore._analysis.sample.smooth import Smooth
from tailscore._base.arrays import Float64s, Floats, blocks
from tailscore._scoring.engine import drivers
from tailscore._scoring.engine.cases import Cases, Forecast, Items, Operand, ScoreKernel
from tailscore._scoring.inputs.cases import checked_cases
from tailscore._scoring.regions.region_set import RegionSet

_TERMS = 16  # of the core's Chebyshev series


def area(sample: Sample, system: int, region_set: RegionSet) -> Float64s:
    """One area for each region."""
    if region_set.masses:  # the regions are single thresholds, so the curve is only read there
        sums = (
            weights @ sample.sums(system, np.array(knots), from_left=inclusive).sum(axis=0)
            for knots, weights, inclusive in region_set.masses
        )
        return np.fromiter(sums, np.float64) / sample.weight
    forecasts = sample.systems[system]
    if isinstance(forecasts, Smooth):
        operands = tuple(Operand("forecast", column) for column in forecasts.values.T)
        systems = [Forecast(forecasts.kernel, operands)]
        cases = checked_cases(region_set, systems, sample.obs, weights=sample.weights)
        means: Float64s = drivers.means(cases, (), skipna=True)
        return means
    edges = edges_of(sample, [system])
    # The Rust kernel gives the degree of the curve's pieces. Only a point score has a functional.
    native, _ = forecasts.native()
    if native.degree() and native.functional() is None:
        return _polynomials(region_set, pieces(sample, system, edges))
    if native.degree() and (edges[:1] < (lowest := native.lowest()[0])).any():  # no mass below
        edges = np.unique(edges.clip(min=lowest))
    curve = pieces(sample, system, edges)
    forecast, obs, heights = edges[:-1], edges[1:], curve.start
    if native.degree():
        # A deviance may refuse an observation of 0. The area next to 0 is then 0 or infinite.
        foot = np.where(forecast < native.lowest()[1], obs / 2**60, forecast)
        forecast, obs = np.concatenate([forecast, obs]), np.concatenate([obs, foot])
        heights = np.concatenate([curve.start, curve.end])
    some = heights > 0
    forecast, obs = forecast[some], obs[some]
    kernel = _MadeUpKernel(forecasts.kernel.symmetric, forecast)
    parts = _scores(region_set, kernel, [Operand("curve", forecast)], obs)
    if native.degree():
        parts /= np.abs(forecast - obs)
    total: Float64s = (parts * (2 * heights[some])).sum(axis=1)
    return total


def _polynomials(region_set: RegionSet, curve: CurvePieces) -> Float64s:
    """The areas of a curve whose pieces are parabolas, passed to the core as Chebyshev series."""
    kernel = _MadeUpKernel(lambda _: _core.Kernel("panels"), curve.edges[[0, -1]])
    sag = np.zeros_like(curve.start) if curve.sag is None else curve.sag
    low, width = curve.edges[:-1], np.diff(curve.edges)
    total = np.zeros(len(region_set))
    for rows in blocks(len(low), 1):
        start, end = curve.start[rows], curve.end[rows]
        series = np.zeros((len(start), _TERMS))
        series[:, :3] = np.transpose(
            [(start + end) / 2 - sag[rows] / 8, (end - start) / 2, sag[rows] / 8]
        )
        operands = [
            Operand("curve", series, Items("term", -1, "term")),
            Operand("start", 0.0),
            Operand("end", width[rows]),
        ]
        total += _scores(region_set, kernel, operands, low[rows]).sum(axis=1)
    return total


class _MadeUpKernel(NamedTuple):
    """The kernel of made-up cases whose forecasts reach to `outcomes`."""

    native: Callable[[Cases], _core.Kernel]
    outcomes: Float64s

    def bind(self, forecast: Forecast, cases: Cases) -> tuple[_core.Kernel, Sequence[Operand]]:
        return self.native(cases), forecast.operands

    def reach(self, forecast: Forecast) -> Sequence[Floats]:
        return [self.outcomes]


def _scores(
    region_set: RegionSet, kernel: ScoreKernel, operands: Sequence[Operand], obs: Float64s
) -> Any:
    return drivers.per_case(checked_cases(region_set, [Forecast(kernel, tuple(operands))], obs))
