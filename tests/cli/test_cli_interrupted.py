"""A job that goes badly loses nothing, leaves nothing behind, and does not hang."""

import io
import json
import os
import signal
import subprocess
import sys
import textwrap
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from support.command import failure, records, succeed
from support.grids import field
from support.grids import in_scratch_folder as in_scratch_folder
from tailscore._cli import main

needs_posix = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and signals")


def python(code, **environment):
    command = [sys.executable, "-W", "ignore", "-c", textwrap.dedent(code)]
    return subprocess.run(
        command, capture_output=True, text=True, timeout=100, env=os.environ | environment
    )


def test_a_failed_run_keeps_the_earlier_output():
    Path("t.csv").write_text("y,x\n,1\n")
    Path("out.csv").write_text("yesterday")
    failure("score t.csv --obs y -f x -o out.csv")
    assert Path("out.csv").read_text() == "yesterday"


@needs_posix
def test_termination_while_writing_leaves_no_temporary_files():
    with zipfile.ZipFile("t.zip", "w") as archive:
        archive.writestr("t.csv", "y,x\n0,1\n")
    Path("out.csv").write_text("yesterday")
    Path("temporary").mkdir()
    done = python(
        """
        import os, signal
        from tailscore._cli import main
        os.fsync = lambda _: signal.raise_signal(signal.SIGTERM)
        main("score t.zip --obs y -f x -o out.csv".split())
        """,
        TMPDIR=os.path.abspath("temporary"),
    )
    assert done.returncode == 128 + signal.SIGTERM
    assert Path("out.csv").read_text() == "yesterday"
    assert sorted(map(str, Path().rglob("*"))) == ["out.csv", "t.zip", "temporary"]


@needs_posix
def test_a_file_that_cannot_grow_is_named(rng):
    """A limit on the size of files fails a write as a full disk does."""
    np.savetxt("t.csv", rng.random((5000, 2)), delimiter=",", header="y,x", comments="")
    field(rng.random(9000), dims="x").to_netcdf("g.nc")
    done = python(
        """
        import resource, sys, click
        from tailscore._cli import main
        sys.dont_write_bytecode = True
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
        table = "score t.csv --obs y -f x -o "
        for line in (table + "a.csv", table + "a.parquet", "score --obs g.nc -f g.nc -o a.nc"):
            try:
                main(line.split(), standalone_mode=False)
            except click.ClickException as error:
                print(error.message)
        """
    )
    expected = [f"cannot write a.{suffix}: File too large" for suffix in ("csv", "parquet", "nc")]
    assert done.stdout.splitlines() == expected, done.stderr
    assert sorted(os.listdir()) == ["g.nc", "t.csv"]


@needs_posix
def test_a_forked_child_pairs_or_says_to_use_spawn():
    done = python(
        """
        import os, signal, pandas as pd, polars as pl, xarray as xr, tailscore as ts
        days = pd.date_range("2024", periods=4)

        def tables():
            frame = pd.DataFrame({"date": days, "x": 1.5})
            ts.pair({"A": frame}, frame.rename(columns={"x": "y"}))

        def grids():
            lazy = xr.DataArray([1.0] * 4, {"time": days}).chunk(2)
            float(ts.SquaredError().mean(lazy, lazy))

        def in_child(work):
            if os.fork() == 0:
                signal.alarm(40)
                try:
                    work()
                    print("works", flush=True)
                except RuntimeError as error:
                    print("spawn" if "spawn" in str(error) else error, flush=True)
                os._exit(0)
            os.wait()

        in_child(tables)
        grids()
        in_child(grids)
        tables()
        in_child(tables)
        """
    )
    assert done.stdout.split() == ["works", "works", "spawn"], done.stderr


def test_control_characters_reach_neither_a_terminal_nor_a_picture(monkeypatch):
    name = "a\x1b[2J\x9bb"
    Path("t.csv").write_text(f"day,m,y,x\n1,{name},0,1\n2,{name},0,2\n1,c,0,3\n2,c,0,5\n", "utf-8")
    line = "t.csv --obs y -f x --system m"
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", terminal := io.StringIO())
        terminal.isatty = lambda: True
        main(f"score {line} --format csv".split(), standalone_mode=False)
    assert r"a\x1b[2J\x9bb," in terminal.getvalue()
    printed = succeed("score", line, "--format json").stdout
    assert printed.isascii()
    assert json.loads(printed)[0]["system"] == name
    succeed("murphy", line, "--plot a.svg")
    assert r"a\x1b[2J" in "".join(ElementTree.parse("a.svg").getroot().itertext())


def test_100_thresholds_are_within_the_limit():
    Path("t.csv").write_text("y,m1,m2\n1,2,3\n")
    line = "score t.csv --obs y -f m? --score crps" + "".join(
        f" --threshold {i}" for i in range(100)
    )
    assert len(records(line)) == 101
    assert "the limit is 100 thresholds" in failure(line, "--threshold 100")
