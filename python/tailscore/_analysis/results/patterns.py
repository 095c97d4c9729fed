"""Totals of systems that do not all have the same cases.

A case's *pattern* is the set of systems that have a forecast for it. If the scores are summed apart
for each group, time and pattern, then the totals of any set of systems on their common cases can be
had later, by adding up the patterns that include them all. Pairwise rankings and histories both
start from these totals. Few patterns occur in practice, since a system mostly misses whole days.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.results.dropped import with_only
from tailscore._base.arrays import Float64s, Integers
from tailscore._scoring.engine import drivers
from tailscore._scoring.engine.cases import Cases, Forecast, Operand
from tailscore._scoring.groups.labels import MISSING, Labels, combine, rank
from tailscore._scoring.groups.pooling import Pooling
from tailscore._scoring.groups.totals import Groups, Totals, merged_by_name
from tailscore._scoring.regions.region_set import UNWEIGHTED
from tailscore._scoring.scores.point import AbsoluteError

# The name of the totals by pattern, in a dictionary that may hold others. Their last key is the
# pattern, `n` counts the observed cases, and the sums are each system's regions (0 for a system
# that is not in the pattern) and then the number of all cases, observed or not.
PATTERNS = "patterns"
_SLAB = 1 << 21  # cases

Sums = dict[str, Totals]


def pattern_sums(
    cases: Cases, keys: Sequence[Labels], compact: Callable[[Sums], Sums] = dict
) -> Sums:
    """Sum the cases by `keys` and by pattern. `compact` may recast the sums as they grow."""
    numbers, found = combine(keys)
    if not (rows := len(found[0].codes)):
        raise ValueError("every case has a missing label in by or time")

    def merge(first: Sums, second: Sums) -> Sums:
        return compact(merged_by_name([first, second])) if first and second else first | second

    cases = cases._replace(groups=(Operand("time and by", numbers),))
    summarise = partial(_in_slabs, rows, compact, merge)
    if cases.lazy:
        from tailscore._scoring.engine.lazy import fold_chunks

        sums = fold_chunks(cases, summarise, merge)
    else:
        sums = summarise(cases, ())

    def with_keys(totals: Totals) -> Totals:
        row, *pattern = totals.groups.labels()
        labels = [*(key.take(row.each()) for key in found), *pattern]
        return totals._replace(groups=Groups([dict(enumerate(labels))]))

    return {name: with_keys(totals) for name, totals in sums.items()}


def systems_in(totals: Totals, systems: int) -> NDArray[np.bool_]:
    """Return which systems have the cases of each row, in the shape (systems, rows)."""
    values, codes = totals.groups.labels()[-1]
    width = math.ceil(systems / 8)
    bits = np.unpackbits(values.astype(f"S{width}").view(np.uint8).reshape(-1, width), axis=1)
    return np.asarray(bits.T[:systems, codes].astype(bool) & (totals.n > 0))


def as_patterns(has: NDArray[np.bool_]) -> Labels:
    """The reverse of `systems_in`: a pattern is stored as bytes, with a bit for each system."""
    packed = np.ascontiguousarray(np.packbits(has.T, axis=1))
    return rank(packed.view(f"S{packed.shape[1]}")[:, 0])


def _in_slabs(
    rows: int,
    compact: Callable[[Sums], Sums],
    merge: Callable[[Sums, Sums], Sums],
    cases: Cases,
    _: object,
) -> Sums:
    """Sum cases whose one group operand is their row, in parts, to bound the memory used."""
    sums: Sums = {}
    for slab in cases.slabs(_SLAB):
        codes = np.array(slab.groups[0].values, np.intp, ndmin=len(slab.shape))
        if (codes != MISSING).any():
            totals = _by_pattern(slab._replace(groups=()), Labels(np.arange(rows), codes))
            sums = merge(sums, compact({PATTERNS: totals}))
    return sums


def _by_pattern(cases: Cases, row: Labels) -> Totals:
    pooling, systems = Pooling([row]), len(cases.forecasts)
    common, sizes = pooling.totals(cases), pooling.sizes(cases.shape)
    # The observations, scored against themselves, count the observed cases.
    unweighted = cases if cases.knots else cases._replace(region_set=UNWEIGHTED)
    observed = with_only(unweighted, [AbsoluteError()._forecast("obs", cases.obs.values)])
    if (common.n == sizes).all() or (common.n == pooling.totals(observed).n).all():
        everyone = as_patterns(np.ones((systems, 1), bool)).take(np.zeros_like(sizes))
        return _totals(common.sums, sizes, common.weight, common.n, pooling, everyone)

    present = [_present(unweighted, forecast) for forecast in cases.forecasts]
    numbers, flags = combine([Labels(np.arange(2), own.view(np.int8)) for own in present])
    patterns = as_patterns(np.array([flag.codes for flag in flags], bool))
    # The row is given the full shape, so that only the pairs of row and pattern that occur count.
    spread = Labels(row.values, np.broadcast_to(row.codes, cases.shape))
    pooling = Pooling([spread, patterns.take(numbers)], axes=[set(range(len(cases.shape)))] * 2)
    own = [pooling.totals(with_only(cases, [forecast])) for forecast in cases.forecasts]
    sums, weight = np.vstack([one.sums for one in own]), np.max([one.weight for one in own], axis=0)
    counts, pattern = pooling.totals(observed).n, pooling.groups.labels()[1]
    return _totals(sums, pooling.sizes(cases.shape), weight, counts, pooling, pattern)


def _present(cases: Cases, forecast: Forecast) -> NDArray[np.bool_]:
    """Which cases this system has. What makes a forecast missing depends on its kind."""
    scores = drivers.per_case(with_only(cases._replace(weights=None), [forecast]))
    return np.asarray(~np.isnan(scores[0]))


def _totals(
    sums: Float64s, sizes: Integers, weight: Float64s, n: Integers, rows: Pooling, pattern: Labels
) -> Totals:
    groups = Groups([{0: rows.groups.labels()[0], 1: pattern}])
    return Totals(np.vstack([sums, sizes, weight]), n, groups)
