"""Pairing polars and Arrow data frames that are passed to a score.

They have column names but no row labels. So rows pair by position, while columns are put in the
same order by name. pandas frames go through `labelled/` instead.

An `Operand` is one argument of the call, such as the forecasts or the observations. What its
columns mean depends on `operand.items`:

- If that is None, each column is a separate series of cases, such as a station. Forecasts with the
  columns ["b", "a"] are then paired by name with observations that have ["a", "b"].
- Otherwise the columns are the *items* of one forecast: its members, quantile levels or CDF
  thresholds. For the levels [0.1, 0.9], the columns ["q90", "q10"] are swapped.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from tailscore._base.arrays import columns_of, is_instance, is_labelled
from tailscore._base.floats import as_floats
from tailscore._scoring.engine.cases import Items, Operand
from tailscore._scoring.inputs.levels import order_of_items


def pair_columns(operands: Sequence[Operand]) -> list[Operand]:
    """Put the frames' columns in one order, and make a single column broadcast across them.

    Frames without items follow the first such pandas frame, or else the first such frame. A frame
    with other names than those wanted pairs by position, unless a shared name would be misplaced.
    """
    paired = list(operands)
    case_columns = _pandas_columns(operands)
    for place, operand in enumerate(operands):
        columns = None if is_labelled(operand.values) else columns_of(operand.values)
        if columns is None:
            continue
        names = [name for name, _ in columns]
        if operand.items is None:
            case_columns = case_columns or names
            wanted = case_columns
        else:
            wanted = _in_order_of_items(operand.name, names, operand.items)
        if wanted != names and Counter(wanted) == Counter(names):
            paired[place] = operand._replace(values=operand.values.select(wanted))
        elif len(wanted) == len(names) and any(
            name != partner and name in wanted for name, partner in zip(names, wanted, strict=True)
        ):
            raise ValueError(
                f"the columns of {operand.name}, {names!r:.80}, pair with {wanted!r:.80} neither "
                "by name nor in order; select the same columns"
            )
    if not case_columns:
        return paired
    # A single column has a value for each row. As shape (n,) it would broadcast along the columns.
    for place, operand in enumerate(operands):
        if operand.items is None and _is_column(operand.values):
            values = as_floats(operand.name, operand.values)
            paired[place] = operand._replace(values=values[:, None] if values.ndim == 1 else values)
    return paired


def _pandas_columns(operands: Sequence[Operand]) -> list[Any] | None:
    """Return the column names of the first pandas frame whose columns are cases, if any."""
    for operand in operands:
        if operand.items is None and is_instance(operand.values, "pandas", "DataFrame"):
            return list(operand.values.columns)
    return None


def _in_order_of_items(argument: str, names: list[Any], items: Items) -> list[Any]:
    """Sort column names into the order of the score's levels, thresholds or members.

    `items.labels` is a numpy array of the levels or thresholds, an index of the members' names if
    they have labelled weights, or None. Names that do not say which item they hold keep their
    order.
    """
    if items.labels is None or items.axis not in (1, -1):
        return names
    if not isinstance(items.labels, np.ndarray):
        return [str(label) for label in items.labels]
    try:
        order = order_of_items(argument, names, items) if len(names) == items.size else None
    except ValueError:
        if names != [str(number) for number in range(len(names))]:
            raise
        return names  # the columns were never named
    return names if order is None else [names[at] for at in order]


def _is_column(value: Any) -> bool:
    return is_instance(value, "polars", "Series") or is_instance(
        value, "pyarrow", "Array", "ChunkedArray"
    )
