"""Seeded random input for every public function: a right answer or a documented exception.

`TAILSCORE_FUZZ_ROUNDS` multiplies the number of draws, for a longer search.
"""

import contextlib
import inspect
import os
import warnings
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import tailscore as ts
from support.catalogue import (
    BUILT_IN_SCORES,
    BUILT_IN_WEIGHTS,
    LAYOUTS,
    POINT_SCORES,
    SCORES,
    each,
    outcomes,
    varied_by_case,
)
from support.oracle import INF
from support.oracle_checks import assert_strictly_close

ROUNDS = int(os.environ.get("TAILSCORE_FUZZ_ROUNDS", "1"))
NAN, LARGEST = np.nan, np.finfo(float).max


def pick(rng, options):
    options = list(options)
    return options[rng.integers(len(options))]


def random_shape(rng, fewest_axes=0):
    sizes = rng.choice([0, 1, 2, 3, 9], rng.integers(fewest_axes, 4), p=[0.06, 0.2, 0.2, 0.3, 0.24])
    return tuple(sizes.tolist())


def part_of(rng, shape):
    """A shape that broadcasts to `shape`."""
    if rng.random() < 0.5:
        return shape
    return tuple(size if rng.random() < 0.6 else 1 for size in shape)[rng.integers(2) :]


def disguised(rng, array, missing=0.0):
    """The array in some dtype and layout, and a clean float64 copy of what that holds."""
    array = np.array(array, pick(rng, [float, float, np.float32, np.float16]))
    if rng.random() < 0.5:
        array[rng.random(array.shape) < missing] = NAN
    if array.ndim < 2 or not array.size:
        return pick(rng, [array, array[()], np.ma.masked_invalid(array)]), array.astype(float)
    return pick(rng, LAYOUTS.values())(array), array.astype(float)


class Call(NamedTuple):
    """One call in disguise, with the scores of the same cases given plainly in a row."""

    score: object
    fcst: object
    obs: object
    parts: np.ndarray
    whole: np.ndarray

    @property
    def shape(self):
        return self.whole.shape


def random_call(entry, rng, shape, per_case_knots=True):
    region = pick(rng, BUILT_IN_WEIGHTS.values())
    if per_case_knots and rng.random() < 0.4:
        region = varied_by_case(region, rng, *part_of(rng, shape))
    own = [part_of(rng, shape) for _ in entry.arrays(rng, ())]
    shapes = [*own, part_of(rng, shape)]
    shapes[rng.integers(len(shapes))] = shape
    drawn = [entry.arrays(rng, cases)[i] for i, cases in enumerate(shapes[:-1])]
    given, clean = zip(
        *(disguised(rng, array, 0.15) for array in (*drawn, outcomes(rng, shapes[-1]))), strict=True
    )

    def in_a_row(array, items=()):
        return np.broadcast_to(array, (*shape, *items)).reshape(-1, *items).copy()

    *arrays, obs = (in_a_row(a, a.shape[len(s) :]) for a, s in zip(clean, shapes, strict=True))
    plain = ts.Partition.split(region.map_knots(in_a_row).weight())
    parts = entry.make(regions=plain)(entry.wrap(*arrays), obs).reshape(2, *shape)
    whole = entry.make()(entry.wrap(*arrays), obs).reshape(shape)
    score = entry.make(regions=ts.Partition.split(region.weight()))
    return Call(score, entry.wrap(*given[:-1]), given[-1], parts, whole)


def random_weights(rng, shape):
    if rng.random() < 0.4:
        return None, np.ones(shape)
    given, clean = disguised(rng, rng.integers(0, 4, part_of(rng, shape)))
    return given, np.broadcast_to(clean, shape)


def random_axes(rng, shape):
    if rng.random() < 0.25:
        return None
    axes = rng.permutation(len(shape))[: rng.integers(len(shape) + 1)]
    return tuple(int(axis - len(shape) * rng.integers(2)) for axis in axes)


def weighted_mean(planes, weights, axis=None):
    present = ~np.isnan(planes[0])
    total = np.sum(weights * present, axis)
    with np.errstate(invalid="ignore"):
        return np.array([np.nansum(weights * plane, axis) / total for plane in planes])


def assert_same(got, expected, rtol=1e-9):
    """Fixed knots and arrays of knots take different paths, so the last digits may differ."""
    assert_strictly_close(np.asarray(got), expected, rtol=rtol, atol=1e-13)


@each("entry", BUILT_IN_SCORES)
def test_scores_means_and_running_means_of_any_arrays(entry, rng):
    for _ in range(8 * ROUNDS):
        call = random_call(entry, rng, random_shape(rng))
        score, pair = call.score, (call.fcst, call.obs)
        assert_same(score(*pair), call.parts)

        (weights, clean), axis = random_weights(rng, call.shape), random_axes(rng, call.shape)
        expected = weighted_mean(call.parts, clean, axis)
        assert_same(score.mean(*pair, axis=axis, weights=weights), expected)
        spoilt = np.where(np.isnan(call.whole).any(axis), NAN, expected)
        assert_same(score.mean(*pair, axis=axis, weights=weights, skipna=False), spoilt)

        first, second = ts.Accumulator(score), ts.Accumulator(score)
        for accumulator in (first, second):
            accumulator.update(*pair, axis=axis, weights=weights)
        first.merge(second)
        assert_same(first.mean, expected)
        assert_array_equal(first.count, 2 * np.sum(~np.isnan(call.whole), axis))


@each("entry", BUILT_IN_SCORES)
def test_comparisons_of_any_arrays(entry, rng):
    for _ in range(4 * ROUNDS):
        call = random_call(entry, rng, random_shape(rng, 1))
        weights, clean = random_weights(rng, call.shape)
        method = pick(rng, ["ewc", "newey-west", "hln", "iid", "bootstrap"])
        systems = {"A": call.fcst, "B": call.fcst}
        expected = weighted_mean([call.whole, *call.parts], clean)
        with refused_only_if(np.isnan(expected[0])):
            result = ts.compare(call.score, systems, call.obs, weights=weights, method=method)
            records = result.to_records()
            assert_same([record["mean"] for record in records], expected)
            assert_same([record["difference"] for record in records], 0 * expected)
            assert result.n_dropped == np.isnan(call.whole).sum()
            assert "total" in str(result)


@each("entry", BUILT_IN_SCORES)
def test_murphy_diagrams_of_any_arrays(entry, rng):
    for _ in range(3 * ROUNDS):
        call = random_call(entry, rng, random_shape(rng, 1), per_case_knots=False)
        weights, clean = random_weights(rng, call.shape)
        expected = weighted_mean(call.parts, clean)
        thresholds = pick(rng, [7, np.arange(9) / 8])
        with refused_only_if(np.isnan(expected[0])):
            diagram = ts.murphy(
                call.score, {"A": call.fcst}, call.obs, thresholds=thresholds, weights=weights
            )
            assert_same(diagram.area("A"), expected)
            assert np.isnan(expected[0]) or diagram.curves["A"].min() >= 0


@contextlib.contextmanager
def refused_only_if(condition):
    try:
        yield
    except ValueError:
        if not condition:
            raise


@each("entry", POINT_SCORES)
def test_elementary_scores_of_any_arrays(entry, rng):
    for _ in range(10 * ROUNDS):
        shape = random_shape(rng)
        shapes = (shape, part_of(rng, shape), part_of(rng, shape))
        given, clean = zip(*(disguised(rng, outcomes(rng, s), 0.1) for s in shapes), strict=True)
        rows = [array.flatten() for array in np.broadcast_arrays(*clean)]
        assert_same(entry.make().elementary(*given), entry.make().elementary(*rows).reshape(shape))


@each("region", BUILT_IN_WEIGHTS)
def test_weights_of_any_arrays(region, rng):
    for _ in range(10 * ROUNDS):
        shape = random_shape(rng)
        varied = varied_by_case(region, rng, *part_of(rng, shape))
        given, clean = disguised(rng, outcomes(rng, shape), 0.1)
        plain = varied.map_knots(lambda knot, shape=shape: np.broadcast_to(knot, shape).flatten())
        for method in ("__call__", "g", "phi", "phi_prime"):
            expected = getattr(plain.weight(), method)(clean.flatten()).reshape(shape)
            assert_same(getattr(varied.weight(), method)(given), expected)


SPECIAL = [0.0, -0.0, 1.0, -1.0, 5e-324, 1e-300, -1e-300, 1e-17, 1 - 2**-53, 1e17, 1e300, -1e300]
SPECIAL += [LARGEST, -LARGEST, INF, -INF, NAN]
BEYOND = [5e-324, LARGEST]


def sprinkled(rng, array):
    chosen = rng.random(np.shape(array)) < min(0.4, 1 / np.size(array))
    return np.where(chosen, rng.choice(SPECIAL, chosen.shape), array)


@each("entry", BUILT_IN_SCORES)
def test_special_values_give_a_score_or_a_value_error(entry, rng):
    scored = 0
    for _ in range(100 * ROUNDS):
        sample = entry.draw(rng, 1).map(lambda array: sprinkled(rng, array))
        region = pick(rng, BUILT_IN_WEIGHTS.values()).map_knots(lambda k: sprinkled(rng, [k]))
        try:
            score = entry.make(regions=ts.Partition.split(region.weight()))
            parts, whole = score(*sample.pair)[:, 0], entry.make()(*sample.pair)[0]
        except ValueError:
            continue
        scored += 1
        knots = region.args[0] if region.method == "piecewise_linear" else region.args
        story = f"{score!r} of {[a.tolist() for a in (*sample.arrays, sample.obs)]} is {parts}"
        if np.isnan(whole) or np.isnan(knots).any():
            assert np.isnan(parts).all(), story
            assert any(np.isnan(a).any() for a in (*sample.arrays, sample.obs, knots)), story
        else:
            assert np.all(parts >= 0), story
            # The bounds are promised for data from 1e-300 to 1e300.
            if not any(np.isin(np.abs(a), BEYOND).any() for a in (*sample.arrays, sample.obs)):
                assert sum(parts.tolist()) == pytest.approx(whole, rel=2e-10, abs=1e-305), story
    assert scored > 5


JUNK = [
    *(None, True, -1, 0, 2, 2**70, 0.5, NAN, INF, 1j, "", "x", b"x", object(), np.exp, int),
    *([], [[]], [1, [2]], [None], ["x"], (0.25, 0.75), {}, {"A": []}, {1}, range(3), slice(2)),
    *(np.zeros((0, 2)), np.ones((2, 2, 2)), np.array(0.5), np.datetime64("2020"), np.ma.masked),
]
X, Y = np.linspace(0.1, 0.9, 12), np.linspace(0.8, 0.3, 12)
HALVES = ts.Partition.rectangular([0.5])


def public_calls():
    """Each public function, with arguments that it accepts."""
    score, systems = ts.SquaredError(regions=HALVES), {"A": X, "B": X[::-1]}
    weight = ts.Weight.logistic(0.5)
    yield from [
        (ts.Weight.rectangular, 0, 1),
        (ts.Weight.trapezoidal, 0, 1, 2, 3),
        (ts.Weight.piecewise_linear, [0, 1], [0, 1]),
        *((getattr(ts.Weight, kind), 0) for kind in ("arctan", "normal", "logistic")),
        (ts.Weight.from_function, np.ones_like),
        *((method, X) for method in (weight, weight.g, weight.phi, weight.phi_prime, HALVES)),
        (ts.Partition, list(HALVES)),
        (ts.Partition.rectangular, [0.5]),
        (ts.Partition.trapezoidal, [(0, 1)]),
        (ts.Partition.split, weight),
        (ts.Partition.normalized, [np.exp, np.cosh]),
        *((make,) for make in (ts.SquaredError, ts.BrierScore, ts.AbsoluteError, ts.LogLoss)),
        *((make, 0.5) for make in (ts.QuantileScore, ts.ExpectileScore, ts.HuberLoss)),
        (ts.TweedieDeviance, 1),
        *((make,) for make in (ts.EnsembleCRPS, ts.DistributionCRPS)),
        *((make, [0.25, 0.75]) for make in (ts.CdfCRPS, ts.QuantileCRPS)),
        *((family, 0, 1) for family in (ts.Normal, ts.Logistic)),
        (ts.Censored, ts.Normal(0, 1)),
        (score.elementary, X, Y, 0.5),
        (ts.Accumulator, score),
        (ts.compare, score, systems, Y),
        (ts.murphy, score, systems, Y),
        (ts.murphy(score, systems, Y).difference, "A", "B"),
        (ts.Accumulator(score).update, X, Y),
        (ts.Accumulator(score).merge, ts.Accumulator(score)),
    ]
    for name in ("squared", "ecdf", "linear cdf", "quantiles", "normal"):
        made, pair = SCORES[name].make(), SCORES[name].draw(np.random.default_rng(0), 2).pair
        yield from [(made, *pair), (made.mean, *pair)]


def use(made):
    """What was accepted must work, or be refused when it meets data."""
    repr(made)
    if isinstance(made, ts.Weight | ts.Partition):
        assert np.all(~(ts.SquaredError(regions=made)(0.25, 0.75) < 0))
    elif isinstance(made, ts.Normal | ts.Logistic | ts.Censored):
        assert np.all(~(ts.DistributionCRPS()(made, 0.5) < 0))
    elif isinstance(made, ts.Score):
        assert np.all(~(made([0.25, 0.5], 0.75) < 0))


def test_junk_in_any_argument_is_a_type_error_or_a_value_error():
    faults = []
    for function, *valid in public_calls():
        function(*valid)
        signature = inspect.signature(function)
        for name in signature.parameters:
            for junk in JUNK:
                try:
                    with warnings.catch_warnings():
                        warnings.filterwarnings("ignore", category=UserWarning, module=__name__)
                        use(function(**signature.bind(*valid).arguments | {name: junk}))
                except (TypeError, ValueError):
                    pass
                except Exception as error:
                    faults.append(f"{function!r} with {name}={junk!r}: {error!r}")
    assert not faults, "\n".join(faults)
