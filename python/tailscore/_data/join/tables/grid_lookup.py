"""Finding a value for each row of a forecast table in a DataArray, such as a gridded analysis.

Each dimension of the array is matched with a column of the table. With the option `at`, the spatial
dimensions are instead interpolated to the table's latitudes and longitudes. Only the points that
the rows need are read, so the array may be lazy and large.
"""

import dataclasses
import math
from typing import Any

import numpy as np
import polars as pl
import xarray as xr

from tailscore._base import names
from tailscore._base.arrays import Integers
from tailscore._base.options import advise
from tailscore._data.describe.grid_times import describe_grid
from tailscore._data.describe.grids import position, single_labels, with_renamed_positions
from tailscore._data.describe.model import GivenOptions, MissingOption
from tailscore._data.describe.plan import (
    JoinKey,
    columns_of,
    plan_grid_lookup,
    position_in,
)
from tailscore._data.describe.vocabulary import COORDINATES
from tailscore._data.describe.windows import ValueTimes
from tailscore._data.join.batch import Batch, EncodedColumn, Values
from tailscore._data.join.grids.decoding import finish_decoding
from tailscore._data.join.grids.time_layout import along_valid_time
from tailscore._data.join.grids.timed_field import OBSERVED
from tailscore._data.join.grids.valid_time import read_times
from tailscore._data.join.grids.within import at_nearest_times
from tailscore._data.join.stations import at_stations
from tailscore._data.join.tables.forecasts import ForecastTable
from tailscore._data.join.tables.frames import as_labels
from tailscore._data.join.tables.lookup import Lookup
from tailscore._data.join.tables.timing import (
    counts_months,
    forecast_labels,
)
from tailscore._data.parsing.matching import DistinctLabels
from tailscore._scoring.groups.labels import Labels, combine, rank
from tailscore._scoring.inputs.zones import zoned_index

_STATION = "_station"


class GridLookup(Lookup):
    """Looks up values in `array` for the rows of the table `cases`, a batch at a time.

    `what` names the values in messages, as in "observations". Each of `keys` matches columns of the
    table with a coordinate, and indexes the dimension at the same position in `_dims`.
    """

    def __init__(self, cases: ForecastTable, array: xr.DataArray, what: str) -> None:
        super().__init__(cases, what)
        self._what, forecast = f"the field of {what}", cases.description
        self._as_given = array = with_renamed_positions(array, cases.roles.rename)
        array = along_valid_time(array, cases.columns, self._what, self.reading)
        array = array.expand_dims(single_labels(array))
        self._at = cases.roles.at if position(array) else None
        self.position = position_in(forecast) if self._at else []
        spatial = {dim for side in position(array) or () for dim in side.dims if self._at}
        # The dimension of each coordinate that a column could match. A dimension's own coordinate
        # comes first, and each dimension takes the first key that is found for it.
        labels = {
            str(name): label.dims[0]
            for name, label in sorted(array.coords.items(), key=lambda c: c[0] not in array.dims)
            if label.ndim == 1 and label.dims[0] not in spatial
        }
        given = GivenOptions(lead_unit=self.reading.lead_unit, time_is="valid")
        self.description = describe_grid(array, self._what, given)
        plan, self._dims = plan_grid_lookup(
            forecast, self.description, labels, what, borrowed=cases.borrowed
        )
        self.plan = dataclasses.replace(plan, at=self._at)
        unmatched = [dim for dim in array.dims if dim not in {*self._dims, *spatial}]
        if lacking := [dim for dim in unmatched if array.sizes[dim] > 1]:
            raise _lacking_columns(lacking, cases, what, may_sample=bool(position(array)))
        self.array, self.is_lazy = array.squeeze(unmatched), array.chunks is not None
        self._grid_labels = {key: self._labels_along(key.other.time) for key in self.keys}
        cases.require_labels([*columns_of(self.keys)[0], *self.position])

    def _labels_along(self, name: str) -> EncodedColumn:
        """Return the labels of one of the array's coordinates, which must not repeat."""
        coordinate = self.array[name].variable
        times = zoned_index(coordinate)
        labels = as_labels(name, coordinate.values if times is None else times)
        if labels.is_duplicated().any():
            twice = labels.filter(labels.is_duplicated())[0]
            raise ValueError(f"the {self.what} have {name!r} = {twice} twice.")
        return EncodedColumn(DistinctLabels(labels, self.reading), np.arange(len(labels)))

    def value_times(self, key: JoinKey) -> ValueTimes:
        return read_times(finish_decoding(self._as_given), OBSERVED, self.reading)

    def why_none(self) -> str:
        reason = super().why_none()
        if any(key.role in COORDINATES for key in self.keys):
            reason += (
                f" To take a grid to stations, add {advise('grid-for-rows', 'at', 'nearest')}."
            )
        return reason

    def find(self, batch: Batch) -> tuple[Values, Integers]:
        """Return each row's value and its flat position in the grid, or NaN and -1 if it has none.

        The positions serve to count which of the grid's values were used.
        """
        # `points` will hold, for each dimension, each row's index along it (as `codes`), or -1.
        array, points = self.array, {}
        for key, dim in zip(self.keys, self._dims, strict=True):
            forecast = forecast_labels(key, batch, self.reading)
            other = self._grid_labels[key].meanings
            # Leads in months are matched by the month, whichever day of it labels the grid.
            if counts_months(key.forecast, batch, self.reading) and other.times is not None:
                other = DistinctLabels(other.times.dt.truncate("1mo"), self.reading)
                if other.written.is_duplicated().any():
                    raise ValueError(
                        f"the leads count months, but the {self.what} are not monthly."
                    )
            indices = self.translate(key, forecast.meanings, other).forecast_codes
            if self.within and key.is_time:  # Nearby observations are moved to the valid times.
                valid, observed = self.seconds_of(key, forecast.meanings, other)
                array, reached = at_nearest_times(array, dim, observed, valid, self.within)
                indices = np.full(len(valid), -1)
                indices[reached] = np.arange(len(reached))
            points[dim] = Labels(range(len(other)), indices[forecast.codes])
        # Positions must mean the same in every batch, which the station numbers below do not.
        position_keys = list(points.values())
        if self._at:  # Sample the grid at each distinct pair of latitude and longitude.
            sides = [Labels(*batch.encoded(name, self.reading)) for name in self.position]
            stations, of_stations = combine(sides)
            lat, lon = (
                xr.DataArray(as_degrees(name, side.values)[side.codes], dims=_STATION)
                for name, side in zip(self.position, of_stations, strict=True)
            )
            array = at_stations(array, lat, lon, self._at, self.reading)
            points[_STATION], position_keys = rank(stations), position_keys + sides
        sizes = [len(key.values) for key in position_keys]
        self.size = math.prod(sizes)
        # Grid points far from any station are not reported as unused observations.
        self.count = 0 if self._at else self.size
        if not points:
            return np.full(len(batch), float(array)), np.zeros(len(batch), np.intp)
        # Read each distinct point once. `numbers` is each case's point, or -1 if it has none.
        numbers, wanted = combine(list(points.values()))
        indexers = {
            d: xr.Variable("_point", key.codes) for d, key in zip(points, wanted, strict=True)
        }
        values: Any = array.variable.isel(indexers).values if numbers.max() >= 0 else []
        positions = np.ravel_multi_index([key.codes for key in position_keys], sizes, "clip")
        return np.append(values, np.nan)[numbers], np.where(numbers < 0, -1, positions)


def _lacking_columns(
    dims: list[Any], cases: ForecastTable, what: str, *, may_sample: bool
) -> MissingOption:
    """The error for dimensions of the grid that match no column of the table."""
    several, remedy, assumed = len(dims) > 1, "", {}
    plural = "s" if several else ""
    if may_sample and cases.description.position:
        remedy = f", or take the grid to stations with {advise('grid-for-rows', 'at', 'nearest')}"
        assumed = {"at": "nearest"}
    return MissingOption(
        f"the {what} have the dimension{plural} {names.listing(dims)}, and "
        f"{cases.table.name} has no such column{plural}. Name "
        f"{'the counterpart of each' if several else 'its counterpart'} with "
        f"{advise('grid-for-rows', 'rename')}{remedy}.",
        **assumed,
    )


def as_degrees(name: str, meanings: DistinctLabels) -> Values:
    """Return the distinct labels of a column of latitudes or longitudes as floats."""
    if not meanings.typed.dtype.is_numeric():
        raise ValueError(f"{name!r} must hold degrees, but has {names.listing(meanings.typed, 4)}.")
    return meanings.typed.cast(pl.Float64).to_numpy()
