"""Finds a variable in NetCDF, Zarr or GRIB files, and returns it as one lazy DataArray.

This is the entry point of the grid readers. The user names a variable with a field, such as
`runs/*.nc:t2m`. Each file is opened by the reader for its format, and the parts of the variable
from all the files are joined. Only coordinates are read here; the values are read when scored.
"""

import contextlib
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from tailscore._base.extras import require
from tailscore._base.text import shortened
from tailscore._data.files import formats, paths
from tailscore._data.files.changes import FileStamp
from tailscore._data.files.grids.cf import CfFile, DatasetSource
from tailscore._data.files.grids.opened import OpenGrids
from tailscore._data.files.grids.pieces import combined, merged
from tailscore._data.files.grids.values import cleaned
from tailscore._data.join.grids.cell_areas import cell_areas
from tailscore._data.parsing.reading import Reading


class GridFiles:
    """The grid files of one job. It opens each file once, and keeps it among those `opened`.

    `shared` holds the files that were given on their own, in which a field without a path is looked
    up.
    """

    def __init__(self, shared: list[Path], reading: Reading, opened: OpenGrids) -> None:
        self.shared, self.reading, self._opened = shared, reading, opened

    @property
    def stamps(self) -> list[FileStamp]:
        """One for each file that has been opened."""
        of_grib = self._opened.grib.stamps if self._opened.grib else []
        return [*(own.stamp for own in self._opened.sources.values() if own.stamp), *of_grib]

    def variable(self, field: str) -> xr.DataArray:
        """Return the variable that a field names.

        The field is `a.nc:t2m`, or `a.nc` if that has one variable, or `t2m` for the shared files
        that have it.
        """
        # Where each file is a system, each may carry its own copy of the observations.
        if self.reading.system_from and not paths.split_field(field)[0]:
            return merged(list(self.by_system(field).values()), field)
        return self._array(*self._files_of(field), field)

    def by_system(self, field: str) -> dict[str, xr.DataArray]:
        """For `system_from`, return the variable of each system that the files or folders name."""
        files, wanted = self._files_of(field)
        systems = defaultdict(list)
        for system, path in zip(
            paths.systems(list(map(str, files)), self.reading), files, strict=True
        ):
            systems[system].append(path)
        return {system: self._array(own, wanted, field) for system, own in systems.items()}

    def cell_areas(self, field: str) -> xr.DataArray:
        """Return the areas of the cells of a variable's grid, from the first of its files."""
        (path, *_), wanted = self._files_of(field)
        with _quietly():
            if grib := self._opened.grib_with(path):
                array = grib.arrays([path], wanted)[0]
                dataset = array.coords.to_dataset()
            else:
                array, dataset, _, _ = self._opened.sources[path].variable(wanted)
        return cell_areas(array, dataset, field)

    def variable_names(self, field: str) -> list[str]:
        """Return the data variables of a field's first file, or of the shared files."""
        found: list[str] = []
        for path in paths.split_field(field)[0][:1] or self.shared:
            self._open(path)
            grib = self._opened.grib_with(path)
            with _quietly():
                found += grib.fields(path) if grib else self._opened.sources[path].fields()
        return list(dict.fromkeys(found))

    def _files_of(self, field: str) -> tuple[list[Path], str | None]:
        """Return the files that hold a field, and the name of its variable if it gives one."""
        files, wanted = paths.split_field(field)
        if not files and not self.shared:
            raise ValueError(f"say which file holds {field!r}, as in forecasts.nc:{field}.")
        for path in files or self.shared:
            self._open(path)
        files = files or [path for path in self.shared if self._has(path, field)]
        return files or self.shared[:1], wanted

    def _has(self, path: Path, wanted: str) -> bool:
        grib = self._opened.grib_with(path)
        with _quietly():
            return grib.has(path, wanted) if grib else self._opened.sources[path].has(wanted)

    def _array(self, files: list[Path], wanted: str | None, field: str) -> xr.DataArray:
        """Join a variable from these files. Asked for twice, it is the same dask array."""
        key = (wanted, self.reading.missing, self.reading.lead_unit, *files)
        if key not in self._opened.arrays:
            pieces = self._stored_pieces(files, wanted)
            for piece, _ in pieces:
                if piece.dtype.kind not in "biuf":
                    raise ValueError(f"{field} holds {piece.dtype}, not numbers.")
            lazy = [cleaned(p, field, self.reading, stamp) for p, stamp in pieces if p.size]
            if not lazy:
                raise ValueError(f"{field} holds no values.")
            self._opened.arrays[key] = combined(lazy, field, self.reading)
        array: xr.DataArray = self._opened.arrays[key]
        return array.copy(deep=False)

    def _stored_pieces(
        self, files: list[Path], wanted: str | None
    ) -> list[tuple[xr.DataArray, FileStamp | None]]:
        """Return the parts of a variable, each with the stamp to check after reading it."""
        sources, grib = self._opened.sources, self._opened.grib
        with _quietly():
            found = [sources[path].variable(wanted) for path in files if path in sources]
            pieces = [(variable.array, variable.stamp) for variable in found]
            if grib and (gribs := [path for path in files if path in grib]):
                # The reader of GRIB checks each message's file itself.
                pieces += [(array, None) for array in grib.arrays(gribs, wanted)]
        return pieces

    def _open(self, path: Path) -> None:
        opened = self._opened
        if path in opened:
            return
        if path in opened.datasets:
            opened.sources[path] = DatasetSource(path, opened.datasets[path][0], self.reading)
            return
        if (kind := paths.kind(path)) != "table":  # A table in memory gets the error below.
            formats.refuse_unreadable(
                formats.kind_of_zip(path) if kind == "zip" else kind, str(path)
            )
        if kind not in formats.GRID_KINDS:
            raise ValueError(
                f"{path} is not a NetCDF, Zarr or GRIB file. To use a table beside grids, name its "
                f"column, as in {path}:COLUMN."
            )
        with _quietly():
            module = {"grib": "cfgrib", "zarr": "zarr", "netcdf": "netCDF4"}[kind]
            require(module, "grib" if kind == "grib" else "files")
            try:
                if kind == "grib":
                    from tailscore._data.files.grids.grib import GribFiles

                    opened.grib = opened.grib or GribFiles(self.reading)
                    opened.grib.add(path)
                else:
                    opened.sources[path] = CfFile(path, kind, self.reading, opened)
            except Exception as error:  # Each reader has its own kinds of error.
                problem = shortened(str(error), 400)
                raise ValueError(f"{path} cannot be read as {kind}: {problem}") from error


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Hide the libraries' warnings of deprecations and odd metadata, which users cannot act on."""
    with warnings.catch_warnings():
        for category in (FutureWarning, DeprecationWarning, RuntimeWarning):
            warnings.simplefilter("ignore", category)
        warnings.filterwarnings("ignore", module="xarray|zarr|netCDF4|cfgrib|gribapi|numcodecs")
        yield
