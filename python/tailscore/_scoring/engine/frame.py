"""The dimension names and labels of cases that came from xarray or pandas.

The core works on bare arrays. A `Frame` keeps the labels meanwhile, and `wrap` puts them back on a
result. The subclasses for each library are in `inputs/labelled/frames.py`, so that this file
imports neither.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The attribute with which `pair` marks the coordinate that orders the cases.
TIME_MARK = "tailscore_time"


class Frame:
    """A name for each axis of the cases, and a pandas index for those that have labels."""

    def __init__(self, dims: tuple[Hashable, ...], indexes: Mapping[Hashable, Any]) -> None:
        self.dims = dims
        self.indexes = indexes

    def paired_time(self) -> str | None:
        """Return the name of the coordinate that `pair` took as the time, if there is one."""
        return None

    def lookup(self, name: Hashable) -> NDArray[Any] | None:
        """Any coordinate or index level, as an array that broadcasts against the cases."""
        if name in self.indexes:
            return self._spread(np.asarray(self.indexes[name]), (name,))
        for dim, index in self.indexes.items():
            if name is not None and name in index.names:
                return self._spread(np.asarray(index.get_level_values(name)), (dim,))
        return None

    def labels_along(self, axis: int) -> dict[Hashable, NDArray[Any]]:
        """Every coordinate and index level that varies along an axis, as `lookup` gives it."""
        labels = {name: self.lookup(name) for name in self._label_names(self.dims[axis])}
        return {name: values for name, values in labels.items() if values is not None}

    def _label_names(self, dim: Hashable) -> list[Hashable]:
        return list(self.indexes[dim].names) if dim in self.indexes else []

    def _spread(self, values: NDArray[Any], dims: Sequence[Hashable]) -> NDArray[Any]:
        """Reshape `values`, whose axes are `dims`, so that it broadcasts against the cases."""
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
