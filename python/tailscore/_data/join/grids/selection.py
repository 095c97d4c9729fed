"""Applying the `where` and `by` options to grids that have been paired.

`where` keeps only some labels of a dimension, and `by` makes a dimension of each label that can be
one. Both change the arrays. The changes are recorded, so that they can be repeated on fields such
as thresholds, which are aligned later with the original cases.

For example, `where="lead<=48h"` shortens the dimension of leads, and `by="month"` records each
case's month as a label. `cases` stands for all the cases before any selection, with their starts
(START) and valid times (VALID) in seconds. SLOT is the dimension of members or quantiles, and is
not a dimension of the cases. The private methods are for the subclass `Grids`.
"""

from collections.abc import Callable
from dataclasses import replace
from operator import methodcaller
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailscore._base import names
from tailscore._base.conventions import as_spans
from tailscore._base.options import option
from tailscore._data.describe.grids import role_of_name, unit_of_time
from tailscore._data.describe.vocabulary import COORDINATES
from tailscore._data.describe.windows import START, VALID
from tailscore._data.join.grids import aligning, calendars, climate
from tailscore._data.join.grids.timed_field import TimedField, collapsed
from tailscore._data.join.request import DERIVED_LABELS, SLOT
from tailscore._data.parsing.conditions import select
from tailscore._data.parsing.reading import Condition

_Change = Callable[[xr.DataArray], xr.DataArray]


class Selection:
    """The paired arrays, and the selections made so far. `Grids` is its one subclass."""

    def __init__(
        self,
        forecasts: dict[str, xr.DataArray],
        obs: xr.DataArray,
        cases: TimedField,
        renamed: dict[str, str],
    ) -> None:
        self.forecasts, self.obs, self._cases, self._renamed = forecasts, obs, cases, renamed
        self.weights: xr.DataArray | None = None
        # What was done to the cases, to be done to each field that is put on them.
        self._changes: list[_Change] = []
        self.is_masked = False  # whether `where` has also blanked some observations
        # The labels of `by` that are not dimensions, such as the month or a station's region.
        self._group_labels: dict[str, xr.Variable] = {}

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
        """The size of each dimension of the cases."""
        arrays = [*self.forecasts.values(), self.obs]
        return {str(d): n for array in arrays for d, n in array.sizes.items() if d != SLOT}

    def _coordinates(self) -> dict[str, xr.DataArray]:
        """The coordinates of all the arrays. Where several have one, it is the first system's."""
        arrays = [*self.forecasts.values(), self.obs][::-1]
        return {
            str(n): c for array in arrays for n, c in array.coords.items() if SLOT not in c.dims
        }

    def _labelled(self, array: xr.DataArray) -> xr.DataArray:
        """Give an array the cases' labels along its dimensions."""
        labels = self._coordinates()
        return array.assign_coords(
            {d: labels[d].variable for d in map(str, array.dims) if d in labels}
        )

    def _find(self, wanted: str, known: list[str]) -> str:
        """Find the name that the user means among `known`. "step" finds a lead of any name."""
        wanted, cases = self._renamed.get(wanted, wanted), self._cases
        if not names.matching(wanted, known):
            # It may be what the observations or another system call it.
            role = role_of_name(wanted)
            if role == "lead" and cases.lead:
                wanted = cases.lead
            elif role == ("start" if cases.by_start else "valid") and cases.time:
                wanted = cases.time
            elif role in COORDINATES:
                wanted = next((name for name in known if role_of_name(name) == role), wanted)
        return names.find(wanted, known, "the grid", "dimension")

    def _dimension(self, wanted: str) -> str:
        """Find a dimension by name, making one of a scalar or a 1-D coordinate if need be."""
        coords = {name: label for name, label in self._coordinates().items() if label.ndim <= 1}
        name = self._find(wanted, list(dict.fromkeys([*self._sizes(), *coords])))
        if name in self._sizes():
            return name
        label = coords[name].variable
        if label.ndim == 0:
            # Each system keeps its own value. One without the label is compared at every value.
            expanded = {
                s: a.expand_dims(name) for s, a in self.forecasts.items() if name in a.coords
            }
            expanded = expanded or {
                s: a.expand_dims({name: label.values[None]}) for s, a in self.forecasts.items()
            }
            self.forecasts |= zip(
                expanded, aligning.outer_join(list(expanded.values())), strict=True
            )
            self.obs = self.obs.drop_vars(name, errors="ignore")
        elif pd.Index(label.values).is_unique:
            dim = str(label.dims[0])
            self._change_all(dim, lambda a: a.assign_coords({name: label}).swap_dims({dim: name}))
        else:
            raise ValueError(f"{name!r} repeats along {label.dims[0]!r}. Use that dimension.")
        return name

    def _label(self, wanted: str) -> tuple[str, xr.Variable]:
        """Find a dimension or a coordinate, or else work out a label such as "month"."""
        labels = {dim: xr.Variable(dim, np.arange(size)) for dim, size in self._sizes().items()}
        labels |= {name: label.variable for name, label in self._coordinates().items()}
        derived = names.folded(wanted)
        if derived in DERIVED_LABELS and not names.matching(wanted, list(labels)):
            if derived != "lead":
                return wanted, climate.calendar_part(self._valid(), derived).variable
            if self._cases.calendar and not self._cases.lead and self._cases.knows(START):
                return wanted, self._leads()
        name = self._find(wanted, list(labels))
        return name, labels[name]

    def _leads(self) -> xr.Variable:
        """Each case's valid time minus its start."""
        times = self._cases.array
        leads = (times[VALID] - times[START]).variable
        leads = collapsed(leads, leads.dims)
        if self._cases.calendar != calendars.NUMBERS:
            leads = leads.copy(data=as_spans(leads.values, "second"))
        return self._select(leads).variable

    def _group(self, wanted: str) -> str:
        """Find a label of `by`. It becomes a dimension if it can, or else a `_group_label`."""
        name, label = self._label(wanted)
        is_coordinate = name in self._coordinates() and label.ndim <= 1
        if name in self._sizes() or (is_coordinate and pd.Index(label.values.ravel()).is_unique):
            return self._dimension(name)
        self._group_labels[name] = label.to_base_variable().compute()
        return name

    def _keep(self, condition: Condition) -> None:
        """Keep only the cases that meet a condition of `where`."""
        name, label = self._label(condition.column)
        if not label.ndim and name in self._coordinates():  # Systems may differ in it.
            name, label = self._label(self._dimension(name))
        met = self._meeting(condition, name, label, option("where"))
        if not met.values.any():
            raise ValueError(f"{option('where')} leaves nothing of {name!r}.")
        # Along each dimension, keep the positions at which any case meets the condition.
        kept = {dim: np.flatnonzero(met.any([d for d in met.dims if d != dim])) for dim in met.dims}
        for dim, positions in kept.items():
            self._change_all(str(dim), methodcaller("isel", {dim: positions}))
        if not (met := met.isel(kept)).values.all():
            # The cases do not fill a box, as January's do not in a grid of starts and leads.
            self.obs = self.obs.where(self._labelled(xr.DataArray(met)))
            self.is_masked = True

    def _meeting(
        self, condition: Condition, name: str, label: xr.Variable, asker: str
    ) -> xr.Variable:
        """Which values of the label `name` meet a condition of the option `asker`."""
        unit = unit_of_time(label)
        unit = unit or (self._cases.unit if name == self._cases.lead else None)
        met = select(replace(condition, column=name), label.values, asker, unit)
        return xr.Variable(label.dims, met)

    def _change_all(self, dim: str, change: _Change) -> None:
        """Apply a change to every array that has the dimension `dim`, now and later."""

        def changed(array: xr.DataArray) -> xr.DataArray:
            return change(array) if dim in array.dims else array

        self._changes.append(changed)
        self.forecasts = {name: changed(array) for name, array in self.forecasts.items()}
        self.obs = changed(self.obs)
        self.weights = None if self.weights is None else changed(self.weights)

    def _changed(self, array: xr.DataArray) -> xr.DataArray:
        """Repeat the recorded changes on an array that has the original cases."""
        for change in self._changes:
            array = change(array)
        return array

    def _select(self, values: xr.Variable) -> xr.DataArray:
        """Narrow values for all the original cases to the cases that were kept."""
        labels = self._cases.array.indexes
        coords = {dim: labels[dim] for dim in values.dims if dim in labels}
        return self._changed(xr.DataArray(values, coords))

    def _valid(self) -> xr.DataArray | None:
        """The valid time of each case as a date, or None if the times are not dates.

        A case that no system has is never scored, and is given the earliest date in place of a gap.
        """
        cases = self._cases
        if cases.calendar in (None, calendars.NUMBERS):
            return None
        seconds = cases.array[VALID].variable
        seconds = collapsed(seconds, {*seconds.dims} - {cases.time})
        filled = np.nan_to_num(seconds.values, nan=np.nanmin(seconds.values))
        return self._select(
            xr.Variable(seconds.dims, calendars.to_dates(filled, str(cases.calendar)))
        )
