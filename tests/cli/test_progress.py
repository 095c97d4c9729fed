"""A bar on a terminal, and nothing of it anywhere else."""

import contextlib
import os
import re
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from support.command import succeed

pty = pytest.importorskip("pty")
COLUMNS = "--obs obs -f a -f b --time time"


def on_a_terminal(line):
    """What standard error shows there, and what standard output gets."""
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "tailscore", *line.split()]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    shown = b""
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment) as child:
        os.close(theirs)
        with contextlib.suppress(OSError):  # Linux's end of file
            while more := os.read(ours, 1 << 16):
                shown += more
        os.close(ours)
        printed = child.stdout.read()
    assert child.returncode == 0, shown
    return re.sub(r"\x1b\[[0-9;?]*[a-zA-Z]", "", shown.decode()), printed.decode()


@pytest.mark.parametrize("line", ["compare t.csv", "rank t.nc", "history add h.db t.csv"])
def test_progress_shows_on_a_terminal_only(line, rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    times = {"time": np.arange("2024-01", "2024-04", dtype="M8[D]").astype("M8[ns]")}
    data = xr.Dataset({name: ("time", rng.normal(size=91)) for name in ("obs", "a", "b")}, times)
    data.to_netcdf("t.nc")
    data.to_pandas().to_csv("t.csv")
    shown, printed = on_a_terminal(f"{line} {COLUMNS}")
    assert re.search(r"Scoring ━+ +\d+%", shown), shown
    elsewhere = succeed(line, COLUMNS)
    assert "━" not in printed + elsewhere.stderr
    assert printed == elsewhere.stdout or "history" in line
