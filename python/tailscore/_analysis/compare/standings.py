"""The numbers of a ranking: mean scores, relative skills, ranks and p-values.

Each group and region is ranked separately, in batches. The p-values are those of the model
confidence set, from `inference.joint`. `on_common_cases` does the whole job where all systems have
the same cases, and `pairwise` uses the other functions where they do not.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.compare.estimates import ROUNDING, batches, estimate_differences
from tailscore._analysis.compare.notes import NoteCode
from tailscore._analysis.inference import joint
from tailscore._analysis.inference.methods import Method
from tailscore._base.arrays import Float64s, Integers
from tailscore._scoring.groups.totals import Series, Totals


class Standings(NamedTuple):
    """Where each system stands. Each field broadcasts to (groups, regions, systems)."""

    n: Integers
    mean: Float64s
    relative_skill: Float64s
    rank: Integers  # 0 for a system that has none
    p_value: Float64s
    note: NDArray[Any]

    def of_systems(self, positions: Integers) -> "Standings":
        """Return the standings with the systems rearranged into these `positions`."""
        return Standings._make(np.broadcast_to(v, self.mean.shape)[..., positions] for v in self)


def on_common_cases(totals: Totals, series: Series, order: Integers, method: Method) -> Standings:
    """Rank and test the systems in `totals`. They are taken in `order`, which settles ties."""
    systems = len(order)
    regions = len(totals.sums) // systems
    shape = (len(series.n), regions, systems)
    mean, skill, p_value = np.full((3, *shape), np.nan)
    note = np.full(shape, NoteCode.NO_CASES, dtype=np.uint8)
    by_system = np.split(totals.sums, systems)
    # Infinite scores and variances of 0 pass through the arithmetic, and each gets its note.
    with np.errstate(all="ignore"):
        for part, groups, rows in batches(series, _series_held(systems, series), regions):
            own = (by_system[system][part].take(rows, axis=-1) for system in order)
            sums = np.stack(list(map(joint.in_runs, own)))
            weight = joint.in_runs(totals.weight[rows])
            mean[groups, part] = means = (sums.sum(axis=-1) / weight.sum(axis=-1)).T
            skill[groups, part] = relative_skill(means[..., None], means[..., None, :])
            p_value[groups, part], note[groups, part] = _test_systems(sums, weight, means, method)
    return with_ranks(series.n[:, None, None], mean, skill, mean, p_value, note)


def _series_held(systems: int, series: Series) -> int:
    """Return the size of the largest working array for one group and region, counted in series.

    It holds either the systems' sums, or the cosine coefficients of all their pairs.
    """
    shortest = int(series.n_times.min(where=series.n_times > 0, initial=joint.MOST_TIMES))
    return max(systems, math.comb(systems, 2) * joint.joint_terms(shortest) // shortest)


def _test_systems(
    sums: Float64s, weight: Float64s, means: Float64s, method: Method
) -> tuple[Any, Any]:
    """Return the p-values and notes, from sums of shape (systems, regions, groups, times)."""
    systems, regions, _, n = sums.shape
    if systems == 1:
        return 1.0, NoteCode.NONE
    if n < joint.FEWEST_TIMES:
        return np.nan, NoteCode.SHORT
    rankings = sums.transpose(2, 1, 0, 3).reshape(-1, systems, n)
    pairs = joint.measure_pairs(rankings, np.repeat(weight, regions, axis=0)[:, None], ROUNDING)
    p_value, beaten_by = joint.confidence_set(pairs, systems, method)
    p_value, beaten_by = p_value.reshape(means.shape), beaten_by.reshape(means.shape)
    rival = deciding_rivals(p_value, beaten_by, means, method)
    theirs = np.take_along_axis(sums, rival.T[..., None], axis=0)
    notes = estimate_differences(sums, theirs, weight, method).note.reshape(systems, regions, -1).T
    return p_value, np.where(rival == np.arange(systems), NoteCode.NONE, notes)


def deciding_rivals(
    p_value: Float64s, beaten_by: Integers, rank_by: Float64s, method: Method
) -> Integers:
    """Return for each system the one that eliminated it or, if none did, the leader.

    A system's note describes its differences from this rival.
    """
    leader = np.where(np.isnan(rank_by), np.inf, rank_by).argmin(axis=-1, keepdims=True)
    return np.where(p_value <= method.risk, beaten_by, leader)


def relative_skill(own: Float64s, theirs: Float64s, max_log_ratio: float = np.inf) -> Float64s:
    """Return the geometric mean of `own` / `theirs` along the last axis, skipping missing ratios.

    No ratio counts as more than exp(`max_log_ratio`), or as less than its inverse.
    """
    met = ~np.isnan(own) & ~np.isnan(theirs)
    logs = np.where(met & (own != theirs), np.log(own) - np.log(theirs), 0).clip(
        -max_log_ratio, max_log_ratio
    )
    skill: Float64s = np.exp(logs.sum(axis=-1) / met.sum(axis=-1))
    return skill


def with_ranks(
    n: Integers,
    mean: Float64s,
    skill: Float64s,
    rank_by: Float64s,
    p_value: Float64s,
    note: NDArray[Any],
) -> Standings:
    """Rank the systems by `rank_by`, smallest first. Equal systems share the better rank."""
    rank = np.ones(rank_by.shape, dtype=np.intp)
    for other in np.moveaxis(rank_by, -1, 0):
        rank += other[..., None] < rank_by * (1 - ROUNDING)
    unranked = np.isnan(rank_by)
    rank[unranked], p_value[unranked] = 0, np.nan
    unreached = ~(mean > 0).any(axis=-1, keepdims=True) & ~unranked
    note[:, 1:][unreached[:, 1:]] = NoteCode.UNREACHED
    return Standings(n, mean, skill, rank, p_value, note)
