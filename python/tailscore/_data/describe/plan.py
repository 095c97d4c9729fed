"""Planning a join: the labels on which forecasts meet observations, weights or thresholds.

"The other side" is the table or grid that holds those values. `candidate_keys` proposes the valid
time and every label that both sides have. `plan_rows` then drops shared columns that are data and
not labels, such as a humidity that both tables happen to hold. The result is a `JoinPlan`, which
the join carries out without looking at a name.

A label is a column or a coordinate. Its role is what it was taken to be, such as "station", "lead",
"start" (the issue time), "valid", "time" (which could be either of those two) or "written" (when
the row was saved). A `Timing` lists the labels that together give a time, and its `time` is the
first of them. So `key.forecast.time` and `key.other.time` are the names of a key's two labels, even
if the key is a station. In these functions `observed` says that the other side holds the
observations, and not weights or thresholds.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from tailscore._base import names
from tailscore._base.options import advise, option
from tailscore._data.describe import vocabulary
from tailscore._data.describe.description import Description
from tailscore._data.describe.grids import matching_dim
from tailscore._data.describe.meanings import unknown_unit
from tailscore._data.describe.model import MissingOption, Timing
from tailscore._data.describe.quantity import units_column
from tailscore._data.describe.table_times import timing_of
from tailscore._data.describe.vocabulary import COORDINATES, TIME_ROLES
from tailscore._scoring.inputs.units import same_units

OBSERVATIONS = "observations"


@dataclass(frozen=True)
class JoinKey:
    """One condition of a join: a label of the forecasts must equal a label of the other side.

    Each side is a `Timing`, since a time may be assembled from several columns, as in
    `init + lead = date`. Any other label is a `Timing` with just one column.
    """

    forecast: Timing
    other: Timing
    part: str | None = None  # match only this part of the forecasts' time, such as "month"
    role: str | None = field(default=None, compare=False)  # of the other side's label

    @classmethod
    def of(cls, forecast: str, other: str, role: str | None = None) -> "JoinKey":
        """Return the key that matches one column with one column."""
        return cls(Timing(forecast), Timing(other), role=role)

    def __str__(self) -> str:
        forecast = f"the {self.part} of {self.forecast}" if self.part else str(self.forecast)
        alike = self.part or names.folded(forecast) == names.folded(str(self.other))
        return forecast if alike else f"{forecast} = {self.other}"

    @property
    def is_time(self) -> bool:
        return not self.part and self.role in TIME_ROLES

    @property
    def is_place(self) -> bool:
        return self.role in ("station", *COORDINATES)


@dataclass(frozen=True)
class JoinPlan:
    """How the cases of one source of forecasts find their values in another source."""

    keys: tuple[JoinKey, ...] = ()
    # "nearest" or "linear", if a grid is sampled at stations.
    at: str | None = None
    # The forecasts' dimensions that the other side lacks, along which its values are repeated.
    broadcast: tuple[str, ...] = ()
    # Labels that both sides have, but which are not matched on.
    skipped: tuple[JoinKey, ...] = ()
    # Skipped keys that may be identifiers after all. The join warns if matched rows differ in one.
    possible_identifiers: tuple[JoinKey, ...] = ()
    # Keys that may be text about the outcome, such as "sunny". The join warns if they lose cases.
    descriptions: tuple[JoinKey, ...] = ()
    # Whether the other side is laid out as a forecast is, with leads that are all 0.
    is_analysis: bool = False

    def __str__(self) -> str:
        return ", ".join([*map(str, self.keys), *([f"position ({self.at})"] if self.at else [])])


class ColumnFacts(NamedTuple):
    """What the distinct values of one of the other side's columns are like."""

    size: int
    is_numeric: bool
    is_integer: bool  # in type
    is_fractional: bool  # in value
    is_words: bool  # text that is not all digits


class OtherRows(Protocol):
    """The rows of the other table, which the plan may ask about."""

    size: int

    def facts(self, column: str) -> ColumnFacts: ...

    def count_repeats(self, keys: Sequence[JoinKey]) -> int:
        """Return how many rows these keys leave as duplicates."""


def columns_of(keys: Sequence[JoinKey]) -> tuple[list[str], list[str]]:
    """Return the columns that the keys use: those of the forecasts, and those of the other side."""
    return [n for k in keys for n in k.forecast.columns], [n for k in keys for n in k.other.columns]


def position_in(table: Description) -> list[str]:
    """Return the columns of latitude and longitude, which the option `at` needs."""
    if found := table.position:
        return found
    raise ValueError(f"{option('at')} needs columns of latitude and longitude in {table.source}.")


def counterpart(name: str, others: Sequence[str], renamed: Mapping[str, str]) -> str | None:
    """Return the other side's name for a column or dimension, or None if it has none."""
    if found := names.matching(renamed.get(name, name), others) or names.matching(name, others):
        return found[0]
    is_position = vocabulary.named_like([name], *COORDINATES) and name not in renamed
    return vocabulary.same_role_as(name, others) if is_position else None


def candidate_keys(
    forecast: Description,
    other: Description,
    what: str,
    *,
    borrowed: Sequence[str] = (),
    analysis: bool = False,
) -> list[JoinKey]:
    """Return keys for the valid time and the shared labels, or for those that the user named.

    `what` says what the other side holds, such as "observations". `borrowed` are labels that the
    cases have from their observations. An `analysis` is laid out like a forecast, but its starts
    and leads are unrelated to the forecasts', so they are not matched.
    """
    renamed, other_columns = dict(forecast.given.rename), list(other.labels)
    counterparts = {
        name: match
        for name in (*forecast.labels, *borrowed)
        if (match := counterpart(name, other_columns, renamed))
    }
    # A renamed column takes the place of one that has that name already.
    counterparts = {
        name: match
        for name, match in counterparts.items()
        if name in renamed or match not in (counterparts.get(old) for old in renamed)
    }
    observed, timing = what == OBSERVATIONS, forecast.times.valid
    named = forecast.given.keys if observed else ()
    keys = []
    # The first key is the valid time, unless its columns are better matched one by one below.
    if timing and (not named or timing.lead or timing.time in named):
        other_timing = _other_timing(timing, other, counterparts, timing.time in renamed)
        by_valid_time = analysis and (timing.lead or forecast.role(timing.time) == "valid")
        if other_timing and by_valid_time:
            unrelated = ("start", "lead", "time")
            counterparts = {
                n: m for n, m in counterparts.items() if forecast.role(n) not in unrelated
            }
        elif other_timing and _match_by_parts(timing, other_timing, counterparts, observed):
            other_timing = None
        if other_timing:
            _require_lead_unit(forecast, timing)
            keys.append(JoinKey(timing, other_timing, role=other.role(other_timing.time)))
    # Each other label that both sides have is a key of its own.
    forecast_used, other_used = columns_of(keys)
    keys += (
        JoinKey.of(name, match, other.role(match))
        for name, match in counterparts.items()
        if name not in forecast_used and match not in other_used and (not named or name in named)
    )
    other_used += counterparts.values()
    if timing and not observed:  # Weights and thresholds may vary by "month", "season" and so on.
        parts = (n for n in other_columns if names.folded(n) in vocabulary.CALENDAR_PARTS)
        keys += (JoinKey(timing, Timing(n), names.folded(n)) for n in parts if n not in other_used)
    if observed:
        keys = [key for key in keys if not _is_one_unit(key, forecast, other)]
    return _by_window_ends(keys, forecast, other) if forecast.given.deaccumulate else keys


def unit_needed(source: Description, lead: str) -> MissingOption:
    """The error for a lead that cannot be added to a date, since its unit is unknown."""
    label = source.labels[lead]
    if unknown := unknown_unit(label, label.units):
        problem = f"{lead!r} is in {unknown!r}, which is not a unit that can be added to a date"
        return MissingOption(f"{problem}. Convert it to hours, days or months.")
    return MissingOption(unit_unknown(lead), lead_unit="hours")


def unit_unknown(lead: str) -> str:
    """The message suggests no one unit, since any would be accepted and only one is right."""
    return (
        f"the unit of {lead!r} is unknown. Say whether it is hours, days or another with "
        f"{advise('unitless-lead', 'lead_unit')}."
    )


def _require_lead_unit(source: Description, timing: Timing) -> None:
    if timing.lead and not timing.lead_unit and source.labels[timing.time].kind == "date":
        label = source.labels[timing.lead]
        if label.kind == "number" or label.units:
            raise unit_needed(source, timing.lead)


def _other_timing(
    timing: Timing, other: Description, counterparts: dict[str, str], renamed: bool
) -> Timing | None:
    """Return the other side's columns that correspond to the forecasts' valid time."""
    match = counterparts.get(timing.time) if renamed or not timing.lead else None
    if not (match or timing.lead) and "start" in names.folded(timing.time):  # It starts a period.
        starts = (name for name in other.labels if vocabulary.stem(name) == "start")
        match = next(filter(other.role, starts), None)
    if time := match or other.with_role("valid", "time"):
        return timing_of(other, time)
    start, written = other.with_role("start"), other.with_role("written")
    if start and other.times.lead:
        return timing_of(other, start, other.times.lead)
    return timing_of(other, written) if written else None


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


def _is_one_unit(key: JoinKey, forecast: Description, other: Description) -> bool:
    """Whether a key only holds the same unit on both sides, perhaps as "m/s" and "m s-1"."""
    if not other.values or key.other.time != units_column(
        other.values[0], other.labels, observed=True
    ):
        return False
    units = forecast.quantity.units, other.quantity.units
    return bool(units[0] and units[1] and same_units(units[0], units[1]))


def _by_window_ends(
    keys: list[JoinKey], forecast: Description, other: Description
) -> list[JoinKey]:
    """Match windows by their ends alone, since `deaccumulate` moves the forecasts' starts."""
    if not (window := forecast.times.window):
        return keys
    rest = [key for key in keys if key.forecast.time not in window]
    if other.times.window and len(rest) < len(keys):
        return [JoinKey.of(window[1], other.times.window[1], "valid"), *rest]
    if any(key.forecast.time == window[0] for key in keys):
        raise ValueError(
            f"{option('deaccumulate')} needs the end of each observed window, but the forecasts "
            f"meet the observations at {window[0]!r}. Give the observations a start and an end."
        )
    return keys


def unnamed_time_key(
    forecast: Description, other: Description, keys: Sequence[JoinKey]
) -> JoinKey | None:
    """A key for the times, if a side has just one label of dates but does not name it as a time.

    It is a last resort, for when the other side's values cannot be told apart without it.
    """
    if forecast.given.keys or any(key.is_time for key in keys):
        return None
    sides = []
    for side, used in zip((forecast, other), columns_of(keys), strict=True):
        free = [name for name in side.labels if name not in used]
        timing = side.times.valid
        if not timing or (side.role(timing.time) not in ("valid", "time") and not timing.lead):
            dates = [name for name in free if side.labels[name].kind == "date"]
            usable = len(dates) == 1 and not (side.role(dates[0]) or vocabulary.edge_of(dates[0]))
            timing = timing_of(side, dates[0]) if usable else None
        if not timing or timing.time not in free:
            return None
        sides.append(timing)
    return JoinKey(sides[0], sides[1], role="time")


def plan_rows(
    candidates: Sequence[JoinKey],
    forecast: Description,
    rows: OtherRows,
    what: str,
    *,
    analysis: bool = False,
) -> JoinPlan:
    """Plan the join of two tables, from the keys that `candidate_keys` proposed."""
    observed, named = what == OBSERVATIONS, forecast.given.keys
    if named and observed:
        return JoinPlan((*candidates,))
    facts = {key: rows.facts(key.other.time) for key in candidates}
    keys = _without_measurements(facts, forecast, rows, observed)
    skipped = [key for key in candidates if key not in keys]
    identifiers = (
        [] if _names_stations(keys) else [k for k in skipped if _may_identify(k, facts[k])]
    )
    descriptions = [key for key in keys if observed and _is_description(key, facts[key])]
    return JoinPlan(
        (*keys,),
        skipped=(*skipped,),
        possible_identifiers=(*identifiers,),
        descriptions=(*descriptions,),
        is_analysis=analysis,
    )


def _without_measurements(
    facts: Mapping[JoinKey, ColumnFacts], forecast: Description, rows: OtherRows, observed: bool
) -> list[JoinKey]:
    """Drop the keys whose columns hold measurements that the two tables happen to share.

    These are always labels: text, dates, numbers whose column has the name of a label, and integers
    that are the same in every row. Any other numeric column is kept only if it helps to tell the
    other side's rows apart, and either its values recur or they are integers that many rows need.

    If the user named some columns, all others are kept only where they are needed. Stations that
    are matched by name are not also matched by latitude and longitude.
    """
    keys = list(facts)
    if _names_stations(keys):
        keys = [key for key in keys if key.role not in COORDINATES]
    kept = [key for key in keys if _is_label(key, facts[key], rows.size, forecast, observed)]
    doubtful = [key for key in keys if key not in kept]
    for key in sorted(doubtful, key=lambda k: (facts[k].is_fractional, facts[k].size)):
        # Values "recur" if each is in two rows or more on average. "Many rows" is a third of all.
        is_whole, recurs = not facts[key].is_fractional, 2 * facts[key].size <= rows.size
        repeats = rows.count_repeats(kept) if kept and (is_whole or recurs) else 0
        may_help = repeats and (recurs or 3 * repeats >= rows.size)
        if (is_whole and not kept) or (may_help and rows.count_repeats([*kept, key]) < repeats):
            kept.append(key)
    return [key for key in keys if key in kept]


def _is_label(
    key: JoinKey, facts: ColumnFacts, rows: int, forecast: Description, observed: bool
) -> bool:
    """Return whether to keep a key even if the rows can be told apart without it."""
    name, named = key.other.time, forecast.given.keys
    if not observed and key.role == "time" and name.lower().endswith("_date"):
        # A table of stations may have an "install_date", which is not the time of a case.
        return bool(names.matching(name, [key.forecast.time]))
    if key.forecast.time in named or key.part or key.forecast.lead:
        return True
    if key.role:
        # Two tables' times of writing, such as "updated_at", have no reason to be equal.
        return not (key.role == "written" and forecast.role(key.forecast.time) == "written")
    is_row_number = facts.is_integer and facts.size == rows > 1
    if named or (is_row_number and names.folded(name) in vocabulary.ROW_NUMBERS):
        return False
    is_constant = facts.size == 1 < rows and not facts.is_fractional
    return is_constant or vocabulary.is_label_name(name) or not facts.is_numeric


def _names_stations(keys: Sequence[JoinKey]) -> bool:
    return any(key.role == "station" for key in keys)


def _is_description(key: JoinKey, facts: ColumnFacts) -> bool:
    """Whether a key holds varied text, such as "sunny" and "rain", and is not named as a label."""
    named = vocabulary.is_label_name(key.forecast.time) or vocabulary.is_label_name(key.other.time)
    return facts.is_words and facts.size > 1 and not (named or key.role)


def _may_identify(key: JoinKey, facts: ColumnFacts) -> bool:
    is_whole = facts.is_numeric and not facts.is_fractional
    return is_whole and not key.role and names.folded(key.other.time) not in vocabulary.ROW_NUMBERS


def plan_grid_lookup(
    forecast: Description, grid: Description, dims: Mapping[str, Any], what: str, **more: Any
) -> tuple[JoinPlan, list[Any]]:
    """Plan how rows find their values in a grid. Also return the dimension that each key indexes.

    `dims` gives the dimension of each coordinate that may be matched on, best first. `more` is for
    `candidate_keys`.
    """
    grid = dataclasses.replace(grid, labels={name: grid.labels[name] for name in dims})
    grid = dataclasses.replace(grid, meanings={name: grid.meanings[name] for name in dims})
    keys = candidate_keys(forecast, grid, what, **more)
    unmatched = {*dims.values()} - {dims[key.other.time] for key in keys}
    if what == OBSERVATIONS and unmatched and (time := unnamed_time_key(forecast, grid, keys)):
        keys += [time] if time.other.time in dims else []
    by_dim: dict[Any, JoinKey] = {}
    for key in keys:
        one_label = dataclasses.replace(key, other=Timing(key.other.time))
        by_dim.setdefault(dims[key.other.time], one_label)
    return JoinPlan((*by_dim.values(),)), list(by_dim)


def plan_grids(
    forecast: Description, other: Description, arrays: tuple[Any, Any], by_time: bool
) -> JoinPlan:
    """Plan the join of two grids. `arrays` are the forecasts on their cases, and the other side.

    Times meet as valid times if `by_time`. Each other dimension meets the one of the same meaning.
    """
    cases, array = arrays
    keys, times = [], (forecast.times.valid, other.times.valid)
    if by_time and times[0] and times[1]:
        keys.append(JoinKey(times[0], times[1], role="valid"))
    used, other_used = columns_of(keys)
    if keys:
        used += [name for name in forecast.labels if forecast.role(name) in (*TIME_ROLES, "lead")]
    used += [str(dim) for name in used for dim in forecast.labels[name].dims or ()]
    for dim in (dim for dim in array.dims if dim not in other_used):
        if (match := matching_dim(array, dim, cases)) and match not in used:
            keys.append(JoinKey.of(str(match), str(dim), other.role(str(dim))))
    used += columns_of(keys)[0]
    return JoinPlan((*keys,), broadcast=tuple(str(d) for d in cases.dims if d not in used))


def no_common_labels(forecast: Description, other: Description, what: str) -> MissingOption:
    """The error for a join with no keys. `what` names the other side, such as "observations"."""
    return MissingOption(
        f"the forecasts and the {what} have no labels in common: {forecast.source} has "
        f"{names.listing(forecast.labels) or 'none'}, and {other.source} has "
        f"{names.listing(other.labels) or 'none'}. Say which are the same with "
        f"{advise('join-keys', 'rename')}."
    )


def conflict_of_times(problem: str, stated: Timing, *, is_warning: bool = False) -> str:
    """The message for a `stated` valid time that is not the start plus the lead.

    `problem` describes the difference. A warning adds that the stated time is the one used.
    """
    return (
        f"{problem}.{f' It is verified at {stated}.' if is_warning else ''} Say which is the valid "
        f"time: the sum with {advise('unclear-time', 'time_is', 'start')}, or {stated} with "
        f"{advise('unclear-time', 'time_is', 'valid')}."
    )
