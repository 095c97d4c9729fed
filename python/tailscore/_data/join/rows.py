"""Pairing forecasts that are the rows of tables: which table plays each role."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from tailscore._base import names
from tailscore._base.conventions import role_of
from tailscore._base.options import option
from tailscore._data.join.batch import WEIGHTS, Table
from tailscore._data.join.request import SYSTEM_FROM_PATH, ForecastFields, Inputs, Roles
from tailscore._data.join.tables.forecasts import ForecastTable
from tailscore._data.join.tables.frames import FrameTable
from tailscore._data.join.tables.keys import counterpart
from tailscore._data.join.tables.lookup import Column
from tailscore._data.join.tables.paired import Tables, for_rows
from tailscore._data.join.tables.roles import once
from tailscore._data.join.tables.timing import with_role
from tailscore._data.parsing.reading import Reading


def paired_rows(inputs: Inputs, roles: Roles, reading: Reading, labels: Sequence[str]) -> Tables:
    if reading.system_from:
        roles = dataclasses.replace(roles, system=SYSTEM_FROM_PATH)
    gridded = not all(inputs.column(forecast.fields[0]) for forecast in roles.forecasts)
    if roles.deaccumulate and not gridded:
        raise ValueError(f"{option('deaccumulate')} is for grids, which state their windows.")
    tables = _forecasts_by_table(inputs, roles, reading)
    first, observed = next(iter(tables)), inputs.column(roles.obs)
    if len(tables) > 1 or not observed or observed[0] is not first:
        return _joined(inputs, tables, roles, reading, labels, gridded=gridded)
    weights = inputs.column(roles.weights) if roles.weights else None
    beside = weights[1] if weights and weights[0] is first else None
    own = dataclasses.replace(roles, obs=observed[1], weights=beside, forecasts=tables[first])
    paired = Tables([ForecastTable(first, own, reading)], None, (), roles)
    if roles.weights and not beside:
        paired.add_lookup(WEIGHTS, for_rows(inputs, roles.weights), "weights")
    return paired


def _joined(
    inputs: Inputs,
    tables: dict[Table, tuple[ForecastFields, ...]],
    roles: Roles,
    reading: Reading,
    labels: Sequence[str],
    *,
    gridded: bool,
) -> Tables:
    obs = for_rows(inputs, roles.obs)
    if roles.at and gridded and not isinstance(obs, Column):
        from tailscore._data.join.grids.among_tables import by_name

        obs = by_name(obs, list(tables), roles)
    ours = [column for table in tables for column in table.columns]
    theirs = obs.columns if isinstance(obs, Column) else []

    def only_theirs(name: str) -> bool:
        return not names.matching(name, ours) and bool(names.matching(name, theirs))

    if len(tables) > 1 or roles.keys:
        where = tuple(dataclasses.replace(c, shared=True) for c in roles.where)
        roles = dataclasses.replace(roles, where=where)
    if theirs:
        unkeyed = (c.column for c in roles.where if roles.keys and c.column not in roles.keys)
        shared = [name for name in unkeyed if names.matching(name, theirs)]
        obs.where = [c for c in roles.where if only_theirs(c.column) or c.column in shared]
    weights = roles.weights
    everywhere = weights and all(names.matching(weights, table.columns) for table in tables)
    beside = weights if everywhere else None
    sources = []
    for table, forecasts in tables.items():
        own = dataclasses.replace(roles, obs="", weights=beside, forecasts=forecasts, apart=True)
        sources.append(ForecastTable(table, _held_by(table, own, [*ours, *theirs]), reading))
    borrowed = once(name for name in (*roles.by, *roles.time, *labels) if only_theirs(name))
    paired = Tables(sources, obs, borrowed, dataclasses.replace(roles, obs=obs.name or "obs"))
    if weights and only_theirs(weights):
        paired.add_lookup(WEIGHTS, Column(obs.table, weights, obs.where), "weights")
    elif weights and not beside:
        paired.add_lookup(WEIGHTS, for_rows(inputs, weights), "weights")
    return paired


def _forecasts_by_table(
    inputs: Inputs, roles: Roles, reading: Reading
) -> dict[Table, tuple[ForecastFields, ...]]:
    """The forecasts in each table, by their columns. A grid among tables becomes one."""
    tables: dict[Table, tuple[ForecastFields, ...]] = {}
    for forecast in roles.forecasts:
        first, *others = forecast.fields
        if (found := inputs.column(first)) is None:
            if others:
                raise ValueError(
                    f"beside tables, {forecast.name!r} must be one variable of a grid."
                )
            array = _among_tables(inputs, forecast, roles, reading)
            found = FrameTable(first, array, reading.warn), "value"
        table, columns = found[0], [found[1]]
        for field in others:  # In a.csv:mu,sd the file is named once.
            named = not names.matching(field, table.columns) and inputs.column(field)
            if named and named[0] is not table:
                raise ValueError(f"the columns of {forecast.name!r} must all be in {table.name}.")
            columns.append(named[1] if named else field)
        own = dataclasses.replace(forecast, fields=tuple(columns))
        tables[table] = (*tables.get(table, ()), own)
    return tables


def _among_tables(inputs: Inputs, forecast: ForecastFields, roles: Roles, reading: Reading) -> Any:
    """A grid at the stations, and over the observed windows, if the roles ask for those."""
    from tailscore._data.join.grids import among_tables
    from tailscore._data.join.tables.as_grid import as_grid

    array, what = inputs.variable(forecast.fields[0]), repr(forecast.name)
    fields = [own.fields[0] for own in roles.forecasts if inputs.column(own.fields[0])]
    sources = [for_rows(inputs, field) for field in (roles.obs, *fields)]
    array = among_tables.at_their_stations(array, what, sources, roles, reading)
    periods = sources[0] if roles.deaccumulate else None
    if isinstance(periods, Column):
        periods = as_grid(periods, array, "observations", roles, reading)
    return among_tables.with_valid_times(array, what, reading, periods)


def _own_name(key: str, table: Table, roles: Roles) -> str | None:
    """What a table of forecasts calls a key that was given by another table's name for it."""
    found = counterpart(key, table.columns, {new: old for old, new in roles.rename})
    if not found and role_of(key) in ("valid", "time"):
        return with_role(table.columns, "valid", "time", "start")
    return found


def _held_by(table: Table, roles: Roles, anywhere: Sequence[str]) -> Roles:
    """The roles without the columns that only other tables have."""

    def stays(name: str) -> bool:
        """A name that no table has stays too, so that the first table says what it has."""
        return bool(names.matching(name, table.columns)) or not names.matching(name, anywhere)

    held: dict[str, Any] = {}
    for role in ("system", "member", "quantile", "lead"):
        name = getattr(roles, role)
        held[role] = name if name and stays(name) else None
    held |= {role: tuple(n for n in getattr(roles, role) if stays(n)) for role in ("time", "by")}
    keys = (name if stays(name) else _own_name(name, table, roles) for name in roles.keys)
    held["keys"] = tuple(filter(None, keys))
    ungathered = not (held["member"] or held["quantile"] or roles.forecasts[0].fields[1:])
    if roles.several and ungathered:
        held["member"] = with_role(table.columns, "member")
    return dataclasses.replace(
        roles,
        **held,
        where=tuple(c for c in roles.where if stays(c.column)),
        rename=tuple(pair for pair in roles.rename if stays(pair[0])),
    )
