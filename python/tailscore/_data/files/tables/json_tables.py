"""Reads a table from a JSON document, or from JSON Lines, which has one record on each line.

JSON Lines is read a block at a time. A document is parsed whole, and may hold its table in many
shapes: a list of records, a list for each column, pandas' layouts, or any of these nested inside
the response of a web service. `_tables` yields every table that can be seen in it, and the one with
the most of the wanted columns is used.

Python's parser is used because, unlike that of polars, it accepts NaN and columns of mixed types.
"""

import functools
import itertools
import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import polars as pl

from tailscore._base import names
from tailscore._base.options import advise
from tailscore._data.describe.vocabulary import names_a_series
from tailscore._data.files.changes import FileStamp
from tailscore._data.files.tables.blocks import Block, Select, count_named, typed_numbers
from tailscore._data.files.tables.decoding import TextFile
from tailscore._data.parsing import numerals
from tailscore._data.parsing.reading import Reading

Record = dict[str, Any]
# Once parsed, a document takes about ten times its size in memory.
_MAX_DOCUMENT_BYTES = 1 << 28
# The start of a JSON text. A CSV header such as [time],[obs] does not match.
_START = re.compile(rb'\s*(\[\s*(\{\s*["}]|\[\s*["\d\[\]-]|\]\s*$)|\{\s*("[^\n]*"\s*:|\}))')
_MAX_DEPTH = 4


def is_json(head: bytes) -> bool:
    return _START.match(head) is not None


class JsonFile:
    """The `TableFile` for JSON. `records` holds a document's rows, and is None for JSON Lines."""

    def __init__(self, text: TextFile, reading: Reading, wanted: Sequence[str]) -> None:
        self.text, self.name, self.reading = text, text.name, reading
        self.stamp: FileStamp | None = text.stamp
        text.longest_line = _MAX_DOCUMENT_BYTES
        self.records: list[Record] | None = None
        if self._is_json_lines():
            self.unit, keys = "line", dict[str, None]()
            # A record may leave out a key that has no value, so any line can add a column.
            for records, _, _ in self._lines():
                keys |= _keys(records)
                if wanted and all(name in keys for name in wanted):
                    break
            self.columns = list(keys)
        else:
            self.unit, self.records = "record", self._document(wanted)
            self.columns = list(_keys(self.records))

    def blocks(
        self, numbers: Sequence[str], labels: Sequence[str], select: Select
    ) -> Iterator[Block]:
        parts = self._lines()
        if self.records is not None:
            size = self.text.stamp.size
            parts = iter([(self.records, list(range(1, len(self.records) + 1)), size)])
        for records, lines, size in parts:
            written = Block(
                {name: self._numbers(name, [r.get(name) for r in records]) for name in numbers},
                {name: _text_column(name, [r.get(name) for r in records]) for name in labels},
                pl.Series(lines, dtype=pl.Int64).to_numpy(),
            )
            yield typed_numbers(select(written), self, self.reading)
            self.reading.advance(size)

    def _numbers(self, name: str, cells: list[Any]) -> pl.Series:
        """Return a column as floats if it holds nothing else, or else as text to be parsed."""
        if set(map(type, cells)) <= {float, type(None)}:
            return pl.Series(name, cells, pl.Float64)
        mark = self.reading.decimal or "."
        spelled = [numerals.spelled(c, mark) if type(c) is float else c for c in cells]
        return _text_column(name, spelled)

    def _is_json_lines(self) -> bool:
        """Return whether the first line is a whole record, and more lines follow it."""
        lines = (line for block, _ in self.text.blocks() for line in block.split(b"\n"))
        first, *more = itertools.islice(filter(bytes.strip, lines), 2)
        try:
            return bool(more) and isinstance(json.loads(first), dict)
        except (ValueError, RecursionError):
            return False

    def _lines(self) -> Iterator[tuple[list[Record], list[int], int]]:
        """For each block of lines, yield its records, their line numbers and its size on disk."""
        number = 0
        for block, size in self.text.blocks():
            records, lines = [], []
            for line in block.decode().removesuffix("\n").split("\n"):
                number += 1
                if line.strip() and number not in self.reading.skip_lines:
                    record = self._parsed(line, number)
                    if not isinstance(record, dict):
                        raise ValueError(f"{self.name}, line {number} is not a JSON record.")
                    records.append(_flatten(record))
                    lines.append(number)
            yield records, lines, size

    def _parsed(self, text: str, first_line: int) -> Any:
        try:
            return _DECODER.decode(text)
        except json.JSONDecodeError as error:
            raise ValueError(
                f"{self.name}, line {first_line + error.lineno - 1} is damaged JSON, or is cut "
                f"short: {error.msg} at character {error.colno}."
            ) from error
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{self.name} cannot be read as JSON: {error}") from error

    def _document(self, wanted: Sequence[str]) -> list[Record]:
        """Parse the file, and return the records of the table with the most `wanted` columns."""
        whole = bytearray()
        for block, _ in self.text.blocks():
            whole += block
            if len(whole) > _MAX_DOCUMENT_BYTES:
                raise ValueError(f"{self.name} has over 256 MiB of JSON. Save it as JSON Lines.")
        tables = list(_tables(self._parsed(whole.decode(), 1), ()))
        if self.reading.sheet is not None and (keys := dict.fromkeys(k for k, _ in tables if k)):
            key = names.find(self.reading.sheet, list(keys), self.name, "table")
            tables = [table for table in tables if table[0] == key]
        if not tables:
            raise ValueError(
                f"{self.name} holds no table: neither a list of records nor columns of one length."
            )
        counts = [count_named(wanted, list(_keys(records))) for _, records in tables]
        best = [table for table, count in zip(tables, counts, strict=True) if count == max(counts)]
        keys = dict.fromkeys(key for key, _ in best)
        # The key "" is the document itself, which is preferred to any table inside it.
        if max(counts) and len(keys) > 1 and "" not in keys:
            raise ValueError(
                f"{self.name} has these columns under each of {names.listing(keys)}. "
                f"Choose with {advise('which-json-table', 'sheet')}."
            )
        return best[0][1]


def _object_without_repeats(pairs: list[tuple[str, Any]]) -> Record:
    """Build a JSON object, refusing a repeated key, of which Python would keep only the last."""
    if len(record := dict(pairs)) < len(pairs):
        ((repeated, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"an object has the key {names.listing([repeated])} twice.")
    return record


_DECODER = json.JSONDecoder(object_pairs_hook=_object_without_repeats)


def _tables(value: Any, path: tuple[str, ...]) -> Iterator[tuple[str, list[Record]]]:
    """Yield every table in a JSON value, with the keys that lead to it, such as "a.b"."""
    key = ".".join(path)
    if isinstance(value, list):
        if _is_list_of(value, dict):
            yield key, list(map(_flatten, value))
            # Each record may hold a table, such as the series of one station. Stack those.
            if not all(map(_is_scalar, value[0].values())):
                stacked: dict[str, list[Record]] = {}
                for item in value:
                    # A key can give several views of one table. `dict` keeps only the last.
                    for inner, records in dict(_tables_in(item, path)).items():
                        stacked.setdefault(inner, []).extend(records)
                yield from stacked.items()
        # A list of rows, of which the first holds the names of the columns.
        elif _is_list_of(value, list) and _is_list_of(value[0], str):
            yield from _table_with_header(key, value[0], value[1:])
    if not isinstance(value, dict) or not value:
        return
    header, data = value.get("columns"), value.get("data")
    if _is_list_of(header, str) and _is_list_of(data, list):  # pandas' "split"
        yield from _table_with_header(key, header, data)
        return
    # An object with a list for each column. Its other plain values apply to every row.
    lists = {name: cells for name, cells in value.items() if isinstance(cells, list)}
    if len(set(map(len, lists.values()))) == 1 and not any(
        _is_list_of(c, dict) for c in lists.values()
    ):
        constants = {name: cell for name, cell in value.items() if _is_scalar(cell)}
        rows = zip(*lists.values(), strict=True)
        yield key, [constants | _flatten(dict(zip(lists, row, strict=True))) for row in rows]
    # A document that is a single record.
    elif all(map(_is_scalar, value.values())) and not path:
        yield key, [value]
    elif all(isinstance(c, dict) and all(map(_is_scalar, c.values())) for c in value.values()):
        # This is pandas' layout "columns" or "index". Both are offered, since only the wanted names
        # can tell which.
        by_row: dict[str, Record] = {}
        for name, cells in value.items():
            for row, cell in cells.items():
                by_row.setdefault(row, {"index": row})[name] = cell
        yield key, list(by_row.values())
        yield key, [{"index": row} | cells for row, cells in value.items()]
        return
    yield from _tables_in(value, path)


def _tables_in(value: Record, path: tuple[str, ...]) -> Iterator[tuple[str, list[Record]]]:
    """Yield the tables among an object's values.

    If the object also names a station or a time of issue, that becomes a column of those tables.
    """
    labels = {
        name: cell for name, cell in value.items() if _is_scalar(cell) and _labels_a_series(name)
    }
    if len(path) >= _MAX_DEPTH:
        return
    for name, inner in value.items():
        for key, records in _tables(inner, (*path, name)):
            yield key, [labels | record for record in records] if labels else records


@functools.cache
def _labels_a_series(name: str) -> bool:
    """Return whether a key names a station or a time of issue."""
    return names_a_series(name)


def _table_with_header(key: str, header: Any, rows: Any) -> Iterator[tuple[str, list[Record]]]:
    """Yield the table of a header and rows of cells, if they fit together."""
    if len(set(header)) == len(header) and all(len(row) == len(header) for row in rows):
        yield key, [_flatten(dict(zip(header, row, strict=True))) for row in rows]


def _is_list_of(value: Any, kind: type) -> bool:
    """Whether the value is a list that is not empty, and whose items are all of this type."""
    return isinstance(value, list) and bool(value) and all(isinstance(v, kind) for v in value)


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _flatten(record: Record, depth: int = 0) -> Record:
    """Flatten the nested values of a record into columns such as "wind.speed" and "members.0"."""
    if {dict, list}.isdisjoint(map(type, record.values())) or depth == _MAX_DEPTH:
        return record
    flat = {}
    for name, value in record.items():
        if _is_scalar(value):
            flat[name] = value
        else:
            inner = value.items() if isinstance(value, dict) else enumerate(value)
            flat |= _flatten({f"{name}.{key}": cell for key, cell in inner}, depth + 1)
    return flat


def _keys(records: Iterable[Record]) -> dict[str, None]:
    return dict.fromkeys(itertools.chain.from_iterable(records))


def _text_column(name: str, cells: list[Any]) -> pl.Series:
    """Return the cells as a column of text, with null for None and NaN."""
    text = [None if cell is None or cell != cell else str(cell) for cell in cells]
    return pl.Series(name, text, pl.String)
