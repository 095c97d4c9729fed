import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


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
