"""Whole jobs from files, against merely decoding those files. `jobs.py` makes the inputs.

Every figure is of a new process, so it includes starting Python and importing the readers.
"""

import json
import shlex
import shutil
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import tailscore as ts
from harness import Finished, Report, best_times, extra_megabytes, in_new_process
from jobs import JOBS, SPREADS, Job


def run(report: Report) -> None:
    report.heading("Whole jobs")
    for name, job in JOBS.items():
        with tempfile.TemporaryDirectory() as folder:
            long, short = Path(folder, "long"), Path(folder, "short")
            write(job, long, short, max(report.size(job.length), 10))
            speed(report, name, job, long)
            memory(report, name, job, long, short)
            if job.peer:
                against_peer(report, name, job, short)
    pairwise(report)


def write(job: Job, long: Path, short: Path, length: int) -> None:
    """Write a job at two lengths. A join holds its observations, so both get the same ones."""
    long.mkdir(), short.mkdir()
    job.write(long, length)
    job.write(short, length // 10)
    for name in ("obs.parquet", "truth.csv"):
        if (long / name).exists():
            shutil.copy(long / name, short / name)


def _compare(job: Job, folder: Path, more: str = "--split 10") -> Finished:
    line = f"-m tailscore compare {job.options} {more} --format json"
    return in_new_process(*shlex.split(line), folder=folder)


def speed(report: Report, name: str, job: Job, folder: Path) -> None:
    rounds = [
        (in_new_process("-c", job.decode, folder=folder), _compare(job, folder))
        for _ in range(1 if report.quick else 3)
    ]
    decode, ours = (min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True))
    totals = pd.DataFrame(json.loads(ours.printed)).query("region == 'total'")
    if "A" in set(totals["system"]):
        means = totals[["mean", "reference_mean"]].mean()
        np.testing.assert_allclose(means, [sd**2 for sd in SPREADS.values()], rtol=0.02)
    cases = totals["n"].sum() // totals["system"].nunique()
    report.row(
        f"{name}, compare, over decoding",
        ours.seconds / decode.seconds,
        at_most=3,
        detail=f"{cases:,} cases: {ours.seconds:.1f} s against {decode.seconds:.1f} s",
    )
    with_report = _compare(job, folder, "--split 10 --report report.html")
    report.row(
        f"{name}, with a report, over twice compare plus 2 s",
        with_report.seconds / (2 * ours.seconds + 2),
        at_most=1,
        detail=f"{with_report.seconds:.1f} s",
    )


def against_peer(report: Report, name: str, job: Job, folder: Path) -> None:
    peer, ours = in_new_process("-c", job.peer, folder=folder), _compare(job, folder)
    totals = pd.DataFrame(json.loads(ours.printed)).query("region == 'total'")
    np.testing.assert_allclose(float(peer.printed), totals["mean"].mean(), rtol=1e-5)
    report.row(
        f"{name}, times faster than `scores` with dask",
        peer.seconds / ours.seconds,
        at_least=1,
        detail=f"at a tenth of the length: {ours.seconds:.1f} s against {peer.seconds:.1f} s",
    )


def memory(report: Report, name: str, job: Job, long: Path, short: Path) -> None:
    """With a percentile split, which needs the most."""
    more, less = (_compare(job, folder, "--split p95") for folder in (long, short))
    report.row(
        f"{name}, peak memory at ten times the length",
        more.megabytes / less.megabytes,
        at_most=1.5,
        detail=f"`--split p95`: {more.megabytes:.0f} MB against {less.megabytes:.0f} MB, "
        f"in {more.seconds:.1f} s",
    )


def pairwise(report: Report) -> None:
    """40 systems at 100 times in 200 groups, each system missing a tenth of its forecasts."""
    random, shape = np.random.default_rng(0), (100, report.size(200))
    obs = random.normal(4, 15, shape)
    systems = {
        f"m{at}": np.where(random.random(shape) < 0.1, np.nan, random.normal(obs, 2 + at / 20))
        for at in range(40)
    }
    score = ts.SquaredError(regions=ts.Partition.rectangular([10]))
    days = np.datetime64("2024-01-01") + np.arange(100)[:, None]
    rank = partial(ts.rank, score, systems, obs, cases="pairwise", time=days, by=1)
    megabytes, (seconds,) = extra_megabytes(rank), best_times(rank, seconds=0, rounds=1)
    report.row(
        "Pairwise ranking of 40 systems in 200 groups, memory",
        megabytes,
        unit=" MB",
        detail=f"100 times, two regions, in {seconds:.1f} s",
    )
    with tempfile.TemporaryDirectory() as folder:
        history = ts.History(Path(folder, "history.db"), score)
        history.add(systems, obs, time=days, by={"group": np.arange(shape[1])[None]})
        pooled = partial(history.rank, cases="pairwise", by=None)
        report.row("The same from a history, groups pooled", extra_megabytes(pooled), unit=" MB")
