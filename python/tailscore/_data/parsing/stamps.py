"""Times that are written as numbers, for tables and grids alike."""

from typing import Any

import numpy as np

from tailscore._base.conventions import as_spans

# What the last two digits count, by the number of digits.
_UNITS = {6: "month", 8: "day", 10: "hour", 12: "minute", 14: "second"}


def from_calendar(year: Any, month: Any, day: Any) -> Any:
    """NaT where there is no such day, as 30 February in a model's calendar."""
    months = ((year - 1970) * 12 + month - 1).astype("m8[M]") + np.datetime64(0, "M")
    times = months.astype("M8[us]") + as_spans(day - 1, "day")
    real = (times.astype("M8[M]") == months) & (month >= 1) & (month <= 12)
    return np.where(real, times, np.datetime64("NaT", "us"))


def from_digits(numbers: Any) -> tuple[Any, str] | None:
    """Numbers such as 2024013112 as times, and the unit of their last digits. NaN is a gap."""
    known = numbers[~np.isnan(numbers)]
    if not known.size or not 1e5 <= known.min() <= known.max() < 1e14:
        return None
    low, high = str(int(known.min())), str(int(known.max()))
    if len(low) != len(high) or not (unit := _UNITS.get(len(low))):
        return None
    # 1704110400 is a Unix time, and 100001 is no month.
    if unit in ("month", "hour") and (low < "185" or high >= "22"):
        return None
    whole, share = np.divmod(numbers.astype(np.float64), 1)
    if unit != "day" and (share > 0).any():  # CDO's absolute times are "day as %Y%m%d.%f".
        return None
    full = whole * 10 ** (14 - len(low))
    month, day, hour, minute, second = (full // 10**place % 100 for place in (8, 6, 4, 2, 0))
    days = from_calendar(full // 10**10, month, day + 1 if unit == "month" else day)
    real = ~np.isnat(days) & (hour < 24) & (minute < 60) & (second < 60)
    times = days + as_spans(share * 86400 + hour * 3600 + minute * 60 + second, "second")
    return (times, unit) if real.sum() == known.size else None
