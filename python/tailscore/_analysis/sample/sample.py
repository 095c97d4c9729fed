"""The cases that count, as flat float64 copies, whatever containers and chunks they came in."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from tailscore import _core
from tailscore._analysis.sample.pieces import Box, boxes, copied, piece
from tailscore._analysis.sample.smooth import Smooth, SmoothKernel
from tailscore._base.arrays import Float64s, Integers, distinct
from tailscore._base.threads import MOST_WORKERS, for_each, map_ahead
from tailscore._scoring.engine import drivers
from tailscore._scoring.engine.cases import Cases, Forecast
from tailscore._scoring.engine.jobs import run_cases
from tailscore._scoring.groups.labels import MISSING
from tailscore._scoring.regions.region_set import RegionSet
from tailscore._scoring.scores.kernel import PiecewiseKernel

Summary = TypeVar("Summary")
Flags = NDArray[np.bool_]

_PIECE = 1 << 17  # values of one system
_FEWEST_PIECES = 8
_MOST_WIDTH = 1 << 12  # with more thresholds, summing each piece apart costs too much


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

    def median(self) -> Float64s:
        return self.kernel.median(self.values)

    def cdf(self, thresholds: Float64s) -> Float64s:
        return self.kernel.cdf(self.values, thresholds)


class Sample(NamedTuple):
    """The cases that no system misses, and that have a time and some weight."""

    systems: tuple[Piecewise | Smooth, ...]
    obs: Float64s
    weights: Float64s | None
    knots: tuple[Float64s, ...]
    times: Integers
    weightless: Integers  # the times of the cases that would count but for a weight of 0
    threaded: bool

    @property
    def n(self) -> int:
        return len(self.obs) + len(self.weightless)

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
        ends = np.array([(values.min(), values.max()) for values in outcomes])
        if np.isnan(ends).any():  # a missing member
            ends = np.array([(np.nanmin(values), np.nanmax(values)) for values in outcomes])
        return float(ends.min()), float(ends.max())

    def take(self, rows: slice | Integers) -> Sample:
        return self._replace(
            systems=tuple(system.take(rows) for system in self.systems),
            obs=self.obs[rows],
            weights=None if self.weights is None else self.weights[rows],
            knots=tuple(knot[rows] for knot in self.knots),
            times=self.times[rows],
        )

    def in_time_order(self) -> tuple[Sample, Integers]:
        """The same cases, and where each time starts among them, and then how many there are."""
        ordered = self
        if (self.times[1:] < self.times[:-1]).any():
            ordered = self.take(np.argsort(self.times, kind="stable"))
        return ordered, np.flatnonzero(np.diff(ordered.times, prepend=MISSING, append=MISSING))


class SampleStream:
    """Cases in memory or in dask chunks. Their one group operand numbers the times.

    Flat float64 copies of a float32 grid, with a weight and a time for each case, would take
    several times its memory. So many cases are held as they came, and flattened a piece at a time.
    """

    def __init__(self, cases: Cases) -> None:
        self.size = math.prod(cases.shape)
        self.n_times = cases.groups[0].groups
        self._chunked = cases._replace(frame=None) if cases.lazy else None
        self._held: tuple[Cases, Flags] | None = None
        if cases.lazy:
            return
        piecewise = all(isinstance(each.kernel, PiecewiseKernel) for each in cases.forecasts)
        if piecewise and self.size > _FEWEST_PIECES * _piece_size(cases):
            complete = _complete_by_pieces(cases)
            self._held = copied(cases), complete
        else:
            self.sample = flattened(cases)

    @property
    def lazy(self) -> bool:
        """Whether `sample` has yet to be loaded."""
        return self._chunked is not None and "sample" not in vars(self)

    @cached_property
    def sample(self) -> Sample:
        if self._held is not None:
            return _flatten(*self._held)
        from tailscore._scoring.engine.lazy import in_memory

        assert self._chunked is not None
        return flattened(in_memory(self._chunked))

    def fold(
        self,
        summarise: Callable[[Sample], Summary],
        merge: Callable[[Summary, Summary], Summary],
        width: int = 0,
    ) -> Summary:
        """One pass over the cases that does not keep them. `width` counts any thresholds."""
        if self._chunked is not None and self.lazy:
            from tailscore._scoring.engine.lazy import fold_chunks

            return fold_chunks(self._chunked, partial(_summarise_chunk, summarise), merge)
        if self._held is None or width > _MOST_WIDTH:
            return summarise(self.sample)
        cases, complete = self._held

        def of_box(box: Box) -> Summary:
            return summarise(_flatten(piece(cases, box), complete[box]))

        found = [*map_ahead(of_box, boxes(cases, _piece_size(cases)), most=MOST_WORKERS)]
        while len(found) > 1:
            found = [reduce(merge, found[at : at + 2]) for at in range(0, len(found), 2)]
        return found[0]


def flattened(cases: Cases) -> Sample:
    """Of cases in memory, whose one group operand numbers the times."""
    return _flatten(cases, _complete(cases))


def _summarise_chunk(summarise: Callable[[Sample], Summary], chunk: Cases, _: object) -> Summary:
    return summarise(flattened(chunk))


def _piece_size(cases: Cases) -> int:
    first = cases.forecasts[0].operands[0]
    return _PIECE // max(first.values.shape[-1] if first.items else 1, 1)


def _plainly_scored(cases: Cases) -> Cases:
    """Scoring these gives the errors and the missing cases that `mean` would."""
    region_set = cases.region_set if cases.knots else RegionSet(domain=cases.region_set.domain)
    return cases._replace(region_set=region_set, groups=())


def _complete(cases: Cases) -> Flags:
    missing: Flags = np.isnan(drivers.per_case(_plainly_scored(cases))).any(axis=0)
    return ~missing


def _complete_by_pieces(cases: Cases) -> Flags:
    # The totals take no memory, and name a bad value by its place in the whole.
    if run_cases("totals", _plainly_scored(cases))[-1] == math.prod(cases.shape):
        return np.broadcast_to(True, cases.shape)
    complete = np.empty(cases.shape, dtype=bool)

    def fill(box: Box) -> None:
        complete[box] = _complete(piece(cases._replace(weights=None), box))

    for_each(fill, boxes(cases, _piece_size(cases)))
    return complete


def _flatten(cases: Cases, complete: Flags) -> Sample:
    times = cases.groups[0].values
    kept = distinct(np.asarray(complete)) & (times != MISSING)
    weightless = np.zeros(0, np.intp)
    if cases.weights is not None and not (weighty := cases.weights.values > 0).all():
        spread, unweighted = (np.broadcast_to(a, cases.shape) for a in (times, kept & ~weighty))
        weightless, kept = spread[unweighted], kept & weighty
    everything, kept = kept.all(), np.broadcast_to(kept, cases.shape)

    def rows(values: Any, *items: int, dtype: type = np.float64) -> Any:
        spread = np.broadcast_to(values, (*cases.shape, *items))
        if everything:
            return np.array(spread, dtype, order="C").reshape(kept.size, *items)
        return np.ascontiguousarray(spread[kept], dtype)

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
        tuple(rows(knot.values) for knot in cases.knots),
        rows(times, dtype=np.intp),
        weightless,
        cases.threaded,
    )
