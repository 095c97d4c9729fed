"""Running the Rust core over cases that are in memory."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from tailscore import _core
from tailscore._base.arrays import Float64s, subscript
from tailscore._engine.cases import Cases, Operand


def stacked_totals(cases: Cases, keep: Sequence[int]) -> Float64s:
    """The totals of in-memory cases as one array: (systems × regions + 2, *kept, *groups)."""
    return _run(cases, lambda job: job.totals(keep))


def mean_of(sums: Float64s, weight: Float64s) -> Float64s:
    """Means from totals. Where nothing has any weight, the mean is NaN."""
    check_total_weight(weight)
    means = np.full(np.broadcast_shapes(sums.shape, weight.shape), np.nan)
    with np.errstate(over="ignore", invalid="ignore"):
        np.divide(sums, weight, out=means, where=weight > 0)
    return means


def check_total_weight(weight: Float64s) -> None:
    """Totals must add across calls, so unlike a mean in memory they cannot rescale the weights."""
    if np.isinf(weight).any():
        raise ValueError("the sum of the weights is too large for float64; scale them down")


def _run(cases: Cases, drive: Callable[[_core.Job], Float64s]) -> Float64s:
    regions = cases.region_set.bind(cases)
    bound = [forecast.kernel.bind(forecast, cases) for forecast in cases.forecasts]
    job = _core.Job(
        regions,
        [(kernel, [operand[:2] for operand in operands]) for kernel, operands in bound],
        cases.obs[:2],
        [knot[:2] for knot in cases.knots],
        cases.weights and cases.weights[:2],
        [(group[:2], group.groups) for group in cases.groups],
        cases.threaded,
    )
    try:
        return drive(job)
    except _core.InvalidValue as error:
        raise explain(error, list(cases.operands())) from None


def explain(error: _core.InvalidValue, operands: Sequence[Operand] = ()) -> ValueError:
    """The error for a bad value, with its index as the user would write it."""
    name, index, value, rule = error.args
    operand = next((operand for operand in operands if operand.name == name), None)
    place = subscript(tuple(index)) if operand is None else describe_index(operand, tuple(index))
    rule, _, hint = rule.partition("; ")
    return ValueError(f"{name} {rule}, but {name}{place} is {value}{hint and '; '}{hint}")


def describe_index(operand: Operand, index: tuple[int, ...]) -> str:
    if operand.locate is not None:
        return operand.locate(index)
    if operand.items is not None:
        axis = operand.items.axis
        index = (*index[:axis], index[-1], *index[axis:-1])
    return subscript(index)
