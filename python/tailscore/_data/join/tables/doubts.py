"""Warnings about a join that succeeds, but may have matched the wrong rows.

Such a join gives plausible scores, so nothing else would reveal it. `label_doubts` looks at the
labels of a key that was used, as when only one side has a time zone. Doubts that the names of the
columns raise are in `_data/describe/doubts.py`.

A key is one condition of the join, such as `init + lead = date`, and "the other side" is the table
of observations, weights or thresholds. A column's distinct labels are available in several forms:
`written` as in the file, `typed` as numbers or dates, `texts` with case and spacing made uniform,
and `times` in UTC.
"""

from collections.abc import Iterator

import polars as pl

from tailscore._base.arrays import Integers
from tailscore._data.describe.clock_changes import clock_change_doubt
from tailscore._data.describe.doubts import one_zone_doubt
from tailscore._data.describe.plan import JoinKey
from tailscore._data.describe.vocabulary import are_utc_and_local, midnights_are_instants
from tailscore._data.join.tables.timing import has_several_offsets
from tailscore._data.parsing.dates import period_minutes
from tailscore._data.parsing.matching import DistinctLabels, compared_as_times

# Text that includes a time of day, as in "2024-01-02 06:00", "2024010206" or "2024-01-02T06".
_CLOCK = r":|[0-9]{8}[T_ -]?[0-9]{2}|T[0-9]"


def label_doubts(
    forecast: DistinctLabels, other: DistinctLabels, found: Integers, key: JoinKey, what: str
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
        like_a_match = without_zeros.is_in(without_zeros.filter(matched).to_list())
        if (unmatched := ~matched & ~forecast.is_blank & like_a_match).any():
            yield (
                f"the forecasts have {key} both with and without leading zeros, so those with "
                f"{forecast.written.filter(unmatched)[0]!r} have no {what}. Spell each label in "
                "one way."
            )
    # Starts with an offset from UTC give times in "Etc/GMT"; see `DistinctLabels.zone`.
    from_offsets = key.forecast.lead_unit in ("day", "week") and forecast.named_zone == "Etc/GMT"
    if from_offsets and has_several_offsets(other):
        yield clock_change_doubt(str(key.forecast.lead))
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


def _time_doubts(one: DistinctLabels, other: DistinctLabels, key: JoinKey) -> Iterator[str]:
    """Yield the warnings about times. The caller tries both orders of the two sides."""
    # Columns called "time_utc" and "time_local" differ in zone although neither states one.
    named_as_zones = are_utc_and_local(one.written.name, other.written.name)
    if (one.is_zoned or named_as_zones) and other.is_naive:
        yield one_zone_doubt(key)
    if one.is_dated and other.times is None and other.not_a_time:
        yield f"{key} was compared as text, since {other.not_a_time!r} is no date like the others."
    if key.is_time and compared_as_times([one, other]) and (unit := _coarser_period(one, other)):
        yield (
            f"only one side of {key} has times within a {unit}, so each {unit} was matched with "
            f"its start alone. If it stands for the whole {unit}, aggregate first."
        )


def _are_instants(times: DistinctLabels) -> bool:
    """Return whether the times are instants, and not whole days or months."""
    is_timestamp, first = times.written.dtype == pl.Datetime, times.written.drop_nulls().head(1)
    has_clock = not is_timestamp and first.cast(pl.String).str.contains(_CLOCK).any()
    return has_clock or midnights_are_instants(times.written.name, is_timestamp=is_timestamp)


def _coarser_period(one: DistinctLabels, other: DistinctLabels) -> str | None:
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
