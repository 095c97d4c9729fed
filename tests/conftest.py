import os
import subprocess
import sys
import textwrap
import zlib
from pathlib import Path

import numpy as np
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_terminal_summary(terminalreporter):
    for promise, share in getattr(sys.modules.get("support.oracle_checks"), "WORST", {}).items():
        terminalreporter.line(f"worst error for {promise}: {share:.2g} of the bound")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real forecasts, which belong to others and are not in the repository."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("TAILSCORE_DATA", default)).resolve()
    if not folder.is_dir():
        message = f"no real data in {folder}; set TAILSCORE_DATA"
        if os.environ.get("TAILSCORE_REQUIRE_DATA"):
            pytest.fail(message)
        pytest.skip(message)
    return folder


@pytest.fixture
def rng(request):
    """Random numbers that differ from test to test but not from run to run."""
    return np.random.default_rng(zlib.crc32(request.node.name.encode()))


@pytest.fixture
def run_python():
    """Run a program in a new interpreter, with extra environment variables; it must succeed."""

    def run(program, **variables):
        done = subprocess.run(
            [sys.executable, "-W", "error", "-c", textwrap.dedent(program)],
            env=os.environ | variables,
            capture_output=True,
            text=True,
            timeout=300,
            check=False,
        )
        assert done.returncode == 0, f"exit status {done.returncode}\n{done.stderr}"
        return done.stdout.strip()

    return run
