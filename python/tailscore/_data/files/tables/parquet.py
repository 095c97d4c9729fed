"""Reads Parquet, Feather and Arrow stream files with polars, a few row groups at a time.

These formats store typed columns, so there is little to parse. Labels are converted to a few
standard types, so that files written by different programs can be read as one table.
"""

import contextlib
import copy
import glob
import itertools
import json
import os
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from tailscore._base.extras import require
from tailscore._base.text import shortened
from tailscore._data.files.changes import FileStamp
from tailscore._data.files.tables.blocks import Block, Select, lacks_time, typed_numbers
from tailscore._data.files.tables.row_groups import row_group_sizes
from tailscore._data.parsing.dates import with_offset
from tailscore._data.parsing.reading import Reading

_PANDAS_PERIOD = "pandas.period"
_UNNAMED_INDEX = "__index_level_0__"  # as pandas saves an index without a name
# A part of a file has about this many cells, but these limits on its rows come first. pyarrow
# writes row groups of `_MOST_ROWS`.
_BLOCK_CELLS = 1 << 21
_FEWEST_ROWS, _MOST_ROWS = 1 << 17, 1 << 20
_REGISTERING = threading.Lock()
# The name of each kind, and the bytes with which a whole file ends.
_KINDS = {
    "parquet": ("Parquet", b"PAR1"),
    "arrow": ("Feather", b"ARROW1"),
    "arrow stream": ("an Arrow stream", b"\xff\xff\xff\xff\0\0\0\0"),
}


class ColumnarFile:
    """The `TableFile` for Parquet and Arrow. `kind` is the format, as `formats.kind` names it."""

    unit = "row"
    _group_sizes: list[int] | None = None

    def __init__(self, path: Path, name: str, reading: Reading, kind: str) -> None:
        self.name, self.reading, self.kind = name, reading, kind
        self._stamp = FileStamp(path, name)
        self.stamp: FileStamp | None = self._stamp
        self.title, ending = _KINDS[kind]
        with path.open("rb") as file:
            file.seek(-min(len(ending), self._stamp.size), os.SEEK_END)
            if file.read() != ending:
                raise ValueError(f"{name} cannot be read as {self.title}: it is cut short.")
        with self._naming_the_file():
            scan = self._scan()
            schema = scan.collect_schema()
            self.columns = schema.names()
            self._has_time_index = schema.get(_UNNAMED_INDEX) in (pl.Date, pl.Datetime)
            self._has_time_index &= lacks_time(self.columns)
            self.columns += ["time"] * self._has_time_index
            self.height = int(scan.select(pl.len()).collect().item())
        self.row_range = range(self.height)  # the rows that `blocks` reads

    def _scan(self) -> pl.LazyFrame:
        # Without this, polars panics on a zone such as +05:30, even in a column that is not read.
        os.environ.setdefault("POLARS_IGNORE_TIMEZONE_PARSE_ERROR", "1")
        # Unless their type is registered, polars 1 reads pandas periods as bare integers.
        with _REGISTERING:
            if pl.get_extension_type(_PANDAS_PERIOD) is None:
                pl.register_extension_type(_PANDAS_PERIOD, pl.Extension)
        path = self._stamp.path
        if self.kind == "parquet":
            return pl.scan_parquet(path, glob=False, hive_partitioning=False)
        if self.kind == "arrow":
            return pl.scan_ipc(glob.escape(str(path)), hive_partitioning=False)
        return pl.read_ipc_stream(path.read_bytes()).lazy()

    @contextlib.contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        """Turn an error from polars into a ValueError that names the file, and notice a change."""
        with self._stamp.unchanged():
            try:
                yield
            except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
                problem = shortened(str(error), 300)
                raise ValueError(
                    f"{self.name} cannot be read as {self.title}: {problem}"
                ) from error

    @property
    def is_large(self) -> bool:
        """Whether the rows to be read are more than a usual part, as one row group may be."""
        return len(self.row_range) > self._rows_per_part

    @property
    def _rows_per_part(self) -> int:
        return max(_BLOCK_CELLS // max(len(self.columns), 1), _FEWEST_ROWS)

    def parts(self) -> list["ColumnarFile"]:
        """Return copies that each read some of the rows, and together read them all.

        A row group that is cut is decoded twice, so parts end where row groups do. Only a group
        that would take too much memory is cut. An Arrow stream can only be read whole.
        """
        if self.kind == "arrow stream" or not self.is_large:
            return [self]
        if self._group_sizes is None:
            sizes = row_group_sizes(self._stamp.path) if self.kind == "parquet" else []
            self._group_sizes = sizes if sum(sizes) == self.height else [self.height]
        # Start a new part before a group that would overfill the present one, and within a huge
        # group.
        starts, position = [0], 0
        for size in self._group_sizes:
            if position > starts[-1] and position + size - starts[-1] > self._rows_per_part:
                starts.append(position)
            step = _MOST_ROWS if self.kind == "parquet" else self._rows_per_part
            starts += range(position + step, position + size, step)
            position += size
        parts = []
        for start, stop in itertools.pairwise([*starts, self.height]):
            parts.append(copy.copy(self))
            parts[-1].row_range, parts[-1]._group_sizes = range(start, stop), None
        return parts

    def blocks(
        self, numbers: Sequence[str], labels: Sequence[str], select: Select
    ) -> Iterator[Block]:
        if not self.row_range:
            return
        used = list(dict.fromkeys([*numbers, *labels])) or self.columns[:1]
        with self._naming_the_file():
            scan = self._scan()
            scan = scan.with_columns(time=_UNNAMED_INDEX) if self._has_time_index else scan
            # By position, since polars would take a name such as "^a$" for a pattern.
            scan = scan.select(pl.nth([self.columns.index(name) for name in used]))
            frame = scan.slice(self.row_range.start, len(self.row_range)).collect()
        block = Block(
            {name: frame[name] for name in numbers},
            {name: self._labels(frame[name]) for name in labels},
            range(self.row_range.start + 1, self.row_range.start + 1 + frame.height),
        )
        yield typed_numbers(select(block), self, self.reading)
        self.reading.advance(self._stamp.size * frame.height // self.height)

    def _labels(self, column: pl.Series) -> pl.Series:
        """Convert a column of labels to dates, times, durations, Int64 or text."""
        dtype: Any = column.dtype
        if hasattr(dtype, "ext_name") and dtype.ext_name() == _PANDAS_PERIOD:
            return _period_starts(column.to_physical(), json.loads(dtype.ext_metadata())["freq"])
        if dtype == pl.Datetime and (dtype.time_zone or "").startswith(("+", "-")):
            in_utc = column.to_physical().cast(pl.Datetime(dtype.time_unit))
            return with_offset(in_utc, dtype.time_zone)
        if column.dtype.is_nested() or column.dtype == pl.Binary:
            raise ValueError(
                f"{self.name}, column {column.name!r} holds {column.dtype}, not labels."
            )
        if column.dtype in (pl.Datetime, pl.Duration):
            return column.dt.cast_time_unit("us")
        if column.dtype.is_integer() and column.dtype not in (pl.UInt64, pl.Int128):
            return column.cast(pl.Int64)
        if column.dtype == pl.Date:
            return column
        return column.cast(pl.String)


def _period_starts(ordinals: pl.Series, frequency: str) -> pl.Series:
    """Convert pandas periods, such as months or weeks counted from 1970, to their starts."""
    periods = require("pandas", "files").PeriodIndex.from_ordinals
    known = ordinals.drop_nulls().unique()
    starts = periods(known.to_numpy(), freq=frequency).start_time.to_numpy().astype("M8[us]")
    times = ordinals.replace_strict(known, starts, default=None, return_dtype=pl.Datetime("us"))
    whole_days = periods([1], freq=frequency).start_time.is_normalized
    return times.dt.date() if whole_days else times
