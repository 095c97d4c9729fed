"""Calling the Rust core on cases in memory, and turning its errors into messages for the user.

The core reports a bad value by its position in the array that it was given. That array may be a
reordered chunk of the user's argument, so the position is translated back here.

An `Operand` is one array argument with its name. If it has `items` (members, levels or thresholds),
their axis has been moved to the end. *Knots* are thresholds of the regions that vary by case.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, Literal

import numpy as np

from tailscore import _core
from tailscore._base.arrays import Float64s, distinct, subscript
from tailscore._scoring.engine.cases import Cases, Operand

# An Operand, or only its name and values.
Named = Operand | tuple[str, Any]
# What the core returns. A missing case is left out of "means", and makes "strict_means" NaN.
Summary = Literal["per_case", "means", "strict_means", "totals"]


class BadValue(ValueError):
    """The `value` at `index` in `argument` breaks a `rule`. The `hint` may be empty.

    `index` runs over the axes of the aligned cases that the argument has, without any axis of
    items, and `place` is the same position as the user would write it.
    """

    def __init__(
        self, argument: str, index: tuple[int, ...], value: float, rule: str, hint: str, place: str
    ) -> None:
        self.argument, self.index, self.value = argument, index, value
        self.rule, self.hint, self.place = rule, hint, place
        super().__init__(self.describe(argument, argument + place))

    def __reduce__(self) -> tuple[Any, ...]:
        return BadValue, (self.argument, self.index, self.value, self.rule, self.hint, self.place)

    @classmethod
    def at(
        cls, operand: Operand, index: Sequence[int], value: float, rule: str, hint: str = ""
    ) -> BadValue:
        """For an index into `operand.values`."""
        case = _index_in_argument(operand, index)[: len(operand.case_shape)]
        return cls(operand.name, case, value, rule, hint, describe_index(operand, index))

    def describe(self, subject: str, culprit: str) -> str:
        hint = self.hint and f"; {self.hint}"
        return f"{subject} {self.rule}, but {culprit} is {self.value}{hint}"


class BadCase(ValueError):
    """The case at `index` has a `problem` that no one value explains. The message lists them."""

    def __init__(self, message: str, index: tuple[int, ...], problem: str) -> None:
        self.index, self.problem = index, problem
        super().__init__(message)

    def __reduce__(self) -> tuple[Any, ...]:
        return BadCase, (str(self), self.index, self.problem)


def run(
    summary: Summary,
    regions: _core.Regions,
    systems: Sequence[tuple[_core.Kernel, Sequence[Named]]],
    obs: Named,
    knots: Sequence[Operand] = (),
    weights: Operand | None = None,
    groups: Sequence[Operand] = (),
    keep: Sequence[int] = (),
    threaded: bool = True,
) -> Float64s:
    """Score systems on arrays that broadcast together.

    The result's first axis lists each system's regions in turn, and for "totals" then the weights
    and the counts. The axes in `keep` follow (all of them for "per_case"), then one for each of
    `groups`.
    """
    counted = [(group, group.groups) for group in groups] if groups else ()
    try:
        return _core.run_job(
            summary, regions, systems, obs, knots, weights, counted, keep, threaded
        )
    except _core.InvalidValue as error:
        name, index, value, rule, hint = error.args
        # If a weight is negative only by rounding, set such weights to 0 and try again.
        if weights and name == weights.name and value < 0:
            corrected = _without_rounding(weights.values)
            if corrected[tuple(index)] == 0:
                weights = weights._replace(values=corrected)
                return run(summary, regions, systems, obs, knots, weights, groups, keep, threaded)
        given = [*(op for _, operands in systems for op in operands), obs, *knots, weights, *groups]
        operand = next(Operand(*op) for op in given if op and op[0] == name)
        raise BadValue.at(operand, index, value, rule, hint) from None


def _without_rounding(weights: Any) -> Any:
    """Set to 0 the weights that are negative only by rounding, as cos(90°) is in float32."""
    values = distinct(weights)  # without the repeats that broadcasting made
    largest = float(np.fmax.reduce(values, axis=None, initial=0))
    rounded = (-1e-6 * largest < values) & (values < -1e-9 * largest)
    # A chunk may hold only the pole, and so have no larger weight to compare it with.
    rounded |= np.isclose(values, np.cos(np.float32(np.pi / 2)), atol=0)
    return np.broadcast_to(np.where(rounded, 0, values), weights.shape)


def run_cases(summary: Summary, cases: Cases, keep: Sequence[int] = ()) -> Float64s:
    """Bind the regions and the kernels to these cases, and `run` them."""
    regions = cases.region_set.bind(cases)
    systems = [forecast.kernel.bind(forecast, cases) for forecast in cases.forecasts]
    shared = cases.obs, cases.knots, cases.weights, cases.groups
    return run(summary, regions, systems, *shared, keep, cases.threaded)


def mean_of(sums: Float64s, weight: Float64s) -> Float64s:
    """Means from totals. Where nothing has any weight, the mean is NaN."""
    check_total_weight(weight)
    means = np.full(np.broadcast_shapes(sums.shape, weight.shape), np.nan)
    with np.errstate(over="ignore", invalid="ignore"):
        np.divide(sums, weight, out=means, where=weight > 0)
    return means


def check_total_weight(weight: Float64s) -> None:
    """Refuse weights whose sum overflows. They cannot be rescaled, as totals add across calls."""
    if np.isinf(weight).any():
        raise ValueError("the sum of the weights is too large for float64; scale them down")


def _index_in_argument(operand: Operand, index: Sequence[int]) -> tuple[int, ...]:
    """Turn an index into a chunk into an index into the whole argument."""
    return tuple(map(sum, zip_longest(index, operand.offsets, fillvalue=0)))


def describe_index(operand: Operand, within: Sequence[int]) -> str:
    """An index into `operand.values`, as the user would write it."""
    index = _index_in_argument(operand, within)
    if operand.locate is not None:
        return operand.locate(index)
    if operand.items is not None:
        axis = operand.items.axis
        index = (*index[:axis], index[-1], *index[axis:-1])
    return subscript(index)
