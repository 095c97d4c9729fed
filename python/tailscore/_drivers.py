"""Running the Rust core over cases: each case's score, means, or totals that can be merged."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tailscore import _core
from tailscore._arrays import Float64s, subscript
from tailscore._cases import Cases, Operand


class Totals(NamedTuple):
    """Sums over the cases that no system misses. Totals of disjoint cases add."""

    sums: Any  # weighted scores: (systems, regions, *kept, *groups)
    weight: Any  # case weights: (*kept, *groups)
    cases: Any  # how many: (*kept, *groups)


def per_case(cases: Cases) -> Any:
    """Shape (systems × regions, *cases.shape)."""
    if cases.lazy:
        from tailscore import _lazy

        return _lazy.per_case(cases)
    return _run(cases, lambda job: job.per_case())


def means(cases: Cases, keep: Sequence[int], skipna: bool) -> Any:
    """Shape (systems × regions, *kept). `keep` lists axes in rising order."""
    if cases.lazy:
        from tailscore import _lazy

        return _lazy.means(cases, keep, skipna)
    return _run(cases, lambda job: job.means(keep, skipna))


def totals(cases: Cases, keep: Sequence[int] = ()) -> Totals:
    """Totals for each kept position and each combination of `cases.groups`, in memory.

    Lazy cases are computed, and each chunk is read once.
    """
    if cases.lazy:
        from tailscore import _lazy

        planes = _lazy.stacked_totals(cases, keep).compute()
    else:
        planes = stacked_totals(cases, keep)
    check_total_weight(planes[-2])
    if 0 < planes[-2].max(initial=0) < 1e-200:
        raise ValueError("the weights are so small that products would underflow; scale them up")
    shape = (len(cases.forecasts), len(cases.layout), *planes.shape[1:])
    return Totals(planes[:-2].reshape(shape), planes[-2], planes[-1])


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
    regions = cases.layout.bind(cases)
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


def present(
    planes: Any, cases: Cases, names: Sequence[str] | None, keep: Sequence[int] | None = None
) -> Any:
    """One system's result in the user's container, with a region axis if there are `names`.

    `keep` lists the axes of the cases that the result still has; None is all of them.
    """
    values = planes[0] if names is None else planes
    return values if cases.frame is None else cases.frame.wrap(values, names, keep)
