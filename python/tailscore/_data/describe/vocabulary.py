"""What the usual names of columns and coordinates suggest, before any value is looked at.

The roles that a name can suggest, such as "start" for "init_time", are in `_base/conventions.py`,
because a score also uses them to warn of arrays that were never paired. The finer points are here.

The roles in time are "start" (the issue time), "lead", "valid", and "time" for a plain name that
could be the start or the valid time. A label is a column or a coordinate that identifies a case, as
a date or a station does, and is not a measurement.
"""

import re
from collections.abc import Iterable, Sequence

from tailscore._base import names
from tailscore._base.conventions import as_unit, role_of

TIME_ROLES = ("start", "valid", "time")
COORDINATES = ("latitude", "longitude")
# The parts of a valid time that a threshold or a climatology may vary by.
CALENDAR_PARTS = ("month", "season", "dayofyear", "hour")
HOUR_ENDING = ("hour_ending", "hour ending", "hourending", "he")
HOURS = ("hour", "hr", "hh", "hour_utc", *HOUR_ENDING)
CLOCKS = (*HOURS, "time", "time_utc")
CYCLES = ("cycle", "cycle_hour", "run_hour", "init_hour")
ROW_NUMBERS = ("index", "id", "row_id", "unnamed: 0", "__index_level_0__")
MODELS = ("model", "model_id", "model_name", "forecaster")
VARIABLES = ("variable", "variable_name", "var", "parameter", "param", "element", "shortname")
# Lengths of time that a lead may be counted in, but which cannot be added to a date.
OTHER_PERIODS = ("pentad", "dekad", "decade", "quarter", "season", "fortnight", "biweek")

# Patterns for the name of a valid time, from the most certain to the least.
_TIME_NAMES = [
    r"(valid|target)[a-z_ ]*(time|date)|date[_ ]?time|time[_ ]?stamp|fcst_valid_beg",
    r"date|datum|dt|fecha|ds",
    r"time|[a-z_ ]+[_ ]date",
    r"(date[_ ]?time|time[_ ]?stamp|time)[_ ]utc",
]
_LABELS = {
    *("id", "code", "index", "key", "zone", "region", "area", "cell", "x", "y", "level", "height"),
    *("depth", "minute", "hour", "day", "dayofyear", "week", "month", "quarter", "period"),
}
# The usual names for a column of values, by the argument of `pair` that can name it.
_VALUES = {
    "value": ("value", "forecast", "fcst", "fc", "predicted", "prediction", "pred", "yhat"),
    "observed": ("obs", "observed", "observation", "actual", "value", "y"),
}
_EDGES = {
    **dict.fromkeys(("start", "starting", "begin", "beginning", "beg", "from"), "start"),
    **dict.fromkeys(("end", "ending", "stop", "to", "until"), "end"),
}
_WINDOWS = {"window", "period", "interval", "accum", "accumulation", "duration", "resolution"}
_QUALIFIERS = {"level", "depth", "target", "statistic", "quantity", "currency", "frequency", "tz"}
_ONE_LEAD = re.compile(
    r"(.*_)?((lead|step|horizon|day|week|month|fhr?)_?\d+_?[a-z]{0,5}|[dth]\+\d+[a-z]?|f\d{3})"
)


def words(name: str) -> list[str]:
    """The words of a name in lower case: "period" and "end" for "PeriodEnd" or "period_end"."""
    return re.findall(r"[a-z]+|[0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower())


def stem(name: str) -> str:
    """A name without its date or time suffix: "init" for "init_date" and "InitHour"."""
    return re.sub(r"[^a-z0-9]|(date|time|stamp|hour|hr|hh|minute)+$", "", names.folded(name))


def has_role(name: str) -> bool:
    """Whether a name is a usual one for a time, a lead, a member or a place."""
    return role_of(name) is not None


def is_time_name(name: str) -> bool:
    return role_of(name) in TIME_ROLES


def names_days(name: str) -> bool:
    """Whether a name is that of whole days, as "date" is, and not of instants or of their ends."""
    return "date" in name.lower() and "time" not in name.lower() and not edge_of(name)


def is_era5_version(name: object) -> bool:
    """Whether a dimension is the one that parts ERA5's final data from its preliminary data."""
    return str(name).lower() == "expver"


def is_longitude_name(name: str) -> bool:
    return role_of(name) == "longitude"


def is_label_name(name: str) -> bool:
    """Whether a column of numbers is, by its name, a label and not a measurement."""
    last = names.folded(name).replace("_", " ").split()[-1:]
    return bool(role_of(name) or _LABELS.intersection(last))


def names_a_series(name: str) -> bool:
    """Whether a name is that of something which a whole series shares: its station or its run."""
    return role_of(name) in ("station", "start") and not may_be_valid(name)


def may_count_steps(name: str) -> bool:
    """Whether whole numbers under this name of a time are as likely steps as dates."""
    return name.lower() in ("time", "ds")


def may_be_valid(start: str) -> bool:
    """Whether an issue time's name, such as "start_date", could also be a valid time's."""
    return re.match("start|forecast.date", names.folded(start)) is not None


def counts_months_from_1(lead: str | None) -> bool:
    """Whether it is ECMWF's "forecastMonth", for which 1 is the first whole month of the run."""
    return str(lead).lower() == "forecastmonth"


def unit_in_name(name: str) -> str | None:
    """The unit that a lead's name ends in, as `lead_h`, `step (days)` and `days_ahead` do."""
    if ahead := re.fullmatch(r"([a-z]+?)[_ ]?ahead", name.lower()):
        return as_unit(ahead[1])
    *others, last = re.findall(r"[a-z]+", name.lower()) or [""]
    if last in ("fhr", "fhour") or name.lower() in ("fh", "fxx"):
        return "hour"
    return as_unit(last) if others else None


def names_one_lead(name: str) -> bool:
    """Whether a column of forecasts is named for its lead, as "day2" and "t+24" are."""
    return _ONE_LEAD.fullmatch(names.folded(name).replace(" ", "_")) is not None


def names_a_window(name: str) -> bool:
    """Whether a name speaks of the period that a value covers, as "interval_end" does."""
    return not _WINDOWS.isdisjoint(words(name))


def defines_quantity(name: str) -> bool:
    """Whether a label is named for a part of what is measured, as "variable" and "level" are."""
    parts = words(name)
    is_window = names_a_window(name) and not edge_of(name)
    return (
        names.folded(name) in VARIABLES
        or is_window
        or (len(parts) < 3 and not _QUALIFIERS.isdisjoint(parts[-1:]))
    )


def edge_of(name: str) -> str | None:
    """The edge of a period that a name speaks of: "start", "end" or None."""
    return next((_EDGES[word] for word in words(name) if word in _EDGES), None)


def edge_pairs(columns: Iterable[str]) -> list[tuple[str, str]]:
    """The columns whose names differ only in that one says "start" and the other "end"."""
    found: dict[tuple[str, ...], dict[str, str]] = {}
    for name in columns:
        if edge := edge_of(name):
            rest = tuple(word for word in words(name) if word not in _EDGES)
            found.setdefault(rest, {}).setdefault(edge, name)
    return [(pair["start"], pair["end"]) for pair in found.values() if len(pair) == 2]


def likely_times(columns: Sequence[str]) -> list[str]:
    """The columns that match the first of `_TIME_NAMES` that any column matches."""
    free = [name for name in columns if "lead" not in names.folded(name)]
    for pattern in _TIME_NAMES:
        if found := [name for name in free if re.fullmatch(pattern, names.folded(name))]:
            return found
    return []


def likely_time(columns: Sequence[str]) -> str | None:
    return next(iter(likely_times(columns)), None)


def rival_time(time: str, columns: Sequence[str]) -> str | None:
    """Another column whose name suggests the valid time as strongly as `time` does."""
    alike = [n for n in columns if role_of(n) == role_of(time) and names.folded(n) != "year"]
    if stem(time) in ("start", "end"):
        alike = [name for name in columns if stem(name) in ("start", "end") and role_of(name)]
    elif role_of(time) in ("valid", "time"):
        alike = likely_times([time, *alike]) or alike
    else:
        return None
    return next((name for name in alike if name != time), None)


def named_like(columns: Sequence[str], *roles: str) -> str | None:
    """A column whose name suggests one of these roles, trying the roles in order."""
    for role in roles:
        if found := [name for name in columns if role_of(name) == role]:
            return likely_time(found) or found[0]
    return None


def start_and_lead(columns: Sequence[str]) -> list[str]:
    """The columns of starts and leads, if the valid time has to be worked out from them."""
    if not named_like(columns, "start") or named_like(columns, "valid", "time"):
        return []
    return [name for name in columns if role_of(name) in ("start", "lead")]


def same_role_as(wanted: str, known: Sequence[str]) -> str | None:
    """Return the name among `known` that means what another source calls `wanted`, or None.

    Only times and positions are matched so, as "date" is with "valid_time", or "lat" with
    "latitude".
    """
    if (role := role_of(wanted)) in ("valid", "time"):
        return named_like(known, "valid", "time", "start")
    return named_like(known, role) if role in COORDINATES else None


def likely_values(numbers: Sequence[str], flags: Sequence[str], argument: str) -> list[str]:
    """The columns that may hold the values: those with a usual name, or else those unlike labels.

    `numbers` and `flags` are the numeric and the boolean columns. `argument` says whether forecasts
    ("value") or observations ("observed") are wanted.
    """
    usual = [name for name in (*numbers, *flags) if names.folded(name) in _VALUES.get(argument, ())]
    without_role = [name for name in numbers if not has_role(name)]
    measurements = [name for name in without_role if not is_label_name(name)]
    return usual or measurements or [*flags, *without_role]


def are_utc_and_local(one: str, other: str) -> bool:
    """Whether the first column of times is named for UTC, and the second for the local clock."""
    return "utc" in one.lower() and "local" in other.lower()


def midnights_are_instants(name: str, *, is_timestamp: bool) -> bool:
    """Whether midnight in a column of this name means 00:00, and not a whole day or month.

    pandas holds dates as midnights and saves midnights as dates, so the type alone does not tell.
    """
    name = name.lower()
    if is_timestamp:
        return "date" not in name or "time" in name
    return "time" in name and named_like([name], "valid") is not None
