"""`rank(cases="pairwise")`: each pair of systems is compared on the cases that both have.

This suits systems that cover different cases, such as the entries of a forecast hub. `pair_totals`
scores the cases and sums them for each pair, and `pairwise_ranking` ranks the systems from those
sums.

Each pair, in each group, is treated as a group of its own with two systems. Its series then holds
only the times at which both have cases, as in `compare`. A system is also paired with itself, which
gives its mean over all its own cases.
"""

import math
import operator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.compare import standings
from tailscore._analysis.compare.estimates import ROUNDING, batches, estimate
from tailscore._analysis.compare.notes import NoteCode
from tailscore._analysis.compare.ranking import Ranking, new_ranking
from tailscore._analysis.compare.totals import PairTotals, checked_size
from tailscore._analysis.inference import joint
from tailscore._analysis.inference.days import in_runs, run_count
from tailscore._analysis.inference.methods import Method
from tailscore._analysis.results import dropped
from tailscore._analysis.results.labelled import LabelledCases
from tailscore._base.arrays import Float64s, Integers
from tailscore._scoring.engine import drivers
from tailscore._scoring.engine.cases import Cases, Operand
from tailscore._scoring.groups.labels import MISSING, Labels, combine, rank
from tailscore._scoring.groups.totals import Groups, Series, Totals

_BATCH_SCORES = 2**21  # scores of single cases that are held at a time


def pair_totals(given: LabelledCases) -> PairTotals:
    """Score the cases, and sum them for each pair of systems, group and time."""
    order = np.argsort(given.systems)
    cases = given.cases._replace(forecasts=tuple(given.cases.forecasts[i] for i in order))
    numbers, keys = combine(given.keys)
    rows, systems = Groups([dict(enumerate(keys))]), len(order)
    checked_size(rows, systems * (systems + 1) * (len(cases.region_set) + 1))

    cases = cases._replace(groups=(Operand("time and by", numbers),))
    summarise = partial(_sum_in_slabs, rows.shape[0])
    if cases.lazy:
        from tailscore._scoring.engine.lazy import fold_chunks

        planes = fold_chunks(cases, summarise, operator.add)
    else:
        planes = summarise(cases, ())
    drivers.checked(planes)
    any_system = Totals.of(planes[-2:, -1], rows)
    met = Totals(planes[:-1, :-1].swapaxes(0, 1), planes[-1, :-1].astype(np.int64), rows)
    n_dropped = math.prod(cases.shape) - int(any_system.n.sum())
    paired = PairTotals(
        given.score, given.systems, given.by, any_system, met, n_dropped, given.remarks
    )
    return paired.across_series() if given.independent else paired


def pairwise_ranking(paired: PairTotals, method: Method) -> Ranking:
    """Rank the systems from their totals by pair. `method` comes from `as_joint_method`."""
    method = method.across_series(paired.independent)
    overall, (planes, n, rows, _) = paired.totals.series(), paired.pairs
    pairs = np.arange(len(planes))
    by_pair = Groups([{0: Labels(pairs, pairs)}, dict(enumerate(rows.labels(), 1))])
    totals = Totals(planes.swapaxes(0, 1).reshape(planes.shape[1], -1), n.ravel(), by_pair)
    with np.errstate(all="ignore"):
        found = _standings(totals, len(paired.systems), method)
    remarks = (*paired.remarks, *dropped.remarks({}, overall.keys, overall.n))
    found = found.of_systems(np.argsort(np.argsort(paired.systems)))
    return new_ranking(paired, overall, found, method, "pairwise", paired.n_dropped, remarks)


def _sum_in_slabs(rows: int, cases: Cases, _: object) -> Float64s:
    """Sum the cases a slab at a time, so that the scores of single cases fit in memory.

    The result has shape (2 × regions + 2, pairs + 1, rows). Its first axis holds the sums of the
    pair's first system, those of its second, the weight and the count. The extra last "pair" has
    the weight and count of the cases that any system has.
    """
    systems, regions = len(cases.forecasts), len(cases.region_set)
    planes = np.zeros((2 * regions + 2, systems * (systems + 1) // 2 + 1, rows))
    for slab in cases.slabs(_BATCH_SCORES // (systems * (regions + 2))):
        row = np.broadcast_to(slab.groups[0].values, slab.shape).reshape(-1)
        labelled = np.flatnonzero(row != MISSING)
        if len(labelled):
            used, place = rank(row[labelled].astype(np.intp))
            planes[..., used] += _sum_pairs(_case_terms(slab)[labelled], place, len(used))
    return planes


def _case_terms(cases: Cases) -> Float64s:
    """Return each case's weighted scores, its weight and a 1, or zeros where a system lacks it.

    The shape is (cases, systems, regions + 2).
    """

    def flat(values: object) -> Float64s:
        return np.broadcast_to(np.asarray(values, dtype=np.float64), cases.shape).reshape(-1)

    weight = flat(1 if cases.weights is None else cases.weights.values)
    terms = np.ones((len(cases.forecasts), len(cases.region_set) + 2, len(weight)))
    for own, forecast in zip(terms, cases.forecasts, strict=True):
        alone = cases._replace(forecasts=(forecast,), groups=())
        own[:-2] = list(map(flat, drivers.per_case(alone.with_operands(list(alone.operands())))))
        absent = np.isnan(own).any(axis=0) | np.isnan(weight)
        own[:-1, weight == 0] = 0  # an infinite score counts for nothing there
        own[:-1] *= weight
        own[:, absent] = 0
    return terms.transpose(2, 0, 1)


def _sum_pairs(terms: Float64s, row: Integers, rows: int) -> Float64s:
    """Sum the result of `_case_terms` into each case's `row`, laid out as in `_sum_in_slabs`."""
    from scipy.sparse import csr_array

    def summed(chosen: Float64s, values: Float64s) -> Float64s:
        which = np.flatnonzero(chosen)
        picks = csr_array((np.ones(len(which)), (row[which], which)), shape=(rows, len(row)))
        return np.asarray(picks @ values.reshape(len(row), -1)).reshape(rows, *values.shape[1:]).T

    terms = np.ascontiguousarray(terms)
    systems, regions = terms.shape[1], terms.shape[2] - 2
    planes = np.zeros((2 * regions + 2, systems * (systems + 1) // 2 + 1, rows))
    first, second = np.triu_indices(systems)
    # Systems that have the same cases share one pass.
    sharing: dict[bytes, list[int]] = {}
    for system in range(systems):
        sharing.setdefault(np.packbits(terms[:, system, -1] > 0).tobytes(), []).append(system)
    for same_cases in sharing.values():
        sums = summed(terms[:, same_cases[0], -1], terms)
        as_second, as_first = (
            np.flatnonzero(np.isin(side, same_cases)) for side in (second, first)
        )
        planes[:regions, as_second] = sums[:regions, first[as_second]]
        planes[regions:, as_first] = sums[:, second[as_first]]
    any_system = terms[..., -2:].max(axis=1)
    planes[-2:, -1] = summed(any_system[:, -1], any_system)
    return planes


def _standings(totals: Totals, systems: int, method: Method) -> standings.Standings:
    """Rank and test the systems, from totals that have a group for each pair and real group."""
    series = totals.series()
    found = estimate(totals, series, 2, 1, method, with_ratios=False)
    first, second = np.triu_indices(systems)
    regions, own = found.means.shape[1], np.arange(systems)

    def as_matrix(upper: NDArray[Any], lower: NDArray[Any]) -> NDArray[Any]:
        """From (regions, pairs × groups) to (groups, regions, systems, systems)."""
        upper, lower = (
            side.reshape(len(side), len(first), -1).transpose(2, 0, 1) for side in (upper, lower)
        )
        full = np.empty((*upper.shape[:2], systems, systems), upper.dtype)
        full[..., second, first], full[..., first, second] = lower, upper
        return full

    means = as_matrix(*found.means)
    n = as_matrix(*[found.n[None]] * 2)[..., own, own]
    notes = as_matrix(*[found.differences.note[0]] * 2)
    mean, skill = means[..., own, own], standings.relative_skill(means, means.swapaxes(-1, -2))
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
    met = as_matrix(*[found.n_times[None]] * 2)
    notes = np.select([met == 0, met < joint.FEWEST_TIMES], [NoteCode.APART, NoteCode.SHORT], notes)
    rivals = standings.deciding_rivals(p_value, beaten_by, rank_by, method)
    note = np.where(rivals, notes, NoteCode.NONE).max(axis=-1)
    note = np.select([~present, alone], [NoteCode.NO_CASES, NoteCode.ALONE], note)
    return standings.with_ranks(n, mean, skill, rank_by, p_value, note)


def _pair_statistics(
    totals: Totals, series: Series, regions: int, distinct: NDArray[np.bool_], method: Method
) -> joint.PairStatistics:
    """Return what the confidence set needs for each group and region.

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
            found = joint.measure_pairs(
                sums.reshape(-1, *sums.shape[2:]), weight, ROUNDING, method.independent
            )
            statistic[groups, part] = found.statistic.reshape(shape)
            scale[groups, part], terms[groups, part] = found.scale.reshape(shape), found.terms
            gaps = found.cosines[:, 0] - found.cosines[:, 1]
            cosines[groups, part, : found.terms] = gaps.reshape(*shape, -1)
    by_ranking = (
        values.reshape(len(distinct), -1, *values.shape[2:])[distinct].swapaxes(0, 1)
        for values in (statistic, cosines, scale, terms)
    )
    return joint.PairStatistics._make(by_ranking)
