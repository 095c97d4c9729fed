"""What a history stores of a study's splits, so that every add has the regions of the first.

A history is a store of summed scores, and an "add" puts the scores of more times into it. A split
is a boundary between regions, whose points are numbers, percentiles or values from a file.

Percentiles are worked out at the first add and stored. If they vary by labels, as with `split_by`,
they are stored as an array with an axis for each label. Thresholds from a file are read again at
every add, and only a fingerprint is stored, to check that they have not changed.
"""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from tailscore._analysis.history.store import NoHistory, Store, reading, writing
from tailscore._base import names
from tailscore._base.arrays import Float64s, Integers
from tailscore._base.options import option
from tailscore._data.describe.vocabulary import is_time_name
from tailscore._data.files.spelled.resolving import split_name
from tailscore._data.join.paired import CodedLabels, PairedCases
from tailscore._scoring.groups.labels import is_dated
from tailscore._scoring.stored.arrays import decode_array, encode_array
from tailscore._study.files import Files
from tailscore._study.splits import Point, Split, percentiles_of

_MOST_THRESHOLDS = 20_000_000


class StoredSplits(contextlib.ExitStack):
    """The splits of one add. It opens the add's transaction when `store` is first used."""

    def __init__(self, path: Path, splits: Sequence[Split], by: Sequence[str]) -> None:
        super().__init__()
        self._path, self._by = path, sorted(by, key=names.folded)
        self._points = list(dict.fromkeys(point for split in splits for point in split.ends))
        self._new_percentiles: dict[str, Any] = {}

    @cached_property
    def store(self) -> Store:
        return self.enter_context(writing(self._path))

    @property
    def has_new_percentiles(self) -> bool:
        return bool(self._new_percentiles)

    def _name(self, point: Point) -> str:
        """The name under which a point is stored."""
        if point.field:
            number = [other for other in self._points if other.field].index(point) + 1
            return f"FILE{number}:{split_name(point.field)[1]}"
        return " by ".join([f"p{point.value:.12g}", *map(names.folded, self._by)])

    def _checked(self, store: Store) -> dict[str, Any]:
        """The stored splits, which must be those of this add."""
        kept = store.splits()
        given = {self._name(p) for p in self._points if p.field or p.is_percentile}
        if kept and given and kept.keys() != given:
            raise ValueError(
                f"{self._path} is split at {names.listing(sorted(kept))}, but this add at "
                f"{names.listing(sorted(given))}. Give the {option('split')} and "
                f"{option('split_by')} of the first add."
            )
        return kept

    def percentiles(
        self, wanted: dict[Point, float], _: Any, paired: PairedCases
    ) -> dict[Point, float]:
        """Take the place of `percentiles_of`: recall the stored percentiles, or compute the first.

        As there, the values are returned unless they vary by labels, when `paired` gets them
        instead.
        """

        def tables_in(store: Store) -> dict[Point, Any]:
            kept = self._checked(store)
            with store.decoding():
                return {point: _decoded(kept[self._name(point)]) for point in wanted if kept}

        tables = {}
        with contextlib.suppress(NoHistory), reading(self._path) as store:
            tables = tables_in(store)
        # If none are stored, look again within the transaction. Another first add may be running,
        # and this one must then wait for it and use its percentiles.
        if tables := tables or tables_in(self.store):
            return self._recalled(tables, paired)
        values = percentiles_of(wanted, self._by, paired)
        keys = paired.coded_labels(self._by) if self._by else []
        for point in wanted:
            table = _as_table(paired, point, keys) if keys else np.array(values[point])
            self._new_percentiles[self._name(point)] = {
                "labels": [key.texts for key in keys],
                "values": encode_array(table),
            }
        return values

    def _recalled(self, tables: dict[Point, Any], paired: PairedCases) -> dict[Point, float]:
        """Give the cases the stored percentiles."""
        keys, pooled = paired.coded_labels(self._by) if self._by else [], {}
        for point, (labels, values) in tables.items():
            if not keys:
                pooled[point] = float(values)
                paired.reading.note(f"p{point.value:g} is {values:.12g}, as at the first add.")
                continue
            # Each axis gets a final NaN, which a new or missing label finds at the position -1.
            values = np.pad(values, (0, 1), constant_values=np.nan)
            places = [
                _places(kept, current) for kept, (current, _) in zip(labels, keys, strict=True)
            ]
            for name, (current, _), place in zip(self._by, keys, places, strict=True):
                if new := [current[at] for at in np.flatnonzero(place[:-1] < 0)]:
                    paired.reading.warn(
                        f"the first add had no {name} {names.listing(new, 5)}, so there is no "
                        "percentile for those cases, and they are left out."
                    )
            paired.add_from_table(point, values[np.ix_(*places)], [key.codes for key in keys])
        return pooled

    def keep(self, files: Files) -> None:
        """Store the new percentiles and fingerprints, once the add itself is in `store`."""
        kept = self._checked(self.store)
        for point in (point for point in self._points if point.field):
            before, now = kept.get(self._name(point), {}), _fingerprints(files, point.field)
            if changed := [key for key in now if before.get(key, now[key]) != now[key]]:
                where = f", first for {changed[0]}" if changed[0] else ""  # A grid has no rows.
                raise ValueError(
                    f"{point.field} has other thresholds than {self._path} was made with"
                    f"{where}. Keep a file for each set."
                )
            kept[self._name(point)] = before | now
        earlier = self.store.splits()
        for name, value in (kept | self._new_percentiles).items():
            if earlier.get(name) != value:
                self.store.keep_split(name, value)


def _decoded(kept: Any) -> tuple[list[list[str]], Float64s]:
    labels, values = kept["labels"], decode_array(kept["values"])
    if values.shape != tuple(map(len, labels)):
        raise ValueError("its percentiles do not fit their labels")
    return labels, values


def _places(kept: Sequence[str], labels: Sequence[str]) -> Integers:
    """Where each label is among those kept, or -1. Another -1 follows, for a missing label."""
    exact = {label: at for at, label in enumerate(kept)}
    # Failing an exact match, 24 matches 24.0, unless that stored label has its own exact match.
    taken = set(labels)
    alike = {names.comparable(label): at for label, at in exact.items() if label not in taken}
    return np.array([*(exact.get(x, alike.get(names.comparable(x), -1)) for x in labels), -1])


def _as_table(paired: PairedCases, point: Point, keys: Sequence[CodedLabels]) -> Float64s:
    """The threshold for each combination of labels, with NaN for one that no case has."""
    # Each axis has a last place for cases whose label is missing, which is cut off at the end.
    shape, codes = [len(labels) + 1 for labels, _ in keys], [codes for _, codes in keys]
    if np.prod(shape, dtype=float) > _MOST_THRESHOLDS:
        raise ValueError(
            f"a history keeps at most {_MOST_THRESHOLDS:,} percentiles, one for each combination "
            f"of {option('split_by')}. Use fewer keys, or thresholds from a file."
        )
    thresholds, indices = paired.for_table(point, codes)
    table = np.full(shape, np.nan)
    table[tuple(indices)] = thresholds
    return table[(slice(-1),) * len(keys)]


def _fingerprints(files: Files, field: str) -> dict[str, str]:
    """What shows whether thresholds have changed: each row's value, or the digest of a grid.

    Thresholds that have dates are expected to change, and get no fingerprint.
    """
    if (in_table := files.column(field)) is None:
        array = files.variable(field)
        dated = (c.size > 1 and is_dated(np.asarray(c).ravel()) for c in array.coords.values())
        if any(dated):
            return {}
        values = np.nan_to_num(array.values.astype("<f8"), nan=np.inf)
        return {"": hashlib.sha256(values.tobytes()).hexdigest()}
    from tailscore._data.join.tables.lookup import ValueColumn

    column = ValueColumn(*in_table)
    if any(map(is_time_name, column.columns)):
        return {}
    rows = column.rows(column.columns)
    labels = ([f"{name}={label}" for label in cells] for name, cells in sorted(rows.labels.items()))
    pairs = zip(rows.values[column.name].tolist(), *labels, strict=True)
    return {", ".join(row): repr(value) for value, *row in pairs if value == value}  # not NaN
