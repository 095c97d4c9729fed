"""Plain numpy references and small inputs for the tests of containers, dask and running totals."""

import contextlib
import threading
from collections import Counter

import dask
import numpy as np
import xarray as xr

import tailscore as ts

CUT = 0.5
SPLIT = ts.SquaredError(regions=ts.Partition.rectangular([CUT], names=["low", "high"]))


def split_squared_error(x, y, cut=CUT):
    """The parts below and above `cut`, from the Bregman form with φ(t) = max(t − cut, 0)²."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    over_x, over_y = np.maximum(x - cut, 0), np.maximum(y - cut, 0)
    high = over_y**2 - over_x**2 - 2 * over_x * (y - x)
    return np.stack([(x - y) ** 2 - high, high])


def ensemble_crps(members, y):
    """E|X − y| − E|X − X′|/2, with the members last."""
    spread = np.abs(members[..., None] - members[..., None, :]).mean(axis=(-1, -2))
    return np.abs(members - np.asarray(y)[..., None]).mean(axis=-1) - spread / 2


def murphy_of_the_mean(x, y, thresholds):
    """The mean over all cases of ½|θ − y| where min(x, y) ≤ θ < max(x, y)."""
    x, y = (np.ravel(each)[:, None] for each in np.broadcast_arrays(x, y))
    between = (np.minimum(x, y) <= thresholds) & (thresholds < np.maximum(x, y))
    return (between * np.abs(thresholds - y) / 2).mean(axis=0)


def assert_close(actual, expected):
    assert np.shape(actual) == np.shape(expected)
    np.testing.assert_allclose(np.asarray(actual), expected, rtol=1e-12, atol=1e-13)


def fields(seed=0):
    """Forecasts (time, lead, lat) and observations (time, lat)."""
    rng = np.random.default_rng(seed)
    coords = {"time": xr.date_range("2020-01-01", periods=6), "lat": [-10.0, 0.1, 10.3, 20.0]}
    coords["time"] = xr.Variable("time", coords["time"], {"standard_name": "time"})
    obs = xr.DataArray(rng.normal(size=(6, 4)), coords, ("time", "lat"))
    coords = {"time": coords["time"], "lead": [1, 2, 3], "lat": coords["lat"]}
    return xr.DataArray(rng.normal(size=(6, 3, 4)), coords), obs


def along(dim, labels, values):
    return xr.DataArray(np.asarray(values, float), {dim: labels}, [dim])


@contextlib.contextmanager
def nothing_computed():
    def refuse(*args, **kwargs):
        raise AssertionError("dask was asked to compute")

    with dask.config.set(scheduler=refuse):
        yield


class Reads:
    """Counts how often each chunk of the arrays that it watches is made."""

    def __init__(self):
        self.counts = Counter()
        self.chunks = 0
        self._lock = threading.Lock()

    def watch(self, array):
        if isinstance(array, xr.DataArray):
            return array.copy(data=self.watch(array.data))
        name = f"watched-{id(self)}-{self.chunks}"
        self.chunks += array.npartitions

        def read(block, block_id):
            with self._lock:
                self.counts[name, block_id] += 1
            return block

        return array.map_blocks(read, meta=array._meta, name=name)

    def assert_each_once(self):
        assert list(self.counts.values()) == [1] * self.chunks
