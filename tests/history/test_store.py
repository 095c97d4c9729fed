"""The file: its schema, and what becomes of it when it is damaged, full or fought over."""

import contextlib
import json
import math
import os
import shutil
import sqlite3
import struct
import subprocess
import sys
import textwrap
import threading
import time
import zlib
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest

import tailscore as ts
from tailscore._analysis.history import store

FIXTURE = Path(__file__).parents[1] / "fixtures/history_v1.db"
SCORE = ts.AbsoluteError()
DAYS = np.datetime64("2026-01-01") + np.arange(40).astype("m8[D]")


def query(path, sql, *values):
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as connection:
        return connection.execute(sql, values).fetchall()


def add_days(path, days=DAYS):
    errors = np.arange(3.0 * len(days)).reshape(-1, 3)
    ts.History(path, SCORE).add({"A": errors, "B": 1}, 0, time=days[:, None], by=1)


@pytest.fixture
def path(tmp_path):
    add_days(tmp_path / "h.db")
    return tmp_path / "h.db"


def test_the_view_gives_every_float_to_the_bit(tmp_path, rng):
    special = [0, 5e-324, 2.2e-308, 2.3e-308, 0.1, 1, sys.float_info.max]
    errors = np.append(special, np.ldexp(rng.random(200), rng.integers(-1074, 1024, 200)))
    history = ts.History(tmp_path / "h.db", SCORE)
    history.add({"A": errors}, 0, time=[1], by={"case": np.arange(len(errors))})
    sql = "SELECT sum FROM totals ORDER BY json_extract(labels, '$.case')"
    assert [total for (total,) in query(tmp_path / "h.db", sql)] == errors.tolist()
    assert [record["mean"] for record in history.compare().to_records()] == errors.tolist()


def test_an_infinite_total_is_kept(tmp_path):
    history = ts.History(tmp_path / "h.db", ts.LogLoss())
    history.add({"A": [0.0], "B": [0.5]}, 1, time=[1])
    assert query(tmp_path / "h.db", "SELECT sum FROM totals")[0] == (math.inf,)
    assert history.compare().to_records()[0]["mean"] == math.inf


def fill_as_the_fixture(path):
    """Absolute errors split at 2, against observations of 0. "new" joins on the second day."""
    history = ts.History(path, ts.AbsoluteError(regions=ts.Partition.rectangular([2])))
    by = {"station": ["Zürich", "Zürich", "Bern"], "lead": np.array([6, 6, 30], "m8[h]")}
    history.add({"old": [1, 5, 3]}, 0, time="2026-01-30", by=by)
    systems = {"new": [1, 3, 0.5], "old": [4, 2, 2.5]}
    history.add(systems, 0, time="2026-01-31", by=by, weights=[1, 3, 0.5])
    history.add(systems, [0, np.nan, np.nan], time="2026-01-31T12:00", by=by)


def test_version_1_is_read_and_added_to(tmp_path):
    history = ts.History(shutil.copy(FIXTURE, tmp_path))
    assert history.systems == ("old", "new")
    result = history.compare(by="station", reference="old")
    found = [(r["station"], r["n"], r["mean"], r["reference_mean"]) for r in result.to_records()]
    assert found == [
        *[("Bern", 1, 0.5, 2.5), ("Bern", 1, 0.5, 2), ("Bern", 1, 0, 0.5)],
        *[("Zürich", 3, 11 / 5, 14 / 5), ("Zürich", 3, 8 / 5, 2), ("Zürich", 3, 3 / 5, 4 / 5)],
    ]
    assert result.n_dropped == 5
    fill_as_the_fixture(tmp_path / FIXTURE.name)
    assert (tmp_path / FIXTURE.name).read_bytes() == FIXTURE.read_bytes()
    by = {"station": ["Bern"], "lead": [np.timedelta64(30, "h")]}
    history.add({"new": [2], "old": [1]}, 0, time="2026-02-01", by=by)
    assert history.compare().n == 5


def test_what_is_written_is_version_1(tmp_path):
    fill_as_the_fixture(tmp_path / "new.db")
    dumps = []
    for path in (tmp_path / "new.db", shutil.copy(FIXTURE, tmp_path)):
        with contextlib.closing(sqlite3.connect(path)) as connection:
            dumps.append(list(connection.iterdump()))
    assert dumps[0] == dumps[1]


def test_version_1_is_as_the_manual_says(tmp_path):
    path = shutil.copy(FIXTURE, tmp_path)
    assert query(path, "PRAGMA application_id") == [(0x7461696C,)]
    assert query(path, "PRAGMA user_version") == [(1,)]
    ((kind, keys),) = query(path, "SELECT time, keys FROM about")
    assert (kind, json.loads(keys)) == ("date", {"station": "text", "lead": "duration"})
    ((labels,),) = query(path, "SELECT labels FROM groups WHERE id = 0")
    assert json.loads(labels) == {"station": "Bern", "lead": 30 * 3600}
    ((*texts, checksum, numbers),) = query(path, "SELECT * FROM blocks WHERE time = '2026-01-30'")
    assert texts == ["2026-01-30", "[0]", "[0,1]"]
    assert struct.unpack("<12d", numbers) == (1, 0, 1, 3, 2, 1, 2, 0, 2, 6, 3, 3)
    assert checksum == zlib.crc32("".join(texts).encode() + numbers)
    sql = "SELECT system, region, n, weight, sum FROM totals WHERE time = ? AND labels LIKE '%Zü%'"
    assert query(path, sql, "2026-01-31") == [
        *[("old", "total", 2, 4, 10), ("old", "< 2", 2, 4, 8), ("old", "≥ 2", 2, 4, 2)],
        *[("new", "total", 2, 4, 10), ("new", "< 2", 2, 4, 7), ("new", "≥ 2", 2, 4, 3)],
    ]


def test_times_may_be_deleted_and_systems_renamed_with_sql(path):
    query(path, "DELETE FROM blocks WHERE time < '2026-02'")
    query(path, "UPDATE systems SET name = 'C' WHERE name = 'A'")
    assert (ts.History(path).compare().n, ts.History(path).systems) == (27, ("C", "B"))


def another_database(path):
    path.unlink()
    query(path, "CREATE TABLE blocks (time)")


def flip_a_bit(path):
    ((numbers,),) = query(path, "SELECT numbers FROM blocks WHERE time = '2026-01-05'")
    content = path.read_bytes()
    # Unless SQLite was built with secure_delete, the file also holds stale copies of the row.
    spoiled = numbers[:30] + bytes([numbers[30] ^ 1]) + numbers[31:]
    path.write_bytes(content.replace(numbers, spoiled))


def sql(statement):
    return lambda path: query(path, statement)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (sql("PRAGMA user_version = 2"), "version 2, which is newer .* upgrade tailscore"),
        (another_database, "is not a tailscore history"),
        (lambda path: ts.Accumulator(SCORE).save(path), "is not a tailscore history"),
        (lambda path: path.write_text("\n"), "is not a tailscore history"),
        (lambda path: os.truncate(path, path.stat().st_size - 100), "damaged.*cut short"),
        (lambda path: os.truncate(path, 8192), "damaged"),
        (flip_a_bit, "damaged.*checksum of its totals at 2026-01-05"),
        (sql("UPDATE blocks SET time = '2026-01-06' WHERE time = '2026-01-05'"), "checksum"),
        (sql("INSERT INTO blocks SELECT * FROM blocks LIMIT 1"), "damaged.*twice"),
        (sql("DROP TABLE groups"), "damaged"),
        (sql("DELETE FROM systems WHERE id = 0"), "damaged"),
        (sql("UPDATE groups SET labels = '{}'"), "damaged"),
        (sql("UPDATE about SET score = '[1]'"), "damaged"),
        (sql("UPDATE about SET time = 'era'"), "damaged"),
    ],
)
def test_a_newer_damaged_or_foreign_file_is_refused_and_left_alone(path, spoil, message):
    history = ts.History(path)
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        history.compare()
    with pytest.raises(ValueError, match=message):
        history.add({"A": [[1, 2, 3]] * 40, "B": 0}, 0, time=DAYS[:, None], by=1)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(ValueError, match="is not a file"):
        ts.History(tmp_path, SCORE)


@contextlib.contextmanager
def writer(path, program, *arguments):
    start = "import sys, numpy as np, tailscore as ts\n"
    start += "history = ts.History(sys.argv[1], ts.AbsoluteError())\n"
    command = [sys.executable, "-c", start + textwrap.dedent(program), path, *arguments]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


# It replaces every day, and is more than SQLite's cache holds, so the file itself is changed.
LARGE_ADD = """
        days = np.datetime64("2026-01-01") + np.arange(200).astype("m8[D]")[:, None]
        history.add({"A": np.ones((200, 500)), "B": 0}, 0, time=days, by=1)
"""


@pytest.mark.parametrize("first", [False, True], ids=["a later add", "the first add"])
def test_a_writer_that_is_killed_leaves_what_was_committed(path, first):
    before = path.read_bytes()
    expected = ts.History(path).compare().to_text()
    if first:
        path.unlink()
    pausing = """
        from tailscore._analysis.history.store import Store
        replace = Store.replace
        def replace_and_pause(store, when, blocks):
            replace(store, when, blocks)
            if when == "2026-07-01":
                print("midway", flush=True)
                input()
        Store.replace = replace_and_pause
    """
    with writer(path, pausing + LARGE_ADD) as process:
        assert process.stdout.readline() == "midway\n"
    assert path.stat().st_size > len(before)
    if first:
        with pytest.raises(FileNotFoundError):
            ts.History(path)
        add_days(path)
    assert ts.History(path).compare().to_text() == expected
    assert query(path, "PRAGMA integrity_check") == [("ok",)]
    add_days(path, DAYS + np.timedelta64(40, "D"))
    assert len(ts.History(path).times) == 80


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_full_quota_leaves_what_was_committed(path):
    expected = ts.History(path).compare().to_text()
    program = f"""
    import resource
    resource.setrlimit(resource.RLIMIT_FSIZE, [{path.stat().st_size + 20_000}] * 2)
    try:{LARGE_ADD}
    except OSError as error:
        print(error)
    """
    with writer(path, program) as process:
        assert "left as it was, as its disk or quota is full" in process.stdout.read()
    assert ts.History(path).compare().to_text() == expected
    add_days(path, DAYS + np.timedelta64(40, "D"))
    assert len(ts.History(path).times) == 80


def test_four_writers_lose_nothing_and_a_reader_sees_whole_adds(tmp_path):
    """Each has 40 groups of its own, on the same days, and adds two days at a time."""
    program = """
        print("ready", flush=True)
        input()
        groups = 40 * int(sys.argv[2]) + np.arange(40)
        for day in range(0, 20, 2):
            errors = {"A": np.stack([groups, groups])}
            history.add(errors, 0, time=[day, day + 1], by={"group": groups})
    """
    history = ts.History(tmp_path / "h.db", SCORE)
    with contextlib.ExitStack() as stack:
        writers = [stack.enter_context(writer(tmp_path / "h.db", program, n)) for n in "0123"]
        assert [process.stdout.readline() for process in writers] == ["ready\n"] * 4
        for process in writers:
            print(file=process.stdin, flush=True)
        while any(process.poll() is None for process in writers):
            with contextlib.suppress(FileNotFoundError):
                assert history.compare(by=None).n % 80 == 0
            time.sleep(0.005)
        assert [process.returncode for process in writers] == [0] * 4
    found = [(r["group"], r["n"], r["mean"]) for r in history.compare().to_records()]
    assert found == [(group, 20, group) for group in range(160)]


def test_a_lock_is_waited_for_but_not_for_ever(path, monkeypatch):
    other = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
    other.execute("BEGIN EXCLUSIVE")
    with monkeypatch.context() as patch:
        patch.setattr(store, "PATIENCE", 0)
        with pytest.raises(TimeoutError, match="another process has kept"):
            ts.History(path)
    threading.Timer(1.3, other.close).start()
    add_days(path, DAYS + np.timedelta64(40, "D"))
    assert len(ts.History(path).times) == 80


def test_a_path_on_a_windows_share_is_given_to_sqlite_without_a_host(tmp_path):
    assert store._as_uri(PureWindowsPath(r"C:\a b\#1.db")) == "file:///C:/a%20b/%231.db"
    assert store._as_uri(PureWindowsPath(r"\\nas\share\a.db")) == "file:////nas/share/a.db"
    if os.name == "posix":  # where //tmp/a.db is a local file, so SQLite can be asked to open it
        add_days(path := tmp_path / "a ?%é.db")
        address = store._as_uri(PureWindowsPath(f"/{path}"))
        with contextlib.closing(sqlite3.connect(f"{address}?mode=ro", uri=True)) as connection:
            assert connection.execute("SELECT count(*) FROM about").fetchall() == [(1,)]
