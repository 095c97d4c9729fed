"""Finding, for each case, the observation that is valid when it is."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tailscore._data.join.grids import clock
from tailscore._data.join.grids.timed import SINCE, START, UNTIL, VALID, Timed
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.inputs.labelled.matching import find


def check_calendars(one: Timed, other: Timed) -> None:
    calendars = {one.calendar, other.calendar}
    if None in calendars or len(calendars) == 1:
        return
    if clock.NUMBERS in calendars:
        raise ValueError(f"of the times of {one.what} and of {other.what}, only one set is dates.")
    raise ValueError(
        f"{one.what} and {other.what} have different calendars: {one.calendar} and "
        f"{other.calendar}. Convert one, as with xarray's convert_calendar."
    )


def positions(cases: Timed, field: Timed, reading: Reading) -> Any:
    """Where among the field's times each case's is, or -1. Both are counted flat."""
    for wanted, held in _keys(cases, field, reading):
        asked = {VALID: wanted, SINCE: cases.ticks(SINCE), START: cases.ticks(START)}
        found = look_up(asked, field, held, reading, by_month(cases, field))
        if (found >= 0).any():
            return found
    raise ValueError(
        f"{field.what} covers {_span(field)}, and has none of the valid times of the forecasts, "
        f"which run from {_span(cases)}."
    )


def _span(timed: Timed) -> str:
    return " to ".join(timed.shown(end(timed.ticks(VALID))) for end in (np.nanmin, np.nanmax))


def by_month(cases: Timed, field: Timed) -> bool:
    """Monthly values meet by month, whatever day labels them and whatever the calendars."""
    if clock.NUMBERS in (cases.calendar, field.calendar):
        return False
    if cases.monthly or not field.monthly:
        return cases.monthly
    gaps = np.diff(np.unique(cases.ticks(VALID)))
    return not (cases.knows(UNTIL) or (gaps < clock.SHORTEST_MONTH).any())


def _keys(cases: Timed, field: Timed, reading: Reading) -> Iterator[tuple[Any, Any]]:
    """What to match on, best first. Each is tried only if those before it matched nothing."""
    wanted, held = cases.ticks(VALID), field.ticks(VALID)
    if by_month(cases, field):
        span = 12 if cases.unit == "year" and field.is_yearly() else 1
        yield cases.months() // span, field.months() // span
        return
    monthly = cases.seems_monthly() and field.seems_monthly()
    if cases.calendar == field.calendar or not monthly:
        check_calendars(field, cases)
        # A window's end outranks whichever time in it is its label.
        if cases.knows(UNTIL) and field.knows(UNTIL):
            yield cases.ends(), field.ends()
        yield wanted, held
    if monthly and np.isin(cases.months(), field.months()).any():
        reading.warn(
            f"{field.what} and the forecasts have one value a month, but on different days or "
            "calendars. They are matched by month."
        )
        yield cases.months(), field.months()
    elif cases.half:
        reading.note(
            f"{cases.lead!r} marks the middle of each period, which is matched by its start."
        )
        yield wanted - cases.half, held


def among(wanted: list[Any], held: list[Any]) -> Any:
    """The first row of the columns `held` that equals each row of `wanted`, or -1."""
    rows = pd.DataFrame(dict(enumerate(held))).dropna().drop_duplicates()
    at = pd.MultiIndex.from_frame(rows).get_indexer(pd.MultiIndex.from_arrays(wanted))
    return np.append(rows.index, -1)[at]


def look_up(
    wanted: dict[str, Any], field: Timed, held: Any, reading: Reading, monthly: bool = False
) -> Any:
    """Where each wanted VALID is among those `held`.

    Of several values for one time, takes that with the wanted SINCE and START, if those are given.
    """
    keys = [VALID, SINCE, START]
    rows = pd.DataFrame({VALID: held, **{name: field.ticks(name) for name in keys[1:]}})
    rows = rows.dropna(subset=VALID)
    if rows[VALID].is_unique:
        asked, index = pd.Index(wanted[VALID]), pd.Index(rows[VALID])
        at = find(asked, index) if field.calendar == clock.NUMBERS else index.get_indexer(asked)
        return np.append(rows.index, -1)[at]
    repeated = rows.duplicated([VALID] if monthly and not field.monthly else None)
    if repeated.any():
        twice = field.shown(field.ticks(VALID)[repeated.idxmax()])
        when = "month of" if monthly else "time"
        raise ValueError(f"{field.what} has more than one value for the {when} {twice}.")
    rows = rows.sort_values([SINCE, START], ascending=False)
    asked = pd.DataFrame(wanted).reindex(columns=keys)
    found = np.full(len(asked), -1)
    for on in (keys, [VALID, SINCE], [VALID, START], [VALID]):
        at = among([asked[key] for key in on], [rows[key].to_numpy() for key in on])
        new = np.where(found < 0, np.append(rows.index, -1)[at], -1)
        if np.isin(new, rows.index[rows.duplicated(on, keep=False)]).any():
            reading.warn(
                f"{field.what} has several values for some valid times. That with the shortest "
                "window, and then the shortest lead, is used."
            )
        found = np.maximum(found, new)
    return found
