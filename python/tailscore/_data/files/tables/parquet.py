"""Reads Parquet, Feather and Arrow stream files with polars, a slice of rows at a time.

These formats store typed columns, so there is little to parse. Labels are converted to a few
standard types, so that files written by different programs can be read as one table.
"""

import contextlib
import glob
import itertools
import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from tailscore._base.extras import require
from tailscore._base.threads import map_ahead
from tailscore._data.files.tables.blocks import Block, Select, lacks_time, typed_numbers
from tailscore._data.parsing.dates import with_offset
from tailscore._data.parsing.reading import Reading

_PANDAS_PERIOD = "pandas.period"
_UNNAMED_INDEX = "__index_level_0__"  # as pandas saves an index without a name
_BLOCK_CELLS = 1_250_000
# The rows in a row group, as pyarrow writes them.
_LARGE_GROUP = 1 << 20
# The name of each kind, and the bytes with which a whole file ends.
_KINDS = {
    "parquet": ("Parquet", b"PAR1"),
    "arrow": ("Feather", b"ARROW1"),
    "arrow stream": ("an Arrow stream", b"\xff\xff\xff\xff\0\0\0\0"),
}


class ColumnarFile:
    """The `TableFile` for Parquet and Arrow. `kind` is the format, as `paths.kind` names it."""

    unit = "row"

    def __init__(self, path: Path, name: str, reading: Reading, kind: str) -> None:
        self.path, self.name, self.reading = path, name, reading
        self.title, ending = _KINDS[kind]
        with path.open("rb") as file:
            file.seek(-min(len(ending), path.stat().st_size), os.SEEK_END)
            if file.read() != ending:
                raise ValueError(f"{name} cannot be read as {self.title}: it is cut short.")
        # Without this, polars panics on a zone such as +05:30, even in a column that is not read.
        os.environ.setdefault("POLARS_IGNORE_TIMEZONE_PARSE_ERROR", "1")
        # Unless their type is registered, polars 1 reads pandas periods as bare integers.
        if pl.get_extension_type(_PANDAS_PERIOD) is None:
            pl.register_extension_type(_PANDAS_PERIOD, pl.Extension)
        with self._naming_the_file():
            if kind == "parquet":
                self.scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
            elif kind == "arrow":
                self.scan = pl.scan_ipc(glob.escape(str(path)), hive_partitioning=False)
            else:
                self.scan = pl.read_ipc_stream(path.read_bytes()).lazy()
            schema = self.scan.collect_schema()
            if schema.get(_UNNAMED_INDEX) in (pl.Date, pl.Datetime) and lacks_time(schema.names()):
                self.scan = self.scan.with_columns(time=_UNNAMED_INDEX)
            self.columns = self.scan.collect_schema().names()
            self.height = int(self.scan.select(pl.len()).collect().item())

    @contextlib.contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        """Turn an error from polars into a ValueError that names the file."""
        try:
            yield
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise ValueError(f"{self.name} cannot be read as {self.title}: {error}") from error

    def blocks(
        self, numbers: Sequence[str], labels: Sequence[str], select: Select
    ) -> Iterator[Block]:
        start, size = 0, self.path.stat().st_size
        for frame in self._slices(list(dict.fromkeys([*numbers, *labels])) or self.columns[:1]):
            # Taken one row group at a time, the values reach the core without a copy.
            lengths = frame.to_series().chunk_lengths()
            offset = 0
            for length in lengths if len(lengths) <= 16 else [frame.height]:
                part = frame.slice(offset, length)
                kept = select(
                    Block(
                        {name: part[name] for name in numbers},
                        {name: self._labels(part[name]) for name in labels},
                        range(start + 1, start + 1 + length),
                    )
                )
                yield typed_numbers(kept, self, self.reading)
                start, offset = start + length, offset + length
            self.reading.advance(size * frame.height // self.height)

    def _slices(self, used: list[str]) -> Iterator[pl.DataFrame]:
        """Yield the `used` columns in slices that end where row groups do.

        A row group that is cut by a slice is decoded twice. polars does not tell the size of the
        groups, so it is inferred from the chunks of the first slice.
        """
        scan = self.scan.select(pl.nth([self.columns.index(name) for name in used]))
        step = max(_BLOCK_CELLS // len(used), 1 << 17)

        def read(rows: tuple[int, int]) -> pl.DataFrame:
            with self._naming_the_file():
                return scan.slice(rows[0], rows[1] - rows[0]).collect()

        if not self.height:
            return
        yield (frame := read((0, step)))
        first, *others = frame.to_series().chunk_lengths()
        group, ends = max(first, 1) if others else _LARGE_GROUP, [step]
        while (start := ends[-1]) < self.height:
            ends.append(max((start + step) // group, start // group + 1) * group)
        # Each slice read ahead takes memory, and polars already uses every core on a large one.
        yield from map_ahead(read, itertools.pairwise(ends), most=1 if group > step else 4)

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
        return column if column.dtype == pl.Date else column.cast(pl.String)


def _period_starts(ordinals: pl.Series, frequency: str) -> pl.Series:
    """Convert pandas periods, such as months or weeks counted from 1970, to their starts."""
    periods = require("pandas", "files").PeriodIndex.from_ordinals
    known = ordinals.drop_nulls().unique()
    starts = periods(known.to_numpy(), freq=frequency).start_time.to_numpy().astype("M8[us]")
    times = ordinals.replace_strict(known, starts, default=None, return_dtype=pl.Datetime("us"))
    whole_days = periods([1], freq=frequency).start_time.is_normalized
    return times.dt.date() if whole_days else times
