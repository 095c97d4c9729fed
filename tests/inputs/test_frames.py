"""pandas, polars, Arrow, nullable and masked inputs."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import tailscore as ts
from support.containers import SPLIT, assert_close, split_squared_error
from tailscore._base.floats import as_floats
from tailscore._scoring.inputs.cases import as_systems

MSE = ts.SquaredError()
NAN = np.nan

WITH_A_NULL = {
    "list": [1, None, 0],
    "list with NA": [1, pd.NA, 0],
    "masked": np.ma.array([1, 7, 0], mask=[0, 1, 0]),
    "masked infinity": np.ma.masked_invalid([1, np.inf, 0]),
    "pandas Int8": pd.Series([1, None, 0], dtype="Int8"),
    "pandas Float32": pd.Series([1, None, 0], dtype="Float32"),
    "pandas boolean": pd.Series([True, None, False], dtype="boolean"),
    "pandas object": pd.Series([1, None, 0], dtype=object),
    "pandas category": pd.Series([1, None, 0], dtype="category"),
    "pandas sparse": pd.Series([1, NAN, 0], dtype="Sparse[float]"),
    "pandas Arrow": pd.Series([1, None, 0], dtype="int32[pyarrow]"),
    "pandas array": pd.array([1, None, 0], dtype="UInt64"),
    "pandas Index": pd.Index([1, None, 0], dtype="Int64"),
    "xarray nullable": xr.DataArray(pd.array([1, None, 0], dtype="Int64")),
    "polars UInt8": pl.Series([1, None, 0], dtype=pl.UInt8),
    "polars Int128": pl.Series([1, None, 0], dtype=pl.Int128),
    "polars Float32": pl.Series([1, None, 0], dtype=pl.Float32),
    "polars Boolean": pl.Series([True, None, False]),
    "polars Decimal": pl.Series([Decimal("1.0"), None, Decimal(0)]),
    "Arrow int": pa.array([1, None, 0]),
    "Arrow float": pa.array([9.0, 1.0, None, 0.0])[1:],
    "Arrow bool": pa.array([True, None, False]),
    "Arrow decimal": pa.array([Decimal("1.0"), None, Decimal(0)]),
    "Arrow dictionary": pa.array([1, None, 0]).dictionary_encode(),
    "Arrow chunks": pa.chunked_array([[1.0], [None, 0.0]]),
}


@pytest.mark.parametrize("column", WITH_A_NULL.values(), ids=WITH_A_NULL)
def test_a_null_is_a_missing_case(column):
    assert_close(MSE(column, [3, 3, 3]), [4, NAN, 9])
    assert MSE.mean([3, 3, 3], column) == 6.5
    assert np.isnan(MSE.mean(column, 3, skipna=False))
    above = ts.AbsoluteError(regions=ts.Weight.rectangular(column, np.inf))
    assert_close(above(5, -5), [4, NAN, 5])


@pytest.mark.parametrize("column", [pl.Series([None]), pa.nulls(1), pd.Series([None])], ids=type)
def test_a_column_of_nulls_has_no_mean(column):
    assert np.isnan(MSE.mean(column, 0))


def test_masks_survive_in_nested_lists():
    row = np.ma.array([1, 7], mask=[0, 1])
    assert_close(MSE([[row], [row]], 0), [[[1, NAN]]] * 2)
    assert_close(MSE([1, np.ma.masked], 0), [1, NAN])


DAY = datetime.date(2020, 1, 1)


@pytest.mark.parametrize(
    "column",
    [
        pd.Series(["1"]),
        pd.Series(["1"], dtype="category"),
        pd.Series(pd.to_datetime([DAY], utc=True)),
        pd.Series(pd.to_timedelta([1])),
        pd.DataFrame({"a": [1.0], "b": pd.to_datetime([DAY])}),
        pl.Series(["1"]),
        pl.Series([DAY]),
        pl.DataFrame({"a": [1.0], "b": [DAY]}),
        pa.array(["1"]),
        pa.array([DAY]),
        pa.table({"a": [1.0], "b": [DAY]}),
    ],
    ids=type,
)
def test_columns_that_are_not_numbers_are_refused(column):
    with pytest.raises(TypeError, match=r"fcst.* must hold real numbers"):
        MSE(column, 0)


@pytest.mark.parametrize("make", [pd.Series, pl.Series, pa.array])
def test_float_columns_are_read_in_place(make):
    column = make(np.arange(5, dtype="f4"))
    assert np.shares_memory(as_floats("x", column), column.to_numpy())


MEMBERS = {"a": [1, 0], "b": [3.0, 0.0], "c": [None, 2]}
ROWS = [[1, 3, None], [0, 0, 2]]


@pytest.mark.parametrize(
    "members",
    [
        pd.DataFrame(MEMBERS).convert_dtypes(),
        pl.DataFrame(MEMBERS),
        pa.table(MEMBERS),
        pa.record_batch(MEMBERS),
        pl.Series(ROWS, dtype=pl.Array(pl.Int64, 3)),
        pl.Series([[1, 3], [0, 0, 2]]),
        pa.array(ROWS, pa.list_(pa.float32(), 3)),
        pa.chunked_array([[[1, 3]], [[0, 0, 2]]]),
    ],
    ids=type,
)
def test_an_ensemble_as_columns_or_as_lists(members):
    assert_close(ts.EnsembleCRPS()(members, [2, 0]), [0.5, 2 / 9])


@pytest.mark.parametrize("make", [pl.Series, pa.array])
def test_a_null_or_empty_list_has_no_members(make):
    assert_close(ts.EnsembleCRPS()(make([None, [1, 3], []]), 2), [NAN, 0.5, NAN])


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table])
def test_frames_without_an_index_pair_columns_by_name_and_a_column_with_the_rows(make):
    fcst = make({"a": [1, 2], "b": [3, 5]})
    assert_close(MSE(fcst, make({"b": [3, 4], "a": [1, 0]})), [[0, 0], [4, 1]])
    assert_close(MSE(fcst, fcst["a"]), [[0, 4], [0, 9]])
    indexed = pd.DataFrame({"b": [3, 5], "a": [1, 2]})
    assert MSE.mean(fcst, indexed) == 0
    assert_close(MSE(indexed, fcst["a"]), [[4, 0], [9, 0]])
    assert_close(MSE.mean(fcst, 0, weights=fcst["a"], axis=0), [9 / 3, 59 / 3])
    for columns in ({"0.7": [3], "0.1": [1]}, {"q10": [1], "q70": [3]}):
        assert_close(ts.QuantileCRPS([0.1, 0.7])(make(columns), 4), [0.1 * 3 + 0.7 * 1])
    weighted = ts.EnsembleCRPS(member_weights=xr.DataArray([3, 1], {"member": ["p", "q"]}))
    assert_close(weighted(make({"q": [3], "p": [1]}), 1), [0.125])


def test_series_align_by_index_and_results_keep_it():
    fcst = pd.Series([1.0, -2, 3], pd.Index(list("abc"), name="station"), name="model")
    obs = pd.Series([0.0, 1, 2], list("cab"))
    pd.testing.assert_series_equal(MSE(fcst, obs), pd.Series([0.0, 16, 9], fcst.index))
    parts = split_squared_error([1, -2, 3], [1, 2, 0])
    expected = pd.DataFrame(parts.T, fcst.index, pd.Index(["low", "high"], name="region"))
    pd.testing.assert_frame_equal(SPLIT(fcst, obs), expected)
    assert_close(SPLIT.mean(fcst, obs), parts.mean(axis=1))
    mean = MSE.mean(fcst, obs, weights=pd.Series([1, 0, 3], list("cba")))
    assert isinstance(mean, float) and mean == 9 / 4


def test_rows_without_a_partner():
    with pytest.warns(UserWarning, match="1 of the 3 in fcst, 2 of the 4 in obs"):
        result = MSE(pd.Series([1, 2, 3]), pd.Series([0, 0, 0, 0], [4, 3, 2, 1]))
    assert result.to_dict() == {1: 4, 2: 9}
    with pytest.raises(ValueError, match="no label in common"):
        MSE(pd.Series([1], ["a"]), pd.Series([1]))


def test_time_zones():
    times = pd.date_range("2020-01-01", periods=3, freq="h", tz="UTC")
    fcst = pd.Series([1, 2, 3], times)
    assert_close(MSE(fcst, fcst.tz_convert("Asia/Tokyo")[::-1]), [0, 0, 0])
    with pytest.raises(ValueError, match="no label in common"):
        MSE(fcst, fcst.tz_localize(None))


def test_forecast_rows_may_share_an_observation_but_not_have_two():
    fcst, obs = pd.Series([1, 2, 3], list("aba")), pd.Series([0, 1], list("ba"))
    pd.testing.assert_series_equal(MSE(fcst, obs), pd.Series([0.0, 4, 4], list("aba")))
    with pytest.raises(ValueError, match=r"obs repeats \['a'\]"):
        MSE(obs, fcst)


def test_index_levels_pair_by_name():
    index = pd.MultiIndex.from_product([[1, 2], [0.1, 0.3]], names=["lead", "lat"])
    fcst = pd.Series([1.0, 2, 3, 4], index)
    by_lat = pd.Series([2, 1], pd.Index([0.3, 0.1], name="lat"))
    pd.testing.assert_series_equal(MSE(fcst, by_lat), pd.Series([0.0, 0, 4, 4], index))
    pd.testing.assert_series_equal(MSE(by_lat, fcst), pd.Series([0.0, 0, 4, 4], index))
    assert_close(MSE(fcst, fcst.swaplevel().sort_index()), np.zeros(4))
    rounded = fcst.set_axis(index.set_levels(np.array([0.1, 0.3], "f4"), level="lat"))
    assert_close(MSE(fcst, rounded), np.zeros(4))
    with pytest.raises(ValueError, match=r"levels of obs, \[None\], must be among"):
        MSE(fcst, by_lat.rename_axis(None))


def test_levels_in_another_order_are_not_taken_for_equal():
    index = pd.MultiIndex.from_product([[0, 1], [0, 1]], names=["row", "column"])
    fcst = pd.Series([1.0, 2, 3, 4], index)
    assert_close(MSE(fcst, fcst.swaplevel().sort_index()), np.zeros(4))


def test_data_frames_align_on_both_axes():
    fcst = pd.DataFrame([[1.0, 2], [3, 4], [5, 6]], list("abc"), list("xy"))
    obs = fcst.iloc[::-1, ::-1] * 0.5
    pd.testing.assert_frame_equal(MSE(fcst, obs), fcst**2 / 4)
    pd.testing.assert_series_equal(MSE.mean(fcst, obs, axis=0), (fcst**2 / 4).mean())
    parts = SPLIT(fcst, obs)
    pd.testing.assert_frame_equal(parts["low"] + parts["high"], fcst**2 / 4)
    pd.testing.assert_frame_equal(MSE(fcst, obs.x), fcst.sub(fcst.x / 2, axis=0) ** 2)
    by_column = ts.SquaredError(regions=ts.Partition.rectangular([obs.max()]))
    assert_close(
        by_column(fcst, obs)["≥ threshold"], split_squared_error(fcst, fcst / 2, [2.5, 3])[1]
    )


def test_quantile_columns_and_member_weights_pair_by_label():
    score, obs = ts.QuantileCRPS([0.1, 0.7]), pd.Series([4], ["a"])
    for columns in ({0.7: 3, 0.1: 1}, {"0.7": 3, "0.1": 1}, {"q10": 1, "q70": 3}, {0: 1, 1: 3}):
        assert_close(score(pd.DataFrame(columns, ["a"]), obs), [1.0])
    weighted = ts.EnsembleCRPS(member_weights=pd.Series({"p": 3, "q": 1}), member_axis=0)
    assert_close(weighted(pd.DataFrame({"a": {"q": 3, "p": 1}}), obs - 3), [0.125])


def test_an_error_gives_the_position_in_the_users_own_series():
    with pytest.raises(ValueError, match=r"obs\.iloc\[0\] is inf"):
        MSE(pd.Series([1, 2, 3]), pd.Series([np.inf, 0, 0], [2, 0, 1]))


def dataset(columns):
    return pd.DataFrame(columns).to_xarray()


@pytest.mark.parametrize("make", [dict, pd.DataFrame, pl.DataFrame, pa.table, dataset])
def test_the_columns_of_a_frame_are_systems(make):
    systems, obs = make({"A": [1.0, 2.0, 9.0], "B": [3.0, 5.0, None]}), [0, 1, 2]
    comparison = ts.compare(MSE, systems, obs, method="iid")
    (record,) = comparison.to_records()
    assert (record["mean"], record["reference_mean"], comparison.n_dropped) == (1, 12.5, 1)
    curves = ts.murphy(MSE, systems, obs, thresholds=[2.5]).curves
    assert {name: list(curve) for name, curve in curves.items()} == {"A": [0], "B": [1]}


def test_bad_systems():
    with pytest.raises(TypeError, match="must map names to forecasts"):
        as_systems(np.zeros((2, 2)))
    with pytest.raises(ValueError, match="at least one"):
        as_systems({})
    with pytest.raises(ValueError, match="two forecast systems called 'A'"):
        as_systems(pd.DataFrame([[1, 2]], columns=["A", "A"]))
    with pytest.raises(TypeError, match=r"collect\(\)"):
        as_systems(pl.LazyFrame({"A": [1]}))


def test_pandas_needs_neither_xarray_nor_dask(run_python):
    program = """
        import sys, pandas as pd, tailscore as ts
        x = pd.Series([1.0])
        ts.SquaredError()(x, x), ts.Accumulator(ts.SquaredError()).update(x, x)
        print({"xarray", "dask"} & set(sys.modules))
    """
    assert run_python(program) == "set()"
