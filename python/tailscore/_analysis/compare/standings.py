"""From pooled sums to ranks and confidence sets, for all groups and regions at once."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.compare.estimates import ROUNDING, batches, contrast
from tailscore._analysis.compare.notes import Note
from tailscore._analysis.inference import joint
from tailscore._analysis.inference.methods import Method
from tailscore._base.arrays import Float64s, Integers
from tailscore._scoring.groups.totals import Series, Totals


class Standings(NamedTuple):
    """Each is (groups, regions, systems), or broadcasts to that."""

    n: Integers
    mean: Float64s
    relative_skill: Float64s
    rank: Integers  # 0 for a system that has none
    p_value: Float64s
    note: NDArray[Any]

    def of_systems(self, positions: Integers) -> "Standings":
        return Standings._make(np.broadcast_to(v, self.mean.shape)[..., positions] for v in self)


def on_common_cases(totals: Totals, series: Series, order: Integers, method: Method) -> Standings:
    """The systems are taken in this `order`, which settles ties."""
    systems = len(order)
    regions = len(totals.sums) // systems
    shape = (len(series.n), regions, systems)
    mean, skill, p_value = np.full((3, *shape), np.nan)
    note = np.full(shape, Note.NO_CASES, dtype=np.uint8)
    by_system = np.split(totals.sums, systems)
    # Infinite scores and variances of 0 pass through the arithmetic, and each gets its note.
    with np.errstate(all="ignore"):
        for part, groups, rows in batches(series, _series_held(systems, series), regions):
            own = (by_system[system][part].take(rows, axis=-1) for system in order)
            sums = np.stack(list(map(joint.in_runs, own)))
            weight = joint.in_runs(totals.weight[rows])
            mean[groups, part] = means = (sums.sum(axis=-1) / weight.sum(axis=-1)).T
            skill[groups, part] = relative_skill(means[..., None], means[..., None, :])
            p_value[groups, part], note[groups, part] = _tested(sums, weight, means, method)
    return finished(series.n[:, None, None], mean, skill, mean, p_value, note)


def _series_held(systems: int, series: Series) -> int:
    """The largest working array, in series: the systems' sums, or the cosines of their pairs."""
    shortest = int(series.n_times.min(where=series.n_times > 0, initial=joint.MOST_TIMES))
    return max(systems, math.comb(systems, 2) * joint.joint_terms(shortest) // shortest)


def _tested(sums: Float64s, weight: Float64s, means: Float64s, method: Method) -> tuple[Any, Any]:
    """The p-values and notes, from sums of shape (systems, regions, groups, times)."""
    systems, regions, _, n = sums.shape
    if systems == 1:
        return 1.0, Note.NONE
    if n < joint.FEWEST_TIMES:
        return np.nan, Note.SHORT
    contests = sums.transpose(2, 1, 0, 3).reshape(-1, systems, n)
    pairs = joint.measure_pairs(contests, np.repeat(weight, regions, axis=0)[:, None], ROUNDING)
    p_value, victors = joint.confidence_set(pairs, systems, method)
    p_value, victors = p_value.reshape(means.shape), victors.reshape(means.shape)
    rival = rivals(p_value, victors, means, method)
    theirs = np.take_along_axis(sums, rival.T[..., None], axis=0)
    notes = contrast(sums, theirs, weight, method).note.reshape(systems, regions, -1).T
    return p_value, np.where(rival == np.arange(systems), Note.NONE, notes)


def rivals(p_value: Float64s, victors: Integers, merit: Float64s, method: Method) -> Integers:
    """Whom a system's verdict rests on: the one that put it out, or else the leader."""
    leader = np.where(np.isnan(merit), np.inf, merit).argmin(axis=-1, keepdims=True)
    return np.where(p_value <= method.risk, victors, leader)


def relative_skill(own: Float64s, theirs: Float64s, most: float = np.inf) -> Float64s:
    """The geometric mean of the ratios along the last axis, without those that are missing.

    No ratio counts as more than exp(`most`), or less than its inverse.
    """
    met = ~np.isnan(own) & ~np.isnan(theirs)
    logs = np.where(met & (own != theirs), np.log(own) - np.log(theirs), 0).clip(-most, most)
    skill: Float64s = np.exp(logs.sum(axis=-1) / met.sum(axis=-1))
    return skill


def finished(
    n: Integers,
    mean: Float64s,
    skill: Float64s,
    merit: Float64s,
    p_value: Float64s,
    note: NDArray[Any],
) -> Standings:
    """The ranks follow `merit`, and equal systems share the better rank."""
    rank = np.ones(merit.shape, dtype=np.intp)
    for other in np.moveaxis(merit, -1, 0):
        rank += other[..., None] < merit * (1 - ROUNDING)
    unranked = np.isnan(merit)
    rank[unranked], p_value[unranked] = 0, np.nan
    unreached = ~(mean > 0).any(axis=-1, keepdims=True) & ~unranked
    note[:, 1:][unreached[:, 1:]] = Note.UNREACHED
    return Standings(n, mean, skill, rank, p_value, note)
