"""Many cases in memory, which are held as they came and flattened a piece at a time."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tailscore as ts
from tailscore._analysis.sample import sample

SHAPE = (30, 7, 11)


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(sample, "_PIECE", 50)


def elementary(x, y, thresholds):
    x, y = x[..., None].astype(float), y[..., None].astype(float)
    return np.abs(y - thresholds) / 2 * ((x <= thresholds) != (y <= thresholds))


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("time_axis", [0, 2])
def test_curves_and_bands_follow_their_definitions(gaps, time_axis, rng):
    a, b = rng.standard_normal((2, *SHAPE), np.float32)
    y, weights = rng.standard_normal(SHAPE[::2], np.float32)[:, None], np.arange(7.0)[:, None]
    a[0, 0, 0] = 99  # of no weight, so it does not widen the thresholds
    if gaps:
        b[rng.random(SHAPE) < 0.3] = y[4] = np.nan
    time = np.indices(SHAPE, sparse=True)[time_axis]
    m = ts.murphy(ts.SquaredError(), {"A": a, "B": b}, y, weights=weights, time=time, thresholds=9)

    complete = ~np.isnan(a + b + y)
    w = np.where(complete, weights, 0)
    counted = np.stack(np.broadcast_arrays(a, b, y))[:, w > 0]
    assert (m.n, *m.thresholds[[0, -1]]) == (complete.sum(), counted.min(), counted.max())
    others = tuple({0, 1, 2} - {time_axis})
    own, theirs = (
        np.nansum(w[..., None] * elementary(x, y, m.thresholds), others) / w.sum() for x in (a, b)
    )
    assert_allclose(m.curves["A"], own.sum(0), rtol=1e-13)
    residuals = own - theirs - np.outer(w.sum(others) / w.sum(), (own - theirs).sum(0))
    mean, _, upper = m.difference("A", "B")
    assert_allclose(upper - mean, 1.959963984540054 * np.linalg.norm(residuals, axis=0), rtol=1e-9)
    assert m.area("A") == pytest.approx(np.nansum(w * (a - y.astype(float)) ** 2) / w.sum())


@pytest.mark.usefixtures("small_pieces")
def test_ensembles_with_members_first(rng):
    members, y = rng.normal(size=(5, 300)), rng.normal(size=300)
    y[::9] = np.nan
    m = ts.murphy(ts.EnsembleCRPS(member_axis=0), {"A": members}, y, thresholds=[0.25])
    brier = ((members <= 0.25).mean(0) - (y <= 0.25)) ** 2
    assert_allclose(m.curves["A"], brier[~np.isnan(y)].mean(), rtol=1e-13)


@pytest.mark.usefixtures("small_pieces")
def test_the_thresholds_span_the_values_when_every_case_counts(rng):
    members, y = rng.standard_normal((5, 300), np.float32), rng.normal(size=300)
    members[2, 7], members[4, 100], y[200] = np.nan, 9, -8
    m = ts.murphy(ts.EnsembleCRPS(member_axis=0), {"A": members}, y, thresholds=3)
    assert_array_equal(m.thresholds, [-8, 0.5, 9])
    cdf = ts.CdfCRPS([-9, 0, 5])
    m = ts.murphy(cdf, {"A": np.tile([0, 0.5, 1], (300, 1))}, y, thresholds=3)
    assert_array_equal(m.thresholds, [-9, -2, 5])


@pytest.mark.usefixtures("small_pieces")
def test_the_result_outlives_its_inputs_and_pickles(rng):
    a, b, y = rng.normal(size=(3, *SHAPE))
    m = ts.murphy(ts.SquaredError(), {"A": a, "B": b}, y, thresholds=9)
    before = m.difference("A", "B")
    a[:] = y[:] = 0
    assert_array_equal(pickle.loads(pickle.dumps(m)).difference("A", "B"), before)


@pytest.mark.usefixtures("small_pieces")
def test_a_bad_value_is_named_by_its_place_in_the_whole(rng):
    x, y = rng.normal(size=(2, *SHAPE))
    y[20, 3, 4] = np.inf
    with pytest.raises(ValueError, match=r"obs\[20, 3, 4\] is inf"):
        ts.murphy(ts.SquaredError(), {"A": x}, y)


def test_a_float32_grid_is_never_widened_whole(rng, monkeypatch):
    monkeypatch.setattr(sample, "_PIECE", 1 << 11)
    x, y = rng.standard_normal((2, 40, 100, 200), np.float32)
    ts.murphy(ts.SquaredError(), {"A": x[0]}, y[0])  # so that no import is counted
    tracemalloc.start()
    try:
        ts.murphy(ts.SquaredError(), {"A": x}, y, weights=np.ones((100, 1)), thresholds=20)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 1.5 * (x.nbytes + y.nbytes)
