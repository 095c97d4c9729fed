"""Finds a variable in NetCDF, Zarr or GRIB files, and returns it as one lazy DataArray.

This is the entry point of the grid readers. The user names a variable with a field, such as
`runs/*.nc:t2m`. Each file is opened by the reader for its format, and the parts of the variable
from all the files are joined. Only coordinates are read here; the values are read when scored.
"""

import warnings
from collections import defaultdict
from pathlib import Path

import xarray as xr

from tailscore._base import names
from tailscore._base.extras import require
from tailscore._data.files import paths
from tailscore._data.files.grids.cf import open_cf
from tailscore._data.files.grids.opened import OpenGrids
from tailscore._data.files.grids.pieces import combined, merged
from tailscore._data.files.grids.values import cleaned
from tailscore._data.join.grids.cell_areas import cell_areas
from tailscore._data.join.grids.decoding import with_windows
from tailscore._data.parsing.reading import Reading


class GridFiles:
    """The grid files of one job. It opens each file once, and keeps it among those `opened`.

    `shared` holds the files that were given on their own, in which a field without a path is looked
    up.
    """

    def __init__(self, shared: list[Path], reading: Reading, opened: OpenGrids) -> None:
        self.shared, self.reading, self._opened = shared, reading, opened

    def variable(self, field: str) -> xr.DataArray:
        """Return the variable that a field names.

        The field is `a.nc:t2m`, or `a.nc` if that has one variable, or `t2m` for the shared files
        that have it.
        """
        # Where each file is a system, each may carry its own copy of the observations.
        copies = self.reading.system_from and not paths.split_field(field)[0]
        if copies:
            return merged(list(self.by_system(field).values()), field)
        return combined(list(self._pieces(field).values()), field, self.reading)

    def by_system(self, field: str) -> dict[str, xr.DataArray]:
        """For `system_from`, return the variable of each system that the files or folders name."""
        pieces, systems = self._pieces(field), defaultdict(list)
        named = paths.systems(list(map(str, pieces)), self.reading)
        for system, piece in zip(named, pieces.values(), strict=True):
            systems[system].append(piece)
        return {
            system: combined(own_files, field, self.reading)
            for system, own_files in systems.items()
        }

    def cell_areas(self, field: str) -> xr.DataArray:
        """Return the areas of the cells of a variable's grid, from the first of its files."""
        own_files, wanted = paths.split_field(field)
        path = (own_files or self._shared_with(field))[0]
        array = self._from_file(path, wanted)
        (dataset,) = (own for own in self._datasets(path) if array.name in own.data_vars)
        return cell_areas(array, dataset, field)

    def _shared_with(self, name: str) -> list[Path]:
        """Return the shared files that have a variable, or else the first, for its error."""
        found = [path for path in self.shared if names.matching(name, self._names(path))]
        return found or self.shared[:1]

    def variable_names(self, field: str) -> list[str]:
        """Return the data variables of a field's first file, or of the shared files."""
        files = paths.split_field(field)[0][:1] or self.shared
        found = (
            str(name) for path in files for own in self._datasets(path) for name in own.data_vars
        )
        return list(dict.fromkeys(found))

    def _pieces(self, field: str) -> dict[Path, xr.DataArray]:
        """Return the part of the variable in each file, with missing values masked."""
        own_files, wanted = paths.split_field(field)
        if not own_files and not self.shared:
            raise ValueError(f"say which file holds {field!r}, as in forecasts.nc:{field}.")
        pieces = {
            path: self._from_file(path, wanted) for path in own_files or self._shared_with(field)
        }
        for piece in pieces.values():
            if piece.dtype.kind not in "biuf":
                raise ValueError(f"{field} holds {piece.dtype}, not numbers.")
        if not any(piece.size for piece in pieces.values()):
            raise ValueError(f"{field} holds no values.")
        return {path: cleaned(p, field, self.reading) for path, p in pieces.items() if p.size}

    def _names(self, path: Path) -> list[str]:
        found = (str(name) for dataset in self._datasets(path) for name in dataset.variables)
        return list(dict.fromkeys(found))

    def _from_file(self, path: Path, wanted: str | None) -> xr.DataArray:
        datasets = self._datasets(path)
        if wanted is None:
            fields = list(dict.fromkeys(str(n) for dataset in datasets for n in dataset.data_vars))
            if len(fields) != 1:
                raise ValueError(f"{path} has {names.listing(fields)}. Name one: {path}:VARIABLE.")
            wanted = fields[0]
        name = names.find(wanted, self._names(path), str(path), "variable")
        holders = [dataset for dataset in datasets if name in dataset.variables]
        if len(holders) > 1 and name in holders[0].data_vars:
            raise ValueError(
                f"{path} has {name!r} on several grids or kinds of level, or both with and "
                "without members. Split the file."
            )
        return with_windows(holders[0], name)

    def _datasets(self, path: Path) -> list[xr.Dataset]:
        opened = self._opened
        if path not in opened.datasets:
            opened.datasets[path] = [opened.enter_context(dataset) for dataset in _open(path)]
        return opened.datasets[path]


def _open(path: Path) -> list[xr.Dataset]:
    """Open a file as datasets: one for NetCDF or Zarr, and one for each variable for GRIB."""
    kind = paths.kind(path)
    if kind not in paths.GRID_KINDS:
        raise ValueError(
            f"{path} is not a NetCDF, Zarr or GRIB file. To use a table beside grids, name its "
            f"column, as in {path}:COLUMN."
        )
    # The libraries warn of deprecations and of odd metadata, which a user can do nothing about.
    with warnings.catch_warnings(action="ignore"):
        module = {"grib": "cfgrib", "zarr": "zarr", "netcdf": "netCDF4"}[kind]
        require(module, "grib" if kind == "grib" else "files")
        try:
            if kind == "grib":
                from tailscore._data.files.grids.grib import open_grib

                return open_grib(path)
            return [open_cf(path, module.lower())]
        except Exception as error:  # Each reader has its own kinds of error.
            raise ValueError(f"{path} cannot be read as {kind}: {error}") from error
