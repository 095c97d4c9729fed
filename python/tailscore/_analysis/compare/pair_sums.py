"""The summed scores of every pair of systems on the cases that both have, stored compactly.

A *row* is one group at one time. Forty systems make 820 pairs, so totals for every pair in every
row would take twenty times the memory of the systems' own. They are kept by pattern instead. A
case's *pattern* is the set of systems that have a forecast for it, and a pair's totals are the sum
over the patterns that include both. `PairSums.expanded` works those out for a few rows at a time.
Only if systems have scattered gaps, so that a row has more patterns than there are systems, are the
pairs smaller; `compacted` then switches to them.

Pairs are in the order of `np.triu_indices`, so a system is also paired with itself. The *planes* of
some totals are the quantities that are summed: each region's weighted score, the weight, and so on.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.results.patterns import PATTERNS, Sums, as_patterns, systems_in
from tailscore._base.arrays import Float64s, Integers
from tailscore._scoring.groups.labels import MISSING, combine
from tailscore._scoring.groups.totals import Groups, Totals, merged_by_name

# The name of the totals by pair. Their leading axis is the pair, and their planes are those of
# `PairSums.expanded`. One more "pair" holds the weight and count of the cases that any system has.
PAIRS = "pairs"


class PairSums(NamedTuple):
    """A list of entries, each of which adds to one row. An entry is by pattern or by pair."""

    # By pattern: each system's weighted scores, and its weight and count, or zeros if it is not in
    # the pattern. The shape is (entries, systems, regions + 2).
    terms: Float64s
    rows: Integers  # the row that each of those entries adds to
    # Already by pair: the shape is (2 × regions + 2, pairs, entries).
    pairs: Float64s
    pair_rows: Integers

    @classmethod
    def of(
        cls, sums: Float64s, weight: Float64s, n: Integers, has: NDArray[np.bool_], rows: Integers
    ) -> PairSums:
        """Make entries by pattern. `has` is (systems, entries), and says who is in each pattern.

        `sums` is (systems × regions, entries), with each system's regions in turn.
        """
        systems, regions = len(has), len(sums) // len(has)
        terms = np.empty((len(n), systems, regions + 2))
        terms[..., :-2] = sums.T.reshape(len(n), systems, regions)
        terms[..., -2], terms[..., -1] = (has * weight).T, (has * n).T
        no_pairs = np.empty((2 * regions + 2, systems * (systems + 1) // 2, 0))
        return cls(terms, rows, no_pairs, np.empty(0, np.intp))

    def moved(self, new_rows: Integers) -> PairSums:
        """Give each row a new number, which several may share, or drop it with MISSING."""
        rows, pair_rows = new_rows[self.rows], new_rows[self.pair_rows]
        if (kept := rows != MISSING).all() & (kept_pairs := pair_rows != MISSING).all():
            return self._replace(rows=rows, pair_rows=pair_rows)
        pairs = self.pairs[..., kept_pairs]
        return PairSums(self.terms[kept], rows[kept], pairs, pair_rows[kept_pairs])

    def of_two(self, first: int, second: int) -> PairSums:
        """Keep two systems, of which the first must not come after the second."""
        position = np.zeros((self.terms.shape[1],) * 2, np.intp)
        position[np.triu_indices(len(position))] = np.arange(self.pairs.shape[1])
        pairs = self.pairs[:, position[[first, first, second], [first, second, second]]]
        return self._replace(terms=self.terms[:, [first, second]], pairs=pairs)

    def expanded(self, count: int) -> Float64s:
        """The totals of `count` rows, in the shape (2 × regions + 2, pairs, rows).

        The first axis holds the sums of the pair's first system, those of its second, the weight
        and the count.
        """
        terms, (_, systems, regions) = self.terms, self.terms[..., :-2].shape
        planes = np.zeros((*self.pairs.shape[:2], count))
        first, second = np.triu_indices(systems)
        # Systems that have the same cases share one pass.
        sharing: dict[bytes, list[int]] = {}
        for system in range(systems):
            sharing.setdefault(np.packbits(terms[:, system, -1] > 0).tobytes(), []).append(system)
        for alike in sharing.values():
            # Sum every system over the entries that these systems have. That gives the first
            # system's sums for pairs whose second is among them, and the rest for the converse.
            sums = _summed(terms, self.rows, count, terms[:, alike[0], -1] > 0)
            as_second, as_first = (np.flatnonzero(np.isin(side, alike)) for side in (second, first))
            planes[:regions, as_second] = sums[:regions, first[as_second]]
            planes[regions:, as_first] = sums[:, second[as_first]]
        if len(self.pair_rows):
            planes += _summed(self.pairs.T, self.pair_rows, count, np.ones_like(self.pair_rows))
        return planes


def _summed(values: Float64s, rows: Integers, count: int, chosen: NDArray[np.generic]) -> Float64s:
    """Add the `chosen` entries of `values` into their rows, and reverse the order of the axes."""
    from scipy.sparse import csr_array

    which, entry_shape = np.flatnonzero(chosen), values.shape[1:]
    picks = csr_array((np.ones(len(which)), (rows[which], which)), shape=(count, len(rows)))
    sums = np.asarray(picks @ values.reshape(len(rows), entry_shape[0] * entry_shape[1]))
    return sums.reshape(count, *entry_shape).T


def compacted(systems: int, sums: Sums) -> Sums:
    """Turn totals by pattern into totals by pair, if those are smaller.

    Each row then keeps one entry by pattern, which has no system. It holds only the row's size,
    which is the number of all its cases, scored or not.
    """
    totals = sums[PATTERNS]
    keys = totals.groups.labels()[:-1]
    rows, row_keys = combine(keys)
    if len(rows) <= (systems + 1) * (count := len(row_keys[0].codes)):
        return sums
    has = systems_in(totals, systems)
    planes = PairSums.of(totals.sums[:-1], totals.weight, totals.n, has, rows).expanded(count)
    # The extra "pair" that holds the weight and count of the cases that any system has.
    anyone = np.zeros((len(planes), 1, count))
    anyone[-2:, 0] = np.bincount(rows, totals.weight), np.bincount(rows, totals.n * has.any(axis=0))
    planes, groups = np.hstack([planes, anyone]), Groups([dict(enumerate(row_keys))])
    pairs = Totals(planes[:-1].swapaxes(0, 1), planes[-1].astype(np.int64), groups)
    emptied = np.zeros_like(totals.planes)
    emptied[-2] = totals.planes[-2]  # the sizes
    nobody = as_patterns(np.zeros((systems, 1), bool)).take(np.zeros_like(rows))
    remainder = Totals(emptied, 0 * totals.n).regrouped([*keys, nobody])
    return merged_by_name([{**sums, PATTERNS: remainder}, {PAIRS: pairs}])
