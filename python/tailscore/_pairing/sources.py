"""The one way from named tables and grids to paired cases, for Python and the command alike."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any, Protocol

from tailscore._base import names
from tailscore._base.conventions import role_of
from tailscore._base.options import option
from tailscore._pairing.request import SYSTEM_FROM_PATH, ForecastFields, Roles
from tailscore._parsing.reading import Reading

if TYPE_CHECKING:
    import xarray as xr

    from tailscore._pairing.batch import Table
    from tailscore._pairing.grids import Grids
    from tailscore._pairing.tables.paired import Tables


class Inputs(Protocol):
    """What the fields in the roles name."""

    def column(self, field: str) -> tuple[Table, str] | None:
        """The table and its column, or None for a grid. Fields of one table get one object."""

    def variable(self, field: str) -> xr.DataArray: ...


def pair_up(
    inputs: Inputs, roles: Roles, reading: Reading, labels: Sequence[str] = ()
) -> Tables | Grids:
    """The cases are the points of a grid if all forecasts are grids, and otherwise rows.

    `labels` are columns that the rows must have, besides those of the roles.
    """
    if any(inputs.column(forecast.fields[0]) for forecast in roles.forecasts):
        return _tables(inputs, roles, reading, labels)
    from tailscore._pairing.grids import Grids

    def variable(field: str) -> xr.DataArray:
        what = "observations" if field == roles.obs else "weights"
        return _on_grid(
            inputs,
            field,
            lambda: inputs.variable(roles.forecasts[0].fields[0]),
            what,
            roles,
            reading,
        )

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
        return paired.look_up(name, _for_rows(inputs, field), what)
    like = next(iter(paired.forecasts.values()))
    return paired.lookup(
        _on_grid(inputs, field, lambda: like, what, paired.roles, paired.reading), what
    )


def _on_grid(
    inputs: Inputs,
    field: str,
    like: Callable[[], xr.DataArray],
    what: str,
    roles: Roles,
    reading: Reading,
) -> xr.DataArray:
    if (found := inputs.column(field)) is None:
        return inputs.variable(field)
    from tailscore._pairing.tables.as_grid import as_grid
    from tailscore._pairing.tables.lookup import Column

    return as_grid(Column(*found), like(), what, roles, reading)


def _for_rows(inputs: Inputs, field: str) -> Any:
    """A field in a form in which rows can look it up."""
    from tailscore._pairing.tables.lookup import Column

    found = inputs.column(field)
    return inputs.variable(field) if found is None else Column(*found)


def _tables(inputs: Inputs, roles: Roles, reading: Reading, labels: Sequence[str]) -> Tables:
    from tailscore._pairing.batch import WEIGHTS
    from tailscore._pairing.tables.forecasts import ForecastTable
    from tailscore._pairing.tables.lookup import Column
    from tailscore._pairing.tables.paired import Tables

    if reading.system_from:
        roles = dataclasses.replace(roles, system=SYSTEM_FROM_PATH)
    gridded = not all(inputs.column(forecast.fields[0]) for forecast in roles.forecasts)
    if roles.deaccumulate and not gridded:
        raise ValueError(f"{option('deaccumulate')} is for grids, which state their windows.")
    tables = _forecasts_by_table(inputs, roles, reading)
    first, observed = next(iter(tables)), inputs.column(roles.obs)
    weights = inputs.column(roles.weights) if roles.weights else None
    with_obs = None  # the weights, if only the observations' table has them
    if len(tables) == 1 and observed and observed[0] is first:
        beside = weights[1] if weights and weights[0] is first else None
        own = dataclasses.replace(roles, obs=observed[1], weights=beside, forecasts=tables[first])
        paired = Tables([ForecastTable(first, own, reading)], None, (), roles)
    else:
        obs = _for_rows(inputs, roles.obs)
        if roles.at and gridded and not observed:
            from tailscore._pairing.grids.among_tables import by_name

            obs = by_name(obs, list(tables), roles)
        theirs = obs.columns if observed else []
        if len(tables) > 1 or roles.keys:
            where = tuple(dataclasses.replace(c, shared=True) for c in roles.where)
            roles = dataclasses.replace(roles, where=where)
        ours = [column for table in tables for column in table.columns]

        def only_theirs(name: str) -> bool:
            return not names.matching(name, ours) and bool(names.matching(name, theirs))

        if observed:
            obs.where = [
                c
                for c in roles.where
                if only_theirs(c.column)
                or (roles.keys and c.column not in roles.keys and names.matching(c.column, theirs))
            ]
        beside = (
            roles.weights
            if roles.weights and all(names.matching(roles.weights, t.columns) for t in tables)
            else None
        )

        def stays(name: str, table: Table) -> bool:
            """A name that no table has stays too, so that the first table says what it has."""
            return bool(names.matching(name, table.columns)) or not names.matching(
                name, [*ours, *theirs]
            )

        sources = []
        for table, forecasts in tables.items():
            own = dataclasses.replace(
                roles, obs="", weights=beside, forecasts=forecasts, apart=True
            )
            sources.append(ForecastTable(table, _held_by(table, own, stays), reading))
        borrowed = list(dict.fromkeys(filter(only_theirs, [*roles.by, *roles.time, *labels])))
        paired = Tables(sources, obs, borrowed, dataclasses.replace(roles, obs=obs.name or "obs"))
        if roles.weights and not beside and observed and only_theirs(roles.weights):
            with_obs = Column(observed[0], roles.weights, obs.where)
    if roles.weights and not beside:
        paired.look_up(WEIGHTS, with_obs or _for_rows(inputs, roles.weights), "weights")
    return paired


def _forecasts_by_table(
    inputs: Inputs, roles: Roles, reading: Reading
) -> dict[Table, tuple[ForecastFields, ...]]:
    """The forecasts in each table, by their columns. A grid among tables becomes one."""
    from tailscore._pairing.tables.frames import FrameTable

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


def _among_tables(
    inputs: Inputs, forecast: ForecastFields, roles: Roles, reading: Reading
) -> xr.DataArray:
    """A grid at the stations, and over the observed windows, if the roles ask for those."""
    from tailscore._pairing.grids import among_tables

    array, what = inputs.variable(forecast.fields[0]), repr(forecast.name)
    fields = [own.fields[0] for own in roles.forecasts if inputs.column(own.fields[0])]
    sources = [_for_rows(inputs, field) for field in (roles.obs, *fields)]
    array = among_tables.at_their_stations(array, what, sources, roles, reading)
    periods = None
    if roles.deaccumulate:
        periods = _on_grid(inputs, roles.obs, lambda: array, "observations", roles, reading)
    return among_tables.with_valid_times(array, what, reading, periods)


def _own_name(key: str, table: Table, roles: Roles) -> str | None:
    """What a table of forecasts calls a key that was given by another table's name for it."""
    from tailscore._pairing.tables.keys import counterpart
    from tailscore._pairing.tables.timing import with_role

    found = counterpart(key, table.columns, {new: old for old, new in roles.rename})
    timed = role_of(key) in ("valid", "time")
    return found or (with_role(table.columns, "valid", "time", "start") if timed else None)


def _held_by(table: Table, roles: Roles, stays: Callable[[str, Table], bool]) -> Roles:
    """The roles without the columns that only other tables have."""
    single = {role: getattr(roles, role) for role in ("system", "member", "quantile", "lead")}
    held: dict[str, Any] = {
        role: name if name and stays(name, table) else None for role, name in single.items()
    }
    held |= {
        role: tuple(n for n in getattr(roles, role) if stays(n, table)) for role in ("time", "by")
    }
    keys = (name if stays(name, table) else _own_name(name, table, roles) for name in roles.keys)
    held["keys"] = tuple(filter(None, keys))
    if (
        roles.several
        and not (held["member"] or held["quantile"])
        and len(roles.forecasts[0].fields) == 1
    ):
        held["member"] = next((name for name in table.columns if role_of(name) == "member"), None)
    return dataclasses.replace(
        roles,
        **held,
        where=tuple(c for c in roles.where if stays(c.column, table)),
        rename=tuple(pair for pair in roles.rename if stays(pair[0], table)),
    )
