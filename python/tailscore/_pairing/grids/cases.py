"""Gridded forecasts and observations, lazily, on one set of labels."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailscore._base import names
from tailscore._base.options import option
from tailscore._inputs.labelled.matching import LONGITUDES, find
from tailscore._inputs.levels import as_levels
from tailscore._pairing.grids import climate, valid_time
from tailscore._pairing.matched import Matched
from tailscore._pairing.request import SLOT, Roles
from tailscore._parsing.reading import Condition, Reading

_SYNONYMS = [{"lat", "latitude"}, LONGITUDES]
_MEMBERS = {"member", "number", "realization", "realisation", "ensemble", "ens", "member_id"}


class Grids:
    def __init__(
        self, variable: Callable[[str], xr.DataArray], roles: Roles, reading: Reading
    ) -> None:
        self.roles, self.reading = roles, reading
        self.levels: list[float] | None = None
        obs = variable(roles.obs)
        self.forecasts: dict[str, xr.DataArray] = {}
        for forecast in roles.forecasts:
            parts = [variable(field) for field in forecast.fields]
            if len(parts) > 1 and not (roles.several or forecast.family):
                raise ValueError(
                    f"{forecast.name!r} has several variables, but the score takes one."
                )
            array = parts[0] if len(parts) == 1 else _stacked(parts)
            for name, own in self._systems(forecast.name, array).items():
                valid_time.check_leads(own, repr(name), reading)
                self.forecasts[name] = self._with_slot(own, name)
        self.obs = self._matched(obs)
        self.weights = self._weights(variable) if roles.weights else None
        for condition in roles.where:
            self._keep(condition)
        self.by = [self._dimension(name) for name in dict.fromkeys(roles.by)]
        self.group_count = math.prod(self._sizes()[name] for name in self.by)
        self._check_unobserved_dimensions()
        self.time = self._time() if roles.ordered else None

    @property
    def likely_time(self) -> str | None:
        """The name of what orders the cases, if that is plain."""
        return valid_time.time_name(self._model)

    @property
    def matched(self) -> Matched:
        on = [repr(dim) for dim in self.obs.dims]
        return Matched(on, math.prod(self._sizes().values()), 0, 0)

    def lookup(self, array: xr.DataArray, what: str) -> xr.DataArray:
        """A field of thresholds or weights, on the cases' labels."""
        for dim in _dims(array):
            if dim.lower() in climate.CALENDAR and dim not in self._model.dims:
                array = climate.by_calendar(array, dim, self._valid, what)
        return self._reindexed(array, self._model, what)

    def percentile(self, q: float, by: Sequence[str]) -> xr.DataArray:
        """The observations' percentile `q`, from 0 to 100, for each combination of labels."""
        kept = [name for name in by if name not in climate.CALENDAR]
        keys = [climate.calendar_part(self._valid, name) for name in by if name not in kept]
        return climate.percentile(self.obs, q, [self._dimension(name) for name in kept], keys)

    @property
    def _model(self) -> xr.DataArray:
        return max(self.forecasts.values(), key=lambda array: array.ndim)

    @property
    def _valid(self) -> xr.DataArray | None:
        return self._model[self.likely_time] if self.likely_time else None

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

    def _with_slot(self, array: xr.DataArray, name: str) -> xr.DataArray:
        roles = self.roles
        if SLOT in array.dims or not (roles.several or roles.quantile):
            return array
        if wanted := roles.quantile or roles.member:
            dim = names.find(wanted, _dims(array), repr(name), "dimension")
        elif not (dim := next((d for d in _dims(array) if d.lower() in _MEMBERS), "")):
            self.reading.warn(
                f"{name!r} is scored as an ensemble of one. If one of its dimensions "
                f"({names.listing(_dims(array))}) holds members, name it with {option('member')}."
            )
            return array.expand_dims(SLOT, -1)
        array = array.sortby(dim) if roles.quantile else array
        if roles.quantile:
            levels = as_levels(array[dim].values, dim, self.reading.note).tolist()
            if roles.level is not None:
                return array.isel({dim: roles.level_index(levels)}, drop=True)
            if self.levels not in (None, levels):
                raise ValueError(f"{name!r} has the levels {levels}; others have {self.levels}.")
            self.levels = levels
        return array.drop_vars(dim, errors="ignore").rename({dim: SLOT})

    def _matched(self, obs: xr.DataArray) -> xr.DataArray:
        """Puts the forecasts on common labels, and returns the observations on those labels."""
        reading, systems = self.reading, self.forecasts
        led = [name for name, array in systems.items() if valid_time.has_leads(array)]
        model = systems[(led or list(systems))[0]]
        time = valid_time.time_name(model) or "time"
        from_start = bool(led) and valid_time.is_indexed_by_start(model, reading)
        for name, array in systems.items():
            if name in led:
                systems[name] = valid_time.with_leads_like(array, model, reading)
            elif not from_start:
                systems[name] = valid_time.by_valid_time(array, time, reading)
        model = self._join([name for name in systems if name in led or not from_start])

        def on_model(array: xr.DataArray, what: str) -> xr.DataArray:
            if led and valid_time.has_leads(array):
                array = valid_time.with_leads_like(array, model, reading)
            elif from_start:
                lead = model[valid_time.lead_name(model)]
                reading.note(f"Forecasts are verified at {time} + {lead.name}.")
                array = valid_time.at_valid_times(array, model[time], lead, reading, what)
            else:
                array = valid_time.by_valid_time(array, time, reading)
            return self._reindexed(array, model, what)

        if from_start:
            systems |= {n: on_model(a, repr(n)) for n, a in systems.items() if n not in led}
        return on_model(obs, "the observed field")

    def _join(self, chosen: list[str]) -> xr.DataArray:
        """Gives these systems every label that any has, so that each keeps all its own cases."""
        model = max((self.forecasts[name] for name in chosen), key=lambda array: array.ndim)
        arrays = [_relabelled(self.forecasts[name], model, repr(name)) for name in chosen]
        for name, array in zip(chosen, arrays, strict=True):
            self._check_places(array, model, repr(name))
        try:
            joined = xr.align(*arrays, join="outer", exclude=[SLOT])
        except (ValueError, TypeError) as error:
            raise ValueError(f"the forecasts are not on the same grid: {error}") from error
        self.forecasts |= zip(chosen, joined, strict=True)
        return max(joined, key=lambda array: array.ndim)

    def _reindexed(self, array: xr.DataArray, model: xr.DataArray, what: str) -> xr.DataArray:
        # A field on one level says nothing of the forecasts' other levels.
        single = [name for name in _places(array) if name in model.dims and not array[name].ndim]
        squeezed = [dim for dim in array.dims if dim not in model.dims and array.sizes[dim] == 1]
        self._check_places(array.squeeze(squeezed), model, what)
        array = _relabelled(array.expand_dims(single), model, what)
        for dim in array.dims:
            if dim == SLOT:
                continue
            if dim in array.indexes and dim in model.indexes:
                lacking = int((array.indexes[dim].get_indexer(model.indexes[dim]) < 0).sum())
                if lacking == model.sizes[dim]:
                    raise ValueError(
                        f"{what} and the forecasts have no {dim!r} in common: the first are "
                        f"{array[dim].values[0]} and {model[dim].values[0]}. "
                        "Nothing is interpolated."
                    )
                if lacking:
                    self.reading.warn(
                        f"{what} lacks {lacking:,} of the forecasts' {model.sizes[dim]:,} values "
                        f"of {dim!r}, and those cases are left out."
                    )
                array = array.reindex({dim: model.indexes[dim]})
            elif array.sizes[dim] != model.sizes[dim]:
                raise ValueError(
                    f"{dim!r} has {array.sizes[dim]} points in {what} and {model.sizes[dim]} in "
                    "the forecasts, and no labels to match them by."
                )
            elif dim in array.indexes or dim in model.indexes:
                self.reading.warn(
                    f"only one of {what} and the forecasts has labels along {dim!r}, so they are "
                    "paired by position."
                )
        return array

    def _check_places(self, array: xr.DataArray, model: xr.DataArray, what: str) -> None:
        """Warns of a level or a position that differs, where it is not a label to match by."""
        for name in set(_places(array)) & set(_places(model)):
            own, theirs = array[name].variable, model[name].variable
            if own.sizes != theirs.sizes or any(dim in model.indexes for dim in own.dims):
                continue
            if not np.allclose(own.transpose(*theirs.dims), theirs, 1e-4, 1e-4, equal_nan=True):
                values = "" if own.ndim else f": {own.values} and {theirs.values}"
                self.reading.warn(
                    f"{what} and the forecasts differ in {name!r}{values}. "
                    "They are paired all the same."
                )

    def _weights(self, variable: Callable[[str], xr.DataArray]) -> xr.DataArray:
        field = str(self.roles.weights)
        model = max(self.forecasts.values(), key=lambda array: array.ndim)
        carried = {str(n): c for array in (self.obs, model) for n, c in array.coords.items()}
        if field == "coslat":
            for name, label in carried.items():
                if name.lower() in _SYNONYMS[0] or label.attrs.get("units") == "degrees_north":
                    weights = np.cos(np.deg2rad(label.astype(np.float64)))
                    return xr.DataArray(weights).reset_coords(drop=True).clip(min=0)
            raise ValueError(
                f"{option('weights')} coslat found no latitude among {names.listing(carried)}."
            )
        if found := names.matching(field, list(carried)):
            weights = carried[found[0]].reset_coords(drop=True)
        else:
            weights = self._reindexed(variable(field), model, "the field of weights")
        if weights.isnull().any():  # As the areas of land cells are in an ocean model.
            self.reading.warn("some weights are missing, and those cases are given no weight.")
        return xr.DataArray(weights.fillna(0))

    def _change_all(self, dim: str, change: Any) -> None:
        def changed(array: xr.DataArray) -> xr.DataArray:
            return change(array) if dim in array.dims else array

        self.forecasts = {name: changed(array) for name, array in self.forecasts.items()}
        self.obs = changed(self.obs)
        self.weights = None if self.weights is None else changed(self.weights)

    def _dimension(self, wanted: str) -> str:
        """A dimension by its name. A scalar coordinate, or one along a dimension, becomes one."""
        first = next(iter(self.forecasts.values()))
        coords = {str(name): label for name, label in first.coords.items() if label.ndim <= 1}
        known = list(dict.fromkeys([*self._sizes(), *coords]))
        if wanted == "step" and wanted not in known:
            wanted = valid_time.lead_name(first) or wanted
        name = names.find(wanted, known, "the grid", "dimension")
        if name in self._sizes():
            return name
        label = coords[name].variable
        if label.ndim == 0:
            self.forecasts = {
                system: array.drop_vars(name, errors="ignore").expand_dims(
                    {name: label.values[None]}
                )
                for system, array in self.forecasts.items()
            }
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
        leads = {valid_time.lead_name(array) for array in self.forecasts.values()}
        for dim, size in self._sizes().items():
            if dim in self.obs.dims or size == 1 or (dim in leads and self.reading.time_is):
                continue
            if dim.lower() not in _MEMBERS:
                self.reading.warn(
                    f"the observations do not vary along {dim!r}, so the same one is used all "
                    "along it. Leads are recognised by a name such as 'step', or by their units."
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
        model = max(self.forecasts.values(), key=lambda array: array.ndim)
        wanted = next(iter(self.roles.time), None) or valid_time.time_name(model)
        if wanted is None:
            raise ValueError(
                f"say with {option('time')} which of {names.listing(self._sizes())} orders the "
                "cases."
            )
        return self._dimension(wanted)


def _dims(array: xr.DataArray) -> list[str]:
    return [str(dim) for dim in array.dims]


def _places(array: xr.DataArray) -> list[str]:
    """The numeric coordinates that say where a field is, as against when or which member."""
    others = {valid_time.time_name(array), valid_time.lead_name(array), "valid_time", *_MEMBERS}
    found = (str(name) for name, label in array.coords.items() if label.dtype.kind in "iuf")
    return [name for name in found if name not in others]


def _stacked(parts: list[xr.DataArray]) -> xr.DataArray:
    return xr.concat(parts, SLOT, join="exact", coords="minimal", compat="override")


def _relabelled(array: xr.DataArray, model: xr.DataArray, what: str) -> xr.DataArray:
    """`array` with the model's names for dimensions, and its labels where they all but agree."""
    for dim in _dims(array):
        if dim in model.dims or dim == SLOT:
            continue
        synonyms = next((group for group in _SYNONYMS if dim.lower() in group), {dim.lower()})
        if twin := next((d for d in _dims(model) if d.lower() in synonyms), None):
            array = array.rename({dim: twin})
        elif array.sizes[dim] == 1:
            array = array.squeeze(dim, drop=True)
        else:
            # Broadcasting would score every forecast against every observation along it.
            raise ValueError(
                f"{what} has the dimension {dim!r}, which is not among the forecasts' "
                f"({names.listing(d for d in _dims(model) if d != SLOT)}). Rename it in the file."
            )
    for name, index in array.indexes.items():
        if not index.is_unique:
            raise ValueError(f"{what} has {name!r} = {index[index.duplicated()][0]} twice.")
        if name in model.indexes and {index.dtype.kind, model[name].dtype.kind} <= set("iuf"):
            targets = model.indexes[name].unique()
            found = find(index, targets)
            labels = np.where(found < 0, index, targets[found])
            exact = labels.astype(targets.dtype)
            labels = exact if (exact == labels).all() else labels
            array = array.assign_coords({name: (name, labels, array[name].attrs)})
    return array
