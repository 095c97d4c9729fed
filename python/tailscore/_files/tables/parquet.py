"""Parquet files, a slice at a time."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from tailscore._base.options import option
from tailscore._files.tables.blocks import Block, Select, map_ahead
from tailscore._parsing import numerals
from tailscore._parsing.reading import Reading

_BLOCK_CELLS = 1_250_000
# The rows in a row group, as pyarrow writes them.
_LARGE_GROUP = 1 << 20


class ParquetFile:
    unit = "row"

    def __init__(self, path: Path, name: str, reading: Reading) -> None:
        self.path, self.name, self.reading = path, name, reading
        self.scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        try:
            self.columns = self.scan.collect_schema().names()
            self.height = int(self.scan.select(pl.len()).collect().item())
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            raise ValueError(f"{name} cannot be read as Parquet: {error}") from error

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
                parsed = {name: self._numbers(kept.numbers[name], kept) for name in numbers}
                yield Block(parsed, kept.labels, kept.lines)
                start, offset = start + length, offset + length
            self.reading.advance(size * frame.height // self.height)

    def _slices(self, used: list[str]) -> Iterator[pl.DataFrame]:
        """Slices that end where row groups do, since one that is cut is decoded twice."""
        scan = self.scan.select(pl.nth([self.columns.index(name) for name in used]))
        step = max(_BLOCK_CELLS // len(used), 1 << 17)

        def read(rows: tuple[int, int]) -> pl.DataFrame:
            try:
                return scan.slice(rows[0], rows[1] - rows[0]).collect()
            except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
                raise ValueError(f"{self.name} cannot be read as Parquet: {error}") from error

        if not self.height:
            return
        yield (frame := read((0, step)))
        first, *others = frame.to_series().chunk_lengths()
        group, ends = max(first, 1) if others else _LARGE_GROUP, [step]
        while (start := ends[-1]) < self.height:
            ends.append(max((start + step) // group, start // group + 1) * group)
        # Each slice in hand takes memory, and a large one has work enough for every core.
        yield from map_ahead(read, itertools.pairwise(ends), most=1 if group > step else 4)

    def _numbers(self, column: pl.Series, block: Block) -> pl.Series:
        if column.dtype in (pl.Float32, pl.Float64):
            return column
        if column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.Null):
            return column.cast(pl.Float64)
        if column.dtype != pl.String:
            raise ValueError(
                f"{self.name}, column {column.name!r} holds {column.dtype}, not numbers."
            )
        cells = numerals.tidy(column, self.reading.missing)

        def place(row: int) -> str:
            return f"{self.name}, row {block.lines[row]}"

        decimal = self.reading.decimal
        if decimal is None and (commas := cells.str.contains(",", literal=True)).any():
            raise ValueError(
                f"{place(commas.arg_true()[0])}, column {column.name!r} holds numbers as text, "
                f"with commas. Say which is the decimal mark with {option('decimal', ',')} or "
                f"{option('decimal', '.')}"
            )
        return numerals.require_numbers(column, cells, decimal or ".", place, "")

    def _labels(self, column: pl.Series) -> pl.Series:
        if column.dtype.is_nested() or column.dtype == pl.Binary:
            raise ValueError(
                f"{self.name}, column {column.name!r} holds {column.dtype}, not labels."
            )
        if column.dtype in (pl.Datetime, pl.Duration):
            return column.dt.cast_time_unit("us")
        if column.dtype.is_integer() and column.dtype not in (pl.UInt64, pl.Int128):
            return column.cast(pl.Int64)
        return column if column.dtype == pl.Date else column.cast(pl.String)
