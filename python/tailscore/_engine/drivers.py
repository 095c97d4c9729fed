"""Running the Rust core over cases: each case's score, means, or totals that can be merged."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from tailscore import _core
from tailscore._engine.cases import Cases
from tailscore._engine.jobs import check_total_weight, run_cases, stacked_totals


class Totals(NamedTuple):
    """Sums over the cases that no system misses. Totals of disjoint cases add."""

    sums: Any  # weighted scores: (systems, regions, *kept, *groups)
    weight: Any  # case weights: (*kept, *groups)
    cases: Any  # how many: (*kept, *groups)


def per_case(cases: Cases) -> Any:
    """Shape (systems × regions, *cases.shape)."""
    if cases.lazy:
        from tailscore._engine import lazy

        return lazy.per_case(cases)
    return run_cases(_core.Job.per_case, cases)


def means(cases: Cases, keep: Sequence[int], skipna: bool) -> Any:
    """Shape (systems × regions, *kept). `keep` lists axes in rising order."""
    if cases.lazy:
        from tailscore._engine import lazy

        return lazy.means(cases, keep, skipna)
    return run_cases(lambda job: job.means(keep, skipna), cases)


def totals(cases: Cases, keep: Sequence[int] = ()) -> Totals:
    """Totals for each kept position and each combination of `cases.groups`, in memory.

    Lazy cases are computed, and each chunk is read once.
    """
    if cases.lazy:
        from tailscore._engine import lazy

        planes = lazy.stacked_totals(cases, keep).compute()
    else:
        planes = stacked_totals(cases, keep)
    check_total_weight(planes[-2])
    if 0 < planes[-2].max(initial=0) < 1e-200:
        raise ValueError("the weights are so small that products would underflow; scale them up")
    shape = (len(cases.forecasts), len(cases.region_set), *planes.shape[1:])
    return Totals(planes[:-2].reshape(shape), planes[-2], planes[-1])


def present(
    planes: Any, cases: Cases, names: Sequence[str] | None, keep: Sequence[int] | None = None
) -> Any:
    """One system's result in the user's container, with a region axis if there are `names`.

    `keep` lists the axes of the cases that the result still has; None is all of them.
    """
    values = planes[0] if names is None else planes
    return values if cases.frame is None else cases.frame.wrap(values, names, keep)
