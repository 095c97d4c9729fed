"""The potential CRPS for `compare` and `rank`, computed a block of whole series at a time.

Other scores can be summed over any chunks of the cases, but this one needs every time of a series
at once. `PotentialFit.fold` therefore cuts the cases only across series. It scores each block, and
hands the scores on as if they were the block's forecasts, to be summed like any others.

The potential CRPS is the CRPS of a point forecast (or an ensemble's mean) after isotonic
distributional regression. A *series* is the cases of one place and lead, say, at all times. An
*operand* is one of the arrays in `Cases`, and has *items* if it has a further axis, such as one of
members. `Offsets` say where a block starts along each axis of the whole.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from tailscore import _core
from tailscore._analysis.potential.scores import SeriesTable, ensemble_mean, potential_scores
from tailscore._analysis.potential.series import find_series
from tailscore._analysis.results.labelled import LabelledCases
from tailscore._analysis.results.wording import listed
from tailscore._base.arrays import Float64s, Floats, columns_of, first_index, is_instance, is_lazy
from tailscore._base.floats import as_floats
from tailscore._base.options import option
from tailscore._base.threads import map_ahead
from tailscore._scoring.engine import jobs
from tailscore._scoring.engine.cases import Cases, Forecast, Items, Operand
from tailscore._scoring.groups.labels import MISSING
from tailscore._scoring.regions.region_set import RegionSet
from tailscore._scoring.scores.base import Score
from tailscore._scoring.scores.ensemble import EnsembleCRPS
from tailscore._scoring.scores.point import AbsoluteError

Summary = TypeVar("Summary")
Offsets = tuple[int, ...]

# In a shorter series the fit follows the observations so closely that it hides much of the error.
FEWEST_CASES = 100
_BLOCK = 1 << 18  # cases that are fitted at once
_READ = 1 << 24  # cases of lazy input that are read at once
_REGIONS = Items("region", -1, "region")


def point_or_ensemble(score: Score, obs: Any, name: str, fcst: Any) -> Forecast:
    """Wrap one system's forecasts: as an ensemble if they have members, else as point forecasts."""
    if not isinstance(score, EnsembleCRPS):
        raise ValueError(
            f"{option('potential', True)} needs the CRPS of ensembles, to which it also admits "
            f"point forecasts, but the score is {score!r:.60}"
        )
    if is_instance(fcst, "xarray", "DataArray"):
        has_members = score.member_dim in fcst.dims
    else:
        has_members = _ndim(name, fcst) > _ndim("obs", obs)
    return (score if has_members else AbsoluteError())._forecast(name, fcst)


def _ndim(name: str, values: Any) -> int:
    if columns_of(values) is not None:
        return 2
    return int(values.ndim if hasattr(values, "ndim") else as_floats(name, values).ndim)


class PotentialFit:
    """The fit of one comparison. After `fold`, it can describe the series that it met."""

    def __init__(
        self, given: LabelledCases, labels: Mapping[Hashable, NDArray[Any]] | None = None
    ) -> None:
        self._layout = find_series(given, labels)
        self._series = self._short = 0  # how many series were fitted, and how many were too short

    def fold(
        self,
        cases: Cases,
        summarise: Callable[[Cases, Offsets], Summary],
        merge: Callable[[Summary, Summary], Summary],
    ) -> Summary:
        """Call `summarise` on each block of the cases, and `merge` the results.

        In the blocks that `summarise` gets, each forecast has been replaced by its potential
        scores.
        """
        # The series' numbers become one more operand, so that they are cut along with the cases.
        cases = cases._replace(groups=(*cases.groups, Operand("series", self._layout.codes)))

        def of_block(block: tuple[Cases, Offsets]) -> tuple[Summary, Any]:
            scored, lengths = self._scored(block[0])
            return summarise(scored, block[1]), lengths

        def summaries() -> Iterator[Summary]:
            for part, start in self._cut(cases, (0,) * len(cases.shape), _READ):
                blocks = self._cut(_read(part), start, _BLOCK)
                for summary, lengths in map_ahead(of_block, blocks, most=2):
                    self._series += len(lengths)
                    self._short += int(np.count_nonzero(lengths < FEWEST_CASES))
                    yield summary

        return functools.reduce(merge, summaries())

    def heading(self) -> str:
        """A line that says what was scored, to print above the table."""
        fitted = "one series"
        if self._series != 1:
            fitted = f"each of {self._series:,} series"
            fitted += f" (by {listed(self._layout.names)})" if self._layout.names else ""
        return f"Potential CRPS: every system was recalibrated in-sample, on {fitted}"

    def remarks(self) -> Iterator[str]:
        if self._short:
            which = "the series has"
            if self._series > 1:
                verb = "has" if self._short == 1 else "have"
                which = f"{self._short:,} of the {self._series:,} series {verb}"
            yield (
                f"{which} under {FEWEST_CASES} cases, which is too short for the potential CRPS: "
                "the fit follows the observations, so it scores far too well and hides differences"
            )
        if self._layout.shared_times:
            yield (
                "cases at the same time were fitted as one series, since no label tells them "
                f"apart; if they are different places or leads, give those with {option('by')}"
            )

    def _cut(self, cases: Cases, start: Offsets, most: int) -> Iterator[tuple[Cases, Offsets]]:
        """Halve the cases across series, until a part has at most `most` or cannot be halved."""
        axes = [a for a, n in enumerate(cases.shape) if n > 1 and a != self._layout.axis]
        if math.prod(cases.shape) <= most or not axes:
            yield cases, start
            return
        # A cut between dask's chunks is the best, since no chunk is then read twice.
        axis = next((axis for axis in axes if _chunk_ends(cases, axis)), axes[0])
        length = cases.shape[axis]
        ends = _chunk_ends(cases, axis) or [length // 2]
        middle = min(ends, key=lambda end: abs(2 * end - length))
        for first, size in (0, middle), (middle, length - middle):
            half = [op.cut(axis - len(cases.shape), first, size) for op in cases.operands()]
            moved = (*start[:axis], start[axis] + first, *start[axis + 1 :])
            yield from self._cut(cases.with_operands(half), moved, most)

    def _scored(self, block: Cases) -> tuple[Cases, Any]:
        """The block with scores in place of its forecasts, and the length of each series."""
        *groups, codes = block.groups
        block = block._replace(forecasts=tuple(map(_as_point, block.forecasts)), groups=())
        jobs.run_cases("totals", block)  # It raises the usual errors for bad values.
        axis = self._layout.axis
        time_last = np.moveaxis(np.broadcast_to(0, block.shape), axis, -1).shape

        def rows(operand: Operand, dtype: type = np.float64) -> Any:
            moved = np.moveaxis(np.broadcast_to(operand.values, block.shape), axis, -1)
            return np.array(moved, dtype, order="C").reshape(-1, time_last[-1])

        forecasts = [rows(forecast.operands[0]) for forecast in block.forecasts]
        obs, knots = rows(block.obs), [rows(knot) for knot in block.knots]
        weights = None if block.weights is None else rows(block.weights)
        series = rows(codes, np.intp) if codes.values.any() else None
        # A case is left out of every system's fit by setting its observation to NaN.
        for values in (*forecasts, *knots):
            obs[np.isnan(values)] = np.nan
        if weights is not None:
            obs[~(weights > 0)] = np.nan
        if series is not None:
            obs[series == MISSING] = np.nan

        assert isinstance(block.region_set, RegionSet)
        table = SeriesTable(forecasts, obs, weights, knots, series)
        scores, lengths = potential_scores(table, block.region_set)
        systems = []
        for system, forecast, system_scores in zip(block.forecasts, forecasts, scores, strict=True):
            system_scores[np.isnan(forecast)] = np.nan
            values = np.moveaxis(system_scores.reshape(*time_last, -1), -2, axis)
            operand = Operand(system.operands[0].name, values, _REGIONS)
            systems.append(Forecast(_KnownScores(), (operand,)))
        return block._replace(forecasts=tuple(systems), groups=tuple(groups)), lengths


class _KnownScores:
    """The kernel of a "forecast" that already holds each case's score in each region."""

    def bind(self, forecast: Forecast, cases: Cases) -> tuple[_core.Kernel, Sequence[Operand]]:
        # To count the cases that a system has, the core is run with the total alone.
        (scores,) = forecast.operands
        wanted = scores.values[..., : len(cases.region_set)]
        return _core.Kernel("given"), [scores._replace(values=wanted)]

    def reach(self, forecast: Forecast) -> Sequence[Floats]:
        return []


def _chunk_ends(cases: Cases, axis: int) -> list[int]:
    """The positions inside an axis at which a chunk ends, in the largest lazy operand."""
    lazy = [operand for operand in cases.operands() if is_lazy(operand.values)]
    if not lazy:
        return []
    largest = max(lazy, key=lambda operand: operand.values.size)
    operand_axis = axis - len(cases.shape) + len(largest.case_shape)
    return (
        list(itertools.accumulate(largest.values.chunks[operand_axis][:-1]))
        if operand_axis >= 0
        else []
    )


def _read(cases: Cases) -> Cases:
    """Compute any lazy operands. Ensembles are averaged first, so their members are never held."""
    if not cases.lazy:
        return cases
    from tailscore._scoring.engine.lazy import in_memory

    points = (_as_point(f) if is_lazy(f.operands[0].values) else f for f in cases.forecasts)
    return in_memory(cases._replace(forecasts=tuple(points)))


def _as_point(forecast: Forecast) -> Forecast:
    """An ensemble's mean as a point forecast. A point forecast is returned as it is."""
    (operand,) = forecast.operands
    if operand.items is None:
        return forecast
    members, weights = operand.values, getattr(forecast.kernel, "parameters", ())
    if not members.shape[-1]:
        raise ValueError(f"an ensemble needs one or more members, but {operand.name} has 0")
    mean_of = functools.partial(_checked_mean, operand._replace(values=None), weights)
    if is_lazy(members):
        meta = np.empty((0,) * (members.ndim - 1))
        whole = members.rechunk({members.ndim - 1: -1})
        mean = whole.map_blocks(mean_of, drop_axis=members.ndim - 1, meta=meta)
    else:
        mean = mean_of(members)
    return Forecast(AbsoluteError()._kernel, (Operand(f"the mean of {operand.name}", mean),))


def _checked_mean(
    operand: Operand, weights: Sequence[float], chunk: Any, block_info: Any = None
) -> Float64s:
    """The mean of some of an operand's members. dask says in `block_info` where they lie."""
    members = as_floats(operand.name, chunk)
    if (infinite := np.isinf(members)).any():
        index = first_index(infinite)
        corner = block_info[0]["array-location"] if block_info else [(0, 0)] * members.ndim
        place = [at + start for at, (start, _) in zip(index, corner, strict=True)]
        raise jobs.BadValue.at(
            operand._replace(values=members), place, members[index], "must be finite"
        )
    return ensemble_mean(members, weights)
