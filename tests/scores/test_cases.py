"""Small inputs that trip other verification libraries, with answers worked out by hand."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tailscore as ts
from support.catalogue import BUILT_IN_SCORES, LAYOUTS, SCORES, WEIGHTS, each, varied_by_case
from support.oracle import INF
from support.oracle_checks import on_each_instruction_set

NAN = np.nan
RAMPS = ts.Partition.trapezoidal([(0.3, 0.6)])


def assert_scores(score, fcst, obs, expected):
    for got in on_each_instruction_set(lambda: score(fcst, obs)).values():
        assert_allclose(got, expected, rtol=1e-12, atol=0)


@pytest.mark.parametrize(
    "number", [int, float, np.float32, np.float16, np.int64, np.uint8, np.array]
)
def test_scaling_with_any_kind_of_number_as_a_parameter(number):
    tail = ts.Weight.rectangular(number(2), INF)
    assert_scores(ts.QuantileScore(np.float32(0.25), regions=tail), 5, 1, 2.25)
    assert_scores(ts.AbsoluteError(regions=tail), 5, 1, 3)
    assert_scores(ts.ExpectileScore(0.25, regions=tail), 5, 1, 11.25)
    assert_scores(ts.SquaredError(regions=tail), 5, 1, 15)
    assert_scores(ts.HuberLoss(number(2), regions=tail), 5, 1, 5.5)
    assert_scores(ts.SquaredError(regions=ts.Partition.rectangular([number(2)])), 5, 1, [1, 15])


def test_cancellation():
    assert_scores(ts.SquaredError(regions=ts.Weight.rectangular(0, INF)), 1e9 + 1, 1e9, 1)


def test_float32_pressure():
    score = ts.SquaredError(regions=ts.Weight.trapezoidal(0, 10, INF, INF))
    assert_scores(score, np.float32(101_325.5), np.float32(101_325), 0.25)


def test_one_case_does_not_spoil_another():
    score = ts.SquaredError(regions=ts.Weight.rectangular(-INF, 10))
    assert_scores(score, [1, -1e9], [0, -1e9], [1, 0])


@pytest.mark.parametrize("code", np.typecodes["AllInteger"])
def test_integers_do_not_wrap_around(code):
    assert_scores(ts.QuantileScore(0.5), np.array([1], code), np.array([2], code), [0.5])
    low, high = np.iinfo(code).min, np.iinfo(code).max
    ends = np.array([low, high], code)
    assert_scores(ts.SquaredError(), ends, ends[::-1], [float((high - low) ** 2)] * 2)


@pytest.mark.parametrize(
    ("dtype", "value"), [("i2", 32_766), ("u2", 65_534), ("i4", 2**31 - 2), ("i8", 2**53 - 2)]
)
def test_large_integers_keep_their_last_digit(dtype, value):
    assert_scores(ts.AbsoluteError(), np.array([value], dtype), np.array([value + 1], dtype), [1])


def test_thresholds_for_each_case():
    score = ts.SquaredError(regions=ts.Weight.rectangular([2, 3, NAN], INF))
    assert_scores(score, 5, 1, [15, 12, NAN])
    assert score.mean(5, 1) == 13.5


@each("entry", SCORES)
@pytest.mark.parametrize("name", ["upper tail", "trapezoid", "arctan", "user chi"])
def test_clamping_does_not_hide_a_missing_value(entry, name, rng):
    region, sample = WEIGHTS[name], entry.draw(rng, 35)
    arrays = [sample.obs, *sample.arrays]
    for position, array in enumerate(arrays):
        array[position::5] = NAN
    missing = np.arange(35) % 5 < len(arrays)
    score = entry.make(regions=ts.Partition.split(region.weight()))
    for got in on_each_instruction_set(lambda: score(*sample.pair)).values():
        assert_array_equal(np.isnan(got), [missing, missing])


@each("entry", BUILT_IN_SCORES)
@pytest.mark.parametrize("name", ["trapezoid", "zigzag", "normal"])
def test_any_missing_knot_makes_its_case_missing_in_every_region(entry, name, rng):
    region = varied_by_case(WEIGHTS[name], rng, 9)
    knots = region.args[0] if name == "zigzag" else region.args
    for position, knot in enumerate(knots):
        knot[position] = NAN
    score, pair = entry.make(regions=ts.Partition.split(region.weight())), entry.draw(rng, 9).pair
    for got in on_each_instruction_set(lambda: score(*pair)).values():
        assert_array_equal(np.isnan(got), [np.arange(9) < len(knots)] * 2)


def test_a_missing_cut_makes_its_case_missing_even_in_regions_that_do_not_touch_it():
    score = ts.AbsoluteError(regions=ts.Partition.rectangular([2, 3, [4, NAN]]))
    assert_scores(score, 5, 1, [[1, NAN]] * 4)


def test_case_weights():
    score, errors = ts.SquaredError(), np.array([1, 3, NAN])
    assert score.mean(errors, 0, weights=[1, 3, 5]) == 7
    repeated = np.broadcast_to([1.0, 3.0, 5.0], (4, 3))
    assert score.mean(np.tile(errors, (4, 1)), 0, weights=repeated) == 7
    assert score.mean(errors, 0, weights=np.broadcast_to(2.0, 3)) == 5


@pytest.mark.parametrize("axis", [0, 1])
def test_long_float32_sums(axis):
    errors = np.ones((2**25, 2) if axis == 0 else (2, 2**25), np.float32)
    assert_array_equal(ts.SquaredError().mean(errors, np.float32(0), axis=axis), [1, 1])


@each("rearrange", LAYOUTS)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("name", ["squared", "ecdf", "linear cdf", "quantiles", "censored"])
def test_any_layout_of_any_argument_gives_the_same_as_a_clean_copy(rearrange, dtype, name, rng):
    entry = SCORES[name]
    sample = entry.draw(rng, 5, 19).map(lambda array: array.astype(dtype))
    given = [*rng.random((2, 5, 19)).astype(dtype), sample.obs, *sample.arrays]

    def results(cut, weights, obs, *arrays):
        score, fcst = entry.make(regions=ts.Partition.rectangular([cut])), entry.wrap(*arrays)
        means = [score.mean(fcst, obs, axis=axis, weights=weights) for axis in (None, 0, 1)]
        return [score(fcst, obs), score.mean(fcst, obs), *means]

    clean = results(*(array.astype(float) for array in given))
    for changed in [*({position} for position in range(len(given))), range(len(given))]:
        mixed = results(*(rearrange(a) if i in changed else a for i, a in enumerate(given)))
        assert_array_equal(mixed[0], clean[0])
        for got, expected in zip(mixed[1:], clean[1:], strict=True):
            assert_allclose(got, expected, rtol=1e-14)


def test_memory_mapped_input(tmp_path, rng):
    members = rng.random((300, 5))
    np.save(tmp_path / "members.npy", members)
    mapped, score = np.load(tmp_path / "members.npy", mmap_mode="r"), ts.EnsembleCRPS(regions=RAMPS)
    assert_array_equal(score(mapped, mapped[:, 0]), score(members, members[:, 0]))


@each("entry", SCORES)
def test_inputs_are_never_changed(entry, rng):
    sample = entry.draw(rng, 300)
    sample.obs[7] = sample.arrays[0][9] = NAN
    weights = rng.random(300)
    given = [*sample.arrays, sample.obs, weights]
    before = [array.tobytes() for array in given]
    entry.make(regions=RAMPS)(*sample.pair)
    entry.make(regions=RAMPS).mean(*sample.pair, weights=weights)
    assert [array.tobytes() for array in given] == before
    assert all(array.flags.writeable for array in given)


ECDF, FAIR = ts.EnsembleCRPS(), ts.EnsembleCRPS(estimator="fair")


@pytest.mark.parametrize(
    ("members", "obs", "ecdf", "fair"),
    [
        ([1, 3, NAN], 2, 0.5, 0),
        ([NAN, 3, None, 1], 2, 0.5, 0),
        (np.ma.array([1, 99, 3], mask=[0, 1, 0]), 2, 0.5, 0),
        ([NAN, NAN], 2, NAN, NAN),
        ([3, NAN], 2, 1, NAN),
        ([0, 0, 2], 0, 2 / 9, 0),
        ([2, 2, 2], 2, 0, 0),
    ],
)
def test_missing_and_tied_members(members, obs, ecdf, fair):
    assert_scores(ECDF, members, obs, ecdf)
    assert_scores(FAIR, members, obs, fair)


def test_one_member():
    assert_scores(ECDF, [3], 2, 1)
    with pytest.raises(ValueError, match="member"):
        FAIR([3], 2)


def test_member_weights_with_integer_input():
    assert_scores(ts.EnsembleCRPS(member_weights=[3, 1]), np.array([1, 3]), 1, 0.125)
    assert_scores(ts.EnsembleCRPS(member_weights=[1, 3]), np.array([3, 1]), 1, 0.125)


def test_a_weight_with_two_bumps():
    bumps = ts.Weight.piecewise_linear([0, 0, 1, 1, 3, 3, 4, 4], [0, 1, 1, 0, 0, 1, 1, 0])
    assert_scores(ts.EnsembleCRPS(regions=bumps), [0, 4], 2, 0.5)


def test_a_large_ensemble(rng):
    m = 100_000
    members = rng.permutation(m) + 1
    assert_scores(ECDF, members, 0, (m + 1) / 2 - (m**2 - 1) / (6 * m))
    assert_scores(FAIR, members, 0, (m + 1) / 3)


def test_a_fractional_weight():
    half = ts.Weight.piecewise_linear([0], [0.5])
    assert_scores(ts.CdfCRPS([0, 1], regions=half), [0, 1], 0.5, 1 / 24)


def test_tiny_units():
    assert_scores(ts.CdfCRPS([0, 1e-9]), [0, 1], 5e-10, 1e-9 / 12)


def test_an_observation_beyond_the_grid():
    assert_scores(ts.CdfCRPS([0, 1]), [0.2, 0.8], [3, -2], [2.28, 2.28])


def test_the_standard_normal():
    check = partial(assert_scores, fcst=ts.Normal(0, 1), obs=0)
    check(ts.DistributionCRPS(), expected=0.23369497725511)
    check(ts.DistributionCRPS(regions=ts.Weight.rectangular(0, INF)), expected=0.23369497725511 / 2)
