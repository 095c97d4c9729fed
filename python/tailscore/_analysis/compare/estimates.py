"""The numbers of a comparison: mean scores, differences from the reference, and their intervals.

The input is the weighted sum of scores for each system, region, group and time. Each system, region
and group gives one time series of differences from the reference, which `inference.methods` tests.
A comparison by grid cell has millions of series, so groups with the same number of times are
stacked and tested together, in batches that fit in the cache.

`series` lists, for each group, the rows of the totals that hold its times. Times finer than a day
are first summed into about one *run* of consecutive times for each day. Each result has a *note*, a
code that says why its test is missing or doubtful. A batch is computed either by the Rust core
(`core_series`) or by numpy (`estimate_differences`), with the same results.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tailscore._analysis.compare import core_series
from tailscore._analysis.compare.notes import NoteCode
from tailscore._analysis.inference import sparse
from tailscore._analysis.inference.days import in_runs, run_count
from tailscore._analysis.inference.methods import (
    MeanTest,
    Method,
    infer,
    is_persistent,
    t_test,
    variance_terms,
    varies_more_slowly,
)
from tailscore._analysis.inference.ratio import RatioMoments, ratio_moments
from tailscore._analysis.results.period import days_in_series
from tailscore._base.arrays import Float64s, Integers
from tailscore._base.threads import for_each
from tailscore._scoring.groups.totals import Series, Totals

_BATCH_SUMS = 2**18  # sums in one batch of groups
_CORE_BATCH_SUMS = 2**21
_SHORT_SERIES = 64  # times
ROUNDING = 2.0**-46  # scores that are this close, relative to their size, are equal
_DOUBTS = [NoteCode.SPARSE, NoteCode.FEW_DAYS, NoteCode.CONCENTRATED]
# Indexed by a NoteCode: whether a record with that note still has an interval.
_IS_TESTED = np.isin(list(NoteCode), [NoteCode.NONE, *_DOUBTS, NoteCode.PERSISTENT, NoteCode.SLOW])


class Differences(NamedTuple):
    """Each other system against the reference. Fields have shape (systems - 1, regions, groups)."""

    difference: Float64s
    lower: Float64s
    upper: Float64s
    p_value: Float64s
    p_stretched: Float64s  # the p-value once skewness is allowed for
    statistic: Float64s
    variance: Float64s  # the long-run variance
    n_differing: Integers  # the number of times at which the two scores differ
    note: NDArray[np.uint8]  # a NoteCode


class Estimates(NamedTuple):
    """Everything that `estimate` finds. `n` counts cases, and `n_times` the times that have any."""

    n: Integers  # (groups,)
    n_times: Integers  # (groups,)
    means: Float64s  # (systems, regions, groups)
    differences: Differences
    n_runs: Integers  # (groups,): the times that are left once those within a day are summed
    ratios: RatioMoments | None  # shaped as the differences are


class GroupBatch(NamedTuple):
    """Some regions of some groups that have the same numbers of times and of days."""

    regions: slice
    groups: Integers
    rows: Integers  # in the totals: (groups, times)
    n_days: int | None  # None if the times are not dates


def estimate(
    totals: Totals,
    series: Series,
    systems: int,
    reference: int,
    method: Method,
    *,
    with_ratios: bool = True,
) -> Estimates:
    """Compare each of the `systems` in `totals` with the one at position `reference`."""
    regions = len(totals.sums) // systems
    by_system = totals.sums.reshape(systems, regions, -1)
    means = np.full((systems, regions, len(series.n)), np.nan)
    shape = (systems - 1, *means.shape[1:])
    differences = Differences._make(
        [
            *np.full((7, *shape), np.nan),
            np.zeros(shape, dtype=np.intp),
            np.full(shape, NoteCode.NO_CASES, dtype=np.uint8),
        ]
    )
    ratios = (
        RatioMoments._make(np.zeros((len(RatioMoments._fields), *shape))) if with_ratios else None
    )
    n_runs = series.n_times.copy()

    def fill(batch: GroupBatch) -> None:
        part, groups, rows, n_days = batch
        n_runs[groups] = runs = run_count(rows.shape[-1], n_days)
        in_core = systems > 1 and core_series.applies(method, len(groups), rows.shape[-1], runs)
        # Whether to lay the groups, and not the times, next to each other in memory.
        adjacent = in_core or rows.shape[-1] <= min(len(groups), _SHORT_SERIES)
        sums = _gathered(by_system[:, part], rows, adjacent)
        weight = _gathered(totals.weight, rows, adjacent)
        # Infinite scores and variances of 0 pass through the arithmetic, and each gets its note.
        with np.errstate(all="ignore"):
            if in_core:
                summary = core_series.summarise(sums, reference, weight, ROUNDING)
                batch_differences = _of_summary(summary, runs, n_days, method)
                moments: RatioMoments | None = summary.moments
                batch_means = np.insert(summary.mean, reference, summary.reference_mean[0], axis=0)
                means[:, part, groups] = batch_means
            else:
                means[:, part, groups] = sums.sum(axis=-1) / weight.sum(axis=-1)
                if systems == 1:
                    return
                others = sums[:-1] if reference == systems - 1 else np.delete(sums, reference, 0)
                batch_differences, moments = estimate_differences(
                    others, sums[reference], weight, method, n_days, with_ratios=with_ratios
                )
        moments = moments if with_ratios else None
        consecutive = groups[-1] - groups[0] == len(groups) - 1
        at = slice(groups[0], groups[-1] + 1) if consecutive else groups  # a slice is much quicker
        outputs: list[Any] = [*differences, *(ratios or ())]
        for output, values in zip(outputs, [*batch_differences, *(moments or ())], strict=True):
            output[:, part, at] = values

    # Batches of very long series take turns, to bound the working memory. So do the bootstrap's,
    # which are slow enough to delay a Ctrl-C.
    large = (
        totals.sums.size > _BATCH_SUMS and series.n_times.max() * len(totals.sums) <= _BATCH_SUMS
    )
    for_each(
        fill,
        batches(totals, series, systems, regions, method),
        shared=large and method.name != "bootstrap",
    )
    # Position 0 is the total. Any other region in which both systems score 0 was never reached.
    unreached = (np.delete(means, reference, 0) == 0) & (means[reference] == 0)
    differences.note[:, 1:][unreached[:, 1:]] = NoteCode.UNREACHED
    return Estimates(series.n, series.n_times, means, differences, n_runs, ratios)


def _gathered(planes: Float64s, rows: Integers, adjacent: bool) -> Float64s:
    """Pick out the totals in `rows`, giving shape (..., groups, times).

    With `adjacent`, the groups are next to each other in memory. The core needs that, and numpy is
    slow along short series without it. But numpy would then not sum long series pairwise, and the
    test for a constant series needs that accuracy.
    """
    groups, times = rows.shape
    if adjacent and times > 1:
        # On a grid, the groups are often adjacent already, and then need no copy.
        first, stride = rows[0, 0], rows[0, 1] - rows[0, 0]
        if (
            stride > 0
            and (rows == np.arange(groups)[:, None] + first + stride * np.arange(times)).all()
        ):
            windows = sliding_window_view(planes[..., first:], groups, axis=-1)
            return np.asarray(windows[..., : stride * times : stride, :].swapaxes(-1, -2))
    if planes.ndim > 1 and not planes.flags.c_contiguous:  # `take` would first copy them whole
        return np.stack([_gathered(plane, rows, adjacent) for plane in planes])
    if adjacent:
        return planes.take(rows.T, axis=-1, mode="clip").swapaxes(-1, -2)
    return planes.take(rows, axis=-1, mode="clip")


def batches(
    totals: Totals, series: Series, systems: int, regions: int, method: Method
) -> Iterator[GroupBatch]:
    """Divide the work into batches of groups that can be tested together."""
    days = None if method.independent else days_in_series(totals, series)
    # Groups are of one kind if they have the same number of times and the same number of days.
    kinds = series.n_times if days is None else series.n_times * (days.max() + 1) + days
    order = np.argsort(kinds, kind="stable")
    for groups in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1):
        if length := int(series.n_times[groups[0]]):
            n_days = None if days is None else int(days[groups[0]])
            step = _BATCH_SUMS // (length * systems * regions)
            runs, lanes = run_count(length, n_days), core_series.LANES
            if systems > 1 and core_series.applies(method, len(groups), length, runs):
                # The core needs few working arrays, so its batches can be large. They are made a
                # multiple of the number of series that it works on side by side.
                most = _CORE_BATCH_SUMS // (length * systems * regions)
                step = most // lanes * lanes or step
            # A very long series is taken a region at a time, to bound the working memory.
            parts = [slice(None)] if step else [slice(j, j + 1) for j in range(regions)]
            for start in range(0, len(groups), step or 1):
                batch = groups[start : start + (step or 1)]
                rows = series.rows[series.starts[batch, None] + np.arange(length)]
                yield from (GroupBatch(part, batch, rows, n_days) for part in parts)


class _Centred(NamedTuple):
    """Series of weighted differences, taken apart into their means and their residuals."""

    by_time: Float64s
    mean: Float64s  # in `unit`s
    residuals: Float64s  # at most 1 in size, so that no choice of units can overflow a square
    unit: Float64s
    shares: Float64s  # the weights of the times, over their average
    is_constant: NDArray[np.bool_]


def _centred(
    by_time: Float64s, difference: Float64s, weight: Float64s, rounding: Float64s
) -> _Centred:
    # The difference is a ratio of two sums, and these are the terms of its linearisation. With
    # the same weight at every time, they are the differences less their mean.
    sizes = difference[..., None] * weight
    residuals = by_time - sizes
    np.abs(residuals, out=sizes)
    is_constant = np.asarray((sizes <= rounding).all(axis=-1))
    average = weight.mean(axis=-1)
    largest = sizes.max(axis=-1)
    if not largest.all():  # a constant difference takes the size of the scores as its unit
        largest = np.where(largest > 0, largest, rounding.max(axis=-1) / ROUNDING)
    residuals /= largest[..., None]
    unit = largest / average
    return _Centred(
        by_time, difference / unit, residuals, unit, weight / average[..., None], is_constant
    )


def estimate_differences(
    own: Float64s,
    reference: Float64s,
    weight: Float64s,
    method: Method,
    n_days: int | None,
    *,
    with_ratios: bool = False,
) -> tuple[Differences, RatioMoments | None]:
    """Test the differences between two arrays of weighted scores, and choose each one's note.

    The arrays broadcast together, with time as the last axis, and the results have their other
    axes. `n_days` says on how many days the times lie, or is None if they are not dates.
    `with_ratios` also returns what the intervals for skill are made from.
    """
    by_time = own - reference
    rounding = np.maximum(own, reference)
    rounding *= ROUNDING
    by_time[np.abs(by_time) < rounding] = 0
    n_differing = np.count_nonzero(by_time, axis=-1)
    difference = by_time.sum(axis=-1) / weight.sum(axis=-1)

    # `daily` has one value for each day if the times are finer than that, and is otherwise the
    # series as it was given. `tested` is the series that the chosen method is applied to.
    runs = run_count(weight.shape[-1], n_days)
    is_summed = runs < weight.shape[-1]
    daily = tested = _centred(
        in_runs(by_time, runs), difference, in_runs(weight, runs), in_runs(rounding, runs)
    )
    if is_summed and not method.uses_cosines:  # its lag counts the times as they were given
        tested = _centred(by_time, difference, weight, rounding)
    n, unit = tested.by_time.shape[-1], tested.unit
    cosines = variance_terms(method, daily.residuals)
    moments = skew = None
    if with_ratios:
        # The unit in which a residual is a weighted sum, as the reference's scores are.
        scale = daily.unit * weight.sum(axis=-1) / runs
        moments = ratio_moments(
            method,
            daily.mean,
            scale,
            daily.residuals,
            cosines,
            in_runs(reference, runs),
            daily.shares,
        )
        skew = moments.skew if tested is daily else None

    test = MeanTest._make([np.full(difference.shape, np.nan)] * len(MeanTest._fields))
    if n >= method.fewest_times:
        test = infer(method, tested.mean, tested.residuals, tested.shares, cosines, skew)
    in_days = is_summed and tested is daily
    differing = np.count_nonzero(daily.by_time, axis=-1) if in_days else n_differing
    doubts = _Doubts(n, in_days, differing, tested.is_constant, np.zeros(difference.shape))
    if (differing >= sparse.FEWEST_DENSE).any():  # or they would all have a note already
        doubts = doubts._replace(effective=sparse.effective_count(tested.by_time))
        if not method.independent:
            doubts = doubts._replace(is_persistent=is_persistent(tested.residuals))
        if tested is not daily:
            slow = varies_more_slowly(variance_terms(method, tested.residuals))
            doubts = doubts._replace(is_slow=slow)
        elif n_days is None and not method.independent:
            doubts = doubts._replace(is_slow=varies_more_slowly(cosines))
    return _with_notes(difference, n_differing, test, unit, doubts, method), moments


def _of_summary(
    summary: core_series.SeriesSummary, n: int, n_days: int | None, method: Method
) -> Differences:
    """As `estimate_differences`, from what the core found in series of `n` times."""
    moments = summary.moments
    test = t_test(method, n, moments.mean, moments.skew, moments.var_dd * n, n, method.freedom(n))
    doubts = _Doubts(
        n,
        False,
        summary.n_differing,
        summary.is_constant,
        summary.effective,
        summary.is_persistent,
        summary.is_slow & (n_days is None),
    )
    return _with_notes(summary.difference, summary.n_differing, test, summary.unit, doubts, method)


class _Doubts(NamedTuple):
    """What may count against the test of each series, which had `n` values as it was tested."""

    n: int
    in_days: bool  # whether those values are sums of times finer than a day
    differing: Integers  # at how many of them the two scores differ
    is_constant: NDArray[np.bool_]
    effective: Float64s  # the effective number of differences
    is_persistent: NDArray[np.bool_] | bool = False
    is_slow: NDArray[np.bool_] | bool = False


def _with_notes(
    difference: Float64s,
    n_differing: Integers,
    test: MeanTest,
    unit: Float64s,
    doubts: _Doubts,
    method: Method,
) -> Differences:
    """Choose each series' note, and report its `test`, which is in `unit`s, if the note allows."""
    few = too_few = doubts.differing < sparse.FEWEST_DIFFERING
    if method.uses_cosines:
        too_few = few & ~sparse.is_dense(doubts.n, doubts.differing, doubts.effective)
    early = NoteCode.EARLY_DAYS if doubts.in_days else NoteCode.EARLY
    conditions: dict[NoteCode, Any] = {
        NoteCode.INFINITE: ~np.isfinite(difference),
        NoteCode.SAME: n_differing == 0,
        early: few & (method.name == "sequential"),
        NoteCode.SHORT: doubts.n < method.fewest_times,
        NoteCode.CONSTANT: doubts.is_constant,
        NoteCode.NEGATIVE_VARIANCE: test.variance < -ROUNDING,
        NoteCode.ZERO_VARIANCE: test.variance <= ROUNDING / doubts.n,
        NoteCode.FEW_DAYS if doubts.in_days else NoteCode.SPARSE: too_few,
        NoteCode.CONCENTRATED: ~few & (doubts.effective < sparse.FEWEST_EFFECTIVE),
        NoteCode.PERSISTENT: doubts.is_persistent,
        NoteCode.SLOW: doubts.is_slow,
    }
    note = np.full(difference.shape, NoteCode.NONE, np.uint8)
    for reason, applies in reversed(conditions.items()):  # so the first that applies is kept
        note[applies] = reason

    was_tested = _IS_TESTED[note]
    is_same, is_constant = note == NoteCode.SAME.value, note == NoteCode.CONSTANT.value

    def reported(tested: Float64s, same_value: Any, constant_value: Any) -> Float64s:
        """Return `tested`, or the given values where the difference is always 0 or constant."""
        untested = np.where(is_same, same_value, np.where(is_constant, constant_value, np.nan))
        return np.where(was_tested, tested, untested)

    return Differences(
        difference,
        difference - reported(test.below * unit, 0, 0),
        difference + reported(test.above * unit, 0, 0),
        reported(test.p_value, 1, 0),
        reported(test.p_stretched, 1, 0),
        reported(test.statistic, 0, np.copysign(np.inf, difference)),
        test.variance * unit**2,
        n_differing,
        note,
    )
