"""Finding, for each case, which of a field's times is its valid time.

The field is usually the observations. Times normally have to be equal, but values for a window are
matched by the end of the window, and monthly values by their month. The result is an array of
positions, which `gather` then uses to index the field.

`cases` and `field` are `TimedField`s. Each of their values has a start (START), a valid time
(VALID) and a window from SINCE to UNTIL, such as the day of a daily total. `seconds` gives one of
these as a flat array, with NaN where it is unknown.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tailscore._data.describe.windows import (
    SHORTEST_MONTH,
    SINCE,
    START,
    UNTIL,
    VALID,
    first_equal_row,
)
from tailscore._data.join.grids import calendars
from tailscore._data.join.grids.timed_field import OBSERVED, TimedField
from tailscore._data.join.nearest import advice_on_near_misses
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.inputs.labelled.matching import find


def check_calendars(one: TimedField, other: TimedField) -> None:
    """Raise an error if two fields have times that cannot be compared."""
    both = {one.calendar, other.calendar}
    if None in both or len(both) == 1:
        return
    if calendars.NUMBERS in both:
        raise ValueError(f"of the times of {one.what} and of {other.what}, only one set is dates.")
    raise ValueError(
        f"{one.what} and {other.what} have different calendars: {one.calendar} and "
        f"{other.calendar}. Convert one, as with xarray's convert_calendar."
    )


def positions(cases: TimedField, field: TimedField, reading: Reading) -> Any:
    """For each of the cases' times, the position of the field's matching time, or -1.

    The times of both are flattened.
    """
    for wanted, available in _keys(cases, field, reading):
        asked = {VALID: wanted, SINCE: cases.seconds(SINCE), START: cases.seconds(START)}
        found = look_up(asked, field, available, reading, by_month(cases, field))
        if (found >= 0).any():
            return found
    raise ValueError(
        f"{field.what} covers {_span(field)}, and has none of the valid times of the forecasts, "
        f"which run from {_span(cases)}.{near_misses(cases, field, reading)}"
    )


def near_misses(cases: TimedField, field: TimedField, reading: Reading) -> str:
    """Return a sentence that recommends the option `within`, if that would pair many more cases."""
    if reading.within or field.what != OBSERVED or field.calendar == calendars.NUMBERS:
        return ""
    return advice_on_near_misses(field.seconds(VALID), cases.seconds(VALID))


def _span(timed: TimedField) -> str:
    return " to ".join(
        timed.format_time(end(timed.seconds(VALID))) for end in (np.nanmin, np.nanmax)
    )


def by_month(cases: TimedField, field: TimedField) -> bool:
    """Whether to match by month, whichever day labels each month and whatever the calendars."""
    if calendars.NUMBERS in (cases.calendar, field.calendar):
        return False
    if cases.monthly or not field.monthly:
        return cases.monthly
    # Only the field is monthly. The cases are taken to be so too, unless they state windows of
    # their own or are less than a month apart.
    gaps = np.diff(np.unique(cases.seconds(VALID)))
    return not (cases.knows(UNTIL) or (gaps < SHORTEST_MONTH).any())


def _keys(cases: TimedField, field: TimedField, reading: Reading) -> Iterator[tuple[Any, Any]]:
    """Pairs of the cases' times and the field's times to match on, best first.

    Each pair is tried only if those before it matched nothing.
    """
    wanted, available = cases.seconds(VALID), field.seconds(VALID)
    if by_month(cases, field):
        # Leads in years meet a yearly field by the year, which is the month's number divided by 12.
        span = 12 if cases.unit == "year" and field.is_yearly() else 1
        yield cases.months() // span, field.months() // span
        return
    monthly = cases.seems_monthly() and field.seems_monthly()
    if cases.calendar == field.calendar or not monthly:
        check_calendars(field, cases)
        # A window may be labelled by its start, middle or end, so its end is the safer key.
        if cases.knows(UNTIL) and field.knows(UNTIL):
            yield cases.ends(), field.ends()
        yield wanted, available
    if monthly and np.isin(cases.months(), field.months()).any():
        reading.warn(
            f"{field.what} and the forecasts have one value a month, but on different days or "
            "calendars. They are matched by month."
        )
        yield cases.months(), field.months()
    elif cases.half_period:
        reading.note(
            f"{cases.lead!r} marks the middle of each period, which is matched by its start."
        )
        yield wanted - cases.half_period, available


def look_up(
    wanted: dict[str, Any],
    field: TimedField,
    available: Any,
    reading: Reading,
    monthly: bool = False,
) -> Any:
    """The position in `available` of each valid time in `wanted[VALID]`, or -1.

    A field may have several values for one valid time, with different windows or from different
    runs. The one with the wanted window and start is preferred, and otherwise the shortest window
    and lead.
    """
    keys = [VALID, SINCE, START]
    rows = pd.DataFrame({VALID: available, **{name: field.seconds(name) for name in keys[1:]}})
    rows = rows.dropna(subset=VALID)
    # The usual case, with one value for each time. Appending -1 keeps a position of -1 as it is.
    if rows[VALID].is_unique:
        asked, index = pd.Index(wanted[VALID]), pd.Index(rows[VALID])
        position = (
            find(asked, index) if field.calendar == calendars.NUMBERS else index.get_indexer(asked)
        )
        return np.append(rows.index, -1)[position]
    # Values that differ in neither window nor start cannot be chosen between. Nor can two days of a
    # month, for forecasts that are matched by month.
    repeated = rows.duplicated([VALID] if monthly and not field.monthly else None)
    if repeated.any():
        twice = field.format_time(field.seconds(VALID)[repeated.idxmax()])
        when = "month of" if monthly else "time"
        raise ValueError(f"{field.what} has more than one value for the {when} {twice}.")
    # The latest window start and the latest run come first. Each pass below matches on fewer
    # columns, and only fills in the cases that the earlier passes did not find.
    rows = rows.sort_values([SINCE, START], ascending=False)
    asked = pd.DataFrame(wanted).reindex(columns=keys)
    found = np.full(len(asked), -1)
    for columns in (keys, [VALID, SINCE], [VALID, START], [VALID]):
        position = first_equal_row(
            [asked[key] for key in columns], [rows[key].to_numpy() for key in columns]
        )
        new = np.where(found < 0, np.append(rows.index, -1)[position], -1)
        if np.isin(new, rows.index[rows.duplicated(columns, keep=False)]).any():
            reading.warn(
                f"{field.what} has several values for some valid times. That with the shortest "
                "window, and then the shortest lead, is used."
            )
        found = np.maximum(found, new)
    return found
