"""The result of `pair`."""

from __future__ import annotations

import html
from typing import Any

from tailscore._base.text import Text, printable, short_errors
from tailscore._data.join.given import InMemoryInputs, Remarks
from tailscore._data.join.paired import PairedCases
from tailscore._data.join.request import SLOT, Roles, with_slot_as
from tailscore._data.parsing.levels import levels_of_columns
from tailscore._scoring.engine.frame import TIME_MARK
from tailscore._scoring.inputs.levels import name_thresholds


class Pairing:
    """Forecasts and observations as DataArrays that line up, with the labels that they came with.

    Made by `pair`. Rows of tables lie along the dimension "case", and each of their labels is a
    coordinate. A forecast without an observation meets NaN, and so is not scored.

    Attributes
    ----------
    systems : dict of DataArray
        The forecasts by name, with any members along "member", quantiles along "quantile" and
        values of a CDF along "threshold". Names of columns such as "q10" and "le_5" tell which.
    obs : DataArray
        The observation of each case.
    levels : list of float or None
        Those of the quantiles.
    time : str or None
        The label that orders the cases. `compare` and the other analyses use it by default.

    Examples
    --------
    >>> import pandas as pd, tailscore as ts
    >>> table = pd.DataFrame({"station": ["a", "b"], "obs": [1, 10], "fcst": [5, 13]})
    >>> p = ts.pair(table, "obs")
    >>> p.lookup(pd.DataFrame({"station": ["b", "a"], "heavy": [11, 2]}), "heavy").values
    array([ 2., 11.])
    """

    systems: dict[str, Any]
    obs: Any
    levels: list[float] | None
    time: str | None
    _paired: PairedCases
    _remarks: Remarks

    def __init__(self) -> None:
        raise TypeError("make a Pairing with tailscore.pair")

    @classmethod
    def _make(cls, paired: PairedCases, roles: Roles, remarks: Remarks) -> Pairing:
        self = object.__new__(cls)
        self._paired, self._remarks = paired, remarks
        systems, self.obs = paired.as_arrays()
        self.levels = paired.levels
        self.systems = {
            name: self._with_items(array, name, roles) for name, array in systems.items()
        }
        if self.levels is None:
            named = (
                forecast["quantile"]
                for forecast in self.systems.values()
                if "quantile" in forecast.dims
            )
            if len(level_sets := {tuple(levels.values.tolist()) for levels in named}) == 1:
                self.levels = list(level_sets.pop())
                remarks.note(f"The names of the columns give the levels {self.levels}.")
        self.time = roles.time[0] if roles.time else paired.likely_time
        if self.time in self.obs.coords:
            self.obs = self.obs.copy(deep=False)  # it may be the user's own array
            # The analyses look for this mark when they are not told which label is the time.
            self.obs.coords.variables[self.time].attrs[TIME_MARK] = 1
        return self

    def _with_items(self, array: Any, system: str, roles: Roles) -> Any:
        """Rename the dimension of a forecast's values to "member", "quantile" or "threshold"."""
        if SLOT not in array.dims:
            return array
        if self.levels is not None:
            return with_slot_as(array, "quantile").assign_coords(quantile=self.levels)
        labels, separate = self._paired.item_names(system)
        # Names of columns and variables may tell what they hold. Labels of members tell nothing.
        names = list(map(str, labels)) if separate and not roles.member else []
        if (levels := levels_of_columns(names)) is not None:
            return with_slot_as(array, "quantile").assign_coords(quantile=levels).sortby("quantile")
        if roles.has_thresholds or (len(names) > 1 and name_thresholds(names)):
            return with_slot_as(array, "threshold").assign_coords(threshold=list(labels))
        return with_slot_as(array, "member")

    @short_errors()
    def lookup(self, source: Any, column: str | None = None) -> Any:
        """A threshold or a weight for each case, from a table or DataArray that shares labels.

        Parameters
        ----------
        source
            It may also vary by the "month", "season", "dayofyear" or "hour" of the valid time.
        column
            The column of numbers, if a table has several.

        Returns
        -------
        DataArray
            For `regions` or `weights`. It is NaN, with a warning, for a case that has no value.
        """
        fields, name = InMemoryInputs(self._remarks), object()
        field = fields.add("source", source, column, "column")
        self._paired.look_up(name, fields, field, "values looked up", lazily=True)
        return self._paired.as_array(self._paired.whole().values[name])

    def describe(self) -> str:
        """What each column or coordinate was taken to mean, and why, and how the sources met.

        It is the text that `tailscore describe` prints.
        """
        return Text(self._paired.described)

    def __repr__(self) -> str:
        lines = [f"Systems: {', '.join(self.systems)}", *self._remarks.notes]
        return "\n".join(map(printable, lines))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
