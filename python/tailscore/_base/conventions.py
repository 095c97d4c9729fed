"""What the usual names of columns and dimensions mean, and how a lead is added to a start."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailscore._base.names import folded

# Each is matched against the whole name, with "_" between its words. The first that fits holds.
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
_LABELS = {
    *("id", "code", "index", "key", "zone", "region", "area", "cell", "x", "y", "level", "height"),
    *("depth", "minute", "hour", "day", "dayofyear", "week", "month", "quarter", "period"),
}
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
    """What a name suggests. It is a guess, which anything that a file states outranks."""
    words = re.sub(r"[^a-z0-9]+", "_", folded(str(name))).strip("_")
    return next((role for role, names in _ROLES.items() if re.fullmatch(names, words)), None)


def names_a_label(name: str) -> bool:
    """Whether a column of numbers is, by its name, a label and no measurement."""
    words = folded(name).replace("_", " ").split()
    return bool(role_of(name) or _LABELS.intersection(words[-1:]))


def as_unit(text: object) -> str | None:
    """A key of SECONDS or MONTHS, for "hours", "h" and the like."""
    word = str(text).strip().lower()
    word = word if word == "s" else word.removesuffix("s")
    return word if word in SECONDS or word in MONTHS else _SHORT.get(word)


def unit_in_name(name: object) -> str | None:
    """The unit that a lead's name ends in, as `lead_h`, `step (days)` and `days_ahead` do."""
    if ahead := re.fullmatch(r"([a-z]+?)[_ ]?ahead", str(name).lower()):
        return as_unit(ahead[1])
    *others, last = re.findall(r"[a-z]+", str(name).lower()) or [""]
    if last in ("fhr", "fhour") or str(name).lower() in ("fh", "fxx"):
        return "hour"
    return as_unit(last) if others else None


def as_spans(leads: NDArray[Any], unit: str) -> NDArray[np.timedelta64]:
    """Leads in one of SECONDS, to the nearest second."""
    return np.round(leads.astype(np.float64) * SECONDS[unit]).astype("timedelta64[s]")
