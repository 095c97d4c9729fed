"""Other layouts, options and sizes, against the flat two-region mean of the same cases."""

import compileall
import subprocess
import sys

import numpy as np

import by_hand
import tailscore as ts
from harness import Report, best_times

SCORE = ts.SquaredError(regions=ts.Partition.rectangular([10]))
LEADS, STATIONS = 10, 1000


def run(report: Report) -> None:
    report.heading("No slow paths")
    random = np.random.default_rng(0)
    obs = random.normal(4, 15, (report.size(1000), LEADS, STATIONS))
    fcst = random.normal(obs, 2)
    for name, work, expected, target in _variations(random, fcst, obs):
        np.testing.assert_allclose(work(), expected, rtol=1e-10)
        _ratio(report, name, work, lambda: SCORE.mean(fcst, obs), target, obs.size)
    name = "Per-case output, over `x - y`"
    _ratio(report, name, lambda: SCORE(fcst, obs), lambda: fcst - obs, 2.5, obs.size)
    _small_calls(report, fcst[0, 0, :100].copy(), obs[0, 0, :100].copy())
    _imports(report)


def _ratio(report, name, work, base, target, cases):
    ours, flat = best_times(work, base)
    detail = f"{1e9 * ours / cases:.2f} ns a case against {1e9 * flat / cases:.2f}"
    report.row(name, ours / flat, at_most=target, detail=detail)


def _parts(fcst, obs, cut=10.0):
    return np.stack(by_hand.parts(fcst, obs, [(cut, cut)]))


def _variations(random, fcst, obs):
    """The name, work, expected answer and target of each row."""
    parts, every = _parts(fcst, obs), (1, 2, 3)
    flat = parts.mean(every)

    def mean(x, y, score=SCORE, **options):
        return lambda: score.mean(x, y, **options)

    for name, shape, axis in [
        ("Over the first axis", (-1, LEADS * STATIONS), 0),
        ("Over the last axis", (-1, STATIONS), 1),
        ("Over a middle axis", (LEADS, -1, STATIONS), 1),
        ("Over the first axis, 4 values kept", (-1, 4), 0),
        ("Over the last axis, 4 values kept", (4, -1), 1),
        ("Over a middle axis, 4 values kept", (2, -1, 2), 1),
    ]:
        work = mean(fcst.reshape(shape), obs.reshape(shape), axis=axis)
        yield name, work, parts.reshape(2, *shape).mean(axis + 1), 2.5
    yield "Fortran order", mean(np.asfortranarray(fcst), np.asfortranarray(obs)), flat, 2.5
    once = obs[:, :1].copy()
    yield "Observations broadcast over leads", mean(fcst, once), _parts(fcst, once).mean(every), 2.5
    gappy = np.where(random.random(obs.shape) < 0.1, np.nan, obs)
    yield "10% missing", mean(fcst, gappy), np.nanmean(_parts(fcst, gappy), every), 2.5
    weights = random.random(obs.shape)
    weighted = (parts * weights).sum(every) / weights.sum()
    yield "A weight for each case", mean(fcst, obs, weights=weights), weighted, 2.5
    cuts = random.normal(10, 3, STATIONS)
    local = ts.SquaredError(regions=ts.Partition.rectangular([cuts]))
    expected = _parts(fcst, obs, cuts).mean(every)
    yield "A threshold for each station", mean(fcst, obs, local), expected, 2.5
    cuts = np.linspace(-20, 28, 9)
    above = [flat.sum(), *(_parts(fcst, obs, cut)[1].mean() for cut in cuts), 0]
    ten = ts.SquaredError(regions=ts.Partition.rectangular(cuts))
    yield "Ten regions", mean(fcst, obs, ten), -np.diff(above), 4


def _small_calls(report, fcst, obs):
    np.testing.assert_allclose(SCORE.mean(fcst, obs).sum(), np.mean((fcst - obs) ** 2))
    calls = range(1000)
    ours, numpy = best_times(
        lambda: [SCORE.mean(fcst, obs) for _ in calls],
        lambda: [np.mean((fcst - obs) ** 2) for _ in calls],
    )
    detail = f"{1e3 * ours:.1f} µs against {1e3 * numpy:.1f}"
    report.row("100 cases, over `np.mean((x - y)**2)`", ours / numpy, at_most=2, detail=detail)


def _imports(report):
    compileall.compile_dir(ts.__path__[0], quiet=1)  # as pip does when it installs a wheel

    def seconds(module):
        program = (
            f"import time; t = time.perf_counter(); import {module}; print(time.perf_counter() - t)"
        )
        return float(subprocess.check_output([sys.executable, "-c", program]))

    rounds = [(seconds("tailscore"), seconds("numpy")) for _ in range(1 if report.quick else 20)]
    ours, numpy = np.min(rounds, axis=0)
    detail = f"{1e3 * ours:.0f} ms against {1e3 * numpy:.0f}"
    report.row("`import tailscore`, over `import numpy`", ours / numpy, at_most=1.3, detail=detail)
