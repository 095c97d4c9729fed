"""Describing a table, and choosing the columns that give its valid time.

Options such as `time` and `lead` decide first. Without them, the roles of the columns do:
"valid_time" is a valid time, and "init" with "lead_h" is a start to which the lead must be added. A
time may also be spread over several columns, such as a date and an hour. A plain "time" or "date"
beside a lead is read as the valid time, unlike in a grid.

The roles in time are "start" (the issue time), "lead", "valid", "time" for a plain name that could
be the start or the valid time, and "written" for one such as "created_at". A `Timing` lists the
columns that add up to one time, such as a date, an hour and a lead.
"""

import dataclasses
import re
from collections.abc import Mapping, Sequence

from tailscore._base import names
from tailscore._data.describe import vocabulary
from tailscore._data.describe.description import Description
from tailscore._data.describe.meanings import meanings_of, time_is_doubt, with_lead_unit
from tailscore._data.describe.model import GivenOptions, Label, SourceTimes, Timing
from tailscore._data.describe.vocabulary import CLOCKS, CYCLES, HOURS, stem

# The hours at which models usually start, such as 0, 06, 1200 or 18z.
_HOUR_OF_RUN = re.compile(r"(0?[0369]|1[258]|21)(:?00)?|[0-9]{1,2}z|0+")


def describe_table(source: str, labels: Mapping[str, Label], given: GivenOptions) -> Description:
    """Describe a table from its columns of labels."""
    meanings, doubts = meanings_of(labels, given, source)
    table = Description(source, labels, meanings, given, doubts=(*doubts,))
    if lead := given.lead or _likeliest_lead(table):
        table = with_lead_unit(table, lead)
    columns, cycle = list(labels), None
    # In a table that also has a date, a column called "run" may hold the start, or the hour of the
    # run on that date, or just a serial number. Only its values can tell.
    run = next(iter(names.matching("run", columns)), "")
    others = [name for name in columns if name != run]
    if run and lead and table.with_role("start", "time", among=others):
        is_hour, doubt = hour_of_run(labels[run])
        table = table.with_doubt(doubt if given.is_join and run not in given.time else None)
        cycle = run if is_hour else None
        columns = columns if labels[run].holds_times and not is_hour else others
    times = _find_times(table, columns, lead, cycle)
    has_no_start = lead and times.valid and not table.with_role("start", "time", "written")
    if has_no_start and times.valid and not times.valid.lead and given.time_is == "start":
        table = table.with_doubt(time_is_doubt(table, times.valid.time, is_added=False))
    return dataclasses.replace(table, times=times)


def _likeliest_lead(table: Description) -> str | None:
    """Of several columns named like a lead, "step" comes first, then "step_type", then "fh"."""

    def rank(name: str) -> tuple[bool, bool]:
        last = vocabulary.words(name)[1:][-1:]
        has_usual_suffix = not last or last[0] in ("time", "period", "timedelta", "month")
        has_other_suffix = not (has_usual_suffix or vocabulary.unit_in_name(name))
        return not vocabulary.has_role(name), has_other_suffix

    return min((n for n in table.labels if table.role(n) == "lead"), key=rank, default=None)


def hour_of_run(run: Label) -> tuple[bool, str | None]:
    """Whether a label called "run" holds the hour at which each run starts, and any doubt of it."""
    texts = {text.lower().removesuffix(".0") for text in run.distinct_values(selected=False)}
    texts -= {"", "na", "nan"}
    if all(map(_HOUR_OF_RUN.fullmatch, texts)):
        if texts and texts <= {"3", "6", "9"}:
            return True, (
                f"{run.name!r} holds only {names.listing(sorted(map(int, texts)))}, which was "
                "taken as the hour at which the runs start. If it is, call it 'run_hour'. If it "
                "numbers the runs, call it 'run_number'."
            )
        return True, None
    # Labels that count up from 0 or 1 are taken as run numbers, unless they are exactly 0 to 23.
    texts, hours = {text.lstrip("0") or "0" for text in texts}, [str(hour) for hour in range(24)]
    counting = texts in (set(hours[: len(texts)]), set(hours[1 : len(texts) + 1]))
    if texts == set(hours) or (texts < set(hours) and not counting):
        return False, (
            f"{run.name!r} was taken to number the runs. If it is the hour at which they start, "
            "call the column 'run_hour'."
        )
    return False, None


def _find_times(
    table: Description, columns: Sequence[str], lead: str | None, cycle: str | None
) -> SourceTimes:
    """Choose the columns of the valid time, the start and the window, from among `columns`.

    `lead` is the column of leads, and `cycle` one that holds the hour of the start. Either may be
    None.
    """
    given = table.given

    def from_start(time: str, others: Sequence[str], lead: str | None) -> Timing:
        timing = timing_of(table, time, lead, others)
        return dataclasses.replace(timing, clock=timing.clock or cycle)

    time, role = _valid_or_start(table, columns, lead)
    valid = issue = restated = None
    if time:
        is_start = role == "start"
        valid = (
            from_start(time, columns, lead) if is_start else timing_of(table, time, None, columns)
        )
        # A second column in the option `time` is the time of day.
        if role != "valid" and (more := [name for name in given.time[1:] if name not in valid]):
            valid = dataclasses.replace(valid, clock=more[0])
    if start := table.with_role("start", among=columns):
        issue = from_start(start, [name for name in columns if stem(name) == stem(start)], None)
    if given.lead and given.time:
        start = given.time[0]
    elif not start and role == "valid":  # as in the frames that cfgrib's arrays become
        start = next(iter(names.matching("time", columns)), None)
    # If the table has a valid time as well as a start and a lead, the join checks that they agree.
    has_both = lead and start and valid and start not in valid
    if has_both and given.is_join and given.time_is != "valid" and (given.lead or table.unit(lead)):
        restated = from_start(str(start), [n for n in columns if valid and n not in valid], lead)
    return SourceTimes(valid, issue, lead, restated, _window_columns(table, valid))


def _valid_or_start(
    table: Description, columns: Sequence[str], lead: str | None
) -> tuple[str | None, str]:
    """Return the column from which the valid time follows, and its role.

    The role is "valid", "start" (the lead must be added), or "time" if nothing says which it is.
    """
    given = table.given
    chosen = given.time[0] if given.time else None
    if given.time_is == "valid" and chosen:
        return chosen, "valid"
    # If several columns could have a role, prefer one that an option names.
    named = [*given.time[:1], *(old for old, _ in given.rename)]
    valid, start, plain_time = (
        table.with_role(role, among=named) or table.with_role(role, among=columns)
        for role in ("valid", "start", "time")
    )
    # Two kinds of column stand in for a plain time: one that the user renamed to the observations'
    # time, and a name such as "start_date" in a table that has a surer start and no lead.
    starts = [name for name in columns if table.role(name) == "start"]
    ambiguous = [name for name in starts if vocabulary.may_be_valid(name) and not lead]
    renamed = [
        old
        for old, new in given.rename
        if vocabulary.named_like([new], "valid", "time")
        if old in ambiguous or not table.role(old)
    ]
    if renamed:
        plain_time = renamed[0]
    elif not plain_time and 0 < len(ambiguous) < len(starts):
        plain_time = ambiguous[0]
    if not (start or plain_time):
        start = table.with_role("written", among=columns)
    # Beside a start, a plain time is the valid time, unless the options ask for the lead to be
    # added.
    if start and given.time_is != "start" and not given.lead:
        valid = valid or plain_time
    if valid:
        return valid, "valid"
    time = chosen or start or plain_time
    is_start = given.time_is == "start" if given.time_is else given.lead or time == start
    return time, "start" if is_start else "time"


def timing_of(
    table: Description, time: str, lead: str | None = None, among: Sequence[str] | None = None
) -> Timing:
    """Start from the column `time`, and find by name any columns that complete it."""
    columns = [name for name in (table.labels if among is None else among) if name != time]
    others = {names.folded(name): name for name in columns if table.role(name) != "lead"}
    month = others.get("month") if names.folded(time) == "year" else None
    day = month and others.get("day")
    same_stem = [name for key, name in others.items() if stem(key) == stem(time)]
    clocks = [name for name in same_stem if names.folded(name).endswith(CLOCKS)]
    # A column called just "hour" or "time" usually completes the date. But in a table with an
    # "issue_time", "hour" is the hour of delivery. With a "valid_time", "time" is the start.
    clock_names: tuple[str, ...] = CLOCKS
    if "time" in names.folded(time):
        clock_names = () if table.role(time) == "start" else HOURS
    clocks += [others[key] for key in (*clock_names, *(CYCLES if lead else ())) if key in others]
    clock = None if month and not day else next(iter(clocks), None)
    minutes = [name for name in same_stem if names.folded(name).endswith("minute")]
    minute = clock and next(iter(minutes), others.get("minute"))
    return Timing(time, month, day, clock, minute, lead, table.unit(lead))


def _window_columns(table: Description, valid: Timing | None) -> tuple[str, str] | None:
    """A pair of columns such as "period_start" and "period_end" that hold dates."""
    if not table.given.is_join:
        return None
    for pair in vocabulary.edge_pairs(table.labels):
        is_start_of_run = valid and valid.lead and valid.time == pair[0]
        if not is_start_of_run and all(table.labels[name].holds_times for name in pair):
            return pair
    return None


def has_windows(table: Description, matched: Sequence[str]) -> bool:
    """Whether a table's pair of starts and ends is the window of each value.

    It is if they are named as a window, or if one of them is `matched` with the other side's times.
    Otherwise a "start_date" and an "end_date" may only say when a station was open.
    """
    return any(
        name in matched or vocabulary.names_a_window(name) for name in table.times.window or ()
    )
