"""Reading several large tables of forecasts in parts that hold the same cases.

Systems in separate tables must be set side by side before they are compared, and the tables may
list their cases in different orders. Forecasts of one case meet the same observation. So each table
is put aside as `StoredRows`, and all are dealt into partitions by the row of that observation.
"""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from tailscore._data.join.batch import Batch
from tailscore._data.join.tables.forecasts import ForecastTable
from tailscore._data.join.tables.lookup import Lookup, TableLookup
from tailscore._data.join.tables.stored_rows import MOST_BINS, StoredRows, partition_alike
from tailscore._scoring.groups.labels import Labels

LARGE_BYTES = 1 << 23  # Files that are smaller in all are simply held in memory.
_BIN = "\0bin"  # a made-up column, which numbers runs of rows of the observations


def can_be_partitioned(sources: Sequence[ForecastTable], lookups: Sequence[Lookup]) -> bool:
    """Return whether these tables are large files, which meet one table in the same way."""
    size = sum(stamp.size for source in sources for stamp in getattr(source.table, "stamps", ()))
    if size < LARGE_BYTES or not all(isinstance(lookup, TableLookup) for lookup in lookups):
        return False
    keys = {frozenset((key.other, key.part) for key in lookup.keys) for lookup in lookups}
    return len(keys) == 1 and not any(source.is_held_whole for source in sources)


class SideBySide:
    """The rows of some tables, each of which finds its observations with one of `lookups`."""

    def __init__(self, sources: Sequence[ForecastTable], lookups: Sequence[Lookup]) -> None:
        # For each table, a batch without rows that has what is known of its whole columns.
        self._templates: list[Batch] = []
        self._stored = [
            StoredRows(self._with_bins(source, lookup), may_spool=True)
            for source, lookup in zip(sources, lookups, strict=True)
        ]
        # A bin's number is also its code, so that the codes mean the same in every table.
        bins = [rows.labels[_BIN].to_numpy() for rows in self._stored]
        all_bins = range(max(numbers.max() for numbers in bins) + 1)
        pairs = zip(self._stored, bins, strict=True)
        partition_alike([(rows, [(_BIN, Labels(all_bins, numbers))]) for rows, numbers in pairs])

    def _with_bins(self, source: ForecastTable, lookup: Lookup) -> Iterator[Batch]:
        """Yield a table's batches with the column `_BIN`, which says where each observation is."""
        for at, batch in enumerate(source.batches()):
            if at == 0:
                self._templates.append(
                    dataclasses.replace(batch, forecasts={}, values={}, labels={})
                )
            rows = lookup.find(batch)[1].astype(np.int64) + 1  # 0 is no observation
            rows_per_bin = lookup.size // (MOST_BINS // 64) + 1
            batch.labels[_BIN] = pl.Series(rows // rows_per_bin)
            yield batch

    def batches(self, at: int) -> Iterator[Batch]:
        """Yield each partition of table number `at`. Its observations are not yet looked up."""
        for forecasts, values, labels, place in self._stored[at].partitions():
            columns = {name: column.each() for name, column in labels.items() if name != _BIN}
            yield dataclasses.replace(
                self._templates[at], forecasts=forecasts, values=values, labels=columns, place=place
            )
