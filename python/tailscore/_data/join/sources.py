"""The one way from named tables and grids to paired cases, for Python and the command alike."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

from tailscore._data.join.request import Inputs, Roles
from tailscore._data.parsing.reading import Reading

if TYPE_CHECKING:
    import xarray as xr

    from tailscore._data.join.grids import Grids
    from tailscore._data.join.tables.paired import Tables


def pair_up(
    inputs: Inputs, roles: Roles, reading: Reading, labels: Sequence[str] = ()
) -> Tables | Grids:
    """The cases are the points of a grid if all forecasts are grids, and otherwise rows.

    `labels` are columns that the rows must have, besides those of the roles.
    """
    if any(inputs.column(forecast.fields[0]) for forecast in roles.forecasts):
        from tailscore._data.join.rows import paired_rows

        return paired_rows(inputs, roles, reading, labels)
    from tailscore._data.join.grids import Grids

    def variable(field: str) -> xr.DataArray:
        what = "observations" if field == roles.obs else "weights"
        if not inputs.column(field):
            return inputs.variable(field)
        like = inputs.variable(roles.forecasts[0].fields[0])
        return _on_grid(inputs, field, like, what, roles, reading)

    # A table's columns are given the forecasts' names as it is laid out.
    from_rows = inputs.column(roles.obs) is not None
    own = dataclasses.replace(roles, rename=() if from_rows else roles.rename)
    return Grids(variable, own, reading, from_rows=from_rows)


def is_rows(paired: object) -> bool:
    """Whether `pair_up` gave Tables. Asking its class would load polars for grids too."""
    return hasattr(paired, "batches")


def look_up(paired: Any, inputs: Inputs, field: str, name: Hashable, what: str) -> Any:
    """A field on the cases of a grid; or None, and then the batches of rows hold it by `name`."""
    if is_rows(paired):
        from tailscore._data.join.rows import for_rows

        return paired.look_up(name, for_rows(inputs, field), what)
    like = next(iter(paired.forecasts.values()))
    return paired.lookup(_on_grid(inputs, field, like, what, paired.roles, paired.reading), what)


def _on_grid(
    inputs: Inputs, field: str, like: xr.DataArray, what: str, roles: Roles, reading: Reading
) -> xr.DataArray:
    if (found := inputs.column(field)) is None:
        return inputs.variable(field)
    from tailscore._data.join.tables.as_grid import as_grid
    from tailscore._data.join.tables.lookup import Column

    return as_grid(Column(*found), like, what, roles, reading)
