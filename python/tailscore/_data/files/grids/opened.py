"""The grid files that are open. This module loads no reader."""

import contextlib
from pathlib import Path
from typing import Any


class OpenGrids(contextlib.ExitStack):
    """Holds the datasets of each file, and closes them on exit.

    The variables of a study share one, so that each file is opened and indexed only once, and so
    that dask can tell when two variables need the same chunk.
    """

    def __init__(self) -> None:
        super().__init__()
        self.datasets: dict[Path, list[Any]] = {}
