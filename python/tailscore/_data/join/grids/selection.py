"""The paired arrays by their labels, which `where` narrows and `by` makes dimensions of."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailscore._base import names
from tailscore._base.conventions import role_of
from tailscore._base.options import option
from tailscore._data.join.grids import clock, joining
from tailscore._data.join.grids.timed import VALID, Timed, collapsed
from tailscore._data.join.request import COORDINATES, SLOT
from tailscore._data.parsing.reading import Condition

_Change = Callable[[xr.DataArray], xr.DataArray]


class Selection:
    def __init__(
        self,
        forecasts: dict[str, xr.DataArray],
        obs: xr.DataArray,
        cases: Timed,
        renamed: dict[str, str],
    ) -> None:
        self.forecasts, self.obs, self._cases, self._renamed = forecasts, obs, cases, renamed
        self.weights: xr.DataArray | None = None
        # What was done to the cases, to be done to each field that is put on them.
        self._changes: list[_Change] = []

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

    def _coordinates(self) -> dict[str, xr.DataArray]:
        """The first system's, and any others that the rest or the observations have."""
        arrays = [*self.forecasts.values(), self.obs][::-1]
        return {
            str(n): c for array in arrays for n, c in array.coords.items() if SLOT not in c.dims
        }

    def _labelled(self, array: xr.DataArray) -> xr.DataArray:
        labels = self._coordinates()
        return array.assign_coords(
            {d: labels[d].variable for d in map(str, array.dims) if d in labels}
        )

    def _find(self, wanted: str, known: list[str]) -> str:
        wanted, cases = self._renamed.get(wanted, wanted), self._cases
        if not names.matching(wanted, known):
            # It may be what the observations or another system call it.
            role = role_of(wanted)
            if role == "lead" and cases.lead:
                wanted = cases.lead
            elif role == ("start" if cases.by_start else "valid") and cases.time:
                wanted = cases.time
            elif role in COORDINATES:
                wanted = next((name for name in known if role_of(name) == role), wanted)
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

    def _change_all(self, dim: str, change: _Change) -> None:
        def changed(array: xr.DataArray) -> xr.DataArray:
            return change(array) if dim in array.dims else array

        self._changes.append(changed)
        self.forecasts = {name: changed(array) for name, array in self.forecasts.items()}
        self.obs = changed(self.obs)
        self.weights = None if self.weights is None else changed(self.weights)

    def _changed(self, array: xr.DataArray) -> xr.DataArray:
        for change in self._changes:
            array = change(array)
        return array

    def _on_cases(self, values: xr.Variable) -> xr.DataArray:
        """Something known of all cases, for those that are kept."""
        labels = self._cases.array.indexes
        own = {dim: labels[dim] for dim in values.dims if dim in labels}
        return self._changed(xr.DataArray(values, own))

    def _valid(self) -> xr.DataArray | None:
        """The date of each case. One that no system has takes that of another."""
        cases = self._cases
        if cases.calendar in (None, clock.NUMBERS):
            return None
        ticks = cases.array[VALID].variable
        ticks = collapsed(ticks, {*ticks.dims} - {cases.time})
        filled = np.nan_to_num(ticks.values, nan=np.nanmin(ticks.values))
        return self._on_cases(xr.Variable(ticks.dims, clock.dates(filled, str(cases.calendar))))
