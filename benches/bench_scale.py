"""What labels cost, and a Zarr store that is larger than the memory of a cluster."""

import logging
import os
import tempfile
from functools import partial
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import xarray as xr
from distributed import Client, LocalCluster
from scores.continuous import tw_squared_error

import tailscore as ts
from harness import Report, best_times, peak_megabytes

CUT = 1.0
SCORE = ts.SquaredError(regions=ts.Partition.rectangular([CUT]))
WORKERS = 2
WORKER_BYTES = 450_000_000
CHUNK = (4, 1000, 1000)  # 16 MB of float32
CHUNKS = 120


def run(report: Report) -> None:
    report.heading("xarray and dask")
    labels(report)
    with tempfile.TemporaryDirectory() as folder:
        chunk = (CHUNK[0], report.size(CHUNK[1]), CHUNK[2])
        data = write_store(Path(folder) / "store.zarr", chunk, 10 if report.quick else CHUNKS)
        with cluster() as local, Client(local) as client:
            larger_than_memory(report, client, data)
        beside_scores(report, data.isel(time=slice(2 * CHUNK[0])))


def labels(report: Report) -> None:
    cases = report.size(10_000_000)
    x, y = np.random.default_rng(0).normal(size=(2, cases // 10_000, 100, 100))

    def labelled(values: np.ndarray) -> xr.DataArray:
        coords = {
            "time": xr.date_range("2020-01-01", periods=len(values)),
            "lat": np.linspace(-60, 60, 100),
            "lon": np.linspace(0, 99, 100),
        }
        return xr.DataArray(values, coords, attrs={"units": "K"})

    fcst, obs = labelled(x), labelled(y)
    flipped = obs[:, ::-1].copy()
    for name, plain, with_labels, target in [
        ("mean", lambda: SCORE.mean(x, y), lambda: SCORE.mean(fcst, obs), 1.2),
        (
            "mean over time",
            lambda: SCORE.mean(x, y, axis=0),
            lambda: SCORE.mean(fcst, obs, reduce_dims="time"),
            1.2,
        ),
        ("per case", lambda: SCORE(x, y), lambda: SCORE(fcst, obs), 1.2),
        (
            "mean, latitudes reversed",
            lambda: SCORE.mean(x, y),
            lambda: SCORE.mean(fcst, flipped),
            None,
        ),
    ]:
        np.testing.assert_allclose(with_labels(), plain(), rtol=1e-12)
        bare, ours = best_times(plain, with_labels)
        detail = f"{cases:,} cases: {ours * 1e3:.1f} ms against {bare * 1e3:.1f} ms"
        report.row(f"DataArray ÷ numpy, {name}", ours / bare, at_most=target, detail=detail)


def cluster() -> LocalCluster:
    return LocalCluster(
        n_workers=WORKERS,
        threads_per_worker=1,
        memory_limit=WORKER_BYTES,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        silence_logs=logging.ERROR,
    )


def write_store(path: Path, chunk: tuple[int, ...], count: int) -> xr.Dataset:
    """Uncompressed, since the time to decompress would hide the time to score."""
    rng, dims = da.random.default_rng(0), ("time", "lat", "lon")
    shape = (count * chunk[0], *chunk[1:])
    obs, error = (rng.standard_normal(shape, chunks=chunk, dtype=np.float32) for _ in range(2))
    data = xr.Dataset({"fcst": (dims, obs + error), "obs": (dims, obs)})
    encoding = {name: {"compressors": None} for name in data}
    data.to_zarr(path, encoding=encoding, consolidated=False)
    return xr.open_zarr(path, consolidated=False)


def larger_than_memory(report: Report, client: Client, data: xr.Dataset) -> None:
    small = data.isel(time=slice(data.sizes["time"] // 10))
    limit = WORKERS * WORKER_BYTES
    detail = f"{data.nbytes / 1e9:.2f} GB; {WORKERS} workers of {WORKER_BYTES / 1e6:.0f} MB"
    report.row("Zarr store ÷ workers' memory limit", data.nbytes / limit, at_least=4, detail=detail)

    def score(part: xr.Dataset = data) -> xr.DataArray:
        return SCORE.mean(part.fcst, part.obs).compute()

    pids = list(client.run(os.getpid).values())
    little, much = (peak_megabytes(pids, work) for work in (lambda: score(small), score))
    detail = f"the larger worker peaks at {much:.0f} MB against {little:.0f} MB"
    report.row("Peak memory, 10× the data", much / little, at_most=1.2, detail=detail)

    ways = [sum_each, sum_together]
    trials = best_times(*(partial(way, small) for way in ways), seconds=0, rounds=2)
    add_up = ways[np.argmin(trials)]
    works = score, partial(score, small), partial(add_up, data)
    ours, ours_small, summing = best_times(*works, seconds=0, rounds=2)
    detail = f"{ours:.2f} s against {summing:.2f} s, the faster of two ways to sum"
    report.row("Scoring the store ÷ dask summing it", ours / summing, at_most=1.5, detail=detail)
    detail = f"{ours:.2f} s against {ours_small:.2f} s"
    report.row("Time, 10× the data", ours / ours_small, at_most=11, detail=detail)


def sum_each(data: xr.Dataset) -> object:
    return dask.compute(data.fcst.data.sum(), data.obs.data.sum())


def sum_together(data: xr.Dataset) -> object:
    return (data.fcst.data + data.obs.data).sum().compute()


def beside_scores(report: Report, data: xr.Dataset) -> None:
    """On dask's threads and the start of the store: small workers would hold `scores` back."""

    def score() -> xr.DataArray:
        return SCORE.mean(data.fcst, data.obs).compute()

    def peer() -> tuple[xr.DataArray, ...]:
        ends = [(-np.inf, CUT), (CUT, np.inf)]
        return dask.compute(*(tw_squared_error(data.fcst, data.obs, pair) for pair in ends))

    np.testing.assert_allclose(score(), peer(), rtol=1e-4)  # scores computes in float32
    ours, theirs = best_times(score, peer, seconds=0, rounds=2)
    detail = f"first {data.nbytes / 1e6:.0f} MB, on threads: {theirs:.2f} s against {ours:.2f} s"
    report.row("scores ÷ tailscore on the store", theirs / ours, detail=detail)
