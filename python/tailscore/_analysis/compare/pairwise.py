"""A ranking in which each pair of systems meets on the cases that both have.

Each pair, in each group, is treated as a group of its own with two systems. So its series has
only the times at which it met, as in `compare`. A system is also paired with itself, for its own
mean.
"""

import math
import operator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.compare import standings
from tailscore._analysis.compare.estimates import ROUNDING, batches, estimate
from tailscore._analysis.compare.notes import Note
from tailscore._analysis.compare.pooled import Paired, checked_size
from tailscore._analysis.compare.ranking import Ranking, made_ranking
from tailscore._analysis.inference import joint
from tailscore._analysis.inference.methods import Method
from tailscore._analysis.results import dropped
from tailscore._analysis.results.labelled import Labelled
from tailscore._base.arrays import Float64s, Integers
from tailscore._scoring.engine import drivers
from tailscore._scoring.engine.cases import Cases, Operand
from tailscore._scoring.groups.labels import MISSING, Labels, combine, rank
from tailscore._scoring.groups.totals import Groups, Series, Totals

_AT_ONCE = 2**21  # scores of single cases that are held at a time


def pool_pairs(given: Labelled) -> Paired:
    order = np.argsort(given.systems)
    cases = given.cases._replace(forecasts=tuple(given.cases.forecasts[i] for i in order))
    numbers, keys = combine(given.keys)
    rows, systems = Groups([dict(enumerate(keys))]), len(order)
    checked_size(rows, systems * (systems + 1) * (len(cases.region_set) + 1))

    cases = cases._replace(groups=(Operand("time and by", numbers),))
    summarise = partial(_in_slabs, rows.shape[0])
    if cases.lazy:
        from tailscore._scoring.engine.lazy import fold_chunks

        planes = fold_chunks(cases, summarise, operator.add)
    else:
        planes = summarise(cases, ())
    drivers.checked(planes)
    anyone = Totals.of(planes[-2:, -1], rows)
    met = Totals(planes[:-1, :-1].swapaxes(0, 1), planes[-1, :-1].astype(np.int64), rows)
    n_dropped = math.prod(cases.shape) - int(anyone.n.sum())
    return Paired(given.score, given.systems, given.by, anyone, met, n_dropped, given.remarks)


def pairwise_ranking(paired: Paired, method: Method) -> Ranking:
    overall, (planes, n, rows, _) = paired.totals.series(), paired.pairs
    pairs = np.arange(len(planes))
    by_pair = Groups([{0: Labels(pairs, pairs)}, dict(enumerate(rows.labels(), 1))])
    totals = Totals(planes.swapaxes(0, 1).reshape(planes.shape[1], -1), n.ravel(), by_pair)
    with np.errstate(all="ignore"):
        found = _standings(totals, len(paired.systems), method)
    remarks = (*paired.remarks, *dropped.remarks({}, overall.keys, overall.n))
    found = found.of_systems(np.argsort(np.argsort(paired.systems)))
    return made_ranking(paired, overall, found, method, "pairwise", paired.n_dropped, remarks)


def _in_slabs(rows: int, cases: Cases, _: object) -> Float64s:
    """(2 × regions + 2, pairs + 1, rows). The last "pair" counts the cases that any system has."""
    systems, regions = len(cases.forecasts), len(cases.region_set)
    planes = np.zeros((2 * regions + 2, systems * (systems + 1) // 2 + 1, rows))
    for slab in cases.slabs(_AT_ONCE // (systems * (regions + 2))):
        row = np.broadcast_to(slab.groups[0].values, slab.shape).reshape(-1)
        labelled = np.flatnonzero(row != MISSING)
        if len(labelled):
            used, place = rank(row[labelled].astype(np.intp))
            planes[..., used] += _pair_totals(_terms(slab)[labelled], place, len(used))
    return planes


def _terms(cases: Cases) -> Float64s:
    """For each case and system: its weighted scores, its weight and a count, or else zeros."""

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


def _pair_totals(terms: Float64s, row: Integers, rows: int) -> Float64s:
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
    for alike in sharing.values():
        sums = summed(terms[:, alike[0], -1], terms)
        as_second, as_first = (np.flatnonzero(np.isin(side, alike)) for side in (second, first))
        planes[:regions, as_second] = sums[:regions, first[as_second]]
        planes[regions:, as_first] = sums[:, second[as_first]]
    anyone = terms[..., -2:].max(axis=1)
    planes[-2:, -1] = summed(anyone[:, -1], anyone)
    return planes


def _standings(totals: Totals, systems: int, method: Method) -> standings.Standings:
    series = totals.series()
    found = estimate(totals, series, 2, 1, method)
    first, second = np.triu_indices(systems)
    regions, own = found.means.shape[1], np.arange(systems)

    def square(upper: NDArray[Any], lower: NDArray[Any]) -> NDArray[Any]:
        """From (regions, pairs × groups) to (groups, regions, systems, systems)."""
        upper, lower = (
            side.reshape(len(side), len(first), -1).transpose(2, 0, 1) for side in (upper, lower)
        )
        full = np.empty((*upper.shape[:2], systems, systems), upper.dtype)
        full[..., second, first], full[..., first, second] = lower, upper
        return full

    means = square(*found.means)
    n = square(*[found.n[None]] * 2)[..., own, own]
    notes = square(*[found.contrasts.note[0]] * 2)
    mean, skill = means[..., own, own], standings.relative_skill(means, means.swapaxes(-1, -2))
    present = ~np.isnan(mean)
    alone = (np.sum(~np.isnan(means), axis=-1) == 1) & (present.sum(axis=-1, keepdims=True) > 1)
    # One mean of 0 or infinity does the same to every skill, but must not tie all the ranks.
    merit = standings.relative_skill(means, means.swapaxes(-1, -2), most=500)
    skill[alone] = merit[alone] = np.nan

    p_value, victors = np.ones(mean.shape), np.zeros(mean.shape, np.intp)
    if systems > 1:
        pairs = _measured(totals, series, regions, first < second)
        tested, lost_to = joint.confidence_set(pairs, systems, method)
        p_value[:], victors[:] = tested.reshape(mean.shape), lost_to.reshape(mean.shape)
    rival = standings.rivals(p_value, victors, merit, method)
    note = np.take_along_axis(notes, rival[..., None], axis=-1)[..., 0]
    times = square(*[found.n_times[None]] * 2)
    met = np.take_along_axis(times, rival[..., None], axis=-1)[..., 0]
    conditions = {
        Note.NO_CASES: ~present,
        Note.ALONE: alone,
        Note.NONE: rival == own,
        Note.APART: met == 0,
        Note.SHORT: met < joint.FEWEST_TIMES,
    }
    note = np.select([*conditions.values()], [*conditions], note)
    return standings.finished(n, mean, skill, merit, p_value, note)


def _measured(
    totals: Totals, series: Series, regions: int, distinct: NDArray[np.bool_]
) -> joint.Pairs:
    """The pairs of two `distinct` systems, with a contest for each group and region."""
    statistic, scale = np.zeros((2, len(series.n), regions))
    terms = np.full(statistic.shape, 2)
    cosines = np.zeros((*statistic.shape, joint.joint_terms(int(series.n_times.max()))))
    sides = np.split(totals.sums, 2)
    for part, groups, rows in batches(series, 2, regions):
        if rows.shape[-1] >= joint.FEWEST_TIMES:
            both = np.stack([side[part].take(rows, axis=-1) for side in sides])
            sums = joint.in_runs(both).transpose(2, 1, 0, 3)
            shape = sums.shape[:2]
            weight = np.repeat(joint.in_runs(totals.weight[rows]), shape[1], axis=0)[:, None]
            found = joint.measure_pairs(sums.reshape(-1, *sums.shape[2:]), weight, ROUNDING)
            statistic[groups, part] = found.statistic.reshape(shape)
            scale[groups, part], terms[groups, part] = found.scale.reshape(shape), found.terms
            gaps = found.cosines[:, 0] - found.cosines[:, 1]
            cosines[groups, part, : found.terms] = gaps.reshape(*shape, -1)
    by_contest = (
        values.reshape(len(distinct), -1, *values.shape[2:])[distinct].swapaxes(0, 1)
        for values in (statistic, cosines, scale, terms)
    )
    return joint.Pairs._make(by_contest)
