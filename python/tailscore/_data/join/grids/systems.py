"""Reading each gridded forecast system, and preparing it to be aligned with the others.

For each system this fetches its variables, finds its members or quantiles, applies the user's
renames, and works out its valid times and accumulation windows. `cases.py` then aligns the results.

`roles` holds the names and options that the user gave. SLOT is the dimension along which a
forecast's members or quantiles are put. A `TimedField` is an array with its times worked out.
"""

import dataclasses
from collections.abc import Callable

import xarray as xr

from tailscore._base import names
from tailscore._base.options import option
from tailscore._data.describe.doubts import one_lead_doubts
from tailscore._data.describe.grid_times import missing_lead_doubts, states_valid_time
from tailscore._data.describe.grids import time_names, with_renamed_positions
from tailscore._data.describe.windows import refuse_quantiles
from tailscore._data.join.grids import calendars, members, places, time_layout, windows
from tailscore._data.join.grids.timed_field import TimedField
from tailscore._data.join.grids.valid_time import read_times
from tailscore._data.join.request import SLOT, Roles
from tailscore._data.parsing.reading import Reading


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
        # For each system that has one, the dimension of members that SLOT has replaced.
        self.member_dims: dict[str, str] = {}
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
                if roles.several:  # The dimension that has gone is the one that became SLOT.
                    for dim in {*system_array.dims} - {*arrays[name].dims}:
                        self.member_dims[name] = str(dim)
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
            system_array = with_renamed_positions(array, roles.rename).rename(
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
        given = dataclasses.replace(self.roles.given(self.reading), lead=self.lead)
        array = calendars.as_numbers(array) if self._numbered else array
        return read_times(array, what, self.reading, given, needs_unit=self._needs_unit)

    def forecast(self, array: xr.DataArray, name: str, obs: TimedField) -> TimedField:
        """One system with its times worked out, and its windows matched to those of `obs`."""
        roles, reading, what = self.roles, self.reading, repr(name)
        if self.lead in array.dims and self.lead not in array.coords:
            raise ValueError(f"{what} has no values along {self.lead!r}, so its leads are unknown.")
        timed = self.timed(array, what)
        assert timed.description
        is_stated = states_valid_time(timed.description)
        # With no sign of a lead or a valid time, the forecast's one time may really be its start.
        if not (timed.lead or is_stated or timed.looks_ahead() or reading.time_is == "valid"):
            for doubt in missing_lead_doubts(
                timed.description, array, timed.time, obs.array.coords
            ):
                reading.warn(doubt)
            for doubt in one_lead_doubts(timed.description):
                reading.warn(doubt)
        if timed.by_start and reading.time_is == "valid":
            tell = reading.note if is_stated else reading.warn
            tell(
                f"The {timed.time!r} of {what} is its start, and it is verified at its valid time."
            )
        timed = windows.with_one_window(timed, obs, roles.deaccumulate, reading)
        if roles.deaccumulate:
            if roles.has_distributions:
                raise refuse_quantiles()
            timed = windows.deaccumulated(timed, obs, reading)
        return time_layout.indexed(timed)


def _has_numbered_times(array: xr.DataArray) -> bool:
    start, _, valid, time = time_names(array)
    name = valid or time or start
    return bool(name) and calendars.calendar_of(array[name].variable) == calendars.NUMBERS


def _names(array: xr.DataArray) -> list[str]:
    return [str(name) for name in dict.fromkeys([*array.dims, *array.coords]) if name != SLOT]
