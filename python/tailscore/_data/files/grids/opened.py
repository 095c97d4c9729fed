"""The grid files that are open. This module loads no reader."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tailscore._data.files.grids.grib import GribFiles


class OpenGrids(contextlib.ExitStack):
    """Holds the reader of each file, and closes them on exit.

    The variables of a study share one, so that each file is opened and indexed only once, and so
    that dask can tell when two variables need the same chunk.
    """

    def __init__(self) -> None:
        super().__init__()
        # The datasets that were given in memory, under the names that stand for their paths.
        self.datasets: dict[Path, list[Any]] = {}
        self.sources: dict[Path, Any] = {}  # the readers of those, and of NetCDF and Zarr files
        self.grib: GribFiles | None = None
        self.netcdf_files: Any = None  # those that are open now, which are the last few used
        self.arrays: dict[tuple[object, ...], Any] = {}  # the variables that have been asked for

    def __contains__(self, path: Path) -> bool:
        return path in self.sources or self.grib_with(path) is not None

    def grib_with(self, path: Path) -> "GribFiles | None":
        """Return the reader of GRIB, if this is one of its files."""
        return self.grib if self.grib and path in self.grib else None
