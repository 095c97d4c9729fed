"""Signs, in the labels themselves, that those which are equal do not mean the same."""

from collections.abc import Iterator

import polars as pl

from tailscore._base.arrays import Integers
from tailscore._base.conventions import role_of
from tailscore._data.join.tables.keys import Key
from tailscore._data.parsing.dates import period_minutes
from tailscore._data.parsing.meanings import Meanings, compared_as_times

_CLOCK = r":|[0-9]{8}[T_ -]?[0-9]{2}|T[0-9]"


def doubts(ours: Meanings, theirs: Meanings, found: Integers, key: Key, what: str) -> Iterator[str]:
    """`found` is their label for each of ours, or -1."""
    met = pl.Series(found >= 0)
    if what == "observations" and len(ours) > 1 and (ours.is_blank & met).any():
        yield (
            f"forecasts and {what} whose {key} is blank or NA were matched with each other. If "
            "that label is unknown, leave those rows out."
        )
    if ours.typed.dtype == pl.String and not met.all():
        bare = ours.texts.str.replace(r"^0+([0-9]+)$", "${1}")
        if (lost := ~met & bare.is_in(bare.filter(met).to_list())).any():
            yield (
                f"the forecasts have {key} both with and without leading zeros, so those with "
                f"{ours.written.filter(lost)[0]!r} have no {what}. Spell each label in one way."
            )
    for one, other in ((ours, theirs), (theirs, ours)):
        yield from _of_times(one, other, key)
    if ours.is_dated and met.any() and ours.written.dtype == theirs.written.dtype == pl.String:
        sides = ours.written.filter(met), theirs.written[found[found >= 0]]
        if (differ := period_minutes(sides[0]) != period_minutes(sides[1])).any():
            yield (
                f"{sides[0].filter(differ)[0]!r} was matched with {sides[1].filter(differ)[0]!r}, "
                "which differs in length. Bring both sides to the same periods."
            )


def _of_times(one: Meanings, other: Meanings, key: Key) -> Iterator[str]:
    by_name = "utc" in one.written.name.lower() and "local" in other.written.name.lower()
    if (one.is_zoned or by_name) and other.is_naive:
        yield f"only one side gives a time zone for {key}. The other was taken to be in UTC."
    if one.is_dated and other.times is None and other.not_a_time:
        yield f"{key} was compared as text, since {other.not_a_time!r} is no date like the others."
    if key.is_time and compared_as_times([one, other]) and (unit := _coarser(one, other)):
        yield (
            f"only one side of {key} has times within a {unit}, so each {unit} was matched with "
            f"its start alone. If it stands for the whole {unit}, aggregate first."
        )


def _are_moments(times: Meanings) -> bool:
    """pandas holds dates as midnights and saves midnights as dates, so the name counts too."""
    name = times.written.name.lower()
    if times.written.dtype == pl.Datetime:
        return "date" not in name or "time" in name
    clock = times.written.drop_nulls().head(1).cast(pl.String).str.contains(_CLOCK).any()
    return clock or (role_of(name) == "valid" and "time" in name)


def _coarser(one: Meanings, other: Meanings) -> str | None:
    """The day or the month, if `one` holds those and the other's times divide them."""
    if _are_moments(one) or one.times is None or other.times is None:
        return None
    whole, finer = one.times.drop_nulls(), other.times.drop_nulls()
    for unit, every, fewest in (("day", "1d", 1), ("month", "1mo", 2)):
        starts = finer.dt.truncate(every)
        round_ = len(whole) >= fewest and (whole == whole.dt.truncate(every)).all()
        if round_ and starts.filter(starts != finer).is_in(whole.implode()).any():
            return unit
    return None
