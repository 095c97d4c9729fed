"""The labels of aligned cases."""

from __future__ import annotations

import functools
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tailscore._arrays import is_instance

REGION = "region"


class Frame:
    """A name for each axis of the cases, and a pandas index for those that have labels."""

    def __init__(self, dims: tuple[Hashable, ...], indexes: Mapping[Hashable, Any]) -> None:
        self.dims = dims
        self.indexes = indexes

    def lookup(self, name: Hashable) -> NDArray[Any] | None:
        """Any coordinate or index level, as an array that broadcasts against the cases."""
        if name in self.indexes:
            return self._spread(np.asarray(self.indexes[name]), (name,))
        for dim, index in self.indexes.items():
            if name is not None and name in index.names:
                return self._spread(np.asarray(index.get_level_values(name)), (dim,))
        return None

    def _spread(self, values: NDArray[Any], dims: Sequence[Hashable]) -> NDArray[Any]:
        ordered = values.transpose([dims.index(dim) for dim in self.dims if dim in dims])
        return ordered[(*(slice(None) if dim in dims else None for dim in self.dims), ...)]

    def kept_axes(self, reduce_dims: Any, preserve_dims: Any) -> tuple[int, ...]:
        """The axes that a mean keeps, given one of the two options."""
        preserving = preserve_dims is not None
        option = "preserve_dims" if preserving else "reduce_dims"
        named = as_dims(option, preserve_dims if preserving else reduce_dims, self.dims)
        return tuple(axis for axis, dim in enumerate(self.dims) if (dim in named) == preserving)

    def wrap(
        self, values: Any, region_names: Sequence[str] | None, keep: Sequence[int] | None = None
    ) -> Any:
        """Label an array that has the axes `keep` (by default all), after any axis of regions."""
        dims = self.dims if keep is None else tuple(self.dims[axis] for axis in keep)
        return self._wrap(values, region_names, dims)

    def _wrap(self, values: Any, regions: Sequence[str] | None, dims: tuple[Hashable, ...]) -> Any:
        raise NotImplementedError


class PandasFrame(Frame):
    def _wrap(self, values: Any, regions: Sequence[str] | None, dims: tuple[Hashable, ...]) -> Any:
        if not dims:
            return values
        values = np.asarray(values)  # pandas cannot hold a dask array
        rows, *columns = (self.indexes[dim] for dim in dims)
        if regions is None:
            kind = pd.DataFrame if columns else pd.Series
            return kind(values, rows, *columns, copy=False)
        names = pd.Index(regions, name=REGION)
        if not columns:
            return pd.DataFrame(values.T, rows, names, copy=False)
        parts = [pd.DataFrame(part, rows, *columns, copy=False) for part in values]
        return pd.concat(parts, axis=1, keys=names)


class XarrayFrame(Frame):
    def __init__(
        self, dims: tuple[Hashable, ...], indexes: Mapping[Hashable, Any], arrays: Sequence[Any]
    ) -> None:
        super().__init__(dims, indexes)
        self._arrays = arrays

    def lookup(self, name: Hashable) -> NDArray[Any] | None:
        if (labels := super().lookup(name)) is not None or name in self.dims:
            return labels
        for array in self._arrays:
            variable = array.coords.variables.get(name)
            if variable is not None and set(variable.dims) <= set(self.dims):
                return self._spread(variable.values, variable.dims)
        return None

    def _wrap(self, values: Any, regions: Sequence[str] | None, dims: tuple[Hashable, ...]) -> Any:
        xr = sys.modules["xarray"]
        if regions is not None and REGION in dims:
            raise ValueError(
                f"a partition adds the dimension {REGION!r}, which the cases already have; "
                f"rename theirs, as with .rename({REGION}='area'), or average over it"
            )
        variables, indexes = self._coordinates(dims)
        labels = {dim: self.indexes[dim] for dim in dims if dim in self.indexes}
        missing = {dim: (dim, index) for dim, index in labels.items() if dim not in variables}
        added = [xr.Coordinates(missing)] if missing else []
        if regions is not None:
            if REGION in indexes:
                raise ValueError(
                    f"a partition adds the dimension {REGION!r}, which is already an index of the "
                    f"cases; rename theirs, as with .rename({REGION}='area')"
                )
            variables.pop(REGION, None)
            added.append(_region_coordinate(tuple(regions)))
            dims = (REGION, *dims)
        for more in added:
            variables, indexes = {**more.variables, **variables}, {**more.xindexes, **indexes}
        result = xr.DataArray(values, xr.Coordinates(variables, indexes), dims)
        result.name = None  # or it would take the name of a dask array
        return result

    def _coordinates(self, dims: Sequence[Hashable]) -> tuple[dict[Any, Any], dict[Any, Any]]:
        """The coordinates along `dims`. As in xarray, one that the arguments dispute is dropped."""
        variables: dict[Hashable, Any] = {}
        indexes, disputed = {}, set()
        for array in self._arrays:
            indexed = array.xindexes
            for name, variable in array.coords.variables.items():
                if not set(variable.dims) <= set(dims):
                    continue
                if name in self.dims and variable.dims != (name,):
                    continue  # the trace of a selection, where another argument has the dimension
                if name not in variables or (name in indexed and name not in indexes):
                    variables[name] = variable
                    if name in indexed:
                        indexes[name] = indexed[name]
                elif name not in indexes and not _agree(variables[name], variable):
                    disputed.add(name)
        undisputed = {k: v for k, v in variables.items() if k in indexes or k not in disputed}
        return undisputed, indexes


@functools.lru_cache(maxsize=32)
def _region_coordinate(names: tuple[str, ...]) -> Any:
    """Making an index is slow beside a small mean. Each result gets its own copy."""
    return sys.modules["xarray"].Coordinates({REGION: list(names)})


def _agree(left: Any, right: Any) -> bool:
    if left.chunks is not None or right.chunks is not None:
        return True  # comparing would compute them
    if {left.dtype, right.dtype} == {np.dtype("f4"), np.dtype("f8")}:
        left, right = left.astype("f4"), right.astype("f4")
    return bool(left.broadcast_equals(right))


def as_dims(option: str, given: Any, dims: Sequence[Hashable]) -> list[Hashable]:
    """The dimensions that `reduce_dims` or `preserve_dims` names."""
    if isinstance(given, str) and given == "all":
        if "all" in dims:
            raise ValueError(
                f"{option}='all' is ambiguous, since a dimension is called 'all'; give a list"
            )
        return list(dims)
    several = isinstance(given, Iterable) and not isinstance(given, str)
    named = list(given) if several else [given]
    for dim in named:
        if dim not in dims:
            raise ValueError(
                f"{option} names {dim!r}, but the dimensions of the cases are {tuple(dims)}"
            )
    return named


def relabel(like: Any, values: Any) -> Any:
    """`values` with the labels of `like`, whose shape it has; unchanged if `like` has none."""
    if is_instance(like, "xarray", "DataArray"):
        return sys.modules["xarray"].DataArray(values, like.coords, like.dims)
    if isinstance(like, pd.DataFrame):
        return pd.DataFrame(values, like.index, like.columns, copy=False)
    if isinstance(like, pd.Series):
        return pd.Series(values, like.index, copy=False)
    return values
