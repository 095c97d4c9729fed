"""Running totals in memory."""

import copy
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailscore as ts
from support.containers import SPLIT, along, assert_close, fields, split_squared_error

MSE = ts.SquaredError()


def filled(score, *args, **options):
    acc = ts.Accumulator(score)
    acc.update(*args, **options)
    return acc


def test_with_no_cases_the_mean_is_nan():
    assert np.isnan(ts.Accumulator(MSE).mean)
    for acc in (ts.Accumulator(SPLIT), filled(SPLIT, [], []), filled(SPLIT, np.nan, 1)):
        assert_close(acc.mean, [np.nan, np.nan])
        assert acc.count == 0
    assert np.isnan(filled(MSE, 1, 0, weights=0).mean)


@pytest.mark.parametrize("axis", [None, 0, (0, 2)])
def test_batches_and_merges_give_the_mean_of_all(axis):
    rng = np.random.default_rng(0)
    x, y, weights = rng.normal(size=(3, 20, 3, 4))
    x[rng.random(x.shape) < 0.2] = np.nan
    first, second, total = (ts.Accumulator(SPLIT) for _ in range(3))
    for acc, rows in [(first, slice(1)), (second, slice(1, 12)), (first, slice(12, 20))]:
        acc.update(x[rows], y[rows], axis=axis, weights=weights[rows] ** 2)
    for other in (first, ts.Accumulator(SPLIT), second):
        total.merge(other)
    used = weights**2 * ~np.isnan(x)
    expected = [np.nansum(part * used, axis) / used.sum(axis) for part in split_squared_error(x, y)]
    assert_close(total.mean, expected)
    np.testing.assert_array_equal(total.count, (~np.isnan(x)).sum(axis))
    assert np.sum(second.count) == (~np.isnan(x[1:12])).sum()


def test_totals_do_not_drift():
    acc, small = filled(ts.AbsoluteError(), 2.0**53, 0), filled(ts.AbsoluteError(), 0.1, 0)
    for _ in range(2000):
        acc.merge(small)  # in float64 alone each of these would be lost
    exact = (2**53 + 2000 * Fraction(0.1)) / 2001
    assert abs(Fraction(acc.mean) - exact) <= math.ulp(acc.mean)
    assert repr(acc) == "<Accumulator of AbsoluteError() with 2,001 cases>"


def test_an_infinite_score_stays_infinite():
    acc = filled(ts.LogLoss(), 0.0, 1)
    acc.update(0.5, 1)
    assert (acc.mean, acc.count) == (np.inf, 2)


def test_failures_leave_the_totals_as_they_were():
    acc = filled(MSE, [[1, 2]], 0, axis=0)
    for error, message, fail in [
        (ValueError, "is inf", lambda: acc.update([[1, np.inf]], 0, axis=0)),
        (TypeError, "strings", lambda: acc.update([["a", "b"]], 0, axis=0)),
        (ValueError, r"shape \(2,\).* shape \(1,\)", lambda: acc.update([[1]], 0, axis=0)),
        (ValueError, r"shape \(2,\).* shape \(\)", lambda: acc.merge(filled(MSE, 1, 0))),
        (
            ValueError,
            "different shapes",
            lambda: acc.update(along("x", [0, 1], [1, 2]), 0, axis=()),
        ),
        (ValueError, "different scores", lambda: acc.merge(ts.Accumulator(SPLIT))),
        (TypeError, "must be an Accumulator", lambda: acc.merge(MSE)),
        (TypeError, "is a Dataset", lambda: acc.update(xr.Dataset({"a": 1}), 0)),
    ]:
        with pytest.raises(error, match=message):
            fail()
        assert (acc.mean.tolist(), acc.count.tolist()) == ([1, 4], [1, 1])


def test_weights_whose_sum_overflows_are_refused():
    acc = filled(MSE, 0.5, 0, weights=1e308)
    for batch in ([0.5], [0.5, 0.5]):
        with pytest.raises(ValueError, match="sum of the weights is too large"):
            acc.update(batch, 0, weights=1e308)
    assert (acc.mean, acc.count) == (0.25, 1)


def test_scores_differ_by_any_parameter():
    def above(cut):
        return ts.Accumulator(ts.SquaredError(regions=ts.Weight.rectangular(cut, np.inf)))

    above(np.arange(40)).merge(above(np.arange(40.0)))
    with pytest.raises(ValueError, match="but with different arrays"):
        above(np.arange(40)).merge(above(np.arange(40) + 1))
    with pytest.raises(ValueError, match=r"QuantileScore\(0.1\) and QuantileScore\(0.2\)"):
        ts.Accumulator(ts.QuantileScore(0.1)).merge(ts.Accumulator(ts.QuantileScore(0.2)))
    with pytest.raises(ValueError, match="different scores"):
        ts.Accumulator(ts.QuantileScore(0.1, g=np.exp)).merge(ts.Accumulator(ts.QuantileScore(0.1)))
    with pytest.raises(TypeError, match="must be a score"):
        ts.Accumulator(ts.SquaredError)


def test_results_and_copies_are_independent():
    acc = filled(MSE, [[1, 2]], 0, axis=0)
    acc.count[:], acc.mean[:] = 9, 9
    for twin in (copy.copy(acc), pickle.loads(pickle.dumps(acc))):
        twin.update([[3, 4]], 0, axis=0)
        assert twin.mean.tolist() == [5, 10]
    assert (acc.mean.tolist(), acc.count.tolist()) == ([1, 4], [1, 1])


def test_threads_may_share_an_accumulator():
    acc = ts.Accumulator(ts.AbsoluteError())
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda i: acc.update(np.full(5000, i), 0, axis=()), range(200)))
    assert (acc.count == 200).all() and (acc.mean == 99.5).all()


def test_labelled_totals_keep_their_labels_and_add_by_them():
    fcst, obs = fields()
    fcst = fcst.assign_coords(
        zone=("lat", list("abcd")), filed=fcst.time + fcst.lead.astype("m8[D]")
    )
    acc = ts.Accumulator(SPLIT)
    for day in range(6):
        today = fcst[day].isel(lat=np.roll(range(4), day))
        acc.update(today.T.chunk(2) if day % 2 else today, obs[day], preserve_dims="all")
    assert_close(acc.mean, split_squared_error(fcst, obs.values[:, None]).mean(1))
    assert acc.mean.dims == ("region", "lead", "lat")
    assert set(acc.mean.coords) == {"region", "lead", "lat", "zone"}
    xr.testing.assert_equal(acc.count, fcst.drop_vars("filed").count("time"))


def test_totals_with_other_labels_are_refused():
    acc = filled(MSE, along("x", list("ab"), [1, 2]), 0, axis=())
    for other, message in [
        (along("x", list("ac"), [1, 2]), r"has nothing at \[c\]"),
        (along("x", list("cd"), [1, 2]), "no label in common"),
        (along("x", list("aa"), [1, 2]), "repeats"),
        (along("x", list("abc"), [1, 2, 3]), "different shapes"),
        (along("y", list("ab"), [1, 2]), "different shapes"),
        (pd.Series([1, 2], list("ab")), "different shapes"),
    ]:
        with pytest.raises(ValueError, match=message):
            acc.update(other, 0, axis=())
    assert_close(acc.mean, [1, 4])
    with pytest.raises(ValueError, match="adds the dimension 'region'"):
        filled(SPLIT, along("region", list("ab"), [1, 2]), 0, axis=())


def test_a_total_of_all_cases_takes_any_container():
    acc = filled(SPLIT, [3.0], 1)
    acc.update(pd.Series([3.0]), 1)
    assert type(acc.count) is int
    acc.update(along("x", [0], [3]), 1)
    acc.update(3, 1)
    assert (acc.mean.sel(region="high"), acc.count) == (4, 4)


def test_pandas_totals():
    frame = pd.DataFrame({"a": [1.0, 3], "b": [2, np.nan]})
    acc = filled(MSE, frame, 0, axis=0)
    acc.update(frame[["b", "a"]], 0, axis=0)
    pd.testing.assert_series_equal(acc.mean, (frame**2).mean())
    pd.testing.assert_series_equal(acc.count, 2 * frame.count())


class TestThresholdsForEachBatch:
    @pytest.mark.parametrize(
        "regions_at",
        [
            lambda cuts: ts.Partition.trapezoidal([(cuts, cuts + 1), (9, 9)], names=list("abc")),
            lambda cuts: ts.Partition.split(ts.Weight.normal(cuts).complement()),
            lambda cuts: ts.Thresholds([cuts, 0.5], weights=[1, 2]),
        ],
    )
    def test_batches_merges_and_files_give_the_mean_of_all(self, regions_at, rng, tmp_path):
        fcst, obs, cuts = rng.normal(size=(3, 21))
        first, second, whole = (ts.Accumulator(ts.QuantileScore(0.9)) for _ in range(3))
        for acc, batch in (first, slice(8)), (first, slice(8, 20)), (second, slice(20, 21)):
            acc.update(fcst[batch], obs[batch], regions=regions_at(cuts[batch]))
        second.save(tmp_path / "second.json")
        whole.merge(pickle.loads(pickle.dumps(first)))
        whole.merge(ts.Accumulator.load(tmp_path / "second.json"))
        whole.merge(ts.Accumulator(ts.QuantileScore(0.9)))  # a worker that had no batch
        assert_close(whole.mean, ts.QuantileScore(0.9, regions=regions_at(cuts)).mean(fcst, obs))
        assert whole.count == 21

    def test_another_score_is_still_refused(self):
        def at(*cuts):
            return ts.Partition.rectangular(list(cuts))

        acc = filled(ts.SquaredError(regions=at([2], 9)), [5], [1])
        acc.update([5, 5], [1, 1], regions=at([2, 2], 9))
        for other in at([2], 8), at(2, 9), at([2]), ts.Thresholds([[2], 9]):
            with pytest.raises(ValueError, match="only in their arrays"):
                acc.update([0], [1], regions=other)
        with pytest.raises(ValueError, match="give regions="):
            acc.update([0], [1])
        with pytest.raises(ValueError, match="different scores"):
            acc.merge(filled(ts.AbsoluteError(), [0], [1], regions=at([2], 9)))
        with pytest.raises(ValueError, match="only in their arrays"):
            filled(MSE, [0], [1]).update([0], [1], regions=at([2]))
        assert (acc.mean.tolist(), acc.count) == ([1, 15, 0], 3)

    def test_a_failed_first_update_fixes_no_regions(self):
        acc = ts.Accumulator(MSE)
        with pytest.raises(ValueError, match="finite"):
            acc.update([np.inf], [1], regions=ts.Partition.rectangular([[2]]))
        assert acc.score == MSE
