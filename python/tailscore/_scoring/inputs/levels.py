"""Reading quantile levels and CDF thresholds from the labels of a forecast.

Columns called "q10", "median" and "q90", or "lo-80" and "hi-80", say which level each one holds.
`order_of_items` uses that to put them in the order of the score's own levels, and `levels_named` to
find the levels when no score has been given yet.

`Items` describes what the score expects: `items.noun` is "level" or "threshold", and `items.labels`
are the score's own numbers. A `unit` is what a label is divided by to give a level: 100 for a
percentage.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tailscore._base.arrays import Float64s, Integers
from tailscore._base.names import show
from tailscore._base.warn import warn
from tailscore._scoring.engine.cases import Items
from tailscore._scoring.inputs.nearness import find_numbers


def _word(*spellings: str) -> re.Pattern[str]:
    return re.compile(f"(?<![a-z])({'|'.join(spellings)})(?![a-z])")


_LOWER = _word("lo", "low", "lower", "lwr", "lb", "lcl")
_UPPER = _word("hi", "high", "upper", "upr", "ub", "ucl")
_MEDIAN = _word("median", "med")
# What shows that the number in a name is a level or a threshold, and not a serial number.
_STATED = {
    "level": re.compile(
        r"(?<![a-z])(q|p|quant(ile)?|perc(entile)?|pctl?|level|tau)[-_ =.(]?\d|\d ?%|\dth|0\.\d"
    ),
    "threshold": re.compile(r"(<|≤|(?<![a-z])(le|lt|below|cdf|thr(esh(old)?)?))[-_ =.(]*\d"),
}


def as_levels(numbers: Any, name: str, note: Callable[[str], None]) -> Float64s:
    """Levels from 0 to 1. They are rounded, since 0.15 is also written 0.15000000000000002."""
    levels = np.asarray(numbers, np.float64).round(7)
    if levels.min() >= 0 and 1 < levels.max() <= 100:
        note(f"The levels in {name!r} are taken as percentages.")
        return np.round(levels / 100, 9)
    return levels


def order_of_items(argument: str, labels: Sequence[Any], items: Items) -> Integers | None:
    """Where each of the score's levels or thresholds is among the labels; None if they do not say.

    Labels that are numbers must be the score's, or percentages of its levels. Names such as "q5",
    "median" and "lo-80" are used if they match the score's numbers. If they clearly state other
    numbers, there is a warning.
    """
    assert items.labels is not None
    try:
        numbers = np.asarray(labels).astype(np.float64)
    except (TypeError, ValueError):
        return _order_of_names(argument, [str(label) for label in labels], items)
    for unit in (1, 100) if items.noun == "level" else (1,):
        if (order := _order(items, numbers / unit)) is not None:
            return order
    raise mislabelled(argument, numbers, items, find_numbers(items.labels, numbers))


def _order(items: Items, numbers: Float64s) -> Integers | None:
    """Where each of the score's items is among `numbers`, or None unless they match one to one."""
    order = find_numbers(np.asarray(items.labels), numbers)
    return order if np.array_equal(np.sort(order), np.arange(len(numbers))) else None


def names_a_level(label: str) -> bool:
    """Whether it is a name such as "q10" or "10%", and not a number."""
    named = re.search(r"^[a-z]|[%h]$", label := label.strip().lower())
    return bool(named and (_STATED["level"].search(label) or _MEDIAN.search(label)))


def name_thresholds(labels: Sequence[str]) -> bool:
    """Whether every label states a threshold, as "<5" and "cdf_10" do."""
    return all(_STATED["threshold"].search(label.lower()) for label in labels)


def levels_named(labels: Sequence[str]) -> Float64s | None:
    """The level that each name states, or None unless all of them clearly state one."""
    # Names are thousandths only if all have the same length: "q050" and "q975", but not "q50".
    alike = len(set(map(len, labels))) == 1
    candidates, explicit, _ = _interpret(labels, "level", (1, 100, 1000) if alike else (1, 100))
    if not explicit:
        return None
    for levels in candidates:
        if levels.min() >= 0 and levels.max() <= 1:
            return levels.round(9) if len(set(levels)) == len(levels) else None
    return None


def _order_of_names(argument: str, labels: list[str], items: Items) -> Integers | None:
    candidates, explicit, sides = _interpret(labels, items.noun)
    for candidate in candidates:
        if (order := _order(items, candidate)) is not None:
            return order
    if explicit:
        warn(
            f"the names of the {items.noun}s of {argument}, {show(labels)}, do not state the "
            f"score's, {show(items.labels)}, so they are taken in order; give the score the "
            f"{items.noun}s that the forecast has, or rename them"
        )
    # Such as "lower", "mean" and "upper", which give the order of the levels and no more.
    by_side = sides.any() and len(set(sides)) == len(labels) == len(np.asarray(items.labels))
    return np.argsort(sides)[np.argsort(np.argsort(np.asarray(items.labels)))] if by_side else None


def _interpret(
    labels: Sequence[str], noun: str, units: Sequence[int] = (1, 100, 1000)
) -> tuple[list[Float64s], bool, Float64s]:
    """Work out the levels or thresholds that names may stand for. Return three things.

    - The candidates, likeliest first, each with a number for every name. "upper_95" may end a 95%
      interval, or be at the level 0.95.
    - Whether the names state such numbers explicitly, and are not merely numbered like "m1", "m2".
    - For each name, -1 if it is the lower end of an interval, 1 if it is the upper end, or else 0.
    """
    names = [re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", "_", label).lower() for label in labels]
    sides, middle = np.zeros(len(names)), np.zeros(len(names), bool)
    if noun == "level":
        # A name cannot always hold a decimal point, and a hyphen is no sign.
        names = [re.sub(r"(?<![\d.])0[_p,](?=\d)", "0.", name).replace("-", "_") for name in names]
        sides = np.array([bool(_UPPER.search(n)) - bool(_LOWER.search(n)) for n in names], float)
        if not sides.min() < 0 < sides.max():  # One end alone is part of a system's name.
            sides[:] = 0
        middle = _middle(names, sides)
    numbers = np.full(len(names), np.nan)
    if (
        parsed := _numbers_in([n for n, m in zip(names, middle, strict=True) if not m])
    ) is not None:
        numbers[~middle] = parsed
    # Central intervals have the same numbers at both ends, as "lo-80" and "hi-80" do.
    central = sides.any() and set(numbers[sides < 0]) == set(numbers[sides > 0])
    # A number may be the level itself (`direct`), or the coverage of an interval (`ends`).
    direct = [np.where(middle, 0.5, numbers / unit) for unit in units]
    ends = [0.5 + sides * candidate / 2 for candidate in direct if sides.any()]
    stated = (
        middle | [bool(_STATED[noun].search(name)) for name in names] | (central & (sides != 0))
    )
    are_serial_numbers = any(
        np.array_equal(np.sort(numbers), np.arange(len(names)) + i) for i in (0, 1)
    )
    explicit = parsed is not None and bool(stated.all()) and not are_serial_numbers
    return ends + direct if central else direct + ends, explicit, sides


def _middle(names: list[str], sides: Float64s) -> Any:
    """Which name is the median: by that word, or as the one name beside the ends of intervals."""
    if sides.any() and np.count_nonzero(sides == 0) == 1:
        return sides == 0
    medians = np.array([bool(_MEDIAN.search(name)) for name in names])
    return medians & (medians.sum() == 1)


def _numbers_in(names: list[str]) -> Float64s | None:
    """The number that tells the names apart: 10 and not 2 in "t2m_q10"."""
    numbers = [[float(number) for number in re.findall(r"-?\d*\.?\d+", name)] for name in names]
    if not names:
        return np.empty(0)
    if len(set(map(len, numbers))) > 1 or not numbers[0]:
        return None
    columns = np.array(numbers).T
    varying = [column for column in columns if column.min() < column.max()] or [columns[-1]]
    return varying[0] if len(varying) == 1 else None


def mislabelled(argument: str, labels: Any, items: Items, found: Integers) -> ValueError:
    """The error for labels that do not match the score's. `found` is -1 for each that is absent."""
    wanted = np.asarray(items.labels)
    lacking = wanted[found < 0] if (found < 0).any() else wanted
    return ValueError(
        f"the {items.noun}s of {argument} are labelled {show(labels)}, but the score's are "
        f"{show(wanted)}, and {argument} must have {show(lacking)} exactly once; "
        "relabel them, or drop the labels to pair them in order"
    )
