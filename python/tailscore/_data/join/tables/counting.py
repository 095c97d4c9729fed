"""Counting the outcome of a join of forecasts to observations, while the cases stream past.

The counts are those in the "Matched on ..." line: cases paired, forecasts without an observation,
and observations that no forecast used. They also reveal joins that went wrong: nothing matched,
little matched, or the same case was forecast twice.
"""

import math
import zlib
from typing import NamedTuple

import numpy as np
import polars as pl

from tailscore._base import names
from tailscore._base.arrays import Integers
from tailscore._base.options import advise, only_in_a_study
from tailscore._base.text import counted
from tailscore._data.describe.plan import columns_of
from tailscore._data.join.batch import Batch, Values
from tailscore._data.join.matched import Matched
from tailscore._data.join.tables.forecasts import ForecastTable
from tailscore._data.join.tables.lookup import Lookup

# Repeated cases are not looked for if that would take more than this many bytes.
_MAX_FLAGS = 1 << 29


class MatchCounts(NamedTuple):
    """The state of a `RowMatchCounter`, for adding to one on another machine."""

    paired: int
    unpaired: int
    any_observed: bool
    seen: tuple[tuple[int, ...], bytes] | None  # the shape of the flags, and their compressed bits


class RowMatchCounter:
    """Counts the matches for one table of forecasts. Call `add` for each batch, then `close`."""

    def __init__(self, cases: ForecastTable, lookup: Lookup) -> None:
        self._cases, self._lookup = cases, lookup
        self._paired = self._unpaired = 0
        self._any_observed = False
        # Whether each case has been seen. There is a row for each combination of the lookup's
        # `case_columns`, such as each lead, and a column for each observation.
        self._seen: Values | None = None

    def add(self, batch: Batch, positions: Integers) -> None:
        """Count a batch. `positions` says where in the source each case's observation was found."""
        paired, forecast_count = ~np.isnan(batch.obs), len(batch)
        self._any_observed |= bool(paired.any())
        # A row in which every system is blank is no forecast. The minimum is a quick test for NaN.
        if all(np.isnan(values.min()) for values in batch.forecasts.values()):
            blank = batch.lacks_forecasts()
            paired, forecast_count = paired & ~blank, forecast_count - int(blank.sum())
        count = int(np.count_nonzero(paired))
        self._paired, self._unpaired = self._paired + count, self._unpaired + forecast_count - count
        columns = [batch.encoded(name, self._cases.reading) for name in self._lookup.case_columns]
        size = self._lookup.size
        if size * (rows := math.prod(len(column.meanings) for column in columns)) > _MAX_FLAGS:
            return
        if self._seen is None:
            self._seen = np.zeros((rows, size), bool)
        # Turn the position and the labels into one index into the flattened `_seen`.
        for meanings, codes in columns:
            positions, size = codes * size + positions, size * len(meanings)
        self._seen.reshape(-1)[positions if count == len(batch) else positions[paired]] = True

    def counts(self) -> MatchCounts:
        seen = None
        if self._seen is not None:
            seen = self._seen.shape, zlib.compress(np.packbits(self._seen).tobytes(), 1)
        return MatchCounts(self._paired, self._unpaired, self._any_observed, seen)

    def add_counts(self, counts: MatchCounts) -> None:
        self._paired, self._unpaired = (
            self._paired + counts.paired,
            self._unpaired + counts.unpaired,
        )
        self._any_observed |= counts.any_observed
        if counts.seen:
            shape, bits = counts.seen[0], np.frombuffer(zlib.decompress(counts.seen[1]), np.uint8)
            flags = np.unpackbits(bits, count=math.prod(shape)).view(bool).reshape(shape)
            self._seen = flags if self._seen is None else self._seen | flags

    def close(self) -> Matched:
        """Return the counts. Raise if nothing matched, and warn if the counts look wrong."""
        cases, lookup = self._cases, self._lookup
        if not self._any_observed:
            raise ValueError(f"no forecast of {cases.name} has an observation: {lookup.why_none()}")
        if self._unpaired > self._paired and not lookup.filtered:
            cases.reading.warn(
                f"most forecasts of {cases.name} have no observation, when matched on {lookup.on}."
                f"{lookup.near_misses()}"
            )
        used = min(self._paired, lookup.count)
        if self._seen is not None:
            used = int(np.count_nonzero(self._seen.any(axis=0)))
            repeats = self._paired - int(np.count_nonzero(self._seen))
            if repeats and (repeats := self._within_one_run(repeats)):
                self._warn_of_repeats(repeats)
        on = [lookup.on] if lookup.on else []
        return Matched(on, self._paired, self._unpaired, max(lookup.count - used, 0))

    def _within_one_run(self, repeats: int) -> int:
        """Return how many of the repeats remain once the time of issue is also looked at.

        Two rounds of a forecast hub may give one target the same horizon. That is rare, so the
        times of issue are read only when something seems to repeat.
        """
        cases, lookup = self._cases, self._lookup
        columns = [*columns_of(lookup.keys)[0], *lookup.position, *lookup.case_columns]
        if not cases.issue or set(cases.issue.columns) <= set(columns):
            return repeats
        own = [
            name
            for name in dict.fromkeys([*columns, *cases.issue.columns])
            if name in cases.columns
        ]
        batches = [cases.whole()] if cases.roles.is_long else cases.label_batches(own)
        parts = (pl.DataFrame({n: b.labels[n] for n in own if n in b.labels}) for b in batches)
        hashes = pl.concat([part.hash_rows() for part in parts])
        return min(repeats, len(hashes) - hashes.n_unique())

    def _warn_of_repeats(self, repeats: int) -> None:
        cases = self._cases
        used = {*self._lookup.case_columns, *columns_of(self._lookup.keys)[0]}
        spare = [name for name in cases.columns if name not in used]
        columns = (
            f" If one of {names.listing(spare, 6)} tells them apart, name it with "
            f"{advise('repeated-case', 'system')}, {advise('repeated-case', 'member')} or "
            f"{advise('repeated-case', 'quantile')}, or with the other "
            f"labels in {advise('repeated-case', 'key')}."
        )
        files = f" If each file is a system, add {advise('repeated-case', 'system_from', 'file')}."
        verb = "repeats" if repeats == 1 else "repeat"
        cases.reading.warn(
            f"{counted(repeats, 'forecast')} of {cases.name} {verb} a case, and each is scored."
            f"{columns if spare else ''}{only_in_a_study(files)}"
        )
