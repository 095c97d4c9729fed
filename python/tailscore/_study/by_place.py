"""Where a study's cases are, and their mean scores at each place, for a report's maps."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from tailscore._analysis.compare.subject import positions_in
from tailscore._analysis.plots.maps import Places
from tailscore._analysis.report.findings import PlaceMeans
from tailscore._base.arrays import Float64s
from tailscore._data.describe.plan import JoinKey
from tailscore._data.describe.vocabulary import COORDINATES
from tailscore._data.join.tables.lookup import ValueColumn
from tailscore._data.parsing.matching import DistinctLabels, find_labels
from tailscore._scoring.groups.labels import MISSING, Labels, encode
from tailscore._scoring.groups.totals import Totals
from tailscore._study.executor.reductions import ChunkCases, Reduction, pooling_by
from tailscore._study.opening import OpenStudy


def grid_positions(study: OpenStudy, dims: Sequence[str]) -> tuple[Any, Any] | None:
    """The latitudes and longitudes of a grid's cases, if they vary only along these dimensions."""
    if study.paired.kind != "grid":
        return None
    systems, obs = study.paired.as_arrays()
    found = (positions_in(array, dims) for array in (obs, *systems.values()))
    return next(filter(None, found), None)


def table_columns(study: OpenStudy, *roles: str) -> list[str]:
    """The columns with these roles, of those that every chunk of a table can be labelled by."""
    description = study.paired.sources[0].description  # type: ignore[attr-defined]
    return usable_label_columns(study, [description.with_role(role) for role in roles])


def usable_label_columns(study: OpenStudy, columns: Iterable[str | None]) -> list[str]:
    """Keep the columns that every source can supply as labels, without duplicates."""
    sources = study.paired.sources  # type: ignore[attr-defined]
    named = (name for name in dict.fromkeys(columns) if name)
    return [name for name in named if all(source.can_label(name) for source in sources)]


def _station_key(study: OpenStudy) -> JoinKey | None:
    """The join key of the stations, if the observations are a table with their positions.

    On each side of a key, `.time` is the name of the main column. Here that holds the stations.
    """
    described = study.paired.described
    if not (described.obs.position and study.files.column(study.options.obs)):
        return None
    plan = next(iter(described.systems.values())).plan
    return next((key for key in plan.keys if key.role == "station"), None) if plan else None


def _observed_positions(study: OpenStudy, key: JoinKey, stations: Labels) -> Places:
    """Find the position of each of the forecasts' `stations` in the table of observations.

    A station that has moved takes the position in its last row.
    """
    reading, columns = study.paired.reading, study.paired.described.obs.position
    source = study.files.column(study.options.obs)
    assert source is not None
    station_column = key.other.time
    rows = ValueColumn(*source).rows([station_column, *columns])
    y, x = (_numbers(encode(name, rows.read_labels(name, reading))) for name in columns)
    observed = rows.encoded(station_column, reading)
    # A station gets the same code in the observations and in the forecasts.
    forecast_names = DistinctLabels(stations.values, reading)
    obs_codes, forecast_codes = find_labels(observed.meanings, forecast_names)
    # The last item stays missing, for the stations that match nothing and so have the code -1.
    found, known = np.full((2, len(obs_codes) + 1), np.nan), np.isfinite(x + y)
    found[:, obs_codes[observed.codes[known]]] = x[known], y[known]
    return Places(*found[:, forecast_codes[stations.codes]])


@dataclasses.dataclass
class PlaceSums(Reduction):
    """Sums the scores at each place, over the cases that all the systems have.

    `labels` names what to group by: a table's columns of latitude and longitude, a grid's spatial
    dimensions, or the column of stations if only the observations have the positions. The result
    is a `PlaceMeans`, or None if there is only one place.
    """

    labels: Sequence[str] = ()

    @classmethod
    def of(cls, study: OpenStudy) -> PlaceSums | None:
        """The reduction for a study, unless its cases have no positions."""
        if study.paired.kind == "table":
            columns = table_columns(study, *COORDINATES)
            if len(columns) == 2:
                return cls(columns)
            key = _station_key(study)
            return cls([key.forecast.time]) if key else None
        dims = study.paired.place_names
        if positions := grid_positions(study, dims):
            return cls([dim for dim in dims if any(dim in axis.dims for axis in positions)])
        return cls(dims) if len(dims) == 2 else None  # such as y and x in a projection

    def of_chunk(self, chunk: ChunkCases) -> Totals:
        return pooling_by([chunk.labels[name] for name in self.labels]).totals(chunk.cases)

    def merge(self, partials: Sequence[Totals]) -> Totals:
        return Totals.merge(*partials)

    def finish(self, merged: Totals, study: OpenStudy) -> PlaceMeans | None:
        if len(scored := np.flatnonzero(merged.weight)) < 2:
            return None
        raw = dict(zip(self.labels, merged.groups.labels(scored), strict=True))
        if study.paired.kind == "table" and len(raw) == 1:  # grouped by station
            station = _station_key(study)
            assert station is not None
            places = _observed_positions(study, station, *raw.values())
        elif study.paired.kind == "table":  # grouped by latitude and longitude, as written
            counts = merged.n[scored]
            y, x = (_numbers(study.paired.as_group(name, key, counts)) for name, key in raw.items())
            places = Places(x, y)
        elif positions := grid_positions(study, self.labels):  # a grid in degrees
            y, x = (axis.values[tuple(raw[dim].each() for dim in axis.dims)] for axis in positions)
            places = Places(x.astype(np.float64), y.astype(np.float64))
        else:  # a projected grid, which is drawn along its own axes
            obs = study.paired.as_arrays()[1]
            y, x = (_numbers(Labels(obs[name].values, key.each())) for name, key in raw.items())
            places = Places(x, y, in_degrees=False)
        means = merged.mean()[:, scored]
        return PlaceMeans(places, means.reshape(len(study.system_names), -1, len(scored)))


def _numbers(labels: Labels) -> Float64s:
    """Positions as numbers. They are NaN if they are missing, or are not numbers."""
    values = [
        value if isinstance(value, int | float) else np.nan for value in labels.values.tolist()
    ]
    return np.where(labels.codes == MISSING, np.nan, np.array(values, np.float64)[labels.codes])
