"""The types that describe what one call scores.

A *case* is one observation with each system's forecast of it. `Cases` holds all the arrays of a
call, each wrapped in an `Operand`: the forecasts, the observations, any case weights, any group
numbers, and any *knots* (thresholds of the regions) that vary by case. The arrays broadcast against
each other as in numpy. A forecast may have one more axis, of *items*: ensemble members, quantile
levels, or the thresholds of a CDF.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from tailscore import _core
from tailscore._base.arrays import Float64s, Floats, is_lazy
from tailscore._scoring.engine.frame import Frame


class Items(NamedTuple):
    """The axis along which a case has several values: members, thresholds or levels."""

    noun: str  # as in the options member_axis and member_dim
    axis: int
    dim: str
    size: int | None = None
    labels: Float64s | None = None  # what a coordinate along it must be


class Operand(NamedTuple):
    """One array argument, with the name that error messages call it.

    At first `values` is whatever the user gave. After `align_and_check` it is a numpy or dask
    array, with any items along its last axis.
    """

    name: str
    values: Any
    items: Items | None = None
    groups: int = 0  # if not 0, the values are group numbers below this
    locate: Callable[[tuple[int, ...]], str] | None = None  # writes an index for a message
    position_warning: str = ""  # given if it is paired by position with labelled operands
    offsets: tuple[int, ...] = ()  # where the values start, if they are a chunk of the argument

    @property
    def case_shape(self) -> tuple[int, ...]:
        shape: tuple[int, ...] = self.values.shape
        return shape[:-1] if self.items else shape

    def cut(self, from_end: int, start: int, length: int) -> Operand:
        """Slice one axis of the cases, unless the operand is broadcast along it.

        `from_end` is the axis as a negative number, since operands may lack the leading axes.
        """
        axis = len(self.case_shape) + from_end
        if axis < 0 or self.case_shape[axis] == 1:
            return self
        offsets = [*self.offsets] or [0] * self.values.ndim
        offsets[axis] += start
        values = self.values[(slice(None),) * axis + (slice(start, start + length),)]
        return self._replace(values=values, offsets=tuple(offsets))


class ScoreKernel(Protocol):
    """The Python side of what a score integrates.

    It must pickle, so that dask can send it to workers. The Rust kernel is made only when the cases
    are in memory, since a user's function is fitted over the range of the data.
    """

    def bind(self, forecast: Forecast, cases: Cases) -> tuple[_core.Kernel, Sequence[Operand]]:
        """Make the Rust kernel for these cases, and return it with the operands that it reads."""

    def reach(self, forecast: Forecast) -> Sequence[Floats]:
        """Outcomes which, together with the observations, span all the thresholds that matter."""


class ScoreRegions(Protocol):
    """What the engine needs of a `RegionSet`. Like a kernel, it pickles and is bound to cases."""

    domain: tuple[float, float]

    @property
    def knots(self) -> tuple[Operand, ...]:
        """The arrays of knots that vary by case."""

    def __len__(self) -> int: ...

    def bind(self, cases: Cases) -> _core.Regions: ...


class Forecast(NamedTuple):
    """One system: its kernel, and its arrays. A distribution has an array for each parameter."""

    kernel: ScoreKernel
    operands: tuple[Operand, ...]


class Cases(NamedTuple):
    """Operands that broadcast by position to `shape`. `frame` holds their labels, if any."""

    region_set: ScoreRegions
    forecasts: tuple[Forecast, ...]
    obs: Operand
    knots: tuple[Operand, ...]
    weights: Operand | None
    groups: tuple[Operand, ...]
    shape: tuple[int, ...] = ()
    frame: Frame | None = None
    threaded: bool = True

    def operands(self) -> Iterator[Operand]:
        for forecast in self.forecasts:
            yield from forecast.operands
        yield self.obs
        yield from self.knots
        if self.weights is not None:
            yield self.weights
        yield from self.groups

    def with_operands(self, operands: Sequence[Operand]) -> Cases:
        """The same cases with other operands, in the order of `operands()`: one chunk, say."""
        return self.replacing(operands)._replace(shape=_broadcast_shape(operands))

    def replacing(self, operands: Sequence[Operand]) -> Cases:
        """As `with_operands`, but `shape` is not recomputed, so the values need not be arrays."""
        rest = iter(operands)

        def take(like: Sequence[object]) -> tuple[Operand, ...]:
            return tuple(itertools.islice(rest, len(like)))

        return self._replace(
            forecasts=tuple(Forecast(f.kernel, take(f.operands)) for f in self.forecasts),
            obs=next(rest),
            knots=take(self.knots),
            weights=None if self.weights is None else next(rest),
            groups=take(self.groups),
        )

    def slabs(self, most: int) -> Iterator[Cases]:
        """Split in-memory cases along their leading axes, into parts of at most `most` cases."""
        if (size := math.prod(self.shape)) <= max(most, 1):
            yield self
            return
        axis = next(axis for axis, length in enumerate(self.shape) if length > 1)
        step = max(most * self.shape[axis] // size, 1)
        for start in range(0, self.shape[axis], step):
            parts = [op.cut(axis - len(self.shape), start, step) for op in self.operands()]
            yield from self.with_operands(parts).slabs(most)

    @property
    def scored(self) -> int:
        """How many of the operands are forecasts or observations. They come first."""
        return 1 + sum(len(forecast.operands) for forecast in self.forecasts)

    def spanned_by(self, operands: Iterable[Operand]) -> set[int]:
        """The axes of the cases along which any of these operands has several values."""
        return {
            axis
            for operand in operands
            for axis, size in enumerate(
                operand.case_shape, len(self.shape) - len(operand.case_shape)
            )
            if size != 1
        }

    @property
    def lazy(self) -> bool:
        return any(is_lazy(operand.values) for operand in self.operands())

    def reach(self) -> list[Floats]:
        """Outcomes that span the range over which a user's function must be fitted."""
        return [self.obs.values, *(a for f in self.forecasts for a in f.kernel.reach(f))]


def _broadcast_shape(operands: Sequence[Operand]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(operand.case_shape for operand in operands))
    except ValueError:
        shapes = ", ".join(
            f"{op.name} has shape {op.case_shape}"
            + (f" without its {op.items.noun}s (see {op.items.noun}_axis)" if op.items else "")
            for op in operands
            if op.case_shape
        )
        raise ValueError(f"the arguments must broadcast together, but {shapes}") from None
