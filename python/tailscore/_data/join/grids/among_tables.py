"""A gridded forecast made ready to become rows, beside forecasts in tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from tailscore._base.conventions import role_of
from tailscore._base.options import advise
from tailscore._data.join.batch import Table
from tailscore._data.join.grids import clock, places, windows
from tailscore._data.join.grids.at import Stations
from tailscore._data.join.grids.fields import decoded
from tailscore._data.join.grids.timed import OBSERVED, TICKS, VALID, VALID_TIME, Timed
from tailscore._data.join.grids.valid_time import read_times
from tailscore._data.join.request import Roles
from tailscore._data.join.stations import position
from tailscore._data.join.tables.grid_lookup import as_degrees
from tailscore._data.join.tables.keys import counterpart, position_columns
from tailscore._data.join.tables.lookup import Column
from tailscore._data.join.tables.timing import with_role
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.inputs.labelled.times import WINDOW_ENDS, time_names


def with_valid_times(
    array: xr.DataArray, what: str, reading: Reading, periods: xr.DataArray | None = None
) -> xr.DataArray:
    """With one window for each valid time. Totals become amounts over the observed `periods`."""
    if not (time_names(array).lead or WINDOW_ENDS[0] in array.coords) and periods is None:
        return array
    timed = read_times(array, what, reading)
    if not timed.calendar:
        return array
    obs = Timed(xr.DataArray(), "")
    if periods is not None:
        obs = read_times(periods, OBSERVED, reading)
    timed = windows.with_one_window(timed, obs, periods is not None, reading)
    ticks = timed.array[VALID].variable
    if periods is None:
        windows.check_unstated(timed, obs, reading)
    else:
        timed = windows.deaccumulated(timed, obs, reading)
    array = timed.array.drop_vars(TICKS)
    if timed.lead and VALID_TIME not in array.dims:
        dates = clock.dates(ticks.values, str(timed.calendar))
        array = array.assign_coords({VALID_TIME: (ticks.dims, dates)})
    if not (known := ticks.notnull().values).all():  # Runs of different lengths are padded.
        rows = (xr.Variable("row", at) for at in known.nonzero())
        array = array.isel(dict(zip(ticks.dims, rows, strict=True)))
    return array


def at_their_stations(
    array: xr.DataArray,
    what: str,
    sources: Sequence[Column | xr.DataArray],
    roles: Roles,
    reading: Reading,
) -> xr.DataArray:
    """Decoded, at the stations of the first source that has any. The observations come first."""
    array = decoded(array)
    if not position(array):
        return array
    tables = [source for source in sources if isinstance(source, Column)]
    if not roles.at:
        if not places.stations_of(array) and not all(_is_of_cells(t.columns) for t in tables):
            reading.warn(
                f"{what} is a grid, beside tables that seem to be of stations. Take it to them "
                f"with {advise('grid-among-tables', 'at', 'nearest')} or "
                f"{advise('grid-among-tables', 'at', 'linear')}."
            )
        return array
    for source in sources:
        if isinstance(source, Column):
            found = _stations(source, [t for t in tables if t is not source], roles, reading)
        else:
            found = places.with_labels(source, ())
        if found is not None and places.stations_of(found):
            stations = Stations([found], str(roles.at), reading)
            return stations.take(places.with_labels(array, ()))
    raise ValueError(
        f"{advise('grid-among-tables', 'at')} needs the stations' latitudes and longitudes, with "
        "the observations or in "
        "a table of forecasts."
    )


def _is_of_cells(columns: Sequence[str]) -> bool:
    return not with_role(columns, "station") and bool(position_columns(columns))


def by_name(obs: xr.DataArray, tables: Sequence[Table], roles: Roles) -> xr.DataArray:
    """Observations at stations without their positions, if every table names the stations."""
    named = places.with_labels(obs, ())
    found = places.stations_of(named)
    if not found or not found[0].ndim:
        return obs
    sides = [side.name for side in found]
    labels = [str(name) for name in found[0].coords if name not in sides and named[name].ndim]
    if all(_shared(labels, [table.columns], roles) for table in tables):
        return named.drop_vars(sides)
    return obs


def _shared(labels: Sequence[str], others: Sequence[Sequence[str]], roles: Roles) -> list[str]:
    """Those of `labels` that other tables have too, and that may name a station."""
    twins = {counterpart(n, labels, dict(roles.rename)) for columns in others for n in columns}
    return [name for name in labels if name in twins and role_of(name) in (None, "station")]


def _stations(
    source: Column, others: Sequence[Column], roles: Roles, reading: Reading
) -> xr.DataArray | None:
    """Each position in a table, with the labels by which the other tables may know it."""
    if not (sides := position_columns(source.columns)):
        return None
    named = [name for name in source.columns if role_of(name) == "station"]
    shared = _shared(source.columns, [table.columns for table in others], roles)
    shared = [name for name in shared if name not in named]
    rows = source.rows([*sides, *named, *shared])
    frame = pd.DataFrame({name: rows.meant(name, reading).codes for name in rows.labels})
    for side in sides:
        meanings, codes = rows.meant(side, reading)
        frame[side] = as_degrees(side, meanings)[codes]
    # A station that never has a position is kept, to be reported.
    frame = frame.sort_values(sides, key=pd.isna, kind="stable")
    own = frame.groupby(named or sides, dropna=False)
    steady = [name for name in shared if (own[name].nunique() == 1).all()]
    if named and (own[sides].nunique() > 1).any(axis=None):
        reading.warn(
            f"some stations have several positions in {source.table.name}. The first is used."
        )
    frame = own.head(1)
    firsts = frame.index.values
    coords = {name: rows.labels[name].gather(firsts).to_numpy() for name in named + steady}
    coords |= {side: frame[side].values for side in sides}
    dim = next(iter(named + steady), "station")
    return xr.DataArray(np.zeros(len(frame)), {n: (dim, v) for n, v in coords.items()}, dim)
