"""The cases that count, as flat float64 copies, whatever containers and chunks they came in."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from tailscore import _core
from tailscore._base.arrays import Float64s, Integers
from tailscore._engine import drivers
from tailscore._engine.cases import Cases, Forecast
from tailscore._groups.labels import MISSING
from tailscore._regions.region_set import RegionSet
from tailscore._sample.smooth import Smooth, SmoothKernel
from tailscore._scores.kernel import PiecewiseKernel

Summary = TypeVar("Summary")


class Piecewise(NamedTuple):
    """Forecasts whose curves are piecewise polynomial: all but distributions. Rust sums them."""

    kernel: PiecewiseKernel
    values: Float64s  # a row for each case

    def take(self, rows: slice | Integers) -> Piecewise:
        return Piecewise(self.kernel, self.values[rows])

    def native(self) -> tuple[_core.Kernel, Float64s]:
        return self.kernel.native(self.values.shape[1]), self.values.reshape(-1)

    def outcomes(self) -> Float64s:
        return self.kernel.outcomes(self.values)


class Sample(NamedTuple):
    """The cases that no system misses, and that have a time and some weight."""

    systems: tuple[Piecewise | Smooth, ...]
    obs: Float64s
    weights: Float64s | None
    times: Integers
    n: int  # this also counts the cases of weight 0
    threaded: bool

    @property
    def weight(self) -> float:
        return float(len(self.obs) if self.weights is None else self.weights.sum())

    def each_weight(self) -> Float64s:
        return np.ones(len(self.obs)) if self.weights is None else self.weights

    def sums(self, system: int, thresholds: Float64s, *, from_left: bool = False) -> Float64s:
        """Shape (2, thresholds): under-forecasts, then over-forecasts."""
        forecasts, obs = self.systems[system], self.obs
        if isinstance(forecasts, Smooth):
            at = np.nextafter(thresholds, -np.inf) if from_left else thresholds
            return forecasts.sums(obs, self.each_weight(), at)
        native = forecasts.native()
        return _core.murphy_curves(native, obs, self.weights, thresholds, from_left, self.threaded)

    def extent(self) -> tuple[float, float]:
        """The lowest and highest outcome that is observed or forecast."""
        if not len(self.obs):
            return math.inf, -math.inf
        outcomes = [self.obs, *(system.outcomes() for system in self.systems)]
        return float(min(map(np.nanmin, outcomes))), float(max(map(np.nanmax, outcomes)))

    def take(self, rows: slice | Integers) -> Sample:
        return self._replace(
            systems=tuple(system.take(rows) for system in self.systems),
            obs=self.obs[rows],
            weights=None if self.weights is None else self.weights[rows],
            times=self.times[rows],
        )

    def in_time_order(self) -> tuple[Sample, Integers]:
        """The same cases, and where each time starts among them, and then how many there are."""
        ordered = self
        if (self.times[1:] < self.times[:-1]).any():
            ordered = self.take(np.argsort(self.times, kind="stable"))
        return ordered, np.flatnonzero(np.diff(ordered.times, prepend=MISSING, append=MISSING))


class SampleStream:
    """Cases in memory or in dask chunks. Their one group operand numbers the times."""

    def __init__(self, cases: Cases) -> None:
        self.size = math.prod(cases.shape)
        self.n_times = cases.groups[0].groups
        self._chunked = cases._replace(frame=None) if cases.lazy else None
        if not cases.lazy:
            self.sample = _flatten(cases)

    @property
    def lazy(self) -> bool:
        """Whether `sample` has yet to be loaded."""
        return "sample" not in vars(self)

    @cached_property
    def sample(self) -> Sample:
        from tailscore._engine.lazy import in_memory

        assert self._chunked is not None
        return _flatten(in_memory(self._chunked))

    def fold(
        self, summarise: Callable[[Sample], Summary], merge: Callable[[Summary, Summary], Summary]
    ) -> Summary:
        """One pass over the cases that does not keep them."""
        if self._chunked is None or not self.lazy:
            return summarise(self.sample)
        from tailscore._engine.lazy import fold_chunks

        return fold_chunks(self._chunked, partial(_summarise_chunk, summarise), merge)


def _summarise_chunk(summarise: Callable[[Sample], Summary], chunk: Cases, _: object) -> Summary:
    return summarise(_flatten(chunk))


def _flatten(cases: Cases) -> Sample:
    # Scoring the cases gives the errors and the missing cases that `mean` would.
    region_set = cases.region_set if cases.knots else RegionSet(domain=cases.region_set.domain)
    scores = drivers.per_case(cases._replace(region_set=region_set, groups=()))
    times = np.broadcast_to(cases.groups[0].values, cases.shape).reshape(-1)
    kept = ~np.isnan(scores).any(axis=0).reshape(-1) & (times != MISSING)
    n = int(np.count_nonzero(kept))
    if cases.weights is not None:
        kept &= np.broadcast_to(cases.weights.values, cases.shape).reshape(-1) > 0
    everything = kept.all()

    def rows(values: Any, *items: int) -> Float64s:
        spread = np.broadcast_to(values, (*cases.shape, *items))
        if everything:
            return np.array(spread, np.float64, order="C").reshape(len(kept), *items)
        return np.ascontiguousarray(spread[kept.reshape(cases.shape)], np.float64)

    def system(forecast: Forecast) -> Piecewise | Smooth:
        if isinstance(forecast.kernel, PiecewiseKernel):
            values, items = forecast.operands[0].values, forecast.operands[0].items
            table = rows(values, values.shape[-1]) if items else rows(values)[:, None]
            return Piecewise(forecast.kernel, table)
        if not isinstance(forecast.kernel, SmoothKernel):
            raise TypeError(f"a {type(forecast.kernel).__name__} describes no Murphy curve")
        columns = [rows(operand.values) for operand in forecast.operands]
        table = np.array(columns).reshape(len(columns), np.count_nonzero(kept)).T
        return Smooth(forecast.kernel, table)

    return Sample(
        tuple(map(system, cases.forecasts)),
        rows(cases.obs.values),
        None if cases.weights is None else rows(cases.weights.values),
        (times if everything else times[kept]).astype(np.intp, copy=False),
        n,
        cases.threaded,
    )
