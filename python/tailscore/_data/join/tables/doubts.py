"""Warnings about a join that succeeds, but may have matched the wrong rows.

Such a join gives plausible scores, so nothing else would reveal it. `label_doubts` looks at the
labels of a key that was used, as when only one side has a time zone. `warn_of_times` and
`warn_of_stations` look for columns that were not used and perhaps should have been.

A key is one condition of the join, such as `init + lead = date`, and "the other side" is the table
of observations, weights or thresholds. A column's distinct labels are available in several forms:
`written` as in the file, `typed` as numbers or dates, `texts` with case and spacing made uniform,
and `times` in UTC.
"""

from collections.abc import Iterator, Sequence

import polars as pl

from tailscore._base import names
from tailscore._base.arrays import Integers
from tailscore._base.conventions import role_of
from tailscore._base.options import advise
from tailscore._data.join.request import COORDINATES
from tailscore._data.join.tables.forecasts import ForecastTable
from tailscore._data.join.tables.keys import JoinKey, columns_of, counterpart
from tailscore._data.join.tables.timing import may_be_valid, rival_time, with_role
from tailscore._data.parsing.dates import period_minutes
from tailscore._data.parsing.meanings import Meanings, compared_as_times

# Text that includes a time of day, as in "2024-01-02 06:00", "2024010206" or "2024-01-02T06".
_CLOCK = r":|[0-9]{8}[T_ -]?[0-9]{2}|T[0-9]"


def label_doubts(
    forecast: Meanings, other: Meanings, found: Integers, key: JoinKey, what: str
) -> Iterator[str]:
    """Yield a warning for each sign that equal labels of a key do not mean the same thing.

    `found` gives the other side's label for each distinct label of the forecasts, or -1.
    """
    matched = pl.Series(found >= 0)
    if what == "observations" and len(forecast) > 1 and (forecast.is_blank & matched).any():
        yield (
            f"forecasts and {what} whose {key} is blank or NA were matched with each other. If "
            "that label is unknown, leave those rows out."
        )
    # Look for a label such as "007" that found no match although "7" did.
    if forecast.typed.dtype == pl.String and not matched.all():
        without_zeros = forecast.texts.str.replace(r"^0+([0-9]+)$", "${1}")
        if (
            unmatched := ~matched & without_zeros.is_in(without_zeros.filter(matched).to_list())
        ).any():
            yield (
                f"the forecasts have {key} both with and without leading zeros, so those with "
                f"{forecast.written.filter(unmatched)[0]!r} have no {what}. Spell each label in "
                "one way."
            )
    yield from _time_doubts(forecast, other, key)
    yield from _time_doubts(other, forecast, key)
    if (
        forecast.is_dated
        and matched.any()
        and forecast.written.dtype == other.written.dtype == pl.String
    ):
        # Times such as "2024-01-02 06:00 - 07:00" name a period, and are matched by its start. The
        # two periods must then be equally long.
        pairs = forecast.written.filter(matched), other.written[found[found >= 0]]
        if (differ := period_minutes(pairs[0]) != period_minutes(pairs[1])).any():
            yield (
                f"{pairs[0].filter(differ)[0]!r} was matched with {pairs[1].filter(differ)[0]!r}, "
                "which differs in length. Bring both sides to the same periods."
            )


def _time_doubts(one: Meanings, other: Meanings, key: JoinKey) -> Iterator[str]:
    """Yield the warnings about times. The caller tries both orders of the two sides."""
    # Columns called "time_utc" and "time_local" differ in zone although neither states one.
    named_as_zones = "utc" in one.written.name.lower() and "local" in other.written.name.lower()
    if (one.is_zoned or named_as_zones) and other.is_naive:
        yield f"only one side gives a time zone for {key}. The other was taken to be in UTC."
    if one.is_dated and other.times is None and other.not_a_time:
        yield f"{key} was compared as text, since {other.not_a_time!r} is no date like the others."
    if key.is_time and compared_as_times([one, other]) and (unit := _coarser_period(one, other)):
        yield (
            f"only one side of {key} has times within a {unit}, so each {unit} was matched with "
            f"its start alone. If it stands for the whole {unit}, aggregate first."
        )


def _are_instants(times: Meanings) -> bool:
    """Return whether the times are instants, and not whole days or months.

    pandas holds dates as midnights, and saves midnights as dates, so the column's name counts too.
    """
    name = times.written.name.lower()
    if times.written.dtype == pl.Datetime:
        return "date" not in name or "time" in name
    clock = times.written.drop_nulls().head(1).cast(pl.String).str.contains(_CLOCK).any()
    return clock or (role_of(name) == "valid" and "time" in name)


def _coarser_period(one: Meanings, other: Meanings) -> str | None:
    """Return "day" or "month" if `one` holds such periods and `other` has times within them."""
    if _are_instants(one) or one.times is None or other.times is None:
        return None
    coarse, finer = one.times.drop_nulls(), other.times.drop_nulls()
    # One midnight suggests a date, but one first of a month does not suggest a month.
    for unit, period, fewest_labels in (("day", "1d", 1), ("month", "1mo", 2)):
        starts = finer.dt.truncate(period)
        are_period_starts = (
            len(coarse) >= fewest_labels and (coarse == coarse.dt.truncate(period)).all()
        )
        if are_period_starts and starts.filter(starts != finer).is_in(coarse.implode()).any():
            return unit
    return None


def warn_of_times(
    cases: ForecastTable, keys: Sequence[JoinKey], other_columns: Sequence[str]
) -> None:
    """Warn if the forecasts may have been matched with observations at the wrong time."""
    warn, timing = cases.reading.warn, cases.timing
    forecast_used, other_used = columns_of(keys)
    if timing and timing.time in forecast_used:
        if not timing.lead:
            _warn_of_issue_time(cases, timing.time, forecast_used, other_used)
        elif timing.lead not in forecast_used:
            # The valid time is the issue time plus the lead, but the join used only the former.
            other_time = next(k.other.time for k in keys if k.forecast.time == timing.time)
            warn(
                f"the forecasts meet the observations at {timing.time!r}, without {timing.lead!r}. "
                "If that is the time of each observation, add "
                f"{advise('unmatched-column', 'rename', {timing.time: other_time})}."
            )
    if keys and keys[0].forecast == timing:  # The first key is the valid time, if any is.
        used = {*forecast_used, *other_used}
        if rival := _rival_time_column(keys[0], cases, other_columns, used):
            renaming = {keys[0].forecast.time: keys[0].other.time}
            warn(
                f"the times were matched as {keys[0]}, but {rival!r} may be the valid time. Say "
                f"which columns are, as with {advise('unmatched-column', 'rename', renaming)}."
            )
    for old, new in cases.roles.rename:
        if other_columns and old not in forecast_used and not names.matching(new, other_columns):
            warn(f"the observations have no column {new!r}, so {old!r} was not matched with it.")


def _warn_of_issue_time(
    cases: ForecastTable, time: str, forecast_used: Sequence[str], other_used: Sequence[str]
) -> None:
    """Warn if the column `time` was used as the valid time, but may be the time of issue."""
    reading, role, lead = cases.reading, role_of(time), cases.lead
    if reading.time_is == "valid":  # The user has said that it is the valid time.
        return
    if lead:
        has_other_issue_time = cases.issue and cases.issue.time != time
        if lead not in forecast_used and role != "valid" and not has_other_issue_time:
            reading.warn(
                f"the forecasts have leads in {lead!r}, and {time!r} was taken as the time at "
                "which they are valid. If it is when they were issued, add "
                f"{advise('unmatched-column', 'lead', lead)}; if not, "
                f"{advise('unmatched-column', 'time_is', 'valid')} says so."
            )
        return
    # A name such as "start_date" or "created_at" suggests a time of issue. It is no cause for doubt
    # if the user matched that column to the observations' time, or the observations use it too.
    matched_by_user = time in dict(cases.roles.rename) and may_be_valid(time)
    named_like_issue = role in ("start", "written") and not (matched_by_user or time in other_used)
    if reading.time_is == "start" or named_like_issue:
        reading.warn(
            f"no lead was found, so the forecasts are verified at {time!r}. Name the column of "
            f"leads with {advise('unmatched-column', 'lead')}, or of valid times with "
            f"{advise('unmatched-column', 'time')}."
        )


def warn_of_stations(
    cases: ForecastTable, keys: Sequence[JoinKey], other_columns: Sequence[str], what: str
) -> None:
    """Warn if both sides have a column of stations, but the join does not use it."""
    forecast_used, other_used = columns_of(keys)
    forecast_column = with_role(
        [name for name in cases.columns if name not in forecast_used], "station"
    )
    other_column = with_role([name for name in other_columns if name not in other_used], "station")
    if (
        forecast_column
        and other_column
        and not any(role_of(name) in ("station", *COORDINATES) for name in forecast_used)
    ):
        # If the names agree, the user's `key` left the column out. Otherwise it needs renaming.
        has_same_name = counterpart(forecast_column, other_columns, dict(cases.roles.rename))
        remedy = (
            f"{forecast_column!r} to {advise('unmatched-column', 'key')}"
            if has_same_name
            else advise("unmatched-column", "rename", {forecast_column: other_column})
        )
        cases.reading.warn(
            f"the forecasts' {forecast_column!r} was not matched with {other_column!r} of the "
            f"{what}. If they are the same, add {remedy}."
        )


def _rival_time_column(
    key: JoinKey, cases: ForecastTable, other_columns: Sequence[str], matched: set[str]
) -> str | None:
    """Return an unused column of either side that could be its valid time, if that was guessed."""
    roles, time = cases.roles, key.forecast.time
    if time in dict(roles.rename) or names.folded(time) == names.folded(key.other.time):
        return None
    # The forecasts' time is no guess if an option names it, or if a lead is added to it.
    chosen_by_user = key.forecast.lead or time in (*roles.time, *roles.keys)
    forecast_column = (
        None if chosen_by_user else rival_time(time, [n for n in cases.columns if n not in matched])
    )
    return forecast_column or rival_time(
        key.other.time, [n for n in other_columns if n not in matched]
    )
