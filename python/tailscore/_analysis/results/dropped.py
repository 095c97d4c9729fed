"""Counting the cases that were dropped, so that a result can say why.

Systems are scored on common cases, so a forecast that one system lacks costs every system that
case. This file counts the observed cases that each system lacks, and words the remarks that name
those systems and any groups that were left empty.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tailscore._analysis.results.layout import titles
from tailscore._analysis.results.wording import listed
from tailscore._base.arrays import Float64s, Integers
from tailscore._base.text import counted
from tailscore._scoring.engine import drivers, jobs
from tailscore._scoring.engine.cases import Cases, Forecast, Operand
from tailscore._scoring.groups.labels import Labels
from tailscore._scoring.groups.pooling import Pooling
from tailscore._scoring.groups.totals import Totals
from tailscore._scoring.regions.region_set import UNWEIGHTED
from tailscore._scoring.scores.point import AbsoluteError

_MOST_NAMED = 5
# For some chunks, the arrays from `drivers.totals` and from `missing_counts`. Each is keyed by
# _TOTALS or by the count's own key, and by where its chunk starts along the kept axes.
_ChunkSums = dict[tuple[tuple[int, ...], tuple[int, ...]], Float64s]
_TOTALS = ()


class MissingCounts(NamedTuple):
    """How many observed cases the systems have no forecast for, in each row of some totals.

    The key (i,) holds the counts for the system at position i, and (i, j) those of the cases that
    both i and j lack, where j is the reference. The counts of a system that lacks nothing are
    left out.
    """

    reference: int
    counts: Mapping[tuple[int, ...], Integers]

    def mapped(self, function: Callable[[Integers], Integers]) -> "MissingCounts":
        """Apply a function, such as one that adds up rows, to each array of counts."""
        return self._replace(counts={key: function(n) for key, n in self.counts.items()})

    def by_name(self, systems: Sequence[str]) -> dict[str, int]:
        """Return how many cases each system lacks in all, or nothing if all lack the same ones."""
        own = {name: int(np.sum(self.counts.get((at,), 0))) for at, name in enumerate(systems)}
        if not self.against_reference(len(systems), total=True)[2].any():
            return {}
        return {name: count for name, count in own.items() if count}

    def against_reference(self, systems: int, *, total: bool = False) -> Integers:
        """Count the cases that each other system lacks, with shape (3, systems - 1, rows).

        The three are the cases that it or the reference lacks, those that only it lacks, and those
        that exactly one of the two lacks. With `total`, or if none is missing, there is one row.
        """
        counts = self.mapped(lambda n: n.sum(keepdims=True)).counts if total else self.counts
        none = np.zeros_like(next(iter(counts.values()), [0]))
        theirs = counts.get((self.reference,), none)
        found = np.zeros((3, systems - 1, len(none)), np.int64)
        for column, at in enumerate(at for at in range(systems) if at != self.reference):
            own, both = counts.get((at,), none), counts.get((at, self.reference), none)
            found[:, column] = own + theirs - both, own - both, own + theirs - 2 * both
        return found


def totals_and_missing(
    cases: Cases, pooling: Pooling, reference: int, fold: Callable[..., Any] | None = None
) -> tuple[Totals, MissingCounts]:
    """Score the cases into totals, and count those that each system lacks.

    Each dask chunk is read only once. `fold` cuts the cases up in place of `lazy.fold_chunks`.
    """
    cases, keep = pooling.grouped(cases), pooling.keep
    summarise = partial(_chunk_sums, keep, reference)
    parts: _ChunkSums
    if fold is not None:
        parts = fold(cases, summarise, _merged)
    elif cases.lazy:
        from tailscore._scoring.engine.lazy import fold_chunks

        parts = fold_chunks(cases, summarise, _merged)
    else:
        parts = summarise(cases, (0,) * len(cases.shape))
    shape = (*(cases.shape[axis] for axis in keep), *(group.groups for group in cases.groups))

    def whole(key: tuple[int, ...]) -> Float64s:
        own = {starts: part for (name, starts), part in parts.items() if name == key}
        first = next(iter(own.values()))
        if first.shape[1:] == shape:
            return first
        planes = np.zeros((len(first), *shape))
        for starts, part in own.items():
            box = (slice(at, at + size) for at, size in zip(starts, part.shape[1:], strict=False))
            planes[:, *box] = part
        return planes

    counts = {key: pooling.arranged(whole(key)).n for key in {key for key, _ in parts} - {_TOTALS}}
    return pooling.arranged(drivers.checked(whole(_TOTALS))), MissingCounts(reference, counts)


def _chunk_sums(
    keep: Sequence[int], reference: int, chunk: Cases, offsets: tuple[int, ...]
) -> _ChunkSums:
    planes = jobs.run_cases("totals", chunk, keep)
    counts = missing_counts(chunk, keep, int(planes[-1].sum()), [reference])
    starts = tuple(offsets[axis] for axis in keep)
    return {(_TOTALS, starts): planes} | {(key, starts): n[None] for key, n in counts.items()}


def _merged(first: _ChunkSums, second: _ChunkSums) -> _ChunkSums:
    with np.errstate(over="ignore"):
        added = {key: first[key] + second[key] for key in first.keys() & second.keys()}
    return first | second | added


def missing_counts(
    cases: Cases, keep: Sequence[int], n: int, references: Iterable[int]
) -> dict[tuple[int, ...], Float64s]:
    """Return the counts of `MissingCounts` for these references, each shaped as a plane of totals.

    `n` is the number of complete cases. This reads the observations again and, if their gaps do not
    explain all that was dropped, the forecasts too.
    """
    if len(cases.forecasts) == 1 or n == math.prod(cases.shape):
        return {}
    if (observed := _count(cases, [], keep)).sum() == n:
        return {}
    systems = range(len(cases.forecasts))
    own = {at: gaps for at in systems if (gaps := observed - _count(cases, [at], keep)).any()}
    counts: dict[tuple[int, ...], Float64s] = {(at,): gaps for at, gaps in own.items()}
    for at, other in itertools.product(own, own.keys() & references):
        if at != other:
            either = observed - _count(cases, [at, other], keep)
            counts[at, other] = own[at] + own[other] - either
    return counts


def lacking(cases: Cases, systems: Sequence[str], n: int) -> dict[str, int]:
    """Return how many observed cases each system lacks, if that cost another system any cases."""
    counts = missing_counts(cases._replace(groups=()), (), n, [0])
    rows = {key: np.array([count], np.int64) for key, count in counts.items()}
    return MissingCounts(0, rows).by_name(systems)


def _count(cases: Cases, systems: Sequence[int], keep: Sequence[int]) -> Float64s:
    """Count the cases that have an observation, and forecasts from all of these systems.

    The count comes from scoring them, since what makes a forecast missing depends on its kind.
    """
    forecasts = [cases.forecasts[at] for at in systems]
    forecasts = forecasts or [AbsoluteError()._forecast("obs", cases.obs.values)]
    region_set = cases.region_set if cases.knots else UNWEIGHTED
    counts: Float64s = drivers.totals(
        with_only(cases._replace(region_set=region_set), forecasts), keep
    )[-1]
    return counts.copy()


def with_only(cases: Cases, forecasts: Iterable[Forecast]) -> Cases:
    """Keep only some forecasts. The cases keep their shape, even if another gave it an axis."""
    fewer = cases._replace(forecasts=tuple(forecasts))
    if fewer.with_operands(list(fewer.operands())).shape == cases.shape:
        return fewer
    return fewer._replace(obs=Operand("obs", np.broadcast_to(cases.obs.values, cases.shape)))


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
