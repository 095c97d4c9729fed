"""Natural mistakes, which must not pass in silence and must say what to write instead."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import tailscore as ts

MSE = ts.SquaredError()
SPLIT = ts.Partition.rectangular([10])


def along(dim, labels, values=None, **attrs):
    values = np.arange(len(labels)) + 1.0 if values is None else values
    return xr.DataArray(values, {dim: labels}, attrs=attrs)


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: ts.SquaredError([1], [2]), r"SquaredError\(\)\(fcst, obs\)"),
        (lambda: ts.QuantileScore([1], [2], 0.9), r"QuantileScore\(alpha\)\(fcst, obs\)"),
        (lambda: ts.EnsembleCRPS("fair"), "options by keyword"),
        (lambda: ts.SquaredError(SPLIT), "write regions="),
        (lambda: ts.HuberLoss(1, SPLIT[0]), "write regions="),
        (lambda: ts.CdfCRPS(SPLIT), "write regions="),
        (lambda: ts.Score(None), "only the base"),
        (lambda: ts.Accumulator(ts.SquaredError), r"call it, as in SquaredError\(\)"),
        (lambda: MSE.mean([1], [2], skipna="no"), "skipna must be True or False"),
        (lambda: MSE.mean(np.ones(1), np.ones(1), skipna=None), "skipna must be True or False"),
        (lambda: MSE.mean([[1]], 2, axis=np.zeros((1, 1), int)), "axis must be an integer"),
        (lambda: MSE.mean([[1]], 2, axis=np.array([0.0])), "axis must be an integer"),
        (lambda: ts.EnsembleCRPS(member_axis=np.arange(2)), "member_axis must be an integer"),
        (lambda: ts.set_num_threads(np.arange(2)), "must be an integer"),
        (lambda: ts.EnsembleCRPS(member_dim=None), "member_dim must be the name"),
        (lambda: ts.CdfCRPS([0], threshold_dim=0), "threshold_dim must be the name"),
        (lambda: ts.QuantileCRPS([0.5], level_dim=["q"]), "level_dim must be the name"),
        (lambda: ts.Weight.rectangular(10, None), r"b must not be None.*float\('inf'\)"),
        (lambda: ts.Weight.trapezoidal(None, None, 1, 2), r"a must not be None.*'-inf'"),
        (lambda: ts.Partition.rectangular(pd.DataFrame([[5.0, 7.0]])), r"write \[cuts\]"),
        (lambda: ts.Partition.rectangular(pd.Series({"a": 5.0, "b": 7.0})), r"write \[cuts\]"),
        (lambda: ts.Partition.rectangular(pd.Series({40.5: 5.0, 41.5: 7.0})), r"write \[cuts\]"),
        (lambda: ts.Partition.rectangular(xr.Dataset({"a": 5.0})), r"write \[cuts\]"),
        (lambda: ts.Partition.trapezoidal([{1: 5, 2: 7}]), r"ramps\[0\] must be a list"),
        (lambda: ts.Weight.piecewise_linear(pd.DataFrame([[5, 7]]), [0, 1]), "must be a list"),
    ],
)
def test_a_wrong_kind_of_argument_gets_advice(call, advice):
    with pytest.raises(TypeError, match=advice):
        call()


@pytest.mark.parametrize("score", [MSE, ts.EnsembleCRPS(), ts.QuantileCRPS([0.5])])
@pytest.mark.parametrize(
    "fcst", [ts.Normal(0, 1), ts.Censored(ts.Logistic(0, 1), lower=0), stats.norm(), [stats.norm()]]
)
def test_a_distribution_is_sent_to_its_score(score, fcst):
    with pytest.raises(TypeError, match="DistributionCRPS"):
        score.mean(fcst, 0)


@pytest.mark.parametrize("axis", [np.array([0, 1]), range(2), [np.int8(1), 0]])
def test_axes_may_be_any_sequence(axis):
    errors = np.arange(8.0).reshape(2, 2, 2)
    assert_array_equal(ts.AbsoluteError().mean(errors, 0, axis=axis, skipna=np.True_), [3, 4])


def test_cuts_may_come_from_quantile():
    obs = pd.Series([0.0, 10, 20])
    for cuts in (obs.quantile([0.25, 0.75]), pd.Series([5, 15])):
        assert ts.Partition.rectangular(cuts) == ts.Partition.rectangular([5, 15])


@pytest.mark.parametrize("column", [pl.Series, pa.array, np.ma.masked_invalid])
def test_distributions_of_columns_compare(column):
    first, same, other = (ts.Normal(column([np.nan, x]), 1) for x in (1.0, 1.0, 2.0))
    assert first == same
    assert first != other


@pytest.mark.parametrize("container", [list, np.array, pd.Series, pl.Series])
def test_point_forecasts_do_not_pass_for_one_ensemble(container):
    with pytest.warns(UserWarning, match="fcst has the shape of obs"):
        scores = ts.EnsembleCRPS()(container([1.0, 3.0]), container([2.0, 2.0]))
    assert_array_equal(scores, [0.5, 0.5])


def test_one_ensemble_may_serve_every_case():
    crps = ts.EnsembleCRPS()
    assert_array_equal(crps([[1, 3]], [2, 2]), [0.5, 0.5])
    assert_array_equal(crps([1, 3], [2, 2, 2]), [0.5, 0.5, 0.5])
    assert_array_equal(crps(along("member", [0, 1], [1, 3]), along("time", [5, 6], [2, 2])), 0.5)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (["a", "b"], ["b", "a"]),
        ([10, 20], [10, 20]),
        (np.arange(1954, 2018, dtype="f4"), np.arange(1948, 2016)),
    ],
)
def test_one_axis_under_two_names(ours, theirs):
    with pytest.warns(UserWarning, match="has the dimension 'x' and obs has 'y'"):
        MSE(along("x", ours), along("y", theirs))


@pytest.mark.parametrize(("ours", "theirs"), [([1, 2], [1, 2, 3]), ([24, 48], [48, 50, 52])])
def test_labels_that_match_by_chance(ours, theirs):
    assert MSE(along("lead", ours), along("station", theirs)).shape == (2, 3)


@pytest.mark.parametrize(
    "average",
    [
        lambda score, x, w: score.mean(x, 0, weights=w),
        lambda score, x, w: score.mean(x.chunk(), 0, weights=w, preserve_dims="lat"),
        lambda score, x, w: ts.Accumulator(score).update(x, 0, weights=w),
        lambda score, x, w: ts.compare(score, {"A": x}, 0, weights=w),
        lambda score, x, w: ts.murphy(score, {"A": x}, 0, weights=w),
    ],
)
def test_averaging_over_a_dimension_that_no_case_has(average):
    fcst, stray = along("lat", [10.0, 20.0]), along("latitude", [10.0, 20.0])
    with pytest.warns(UserWarning, match="weights has the dimension 'latitude'"):
        average(MSE, fcst, stray)
    with pytest.warns(UserWarning, match=r"cuts\[0\] has the dimension 'latitude'"):
        average(ts.SquaredError(regions=ts.Partition.rectangular([stray])), fcst, None)


def test_a_dimension_that_no_case_has_may_be_kept():
    fcst = along("lat", [10.0, 20.0])
    masks = xr.DataArray([[1, 0], [0, 1]], dims=["basin", "lat"])
    assert_array_equal(MSE.mean(fcst, 0, weights=masks, preserve_dims="basin"), [1, 4])
    records = ts.compare(MSE, {"A": fcst}, 0, weights=masks, by="basin").to_records()
    assert [record["mean"] for record in records] == [1, 4]


@pytest.mark.parametrize("key", ["time", "by"])
def test_labels_along_a_dimension_that_no_case_has(key):
    fcst, labels = along("init", [1, 2]), along("valid", [1, 2], ["a", "b"])
    with pytest.raises(ValueError, match=f"{key} has the dimension 'valid', which the cases lack"):
        ts.compare(MSE, {"A": fcst}, 0, **{key: labels})


@pytest.mark.parametrize("library", [pd, pl])
def test_time_is_not_several_columns(library):
    table = library.DataFrame({"year": [1, 1, 2], "month": [1, 2, 1]})
    with pytest.raises(TypeError, match="time must be one key"):
        ts.compare(MSE, {"A": table["year"]}, 0, time=table)
    result = ts.compare(MSE, {"A": table["year"], "B": 0}, 0, time=table[["month"]])
    assert result.to_records()[0]["n_times"] == 2


@pytest.mark.parametrize(
    ("labels", "noted"),
    [
        (["2020-01-2", "2020-01-10"], True),
        (["2020-01-02 9:00", "2020-01-02 10:00"], True),
        (["2020-01-02T09:00:00.5Z", "2020-01-02T10:00:00.5Z"], False),
    ],
)
def test_dates_as_text_sort_only_if_padded(labels, noted):
    notes = ts.compare(MSE, {"A": [1, 2]}, 0, time=labels).notes
    assert any("time labels are text" in note for note in notes) == noted


def test_knots_in_other_units():
    obs, kelvin = along("x", [1, 2], units="degC"), along("x", [1, 2], units="K")
    with pytest.warns(UserWarning, match=r"cuts\[0\] has units 'K' but obs has 'degC'"):
        ts.SquaredError(regions=ts.Partition.rectangular([kelvin]))(obs, obs)
    assert_array_equal(ts.SquaredError(regions=ts.Weight.normal(obs, kelvin))(obs, obs), 0)


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"q10": [1], "q5": [0], "q90": [3]}),
        pl.DataFrame({"q10": [1], "q5": [0], "q90": [3]}),
        pa.table({"level_0.9": [3], "level_0.05": [0], "level_0.1": [1]}),
        xr.DataArray([[1, 0, 3]], {"quantile": ["10%", "5%", "90%"]}, ["case", "quantile"]),
        pd.DataFrame([[3, 0, 1]], columns=pd.MultiIndex.from_product([["x"], [0.9, 0.05, 0.1]])),
        pd.DataFrame({"low_3": [0], "mid_2": [1], "high_1": [3]}),
    ],
)
def test_quantiles_pair_by_the_levels_in_their_names(table):
    pinball = [0.05 * 2, 0.1 * 1, 0.1 * 1]
    assert_allclose(ts.QuantileCRPS([0.05, 0.1, 0.9]).mean(table, 2), 2 * np.mean(pinball))


@pytest.mark.parametrize("table", [pl.DataFrame, pa.table])
def test_columns_whose_names_contradict_their_order(table):
    with pytest.raises(ValueError, match="levels of fcst are labelled"):
        ts.QuantileCRPS([0.1, 0.9])(table({"0.2": [1], "0.8": [3]}), 2)
    with pytest.raises(ValueError, match="neither by name nor in order"):
        MSE(table({"a": [1], "b": [2]}), table({"b": [2], "c": [1]}))


GRID = xr.DataArray(np.eye(2), {"time": [5, 6], "station": ["a", "b"]})


@pytest.mark.parametrize(
    ("fcst", "obs"),
    [
        (GRID.stack(case=["time", "station"]), GRID),
        (GRID, GRID.swap_dims(time="step")),
        (GRID.to_series(), GRID.to_pandas()),
    ],
)
def test_a_dimension_that_is_a_coordinate_elsewhere(fcst, obs):
    with pytest.warns(UserWarning, match="only a coordinate or index level"):
        MSE.mean(fcst, obs)


def test_member_weights_keep_their_labels_under_any_name():
    crps = ts.EnsembleCRPS(member_weights=along("number", [5, 6], [3, 1]))
    assert crps(along("member", [6, 5], [3, 1]), 1) == 0.125


def test_dates_read_as_text_are_pooled():
    days = ["2020-01-03", "2020-01-01", "2020-01-02"]
    index = pd.MultiIndex.from_product([["a", "b"], days], names=["station", "day"])
    fcst = pd.Series(np.arange(6.0), index)
    for rows in (fcst, fcst.droplevel("station")):
        (record,) = ts.compare(MSE, {"A": rows, "B": 0}, 0).to_records()
        assert record["n_times"] == 3


@pytest.mark.parametrize(
    "make", [lambda a: stats.Normal(mu=a, sigma=a), lambda a: stats.Normal() + a]
)
def test_labels_that_scipy_drops(make):
    fcst = make(pd.Series({"a": 1.0, "b": 5.0}))
    with pytest.warns(UserWarning, match="random variables may drop the labels"):
        ts.DistributionCRPS()(fcst, pd.Series({"b": 5.0, "a": 1.0}))
