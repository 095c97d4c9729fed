"""`compare` and `rank` against the means that they contain, and against a peer's test."""

import numpy as np
import xarray as xr
from scores.continuous import mse, tw_squared_error
from scores.stats.statistical_tests import diebold_mariano

import tailscore as ts
from harness import Report, best_times, extra_megabytes

TIMES = 1000


def run(report: Report) -> None:
    report.heading("Comparing systems")
    random = np.random.default_rng(0)
    obs = random.normal(4, 15, (TIMES, report.size(10_000)))
    systems = {name: random.normal(obs, 2) for name in "AB"}
    score = ts.SquaredError(regions=ts.Partition.rectangular([10]))
    size = f"{TIMES:,} times × {obs.shape[1]:,} points"

    def means():
        return [score.mean(fcst, obs) for fcst in systems.values()]

    def compare(**options):
        return ts.compare(score, systems, obs, **options)

    differences = [record["difference"] for record in compare().to_records()[1:]]
    np.testing.assert_allclose(differences, np.subtract(*means()), atol=1e-12)
    zones = np.arange(obs.shape[1]) * 10 // obs.shape[1]
    for name, options, target in [
        ("two systems", {}, 3),
        ("by ten zones", {"by": zones}, None),
        ("with the bootstrap", {"method": "bootstrap"}, None),
    ]:
        ours, both = best_times(lambda options=options: compare(**options), means)
        detail = f"{size}: {1e3 * ours:.1f} ms against {1e3 * both:.1f} ms"
        report.row(f"compare, {name}, over two means", ours / both, at_most=target, detail=detail)
    report.row("compare, extra memory", extra_megabytes(compare), unit=" MB", detail=size)
    _many_groups(report, score, systems, obs)
    _many_systems(report, score, random)


def _many_systems(report, score, random):
    obs = random.normal(4, 15, (TIMES, report.size(1000)))
    systems = {f"{i:02}": random.normal(obs, 2 + i / 500) for i in range(50)}

    def means():
        return [score.mean(fcst, obs) for fcst in systems.values()]

    def rank():
        return ts.rank(score, systems, obs)

    np.testing.assert_allclose(rank().to_xarray()["mean"].values[1:].T, means(), rtol=1e-12)
    ours, all_means = best_times(rank, means)
    size = f"{TIMES:,} times × {obs.shape[1]:,} points"
    detail = f"{size}: {1e3 * ours:.0f} ms against {1e3 * all_means:.0f} ms"
    report.row("rank, 50 systems, over their means", ours / all_means, at_most=3, detail=detail)


def _many_groups(report, score, systems, obs):
    """A test for each station, in total and in each region."""
    stations = report.size(1000)
    a, b, y = (
        xr.DataArray(values[:, :stations].copy(), dims=["time", "station"])
        for values in (*systems.values(), obs)
    )

    def ours():
        result = ts.compare(score, {"A": a, "B": b}, y, by="station", method="hln", lag=1)
        return result.to_xarray()["statistic"].values[..., 0].T

    def theirs():
        total = mse(a, y, preserve_dims="all") - mse(b, y, preserve_dims="all")
        high_a, high_b = (
            tw_squared_error(x, y, interval_where_one=(10, np.inf), preserve_dims="all")
            for x in (a, b)
        )
        labels = {"station": np.arange(stations), "h": ("station", np.full(stations, 2))}
        return [
            diebold_mariano(part.assign_coords(labels), "station", "h", method="HLN").dm_test_stat
            for part in (total, total - (high_a - high_b), high_a - high_b)
        ]

    np.testing.assert_allclose(ours(), theirs(), rtol=1e-6)
    fast, slow = best_times(ours, theirs)
    detail = f"{TIMES:,} times × {stations:,} stations: {1e3 * fast:.1f} ms against {slow:.2f} s"
    report.row("A test at each station, speed-up over `scores`", slow / fast, detail=detail)
