"""Preparing a gridded forecast to be compared with forecasts that are in tables.

When any system is a table, the cases are rows, and each gridded system is flattened into rows too.
Some steps need the grid's structure, so they are done here, before it is flattened: sampling it at
the stations, choosing among its accumulation windows, and de-accumulating it.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from tailscore._base.conventions import WINDOW_ENDS
from tailscore._base.options import advise
from tailscore._data.describe.description import Description
from tailscore._data.describe.grids import position, time_names, with_renamed_positions
from tailscore._data.describe.plan import counterpart
from tailscore._data.describe.vocabulary import has_role, named_like
from tailscore._data.describe.windows import SINCE, TIME_COORDS, UNTIL, VALID
from tailscore._data.join.batch import Table
from tailscore._data.join.grids import calendars, places, windows
from tailscore._data.join.grids.decoding import finish_decoding
from tailscore._data.join.grids.sampling import StationSampler
from tailscore._data.join.grids.timed_field import OBSERVED, VALID_TIME, TimedField
from tailscore._data.join.grids.valid_time import read_times
from tailscore._data.join.request import Roles
from tailscore._data.join.tables.grid_lookup import as_degrees
from tailscore._data.join.tables.lookup import ValueColumn
from tailscore._data.parsing.reading import Reading


def with_valid_times(
    array: xr.DataArray, what: str, reading: Reading, periods: xr.DataArray | None = None
) -> xr.DataArray:
    """Give the array one accumulation window for each valid time, and label it with those times.

    If `periods` (the observations) is given, running totals become amounts over the observed
    windows.
    """
    if not (time_names(array).lead or WINDOW_ENDS[0] in array.coords) and periods is None:
        return array
    timed = read_times(array, what, reading)
    if not timed.calendar:
        return array
    obs = TimedField(xr.DataArray(), "")  # Without `periods`, no observed window is preferred.
    if periods is not None:
        obs = read_times(periods, OBSERVED, reading)
    timed = windows.with_one_window(timed, obs, periods is not None, reading)
    valid = timed.array[VALID].variable
    if periods is not None:
        timed = windows.deaccumulated(timed, obs, reading)
    # The join's own time coordinates, in seconds, are replaced by dates that can become columns.
    array = timed.array.drop_vars(TIME_COORDS)
    if timed.states_windows() and timed.calendar == calendars.STANDARD:
        for name, end in zip(WINDOW_ENDS, (SINCE, UNTIL), strict=True):
            dates = calendars.to_dates(timed.array[end].values, calendars.STANDARD)
            array = array.assign_coords({name: (timed.dims, dates)})
    if timed.lead and VALID_TIME not in array.dims:
        dates = calendars.to_dates(valid.values, str(timed.calendar))
        array = array.assign_coords({VALID_TIME: (valid.dims, dates)})
    # Runs of different lengths are padded with unknown times, which must not become rows.
    if not (known := valid.notnull().values).all():
        rows = (xr.Variable("row", index) for index in known.nonzero())
        array = array.isel(dict(zip(valid.dims, rows, strict=True)))
    return array


def at_their_stations(
    array: xr.DataArray,
    what: str,
    sources: Sequence[ValueColumn | xr.DataArray],
    roles: Roles,
    reading: Reading,
) -> xr.DataArray:
    """Sample a grid at the stations of the first of `sources` that has any, if `at` was given.

    The observations come first among `sources`, and then the tables of forecasts.
    """
    array = finish_decoding(array)
    if not position(array):
        return array
    tables = [source for source in sources if isinstance(source, ValueColumn)]
    if not roles.at:
        if not places.stations_of(array) and not all(
            _is_of_cells(t.describe(roles, reading)) for t in tables
        ):
            reading.warn(
                f"{what} is a grid, beside tables that seem to be of stations. Take it to them "
                f"with {advise('grid-among-tables', 'at', 'nearest')} or "
                f"{advise('grid-among-tables', 'at', 'linear')}."
            )
        return array
    for source in sources:
        if isinstance(source, ValueColumn):
            points = _stations(source, [t for t in tables if t is not source], roles, reading)
        else:
            points = places.with_labels(source, ())
        if points is not None and places.stations_of(points):
            stations = StationSampler([points], str(roles.at), reading)
            return stations.take(places.with_labels(array, ()))
    raise ValueError(
        f"{advise('grid-among-tables', 'at')} needs the stations' latitudes and longitudes, with "
        "the observations or in a table of forecasts."
    )


def _is_of_cells(table: Description) -> bool:
    """Whether a table seems to list grid cells: it has positions, but no station names."""
    return not table.with_role("station") and bool(table.position)


def by_name(obs: xr.DataArray, tables: Sequence[Table], roles: Roles) -> xr.DataArray:
    """Drop the positions from observations at stations, if every table names the stations.

    The rows then find their observations by name, and `at` does not sample the observations too.
    """
    named = places.with_labels(obs, ())
    position_coords = places.stations_of(named)
    if not position_coords or not position_coords[0].ndim:
        return obs
    position_names = [side.name for side in position_coords]
    labels = [
        str(name)
        for name in position_coords[0].coords
        if name not in position_names and named[name].ndim
    ]
    if all(_shared(labels, [table.columns], roles) for table in tables):
        return named.drop_vars(position_names)
    return obs


def _shared(labels: Sequence[str], others: Sequence[Sequence[str]], roles: Roles) -> list[str]:
    """Those of `labels` that the other tables have too, and that may name a station."""
    counterparts = {
        counterpart(n, labels, dict(roles.rename)) for columns in others for n in columns
    }
    return [
        name
        for name in labels
        if name in counterparts and (not has_role(name) or named_like([name], "station"))
    ]


def _stations(
    source: ValueColumn, others: Sequence[ValueColumn], roles: Roles, reading: Reading
) -> xr.DataArray | None:
    """The stations of a table, as an array with their positions and identifiers as coordinates.

    The identifiers are the columns named like a station, and any other column that the `others`
    share and that is constant for each station. None if the table has no positions.
    """
    table = source.describe(roles, reading)
    if not (position_names := table.position):
        return None
    named = [name for name in source.columns if table.role(name) == "station"]
    shared = _shared(source.columns, [table.columns for table in others], roles)
    shared = [name for name in shared if name not in named]
    rows = source.rows([*position_names, *named, *shared])
    frame = pd.DataFrame({name: rows.encoded(name, reading).codes for name in rows.labels})
    for axis in position_names:
        meanings, codes = rows.encoded(axis, reading)
        frame[axis] = as_degrees(axis, meanings)[codes]
    # A station that never has a position is kept, to be reported.
    frame = frame.sort_values(position_names, key=pd.isna, kind="stable")
    by_station = frame.groupby(named or position_names, dropna=False)
    constant = [name for name in shared if (by_station[name].nunique() == 1).all()]
    if named and (by_station[position_names].nunique() > 1).any(axis=None):
        reading.warn(
            f"some stations have several positions in {source.table.name}. The first is used."
        )
    frame = by_station.head(1)
    firsts = frame.index.values
    coords = {name: rows.labels[name].gather(firsts).to_numpy() for name in named + constant}
    coords |= {axis: frame[axis].values for axis in position_names}
    dim = next(iter(named + constant), "station")
    stations = xr.DataArray(np.zeros(len(frame)), {n: (dim, v) for n, v in coords.items()}, dim)
    return with_renamed_positions(stations, roles.rename)
