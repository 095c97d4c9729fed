"""The paper's laws, over the one list of scores and weights."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tailscore as ts
from support.catalogue import (
    BUILT_IN_SCORES,
    POINT_SCORES,
    SCORES,
    WEIGHTS,
    bump,
    cube,
    each,
    outcomes,
    varied_by_case,
)
from support.oracle import INF, SIGMOIDS
from support.oracle_checks import on_each_instruction_set

PARTITIONS = {
    "cuts": ts.Partition.rectangular([0.25, 0.3, 0.75]),
    "ramps": ts.Partition.trapezoidal([(0.1, 0.25), (0.25, 0.5), (0.7, 0.7)]),
    "normalized": ts.Partition.normalized([bump, np.exp, np.square]),
    **{name: ts.Partition.split(region.weight()) for name, region in WEIGHTS.items()},
}


def precision(entry, weight):
    """The promised error of one part, as a share of the unweighted score."""
    if entry.fitted or weight in ("user chi", "normalized"):
        return 1e-8
    return 1e-10


@each("entry", SCORES)
@pytest.mark.parametrize("name", PARTITIONS)
def test_the_parts_are_not_negative_and_sum_to_the_whole(entry, name, rng):
    fcst, obs = entry.draw(rng, 100).pair
    parts, whole = entry.make(regions=PARTITIONS[name])(fcst, obs), entry.make()(fcst, obs)
    assert parts.dtype == np.float64
    assert parts.min() >= 0
    assert_allclose(parts.sum(axis=0), whole, rtol=precision(entry, name) * (len(parts) + 1))


@each("entry", SCORES)
@pytest.mark.parametrize("name", ["cuts", "ramps", "normalized", "zigzag", "normal"])
def test_a_part_is_the_score_with_that_weight_alone(entry, name, rng):
    fcst, obs = entry.draw(rng, 20).pair
    parts, whole = entry.make(regions=PARTITIONS[name])(fcst, obs), entry.make()(fcst, obs)
    for part, weight in zip(parts, PARTITIONS[name], strict=True):
        error = np.abs(part - entry.make(regions=weight)(fcst, obs))
        assert np.all(error <= 2 * precision(entry, name) * whole)


@each("entry", POINT_SCORES)
@each("region", WEIGHTS)
def test_a_perfect_forecast_scores_zero(entry, region, rng):
    y = outcomes(rng, 40)
    assert_array_equal(entry.make(regions=ts.Partition.split(region.weight()))(y, y), 0)


def _gap(t):
    return np.clip(np.abs(t - 0.5) * 8 - 2, 0, 1) ** 2


@each("entry", POINT_SCORES)
@pytest.mark.parametrize(
    "weight",
    [
        ts.Weight.rectangular(0.75, INF),
        ts.Weight.rectangular(-INF, 0.25),
        ts.Weight.rectangular(0.25, 0.75).complement(),
        ts.Weight.trapezoidal(0.1, 0.25, 0.75, 0.9).complement(),
        ts.Weight.piecewise_linear([0.1, 0.25, 0.75, 0.75], [0.7, 0, 0, 0.3]),
        ts.Weight.from_function(_gap, breakpoints=[0.125, 0.25, 0.75, 0.875]),
    ],
    ids=repr,
)
def test_a_part_is_exactly_zero_off_its_support(entry, weight, rng):
    x, y = outcomes(rng, (2, 500))
    inside = (np.minimum(x, y) >= 0.25) & (np.maximum(x, y) <= 0.75)
    for part in on_each_instruction_set(lambda: entry.make(regions=weight)(x, y)).values():
        assert_array_equal(part[inside], 0)
        assert not np.signbit(part).any()
        assert part[~inside].max() > 0


@each("entry", POINT_SCORES)
@pytest.mark.parametrize("position", [0, 1])
def test_a_normalized_part_is_exactly_zero_off_its_support(entry, position, rng):
    psis = [np.exp, _gap] if position else [_gap, np.exp]
    regions = ts.Partition.normalized(psis, breakpoints=[0.125, 0.25, 0.75, 0.875])
    x, y = outcomes(rng, (2, 100))
    inside = (np.minimum(x, y) >= 0.25) & (np.maximum(x, y) <= 0.75)
    assert_array_equal(entry.make(regions=regions)(x, y)[position, inside], 0)


def functional(sample, alpha, caps):
    """The quantile, expectile or Huber mean: where the pulls from both sides balance."""
    low, high = sample.min(), sample.max()
    for _ in range(60):
        x = (low + high) / 2
        up, down = np.maximum(sample - x, 0), np.maximum(x - sample, 0)
        up, down = (up > 0, down > 0) if caps is None else map(np.minimum, (up, down), caps)
        low, high = (x, high) if alpha * up.sum() > (1 - alpha) * down.sum() else (low, x)
    return x


@each("entry", POINT_SCORES)
@pytest.mark.parametrize("name", PARTITIONS)
def test_the_target_functional_minimises_the_mean_of_every_part(entry, name, rng):
    y = outcomes(rng, 31)
    best = functional(y, *entry.target)
    candidates = np.concatenate([[best, best - 1e-3, best + 1e-3], np.linspace(0.01, 0.99, 15)])
    means = entry.make(regions=PARTITIONS[name]).mean(candidates[:, None], y[None], axis=1)
    whole = means.sum(axis=0)
    assert np.all(means[:, :1] <= means + 2 * precision(entry, name) * whole)
    assert whole[0] < min(whole[1:3])


@each("region", WEIGHTS)
def test_the_distribution_of_the_observations_minimises_every_part_of_the_crps(region, rng):
    truth = outcomes(rng, 9)
    rivals = truth + rng.normal(0, 0.05, (40, 1, 9)) * (np.arange(40) > 0)[:, None, None]
    score = ts.EnsembleCRPS(regions=ts.Partition.split(region.weight()))
    means = score.mean(rivals, truth[None], axis=1)
    assert np.all(means[:, :1] <= means + 1e-9)


@each("region", WEIGHTS)
def test_parts_are_the_papers_scores_of_g_j_and_phi_j(region, rng):
    x, y = outcomes(rng, (2, 200))
    w, alpha, nu = region.weight(), 0.3, 0.2
    capped = np.clip(x - y, -nu, nu)
    qsf = ((y < x) - alpha) * (w.g(x) - w.g(y))
    bregman = w.phi(y) - w.phi(x) - w.phi_prime(x) * (y - x)
    hsf = (w.phi(y) - w.phi(capped + y) + capped * w.phi_prime(x)) / 2
    rounding = 1e-10 if region.method in SIGMOIDS else 1e-14
    for score, expected in [
        (ts.QuantileScore(alpha, regions=w), qsf),
        (ts.AbsoluteError(regions=w), np.abs(w.g(x) - w.g(y))),
        (ts.SquaredError(regions=w), bregman / 2),
        # These two have φ(t) = t², which is half the φ of `Weight.phi`.
        (ts.ExpectileScore(alpha, regions=w), np.abs((y < x) - alpha) * bregman / 2),
        (ts.HuberLoss(nu, regions=w), hsf / 2),
    ]:
        atol = 1e-8 if region.method == "from_function" else rounding
        assert_allclose(score(x, y), expected, rtol=0, atol=atol, err_msg=repr(score))


def test_a_users_g_and_phi_give_the_papers_general_forms(rng):
    x, y = outcomes(rng, (2, 200))
    qsf = ((y < x) - 0.3) * (x**3 - y**3)
    assert_allclose(ts.QuantileScore(0.3, g=cube)(x, y), qsf, rtol=1e-8, atol=1e-15)
    esf = np.abs((y < x) - 0.3) * (np.exp(y) - np.exp(x) - np.exp(x) * (y - x))
    assert_allclose(ts.ExpectileScore(0.3, phi_prime=np.exp)(x, y), esf, rtol=1e-8, atol=1e-15)
    capped = np.clip(x - y, -0.2, 0.2)
    hsf = (np.exp(y) - np.exp(capped + y) + capped * np.exp(x)) / 2
    assert_allclose(ts.HuberLoss(0.2, phi_prime=np.exp)(x, y), hsf, rtol=1e-8, atol=1e-15)


def test_the_papers_explicit_second_part(rng):
    (x, y), a = rng.integers(0, 80, (2, 500)) / 4, 10
    s2 = (y - a) ** 2 * (y >= a) - (x - a) ** 2 * (x >= a) - 2 * (y - x) * (x - a) * (x >= a)
    parts = ts.SquaredError(regions=ts.Partition.rectangular([a]))(x, y)
    assert_allclose(parts, [(x - y) ** 2 - s2, s2], rtol=1e-12)


@each("entry", POINT_SCORES)
def test_elementary_scores_are_the_papers_table_2(entry, rng):
    x, y, theta = outcomes(rng, (3, 2000))
    alpha, caps = entry.target
    under, over = (1, 1) if caps is None else (np.minimum(abs(theta - y), cap) for cap in caps)
    expected = np.select(
        [(y <= theta) & (theta < x), (x <= theta) & (theta < y)],
        [(1 - alpha) * over, alpha * under],
    )
    for got in on_each_instruction_set(lambda: entry.make().elementary(x, y, theta)).values():
        assert_allclose(got, expected, rtol=1e-15)


def test_elementary_scores_broadcast_and_keep_missing_values():
    got = ts.SquaredError().elementary([5, np.nan, 5], [1, 1, np.nan], [[2], [np.nan], [9]])
    assert_array_equal(got, [[0.5, np.nan, np.nan], [np.nan] * 3, [0, np.nan, np.nan]])


@each("entry", BUILT_IN_SCORES)
@pytest.mark.parametrize("name", ["box", "ramp", "zigzag", "arctan"])
def test_a_case_scores_the_same_bits_in_any_company(entry, name, rng):
    region = WEIGHTS[name]
    sample, varied = entry.draw(rng, 40), varied_by_case(region, rng, 40)
    sample.obs[::9] = np.nan
    sample.obs[1::9] = 1e-200
    sample.arrays[0][2::9] = np.nan

    def score(weight, index):
        chosen = weight.map_knots(lambda knot: knot[index] if np.ndim(knot) else knot)
        return entry.make(regions=ts.Partition.split(chosen.weight()))(*sample.take(index).pair)

    for weight in (region, varied):
        together = score(weight, slice(None))
        for index in (rng.permutation(40), np.arange(3, 9), [17]):
            assert_array_equal(score(weight, index), together[:, index])


@each("entry", SCORES)
@pytest.mark.parametrize("name", ["ramps", "arctan", "user chi"])
def test_scores_survive_pickling_and_copying(entry, name, rng):
    score, pair = entry.make(regions=PARTITIONS[name]), entry.draw(rng, 10).pair
    unpickled, same_pair = pickle.loads(pickle.dumps((score, pair)))
    assert_array_equal(unpickled(*same_pair), score(*pair))
    for twin in (unpickled, copy.deepcopy(score), copy.copy(score)):
        assert twin == score
        assert hash(twin) == hash(score)


@each("entry", SCORES)
def test_the_repr_of_a_score_is_a_call_that_makes_it(entry):
    names = {
        name: getattr(ts, name) for name in ("Weight", "Partition", type(entry.make()).__name__)
    }
    for regions in (None, PARTITIONS["cuts"], PARTITIONS["zigzag"], PARTITIONS["normal"][0]):
        score = entry.make(regions=regions)
        assert eval(repr(score), names | {"cube": cube, "exp": np.exp}) == score
        assert score.regions is regions


@each("entry", SCORES)
def test_scores_are_immutable(entry):
    score = entry.make()
    with pytest.raises(AttributeError, match="immutable"):
        score.regions = PARTITIONS["cuts"]
    with pytest.raises(AttributeError, match="immutable"):
        del score.regions
    arrays = [value for value in vars(score).values() if isinstance(value, np.ndarray)]
    assert not any(array.flags.writeable for array in arrays)


def test_different_scores_are_not_equal():
    scores = [make() for make in {entry.make for entry in SCORES.values()}]
    scores += [ts.SquaredError(regions=regions) for regions in PARTITIONS.values()]
    assert [scores.count(score) for score in scores] == [1] * len(scores)


def test_arguments_are_readable_as_attributes():
    huber = ts.HuberLoss((1, 2), alpha=0.25, phi_prime=np.exp)
    assert (huber.nu, huber.alpha, huber.phi_prime) == ((1, 2), 0.25, np.exp)
    assert ts.QuantileScore(0.1, g=cube).g is cube
    assert ts.TweedieDeviance(1.5).power == 1.5
    ensemble = ts.EnsembleCRPS(estimator="fair", member_axis=0, member_weights=[1, 2])
    assert (ensemble.estimator, ensemble.member_axis, ensemble.member_dim) == ("fair", 0, "member")
    assert list(ensemble.member_weights) == [1, 2]
    cdf = ts.CdfCRPS([0, 1], interpolation="step")
    assert (list(cdf.thresholds), cdf.interpolation, cdf.threshold_axis) == ([0, 1], "step", -1)
    assert list(ts.QuantileCRPS([0.5]).levels) == [0.5]
