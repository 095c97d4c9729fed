"""Fused means and totals, against plain numpy on the per-case scores."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tailscore as ts
from support.catalogue import SCORES, each, outcomes
from support.oracle_checks import assert_strictly_close
from tailscore._scoring.engine import drivers
from tailscore._scoring.engine.cases import Operand
from tailscore._scoring.inputs.cases import checked_cases

NAN = np.nan
RAMPS = ts.Partition.trapezoidal([(0.3, 0.6)])
# Short and long axes in every position, and more cases than one task holds.
SHAPES = [(3, 4, 5), (2, 3, 2, 4), (1, 9, 1), (600, 3), (3, 600), (4, 270, 5), (17, 33, 130)]
SHAPES += [(40_000, 2), (2, 40_000), (290, 300)]


def subsets(ndim):
    return [axes for size in range(ndim + 1) for axes in itertools.combinations(range(ndim), size)]


def plain_mean(parts, axes, weights=1, skipna=True):
    """The mean of per-case scores that have a leading axis of regions."""
    axes, valid = tuple(axis + 1 for axis in axes), ~np.isnan(parts)
    weights = np.where(valid, weights, 0).astype(np.longdouble)
    with np.errstate(invalid="ignore"):
        mean = (np.where(valid, parts, 0) * weights).sum(axes) / weights.sum(axes)
    return np.where(skipna | valid.all(axes), mean, NAN).astype(float)


def stored_as(array, order):
    """The same values, with the axes in another order in memory."""
    return array.transpose(order).copy().transpose(np.argsort(order))


def assert_means(score, fcst, obs, weights=None, skipna=True):
    parts = score(fcst, obs)
    for axes in subsets(parts.ndim - 1):
        got = score.mean(fcst, obs, axis=axes, weights=weights, skipna=skipna)
        expected = plain_mean(parts, axes, 1 if weights is None else weights, skipna)
        assert_strictly_close(got, expected, rtol=1e-13, err_msg=f"axis={axes}")


def with_gaps(rng, array, share=0.1):
    return np.where(rng.random(array.shape) < share, NAN, array)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("extra", ["plain", "gaps", "weights", "strict"])
def test_every_set_of_axes(shape, order, extra, rng):
    x, y, weights = (np.asarray(outcomes(rng, shape), order=order) for _ in range(3))
    if extra != "plain":
        x[rng.random(shape) < (0.1 if extra != "strict" else 2 / x.size)] = NAN
    score = ts.SquaredError(regions=RAMPS)
    assert_means(score, x, y, weights if extra == "weights" else None, extra != "strict")


@pytest.mark.parametrize("fcst_order", list(itertools.permutations(range(3))), ids=str)
@pytest.mark.parametrize("obs_order", list(itertools.permutations(range(3))), ids=str)
def test_every_pair_of_layouts(fcst_order, obs_order, rng):
    x, y = with_gaps(rng, outcomes(rng, (2, 5, 37, 18)))
    score = ts.AbsoluteError(regions=RAMPS)
    stored = stored_as(x, fcst_order), stored_as(y[:, ::-1], obs_order)[:, ::-1]
    assert_array_equal(score(*stored), score(x, y))
    assert_means(score, *stored)


@pytest.mark.parametrize("repeated", subsets(3), ids=str)
@pytest.mark.parametrize("argument", ["fcst", "obs", "cut", "weights"])
@pytest.mark.parametrize("shape", [(3, 4, 5), (7, 20, 260)], ids=str)
def test_any_argument_broadcasts_along_any_axes(repeated, argument, shape, rng):
    arrays = dict(zip(["fcst", "obs", "cut", "weights"], outcomes(rng, (4, *shape)), strict=True))
    arrays["obs"] = with_gaps(rng, arrays["obs"])
    once = tuple(slice(-1, None) if axis in repeated else slice(None) for axis in range(3))
    arrays[argument] = arrays[argument][once].astype(np.float32)
    fcst, obs, cut, weights = arrays.values()
    score = ts.QuantileScore(0.3, regions=ts.Partition.rectangular([cut]))
    x, y = fcst.astype(float), obs.astype(float)
    chained = [(chain(x, cut), chain(y, cut)) for chain in (np.minimum, np.maximum)]
    assert_allclose(score(fcst, obs), [((b < a) - 0.3) * (a - b) for a, b in chained], rtol=1e-12)
    assert_means(score, fcst, obs, weights)


@each("entry", SCORES)
def test_every_score(entry, rng):
    sample = entry.draw(rng, 3, 40, 5)
    obs, weights = with_gaps(rng, sample.obs), rng.integers(0, 3, (40, 1))
    assert_means(entry.make(regions=RAMPS), sample.fcst, obs, weights)
    assert_means(entry.make(regions=RAMPS), sample.fcst, obs, skipna=False)


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5, 8, 9, 17, 70])
def test_any_number_of_regions(count, rng):
    x, y = with_gaps(rng, outcomes(rng, (2, 30, 41)))
    cuts = np.arange(1, count + 1) / (count + 1)
    assert_means(ts.HuberLoss(0.2, regions=ts.Partition.rectangular(cuts)), x, y)


def test_ways_to_name_axes(rng):
    (x, y), score = outcomes(rng, (2, 3, 4, 5)), ts.AbsoluteError()
    for axis in (None, 1, -1, np.int8(0), (2, 0), (-1, -3), [0, 1], ()):
        expected = np.abs(x - y).mean(axis=tuple(axis) if isinstance(axis, list) else axis)
        assert_strictly_close(score.mean(x, y, axis=axis), expected, rtol=1e-14)


def test_only_a_partition_adds_an_axis():
    weight = ts.Weight.rectangular(-np.inf, np.inf)
    for regions, shape in [(None, ()), (weight, ()), (ts.Partition([weight]), (1,))]:
        score = ts.SquaredError(regions=regions)
        assert np.shape(score(3, 1)) == np.shape(score.mean([3], [1])) == shape
        assert np.shape(score.mean(np.ones(2), np.ones(2))) == shape


def test_weights_may_add_axes():
    got = ts.AbsoluteError().mean([1, 3], 0, weights=[[1, 0], [0, 1], [1, 1]], axis=-1)
    assert_array_equal(got, [1, 3, 2])


def test_nothing_valid_is_nan_and_never_zero():
    score = ts.SquaredError()
    assert np.isnan(score.mean([NAN, 1], [1, NAN]))
    assert np.isnan(score.mean([1, NAN], 0, weights=[0, 1]))
    assert_array_equal(score.mean([[1, NAN], [3, NAN]], 0, axis=0), [5, NAN])
    assert_array_equal(score.mean(np.empty((0, 2)), 0, axis=0), [NAN, NAN])
    assert score.mean(np.empty((0, 2)), 0, axis=1).shape == (0,)


def test_a_missing_case_of_weight_zero_still_spoils_a_strict_mean():
    assert np.isnan(ts.SquaredError().mean([1, NAN], 0, weights=[1, 0], skipna=False))


def test_one_huge_score_does_not_swallow_many_small_ones():
    errors = np.full(2**21, 1.0)
    errors[0] = 2.0**54
    expected = (2**54 + 2**21 - 1) / 2**21
    assert ts.AbsoluteError().mean(errors, 0) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("shape", "keep", "group_shapes"),
    [
        ((50,), (), []),
        ((50,), (), [((50,), 4)]),
        ((50,), (0,), [((50,), 2)]),
        ((70_001,), (), [((70_001,), 3)]),
        ((70_001,), (), [((70_001,), 50_000)]),
        ((6, 300, 7), (1,), []),
        ((6, 300, 7), (), [((6, 1, 1), 3), ((7,), 5)]),
        ((6, 300, 7), (0,), [((300, 1), 11)]),
        ((6, 300, 7), (0, 2), [((6, 300, 7), 2), ((), 3)]),
        ((130, 600), (1,), [((130, 1), 12)]),
        ((130, 600), (0,), [((600,), 12)]),
        ((0, 3), (1,), [((0, 1), 2)]),
    ],
    ids=str,
)
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("order", ["C", "F"])
def test_totals_of_several_systems_by_axis_and_group(
    shape, keep, group_shapes, weighted, order, rng
):
    a, b, obs = (np.asarray(with_gaps(rng, outcomes(rng, shape)), order=order) for _ in range(3))
    weights = rng.integers(0, 4, shape) if weighted else None
    groups = [
        Operand(f"by[{i}]", with_gaps(rng, rng.integers(0, count, size)), groups=count)
        for i, (size, count) in enumerate(group_shapes)
    ]
    score = ts.SquaredError(regions=RAMPS)
    forecasts = [score._forecast("a", a), score._forecast("b", b)]
    cases = checked_cases(
        score._region_set.with_total, forecasts, obs, weights=weights, groups=groups
    )
    totals = drivers.totals(cases, keep)

    numbers = [np.broadcast_to(group.values, shape) for group in groups]
    valid = ~np.isnan(a + b + obs + sum(numbers))
    cells = [*np.indices(shape)[list(keep)], *numbers]
    sizes = (*(shape[axis] for axis in keep), *(group.groups for group in groups))

    def summed(values):
        table = np.zeros((1, *sizes))
        index = (np.zeros(valid.sum(), int), *(cell[valid].astype(int) for cell in cells))
        np.add.at(table, index, np.broadcast_to(values, shape)[valid])
        return table[0]

    shares = weights if weighted else 1
    sums = [[summed(shares * p) for p in ((x - obs) ** 2, *score(x, obs))] for x in (a, b)]
    assert_strictly_close(totals[:-2], np.concatenate(sums), rtol=1e-12)
    assert_array_equal(totals[-2], summed(shares))
    assert_array_equal(totals[-1], summed(1))


@pytest.mark.parametrize("number", [-1, 3, np.inf])
def test_a_group_number_out_of_range_is_refused(number):
    score, groups = ts.SquaredError(), [Operand("by", [0, number], groups=3)]
    with pytest.raises(ValueError, match="by"):
        drivers.totals(
            checked_cases(score._region_set, [score._forecast("a", [1, 2])], 0, groups=groups)
        )
