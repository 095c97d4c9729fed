"""The option `within` for observations that are a grid.

An observation that is at most `within` seconds from a valid time, such as a report made at 11:50
for noon, counts for the valid time that is nearest to it. `join/nearest.py` gives the full rule.
The observations are moved to the valid times before anything is matched, so the rest of the join
sees only times that are equal.
"""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from tailscore._base.arrays import Float64s, Integers
from tailscore._base.options import option
from tailscore._data.describe.windows import TIME_COORDS, VALID
from tailscore._data.join.grids import calendars
from tailscore._data.join.grids.timed_field import TimedField
from tailscore._data.join.nearest import nearest_valid_times


def at_nearest_times(
    array: xr.DataArray, dim: Hashable, observed: Float64s, valid: Float64s, within: float
) -> tuple[xr.DataArray, Integers]:
    """Return the array with one entry along `dim` for each valid time that has an observation near.

    Also return the positions of those times in `valid`. Stations may report at different minutes,
    so each point takes the nearest time at which it has a value.
    """
    # For each observed time: its valid time or -1, and its rank there, with 0 for the nearest.
    nearest, ranks = nearest_valid_times(observed, valid, within)
    best = np.flatnonzero((nearest >= 0) & (ranks == 0))
    best = best[np.argsort(nearest[best])]
    moved = array.isel({dim: best})
    values = moved.variable
    for rank in range(1, ranks[nearest >= 0].max(initial=0) + 1):
        later = np.flatnonzero((nearest >= 0) & (ranks == rank))
        # A valid time that has no observation of this rank repeats its best one, to no effect.
        positions = best.copy()
        positions[np.searchsorted(nearest[best], nearest[later])] = later
        values = values.fillna(array.variable.isel({dim: positions}))
    return moved.copy(deep=False, data=values.data), nearest[best]


def moved_to_valid_times(obs: TimedField, cases: TimedField, within: float) -> TimedField:
    """Return the observations with the times of the cases that they are nearest to."""
    if len(obs.dims) != 1 or obs.calendar != cases.calendar or obs.calendar == calendars.NUMBERS:
        raise ValueError(
            f"{option('within')} needs forecasts with dates, and observations along one dimension "
            "of dates in the same calendar."
        )
    valid = np.unique(cases.seconds(VALID))
    valid = valid[~np.isnan(valid)]
    array, positions = at_nearest_times(obs.array, obs.dims[0], obs.seconds(VALID), valid, within)
    if not len(positions):
        return obs  # The join then reports that no time matches.
    shift = valid[positions] - array[VALID].values
    coords = {name: (obs.dims, array[name].values + shift) for name in TIME_COORDS}
    coords[VALID] = obs.dims, valid[positions]
    return replace(obs, array=array.assign_coords(coords))
