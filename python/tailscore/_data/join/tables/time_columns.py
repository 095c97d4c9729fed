"""Deciding which columns of a forecast table hold its valid time, its issue time and its lead.

Options such as `time` and `lead` decide first. Without them, the names of the columns do:
"valid_time" is a valid time, and "init" with "lead_h" is an issue time to which the lead must be
added. The arithmetic is in `timing`.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from tailscore._base import names
from tailscore._base.conventions import role_of
from tailscore._data.join.request import Roles
from tailscore._data.join.tables.timing import Timing, may_be_valid, stem, with_role
from tailscore._data.parsing.meanings import Meanings
from tailscore._data.parsing.reading import Reading

# The hours at which models usually start, such as 0, 06, 1200 or 18z, or a blank.
_HOUR_OF_RUN = r"^((0?[0369]|1[258]|21)(:?00)?|[0-9]{1,2}z|)$"


class TimeColumns(NamedTuple):
    """The time columns of a table of forecasts. Each is None if the table lacks it."""

    valid: Timing | None
    issue: Timing | None
    lead: str | None
    # The issue time plus the lead, if a column also states the valid time. The two must agree.
    restated: Timing | None


def find_times(
    columns: Sequence[str], roles: Roles, reading: Reading, scan: Callable[[str], Meanings]
) -> TimeColumns:
    """Choose the time columns. `scan` returns a column's distinct labels, if a name is unclear."""
    lead = roles.lead or with_role(columns, "lead")
    # In a table that also has a date, a column called "run" may hold the issue time, or the hour of
    # the run on that date, or just a serial number. Only its values can tell.
    cycle, run = None, next(iter(names.matching("run", columns)), "")
    others = [name for name in columns if name != run]
    if run and lead and with_role(others, "start", "time"):
        runs = scan(run)
        cycle = run if runs.texts.str.contains(_HOUR_OF_RUN).all() else None
        columns = others if cycle or runs.times is None else columns
        if roles.is_join and not cycle and _may_be_hours(runs):
            reading.warn(
                f"{run!r} was taken to number the runs. If it is the hour at which they start, "
                "call the column 'run_hour'."
            )

    def from_start(time: str, others: Sequence[str], lead: str | None) -> Timing:
        timing = Timing.of(time, others, lead)
        return timing._replace(clock=timing.clock or cycle)

    time, role = _valid_or_start(columns, lead, roles, reading.time_is)
    valid = issue = restated = None
    if time:
        valid = from_start(time, columns, lead) if role == "start" else Timing.of(time, columns)
        # A second column in the option `time`, as in date and hour, is the time of day.
        if role != "valid" and (more := [n for n in roles.time[1:] if n not in valid]):
            valid = valid._replace(clock=more[0])
    if start := with_role(columns, "start"):
        issue = from_start(start, [name for name in columns if stem(name) == stem(start)], None)
    start = roles.time[0] if roles.time else start
    if roles.is_join and roles.lead and start and valid and start not in valid:
        restated = from_start(start, columns, lead)
    return TimeColumns(valid, issue, lead, restated)


def _may_be_hours(runs: Meanings) -> bool:
    """Return whether run labels could be hours of the day.

    Labels that count up from 0 or 1 are taken as run numbers, unless they are exactly 0 to 23.
    """
    found, hours = set(runs.texts), [str(hour) for hour in range(24)]
    counting = found in (set(hours[: len(found)]), set(hours[1 : len(found) + 1]))
    return found == set(hours) or (found < set(hours) and not counting)


def _valid_or_start(
    columns: Sequence[str], lead: str | None, roles: Roles, time_is: str | None
) -> tuple[str | None, str]:
    """Return the column from which the valid time follows, and its role.

    The role is "valid", "start" (the lead must be added), or "time" if nothing says which it is.
    """
    chosen = roles.time[0] if roles.time else None
    if time_is == "valid" and chosen:
        return chosen, "valid"
    # If several columns could have a role, prefer one that an option names.
    named = [*roles.time[:1], *(old for old, _ in roles.rename)]
    valid, start, plain = (
        with_role(named, role) or with_role(columns, role) for role in ("valid", "start", "time")
    )
    # With no lead, a name such as "start_date" may be the start of the forecast period, and so a
    # valid time. It is used as one if the user renamed it to a time, or if another column is more
    # clearly the time of issue.
    starts = [name for name in columns if role_of(name) == "start"]
    ambiguous = [name for name in starts if may_be_valid(name) and not lead]
    renamed = [
        old
        for old, new in roles.rename
        if role_of(new) in ("valid", "time") and (old in ambiguous or not role_of(old))
    ]
    if renamed:
        plain = renamed[0]
    elif not plain and 0 < len(ambiguous) < len(starts):
        plain = ambiguous[0]
    if not (start or plain):
        start = with_role(columns, "written")
    # Where a table has both an issue time and a plain "date", the date is the valid time.
    if start and time_is != "start" and not roles.lead:
        valid = valid or plain
    if valid:
        return valid, "valid"
    time = chosen or start or plain
    is_start = time_is == "start" if time_is else roles.lead or time == start
    return time, "start" if is_start else "time"
