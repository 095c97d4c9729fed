"""Warnings about a planned join that will succeed, but may match the wrong values.

Such a join gives plausible scores, so nothing else would reveal it. These rules look for labels
that the plan does not use and perhaps should, and for keys whose two sides are named for different
things. Doubts that only the matched values can raise are in `join/tables/doubts.py`.

A key is one condition of the join, such as `init + lead = date`, and a label is a column or a
coordinate. A label's role is what it was taken to be: "start" (issue time), "lead", "valid", "time"
(which could be the start or the valid time), "written" (when the row was saved), "station" and so
on. The functions return the texts of messages, or the facts for them, and give no warning.
"""

from collections.abc import Collection, Iterator

from tailscore._base import names
from tailscore._base.options import advise
from tailscore._data.describe import vocabulary
from tailscore._data.describe.description import Description
from tailscore._data.describe.model import Label, MissingOption, Timing
from tailscore._data.describe.plan import JoinKey, JoinPlan, columns_of, counterpart
from tailscore._data.describe.quantity import units_column, variable_column


def observation_doubts(plan: JoinPlan, forecast: Description, obs: Description) -> Iterator[str]:
    """Yield each reason to doubt that a table's rows meet their own observations."""
    used, obs_used = columns_of(plan.keys)
    yield from _lead_doubts(plan, forecast)
    timing, is_table = forecast.times.valid, all(c.is_column for c in obs.labels.values())
    # The valid time, if it is matched on, is the first key.
    if plan.keys and (key := plan.keys[0]).forecast == timing:
        rival = _rival_time(key, forecast, obs.labels if is_table else (), {*used, *obs_used})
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
        unused = old not in used and old not in forecast.position
        if is_table and obs.labels and unused and not names.matching(new, list(obs.labels)):
            yield f"the observations have no column {new!r}, so {old!r} was not matched with it."
    yield from _other_quantity_doubts(forecast, obs, used)


def _other_quantity_doubts(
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


def one_lead_doubts(forecast: Description) -> Iterator[str]:
    """Yield a warning if forecasts with no lead are named for one, as "day1" and "day2" are."""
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
    timing, lead, issue = forecast.times.valid, forecast.times.lead, forecast.times.start
    given, (used, obs_used) = forecast.given, columns_of(plan.keys)
    if not timing or timing.time not in used:
        return
    if timing.lead and timing.lead not in used:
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
    stated = role == "valid" or (issue and issue.time != timing.time)
    renamed = timing.time in dict(given.rename) and vocabulary.may_be_valid(timing.time)
    intended = renamed or timing.time in obs_used
    if lead and lead not in used and not stated:
        yield (
            f"the forecasts have leads in {lead!r}, and {timing.time!r} was taken as the time at "
            f"which they are valid. If it is when they were issued, add "
            f"{advise('unmatched-column', 'lead', lead)}{_and_unit(forecast, lead)}; if not, "
            f"{advise('unmatched-column', 'time_is', 'valid')} says so."
        )
    elif not lead and (given.time_is or (role in ("start", "written") and not intended)):
        yield (
            f"no lead was found, so the forecasts are verified at {timing.time!r}. Name the "
            f"column of leads with {advise('unmatched-column', 'lead')}, or of valid times with "
            f"{advise('unmatched-column', 'time')}."
        )
    else:
        yield from one_lead_doubts(forecast)


def _and_unit(forecast: Description, lead: str) -> str:
    """The rest of the advice to add a lead, if its unit will be needed too."""
    if forecast.unit(lead):
        return ""
    return f" and its unit with {advise('unitless-lead', 'lead_unit')}"


def unit_advice(name: str, label: Label | None) -> str:
    """The rest of the advice to name a dimension as the lead, if its unit will be needed too."""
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
    """Each side's column of stations, if both have one and no key is a place."""
    used, other_used = columns_of(plan.keys)
    if any(forecast.role(name) in ("station", *vocabulary.COORDINATES) for name in used):
        return None
    station = forecast.with_role("station", among=(n for n in forecast.labels if n not in used))
    other_station = other.with_role(
        "station", among=(n for n in other.labels if n not in other_used)
    )
    return (station, other_station) if station and other_station else None


def no_common_labels(forecast: Description, other: Description, what: str) -> MissingOption:
    return MissingOption(
        f"the forecasts and the {what} have no labels in common: {forecast.source} has "
        f"{names.listing(forecast.labels) or 'none'}, and {other.source} has "
        f"{names.listing(other.labels) or 'none'}. Say which are the same with "
        f"{advise('join-keys', 'rename')}."
    )


def _rival_time(
    key: JoinKey, forecast: Description, other_columns: Collection[str], matched: set[str]
) -> str | None:
    """Return an unused column of either side that could be its valid time, if that was guessed."""
    given, time = forecast.given, key.forecast.time
    if time in dict(given.rename) or names.folded(time) == names.folded(key.other.time):
        return None
    unused = [
        [n for n in columns if n not in matched] for columns in (forecast.labels, other_columns)
    ]
    chosen = key.forecast.lead or time in (*given.time, *given.keys)
    rival = None if chosen else vocabulary.rival_time(time, unused[0])
    return rival or vocabulary.rival_time(key.other.time, unused[1])


def are_utc_and_local(one: str, other: str) -> bool:
    """Whether the first column of times is named for UTC, and the second for the local clock."""
    return "utc" in one.lower() and "local" in other.lower()


def names_instants(name: str, *, is_timestamp: bool) -> bool:
    """Whether midnights under this name are instants, and not whole days or months.

    pandas holds dates as midnights and saves midnights as dates, so the type alone does not tell.
    """
    name = name.lower()
    if is_timestamp:
        return "date" not in name or "time" in name
    return "time" in name and vocabulary.named_like([name], "valid") is not None


def has_own_units(forecast: Description, obs: Description) -> bool:
    """Whether the forecasts and the observations of one table have different columns of units."""
    units = [
        units_column(side.values[0], side.labels, observed=side is obs) for side in (forecast, obs)
    ]
    return units[0] != units[1]


def conflict_of_times(problem: str, stated: Timing, *, is_taken: bool = False) -> str:
    """The message for a `stated` valid time that is not the start plus the lead.

    `problem` describes the difference. `is_taken` says that the stated time is used all the same.
    """
    return (
        f"{problem}.{f' It is verified at {stated}.' if is_taken else ''} Say which is the valid "
        f"time: the sum with {advise('unclear-time', 'time_is', 'start')}, or {stated} with "
        f"{advise('unclear-time', 'time_is', 'valid')}."
    )


def labels_to_keep_apart(table: Description, *, with_models: bool) -> list[str]:
    """The columns whose different values seldom belong in one mean: models, variables and units."""
    models = [name for name in table.labels if names.folded(name) in vocabulary.MODELS]
    variable = variable_column(table.labels)
    # Units that differ between variables are reported with those. MET's reader has its own check.
    units = units_column(table.values[0], table.labels, observed=False)
    units = units if not variable and len(vocabulary.words(str(units))) == 1 else None
    return [*(models if with_models else ()), *filter(None, [variable, units])]


def pooling_doubt(table: Description, name: str, examples: list[object]) -> str:
    problem = f"{name!r} of {table.source} has several values, such as {names.listing(examples)}"
    if names.folded(name) in vocabulary.MODELS:
        remedy = f"If each is a system, add {advise('pooled-rows', 'system', name)}"
    else:
        remedy = f"To keep them apart, add {advise('pooled-rows', 'by', name)}"
    return f"{problem}, and their rows are scored together. {remedy}."
