"""Taking a bounded sample of whole series from the paired rows of a table.

`_study/number_checks.py` looks at the sample for signs of a wrong pairing that only the values can
show. It needs successive times, so a random sample of rows would not do.

A series is the rows of one place at one lead. The first rows of a table usually hold long stretches
of a few series, and are the sample. If they hold few times, because each time has many places, then
a few of the places are followed through the later rows.
"""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Iterator

import numpy as np
import polars as pl

from tailscore._base.arrays import Float64s, Integers
from tailscore._data.describe.vocabulary import is_label_name
from tailscore._data.join.batch import OBS, Batch, concat_batches
from tailscore._data.join.paired import SAMPLE_SIZE, SampledSeries
from tailscore._data.join.tables.forecasts import ForecastTable
from tailscore._data.join.tables.timing import valid_times
from tailscore._scoring.groups.columns import distinct
from tailscore._scoring.groups.labels import combine, rank

_ENOUGH_TIMES = 100
# Besides those named like labels, this many other columns are tried as labels of the series.
_OTHER_COLUMNS = 3
_SLICE = 1 << 18  # rows searched at a time, so that the search stops soon after it has enough


class RowSample:
    """Call `add` with each paired batch of one table of forecasts, and then `series`."""

    def __init__(self, source: ForecastTable) -> None:
        self._source = source
        # The sample is read for its own purposes, so it must not add to the user's messages.
        self._reading = dataclasses.replace(
            source.reading, warn=lambda _: None, note=lambda _: None
        )
        self._parts: list[Batch] = []
        self._room = SAMPLE_SIZE  # how many more rows may be taken
        # A column, and the labels in it of the series that are followed, once those are chosen.
        self._followed: tuple[str, pl.Series] | None = None
        named = [name for name in source.columns if is_label_name(name)]
        others = [name for name in source.columns if name not in named][:_OTHER_COLUMNS]
        self._columns = [*source.timing.columns, *named, *others] if source.timing else []

    def add(self, batch: Batch) -> None:
        if self._room <= 0:
            return
        roles = self._source.roles
        if roles.obs and not roles.is_long and not set(self._columns) <= set(batch.labels):
            # No join needs this table's labels, and reading them all would slow the job.
            with contextlib.suppress(ValueError):
                batch = self._first_rows_with_labels()
            self._search(batch)
            self._room = 0
        else:
            self._search(batch)

    def _first_rows_with_labels(self) -> Batch:
        """Read the first block again, and the second if that may bring enough times."""
        batches = self._source.batches_again(self._columns)
        first = next(batches)
        times, _ = self._times(first)
        # The first block of a text file is small, and the second is many times its size.
        if times is not None and 1 < len(np.unique(times)) < _ENOUGH_TIMES:
            return concat_batches([first, *itertools.islice(batches, 1)])
        return first

    def _search(self, batch: Batch) -> None:
        """Take the rows that have an observation and belong to the sample, while there is room."""
        if not self._parts:  # With many systems, the sample has fewer rows.
            self._room = SAMPLE_SIZE // max(len(batch.forecasts) // 4, 1)
        for start in range(0, len(batch), _SLICE):
            if self._room <= 0:
                return
            wanted = ~np.isnan(batch.obs[start : start + _SLICE])
            if not self._parts and np.count_nonzero(wanted) > self._room:
                first = start + np.flatnonzero(wanted)[: self._room]
                self._followed = self._choose_series(self._rows_of(batch, first))
            if self._followed:
                name, labels = self._followed
                column = _as_plain(batch.labels[name].slice(start, _SLICE))
                chosen = column.is_in(labels.cast(column.dtype, strict=False).implode())
                wanted &= chosen.fill_null(False).to_numpy()
            rows = start + np.flatnonzero(wanted)
            if len(rows):
                self._take(batch, rows[: self._room])

    def _take(self, batch: Batch, rows: Integers) -> None:
        self._parts.append(self._rows_of(batch, rows))
        self._room -= len(rows)

    def _rows_of(self, batch: Batch, rows: Integers) -> Batch:
        labels = {name: column for name, column in batch.labels.items() if name in self._columns}
        return Batch(batch.forecasts, {OBS: batch.obs}, labels, batch.place, batch.known).take(rows)

    def _choose_series(self, first: Batch) -> tuple[str, pl.Series] | None:
        """Return the series to follow, or None if the first rows hold enough times."""
        times, _ = self._times(first)
        if times is None or (count := len(np.unique(times))) >= _ENOUGH_TIMES:
            return None
        columns = [name for name in self._series_labels(first, times) if name in first.labels]
        if not columns:
            return None
        labels = distinct(first.labels[columns[-1]]).values
        # Following one label in every `step` makes room for enough times.
        step = math.ceil(_ENOUGH_TIMES / count)
        return columns[-1], labels.gather_every(step)

    def series(self) -> Iterator[tuple[str, SampledSeries]]:
        """Yield each system's name and sample."""
        if not sum(map(len, self._parts)):
            return
        sample = concat_batches(self._parts)
        times, dated = self._times(sample)
        labels = [] if times is None else list(self._series_labels(sample, times).values())
        series = combine([*map(rank, labels)])[0] if labels else np.zeros(len(sample), np.intp)
        for name, values in sample.forecasts.items():
            yield name, SampledSeries(values, sample.obs, series, times, dated)

    def _times(self, batch: Batch, *, issued: bool = False) -> tuple[Float64s | None, bool]:
        """Return the rows' valid or issue times as numbers, and whether those are seconds."""
        timing = self._source.issue if issued else self._source.timing
        if timing and set(timing.columns) <= set(batch.labels):
            with contextlib.suppress(ValueError):  # The job itself may not need to read them.
                labels, codes = valid_times(timing, batch, self._reading)
                if labels.times is not None:
                    return labels.times.dt.epoch("s").cast(pl.Float64).to_numpy()[codes], True
                if labels.typed.dtype.is_numeric():
                    return labels.typed.cast(pl.Float64).to_numpy()[codes], False
        return None, False

    def _series_labels(self, batch: Batch, times: Float64s) -> dict[str, Integers]:
        """Return the codes of the labels that tell apart rows of one time, the most varied last.

        A measurement would tell rows apart too, so labels with few values are tried first, and only
        those that are needed are kept.
        """
        source = self._source
        of_times = [
            name for timing in (source.timing, source.issue) if timing for name in timing.columns
        ]
        candidates = {
            name: distinct(column).codes
            for name, column in batch.labels.items()
            if name == source.lead or name not in of_times
        }
        if not source.lead and (issued := self._times(batch, issued=True)[0]) is not None:
            candidates[""] = rank(np.nan_to_num(times - issued)).codes  # the lead
        kept, rows = {}, rank(np.nan_to_num(times)).codes
        for name in sorted(candidates, key=lambda name: candidates[name].max()):
            if rows.max() + 1 == len(batch):
                break
            finer = combine([rank(rows), rank(candidates[name])])[0]
            if finer.max() > rows.max():
                kept[name], rows = candidates[name], finer
        return kept


def _as_plain(column: pl.Series) -> pl.Series:
    return column.cast(pl.String) if column.dtype == pl.Categorical else column
