"""Each way of running the fused kernel is forced, and compared with the plain strategy.

The plain strategy stores each case's score, and those scores are tested against exact arithmetic.
A forced strategy raises an error where it would fall back on the plain one.
"""

import itertools
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tailscore as ts
from support.oracle_checks import on_each_instruction_set
from tailscore import _core

INF = np.inf
FUSED = [name for name in _core.strategies() if name.startswith("fused")]
SCORES = {
    "squared": ts.SquaredError,
    "quantile": partial(ts.QuantileScore, 0.9),
    "expectile": partial(ts.ExpectileScore, 0.2),
    "two caps": partial(ts.HuberLoss, (1, 3), alpha=0.3),
    "one cap": partial(ts.HuberLoss, (INF, 0.5)),
}
# Each takes a knot, which may be an array.
REGIONS = {
    "none": lambda k: None,
    "cut": lambda k: ts.Partition.rectangular([k]),
    "two cuts": lambda k: ts.Partition.rectangular([k, k + 1]),
    "five cuts": lambda k: ts.Partition.rectangular([k - 2, k - 1, k, k + 1, k + 3]),
    "ramp": lambda k: ts.Partition.trapezoidal([(k, k + 3)]),
    "two ramps": lambda k: ts.Partition.trapezoidal([(k - 2, k), (k + 1, k + 3)]),
    "cut and ramp": lambda k: ts.Partition.trapezoidal([(k - 2, k - 2), (k, k + 3)]),
    "upper tail": lambda k: ts.Weight.rectangular(k, INF),
    "lower tail": lambda k: ts.Weight.trapezoidal(-INF, -INF, k, k + 1),
    "trapezoid": lambda k: ts.Weight.trapezoidal(k, k + 1, k + 2, k + 3),
    "heights": lambda k: ts.Weight.piecewise_linear([0, 1, 3], [0.25, 1, 0.5]),
}
SHAPE = (7, 3, 19, 23)  # time, lead, latitude and longitude


def using(strategy, work):
    _core.use_strategy(strategy)
    try:
        return work()
    finally:
        _core.use_strategy("fastest")


def assert_like_plain(work, strategies=FUSED):
    expected = using("plain", work)
    for strategy in strategies:
        first, *others = on_each_instruction_set(partial(using, strategy, work)).values()
        assert_allclose(first, expected, rtol=1e-13, atol=0, err_msg=strategy)
        assert not np.signbit(first[~np.isnan(first)]).any()
        for other in others:
            assert_array_equal(other, first, err_msg=strategy)


def quarters(rng, shape, missing=0.0, dtype=np.float64):
    """Quarters put many values exactly on the knots."""
    values = np.round(rng.normal(0, 12, shape)) / 4
    return np.where(rng.random(shape) < missing, np.nan, values).astype(dtype)


def in_memory_order(values, order):
    return np.ascontiguousarray(values.transpose(order)).transpose(np.argsort(order))


@pytest.mark.parametrize("score", SCORES)
@pytest.mark.parametrize("regions", REGIONS)
def test_every_score_in_every_kind_of_region(score, regions, rng):
    for dtype, offset, by_cell in [(np.float32, 0, True), (np.float64, 1e9, False)]:
        x, y = offset + quarters(rng, (2, *SHAPE), 0.05, dtype)
        knot = quarters(rng, SHAPE[2:], 0.05) if by_cell else offset + 0.5
        weights = rng.integers(0, 4, (SHAPE[2], 1)) / 3 if by_cell else None
        mean = SCORES[score](regions=REGIONS[regions](knot)).mean
        assert_like_plain(partial(mean, x, y, weights=weights, axis=(0, 1, 3)))


@pytest.mark.parametrize("order", list(itertools.permutations(range(4))), ids=str)
def test_every_order_of_the_axes_with_any_of_them_kept(order, rng):
    x = in_memory_order(quarters(rng, SHAPE, 0.02, np.float32), order)
    y = in_memory_order(quarters(rng, (7, 1, 19, 23), 0.02, np.float32), order)
    score = ts.SquaredError(regions=REGIONS["cut and ramp"](quarters(rng, SHAPE[2:], 0.05)))
    weights = rng.random((SHAPE[2], 1))
    for kept in [(), (1,), (0, 1), (2, 3), (3,), (0, 2)]:
        axes = tuple(axis for axis in range(4) if axis not in kept)
        work = partial(score.mean, x, y, weights=weights, axis=axes)
        expected = using("plain", work)
        for strategy in ["fastest", *FUSED]:
            assert_allclose(using(strategy, work), expected, 1e-13, err_msg=f"{strategy}, {kept}")


@pytest.mark.parametrize(
    ("shape", "knots", "axis"),
    [
        ((70_001,), (), None),
        ((9001,), (9001,), None),
        ((40, 5003), (5003,), None),
        ((40, 5003), (), 0),
        ((5003, 20), (5003, 1), None),
        ((9001, 5), (9001, 1), 0),
        ((3, 2, 2500, 3), (2500, 1), (0, 2)),
    ],
    ids=str,
)
def test_rows_that_are_cut_into_pieces_and_many_rows(shape, knots, axis, rng):
    x, y = quarters(rng, shape, 0.01)[::-1], quarters(rng, shape, 0.01, np.float32)
    score = ts.SquaredError(regions=REGIONS["ramp"](quarters(rng, knots)))
    assert_like_plain(partial(score.mean, x, y, axis=axis))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("by", ["none", "lead", "days", "zones", "scattered", "cells"])
def test_systems_share_their_missing_cases_in_every_grouping(by, dtype, rng):
    shape = (6, 2, 3, 400)
    a, b, c, y = quarters(rng, (4, *shape), 0.0, dtype)
    a[1, :, :, ::7], c[1:3, 0, 1, ::5], y[2, :, :, ::3] = np.nan, np.nan, np.nan
    labels = {
        "none": None,
        "lead": 1,
        "days": np.array([1, 2, 2, np.nan, 1, 2]).reshape(6, 1, 1, 1),
        "zones": np.repeat([2, np.nan, 1, 2], [500, 3, 400, 297]).reshape(3, 400),
        "scattered": rng.integers(0, 3, (3, 400)),
        "cells": [2, 3],
    }[by]
    score = ts.HuberLoss(2, regions=REGIONS["two ramps"](quarters(rng, shape[2:], 0.02)))
    weights = rng.random(shape[2:])

    def totals():
        result = ts.compare(score, {"a": a, "b": b, "c": c}, y, weights=weights, time=0, by=labels)
        return result.to_pandas()[["n", "mean", "reference_mean"]].to_numpy(float)

    expected = using("plain", totals)
    for strategy in FUSED:
        assert_allclose(using(strategy, totals), expected, rtol=1e-13, err_msg=strategy)


def test_ramps_of_no_width_and_knots_at_infinity(rng):
    x, y = quarters(rng, (2, 30, 40))
    start = np.resize([0, 0, INF, -INF, 1], 40)
    score = ts.SquaredError(regions=ts.Partition.split(ramp_from(start)))
    assert_like_plain(partial(score.mean, x, y))


def ramp_from(start):
    return ts.Weight.trapezoidal(start, start + np.resize([0, 2], len(start)), INF, INF)


@pytest.mark.parametrize("at", [0, 517, 999])
@pytest.mark.parametrize("others", [0.5, np.nan], ids=["alone", "in a missing case"])
@pytest.mark.parametrize("culprit", ["a", "b", "obs"])
@pytest.mark.parametrize(
    ("make", "bad"),
    [(ts.AbsoluteError, INF), (ts.SquaredError, -INF), (ts.BrierScore, 1.5), (ts.BrierScore, -0.1)],
)
def test_a_bad_value_is_found_where_no_region_would_show_it(make, bad, culprit, others, at):
    score = make(regions=ts.Weight.rectangular(0.4, 0.6))
    arrays = {name: np.full(1000, 0.25, np.float32) for name in ("a", "b", "obs")}
    for name, values in arrays.items():
        values[at] = bad if name == culprit else others
    obs = arrays.pop("obs")
    calls = [partial(ts.compare, score, arrays, obs, time=np.zeros(1000))]
    if culprit != "b":
        calls.append(partial(score.mean, arrays["a"], obs))

    def message(call):
        with pytest.raises(ValueError, match=rf"\[{at}\] is") as caught:
            call()
        return str(caught.value)

    for call in calls:
        found = on_each_instruction_set(partial(using, FUSED[-1], partial(message, call)))
        assert set(found.values()) == {using("plain", partial(message, call))}


def test_only_a_missing_case_may_lack_its_weight():
    x, weights = np.ones(1000), np.ones(1000)
    x[700] = weights[700] = np.nan
    mean = partial(ts.SquaredError().mean, x, np.full(1000, 3.0), weights=weights)
    assert using(FUSED[0], mean) == 4
    weights[701] = np.nan
    with pytest.raises(ValueError, match=r"weights\[701\] is nan"):
        using(FUSED[0], mean)


def test_a_forced_strategy_does_not_fall_back():
    smooth = ts.SquaredError(regions=ts.Weight.normal(0, 1))
    with pytest.raises(ValueError, match="fused kernel cannot"):
        using(FUSED[0], partial(smooth.mean, [1.0], [2.0]))
