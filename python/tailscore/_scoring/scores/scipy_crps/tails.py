"""Finding how far from its median a scipy distribution must be integrated to get its CRPS.

`walk` steps outwards, doubling the distance each time, until the tail no longer matters. If that
never happens, the CRPS diverges or cannot be computed, and it raises an error.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailscore._base.arrays import Float64s
from tailscore._base.options import advise, only_in_a_study
from tailscore._scoring.scores.scipy_crps.distributions import Distributions, Rows

# A tail ends where it adds this little to the score, and holds this little of the probability.
_NEGLIGIBLE_SCORE = 1e-13
_NEGLIGIBLE_PROBABILITY = 1e-11
_ROUNDING_OF_ONE = 1e-15


class Tail(NamedTuple):
    """The intervals that `walk` stepped over on one side, as distances from each median.

    Interval i belongs to the case `rows[i]`, and reaches from `near[i]` to `far[i]`.
    """

    rows: Rows
    near: Float64s
    far: Float64s
    end: Float64s  # where each case's walk stopped
    least_score: Float64s  # a lower bound on each case's score, whatever is observed


def walk(batch: Distributions, upper: bool) -> Tail:
    """Step outwards from each median in `batch`: upwards if `upper`, and otherwise downwards.

    `batch.tail` is the probability beyond an offset from the median. The first step is
    `batch.spread`, the interquartile range, and no step passes `batch.limits`, the ends of the
    support. `rows` are the cases that are still going.
    """
    sign = 1 if upper else -1
    limit = sign * batch.limits[1 if upper else 0]
    end, score = np.zeros((2, len(batch)))
    rows = np.flatnonzero(limit > 0)
    at_median = np.zeros(len(batch))
    if rows.size:
        at_median[rows] = batch.tail(rows, end[rows], upper)
    previous, intervals = at_median[rows], [(rows[:0], end[:0], end[:0])]
    while rows.size:
        near = end[rows]
        far = np.minimum(np.maximum(2 * near, batch.spread[rows]), limit[rows])
        intervals.append((rows, near, far))
        tail = batch.tail(rows, sign * far, upper)
        end[rows] = far
        score[rows] += (far - near) * tail * tail
        negligible = _NEGLIGIBLE_SCORE * score[rows]
        thin = (tail <= _NEGLIGIBLE_PROBABILITY * at_median[rows]) | (
            (tail <= _ROUNDING_OF_ONE) & is_complement(tail)
        )
        bounded = far >= limit[rows]
        going = ~bounded & ~(thin & (far * tail * tail <= negligible))
        # A heavy tail that drops to 0 has met the limits of scipy's arithmetic, not its end.
        vanished = (tail == 0) & (previous < 1e-13 * at_median[rows]) & ~bounded
        vanished &= near * previous * previous > 10 * negligible
        if (endless := vanished | (going & (far > batch.family.furthest))).any():
            index = np.argmax(endless)
            place = batch.origin[rows[index]] + sign * near[index]
            raise batch.error(
                "has a CRPS that diverges, or a tail too long to integrate: the probability "
                f"{'above' if upper else 'below'} {place:.3g} is still {previous[index]:.3g}; "
                f"bound it with {only_in_a_study(advise('heavy-tail', 'censor'), 'Censored')}",
                rows[index],
            )
        rows, previous = rows[going], tail[going]
    rows, near, far = map(np.concatenate, zip(*intervals, strict=True))
    return Tail(rows, near, far, end, score)


def is_complement(probability: Float64s) -> NDArray[np.bool_]:
    """Which values could have been found as 1 − p, and so be no more accurate than 1 is."""
    return np.equal(1 - (1 - probability), probability)
