"""Grids with their valid times spelt out, for tables, which know times by name alone."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from tailscore._base.conventions import role_of
from tailscore._data.join.grids import clock, meeting
from tailscore._data.join.grids.fields import decoded
from tailscore._data.join.grids.gather import gather
from tailscore._data.join.grids.timed import TICKS, VALID, VALID_TIME
from tailscore._data.join.grids.valid_time import read_times
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.inputs.labelled.times import time_names


def along_valid_time(
    array: xr.DataArray, columns: Collection[str], what: str, reading: Reading
) -> xr.DataArray:
    """Rearrange a field by start and lead into a series by valid time, for a table to look up.

    The field is left as it is if the table's `columns` include both its start and its lead.
    """
    array = decoded(array)
    start, lead, valid, time = time_names(array)
    if lead in array.dims and lead in columns and (start or time) in columns:
        return array
    if not (lead or (valid and valid not in array.dims)):
        return array
    timed = read_times(array, what, reading)
    if not timed.calendar:
        return array
    available = timed.ticks(VALID)
    wanted = np.unique(available[~np.isnan(available)])
    dim = str(timed.time) if role_of(timed.time) == "time" else VALID_TIME
    found = xr.Variable(dim, meeting.look_up({VALID: wanted}, timed, available, reading))
    names = [name for name in (start, lead, valid, time, *TICKS) if name]
    series = gather(timed.array.drop_vars(names, errors="ignore"), timed.dims, found, {})
    return series.assign_coords({dim: clock.dates(wanted, timed.calendar)})
