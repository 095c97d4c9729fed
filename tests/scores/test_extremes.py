"""Values near the ends of float64 give the right number, never NaN or a negative score."""

import itertools
from functools import partial

import numpy as np
import pytest

import tailscore as ts
from support.catalogue import each
from support.oracle import SIGMOIDS, Region
from support.oracle_checks import (
    UNWEIGHTED,
    Distributions,
    assert_within_bounds,
    cut_at,
    on_each_instruction_set,
    ramped,
    rounded,
    split,
)
from support.oracle_smooth import mp

VALUES = [-3e300, -1e150, -1e-300, 0, 2e-300, 1e-150, 1, 1e154, 1e300]
LARGEST = np.finfo(float).max
POINT_SCORES = {
    "squared": ts.SquaredError,
    "quantile": partial(ts.QuantileScore, 0.3),
    "huber": partial(ts.HuberLoss, (1e-3, 2)),
}
DESIGNS = {
    "unweighted": UNWEIGHTED,
    "cuts": cut_at(-1e300, 0, 5),
    "ramp": ramped((0, 2)),
    "tiny ramp": ramped((-1e-300, 3e-300)),
    "huge ramp": ramped((-1e300, 2e300)),
}


def all_pairs(values):
    return np.array(list(itertools.product(values, values))).T


@each("make", POINT_SCORES)
@each("design", DESIGNS)
def test_point_scores(make, design):
    assert_within_bounds(make, design, *all_pairs(VALUES))


@each("make", POINT_SCORES)
@each("design", DESIGNS)
def test_the_largest_and_smallest_floats_give_no_nan(make, design):
    x, y = all_pairs([-LARGEST, -5e-324, 0, 5e-324, 1, LARGEST])
    score = make(regions=design.regions)
    for parts in on_each_instruction_set(lambda: score(x, y)).values():
        assert np.all(parts >= 0)
    assert np.all(score.mean(x, y) >= 0)


@each("design", DESIGNS)
@pytest.mark.parametrize(
    "make",
    [
        ts.EnsembleCRPS,
        partial(ts.EnsembleCRPS, estimator="fair"),
        partial(ts.QuantileCRPS, [0.1, 0.5, 0.7]),
    ],
    ids=["ecdf", "fair", "quantiles"],
)
@pytest.mark.filterwarnings("ignore:the quantiles of fcst fall")
def test_ensembles(make, design, rng):
    assert_within_bounds(make, design, rng.choice(VALUES, (25, 3)), rng.choice(VALUES, 25))


@each("design", DESIGNS)
@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_cdfs(design, unit, rng):
    make = partial(ts.CdfCRPS, unit * np.array([-1, 0.5, 2]))
    assert_within_bounds(make, design, np.sort(rng.random((9, 3))), np.array(VALUES))


@pytest.mark.parametrize("kind", SIGMOIDS)
@pytest.mark.parametrize("unit", [1e-300, 1e-150, 1e150, 1e300])
@each("make", POINT_SCORES)
def test_smooth_weights_in_extreme_units(kind, unit, make):
    x, y = unit * np.array([(-1, 2), (3, 2.9), (0, 0)]).T
    assert_within_bounds(make, split(Region(kind, (0, unit))), x, y)


@pytest.mark.parametrize("kind", SIGMOIDS)
@pytest.mark.parametrize(("centre", "scale"), [(0, 1), (0, 1e-300), (1e300, 1e-300), (1, 1e300)])
@each("make", POINT_SCORES)
def test_smooth_parts_sum_to_the_whole(kind, centre, scale, make):
    x, y = all_pairs(VALUES)
    score, whole = make(regions=split(Region(kind, (centre, scale))).regions), make()(x, y)
    for parts in on_each_instruction_set(lambda: score(x, y)).values():
        assert np.all(parts >= 0)
        with np.errstate(over="ignore"):
            np.testing.assert_allclose(parts.sum(axis=0), whole, rtol=2e-10, atol=1e-307)


@pytest.mark.parametrize("kind", ["normal", "logistic"])
@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_distributions_in_extreme_units(kind, unit):
    fcst, obs = Distributions(kind, unit, unit, lower=0), np.array([0, 3 * unit])
    assert_within_bounds(ts.DistributionCRPS, ramped((0, 2 * unit)), fcst, obs)


@pytest.mark.parametrize("family", [ts.Normal, ts.Logistic])
@pytest.mark.parametrize("regions", [None, DESIGNS["ramp"].regions, ts.Weight.arctan(0)], ids=str)
def test_an_infinitely_sharp_distribution_is_a_point(family, regions):
    x, y = all_pairs([-1e300, -1, 0.5, 3, 1e300])
    error = ts.DistributionCRPS(regions=regions)(family(x, 1e-300), y)
    error -= ts.AbsoluteError(regions=regions)(x, y)
    assert np.all(np.abs(error) <= 2e-10 * np.abs(x - y) + 1e-300)


@pytest.mark.parametrize("power", [-1, 1, 1.5, 2, 3])
def test_tweedie_deviances(power):
    def deviance(x, y):
        if x == y:
            return 0
        if power == 1:
            return 2 * (y * mp.log(y / x) - y + x)
        if power == 2:
            return 2 * (mp.log(x / y) + y / x - 1)
        a, b = 1 - power, 2 - power
        return 2 * (y**b / (a * b) - y * x**a / a + x**b / b)

    x, y = all_pairs([1e-300, 3e-300, 1e-100, 1, 1e100, 1e300, 3e300])
    expected = [rounded(deviance(mp.mpf(a), mp.mpf(b))) for a, b in zip(x, y, strict=True)]
    for regions in (ts.Partition.rectangular([2]), ts.Partition.trapezoidal([(0, 1e200)])):
        parts = ts.TweedieDeviance(power, regions=regions)(x, y)
        assert np.all(parts >= 0)
        np.testing.assert_allclose(parts.sum(axis=0), expected, rtol=2e-10, atol=1e-307)


@pytest.mark.parametrize("tiny", [1e-300, 5e-324])
def test_log_loss_of_a_tiny_probability(tiny):
    parts = ts.LogLoss(regions=ts.Partition.trapezoidal([(0, 1)]))(tiny, 1)
    np.testing.assert_allclose(parts, [-np.log(tiny) - 1, 1], rtol=0, atol=1e-10 * -np.log(tiny))


def test_a_mean_of_scores_whose_sum_overflows():
    assert ts.AbsoluteError().mean(np.full(100_000, 1e305), 0) == pytest.approx(1e305, rel=1e-13)
    rows = np.repeat([[1e305], [1e-305], [1e305]], 5000, axis=1)
    rows[2, 0] = np.nan
    means = ts.AbsoluteError().mean(rows, 0, axis=1, weights=3, skipna=False)
    np.testing.assert_allclose(means, [1e305, 1e-305, np.nan], rtol=1e-13)


@pytest.mark.parametrize("weight", [1e-300, 1e300, 1e308])
@pytest.mark.parametrize("error", [1e-100, 1, 1e100])
def test_the_unit_of_case_weights_does_not_matter(weight, error):
    mean = ts.AbsoluteError().mean(np.full(10, error), 0, weights=np.full(10, weight))
    assert mean == pytest.approx(error, rel=1e-13, abs=0)


@pytest.mark.parametrize("light", [1e-22, 1e-30, 1e-300])
def test_case_weights_of_very_different_sizes(light):
    score = ts.AbsoluteError()
    rows = score.mean([[0.1, 0.5]] * 2, 0, axis=1, weights=[[1e300], [light]])
    np.testing.assert_allclose(rows, [0.3, 0.3], rtol=1e-14)
    assert score.mean([np.nan, 0.3], 0, weights=[1e300, light]) == pytest.approx(0.3, rel=1e-14)


@pytest.mark.parametrize("weight", [5e-324, 1e-300, 1e308])
def test_totals_refuse_case_weights_that_they_cannot_hold(weight):
    score, errors, weights = ts.AbsoluteError(), np.full(4, 1e-30), np.full(4, weight)
    with pytest.raises(ValueError, match="scale them"):
        ts.Accumulator(score).update(errors, 0, weights=weights)
    with pytest.raises(ValueError, match="scale them"):
        ts.compare(score, {"A": errors[None]}, 0, weights=weights)
