"""The complete cases as flat float64 arrays, for `murphy` and `diagnose`.

A `Sample` has one row for each case that no system misses, whatever container, shape or chunks the
data came in. A `SampleStream` gives the same cases a part at a time, for data that is lazy or too
large to flatten at once.

Both are made from `Cases`, whose *operands* are the arrays that the user gave, which broadcast
against each other. Here its one *group operand* holds the number of each case's time. A forecast's
*items* are its members, quantiles or CDF values. A *kernel* says what a score integrates, and
*knots* are those thresholds of the regions that vary by case.
"""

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
from tailscore._scoring.engine.cases import Cases, Forecast, Operand
from tailscore._scoring.engine.jobs import run_cases
from tailscore._scoring.groups.labels import MISSING, Labels
from tailscore._scoring.groups.totals import Totals
from tailscore._scoring.regions.region_set import RegionSet
from tailscore._scoring.scores.kernel import PiecewiseKernel

Summary = TypeVar("Summary")
Flags = NDArray[np.bool_]

_PIECE = 1 << 17  # how many of one system's values are flattened at a time
_FEWEST_PIECES = 8  # smaller inputs are flattened whole
_MOST_WIDTH = 1 << 12  # with more thresholds, summing each piece apart costs too much


class Piecewise(NamedTuple):
    """One system's forecasts, of any kind but a parametric distribution (see `Smooth`).

    Their Murphy curves are piecewise polynomials, which the Rust core sums.
    """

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
        """One system's weighted elementary scores, summed at each of the rising thresholds.

        The first row is from under-forecasts, and the second from over-forecasts. `from_left` gives
        the limits from below, which differ where the curve jumps.
        """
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
        return reduce(wider, map(_extent, outcomes))

    def take(self, rows: slice | Integers) -> Sample:
        return self._replace(
            systems=tuple(system.take(rows) for system in self.systems),
            obs=self.obs[rows],
            weights=None if self.weights is None else self.weights[rows],
            knots=tuple(knot[rows] for knot in self.knots),
            times=self.times[rows],
        )

    def in_time_order(self) -> tuple[Sample, Integers]:
        """Sort the cases by time. Also return where each time starts, and where the last ends."""
        if not len(self.times):
            return self, np.zeros(0, np.intp)
        times = distinct(self.times)  # A single time may have been broadcast to all the cases.
        if (times[1:] < times[:-1]).any():
            return self.take(np.argsort(times, kind="stable")).in_time_order()
        return self, np.r_[0, np.flatnonzero(times[1:] != times[:-1]) + 1, len(self.times)]


class SampleStream:
    """Cases in memory or in dask chunks, which can be summarised without being flattened whole.

    Flat float64 copies of a float32 grid, with a weight and a time for each case, would take
    several times its memory. So a large input is kept as it came, and `fold` flattens a piece at a
    time. The cases must have one group operand, which numbers their times.
    """

    def __init__(self, cases: Cases) -> None:
        self.size = math.prod(cases.shape)
        self.n_times, self.threaded = cases.groups[0].groups, cases.threaded
        self.kernels = [forecast.kernel for forecast in cases.forecasts]
        # The cases are held in one of three forms: `_chunked` for dask input; `_unflattened`, with
        # a flag for each complete case, for large input in memory; or else only as `sample`.
        self._chunked = cases._replace(frame=None) if cases.lazy else None
        self._unflattened: tuple[Cases, Flags] | None = None
        if cases.lazy:
            return
        piecewise = all(isinstance(each.kernel, PiecewiseKernel) for each in cases.forecasts)
        if piecewise and self.size > _FEWEST_PIECES * _piece_size(cases):
            complete = _complete_by_pieces(cases)
            self._unflattened = copied(cases), complete
        else:
            self.sample = flattened(cases)

    @property
    def lazy(self) -> bool:
        """Whether the cases are dask arrays that the cached `sample` has not yet loaded."""
        return self._chunked is not None and "sample" not in vars(self)

    @cached_property
    def sample(self) -> Sample:
        if self._unflattened is not None:
            return _flatten(*self._unflattened)
        from tailscore._scoring.engine.lazy import in_memory

        assert self._chunked is not None
        return flattened(in_memory(self._chunked))

    def extent(self) -> tuple[float, float]:
        """As `Sample.extent`. If every case counts, the inputs are read without being flattened."""
        if self._unflattened is None or not _all_count(*self._unflattened):
            return self.fold(Sample.extent, wider)
        return _extent_of_all(self._unflattened[0])

    def differences_by_time(self, pair: tuple[int, int], thresholds: Float64s) -> Totals | None:
        """Each time's summed difference between two systems, if that is known without a `fold`.

        It never is here. The subclass `SummedCases` keeps such sums.
        """
        return None

    def fold(
        self,
        summarise: Callable[[Sample], Summary],
        merge: Callable[[Summary, Summary], Summary],
        width: int = 0,
    ) -> Summary:
        """Call `summarise` on each piece of the cases, and `merge` the results in a fixed tree.

        `width` is the number of thresholds in a summary. Very wide summaries are made in one piece.
        """
        if self._chunked is not None and self.lazy:
            from tailscore._scoring.engine.lazy import fold_chunks

            return fold_chunks(self._chunked, partial(_summarise_chunk, summarise), merge)
        if self._unflattened is None or width > _MOST_WIDTH:
            return summarise(self.sample)
        cases, complete = self._unflattened

        def of_box(box: Box) -> Summary:
            return summarise(_flatten(piece(cases, box), complete[box]))

        summaries = [*map_ahead(of_box, boxes(cases, _piece_size(cases)), most=MOST_WORKERS)]
        while len(summaries) > 1:
            summaries = [
                reduce(merge, summaries[at : at + 2]) for at in range(0, len(summaries), 2)
            ]
        return summaries[0]


def flattened(cases: Cases) -> Sample:
    """Flatten in-memory cases. They must have one group operand, which numbers their times."""
    return _flatten(cases, _complete(cases))


def with_times(cases: Cases, times: Labels) -> Cases:
    """Give cases the one group operand that numbers their times."""
    return cases._replace(groups=(Operand("time", times.codes, groups=len(times.values)),))


def extent_of(cases: Cases) -> tuple[float, float]:
    """As `Sample.extent`, for cases in memory that need not have times."""
    cases = with_times(cases, Labels([0], np.zeros((), np.intp)))
    piecewise = all(isinstance(forecast.kernel, PiecewiseKernel) for forecast in cases.forecasts)
    complete = _complete_by_pieces(cases) if piecewise else _complete(cases)
    if piecewise and _all_count(cases, complete):
        return _extent_of_all(cases)
    return _flatten(cases, complete).extent()


def _extent_of_all(cases: Cases) -> tuple[float, float]:
    """The lowest and highest outcome, read in place. Every case must count; see `_all_count`."""
    outcomes: list[Any] = [distinct(cases.obs.values)]
    for forecast in cases.forecasts:
        assert isinstance(forecast.kernel, PiecewiseKernel)
        values: Any = distinct(forecast.operands[0].values).ravel("K")
        outcomes.append(forecast.kernel.outcomes(values))
    return reduce(wider, (map_ahead if cases.threaded else map)(_extent, outcomes))


def _extent(outcomes: Float64s) -> tuple[float, float]:
    low, high = outcomes.min(), outcomes.max()
    if np.isnan(low):  # a missing member
        low, high = np.nanmin(outcomes), np.nanmax(outcomes)
    return float(low), float(high)


def wider(left: tuple[float, float], right: tuple[float, float]) -> tuple[float, float]:
    """The smallest range (low, high) that holds both ranges."""
    return min(left[0], right[0]), max(left[1], right[1])


def _all_count(cases: Cases, complete: Flags) -> bool:
    """Whether every case is complete, has a time and has some weight."""
    weighted = cases.weights is None or distinct(cases.weights.values).min() > 0
    timed = (distinct(cases.groups[0].values) != MISSING).all()
    return bool(weighted and timed and distinct(complete).all())


def _summarise_chunk(summarise: Callable[[Sample], Summary], chunk: Cases, _: object) -> Summary:
    return summarise(flattened(chunk))


def _piece_size(cases: Cases) -> int:
    """How many cases to flatten at a time: fewer, the more values each forecast has."""
    first = cases.forecasts[0].operands[0]
    return _PIECE // max(first.values.shape[-1] if first.items else 1, 1)


def _plainly_scored(cases: Cases) -> Cases:
    """The cases without groups, and without regions unless their knots vary by case.

    These are cheaper to score, but give the same errors and missing cases as `Score.mean` would.
    """
    region_set = cases.region_set if cases.knots else RegionSet(domain=cases.region_set.domain)
    return cases._replace(region_set=region_set, groups=())


def _complete(cases: Cases) -> Flags:
    """Which cases have a score for every system."""
    missing: Flags = np.isnan(drivers.per_case(_plainly_scored(cases))).any(axis=0)
    return ~missing


def _complete_by_pieces(cases: Cases) -> Flags:
    """As `_complete`, without making an array of all the scores."""
    # First score all the cases into totals, whose last item counts the complete ones. That takes no
    # memory, and an error then names a bad value by its position in the whole input.
    if run_cases("totals", _plainly_scored(cases))[-1] == math.prod(cases.shape):
        return np.broadcast_to(True, cases.shape)
    complete = np.empty(cases.shape, dtype=bool)

    def fill(box: Box) -> None:
        complete[box] = _complete(piece(cases._replace(weights=None), box))

    for_each(fill, boxes(cases, _piece_size(cases)))
    return complete


def _flatten(cases: Cases, complete: Flags) -> Sample:
    """Copy the cases that are `complete`, and have a time and some weight, into flat arrays."""
    times = cases.groups[0].values
    kept = distinct(np.asarray(complete)) & (times != MISSING)
    weightless = np.zeros(0, np.intp)
    if cases.weights is not None and not (has_weight := cases.weights.values > 0).all():
        broadcast, unweighted = (
            np.broadcast_to(a, cases.shape) for a in (times, kept & ~has_weight)
        )
        weightless, kept = broadcast[unweighted], kept & has_weight
    keeps_all, kept = kept.all(), np.broadcast_to(kept, cases.shape)

    def rows(values: Any, *items: int, dtype: type = np.float64) -> Any:
        broadcast = np.broadcast_to(values, (*cases.shape, *items))
        if keeps_all:
            return np.array(broadcast, dtype, order="C").reshape(kept.size, *items)
        return np.ascontiguousarray(broadcast[kept], dtype)

    def time_of_each() -> Any:
        if keeps_all and distinct(times).size == 1:  # as in most pieces of a large grid
            return np.broadcast_to(np.intp(times.flat[0]), kept.size)
        return rows(times, dtype=np.intp)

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
        time_of_each(),
        weightless,
        cases.threaded,
    )
