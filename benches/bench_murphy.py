"""Murphy curves: on a grid against a peer, and exactly against a sort."""

import numpy as np
import xarray as xr
from scores.continuous import murphy_score

import tailscore as ts
from harness import Report, best_times, extra_megabytes

THRESHOLDS = np.linspace(-40, 50, 500)
SCORES = {
    "quantile": (ts.QuantileScore(0.9), {"alpha": 0.9}),
    "expectile": (ts.SquaredError(), {"alpha": 0.5}),
    "huber": (ts.HuberLoss(1), {"alpha": 0.5, "huber_a": 1}),
}


def run(report: Report) -> None:
    report.heading("Murphy diagrams")
    random = np.random.default_rng(0)
    obs = random.normal(4, 15, report.size(1_000_000))
    fcst = random.normal(obs, 2)
    for functional in SCORES:
        _on_a_grid(report, functional, fcst[: len(obs) // 10], obs[: len(obs) // 10])
    for functional in SCORES:
        _exactly(report, functional, fcst, obs)


def _on_a_grid(report, functional, fcst, obs):
    score, options = SCORES[functional]
    x, y = xr.DataArray(fcst), xr.DataArray(obs)
    found = {}

    def ours():
        found["ours"] = ts.murphy(score, {"A": fcst}, obs, thresholds=THRESHOLDS).curves["A"]

    def theirs():
        curves = murphy_score(x, y, THRESHOLDS.tolist(), functional=functional, **options)
        found["theirs"] = curves["total"].values

    (their_time,), (our_time,) = best_times(theirs, rounds=2), best_times(ours)
    np.testing.assert_allclose(found["ours"], found["theirs"], rtol=1e-9)
    report.row(
        f"{functional} curve on a grid, speed over scores",
        their_time / our_time,
        at_least=500,
        detail=f"{len(obs):,} cases × {len(THRESHOLDS)} thresholds: {1e3 * our_time:.1f} ms and "
        f"{extra_megabytes(ours):.0f} MB against {their_time:.2f} s",
    )


def _exactly(report, functional, fcst, obs):
    score, values = SCORES[functional][0], np.concatenate([fcst, obs])

    def exact():
        return ts.murphy(score, {"A": fcst}, obs, thresholds="exact")

    m = exact()
    middle = len(m.thresholds) // 2
    expected = score.elementary(fcst, obs, m.thresholds[middle]).mean()
    np.testing.assert_allclose(m.curves["A"][middle], expected, rtol=1e-9)
    ours, sort = best_times(exact, lambda: np.sort(values))
    report.row(
        f"exact {functional} curve, time over a sort",
        ours / sort,
        at_most=10,
        detail=f"{len(obs):,} cases and {len(m.thresholds):,} thresholds: {1e3 * ours:.0f} ms "
        f"against {1e3 * sort:.1f} ms for {len(values):,} values",
    )
