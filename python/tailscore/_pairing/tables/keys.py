"""Choosing the labels on which forecasts meet another table's rows, or a grid's points."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from tailscore._base import names
from tailscore._base.conventions import role_of
from tailscore._base.options import option
from tailscore._pairing.batch import Batch, Meant
from tailscore._pairing.tables.forecasts import ForecastTable
from tailscore._pairing.tables.timing import PARTS_OF_TIME, Timing, with_role
from tailscore._parsing.meanings import Meanings
from tailscore._parsing.reading import Reading

COORDINATES = ("latitude", "longitude")


class Key(NamedTuple):
    """A column of the forecasts and its counterpart. Times may be put together from several."""

    ours: Timing
    theirs: Timing
    part: str | None = None  # of our valid time, such as its month

    @classmethod
    def of(cls, ours: str, theirs: str) -> "Key":
        return cls(Timing(ours), Timing(theirs))

    def __str__(self) -> str:
        ours = f"the {self.part} of {self.ours}" if self.part else str(self.ours)
        alike = self.part or names.folded(ours) == names.folded(str(self.theirs))
        return ours if alike else f"{ours} = {self.theirs}"

    def of_cases(self, batch: Batch, reading: Reading) -> Meant:
        meanings, codes = self.ours.valid(batch, reading)
        if self.part is None:
            return Meant(meanings, codes)
        if meanings.times is None:
            raise ValueError(f"{self.ours} holds no dates, so it has no {self.part}.")
        parts = meanings.times.to_frame().select(PARTS_OF_TIME[self.part]).to_series()
        return Meant(Meanings(parts, reading), codes)


def counterpart(name: str, others: Sequence[str], renamed: dict[str, str]) -> str | None:
    """What the other side calls a column or a dimension."""
    if found := names.matching(renamed.get(name, name), others) or names.matching(name, others):
        return found[0]
    role = role_of(name)
    return with_role(others, role) if role in COORDINATES and name not in renamed else None


def candidate_keys(cases: ForecastTable, theirs: Sequence[str], what: str) -> list[Key]:
    """The valid time, and the columns that both sides have, or else those that were named."""
    roles, renamed = cases.roles, dict(cases.roles.rename)
    twins = {name: twin for name in cases.columns if (twin := counterpart(name, theirs, renamed))}
    # A renamed column takes the place of one that has that name already.
    twins = {
        name: twin
        for name, twin in twins.items()
        if name in renamed or twin not in (twins.get(old) for old in renamed)
    }
    keys = []
    if (timing := cases.timing()) is not None:
        their_time = twins.get(timing.time)
        if timing.lead and timing.time not in renamed:
            their_time = with_role(theirs, "valid", "time")
        their_time = their_time or with_role(theirs, "valid", "time")
        alike = all(name in twins for name in timing.columns)  # and so laid out as we are
        wanted = not roles.keys or timing.lead or timing.time in roles.keys
        if their_time and wanted and not (alike and (timing.lead or timing.clock)):
            keys.append(Key(timing, Timing.of(their_time, theirs)))
    used = {name for key in keys for name in key.ours.columns}
    taken = {name for key in keys for name in key.theirs.columns}
    keys += (
        Key.of(name, twin)
        for name, twin in twins.items()
        if name not in used and twin not in taken and (not roles.keys or name in roles.keys)
    )
    taken |= set(twins.values())
    if timing is not None and what != "observations":
        parts = (name for name in theirs if names.folded(name) in PARTS_OF_TIME)
        keys += (Key(timing, Timing(n), names.folded(n)) for n in parts if n not in taken)
    return keys


def warn_of_doubts(cases: ForecastTable, keys: Sequence[Key], theirs: Sequence[str]) -> None:
    """Of ways in which forecasts may meet the wrong observations, and all of them pair."""
    warn, timing = cases.reading.warn, cases.timing()
    used = {name for key in keys for name in key.ours.columns}
    taken = {name for key in keys for name in key.theirs.columns}
    if timing and timing.time in used and not timing.lead and cases.reading.time_is != "valid":
        role, lead = role_of(timing.time), cases.lead
        stated = role == "valid" or with_role(cases.columns, "start") not in (None, timing.time)
        if lead and lead not in used and not stated:
            warn(
                f"the forecasts have leads in {lead!r}, and {timing.time!r} was taken as the time "
                f"at which they are valid. If it is when they were issued, add "
                f"{option('lead', lead)}; if not, {option('time_is', 'valid')} says so."
            )
        elif not lead and (cases.reading.time_is or (role == "start" and timing.time not in taken)):
            warn(
                f"no lead was found, so the forecasts are verified at {timing.time!r}. Name the "
                f"column of leads with {option('lead')}."
            )
    ours = with_role([name for name in cases.columns if name not in used], "station")
    other = with_role([name for name in theirs if name not in taken], "station")
    if ours and other and not any(role_of(name) in ("station", *COORDINATES) for name in used):
        renaming = {ours: other}
        warn(
            f"the forecasts' {ours!r} was not matched with the observations' {other!r}. If they "
            f"are the same, add {option('rename', renaming)}."
        )


def without_measurements(
    keys: Sequence[Key], theirs: Batch, reading: Reading, repeats: Callable[[list[Key]], int]
) -> list[Key]:
    """Leave out the columns of numbers that two tables merely happen to share.

    Text and dates are labels, and so are numbers with the name of one. Other whole numbers count
    if they never change, or if they recur and are needed to tell the rows apart, which `repeats`
    says. Stations that are matched by name are not matched by position too.
    """
    named = any(role_of(key.theirs.time) == "station" for key in keys)
    kept: list[Key] = []
    doubtful: list[Key] = []
    for key in keys:
        name = key.theirs.time
        meanings, role = theirs.meant(name, reading).meanings, role_of(name)
        if role in COORDINATES:
            kept += [key] * (not named)
        elif role or key.part or not meanings.typed.dtype.is_numeric() or _names_a_label(name):
            kept.append(key)
        elif not meanings.is_fractional:
            (kept if len(meanings) == 1 < len(theirs) else doubtful).append(key)
    for key in sorted(doubtful, key=lambda k: len(theirs.meant(k.theirs.time, reading).meanings)):
        recurs = 2 * len(theirs.meant(key.theirs.time, reading).meanings) <= len(theirs)
        if not kept or (recurs and repeats([*kept, key]) < repeats(kept)):
            kept.append(key)
    return [key for key in keys if key in kept]


def _names_a_label(name: str) -> bool:
    last = names.folded(name).replace("_", " ").split()[-1]
    return last in {
        *("id", "code", "index", "key", "zone", "region", "area", "cell", "x", "y", "level"),
        *("height", "depth", "minute", "hour", "day", "week", "month", "quarter", "period"),
    }
