"""The four forms that a region's weight can take, and checks of their parameters.

A *knot* is an outcome at which a weight bends or jumps, or the centre or scale of a smooth one. It
is a number, or a `PerCase` array if it differs between cases, as each station's own 90th percentile
does.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from tailscore._base.arrays import first_index, is_instance, is_labelled, is_lazy, subscript
from tailscore._base.checks import as_number
from tailscore._base.floats import as_floats, check_dtype
from tailscore._base.immutable import PerCase

Knot: TypeAlias = float | PerCase


class Linear(NamedTuple):
    """A weight that joins `values` at `knots` by straight lines. A repeated knot is a jump."""

    knots: tuple[Knot, ...]
    values: tuple[float, ...]


class Sigmoid(NamedTuple):
    """A weight that rises smoothly from 0 to 1. `kind` is "normal", "logistic" or "arctan"."""

    kind: str
    centre: Knot
    scale: Knot

    @property
    def knots(self) -> tuple[Knot, ...]:
        return self.centre, self.scale


class Function(NamedTuple):
    """A user's function `chi`. Its `knots` are the breakpoints that the user listed."""

    name: str
    chi: Callable[[Any], Any]
    knots: tuple[float, ...]


class Masses(NamedTuple):
    """Point masses at single thresholds. If `inclusive`, an outcome on one counts as above it."""

    knots: tuple[Knot, ...]
    weights: tuple[float, ...]
    inclusive: bool


Shape: TypeAlias = Linear | Sigmoid | Function | Masses


def as_knot(name: str, value: Any) -> Knot:
    """Return a threshold as a float, or as a `PerCase`. An array in memory is copied."""
    if isinstance(value, PerCase):
        if isinstance(value.values, np.ndarray):
            value.values.flags.writeable = False  # unpickling drops the flag
        return value
    if is_instance(value, "xarray", "Dataset"):
        return PerCase(name, value.copy(deep=True))  # each variable is checked when it is scored
    if is_lazy(value):
        check_dtype(name, value.dtype)
        return PerCase(name, value)
    if is_labelled(value) and np.ndim(value):
        floats = as_floats(name, value)
        if is_instance(value, "xarray", "DataArray") and not isinstance(value.dtype, np.dtype):
            value = value.copy(deep=False, data=floats)  # Older xarray cannot copy nullable types.
        return PerCase(name, value.copy())
    array = as_floats(name, value)
    if not array.ndim:
        return as_number(name, value)
    array = array.copy()
    array.flags.writeable = False
    return PerCase(name, array)


def as_sequence(name: str, value: Any) -> list[Any]:
    # A mapping or a data frame would give its keys, and a set any order.
    keyed = isinstance(value, Mapping | set | frozenset) or is_instance(
        value, "pandas", "DataFrame"
    )
    if keyed or isinstance(value, str | bytes) or not np.iterable(value):
        raise TypeError(f"{name} must be a list, got {value!r:.60}")
    return list(value)


def plain_values(knot: Knot) -> Any:
    """The knot as numpy reads it, or None where it has labels or is lazy.

    The Rust core checks such knots when they are used.
    """
    if not isinstance(knot, PerCase):
        return np.float64(knot)
    return knot.values if isinstance(knot.values, np.ndarray) else None


def check_order(names: Sequence[str], knots: Sequence[Knot], sloped: Sequence[bool]) -> None:
    """Check that knots do not fall, and that no gap which is `sloped` has an infinite end."""
    pairs = zip(itertools.pairwise(names), itertools.pairwise(knots), sloped, strict=True)
    for (left, right), pair, slopes in pairs:
        low, high = map(plain_values, pair)
        if low is None or high is None:
            continue
        try:
            low, high = np.broadcast_arrays(low, high)
        except ValueError:
            raise ValueError(
                f"{left} and {right} must broadcast together, "
                f"but their shapes are {low.shape} and {high.shape}"
            ) from None
        endless = (low < high) & (np.isinf(low) | np.isinf(high)) & slopes
        for broken, rule in (
            (low > high, f"{left} must not exceed {right}"),
            (endless, f"the slope from {left} to {right} must be finite, or a jump"),
        ):
            if broken.any():
                index = first_index(broken)
                raise ValueError(
                    f"{rule}, but {left}{subscript(index)} is {low[index]} "
                    f"and {right}{subscript(index)} is {high[index]}"
                )


def as_domain(domain: Any) -> tuple[float, float] | None:
    if domain is None:
        return None
    ends = as_sequence("domain", domain)
    if len(ends) != 2:
        raise ValueError(f"domain must be (lowest, highest), got {domain!r}")
    low = -math.inf if ends[0] is None else as_number("domain[0]", ends[0])
    high = math.inf if ends[1] is None else as_number("domain[1]", ends[1])
    if not low < high:
        raise ValueError(f"domain must be (lowest, highest), got {domain!r}")
    return low, high
