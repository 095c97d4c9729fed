"""Setting up a join of tables: finding which table holds each field, and which options apply to it.

If one table holds all the forecasts and the observations, its rows are already paired. Otherwise
each table of forecasts is joined to the observations. An option such as `by` or `where` then
applies to whichever tables have the column that it names. The join itself is run by
`tables/paired.py`.

A field is a name such as "obs.csv:rain". `Roles` says which field plays each part and holds the
other options, and `Inputs.column` gives a field's table and column, or None if it is a grid.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

from tailscore._base import names
from tailscore._base.options import option
from tailscore._data.describe.plan import counterpart
from tailscore._data.describe.vocabulary import named_like, same_role_as
from tailscore._data.join.batch import WEIGHTS, Table
from tailscore._data.join.request import (
    DERIVED_LABELS,
    SYSTEM_FROM_PATH,
    ForecastFields,
    Inputs,
    Roles,
)
from tailscore._data.join.tables.forecasts import ForecastTable
from tailscore._data.join.tables.frames import FrameTable
from tailscore._data.join.tables.lookup import ValueColumn
from tailscore._data.join.tables.paired import PairedTables, for_rows
from tailscore._data.join.tables.roles import unique_names
from tailscore._data.parsing.reading import Condition, Reading


def paired_rows(
    inputs: Inputs, roles: Roles, reading: Reading, labels: Sequence[str]
) -> PairedTables:
    """Pair forecasts of which at least one is a table. `labels` are extra columns to keep."""
    if reading.system_from:
        roles = dataclasses.replace(roles, system=SYSTEM_FROM_PATH)
    gridded = not all(inputs.column(forecast.fields[0]) for forecast in roles.forecasts)
    tables = _forecasts_by_table(inputs, roles, reading)
    first, observed = next(iter(tables)), inputs.column(roles.obs)
    if len(tables) > 1 or not observed or observed[0] is not first:
        return _join_to_observations(inputs, tables, roles, reading, labels, gridded=gridded)
    if roles.deaccumulate:
        raise ValueError(f"{option('deaccumulate')} needs observations in a source of their own.")
    weights = inputs.column(roles.weights) if roles.weights else None
    weight_column = weights[1] if weights and weights[0] is first else None
    table_roles = dataclasses.replace(
        roles, obs=observed[1], weights=weight_column, forecasts=tables[first]
    )
    paired = PairedTables([ForecastTable(first, table_roles, reading)], None, (), roles)
    if roles.weights and not weight_column:
        paired.add_lookup(WEIGHTS, for_rows(inputs, roles.weights), "weights")
    return paired


def _join_to_observations(
    inputs: Inputs,
    tables: dict[Table, tuple[ForecastFields, ...]],
    roles: Roles,
    reading: Reading,
    labels: Sequence[str],
    *,
    gridded: bool,
) -> PairedTables:
    """Set up the join of each table of forecasts to observations that are held elsewhere.

    `gridded` says whether some of the tables were made from grids.
    """
    obs = for_rows(inputs, roles.obs)
    if roles.at and gridded and not isinstance(obs, ValueColumn):
        from tailscore._data.join.grids.among_tables import by_name

        obs = by_name(obs, list(tables), roles)
    forecast_columns = [column for table in tables for column in table.columns]
    obs_columns = obs.columns if isinstance(obs, ValueColumn) else []

    def only_in_obs(name: str) -> bool:
        return not names.matching(name, forecast_columns) and bool(
            names.matching(name, obs_columns)
        )

    # A value in a condition need not occur in every table that the condition applies to.
    if len(tables) > 1 or roles.keys:
        where = tuple(dataclasses.replace(c, shared=True) for c in roles.where)
        roles = dataclasses.replace(roles, where=where)
    # The observations are filtered by conditions on columns that only they have, and on shared
    # columns that are not keys. A condition on a key takes effect through the join.
    if obs_columns:
        unkeyed = (c.column for c in roles.where if roles.keys and c.column not in roles.keys)
        shared = [name for name in unkeyed if names.matching(name, obs_columns)]
        obs.where = [c for c in roles.where if only_in_obs(c.column) or c.column in shared]
    weights = roles.weights
    in_every_table = weights and all(names.matching(weights, table.columns) for table in tables)
    weight_column = weights if in_every_table else None
    if gridded:  # The grids have been de-accumulated, and tables beside them are left as they are.
        roles = dataclasses.replace(roles, deaccumulate=False)
    sources = []
    for table, forecasts in tables.items():
        table_roles = dataclasses.replace(
            roles, obs="", weights=weight_column, forecasts=forecasts, is_join=True
        )
        sources.append(
            ForecastTable(
                table,
                _roles_for_table(table, table_roles, [*forecast_columns, *obs_columns]),
                reading,
            )
        )
    # The cases take these labels from their observations, as the forecasts lack them.
    borrowed = unique_names(name for name in (*roles.by, *roles.time, *labels) if only_in_obs(name))
    paired = PairedTables(sources, obs, borrowed, dataclasses.replace(roles, obs=obs.name or "obs"))
    if weights and only_in_obs(weights):
        paired.add_lookup(WEIGHTS, ValueColumn(obs.table, weights, obs.where), "weights")
    elif weights and not weight_column:
        paired.add_lookup(WEIGHTS, for_rows(inputs, weights), "weights")
    return paired


def _forecasts_by_table(
    inputs: Inputs, roles: Roles, reading: Reading
) -> dict[Table, tuple[ForecastFields, ...]]:
    """Group the systems by the table that holds them. A gridded system is made into a table."""
    tables: dict[Table, tuple[ForecastFields, ...]] = {}
    for forecast in roles.forecasts:
        first, *others = forecast.fields
        if (found := inputs.column(first)) is None:
            if others:
                raise ValueError(
                    f"beside tables, {forecast.name!r} must be one variable of a grid."
                )
            array = _grid_for_table(inputs, forecast, roles, reading)
            found = FrameTable(first, array, reading.warn), "value"
        table, columns = found[0], [found[1]]
        for field in others:  # In a.csv:mu,sd the file is named once.
            named = not names.matching(field, table.columns) and inputs.column(field)
            if named and named[0] is not table:
                raise ValueError(f"the columns of {forecast.name!r} must all be in {table.name}.")
            columns.append(named[1] if named else field)
        resolved = dataclasses.replace(forecast, fields=tuple(columns))
        tables[table] = (*tables.get(table, ()), resolved)
    return tables


def _grid_for_table(
    inputs: Inputs, forecast: ForecastFields, roles: Roles, reading: Reading
) -> Any:
    """Prepare a gridded system to become a table, with a valid time for each value.

    If the options ask for it, the grid is taken to the stations and summed over the observed
    windows.
    """
    from tailscore._data.join.grids import among_tables
    from tailscore._data.join.tables.as_grid import as_grid

    array, what = inputs.variable(forecast.fields[0]), repr(forecast.name)
    fields = [other.fields[0] for other in roles.forecasts if inputs.column(other.fields[0])]
    sources = [for_rows(inputs, field) for field in (roles.obs, *fields)]
    array = among_tables.at_their_stations(array, what, sources, roles, reading)
    periods = sources[0] if roles.deaccumulate else None
    if isinstance(periods, ValueColumn):
        periods = as_grid(periods, array, "observations", roles, reading)
    return among_tables.with_valid_times(array, what, reading, periods)


def _key_in_table(key: str, table: Table, roles: Roles) -> str | None:
    """Return a table's name for a key that the user gave by another table's name for it."""
    found = counterpart(key, table.columns, {new: old for old, new in roles.rename})
    return found or same_role_as(key, table.columns)


def _roles_for_table(table: Table, roles: Roles, all_columns: Sequence[str]) -> Roles:
    """Return the roles for one table, without the columns that only other tables have.

    `all_columns` lists the columns of every table.
    """

    def applies(name: str) -> bool:
        """A name that no table has is kept, so that the error lists this table's columns."""
        return bool(names.matching(name, table.columns)) or not names.matching(name, all_columns)

    def may_derive(condition: Condition) -> bool:
        """A comparison such as lead<=48h also applies to tables whose times give the label."""
        return bool(condition.bounds) and names.folded(condition.column) in DERIVED_LABELS

    kept: dict[str, Any] = {}
    for role in ("system", "member", "quantile", "lead"):
        name = getattr(roles, role)
        kept[role] = name if name and applies(name) else None
    kept |= {role: tuple(n for n in getattr(roles, role) if applies(n)) for role in ("time", "by")}
    keys = (name if applies(name) else _key_in_table(name, table, roles) for name in roles.keys)
    kept["keys"] = tuple(filter(None, keys))
    one_value_per_row = not (kept["member"] or kept["quantile"] or roles.forecasts[0].fields[1:])
    # A score of ensembles gathers the members of a long table even if no option names them.
    if roles.several and one_value_per_row:
        kept["member"] = named_like(table.columns, "member")
    return dataclasses.replace(
        roles,
        **kept,
        where=tuple(c for c in roles.where if applies(c.column) or may_derive(c)),
        rename=tuple(pair for pair in roles.rename if applies(pair[0])),
    )
