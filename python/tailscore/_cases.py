"""The cases of one call, taken out of whatever containers they came in.

Every driver, comparison and Murphy diagram starts from `collect`, so each of them gets every
container, and the same checks.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from tailscore import _core
from tailscore._arrays import (
    Float64s,
    Floats,
    as_floats,
    check_dtype,
    is_instance,
    is_labelled,
    is_lazy,
)
from tailscore._warn import warn

if TYPE_CHECKING:
    from tailscore._labelled import Frame
    from tailscore._regions.layout import Layout


class Items(NamedTuple):
    """The axis along which a case has several values: members, thresholds or levels."""

    noun: str  # as in the options member_axis and member_dim
    axis: int
    dim: str
    size: int | None = None
    labels: Float64s | None = None  # what a coordinate along it must be


class Operand(NamedTuple):
    """One argument. After `collect`, `values` is a numpy or dask array with any items last."""

    name: str
    values: Any
    items: Items | None = None
    groups: int = 0  # if not 0, the values are group numbers below this
    locate: Callable[[tuple[int, ...]], str] | None = None  # an index as the user would write it
    doubt: str = ""  # a warning to give if it pairs by position with labelled operands

    @property
    def case_shape(self) -> tuple[int, ...]:
        shape: tuple[int, ...] = self.values.shape
        return shape[:-1] if self.items else shape


class Kernel(Protocol):
    """What a score integrates. It pickles, and is bound to in-memory cases just before a run."""

    def bind(self, forecast: Forecast, cases: Cases) -> tuple[_core.Kernel, Sequence[Operand]]:
        """The Rust kernel, and the operands that it reads."""

    def reach(self, forecast: Forecast) -> Sequence[Floats]:
        """Outcomes that, with the observations, bound every integral."""


class Forecast(NamedTuple):
    kernel: Kernel
    operands: tuple[Operand, ...]


class Cases(NamedTuple):
    """Operands that broadcast by position to `shape`. `frame` holds their labels, if any."""

    layout: Layout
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
        """As `with_operands`, but the operands are not looked at and `shape` stays."""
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
        """Outcomes that bound every integral: where a user's function must be known."""
        return [self.obs.values, *(a for f in self.forecasts for a in f.kernel.reach(f))]


def collect(layout: Layout, forecasts: Sequence[Forecast], obs: Any, **options: Any) -> Cases:
    """Align, convert and check the arguments of one call. The options are those of `gather`."""
    return prepare(gather(layout, forecasts, obs, **options))


def gather(
    layout: Layout,
    forecasts: Sequence[Forecast],
    obs: Any,
    weights: Any = None,
    groups: Sequence[Operand] = (),
) -> Cases:
    """The first half of `collect`: the arguments as the user gave them."""
    return Cases(
        layout,
        tuple(forecasts),
        Operand("obs", obs),
        layout.knots,
        None if weights is None else Operand("weights", weights),
        tuple(groups),
    )


def prepare(cases: Cases) -> Cases:
    """The second half of `collect`."""
    operands = list(cases.operands())
    if any(type(op.values).__module__.startswith(("polars", "pyarrow")) for op in operands):
        from tailscore._columns import pair_columns

        operands = pair_columns(operands)
    if any(is_labelled(operand.values) for operand in operands):
        from tailscore._labelled import align, check_units

        operands, frame = align(operands, cases.scored)
        check_units(cases)
        cases = cases._replace(frame=frame)
    operands = [_converted(operand) for operand in operands]
    _warn_of_points_as_members(cases, operands)
    cases = cases.with_operands(operands)
    if cases.frame is None:
        _refuse_column_against_row(operands, cases.shape)
    return cases


def check_averaged(cases: Cases, keep: Collection[int]) -> None:
    """Warn of a mean over a dimension that only weights or knots have.

    Weights along "latitude" for data along "lat" would otherwise have no effect, and thresholds
    by "month" would each apply to every day of the year.
    """
    operands = list(cases.operands())
    if cases.frame is None or not (scored := cases.spanned_by(operands[: cases.scored])):
        return
    for operand in operands[cases.scored :]:
        for axis in sorted(cases.spanned_by([operand]) - scored - set(keep)):
            warn(
                f"{operand.name} has the dimension {cases.frame.dims[axis]!r}, which the forecasts "
                "and observations lack, so each case is averaged over all of its values; rename "
                "it, select each case's own value with sel, or keep the dimension"
            )
            return


def _warn_of_points_as_members(given: Cases, operands: Sequence[Operand]) -> None:
    """n point forecasts of n observations look like one ensemble of n members."""
    for raw, operand in zip(given.operands(), operands, strict=True):
        if operand.items is None or operand.items.size is not None:
            continue
        members, cases = operand.values.shape[-1], operands[given.scored - 1].case_shape
        alone = members > 1 and cases == (members,) and operand.values.size == members
        if (
            alone
            and np.ndim(raw.values) == 1
            and not is_instance(raw.values, "xarray", "DataArray")
        ):
            warn(
                f"{operand.name} has the shape of obs, {cases}, and is scored as one ensemble for "
                "every case; if it is a point forecast add an axis of length 1 for the members, "
                "and if not add one for the cases"
            )


def _converted(operand: Operand) -> Operand:
    name, values, items = operand.name, operand.values, operand.items
    if is_lazy(values):
        check_dtype(name, values.dtype)
        if np.isnan(values.shape).any():
            raise ValueError(
                f"{name} is a dask array of unknown shape; call its compute_chunk_sizes() first"
            )
    else:
        values = as_floats(name, values)
    if items is None:
        return operand._replace(values=values)
    if not -values.ndim <= items.axis < values.ndim:
        raise ValueError(
            f"{name} must have its {items.noun}s along {items.noun}_axis={items.axis}, "
            f"but its shape is {values.shape}"
        )
    axis = items.axis % values.ndim
    if items.size not in (None, values.shape[axis]):
        raise ValueError(
            f"{name} must have {items.size} {items.noun}s along {items.noun}_axis={items.axis}, "
            f"but its shape is {values.shape}"
        )
    return operand._replace(values=np.moveaxis(values, axis, -1), items=items._replace(axis=axis))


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


def _refuse_column_against_row(operands: Sequence[Operand], shape: tuple[int, ...]) -> None:
    # A column of thresholds against a row of cases is how one asks for every pair.
    paired = [operand for operand in operands if operand.name != "theta"]
    if any(operand.case_shape[-2:] == shape[-2:] for operand in paired):
        return
    for row, column in itertools.permutations(paired, 2):
        if row.case_shape and row.case_shape[-1] > 1 and column.case_shape == (*row.case_shape, 1):
            raise ValueError(
                f"{row.name} has shape {row.case_shape} and {column.name} {column.case_shape}, "
                f"which would pair every value with every other as {shape}. Drop the last axis "
                f"with {column.name}[..., 0]; or, if you want every pair, use {row.name}[None]"
            )
