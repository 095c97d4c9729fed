"""Turns a variable that is still in its file into a dask array, cut along the file's own chunks.

NetCDF and Zarr compress a variable in chunks, and GRIB in messages, each of which is decoded whole.
A dask chunk that cuts across them has each decoded several times, so dask's chunks are made of
whole stored ones. Each is one task, which reads it, masks its missing values and checks that the
file has not changed. A task can be pickled, and then opens its file again.
"""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from tailscore._base.text import shortened
from tailscore._data.files.changes import FileStamp

# Large enough that dask's cost for each task is slight, and small enough to hold many at once.
CHUNK_BYTES = 1 << 23


def chunk_shape(shape: Sequence[int], stored: Sequence[int], itemsize: int) -> tuple[int, ...]:
    """Return a shape of whole `stored` chunks that holds up to `CHUNK_BYTES`, or else just one.

    It grows first along the last two axes, whose values lie together in the file. Then it takes the
    shortest axes, since members and leads are few and are often needed together.
    """
    sizes = [max(min(own, whole), 1) for own, whole in zip(stored, shape, strict=True)]
    axes = range(len(shape))
    for axis in [*reversed(axes[-2:]), *sorted(axes[:-2], key=shape.__getitem__)]:
        times_that_fit = max(CHUNK_BYTES // (itemsize * math.prod(sizes)), 1)
        stored_along_axis = max(math.ceil(shape[axis] / sizes[axis]), 1)
        # Share the stored chunks out evenly, so that the last is not a sliver.
        sizes[axis] = min(
            sizes[axis]
            * math.ceil(stored_along_axis / math.ceil(stored_along_axis / times_that_fit)),
            shape[axis],
        )
        sizes[axis] = max(sizes[axis], 1)
    return tuple(sizes)


def chunked(array: xr.DataArray, clean: Callable[[Any], Any], stamp: FileStamp | None) -> Any:
    """Return the values as a dask array of floats. `clean` is applied to whatever is read."""
    source = _StoredValues(array.variable.to_base_variable(), clean, stamp)
    if array.chunks is not None:  # It was given in memory, as a dask array.
        floats = array.data.astype(source.dtype)
        return floats.map_blocks(clean, meta=floats._meta)
    stored = [array.encoding.get("preferred_chunks", {}).get(dim, 1) for dim in array.dims]
    chunks = chunk_shape(array.shape, stored, source.dtype.itemsize)
    meta = np.empty((0,) * array.ndim, source.dtype)
    return da.from_array(source, chunks, name=False, fancy=False, meta=meta)


class _StoredValues:
    """An array for dask to slice. dask passes its own later slices down, so less is read."""

    def __init__(
        self, variable: xr.Variable, clean: Callable[[Any], Any], stamp: FileStamp | None
    ) -> None:
        self.variable, self.clean, self.stamp = variable, clean, stamp
        self.shape, self.ndim = variable.shape, variable.ndim
        self.dtype = variable.dtype if variable.dtype.kind == "f" else np.dtype(np.float64)

    def __getitem__(self, key: Any) -> Any:
        with self.stamp.unchanged() if self.stamp else contextlib.nullcontext():
            try:
                values = self.variable[key].values
            except MemoryError:
                raise
            except Exception as error:  # Each codec has its own kinds of error.
                if self.stamp is None:
                    raise
                raise ValueError(
                    f"{self.stamp.name} is damaged: {shortened(str(error), 300)}"
                ) from error
        return self.clean(values.astype(self.dtype, copy=False))
