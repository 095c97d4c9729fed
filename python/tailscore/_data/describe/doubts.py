"""Warnings about a planned join that will succeed, but may match the wrong values.

Such a join gives plausible scores, so nothing else would reveal it. These rules look for labels
that the plan does not use and perhaps should, and for keys whose two sides are named for different
things. Doubts that only the matched values can raise are in `join/tables/doubts.py`.

A label is a column or a coordinate, and its role is what it was taken to be: "start" (the issue
time), "lead", "valid", "time" (which could be the start or the valid time), "written" (when the row
was saved), "station" and so on. A key is one condition of the join, such as `init + lead = date`.
Its two sides are `key.forecast` and `key.other`. On each, `.time` names the main label, even if
that holds no times, and `.lead` names the lead that is added to it, if there is one.

A source's `Description` has its `labels`, the names of its columns of `values`, the `times` that
were found among the labels, and the options that the user has `given`. `advise(code, name, value)`
writes an option as the user would type it, in Python or on the command; its code only identifies
the problem for the tests. The functions yield the texts of warnings, and the caller issues them.
"""

from collections.abc import Collection, Iterator

from tailscore._base import names
from tailscore._base.options import advise
from tailscore._data.describe import vocabulary
from tailscore._data.describe.description import Description
from tailscore._data.describe.model import Label
from tailscore._data.describe.plan import JoinKey, JoinPlan, columns_of, counterpart


def observation_doubts(plan: JoinPlan, forecast: Description, obs: Description) -> Iterator[str]:
    """Yield each reason to doubt that a table's rows are joined to the right observations."""
    used, obs_used = columns_of(plan.keys)
    yield from _lead_doubts(plan, forecast)
    obs_is_table = all(label.is_column for label in obs.labels.values())
    # The valid time, if it is matched on, is the first key.
    if plan.keys and (key := plan.keys[0]).forecast == forecast.times.valid:
        rival = _rival_time(key, forecast, obs.labels if obs_is_table else (), {*used, *obs_used})
        if rival:
            renaming = {key.forecast.time: key.other.time}
            yield (
                f"the times were matched as {key}, but {rival!r} may be the valid time. Say which "
                f"columns are, as with {advise('unmatched-column', 'rename', renaming)}."
            )
    for key in plan.keys:
        if not key.forecast.lead:
            yield from edge_doubts(key.forecast.time, key.other.time)
    for old, new in forecast.given.rename:
        # The latitudes and longitudes in `position` are used without being keys.
        unused = old not in used and old not in forecast.position
        if obs_is_table and obs.labels and unused and not names.matching(new, list(obs.labels)):
            yield f"the observations have no column {new!r}, so {old!r} was not matched with it."
    yield from _different_quantity_doubts(forecast, obs, used)


def _different_quantity_doubts(
    forecast: Description, obs: Description, used: Collection[str]
) -> Iterator[str]:
    """Yield a warning if an unmatched label shows the two sides to hold different things.

    A join on "level" fails if one side has only 500 and the other only 850. The user may then leave
    it out of the keys, and the join would succeed.
    """
    renamed = dict(forecast.given.rename)
    unused = [n for n in forecast.labels if n not in used and vocabulary.defines_quantity(n)]
    for name in unused:
        if other := counterpart(name, list(obs.labels), renamed):
            values = forecast.labels[name].distinct_values(), obs.labels[other].distinct_values()
            in_forecast, in_obs = ({*map(names.comparable, side)} - {""} for side in values)
            if in_forecast and in_obs and in_forecast.isdisjoint(in_obs):
                yield (
                    f"the forecasts have the {name} {names.listing(values[0], 3)}, but the "
                    f"observations have {names.listing(values[1], 3)}. They are paired all the "
                    "same."
                )


def edge_doubts(forecast: str, other: str) -> Iterator[str]:
    """Yield a warning if the start of one side's periods is matched with the end of the other's."""
    edges = vocabulary.edge_of(forecast), vocabulary.edge_of(other)
    if all(edges) and edges[0] != edges[1]:
        yield (
            f"{forecast!r} seems to be the {edges[0]} of a period, and {other!r} the {edges[1]} of "
            "one. They are matched as equal times, so each forecast meets the observation of a "
            "neighbouring period. Label both sides by the same end."
        )


def one_zone_doubt(times: object) -> str:
    """The warning for local times that are matched with times in no stated zone."""
    return f"only one side gives a time zone for {times}. The other was taken to be in UTC."


def one_lead_doubts(forecast: Description) -> Iterator[str]:
    """Yield a warning if a column of forecasts is named like "day2", but no lead is added."""
    timing, given = forecast.times.valid, forecast.given
    if not timing or forecast.times.lead or given.time_is or forecast.role(timing.time) != "time":
        return
    if named := [name for name in forecast.values if vocabulary.names_one_lead(name)]:
        yield (
            f"{named[0]!r} is named like the forecast at one lead, but no lead is added to "
            f"{timing.time!r}. If that is when it was issued, give the forecasts a label of leads. "
            f"If it is when it is valid, {advise('unmatched-column', 'time_is', 'valid')} says so."
        )


def _lead_doubts(plan: JoinPlan, forecast: Description) -> Iterator[str]:
    """Yield a warning if a start may have been taken for the valid time, with no lead added."""
    # `lead` is the label of leads that was found, and `timing.lead` is set only if it gets added.
    timing, lead, start = forecast.times.valid, forecast.times.lead, forecast.times.start
    given, (used, obs_used) = forecast.given, columns_of(plan.keys)
    if not timing or timing.time not in used:
        return
    if timing.lead and timing.lead not in used:
        # The user's keys left the lead out. Renaming the time would confirm that this is meant.
        other = next(key.other.time for key in plan.keys if key.forecast.time == timing.time)
        yield (
            f"the forecasts meet the observations at {timing.time!r}, without {timing.lead!r}. If "
            "that is the time of each observation, add "
            f"{advise('unmatched-column', 'rename', {timing.time: other})}."
        )
    if timing.lead or given.time_is == "valid":
        return
    role = forecast.role(timing.time)
    # The time is surely the valid one if it is named so, or if another column holds the start. A
    # name such as "start_time" is meant as the valid time if the user renamed it, or if the
    # observations use it too.
    surely_valid = role == "valid" or (start and start.time != timing.time)
    renamed = timing.time in dict(given.rename) and vocabulary.may_be_valid(timing.time)
    meant_as_valid = renamed or timing.time in obs_used
    if lead and lead not in used and not surely_valid:
        yield (
            f"the forecasts have leads in {lead!r}, and {timing.time!r} was taken as the time at "
            f"which they are valid. If it is when they were issued, add "
            f"{advise('unmatched-column', 'lead', lead)}{_table_unit_advice(forecast, lead)}; "
            f"if not, {advise('unmatched-column', 'time_is', 'valid')} says so."
        )
    elif not lead and (given.time_is or (role in ("start", "written") and not meant_as_valid)):
        yield (
            f"no lead was found, so the forecasts are verified at {timing.time!r}. Name the "
            f"column of leads with {advise('unmatched-column', 'lead')}, or of valid times with "
            f"{advise('unmatched-column', 'time')}."
        )
    else:
        yield from one_lead_doubts(forecast)


def _table_unit_advice(forecast: Description, lead: str) -> str:
    """Words to end the advice to name a column of leads, if its unit will be needed too."""
    if forecast.unit(lead):
        return ""
    return f" and its unit with {advise('unitless-lead', 'lead_unit')}"


def grid_unit_advice(name: str, label: Label | None) -> str:
    """As `_table_unit_advice`, for the dimension `name` of a grid."""
    known = vocabulary.unit_in_name(name) or (label and (label.units or label.kind != "number"))
    return "" if known else f", and its unit with {advise('unitless-lead', 'lead_unit')}"


def station_doubts(
    plan: JoinPlan, forecast: Description, other: Description, what: str
) -> Iterator[str]:
    """Yield a warning if both sides have a column of stations, but the join does not use it."""
    if not (stations := unmatched_stations(plan, forecast, other)):
        return
    if counterpart(stations[0], list(other.labels), dict(forecast.given.rename)):
        remedy = f"{stations[0]!r} to {advise('unmatched-column', 'key')}"
    else:
        remedy = advise("unmatched-column", "rename", dict([stations]))
    yield (
        f"the forecasts' {stations[0]!r} was not matched with {stations[1]!r} of the {what}. If "
        f"they are the same, add {remedy}."
    )


def unmatched_stations(
    plan: JoinPlan, forecast: Description, other: Description
) -> tuple[str, str] | None:
    """Each side's column of stations, if both have one and the join uses no station or position."""
    used, other_used = columns_of(plan.keys)
    if any(forecast.role(name) in ("station", *vocabulary.COORDINATES) for name in used):
        return None
    station = forecast.with_role("station", among=(n for n in forecast.labels if n not in used))
    other_station = other.with_role(
        "station", among=(n for n in other.labels if n not in other_used)
    )
    return (station, other_station) if station and other_station else None


def _rival_time(
    key: JoinKey, forecast: Description, other_columns: Collection[str], matched: set[str]
) -> str | None:
    """Return an unused column of either side that could be the valid time in place of the key's.

    There is no rival if the user renamed the time, or if both sides give it the same name.
    """
    given, time = forecast.given, key.forecast.time
    if time in dict(given.rename) or names.folded(time) == names.folded(key.other.time):
        return None
    unused = [
        [n for n in columns if n not in matched] for columns in (forecast.labels, other_columns)
    ]
    is_settled = key.forecast.lead or time in (*given.time, *given.keys)
    rival = None if is_settled else vocabulary.rival_time(time, unused[0])
    return rival or vocabulary.rival_time(key.other.time, unused[1])
