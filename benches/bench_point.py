"""Means of point scores, against one read of the inputs, code written by hand, and `scores`."""

from functools import partial

import numpy as np
import xarray as xr

import by_hand
import tailscore as ts
from harness import Report, best_times, extra_megabytes, floor
from scores import continuous

CUT, WIDE, NARROW = (10.0,) * 2, (0.0, 20.0), (8.0, 12.0)
SQUARED = ts.SquaredError, continuous.tw_squared_error
QUANTILE = ts.QuantileScore, continuous.tw_quantile_score, 0.9
HUBER = ts.HuberLoss, continuous.tw_huber_loss, 2


def run(report: Report) -> None:
    report.heading("Point scores")
    random = np.random.default_rng(0)
    obs = random.normal(4, 15, report.size(10_000_000))
    fcst = random.normal(obs, 2)
    memory = 0.0
    for name, (make, peer, *parameters), ramp, most, speed_up in [
        ("Squared error, cut", SQUARED, CUT, 1.3, 200),
        ("Squared error, wide ramp", SQUARED, WIDE, 2.5, 500),
        ("Quantile score, narrow ramp", QUANTILE, NARROW, 3, 200),
        ("Huber loss, narrow ramp", HUBER, NARROW, 5, 400),
    ]:
        ours = partial(make(*parameters, regions=ts.Partition.trapezoidal([ramp])).mean, fcst, obs)
        peers = _by_hand(fcst, obs, ramp) if make is ts.SquaredError else {}
        for work in peers.values():
            np.testing.assert_allclose(ours(), work(), rtol=1e-9)
        fast = report.over_floor(name, ours, floor(fcst, obs), obs.size, most, **peers)
        slow = _time_scores(partial(peer, *map(xr.DataArray, (fcst, obs)), *parameters), ramp, ours)
        detail = f"`scores` {1e9 * slow / obs.size:,.0f} ns a case"
        report.row(f"{name}, speed-up over `scores`", slow / fast, at_least=speed_up, detail=detail)
        memory = max(memory, extra_megabytes(ours))
    _float32(report, fcst, obs)
    report.row("Extra memory, at most", memory, unit=" MB", at_most=10)


def _by_hand(fcst, obs, ramp):
    return {
        "numba": partial(by_hand.flat_loop(ramp is not CUT), fcst, obs, *ramp),
        "numpy": lambda: [part.mean() for part in by_hand.parts(fcst, obs, [ramp])],
    }


def _time_scores(peer, ramp, ours):
    """`scores` takes one weight at a time: the lower region, then the upper one."""
    (a, b), found = ramp, []

    def both():
        for one, positive in [((-np.inf, a), (-np.inf, b)), ((b, np.inf), (a, np.inf))]:
            found.append(
                peer(interval_where_one=one, interval_where_positive=positive if a < b else None)
            )

    (seconds,) = best_times(both, seconds=0, rounds=1)
    np.testing.assert_allclose(ours(), found, rtol=1e-9)
    return seconds


def _float32(report, fcst, obs):
    score = ts.SquaredError(regions=ts.Partition.trapezoidal([CUT]))
    x, y = fcst.astype(np.float32), obs.astype(np.float32)
    loop = _by_hand(x, y, CUT)["numba"]
    np.testing.assert_allclose(score.mean(x, y), loop(), rtol=1e-9)
    times = best_times(partial(score.mean, x, y), partial(score.mean, fcst, obs), floor(x, y), loop)
    single, double, least, fused = 1e9 * np.array(times) / obs.size
    detail = f"{single:.3g} ns a case; floor {least:.3g}, numba {fused:.3g}"
    name = "Squared error, cut, float32 over float64"
    report.row(name, single / double, at_most=0.65, detail=detail)
