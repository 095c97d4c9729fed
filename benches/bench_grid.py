"""Operational work: float32 grids, both tails, thresholds for each cell, and area weights."""

import itertools
from functools import partial

import numpy as np
import xarray as xr
from numpy.testing import assert_allclose

import by_hand
import tailscore as ts
from harness import Report, best_times, by_instructions, extra_megabytes, floor

DIMS = ["time", "lead", "lat", "lon"]
CAP = 2.0
LEVEL = 0.9


class Grid:
    """Two systems and their observations, with the answers that numpy gives for them."""

    def __init__(self, report: Report) -> None:
        random = np.random.default_rng(0)
        lat, lon = np.linspace(-90, 90, 181), np.arange(4.0 if report.quick else 360.0)
        coords = dict(zip(DIMS, [np.arange(40), 24 * np.arange(1, 6), lat, lon], strict=True))
        shape = [len(labels) for labels in coords.values()]
        self.weights = np.cos(np.deg2rad(xr.DataArray(lat, {"lat": lat})))
        climate = 30 * self.weights.values[:, None] - 5 + random.normal(0, 3, shape[2:])
        climate = xr.DataArray(climate.astype(np.float32), {"lat": lat, "lon": lon})

        def around(centre, spread):
            noise = spread * random.standard_normal(shape, np.float32)
            return xr.DataArray(centre.values + noise, coords)

        self.obs = around(climate, 4)
        self.systems = {name: around(self.obs, 2) for name in "AB"}
        self.cuts = [(knot, knot) for knot in (climate - 6, climate + 6)]
        self.ramps = [(climate - 8, climate - 6), (climate + 6, climate + 8)]
        self.land = climate.copy(data=random.random(climate.shape) < 0.3)
        self.floor = floor(self.systems["A"], self.obs)

    def by_numpy(self, ramps, system="A", parts=by_hand.parts, obs=None, axes=(1, 2)):
        """Weighted means over time and `axes` of the rest. A time at once suits the cache."""
        knots = {id(knot): knot.values.astype(float) for ramp in ramps for knot in ramp}
        ramps = [(knots[id(a)], knots[id(b)]) for a, b in ramps]
        sums = total = 0
        pairs = zip(
            self.systems[system].values, (self.obs if obs is None else obs).values, strict=True
        )
        for x, y in pairs:
            weights = np.broadcast_to(self.weights.values[:, None], y.shape)
            if obs is not None:
                weights, y = np.where(np.isnan(y), 0, weights), np.nan_to_num(y)
            scores = parts(x.astype(float), y.astype(float), ramps)
            sums += np.array([(part * weights).sum(axes) for part in scores])
            total += weights.sum(axes)
        return sums / total


def run(report: Report) -> None:
    report.heading("Grids")
    grid = Grid(report)
    _means(report, grid)
    _layouts(report, grid)
    score = ts.SquaredError(regions=ts.Partition.trapezoidal(grid.ramps))
    _compare(report, grid, score)
    _murphy(report, grid)


def _means(report, grid):
    fcst, size = grid.systems["A"], grid.obs.size

    def mean(ramps, make=ts.SquaredError, obs=grid.obs, kept="lead"):
        cuts = ts.Partition.rectangular([cut for cut, _ in grid.cuts])
        score = make(regions=cuts if ramps is grid.cuts else ts.Partition.trapezoidal(ramps))
        return partial(score.mean, fcst, obs, weights=grid.weights, preserve_dims=kept)

    sloped = by_instructions(6, 10)
    for name, ramps, target in [
        ("Cuts", grid.cuts, by_instructions(3, 5)),
        ("Ramps", grid.ramps, sloped),
    ]:
        knots = [knot.values for ramp in ramps for knot in ramp]
        loop = by_hand.grid_loop(ramps is grid.ramps)
        peers = {
            "numba": partial(loop, fcst.values, grid.obs.values, *knots, grid.weights.values),
            "numpy": partial(grid.by_numpy, ramps),
        }
        for peer in peers.values():
            assert_allclose(mean(ramps)(), peer(), rtol=1e-9)
        report.over_floor(name, mean(ramps), grid.floor, size, target, **peers)
    gappy, huber = grid.obs.where(grid.land), partial(by_hand.huber_parts, cap=CAP)
    for name, ours, options, target in [
        ("70% of cells missing", mean(grid.ramps, obs=gappy), {"obs": gappy}, sloped),
        ("Huber loss", mean(grid.ramps, partial(ts.HuberLoss, CAP)), {"parts": huber}, 12),
        ("each cell kept", mean(grid.ramps, kept=["lat", "lon"]), {"axes": 0}, sloped),
    ]:
        assert_allclose(ours(), grid.by_numpy(grid.ramps, **options), rtol=1e-9, atol=1e-11)
        report.over_floor(f"Ramps, {name}", ours, grid.floor, size, target)


def _layouts(report, grid):
    """The quantile score, with the data in other orders of axes than the knots."""
    cuts = [cut for cut, _ in grid.cuts]
    score = ts.QuantileScore(LEVEL, regions=ts.Partition.rectangular(cuts))
    fcst, size, target = grid.systems["A"], grid.obs.size, by_instructions(4.5, 6)

    def mean(order, obs=grid.obs):
        arrays = (array.transpose(*order, missing_dims="ignore") for array in (fcst, obs))
        x, y = (array.copy(data=np.ascontiguousarray(array)) for array in arrays)
        return partial(score.mean, x, y, weights=grid.weights, preserve_dims="lead"), floor(x, y)

    by_numpy = partial(grid.by_numpy, grid.cuts, parts=partial(by_hand.quantile_parts, level=LEVEL))
    expected, ratios = by_numpy(), {}
    for order in itertools.permutations(DIMS):
        ours, read = mean(order)
        assert_allclose(ours(), expected, rtol=1e-9)
        fast, least = best_times(ours, read, seconds=0, rounds=1 if report.quick else 10)
        ratios[", ".join(order)] = fast / least
    worst = max(ratios, key=ratios.get)
    detail = f"({worst}); the median is {np.median([*ratios.values()]):.2g}×"
    name = "Quantile score, the worst of 24 orders of axes, over the floor"
    report.row(name, ratios[worst], at_most=target, detail=detail)

    name = "Quantile score as (lead, time, lon, lat)"
    report.over_floor(name, *mean(["lead", "time", "lon", "lat"]), size, target)
    once = grid.obs.isel(lead=0, drop=True)
    ours, _ = mean(DIMS, once)
    assert_allclose(ours(), by_numpy(obs=once.broadcast_like(fcst)), rtol=1e-9)
    name = "Quantile score, observations shared between leads"
    report.over_floor(name, ours, grid.floor, size, target)


def _compare(report, grid, score):
    def compare(by):
        return ts.compare(score, grid.systems, grid.obs, weights=grid.weights, time="time", by=by)

    def cells():
        return compare(["lat", "lon"]).to_xarray()

    for name, ours, result, axes, target in [
        (
            "by lead",
            partial(compare, "lead"),
            compare("lead").to_xarray(),
            (1, 2),
            by_instructions(11, 18),
        ),
        ("by cell, to xarray", cells, cells(), 0, 90),
    ]:
        a, b = (grid.by_numpy(grid.ramps, system, axes=axes) for system in grid.systems)
        found = result["difference"].squeeze().transpose("region", ...)[1:]
        assert_allclose(found, a - b, rtol=1e-9, atol=1e-11)
        report.over_floor(f"`compare` {name}", ours, grid.floor, grid.obs.size, target)


def _murphy(report, grid):
    def ours():
        return ts.murphy(ts.SquaredError(), grid.systems, grid.obs, weights=grid.weights)

    m, x, y = ours(), grid.systems["B"].values, grid.obs.values
    for at in (100, 250, 400):
        theta = m.thresholds[at]
        scores = np.abs(y - theta) / 2 * ((x <= theta) != (y <= theta))
        expected = np.average(scores.mean((0, 1, 3)), weights=grid.weights)
        assert_allclose(m.curves["B"][at], expected, rtol=1e-9)
    del m, scores
    report.over_floor("`murphy` at 500 thresholds", ours, grid.floor, y.size, 55)
    extra, inputs = extra_megabytes(ours), 3 * y.nbytes / 1e6
    detail = f"{extra:.0f} MB against {inputs:.0f} MB"
    report.row("`murphy`, extra memory over the inputs", extra / inputs, at_most=1, detail=detail)
