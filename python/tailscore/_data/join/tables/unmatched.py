"""Warnings of columns that were not matched, though the right observations may depend on them."""

from collections.abc import Sequence

from tailscore._base import names
from tailscore._base.conventions import role_of
from tailscore._base.options import advise
from tailscore._data.join.request import COORDINATES
from tailscore._data.join.tables.forecasts import ForecastTable
from tailscore._data.join.tables.keys import Key, columns_of, counterpart
from tailscore._data.join.tables.timing import may_be_valid, rival_time, with_role


def warn_of_times(cases: ForecastTable, keys: Sequence[Key], theirs: Sequence[str]) -> None:
    """Of ways in which forecasts may meet the wrong observations, and all of them pair."""
    warn, timing = cases.reading.warn, cases.timing
    used, taken = columns_of(keys)
    if timing and timing.time in used and not timing.lead and cases.reading.time_is != "valid":
        role, lead, issue = role_of(timing.time), cases.lead, cases.issue
        stated = role == "valid" or (issue and issue.time != timing.time)
        renamed = timing.time in dict(cases.roles.rename) and may_be_valid(timing.time)
        meant = renamed or timing.time in taken
        if lead and lead not in used and not stated:
            warn(
                f"the forecasts have leads in {lead!r}, and {timing.time!r} was taken as the time "
                f"at which they are valid. If it is when they were issued, add "
                f"{advise('unmatched-column', 'lead', lead)}; if not, "
                f"{advise('unmatched-column', 'time_is', 'valid')} says so."
            )
        elif not lead and (cases.reading.time_is or (role in ("start", "written") and not meant)):
            warn(
                f"no lead was found, so the forecasts are verified at {timing.time!r}. Name the "
                f"column of leads with {advise('unmatched-column', 'lead')}, or of valid times "
                f"with {advise('unmatched-column', 'time')}."
            )
    if timing and timing.lead and timing.time in used and timing.lead not in used:
        renaming = {timing.time: next(k.theirs.time for k in keys if k.ours.time == timing.time)}
        warn(
            f"the forecasts meet the observations at {timing.time!r}, without {timing.lead!r}. If "
            "that is the time of each observation, add "
            f"{advise('unmatched-column', 'rename', renaming)}."
        )
    timed = keys and keys[0].ours == timing
    if timed and (rival := _rival(keys[0], cases, theirs, {*used, *taken})):
        renaming = {keys[0].ours.time: keys[0].theirs.time}
        warn(
            f"the times were matched as {keys[0]}, but {rival!r} may be the valid time. Say which "
            f"columns are, as with {advise('unmatched-column', 'rename', renaming)}."
        )
    for old, new in cases.roles.rename:
        if theirs and old not in used and not names.matching(new, theirs):
            warn(f"the observations have no column {new!r}, so {old!r} was not matched with it.")


def warn_of_stations(
    cases: ForecastTable, keys: Sequence[Key], theirs: Sequence[str], what: str
) -> None:
    """If both sides name stations, and yet one station's values serve all."""
    used, taken = columns_of(keys)
    ours = with_role([name for name in cases.columns if name not in used], "station")
    other = with_role([name for name in theirs if name not in taken], "station")
    if ours and other and not any(role_of(name) in ("station", *COORDINATES) for name in used):
        same = counterpart(ours, theirs, dict(cases.roles.rename))
        remedy = (
            f"{ours!r} to {advise('unmatched-column', 'key')}"
            if same
            else advise("unmatched-column", "rename", {ours: other})
        )
        cases.reading.warn(
            f"the forecasts' {ours!r} was not matched with {other!r} of the {what}. If they "
            f"are the same, add {remedy}."
        )


def _rival(key: Key, cases: ForecastTable, theirs: Sequence[str], matched: set[str]) -> str | None:
    """A column of either side that could as well be its valid time, if that was a guess."""
    roles, time = cases.roles, key.ours.time
    if time in dict(roles.rename) or names.folded(time) == names.folded(key.theirs.time):
        return None
    chosen = key.ours.lead or time in (*roles.time, *roles.keys)
    ours = None if chosen else rival_time(time, [n for n in cases.columns if n not in matched])
    return ours or rival_time(key.theirs.time, [n for n in theirs if n not in matched])
