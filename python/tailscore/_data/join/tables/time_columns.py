"""Which columns of a table of forecasts hold its times, by the options and else by their names."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from tailscore._base import names
from tailscore._base.conventions import role_of
from tailscore._data.join.request import Roles
from tailscore._data.join.tables.timing import Timing, may_be_valid, stem, with_role
from tailscore._data.parsing.meanings import Meanings
from tailscore._data.parsing.reading import Reading

_HOUR_OF_RUN = r"^((0?[0369]|1[258]|21)(:?00)?|[0-9]{1,2}z|)$"


class Times(NamedTuple):
    valid: Timing | None
    issue: Timing | None
    lead: str | None
    # The valid time once more, if a column states it and the options work it out too.
    restated: Timing | None


def find_times(
    columns: Sequence[str], roles: Roles, reading: Reading, survey: Callable[[str], Meanings]
) -> Times:
    lead = roles.lead or with_role(columns, "lead")
    # Beside a date, a "run" may hold dates too, or the hour of that date, or mere numbers.
    cycle, run = None, next(iter(names.matching("run", columns)), "")
    others = [name for name in columns if name != run]
    if run and lead and with_role(others, "start", "time"):
        runs = survey(run)
        cycle = run if runs.texts.str.contains(_HOUR_OF_RUN).all() else None
        columns = others if cycle or runs.times is None else columns
        if roles.apart and not cycle and _may_be_hours(runs):
            reading.warn(
                f"{run!r} was taken to number the runs. If it is the hour at which they start, "
                "call the column 'run_hour'."
            )

    def from_start(time: str, beside: Sequence[str], lead: str | None) -> Timing:
        timing = Timing.of(time, beside, lead)
        return timing._replace(clock=timing.clock or cycle)

    time, role = _valid_or_start(columns, lead, roles, reading.time_is)
    valid = issue = restated = None
    if time:
        valid = from_start(time, columns, lead) if role == "start" else Timing.of(time, columns)
        if role != "valid" and (more := [n for n in roles.time[1:] if n not in valid]):
            valid = valid._replace(clock=more[0])
    if start := with_role(columns, "start"):
        issue = from_start(start, [name for name in columns if stem(name) == stem(start)], None)
    start = roles.time[0] if roles.time else start
    if roles.apart and roles.lead and start and valid and start not in valid:
        restated = from_start(start, columns, lead)
    return Times(valid, issue, lead, restated)


def _may_be_hours(runs: Meanings) -> bool:
    """A few runs that count from 0 or 1 are plainly numbered."""
    found, hours = set(runs.texts), [str(hour) for hour in range(24)]
    counting = found in (set(hours[: len(found)]), set(hours[1 : len(found) + 1]))
    return found == set(hours) or (found < set(hours) and not counting)


def _valid_or_start(
    columns: Sequence[str], lead: str | None, roles: Roles, time_is: str | None
) -> tuple[str | None, str]:
    """The column from which the valid time follows, and its role: "valid", "start" or "time"."""
    chosen = roles.time[0] if roles.time else None
    if time_is == "valid" and chosen:
        return chosen, "valid"
    # Of several that have a role, one that an option names comes first.
    named = [*roles.time[:1], *(old for old, _ in roles.rename)]
    valid, start, plain = (
        with_role(named, role) or with_role(columns, role) for role in ("valid", "start", "time")
    )
    starts = [name for name in columns if role_of(name) == "start"]
    either = [name for name in starts if may_be_valid(name) and not lead]
    renamed = [
        old
        for old, new in roles.rename
        if role_of(new) in ("valid", "time") and (old in either or not role_of(old))
    ]
    if renamed:
        plain = renamed[0]
    elif not plain and 0 < len(either) < len(starts):
        plain = either[0]
    if not (start or plain):
        start = with_role(columns, "written")
    if start and time_is != "start" and not roles.lead:
        valid = valid or plain
    if valid:
        return valid, "valid"
    time = chosen or start or plain
    is_start = time_is == "start" if time_is else roles.lead or time == start
    return time, "start" if is_start else "time"
