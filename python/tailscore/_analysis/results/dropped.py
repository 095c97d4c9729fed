"""Counting the cases that were dropped, so that a result can say why.

Systems are scored on common cases, so a forecast that one system lacks costs every system that
case. This file counts the observed cases that each system lacks, and words the remarks that name
those systems and any groups that were left empty.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from tailscore._analysis.results.layout import titles
from tailscore._analysis.results.wording import listed
from tailscore._base.arrays import Float64s, Integers
from tailscore._base.text import counted
from tailscore._scoring.engine import drivers, jobs
from tailscore._scoring.engine.cases import Cases, Forecast
from tailscore._scoring.groups.labels import Labels
from tailscore._scoring.regions.region_set import UNWEIGHTED
from tailscore._scoring.scores.point import AbsoluteError

_MOST_NAMED = 5
# Of some chunks: their totals, by where they start along the kept axes, and their `_counts`.
_ChunkTotals = tuple[dict[tuple[int, ...], Float64s], Integers]


def lacking(cases: Cases, systems: Sequence[str], n: int) -> dict[str, int]:
    """Return how many observed cases each system lacks, if that cost another system any cases.

    `n` is the number of complete cases. This reads the observations again and, if their gaps do not
    explain all that was dropped, the forecasts too.
    """
    return _shortfalls(systems, _counts(cases, n), n)


def totals_and_lacking(
    cases: Cases,
    keep: Sequence[int],
    systems: Sequence[str],
    fold: Callable[..., Any] | None = None,
) -> tuple[Float64s, dict[str, int]]:
    """Return the results of `drivers.totals` and `lacking`, reading each dask chunk only once.

    `fold` cuts the cases into chunks in place of `lazy.fold_chunks`.
    """
    if fold is None and not cases.lazy:
        planes = drivers.totals(cases, keep)
        return planes, lacking(cases, systems, int(planes[-1].sum()))
    if fold is None:
        from tailscore._scoring.engine.lazy import fold_chunks

        fold = fold_chunks
    parts, counts = fold(cases, partial(_of_chunk, keep), _merged)
    kept, groups = (cases.shape[axis] for axis in keep), (group.groups for group in cases.groups)
    planes = np.empty((len(systems) * len(cases.region_set) + 2, *kept, *groups))
    for starts, part in parts.items():
        box = (slice(at, at + size) for at, size in zip(starts, part.shape[1:], strict=False))
        planes[:, *box] = part
    return drivers.checked(planes), _shortfalls(systems, counts, int(planes[-1].sum()))


def _of_chunk(keep: Sequence[int], chunk: Cases, offsets: tuple[int, ...]) -> _ChunkTotals:
    planes = jobs.run_cases("totals", chunk, keep)
    return {tuple(offsets[axis] for axis in keep): planes}, _counts(chunk, int(planes[-1].sum()))


def _merged(first: _ChunkTotals, second: _ChunkTotals) -> _ChunkTotals:
    (ours, counts), (theirs, more) = first, second
    with np.errstate(over="ignore"):
        added = {starts: ours[starts] + theirs[starts] for starts in ours.keys() & theirs.keys()}
    return ours | theirs | added, counts + more


def _counts(cases: Cases, n: int) -> Integers:
    """Return the number of observed cases, and then how many of them each system has."""
    systems = len(cases.forecasts)
    if systems == 1 or n == math.prod(cases.shape) or (observed := n_observed(cases)) == n:
        return np.full(1 + systems, n)
    return np.array([observed, *(_count(cases, forecast) for forecast in cases.forecasts)])


def _shortfalls(systems: Sequence[str], counts: Integers, n: int) -> dict[str, int]:
    """Turn the result of `_counts` into that of `lacking`."""
    observed, *own = counts.tolist()
    short = {name: observed - count for name, count in zip(systems, own, strict=True)}
    return {name: count for name, count in short.items() if count and max(own) > n}


def n_observed(cases: Cases) -> int:
    """Return the number of cases that have an observation."""
    return _count(cases, AbsoluteError()._forecast("obs", cases.obs.values))


def _count(cases: Cases, forecast: Forecast) -> int:
    """Count the cases that have this forecast and an observation.

    The count comes from scoring them, since what makes a forecast missing depends on its kind.
    """
    region_set = cases.region_set if cases.knots else UNWEIGHTED
    alone = cases._replace(region_set=region_set, forecasts=(forecast,), weights=None)
    alone = alone.with_operands(list(alone.operands()))
    repeats = math.prod(cases.shape) // max(math.prod(alone.shape), 1)
    return int(drivers.totals(alone)[-1].sum()) * repeats


def remarks(missing: dict[str, int], keys: Sequence[Labels], n: Integers) -> Iterator[str]:
    """Yield the remarks on dropped cases. `keys` and `n` are the groups' labels and counts."""
    if missing:
        named = systems_lacking(missing)
        yield f"cases were dropped for all systems because they are missing from {named}"
    if empty := empty_groups(keys, n):
        yield f"no case is left in {empty}"


def systems_lacking(missing: dict[str, int]) -> str:
    """List the systems that lack cases, the worst first, as in "A (120) and B (3)"."""
    worst = sorted(missing, key=lambda name: -missing[name])
    return listed([f"{name} ({missing[name]:,})" for name in worst], _MOST_NAMED)


def empty_groups(keys: Sequence[Labels], n: Integers) -> str:
    """Name the groups that have no case, or return "" if there are none."""
    if not keys or not len(empty := np.flatnonzero(n == 0)):
        return ""
    shown = [repr(title) for title in titles([key.take(empty[:_MOST_NAMED]) for key in keys])]
    if len(empty) == 1:
        return f"the group {shown[0]}"
    more = [f"{len(empty) - len(shown):,} more"] * (len(empty) > len(shown))
    return f"{counted(len(empty), 'group')} ({listed(shown + more)})"
