"""Leads in days from local times, where the clocks change and a day is not 24 hours.

From local midnights, a lead in days is taken to follow the calendar. From any other time it could
mean either, so it is added as 24 hours a day, and the user is warned if that matters.
"""

import datetime
from typing import Any

import numpy as np


def clock_shifts(starts: Any, ends: Any, zone: datetime.tzinfo) -> Any:
    """By how many seconds the clocks go forward between times, given in seconds since 1970."""
    return utc_offsets(ends, zone) - utc_offsets(starts, zone)


def utc_offsets(seconds: Any, zone: datetime.tzinfo) -> Any:
    """How many seconds the zone's clocks are ahead of UTC at each time."""
    times, codes = np.unique(np.nan_to_num(seconds), return_inverse=True)
    epoch = datetime.datetime.fromtimestamp(0, datetime.UTC)
    local = ((epoch + datetime.timedelta(seconds=time)).astimezone(zone) for time in times.tolist())
    offsets = [(time.utcoffset() or datetime.timedelta()).total_seconds() for time in local]
    return np.array(offsets)[codes].reshape(np.shape(seconds))


def clock_change_doubt(lead: str) -> str:
    return (
        f"the clocks change within the forecasts' period, and each day of {lead!r} was added as 24 "
        "hours. If the leads count days of the calendar, some forecasts are verified an hour off: "
        "give them a valid time. If they do not, give the leads in hours."
    )
