"""Finding, for each case, the observation that is valid when it is."""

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
    for wanted, held, note in _keys(cases, field):
        asked = {VALID: wanted, SINCE: cases.ticks(SINCE), START: cases.ticks(START)}
        found = look_up(asked, field, held, reading, by_month(cases, field))
        if (found >= 0).any():
            if note:
                reading.note(note)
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


def _keys(cases: Timed, field: Timed) -> list[tuple[Any, Any, str]]:
    """What to match on, best first. A window's end outranks whichever time in it is its label."""
    wanted, held = cases.ticks(VALID), field.ticks(VALID)
    if by_month(cases, field):
        ours, theirs = (clock.months(t.ticks(VALID), str(t.calendar)) for t in (cases, field))
        return [(ours, theirs, "")]
    check_calendars(field, cases)
    keys = [(wanted, held, "")]
    if not any(np.isnan(t.ticks(UNTIL)).all() for t in (cases, field)):
        ours, theirs = (
            np.where(np.isnan(t.ticks(UNTIL)), t.ticks(VALID), t.ticks(UNTIL))
            for t in (cases, field)
        )
        keys.insert(0, (ours, theirs, ""))
    if cases.half:
        note = f"{cases.lead!r} marks the middle of each period, which is matched by its start."
        keys.append((wanted - cases.half, held, note))
    return keys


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
