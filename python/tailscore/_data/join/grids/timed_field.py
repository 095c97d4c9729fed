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

from tailscore._data.join.grids import calendars

# The names of the four coordinates. They hold seconds since 1970, or NaN where unknown, and all lie
# along the same dimensions. A value covers the window from SINCE to UNTIL.
START, VALID, SINCE, UNTIL = TIME_COORDS = ("_start", "_valid", "_since", "_until")
VALID_TIME = "valid_time"
OBSERVED = "the observed field"  # What messages call the observations.
UNKNOWN = xr.Variable((), np.nan)


@dataclass(frozen=True)
class TimedField:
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
    # CF's word for what was done over each window, such as "sum".
    method: str | None = None
    # For leads such as 0.5 and 1.5 days, which
    # mark the middles of periods: half a period, in seconds.
    half_period: float = 0

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """The dimensions along which the times vary."""
        return self.array[VALID].dims if self.calendar else ()

    def seconds(self, name: str) -> Any:
        """One of the TIME_COORDS, flattened."""
        return self.array[name].values.ravel()

    def windows(self) -> list[Any]:
        """The starts and the ends of the windows."""
        return [self.seconds(SINCE), self.seconds(UNTIL)]

    def ends(self) -> Any:
        """The end of each value's window, or else its valid time."""
        return np.where(np.isnan(self.seconds(UNTIL)), self.seconds(VALID), self.seconds(UNTIL))

    def months(self) -> Any:
        return calendars.months(self.seconds(VALID), str(self.calendar))

    def format_time(self, time: float) -> str:
        """One time as text for a message."""
        return calendars.format_time(time, str(self.calendar))

    def knows(self, name: str) -> bool:
        """Whether any value has this one of the TIME_COORDS."""
        return not np.isnan(self.seconds(name)).all()

    def states_windows(self) -> bool:
        return bool(self.calendar and (self.seconds(UNTIL) > self.seconds(SINCE)).any())

    def looks_ahead(self) -> bool:
        """Whether any value is valid after its start, as no analysis is."""
        return bool(self.calendar and (self.seconds(VALID) > self.seconds(START)).any())

    def is_yearly(self) -> bool:
        """Whether it has at most one value in each year."""
        years = self.months() // 12
        return len(np.unique(years)) == len(years)

    def seems_monthly(self) -> bool:
        """Whether it is a series without leads that steps from month to month."""
        if self.calendar == calendars.NUMBERS or self.looks_ahead():
            return False
        if not (np.diff(np.sort(self.seconds(VALID))) >= calendars.SHORTEST_MONTH).all():
            return False
        return bool(np.diff(np.sort(self.months())).min(initial=np.inf) == 1)


def collapsed(values: xr.Variable, dims: Any) -> xr.Variable:
    """Drop each of `dims` along which `values` is constant, ignoring NaN."""
    for dim in (dim for dim in values.dims if dim in dims):
        low, high = (values.reduce(end.reduce, [dim]) for end in (np.fmin, np.fmax))
        values = low if low.equals(high) else values
    return values
