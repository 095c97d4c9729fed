"""Small helpers for arrays, and ways to recognise users' containers.

pandas, xarray, polars and dask are optional and slow to import. A value can belong to one of them
only if the user has already imported it, so these functions look in `sys.modules` and import
nothing.
"""

import sys
from collections.abc import Hashable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Float64s: TypeAlias = NDArray[np.float64]


def is_instance(value: object, module: str, *names: str) -> bool:
    """Whether `value` is of one of a library's classes, without importing the library."""
    if library := sys.modules.get(module):
        for name in names:  # a generator would be a tenth of the cost of a small labelled mean
            if isinstance(value, getattr(library, name, ())):
                return True
    return False


def is_labelled(value: object) -> bool:
    return is_instance(value, "xarray", "DataArray", "Dataset") or is_instance(
        value, "pandas", "Series", "DataFrame"
    )


def is_lazy(value: Any) -> bool:
    """Whether `value` is a dask array, bare or inside a DataArray."""
    if is_instance(value, "xarray", "DataArray"):
        return value.chunks is not None
    return is_instance(value, "dask.array", "Array")


def labels_of_vector(vector: Any) -> Any:
    """The pandas index of a Series or of a 1-D DataArray, or None if there is none."""
    if is_instance(vector, "xarray", "DataArray"):
        return vector.indexes.get(vector.dims[0])
    return vector.index if is_instance(vector, "pandas", "Series") else None


def distinct(array: NDArray[Any]) -> NDArray[Any]:
    """A view in which each broadcast axis (one whose stride is 0) has length 1."""
    once = (slice(0, 1) if stride == 0 else slice(None) for stride in array.strides)
    return array[(*once, ...)]


def subscript(index: tuple[int, ...]) -> str:
    """`[2, 5]` for an index, and nothing for a scalar."""
    return f"[{', '.join(map(str, index))}]" if index else ""


def first_index(where: NDArray[np.bool_] | np.bool_) -> tuple[int, ...]:
    """The index of the first True."""
    return tuple(int(i) for i in np.unravel_index(np.argmax(where), np.shape(where)))


def is_data(value: Any) -> bool:
    """Whether this is a DataArray, a Dataset or a data frame, which can stand in for a file."""
    return (
        is_instance(value, "xarray", "DataArray", "Dataset")
        or is_instance(value, "pandas", "DataFrame", "Series")
        or is_instance(value, "polars", "DataFrame", "LazyFrame")
        or is_instance(value, "pyarrow", "Table")
    )


def columns_of(value: Any) -> list[tuple[Hashable, Any]] | None:
    """The names and columns of a data frame, or None for anything else."""
    if is_instance(value, "pandas", "DataFrame"):
        return list(value.items())
    if is_instance(value, "polars", "DataFrame"):
        return list(zip(value.columns, value.get_columns(), strict=True))
    if is_instance(value, "pyarrow", "Table", "RecordBatch"):
        return list(zip(value.column_names, value.columns, strict=True))
    if is_instance(value, "polars", "LazyFrame"):
        raise TypeError("a polars LazyFrame holds no values yet; call its collect() first")
    if is_instance(value, "dask.dataframe", "DataFrame", "Series"):
        raise TypeError(
            "a dask DataFrame or Series cannot be paired by its index; call its compute(), or "
            "pair the rows yourself and pass each column's to_dask_array(lengths=True)"
        )
    return None


Integers: TypeAlias = NDArray[np.intp]


def blocks(count: int, width: int) -> list[slice]:
    """Slices that cover `count` rows of `width` values, each small enough to stay in the cache."""
    step = max((1 << 16) // max(width, 1), 1)
    return [slice(start, start + step) for start in range(0, count, step)]


def without_repeats(values: Float64s) -> Float64s:
    """The distinct values of a sorted array. `np.unique` is several times slower at this."""
    is_new = np.ones(len(values), dtype=bool)
    np.not_equal(values[1:], values[:-1], out=is_new[1:])
    return values if is_new.all() else values[is_new]
