"""The option `within`: letting an observation meet the nearest valid time.

Reports are often made a few minutes before or after the hour. Each observation goes to the valid
time that is nearest to it, if that is near enough, so no observation serves two valid times. Where
several go to one valid time, the nearest that has a value is used. Times here are seconds since
1970.
"""

import math

import numpy as np

from tailscore._base.arrays import Float64s, Integers
from tailscore._base.options import advise

# Times further apart than this are more likely in different zones than a little late.
_NEAR_MISS = 20 * 60


def nearest_valid_times(
    observed: Float64s,
    valid: Float64s,
    within: float,
    places: tuple[Integers, Integers] | None = None,
) -> tuple[Integers, Integers]:
    """Return each observation's nearest valid time, and its rank among all that go to that time.

    The first is a position in `valid`, or -1 if none is within `within` seconds. Rank 0 is the
    nearest observation, and of two that are equally near the earlier. `places` numbers the place of
    each observation and of each valid time, if places differ in their times. No place may have a
    valid time twice.
    """
    observed_places, valid_places = places or (
        np.zeros(len(observed), int),
        np.zeros(len(valid), int),
    )
    # One sorted key stands for a place and a time, so one search finds both neighbours.
    times, codes = np.unique(np.concatenate([observed, valid]), return_inverse=True)
    keys = np.concatenate([observed_places, valid_places]) * len(times) + codes
    order = np.argsort(keys[len(observed) :])
    after = np.searchsorted(keys[len(observed) :][order], keys[: len(observed)])
    neighbours = order[np.clip([after, after - 1], 0, len(order) - 1)]
    distances = abs(valid[neighbours] - observed)
    distances[np.isnan(distances) | (valid_places[neighbours] != observed_places)] = np.inf
    distance = distances.min(axis=0)
    nearest = np.where(distances[0] <= distances[1], *neighbours)
    nearest[distance > within] = -1
    order = np.lexsort((observed, distance, nearest))
    ranks = np.empty_like(nearest)
    ranks[order] = np.arange(len(order)) - np.searchsorted(nearest[order], nearest[order])
    return nearest, ranks


def advice_on_near_misses(observed: Float64s, valid: Float64s) -> str:
    """Return a sentence that recommends `within` if most valid times are just missed."""
    observed, valid = (np.unique(times[~np.isnan(times)]) for times in (observed, valid))
    if not (len(observed) and len(valid)):
        return ""
    after = np.searchsorted(observed, valid)
    distances = abs(observed[np.clip([after - 1, after], 0, len(observed) - 1)] - valid).min(axis=0)
    # An observation half way between two valid times may stand for the period that it is in.
    reach = min(_NEAR_MISS, np.diff(valid).min(initial=np.inf) / 3)
    missed = distances[(distances > 0) & (distances <= reach)]
    if not len(missed) or 2 * len(missed) < np.count_nonzero(distances):
        return ""
    minutes = 5 * math.ceil(missed.max() / 300)
    return (
        f" Many observations are within {minutes} minutes of a valid time. To pair those, add "
        f"{advise('near-miss', 'within', f'{minutes}min')}."
    )
