"""Murphy diagrams of labelled and chunked data equal those of plain arrays, and can be drawn."""

import re

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from scipy import stats
from scipy.integrate import trapezoid

import tailscore as ts

THETA = np.linspace(-3, 3, 25)
SPLIT = ts.Partition.rectangular([0.4])


def assert_same(found, expected):
    np.testing.assert_array_equal(found.thresholds, expected.thresholds)
    assert (found.n, found.n_dropped) == (expected.n, expected.n_dropped)
    for part in ("curves", "under", "over"):
        for name in "AB":
            np.testing.assert_allclose(
                getattr(found, part)[name], getattr(expected, part)[name], 1e-12
            )
    # Only labelled cases have dates to state.
    texts = {re.sub(r"from \S+ to \S+:|over \d+ times:", "", str(m)) for m in (found, expected)}
    assert len(texts) == 1
    for ask in (
        lambda m: m.difference("A", "B", lag=2),
        lambda m: m.crossings("A", "B"),
        lambda m: m.area("A"),
    ):
        np.testing.assert_allclose(ask(found), ask(expected), rtol=1e-9, atol=1e-13)


@pytest.fixture
def grid(rng):
    y = rng.normal(size=(30, 4))
    a, b = rng.normal(y, 0.3), rng.normal(y, 1)
    y[10:20, :2] = b[3] = np.nan
    return a, b, y, np.array([1.0, 2, 0, 4])


def test_a_case_missing_for_one_system_is_dropped_for_all(grid):
    a, b, y, w = grid
    score = ts.SquaredError()
    m = ts.murphy(score, {"A": a, "B": b}, y, thresholds=THETA, weights=w)
    assert (m.n, m.n_dropped) == (96, 24)
    each = score.elementary((a + 0 * b)[..., None], y[..., None], THETA)
    expected = np.nansum(each * w[:, None], axis=(0, 1)) / (~np.isnan(b + y) * w).sum()
    np.testing.assert_allclose(m.curves["A"], expected, rtol=1e-12)


@pytest.mark.parametrize("chunks", [None, {"time": 7, "site": 3}])
def test_xarray_is_aligned_by_label(grid, chunks):
    a, b, y, w = grid
    coords = {"time": pd.date_range("2024", periods=30), "site": list("pqrs")}
    systems = xr.Dataset({"A": (list(coords), a), "B": (list(coords), b)}, coords).transpose()
    obs = xr.DataArray(y, coords)[::-1, ::-1]
    weights = xr.DataArray(w, {"site": coords["site"]})
    if chunks:
        systems, obs = systems.chunk(chunks), obs.chunk(11)
    score = ts.HuberLoss(0.5, regions=SPLIT)
    expected = ts.murphy(score, {"A": a, "B": b}, y, weights=w)
    assert_same(ts.murphy(score, systems, obs, weights=weights), expected)


@pytest.mark.parametrize("library", [pd, pl])
def test_a_long_table_in_any_order(rng, grid, library):
    a, b, y, _ = grid
    day, order = np.repeat(np.arange(30.0), 4), rng.permutation(120)
    day[:4] = np.nan
    columns = {"A": a, "B": b, "obs": y, "day": day}
    table = library.DataFrame({name: values.ravel()[order] for name, values in columns.items()})
    score = ts.QuantileScore(0.8)
    found = ts.murphy(score, table[["A", "B"]], table["obs"], time=table["day"])
    y[0] = np.nan
    assert_same(found, ts.murphy(score, {"A": a, "B": b}, y))


@pytest.mark.parametrize("thresholds", [20, "exact"])
def test_members_in_several_chunks(rng, thresholds):
    a, b = rng.normal(size=(2, 6, 40)).astype(np.float32)
    y = rng.normal(size=40)
    y[:10] = np.nan  # a whole chunk
    score = ts.EnsembleCRPS(member_axis=0, regions=SPLIT)
    lazy = {"A": da.from_array(a, (2, 10)), "B": b}
    plain = ts.murphy(
        ts.EnsembleCRPS(regions=SPLIT), {"A": a.T, "B": b.T}, y, thresholds=thresholds
    )
    found = ts.murphy(score, lazy, y, thresholds=thresholds)
    found.score = plain.score  # the printed summaries would differ in this alone
    assert_same(found, plain)


def test_chunked_distributions(grid):
    a, b, y, w = grid
    y[:5] = np.nan  # a whole chunk

    def diagram(array):
        systems = {"A": ts.Censored(ts.Normal(array(a), 0.5), lower=-1), "B": stats.logistic(b)}
        return ts.murphy(ts.DistributionCRPS(), systems, array(y), thresholds=20, weights=w)

    assert_same(diagram(lambda values: da.from_array(values, (5, 4))), diagram(np.asarray))


@pytest.mark.parametrize(("thresholds", "passes"), [(THETA, 1), (50, 2), ("exact", 1)])
def test_how_often_chunks_are_read(grid, thresholds, passes):
    a, b, y, _ = grid
    reads = []

    def read(block):
        reads.append(1)
        return block

    obs = da.from_array(y, (10, 2)).map_blocks(read, meta=np.empty((0, 0)))
    m = ts.murphy(ts.SquaredError(), {"A": a, "B": b}, obs, thresholds=thresholds)
    repr(m)
    assert len(reads) == 6 * passes
    m.difference("A", "B")
    assert len(reads) == 6 * (1 if isinstance(thresholds, str) else passes + 1)


def test_a_bad_value_in_a_chunk_is_located(grid):
    a, _, y, _ = grid
    a[25, 3] = np.inf
    with pytest.raises(ValueError, match=r"systems\['A'\]\[25, 3\] is inf"):
        ts.murphy(ts.SquaredError(), {"A": da.from_array(a, (10, 2))}, y)


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


def shaded_area(collection):
    x, y = collection.get_paths()[0].vertices.T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


@pytest.mark.parametrize(("region", "index"), [(-1, 1), ("low", 0)])
@pytest.mark.parametrize(
    "regions",
    [
        ts.Partition.rectangular([0.4], names=["low", "high"]),
        ts.Partition.trapezoidal([(-1, 1)], names=["low", "high"]),
    ],
)
def test_the_shaded_areas_are_the_mean_scores(grid, ax, regions, region, index):
    a, _, y, _ = grid
    score = ts.SquaredError(regions=regions)
    m = ts.murphy(score, {"A": a, "_B $": 2 * a}, y, thresholds="exact")
    assert m.plot(ax=ax, region=region) is ax
    np.testing.assert_array_equal(ax.lines[0].get_xydata().T, [m.thresholds, m.curves["A"]])
    means = [score.mean(x, y)[index] for x in (a, 2 * a)]
    np.testing.assert_allclose([4 * shaded_area(c) for c in ax.collections], means, rtol=1e-4)
    assert regions.names[index] in ax.texts[0].get_text()
    ax.figure.canvas.draw()


def test_regions_that_vary_by_case_are_not_shaded(ax):
    score = ts.AbsoluteError(regions=ts.Partition.rectangular([[2, 3]]))
    ts.murphy(score, {"A": [5, 5]}, 1).plot(ax=ax)
    assert not ax.collections
    assert "vary by case" in ax.texts[0].get_text()


def test_a_long_curve_is_thinned_for_drawing(rng, ax):
    m = ts.murphy(ts.AbsoluteError(), {"A": rng.normal(size=20_000)}, 0, thresholds="exact")
    x, y = m.plot(ax=ax).lines[0].get_xydata().T
    assert len(x) < 11_000
    np.testing.assert_allclose(np.interp(m.thresholds, x, y), m.curves["A"], atol=1e-3)


def test_the_difference_is_drawn_with_its_band(grid, ax):
    a, b, y, _ = grid
    m = ts.murphy(ts.SquaredError(), {"A": a, "B": b}, y, thresholds=THETA[::-1])
    assert m.plot_difference("A", "B", ax=ax, lag=1, level=0.8) is ax
    difference, lower, upper = m.difference("A", "B", lag=1, level=0.8)
    np.testing.assert_array_equal(ax.lines[-1].get_ydata(), difference[::-1])
    assert shaded_area(ax.collections[0]) == pytest.approx(trapezoid(upper - lower, THETA))
    heights = {text.get_text(): text.get_position()[1] for text in ax.texts}
    assert heights["A is better"] < 0.5 < heights["B is better"]
