"""Pairing the columns of polars and Arrow frames, which have names but no index."""

import contextlib
import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from tailscore._base.arrays import Float64s, columns_of, is_instance, is_labelled
from tailscore._base.floats import (
    as_floats,
)
from tailscore._engine.cases import Items, Operand


def pair_columns(operands: Sequence[Operand]) -> list[Operand]:
    """Make polars and Arrow frames pair as they read: columns by name, a column with the rows."""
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
    """The names, in the order of the score's levels, thresholds or members if they are those."""
    if items.labels is None or items.axis not in (1, -1):
        return names
    if not isinstance(items.labels, np.ndarray):
        return [str(label) for label in items.labels]
    unnamed = names == [str(number) for number in range(len(names))]
    if len(names) != items.size or (numbers := numbers_in(names, items.labels)) is None:
        return names
    if _same_numbers(numbers, items.labels):
        return [names[at] for at in np.argsort(numbers)[np.argsort(np.argsort(items.labels))]]
    if unnamed:
        return names
    raise ValueError(
        f"the {items.noun}s of {argument} are labelled {names!r:.80}, but the score's are "
        f"{items.labels.tolist()!r:.80}; relabel them, or drop the labels to pair them in order"
    )


def numbers_in(names: Collection[Any], expected: Float64s) -> Float64s | None:
    """The levels or thresholds that names stand for, or None if they do not say.

    Names such as "q5" and "q10", which tables sort as text, count if they give just the
    `expected` values, perhaps as percentages.
    """
    with contextlib.suppress(TypeError, ValueError):
        return np.array([float(name) for name in names])
    found = [re.findall(r"-?\d*\.?\d+", str(name)) for name in names]
    if any(len(numbers) != 1 for numbers in found):
        return None
    values = np.array([float(number) for (number,) in found])
    return next((v for v in (values, values / 100) if _same_numbers(v, expected)), None)


def _same_numbers(left: Float64s, right: Float64s) -> bool:
    """Whether both hold the same values, in any order, to float32 rounding."""
    return len(left) == len(right) and np.allclose(np.sort(left), np.sort(right), 2.0**-23, 0)


def _is_column(value: Any) -> bool:
    return is_instance(value, "polars", "Series") or is_instance(
        value, "pyarrow", "Array", "ChunkedArray"
    )
