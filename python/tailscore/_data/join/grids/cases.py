"""Pairing gridded forecasts with observations: the class that runs the whole join.

The result is a DataArray for each system and one for the observations, all with the same labels, so
that they broadcast against each other. Lazy arrays stay lazy. Thresholds and weights are aligned
with the same cases afterwards. The package's docstring lists the steps, and the files that do them.

A case is one point of the forecasts, such as a start, a lead and a cell. `self._cases` is a
`TimedField` that stands for all of them: an array with the union of the systems' labels, and with
each case's valid time as the coordinate VALID. `roles` holds the names and options that the user
gave. SLOT is the dimension of a forecast's "items", which are its members, quantiles or the like.
The public methods implement `PairedCases`, and `join/paired.py` says what each is for. Helpers such
as `_sizes`, `_label` and `_changed` come from `Selection`, which applies `where` and `by`.
"""

import dataclasses
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tailscore._base import names
from tailscore._base.arrays import Float64s, Integers
from tailscore._base.options import advise, option
from tailscore._data.describe.doubts import edge_doubts, grid_unit_advice, one_zone_doubt
from tailscore._data.describe.grids import (
    Coordinate,
    calendar_dims,
    degrees,
    time_names,
    time_role,
    with_renamed_positions,
)
from tailscore._data.describe.model import MissingOption
from tailscore._data.describe.quantity import quantity_doubts
from tailscore._data.describe.summary import DescribedLookup, PairingDescription
from tailscore._data.describe.windows import TIME_COORDS, VALID, compare_windows
from tailscore._data.join.grids import (
    aligning,
    calendars,
    climate,
    describing,
    members,
    places,
    windows,
)
from tailscore._data.join.grids.cell_areas import cosine_weights
from tailscore._data.join.grids.decoding import finish_decoding
from tailscore._data.join.grids.sampling import StationSampler
from tailscore._data.join.grids.selection import Selection
from tailscore._data.join.grids.series_sample import sampled
from tailscore._data.join.grids.systems import Systems
from tailscore._data.join.grids.timed_field import OBSERVED, VALID_TIME, collapsed
from tailscore._data.join.grids.within import moved_to_valid_times
from tailscore._data.join.paired import USES, AllCases, CodedLabels, Judge, PairedCases
from tailscore._data.join.request import DERIVED_LABELS, SLOT, Inputs, Roles, with_slot_as
from tailscore._data.parsing.reading import Condition, Reading
from tailscore._scoring.engine.cases import Cases
from tailscore._scoring.groups.labels import MISSING, Labels, encode, plain
from tailscore._scoring.inputs.labelled.times import is_dated
from tailscore._scoring.inputs.units import COMPARED_WITH
from tailscore._scoring.inputs.zones import only_one_has_local_zone


class GridChunk(NamedTuple):
    """A `Chunk` of DataArrays. They may be lazy, and are then read when they are scored."""

    forecasts: dict[str, xr.DataArray]
    obs: xr.DataArray
    weights: xr.DataArray | None
    values: dict[Hashable, xr.DataArray]
    place: None = None


def field_as_grid(
    inputs: Inputs, field: str, like: xr.DataArray, what: str, roles: Roles, reading: Reading
) -> xr.DataArray:
    """A field as a DataArray. A table's column is laid out along the dimensions of `like`."""
    if (found := inputs.column(field)) is None:
        return inputs.variable(field)
    from tailscore._data.join.tables.as_grid import as_grid
    from tailscore._data.join.tables.lookup import ValueColumn

    return as_grid(ValueColumn(*found), like, what, roles, reading)


class Grids(Selection, PairedCases):
    """The paired cases where every forecast is a grid."""

    kind = "grid"

    def __init__(
        self,
        source: Callable[[str], xr.DataArray],
        roles: Roles,
        reading: Reading,
        *,
        from_rows: bool = False,
    ) -> None:
        """Align the fields that `roles` names. `source` fetches the array for a field.

        `from_rows` says that the observations came from a table, so that a NaN is a row that it
        lacked.
        """
        self.roles, self.reading = roles, reading
        self._values: dict[Hashable, xr.DataArray] = {}

        def variable(field: str) -> xr.DataArray:
            return finish_decoding(source(field))

        # Read every array, take it to the stations if `at` asks for that, and work out its times.
        obs = with_renamed_positions(variable(roles.obs), roles.rename)
        obs = all_obs = places.with_labels(obs, roles.keys)
        if SLOT in obs.dims:
            raise ValueError(f"{roles.obs!r} must name one variable, but fits several.")
        self._systems = forecast_systems = Systems(variable, roles, reading, obs)
        self.levels, arrays = forecast_systems.levels, forecast_systems.arrays
        self._stations = None
        if roles.at:
            self._stations = StationSampler([obs, *arrays.values()], roles.at, reading)
            obs = self._stations.take(obs)
            arrays = {name: self._stations.take(array) for name, array in arrays.items()}
        timed_obs = forecast_systems.timed(obs, OBSERVED)
        # A climatology has no cases of its own. It is looked up for the cases of the other systems.
        climatologies = [n for n, array in arrays.items() if climate.is_climatology(array, obs)]
        if len(climatologies) == len(arrays):
            climatologies = []
        systems = {
            n: forecast_systems.forecast(a, n, timed_obs)
            for n, a in arrays.items()
            if n not in climatologies
        }
        # Observations from a table have lost their zone by now, so `as_grid` checks theirs.
        if timed_obs.has_times and not from_rows:
            for name, timed in systems.items():
                if timed.has_times and only_one_has_local_zone(arrays[name], obs):
                    reading.warn(one_zone_doubt("the valid time"))

        # Put the systems on one set of cases, and find the observation of each case. `as_read`
        # keeps each system's own names and times, for the description.
        as_read, systems = systems, windows.labelled_alike(systems, timed_obs)
        systems, cases = aligning.align_systems(systems, reading)
        if reading.within:
            timed_obs = moved_to_valid_times(timed_obs, cases, reading.within)
        aligned = aligning.align_field(timed_obs, cases, reading)
        self._obs_rows = aligned.rows
        if aligned.time_positions is not None:
            for timed in systems.values():
                if timed.dims == cases.dims:
                    compare_windows(timed, timed_obs, aligned.time_positions, reading)
            # Users get the valid times as a coordinate of the observations, to select or group by.
            if cases.by_start and cases.calendar == calendars.STANDARD:
                valid = cases.array[VALID]
                aligned.array.coords[VALID_TIME] = (
                    valid.dims,
                    calendars.to_dates(valid.values, calendars.STANDARD),
                )
        forecasts = {n: t.array.drop_vars(TIME_COORDS, errors="ignore") for n, t in systems.items()}
        super().__init__(forecasts, aligned.array, cases, forecast_systems.renamed)
        forecasts |= {
            name: self._align(forecast_systems.arrays[name], repr(name)) for name in climatologies
        }
        self.forecasts = {name: forecasts[name] for name in arrays}

        # Describe the pairing, and warn of units or labels of periods that seem to differ.
        as_read |= {
            name: forecast_systems.timed(arrays[name], repr(name)) for name in climatologies
        }
        self._described = describing.described(
            {name: as_read[name] for name in arrays},
            timed_obs,
            self.forecasts,
            cases,
            roles,
            forecast_systems.member_dims,
        )
        self._compare_quantities()
        given_names = {new: old for old, new in forecast_systems.renamed.items()}
        for timed in as_read.values():
            by_labels = not (timed.lead or (timed.states_windows() and timed_obs.states_windows()))
            if by_labels and timed.time and timed_obs.time:
                for doubt in edge_doubts(given_names.get(timed.time, timed.time), timed_obs.time):
                    reading.warn(doubt)

        # Apply the options `weights`, `where`, `by` and `time`, and report what was paired.
        if roles.weights:
            self.weights = self._weights(variable)
        for condition in roles.where:
            self._keep(condition)
        self.by = [self._group(name) for name in dict.fromkeys(roles.by)]
        self._group_codes = {n: encode(n, label.values) for n, label in self._group_labels.items()}
        counts = self._sizes() | {n: len(label.values) for n, label in self._group_codes.items()}
        self.group_count = math.prod(counts[name] for name in self.by)
        self._check_unobserved_dimensions()
        self.time = self._time() if roles.ordered else None
        if from_rows:
            aligned = aligning.without_absent_rows(aligned, cases, timed_obs, all_obs, reading)
        reading.note(str(aligning.matched(aligned, cases, self._sizes(), self._select)))

    @property
    def described(self) -> PairingDescription:
        return self._described

    def _compare_quantities(self) -> None:
        """Warn of each system whose units or kind of window are not those of the observations.

        The arrays that `pair` returns keep their units, and may yet be converted, so for them the
        warning about units is left to the score. A CDF holds probabilities, and not the outcome.
        """
        obs, roles = self.described.obs.quantity, self.roles
        is_cdf = roles.has_thresholds or (roles.items and roles.items.noun == "threshold")
        for name, description in self.described.forecasts.items():
            forecast = description.quantity
            if is_cdf or not roles.score_is_known:
                forecast = dataclasses.replace(forecast, all_units=())
            else:
                self.forecasts[name] = array = self.forecasts[name].copy(deep=False)
                array.encoding = array.encoding | {COMPARED_WITH: obs.units}
            for doubt in quantity_doubts(repr(name), forecast, obs):
                self.reading.warn(doubt)

    @property
    def likely_time(self) -> str | None:
        """The name of the coordinate that orders the cases, or None if none was recognised."""
        return self._cases.time if self._cases.time in self._coordinates() else None

    @property
    def group_names(self) -> list[str]:
        return self.by

    def chunks(self) -> Iterator[GridChunk]:
        """Yield the whole grid as one chunk, or with `roles.own_cases` one for each system.

        Systems that are scored apart may differ in their dimensions. Each is given those that the
        groups and the conditions vary along.
        """
        sizes, whole = self._sizes(), self.whole()
        if not self.roles.own_cases:
            yield whole
            return
        grouped = [dim for name in self.by for dim in map(str, self._label(name)[1].dims)]
        grouped += [
            str(d) for c, met in self._values.items() if isinstance(c, Condition) for d in met.dims
        ]
        for name, forecast in self.forecasts.items():
            # A system without one of the dimensions scores the same all along it.
            lacking = {d: sizes[d] for d in grouped if d not in (*forecast.dims, *self.obs.dims)}
            yield whole._replace(forecasts={name: forecast.expand_dims(lacking)})

    def sample_series(self, judge: Judge) -> None:
        cases = self._cases
        valid = None
        if cases.calendar:
            valid = self._select(cases.array[VALID].variable).variable
            valid = collapsed(valid, {*valid.dims} - {*self.obs.dims})
        dated = cases.calendar != calendars.NUMBERS
        self.forecasts, self.obs = sampled(self.forecasts, self.obs, valid, dated, judge)

    def whole(self) -> GridChunk:
        return GridChunk(self.forecasts, self.obs, self.weights, self._values)

    def all_cases(self) -> AllCases:
        by: Any = self.by or None
        if self._group_labels:
            by = {key: self._labelled(xr.DataArray(self._label(key)[1])) for key in self.by}
        labels = self.time, by, self.group_count
        return AllCases(self.forecasts, self.obs, self.weights, *labels)

    def as_arrays(self) -> tuple[dict[str, xr.DataArray], xr.DataArray]:
        return self.forecasts, self.obs

    def as_array(self, values: xr.DataArray) -> xr.DataArray:
        return values

    @property
    def time_names(self) -> list[str]:
        time = self.time or self.likely_time
        return [time] if time in self._sizes() and (self.time or time not in self.by) else []

    @property
    def observed_name(self) -> str:
        return str(self.obs.attrs.get("long_name") or self.obs.name or self.roles.obs)

    @property
    def system_names(self) -> list[str]:
        return list(self.forecasts)

    @property
    def place_names(self) -> list[str]:
        of_time = {*self._cases.dims, self._cases.time, self._cases.lead, self.time}
        return [str(dim) for dim, n in self.obs.sizes.items() if dim not in of_time and n > 1]

    def labels_in(self, chunk: GridChunk, cases: Cases, names: Sequence[str]) -> list[Labels]:
        """Return each case's position along each named dimension, or its code in a group label.

        `as_group` and `as_time` turn these raw numbers into labels. Positions keep the grid's
        order.
        """
        assert cases.frame is not None
        positions = dict(zip(cases.frame.dims, np.indices(cases.shape, sparse=True), strict=True))
        keys = []
        for name in names:
            if name in self._group_codes:  # A label such as the month is numbered instead.
                values, codes = self._group_codes[name]
                index = tuple(positions[dim] for dim in self._group_labels[name].dims)
                codes = np.array(codes[index], ndmin=len(cases.shape))
                # The code of a missing label, -1, wraps round to one more number.
                keys.append(Labels(np.arange(len(values) + 1), codes % (len(values) + 1)))
            else:
                keys.append(Labels(positions[name].ravel(), positions[name]))
        return keys

    def as_group(self, name: str, raw: Labels, counts: Integers) -> Labels:
        if (numbered := self._group_codes.get(name)) is not None:
            values = numbered.values
            codes = np.where(raw.each() < len(values), raw.each(), MISSING)
            return Labels(
                np.array(plain(values), object) if self.roles.own_cases else values, codes
            )
        if self.roles.own_cases:
            return Labels(np.array(self.labels(name), object), raw.each())
        values, codes = self._encoded(name)
        if len(values) == len(codes):  # Unless labels repeat, groups keep the grid's order.
            values, codes = values[codes], np.arange(len(codes))
        return Labels(values, codes[raw.each()])

    def as_time(self, raw: Sequence[Labels]) -> tuple[Labels, None]:
        dims = self.time_names
        return self._encoded(dims[0]).take(raw[0].each()) if dims else raw[0], None

    def _encoded(self, dim: str) -> Labels:
        """Number the labels along a dimension in rising order, or its positions if it has none."""
        labels = self._coordinates().get(dim)
        return encode(dim, np.arange(self._sizes()[dim]) if labels is None else labels.to_index())

    def item_counts(self) -> dict[str, int]:
        return {name: array.sizes[SLOT] for name, array in self.forecasts.items()}

    def item_names(self, system: str) -> tuple[Sequence[Any], bool]:
        separate = any(f.name == system and len(f.fields) > 1 for f in self.roles.forecasts)
        return list(self.forecasts[system][SLOT].values), separate

    def split_items(self, forecast: xr.DataArray) -> list[xr.DataArray]:
        return [forecast[{SLOT: item}] for item in range(forecast.sizes[SLOT])]

    def with_items_along(self, forecast: xr.DataArray, dim: str) -> Any:
        return with_slot_as(forecast, dim) if SLOT in forecast.dims else forecast

    def look_up(
        self, name: Hashable, inputs: Inputs, field: str, what: str, *, lazily: bool = False
    ) -> None:
        like = next(iter(self.forecasts.values()))
        array = finish_decoding(field_as_grid(inputs, field, like, what, self.roles, self.reading))
        self._values[name] = found = self._align(array, what)
        self._record_lookup(what, field, array)
        stays_lazy = lazily and found.chunks is not None
        if not stays_lazy and array.isnull().any() and found.isnull().any():
            self.reading.warn(f"some of the {what} are missing, and their cases are left out.")

    def _record_lookup(self, what: str, field: str, array: xr.DataArray) -> None:
        join = ";  ".join(map(repr, array.dims)) or "one value for all"
        self.lookups += (DescribedLookup(what, field, join, ()),)

    def add_condition(self, condition: Condition) -> None:
        met = self._meeting(condition, *self._label(condition.column), option("area"))
        self._values[condition] = self._labelled(xr.DataArray(met))

    def stand_in(self, name: Hashable) -> xr.DataArray:
        return self._values[name]

    def _align(self, array: xr.DataArray, what: str, *, by_name: bool = False) -> xr.DataArray:
        """Align any field, such as thresholds, with the cases.

        The field's times are taken as valid times, unless they are named like starts. With
        `by_name`, a dimension that has the name of the cases' starts is matched with the starts
        too.
        """
        array = places.with_labels(array, self.roles.keys)
        array = self._stations.take(array) if self._stations else array
        # A field with a single time, such as a mask, applies at every time.
        times = [n for n, c in array.coords.items() if time_role(str(n), c.variable)]
        if all(array[name].size == 1 for name in times):
            array = array.squeeze([name for name in times if name in array.dims])
        array = array.drop_vars([n for n in times if not array[n].ndim])
        field_times, cases = time_names(array), self._cases
        # A field along the starts is matched with them by label, as places are.
        if (
            cases.by_start
            and not field_times.lead
            and cases.time in array.dims
            and (field_times.start or by_name)
        ):
            return self._changed(places.on_places(array, cases.array, what, (), self.reading)[0])
        # A climatology is looked up by the month, season, day or hour of the valid time.
        if field_times.time in array.dims and not (field_times.start or field_times.lead):
            array = climate.by_month(array, str(field_times.time), cases, what, self.reading)
        if seasonal := calendar_dims(array, cases.array):
            array = places.on_places(array, cases.array, what, seasonal, self.reading)[0]
            chunks = self.obs.variable.chunksizes
            return climate.by_calendar(self._changed(array), seasonal, self._valid(), what, chunks)
        field = self._systems.timed(array, what)
        return self._changed(aligning.align_field(field, cases, self.reading).array)

    def add_percentiles(self, wanted: dict[Hashable, float], by: Sequence[str]) -> None:
        keys = self._keys(by)
        kept = [name for name in keys if name in self.obs.dims]
        others = [xr.DataArray(key) for name, key in keys.items() if name not in self._sizes()]
        obs, rows = self.obs, self._shared_rows()
        if rows is not None and obs.chunks:
            obs = climate.held_once(obs, rows.variable, kept)
        for name, q in wanted.items():
            self._values[name] = self._labelled(climate.percentile(obs, q, kept, others))

    def coded_labels(self, names: Sequence[str]) -> list[CodedLabels]:
        keys = [key for name in names for key in self._keys([name]).values()]
        encoded = ((key, encode("by", key.values)) for key in keys)
        return [
            CodedLabels([*map(str, plain(labels.values))], key.copy(data=labels.codes))
            for key, labels in encoded
        ]

    def add_from_table(self, name: Hashable, table: Float64s, codes: Sequence[Any]) -> None:
        axes = [f"_key_{at}" for at in range(len(codes))]
        self._values[name] = self._labelled(xr.DataArray(xr.Variable(axes, table)[tuple(codes)]))

    def for_table(self, name: Hashable, codes: Sequence[Any]) -> tuple[Any, Sequence[Any]]:
        return climate.one_of_each(self._values[name].variable, codes)

    def _keys(self, by: Sequence[str]) -> dict[str, xr.Variable]:
        """Each case's value of the labels `by`: dimensions, coordinates or parts of its time."""
        labels = {dim: xr.Variable(dim, np.arange(size)) for dim, size in self._sizes().items()}
        labels |= {str(name): c.variable for name, c in self.obs.coords.items() if c.ndim}
        labels |= {name: c.variable for name, c in self._coordinates().items() if c.ndim}
        keys = {}
        for wanted in by:
            if names.folded(wanted) in DERIVED_LABELS and not names.matching(wanted, list(labels)):
                name, label = self._label(wanted)
                keys[name] = label.to_base_variable()
            else:
                name = self._find(wanted, list(labels))
                keys[name] = labels[name].to_base_variable()
        return keys

    def observed_chunks(self) -> Iterator[GridChunk]:
        """Yield the observations. USES counts the cases that share a field at the first of them."""
        if (rows := self._shared_rows()) is None:
            yield GridChunk({}, self.obs, None, {})
            return
        _, first, counts = np.unique(rows.values, return_index=True, return_counts=True)
        uses = np.zeros(rows.shape)
        uses.flat[first] = counts
        yield GridChunk({}, self.obs, None, {USES: rows.copy(data=uses)})

    def _shared_rows(self) -> xr.DataArray | None:
        """Number each start and lead so that those which meet the same observed field are equal.

        It is None if the observations are not known to repeat in that way.
        """
        rows = self._obs_rows
        return None if rows is None or rows.ndim != 2 or self.is_masked else self._select(rows)

    def _weights(self, variable: Callable[[str], xr.DataArray]) -> xr.DataArray:
        """The weight of each case: from a coordinate, from a field, or the cosine of latitude."""
        field = str(self.roles.weights)
        widest = max(self.forecasts.values(), key=lambda array: array.ndim)
        coords = {str(n): c for array in (self.obs, widest) for n, c in array.coords.items()}
        if field == "coslat":
            for array in (widest, self.obs):
                if degrees(array, "latitude") is not None:
                    return cosine_weights(
                        array, self.reading.warn, at_stations=bool(self._stations)
                    )
            raise ValueError(
                f"{option('weights')} coslat found no latitude among {names.listing(coords)}."
            )
        if found := names.matching(field, list(coords)):
            weights = coords[found[0]].reset_coords(drop=True)
        else:
            weights = self._align(array := variable(field), "the field of weights", by_name=True)
            self._record_lookup("weights", field, array)
        if weights.isnull().any():  # As the areas of land cells are in an ocean model.
            self.reading.warn("some weights are missing, and those cases are given no weight.")
        return xr.DataArray(weights.fillna(0))

    def _check_unobserved_dimensions(self) -> None:
        """Report each dimension of the forecasts that the observations lack.

        The same observation is used all along it, which is wrong if it holds leads or members.
        """
        ensemble_dims = {
            dim for array in self.forecasts.values() for dim in members.member_dims(array)
        }
        cases, labels = self._cases, self._coordinates()
        for dim, size in self._sizes().items():
            is_time = dim in cases.dims or (dim == cases.lead and cases.calendar)
            if dim in self.obs.dims or size == 1 or (is_time and cases.time in self.obs.coords):
                continue
            if dim == "threshold" and not self.roles.score_is_known:
                continue  # In Python the score comes later, and may be that of a CDF.
            if dim in ensemble_dims:
                if dim in self.by:
                    continue
                raise MissingOption(
                    f"the forecast has {size} members along {dim!r}, but the score takes one. Use "
                    f"{advise('extra-dimension', 'score', 'crps')}, or score the members apart "
                    f"with {advise('extra-dimension', 'by', dim)}.",
                    several=True,
                )
            dated = dim in labels and is_dated(labels[dim])
            if is_time or (dated and self.roles.time):
                remedy = ""
            elif dated:
                remedy = (
                    f" If it holds the starts, name it with {advise('extra-dimension', 'time')}."
                )
            else:
                label = Coordinate(dim, labels[dim].variable) if dim in labels else None
                remedy = (
                    f" If it holds leads, name it with {advise('extra-dimension', 'lead')}"
                    f"{grid_unit_advice(dim, label)}."
                )
            self.reading.warn(
                f"the observations do not vary along {dim!r}, so the same one is used all along "
                f"it.{remedy}"
            )

    def _time(self) -> str:
        """The dimension that orders the cases in time."""
        if len(self.roles.time) > 1:
            raise ValueError(
                f"a grid takes one {advise('extra-dimension', 'time')}: the dimension that orders "
                "its cases."
            )
        wanted = next(iter(self.roles.time), None) or self.likely_time
        if wanted is None:
            raise ValueError(
                f"say with {advise('extra-dimension', 'time')} which of "
                f"{names.listing(self._sizes())} orders the cases."
            )
        if (time := self._dimension(wanted)) in self.by and self._sizes()[time] > 1:
            raise ValueError(f"time and by are both {time!r}, which leaves one time in each group")
        return time
