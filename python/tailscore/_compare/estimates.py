"""From pooled sums to means, differences and intervals, for all groups and regions at once."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._base.arrays import Float64s, Integers
from tailscore._base.threads import for_each
from tailscore._compare.notes import Note
from tailscore._groups.totals import Series, Totals
from tailscore._inference.methods import Method, Test, infer, is_persistent
from tailscore._inference.sparse import FEWEST_DIFFERING, FEWEST_EFFECTIVE, effective_count

_AT_ONCE = 2**18  # sums in one batch of groups
ROUNDING = 2.0**-46  # scores that are this close, relative to their size, are equal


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
    by_system = np.split(totals.sums, systems)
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
        sums = np.empty((systems, len(by_system[0][part]), *rows.shape))
        for system, own in zip(by_system, sums, strict=True):
            system[part].take(rows, axis=-1, out=own, mode="clip")  # "raise" would copy twice
        weight = totals.weight[rows]
        # Infinite scores and variances of 0 pass through the arithmetic, and each gets its note.
        with np.errstate(all="ignore"):
            means[:, part, groups] = sums.sum(axis=-1) / weight.sum(axis=-1)
            if systems == 1:
                return
            found = contrast(np.delete(sums, reference, 0), sums[reference], weight, method)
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
    rounding = ROUNDING * np.maximum(own, reference).reshape(gaps.shape)
    gaps[np.abs(gaps) < rounding] = 0
    n_differing = np.count_nonzero(gaps, axis=-1)
    difference = gaps.sum(axis=-1) / weight.sum(axis=-1)

    # The difference is a ratio of two sums, and these are the terms of its linearisation. With
    # the same weight at every time, they are the differences less their mean.
    residuals = gaps - difference[..., None] * weight
    sizes = np.abs(residuals)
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
        Note.CONCENTRATED: effective_count(gaps) < FEWEST_EFFECTIVE,
        Note.PERSISTENT: is_persistent(residuals),
    }
    note = np.select(list(conditions.values()), list(conditions), Note.NONE)

    was_tested = np.isin(note, [Note.NONE, Note.SPARSE, Note.CONCENTRATED, Note.PERSISTENT])
    cases = [was_tested, note == Note.SAME, note == Note.CONSTANT]

    def stated(tested: Float64s, same: Any, steady: Any) -> Float64s:
        return np.asarray(np.select(cases, [tested, same, steady], np.nan))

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
