"""How a history stores times and group labels, and reads them back.

The same day may come from numpy in one `add` and from pandas or a CSV file in the next, and must be
stored the same way each time. So a date becomes ISO text, which sorts as time does. It is in UTC if
it had a zone, and has no clock time at midnight. A duration becomes a number of seconds. The file
also records the kind of each key's labels, such as "date" or "number", so that they can be
restored.
"""

import datetime
import decimal
import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailscore._base import names
from tailscore._base.arrays import is_instance
from tailscore._base.options import option
from tailscore._base.warn import warn
from tailscore._scoring.groups.labels import Labels, plain, rank
from tailscore._scoring.stored.arrays import CALENDARS, decode_array

Stored = Any  # a str, an int or a float

# The kinds of label. `CALENDARS` are those of cftime, such as "cftime[noleap]".
ZONED = "datetime[UTC]"
_DATED = {"date", "datetime", ZONED}
_PLAIN = {"number", "text"}
KINDS = {*_DATED, *_PLAIN, "duration", *CALENDARS}
ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d([T ]\d[-+\d:., Z]*)?")
_DAY_OR_LONGER = re.compile(r"\d{4}(-\d\d){0,2}")
# Dates written as numbers: 2026, 202601, 20260131, and up to three more pairs of digits.
_COMPACT = re.compile(r"[12]\d{3}((0[1-9]|1[0-2])([0-3]\d(\d\d){0,3})?)?")
_LAST_CHARACTER = "\U0010ffff"  # sorts after any other character


def stored(argument: str, values: NDArray[Any]) -> tuple[str, list[Stored]]:
    """Return the kind of some labels, and their stored forms.

    `argument` is "time" or "by". For "time", ISO text is read as dates.
    """
    pairs = [_stored(argument, label) for label in plain(values)]
    kinds = {kind for kind, _ in pairs}
    if kinds == {"date", "datetime"}:
        kinds = {"datetime"}
    if len(kinds) > 1:
        raise ValueError(f"{argument} mixes labels of the kinds {names.listing(sorted(kinds))}")
    return kinds.pop(), [label for _, label in pairs]


def _stored(argument: str, label: Any) -> tuple[str, Stored]:
    if isinstance(label, bytes):
        label = label.decode("utf-8", "backslashreplace")
    if argument == "time" and isinstance(label, str) and ISO_TIME.fullmatch(label):
        label = _parsed(label)
    elif argument == "time" and is_instance(label, "pandas", "Period"):
        label = label.start_time
    if isinstance(label, np.datetime64):
        return "datetime", _trim_iso(str(label.astype("M8[ns]")))
    if isinstance(label, datetime.datetime):
        if label.utcoffset() is None:
            return "datetime", _trim_iso(label.isoformat())
        return ZONED, _trim_iso(label.astimezone(datetime.UTC).replace(tzinfo=None).isoformat())
    if isinstance(label, datetime.date):
        return "date", label.isoformat()
    if is_instance(label, "cftime", "datetime"):
        if not re.match(r"\d{4}-", label.isoformat()):
            raise ValueError(f"a history takes the years 0 to 9999, but {argument} has {label}")
        return f"cftime[{label.calendar}]", _trim_iso(label.isoformat())
    if isinstance(label, datetime.timedelta | np.timedelta64):
        return "duration", as_whole(float(label / np.timedelta64(1, "s").astype(type(label))))
    if isinstance(label, float | decimal.Decimal):
        if not math.isfinite(label):
            raise ValueError(f"a history cannot hold the label {label}, which {argument} has")
        return "number", as_whole(float(label))
    if isinstance(label, int):
        return "number", as_whole(label) if argument == "time" else label
    return "text", str(label)


def _parsed(text: str) -> datetime.date:
    try:
        return (datetime.date if len(text) == 10 else datetime.datetime).fromisoformat(text)
    except ValueError as error:
        raise ValueError(f"{text!r:.60} is not a date or a time: {error}") from None


def _trim_iso(iso: str) -> str:
    """Drop the trailing zeros of fractional seconds, and a clock time of midnight."""
    text = iso.replace("T", " ")
    return (text.rstrip("0").rstrip(".") if "." in text else text).removesuffix(" 00:00:00")


def as_whole(number: float) -> Stored:
    """Store 24.0 as 24, so that they are one label, if it fits in SQLite's 64-bit integers."""
    return int(number) if number % 1 == 0 and abs(number) < 2**63 else float(number)


def check_kind(what: str, kind: str, kept: str, *, is_time: bool) -> None:
    """Raise an error if new labels of this `kind` cannot join stored ones of the kind `kept`.

    Group labels may change between numbers and text, because a column of station names can happen
    to hold only numbers on one day.
    """
    both = {kind, kept}
    if both <= _DATED and len(both) > 1 and ZONED in both:
        warn(f"only some of the history's {what} have a zone; the others are taken to be in UTC")
    elif len(both) > 1 and not (both <= _DATED or (both <= _PLAIN and not is_time)):
        raise ValueError(f"the history's {what} are of the kind {kept!r}, but these are {kind!r}")


def restored(kind: str, labels: Sequence[Stored]) -> NDArray[Any]:
    """Turn stored labels back into an array of dates, durations, numbers or text."""
    if kind in _DATED:
        times = np.array(labels, "M8")
        if kind == ZONED:
            naive = times.astype("M8[us]").tolist()
            return np.array([time.replace(tzinfo=datetime.UTC) for time in naive], object)
        dates = kind == "date" and times.dtype == "M8[D]"
        return times if dates else times.astype(np.promote_types(times.dtype, "M8[us]"))
    if kind == "duration":
        return np.round(np.multiply(labels, 1e6)).astype("m8[us]")
    if kind in CALENDARS:
        # Split into year, month, day, hour, minute, second and fraction, with 0 for any left out.
        parts = [[*re.split("[- :.]", label), *"0000"][:7] for label in labels]
        values = [[*map(int, fields[:6]), int(fields[6].ljust(6, "0"))] for fields in parts]
        return decode_array(dict(type="array", dtype=kind, shape=[len(labels)], values=values))  # noqa: C408
    if any(isinstance(label, str) for label in labels):
        return np.array([*map(str, labels)], object)
    return np.array(labels)


def numbered(kind: str, labels: Sequence[Stored]) -> Labels:
    """Number group labels in sorted order, so that the order of adding them does not matter."""
    values, codes = rank(restored(kind, labels))
    if not isinstance(values[0], str):
        return Labels(values, codes)
    order = sorted(range(len(values)), key=lambda at: names.natural_order(values[at]))
    return Labels(values[order], np.argsort(order)[codes])


def bound(name: str, value: Any, kind: str, times: Callable[[], list[Stored]]) -> Stored | None:
    """Convert the user's `start` or `end` to a value that SQL can compare with the stored times.

    `name` says which of the two it is, and `kind` is that of the stored times. A day, a month or a
    year is included whole. `times` reads the stored times, if they are needed.
    """
    if value is None:
        return None
    if kind == "text":
        _check_spelling(name, value, times())
    if kind == "number" and (compact := _among_compact_dates(name, value, times())):
        return compact
    bound_kind, label = _read_bound(name, value, kind)
    has_dates = kind in _DATED or kind in CALENDARS
    date_fits = bound_kind in _DATED and (has_dates or kind == "text")
    if bound_kind != kind and not date_fits:
        hint = ", so write it as 2026-01-31" if has_dates else ""
        raise ValueError(
            f"{option(name, value)} does not fit the history's times, which are of the kind "
            f"{kind!r}{hint}"
        )
    # An end of "2026-01-31" must include "2026-01-31 18:00", so it is extended to sort after it.
    if name == "end" and bound_kind == "date":
        return label + _LAST_CHARACTER
    if name == "end" and bound_kind == "text":
        return f"{label} {_LAST_CHARACTER}"
    return label


def _read_bound(name: str, value: Any, kind: str) -> tuple[str, Stored]:
    """Return a bound's own kind and its stored form, given the `kind` of the history's times."""
    if isinstance(value, np.datetime64):
        value = str(value)
    elif is_instance(value, "pandas", "Period"):
        value = value.end_time if name == "end" else value.start_time
    if isinstance(value, str):
        may_be_date = kind in _DATED or kind in CALENDARS or kind == "text"
        if may_be_date and _DAY_OR_LONGER.fullmatch(value):
            # Pad "2026" or "2026-02" to a whole date, to check the month and the day.
            month, day = map(int, f"{value}-01-01".split("-")[1:3])
            return "date" if 1 <= month <= 12 and 1 <= day <= 31 else "text", value
        if kind == "text":
            return kind, value
        if kind == "number" and re.fullmatch(r"-?\d+(\.\d*)?", value):
            return kind, as_whole(float(value) if "." in value else int(value))
    return _stored("time", value.item() if isinstance(value, np.number) else value)


def _check_spelling(name: str, value: Any, times: Sequence[str]) -> None:
    """Refuse a bound that is not written like the stored times, which are text.

    Text is compared letter by letter, so "2026-02" would not work as a bound for "2026/01/31".
    """
    # Compare the patterns alone, with every digit replaced by 0.
    pattern, *stored_patterns = (re.sub(r"\d", "0", str(text)) for text in [value, *times])
    if times and not any(text.startswith(pattern) for text in stored_patterns):
        raise ValueError(
            f"{option(name, value)} does not fit the history's times, which are text such as "
            f"{times[-1]!r}; write it as they are, or as they begin"
        )


def _among_compact_dates(name: str, value: Any, times: Sequence[Stored]) -> int | None:
    """If the times are numbers such as 2026013112, pad a bound to the same number of digits.

    Otherwise the bound 20260201 would be smaller than every time. Return None for other times.
    """
    digits, widths = re.sub(r"(?<=\d)[-T :]", "", str(value)), {len(str(time)) for time in times}
    width = widths.pop() if len(widths) == 1 else 0
    if width < len("202601") or not all(_COMPACT.fullmatch(str(time)) for time in [digits, *times]):
        return None
    if name == "end":
        return int(digits.ljust(width, "9")[:width])
    # A start of 2026013112 among whole days is part way through the 31st, so that day is left out.
    is_part_way = bool(digits[width:].strip("0"))
    return int(digits.ljust(width, "0")[:width]) + (1 if is_part_way else 0)
