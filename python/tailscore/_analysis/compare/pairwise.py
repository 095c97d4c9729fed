"""`rank(cases="pairwise")`: each pair of systems is compared on the cases that both have.

This suits systems that cover different cases, such as the entries of a forecast hub. `pair_totals`
scores the cases into the compact sums of `pair_sums.py`, and `pairwise_ranking` ranks the systems
from those, a few groups at a time.

Each pair, in each group, is treated as a group of its own with two systems. Its series then holds
only the times at which both have cases, as in `compare`. A system is also paired with itself, which
gives its mean over all its own cases.

A case's *pattern* is the set of systems that have a forecast for it. The sums come as *entries*,
each for one group, one time, and either one pattern or all the pairs. *Keys* are the labels of the
groups, and last of the time. The `planes` of some totals are their weighted scores, and last their
weights. The ranks follow the *relative skill*: the geometric mean, over the systems that one has
met, of its mean score over theirs.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.compare import standings
from tailscore._analysis.compare.estimates import ROUNDING, batches, estimate
from tailscore._analysis.compare.notes import NoteCode
from tailscore._analysis.compare.pair_sums import PAIRS, PairSums, compacted
from tailscore._analysis.compare.ranking import Ranking, new_ranking
from tailscore._analysis.compare.totals import PairTotals, checked_size
from tailscore._analysis.inference import joint
from tailscore._analysis.inference.days import in_runs, run_count
from tailscore._analysis.inference.methods import Method
from tailscore._analysis.results import dropped
from tailscore._analysis.results.labelled import LabelledCases
from tailscore._analysis.results.patterns import PATTERNS, Sums, pattern_sums, systems_in
from tailscore._base.arrays import Integers
from tailscore._base.options import option
from tailscore._base.text import shortened
from tailscore._scoring.engine import drivers
from tailscore._scoring.engine.cases import Cases
from tailscore._scoring.groups.labels import MISSING, Labels, combine
from tailscore._scoring.groups.totals import Groups, Series, Totals, joined
from tailscore._scoring.scores.base import Score

MOST_SYSTEMS = 300
_NEARLY_ALL = 0.9  # of the cases; in a hub almost every team misses a few
_BATCH_SUMS = 1 << 21  # how many sums of pairs are held at a time, unless one group has more


def check_systems(count: int) -> None:
    """Refuse too many systems. Time and memory grow with the square of their number."""
    if count > MOST_SYSTEMS:
        raise ValueError(
            f"{option('cases', 'pairwise')} compares every two systems, and takes at most "
            f"{MOST_SYSTEMS}, but there are {count:,}; rank fewer, or rank them on common cases"
        )


def in_order_of_names(systems: Sequence[str], cases: Cases) -> Cases:
    """Sort the systems, so that the order in which they were given changes no bit of the result."""
    return cases._replace(forecasts=tuple(cases.forecasts[at] for at in np.argsort(systems)))


def pair_totals(given: LabelledCases) -> PairTotals:
    """Score the cases, and sum them for each pair of systems, group and time."""
    check_systems(count := len(given.systems))
    cases = in_order_of_names(given.systems, given.cases)
    entries = PairEntries(pattern_sums(cases, given.keys, partial(compacted, count)), count)
    size, all_entries = math.prod(cases.shape), np.arange(len(entries.sizes))
    paired = entries.totals(
        given.score, given.systems, given.by, given.remarks, size, all_entries, entries.keys
    )
    return paired.across_series() if given.independent else paired


class PairEntries:
    """The entries of some `compacted` sums in one list: those by pattern, then those by pair.

    For each entry, `keys` has its labels, `sizes` the number of all its cases, and `counts` the
    number of those that any system has.
    """

    def __init__(self, sums: Sums, systems: int) -> None:
        self._patterns, self._pairs = patterns, pairs = sums[PATTERNS], sums.get(PAIRS)
        self._has = systems_in(patterns, systems)
        self.keys, self.sizes = patterns.groups.labels()[:-1], patterns.sums[-1]
        self._weights, self.counts = patterns.weight, patterns.n * self._has.any(axis=0)
        if pairs is not None:
            self.keys = [*map(joined, zip(self.keys, pairs.groups.labels(), strict=True))]
            self.sizes = np.pad(self.sizes, (0, pairs.n.shape[1]))
            self._weights = np.append(self._weights, pairs.weight[-1])
            self.counts = np.append(self.counts, pairs.n[-1])

    def totals(
        self,
        score: Score,
        systems: tuple[str, ...],
        by: tuple[str, ...],
        remarks: tuple[str, ...],
        size: int,
        chosen: Integers,
        keys: Sequence[Labels],
    ) -> PairTotals:
        """The totals of the entries `chosen`, under these keys, out of `size` cases in all."""
        rows, patterns = combine(keys)[0], self._patterns
        anyone = Totals(self._weights[None, chosen], self.counts[chosen]).regrouped(keys)
        drivers.checked(np.vstack([anyone.weight, anyone.n]))  # raises if weights are out of range
        by_pattern = chosen < len(patterns.n)
        positions = chosen[by_pattern]
        # After the scores, the planes by pattern hold the sizes and then the weights.
        planes = patterns.planes[:, positions]
        n = patterns.n[positions]
        has = self._has[:, positions]
        sums = PairSums.of(planes[:-2], planes[-1], n, has, rows[by_pattern])
        if (pairs := self._pairs) is not None:
            positions = chosen[~by_pattern] - len(patterns.n)
            # The last "pair" is left out, since it holds the cases that any system has.
            planes = np.hstack(
                [pairs.planes[:-1, :, positions], pairs.n[:-1, None, positions]]
            ).swapaxes(0, 1)
            sums = sums._replace(pairs=planes, pair_rows=rows[~by_pattern])
        return PairTotals(score, systems, by, anyone, sums, size - int(anyone.n.sum()), remarks)


def pairwise_ranking(paired: PairTotals, method: Method) -> Ranking:
    """Rank the systems from their totals by pair. `method` comes from `as_joint_method`."""
    check_systems(systems := len(paired.systems))
    method, overall = method.across_series(paired.independent), paired.totals.series()
    with np.errstate(all="ignore"):
        parts = [_standings(totals, systems, method) for totals in _few_groups_at_a_time(paired)]
    # The systems were scored in order of name. Put them back in the user's order.
    given_order = np.argsort(np.argsort(paired.systems))
    fields = zip(*(part.of_systems(given_order) for part in parts), strict=True)
    all_standings = standings.Standings._make(map(np.concatenate, fields))
    remarks = (*paired.remarks, *dropped.remarks({}, overall.keys, overall.n))
    remarks += _leaders_with_gaps(paired.systems, all_standings, overall.n)
    return new_ranking(
        paired, overall, all_standings, method, "pairwise", paired.n_dropped, remarks
    )


def _leaders_with_gaps(
    systems: Sequence[str], ranked: standings.Standings, n: Integers
) -> tuple[str, ...]:
    """Remark on systems that rank first although they lack many of their group's `n` cases."""
    leads = (ranked.rank == 1).any(axis=1)
    gappy = leads & (ranked.n[:, 0] < _NEARLY_ALL * n[:, None])
    if not (positions := np.flatnonzero(gappy.any(axis=0)).tolist()):
        return ()
    shares = (ranked.n[gappy[:, i], 0, i].sum() / n[gappy[:, i]].sum() for i in positions)
    listed = shortened(
        ", ".join(f"{systems[i]} ({s:.0%})" for i, s in zip(positions, shares, strict=True)), 300
    )
    return (
        f"a system ranks first with forecasts for only a part of the cases: {listed}. A pair is "
        "compared on the cases that both have, so skipping hard cases costs nothing",
    )


def _few_groups_at_a_time(paired: PairTotals) -> Iterator[Totals]:
    """Yield the totals of every pair for batches of the groups, with the pair as one more key."""
    rows, (planes, count) = paired.totals.groups, paired.pairs.pairs.shape[:2]
    pairs, row_numbers = np.arange(count), np.arange(len(paired.totals.n))
    ends = np.cumsum(rows.series_lengths())
    # A batch ends with the last group that starts before each multiple of the batch's size.
    batch = np.append(0, ends[:-1]) * (planes * count) // _BATCH_SUMS
    for start, end in itertools.pairwise([0, *ends[np.diff(batch, append=-1) != 0]]):
        batch_groups = Groups([dict(enumerate(rows.labels(row_numbers[start:end])))])
        checked_size(batch_groups, planes * count)  # raises if even this batch is too large
        new_rows = np.where(
            (start <= row_numbers) & (row_numbers < end), row_numbers - start, MISSING
        )
        sums = paired.pairs.moved(new_rows).expanded(end - start)
        keys = {at + 1: key for at, key in batch_groups.blocks[0].items()}
        yield Totals.of(sums, Groups([{0: Labels(pairs, pairs)}, keys]))


def _standings(totals: Totals, systems: int, method: Method) -> standings.Standings:
    """Rank and test the systems, from totals that have a group for each pair and real group."""
    series = totals.series()
    estimates = estimate(totals, series, 2, 1, method, with_ratios=False)
    first, second = np.triu_indices(systems)
    regions, diagonal = estimates.means.shape[1], np.arange(systems)

    def as_matrix(upper: NDArray[Any], lower: NDArray[Any]) -> NDArray[Any]:
        """Reshape from (regions, pairs × groups) to (groups, regions, systems, systems).

        A pair (i, j) puts its `upper` value at [i, j], and its `lower` value at [j, i].
        """
        upper, lower = (
            side.reshape(len(side), len(first), -1).transpose(2, 0, 1) for side in (upper, lower)
        )
        full = np.empty((*upper.shape[:2], systems, systems), upper.dtype)
        full[..., second, first], full[..., first, second] = lower, upper
        return full

    def symmetric(values: NDArray[Any]) -> NDArray[Any]:
        return as_matrix(values, values)

    # means[..., i, j] is the mean score of system i on the cases that it shares with system j.
    means = as_matrix(*estimates.means)
    n = symmetric(estimates.n[None])[..., diagonal, diagonal]
    notes = symmetric(estimates.differences.note[0])
    mean = means[..., diagonal, diagonal]
    skill = standings.relative_skill(means, means.swapaxes(-1, -2))
    present = ~np.isnan(mean)
    alone = (np.sum(~np.isnan(means), axis=-1) == 1) & (present.sum(axis=-1, keepdims=True) > 1)
    # One mean of 0 or infinity does the same to every skill, but must not tie all the ranks.
    rank_by = standings.relative_skill(means, means.swapaxes(-1, -2), max_log_ratio=500)
    skill[alone] = rank_by[alone] = np.nan

    p_value, beaten_by = np.ones(mean.shape), np.zeros(mean.shape, np.intp)
    if systems > 1:
        pairs = _pair_statistics(totals, series, regions, first < second, method)
        tested, lost_to = joint.confidence_set(pairs, systems, method)
        p_value[:], beaten_by[:] = tested.reshape(mean.shape), lost_to.reshape(mean.shape)
    # A system takes the note of its pair with the rival that decides its verdict.
    shared_times = symmetric(estimates.n_times[None])
    notes = np.select(
        [shared_times == 0, shared_times < joint.FEWEST_TIMES],
        [NoteCode.APART, NoteCode.SHORT],
        notes,
    )
    rivals = standings.deciding_rivals(p_value, beaten_by, rank_by, method)
    note = np.where(rivals, notes, NoteCode.NONE).max(axis=-1)
    note = np.select([~present, alone], [NoteCode.NO_CASES, NoteCode.ALONE], note)
    return standings.with_ranks(n, mean, skill, rank_by, p_value, note)


def _pair_statistics(
    totals: Totals, series: Series, regions: int, distinct: NDArray[np.bool_], method: Method
) -> joint.PairStatistics:
    """Return each pair's t statistic and cosine coefficients, for the model confidence set.

    `distinct` marks the pairs of two different systems, and only those are kept.
    """
    statistic, scale = np.zeros((2, len(series.n), regions))
    terms = np.full(statistic.shape, 2)
    most_terms = joint.joint_terms(int(series.n_times.max()), method.independent)
    cosines = np.zeros((*statistic.shape, most_terms))
    sides = np.split(totals.sums, 2)
    for part, groups, rows, n_days in batches(totals, series, 2, regions, method):
        if rows.shape[-1] >= joint.FEWEST_TIMES:
            runs = min(run_count(rows.shape[-1], n_days), joint.MOST_TIMES)
            both = np.stack([side[part].take(rows, axis=-1) for side in sides])
            sums = in_runs(both, runs).transpose(2, 1, 0, 3)
            shape = sums.shape[:2]
            weight = np.repeat(in_runs(totals.weight[rows], runs), shape[1], axis=0)[:, None]
            measured = joint.measure_pairs(
                sums.reshape(-1, *sums.shape[2:]), weight, ROUNDING, method.independent
            )
            statistic[groups, part] = measured.statistic.reshape(shape)
            scale[groups, part], terms[groups, part] = measured.scale.reshape(shape), measured.terms
            gaps = measured.cosines[:, 0] - measured.cosines[:, 1]
            cosines[groups, part, : measured.terms] = gaps.reshape(*shape, -1)
    by_ranking = (
        values.reshape(len(distinct), -1, *values.shape[2:])[distinct].swapaxes(0, 1)
        for values in (statistic, cosines, scale, terms)
    )
    return joint.PairStatistics._make(by_ranking)
