"""Choosing the labels on which forecasts meet another table's rows, or a grid's points."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import polars as pl

from tailscore._base import names
from tailscore._base.conventions import names_a_label, role_of
from tailscore._base.options import option
from tailscore._pairing.batch import Batch, Meant
from tailscore._pairing.tables.forecasts import ForecastTable
from tailscore._pairing.tables.timing import (
    PARTS_OF_TIME,
    Timing,
    may_be_valid,
    rival_time,
    stem,
    with_role,
)
from tailscore._parsing.meanings import Meanings
from tailscore._parsing.reading import Reading

COORDINATES = ("latitude", "longitude")
# What a column that merely numbers the rows may be called.
_ROW_NUMBERS = ("index", "id", "row_id", "unnamed: 0", "__index_level_0__")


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

    @property
    def is_time(self) -> bool:
        return not self.part and role_of(self.theirs.time) in ("valid", "time", "start")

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


def candidate_keys(
    cases: ForecastTable, theirs: Sequence[str], what: str, *, analysis: bool = False
) -> list[Key]:
    """The valid time, and the columns that both sides have, or else those that were named.

    The starts and leads of an `analysis` have nothing to do with those of the forecasts.
    """
    roles, renamed = cases.roles, dict(cases.roles.rename)
    ours = [*cases.columns, *cases.borrowed]
    twins = {name: twin for name in ours if (twin := counterpart(name, theirs, renamed))}
    # A renamed column takes the place of one that has that name already.
    twins = {
        name: twin
        for name, twin in twins.items()
        if name in renamed or twin not in (twins.get(old) for old in renamed)
    }
    observed, timing = what == "observations", cases.timing()
    named = roles.keys * observed
    keys = []
    if timing and (not named or timing.lead or timing.time in named):
        their_timing = _their_timing(timing, theirs, twins, timing.time in renamed)
        if their_timing and analysis and (timing.lead or role_of(timing.time) == "valid"):
            keys.append(Key(timing, their_timing))
            twins = {n: t for n, t in twins.items() if role_of(n) not in ("start", "lead", "time")}
        elif their_timing and not _laid_out_alike(timing, their_timing, twins, observed):
            keys.append(Key(timing, their_timing))
    used = {name for key in keys for name in key.ours.columns}
    taken = {name for key in keys for name in key.theirs.columns}
    keys += (
        Key.of(name, twin)
        for name, twin in twins.items()
        if name not in used and twin not in taken and (not named or name in named)
    )
    taken |= set(twins.values())
    if timing and not observed:
        parts = (name for name in theirs if names.folded(name) in PARTS_OF_TIME)
        keys += (Key(timing, Timing(n), names.folded(n)) for n in parts if n not in taken)
    return keys


def _their_timing(
    ours: Timing, theirs: Sequence[str], twins: dict[str, str], renamed: bool
) -> Timing | None:
    twin = twins.get(ours.time) if renamed or not ours.lead else None
    if not (twin or ours.lead) and "start" in names.folded(ours.time):  # A period's start.
        twin = next((name for name in theirs if stem(name) == "start" and role_of(name)), None)
    if time := twin or with_role(theirs, "valid", "time"):
        return Timing.of(time, theirs)
    start, lead, written = (with_role(theirs, role) for role in ("start", "lead", "written"))
    if start and lead:
        return Timing.of(start, theirs, lead)
    return Timing.of(written, theirs) if written else None


def _laid_out_alike(ours: Timing, theirs: Timing, twins: dict[str, str], observed: bool) -> bool:
    """Whether to match the parts of the time one by one. A day's weight serves all its hours."""
    shared = [twins[name] for name in ours.columns if name in twins]
    if len(shared) == len(ours.columns) > 1:
        return True
    if ours.lead or twins.get(ours.time) != theirs.time:
        return False
    coarser = set(theirs.columns) <= set(shared) and len(ours.columns) > 1
    if names.folded(theirs.time) == "year":
        return coarser or not (ours.month and theirs.month)
    return coarser and not observed


def warn_of_doubts(cases: ForecastTable, keys: Sequence[Key], theirs: Sequence[str]) -> None:
    """Of ways in which forecasts may meet the wrong observations, and all of them pair."""
    warn, timing = cases.reading.warn, cases.timing()
    used = {name for key in keys for name in key.ours.columns}
    taken = {name for key in keys for name in key.theirs.columns}
    if timing and timing.time in used and not timing.lead and cases.reading.time_is != "valid":
        role, lead, issue = role_of(timing.time), cases.lead, cases.issue()
        stated = role == "valid" or (issue is not None and issue.time != timing.time)
        meant = timing.time in taken or (
            timing.time in dict(cases.roles.rename) and may_be_valid(timing.time)
        )
        if lead and lead not in used and not stated:
            warn(
                f"the forecasts have leads in {lead!r}, and {timing.time!r} was taken as the time "
                f"at which they are valid. If it is when they were issued, add "
                f"{option('lead', lead)}; if not, {option('time_is', 'valid')} says so."
            )
        elif not lead and (cases.reading.time_is or (role in ("start", "written") and not meant)):
            warn(
                f"no lead was found, so the forecasts are verified at {timing.time!r}. Name the "
                f"column of leads with {option('lead')}, or of valid times with {option('time')}."
            )
    if timing and timing.lead and timing.time in used and timing.lead not in used:
        renaming = {timing.time: next(k.theirs.time for k in keys if k.ours.time == timing.time)}
        warn(
            f"the forecasts meet the observations at {timing.time!r}, without {timing.lead!r}. If "
            f"that is the time of each observation, add {option('rename', renaming)}."
        )
    if keys and keys[0].ours == timing and (rival := _rival(keys[0], cases, theirs, used | taken)):
        renaming = {keys[0].ours.time: keys[0].theirs.time}
        warn(
            f"the times were matched as {keys[0]}, but {rival!r} may be the valid time. Say which "
            f"columns are, as with {option('rename', renaming)}."
        )
    for old, new in cases.roles.rename:
        if theirs and old not in used and not names.matching(new, theirs):
            warn(f"the observations have no column {new!r}, so {old!r} was not matched with it.")


def warn_of_stations(
    cases: ForecastTable, keys: Sequence[Key], theirs: Sequence[str], what: str
) -> None:
    """If both sides name stations, and yet one station's values serve all."""
    used = {name for key in keys for name in key.ours.columns}
    taken = {name for key in keys for name in key.theirs.columns}
    ours = with_role([name for name in cases.columns if name not in used], "station")
    other = with_role([name for name in theirs if name not in taken], "station")
    if ours and other and not any(role_of(name) in ("station", *COORDINATES) for name in used):
        same = counterpart(ours, theirs, dict(cases.roles.rename))
        remedy = f"{ours!r} to {option('key')}" if same else option("rename", {ours: other})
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


def without_measurements(
    keys: Sequence[Key],
    theirs: Batch,
    reading: Reading,
    repeats: Callable[[list[Key]], int],
    named: Sequence[str],
    *,
    observed: bool,
) -> list[Key]:
    """Leave out the columns that two tables merely happen to share.

    Text and dates are labels, and so are numbers with the name of one, and whole numbers that never
    change. Other numbers count if they are needed to tell the rows apart, which `repeats` says, and
    either recur or are whole and needed by most rows. If some columns are `named`, the others count
    only where needed too. Stations that are matched by name are not matched by position as well.
    """
    by_name = any(role_of(key.theirs.time) == "station" for key in keys)
    meant = {key: theirs.meant(key.theirs.time, reading).meanings for key in keys}
    kept: list[Key] = []
    doubtful: list[Key] = []
    for key, meanings in meant.items():
        name, role = key.theirs.time, role_of(key.theirs.time)
        if role in COORDINATES:
            kept += [key] * (not by_name)
        elif not observed and role == "time" and not _is_plainly_time(key):
            doubtful.append(key)  # such as the "install_date" in a list of stations
        elif key.ours.time in named or key.part or key.ours.lead:
            kept.append(key)
        elif role == "written" and role_of(key.ours.time) == "written":
            doubtful.append(key)
        elif role:
            kept.append(key)
        elif named or (names.folded(name) in _ROW_NUMBERS and _numbers_rows(meanings, theirs)):
            doubtful.append(key)
        elif not meanings.typed.dtype.is_numeric() or names_a_label(name):
            kept.append(key)
        else:
            steady = len(meanings) == 1 < len(theirs) and not meanings.is_fractional
            (kept if steady else doubtful).append(key)
    for key in sorted(doubtful, key=lambda k: (meant[k].is_fractional, len(meant[k]))):
        whole, recurs = not meant[key].is_fractional, 2 * len(meant[key]) <= len(theirs)
        left = repeats(kept) if kept and (whole or recurs) else 0
        worthy = left and (recurs or 3 * left >= len(theirs))
        if (whole and not kept) or (worthy and repeats([*kept, key]) < left):
            kept.append(key)
    return [key for key in keys if key in kept]


def _is_plainly_time(key: Key) -> bool:
    name = names.folded(key.theirs.time)
    return not name.endswith("_date") or name == names.folded(key.ours.time)


def is_description(key: Key, theirs: Meanings) -> bool:
    """Whether a key may be text that describes the outcome, such as "sunny"."""
    varies = theirs.typed.dtype == pl.String and len(theirs) > 1
    varies = varies and not theirs.texts.str.contains("^[0-9]*$").all()
    return varies and not (names_a_label(key.ours.time) or names_a_label(key.theirs.time))


def may_be_label(key: Key, theirs: Meanings) -> bool:
    """Whether a key that was left out as a measurement could be an identifier."""
    name, whole = key.theirs.time, theirs.typed.dtype.is_numeric() and not theirs.is_fractional
    return whole and not role_of(name) and names.folded(name) not in _ROW_NUMBERS


def _numbers_rows(meanings: Meanings, rows: Batch) -> bool:
    return meanings.typed.dtype.is_integer() and len(meanings) == len(rows) > 1
