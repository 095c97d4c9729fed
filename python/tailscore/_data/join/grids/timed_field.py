"""A DataArray together with what is known of its times.

Most of the grid join passes these objects around. However a source stated its times, each value
gets the same four coordinates: the start of its run, its valid time, and the two ends of the window
that it covers. `valid_time.py` works them out, and they are dropped again when the join is done.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from tailscore._data.describe.description import Description
from tailscore._data.describe.quantity import Quantity
from tailscore._data.describe.windows import VALID, ValueTimes
from tailscore._data.join.grids import calendars

VALID_TIME = "valid_time"
OBSERVED = "the observed field"  # What messages call the observations.
UNKNOWN = xr.Variable((), np.nan)


@dataclass(frozen=True)
class TimedField(ValueTimes):
    """An array and its times. If `calendar` is None it has no times, and no TIME_COORDS."""

    array: xr.DataArray
    # What messages call it.
    what: str
    # The coordinate that orders the cases, and whether it holds starts or valid times.
    time: str | None = None
    by_start: bool = False
    # The coordinate of leads, and their unit.
    lead: str | None = None
    unit: str | None = None
    calendar: str | None = None
    # Whether each value is for a month, which any day in it may label.
    monthly: bool = False
    # Half a period in seconds, if leads such as 0.5 and 1.5 days mark the middles of periods.
    half_period: float = 0
    # Whether a lead of 1 is the first whole month of the run, as ECMWF's "forecastMonth" is.
    counts_months_from_1: bool = False
    quantity: Quantity = Quantity()  # noqa: RUF009  (It is frozen.)
    # Of the array as it was given. None for a field that the join has made.
    description: Description | None = None

    @property
    def has_times(self) -> bool:
        return self.calendar is not None

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """The dimensions along which the times vary."""
        return self.array[VALID].dims if self.calendar else ()

    def seconds(self, name: str) -> Any:
        return self.array[name].values.ravel()

    def months(self) -> Any:
        if self.calendar == calendars.NUMBERS:
            return None
        return calendars.months(self.seconds(VALID), str(self.calendar))

    def steps(self) -> Any:
        """The lead is the last of `dims`, so each row of the valid times is one run."""
        return np.diff(np.sort(np.atleast_1d(self.array[VALID].values)))

    def format_time(self, time: float) -> str:
        return calendars.format_time(time, str(self.calendar))


def collapsed(values: xr.Variable, dims: Any) -> xr.Variable:
    """Drop each of `dims` along which `values` is constant, ignoring NaN."""
    for dim in (dim for dim in values.dims if dim in dims):
        low, high = (values.reduce(end.reduce, [dim]) for end in (np.fmin, np.fmax))
        values = low if low.equals(high) else values
    return values
