"""The three ways to score cases: each case's score, means, or totals that can be added later.

Each takes checked `Cases`, in memory or in dask chunks. The first axis of a result lists each
system's regions in turn, and one entry along it is called a *plane*.

A *case* is one observation with each system's forecast of it, and `Cases` holds all the arrays of a
call. `cases.frame` has their xarray or pandas labels, if any.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from tailscore._base.arrays import Float64s
from tailscore._scoring.engine.cases import Cases
from tailscore._scoring.engine.jobs import check_total_weight, run_cases


def per_case(cases: Cases) -> Any:
    """Each case's scores, in the shape (systems × regions, *cases.shape)."""
    if cases.lazy:
        from tailscore._scoring.engine import lazy

        return lazy.per_case(cases)
    return run_cases("per_case", cases)


def means(cases: Cases, keep: Sequence[int], skipna: bool) -> Any:
    """Mean scores, in the shape (systems × regions, *kept).

    `keep` lists, in rising order, the axes of the cases that are not averaged over.
    """
    if cases.lazy:
        from tailscore._scoring.engine import lazy

        return lazy.means(cases, keep, skipna)
    return run_cases("means" if skipna else "strict_means", cases, keep)


def totals(cases: Cases, keep: Sequence[int] = ()) -> Float64s:
    """Sums, in the shape (systems × regions + 2, *kept, *groups).

    The planes are the weighted scores, then the weights, then the counts. Lazy cases are computed,
    and each chunk is read once.
    """
    if cases.lazy:
        from tailscore._scoring.engine import lazy

        planes = lazy.stacked_totals(cases, keep).compute()
    else:
        planes = run_cases("totals", cases, keep)
    return checked(planes)


def checked(planes: Float64s) -> Float64s:
    """Return the core's totals, unless their weights overflow or underflow."""
    check_total_weight(planes[-2])
    if 0 < planes[-2].max(initial=0) < 1e-200:
        raise ValueError("the weights are so small that products would underflow; scale them up")
    return np.asarray(planes)


def present(
    planes: Any, cases: Cases, names: Sequence[str] | None, keep: Sequence[int] | None = None
) -> Any:
    """One system's result in the user's container, with a region axis if there are `names`.

    `keep` lists the axes of the cases that the result still has; None is all of them.
    """
    values = planes[0] if names is None else planes
    return values if cases.frame is None else cases.frame.wrap(values, names, keep)
