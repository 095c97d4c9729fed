"""From pooled sums to means, differences and intervals, for all groups and regions at once."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.compare.notes import Note
from tailscore._analysis.inference.methods import Method, Test, infer, is_persistent
from tailscore._analysis.inference.sparse import FEWEST_DIFFERING, FEWEST_EFFECTIVE, effective_count
from tailscore._base.arrays import Float64s, Integers
from tailscore._base.threads import for_each
from tailscore._scoring.groups.totals import Series, Totals

_AT_ONCE = 2**18  # sums in one batch of groups
_SHORT_SERIES = 64  # times
ROUNDING = 2.0**-46  # scores that are this close, relative to their size, are equal
_IS_TESTED = np.isin(list(Note), [Note.NONE, Note.SPARSE, Note.CONCENTRATED, Note.PERSISTENT])


class Contrasts(NamedTuple):
    """Each other system against the reference: (systems - 1, regions, groups)."""

    difference: Float64s
    lower: Float64s
    upper: Float64s
    p_value: Float64s
    p_stretched: Float64s
    statistic: Float64s
    variance: Float64s
    n_differing: Integers
    note: NDArray[np.uint8]


class Estimates(NamedTuple):
    n: Integers  # (groups,)
    n_times: Integers  # (groups,)
    means: Float64s  # (systems, regions, groups)
    contrasts: Contrasts


def estimate(
    totals: Totals, series: Series, systems: int, reference: int, method: Method
) -> Estimates:
    regions = len(totals.sums) // systems
    by_system = totals.sums.reshape(systems, regions, -1)
    means = np.full((systems, regions, len(series.n)), np.nan)
    shape = (systems - 1, *means.shape[1:])
    contrasts = Contrasts._make(
        [
            *np.full((7, *shape), np.nan),
            np.zeros(shape, dtype=np.intp),
            np.full(shape, Note.NO_CASES, dtype=np.uint8),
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
            found = contrast(others, sums[reference], weight, method)
        for name, whole in contrasts._asdict().items():
            values = getattr(found, name)
            whole[:, part, groups] = values.reshape(systems - 1, -1, len(groups))

    # Batches of very long series take turns, to bound the working memory. So do the bootstrap's,
    # which are slow enough to delay a Ctrl-C.
    large = totals.sums.size > _AT_ONCE and series.n_times.max() * len(totals.sums) <= _AT_ONCE
    for_each(fill, batches(series, systems, regions), shared=large and method.name != "bootstrap")
    unreached = (np.delete(means, reference, 0) == 0) & (means[reference] == 0)
    contrasts.note[:, 1:][unreached[:, 1:]] = Note.UNREACHED
    return Estimates(series.n, series.n_times, means, contrasts)


def _gathered(planes: Float64s, rows: Integers) -> Float64s:
    """Shape (..., groups, times).

    numpy is slow along short runs of memory, so many short series are laid side by side. Long ones
    are not: they would lose numpy's pairwise sums, and with them the test for a constant series.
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
    """Some regions, groups with the same number of times, and their rows: (groups, times)."""
    by_length = np.argsort(series.n_times, kind="stable")
    lengths, firsts = np.unique(series.n_times[by_length], return_index=True)
    for length, groups in zip(lengths, np.split(by_length, firsts[1:]), strict=True):
        if length:
            step = _AT_ONCE // (length * systems * regions)
            # A very long series is taken a region at a time, to bound the working memory.
            parts = [slice(None)] if step else [slice(j, j + 1) for j in range(regions)]
            for start in range(0, len(groups), step or 1):
                batch = groups[start : start + (step or 1)]
                rows = series.rows[series.starts[batch, None] + np.arange(length)]
                yield from ((part, batch, rows) for part in parts)


def contrast(own: Float64s, reference: Float64s, weight: Float64s, method: Method) -> Contrasts:
    """Results of shape (series, groups), where a series is one region of one system."""
    n = weight.shape[-1]
    gaps = (own - reference).reshape(-1, *weight.shape)
    rounding = np.maximum(own, reference).reshape(gaps.shape)
    rounding *= ROUNDING
    sizes = np.abs(gaps)
    gaps[sizes < rounding] = 0
    n_differing = np.count_nonzero(gaps, axis=-1)
    difference = gaps.sum(axis=-1) / weight.sum(axis=-1)

    # The difference is a ratio of two sums, and these are the terms of its linearisation. With
    # the same weight at every time, they are the differences less their mean.
    residuals = gaps - np.multiply(difference[..., None], weight, out=sizes)
    np.abs(residuals, out=sizes)
    constant = (sizes <= rounding).all(axis=-1)
    largest = sizes.max(axis=-1)
    residuals /= largest[..., None]  # so that no choice of units can overflow a square
    unit = largest / weight.mean(axis=-1)

    short = n < method.fewest_times
    test = Test._make([np.full(difference.shape, np.nan)] * len(Test._fields))
    if not short:
        shares = weight / weight.mean(axis=-1, keepdims=True)
        test = infer(method, difference / unit, residuals, shares)
    conditions: dict[Note, Any] = {
        Note.INFINITE: ~np.isfinite(difference),
        Note.SAME: n_differing == 0,
        Note.EARLY: (n_differing < FEWEST_DIFFERING) & (method.name == "sequential"),
        Note.SHORT: short,
        Note.CONSTANT: constant,
        Note.NEGATIVE_VARIANCE: test.variance < -ROUNDING,
        Note.ZERO_VARIANCE: test.variance <= ROUNDING / n,
        Note.SPARSE: n_differing < FEWEST_DIFFERING,
    }
    if not conditions[Note.SPARSE].all():  # a series gets only the first note that applies
        conditions[Note.CONCENTRATED] = effective_count(gaps) < FEWEST_EFFECTIVE
        conditions[Note.PERSISTENT] = is_persistent(residuals)
    note = np.full(difference.shape, Note.NONE, np.uint8)
    for reason, applies in reversed(conditions.items()):
        note[applies] = reason

    was_tested = _IS_TESTED[note]
    is_same, is_steady = note == Note.SAME.value, note == Note.CONSTANT.value

    def stated(tested: Float64s, same: Any, steady: Any) -> Float64s:
        untested = np.where(is_same, same, np.where(is_steady, steady, np.nan))
        return np.where(was_tested, tested, untested)

    return Contrasts(
        difference,
        difference - stated(test.below * unit, 0, 0),
        difference + stated(test.above * unit, 0, 0),
        stated(test.p_value, 1, 0),
        stated(test.p_stretched, 1, 0),
        stated(test.statistic, 0, np.copysign(np.inf, difference)),
        test.variance * unit**2,
        n_differing,
        note,
    )
