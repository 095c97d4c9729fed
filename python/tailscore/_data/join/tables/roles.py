"""Matching the column names that the user gave to the columns of a table of forecasts.

A name may differ from the header in case or spacing, and a forecast may be a pattern such as "m*"
or a list of columns. `resolve_columns` turns these into the table's columns, and checks that their
number suits the score.

`Roles` holds the names that the user gave for each part, such as `obs`, `by` and `member`, and what
the score needs. `roles.several` says that the score takes several values for each case, and
`roles.items` lists their levels or thresholds, if it has any. `forecast.family` is set if the
columns are the parameters of a distribution.
"""

import dataclasses
from collections.abc import Iterable

from tailscore._base import names
from tailscore._base.options import advise, option
from tailscore._data.describe.vocabulary import named_like
from tailscore._data.join.batch import Table
from tailscore._data.join.request import ForecastFields, Roles
from tailscore._data.parsing.levels import levels_of_columns
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.inputs.levels import order_of_items


def unique_names(columns: Iterable[str | None]) -> list[str]:
    """Return the names in order, without repeats or empty ones."""
    return [name for name in dict.fromkeys(columns) if name]


def columns_as_spelled(table: Table, roles: Roles) -> list[str]:
    """Return the table's columns, spelled as the user spelled them if an option names them.

    Results carry these names, so grouping by "station" gives that even if the header has "Station".
    """
    typed = {
        column: name
        for name in reversed(roles.named)
        for column in names.matching(name, table.columns)
        if not names.is_pattern(name)
    }
    return [typed.get(column, column) for column in table.columns]


def resolve_columns(table: Table, roles: Roles, reading: Reading) -> Roles:
    """Return the roles with one spelling for each column, and with patterns expanded."""
    columns = columns_as_spelled(table, roles)

    def resolve(name: str) -> str:
        return names.find(name, columns, table.name)

    single = ("obs", "weights", "system", "member", "quantile", "lead")
    roles = dataclasses.replace(
        roles,
        **{role: resolve(name) for role in single if (name := getattr(roles, role))},  # type: ignore[arg-type]
        time=tuple(unique_names(map(resolve, roles.time))),
        by=tuple(unique_names(map(resolve, roles.by))),
        keys=tuple(unique_names(map(resolve, roles.keys))),
        rename=tuple((resolve(old), new) for old, new in roles.rename),
        where=tuple(dataclasses.replace(c, column=resolve(c.column)) for c in roles.where),
    )
    forecasts = [_resolve_forecast(f, columns, table.name, roles, reading) for f in roles.forecasts]
    return dataclasses.replace(roles, forecasts=tuple(forecasts))


def _warn_if_not_ensemble(
    given: str, gathered: list[str], spare: list[str], reading: Reading
) -> None:
    """Warn if the columns to be scored as an ensemble look like quantiles, or a long table.

    `spare` lists the columns that have no role.
    """
    if (levels := levels_of_columns(gathered)) is not None:
        score = f"quantile-crps:{','.join(f'{level:g}' for level in sorted(levels))}"
        reading.warn(
            f"{given!r} is scored as an ensemble. For quantiles, use "
            f"{advise('kind-of-forecast', 'score', score)}."
        )
    elif len(gathered) == 1 and (member := named_like(spare, "member")) and member not in gathered:
        reading.warn(
            f"each row of {given!r} is scored as an ensemble of one. To gather the members, add "
            f"{advise('kind-of-forecast', 'member', member)}."
        )


def _resolve_forecast(
    forecast: ForecastFields, columns: list[str], table_name: str, roles: Roles, reading: Reading
) -> ForecastFields:
    """Return one system's forecast with its patterns expanded to columns, in the score's order."""
    joined = ",".join(forecast.fields)  # A column's name may have a comma in it.
    parts = (joined,) if names.matching(joined, columns) else forecast.fields
    gathered = [name for part in parts for name in names.find_all(part, columns, table_name)]
    given = option("forecast", joined)
    if roles.obs in gathered:
        raise ValueError(f"{given} takes in the observations, {roles.obs!r}.")
    if forecast.family and len(gathered) != len(forecast.fields):
        count = len(forecast.fields)
        raise ValueError(f"{forecast.name!r} needs {count} columns, not {names.listing(gathered)}.")
    if len(gathered) > 1 and roles.is_long:
        raise ValueError(
            f"{given} gathers {names.listing(gathered, 4)}, but a long table has one column of "
            "values."
        )
    if len(gathered) > 1 and not (roles.several or forecast.family):
        raise ValueError(
            f"{given} gathers {names.listing(gathered, 4)}, but the score takes one value for each "
            f"case. For an ensemble use {advise('kind-of-forecast', 'score', 'crps')}; for several "
            f"systems give each its own {option('forecast')}."
        )
    if not forecast.family and len(set(gathered)) < len(gathered):
        raise ValueError(f"{given} takes {max(gathered, key=gathered.count)!r} more than once.")
    # Columns such as q90 and q10 are put in the order of the score's levels or thresholds.
    if (items := roles.items) and items.labels is not None and items.size == len(gathered) > 1:
        order = order_of_items(repr(forecast.name), gathered, items)
        gathered = gathered if order is None else [gathered[at] for at in order]
    if (
        roles.several
        and roles.score_is_known
        and not (roles.items or forecast.family or roles.is_long)
    ):
        spare = [name for name in columns if name not in roles.named]
        _warn_if_not_ensemble(joined, gathered, spare, reading)
    if len(gathered) > len(parts):
        reading.note(f"{joined!r} gathers {len(gathered)}: {names.listing(gathered, 60)}.")
    name = gathered[0] if forecast.name == joined and len(gathered) == 1 else forecast.name
    return dataclasses.replace(forecast, name=name, fields=tuple(gathered))
