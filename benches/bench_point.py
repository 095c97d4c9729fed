"""Means of point scores, against one read of the inputs and against `scores`."""

import numpy as np
import xarray as xr

import tailscore as ts
from harness import Report, best_times, extra_megabytes
from scores import continuous

CUT, RAMP = 10.0, (8.0, 12.0)
# `scores` takes one weight at a time: the lower region, then the upper one.
RECTANGLES = [{"interval_where_one": span} for span in [(-np.inf, CUT), (CUT, np.inf)]]
TRAPEZOIDS = [
    {"interval_where_one": (-np.inf, RAMP[0]), "interval_where_positive": (-np.inf, RAMP[1])},
    {"interval_where_one": (RAMP[1], np.inf), "interval_where_positive": (RAMP[0], np.inf)},
]


def run(report: Report) -> None:
    report.heading("Point scores")
    random = np.random.default_rng(0)
    obs = random.normal(4, 15, report.size(10_000_000))
    fcst = random.normal(obs, 2)
    cut, ramp = ts.Partition.rectangular([CUT]), ts.Partition.trapezoidal([RAMP])
    squared, quantile = continuous.tw_squared_error, continuous.tw_quantile_score
    huber = continuous.tw_huber_loss
    for name, score, peer, targets in [
        ("Squared error, cut", ts.SquaredError(regions=cut), (squared, RECTANGLES), (2, 200)),
        ("Squared error, ramp", ts.SquaredError(regions=ramp), (squared, TRAPEZOIDS), (3, 500)),
        (
            "Quantile score, ramp",
            ts.QuantileScore(0.9, regions=ramp),
            (quantile, TRAPEZOIDS, 0.9),
            (3, 200),
        ),
        ("Huber loss, ramp", ts.HuberLoss(2, regions=ramp), (huber, TRAPEZOIDS, 2), (5, 400)),
    ]:
        _measure(report, name, score, peer, targets, fcst, obs)


def _measure(report, name, score, peer, targets, fcst, obs):
    function, weights, *parameters = peer
    labelled = xr.DataArray(fcst), xr.DataArray(obs)

    def ours():
        return score.mean(fcst, obs)

    def theirs():
        return [function(*labelled, *parameters, **weight) for weight in weights]

    np.testing.assert_allclose(ours(), theirs(), rtol=1e-9)
    fast, floor = best_times(ours, lambda: (fcst.max(), obs.max()))
    (slow,) = best_times(theirs, seconds=0, rounds=1)
    ours_ns, floor_ns, slow_ns = (1e9 * seconds / obs.size for seconds in (fast, floor, slow))
    detail = f"{ours_ns:.2f} ns a case against {floor_ns:.2f}"
    report.row(f"{name}, over the floor", fast / floor, at_most=targets[0], detail=detail)
    detail = f"`scores` {slow_ns:,.0f} ns a case"
    report.row(f"{name}, speed-up over `scores`", slow / fast, at_least=targets[1], detail=detail)
    report.row(f"{name}, extra memory", extra_megabytes(ours), unit=" MB", at_most=10)
