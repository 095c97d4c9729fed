"""Reading and writing a history's SQLite file. No other module runs SQL.

`reading` and `writing` each open one transaction and yield a `Store`. They wait while another
process holds the file, and turn SQLite's errors into ones that say what to do. Totals are stored in
blocks (see `schema`), each with a checksum that is verified when it is read.
"""

import contextlib
import errno
import json
import os
import sqlite3
import time
import zlib
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any, NamedTuple
from urllib.parse import quote

from tailscore._analysis.history import schema
from tailscore._analysis.history.labels import KINDS, Stored
from tailscore._scoring.stored.fields import expect, expect_each

PATIENCE = 3600  # seconds to wait for other processes

# A time, the ids of its systems and of its groups as JSON, and the groups' numbers.
Block = tuple[Stored, str, str, bytes]
# A time, the ids of a group and of two systems, and how many observed cases both systems lack.
Gap = tuple[Stored, int, int, int, int]


class Metadata(NamedTuple):
    """What is fixed when a history is created: the one row of its table `about`."""

    score: Any  # as `_scoring.stored.scores` describes it
    time: str  # the kind of its labels
    keys: dict[str, str]  # the names in `by`, and the kinds of their labels


class Store:
    """An open transaction on a history. Systems and groups are listed in order of id, from 0."""

    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self.path, self._run, self._run_each = path, connection.execute, connection.executemany
        # SQLite takes its lock, and rolls back what a killed writer left, at this first statement.
        ((application_id,),) = self._run("PRAGMA application_id")
        ((version,),), ((page,),) = self._run("PRAGMA user_version"), self._run("PRAGMA page_size")
        size = path.stat().st_size
        self.is_new = size == 0
        if size and application_id != schema.APPLICATION_ID:
            raise ValueError(f"{path} is not a tailscore history")
        if version > schema.VERSION:
            raise ValueError(
                f"{path} has format version {version}, which is newer than this tailscore can "
                f"read (version {schema.VERSION}); upgrade tailscore"
            )
        if size and version < 1:
            raise self.damage(f"there is no version {version}")
        if size % page:
            raise self.damage("it was cut short")

    def damage(self, problem: object) -> ValueError:
        return _damage(self.path, problem)

    @contextlib.contextmanager
    def decoding(self) -> Iterator[None]:
        """Report any error in interpreting what was read as damage to the file."""
        try:
            yield
        except (ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
            raise self.damage(error) from None

    def create(self, about: Metadata, regions: Sequence[str]) -> None:
        for statement in schema.STATEMENTS:
            self._run(statement)
        row = as_json(about.score), about.time, as_json(about.keys)
        self._run("INSERT INTO about VALUES (?, ?, ?)", row)
        self._run_each("INSERT INTO regions VALUES (?, ?)", enumerate(regions))
        self._run_each("INSERT INTO powers VALUES (?, ?)", schema.POWERS)
        self.is_new = False

    @cached_property
    def about(self) -> Metadata:
        with self.decoding():
            ((score, kind, keys),) = self._run("SELECT score, time, keys FROM about")
            about = Metadata(json.loads(score), kind, expect("keys", json.loads(keys), dict))
            if unknown := {kind, *about.keys.values()} - KINDS:
                raise ValueError(f"there are no labels of the kind {unknown.pop()!r:.60}")
            return about

    def systems(self) -> list[str]:
        names = self._numbered("SELECT id, name FROM systems ORDER BY id")
        if len(set(names)) < len(names):  # Users may rename systems with SQL.
            twice = max(names, key=names.count)
            raise ValueError(f"{self.path} has two systems called {twice!r}; rename one of them")
        return names

    def groups(self) -> list[tuple[Stored, ...]]:
        texts, names = self._numbered("SELECT id, labels FROM groups ORDER BY id"), self.about.keys
        with self.decoding():
            groups = json.loads(f"[{','.join(texts)}]")
            return [tuple(labels[name] for name in names) for labels in groups]

    def _numbered(self, query: str) -> list[str]:
        """Return the texts of a query for (id, text), after checking that no id is missing."""
        rows = self._run(query).fetchall()
        with self.decoding():
            if [number for number, _ in rows] != list(range(len(rows))):
                raise ValueError("a system or a group is missing")
            return expect_each("names", [text for _, text in rows], str)

    def add_systems(self, first: int, names: Iterable[str]) -> None:
        self._run_each("INSERT INTO systems VALUES (?, ?)", enumerate(names, first))

    def add_groups(self, first: int, groups: Iterable[Sequence[Stored]]) -> None:
        texts = (as_json(dict(zip(self.about.keys, labels, strict=True))) for labels in groups)
        self._run_each("INSERT INTO groups VALUES (?, ?)", enumerate(texts, first))

    def splits(self) -> dict[str, Any]:
        """Return the percentile thresholds that were saved for later additions to use."""
        rows = [] if self.is_new else self._run("SELECT name, kept FROM splits").fetchall()
        with self.decoding():
            return {name: json.loads(kept) for name, kept in rows}

    def keep_split(self, name: str, kept: Any) -> None:
        self._run("DELETE FROM splits WHERE name = ?", [name])
        self._run("INSERT INTO splits VALUES (?, ?)", (name, as_json(kept)))

    def blocks(self, start: Stored | None, end: Stored | None) -> list[Block]:
        """Return the blocks from `start` to `end`, both included, in order of time."""
        where, bounds = _between(start, end)
        query = f"SELECT time, systems, groups, numbers, checksum FROM blocks WHERE {where}"
        blocks = []
        for when, systems, groups, numbers, checksum in self._run(f"{query} ORDER BY time", bounds):
            if type(numbers) is not bytes or checksum != _checksum(when, systems, groups, numbers):
                raise self.damage(f"the checksum of its totals at {when!s:.40} does not match")
            blocks.append((when, systems, groups, numbers))
        return blocks

    def replace(self, when: Stored, blocks: Iterable[Block]) -> None:
        self._run("DELETE FROM blocks WHERE time = ?", [when])
        self._run_each(
            "INSERT INTO blocks (time, systems, groups, numbers, checksum) VALUES (?, ?, ?, ?, ?)",
            ((*block, _checksum(*block)) for block in blocks),
        )

    def facts(self) -> dict[str, str]:
        """Return what is recorded of the contents, such as the variable and its units."""
        rows = self._run("SELECT name, value FROM facts") if self._has_table("facts") else ()
        return {str(name): str(value) for name, value in rows}

    def keep_fact(self, name: str, value: str) -> None:
        self._run(schema.FACTS)
        self._run("INSERT INTO facts VALUES (?, ?)", (name, value))

    def _has_table(self, name: str) -> bool:
        return bool(self._run("SELECT 1 FROM sqlite_master WHERE name = ?", [name]).fetchone())

    def gaps(self, start: Stored | None, end: Stored | None) -> list[Gap]:
        """Return the counts of missing forecasts from `start` to `end`, both included."""
        if not self._has_table("gaps"):
            return []
        where, bounds = _between(start, end)
        query = f"SELECT time, group_id, system, other, n FROM gaps WHERE {where}"
        return self._run(query, bounds).fetchall()

    def replace_gaps(self, when: Stored, gaps: Iterable[Gap]) -> None:
        self._run(schema.GAPS)
        self._run("DELETE FROM gaps WHERE time = ?", [when])
        self._run_each("INSERT INTO gaps VALUES (?, ?, ?, ?, ?)", gaps)

    def times(self) -> list[Stored]:
        """Return the times at which some system has a case."""
        query = "SELECT DISTINCT time FROM blocks WHERE systems != '[]' ORDER BY time"
        return [when for (when,) in self._run(query)]

    def spans(self) -> dict[str, tuple[Stored, Stored]]:
        """The first and the last time of each system that has any."""
        names, ends = self.systems(), dict[int, list[Stored]]()
        rows = self._run("SELECT systems, min(time), max(time) FROM blocks GROUP BY systems")
        with self.decoding():
            for systems, *both in rows:
                for system in json.loads(systems):
                    ends.setdefault(system, []).extend(both)
            return {names[at]: (min(ends[at]), max(ends[at])) for at in sorted(ends)}


def _between(start: Stored | None, end: Stored | None) -> tuple[str, list[Stored]]:
    """Return a condition in SQL on the time, and its parameters."""
    tests = {"time >= ?": start, "time <= ?": end}
    tests = {test: bound for test, bound in tests.items() if bound is not None}
    return " AND ".join(tests) or "1", [*tests.values()]


def as_json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False, separators=(",", ":"))


def _checksum(when: Stored, systems: str, groups: str, numbers: bytes) -> int:
    return zlib.crc32(numbers, zlib.crc32(f"{when}{systems}{groups}".encode()))


def _damage(path: Path, problem: object) -> ValueError:
    return ValueError(f"{path} is damaged, or is not a tailscore history: {problem}")


class NoHistory(FileNotFoundError):
    """There is no file, or no `add` to it has finished."""


@contextlib.contextmanager
def reading(path: Path) -> Iterator[Store]:
    """Open a history to read. No writer can change it until the context ends."""
    absent = NoHistory(f"there is no history at {path}; the first add makes it")
    if not path.exists():
        raise absent
    # A read-only connection could not roll back what a killed writer left. SQLite still opens
    # the file read-only if it is not writable.
    with _transaction(path, "rw", "BEGIN") as store:
        if store.is_new:
            raise absent
        yield store


@contextlib.contextmanager
def writing(path: Path) -> Iterator[Store]:
    """Open or create a history to write. If the context ends with an error, nothing is kept."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {path.parent}")
    with _transaction(path, "rwc", "BEGIN EXCLUSIVE") as store:
        yield store


@contextlib.contextmanager
def _transaction(path: Path, mode: str, begin: str) -> Iterator[Store]:
    # Closing a file releases all of the process's locks on it, so only SQLite may open this one.
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a file, so it is not a tailscore history")
    try:
        address = f"{_as_uri(path.absolute())}?mode={mode}"
        connection = sqlite3.connect(address, timeout=1, isolation_level=None, uri=True)
        with contextlib.closing(connection):  # which undoes what is not committed
            store = _when_free(path, connection, begin)
            yield store
            if not store.is_new:
                connection.execute("COMMIT")
    except sqlite3.Error as error:
        raise _explained(path, error) from error


def _as_uri(path: PurePath) -> str:
    """Return an absolute path as a URI with no host, since SQLite refuses one.

    `Path.as_uri` would make a host of the server in a Windows path such as //server/share/rain.db.
    """
    text = quote(os.fsencode(path.as_posix()), safe="/:")
    return f"file://{text}" if text.startswith("/") else f"file:///{text}"


def _when_free(path: Path, connection: sqlite3.Connection, begin: str) -> Store:
    """Begin a transaction, waiting up to PATIENCE seconds for other processes.

    SQLite is asked to wait only a second at a time, since Ctrl-C cannot interrupt it.
    """
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            connection.execute(begin)
            return Store(path, connection)
        except sqlite3.OperationalError as error:
            if _code(error) != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            connection.rollback()


def _code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _explained(path: Path, error: sqlite3.Error) -> Exception:
    """Translate an error of SQLite into a standard exception that names the cause."""
    match _code(error):
        case sqlite3.SQLITE_BUSY:
            return TimeoutError(f"another process has kept {path} locked for {PATIENCE:,} s")
        case sqlite3.SQLITE_FULL | sqlite3.SQLITE_IOERR as code:
            return OSError(
                errno.ENOSPC if code == sqlite3.SQLITE_FULL else errno.EIO,
                f"{path} is left as it was, as its disk or quota is full or has failed ({error})",
            )
        case sqlite3.SQLITE_READONLY | sqlite3.SQLITE_CANTOPEN | sqlite3.SQLITE_PERM:
            return PermissionError(
                f"cannot use {path} ({error}); to add, or to recover from an add that was "
                "interrupted, both it and its folder must be writable"
            )
    return _damage(path, error)
