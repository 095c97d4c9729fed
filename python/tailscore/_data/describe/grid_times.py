"""Describing a grid, and choosing the coordinates that give its valid time.

An array may have any of a start, a lead and a valid time, or a plain "time" that could be the start
or the valid time. Its shape often tells which. Where nothing does, a plain "time" beside a lead is
read as the start, unlike in a table.
"""

import dataclasses
import functools
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from tailscore._base import names
from tailscore._base.conventions import RARER_LEADS, WINDOW_ENDS
from tailscore._base.digit_dates import from_digits
from tailscore._base.options import advise
from tailscore._data.describe import vocabulary
from tailscore._data.describe.description import Description
from tailscore._data.describe.grids import (
    NUMBERS,
    Coordinate,
    TimeNames,
    coordinates_of,
    likeliest_times,
    role_of_name,
)
from tailscore._data.describe.meanings import (
    is_span,
    meanings_of,
    stated_role,
    time_is_doubt,
    with_lead_unit,
)
from tailscore._data.describe.model import (
    Evidence,
    GivenOptions,
    MissingOption,
    Proposal,
    SourceTimes,
    Timing,
)
from tailscore._data.describe.quantity import quantity_of_array
from tailscore._data.describe.table_times import hour_of_run

_Labels = Mapping[str, Coordinate]


def describe_grid(array: Any, source: str, given: GivenOptions) -> Description:
    """Describe a DataArray. Options that name coordinates which it lacks are ignored.

    Each coordinate gets a role, and the start, the lead and the valid time are chosen among them.
    If no coordinate holds the valid time, it is the start plus the lead. `source` is what messages
    call the array, and `given` holds the user's options.
    """
    labels = coordinates_of(array)
    lead = given.lead if given.lead in labels else None
    given = dataclasses.replace(given, lead=lead, is_join=True)
    meanings, doubts = meanings_of(labels, given, source)
    values = ("value" if array.name is None else str(array.name),)
    # Only the quantity is kept, so that a description does not hold the array in memory.
    quantity = functools.partial(dataclasses.replace, quantity_of_array(array))
    grid = Description(source, labels, meanings, given, SourceTimes(), values, quantity, (*doubts,))

    likeliest = _amended(likeliest_times(labels, meanings), labels, given)
    start, lead, valid = _resolve_plain_time(labels, likeliest, given.time_is, source)
    # A name such as "tau" or "fh" is weak evidence of a lead, so the user is told that it is added.
    guessed = lead and not (given.lead or given.time_is or labels[lead].is_dimension)
    if guessed and RARER_LEADS.fullmatch(str(lead)) and start and not (likeliest.start or valid):
        grid = grid.with_doubt(
            f"{source} is verified at {start!r} + {lead!r}. If {start!r} is the valid time "
            f"already, say so with {advise('unclear-time', 'time_is', 'valid')}."
        )
    if start and lead and start == likeliest.valid:
        grid = grid.with_doubt(time_is_doubt(grid, start, is_added=True))
    period = _period_of(labels, lead)
    leads = list(dict.fromkeys(filter(None, (lead, period))))
    grid = functools.reduce(with_lead_unit, leads, grid)
    adds_lead = start and period and not valid
    # Leads of unknown unit beside starts such as 2024013112 are taken to be in hours.
    if adds_lead and not grid.unit(period) and (unit := _last_digits(labels[str(start)])):
        for name in leads:
            grid = grid.with_unit(name, Proposal(unit, Evidence.VALUES))
        grid = grid.with_doubt(
            f"{period!r} is taken to be in {unit}s, as the last digits of {start!r} are. If it is "
            f"not, give {advise('unclear-time', 'lead_unit')}."
        )
    clock, doubt = _clock_of(labels, str(start)) if adds_lead else (None, None)
    issue = Timing(start, clock=clock) if start else None
    start_plus_lead = issue and dataclasses.replace(issue, lead=period, lead_unit=grid.unit(period))
    window = WINDOW_ENDS if all(name in labels for name in WINDOW_ENDS) else None
    if valid:  # The start plus the lead is then kept only to be checked against it.
        restated = start_plus_lead if grid.unit(period) else None
        times = SourceTimes(Timing(valid), issue, lead, restated, window)
    else:
        times = SourceTimes(start_plus_lead, issue, lead, None, window)
    return dataclasses.replace(grid.with_doubt(doubt), times=times)


def period_of(grid: Description) -> str | None:
    """The coordinate that holds the length of each lead. See `_period_of`."""
    labels: Any = grid.labels
    return _period_of(labels, grid.times.lead)


def _period_of(labels: _Labels, lead: str | None) -> str | None:
    """Return the name of the coordinate that holds the length of each lead.

    That is `lead` itself, unless a coordinate with CF's standard name "forecast_period" lies along
    it, as when the dimension only numbers the steps.
    """
    for name, label in labels.items():
        if lead and stated_role(label) == "lead" and {*labels[lead].dims} <= {*label.dims}:
            return lead if label.kind == "date" else name
    return lead


def _last_digits(start: Coordinate) -> str | None:
    """The unit of the last digits of starts such as 2024013112, which here is "hour"."""
    if NUMBERS in start.variable.encoding or start.kind not in ("number", "text"):
        return None
    try:
        dates_and_unit = from_digits(start.variable.values.astype(float).ravel())
    except ValueError:
        return None
    return dates_and_unit and dates_and_unit[1]


def _clock_of(labels: _Labels, start: str) -> tuple[str | None, str | None]:
    """Return the coordinate, such as "init_hour", with the hour of the start, and any warning."""
    for name, label in labels.items():
        if label.kind != "number" or not {*label.dims} <= {*labels[start].dims}:
            continue
        if names.folded(name) in vocabulary.CYCLES and label.variable.max() < 24:
            return name, None
        if names.folded(name) == "run" and name != start:
            is_hour, doubt = hour_of_run(label)
            return name if is_hour else None, doubt
    return None, None


def _amended(likeliest: TimeNames, labels: _Labels, given: GivenOptions) -> TimeNames:
    """Correct the `likeliest` names of the times by the options `time` and `lead`."""
    named = (labels[name] for name in given.time if name in labels)
    time = next((label for label in named if given.lead or label.kind == "date"), None)
    lead = given.lead or likeliest.lead
    if time:
        # A hindcast has two axes of dates, and only the user knows which holds the starts.
        is_rival = likeliest.time and labels[likeliest.time].is_dimension and time.is_dimension
        has_no_time = not (likeliest.start or likeliest.valid or likeliest.time)
        if (is_rival and time.name not in (*likeliest, lead)) or has_no_time:
            likeliest = likeliest._replace(time=time.name)
    return likeliest._replace(lead=lead)


def _resolve_plain_time(
    labels: _Labels, likeliest: TimeNames, time_is: str | None, source: str
) -> tuple[str | None, str | None, str | None]:
    """Decide what a plain "time" is, and return the names of the start, lead and valid time.

    Beside a start it is the valid time, and beside a valid time it is the start.
    """
    start, lead, valid, time = likeliest
    lead_dims = set(labels[lead].dims) if lead else set()
    if time and start:
        times, starts = labels[time], labels[start]
        # A time with a dimension of its own, across the leads, is the real axis of starts, and the
        # other start is only a record of when the file was made. A time that varies with neither
        # the starts nor the leads is likewise incidental. Any other time beside a start is the
        # valid time.
        is_own_axis = times.dims and lead_dims and not {*times.dims} & (lead_dims | {*starts.dims})
        misses_lead = lead_dims and not lead_dims & {*times.dims, *starts.dims}
        is_incidental = (starts.dims and not times.dims) or misses_lead
        is_copy = lead and times.variable.equals(starts.variable)
        if is_own_axis:
            start = None
        elif valid or is_copy or (is_incidental and not stated_role(times)):
            time = None
        else:
            time, valid = None, time
    # Beside a valid time, a plain time is the start, unless it is a copy of the valid time. With no
    # lead, a plain time that has more dimensions takes the place of the valid time.
    if time is not None and valid is not None:
        if len(labels[time].dims) > len(labels[valid].dims) and not lead:
            valid = None
        elif labels[time].variable.equals(labels[valid].variable):
            valid = time if labels[time].is_dimension else valid
            time = None
        else:
            time, start = None, time
    # What is left is both a start and a valid time, or a single time. With a lead, it remains to
    # decide which of the two that single time is.
    single = start or time or valid
    if single is None or (start and valid):
        return start, lead, valid
    if lead is None:
        return (start, None, None) if start else (None, None, single)
    if stated_role(labels[single]) == "start":
        is_start = True
    elif time_is:
        is_start = time_is == "start"
    elif start or valid:
        is_start = bool(start)
    else:
        is_start = _is_start(labels[single], labels[lead], source)
    return (single, lead, None) if is_start else (None, lead, single)


def _is_start(time: Coordinate, lead: Coordinate, source: str) -> bool:
    """A plain time is the start, unless it moves with the lead or CF calls it the valid time."""
    if lead.dims == (time.name,) or lead.name in time.dims or lead.is_zero:
        return False
    if stated_role(time) != "time":
        return True
    if stated_role(lead) and {*lead.dims} <= {*time.dims}:
        return False
    raise MissingOption(
        f"the {time.name!r} of {source} could be when it starts or when it is valid. Say which "
        f"with {advise('unclear-time', 'time_is', 'start')} or "
        f"{advise('unclear-time', 'time_is', 'valid')}.",
        time_is="start",
    )


def states_valid_time(grid: Description) -> bool:
    """Whether a coordinate is a valid time by its name or its attributes, and not by a guess."""
    labels: Any = grid.labels
    return likeliest_times(labels, grid.meanings).valid is not None


def missing_lead_doubts(
    grid: Description, array: Any, time: str | None, observed: Collection[Any]
) -> Iterator[str]:
    """Yield a warning if a forecast in which no lead was found shows signs of having one.

    `time` is the coordinate at which it is verified, and `observed` names the observations' ones.
    """
    given = grid.given
    for dim in array.dims:
        if dim not in array.coords and role_of_name(dim) == "lead":
            raise ValueError(
                f"{grid.source} has no values along {dim!r}, so its leads are unknown."
            )
    if not time:
        return
    spans = [
        name
        for name, label in coordinates_of(array).items()
        if label.variable.size == 1 and name not in (*observed, *WINDOW_ENDS, time)
        if is_span(label) and not label.is_zero and stated_role(grid.labels[time]) != "time"
    ]
    if spans or grid.role(time) == "start" or given.lead_unit or given.time_is:
        which = f"If {spans[0]!r} is the lead, name it" if spans else "Name the lead"
        yield (
            f"no lead was found for {grid.source}, so it is verified at its {time!r}. "
            f"{which} with {advise('scalar-lead', 'lead')}."
        )
