"""Converting the times of any calendar to and from seconds since 1970.

Grids hold times as numpy dates, cftime dates (in calendars such as "360_day"), text, digits such as
20240131, or plain numbers. The join turns them all into float64 seconds, with NaN for a missing
time, so that adding a lead and matching an observation are ordinary arithmetic. Plain numbers such
as 1990 keep their values, under the pseudo-calendar NUMBERS.
"""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailscore._base.conventions import SECONDS, as_unit
from tailscore._base.digit_dates import from_digits
from tailscore._data.describe.grids import NUMBERS as NUMBERS
from tailscore._data.describe.grids import time_names
from tailscore._scoring.inputs.labelled.times import is_dated

STANDARD = "standard"
EPOCH = "seconds since 1970-01-01"


def calendar_of(label: xr.Variable) -> str | None:
    """The calendar of a coordinate: NUMBERS for plain numbers, and None for other text."""
    if digit_dates(label):
        return STANDARD
    if label.dtype.kind in "iuf":
        return NUMBERS
    if not (is_dated(label) or _are_iso_dates(label.values.ravel())):
        return None
    return canonical(getattr(label.values.flat[0], "calendar", STANDARD))


def canonical(calendar: str) -> str:
    """One name for the calendars that agree on modern dates, and otherwise CF's name."""
    return STANDARD if "gregorian" in calendar else calendar


def _are_iso_dates(texts: Any) -> bool:
    """Whether every text is an ISO date.

    All are checked because of labels for winters: "2000-01" passes for a month, but "2012-13" does
    not.
    """
    if not re.match(r"\d{4}-\d\d", str(texts[0])):
        return False
    return bool(pd.to_datetime(texts, utc=True, format="ISO8601", errors="coerce").notna().all())


def digit_dates(label: xr.Variable) -> tuple[Any, str] | None:
    """Read numbers such as 20240131 as dates. None if they do not all spell dates.

    Returns the dates, flattened, and the unit of their last digits, which here is "day".
    """
    values = np.asarray(label.values).ravel()
    if NUMBERS in label.encoding or not re.fullmatch(r"\d{6,}(\.\d+)?", str(values[0])):
        return None
    return from_digits(pd.to_numeric(values, errors="coerce"))


def as_numbers(array: xr.DataArray) -> xr.DataArray:
    """Mark the array's times as plain numbers, so that 202412 is not read as a month."""
    array = array.copy(deep=False)
    for name in filter(None, time_names(array)):
        array.coords.variables[name].encoding[NUMBERS] = True
    return array


def to_seconds(label: xr.Variable) -> xr.Variable:
    """Dates as seconds since 1970, and durations as seconds. Plain numbers keep their values."""
    values = found[0] if (found := digit_dates(label)) else np.asarray(label.values).ravel()
    if values.dtype.kind in "iuf":
        return xr.Variable(label.dims, label.values.astype(np.float64))
    if values.dtype.kind == "m":
        seconds = values / np.timedelta64(1, "s")
    elif hasattr(values[0], "calendar"):
        import cftime

        known = ~pd.isna(values)
        seconds = np.full(values.shape, np.nan)
        seconds[known] = cftime.date2num(values[known], EPOCH, values[0].calendar)
    else:
        if isinstance(values[0], pd.Period):
            values = pd.PeriodIndex(values).to_timestamp()
        moments = pd.to_datetime(values, utc=True, format="ISO8601").tz_localize(None)
        seconds = (moments.as_unit("us").values - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return xr.Variable(
        label.dims, _undo_float32_rounding(seconds, label.encoding).reshape(label.shape)
    )


def _undo_float32_rounding(seconds: Any, stored: dict[Any, Any]) -> Any:
    """Undo the rounding of times that a file stored as float32.

    Such a time can be minutes off. The times are moved to the coarsest of whole hours, ten minutes,
    minutes or seconds that is within the rounding error of all of them. `stored` is xarray's
    encoding.
    """
    word, since, origin = str(stored.get("units")).partition(" since ")
    # The rounding error grows with the stored number, which counts from the origin in the units.
    # That origin is needed only roughly, so it is taken from its year and month.
    if stored.get("dtype") == np.float32 and since and (unit := as_unit(word)) in SECONDS:
        year = re.match(r"\s*(\d+)-(\d+)", origin)
        zero = (int(year[1]) - 1970 + (int(year[2]) - 1) / 12) * 365.25 * 86400 if year else 0
        largest = (np.nanmax(np.abs(seconds - zero)) + 31 * 86400) / SECONDS[str(unit)]
        tolerance = float(np.spacing(np.float32(largest))) * SECONDS[str(unit)]
        for step in (3600, 600, 60, 1):
            whole = np.round(seconds / step) * step
            if not (np.abs(whole - seconds) > tolerance).any():
                return whole
    return np.round(seconds, 3)


def to_dates(seconds: Any, calendar: str) -> Any:
    """Seconds since 1970 as numpy dates, or as cftime dates for an unusual calendar."""
    seconds = np.asarray(seconds)
    if calendar == NUMBERS:
        return seconds
    known = ~np.isnan(seconds)
    if calendar == STANDARD:
        moments = np.round(np.nan_to_num(seconds) * 1000).astype("datetime64[ms]")
        # Nanoseconds, which xarray prefers, reach only about 290 years (9e9 seconds) from 1970.
        unit = "ns" if (np.abs(seconds[known]) < 9e9).all() else "us"
        return np.where(known, moments, np.datetime64("NaT", "ms")).astype(f"datetime64[{unit}]")
    import cftime

    return np.where(known, cftime.num2date(np.nan_to_num(seconds), EPOCH, calendar), None)


def format_time(second: float, calendar: str) -> str:
    """One time as text for a message, to the minute."""
    if calendar == NUMBERS:
        return f"{second:.10g}"
    return str(to_dates([second], calendar)[0])[:16].replace("T", " ")


def first_difference(
    differs: xr.Variable, times: tuple[xr.Variable, ...], calendar: str
) -> list[str]:
    """The value of each of `times` at the first place where `differs` is true, for a message."""
    return [
        format_time(time.set_dims(differs.sizes).values[differs.values][0], calendar)
        for time in times
    ]


def months(seconds: Any, calendar: str) -> Any:
    """The month of each time, counted from January 1970, which is 0."""
    moments = to_dates(np.nan_to_num(seconds), calendar)
    if calendar == STANDARD:
        numbers = moments.astype("datetime64[M]").astype(np.float64)
    else:
        numbers = np.vectorize(lambda t: 12 * (t.year - 1970) + t.month - 1)(moments)
    return np.where(np.isnan(seconds), np.nan, numbers)


def start_of_month(seconds: Any, calendar: str) -> Any:
    return month_starts(months(seconds, calendar), calendar)


def month_starts(numbers: Any, calendar: str) -> Any:
    """The first moment of each month, in seconds, from the numbers that `months` gives."""
    whole = np.nan_to_num(numbers).astype(np.int64)
    if calendar == STANDARD:
        seconds = whole.astype("datetime64[M]").astype("datetime64[s]").astype(np.float64)
    else:
        import cftime

        first = np.vectorize(
            lambda n: cftime.datetime(1970 + n // 12, n % 12 + 1, 1, calendar=calendar)
        )
        seconds = cftime.date2num(first(whole), EPOCH, calendar)
    return np.where(np.isnan(numbers), np.nan, seconds)
