"""Taking a bounded sample of whole series from paired grids.

A series is the cases of one place at one lead. The caller's `judge`, in `_study/number_checks.py`,
looks at the sample for signs of a wrong pairing that only the values can show.

The sample is a few positions along each dimension, at every time up to a limit. Arrays in memory
are sampled at once. Reading a sample of a dask array would read nearly all of its chunks, so its
points are instead copied out of each chunk as that is computed for some other purpose, such as
scoring. SLOT is the dimension of members or quantiles.
"""

import itertools
import math
import threading
import uuid
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from tailscore._base.arrays import Integers, is_lazy
from tailscore._data.join.paired import SAMPLE_SIZE, Judge, SampledSeries
from tailscore._data.join.request import SLOT

_MAX_TIMES, _MAX_MEMBERS, _FEWEST_SERIES = 1000, 12, 16
# An array that xarray left in its file, without dask, may be read up to this size or this share.
_FREE_VALUES, _FREE_SHARE = 1 << 22, 0.02


def sampled(
    forecasts: Mapping[str, xr.DataArray],
    obs: xr.DataArray,
    valid: xr.Variable | None,
    dated: bool,
    judge: Judge,
) -> tuple[dict[str, xr.DataArray], xr.DataArray]:
    """Have `judge` called with each system's sample, and return the arrays to use from now on.

    `valid` holds the valid times of the cases, as seconds if they are `dated`.
    """
    arrays: dict[str | None, xr.DataArray] = dict([*forecasts.items(), (None, obs)])
    # A series runs along the longest dimension of the valid times: the starts, or one run's leads.
    time = (
        max(valid.dims, key=valid.sizes.__getitem__) if valid is not None and valid.ndim else None
    )
    positions = _positions(list(arrays.values()), time)

    def judge_system(system: str, forecast: xr.Variable, observed: xr.Variable) -> None:
        """Flatten a system's sample and the observations' to one row for each case, for `judge`."""
        sizes = {
            dim: size for dim, size in {**observed.sizes, **forecast.sizes}.items() if dim != SLOT
        }
        others = {dim: size for dim, size in sizes.items() if dim != time}
        series = xr.Variable(
            others, np.arange(math.prod(others.values())).reshape([*others.values()])
        )
        times = None
        if valid is not None and time and set(valid.dims) <= set(sizes):
            times = (
                valid.isel({dim: positions[dim] for dim in valid.dims})
                .set_dims(sizes)
                .values.ravel()
            )
        members = {SLOT: forecast.sizes[SLOT]} if SLOT in forecast.dims else {}
        values = forecast.set_dims(sizes | members).values.reshape(-1, *members.values())
        flat_obs, flat_series = (part.set_dims(sizes).values.ravel() for part in (observed, series))
        judge(system, SampledSeries(values, flat_obs, flat_series, times, dated))

    collector = _Collector(judge_system)
    watched = {key: collector.watch(key, array, positions) for key, array in arrays.items()}
    collector.judge_those_ready()
    return {name: watched[name] for name in forecasts}, watched[None]


def _positions(arrays: list[xr.DataArray], time: Hashable | None) -> dict[Hashable, Integers]:
    """Choose the first times, and evenly spaced positions along each other dimension."""
    sizes = {dim: size for array in arrays for dim, size in array.sizes.items() if dim != SLOT}
    times = min(sizes.get(time, 1), _MAX_TIMES)
    for array in arrays:
        if array.chunks is None and not array.variable._in_memory and time in array.dims:
            share = max(_FREE_VALUES / array.size, _FREE_SHARE)
            times = min(times, math.ceil(share * sizes[time]))
    # Take one more position along each dimension in turn, while the series fit the budget.
    counts = {dim: 1 for dim in sizes if dim != time}
    budget = max(SAMPLE_SIZE // max(times, 1) // max(len(arrays) // 4, 1), _FEWEST_SERIES)
    for _ in range(64):
        for dim in counts:
            if counts[dim] < sizes[dim] and math.prod(counts.values()) < budget:
                counts[dim] += 1
    positions = {dim: _evenly(sizes[dim], count) for dim, count in counts.items()}
    return positions | {time: np.arange(times)}


def _evenly(size: int, count: int) -> Integers:
    """The middle positions of `count` equal parts of a dimension of this size."""
    count = min(count, size)
    return (2 * np.arange(count) + 1) * size // (2 * count)


class _Collector:
    """Gathers each array's sample. A system's key is its name, and the observations' is None."""

    def __init__(self, judge: Callable[[str, xr.Variable, xr.Variable], None] | None) -> None:
        self._judge, self._lock, self._token = judge, threading.Lock(), uuid.uuid4().hex
        self._samples: dict[str | None, xr.Variable] = {}
        # For each chunk that is still awaited: where its points are in it, and in the sample.
        self._awaited: dict[str | None, dict[tuple[int, ...], Any]] = {}

    def __dask_tokenize__(self) -> str:
        return self._token

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy in another process would see only some of the chunks, so it collects nothing."""
        return _Collector, (None,)

    def watch(
        self, key: str | None, array: xr.DataArray, positions: Mapping[Hashable, Integers]
    ) -> xr.DataArray:
        """Take an array's sample now, or return an array that gives it when it is computed."""
        wanted = [
            _evenly(size, _MAX_MEMBERS) if dim == SLOT else positions[dim]
            for dim, size in array.sizes.items()
        ]
        if not array.chunks or not is_lazy(array.data):
            sample = array.variable.to_base_variable().isel(
                dict(zip(array.dims, wanted, strict=True))
            )
            self._samples[key], self._awaited[key] = sample.compute(), {}
            return array
        self._samples[key] = xr.Variable(array.dims, np.full([*map(len, wanted)], np.nan))
        # For each dimension, the chunks that hold wanted positions: each chunk's number, those
        # positions within it, and where they belong in the sample.
        by_dim = []
        for lengths, along in zip(array.chunks, wanted, strict=True):
            starts = np.cumsum([0, *lengths])
            chunks = np.searchsorted(starts, along, "right") - 1
            by_dim.append(
                [
                    (int(c), along[chunks == c] - starts[c], np.flatnonzero(chunks == c))
                    for c in np.unique(chunks)
                ]
            )
        self._awaited[key] = {
            number: (np.ix_(*inside), np.ix_(*at))
            for number, inside, at in (
                zip(*parts, strict=True) for parts in itertools.product(*by_dim)
            )
        }
        data = array.data.map_blocks(_record, self, key, meta=array.data._meta)
        return array.copy(deep=False, data=data)

    def record(self, key: str | None, chunk: Any, number: tuple[int, ...]) -> None:
        if (indices := self._awaited.get(key, {}).get(number)) is None:
            return
        points = chunk[indices[0]]
        with self._lock:
            if self._awaited[key].pop(number, None) is not None:
                self._samples[key].data[indices[1]] = points
        if not self._awaited[key]:
            self.judge_those_ready()

    def judge_those_ready(self) -> None:
        """Judge, once, each system whose sample is complete, if that of the observations is too."""
        with self._lock:
            complete = [key for key in self._samples if not self._awaited[key]]
            if None not in complete:
                return
            ready = {key: self._samples.pop(key) for key in complete if key is not None}
        for system, sample in ready.items():
            assert self._judge
            self._judge(system, sample, self._samples[None])


def _record(chunk: Any, collector: _Collector, key: str | None, block_id: Any = None) -> Any:
    collector.record(key, chunk, block_id)
    return chunk
