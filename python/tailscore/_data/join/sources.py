"""Choosing the join for a set of sources. Python and the command both pair through here."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING

from tailscore._base.options import option
from tailscore._data.describe.model import MissingOption
from tailscore._data.join.paired import PairedCases
from tailscore._data.join.request import Inputs, Roles
from tailscore._data.parsing.reading import Reading

if TYPE_CHECKING:
    import xarray as xr

_MOST_ATTEMPTS = 8


def pair_up(
    inputs: Inputs, roles: Roles, reading: Reading, labels: Sequence[str] = ()
) -> PairedCases:
    """Pair the forecasts with the observations. `inputs` finds the fields that `roles` names.

    The cases are the points of a grid if all forecasts are grids, and otherwise rows. `labels` are
    columns that the rows must have, besides those of the roles. If several options are missing, the
    error names them all.
    """
    try:
        return _pair_up(inputs, roles, reading, labels)
    except MissingOption as error:
        more = _also_needed(error, inputs, roles, reading, labels)
        raise ValueError("\n".join([str(error), *(f"Also, {each}" for each in more)])) from None


def _also_needed(
    error: MissingOption, inputs: Inputs, roles: Roles, reading: Reading, labels: Sequence[str]
) -> list[str]:
    """Pair again with a plausible value for each missing option, to learn which others are needed.

    The results are thrown away. An error that names no option may be due to an assumed value, so
    it is not reported, but a lead is then tried in its next most likely unit.
    """
    needs, doubts, assumed = [str(error)], list[str](), dict(error.assume)
    units = iter(("days", "months"))
    quiet = dataclasses.replace(reading, warn=doubts.append, note=lambda _: None)
    if not assumed:
        return []
    for _ in range(_MOST_ATTEMPTS):
        doubts.clear()
        of_reading = {name: value for name, value in assumed.items() if hasattr(reading, name)}
        of_roles = {name: value for name, value in assumed.items() if name not in of_reading}
        of_roles["rename"] = (*roles.rename, *assumed.get("rename", ()))
        try:
            _pair_up(
                inputs,
                dataclasses.replace(roles, **of_roles),
                dataclasses.replace(quiet, **of_reading),
                labels,
            )
        except MissingOption as another:
            if is_new := str(another) not in needs:
                needs.append(str(another))
            assumed |= another.assume
            if is_new and another.assume:
                continue
        except ValueError:
            if "lead_unit" in assumed and (unit := next(units, None)):
                assumed["lead_unit"] = unit
                continue
        break
    # Stations that were not matched are at first only a doubt, but the join would then fail.
    return [*needs[1:], *(doubt for doubt in dict.fromkeys(doubts) if option("rename") in doubt)]


def _pair_up(inputs: Inputs, roles: Roles, reading: Reading, labels: Sequence[str]) -> PairedCases:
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
    grid_roles = dataclasses.replace(roles, rename=() if from_rows else roles.rename)
    return Grids(variable, grid_roles, reading, from_rows=from_rows)
