"""Means that are summed without storing each case's score, against `fsum` of those scores."""

import functools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tailscore as ts
from support.oracle_checks import on_each_instruction_set

SCORES = [
    lambda regions: ts.SquaredError(regions=regions),
    lambda regions: ts.QuantileScore(0.9, regions=regions),
    lambda regions: ts.HuberLoss((1, 3), alpha=0.3, regions=regions),
    lambda regions: ts.HuberLoss(2, regions=regions),
]


def exact_mean(parts, weights=1.0):
    weights = np.broadcast_to(weights, parts.shape[1:])
    present = ~np.isnan(parts[0])
    total = math.fsum(weights[present])
    return [math.fsum(part[present] * weights[present]) / total for part in parts]


@pytest.mark.parametrize("make", SCORES)
@pytest.mark.parametrize("extra", ["nothing", "missing", "weights", "knots", "all"])
def test_every_instruction_set_gives_the_same_right_mean(make, extra, rng):
    x, y = rng.normal(1e6, 5, (2, 2 * 1024 + 29))
    weights, start = None, 1e6
    if extra in ("missing", "all"):
        x[rng.random(x.shape) < 0.1] = np.nan
    if extra in ("weights", "all"):
        weights = rng.integers(0, 4, x.shape) / 3
    if extra in ("knots", "all"):
        start = rng.normal(1e6, 2, x.shape)
    score = make(ts.Partition.trapezoidal([(start - 2, start - 2), (start, start + 3)]))
    first, *others = on_each_instruction_set(lambda: score.mean(x, y, weights=weights)).values()
    assert_allclose(first, exact_mean(score(x, y), 1 if weights is None else weights), rtol=1e-14)
    for other in others:
        assert_array_equal(other, first)


@pytest.mark.parametrize("make", SCORES)
@pytest.mark.parametrize("extra", ["nothing", "missing", "weights"])
@pytest.mark.parametrize("between", [0, 0.1, 0.5, 1])
@pytest.mark.parametrize(
    "regions",
    [
        ts.Partition.trapezoidal([(0, 3)]),
        ts.Partition.rectangular([0, 1, 3]),
        ts.Weight.trapezoidal(0, 1, 2, 3),
        ts.Weight.piecewise_linear([0, 1, 3], [0.25, 1, 0.5]),
    ],
    ids=repr,
)
def test_cases_beyond_the_knots_and_between_them(make, extra, between, regions, rng):
    for count in (4096, 4111):
        # Quarters put many cases on the outermost knots.
        x, y = np.round(rng.exponential(8, (2, count))) / 4
        is_low = rng.random(count) < 0.5
        x, y = np.where(is_low, -x, x + 3), np.where(is_low, -y, y + 3)
        inside = rng.random(count) < between
        x[inside] = rng.uniform(-2, 5, inside.sum())
        if extra == "missing":
            x[40::7], y[41::11] = np.nan, np.nan
        weights = rng.integers(0, 4, count) / 3 if extra == "weights" else None
        score = make(regions)
        work = functools.partial(score.mean, x, y, weights=weights)
        first, *others = on_each_instruction_set(work).values()
        parts = score(x, y).reshape(-1, count)
        assert_allclose(first, exact_mean(parts, 1 if weights is None else weights), rtol=1e-14)
        for other in others:
            assert_array_equal(other, first)


@pytest.mark.parametrize("make", SCORES)
@pytest.mark.parametrize("spread", [5, 1000])
def test_an_overflow_in_one_region_leaves_the_others_finite(make, spread, rng):
    y = rng.normal(0, spread, 17_000)
    x = rng.normal(y, 5)
    x[4000], y[4000] = -1e308, -1.7e308
    score = make(ts.Partition.trapezoidal([(0, 3), (5, 6)]))
    assert_allclose(score.mean(x, y)[1:], exact_mean(score(x, y)[1:]), rtol=1e-14)


@pytest.mark.parametrize("shape", [(300, 700), (70, 3, 1001), (9, 40_000, 1)])
def test_inputs_whose_memory_runs_in_different_orders(shape, rng):
    x, y = rng.normal(size=(2, *shape))
    squares = (x - y) ** 2
    for axis in (None, 0, 1, -1):
        for pair in [(np.asfortranarray(x), y), (x, np.asfortranarray(y))]:
            assert_allclose(ts.SquaredError().mean(*pair, axis=axis), squares.mean(axis), 1e-12)


def test_groups_that_fill_whole_blocks_and_groups_that_do_not(rng):
    zones = np.repeat([2, 0, 1, 0, 2, 1, 2], [3000, 2500, 1, 1500, 500, 1, 700])
    x, y = rng.normal(size=(2, 4, len(zones)))
    y[0, :1500] = np.nan
    for record in ts.compare(ts.SquaredError(), {"A": x}, y, by=zones).to_records():
        squares = ((x - y) ** 2)[:, zones == record["group"]]
        assert record["n"] == np.isfinite(squares).sum()
        assert record["mean"] == pytest.approx(np.nanmean(squares), rel=1e-13)
