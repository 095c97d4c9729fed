"""Converts times that are written as numbers, such as 2024013112, to numpy datetimes.

Both tables and grids hold such times, so these functions work on plain numpy arrays.
"""

from typing import Any

import numpy as np

from tailscore._base.conventions import as_spans

# What the last two digits count, by the number of digits.
_UNIT_BY_DIGITS = {6: "month", 8: "day", 10: "hour", 12: "minute", 14: "second"}


def from_calendar(year: Any, month: Any, day: Any) -> Any:
    """Combine arrays of years, months and days into datetimes.

    The result is NaT where there is no such day, as for 30 February in a climate model's calendar.
    """
    months = ((year - 1970) * 12 + month - 1).astype("m8[M]") + np.datetime64(0, "M")
    times = months.astype("M8[us]") + as_spans(day - 1, "day")
    exists = (times.astype("M8[M]") == months) & (month >= 1) & (month <= 12)
    return np.where(exists, times, np.datetime64("NaT", "us"))


def from_digits(numbers: Any) -> tuple[Any, str] | None:
    """Read numbers of the form yyyymm[dd[HH[MM[SS]]]] as times, or return None if any is not one.

    Also returns the unit of the last two digits: "hour" for 2024013112. NaN becomes NaT.
    """
    known = numbers[~np.isnan(numbers)]
    if not known.size or not 1e5 <= known.min() <= known.max() < 1e14:
        return None
    low, high = str(int(known.min())), str(int(known.max()))
    if len(low) != len(high) or not (unit := _UNIT_BY_DIGITS.get(len(low))):
        return None
    # The year must be from 1850 to 2199, or the Unix time 1704110400 and the count 100001 would
    # pass for an hour in 1704 and a month in 1000.
    if unit in ("month", "hour") and (low < "185" or high >= "22"):
        return None
    whole, day_fraction = np.divmod(numbers.astype(np.float64), 1)
    # Only days may have a fraction, as in the absolute times of CDO: "day as %Y%m%d.%f".
    if unit != "day" and (day_fraction > 0).any():
        return None
    padded = whole * 10 ** (14 - len(low))
    month, day, hour, minute, second = (padded // 10**place % 100 for place in (8, 6, 4, 2, 0))
    days = from_calendar(padded // 10**10, month, day + 1 if unit == "month" else day)
    exists = ~np.isnat(days) & (hour < 24) & (minute < 60) & (second < 60)
    times = days + as_spans(day_fraction * 86400 + hour * 3600 + minute * 60 + second, "second")
    return (times, unit) if exists.sum() == known.size else None
