"""The numbers of a comparison: mean scores, differences from the reference, and their intervals.

The input is the weighted sum of scores for each system, region, group and time. Each system, region
and group gives one time series of differences from the reference, which `inference.methods` tests.
A comparison by grid cell has millions of series, so groups with the same number of times are
stacked and tested together, in batches that fit in the cache.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.compare.notes import NoteCode
from tailscore._analysis.inference.methods import MeanTest, Method, infer, is_persistent
from tailscore._analysis.inference.sparse import FEWEST_DIFFERING, FEWEST_EFFECTIVE, effective_count
from tailscore._base.arrays import Float64s, Integers
from tailscore._base.threads import for_each
from tailscore._scoring.groups.totals import Series, Totals

_BATCH_SUMS = 2**18  # sums in one batch of groups
_SHORT_SERIES = 64  # times
ROUNDING = 2.0**-46  # scores that are this close, relative to their size, are equal
_IS_TESTED = np.isin(
    list(NoteCode), [NoteCode.NONE, NoteCode.SPARSE, NoteCode.CONCENTRATED, NoteCode.PERSISTENT]
)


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


def estimate(
    totals: Totals, series: Series, systems: int, reference: int, method: Method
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

    def fill(batch: tuple[slice, Integers, Integers]) -> None:
        part, groups, rows = batch
        sums, weight = _gathered(by_system[:, part], rows), _gathered(totals.weight, rows)
        # Infinite scores and variances of 0 pass through the arithmetic, and each gets its note.
        with np.errstate(all="ignore"):
            means[:, part, groups] = sums.sum(axis=-1) / weight.sum(axis=-1)
            if systems == 1:
                return
            others = sums[:-1] if reference == systems - 1 else np.delete(sums, reference, 0)
            found = estimate_differences(others, sums[reference], weight, method)
        for name, output in differences._asdict().items():
            values = getattr(found, name)
            output[:, part, groups] = values.reshape(systems - 1, -1, len(groups))

    # Batches of very long series take turns, to bound the working memory. So do the bootstrap's,
    # which are slow enough to delay a Ctrl-C.
    large = (
        totals.sums.size > _BATCH_SUMS and series.n_times.max() * len(totals.sums) <= _BATCH_SUMS
    )
    for_each(fill, batches(series, systems, regions), shared=large and method.name != "bootstrap")
    unreached = (np.delete(means, reference, 0) == 0) & (means[reference] == 0)
    differences.note[:, 1:][unreached[:, 1:]] = NoteCode.UNREACHED
    return Estimates(series.n, series.n_times, means, differences)


def _gathered(planes: Float64s, rows: Integers) -> Float64s:
    """Pick out the totals in `rows`, giving shape (..., groups, times).

    numpy is slow along short runs of memory, so short series are stored with the groups adjacent.
    Long ones are not, because numpy would then stop using pairwise summation, and the test for a
    constant series needs its accuracy.
    """
    groups, times = rows.shape
    if planes.ndim > 1 and not planes.flags.c_contiguous:  # `take` would first copy them whole
        return np.stack([_gathered(own, rows) for own in planes])
    if times <= min(groups, _SHORT_SERIES):
        return planes.take(rows.T, axis=-1, mode="clip").swapaxes(-1, -2)
    return planes.take(rows, axis=-1, mode="clip")


def batches(
    series: Series, systems: int, regions: int
) -> Iterator[tuple[slice, Integers, Integers]]:
    """Divide the work into batches of groups that have the same number of times.

    Each batch is a slice of the regions, the groups' numbers, and their rows in the totals, with
    shape (groups, times).
    """
    by_length = np.argsort(series.n_times, kind="stable")
    lengths, firsts = np.unique(series.n_times[by_length], return_index=True)
    for length, groups in zip(lengths, np.split(by_length, firsts[1:]), strict=True):
        if length:
            step = _BATCH_SUMS // (length * systems * regions)
            # A very long series is taken a region at a time, to bound the working memory.
            parts = [slice(None)] if step else [slice(j, j + 1) for j in range(regions)]
            for start in range(0, len(groups), step or 1):
                batch = groups[start : start + (step or 1)]
                rows = series.rows[series.starts[batch, None] + np.arange(length)]
                yield from ((part, batch, rows) for part in parts)


def estimate_differences(
    own: Float64s, reference: Float64s, weight: Float64s, method: Method
) -> Differences:
    """Test the differences between two arrays of weighted scores, and choose each one's note.

    `own` and `reference` have shape (..., groups, times), and `weight` (groups, times). In the
    result, the leading axes are flattened into one.
    """
    n = weight.shape[-1]
    by_time = (own - reference).reshape(-1, *weight.shape)
    rounding = np.maximum(own, reference).reshape(by_time.shape)
    rounding *= ROUNDING
    sizes = np.abs(by_time)
    by_time[sizes < rounding] = 0
    n_differing = np.count_nonzero(by_time, axis=-1)
    difference = by_time.sum(axis=-1) / weight.sum(axis=-1)

    # The difference is a ratio of two sums, and these are the terms of its linearisation. With
    # the same weight at every time, they are the differences less their mean.
    residuals = by_time - np.multiply(difference[..., None], weight, out=sizes)
    np.abs(residuals, out=sizes)
    constant = (sizes <= rounding).all(axis=-1)
    largest = sizes.max(axis=-1)
    residuals /= largest[..., None]  # so that no choice of units can overflow a square
    unit = largest / weight.mean(axis=-1)

    short = n < method.fewest_times
    test = MeanTest._make([np.full(difference.shape, np.nan)] * len(MeanTest._fields))
    if not short:
        shares = weight / weight.mean(axis=-1, keepdims=True)
        test = infer(method, difference / unit, residuals, shares)
    conditions: dict[NoteCode, Any] = {
        NoteCode.INFINITE: ~np.isfinite(difference),
        NoteCode.SAME: n_differing == 0,
        NoteCode.EARLY: (n_differing < FEWEST_DIFFERING) & (method.name == "sequential"),
        NoteCode.SHORT: short,
        NoteCode.CONSTANT: constant,
        NoteCode.NEGATIVE_VARIANCE: test.variance < -ROUNDING,
        NoteCode.ZERO_VARIANCE: test.variance <= ROUNDING / n,
        NoteCode.SPARSE: n_differing < FEWEST_DIFFERING,
    }
    if not conditions[NoteCode.SPARSE].all():  # a series gets only the first note that applies
        conditions[NoteCode.CONCENTRATED] = effective_count(by_time) < FEWEST_EFFECTIVE
        conditions[NoteCode.PERSISTENT] = is_persistent(residuals)
    note = np.full(difference.shape, NoteCode.NONE, np.uint8)
    for reason, applies in reversed(conditions.items()):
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
