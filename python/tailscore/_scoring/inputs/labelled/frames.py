"""Putting labels back on the core's results, as pandas or xarray objects.

A `Frame` (see `engine/frame.py`) remembers the cases' dimensions (`dims`) and their pandas indexes
(`indexes`) while the core works on bare arrays. `align` returns one of the two kinds here. `_wrap`
labels a result that has the axes `dims`, after a leading axis of regions if their names are given.
"""

from __future__ import annotations

import functools
import sys
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tailscore._base.arrays import is_instance
from tailscore._scoring.engine.frame import TIME_MARK, Frame
from tailscore._scoring.inputs.zones import with_datetime_values

REGION = "region"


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
    """The labels of DataArrays. `arrays` are the aligned arguments, which have the coordinates."""

    def __init__(
        self, dims: tuple[Hashable, ...], indexes: Mapping[Hashable, Any], arrays: Sequence[Any]
    ) -> None:
        super().__init__(dims, indexes)
        self._arrays = arrays

    def paired_time(self) -> str | None:
        """Return the name of the coordinate that `ts.pair` marked as the time, if there is one."""
        for array in self._arrays:
            for name, variable in array.coords.variables.items():
                if TIME_MARK in variable.attrs and variable.ndim:
                    return str(name)
        return None

    def lookup(self, name: Hashable) -> NDArray[Any] | None:
        """Return a coordinate's values in a shape that broadcasts against the cases, or None."""
        if (labels := super().lookup(name)) is not None or name in self.dims:
            return labels
        for array in self._arrays:
            variable = array.coords.variables.get(name)
            if variable is not None and set(variable.dims) <= set(self.dims):
                return self._spread(with_datetime_values(variable).values, variable.dims)
        return None

    def _label_names(self, dim: Hashable) -> list[Hashable]:
        coordinates = (item for array in self._arrays for item in array.coords.variables.items())
        others = [name for name, labels in coordinates if dim in labels.dims and name != dim]
        return [*super()._label_names(dim), *others]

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
        """The arguments' coordinates along `dims`, and their indexes.

        As in xarray, a coordinate on which the arguments conflict is dropped.
        """
        variables: dict[Hashable, Any] = {}
        indexes, conflicting = {}, set()
        for array in self._arrays:
            indexed = array.xindexes
            for name, variable in array.coords.variables.items():
                if not set(variable.dims) <= set(dims):
                    continue
                if name in self.dims and variable.dims != (name,):
                    continue  # left by `sel`, while another argument still has that dimension
                if name not in variables or (name in indexed and name not in indexes):
                    variables[name] = variable
                    if name in indexed:
                        indexes[name] = indexed[name]
                elif name not in indexes and not _agree(variables[name], variable):
                    conflicting.add(name)
        agreed = {k: v for k, v in variables.items() if k in indexes or k not in conflicting}
        return agreed, indexes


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


def relabel(like: Any, values: Any) -> Any:
    """`values` with the labels of `like`, whose shape it has; unchanged if `like` has none."""
    if is_instance(like, "xarray", "DataArray"):
        return sys.modules["xarray"].DataArray(values, like.coords, like.dims)
    if isinstance(like, pd.DataFrame):
        return pd.DataFrame(values, like.index, like.columns, copy=False)
    if isinstance(like, pd.Series):
        return pd.Series(values, like.index, copy=False)
    return values
