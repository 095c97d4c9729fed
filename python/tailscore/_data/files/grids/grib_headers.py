"""Asks ecCodes what a GRIB message holds: which variable, and for which time, level and member.

`grib_index` finds the messages, and `grib` arranges them into arrays by these answers.
"""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import cfgrib
import eccodes
import numpy as np
from cfgrib import cfmessage

from tailscore._data.files.changes import FileStamp
from tailscore._data.files.grids.grib_index import GribMessage, Span, message_bytes

# Most builds of ecCodes are thread-safe, but only recent ones can say so.
_FEATURES = eccodes.codes_get_features(1) if hasattr(eccodes, "codes_get_features") else ""
_LOCK: Any = contextlib.nullcontext() if "THREADS" in _FEATURES else threading.RLock()

_GRID_KEYS = (
    *("gridType", "numberOfPoints", "Nx", "iScansNegatively", "jScansPositively"),
    *("latitudeOfFirstGridPointInDegrees", "longitudeOfFirstGridPointInDegrees"),
)
_OTHER_AXES = ("level:float", "percentileValue", "directionNumber", "frequencyNumber")
# From GRIB 2's code table 4.7.
_ENSEMBLE_STATISTICS = {0: "mean", 1: "weighted_mean", 2: "stdev", 4: "spread", 8: "min", 9: "max"}
# From code table 4.9: the event whose probability is given, and the limits that define it.
_EVENTS = {
    0: ("below", "Lower"),
    1: ("above", "Upper"),
    2: ("between", "Lower", "Upper"),
    3: ("above", "Lower"),
    4: ("below", "Upper"),
}
# The months in each unit of code table 4.4 that has no fixed length. GRIB 1 has the same codes.
_MONTHS_IN_UNIT = {3: 1, 4: 12, 5: 120, 6: 360, 7: 1200}


class GribVariable(NamedTuple):
    """What messages must share to be arranged in one array."""

    name: str  # cfgrib's, such as t2m
    short_name: str  # GRIB's own, such as 2t
    parameter: int
    # What is given in place of the parameter itself, such as "spread" or "probability_above_1".
    product: str
    level_type: str
    step_type: str
    axes: tuple[str, ...]  # which of "number" and `_OTHER_AXES` it has
    grid: tuple[Any, ...]


class GribHeader(NamedTuple):
    """What places a message among those of its variable. Times are in seconds since 1970."""

    start: int
    valid: int
    window: tuple[int, int]  # the start and end of an accumulation or other statistic
    labels: dict[str, Any]  # along the variable's `axes`
    nominal_start: int | None  # which the members of a lagged ensemble share
    follows_calendar: bool  # whether its step depends on the lengths of months

    def moved_to(self, message: GribMessage) -> "GribHeader":
        """Return the header of a message that differs from this one's only in start and member."""
        shift = message.start_seconds - self.start
        labels = self.labels if message.member is None else self.labels | {"number": message.member}
        window = self.window[0] + shift, self.window[1] + shift
        return self._replace(
            start=self.start + shift, valid=self.valid + shift, window=window, labels=labels
        )


@contextlib.contextmanager
def opened(stamp: FileStamp, spans: tuple[Span, ...]) -> Iterator[Any]:
    """Give a message to ecCodes, and yield it as a `cfgrib.Message`."""
    with stamp.unchanged(), stamp.path.open("rb") as file:
        data = message_bytes(file, spans)
    with _LOCK:
        try:
            yield cfgrib.Message(eccodes.codes_new_from_message(data))
        except (eccodes.CodesInternalError, KeyError) as error:
            raise ValueError(
                f"{stamp.name}: the message at byte {spans[0][0]:,} cannot be decoded: {error}"
            ) from error


def read_variable(message: Any) -> GribVariable:
    short_name, name = message.get("shortName", "unknown"), message.get("cfVarName", "unknown")
    return GribVariable(
        short_name if name in ("undef", "unknown") else name,
        short_name,
        message.get("paramId"),
        _product(message),
        message.get("typeOfLevel"),
        message.get("stepType"),
        tuple(key for key in ("number", *_OTHER_AXES) if message.get(key) is not None),
        tuple(message.get(key) for key in _GRID_KEYS),
    )


def _product(message: Any) -> str:
    """Name what a message gives in place of the quantity, such as "spread", or return "".

    GRIB 2 gives a probability or a spread the parameter of the quantity that it is about, so the
    parameter alone does not tell them apart.
    """
    words = []
    if not message.get("paramId"):  # ecCodes has no name for it, so its codes must serve.
        codes = ("discipline", "parameterCategory", "parameterNumber", "indicatorOfParameter")
        words += [str(code) for key in codes if (code := message.get(f"{key}:int")) is not None]
    if (event := message.get("probabilityType:int")) is not None:
        relation, *sides = _EVENTS.get(event, (f"type{event}", "Lower", "Upper"))
        words += ["probability", relation]
        for side in sides:
            limit = message[f"scaledValueOf{side}Limit"]
            words.append(f"{limit * 10.0 ** -message[f'scaleFactorOf{side}Limit']:g}")
    if (statistic := message.get("derivedForecast:int")) is not None:
        words.append(_ENSEMBLE_STATISTICS.get(statistic, f"statistic{statistic}"))
    elif message.get("dataType") == "es":  # GRIB 1 tells a spread only in ECMWF's local section.
        words.append("spread")
    return "_".join(words)


def read_header(message: Any, variable: GribVariable) -> GribHeader:
    start = cfmessage.from_grib_date_time(message)
    in_months = _steps_in_months(message)
    if in_months:
        first, last = (_months_later(start, months) for months in in_months)
    else:
        first, last = (
            start + round(3600 * cfmessage.from_grib_step(message, f"{end}Step:int"))
            for end in ("start", "end")
        )
    window = first, last
    if month := message.get("verifyingMonth"):  # A monthly mean names its month as YYYYMM.
        begins = _seconds(np.datetime64(f"{month // 100:04}-{month % 100:02}"))
        window = begins, _months_later(begins, 1)
    nominal = None  # A lagged ensemble's shared start is its indexing date, if that is a YYYYMMDD.
    if 10000101 <= message.get("indexingDate", 0) <= 99991231:
        nominal = cfmessage.from_grib_date_time(message, "indexingDate", "indexingTime")
    labels = {key: message[key] for key in variable.axes}
    return GribHeader(start, last, window, labels, nominal, bool(in_months or month))


def _steps_in_months(message: Any) -> tuple[int, int] | None:
    """Return the first and last step if they count months, which ecCodes takes for 30 days each."""
    if message["edition"] == 1:
        unit = _MONTHS_IN_UNIT.get(message["unitOfTimeRange:int"])
        first, last, form = (message[f"{key}:int"] for key in ("P1", "P2", "timeRangeIndicator"))
        if form == 10:  # The two bytes are one number.
            first = 256 * first + last
        # Forms 2 to 5 are windows from P1 to P2. The others are instants at P1.
        return (unit * first, unit * (last if 2 <= form <= 5 else first)) if unit else None
    steps = []
    for count_key, unit_key in (
        ("forecastTime", "indicatorOfUnitOfTimeRange"),
        ("lengthOfTimeRange", "indicatorOfUnitForTimeRange"),
    ):
        # A statistic of statistics has several ranges, of which the first is the outermost.
        count, code = (int(np.ravel(message.get(f"{k}:int", 0))[0]) for k in (count_key, unit_key))
        if count and code not in _MONTHS_IN_UNIT:
            return None
        steps.append(count * _MONTHS_IN_UNIT.get(code, 0))
    return (steps[0], sum(steps)) if any(steps) else None


def _months_later(seconds: int, months: int) -> int:
    month = np.datetime64(seconds, "s").astype("M8[M]")
    return seconds + _seconds(month + np.timedelta64(months, "M")) - _seconds(month)


def _seconds(time: Any) -> int:
    return int(time.astype("M8[s]").astype(np.int64))
