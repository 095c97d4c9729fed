"""Means on grids whose knots and weights repeat in time."""

import functools
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import tailscore as ts
from support.oracle import Region, exact_score
from support.oracle_checks import alone, checked, cut_at, on_each_instruction_set, ramped

SHAPE = (17, 2, 9, 301)  # times, leads, rows and columns
# Forecasts and observations, as departures from a cell's climate. The first five are common.
PAIRS = np.array(
    [(1, -2), (-3, 5), (0.5, 0.5), (6, -6), (11, 9), (5, 7), (7, 7.5), (-7, -9), (8, 6), (-12, 12)]
)
CHANCES = [0.3, 0.2, 0.1, 0.1, 0.2, *[0.02] * 5]
SCORES = [
    ts.SquaredError,
    functools.partial(ts.QuantileScore, 0.9),
    functools.partial(ts.HuberLoss, (1, np.inf), alpha=0.3),
]
DESIGNS = {
    "ramps": lambda c: ramped((c - 8, c - 6), (c + 6, c + 8)),
    "cuts": lambda c: cut_at(c - 7, c - 6, c + 6, c + 8),
    "heights": lambda c: alone(Region("piecewise_linear", ([c - 6, c + 6, c + 8], [0.5, 0.5, 1]))),
    "band": lambda c: alone(Region("trapezoidal", (c - 8, c - 6, c + 6, c + 8))),
    "checked": lambda c: checked(
        *[(w := Region("trapezoidal", (c + 6, c + 8, np.inf, np.inf))).complement(), w]
    ),
}


class Grid:
    """Scores depend only on departures, which float32 holds exactly, so ten oracle calls serve."""

    def __init__(self, rng, dtype=np.float32):
        self.climate = rng.integers(-99, 99, SHAPE[2:]).astype(dtype)
        self.kinds = rng.choice(len(PAIRS), SHAPE, p=CHANCES)
        self.x, self.y = ((self.climate + PAIRS[self.kinds, i]).astype(dtype) for i in (0, 1))
        self.weights = rng.integers(1, 4, (SHAPE[2], 1)) / 4

    def expected(self, make, design, axis):
        table = [[exact_score(make(), r, *pair) for pair in PAIRS] for r in design(0.0).members]
        weights = np.where(np.isnan(self.x + self.y + self.climate), 0, self.weights)
        totals = [(weights * (self.kinds == kind)).sum(axis) for kind in range(len(PAIRS))]
        with np.errstate(invalid="ignore"):
            return np.tensordot(np.array(table, float), totals, 1) / sum(totals)

    def mean(self, make=ts.SquaredError, design=DESIGNS["ramps"], axis=None):
        score = make(regions=design(self.climate).regions)
        return score.mean(self.x, self.y, weights=self.weights, axis=axis)


@pytest.mark.parametrize("make", SCORES)
@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
@pytest.mark.parametrize(("dtype", "gaps"), [(np.float32, False), (np.float64, True)])
def test_means_over_any_axes_are_the_exact_ones(make, design, dtype, gaps, rng):
    grid = Grid(rng, dtype)
    if gaps:
        grid.y[..., rng.random(SHAPE[2:]) < 0.5] = np.nan
        grid.x[5, 1, :, -3:] = grid.climate[2, ::50] = np.nan
    for axis in [None, (0, 2, 3), (0, 1), (2, 3), (0, 1, 3)]:
        work = functools.partial(grid.mean, make, design, axis)
        first, *others = on_each_instruction_set(work).values()
        expected = grid.expected(make, design, axis)
        assert_allclose(np.reshape(first, expected.shape), expected, rtol=1e-14)
        for other in others:
            assert_array_equal(other, first)


def test_threads_change_no_bit(rng):
    grid, before, found = Grid(rng), ts.get_num_threads(), []
    grid.x += rng.random(SHAPE, np.float32)
    try:
        for threads in (1, 2, 5):
            ts.set_num_threads(threads)
            found.append([grid.mean(axis=axis).tobytes() for axis in [None, (0, 1), (2, 3)]])
    finally:
        ts.set_num_threads(before)
    assert found[0] == found[1] == found[2]


def test_compare_drops_a_case_that_either_system_lacks(rng):
    grid, design = Grid(rng), DESIGNS["ramps"]
    other = np.where(rng.random(SHAPE) < 0.1, np.nan, grid.y)
    score = ts.SquaredError(regions=design(grid.climate).regions)
    records = ts.compare(score, {"A": grid.x, "B": other}, grid.y, weights=grid.weights)
    grid.y = other
    found = [record["difference"] for record in records.to_records()[1:]]
    assert_allclose(found, grid.expected(ts.SquaredError, design, None), rtol=1e-14)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("gaps", [False, True])
def test_an_infinity_is_found_at_any_time(dtype, gaps, rng):
    places = [(0, 0, 0, 0), (9, 1, 4, 17), (16, 1, 8, 300)]
    for name, place, value in itertools.product(["fcst", "obs"], places, [np.inf, -np.inf]):
        grid = Grid(rng, dtype)
        spoiled = grid.x if name == "fcst" else grid.y
        spoiled[..., ::2] = np.nan if gaps else 0
        spoiled[place] = value
        with pytest.raises(ValueError, match=rf"{name}\[{str(place)[1:-1]}\] is {value}"):
            grid.mean()


def test_a_bad_weight_is_found_though_weights_are_read_once(rng):
    grid = Grid(rng)
    grid.weights[7] = -1
    with pytest.raises(ValueError, match=r"weights\[7, 0\] is -1"):
        grid.mean()
    # A weight may be lacking only while its cases are missing.
    grid.weights[7] = grid.y[:16, :, 7] = np.nan
    with pytest.raises(ValueError, match=r"weights\[7, 0\] is nan"):
        grid.mean()


def test_a_comparison_in_each_of_many_cells_is_the_paired_t_test(rng):
    a, b, y = rng.normal(size=(3, 12, 15_000))
    result = ts.compare(
        ts.SquaredError(), {"A": a, "B": b}, y, by=np.arange(y.shape[1]), method="iid"
    ).to_xarray()
    expected = stats.ttest_rel((a - y) ** 2, (b - y) ** 2)
    assert_allclose(result["statistic"].squeeze(), expected.statistic, rtol=1e-9, atol=1e-12)
    assert set(result["better"].values.flat) == {"", "A", "B"}


@pytest.mark.parametrize("width", [700, 150, 20, 1])
@pytest.mark.parametrize("design", [DESIGNS["ramps"], lambda c: cut_at(c + 6)])
def test_zones_that_are_the_same_at_every_time(width, design, rng):
    grid = Grid(rng)
    grid.y[3:, :, 2, ::7] = np.nan
    zones = (np.arange(grid.climate.size) // width % 3).reshape(SHAPE[2:])
    score, weights = ts.SquaredError(regions=design(grid.climate).regions), grid.weights
    result = ts.compare(score, {"A": grid.x}, grid.y, weights=weights, by=zones[None, None])
    for zone, found in enumerate(result.to_xarray()["mean"].values):
        grid.weights = weights * (zones == zone)
        assert_allclose(found[1:, 0], grid.expected(ts.SquaredError, design, None), rtol=1e-14)
