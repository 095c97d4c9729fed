"""The cases of several tables of forecasts as one batch, in which each system keeps all its own."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from tailscore._base import names
from tailscore._base.arrays import Integers
from tailscore._base.conventions import role_of
from tailscore._base.options import option
from tailscore._groups.columns import join_columns
from tailscore._groups.labels import Labels, combine, rank
from tailscore._pairing.batch import Batch, Meant, Values
from tailscore._pairing.tables.index import RowIndex
from tailscore._parsing.meanings import joint_codes
from tailscore._parsing.reading import Reading


class Part(NamedTuple):
    name: str
    cases: Batch
    identity: dict[str, Meant]  # what tells its cases apart, under names that all parts share


def merged(parts: Sequence[Part], reading: Reading) -> Batch:
    """A part that lacks some of the labels, as climatology lacks leads, serves all their values."""
    keys = list(max(parts, key=lambda part: len(part.identity)).identity)
    codes: list[dict[str, Labels]] = [{} for _ in parts]
    for key in dict.fromkeys(key for part in parts for key in part.identity):
        having = [at for at, part in enumerate(parts) if key in part.identity]
        if key not in keys:
            raise ValueError(
                f"the systems cannot be set side by side: only some tables have {key!r}, and only "
                f"others have {names.listing(set(keys) - set(parts[having[0]].identity))}."
            )
        meant = [parts[at].identity[key] for at in having]
        joint = joint_codes([m.meanings for m in meant], turning=role_of(key) == "longitude")
        size = range(max(own.max() for own in joint) + 1)
        for at, numbers, (_, labels) in zip(having, joint, meant, strict=True):
            codes[at][key] = Labels(size, numbers[labels])
    full = [own for own in codes if len(own) == len(keys)]
    stacked = [
        Labels(full[0][k].values, np.concatenate([own[k].codes for own in full])) for k in keys
    ]
    cases = dict(zip(keys, combine(stacked)[1], strict=True))
    rows = [_rows_of(part, own, cases) for part, own in zip(parts, codes, strict=True)]

    for part, own_rows in zip(parts, rows, strict=True):
        if np.bincount(own_rows + 1)[1:].max(initial=0) > 1:
            lacking = names.listing(key for key in keys if key not in part.identity)
            reading.note(f"{part.name} has no {lacking}, so its forecasts count once for each.")

    forecasts: dict[str, Values] = {}
    values: dict[Hashable, Values] = {}
    for part, own_rows in zip(parts, rows, strict=True):
        if twice := forecasts.keys() & part.cases.forecasts:
            raise ValueError(f"two tables have a system called {twice.pop()!r}.")
        forecasts |= {name: _spread(own, own_rows) for name, own in part.cases.forecasts.items()}
        for name, own in part.cases.values.items():
            found = _spread(own, own_rows)
            values[name] = np.where(np.isnan(found), values.get(name, np.nan), found)
    owners = np.argmax(np.array(rows) >= 0, axis=0)
    places = [part.cases.place for part in parts]
    columns = dict.fromkeys(name for part in parts for name in part.cases.labels)
    return Batch(
        forecasts,
        values,
        {name: _labels(name, parts, rows, reading) for name in columns},
        lambda case: places[owners[case]](int(rows[owners[case]][case])),
    )


def _rows_of(part: Part, own: dict[str, Labels], cases: dict[str, Labels]) -> Integers:
    """The part's row for each case, or -1."""
    count = len(part.cases)
    index = RowIndex(list(own.values()), np.arange(count))

    def find(keys: dict[str, Labels], count: int) -> Integers:
        return index.find([(np.arange(len(keys[k].values)), keys[k].codes) for k in own], count)

    if (repeats := np.flatnonzero((last := find(own, count)) != np.arange(count))).size:
        first, place = int(repeats[0]), part.cases.place
        raise ValueError(
            f"{place(first)} and {place(int(last[first]))} are forecasts of one case, so "
            f"{part.name} cannot be set beside the other systems. Remove one, or name all the "
            f"columns that identify a case with {option('key')}."
        )
    return find(cases, len(next(iter(cases.values())).codes))


def _spread(values: Values, rows: Integers) -> Values:
    spread = values[rows]
    spread[rows < 0] = np.nan
    return spread


def _labels(
    name: str, parts: Sequence[Part], rows: Sequence[Integers], reading: Reading
) -> pl.Series:
    """Each case's label, in the spelling of the first part that has that label."""
    having = [at for at, part in enumerate(parts) if name in part.cases.labels]
    meant = [parts[at].cases.meant(name, reading) for at in having]
    joint = rank(np.concatenate(joint_codes([own.meanings for own in meant]))).codes
    spelled = np.unique(joint, return_index=True)[1][joint]
    chosen, end = np.full(len(rows[0]), len(joint)), len(joint)
    for at, (meanings, codes) in zip(having[::-1], meant[::-1], strict=True):
        end -= len(meanings)
        chosen = np.where(rows[at] < 0, chosen, spelled[end + codes[rows[at]]])
    written = join_columns([own.meanings.written for own in meant])
    return written.extend_constant(None, 1).gather(chosen).alias(name)
