"""A table's rows, read once and then handed out again in parts that keep related rows together.

The rows of one case of a long table may lie anywhere: a forecast hub has a file for each team and
week. So the table cannot be scored as it streams past. Its labels are replaced by small numbers,
and its rows are put aside, in a temporary file if there are many. They are then dealt into
*partitions* by the labels that identify a case, and one partition at a time is in memory.

A *block* is one batch of rows as it was read, and a *bin* is one combination of the identifying
labels. Successive bins are joined into partitions of about PARTITION_ROWS rows. Each block is then
sorted by partition, so that a partition is one slice of every block. A `place` is a function that
gives a row's file and line, for messages.
"""

import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from tailscore._base.arrays import Integers
from tailscore._base.spool import Spool, Spooled
from tailscore._data.join.batch import Batch, Values
from tailscore._data.join.place import Place
from tailscore._scoring.groups.labels import Labels
from tailscore._scoring.groups.totals import joined

PARTITION_ROWS = 1 << 19
MOST_BINS = 1 << 20  # combinations of labels whose rows are counted, in order to make partitions
_FORECASTS, _VALUES, _LABELS = "forecasts", "values", "labels"
_ROW = ("row", "")  # the column that gives each row's place in its block, once that is reordered

_Column = tuple[str, Any]  # one of the three kinds above, and a name


class NumberedRows(NamedTuple):
    """Rows as in a `Batch`, but each label is a position in that column's distinct labels."""

    forecasts: dict[str, Values]
    values: dict[Hashable, Values]
    labels: dict[str, Labels]
    place: Place

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(next(iter(self.forecasts.values())))

    def labels_of(self, row: int) -> str:
        """Describe a row for a message, as in "station=OSL, date=2024-01-02"."""
        columns = self.labels.items()
        return ", ".join(f"{name}={values[int(codes[row])]}" for name, (values, codes) in columns)


class _StoredBlock(NamedTuple):
    columns: dict[_Column, Values | Spooled]
    # For each column of labels, the position of the block's own distinct labels among the table's.
    translations: dict[str, Integers]
    place: Place
    ends: Integers  # where each partition's rows start, and where the last end


class StoredRows:
    """All the rows of a table. Without `may_spool`, they stay in memory however many there are."""

    def __init__(self, batches: Iterable[Batch], *, may_spool: bool) -> None:
        self._spool, self.count = Spool(), 0
        self._blocks: list[_StoredBlock] = []
        seen: dict[str, list[Labels]] = {}
        uses: dict[str, list[Integers]] = {}
        for batch in batches:
            self.count += len(batch)
            self._is_large = may_spool and self.count > 2 * PARTITION_ROWS
            columns: dict[_Column, Values] = {
                (_FORECASTS, n): v for n, v in batch.forecasts.items()
            }
            columns |= {(_VALUES, name): values for name, values in batch.values.items()}
            for name in batch.labels:
                values, codes = batch.written(name)
                seen.setdefault(name, []).append(Labels(values, np.arange(len(values))))
                uses.setdefault(name, []).append(np.bincount(codes, minlength=len(values)))
                columns[_LABELS, name] = codes.astype(np.min_scalar_type(len(values)))
            ends = np.array([0, len(batch)])
            self._blocks.append(_StoredBlock(self._put(columns), {}, batch.place, ends))
        # For each column: its distinct labels as they are written, and how many rows have each.
        self.labels: dict[str, pl.Series] = {}
        self.uses: dict[str, Integers] = {}
        for name, parts in seen.items():
            self.labels[name], codes = joined(parts)
            self.uses[name] = np.bincount(codes, np.concatenate(uses[name])).astype(np.int64)
            ends = np.cumsum([len(part.codes) for part in parts])
            for block, translation in zip(self._blocks, np.split(codes, ends[:-1]), strict=True):
                block.translations[name] = translation

    @property
    def partition_count(self) -> int:
        return len(self._blocks[0].ends) - 1

    def partition_by(self, keys: Sequence[tuple[str, Labels]]) -> None:
        """Deal a large table into partitions, each a range of these keys in lexicographic order.

        A key is a column's name, with a label for each of that column's distinct spellings.
        """
        if not self._is_large or not keys:
            return
        # The first key is used, and as many of the next as keep the bins within MOST_BINS.
        bins, leading = 1, list[tuple[str, Labels]]()
        for name, key in keys:
            if leading and bins * len(key.values) > MOST_BINS:
                break
            bins, leading = bins * len(key.values), [*leading, (name, key)]
        partition_alike([(self, leading)])

    def _bins(self, block: _StoredBlock, keys: Sequence[tuple[str, Labels]]) -> Integers:
        """Number each row's combination of the keys, counting those that do not occur too."""
        bins: Any = 0
        for name, key in keys:
            key_codes = key.codes[block.translations[name]]
            bins = bins * len(key.values) + key_codes.take(self._get(block.columns[_LABELS, name]))
        return np.asarray(bins)

    def _bin_sizes(self, keys: Sequence[tuple[str, Labels]]) -> Integers:
        sizes = np.zeros(math.prod(len(key.values) for _, key in keys), np.int64)
        for block in self._blocks:
            sizes += np.bincount(self._bins(block, keys), minlength=len(sizes))
        return sizes

    def _deal(self, keys: Sequence[tuple[str, Labels]], partition_of_bin: Integers) -> None:
        """Sort each block's rows by their partition, unless they are so already."""
        count = int(partition_of_bin[-1]) + 1
        for at, block in enumerate(self._blocks):
            partitions, columns = partition_of_bin.take(self._bins(block, keys)), block.columns
            if (partitions[1:] < partitions[:-1]).any():
                order = np.argsort(partitions, kind="stable")
                reordered = {
                    name: self._get(column).take(order, 0) for name, column in columns.items()
                }
                columns = self._put(reordered | {_ROW: order.astype(np.uint32)})
            ends = np.cumsum([0, *np.bincount(partitions, minlength=count)])
            self._blocks[at] = block._replace(columns=columns, ends=ends)

    def partitions(self) -> Iterator[NumberedRows]:
        return (self._rows(at, at + 1) for at in range(self.partition_count))

    def whole(self) -> NumberedRows:
        return self._rows(0, self.partition_count)

    def _rows(self, first: int, stop: int) -> NumberedRows:
        """Load the partitions from `first` up to `stop`."""
        spans = [(block, int(block.ends[first]), int(block.ends[stop])) for block in self._blocks]
        spans = [span for span in spans if span[1] < span[2]]
        by_kind: dict[str, dict[Any, Any]] = {_FORECASTS: {}, _VALUES: {}, _LABELS: {}}
        for kind, name in (column for column in self._blocks[0].columns if column != _ROW):
            parts = [self._get(block.columns[kind, name], *span) for block, *span in spans]
            if kind == _LABELS:
                parts = [s[0].translations[name].take(p) for s, p in zip(spans, parts, strict=True)]
            column = np.concatenate(parts)
            by_kind[kind][name] = Labels(self.labels[name], column) if kind == _LABELS else column
        starts = np.cumsum([0, *(end - start for _, start, end in spans)])

        def place(row: int, of: str = "") -> str:
            at = int(np.searchsorted(starts, row, side="right")) - 1
            block, start, _ = spans[at]
            row += start - int(starts[at])
            if _ROW in block.columns:
                row = int(self._get(block.columns[_ROW], row, row + 1)[0])
            return block.place(row, of)

        return NumberedRows(by_kind[_FORECASTS], by_kind[_VALUES], by_kind[_LABELS], place)

    def _put(self, columns: dict[_Column, Values]) -> dict[_Column, Values | Spooled]:
        return {
            name: self._spool.put(column) if self._is_large else column
            for name, column in columns.items()
        }

    def _get(self, column: Values | Spooled, start: int = 0, stop: int | None = None) -> Values:
        if isinstance(column, Spooled):
            return self._spool.get(column, start, stop)
        return column[start:stop]


def partition_alike(tables: Sequence[tuple[StoredRows, Sequence[tuple[str, Labels]]]]) -> None:
    """Deal tables into the same ranges of their keys, so that every partition has rows of each.

    Each table comes with its keys, as for `partition_by`. Their codes must mean the same in all.
    """
    # For each table, its number of rows before each bin, and last of all its rows.
    before = np.array([np.append(0, np.cumsum(rows._bin_sizes(keys))) for rows, keys in tables])
    total, starts = before.sum(axis=0), [0]
    # `starts` collects the first bin of each partition. A partition ends once it is full and has a
    # row of every table, provided that every table has rows left for the next.
    while True:
        full = total.searchsorted(total[starts[-1]] + PARTITION_ROWS)
        end = max(full, *(counts.searchsorted(counts[starts[-1]], "right") for counts in before))
        if end >= len(total) or (before[:, end] == before[:, -1]).any():
            break  # The rest belongs to the last partition.
        starts.append(int(end))
    partition_of_bin = np.searchsorted(starts, np.arange(len(total) - 1), "right") - 1
    for rows, keys in tables:
        rows._deal(keys, partition_of_bin.astype(np.min_scalar_type(len(starts))))
