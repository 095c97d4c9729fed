"""Indexing a field at many positions, most of them repeated, without a copy for each.

Forecasts from 365 starts at 40 leads need each observation about 40 times. Plain fancy indexing
would make the observations as large as the forecasts. Here the result is a strided view if the
starts and leads are evenly spaced, a copy if that is small, and otherwise a lazy dask array.
"""

import functools
import importlib.util
import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from tailscore._base.arrays import is_lazy
from tailscore._scoring.inputs.labelled.matching import as_indexer, compact

# Up to this size a copy is cheaper than laziness.
_SMALL_BYTES = 2**25


def gather(
    array: xr.DataArray,
    dims: Sequence[Hashable],
    found: xr.Variable,
    chunks: Mapping[Hashable, Any],
    keys: Any = None,
) -> xr.DataArray:
    """Index `array` along its `dims` at the positions `found`, giving NaN where a position is -1.

    The positions count through `dims` as if those were flattened, and the result has the dimensions
    of `found` in their place. If it is lazy, it has the `chunks` given. `keys` holds what was
    looked for at each position, such as its valid time. With it, a missing observation keeps its
    place in the regular pattern, and the result can still be a view.
    """
    # If `found` varies along another dimension of the array, such as the station, each position
    # applies to its own station. So that dimension is flattened together with `dims`.
    for dim in (dim for dim in found.dims if dim in array.dims and dim not in dims):
        along = xr.Variable(dim, np.arange(array.sizes[dim]))
        found, dims, keys = (found * along.size + along).where(found >= 0, -1), [*dims, dim], None
    rest = [dim for dim in array.dims if dim not in dims]
    data, rows = array.variable.transpose(*dims, *rest).data, found.values
    shape = (math.prod(data.shape[: len(dims)]), *data.shape[len(dims) :])
    if is_lazy(data):
        data = data.reshape(shape, merge_chunks=False)
    else:
        data = np.asarray(data).reshape(shape)
    # Beside lazy forecasts, a field that is repeated many times is made lazy too, and not copied.
    would_grow = rows.ndim == 1 and rows.size * data[:1].nbytes > max(_SMALL_BYTES, 2 * data.nbytes)
    is_kept_lazy = is_lazy(data) or (would_grow and chunks)
    taken = None if is_kept_lazy else _in_memory(data, rows, rows if keys is None else keys)
    if taken is None:
        taken = _lazily(data, rows, [chunks.get(dim) for dim in (*found.dims, *rest)])
    gone = [n for n, c in array.coords.items() if n in found.dims or not {*c.dims} <= {*rest}]
    coords = array.drop_vars(gone).coords.to_dataset().coords
    return xr.DataArray(taken, coords, (*found.dims, *rest), array.name, array.attrs)


def _take(data: Any, rows: Any) -> Any:
    """`data[rows]`, with NaN where a row is -1."""
    if (rows >= 0).all():
        return data[as_indexer(compact(rows))] if rows.ndim == 1 else data[rows]
    taken = data[rows].astype(np.promote_types(data.dtype, np.float32), copy=False)
    taken[rows < 0] = np.nan
    return taken


def _in_memory(data: Any, rows: Any, keys: Any) -> Any:
    """Index a numpy array, as a view if possible. None if only a large copy would do.

    If the rank of the key rises by a constant step along each axis, as valid times do for evenly
    spaced starts and leads, the result is a strided view of one copy of each distinct row.
    """
    if rows.ndim < 2:
        return _take(data, rows.ravel()).reshape(rows.shape + data.shape[1:])
    # `ranks` numbers each case by its key, so equal valid times have equal ranks.
    for key in (keys, rows):
        _, first, ranks = np.unique(key.ravel(), return_index=True, return_inverse=True)
        ranks, distinct = ranks.reshape(rows.shape), rows.ravel()[first]
        steps = [np.unique(np.diff(ranks, axis=axis)) for axis in range(ranks.ndim)]
        if all(len(step) <= 1 for step in steps) and (distinct[ranks] == rows).all():
            base = _take(data, distinct)[ranks.flat[0] :]
            strides = [int(step.sum()) * base.strides[0] for step in steps]
            return np.lib.stride_tricks.as_strided(
                base, rows.shape + base.shape[1:], (*strides, *base.strides[1:]), writeable=False
            )
    small = rows.size * data[0].nbytes <= max(_SMALL_BYTES, 2 * data.nbytes)
    return _take(data, rows) if small or not importlib.util.find_spec("dask") else None


def _lazily(data: Any, rows: Any, wanted: Sequence[Any]) -> Any:
    """Index with dask: one task for each chunk of the result, reading only the chunks it needs."""
    import dask.array as da
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    dtype = np.promote_types(data.dtype, np.float32)
    other_chunks = data.chunks[1:] if is_lazy(data) else (-1,) * (data.ndim - 1)
    defaults = ("auto",) * rows.ndim + other_chunks
    sizes = tuple(size or default for size, default in zip(wanted, defaults, strict=True))
    chunks = da.core.normalize_chunks(sizes, rows.shape + data.shape[1:], dtype=dtype)
    if is_lazy(data):
        data = data.rechunk((data.chunks[0], *chunks[rows.ndim :]))
    else:
        data = da.from_array(data, (-1, *chunks[rows.ndim :]), name=False)
    name = "gather-" + tokenize(data, rows, chunks)
    # `edges` are the first rows of the input's chunks. For each chunk of the result, `source` is
    # the input chunk that holds each of its values.
    edges, graph = np.cumsum((0, *data.chunks[0])), {}
    blocks = itertools.product(*(range(len(sizes)) for sizes in chunks[: rows.ndim]))
    for block, where in zip(blocks, da.core.slices_from_chunks(chunks[: rows.ndim]), strict=True):
        source = np.searchsorted(edges, rows[where], "right") - 1
        used = np.unique(source[source >= 0]).tolist()
        for rest in np.ndindex(data.numblocks[1:]):
            shape = tuple(sizes[index] for sizes, index in zip(chunks, block + rest, strict=True))
            task = functools.partial(
                _block, shape, dtype, source, rows[where] - edges[source], used
            )
            graph[name, *block, *rest] = (task, [(data.name, index, *rest) for index in used])
    layers = HighLevelGraph.from_collections(name, graph, [data])
    return da.Array(layers, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def _block(shape: Any, dtype: Any, source: Any, rows: Any, used: Any, parts: Any) -> Any:
    """Build one chunk of the result. Each value is row `rows` of the input chunk `source`."""
    if len(used) == 1 and (source >= 0).all():
        return parts[0][rows].astype(dtype, copy=False)
    block = np.full(shape, np.nan, dtype)
    for chunk, part in zip(used, parts, strict=True):
        block[source == chunk] = part[rows[source == chunk]]
    return block
