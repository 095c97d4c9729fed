"""Running a study on a dask cluster: connecting, checking the workers, and hearing from them.

A pass needs no setting to use a cluster, since it asks for dask's active client. The option
`scheduler` only makes such a client for the length of a study.
"""

from __future__ import annotations

import contextlib
import importlib.metadata
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from tailscore._base import names
from tailscore._base.extras import require
from tailscore._base.options import option
from tailscore._data.files.changes import FileStamp
from tailscore._data.parsing.reading import Tell

_SECONDS_TO_CONNECT = 5


def active_client() -> Any:
    """dask's current `Client`, or None. If `distributed` was never imported, there can be none."""
    if (distributed := sys.modules.get("distributed")) is None:
        return None
    try:
        client = distributed.default_client()
    except ValueError:
        return None
    return client if client.status == "running" else None


@contextlib.contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Make the cluster at this address, if one is given, the active one."""
    if address is None:
        yield
        return
    distributed = require("distributed", "xarray")
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"no dask scheduler answers at {address} ({error}). Check that it is running, and give "
            f"its address as in {option('scheduler', 'tcp://HOST:8786')}."
        ) from error
    with client:
        yield


def check_cluster(stamps: Sequence[FileStamp], note: Tell) -> None:
    """Refuse an active cluster that has another version of tailscore, or cannot see the files."""
    if (client := active_client()) is None:
        return
    # This function is in the standard library, so even a machine without tailscore can answer.
    ask = importlib.metadata.version, "tailscore"
    versions = client.run(*ask, on_error="return")
    if not versions:
        note(f"The cluster at {client.scheduler.address} has no workers yet; waiting for one.")
    try:
        on_scheduler = client.run_on_scheduler(*ask)
    except ImportError:
        on_scheduler = None
    ours = importlib.metadata.version("tailscore")
    machines = {"the scheduler": on_scheduler} | {f"the worker {w}": v for w, v in versions.items()}
    for machine, version in machines.items():
        if version != ours and not isinstance(version, OSError):  # An OSError is a lost worker.
            has = f"tailscore {version}" if isinstance(version, str) else "no tailscore"
            raise ValueError(f"{machine} has {has}. Install version {ours} there, as here.")
    unseen = client.run(_unseen, stamps, on_error="ignore")
    if blind := {worker: paths for worker, paths in unseen.items() if paths}:
        worker, paths = next(iter(blind.items()))
        raise ValueError(
            f"{len(blind)} of the {len(unseen)} workers cannot see the input as it is here: "
            f"{worker} lacks {names.listing(paths, 3)}, or has another file there. Every worker "
            "needs the files at the same paths, as on a shared file system."
        )
    if versions:
        note(f"Running on {len(versions)} of dask's workers, at {client.scheduler.address}.")


def _unseen(stamps: Sequence[FileStamp]) -> list[str]:
    paths = []
    for stamp in stamps:
        try:
            stamp.check()
        except ValueError:
            paths.append(str(stamp.path))
    return paths


def compute(client: Any, graph: dict[Any, Any], key: Any) -> Any:
    """The value of one key of a task graph."""
    with warnings.catch_warnings():
        # The graph holds a join's observations. Scattering them instead would lose them for good
        # with the worker that had them.
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.get(graph, key)
