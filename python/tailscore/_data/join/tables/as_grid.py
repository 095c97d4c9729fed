"""Pivoting a table of observations, weights or thresholds into a DataArray.

This is used when the forecasts are grids, since the code that joins grids takes only arrays. For
example, rows of station, date and rain become an array over time and station, with NaN for absent
rows.
"""

import math
from typing import Any

import numpy as np
import xarray as xr

from tailscore._base import names
from tailscore._base.conventions import WINDOW_ENDS
from tailscore._base.options import advise
from tailscore._data.describe.doubts import edge_doubts, one_zone_doubt
from tailscore._data.describe.grids import Coordinate, coordinates_of
from tailscore._data.describe.meanings import role_of_label
from tailscore._data.describe.model import MissingOption
from tailscore._data.describe.plan import counterpart, position_in
from tailscore._data.describe.quantity import as_attributes
from tailscore._data.describe.table_times import has_windows, timing_of
from tailscore._data.describe.vocabulary import COORDINATES, names_days
from tailscore._data.join.batch import Batch, EncodedColumn
from tailscore._data.join.request import Roles
from tailscore._data.join.tables.frames import as_labels
from tailscore._data.join.tables.lookup import ValueColumn
from tailscore._data.join.tables.timing import (
    PARTS_OF_TIME,
    valid_times,
)
from tailscore._data.parsing.matching import DistinctLabels, find_labels
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.groups.labels import Labels, combine, encode, rank
from tailscore._scoring.inputs.zones import has_local_times

_MAX_VALUES = 1 << 28
_TIME_ROLES = ("start", "valid", "time", "lead")


def as_grid(
    column: ValueColumn, like: xr.DataArray, what: str, roles: Roles, reading: Reading
) -> xr.DataArray:
    """Return the column as an array that can be joined to the forecasts, `like`.

    The array has a dimension for the valid time, and one for each label that the table shares with
    the forecasts. If the option `at` is to interpolate the forecasts to stations, it has one for
    those too.

    `column` is the table's column of values, and `what` says what they are, such as "observations".
    `roles` holds the user's options, such as `rename`, `by` and `at`. The function first chooses
    the columns to read, then numbers each row's position along each axis, and last fills the array.
    """
    renamed, columns = dict(roles.rename), column.columns
    table, labels = column.describe(roles, reading), coordinates_of(like)
    role_in_grid = {name: role_of_label(label) for name, label in labels.items()}
    at_stations = roles.at and what == "observations"
    position = position_in(table) if at_stations else []
    # A scalar station becomes a dimension for now, so that only that station's rows are used.
    scalar_stations = [
        name
        for name, label in like.coords.items()
        if not label.ndim and role_in_grid[str(name)] == "station" and not position
        if counterpart(str(name), columns, renamed)
    ]
    like = like.expand_dims(scalar_stations)
    # For each dimension of the forecasts, other than time: a coordinate and the column that matches
    # it. A dimension's own coordinate is tried before others along it.
    shared: dict[Any, tuple[str, str]] = {}
    for name, label in sorted(like.coords.items(), key=lambda item: item[0] not in like.dims):
        column_name, role = counterpart(str(name), columns, renamed), role_in_grid[str(name)]
        if (
            column_name
            and label.ndim == 1
            and role not in _TIME_ROLES
            and column_name not in position
        ):
            shared.setdefault(label.dims[0], (str(name), column_name))
    # The table's time is the column to which the user renamed the forecasts' time, or else the one
    # whose name suggests it.
    times = [
        renamed[str(n)] for n in like.coords if n in renamed and role_in_grid[str(n)] in _TIME_ROLES
    ]
    time = names.find(times[0], columns, column.table.name) if times else None
    time = time or table.with_role("valid", "time", "written")
    timing = timing_of(table, time) if time else None
    window = table.times.window if timing and has_windows(table, timing.columns) else None
    for old in (name for name in labels if time and renamed.get(name) == time):
        for doubt in edge_doubts(old, str(time)):
            reading.warn(doubt)
    taken = [column_name for _, column_name in shared.values()] + (timing.columns if timing else [])
    # A table without times, such as a climatology, may instead vary by month or season.
    calendar_parts = [] if timing else [n for n in columns if names.folded(n) in PARTS_OF_TIME]
    calendar_parts = [name for name in calendar_parts if name not in taken]
    station = table.with_role("station") if position else None
    # Columns that only this table has, and that the options group or select the cases by.
    wanted = (*roles.by, *(condition.column for condition in roles.where))
    carried = [
        name
        for name in columns
        if what == "observations" and name not in (*taken, *calendar_parts, *position, station)
        if any(
            names.matching(asked, [name]) and not names.matching(asked, [*labels])
            for asked in wanted
        )
    ]
    rows = column.rows(
        [*taken, *carried, *(window or ()), *calendar_parts, *position, *filter(None, [station])]
    )

    # For each dimension: its labels (`values`), and each row's position along it (`codes`), or -1.
    axes: dict[Any, Labels] = {}
    coords: dict[Any, Any] = {}
    if timing:
        # De-accumulation needs to know if the times are named as whole days.
        dim = "date" if roles.deaccumulate and names_days(timing.time) else "time"
        valid = valid_times(timing, rows, reading)
        if valid.meanings.is_naive and has_local_times(like):
            reading.warn(one_zone_doubt(repr(timing.time)))
        axes[dim] = _own_axis(valid, as_times=True)
    for name in calendar_parts:
        axes[names.folded(name)] = _own_axis(rows.encoded(name, reading))
    for dim, (name, column_name) in shared.items():
        axes[dim] = _forecast_axis(like, name, rows, column_name, what, reading)
    if position:
        # A station is a distinct position and name. The axis is labelled by the names if no two
        # stations share one, and otherwise by numbers.
        sides = [_own_axis(rows.encoded(name, reading)) for name in (*position, station) if name]
        numbers, (lat, lon, *named) = combine(sides)
        unique = named and len(np.unique(named[0].codes)) == len(lat.codes)
        dim = station or "station"
        axes[dim] = Labels(named[0].each() if unique else np.arange(len(lat.codes)), numbers)
        coords = {"lat": (dim, lat.each()), "lon": (dim, lon.each())}

    shape = [len(axis.values) for axis in axes.values()]
    if math.prod(shape) > _MAX_VALUES:
        raise ValueError(
            f"the {what} have {' × '.join(f'{n:,}' for n in shape)} combinations of "
            f"{names.listing(axes)}, which is too many to lay out. Pair a part at a time."
        )
    known = [np.ones(len(rows), bool), *(axis.codes >= 0 for axis in axes.values())]
    placed = np.flatnonzero(np.all(known, axis=0))
    if unplaced := len(rows) - len(placed):
        reading.note(f"{unplaced:,} rows of the {what} have labels that the forecasts lack.")
    rows, keys = rows.take(placed), [axis.take(placed) for axis in axes.values()]
    index = column.unique_index(rows, keys, names.listing(axes), what)
    # Look up the row for every cell of the array. An absent row is -1, which picks the NaN.
    everywhere = np.indices(shape).reshape(len(shape), math.prod(shape))
    found = index.rows_of(list(map(Labels, map(range, shape), everywhere)), math.prod(shape))
    values = np.append(rows.values[column.name], np.nan)[found].reshape(shape)
    coords |= {dim: axis.values for dim, axis in axes.items()}
    for name in carried:
        coords[name] = _as_coordinate(name, rows, dict(zip(axes, keys, strict=True)), reading)
    if window:
        coords |= _window_coordinates(rows, window, next(iter(axes)), keys[0], reading)
    attrs = as_attributes(table.quantity)
    array = xr.DataArray(values, coords, list(axes), column.name, attrs)
    return array.squeeze(scalar_stations, drop=True)


def _as_coordinate(name: str, rows: Batch, axes: dict[Any, Labels], reading: Reading) -> Any:
    """Turn a column into a coordinate along the one axis whose label determines its value.

    The terrain of each station, for example, becomes a coordinate along the stations.
    """
    meanings, codes = rows.encoded(name, reading)
    for dim, axis in reversed(axes.items()):  # The stations are last, and the time is first.
        along = np.zeros(len(axis.values), np.intp)
        along[axis.codes] = codes
        if (along[axis.codes] == codes).all():
            return dim, meanings.typed.to_numpy()[along]
    raise ValueError(
        f"{name!r} must have one value for each of the observations' stations, or for each time, "
        "to label the cases of a grid."
    )


def _window_coordinates(
    rows: Batch, window: tuple[str, str], dim: str, time: Labels, reading: Reading
) -> dict[str, Any]:
    """The two ends of the window at each time, from a table's columns of starts and ends."""
    coords = {}
    for name, column in zip(WINDOW_ENDS, window, strict=True):
        meanings, codes = rows.encoded(column, reading)
        if meanings.times is None:
            return {}
        ends, at_time = meanings.times.to_numpy()[codes], np.full(len(time.values), None, "M8[us]")
        at_time[time.codes] = ends
        if (np.abs(at_time[time.codes] - ends) > np.timedelta64(0, "s")).any():
            reading.warn(
                f"rows for the same time differ in {column!r}, so their windows were not compared "
                "with those of the forecasts."
            )
            return {}
        coords[name] = dim, at_time
    return coords


def _own_axis(column: EncodedColumn, *, as_times: bool = False) -> Labels:
    """Encode a column by its sorted distinct values, as an axis of the array."""
    meanings, codes = column
    values = meanings.times if as_times and meanings.times is not None else meanings.typed
    return encode("a label", values.to_numpy()).take(codes)


def _forecast_axis(
    like: xr.DataArray, name: str, rows: Batch, column_name: str, what: str, reading: Reading
) -> Labels:
    """Encode a column as an axis with the forecasts' labels. Rows with other labels get -1."""
    forecast = DistinctLabels(as_labels(name, like[name].values), reading)
    other, codes = rows.encoded(column_name, reading)
    role = role_of_label(Coordinate(name, like[name].variable))
    if (positions := find_labels(forecast, other, longitudes=role == "longitude")[1]).max() < 0:
        remedy = f" To take a grid to stations, add {advise('rows-for-grid', 'at', 'nearest')}."
        remedy, assumed = (remedy, {"at": "nearest"}) if role in COORDINATES else ("", {})
        raise MissingOption(
            f"the forecasts and the {what} have no {column_name!r} in common: the first are "
            f"{forecast.typed[0]} and {other.typed[0]}.{remedy}",
            **assumed,
        )
    used, numbers = rank(positions[positions >= 0])
    positions[positions >= 0] = numbers
    return Labels(like[like[name].dims[0]].values[used], positions[codes])
