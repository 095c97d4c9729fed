"""JSON and JSON Lines. Python's parser, unlike polars', takes NaN and columns of mixed types."""

import functools
import itertools
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import polars as pl

from tailscore._base import names
from tailscore._base.conventions import role_of
from tailscore._base.options import advise
from tailscore._data.files.tables.blocks import Block, Select, count_named, typed_numbers
from tailscore._data.files.tables.decoding import TextFile
from tailscore._data.join.tables.timing import may_be_valid
from tailscore._data.parsing import numerals
from tailscore._data.parsing.reading import Reading

Record = dict[str, Any]
# The parsed form takes about ten times as much memory.
_MOST_BYTES = 1 << 28
# Not a header such as [time],[obs].
_START = re.compile(rb'\s*(\[\s*(\{\s*["}]|\[\s*["\d\[\]-]|\]\s*$)|\{\s*("[^\n]*"\s*:|\}))')
_DEEPEST = 4


def is_json(head: bytes) -> bool:
    return _START.match(head) is not None


class JsonFile:
    def __init__(self, text: TextFile, reading: Reading, wanted: Sequence[str]) -> None:
        self.text, self.name, self.reading = text, text.name, reading
        text.longest_line = _MOST_BYTES
        self.records: list[Record] | None = None
        if self._has_lines():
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
            size = self.text.path.stat().st_size
            parts = iter([(self.records, list(range(1, len(self.records) + 1)), size)])
        for records, lines, size in parts:
            written = Block(
                {name: self._numbers(name, [r.get(name) for r in records]) for name in numbers},
                {name: _labels(name, [r.get(name) for r in records]) for name in labels},
                pl.Series(lines, dtype=pl.Int64).to_numpy(),
            )
            yield typed_numbers(select(written), self, self.reading)
            self.reading.advance(size)

    def _numbers(self, name: str, cells: list[Any]) -> pl.Series:
        if set(map(type, cells)) <= {float, type(None)}:
            return pl.Series(name, cells, pl.Float64)
        mark = self.reading.decimal or "."
        spelled = [numerals.spelled(c, mark) if type(c) is float else c for c in cells]
        return _labels(name, spelled)

    def _has_lines(self) -> bool:
        """Whether the first line is a whole record, and more follows."""
        lines = (line for block, _ in self.text.blocks() for line in block.split(b"\n"))
        first, *more = itertools.islice(filter(bytes.strip, lines), 2)
        try:
            return bool(more) and isinstance(json.loads(first), dict)
        except (ValueError, RecursionError):
            return False

    def _lines(self) -> Iterator[tuple[list[Record], list[int], int]]:
        number = 0
        for block, size in self.text.blocks():
            records, lines = [], []
            for line in block.decode().removesuffix("\n").split("\n"):
                number += 1
                if line.strip() and number not in self.reading.skip_lines:
                    record = self._parsed(line, number)
                    if not isinstance(record, dict):
                        raise ValueError(f"{self.name}, line {number} is not a JSON record.")
                    records.append(_flat(record))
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
        whole = bytearray()
        for block, _ in self.text.blocks():
            whole += block
            if len(whole) > _MOST_BYTES:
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
        if max(counts) and len(keys) > 1 and "" not in keys:
            raise ValueError(
                f"{self.name} has these columns under each of {names.listing(keys)}. "
                f"Choose with {advise('which-json-table', 'sheet')}."
            )
        return best[0][1]


def _once_each(pairs: list[tuple[str, Any]]) -> Record:
    if len(record := dict(pairs)) < len(pairs):
        keys = [key for key, _ in pairs]
        raise ValueError(f"an object has the key {max(record, key=keys.count)!r} twice.")
    return record


_DECODER = json.JSONDecoder(object_pairs_hook=_once_each)


def _tables(value: Any, path: tuple[str, ...]) -> Iterator[tuple[str, list[Record]]]:
    """Every way to see a table in a JSON value, with the keys that lead to it."""
    key = ".".join(path)
    if isinstance(value, list):
        if _all(value, dict):
            yield key, list(map(_flat, value))
            if not all(map(_is_cell, value[0].values())):  # such as a series for each station
                stacked: dict[str, list[Record]] = {}
                for item in value:
                    # The last way to see each, so that none is taken twice.
                    for inner, records in dict(_tables_in(item, path)).items():
                        stacked.setdefault(inner, []).extend(records)
                yield from stacked.items()
        elif _all(value, list) and _all(value[0], str):
            yield from _headed(key, value[0], value[1:])
    if not isinstance(value, dict) or not value:
        return
    header, data = value.get("columns"), value.get("data")
    if _all(header, str) and _all(data, list):  # pandas' "split"
        yield from _headed(key, header, data)
        return
    lists = {name: cells for name, cells in value.items() if isinstance(cells, list)}
    if len(set(map(len, lists.values()))) == 1 and not any(_all(c, dict) for c in lists.values()):
        constants = {name: cell for name, cell in value.items() if _is_cell(cell)}
        rows = zip(*lists.values(), strict=True)
        yield key, [constants | _flat(dict(zip(lists, row, strict=True))) for row in rows]
    elif all(map(_is_cell, value.values())) and not path:
        yield key, [value]
    elif all(isinstance(c, dict) and all(map(_is_cell, c.values())) for c in value.values()):
        # pandas' "columns" and "index", which only the names that are wanted tell apart.
        by_row: dict[str, Record] = {}
        for name, cells in value.items():
            for row, cell in cells.items():
                by_row.setdefault(row, {"index": row})[name] = cell
        yield key, list(by_row.values())
        yield key, [{"index": row} | cells for row, cells in value.items()]
        return
    yield from _tables_in(value, path)


def _tables_in(value: Record, path: tuple[str, ...]) -> Iterator[tuple[str, list[Record]]]:
    """Those among an object's values. A station or a time of issue beside them is theirs."""
    labels = {name: cell for name, cell in value.items() if _is_cell(cell) and _is_label(name)}
    for name, inner in value.items() if len(path) < _DEEPEST else ():
        for key, records in _tables(inner, (*path, name)):
            yield key, [labels | record for record in records] if labels else records


@functools.cache
def _is_label(name: str) -> bool:
    return role_of(name) in ("station", "start") and not may_be_valid(name)


def _headed(key: str, header: Any, rows: Any) -> Iterator[tuple[str, list[Record]]]:
    if len(set(header)) == len(header) and all(len(row) == len(header) for row in rows):
        yield key, [_flat(dict(zip(header, row, strict=True))) for row in rows]


def _all(value: Any, kind: type) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(v, kind) for v in value)


def _is_cell(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _flat(record: Record, depth: int = 0) -> Record:
    """Nested values as the columns "wind.speed" and "members.0"."""
    if {dict, list}.isdisjoint(map(type, record.values())) or depth == _DEEPEST:
        return record
    flat = {}
    for name, value in record.items():
        if _is_cell(value):
            flat[name] = value
        else:
            inner = value.items() if isinstance(value, dict) else enumerate(value)
            flat |= _flat({f"{name}.{key}": cell for key, cell in inner}, depth + 1)
    return flat


def _keys(records: Iterable[Record]) -> dict[str, None]:
    return dict.fromkeys(itertools.chain.from_iterable(records))


def _labels(name: str, cells: list[Any]) -> pl.Series:
    text = [None if cell is None or cell != cell else str(cell) for cell in cells]
    return pl.Series(name, text, pl.String)
