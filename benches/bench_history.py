"""A history of ten years: adding a day to it, and asking it in place of reading the cases again."""

import itertools
import tempfile
import time
from pathlib import Path

import numpy as np

import tailscore as ts
from harness import Report, best_times

DAYS, LEADS, SYSTEMS = 3650, np.arange(24, 241, 24), "ABCD"
HELD = 73  # days of cases in memory: 290 MB, which no cache holds
SCORE = ts.SquaredError(regions=ts.Partition.rectangular([0, 10]))


def run(report: Report) -> None:
    report.heading("A history")
    random = np.random.default_rng(0)
    obs = random.normal(4, 15, (HELD, len(LEADS), report.size(10_000)))
    systems = {name: random.normal(obs, 2) for name in SYSTEMS}
    days = np.datetime64("2016-01-01") + np.arange(DAYS).astype("m8[D]").reshape(-1, HELD)
    with tempfile.TemporaryDirectory() as folder:
        history = ts.History(Path(folder, "decade.db"), SCORE)
        for stretch in days:
            history.add(systems, obs, time=stretch, by={"lead": LEADS})
        _asking(report, history, systems, obs, days)
        _adding(report, history, Path(folder), {n: x[0] for n, x in systems.items()}, obs[0])


def _asking(report, history, systems, obs, days):
    # The ten years repeat the days that are held, so they need not be in memory 50 times over.
    def repeated(values):
        return np.broadcast_to(values, (len(days), *values.shape))

    forecasts = {name: repeated(values) for name, values in systems.items()}
    options = {"time": days[..., None, None], "by": {"lead": LEADS}, "method": "ewc-skew"}

    def from_cases():
        return ts.compare(SCORE, forecasts, repeated(obs), **options)

    results = (history.compare().to_records(), from_cases().to_records())
    np.testing.assert_allclose(*([r["difference"] for r in own] for own in results), atol=1e-12)
    *ours, theirs = best_times(*[history.compare] * 5, from_cases, seconds=0)
    size = f"{DAYS:,} days × {len(LEADS)} leads × {obs.shape[-1]:,} cases, 4 systems, 3 regions"
    detail = f"{size}: {1e3 * min(ours):.1f} ms against {theirs:.2f} s in memory"
    name = "Comparing ten years, speed-up over `compare` on their cases"
    report.row(name, theirs / min(ours), at_least=100, detail=detail)


def _adding(report, history, folder, systems, obs):
    """The disk's flushes vary widely, and delay what follows. So: medians, in a random order."""
    turns, random = itertools.count(), np.random.default_rng(0)

    def add(store):
        day, start = np.datetime64("2026-01-01") + next(turns), time.perf_counter()
        store.add(systems, obs, time=day, by={"lead": LEADS})
        return time.perf_counter() - start

    # Making the tables is no part of the cost of a day, so one small store has them already.
    young = ts.History(folder / "young.db", SCORE)
    add(young)
    seconds = np.empty((report.size(100), 3))
    for row in seconds:
        stores = history, young, ts.History(folder / f"{next(turns)}.db", SCORE)
        for at in random.permutation(3):
            row[at] = add(stores[at])
    full, small, empty = 1e3 * np.median(seconds, axis=0)
    detail = f"medians: {full:.1f} ms against {small:.1f} ms; {empty:.1f} ms to a new file"
    name = "Adding a day to ten years, over adding it to an empty history"
    report.row(name, full / min(small, empty), at_most=1.5, detail=detail)
