"""The cases of several tables of forecasts as one batch, in which each system keeps all its own."""

from collections.abc import Hashable, Sequence

import numpy as np
import polars as pl

from tailscore._base import names
from tailscore._base.arrays import Integers
from tailscore._base.conventions import role_of
from tailscore._base.options import advise
from tailscore._data.join.batch import Batch, Values
from tailscore._data.join.tables.index import RowIndex
from tailscore._data.join.tables.side_by_side import Part
from tailscore._data.parsing.meanings import joint_codes
from tailscore._data.parsing.reading import Reading
from tailscore._scoring.groups.columns import join_columns
from tailscore._scoring.groups.labels import Labels, combine, rank


def merged(parts: Sequence[Part], by: Sequence[str], *, each_once: bool) -> Batch:
    """A part that lacks some of the labels, as climatology lacks leads, serves all their values.

    With `each_once`, it does so only if the cases are grouped `by` one that it lacks.
    """
    reading, cases = parts[0].source.reading, _codes(parts)
    full = max(cases, key=len)
    complete = [own for own in cases if len(own) == len(full)]
    stacked = [Labels(full[k].values, np.concatenate([c[k].codes for c in complete])) for k in full]
    every = dict(zip(full, combine(stacked)[1], strict=True))
    rows = [_rows_of(part, own, every) for part, own in zip(parts, cases, strict=True)]
    for at, (source, batch, identity) in enumerate(parts):
        lacking = [key.strip("'") for key in full if key not in identity]
        if lacking and each_once and set(by) <= set(batch.labels):
            rows = _just_once(rows, at, len(batch))
        elif lacking and (np.bincount(rows[at] + 1, minlength=len(batch) + 1)[1:] != 1).any():
            reading.note(
                f"{source.name} has no {names.listing(lacking)}, so its forecasts count once for "
                "each that other systems have."
            )
    taken = [(part.cases, own) for part, own in zip(parts, rows, strict=True)]
    for name in by:
        if not np.any([own >= 0 for batch, own in taken if name in batch.labels], 0).all():
            reading.warn(f"cases that only the tables without {name!r} have are in no group.")

    forecasts: dict[str, Values] = {}
    values: dict[Hashable, Values] = {}
    for batch, own in taken:
        if twice := forecasts.keys() & batch.forecasts:
            raise ValueError(f"two tables have a system called {twice.pop()!r}.")
        forecasts |= {name: _spread(theirs, own) for name, theirs in batch.forecasts.items()}
        for kind, theirs in batch.values.items():
            found = _spread(theirs, own)
            values[kind] = np.where(np.isnan(found), values.get(kind, np.nan), found)
    origins = [(set(batch.forecasts), batch.place, own) for batch, own in taken]

    def place(case: int, of: str = "") -> str:
        having = (origin for origin in origins if origin[2][case] >= 0)
        _, theirs, own = max(having, key=lambda origin: of in origin[0])
        return theirs(int(own[case]), of)

    columns = dict.fromkeys(name for batch, _ in taken for name in batch.labels)
    return Batch(forecasts, values, {n: _labels(n, taken, reading) for n in columns}, place)


def _codes(parts: Sequence[Part]) -> list[dict[str, Labels]]:
    """Each part's identity, in numbers that all share."""
    fullest = max((part.identity for part in parts), key=len)
    for part in parts:
        if others := [key for key in part.identity if key not in fullest]:
            raise ValueError(
                f"the systems cannot be set side by side: only some tables have {others[0]!r}, and "
                f"only others have {names.listing(fullest.keys() - part.identity.keys())}."
            )
    codes: list[dict[str, Labels]] = [{} for _ in parts]
    for key in fullest:
        meant = {at: part.identity[key] for at, part in enumerate(parts) if key in part.identity}
        turning = role_of(key) == "longitude"
        joint = joint_codes([own.meanings for own in meant.values()], turning=turning)
        size = range(max(own.max() for own in joint) + 1)
        for at, numbers in zip(meant, joint, strict=True):
            codes[at][key] = Labels(size, numbers[meant[at].codes])
    return codes


def _just_once(rows: list[Integers], at: int, count: int) -> list[Integers]:
    """With each of a part's rows in the first case that it serves, or else in one of its own."""
    served, first = np.unique(rows[at], return_index=True)
    own, alone = np.full(len(rows[at]), -1), np.setdiff1d(np.arange(count), served)
    own[first] = served
    rows = [np.pad(other, (0, len(alone)), constant_values=-1) for other in rows]
    rows[at] = np.append(own, alone)
    return rows


def _rows_of(part: Part, own: dict[str, Labels], cases: dict[str, Labels]) -> Integers:
    """The part's row for each case, or -1."""
    count = len(part.cases)
    index = RowIndex(list(own.values()), np.arange(count))
    last = index.rows_of(list(own.values()), count)
    if (repeats := np.flatnonzero(last != np.arange(count))).size:
        first, place = int(repeats[0]), part.cases.place
        raise ValueError(
            f"{place(first)} and {place(int(last[first]))} are forecasts of one case, so "
            f"{part.source.name} cannot be set beside the other systems. Remove one, or name all "
            f"the columns that identify a case with {advise('unclear-case', 'key')}."
        )
    return index.rows_of([cases[key] for key in own], len(next(iter(cases.values())).codes))


def _spread(values: Values, rows: Integers) -> Values:
    spread = values[rows]
    spread[rows < 0] = np.nan
    return spread


def _labels(name: str, taken: Sequence[tuple[Batch, Integers]], reading: Reading) -> pl.Series:
    """Each case's label, in the spelling of the first part that has that label."""
    having = [(batch.meant(name, reading), own) for batch, own in taken if name in batch.labels]
    columns = [meant.meanings for meant, _ in having]
    joint = rank(np.concatenate(joint_codes(columns))).codes
    spelled = np.unique(joint, return_index=True)[1][joint]
    chosen, end = np.full(len(taken[0][1]), len(joint)), len(joint)
    for (meanings, codes), rows in having[::-1]:
        end -= len(meanings)
        chosen = np.where(rows < 0, chosen, spelled[end + codes[rows]])
    written = join_columns([column.written for column in columns])
    return written.extend_constant(None, 1).gather(chosen).alias(name)
