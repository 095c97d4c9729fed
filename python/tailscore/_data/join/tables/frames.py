"""Presenting data in memory as a `Table`, so that `ts.pair` joins it just as it would a file.

The data may be a pandas, polars or Arrow frame, or a DataArray, which gets a row for each value.

A `Table` has a `name` and `columns`, and a method `rows` that yields some columns as numbers and
others as labels, such as dates and stations.
"""

import copy
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from tailscore._base import names
from tailscore._base.arrays import columns_of, is_instance
from tailscore._base.conventions import SECONDS, as_spans
from tailscore._base.floats import as_floats
from tailscore._data.describe.grids import time_role, unit_of_time
from tailscore._data.describe.quantity import Quantity, quantity_of_array
from tailscore._data.describe.vocabulary import is_label_name
from tailscore._data.join.batch import Rows
from tailscore._data.parsing.dates import with_offset
from tailscore._data.parsing.reading import Condition, Reading, Tell
from tailscore._data.parsing.row_conditions import satisfies
from tailscore._data.parsing.sentinels import warn_of_sentinels
from tailscore._scoring.inputs.zones import zoned_index


class FrameTable:
    """A frame whose columns are converted only when they are read. `name` is for messages."""

    def __init__(self, name: str, frame: Any, warn: Tell) -> None:
        self._warn = warn
        self.quantity: Quantity | None = None  # what a DataArray's attributes state
        self._appended: list[FrameTable] = []  # tables whose rows follow these; see `stacked`
        if is_instance(frame, "polars", "LazyFrame"):
            frame = frame.collect()
        if is_instance(frame, "xarray", "DataArray"):
            columns, self.quantity = _flattened(frame), quantity_of_array(frame)
        elif is_instance(frame, "pandas", "Series", "DataFrame"):
            levels = _index_columns(frame)
            data = list(frame.items()) if frame.ndim > 1 else [(frame.name or "value", frame)]
            columns = data + [level for level in levels if level[0] not in dict(data)]
        elif (found := columns_of(frame)) is not None:
            columns = found
        else:
            raise TypeError(
                f"{name} must be a pandas, polars or Arrow table, or a DataArray; "
                f"got a {type(frame).__name__}"
            )
        self.name, self.columns = name, [str(key) for key, _ in columns]
        self._data = {str(key): column for key, column in columns}
        if not columns or not len(columns[0][1]):
            raise ValueError(f"{name} has no rows.")

    def column(self, name: str) -> Any:
        return self._data[names.find(name, self.columns, self.name)]

    def head(self, name: str) -> pl.Series:
        """Return the first rows of a column, as labels."""
        column = self.column(name)
        return as_labels(name, column.iloc[:100] if hasattr(column, "iloc") else column[:100])

    def kind(self, name: str) -> str:
        """Classify a column by its first rows: "float", "whole", "flag" or "text" (also times)."""
        head = self.head(name)
        if head.dtype.is_numeric():
            return "float" if head.dtype.is_float() else "whole"
        words = set(head.drop_nulls().str.to_lowercase()) if head.dtype == pl.String else set()
        return "flag" if words and words <= {"true", "false"} else "text"

    def stacked(self, others: Sequence[Any], column: str) -> "FrameTable":
        """Return this table followed by the rows of the others.

        Only those that have `column`, and all of this table's label columns, are added. This
        gathers the observations when each system's frame has its own column of them.
        """
        needed = {column, *(n for n in self.columns if is_label_name(n) or self.kind(n) == "text")}
        both = copy.copy(self)
        both._appended = [
            t for t in others if isinstance(t, FrameTable) and needed <= set(t.columns)
        ]
        both.columns = [n for n in self.columns if all(n in t.columns for t in both._appended)]
        return both

    def rows(
        self, numbers: Sequence[str], labels: Sequence[str], where: Sequence[Condition] = ()
    ) -> Iterator[Rows]:
        return (table._rows(numbers, labels, where) for table in (self, *self._appended))

    def _rows(
        self, numbers: Sequence[str], labels: Sequence[str], where: Sequence[Condition]
    ) -> Rows:
        values = {name: self._numbers(name) for name in numbers}
        for name, column in values.items():
            warn_of_sentinels(column, self._warn, f"column {name!r} of {self.name}")
        written = {name: as_labels(name, self.column(name)) for name in labels}
        rows = Rows(values, written, lambda row, _="": f"{self.name}, row {row}")
        reading = Reading(self._warn, lambda _: None)
        met = [satisfies(as_labels(c.column, self.column(c.column)), c, reading)[0] for c in where]
        return rows.take(np.flatnonzero(np.all(met, axis=0))) if where else rows

    def _numbers(self, name: str) -> Any:
        column = self.column(name)
        try:
            return as_floats(f"column {name!r} of {self.name}", column)
        except TypeError:
            # Forecast hubs store quantile levels as text, in a column shared with category names.
            text = as_labels(name, column)
            numbers = text.cast(pl.Float64, strict=False)
            if text.dtype != pl.String or numbers.null_count() > text.null_count():
                raise
            return numbers.to_numpy()


def _index_columns(frame: Any) -> list[tuple[Any, Any]]:
    """Return the levels of a pandas index as (name, values) columns.

    A level with no name is included only if it may be more than a row number: if it holds times or
    text, or is the index of a Series.
    """
    found: list[tuple[Any, Any]] = []
    for at, name in enumerate(frame.index.names):
        level = frame.index.get_level_values(at)
        if name is None and level.inferred_type in ("datetime64", "datetime", "date", "period"):
            name = "time"
        elif name is None and (frame.ndim == 1 or level.inferred_type == "string"):
            name = f"index {at}" if frame.index.nlevels > 1 else "index"
        if name is not None and name not in dict(found):
            found.append((name, level))
    return found


def as_labels(name: str, column: Any) -> pl.Series:
    """Convert any column to integers, floats, times, durations or text, with null for missing."""
    if is_instance(column, "pyarrow", "Array", "ChunkedArray"):
        column = _from_arrow(column)
    elif not isinstance(column, pl.Series):
        column = _from_pandas(column)
    labels: pl.Series = column.alias(name)
    if labels.dtype.is_integer() and labels.dtype not in (pl.UInt64, pl.Int128):
        return labels.cast(pl.Int64)
    if labels.dtype.is_decimal():
        return labels.cast(pl.Float64 if getattr(labels.dtype, "scale", 1) else pl.Int64)
    if labels.dtype.is_float():
        return labels.fill_nan(None)
    if labels.dtype.is_nested() or labels.dtype in (pl.Binary, pl.Object):
        return pl.Series(name, map(_as_text, labels.to_list()), pl.String)
    return labels if labels.dtype in (pl.Date, pl.Datetime, pl.Duration) else labels.cast(pl.String)


def _as_text(label: Any) -> str | None:
    if isinstance(label, bytes):
        return label.decode(errors="backslashreplace")
    return None if label is None else str(label)


def _from_arrow(column: Any) -> pl.Series:
    """Convert an Arrow column. polars cannot itself read a fixed offset such as +05:30."""
    if not (zone := str(getattr(column.type, "tz", None))).startswith(("+", "-")):
        return pl.Series(column)
    import pyarrow

    return with_offset(pl.Series(column.cast(pyarrow.timestamp(column.type.unit))), zone)


def _from_pandas(column: Any) -> pl.Series:
    """Convert a pandas or numpy column without pyarrow, which may not be installed."""
    import pandas as pd

    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return pl.Series(np.asarray(column))
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "Mm":
        return pl.Series(np.asarray(column).astype(f"{column.dtype.kind}8[us]", copy=False))
    try:
        codes, labels = pd.factorize(column)
    except (TypeError, NotImplementedError):  # It holds lists or the like.
        codes, labels = pd.factorize(column.map(str))
    labels = pd.Index(labels).infer_objects()
    zone = str(getattr(labels, "tz", None))
    if isinstance(labels, pd.PeriodIndex):
        values = _from_pandas(labels.to_timestamp())
        # Periods become dates if every one starts and ends at midnight.
        whole_days = labels.append(labels + 1).to_timestamp().is_normalized
        values = values.dt.date() if whole_days else values
    elif re.fullmatch(r"UTC|\w+/[\w/+-]+", zone):
        values = _from_pandas(labels.tz_convert(None)).dt.replace_time_zone("UTC")
        values = values.dt.convert_time_zone(zone)
    elif labels.dtype.kind in "iufMm" and zone == "None":
        values = _from_pandas(np.asarray(labels))
    else:  # Text, or times in a zone that polars may not know. As text they keep their offsets.
        values = pl.Series(list(map(_as_text, labels)), dtype=pl.String)
    return values.extend_constant(None, 1).gather(codes)  # A missing value's code, -1, takes None.


def _flattened(array: Any) -> list[tuple[Any, Any]]:
    """Return a DataArray as columns: "value", and one for each dimension and coordinate."""
    columns = [("value", array.values.ravel())]
    for name in dict.fromkeys([*array.dims, *array.coords]):
        label = array[name].variable
        if (times := zoned_index(label)) is not None:
            # Broadcasting the times would drop their zone, so their positions are broadcast.
            positions = label.to_base_variable().copy(data=np.arange(label.size))
            columns.append((name, times[positions.set_dims(array.sizes).values.ravel()]))
            continue
        values, unit = label.set_dims(array.sizes).values.ravel(), unit_of_time(label)
        is_lead = (
            time_role(name, label) == "lead" and unit in SECONDS and values.dtype.kind in "iuf"
        )
        columns.append((name, as_spans(values, str(unit)) if is_lead else values))
    return columns
