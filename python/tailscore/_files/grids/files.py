"""A variable from NetCDF, Zarr or GRIB files, decoded but not yet read."""

import contextlib
import functools
import numbers
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from tailscore._base import names
from tailscore._base.extras import require
from tailscore._base.options import option
from tailscore._files import paths
from tailscore._parsing import numerals
from tailscore._parsing.reading import Reading

# What a NetCDF file holds wherever nothing was written, if it names no fill value of its own.
_DEFAULT_FILL = 9.969209968386869e36


class GridFiles(contextlib.ExitStack):
    """Opens each file once, and closes them all on leaving."""

    def __init__(self, shared: list[Path], reading: Reading) -> None:
        super().__init__()
        self.shared, self.reading = shared, reading
        self.opened: dict[Path, list[xr.Dataset]] = {}

    def variable(self, field: str) -> xr.DataArray:
        """`a.nc:t2m`; `a.nc`, if it has one variable; or `t2m`, from the files that have it."""
        own, wanted = paths.split_field(field)
        if not own and not self.shared:
            raise ValueError(f"say which file holds {field!r}, as in forecasts.nc:{field}.")
        files = own or [path for path in self.shared if names.matching(field, self._names(path))]
        parts = [self._from_file(path, wanted) for path in files or self.shared[:1]]
        array = parts[0] if len(parts) == 1 else _combined(parts, field)
        array = _with_names_as_labels(array)
        if array.dtype.kind not in "biuf":
            raise ValueError(f"{field} holds {array.dtype}, not numbers.")
        if not array.size:
            raise ValueError(f"{field} holds no values.")
        # A coordinate cannot be chunked as it stands.
        array = xr.DataArray(array.variable.to_base_variable(), array.coords, name=array.name)
        doubts = [*{doubt for part in parts for doubt in _doubts(part)}]
        clean = functools.partial(_cleaned, reading=self.reading, what=field, doubts=doubts)
        dtype = array.dtype if array.dtype.kind == "f" else np.dtype(np.float64)
        return array.copy(data=da.asarray(array.data).map_blocks(clean, meta=np.empty(0, dtype)))

    def _names(self, path: Path) -> list[str]:
        found = (str(name) for dataset in self._datasets(path) for name in dataset.variables)
        return list(dict.fromkeys(found))

    def _from_file(self, path: Path, wanted: str | None) -> xr.DataArray:
        datasets = self._datasets(path)
        if wanted is None:
            fields = [str(name) for dataset in datasets for name in dataset.data_vars]
            if len(fields) != 1:
                raise ValueError(f"{path} has {names.listing(fields)}. Name one: {path}:VARIABLE.")
            wanted = fields[0]
        name = names.find(wanted, self._names(path), str(path), "variable")
        holders = [dataset for dataset in datasets if name in dataset.variables]
        if len(holders) > 1 and name in holders[0].data_vars:
            raise ValueError(f"{path} has {name!r} on several kinds of level. Split the file.")
        return holders[0][name]

    def _datasets(self, path: Path) -> list[xr.Dataset]:
        if path not in self.opened:
            self.opened[path] = [self.enter_context(dataset) for dataset in _open(path)]
        return self.opened[path]


def _open(path: Path) -> list[xr.Dataset]:
    kind = paths.kind(path)
    if kind not in paths.GRID_KINDS:
        raise ValueError(
            f"{path} is not a NetCDF, Zarr or GRIB file. A table is given as an argument, with its "
            "columns named in the options, and cannot be mixed with grids."
        )
    # Leads stay as numbers with units, so that a rainfall duration in hours stays a number too.
    # The readers warn of their own futures and of metadata, which a user can do nothing about.
    with warnings.catch_warnings(action="ignore"):
        module = {"grib": "cfgrib", "zarr": "zarr", "netcdf": "netCDF4"}[kind]
        reader = require(module, "grib" if kind == "grib" else "files")
        try:
            if kind == "grib":
                # No index file is left beside the input.
                settings = {"indexpath": "", "errors": "raise"}
                found = reader.open_datasets(str(path), settings, decode_timedelta=False)
                return [dataset.chunk("auto") for dataset in found]
            dataset = xr.open_dataset(path, engine=module.lower(), decode_timedelta=False)
        except Exception as error:  # Each reader has its own kinds of error.
            raise ValueError(f"{path} cannot be read as {kind}: {error}") from error
        for name, variable in dataset.data_vars.items():
            if variable.dtype.kind in "biuf":
                dataset[name] = variable.chunk("auto")
        return [dataset]


def _with_names_as_labels(array: xr.DataArray) -> xr.DataArray:
    """Stations are often named by a coordinate beside a dimension that has no labels."""
    for dim in set(array.dims) - set(array.indexes):
        found = [
            label
            for label in array.coords.values()
            if label.dims == (dim,)
            and ("cf_role" in label.attrs or all(isinstance(v, str | bytes) for v in label.values))
        ]
        if len(found) == 1 and len(np.unique(labels := found[0].values)) == len(labels):
            labels = labels.astype(str) if labels.dtype.kind == "S" else labels
            array = array.assign_coords({dim: labels})
    return array


class _Doubt(NamedTuple):
    """Values from `low` to `high` may be missing, though xarray decodes them as numbers."""

    low: float
    high: float
    what: str


def _doubts(array: xr.DataArray) -> Iterator[_Doubt]:
    """These are not masked, since files often state a wrong range or pack into the whole type."""
    attrs, stored = array.attrs, array.encoding
    scale, offset = float(stored.get("scale_factor", 1)), float(stored.get("add_offset", 0))
    slack = abs(scale) / 2 if "scale_factor" in stored else 0
    if slack and stored.get("dtype") == np.int16 and stored.get("_FillValue") is None:
        unset = -32767 * scale + offset
        yield _Doubt(unset - slack, unset + slack, "NetCDF's mark for a value never written")
    ends = np.ravel(attrs.get("valid_range", []))
    low, high = ends if len(ends) == 2 else (attrs.get("valid_min"), attrs.get("valid_max"))
    for limit, side in ((low, -1), (high, 1)):
        if isinstance(limit, numbers.Real):
            # A limit that is a whole number is in packed units.
            limit, side = (
                (int(limit) * scale + offset, side * np.sign(scale))
                if isinstance(limit, numbers.Integral)
                else (float(limit), side)
            )
            beyond = sorted((limit + side * (slack + 1e-6 * abs(limit)), side * np.inf))
            yield _Doubt(beyond[0], beyond[1], f"values beyond its valid limit of {limit:g}")


def _cleaned(values: np.ndarray, reading: Reading, what: str, doubts: list[_Doubt]) -> np.ndarray:
    if (
        values.dtype.kind == "f"
        and values.itemsize > 2
        and (unset := values == _DEFAULT_FILL).any()
    ):
        values = np.where(unset, np.nan, values)
    values = numerals.without_sentinels(values, reading, what)
    for doubt in doubts:
        if (found := values[(values > doubt.low) & (values < doubt.high)]).size:
            remedy = f"add {option('missing', found[0])}"
            remedy = (
                remedy
                if doubt.high - doubt.low < np.inf
                else (f"declare them with {option('missing')}")
            )
            reading.warn(f"{what} holds {doubt.what}, scored as data. If missing, {remedy}.")
    return values


def _combined(parts: list[xr.DataArray], field: str) -> xr.DataArray:
    """The files' pieces as one array. A scalar time or step that differs becomes a dimension."""
    first = parts[0]
    varying = [
        name
        for name, label in first.coords.items()
        if label.ndim == 0
        and any(name in part.coords and (part[name].values != label.values).any() for part in parts)
    ]
    derived = ["valid_time"] if varying and varying != ["valid_time"] else []
    varying = [name for name in varying if name not in derived]
    pieces = [
        part.drop_vars(derived, errors="ignore").expand_dims(varying).to_dataset(name="field")
        for part in parts
    ]
    try:
        whole = xr.combine_by_coords(
            pieces,
            join="outer",
            coords="different",
            compat="equals",
            combine_attrs="drop_conflicts",
        )
    except ValueError as error:
        raise ValueError(
            f"the {len(parts)} files that hold {field!r} do not fit together as pieces of one "
            f"grid ({error}). If they are different things, name each as FILE:VARIABLE."
        ) from error
    return whole["field"]
