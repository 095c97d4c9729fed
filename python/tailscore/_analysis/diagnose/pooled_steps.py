"""A fast, exact way to find the CRPS of ensembles after recalibration, for `by_threshold.py`.

The CDF of an ensemble of m members takes only m + 1 values, called heights here. At any threshold
the cases whose CDFs have the same height can be pooled, so an isotonic fit takes time in proportion
to the number of heights and not of cases.

As the threshold rises past a member, that case's weight moves from one height to the next. Running
sums of these moves give, for each interval between members and observations, the weight at each
height and how much of that weight has an observation below the threshold.
"""

from collections.abc import Callable

import numpy as np

from tailscore._analysis.diagnose.runs import MEAN, recalibrated
from tailscore._analysis.sample.sample import Piecewise, Sample
from tailscore._base.arrays import Float64s, Integers, without_repeats

_AT_ONCE = 1 << 21


def least_score(
    sample: Sample, system: Piecewise, masses: Callable[[Float64s], Float64s], most_work: float
) -> Float64s | None:
    """Each region's mean CRPS after recalibration.

    `masses` integrates the regions' weights between rising edges. The result is None if the
    forecasts are not of this kind, or if there are more than `most_work` pairs of an interval and a
    height.
    """
    if (steps := system.kernel.steps(system.values)) is None:
        return None
    places, tops = steps  # (cases, steps): the outcome of each step, and the height after it
    edges = without_repeats(np.sort(np.append(places, sample.obs)))
    heights = without_repeats(np.sort(np.append(tops, 0)))
    if len(edges) * len(heights) > most_work:
        return None
    # A case enters at the height 0 before its first step.
    cells = np.pad(np.searchsorted(edges, places), [(0, 0), (1, 0)])
    reached = np.pad(np.searchsorted(heights, tops), [(0, 0), (1, 0)])
    observed = np.maximum(cells, np.searchsorted(edges, sample.obs)[:, None])
    weights = np.broadcast_to(sample.each_weight()[:, None], cells.shape)
    score_sums = masses(edges[:1]).sum(axis=1)  # no interval yet, so 0 for each region
    step = max(_AT_ONCE // len(heights), 1)
    for start in range(0, len(edges) - 1, step):
        shape = (min(step, len(edges) - 1 - start), len(heights))
        # For each interval and height: the weight of all the cases, and of those observed below.
        at_height, observed_below = (
            _weight_at_heights(at - start, reached, weights, shape) for at in (cells, observed)
        )
        rate = np.divide(observed_below, at_height, out=np.zeros(shape), where=at_height > 0)
        rate = rate.clip(max=1)
        flat = np.tile(heights, shape[0]), rate.reshape(-1), at_height.reshape(-1)
        fit = recalibrated(MEAN, *flat, np.arange(shape[0] + 1) * shape[1]).reshape(shape)
        # The fit is the mean of the 0/1 outcomes that it pools, so their Brier score is p(1 − p).
        brier = np.einsum("kh,kh->k", at_height, fit * (1 - fit))
        score_sums += masses(edges[start : start + shape[0] + 1]) @ brier
    return np.asarray(score_sums / sample.weight)


def _weight_at_heights(
    cells: Integers, reached: Integers, weights: Float64s, shape: tuple[int, int]
) -> Float64s:
    """The total weight at each height in each interval, as an array of `shape`.

    Case i reaches the height numbered `reached[i, k]` in the interval numbered `cells[i, k]`.
    """
    rows, size = cells.clip(0, shape[0]) * shape[1], (shape[0] + 1) * shape[1]
    moves = np.bincount((rows + reached).ravel(), weights.ravel(), size)
    moves -= np.bincount((rows[:, 1:] + reached[:, :-1]).ravel(), weights[:, 1:].ravel(), size)
    at_height: Float64s = moves.reshape(-1, shape[1])[:-1].cumsum(axis=0).clip(min=0)
    return at_height
