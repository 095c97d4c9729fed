"""Testing a table's column of labels against a condition, such as one of the option `where`.

The labels of a table are often still text. Here they are read as numbers, dates or leads, whichever
the condition compares them with, and `conditions.holds` then decides.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from tailscore._base import names
from tailscore._base.conventions import as_unit
from tailscore._data.describe.vocabulary import is_longitude_name, unit_in_name
from tailscore._data.parsing import conditions, numerals
from tailscore._data.parsing.conditions import Mask
from tailscore._data.parsing.leads import parse_leads
from tailscore._data.parsing.matching import DistinctLabels
from tailscore._data.parsing.reading import Condition, Reading
from tailscore._scoring.groups.columns import distinct


def satisfies(
    column: pl.Series, condition: Condition, reading: Reading, missing: Sequence[str] | None = None
) -> tuple[Mask, set[str]]:
    """Return which rows meet the condition, and which of the condition's values occur at all.

    The caller reports a value that never occurs, as it is probably misspelt. For a column of
    numbers, `missing` holds the user's codes for a missing value; an empty value in the condition
    then matches those codes and the usual ones, such as NA.
    """
    written, codes = distinct(column)
    labels = DistinctLabels(written, reading)
    if condition.bounds:
        if labels.is_blank.all():
            return np.zeros(len(column), bool), set()
        values, unit = _comparable(labels, [value for _, value in condition.bounds], reading)
        return conditions.holds(condition, values, unit=unit)[codes], set()
    wanted = {names.comparable(value): value for value in condition.values}
    keys = [names.comparable("" if value is None else str(value)) for value in written]
    if missing is not None and "" in wanted:
        gaps = numerals.tidy(written.cast(pl.String), missing).is_null()
        keys = [
            "" if gap and key not in wanted else key for key, gap in zip(keys, gaps, strict=True)
        ]
    hits = np.array([key in wanted for key in keys], bool)
    occurring = {wanted[key] for key in keys if key in wanted}
    # A lead may be given in another unit, and a longitude on the other side of the circle.
    for value in condition.values:
        if conditions.as_duration(value) or is_longitude_name(condition.column):
            values, unit = _comparable(labels, [value], reading)
            if (equal := conditions.equals(condition.column, value, values, unit)).any():
                hits |= equal
                occurring.add(value)
    return (hits != condition.negated)[codes], occurring


def _comparable(
    labels: DistinctLabels, values: Sequence[str], reading: Reading
) -> tuple[Any, str | None]:
    """Return the labels as an array to compare with the values, and the unit of any leads."""
    typed = labels.typed
    if all(map(conditions.as_period, values)):
        # 2020 is a year if the labels are times, and otherwise a number.
        are_numbers = all(conditions.as_number(value) is not None for value in values)
        may_be_times = labels.is_dated or labels.is_numeric_time or not are_numbers
        # A bound with a zone is compared in UTC, and one without on the clock of the labels.
        zoned = any(conditions.has_zone(value) for value in values)
        if may_be_times and labels.times is not None:
            times = labels.times if zoned else labels.local_times
            if times is not None and times.dtype == pl.Datetime:
                return times.to_numpy(), None
    unit = unit_in_name(typed.name) or as_unit(reading.lead_unit)
    if typed.dtype == pl.String and (leads := parse_leads(labels.texts)):
        return leads[0], leads[1] or unit
    return typed.to_numpy(), unit
