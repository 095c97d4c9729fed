"""Scoring dask arrays: the Rust core runs once on each chunk, and only its results are combined.

The operands may be chunked differently, and some may be plain numpy arrays. `_map_chunks` cuts them
all on one common grid and builds a task for each chunk, which sees ordinary in-memory `Cases`.
`drivers.py` imports this file only when an operand is lazy.

An operand is one array argument. A forecast may have a last axis of *items*, such as members, which
is never split. A *plane* is one entry along a result's first axis: one system in one region. Totals
have two more planes, for the weights and the counts. `keep` lists the axes of the cases that are
not summed over.
"""

from __future__ import annotations

import itertools
import math
import uuid
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, TypeVar

import dask
import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from tailscore._base.arrays import Float64s, distinct, is_lazy
from tailscore._base.floats import as_floats
from tailscore._scoring.engine import jobs
from tailscore._scoring.engine.cases import Cases, Operand

Summary = TypeVar("Summary")
Index = tuple[int, ...]
Grid = tuple[tuple[int, ...], ...]  # the sizes of the chunks along each axis of the cases


def per_case(cases: Cases) -> Any:
    """A dask array of shape (systems × regions, *cases.shape)."""
    return _map_chunks(cases, _score_chunk, _planes(cases), keep=range(len(cases.shape)))


def stacked_totals(cases: Cases, keep: Sequence[int]) -> Any:
    """A dask array of shape (systems × regions + 2, *kept, *groups)."""
    groups = [group.groups for group in cases.groups]
    totals = _map_chunks(cases, partial(_total_chunk, keep), _planes(cases) + 2, keep, groups)
    reduced = tuple(1 + axis for axis in range(len(cases.shape)) if axis not in keep)
    return totals.sum(axis=reduced) if reduced else totals


def means(cases: Cases, keep: Sequence[int], skipna: bool) -> Any:
    """A dask array of shape (systems × regions, *kept)."""
    totals = stacked_totals(cases, keep)
    reduced = (size for axis, size in enumerate(cases.shape) if axis not in keep)
    divide = partial(_divide, 0 if skipna else math.prod(reduced))
    chunks = (_planes(cases), *totals.chunks[1:])
    meta = np.empty((0,) * totals.ndim)
    return totals.map_blocks(divide, chunks=chunks, meta=meta)


def fold_chunks(
    cases: Cases,
    summarise: Callable[[Cases, Index], Summary],
    merge: Callable[[Summary, Summary], Summary],
) -> Summary:
    """Summarise each chunk and merge the summaries in a fixed tree, reading each chunk once.

    `summarise` gets in-memory cases without a frame, and where they start along each axis.
    `merge` must not change its arguments: a task may run again after a worker is lost.
    """
    if not cases.lazy:
        return summarise(cases, (0,) * len(cases.shape))
    return fold_together([(cases, summarise)], lambda parts: reduce(merge, parts), 4)


def fold_together(
    folds: Sequence[tuple[Cases, Callable[[Cases, Index], Summary]]],
    merge: Callable[[Sequence[Summary]], Summary],
    width: int,
) -> Summary:
    """As `fold_chunks`, for several lazy cases in one graph. `merge` takes up to `width` summaries.

    Chunks that lie equally far through their cases are merged first. dask therefore works through
    all the cases side by side, and can soon let go of a chunk that they share.
    """
    arrays = [_map_chunks(c, partial(_box_summary, f), 1, keep=(), dtype=object) for c, f in folds]
    progress = {
        (array.name, *index): number / array.npartitions
        for array in arrays
        for number, index in enumerate(np.ndindex(array.numblocks))
    }
    name = f"tailscore-merge-{uuid.uuid4().hex}"
    keys = sorted(progress, key=progress.__getitem__)
    tree = merge_tree(name, keys, partial(_merge_boxes, merge), width)
    layers = HighLevelGraph.from_collections(name, tree, arrays)
    summary: Summary = da.Array(layers, name, ((1,),), meta=np.empty(0, object)).compute().item()
    return summary


def merge_tree(name: str, keys: Sequence[Any], merge: Any, width: int) -> dict[Any, Any]:
    """The dask tasks that merge the results of `keys`, in order, into the key `(name, 0)`."""
    graph: dict[Any, Any] = {}
    while len(keys) > width:
        runs = [list(keys[at : at + width]) for at in range(0, len(keys), width)]
        keys = [(name, len(graph) + 1 + number) for number in range(len(runs))]
        graph |= {key: (merge, run) for key, run in zip(keys, runs, strict=True)}
    return graph | {(name, 0): (merge, list(keys))}


def in_memory(cases: Cases) -> Cases:
    """The same cases with every operand computed, in one dask call."""
    operands = list(cases.operands())
    computed = iter(dask.compute(*(op.values for op in operands if is_lazy(op.values))))
    return cases.replacing(
        [
            op._replace(values=as_floats(op.name, next(computed))) if is_lazy(op.values) else op
            for op in operands
        ]
    )


def _planes(cases: Cases) -> int:
    return len(cases.forecasts) * len(cases.region_set)


def _score_chunk(chunk: Cases, offsets: Index) -> Any:
    return jobs.run_cases("per_case", chunk)


def _total_chunk(keep: Sequence[int], chunk: Cases, offsets: Index) -> Float64s:
    reduced = tuple(1 + axis for axis in range(len(offsets)) if axis not in keep)
    return np.expand_dims(jobs.run_cases("totals", chunk, keep), reduced)


def _divide(cases_needed: int, totals: Float64s) -> Float64s:
    """Turn totals into means. A mean of fewer than `cases_needed` cases is NaN."""
    return jobs.mean_of(totals[:-2], np.where(totals[-1] < cases_needed, 0, totals[-2]))


def _box(summary: object, ndim: int) -> Any:
    """Wrap any Python object in an array of one element, so that dask can reduce over it."""
    box = np.empty((1,) * ndim, dtype=object)
    box[(0,) * ndim] = summary
    return box


def _box_summary(summarise: Callable[[Cases, Index], Any], chunk: Cases, offsets: Index) -> Any:
    return _box(summarise(chunk, offsets), 1 + len(offsets))


def _merge_boxes(merge: Callable[[Sequence[Any]], Any], boxes: Sequence[Any]) -> Any:
    return _box(merge([box.item() for box in boxes]), 1)


def _map_chunks(
    cases: Cases,
    work: Callable[[Cases, Index], Any],
    planes: int,
    keep: Sequence[int],
    groups: Sequence[int] = (),
    dtype: type = float,
) -> Any:
    """A dask array whose blocks are `work(chunk, offsets)`.

    A block has the shape (planes, *chunk.shape, *groups), but with 1 for each axis not in `keep`.
    """
    grid = _common_grid(cases)
    axes = tuple(f"axis {number}" for number in range(len(grid)))
    one_each = tuple((1,) * len(sizes) for sizes in grid)
    # Pairs of an array and its axes, for `blockwise`. The first tells each task which chunk it has.
    arguments: list[Any] = [(), None]
    if grid:
        meta = np.empty((0,) * len(grid))
        arguments = [da.map_blocks(_block_id, chunks=one_each, dtype=float, meta=meta), axes]
    for place, operand in enumerate(cases.operands()):
        case_axes = axes[len(axes) - len(operand.case_shape) :]
        if case_axes or operand.items or is_lazy(operand.values):
            items = (f"items {place}",) if operand.items else ()
            arguments += [_on_grid(operand, grid), (*case_axes, *items)]
        else:
            arguments += [operand.values, None]
    added = {f"group {number}": size for number, size in enumerate(groups)}
    return da.blockwise(
        _ChunkTask(cases, grid, work),
        ("plane", *axes, *added),
        *arguments,
        new_axes={"plane": planes, **added},
        adjust_chunks={axis: (grid if i in keep else one_each)[i] for i, axis in enumerate(axes)},
        align_arrays=False,
        concatenate=False,
        meta=np.empty((0,) * (1 + len(axes) + len(added)), dtype),
        # Hashing the task for a name would need users' functions to pickle reproducibly.
        name=f"tailscore-{uuid.uuid4().hex}",
    )


def _block_id(block_id: Index) -> Index:
    return block_id


def _common_grid(cases: Cases) -> Grid:
    """Chunks that end wherever those of any operand end."""
    edges = [{0, size} for size in cases.shape]
    for operand in cases.operands():
        if is_lazy(operand.values):
            first = len(edges) - len(operand.case_shape)
            for axis, size in enumerate(operand.case_shape, first):
                if size == cases.shape[axis]:
                    edges[axis].update(itertools.accumulate(operand.values.chunks[axis - first]))
    return tuple(tuple(np.diff(sorted(ends)).tolist()) or (0,) for ends in edges)


def _on_grid(operand: Operand, grid: Grid) -> Any:
    """The operand as a dask array, with each case's items in one chunk."""
    values = operand.values
    if not values.size:
        values = np.empty(values.shape)
    elif not is_lazy(values):
        values = distinct(values)  # dask copies it; each task broadcasts its part again
    along = list(grid[len(grid) - len(operand.case_shape) :])
    if operand.items:
        along.append(())  # An axis with no chunk sizes stays whole, as a broadcast one does.
    chunks = tuple(
        sizes if sizes and size == sum(sizes) else (size,)
        for size, sizes in zip(values.shape, along, strict=True)
    )
    if not is_lazy(values):
        return da.from_array(values, chunks=chunks, name=False)
    values = values.rechunk(chunks)
    if values.npartitions < math.prod(map(len, grid)):
        # dask would fuse the making of a broadcast chunk into every task that reads it.
        values = (values if values.ndim else values[None]).blocks[:]
        return values if chunks else values[0]
    return values


class _ChunkTask:
    """Rebuilds the cases of one chunk from their blocks. It holds no data, so is cheap to send."""

    def __init__(self, cases: Cases, grid: Grid, work: Callable[[Cases, Index], Any]) -> None:
        operands = list(cases.operands())
        blanks = [operand._replace(values=None) for operand in operands]
        # dask already runs one task on each core.
        self.cases = cases.replacing(blanks)._replace(frame=None, threaded=False)
        self.shapes = [operand.values.shape for operand in operands]
        self.edges = [(0, *itertools.accumulate(sizes)) for sizes in grid]
        self.work = work

    def __call__(self, block_id: Index, *blocks: Any) -> Any:
        spans = [edges[i : i + 2] for edges, i in zip(self.edges, block_id, strict=True)]
        operands = [
            _in_chunk(operand, shape, block, spans)
            for operand, shape, block in zip(
                self.cases.operands(), self.shapes, blocks, strict=True
            )
        ]
        return self.work(self.cases.with_operands(operands), tuple(start for start, _ in spans))


def _in_chunk(operand: Operand, shape: Index, block: Any, spans: Sequence[Index]) -> Operand:
    """An operand's part in the chunk whose limits are `spans`. `shape` is that of the whole."""
    case_shape, items = (shape[:-1], shape[-1:]) if operand.items else (shape, ())
    if operand.items:
        (block,) = block  # dask lists the blocks along an axis that the result lacks
    axes = zip(case_shape, spans[len(spans) - len(case_shape) :], strict=True)
    parts = [(0, 1) if size == 1 else span for size, span in axes] + [(0, n) for n in items]
    values, expected = as_floats(operand.name, block), tuple(end - start for start, end in parts)
    return operand._replace(
        values=values if values.shape == expected else np.broadcast_to(values, expected),
        offsets=tuple(start for start, _ in parts),
    )
