"""Reading levels and thresholds from a forecast's labels, and pairing them with a score's."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tailscore._base.arrays import Float64s, Integers
from tailscore._base.names import show
from tailscore._engine.cases import Items
from tailscore._inputs.nearness import find_numbers


def as_levels(numbers: Any, name: str, note: Callable[[str], None]) -> Float64s:
    """Levels from 0 to 1. They are rounded, since 0.15 is also written 0.15000000000000002."""
    levels = np.asarray(numbers, np.float64).round(7)
    if levels.min() >= 0 and 1 < levels.max() <= 100:
        note(f"The levels in {name!r} are taken as percentages.")
        return np.round(levels / 100, 9)
    return levels


def order_of_items(argument: str, labels: Sequence[Any], items: Items) -> Integers | None:
    """Where each of the score's levels or thresholds is among the labels; None if they do not say.

    Labels that are numbers must be the score's. Names such as "q5" and "q10", which tables sort as
    text, count only if they are. Either may be percentages.
    """
    assert items.labels is not None
    try:
        numbers, bare = np.asarray(labels).astype(np.float64), True
    except (TypeError, ValueError):
        found = [re.findall(r"-?\d*\.?\d+", str(label)) for label in labels]
        if any(len(own) != 1 for own in found):
            return None
        numbers, bare = np.array([float(number) for (number,) in found]), False
    for unit in (1, 100) if items.noun == "level" or not bare else (1,):
        order = find_numbers(items.labels, numbers / unit)
        if np.array_equal(np.sort(order), np.arange(len(numbers))):
            return order
    if not bare:
        return None
    raise mislabelled(argument, numbers, items, find_numbers(items.labels, numbers))


def mislabelled(argument: str, labels: Any, items: Items, found: Integers) -> ValueError:
    wanted = np.asarray(items.labels)
    lacking = wanted[found < 0] if (found < 0).any() else wanted
    return ValueError(
        f"the {items.noun}s of {argument} are labelled {show(labels)}, but the score's are "
        f"{show(wanted)}, and {argument} must have {show(lacking)} exactly once; "
        "relabel them, or drop the labels to pair them in order"
    )
