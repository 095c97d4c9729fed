"""Indexing a field at many positions, most of them repeated, without a copy for each.

Forecasts from 365 starts at 40 leads need each observation about 40 times. Plain fancy indexing
would make the observations as large as the forecasts. Here the result is a strided view if the
starts and leads are evenly spaced, a copy if that is small, and otherwise a lazy dask array.
"""

import functools
import importlib.util
import itertools
import math
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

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
    graph: dict[Any, Any] = {}
    blocks = itertools.product(*(range(len(sizes)) for sizes in chunks[: rows.ndim]))
    rows_of_blocks = [rows[where] for where in da.core.slices_from_chunks(chunks[: rows.ndim])]
    for block, origin in zip(blocks, _origins(rows_of_blocks, data.chunks[0]), strict=True):
        for rest in np.ndindex(data.numblocks[1:]):
            parts: list[Any] = [(data.name, index, *rest) for index in origin.chunks]
            if origin.is_joined:
                graph[key := (f"joined-{name}", *origin.chunks, *rest)] = (np.concatenate, parts)
                parts = [key]
            shape = tuple(sizes[index] for sizes, index in zip(chunks, block + rest, strict=True))
            task = functools.partial(_block, shape, dtype, origin.parts, origin.rows)
            graph[name, *block, *rest] = (task, parts)
    layers = HighLevelGraph.from_collections(name, graph, [data])
    return da.Array(layers, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


class _Origin(NamedTuple):
    """Where the values of one chunk of the result come from."""

    chunks: tuple[int, ...]  # the numbers of the input's chunks that it needs
    is_joined: bool  # whether they are first joined into one part; otherwise each is a part
    parts: Any  # for each value, the part that holds it, or -1 if it is missing
    rows: Any  # for each value, its row in that part


def _origins(rows_of_blocks: Sequence[Any], lengths: Sequence[int]) -> Iterator[_Origin]:
    """Locate the rows of each chunk of the result among the input's chunks, of these `lengths`.

    A chunk of the result that lies in one input chunk can be a view of it, but one that spans two
    is a copy. dask makes all such copies as soon as their inputs are read, and holds them until
    their forecasts are. So where the copies would take more memory, their inputs are joined, once.
    """
    edges = np.cumsum((0, *lengths))
    sources = [np.searchsorted(edges, rows, "right") - 1 for rows in rows_of_blocks]
    needed = [tuple(np.unique(source[source >= 0]).tolist()) for source in sources]
    copied_rows = Counter[tuple[int, ...]]()
    for chunks, rows in zip(needed, rows_of_blocks, strict=True):
        copied_rows[chunks] += rows.size
    for chunks, source, rows in zip(needed, sources, rows_of_blocks, strict=True):
        parts = np.where(source >= 0, np.searchsorted(chunks, source), -1)
        rows_in_part = rows - edges[source]
        starts = np.cumsum([0, *(lengths[chunk] for chunk in chunks)])
        if len(chunks) > 1 and copied_rows[chunks] > starts[-1]:
            yield _Origin(chunks, True, np.minimum(parts, 0), rows_in_part + starts[parts])
        else:
            yield _Origin(chunks, False, parts, rows_in_part)


def _block(shape: Any, dtype: Any, part_numbers: Any, rows: Any, parts: Sequence[Any]) -> Any:
    """Build one chunk of the result from its `parts`, as an `_Origin` says."""
    if len(parts) == 1 and (part_numbers == 0).all():
        return _take(parts[0], rows.ravel()).reshape(shape).astype(dtype, copy=False)
    block = np.empty(shape, dtype)
    block[part_numbers < 0] = np.nan
    for number, part in enumerate(parts):
        block[part_numbers == number] = _take(part, rows[part_numbers == number])
    return block
