"""Columns that show a table to mix things that should not be scored together.

A table may hold rows for several models, variables or units. Unless the user groups by the column
that tells them apart, they all end in one mean, which calls for a warning.
"""

from tailscore._base import names
from tailscore._base.options import advise
from tailscore._data.describe import vocabulary
from tailscore._data.describe.description import Description
from tailscore._data.describe.quantity import units_column, variable_column


def labels_to_keep_apart(table: Description, *, with_models: bool) -> list[str]:
    """The columns whose different values seldom belong in one mean: models, variables and units."""
    models = [name for name in table.labels if names.folded(name) in vocabulary.MODELS]
    variable = variable_column(table.labels)
    # Different variables may well have different units, so one warning about the variables will do.
    # A longer name such as FCST_UNITS is skipped, since MET's reader warns of mixed variables.
    units = units_column(table.values[0], table.labels, observed=False)
    units = units if not variable and len(vocabulary.words(str(units))) == 1 else None
    return [*(models if with_models else ()), *filter(None, [variable, units])]


def pooling_doubt(table: Description, name: str, examples: list[object]) -> str:
    """The warning that rows with different values in the column `name` are scored together."""
    problem = f"{name!r} of {table.source} has several values, such as {names.listing(examples)}"
    if names.folded(name) in vocabulary.MODELS:
        remedy = f"If each is a system, add {advise('pooled-rows', 'system', name)}"
    else:
        remedy = f"To keep them apart, add {advise('pooled-rows', 'by', name)}"
    return f"{problem}, and their rows are scored together. {remedy}."


def has_two_unit_columns(forecast: Description, obs: Description) -> bool:
    """Whether the forecasts and the observations of one table each have a column of units."""
    units = [
        units_column(side.values[0], side.labels, observed=side is obs) for side in (forecast, obs)
    ]
    return units[0] != units[1]
