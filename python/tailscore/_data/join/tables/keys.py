"""Choosing the labels on which forecasts meet another table's rows, or a grid's points."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import polars as pl

from tailscore._base import names
from tailscore._base.conventions import names_a_label, role_of
from tailscore._base.options import option
from tailscore._data.join.batch import Batch, Meant
from tailscore._data.join.request import COORDINATES
from tailscore._data.join.tables.forecasts import ForecastTable
from tailscore._data.join.tables.timing import PARTS_OF_TIME, Timing, stem, with_role
from tailscore._data.parsing.meanings import Meanings
from tailscore._data.parsing.reading import Reading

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


def columns_of(keys: Sequence[Key]) -> tuple[list[str], list[str]]:
    """Ours and theirs."""
    return [n for k in keys for n in k.ours.columns], [n for k in keys for n in k.theirs.columns]


def position_columns(columns: Sequence[str]) -> list[str]:
    """Those of latitude and longitude, or else none."""
    found = [name for role in COORDINATES if (name := with_role(columns, role))]
    return found if len(found) == 2 else []


def position_in(columns: Sequence[str], table: str) -> list[str]:
    if found := position_columns(columns):
        return found
    raise ValueError(f"{option('at')} needs columns of latitude and longitude in {table}.")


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
    observed, timing = what == "observations", cases.timing
    named = roles.keys if observed else ()
    keys = []
    if timing and (not named or timing.lead or timing.time in named):
        their_timing = _their_timing(timing, theirs, twins, timing.time in renamed)
        by_valid_time = analysis and (timing.lead or role_of(timing.time) == "valid")
        if their_timing and by_valid_time:
            keys.append(Key(timing, their_timing))
            twins = {n: t for n, t in twins.items() if role_of(n) not in ("start", "lead", "time")}
        elif their_timing and not _laid_out_alike(timing, their_timing, twins, observed):
            keys.append(Key(timing, their_timing))
    used, taken = columns_of(keys)
    keys += (
        Key.of(name, twin)
        for name, twin in twins.items()
        if name not in used and twin not in taken and (not named or name in named)
    )
    taken += twins.values()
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
    meant = {key: theirs.meant(key.theirs.time, reading).meanings for key in keys}
    if names_stations(keys):
        keys = [key for key in keys if role_of(key.theirs.time) not in COORDINATES]
    kept = [key for key in keys if _is_label(key, meant[key], len(theirs), named, observed)]
    doubtful = [key for key in keys if key not in kept]
    for key in sorted(doubtful, key=lambda k: (meant[k].is_fractional, len(meant[k]))):
        whole, recurs = not meant[key].is_fractional, 2 * len(meant[key]) <= len(theirs)
        left = repeats(kept) if kept and (whole or recurs) else 0
        worthy = left and (recurs or 3 * left >= len(theirs))
        if (whole and not kept) or (worthy and repeats([*kept, key]) < left):
            kept.append(key)
    return [key for key in keys if key in kept]


def _is_label(key: Key, theirs: Meanings, rows: int, named: Sequence[str], observed: bool) -> bool:
    """Whether a key counts even if the rows are told apart without it."""
    name, role = key.theirs.time, role_of(key.theirs.time)
    if not observed and role == "time" and name.lower().endswith("_date"):
        return bool(names.matching(name, [key.ours.time]))  # Not a station's "install_date".
    if key.ours.time in named or key.part or key.ours.lead:
        return True
    if role:
        return not role == role_of(key.ours.time) == "written"
    numbers_rows = theirs.typed.dtype.is_integer() and len(theirs) == rows > 1
    if named or (numbers_rows and names.folded(name) in _ROW_NUMBERS):
        return False
    steady = len(theirs) == 1 < rows and not theirs.is_fractional
    return steady or names_a_label(name) or not theirs.typed.dtype.is_numeric()


def names_stations(keys: Sequence[Key]) -> bool:
    return any(role_of(key.theirs.time) == "station" for key in keys)


def is_description(key: Key, theirs: Meanings) -> bool:
    """Whether a key may be text that describes the outcome, such as "sunny"."""
    varies = theirs.typed.dtype == pl.String and len(theirs) > 1
    varies = varies and not theirs.texts.str.contains("^[0-9]*$").all()
    return varies and not (names_a_label(key.ours.time) or names_a_label(key.theirs.time))


def may_be_label(key: Key, theirs: Meanings) -> bool:
    """Whether a key that was left out as a measurement could be an identifier."""
    name, whole = key.theirs.time, theirs.typed.dtype.is_numeric() and not theirs.is_fractional
    return whole and not role_of(name) and names.folded(name) not in _ROW_NUMBERS
