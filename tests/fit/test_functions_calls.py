"""How users' functions are called, and the errors that they can cause."""

import math
import pickle
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import tailscore as ts

X, Y = np.array([[0.5, 4, 2], [3, 1, 2]])


def expit(t):
    """Pickling scipy's ufunc would search every imported module for it, and some of them warn."""
    return special.expit(t)


def weighted(chi):
    return ts.SquaredError(regions=ts.Weight.from_function(chi))


def normalized(psi):
    return ts.SquaredError(regions=ts.Partition.normalized([psi, np.ones_like]))


def with_g(g):
    return ts.QuantileScore(0.5, g=g)


def with_phi_prime(phi_prime):
    return ts.HuberLoss(1, phi_prime=phi_prime)


every_use = pytest.mark.parametrize("make", [weighted, normalized, with_g, with_phi_prime])


@every_use
def test_few_calls_on_whole_arrays_in_the_data_and_on_the_callers_thread(make, rng):
    calls = []

    def function(t):
        calls.append((threading.get_ident(), t.size, t.min(), t.max()))
        return special.expit(t)

    x, y = rng.normal(size=(2, 300_000))
    make(function).mean(x, y)
    threads, sizes, lows, highs = zip(*calls, strict=True)
    assert set(threads) == {threading.get_ident()}
    assert len(calls) < 50
    assert sum(sizes) < 100_000
    assert (min(lows), max(highs)) == (min(x.min(), y.min()), max(x.max(), y.max()))


@every_use
def test_an_exception_reaches_the_user_unchanged(make):
    error = ValueError("mine")

    def function(t):
        raise error

    with pytest.raises(ValueError, match="mine") as caught:
        make(function)(X, Y)
    assert caught.value is error


@every_use
@pytest.mark.parametrize(
    "function",
    [math.tanh, lambda t: 1 if t > 2 else 0, lambda t: min(t, 1), lambda t: round(t) > 2],
)
def test_a_function_of_scalars_is_told_so(make, function):
    with pytest.raises(TypeError, match="only scalars"):
        make(function)(X, Y)
    assert np.isfinite(make(np.vectorize(function, otypes=[float]))(X, Y)).all()


@every_use
@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t: np.where(t > 3, np.nan, 0.5), r"must not be NaN, but it is nan at [34]\."),
        (lambda t: np.full(2 * len(t), 0.5), "one value for each outcome"),
        (lambda t: np.max(t) / 9, "reduced an array"),
    ],
)
def test_results_that_are_not_a_value_for_each_outcome(make, function, message):
    with pytest.raises(ValueError, match=message):
        make(function)(X, Y)


@every_use
def test_a_function_may_change_its_argument(make):
    def in_place(t):
        t /= 4
        return t

    assert_array_equal(make(in_place)(X, Y), make(lambda t: t / 4)(X, Y))


@every_use
def test_missing_equal_and_no_cases(make):
    score = make(special.expit)
    assert_array_equal(score([np.nan, 2], [2, 2]).T[1], 0)
    assert np.isnan(score([np.nan], [np.nan])).all()
    assert score([], []).size == 0
    with pytest.raises(ValueError, match=r"fcst\[1\] is inf"):
        score([1, np.inf], 0)


@every_use
def test_pickling_and_dask(make):
    da = pytest.importorskip("dask.array")
    score = make(expit)
    lazy = pickle.loads(pickle.dumps(score))(da.from_array(X, chunks=1), Y)
    assert_allclose(lazy.compute(), score(X, Y), rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("score", "message"),
    [
        (weighted(lambda t: t / 3), r"chi must lie in \[0, 1\], but it is 1\.\d+ at [34]\."),
        (weighted(lambda t: t / 9 - 0.1), r"chi must lie in \[0, 1\], but it is -0\.04\d+ at 0\.5"),
        (weighted(lambda t: np.sin(1e7 * t) ** 2), r"chi did not converge near \d.*breakpoints"),
        (normalized(lambda t: t - 1), r"psis\[0\] must not be negative, but it is -0\.5 at 0\.5"),
        (normalized(lambda t: 1 / (t - 0.5)), r"psis\[0\] must be finite, but it is inf at 0\.5"),
        (
            ts.AbsoluteError(regions=ts.Partition.normalized([lambda t: t < 1, lambda t: t > 2])),
            r"positive sum, but all are 0 at [12]\.",
        ),
        (with_g(np.negative), r"g must not decrease, but it falls from -0\.5 at 0\.5"),
        (with_g(lambda t: t - (t > 2.5) / 100), r"g must not decrease.* at 2\.[45]"),
        (with_g(lambda t: np.log(t - 0.5)), r"g must be finite, but it is -inf at 0\.5"),
        (with_g(lambda t: np.floor(1e6 * t)), r"g did not converge near \d"),
        (
            with_phi_prime(np.sin),
            r"phi_prime must not decrease, but it falls from 0\.99\d+ at 1\.5",
        ),
    ],
)
def test_errors_give_the_place(score, message):
    with pytest.raises(ValueError, match=message):
        score(X, Y)


def test_a_partition_with_a_function_is_checked_when_built_and_over_the_data():
    upper = ts.Weight.logistic(0)
    with pytest.raises(ValueError, match="must sum to 1"):
        ts.Partition([ts.Weight.from_function(lambda t: special.expit(-2 * t)), upper])
    lower = ts.Weight.from_function(lambda t: special.expit(-t) + (t > 5000) / 4)
    score = ts.AbsoluteError(regions=ts.Partition([lower, upper]))
    assert_allclose(score(X, Y).sum(axis=0), np.abs(X - Y), rtol=1e-8)
    with pytest.raises(ValueError, match=r"sum to 1\.25 at 50\d\d"):
        score(0, 10_000)


def test_a_narrow_gap_in_a_partition_is_found_at_any_spread_of_the_data():
    lower = ts.Weight.from_function(lambda t: t < 200.01)
    upper = ts.Weight.from_function(lambda t: t >= 200.02)
    score = ts.AbsoluteError(regions=ts.Partition([lower, upper]))
    with pytest.raises(ValueError, match=r"sum to 0 at 200\.01"):
        score([0, 200], [12_345, 200.03])


def test_functions_are_not_called_outside_the_domain():
    regions = ts.Partition.normalized([np.sqrt, np.ones_like], domain=(0, None))
    score = ts.AbsoluteError(regions=regions)
    assert score(4, 0)[1] == pytest.approx(4 - 2 * np.log(3), rel=1e-8)
    with pytest.raises(ValueError, match=r"obs is -1"):
        score(4, -1)


def test_comparisons_and_murphy_diagrams_have_the_means_of_their_score(rng):
    a, b, obs = rng.gamma(2, size=(3, 50))
    regions = ts.Partition.split(ts.Weight.from_function(lambda t: t / (1 + t)))
    score = ts.QuantileScore(0.9, g=np.log, regions=regions)
    total, *parts = ts.compare(score, {"a": a, "b": b}, obs).to_records()
    assert total["mean"] == pytest.approx(ts.QuantileScore(0.9).mean(np.log(a), np.log(obs)))
    assert_allclose([part["reference_mean"] for part in parts], score.mean(b, obs), rtol=1e-8)
    assert_allclose(ts.murphy(score, {"b": b}, obs).area("b"), score.mean(b, obs), rtol=1e-8)
