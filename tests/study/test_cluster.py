"""Studies on a real cluster of two worker processes, on loopback."""

import os
import socket
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client, WorkerPlugin

import tailscore as ts
from support import layouts
from support.cluster import local_cluster
from support.command import failure, records, succeed
from support.layouts import LAYOUTS, OBS, SYSTEMS
from support.records import assert_same_records
from tailscore._study import percentiles
from tailscore._study.executor import cluster as connecting

GROUPED = "--time init --by lead_days"


@pytest.fixture(scope="module")
def cluster():
    with local_cluster() as cluster:
        yield cluster


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    layouts.write_all(folder := tmp_path_factory.mktemp("layouts"))
    return folder


@pytest.fixture
def on_cluster(cluster, folder, monkeypatch):
    """The option that chooses the cluster, whose workers have another working directory."""
    monkeypatch.chdir(folder)
    layouts.use_small_chunks(monkeypatch)
    monkeypatch.setattr(percentiles, "_MARKS", 8)
    return f"--scheduler {cluster.scheduler_address}"


def tasks_done(cluster):
    return cluster.scheduler.n_tasks


@pytest.mark.parametrize(
    ("layout", "line"),
    [
        ("grid", f"compare {GROUPED} --split p90"),
        ("wide", "compare --split 10"),
        ("wide", f"murphy {GROUPED} --thresholds 3"),
        ("join", f"rank {GROUPED} --cases pairwise --split p90"),
        ("join", "score --by month --where station!=s1"),
    ],
)
def test_the_cluster_gives_the_same_records_and_notes(layout, line, cluster, on_cluster):
    before = tasks_done(cluster)
    found = succeed(line, LAYOUTS[layout], on_cluster).stderr.splitlines()
    assert tasks_done(cluster) - before > 10
    notes = [note for note in found if not note.startswith("Running on 2 of dask's workers")]
    assert notes == succeed(line, LAYOUTS[layout]).stderr.splitlines() != found
    assert_same_records(records(line, LAYOUTS[layout], on_cluster), records(line, LAYOUTS[layout]))


def test_a_long_table_is_read_here_and_says_so(on_cluster):
    assert "read on this machine" in succeed("score", LAYOUTS["long"], on_cluster).stderr


class DieOnce(WorkerPlugin):
    """Ends the process of the first worker to finish four tasks, with the results that it holds."""

    def __init__(self, marker):
        self.marker, self.finished = marker, 0

    def transition(self, key, start, finish, **_):
        self.finished += start == "executing"
        if self.finished == 4:
            try:
                self.marker.touch(exist_ok=False)
            except FileExistsError:
                return
            os._exit(1)


@pytest.mark.usefixtures("on_cluster")
@pytest.mark.parametrize(
    ("runs", "obs"), [("runs.zarr", "obs.zarr"), ("runs/*.parquet", "obs.csv")]
)
def test_the_active_client_is_used_and_a_worker_may_be_lost(runs, obs, cluster, tmp_path):
    study = ts.Study({name: f"{runs}:{name}" for name in "AB"}, f"{obs}:v", time=["init"])
    with Client(cluster) as client:
        client.register_plugin(DieOnce(tmp_path / "died"), name="die")
        (record,) = study.compare().to_records()
        client.wait_for_workers(2)
        client.unregister_worker_plugin("die")
    assert (tmp_path / "died").exists()
    errors = (SYSTEMS["A"] - OBS + 0 * SYSTEMS["B"]) ** 2
    assert record["n"] == int(errors.count())
    assert record["mean"] == pytest.approx(float(errors.mean()), rel=1e-12)


def test_warnings_and_errors_come_back_from_the_workers(on_cluster, tmp_path):
    for day in range(3):
        obs = [1.0, 2.0, -9999.0 if day == 2 else 3.0]
        pd.DataFrame({"obs": obs, "A": 2.0}).to_parquet(tmp_path / f"{day}.parquet")
    line = f"--obs obs -f A {on_cluster}"
    assert "--missing -9999" in succeed("score", tmp_path, line).stderr
    assert "-9999" in failure("score", tmp_path, line, "--strict")
    pd.DataFrame({"obs": 1.0, "A": [2, np.inf]}).to_parquet(tmp_path / "2.parquet")
    assert "2.parquet, row 2" in failure("score", tmp_path, line)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a path that differs between processes")
@pytest.mark.parametrize("files", ["wide/*.parquet --obs obs", "runs.zarr --obs B"])
def test_workers_that_cannot_see_the_files(files, cluster, on_cluster, tmp_path):
    with Client(cluster) as client:
        client.run(os.chdir, tmp_path.parent)
    said = failure(f"score {Path('/proc/self/cwd', files)} -f A", on_cluster)
    assert "2 of the 2 workers cannot see the input" in said
    assert files.split("/")[0].split()[0] in said


def test_a_scheduler_that_cannot_be_reached(folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setattr(connecting, "_SECONDS_TO_CONNECT", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # The port is ours, and nothing listens on it.
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        said = failure("score", LAYOUTS["wide"], f"--scheduler {address}")
    assert f"no dask scheduler answers at {address}" in said
