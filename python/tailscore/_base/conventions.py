"""The usual names of times, leads and places, and the units of time.

Only `_data/describe/` interprets data by these names. A score uses them too, but just to warn of
arrays that should have been paired first.
"""

import functools
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailscore._base.names import folded

# The patterns of names for each role. "start" is when a forecast was issued, and "valid" the time
# that it is for. A pattern must match the whole name, in lower case and with "_" between its words.
# The first role that fits is taken.
_ROLES = {
    "lead": (
        r"(forecast_|fcst_)?(lead|leadtime|step|horizon)(_?time)?(_(in_)?[a-z]+)?"
        r"|prediction_timedelta|forecast_(period|hour|day)s?|forecastmonth|fhr|fhour"
        r"|(minute|hour|day|week|month|year)s?_?ahead"
    ),
    "start": (
        r"(forecast_|fcst_|model_)?(init|initial|initiali[sz]ation|issued?|reference|ref|base|run"
        r"|start|origin)(_?(time|date|datetime|at|on|utc))*|forecast_date|cutoff|fcst_dttm"
    ),
    "valid": (
        r"(fcst_)?(valid|target|verifying|delivery)[a-z_]*(time|date|dttm|at|beg|utc)|valid"
        r"|delivery_?start"
    ),
    # When a row was written down, which stands in for a time only if there is no other.
    "written": (
        r"(created|creation|publish(ed)?|publication|updated?|as_?of)(_?(time|date|at|on|utc))*"
    ),
    "time": (
        r"(date_?time|time_?stamp|date|time)(_utc)?|datum|dt|ds|fecha|year"
        r"|[a-z_]+_(date|time|datum)"
    ),
    "member": r"(ens(emble)?_?)?(member|number)(_id)?|reali[sz]ation|ensemble|ens",
    "latitude": r"lat|latitude",
    "longitude": r"lon|longitude",
    "station": r"(station|site|location|gauge|stn|wmo)(_?(id|name|code|number|no))?|sid|unique_id",
}
# These name a lead only where a unit of time shows it: "tau" is also the level of a quantile.
RARER_LEADS = re.compile(r"tau|fh|fxx|f(ore)?ca?st_?(time|h(ou)?rs?)\d?", re.IGNORECASE)
# The role that each of CF's standard names states.
STANDARD_NAMES = {"forecast_reference_time": "start", "forecast_period": "lead", "time": "time"}
# A window is the period that a value is summed or averaged over. A DataArray cannot hold CF's
# bounds for it, so these coordinates do, as dates or as leads.
WINDOW_ENDS = ("window_start", "window_end")
# Where several windows end together, the dimension that tells them apart.
WINDOW = "window"
SECONDS = {
    "nanosecond": 1e-9,
    "microsecond": 1e-6,
    "millisecond": 1e-3,
    "second": 1,
    "minute": 60,
    "hour": 3600,
    "day": 86400,
    "week": 604800,
}
MONTHS = {"month": 1, "year": 12}
_SHORT = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "hr": "hour", "d": "day"}


def role_of(name: object) -> str | None:
    """The role that a name suggests, such as "lead" for "step". A file's metadata outranks it."""
    return _role_of(str(name))


@functools.lru_cache(4096)
def _role_of(name: str) -> str | None:
    words = re.sub(r"[^a-z0-9]+", "_", folded(name)).strip("_")
    return next((role for role, names in _ROLES.items() if re.fullmatch(names, words)), None)


def as_unit(text: object) -> str | None:
    """A key of SECONDS or MONTHS, for "hours", "h" and the like."""
    word = str(text).strip().lower()
    word = word if word == "s" else word.removesuffix("s")
    return word if word in SECONDS or word in MONTHS else _SHORT.get(word)


def as_spans(leads: NDArray[Any], unit: str) -> NDArray[np.timedelta64]:
    """Convert numbers in a `unit` from SECONDS to timedeltas, to the nearest second."""
    return np.round(leads.astype(np.float64) * SECONDS[unit]).astype("timedelta64[s]")
