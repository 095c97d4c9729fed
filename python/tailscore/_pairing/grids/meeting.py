"""Finding, for each case, the observation that is valid when it is."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tailscore._inputs.labelled.matching import find
from tailscore._pairing.grids import clock
from tailscore._pairing.grids.timed import SINCE, START, UNTIL, VALID, Timed
from tailscore._parsing.reading import Reading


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
    spans = [
        " to ".join(
            clock.shown(end(t.ticks(VALID)), str(t.calendar)) for end in (np.nanmin, np.nanmax)
        )
        for t in (field, cases)
    ]
    raise ValueError(
        f"{field.what} covers {spans[0]}, and has none of the valid times of the forecasts, "
        f"which run from {spans[1]}."
    )


def by_month(cases: Timed, field: Timed) -> bool:
    """Monthly values meet by month, whatever day labels them and whatever the calendars."""
    if clock.NUMBERS in (cases.calendar, field.calendar):
        return False
    if cases.monthly or not field.monthly:
        return cases.monthly
    gaps = np.diff(np.unique(cases.ticks(VALID)))
    return bool(np.isnan(cases.ticks(UNTIL)).all() and not (gaps < 28 * 86400).any())


def _keys(cases: Timed, field: Timed, reading: Reading) -> Iterator[tuple[Any, Any]]:
    """What to match on, best first. Each is tried only if those before it matched nothing."""
    both = (cases, field)
    wanted, held = (t.ticks(VALID) for t in both)
    if by_month(cases, field):
        span = 12 if cases.unit == "year" and is_yearly(field) else 1
        yield _months(cases) // span, _months(field) // span
        return
    monthly = all(map(seems_monthly, both))
    if cases.calendar == field.calendar or not monthly:
        check_calendars(field, cases)
        # A window's end outranks whichever time in it is its label.
        if not any(np.isnan(t.ticks(UNTIL)).all() for t in both):
            ends = [
                np.where(np.isnan(t.ticks(UNTIL)), t.ticks(VALID), t.ticks(UNTIL)) for t in both
            ]
            yield ends[0], ends[1]
        yield wanted, held
    if monthly and np.isin(_months(cases), _months(field)).any():
        reading.warn(
            f"{field.what} and the forecasts have one value a month, but on different days or "
            "calendars. They are matched by month."
        )
        yield _months(cases), _months(field)
    elif cases.half:
        reading.note(
            f"{cases.lead!r} marks the middle of each period, which is matched by its start."
        )
        yield wanted - cases.half, held


def _months(timed: Timed) -> Any:
    return clock.months(timed.ticks(VALID), str(timed.calendar))


def is_yearly(timed: Timed) -> bool:
    years = _months(timed) // 12
    return len(np.unique(years)) == len(years)


def seems_monthly(timed: Timed) -> bool:
    """Whether it is a series without leads that steps from month to month."""
    if timed.calendar == clock.NUMBERS or (timed.ticks(VALID) > timed.ticks(START)).any():
        return False
    if not (np.diff(np.sort(timed.ticks(VALID))) >= 28 * 86400).all():
        return False
    return bool(np.diff(np.sort(_months(timed))).min(initial=np.inf) == 1)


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
        twice = clock.shown(field.ticks(VALID)[repeated.idxmax()], str(field.calendar))
        when = "month of" if monthly else "time"
        raise ValueError(f"{field.what} has more than one value for the {when} {twice}.")
    # Unknown times are given different marks on the two sides, so that they match nothing.
    rows = rows.sort_values([SINCE, START], ascending=False).fillna(np.inf)
    asked = pd.DataFrame(wanted).reindex(columns=keys).fillna(-np.inf)
    found = np.full(len(asked), -1)
    for on in (keys, [VALID, SINCE], [VALID, START], [VALID]):
        first = rows.drop_duplicates(on)
        at = pd.MultiIndex.from_frame(first[on]).get_indexer(pd.MultiIndex.from_frame(asked[on]))
        new = np.where(found < 0, np.append(first.index, -1)[at], -1)
        if np.isin(new, rows.index[rows.duplicated(on, keep=False)]).any():
            reading.warn(
                f"{field.what} has several values for some valid times. That with the shortest "
                "window, and then the shortest lead, is used."
            )
        found = np.maximum(found, new)
    return found
