"""Gridded forecasts and observations, lazily, on one set of labels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailscore._base import names
from tailscore._base.conventions import role_of
from tailscore._base.options import option
from tailscore._inputs.labelled.times import is_dated, time_names, time_role
from tailscore._pairing.grids import climate, clock, items, joining, layout, places, windows
from tailscore._pairing.grids.at import Stations
from tailscore._pairing.grids.valid_time import (
    START,
    TICKS,
    VALID,
    VALID_TIME,
    Timed,
    collapsed,
    counts_months_from_1,
    read_times,
)
from tailscore._pairing.matched import Matched
from tailscore._pairing.request import SLOT, Roles
from tailscore._pairing.stations import degrees
from tailscore._parsing.reading import Condition, Reading

_OBSERVED = "the observed field"


class Grids:
    def __init__(
        self,
        variable: Callable[[str], xr.DataArray],
        roles: Roles,
        reading: Reading,
        *,
        from_rows: bool = False,
    ) -> None:
        """With `from_rows` the observations were a table, and a NaN is a row that it lacked."""
        self.roles, self.reading = roles, reading
        self.levels: list[float] | None = None
        obs = whole = places.with_labels(variable(roles.obs), roles.keys)
        if SLOT in obs.dims:
            raise ValueError(f"{roles.obs!r} must name one variable, but fits several.")
        arrays = self._read_forecasts(variable)
        self._stations = None
        if roles.at:
            self._stations = Stations([obs, *arrays.values()], roles.at, reading)
            obs = self._stations.take(obs)
            arrays = {name: self._stations.take(array) for name, array in arrays.items()}
        # Observations that have the forecasts' leads are paired already, whatever the unit.
        self._needs_unit = (self._lead or time_names(obs).lead) not in obs.dims
        seen = self._timed(obs, _OBSERVED)
        systems = {name: self._forecast(array, name, seen) for name, array in arrays.items()}
        systems, self._cases = joining.joined(systems, reading)
        met = joining.on_cases(seen, self._cases, reading)
        if met.found is not None:
            for timed in systems.values():
                if timed.dims == self._cases.dims:
                    windows.check(timed, seen, met.found, reading)
        self.forecasts = {n: t.array.drop_vars(TICKS, errors="ignore") for n, t in systems.items()}
        self.obs = met.array
        if (
            met.found is not None
            and self._cases.by_start
            and self._cases.calendar == clock.STANDARD
        ):
            ticks = self._cases.array[VALID]
            self.obs.coords[VALID_TIME] = ticks.dims, clock.dates(ticks.values, clock.STANDARD)
        # What `where` and `by` do to the cases, to be done to each field that is put on them.
        self._changes: list[tuple[str, Callable[[xr.DataArray], xr.DataArray]]] = []
        self.weights: xr.DataArray | None = None
        if roles.weights:
            self.weights = self._weights(variable)
        for condition in roles.where:
            self._keep(condition)
        self.by = [self._dimension(name) for name in dict.fromkeys(roles.by)]
        self.group_count = math.prod(self._sizes()[name] for name in self.by)
        self._check_unobserved_dimensions()
        self.time = self._time() if roles.ordered else None
        self.matched = self._account(self._without_gaps(met, seen, whole) if from_rows else met)
        reading.note(str(self.matched))

    @property
    def likely_time(self) -> str | None:
        """The name of what orders the cases, if that is plain."""
        return self._cases.time if self._cases.time in self._coordinates() else None

    def lookup(self, array: xr.DataArray, what: str, *, by_name: bool = False) -> xr.DataArray:
        """A field of thresholds or weights, on the cases' labels.

        Its times are valid times, unless named as starts, or with `by_name` as the cases' starts.
        """
        array = places.with_labels(array, self.roles.keys)
        array = self._stations.take(array) if self._stations else array
        # A field is not held to the one time at which it was saved.
        once = [n for n, c in array.coords.items() if not c.ndim and time_role(str(n), c.variable)]
        seasonal = [d for d in _dims(array) if d.lower() in climate.CALENDAR]
        seasonal = [dim for dim in seasonal if dim not in self._cases.array.dims]
        array = array.drop_vars(once)
        own, cases = time_names(array), self._cases
        if cases.by_start and not own.lead and cases.time in array.dims and (own.start or by_name):
            return self._changed(places.on_places(array, cases.array, what, (), self.reading)[0])
        if seasonal:
            array = places.on_places(array, cases.array, what, seasonal, self.reading)[0]
            return climate.by_calendar(self._changed(array), seasonal, self._valid(), what)
        field = self._timed(array, what)
        return self._changed(joining.on_cases(field, self._cases, self.reading).array)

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

    def labels(self, dimension: str) -> list[Any]:
        """The labels along a dimension, as plain numbers, times or text."""
        array = next(a for a in (self.obs, *self.forecasts.values()) if dimension in a.dims)
        values = array[dimension].values
        if values.dtype.kind == "M":
            return list(values.astype("datetime64[us]").tolist())
        if values.dtype.kind == "f":
            return [int(v) if v.is_integer() else float(str(v)) for v in values]
        return list(values.tolist() if values.dtype.kind in "biu" else values.astype(str).tolist())

    def _sizes(self) -> dict[str, int]:
        arrays = [*self.forecasts.values(), self.obs]
        return {str(d): n for array in arrays for d, n in array.sizes.items() if d != SLOT}

    def _systems(self, name: str, array: xr.DataArray) -> dict[str, xr.DataArray]:
        if not self.roles.system:
            return {name: array}
        if len(self.roles.forecasts) > 1:
            raise ValueError(
                f"with {option('system')}, give one {option('forecast')}: the variable with that "
                "dimension."
            )
        dim = names.find(self.roles.system, _dims(array), repr(name), "dimension")
        labels = array[dim].values.astype(str).tolist()
        return {label: array.isel({dim: i}, drop=True) for i, label in enumerate(labels)}

    def _read_forecasts(self, variable: Callable[[str], xr.DataArray]) -> dict[str, xr.DataArray]:
        roles, arrays = self.roles, {}
        for forecast in roles.forecasts:
            parts = [variable(field) for field in forecast.fields]
            if (len(parts) > 1 or SLOT in parts[0].dims) and not (roles.several or forecast.family):
                raise ValueError(
                    f"{forecast.name!r} has several variables, but the score takes one."
                )
            alone = len(parts) == 1 and not forecast.family
            array = parts[0] if alone else items.stacked(parts, not forecast.family, self.reading)
            for name, own in self._systems(forecast.name, array).items():
                arrays[name], levels = items.with_slot(own, repr(name), roles, self.reading)
                if levels and self.levels not in (None, levels):
                    raise ValueError(
                        f"{name!r} has the levels {levels}; others have {self.levels}."
                    )
                self.levels = levels or self.levels
        known = list(dict.fromkeys(name for array in arrays.values() for name in _names(array)))
        self._renamed = {
            names.find(old, known, "the forecast", "dimension"): new for old, new in roles.rename
        }
        self._lead = roles.lead
        if roles.lead and roles.lead not in self._renamed.values():
            lead = names.find(roles.lead, known, "the forecast", "coordinate")
            self._lead = self._renamed.get(lead, lead)
        return {
            name: places.with_labels(
                array.rename({k: v for k, v in self._renamed.items() if k in _names(array)}),
                roles.keys,
            )
            for name, array in arrays.items()
        }

    def _timed(self, array: xr.DataArray, what: str) -> Timed:
        lead = self._lead if self._lead in array.coords else None
        named = (name for name in self.roles.time if name in array.coords)
        time = next((name for name in named if lead or is_dated(array[name])), None)
        return read_times(array, what, self.reading, lead, time, needs_unit=self._needs_unit)

    def _forecast(self, array: xr.DataArray, name: str, obs: Timed) -> Timed:
        roles, reading, what = self.roles, self.reading, repr(name)
        bare = [
            d
            for d in array.dims
            if d not in array.coords and (d == self._lead or role_of(d) == "lead")
        ]
        timed = self._timed(array, what)
        stated = time_names(array)
        ahead = timed.calendar and (timed.ticks(VALID) > timed.ticks(START)).any()
        if not (timed.lead or stated.valid or ahead or reading.time_is == "valid"):
            if bare:
                raise ValueError(
                    f"{what} has no values along {bare[0]!r}, so its leads are unknown."
                )
            if timed.time and (timed.time == stated.start or reading.lead_unit or reading.time_is):
                reading.warn(
                    f"no lead was found for {what}, so it is verified at its {timed.time!r}. "
                    f"Name the lead with {option('lead')}."
                )
        if timed.by_start and reading.time_is == "valid":
            tell = reading.note if stated.valid else reading.warn
            tell(
                f"The {timed.time!r} of {what} is its start, and it is verified at its valid time."
            )
        timed = windows.with_one_window(timed, obs, roles.deaccumulate, reading)
        if roles.deaccumulate:
            listed = roles.items is not None and roles.items.labels is not None
            if roles.quantile or listed or roles.forecasts[0].family:
                raise ValueError(
                    f"{option('deaccumulate')} is for values and members: the difference of two "
                    "quantiles or distributions is not that of the amount between."
                )
            timed = windows.deaccumulated(timed, obs, reading)
        return layout.indexed(timed)

    def _labelled(self, array: xr.DataArray) -> xr.DataArray:
        labels = self._coordinates()
        return array.assign_coords({d: labels[d].variable for d in _dims(array) if d in labels})

    def _on_cases(self, values: xr.Variable) -> xr.DataArray:
        """Something known of all cases, for those that are kept."""
        labels = self._cases.array.indexes
        return self._changed(
            xr.DataArray(values, {d: labels[d] for d in values.dims if d in labels})
        )

    def _valid(self) -> xr.DataArray | None:
        """The date of each case. One that no system has takes that of another."""
        cases = self._cases
        if cases.calendar in (None, clock.NUMBERS):
            return None
        ticks = cases.array[VALID].variable
        ticks = collapsed(ticks, {*ticks.dims} - {cases.time})
        filled = np.nan_to_num(ticks.values, nan=np.nanmin(ticks.values))
        return self._on_cases(xr.Variable(ticks.dims, clock.dates(filled, str(cases.calendar))))

    def _without_gaps(self, met: joining.Met, seen: Timed, whole: xr.DataArray) -> joining.Met:
        """Counts the observations that are there, by pairing their serial numbers."""
        there = seen.array.notnull().values
        serial = np.where(there, np.arange(there.size).reshape(there.shape), np.nan)
        numbered = replace(seen, array=seen.array.copy(deep=False, data=serial))
        found = joining.on_cases(numbered, self._cases, self.reading).array.variable.compute()
        used = len(pd.unique(found.values[found.notnull().values]))
        return met._replace(has=[found.notnull()], unused=int(whole.count()) - used)

    def _account(self, met: joining.Met) -> Matched:
        cases, sizes = self._cases, self._sizes()

        def count(masks: list[xr.Variable]) -> int:
            kept = [self._on_cases(mask) for mask in masks]
            others = (n for d, n in sizes.items() if all(d not in mask.dims for mask in kept))
            return math.prod(others) * math.prod(int(mask.sum()) for mask in kept)

        on = [repr(dim) for dim in met.array.dims if met.found is None or dim not in cases.dims]
        if met.found is not None:
            when = f"{cases.time!r} + {cases.lead!r}" if cases.by_start else "the valid time"
            if counts_months_from_1(cases.lead):
                when += " (1 is the first whole month)"
            on.insert(0, f"the month of {when}" if cases.monthly else when)
        paired = count(met.has)
        every = count([cases.array[VALID].variable.notnull()] if met.found is not None else [])
        return Matched(on, paired, every - paired, met.unused)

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
            weights = self.lookup(variable(field), "the field of weights", by_name=True)
        if weights.isnull().any():  # As the areas of land cells are in an ocean model.
            self.reading.warn("some weights are missing, and those cases are given no weight.")
        return xr.DataArray(weights.fillna(0))

    def _change_all(self, dim: str, change: Callable[[xr.DataArray], xr.DataArray]) -> None:
        def changed(array: xr.DataArray) -> xr.DataArray:
            return change(array) if dim in array.dims else array

        self._changes.append((dim, change))
        self.forecasts = {name: changed(array) for name, array in self.forecasts.items()}
        self.obs = changed(self.obs)
        self.weights = None if self.weights is None else changed(self.weights)

    def _changed(self, array: xr.DataArray) -> xr.DataArray:
        for dim, change in self._changes:
            array = change(array) if dim in array.dims else array
        return array

    def _coordinates(self) -> dict[str, xr.DataArray]:
        """The first system's, and any others that the rest or the observations have."""
        arrays = [*self.forecasts.values(), self.obs][::-1]
        return {
            str(n): c for array in arrays for n, c in array.coords.items() if SLOT not in c.dims
        }

    def _find(self, wanted: str, known: list[str]) -> str:
        wanted, cases = self._renamed.get(wanted, wanted), self._cases
        if not names.matching(wanted, known):
            if wanted == "step" and cases.lead:
                wanted = cases.lead
            elif role_of(wanted) == "valid" and cases.time and not cases.by_start:
                wanted = cases.time
        return names.find(wanted, known, "the grid", "dimension")

    def _dimension(self, wanted: str) -> str:
        """A dimension by its name. A scalar coordinate, or one along a dimension, becomes one."""
        coords = {name: label for name, label in self._coordinates().items() if label.ndim <= 1}
        name = self._find(wanted, list(dict.fromkeys([*self._sizes(), *coords])))
        if name in self._sizes():
            return name
        label = coords[name].variable
        if label.ndim == 0:
            # Each system keeps its own value, and one without any goes with all.
            own = {s: a.expand_dims(name) for s, a in self.forecasts.items() if name in a.coords}
            own = own or {
                s: a.expand_dims({name: label.values[None]}) for s, a in self.forecasts.items()
            }
            self.forecasts |= zip(own, joining.outer_join(list(own.values())), strict=True)
            self.obs = self.obs.drop_vars(name, errors="ignore")
        elif pd.Index(label.values).is_unique:
            dim = str(label.dims[0])
            self._change_all(dim, lambda a: a.assign_coords({name: label}).swap_dims({dim: name}))
        else:
            raise ValueError(f"{name!r} repeats along {label.dims[0]!r}. Use that dimension.")
        return name

    def _keep(self, condition: Condition) -> None:
        dim = self._dimension(condition.column)
        labels = self.labels(dim)
        keys = [names.comparable(str(label)) for label in labels]
        wanted = {names.comparable(value): value for value in condition.values}
        if absent := [value for key, value in wanted.items() if key not in keys]:
            shown = names.listing(map(str, labels))
            raise ValueError(f"{option('where')}: {dim!r} has no {absent[0]!r}. It has {shown}.")
        kept = np.flatnonzero([(key in wanted) != condition.negated for key in keys])
        if not kept.size:
            raise ValueError(f"{option('where')} leaves nothing of {dim!r}.")
        self._change_all(dim, lambda array: array.isel({dim: kept}))

    def _check_unobserved_dimensions(self) -> None:
        members = {dim for array in self.forecasts.values() for dim in items.member_dims(array)}
        for dim, size in self._sizes().items():
            timely = dim in self._cases.dims or (dim == self._cases.lead and self._cases.calendar)
            if (
                dim in self.obs.dims
                or size == 1
                or (timely and self._cases.time in self.obs.coords)
            ):
                continue
            if dim == "threshold" and self.roles.all_labels:
                continue  # In Python the score comes later, and may be that of a CDF.
            if dim not in members:
                remedy = f" If it holds leads, name it with {option('lead')}."
                self.reading.warn(
                    f"the observations do not vary along {dim!r}, so the same one is used all "
                    f"along it.{remedy * (not timely)}"
                )
            elif dim not in self.by:
                raise ValueError(
                    f"the forecast has {size} members along {dim!r}, but the score takes one. Use "
                    f"{option('score', 'crps')}, or score the members apart with "
                    f"{option('by', dim)}."
                )

    def _time(self) -> str:
        if len(self.roles.time) > 1:
            raise ValueError(
                f"a grid takes one {option('time')}: the dimension that orders its cases."
            )
        wanted = next(iter(self.roles.time), None) or self.likely_time
        if wanted is None:
            raise ValueError(
                f"say with {option('time')} which of {names.listing(self._sizes())} orders the "
                "cases."
            )
        return self._dimension(wanted)


def _dims(array: xr.DataArray) -> list[str]:
    return [str(dim) for dim in array.dims]


def _names(array: xr.DataArray) -> list[str]:
    return [str(name) for name in dict.fromkeys([*array.dims, *array.coords]) if name != SLOT]
