"""The integral of a curve against each region's weight and the score's mixing measure.

Each piece of a curve is itself a multiple of the elementary score of a made-up case, or a sum of
two. So the core integrates the pieces as it does cases, for any weight and any measure.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from tailscore import _core
from tailscore._base.arrays import Float64s, Floats
from tailscore._engine import drivers
from tailscore._engine.cases import Cases, Forecast, Items, Kernel, Operand
from tailscore._inputs.cases import checked_cases
from tailscore._murphy.exact import Pieces, edges_of, pieces
from tailscore._murphy.sample import Sample
from tailscore._murphy.smooth import Smooth, blocks
from tailscore._regions.region_set import RegionSet
from tailscore._scores.point import UNCAPPED, Measure, PointKernel

_TERMS = 16  # of the core's Chebyshev series
_LENGTH = Measure("uniform", 1.0)


def area(sample: Sample, system: int, region_set: RegionSet) -> Float64s:
    """One area for each region."""
    forecasts = sample.systems[system]
    if isinstance(forecasts, Smooth):
        # These curves have no pieces, so each case's own is integrated, and then they are averaged.
        operands = tuple(Operand("forecast", column) for column in forecasts.values.T)
        systems = [Forecast(forecasts.kernel, operands)]
        cases = checked_cases(region_set, systems, sample.obs, weights=sample.weights)
        means: Float64s = drivers.means(cases, (), skipna=True)
        return means
    edges = edges_of(sample, [system])
    kernel = forecasts.kernel
    measure = kernel.measure if isinstance(kernel, PointKernel) else _LENGTH
    if measure.kind == "power":  # it has no mass below 0
        edges = np.unique(edges.clip(min=0))
    curve = pieces(sample, system, edges)
    if curve.sag is not None:
        return _parabolas(region_set, curve, curve.sag)
    low, high = edges[:-1], edges[1:]
    if not isinstance(kernel, PointKernel) or kernel.caps is None:
        return _weighted(region_set, PointKernel(0.5, None, measure), low, high, curve.start)
    # A deviance may refuse an observation of 0. Its area next to 0 is then 0 or infinite anyway.
    positive = measure.kind == "power" and measure.value >= 2
    foot = np.where(positive & (low == 0), high / 2**60, low)
    forecast, obs = np.concatenate([low, high]), np.concatenate([high, foot])
    heights = np.concatenate([curve.start, curve.end])
    return _weighted(region_set, PointKernel(0.5, UNCAPPED, measure), forecast, obs, heights)


def _weighted(
    region_set: RegionSet, kernel: PointKernel, forecast: Float64s, obs: Float64s, heights: Float64s
) -> Float64s:
    """The area under elementary scores that are scaled to have `heights` at their forecasts."""
    some = heights > 0
    forecast, obs = forecast[some], obs[some]
    parts = _scores(region_set, kernel, [Operand("curve", forecast)], obs)
    if kernel.caps is not None:
        parts /= np.abs(forecast - obs)
    total: Float64s = (parts * (2 * heights[some])).sum(axis=1)
    return total


def _parabolas(region_set: RegionSet, curve: Pieces, sag: Float64s) -> Float64s:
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
        total += _scores(region_set, _Panels(curve.edges[[0, -1]]), operands, low[rows]).sum(axis=1)
    return total


class _Panels:
    def __init__(self, ends: Float64s) -> None:
        self.ends = ends

    def bind(self, forecast: Forecast, cases: Cases) -> tuple[_core.Kernel, Sequence[Operand]]:
        return _core.Kernel.panels(), forecast.operands

    def reach(self, forecast: Forecast) -> Sequence[Floats]:
        return [self.ends]


def _scores(
    region_set: RegionSet, kernel: Kernel, operands: Sequence[Operand], obs: Float64s
) -> Any:
    return drivers.per_case(checked_cases(region_set, [Forecast(kernel, tuple(operands))], obs))
