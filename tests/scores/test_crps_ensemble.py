"""The CRPS of ensembles and of sets of quantiles, against their definitions."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tailscore as ts
from support.catalogue import BUILT_IN_WEIGHTS, each, outcomes
from support.oracle import SIGMOIDS, Region
from support.oracle_checks import (
    UNWEIGHTED,
    alone,
    assert_within_bounds,
    cut_at,
    on_each_instruction_set,
    ramped,
    split,
)

each_estimator = pytest.mark.parametrize("estimator", ["ecdf", "fair"])
PLACES = [(0, 1), (0, 1e-12), (55_000, 3), (1e15, 10)]
RAMP = ramped((0.3, 0.6))


def ensemble(estimator, **options):
    return partial(ts.EnsembleCRPS, estimator=estimator, **options)


def kernel_form(members, obs, fair):
    """E|X − y| − E|X − X′|/2, for members that may be missing."""
    m = np.sum(~np.isnan(members), axis=-1)
    spread = np.nansum(np.abs(members[:, :, None] - members[:, None, :]), axis=(1, 2))
    return np.nanmean(np.abs(members - obs[:, None]), axis=-1) - spread / (2 * m * (m - fair))


@each_estimator
@pytest.mark.parametrize("count", [2, 3, 11, 21])
@pytest.mark.parametrize(("offset", "unit"), PLACES)
def test_offsets_and_scales(estimator, count, offset, unit, rng):
    cases = 2 if count > 10 else 5
    members = offset + unit * outcomes(rng, (cases, count))
    obs = offset + unit * (2 * outcomes(rng, cases) - 0.5)
    a, b = offset + 0.3 * unit, offset + 0.625 * unit
    for design in (UNWEIGHTED, cut_at(a, b), ramped((a, b))):
        assert_within_bounds(ensemble(estimator), design, members, obs)


@each_estimator
@pytest.mark.parametrize("missing", [0, 0.3])
def test_every_size_of_ensemble_is_sorted_rightly(estimator, missing, rng):
    score = ts.EnsembleCRPS(estimator=estimator, regions=ts.Partition.rectangular([0.5]))
    for count in [*range(2, 70), 100, 127, 128, 129, 255, 256, 257, 513]:
        cases = 19 if count < 70 else 3
        members, obs = outcomes(rng, (cases, count)), outcomes(rng, cases)
        members[:, 2:][rng.random((cases, count - 2)) < missing] = np.nan
        members = rng.permuted(members, axis=1)
        expected = [
            kernel_form(chain(members, 0.5), chain(obs, 0.5), estimator == "fair")
            for chain in (np.minimum, np.maximum)
        ]
        for got in on_each_instruction_set(partial(score, members, obs)).values():
            assert_allclose(got, expected, rtol=1e-12, atol=1e-14, err_msg=f"{count} members")


@each_estimator
@pytest.mark.parametrize("weights", [None, [3, 1, 0, 0.5, 2, 2], [1, 1e-9, 1e-18, 1e9, 1, 1e-3]])
def test_missing_members_and_member_weights(estimator, weights, rng):
    members, obs = outcomes(rng, (20, 6)), outcomes(rng, 20)
    members[:, 2:][rng.random((20, 4)) < 0.3] = np.nan
    for design in (UNWEIGHTED, RAMP):
        assert_within_bounds(ensemble(estimator, member_weights=weights), design, members, obs)


@each_estimator
@pytest.mark.parametrize("unit", [1e-300, 1, 1e300])
def test_equal_member_weights_of_any_size_change_nothing(estimator, unit, rng):
    members, obs = outcomes(rng, (20, 6)), outcomes(rng, 20)
    weighted = ensemble(estimator, member_weights=[unit] * 6)(regions=RAMP.regions)
    expected = ensemble(estimator)(regions=RAMP.regions)(members, obs)
    assert_allclose(weighted(members, obs), expected, rtol=1e-12)


def test_a_case_is_missing_when_too_few_members_of_positive_weight_remain():
    members = [[np.nan, np.nan, 5], [1, np.nan, 5], [1, 1, 5]]
    assert_array_equal(ensemble("ecdf", member_weights=[1, 1, 0])()(members, 2), [np.nan, 1, 1])
    fair = ensemble("fair", member_weights=[1, 1, 0])()
    assert_array_equal(fair(members, 2), [np.nan, np.nan, 1])
    assert fair.mean(members, 2) == 1


@each_estimator
def test_an_outlying_member_does_not_swamp_the_others(estimator, rng):
    members, obs = outcomes(rng, (6, 7)), outcomes(rng, 6)
    members[:, 3] = [1e15, -1e15, 1e9, -1e9, 1e100, -1e100]
    for design in (UNWEIGHTED, RAMP):
        assert_within_bounds(ensemble(estimator), design, members, obs)


@each_estimator
@pytest.mark.parametrize("kind", SIGMOIDS)
@pytest.mark.parametrize(("centre", "scale"), [(0.5, 1e-4), (0.5, 1e6), (-30, 1), (1e7, 1)])
def test_smooth_weights_of_any_width(estimator, kind, centre, scale, rng):
    members, obs = outcomes(rng, (2, 4)), outcomes(rng, 2)
    members[1] = obs[1] + 1e-9 * members[1]
    assert_within_bounds(ensemble(estimator), alone(Region(kind, (centre, scale))), members, obs)


@each_estimator
@pytest.mark.parametrize("weighted", [False, True])
def test_float32_members_with_ties_give_the_bits_of_their_float64_copy(estimator, weighted, rng):
    for count in [2, 9, 16, 17, 33, 51, 130, 2049]:
        members = rng.integers(-20, 20, (19, count)).astype(np.float32) / np.float32(10)
        members[:9, 2:][rng.random((9, count - 2)) < 0.3] = np.nan
        obs, repeats = outcomes(rng, 19), rng.integers(1, 4, count)
        make = ensemble(estimator, member_weights=repeats if weighted else None)
        score = make(regions=RAMP.regions)
        expected = score(members.astype(float), obs)
        for got in on_each_instruction_set(partial(score, members, obs)).values():
            assert_array_equal(got, expected)
        if weighted and estimator == "ecdf":
            repeated = ts.EnsembleCRPS(regions=RAMP.regions)(members.repeat(repeats, axis=1), obs)
            assert_allclose(expected, repeated, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("weights", [None, [3, 1, 0, 0.5, 2]])
@pytest.mark.parametrize("reached", [0.1, 0.5])
def test_a_region_that_few_cases_reach(reached, weights, dtype, rng):
    cases = 211
    start = np.where(rng.random(cases) < reached, rng.random(cases), rng.choice([-9, 9], cases))
    members, obs = outcomes(rng, (cases, 5)).astype(dtype), outcomes(rng, cases)
    members[:, 2:][rng.random((cases, 3)) < 0.1] = np.nan
    members[7, 1], obs[40] = 10, -10
    region = Region("trapezoidal", (start, start + 0.125, start + 0.25, start + 0.5))
    exact = members.astype(float)

    def make(regions):
        return ts.EnsembleCRPS(estimator="fair", member_weights=weights, regions=regions)

    assert_within_bounds(make, alone(region), exact, obs)
    each_alone = [make(region.of_case(i).weight())(exact[i], obs[i]) for i in range(cases)]
    assert_array_equal(make(region.weight())(members, obs), each_alone)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_case_beyond_every_region_is_still_checked(dtype):
    score = ts.EnsembleCRPS(estimator="fair", regions=ts.Weight.rectangular(5, np.inf))
    members, expected = np.ones((40, 3), dtype), np.zeros(40)
    members[3, 1:] = members[20] = members[21, 0] = expected[[3, 20]] = np.nan
    assert_array_equal(score(members, 0), expected)
    members[21, 2] = -np.inf
    with pytest.raises(ValueError, match=r"fcst\[21, 2\]"):
        score(members, 0)


@pytest.mark.parametrize("kind", SIGMOIDS)
@pytest.mark.parametrize("centre", [0.5, 4, -1e5])
def test_smooth_weights_where_the_ensemble_is_just_wide_enough_to_difference(kind, centre, rng):
    obs = outcomes(rng, 5)
    members = obs[:, None] + np.geomspace(1e-3, 0.1, 5)[:, None] * rng.normal(size=(5, 3))
    assert_within_bounds(ts.EnsembleCRPS, alone(Region(kind, (centre, 1))), members, obs)


@each("region", BUILT_IN_WEIGHTS)
def test_one_member_is_the_absolute_error_in_every_region(region, rng):
    x, y = outcomes(rng, (2, 50))
    regions = split(region).regions
    got = ts.EnsembleCRPS(regions=regions)(x[:, None], y)
    rounding = 2e-10 if region.method in SIGMOIDS else 2e-14
    error = np.abs(got - ts.AbsoluteError(regions=regions)(x, y))
    assert np.all(error <= rounding * np.abs(x - y))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("axis", [0, 1, 2, -2, -3])
@pytest.mark.parametrize(
    ("make", "option"),
    [
        (ts.EnsembleCRPS, "member_axis"),
        (partial(ts.QuantileCRPS, np.arange(1, 8) / 8), "level_axis"),
        (partial(ts.CdfCRPS, np.arange(1, 8) / 8), "threshold_axis"),
    ],
)
def test_items_along_any_axis(make, option, axis, dtype, rng):
    fcst, obs = np.sort(outcomes(rng, (7, 41, 7))).astype(dtype), outcomes(rng, (7, 41))
    expected = make(regions=RAMP.regions)(fcst.astype(float), obs)
    moved = np.moveaxis(fcst, -1, axis).copy()
    score = make(regions=RAMP.regions, **{option: axis})
    assert_array_equal(score(moved, obs), expected)
    assert_allclose(score.mean(moved, obs, axis=0), expected.mean(axis=1), rtol=1e-13)


def test_one_ensemble_against_many_observations(rng):
    climate, obs = outcomes(rng, 30), outcomes(rng, 300)
    score = ts.EnsembleCRPS(regions=RAMP.regions)
    assert_array_equal(score(climate, obs), score(np.tile(climate, (300, 1)), obs))


@pytest.mark.parametrize(("offset", "unit"), PLACES)
@pytest.mark.parametrize("levels", [[0.5], [0.01, 0.25, 0.5, 0.75, 0.99], [0.9, 0.1, 0.4]], ids=str)
@pytest.mark.filterwarnings("ignore:the quantiles of fcst fall")
def test_quantiles_are_scored_at_their_own_levels_even_where_they_cross(levels, offset, unit, rng):
    fcst = offset + unit * outcomes(rng, (9, len(levels)))
    obs = offset + unit * outcomes(rng, 9)
    for design in (UNWEIGHTED, ramped((offset + 0.3 * unit, offset + 0.6 * unit))):
        assert_within_bounds(partial(ts.QuantileCRPS, levels), design, fcst, obs)


def test_quantile_crps_is_the_weighted_interval_score(rng):
    (lower, median, upper), y = np.sort(outcomes(rng, (3, 50)), axis=0), outcomes(rng, 50)
    interval = upper - lower + 2 / 0.2 * (np.maximum(lower - y, 0) + np.maximum(y - upper, 0))
    expected = (np.abs(y - median) / 2 + 0.2 / 2 * interval) / 1.5
    got = ts.QuantileCRPS([0.1, 0.5, 0.9], level_axis=0)([lower, median, upper], y)
    assert_allclose(got, expected, rtol=1e-13)


def test_a_missing_quantile_makes_its_case_missing():
    assert_array_equal(ts.QuantileCRPS([0.25, 0.75])([[1, np.nan], [1, 3]], 4), [np.nan, 1.5])
