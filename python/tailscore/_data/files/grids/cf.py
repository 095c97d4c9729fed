"""Opens a NetCDF file or a Zarr store, and decodes its variables by the CF conventions.

xarray does the decoding. The file is first opened undecoded, so that attributes which xarray would
misread or reject can be corrected. A variable in a group is named by its path, as in `Grid/rain`.
"""

import contextlib
import json
import math
import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from xarray import backends
from xarray.backends.lru_cache import LRUCache

from tailscore._base import names
from tailscore._data.files import formats
from tailscore._data.files.changes import FileStamp
from tailscore._data.files.grids import classic
from tailscore._data.files.grids.opened import OpenGrids
from tailscore._data.files.grids.ragged import unravelled
from tailscore._data.files.grids.values import ZARR_FILL, ZarrFill
from tailscore._data.join.grids.decoding import (
    with_labels_as_coords,
    with_standard_time_units,
    with_windows,
)
from tailscore._data.parsing.reading import Reading

_LIMITS = ("valid_range", "valid_min", "valid_max")
# Chunks are read whole and once. NetCDF's default cache, of 16 MiB or more for each variable of
# each open file, would only hold on to them.
_CHUNK_CACHE_BYTES = 1 << 16
_MOST_LABELS_TO_LOAD = 4096
# An open NetCDF file takes about a megabyte. One that has been closed is opened again when needed.
_MOST_OPEN_FILES = 48
_UNDECODED: dict[str, Any] = dict.fromkeys(
    ["mask_and_scale", "decode_times", "decode_timedelta", "concat_characters", "decode_coords"],
    False,
)


class StoredVariable(NamedTuple):
    """A variable whose values have not been read."""

    array: xr.DataArray
    dataset: xr.Dataset  # that of its group, which may hold its bounds or cell measures
    name: str  # with the path of its group
    stamp: FileStamp | None  # to check after reading it


class DatasetSource:
    """Finds variables in a decoded dataset, which is in memory unless this is a `CfFile`."""

    stamp: FileStamp | None = None

    def __init__(self, path: Path, root: xr.Dataset, reading: Reading) -> None:
        self.path, self._root, self.reading = path, root, reading

    def fields(self) -> list[str]:
        """Return the data variables of the root, or those of the groups if it has none."""
        groups = {"": self._root} if self._root.data_vars else self._groups
        return [_in_group(group, name) for group, own in groups.items() for name in own.data_vars]

    def has(self, wanted: str) -> bool:
        return bool(self._matching(wanted))

    def variable(self, wanted: str | None) -> StoredVariable:
        """Find a variable. None stands for the only one that there is."""
        if wanted is None:
            fields = self.fields()
            if len(fields) != 1:
                raise ValueError(
                    f"{self.path} has {names.listing(fields) or 'no variables'}. "
                    f"Name one: {self.path}:VARIABLE."
                )
            wanted = fields[0]
        found = self._matching(wanted)
        if len(found) > 1:
            raise ValueError(
                f"{wanted!r} must name one variable of {self.path}, but fits "
                f"{names.listing(found)}."
            )
        full = found[0] if found else names.find(wanted, self._names, str(self.path), "variable")
        group, _, name = full.rpartition("/")
        dataset = self._groups[group] if group else self._root
        array = with_windows(dataset, name)
        array = unravelled(array, dataset, f"{self.path}:{full}", self.reading.warn)
        return StoredVariable(array, dataset, full, self.stamp)

    def _matching(self, wanted: str) -> list[str]:
        """Look in the root, then by full paths, and then for the bare name in any group."""
        if found := names.matching(wanted.lstrip("/"), list(map(str, self._root.variables))):
            return found
        return names.matching(wanted.lstrip("/"), self._names) or [
            name for name in self._names if names.matching(wanted, [name.rpartition("/")[2]])
        ]

    @cached_property
    def _names(self) -> list[str]:
        inner = (_in_group(g, n) for g, own in self._groups.items() if g for n in own.data_vars)
        return [*map(str, self._root.variables), *inner]

    @cached_property
    def _groups(self) -> dict[str, xr.Dataset]:
        return {"": self._root}


class CfFile(DatasetSource):
    """An open NetCDF file or Zarr store. `kind` is "netcdf" or "zarr", and `opened` closes it."""

    def __init__(self, path: Path, kind: str, reading: Reading, opened: OpenGrids) -> None:
        self.path, self.kind, self._opened = path, kind, opened
        self.stamp = self._stamp("")
        if kind == "netcdf":
            if (lacking := classic.needed_bytes(path) - path.stat().st_size) > 0:
                raise EOFError(f"it is cut short by {lacking:,} bytes")
            if opened.netcdf_files is None:
                _have_malloc_keep_buffers()
                opened.netcdf_files = LRUCache(_MOST_OPEN_FILES, lambda _, file: file.close())
            self._manager = backends.CachingFileManager(
                _open_netcdf, str(path.absolute()), mode="r", cache=opened.netcdf_files
            )
            opened.callback(self._manager.close)
        with self.stamp.unchanged():
            super().__init__(path, _decoded(self._open_group("")), reading)

    def variable(self, wanted: str | None) -> StoredVariable:
        found = super().variable(wanted)
        if self.kind != "zarr":
            return found
        if fill := _zarr_3_fill(self.path / found.name, found.array):
            found.array.encoding[ZARR_FILL] = fill
        return found._replace(stamp=self._stamp(found.name))

    @cached_property
    def _groups(self) -> dict[str, xr.Dataset]:
        """Every group by its path, with the coordinates that it inherits from those above it."""
        if self.kind == "netcdf":
            inner = _netcdf_groups(self._manager.acquire())
        else:
            inner = (group.relative_to(self.path).as_posix() for group in _zarr_groups(self.path))
        groups = {"": self._root}
        for group in inner:
            own = _decoded(self._open_group(group))
            above = groups["/".join(PurePosixPath(group).parts[:-1])]
            inherited = {
                name: label
                for name, label in above.coords.variables.items()
                if name not in own.variables
                and all(own.sizes.get(dim, size) == size for dim, size in label.sizes.items())
            }
            groups[group] = own.assign_coords(inherited)
        return groups

    def _open_group(self, group: str) -> xr.Dataset:
        if self.kind == "netcdf":
            store = backends.NetCDF4DataStore(self._manager, group=group or None, mode="r")
            # `xr.open_dataset` would build indexes that decoding then builds again.
            raw = backends.StoreBackendEntrypoint().open_dataset(store, **_UNDECODED)
        else:
            # Naming the engine by its class saves xarray from importing every installed engine.
            engine, root = backends.ZarrBackendEntrypoint, self.path.absolute()
            raw = xr.open_dataset(root, engine=engine, group=group or None, **_UNDECODED)
            self._opened.enter_context(raw)
        is_zarr_2 = self.kind == "zarr" and not (self.path / "zarr.json").exists()
        for variable in raw.variables.values():
            _correct_attributes(variable, is_zarr_2)
        return raw

    def _stamp(self, name: str) -> FileStamp:
        """For Zarr, take the metadata of this array or group, which any rewrite of it replaces."""
        metadata = (self.path / name / file for file in (*formats.ZARR_GROUP_FILES, ".zarray"))
        found = next(filter(Path.exists, metadata), self.path) if self.kind == "zarr" else self.path
        return FileStamp(found, str(self.path))


def _in_group(group: str, name: object) -> str:
    return f"{group}/{name}" if group else str(name)


def _have_malloc_keep_buffers() -> None:
    """Make opening a NetCDF file about three times as fast with glibc. Elsewhere it does nothing.

    The NetCDF library allocates and frees 8 MB for each file. glibc hands that memory back to the
    system every time, unless it has seen a larger block freed (see M_MMAP_THRESHOLD in mallopt(3)).
    """
    np.empty(1 << 24, np.uint8)


def _open_netcdf(path: str, mode: str) -> Any:
    import netCDF4

    file = netCDF4.Dataset(path, "r")
    if file.disk_format == "HDF5":
        for group in [file, *(file[name] for name in _netcdf_groups(file))]:
            for variable in group.variables.values():
                if variable.ndim > 1:
                    variable.set_var_chunk_cache(_CHUNK_CACHE_BYTES)
    return file


def _netcdf_groups(parent: Any) -> Iterator[str]:
    for group in parent.groups.values():
        yield group.path.lstrip("/")
        yield from _netcdf_groups(group)


def _zarr_groups(parent: Path) -> Iterator[Path]:
    for child in sorted(parent.iterdir()):
        if (child / ".zgroup").exists() or _zarr_3_metadata(child).get("node_type") == "group":
            yield child
            yield from _zarr_groups(child)


def _zarr_3_metadata(folder: Path) -> Any:
    file = folder / "zarr.json"
    return json.loads(file.read_bytes()) if file.is_file() else {}


def _zarr_3_fill(folder: Path, array: xr.DataArray) -> ZarrFill | None:
    """Return the value that Zarr 3 gives for unwritten chunks, if xarray takes it for data."""
    metadata = _zarr_3_metadata(folder)
    fill = metadata.get("fill_value")  # NaN is spelled as a string.
    if type(fill) not in (int, float) or fill == array.encoding.get("_FillValue"):
        return None
    if fill:
        return ZarrFill(fill, "its Zarr fill value", masked=True, doubtful=False)
    # Zarr also leaves out a chunk in which every value is the fill value, so these may be real.
    sizes = zip(
        metadata["shape"], metadata["chunk_grid"]["configuration"]["chunk_shape"], strict=True
    )
    expected = math.prod(math.ceil(whole / max(chunk, 1)) for whole, chunk in sizes)
    stored = sum(len(files) for _, _, files in os.walk(folder)) - 1
    if stored >= expected:
        return None
    what = (
        f"its Zarr fill value, as {expected - stored:,} of its {expected:,} chunks are all zero or "
        "were never written"
    )
    return ZarrFill(0, what, masked=False, doubtful=True)


def _decoded(raw: xr.Dataset) -> xr.Dataset:
    # Durations are not decoded, since a variable in hours, such as sunshine, may be a value to
    # score. Leads stay numbers with a `units` attribute.
    dataset = with_labels_as_coords(
        xr.decode_cf(with_standard_time_units(raw), decode_timedelta=False)
    )
    # Coordinates are looked at once all files have been opened, by when this one may be closed.
    for label in dataset.coords.variables.values():
        if label.size <= _MOST_LABELS_TO_LOAD:
            with contextlib.suppress(ValueError, OverflowError):  # It fails again if it is needed.
                label.load()
    return dataset


def _correct_attributes(variable: xr.Variable, is_zarr_2: bool) -> None:
    """Correct, in place, the attributes about missing values that xarray would misread."""
    attrs = variable.attrs
    if variable.dtype.kind == "f" and np.asarray(attrs.get("missing_value")).dtype.kind == "f":
        # A float64 attribute of -99.9 equals no float32 value, so give it the variable's type.
        attrs["missing_value"] = np.asarray(attrs["missing_value"], variable.dtype)[()]
    if "_Unsigned" in attrs:
        attrs["_Unsigned"] = str(attrs["_Unsigned"]).lower()
        if attrs["_Unsigned"] == "true" and variable.dtype.kind == "i":
            for key in {"missing_value", *_LIMITS} & attrs.keys():
                if np.asarray(attrs[key]).dtype.kind == "i":
                    unsigned = np.asarray(attrs[key]).astype(f"u{variable.dtype.itemsize}")
                    attrs[key] = unsigned[()]
    # Zarr 2 arrays have a fill value of 0 by default, and xarray would mask every real zero. But
    # values packed into an unsigned type often do keep 0 for a missing one.
    if is_zarr_2 and np.array_equal(attrs.get("_FillValue", 1), 0):
        del attrs["_FillValue"]
        masked = variable.dtype.kind == "u" and "scale_factor" in attrs
        what = "zeros, which are also its Zarr fill value"
        variable.encoding[ZARR_FILL] = ZarrFill(0, what, masked, doubtful=True)
