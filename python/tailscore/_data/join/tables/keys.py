"""Choosing the columns on which forecasts are joined to observations, weights or thresholds.

"The other side" is the table or grid that holds those values. `candidate_keys` proposes the valid
time and every column that both sides have. `without_measurements` then drops shared columns that
are data and not labels, such as a humidity that both tables happen to hold.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import polars as pl

from tailscore._base import names
from tailscore._base.conventions import names_a_label, role_of
from tailscore._base.options import option
from tailscore._data.join.batch import Batch, EncodedColumn
from tailscore._data.join.request import COORDINATES
from tailscore._data.join.tables.forecasts import ForecastTable
from tailscore._data.join.tables.timing import PARTS_OF_TIME, Timing, stem, with_role
from tailscore._data.parsing.meanings import Meanings
from tailscore._data.parsing.reading import Reading

# The usual names for a column that only numbers the rows.
_ROW_NUMBERS = ("index", "id", "row_id", "unnamed: 0", "__index_level_0__")


class JoinKey(NamedTuple):
    """One condition of a join: a label of the forecasts must equal a label of the other side.

    Each side is a `Timing`, since a time may be assembled from several columns, as in `init + lead
    = date`. Any other label is a `Timing` with just one column.
    """

    forecast: Timing
    other: Timing
    part: str | None = None  # match only this part of the forecasts' time, such as "month"

    @classmethod
    def of(cls, forecast: str, other: str) -> "JoinKey":
        """Return the key that matches one column with one column."""
        return cls(Timing(forecast), Timing(other))

    def __str__(self) -> str:
        forecast = f"the {self.part} of {self.forecast}" if self.part else str(self.forecast)
        alike = self.part or names.folded(forecast) == names.folded(str(self.other))
        return forecast if alike else f"{forecast} = {self.other}"

    @property
    def is_time(self) -> bool:
        return not self.part and role_of(self.other.time) in ("valid", "time", "start")

    def forecast_labels(self, batch: Batch, reading: Reading) -> EncodedColumn:
        """Return the forecasts' side of the key, for each case of a batch."""
        meanings, codes = self.forecast.valid(batch, reading)
        if self.part is None:
            return EncodedColumn(meanings, codes)
        if meanings.times is None:
            raise ValueError(f"{self.forecast} holds no dates, so it has no {self.part}.")
        parts = meanings.times.to_frame().select(PARTS_OF_TIME[self.part]).to_series()
        return EncodedColumn(Meanings(parts, reading), codes)


def columns_of(keys: Sequence[JoinKey]) -> tuple[list[str], list[str]]:
    """Return the columns that the keys use: those of the forecasts, and those of the other side."""
    return [n for k in keys for n in k.forecast.columns], [n for k in keys for n in k.other.columns]


def position_columns(columns: Sequence[str]) -> list[str]:
    """Return the columns of latitude and longitude, or an empty list if either is absent."""
    found = [name for role in COORDINATES if (name := with_role(columns, role))]
    return found if len(found) == 2 else []


def position_in(columns: Sequence[str], table: str) -> list[str]:
    """Like `position_columns`, but raise if the table has no position."""
    if found := position_columns(columns):
        return found
    raise ValueError(f"{option('at')} needs columns of latitude and longitude in {table}.")


def counterpart(name: str, others: Sequence[str], renamed: dict[str, str]) -> str | None:
    """Return the other side's name for a column or dimension, or None if it has none."""
    if found := names.matching(renamed.get(name, name), others) or names.matching(name, others):
        return found[0]
    role = role_of(name)
    return with_role(others, role) if role in COORDINATES and name not in renamed else None


def candidate_keys(
    cases: ForecastTable, other_columns: Sequence[str], what: str, *, analysis: bool = False
) -> list[JoinKey]:
    """Return keys for the valid time and the shared columns, or for those that the user named.

    `what` says what the other side holds, such as "observations". An `analysis` is laid out like a
    forecast, but its start times and leads are unrelated to the forecasts', so they are not
    matched.
    """
    roles, renamed = cases.roles, dict(cases.roles.rename)
    forecast_columns = [*cases.columns, *cases.borrowed]
    counterparts = {
        name: match
        for name in forecast_columns
        if (match := counterpart(name, other_columns, renamed))
    }
    # A renamed column takes the place of one that has that name already.
    counterparts = {
        name: match
        for name, match in counterparts.items()
        if name in renamed or match not in (counterparts.get(old) for old in renamed)
    }
    observed, timing = what == "observations", cases.timing
    named = roles.keys if observed else ()
    # The valid time comes first, unless the user named the keys and left it out.
    keys = []
    if timing and (not named or timing.lead or timing.time in named):
        other_timing = _other_timing(timing, other_columns, counterparts, timing.time in renamed)
        by_valid_time = analysis and (timing.lead or role_of(timing.time) == "valid")
        if other_timing and by_valid_time:
            keys.append(JoinKey(timing, other_timing))
            counterparts = {
                n: t for n, t in counterparts.items() if role_of(n) not in ("start", "lead", "time")
            }
        elif other_timing and not _match_by_parts(timing, other_timing, counterparts, observed):
            keys.append(JoinKey(timing, other_timing))
    forecast_used, other_used = columns_of(keys)
    keys += (
        JoinKey.of(name, match)
        for name, match in counterparts.items()
        if name not in forecast_used and match not in other_used and (not named or name in named)
    )
    other_used += counterparts.values()
    # Weights and thresholds may also vary by a part of the valid time, such as the month.
    if timing and not observed:
        parts = (name for name in other_columns if names.folded(name) in PARTS_OF_TIME)
        keys += (JoinKey(timing, Timing(n), names.folded(n)) for n in parts if n not in other_used)
    return keys


def _other_timing(
    timing: Timing, other_columns: Sequence[str], counterparts: dict[str, str], renamed: bool
) -> Timing | None:
    """Return the other side's columns that correspond to the forecasts' valid time."""
    match = counterparts.get(timing.time) if renamed or not timing.lead else None
    if not (match or timing.lead) and "start" in names.folded(timing.time):  # It starts a period.
        match = next(
            (name for name in other_columns if stem(name) == "start" and role_of(name)), None
        )
    if time := match or with_role(other_columns, "valid", "time"):
        return Timing.of(time, other_columns)
    start, lead, written = (with_role(other_columns, role) for role in ("start", "lead", "written"))
    if start and lead:
        return Timing.of(start, other_columns, lead)
    return Timing.of(written, other_columns) if written else None


def _match_by_parts(
    forecast: Timing, other: Timing, counterparts: dict[str, str], observed: bool
) -> bool:
    """Return whether to match the time columns one by one, and not as an assembled time.

    That is right if both sides split the time in the same way, or if the other side is meant to be
    coarser: a weight for each date applies to every hour of that date.
    """
    shared = [counterparts[name] for name in forecast.columns if name in counterparts]
    if len(shared) == len(forecast.columns) > 1:
        return True
    if forecast.lead or counterparts.get(forecast.time) != other.time:
        return False
    coarser = set(other.columns) <= set(shared) and len(forecast.columns) > 1
    if names.folded(other.time) == "year":
        return coarser or not (forecast.month and other.month)
    return coarser and not observed


def without_measurements(
    keys: Sequence[JoinKey],
    other_rows: Batch,
    reading: Reading,
    count_repeats: Callable[[list[JoinKey]], int],
    named: Sequence[str],
    *,
    observed: bool,
) -> list[JoinKey]:
    """Drop the keys whose columns hold measurements that the two tables happen to share.

    These are always labels: text, dates, numbers whose column has the name of a label, and integers
    that are the same in every row. Any other numeric column is kept only if it helps to tell the
    other side's rows apart, and either its values recur or they are integers that many rows need.
    `count_repeats` returns how many rows some keys leave as duplicates.

    If the user `named` some columns, all others are kept only where they are needed. Stations that
    are matched by name are not also matched by latitude and longitude.
    """
    labels = {key: other_rows.encoded(key.other.time, reading).meanings for key in keys}
    if names_stations(keys):
        keys = [key for key in keys if role_of(key.other.time) not in COORDINATES]
    kept = [key for key in keys if _is_label(key, labels[key], len(other_rows), named, observed)]
    # Try the remaining columns one at a time: integers before fractions, and those with few values
    # first. A column's values "recur" if each appears twice on average.
    doubtful = [key for key in keys if key not in kept]
    for key in sorted(doubtful, key=lambda k: (labels[k].is_fractional, len(labels[k]))):
        is_integer, recurs = not labels[key].is_fractional, 2 * len(labels[key]) <= len(other_rows)
        repeats = count_repeats(kept) if kept and (is_integer or recurs) else 0
        may_help = repeats and (recurs or 3 * repeats >= len(other_rows))
        if (is_integer and not kept) or (may_help and count_repeats([*kept, key]) < repeats):
            kept.append(key)
    return [key for key in keys if key in kept]


def _is_label(
    key: JoinKey, other_labels: Meanings, rows: int, named: Sequence[str], observed: bool
) -> bool:
    """Return whether to keep a key even if the rows can be told apart without it."""
    name, role = key.other.time, role_of(key.other.time)
    if not observed and role == "time" and name.lower().endswith("_date"):
        # A table of stations may have an "install_date", which is not the time of a case.
        return bool(names.matching(name, [key.forecast.time]))
    if key.forecast.time in named or key.part or key.forecast.lead:
        return True
    # A name with a role is a label, except for two columns that say when each row was written.
    if role:
        return not role == role_of(key.forecast.time) == "written"
    is_row_number = other_labels.typed.dtype.is_integer() and len(other_labels) == rows > 1
    if named or (is_row_number and names.folded(name) in _ROW_NUMBERS):
        return False
    # A column with one integer throughout, such as a station's number, is a label.
    is_constant = len(other_labels) == 1 < rows and not other_labels.is_fractional
    return is_constant or names_a_label(name) or not other_labels.typed.dtype.is_numeric()


def names_stations(keys: Sequence[JoinKey]) -> bool:
    return any(role_of(key.other.time) == "station" for key in keys)


def is_description(key: JoinKey, other_labels: Meanings) -> bool:
    """Return whether a key may be text that describes the outcome, such as "sunny"."""
    varies = other_labels.typed.dtype == pl.String and len(other_labels) > 1
    varies = varies and not other_labels.texts.str.contains("^[0-9]*$").all()
    return varies and not (names_a_label(key.forecast.time) or names_a_label(key.other.time))


def may_be_label(key: JoinKey, other_labels: Meanings) -> bool:
    """Return whether a key that was dropped as a measurement could be an identifier."""
    name, is_integer = (
        key.other.time,
        other_labels.typed.dtype.is_numeric() and not other_labels.is_fractional,
    )
    return is_integer and not role_of(name) and names.folded(name) not in _ROW_NUMBERS
