"""A real cluster of two worker processes on loopback."""

import os
import time

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client

import tailscore as ts
from support.cluster import local_cluster
from support.containers import (
    SPLIT,
    assert_close,
    ensemble_crps,
    murphy_of_the_mean,
    split_squared_error,
)


@pytest.fixture(scope="module")
def client():
    with local_cluster() as cluster, Client(cluster, set_as_default=True) as client:
        yield client


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    coords = {"time": np.arange(40), "station": list("abcdef")}
    obs = xr.DataArray(rng.normal(size=(40, 6)), coords)
    return obs + xr.DataArray(rng.normal(size=(40, 6, 5)), dims=[*coords, "member"]), obs


def test_workers_give_the_in_memory_result(client, data):
    members, obs = data
    lazy, lazy_obs = members.chunk(time=10, member=2), obs[:, ::-1].chunk(time=20, station=4)
    fcst, cut = lazy.isel(member=0), lazy_obs.mean("time")
    score = ts.SquaredError(regions=ts.Partition.rectangular([cut]))
    parts = split_squared_error(members[..., 0], obs, obs.values.mean(0))
    assert_close(score(fcst, lazy_obs).compute(), parts)
    assert_close(score.mean(fcst, lazy_obs, preserve_dims="station").compute(), parts.mean(1))
    crps = ensemble_crps(members.values, obs.values).mean()
    assert_close(ts.EnsembleCRPS().mean(lazy, lazy_obs).compute(), crps)
    function = ts.ExpectileScore(0.5, phi_prime=lambda t: 4 * t).mean(fcst, lazy_obs).compute()
    np.testing.assert_allclose(function, parts.sum(0).mean(), rtol=1e-8)


def test_comparisons_and_murphy_diagrams(client, data):
    members, obs = data
    systems = members[..., :2].assign_coords(member=["A", "B"]).to_dataset("member")
    lazy = systems.chunk(time=15, station=4), obs[::-1].chunk(time=20)
    here, there = (ts.compare(SPLIT, *pair, by="station") for pair in [(systems, obs), lazy])
    pd.testing.assert_frame_equal(there.to_pandas(), here.to_pandas(), rtol=1e-10)
    diagram = ts.murphy(SPLIT, *lazy, thresholds=9)
    assert_close(diagram.curves["B"], murphy_of_the_mean(systems.B, obs, diagram.thresholds))


def test_accumulators_travel_between_workers(client, data):
    members, obs = data

    def one_day(fcst, obs):
        acc = ts.Accumulator(SPLIT)
        acc.update(fcst, obs, preserve_dims="station")
        return acc

    total = ts.Accumulator(SPLIT)
    total.update(members[:30, :, 0].chunk(time=8), obs[:30], preserve_dims="station")
    for day in client.gather(client.map(one_day, list(members[30:, :, 0]), list(obs[30:]))):
        total.merge(day)
    assert_close(total.mean, split_squared_error(members[..., 0], obs).mean(1))


def test_a_workers_error_reaches_the_user(client):
    x = np.zeros((4, 4))
    x[3, 2] = np.inf
    with pytest.raises(ValueError, match=r"fcst\[3, 2\] is inf"):
        SPLIT.mean(da.from_array(x, 2), 0).compute()


def test_the_result_survives_the_loss_of_a_worker(client, data, tmp_path):
    members, obs = data

    def held_at_the_gate(block):
        """Each worker scores three chunks, then waits, so it dies with totals and a task."""
        log = tmp_path / str(os.getpid())
        with log.open("a") as file:
            file.write(".")
        deadline = time.monotonic() + 60
        while log.stat().st_size > 3 and not (tmp_path / "open").exists():
            assert time.monotonic() < deadline
            time.sleep(0.01)
        return block

    fcst = da.from_array(members.values[..., 0], (1, 6))
    fcst = fcst.map_blocks(held_at_the_gate, meta=fcst._meta)
    address, pid = min(client.run(os.getpid).items())
    future = client.compute(SPLIT.mean(fcst, da.from_array(obs.values, (1, 6))))
    log, deadline = tmp_path / str(pid), time.monotonic() + 60
    while not log.exists() or log.stat().st_size <= 3:
        assert time.monotonic() < deadline
        time.sleep(0.01)
    assert not future.done()
    os.kill(pid, 9)
    (tmp_path / "open").touch()
    assert_close(future.result(60), split_squared_error(members[..., 0], obs).mean((1, 2)))
    assert address not in client.nthreads()
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) > 40  # chunks were redone
    client.wait_for_workers(2, timeout=60)
