"""Gridded forecasts and observations, lazily, on one set of labels."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from tailscore._base import names
from tailscore._base.options import advise, option
from tailscore._data.join.grids import account, climate, clock, items, joining, places, windows
from tailscore._data.join.grids.at import Stations
from tailscore._data.join.grids.fields import decoded
from tailscore._data.join.grids.selection import Selection
from tailscore._data.join.grids.systems import Systems
from tailscore._data.join.grids.timed import OBSERVED, TICKS, VALID, VALID_TIME
from tailscore._data.join.request import SLOT, Roles
from tailscore._data.join.stations import degrees
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.inputs.labelled.times import is_dated, time_names, time_role


class Grids(Selection):
    def __init__(
        self,
        source: Callable[[str], xr.DataArray],
        roles: Roles,
        reading: Reading,
        *,
        from_rows: bool = False,
    ) -> None:
        """With `from_rows` the observations were a table, and a NaN is a row that it lacked."""
        self.roles, self.reading = roles, reading

        def variable(field: str) -> xr.DataArray:
            return decoded(source(field))

        obs = whole = places.with_labels(variable(roles.obs), roles.keys)
        if SLOT in obs.dims:
            raise ValueError(f"{roles.obs!r} must name one variable, but fits several.")
        self._systems = given = Systems(variable, roles, reading, obs)
        self.levels, arrays = given.levels, given.arrays
        self._stations = None
        if roles.at:
            self._stations = Stations([obs, *arrays.values()], roles.at, reading)
            obs = self._stations.take(obs)
            arrays = {name: self._stations.take(array) for name, array in arrays.items()}
        seen = given.timed(obs, OBSERVED)
        # A climatology has no cases of its own, and serves those of the other systems.
        normals = [n for n, array in arrays.items() if climate.is_climatology(array, obs)]
        if len(normals) == len(arrays):
            normals = []
        systems = {n: given.forecast(a, n, seen) for n, a in arrays.items() if n not in normals}
        systems, cases = joining.joined(systems, reading)
        met = joining.on_cases(seen, cases, reading)
        if met.found is not None:
            for timed in systems.values():
                if timed.dims == cases.dims:
                    windows.check(timed, seen, met.found, reading)
            if cases.by_start and cases.calendar == clock.STANDARD:
                ticks = cases.array[VALID]
                met.array.coords[VALID_TIME] = ticks.dims, clock.dates(ticks.values, clock.STANDARD)
        forecasts = {n: t.array.drop_vars(TICKS, errors="ignore") for n, t in systems.items()}
        super().__init__(forecasts, met.array, cases, given.renamed)
        forecasts |= {name: self._placed(given.arrays[name], repr(name)) for name in normals}
        self.forecasts = {name: forecasts[name] for name in arrays}

        if roles.weights:
            self.weights = self._weights(variable)
        for condition in roles.where:
            self._keep(condition)
        self.by = [self._dimension(name) for name in dict.fromkeys(roles.by)]
        self.group_count = math.prod(self._sizes()[name] for name in self.by)
        self._check_unobserved_dimensions()
        self.time = self._time() if roles.ordered else None
        met = account.without_gaps(met, cases, seen, whole, reading) if from_rows else met
        reading.note(str(account.matched(met, cases, self._sizes(), self._on_cases)))

    @property
    def likely_time(self) -> str | None:
        """The name of what orders the cases, if that is plain."""
        return self._cases.time if self._cases.time in self._coordinates() else None

    def lookup(self, array: xr.DataArray, what: str) -> xr.DataArray:
        """A field of thresholds or weights, on the cases' labels."""
        array = decoded(array)
        found = self._placed(array, what)
        stays_lazy = self.roles.all_labels and found.chunks is not None
        if not stays_lazy and array.isnull().any() and found.isnull().any():
            self.reading.warn(f"some of the {what} are missing, and their cases are left out.")
        return found

    def _placed(self, array: xr.DataArray, what: str, *, by_name: bool = False) -> xr.DataArray:
        """Any field on the cases' labels.

        Its times are valid times, unless named as starts, or with `by_name` as the cases' starts.
        """
        array = places.with_labels(array, self.roles.keys)
        array = self._stations.take(array) if self._stations else array
        # A field is not held to the one time at which it was saved.
        times = [n for n, c in array.coords.items() if time_role(str(n), c.variable)]
        if all(array[name].size == 1 for name in times):
            array = array.squeeze([name for name in times if name in array.dims])
        array = array.drop_vars([n for n in times if not array[n].ndim])
        own, cases = time_names(array), self._cases
        if cases.by_start and not own.lead and cases.time in array.dims and (own.start or by_name):
            return self._changed(places.on_places(array, cases.array, what, (), self.reading)[0])
        if own.time in array.dims and not (own.start or own.lead):
            array = climate.by_month(array, str(own.time), cases, what, self.reading)
        if seasonal := climate.calendar_dims(array, cases.array):
            array = places.on_places(array, cases.array, what, seasonal, self.reading)[0]
            return climate.by_calendar(self._changed(array), seasonal, self._valid(), what)
        field = self._systems.timed(array, what)
        return self._changed(joining.on_cases(field, cases, self.reading).array)

    def percentile(self, q: float, by: Sequence[str]) -> xr.DataArray:
        """The observations' percentile `q`, from 0 to 100, for each combination of labels."""
        keys = self._keys(by)
        kept = [name for name in keys if name in self.obs.dims]
        others = [xr.DataArray(key) for name, key in keys.items() if name not in self._sizes()]
        return self._labelled(climate.percentile(self.obs, q, kept, others))

    def keys_of(self, by: Sequence[str]) -> list[xr.Variable]:
        """The labels that percentiles are taken by."""
        return [key for name in by for key in self._keys([name]).values()]

    def at_keys(self, table: Any, codes: Sequence[xr.Variable]) -> xr.DataArray:
        """The value for each case in an array that has an axis for each key."""
        axes = [f"_key_{at}" for at in range(len(codes))]
        return self._labelled(xr.DataArray(xr.Variable(axes, table)[tuple(codes)]))

    def _keys(self, by: Sequence[str]) -> dict[str, xr.Variable]:
        """Dimensions, other labels, or parts of the valid time."""
        labels = {dim: xr.Variable(dim, np.arange(size)) for dim, size in self._sizes().items()}
        labels |= {str(name): c.variable for name, c in self.obs.coords.items() if c.ndim}
        labels |= {name: c.variable for name, c in self._coordinates().items() if c.ndim}
        keys = {}
        for wanted in by:
            if wanted.lower() in climate.CALENDAR and not names.matching(wanted, list(labels)):
                keys[wanted] = climate.calendar_part(self._valid(), wanted.lower()).variable
            else:
                name = self._find(wanted, list(labels))
                keys[name] = labels[name].to_base_variable()
        return keys

    def observations(self) -> Any:
        return self.obs.values

    def _weights(self, variable: Callable[[str], xr.DataArray]) -> xr.DataArray:
        field = str(self.roles.weights)
        model = max(self.forecasts.values(), key=lambda array: array.ndim)
        carried = {str(n): c for array in (self.obs, model) for n, c in array.coords.items()}
        if field == "coslat":
            for array in (model, self.obs):
                if (label := degrees(array, "latitude")) is not None:
                    cosines = np.cos(np.deg2rad(label.astype(np.float64)))
                    return xr.DataArray(cosines).reset_coords(drop=True).fillna(0).clip(min=0)
            raise ValueError(
                f"{option('weights')} coslat found no latitude among {names.listing(carried)}."
            )
        if found := names.matching(field, list(carried)):
            weights = carried[found[0]].reset_coords(drop=True)
        else:
            weights = self._placed(variable(field), "the field of weights", by_name=True)
        if weights.isnull().any():  # As the areas of land cells are in an ocean model.
            self.reading.warn("some weights are missing, and those cases are given no weight.")
        return xr.DataArray(weights.fillna(0))

    def _check_unobserved_dimensions(self) -> None:
        members = {dim for array in self.forecasts.values() for dim in items.member_dims(array)}
        cases, labels = self._cases, self._coordinates()
        for dim, size in self._sizes().items():
            timely = dim in cases.dims or (dim == cases.lead and cases.calendar)
            if dim in self.obs.dims or size == 1 or (timely and cases.time in self.obs.coords):
                continue
            if dim == "threshold" and self.roles.all_labels:
                continue  # In Python the score comes later, and may be that of a CDF.
            if dim in members:
                if dim in self.by:
                    continue
                raise ValueError(
                    f"the forecast has {size} members along {dim!r}, but the score takes one. Use "
                    f"{advise('extra-dimension', 'score', 'crps')}, or score the members apart "
                    "with "
                    f"{advise('extra-dimension', 'by', dim)}."
                )
            dated = dim in labels and is_dated(labels[dim])
            if timely or (dated and self.roles.time):
                remedy = ""
            elif dated:
                remedy = (
                    f" If it holds the starts, name it with {advise('extra-dimension', 'time')}."
                )
            else:
                remedy = f" If it holds leads, name it with {advise('extra-dimension', 'lead')}."
            self.reading.warn(
                f"the observations do not vary along {dim!r}, so the same one is used all along "
                f"it.{remedy}"
            )

    def _time(self) -> str:
        if len(self.roles.time) > 1:
            raise ValueError(
                f"a grid takes one {advise('extra-dimension', 'time')}: the dimension that orders "
                "its cases."
            )
        wanted = next(iter(self.roles.time), None) or self.likely_time
        if wanted is None:
            raise ValueError(
                f"say with {advise('extra-dimension', 'time')} which of "
                f"{names.listing(self._sizes())} orders the "
                "cases."
            )
        return self._dimension(wanted)
