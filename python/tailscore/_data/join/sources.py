"""Choosing the join for a set of sources. Python and the command both pair through here."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING

from tailscore._data.join.paired import PairedCases
from tailscore._data.join.request import Inputs, Roles
from tailscore._data.parsing.reading import Reading

if TYPE_CHECKING:
    import xarray as xr


def pair_up(
    inputs: Inputs, roles: Roles, reading: Reading, labels: Sequence[str] = ()
) -> PairedCases:
    """The cases are the points of a grid if all forecasts are grids, and otherwise rows.

    `labels` are columns that the rows must have, besides those of the roles.
    """
    if any(inputs.column(forecast.fields[0]) for forecast in roles.forecasts):
        from tailscore._data.join.rows import paired_rows

        return paired_rows(inputs, roles, reading, labels)
    from tailscore._data.join.grids.cases import Grids, field_as_grid

    def variable(field: str) -> xr.DataArray:
        what = "observations" if field == roles.obs else "weights"
        if not inputs.column(field):
            return inputs.variable(field)
        like = inputs.variable(roles.forecasts[0].fields[0])
        return field_as_grid(inputs, field, like, what, roles, reading)

    # A table's columns are given the forecasts' names as it is laid out.
    from_rows = inputs.column(roles.obs) is not None
    own = dataclasses.replace(roles, rename=() if from_rows else roles.rename)
    return Grids(variable, own, reading, from_rows=from_rows)
