"""The numbers of a ranking: mean scores, relative skills, ranks and p-values.

Each group and region is ranked separately, in batches. The p-values are those of the model
confidence set, from `inference.joint`. `on_common_cases` does the whole job where all systems have
the same cases, and `pairwise` uses the other functions where they do not.

Those tests estimate a series' variance from its coefficients on a few slow cosines. Times finer
than a day, and very long series, are first summed into *runs* of consecutive times. A *note* is a
code that says why a test is missing or doubtful.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.compare.estimates import ROUNDING, batches, estimate_differences
from tailscore._analysis.compare.notes import NoteCode
from tailscore._analysis.inference import joint
from tailscore._analysis.inference.days import in_runs, run_count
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
        series_held = _series_held(systems, series, method)
        for part, groups, rows, n_days in batches(totals, series, series_held, regions, method):
            runs = min(run_count(rows.shape[-1], n_days), joint.MOST_TIMES)
            by_time = (by_system[system][part].take(rows, axis=-1) for system in order)
            sums = np.stack([in_runs(values, runs) for values in by_time])
            weight = in_runs(totals.weight[rows], runs)
            mean[groups, part] = means = (sums.sum(axis=-1) / weight.sum(axis=-1)).T
            skill[groups, part] = relative_skill(means[..., None], means[..., None, :])
            p_value[groups, part], notes = _test_systems(sums, weight, means, method, n_days)
            # If times within a day were summed, the note must speak of days and not of times.
            n_times = rows.shape[-1]
            if n_days is not None and n_days < n_times and runs < n_times:
                notes = np.where(notes == NoteCode.SPARSE, NoteCode.FEW_DAYS, notes)
            note[groups, part] = notes
    return with_ranks(series.n[:, None, None], mean, skill, mean, p_value, note)


def _series_held(systems: int, series: Series, method: Method) -> int:
    """Return the size of the largest working array for one group and region, counted in series.

    It holds either the systems' sums, or the cosine coefficients of all their pairs.
    """
    shortest = int(series.n_times.min(where=series.n_times > 0, initial=joint.MOST_TIMES))
    terms = joint.joint_terms(shortest, method.independent)
    return max(systems, math.comb(systems, 2) * terms // shortest)


def _test_systems(
    sums: Float64s, weight: Float64s, means: Float64s, method: Method, n_days: int | None
) -> tuple[Any, Any]:
    """Return the p-values and notes, from sums of shape (systems, regions, groups, times)."""
    systems, regions, _, n = sums.shape
    if systems == 1:
        return 1.0, NoteCode.NONE
    if n < joint.FEWEST_TIMES:
        return np.nan, NoteCode.SHORT
    rankings = sums.transpose(2, 1, 0, 3).reshape(-1, systems, n)
    weights = np.repeat(weight, regions, axis=0)[:, None]
    pairs = joint.measure_pairs(rankings, weights, ROUNDING, method.independent)
    p_value, beaten_by = joint.confidence_set(pairs, systems, method)
    p_value, beaten_by = p_value.reshape(means.shape), beaten_by.reshape(means.shape)

    # A system's note is the one that `compare` would give it against its deciding rival.
    notes = np.full(means.shape, NoteCode.NONE, np.uint8)
    rivals = deciding_rivals(p_value, beaten_by, means, method)
    all_zero = (means == 0).all(axis=-1)  # common in tails, where testing every tie would be slow
    notes[all_zero], rivals[all_zero] = NoteCode.SAME, False
    wanted = np.argwhere(rivals)
    step = means.size  # as many series as `sums` holds
    for group, region, system, rival in (
        wanted[at : at + step].T for at in range(0, len(wanted), step)
    ):
        system_sums, rival_sums = sums[system, region, group], sums[rival, region, group]
        differences, _ = estimate_differences(
            system_sums, rival_sums, weight[group], method, n_days
        )
        np.maximum.at(notes, (group, region, system), differences.note)
    return p_value, notes


def deciding_rivals(
    p_value: Float64s, beaten_by: Integers, rank_by: Float64s, method: Method
) -> NDArray[np.bool_]:
    """Mark, along a new last axis, the other systems that each system's verdict rests on.

    That is the one that eliminated it or, if none did, all those that tie for the lead. A system's
    note describes its differences from them. If they give different notes it takes the one with
    the highest code, so that the choice does not depend on their names.
    """
    systems = np.arange(rank_by.shape[-1])
    leads = rank_by * (1 - ROUNDING) <= np.fmin.reduce(rank_by, axis=-1, keepdims=True)
    is_out = (p_value <= method.risk)[..., None]
    rivals = np.where(is_out, beaten_by[..., None] == systems, leads[..., None, :])
    return np.asarray(rivals & (systems[:, None] != systems))


def relative_skill(means: Float64s, rivals: Float64s, max_log_ratio: float = np.inf) -> Float64s:
    """Return the geometric mean of `means` / `rivals` along the last axis, skipping missing ones.

    No ratio counts as more than exp(`max_log_ratio`), or as less than its inverse.
    """
    met = ~np.isnan(means) & ~np.isnan(rivals)
    logs = np.where(met & (means != rivals), np.log(means) - np.log(rivals), 0).clip(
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
    # Position 0 is the total. Any other region in which every system scores 0 was never reached.
    unreached = ~(mean > 0).any(axis=-1, keepdims=True) & ~unranked
    note[:, 1:][unreached[:, 1:]] = NoteCode.UNREACHED
    return Standings(n, mean, skill, rank, p_value, note)
