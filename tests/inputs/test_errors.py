"""Bad input gets an error that names the argument, the rule and the first offending index."""

import datetime
import re
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import tailscore as ts
from support.catalogue import SCORES, each
from support.oracle import INF
from support.oracle_checks import on_each_instruction_set
from tailscore._scoring.engine.jobs import BadValue

NAN = np.nan
SQUARED = ts.SquaredError()
# No case comes near it, so nothing but a check can notice a bad value.
FAR_AWAY = ts.Weight.rectangular(50, 60)


def assert_refused(score, fcst, obs, *phrases, error=ValueError):
    def attempt():
        for call in (score, score.mean, partial(score.mean, axis=(), skipna=False)):
            with pytest.raises(error) as caught:
                call(fcst, obs)
            assert caught.type in (error, BadValue)  # never the core's own error
            assert all(phrase in str(caught.value) for phrase in phrases), caught.value

    on_each_instruction_set(attempt)


@pytest.mark.parametrize(
    "values",
    [
        [1, NAN, 3],
        [1, None, 3],
        [1, pd.NA, 3],
        [1, np.ma.masked, 3],
        np.ma.array([1, 7, 3], mask=[0, 1, 0]),
        np.ma.array([1, INF, 3], mask=[0, 1, 0], dtype=np.float32),
        pd.array([1, None, 3], dtype="Int64"),
        pd.Series([1, None, 3], dtype="Float32"),
        pd.Series([1, None, 3], dtype="int64[pyarrow]"),
        pl.Series([1, None, 3]),
        pa.array([1, None, 3]),
        pa.chunked_array([[1.0], [None, 3.0]]),
    ],
    ids=lambda values: type(values).__name__,
)
def test_every_way_to_be_missing(values):
    for pair in [(values, 0), (0, values)]:
        assert_array_equal(SQUARED(*pair), [1, NAN, 9])
        assert SQUARED.mean(*pair) == 5
        assert np.isnan(SQUARED.mean(*pair, skipna=False))


@each("entry", SCORES)
@pytest.mark.parametrize("infinity", [INF, -INF])
@pytest.mark.parametrize("regions", [None, FAR_AWAY], ids=["unweighted", "far away"])
def test_infinite_values(entry, infinity, regions, rng):
    score, sample = entry.make(regions=regions), entry.draw(rng, 3, 11)
    obs = sample.obs.copy()
    obs[1, 4] = obs[2, 0] = infinity
    assert_refused(score, sample.fcst, obs, "obs[1, 4]", str(infinity))
    for array in sample.arrays:
        index = (2, 9, 1)[: array.ndim]
        array[index], before = infinity, array[index]
        assert_refused(score, *sample.pair, "fcst", str(list(index)), str(infinity))
        array[index] = before


def test_a_bad_value_is_refused_even_where_its_case_is_missing():
    assert_refused(SQUARED, [1, INF], [1, NAN], "fcst[1]", "finite")
    assert_refused(SQUARED, [1, NAN], [1, INF], "obs[1]", "finite")
    assert_refused(SQUARED, [1, INF], [1, INF], "[1]", "finite")
    assert_refused(ts.EnsembleCRPS(), [[1, 2], [NAN, INF]], [1, NAN], "fcst[1, 1]")
    with pytest.raises(ValueError, match=r"fcst\[1\]"):
        SQUARED.mean([1, INF], 0, weights=[1, 0])


@pytest.mark.parametrize("position", [0, 7, 8, 255, 256, 32_768, 70_000, 99_999])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_first_offender_is_named_wherever_it_is(position, dtype):
    fcst = np.zeros(100_000, dtype)
    fcst[position::9001] = INF
    assert_refused(SQUARED, fcst, np.ones(100_000), f"fcst[{position}] is inf")


def test_the_index_is_that_of_the_argument_as_given():
    fortran = np.zeros((300, 400), order="F")
    fortran[2, 350] = fortran[250, 1] = INF
    assert_refused(SQUARED, fortran, fortran.clip(0, 1), "fcst[2, 350]")
    assert_refused(SQUARED, np.array([INF, 0, 0, INF, 0])[::-1], 0, "fcst[1]")
    assert_refused(SQUARED, np.zeros((2, 3, 4)), [[0], [INF], [0]], "obs[1, 0]")
    assert_refused(SQUARED, np.zeros(3), INF, "obs is inf")
    members = np.zeros((2, 3, 4))
    members[1, 2, 3] = INF
    for axis in range(3):
        assert_refused(ts.EnsembleCRPS(member_axis=axis), members, 0, "fcst[1, 2, 3]")


ON_ZERO_TO_NINE = ts.Partition([ts.Weight.rectangular(0, 9)], domain=(0, 9))


@pytest.mark.parametrize(
    ("score", "fcst", "obs", "place"),
    [
        (ts.BrierScore(), [0.5, 1.01], 1, "fcst[1]"),
        (ts.BrierScore(), 0.5, [0, -1e-300], "obs[1]"),
        (ts.BrierScore(regions=FAR_AWAY), [0.5, 50], [1, NAN], "fcst[1]"),
        (ts.LogLoss(), [0.5, -0.1], 1, "fcst[1]"),
        (ts.LogLoss(), 0.5, [1, 2], "obs[1]"),
        (ts.TweedieDeviance(-1), [1, -1], 1, "fcst[1]"),
        (ts.TweedieDeviance(1), [1, -1], 1, "fcst[1]"),
        (ts.TweedieDeviance(1.5), 1, [0, -1], "obs[1]"),
        (ts.TweedieDeviance(2), 1, [1, 0], "obs[1]"),
        (ts.TweedieDeviance(3), 1, [1, -0.0], "obs[1]"),
        (ts.SquaredError(regions=ON_ZERO_TO_NINE), [9, 9.001], 0, "fcst[1]"),
        (ts.SquaredError(regions=ON_ZERO_TO_NINE), 1, [0, -1], "obs[1]"),
        (ts.EnsembleCRPS(regions=ON_ZERO_TO_NINE), [[1, 2], [10, 3]], 0, "fcst[1, 0]"),
        (ts.QuantileCRPS([0.1, 0.9], regions=ON_ZERO_TO_NINE), [1, 12], 0, "fcst[1]"),
        (ts.CdfCRPS([0, 1], regions=ON_ZERO_TO_NINE), [0, 1], [0, 10], "obs[1]"),
        (ts.CdfCRPS([0, 1]), [[0, 1], [-0.01, 1]], 0, "fcst[1, 0]"),
        (ts.CdfCRPS([0, 1]), [[0, 1], [0, 1.001]], 0, "fcst[1, 1]"),
        (ts.CdfCRPS([0, 1, 2]), [[0, 0, 1], [0.5, 0.499, 1]], 0, "fcst[1, 1]"),
        (ts.DistributionCRPS(), ts.Normal(0, [1, 0]), 0, "scale[1]"),
        (ts.DistributionCRPS(), ts.Logistic(0, [1, -1]), 0, "scale[1]"),
        (ts.DistributionCRPS(), ts.Censored(ts.Normal(0, 1), lower=[0, 2], upper=1), 0, "must"),
        (ts.DistributionCRPS(), ts.Censored(ts.Normal(0, 1), lower=[0, INF]), 0, "lower[1]"),
        (ts.DistributionCRPS(regions=ON_ZERO_TO_NINE), ts.Normal(4, 1), 4, "domain"),
        (
            ts.DistributionCRPS(regions=ON_ZERO_TO_NINE),
            ts.Censored(ts.Normal(4, 1), lower=0),
            4,
            "domain",
        ),
    ],
)
def test_values_outside_the_domain(score, fcst, obs, place):
    assert_refused(score, fcst, obs, place)


def test_cdfs_of_the_wrong_kind_get_a_hint():
    assert_refused(ts.CdfCRPS([0, 1, 2]), [10, 60, 100], 1, "percent")
    assert_refused(ts.CdfCRPS([0, 1, 2]), [0.9, 0.4, 0], 1, "exceed")


def test_a_cdf_that_falls_by_many_small_steps_is_refused():
    assert_refused(ts.CdfCRPS(np.arange(5000)), 0.5 - 2e-8 * np.arange(5000), 1, "fcst")


@pytest.mark.parametrize("weight", [-1, -1e-4, -1e-300, NAN, INF, None])
@pytest.mark.parametrize("fcst", [0, NAN])
@pytest.mark.parametrize("axis", [None, 0, 1])
def test_bad_case_weights(weight, fcst, axis):
    weights = [[1] * 20, [1] * 13 + [weight] * 7]
    if fcst is NAN and weight in (NAN, None):  # only a missing case may lack its weight
        assert np.isnan(SQUARED.mean(np.full((2, 20), fcst), 0, weights=weights, axis=axis)).all()
        return
    with pytest.raises(ValueError, match=r"weights must .*weights\[1, 13\]"):
        SQUARED.mean(np.full((2, 20), fcst), 0, weights=weights, axis=axis)


def test_shapes_that_do_not_broadcast():
    assert_refused(SQUARED, np.zeros(3), np.zeros(4), "fcst", "(3,)", "obs", "(4,)")
    assert_refused(ts.EnsembleCRPS(), np.zeros((5, 3)), np.zeros(3), "member_axis")
    cut = ts.SquaredError(regions=ts.Partition.rectangular([[1, 2]]))
    assert_refused(cut, np.zeros(3), np.zeros(3), "cuts[0]", "(2,)")
    with pytest.raises(ValueError, match=r"weights has shape \(2,\)"):
        SQUARED.mean(np.zeros(3), 0, weights=[1, 2])


def test_a_column_against_a_row():
    row, column = np.zeros(4), np.zeros((4, 1))
    assert_refused(SQUARED, row, column, "(4,)", "(4, 1)", "obs[..., 0]")
    assert_refused(SQUARED, column, row, "fcst[..., 0]")
    assert_refused(ts.EnsembleCRPS(), np.zeros((4, 7)), column, "obs[..., 0]")
    assert_refused(ts.DistributionCRPS(), ts.Normal(column, 1), row, "fcst.loc")
    with pytest.raises(ValueError, match=re.escape("weights[..., 0]")):
        SQUARED.mean(row, row, weights=column + 1)
    assert SQUARED(row[None], column).shape == (4, 4)


def test_the_wrong_number_of_items():
    assert_refused(ts.EnsembleCRPS(), 1.0, 1.0, "member_axis")
    assert_refused(ts.EnsembleCRPS(member_axis=2), np.zeros((2, 2)), 1, "member_axis=2")
    assert_refused(ts.EnsembleCRPS(member_weights=[1, 2]), [1, 2, 3], 1, "2 members")
    assert_refused(ts.CdfCRPS([0, 1]), [[1], [1]], 1, "2 thresholds")
    assert_refused(ts.QuantileCRPS([0.5]), [1, 2], 1, "1 level")


@pytest.mark.parametrize(
    "values",
    [
        "1",
        ["1", "2"],
        [b"1"],
        [1, None, "2"],
        1j,
        np.array([1 + 0j]),
        np.array(["2020-01-01"], "M8[D]"),
        np.array([1], "m8[s]"),
        [datetime.date(2020, 1, 1)],
        np.ma.array(["a", "b"], mask=[0, 1]),
        pd.Series(["1", "2"]),
        pd.Series(pd.to_datetime(["2020-01-01"], utc=True)),
        pl.Series(["1"]),
        pl.Series([datetime.date(2020, 1, 1)]),
        pa.array(["1"]),
        {"a": 1},
        {1.0},
    ],
    ids=lambda values: type(values).__name__,
)
def test_things_that_are_not_real_numbers(values):
    assert_refused(SQUARED, values, 1, "fcst", error=TypeError)
    assert_refused(SQUARED, 1, values, "obs", error=TypeError)
    with pytest.raises(TypeError, match="weights"):
        SQUARED.mean(1, 1, weights=values)


def test_ragged_lists_and_numbers_too_large():
    assert_refused(SQUARED, [[1, 2], [3]], 1, "fcst")
    assert_refused(SQUARED, [1, 10**400], 1, "fcst[1]")


def test_a_forecast_of_the_wrong_form():
    assert_refused(ts.DistributionCRPS(), [1, 2], 1, "EnsembleCRPS", error=TypeError)
    assert_refused(SQUARED, ts.Normal(0, 1), 1, "fcst", error=TypeError)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"axis": 2}, ValueError, "out of range"),
        ({"axis": -3}, ValueError, "out of range"),
        ({"axis": (0, -2)}, ValueError, "twice"),
        ({"axis": 0.0}, TypeError, "axis"),
        ({"axis": "time"}, TypeError, "axis"),
        ({"reduce_dims": "time"}, ValueError, "xarray"),
        ({"axis": 0, "preserve_dims": "time"}, ValueError, "only one"),
    ],
    ids=str,
)
def test_bad_axes(options, error, words):
    with pytest.raises(error, match=words):
        SQUARED.mean(np.zeros((2, 3)), 0, **options)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        ("QuantileScore(0)", ValueError, "alpha"),
        ("QuantileScore(90)", ValueError, "alpha"),
        ("QuantileScore(nan)", ValueError, "alpha"),
        ("QuantileScore([0.1, 0.9])", TypeError, "alpha"),
        ("QuantileScore('0.5')", TypeError, "alpha"),
        ("QuantileScore(0.5, g=2)", TypeError, "g must be a function"),
        ("ExpectileScore(1)", ValueError, "alpha"),
        ("HuberLoss(0)", ValueError, "nu"),
        ("HuberLoss((1, -1))", ValueError, "nu"),
        ("HuberLoss((1, nan))", ValueError, "nu"),
        ("HuberLoss((1, 2, 3))", ValueError, "nu"),
        ("HuberLoss(1, alpha=1)", ValueError, "alpha"),
        ("TweedieDeviance(0.5)", ValueError, "power"),
        ("TweedieDeviance(inf)", ValueError, "power"),
        ("SquaredError(regions=[10])", TypeError, "Partition.rectangular"),
        ("SquaredError(Weight.arctan(0))", TypeError, "positional"),
        ("EnsembleCRPS(estimator='pwm')", ValueError, "'ecdf', 'fair'"),
        ("EnsembleCRPS(member_axis=0.5)", TypeError, "member_axis"),
        ("EnsembleCRPS(member_weights=[1, -1])", ValueError, r"member_weights\[1\]"),
        ("EnsembleCRPS(member_weights=[1, nan])", ValueError, r"member_weights\[1\]"),
        ("EnsembleCRPS(member_weights=[0, 0])", ValueError, "positive member_weights"),
        ("EnsembleCRPS(estimator='fair', member_weights=[1, 0])", ValueError, "at least 2"),
        ("CdfCRPS([])", ValueError, "thresholds"),
        ("CdfCRPS([0, 1, 1])", ValueError, r"thresholds\[2\]"),
        ("CdfCRPS([0, inf])", ValueError, r"thresholds\[1\]"),
        ("CdfCRPS([0, 1], interpolation='cubic')", ValueError, "'linear', 'step'"),
        ("QuantileCRPS([0.5, 1.1])", ValueError, r"levels\[1\]"),
        ("QuantileCRPS([0.5, 0.5])", ValueError, r"levels\[1\]"),
        ("Normal(0, 0)", ValueError, "scale"),
        ("Logistic(inf, 1)", ValueError, "loc"),
        ("Censored(Normal(0, 1), lower=1, upper=0)", ValueError, "upper"),
        ("Censored([1, 2], lower=0)", TypeError, "distribution"),
        ("set_num_threads(0)", ValueError, "threads"),
        ("set_num_threads(2.0)", TypeError, "threads"),
        ("set_num_threads(10**30)", ValueError, "threads"),
    ],
)
def test_bad_parameters_are_refused_at_once(call, error, words):
    with pytest.raises(error, match=words):
        eval(call, vars(ts) | {"inf": INF, "nan": NAN})


@pytest.mark.parametrize(
    ("variable", "value"), [("TAILSCORE_SIMD", "mmx"), ("TAILSCORE_NUM_THREADS", "many")]
)
def test_a_bad_environment_variable_is_named(variable, value, run_python):
    program = """
        try:
            import tailscore
        except ValueError as error:
            print(error)
    """
    assert f"{variable}={value}" in run_python(program, **{variable: value})
