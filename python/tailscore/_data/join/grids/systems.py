"""Reading each gridded forecast system, and preparing it to be aligned with the others.

For each system this fetches its variables, finds its members or quantiles, applies the user's
renames, and works out its valid times and accumulation windows. `cases.py` then aligns the results.
"""

from collections.abc import Callable

import xarray as xr

from tailscore._base import names
from tailscore._base.conventions import role_of
from tailscore._base.options import advise, option
from tailscore._data.join.grids import calendars, members, places, time_layout, windows
from tailscore._data.join.grids.timed_field import TimedField
from tailscore._data.join.grids.valid_time import read_times
from tailscore._data.join.request import SLOT, Roles
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.inputs.labelled.times import (
    WINDOW_ENDS,
    is_dated,
    is_span,
    stated_role,
    time_names,
)


class Systems:
    """The forecast systems of a pairing of grids. `variable` fetches an array by its field."""

    def __init__(
        self,
        variable: Callable[[str], xr.DataArray],
        roles: Roles,
        reading: Reading,
        obs: xr.DataArray,
    ) -> None:
        self.roles, self.reading = roles, reading
        self.levels: list[float] | None = None
        self.arrays = self._read(variable)
        # Observations that have the forecasts' lead dimension are matched by label, so the unit of
        # the leads does not matter.
        self._needs_unit = (self.lead or time_names(obs).lead) not in obs.dims
        # If any source's times are plain numbers, all are treated as numbers. Otherwise the week
        # 202412 in one source would be read as December, though another has the week 202413.
        self._numbered = any(map(_has_numbered_times, (obs, *self.arrays.values())))

    def _read(self, variable: Callable[[str], xr.DataArray]) -> dict[str, xr.DataArray]:
        """Each system's array. Also sets `levels`, `renamed` and `lead`."""
        roles, arrays = self.roles, {}
        for forecast in roles.forecasts:
            parts = [variable(field) for field in forecast.fields]
            if (len(parts) > 1 or SLOT in parts[0].dims) and not (roles.several or forecast.family):
                raise ValueError(
                    f"{forecast.name!r} has several variables, but the score takes one."
                )
            alone = len(parts) == 1 and not forecast.family
            array = parts[0] if alone else members.stacked(parts, not forecast.family, self.reading)
            for name, system_array in self._split_systems(forecast.name, array).items():
                arrays[name], levels = members.with_slot(
                    system_array, repr(name), roles, self.reading
                )
                if levels and self.levels not in (None, levels):
                    raise ValueError(
                        f"{name!r} has the levels {levels}; others have {self.levels}."
                    )
                self.levels = levels or self.levels
        known = list(dict.fromkeys(name for array in arrays.values() for name in _names(array)))
        self.renamed = {
            names.find(old, known, "the forecast", "dimension"): new for old, new in roles.rename
        }
        self.lead = roles.lead
        if roles.lead and roles.lead not in self.renamed.values():
            lead = names.find(roles.lead, known, "the forecast", "coordinate")
            self.lead = self.renamed.get(lead, lead)
        for name, array in arrays.items():
            system_array = array.rename(
                {k: v for k, v in self.renamed.items() if k in _names(array)}
            )
            arrays[name] = places.with_labels(system_array, roles.keys)
        return arrays

    def _split_systems(self, name: str, array: xr.DataArray) -> dict[str, xr.DataArray]:
        """Split an array into systems, if the `system` option names one of its dimensions."""
        if not self.roles.system:
            return {name: array}
        if len(self.roles.forecasts) > 1:
            raise ValueError(
                f"with {option('system')}, give one {option('forecast')}: the variable with that "
                "dimension."
            )
        dim = names.find(self.roles.system, list(map(str, array.dims)), repr(name), "dimension")
        labels = array[dim].values.astype(str).tolist()
        return {label: array.isel({dim: i}, drop=True) for i, label in enumerate(labels)}

    def timed(self, array: xr.DataArray, what: str) -> TimedField:
        """Work out the times of any field, using the names that were given for the forecasts."""
        lead = self.lead if self.lead in array.coords else None
        named = (name for name in self.roles.time if name in array.coords)
        time = next((name for name in named if lead or is_dated(array[name])), None)
        array = calendars.as_numbers(array) if self._numbered else array
        return read_times(array, what, self.reading, lead, time, needs_unit=self._needs_unit)

    def forecast(self, array: xr.DataArray, name: str, obs: TimedField) -> TimedField:
        """One system with its times worked out, and its windows matched to those of `obs`."""
        roles, reading, what = self.roles, self.reading, repr(name)
        timed = self.timed(array, what)
        stated = time_names(array)
        if not (timed.lead or stated.valid or timed.looks_ahead() or reading.time_is == "valid"):
            self._check_without_lead(array, timed, obs)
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
        return time_layout.indexed(timed)

    def _check_without_lead(self, array: xr.DataArray, timed: TimedField, obs: TimedField) -> None:
        """Warn if a forecast in which no lead was found shows signs of having one."""
        for dim in array.dims:
            if dim not in array.coords and (dim == self.lead or role_of(dim) == "lead"):
                raise ValueError(
                    f"{timed.what} has no values along {dim!r}, so its leads are unknown."
                )
        if not timed.time:
            return
        spans = [
            name
            for name, label in array.coords.variables.items()
            if label.size == 1 and name not in (*obs.array.coords, *WINDOW_ENDS, timed.time)
            if is_span(label) and label.values.astype(bool).any()
        ]
        if stated_role(array[timed.time]) == "time":
            spans = []
        is_start = timed.time == time_names(array).start
        if spans or is_start or self.reading.lead_unit or self.reading.time_is:
            which = f"If {spans[0]!r} is the lead, name it" if spans else "Name the lead"
            self.reading.warn(
                f"no lead was found for {timed.what}, so it is verified at its {timed.time!r}. "
                f"{which} with {advise('scalar-lead', 'lead')}."
            )


def _has_numbered_times(array: xr.DataArray) -> bool:
    start, _, valid, time = time_names(array)
    name = valid or time or start
    return bool(name) and calendars.calendar_of(array[name].variable) == calendars.NUMBERS


def _names(array: xr.DataArray) -> list[str]:
    return [str(name) for name in dict.fromkeys([*array.dims, *array.coords]) if name != SLOT]
