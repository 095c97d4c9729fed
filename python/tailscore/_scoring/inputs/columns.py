"""Pairing polars and Arrow data frames that are passed to a score.

They have column names but no row labels. So rows pair by position, while columns are put in the
same order by name. pandas frames go through `labelled/` instead.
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
    """Put the frames' columns in one order, and make a single column broadcast across them."""
    paired = list(operands)
    plain = (operand.values for operand in operands if operand.items is None)
    order = next((list(v.columns) for v in plain if is_instance(v, "pandas", "DataFrame")), None)
    for place, operand in enumerate(operands):
        columns = None if is_labelled(operand.values) else columns_of(operand.values)
        if columns is None:
            continue
        names = [name for name, _ in columns]
        if operand.items is None:
            order = wanted = order or names
        else:
            wanted = _in_order_of_items(operand.name, names, operand.items)
        if wanted != names and Counter(wanted) == Counter(names):
            paired[place] = operand._replace(values=operand.values.select(wanted))
        elif len(wanted) == len(names) and any(
            ours != theirs and ours in wanted for ours, theirs in zip(names, wanted, strict=True)
        ):
            raise ValueError(
                f"the columns of {operand.name}, {names!r:.80}, pair with {wanted!r:.80} neither "
                "by name nor in order; select the same columns"
            )
    for place, operand in enumerate(operands if order else ()):
        if operand.items is None and _is_column(operand.values):
            values = as_floats(operand.name, operand.values)
            paired[place] = operand._replace(values=values[:, None] if values.ndim == 1 else values)
    return paired


def _in_order_of_items(argument: str, names: list[Any], items: Items) -> list[Any]:
    """Sort column names into the order of the score's levels, thresholds or members.

    Names that do not say which item they hold keep their order.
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
