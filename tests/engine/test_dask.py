"""dask arrays, bare and inside xarray."""

import operator
import pickle
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import tailscore as ts
from support.containers import (
    SPLIT,
    Reads,
    assert_close,
    ensemble_crps,
    fields,
    murphy_of_the_mean,
    nothing_computed,
    split_squared_error,
)
from tailscore._scoring.engine import drivers, lazy
from tailscore._scoring.engine.cases import Operand
from tailscore._scoring.inputs.cases import checked_cases

MSE = ts.SquaredError()


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def randomly_chunked(rng, array):
    if rng.random() < 0.25:
        return array
    cuts = (np.sort(rng.integers(0, size + 1, rng.integers(3))) for size in array.shape)
    chunks = (np.diff([0, *ends, size]) for ends, size in zip(cuts, array.shape, strict=True))
    return da.from_array(array, tuple(tuple(sizes.tolist()) for sizes in chunks))


@pytest.mark.parametrize("seed", range(25))
def test_any_chunks_and_broadcasting(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(1, 6, rng.integers(4)))

    def operand():
        part = [size if rng.random() < 0.7 else 1 for size in shape[rng.integers(len(shape) + 1) :]]
        return np.asarray(rng.normal(size=part))

    x, y, cut, weights = np.asarray(rng.normal(size=shape)), operand(), operand(), operand() ** 2
    x[rng.random(shape) < 0.2] = np.nan
    axis = tuple(int(i) for i in np.flatnonzero(rng.random(len(shape)) < 0.6))
    lazy = [randomly_chunked(rng, np.asarray(array)) for array in (x, y, cut, weights)]
    lazy[0] = da.asarray(lazy[0])
    with nothing_computed():
        score = ts.SquaredError(regions=ts.Partition.rectangular([lazy[2]]))
        each = score(*lazy[:2])
        means = [score.mean(*lazy[:2], weights=lazy[3], axis=axis, skipna=s) for s in (True, False)]
    parts = split_squared_error(x, y, cut)
    used = np.where(np.isnan(parts), 0, weights)
    over = tuple(1 + i for i in axis)
    with np.errstate(invalid="ignore"):
        expected = [add(parts * weights, over) / used.sum(over) for add in (np.nansum, np.sum)]
    for result, wanted in zip([each, *means], [parts, *expected], strict=True):
        assert (result.shape, result.dtype) == (wanted.shape, np.float64)
        assert_close(result.compute(), wanted)


def test_members_may_be_chunked_along_any_axis():
    rng = np.random.default_rng(0)
    members, y = rng.normal(size=(5, 7, 4)), rng.normal(size=(5, 4))
    expected = ensemble_crps(np.moveaxis(members, 1, -1), y)
    score = ts.EnsembleCRPS(member_axis=1)
    assert_close(score(da.from_array(members, (2, 3, 3)), y).compute(), expected)
    assert_close(score.mean(members, da.from_array(y, 2), axis=1).compute(), expected.mean(1))
    climate = da.from_array(members[0, :, 0], 2)
    assert_close(ts.EnsembleCRPS()(climate, y).compute(), ensemble_crps(members[0, :, 0], y))


def forecasts_of_every_kind(x):
    from scipy import stats

    steps = np.array([-1.0, 0.0, 1.0])
    return [
        (ts.QuantileScore(0.3), x),
        (ts.ExpectileScore(0.3, phi_prime=np.sinh), x),
        (ts.HuberLoss(0.5, regions=ts.Weight.normal(x * 0.5, abs(x) + 1)), x),
        (ts.AbsoluteError(regions=ts.Weight.from_function(lambda t: 1 / (1 + t * t))), x),
        (ts.TweedieDeviance(1.5), abs(x) + 1),
        (ts.EnsembleCRPS(estimator="fair"), x[:, None] + steps),
        (ts.QuantileCRPS([0.1, 0.5, 0.9]), x[:, None] + steps),
        (ts.CdfCRPS(steps), 1 / (1 + np.exp(x[:, None] - steps))),
        (ts.DistributionCRPS(), ts.Censored(ts.Logistic(x, 2), lower=x - 9)),
        (ts.DistributionCRPS(), ts.Censored(stats.t(5), upper=x + 9)),
    ]


@pytest.mark.parametrize("kind", range(10))
def test_every_kind_of_score_is_lazy_pickles_and_agrees_with_memory(kind):
    import cloudpickle

    x, y = np.linspace(-2, 2, 7), np.linspace(3, 0.1, 7)
    score, fcst = forecasts_of_every_kind(x)[kind]
    with nothing_computed():
        lazy_score, lazy_fcst = forecasts_of_every_kind(da.from_array(x, 3))[kind]
        lazy = lazy_score.mean(lazy_fcst, y)
    sent = pickle.loads(cloudpickle.dumps(lazy))
    np.testing.assert_allclose(sent.compute(), score.mean(fcst, y), rtol=1e-9)


def test_labelled_lazy_inputs_align_without_computing():
    fcst, obs = fields()
    area = xr.DataArray(da.arange(1.0, 5, chunks=2), dims="lat")
    lazy_fcst = fcst.chunk(time=4, lead=1).assign_coords(area=area)
    lazy_obs = obs.chunk(lat=3).assign_coords(area=area * 1).isel(time=[3, 5, 0, 1, 4, 2]).T
    with nothing_computed():
        p50 = lazy_obs.mean("time")
        below = ts.Weight.rectangular(-np.inf, p50)
        score = ts.SquaredError(regions=ts.Partition([below, ts.Weight.rectangular(p50, np.inf)]))
        assert "DataArray" in repr(score)
        each = score(lazy_fcst, lazy_obs)
        mean = score.mean(lazy_fcst, lazy_obs, preserve_dims="lead", weights=lazy_fcst.area)
        inside = below(fcst)
    parts = split_squared_error(fcst, obs.values[:, None], obs.values.mean(0))
    assert (each.name, each.area.chunks is None) == (None, False)
    assert_close(each, parts)
    assert_close(mean, np.average(parts.mean(1), axis=-1, weights=[1, 2, 3, 4]))
    assert_close(inside, fcst < obs.mean("time"))


def test_lazy_knots_are_checked_when_they_are_computed():
    cut = da.from_array(np.array([0.0, 1.0]), 1)
    with nothing_computed():
        gap = ts.Partition([ts.Weight.rectangular(-np.inf, 0), ts.Weight.rectangular(cut, np.inf)])
        result = ts.SquaredError(regions=gap).mean(1, 2)
    with pytest.raises(ValueError, match="must sum to 1"):
        result.compute()


def test_masked_integer_and_broadcast_chunks():
    masked = da.ma.masked_equal(da.from_array(np.array([1, 99, 3], "u1"), 2), 99)
    assert_close(MSE(masked, np.uint8(2)).compute(), [1, np.nan, 1])
    assert MSE.mean(da.from_array(np.array([True, False]), 1), 0).compute() == 0.5
    wide = np.broadcast_to(np.arange(3.0), (4, 3))
    assert_close(MSE(da.zeros(3, chunks=2), wide).compute(), wide**2)


def test_weights_whose_sum_overflows_are_refused():
    with pytest.raises(ValueError, match="sum of the weights is too large"):
        MSE.mean(da.full(2, 0.5), 0, weights=1e308).compute()


def test_empty_arrays():
    empty = da.zeros((0, 4), chunks=2)
    assert SPLIT(empty, np.zeros(4)).compute().shape == (2, 0, 4)
    assert_close(MSE.mean(empty, empty, axis=0).compute(), np.full(4, np.nan))
    assert np.isnan(MSE.mean(empty[:, :0], 0).compute())


def test_what_is_wrong_without_the_values_is_reported_at_once():
    x = da.arange(4, chunks=2)
    with nothing_computed():
        with pytest.raises(ValueError, match="compute_chunk_sizes"):
            MSE(x[x > 1], 0)
        with pytest.raises(TypeError, match="complex"):
            MSE(x * 1j, 0)
        with pytest.raises(ValueError, match="must broadcast"):
            MSE(x, x[:3])
        with pytest.raises(ValueError, match="pair every value"):
            MSE(x, x[:, None])
        with pytest.raises(TypeError, match="is a list that holds a"):
            MSE([x, x], 0)


def test_a_dask_series_is_neither_computed_nor_paired_by_position():
    series = da.arange(4, chunks=2).to_dask_dataframe()
    with nothing_computed(), pytest.raises(TypeError, match="to_dask_array"):
        MSE(series, 0)


def test_an_error_in_a_chunk_gives_the_index_into_the_whole():
    members = np.zeros((5, 3, 6))
    members[3, 1, 5] = np.inf
    with pytest.raises(ValueError, match=r"fcst\[3, 1, 5\] is inf"):
        ts.EnsembleCRPS(member_axis=1).mean(da.from_array(members, 2), 0).compute()
    weights = np.array([[1.0], [1], [1], [-1], [1]])
    with pytest.raises(ValueError, match=r"weights\[3, 0\] is -1"):
        MSE.mean(da.zeros((2, 5, 6), chunks=2), 0, weights=weights).compute()
    fcst, obs = fields()
    obs = obs.isel(time=[3, 5, 0, 1, 4, 2], lat=slice(None, None, -1)).T.copy()
    obs[0, 1] = np.inf
    with pytest.raises(ValueError, match=r"obs\[0, 1\] is inf"):
        SPLIT(fcst.chunk(2), obs.chunk(3)).compute()


def test_each_chunk_is_read_once_even_when_it_is_broadcast():
    reads = Reads()
    fcst = reads.watch(da.ones((4, 6), chunks=(1, 3)))
    obs = reads.watch(da.zeros((1, 6), chunks=3))
    weights = reads.watch(da.ones((), chunks=()))
    cut = reads.watch(da.full(6, 0.5, chunks=2))
    score = ts.SquaredError(regions=ts.Partition.rectangular([cut]))
    assert_close(score.mean(fcst, obs, weights=weights).compute(), [0.25, 0.75])
    reads.assert_each_once()


def test_comparisons_murphy_diagrams_and_updates_read_each_chunk_once():
    fcst, obs = fields()
    thresholds = np.array([-0.5, 0.0, 1.0])
    parts = split_squared_error(fcst, obs.values[:, None]).mean((1, 2, 3))

    def compared(x, y):
        records = ts.compare(SPLIT, {"A": x, "B": 0}, y, method="iid").to_records()
        return [record["mean"] for record in records[1:]]

    def curve(x, y):
        return ts.murphy(SPLIT, {"A": x, "B": 0}, y, thresholds=thresholds).curves["A"]

    def accumulated(x, y):
        acc = ts.Accumulator(SPLIT)
        acc.update(x, y)
        return acc.mean

    expected_curve = murphy_of_the_mean(fcst, obs.values[:, None], thresholds)
    for run, expected in [(compared, parts), (curve, expected_curve), (accumulated, parts)]:
        reads = Reads()
        x, y = reads.watch(fcst.chunk(time=4, lead=1)), reads.watch(obs.T[::-1].chunk(lat=3))
        assert_close(run(x, y), expected)
        reads.assert_each_once()


def test_a_mean_holds_a_few_chunks_and_no_per_case_array():
    chunk = 250_000
    x = da.arange(16 * chunk, chunks=chunk, dtype="f8")
    mean = ts.SquaredError(regions=ts.Partition.rectangular(np.arange(9))).mean(x, x + 2)
    tracemalloc.start()
    try:
        assert_close(mean.compute().sum(), 4)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 6 * chunk * 8  # the ten regions of one chunk would be 10


def test_chunks_are_folded_on_one_thread_each():
    x = np.arange(63.0).reshape(7, 9)
    cases = MSE._cases(da.from_array(x, 2), 0)

    def summarise(chunk, offsets):
        assert not chunk.threaded and not chunk.lazy
        return {offsets: chunk.forecasts[0].operands[0].values[0, 0]}

    corners = {(i, j): x[i, j] for i in range(0, 7, 2) for j in range(0, 9, 2)}
    assert lazy.fold_chunks(cases, summarise, operator.or_) == corners
    assert lazy.fold_chunks(MSE._cases(da.ones(()), 0), lambda c, at: [at], operator.add) == [()]
    assert_close(lazy.in_memory(cases).forecasts[0].operands[0].values, x)


def test_totals_by_group():
    x, labels = np.arange(12.0).reshape(3, 4), np.array([0, 2, 2, np.nan])
    forecast = MSE._forecast("fcst", da.from_array(x, 2))
    cases = checked_cases(MSE._region_set, [forecast], 0, groups=[Operand("by", labels, groups=3)])
    totals = drivers.totals(cases, keep=[0])
    assert_close(totals[0], [[0, 0, 5], [16, 0, 61], [64, 0, 181]])
    assert_close(totals[-1], [[1, 0, 2]] * 3)
