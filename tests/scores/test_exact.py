"""Point scores with piecewise-linear weights, against exact rational arithmetic."""

from functools import partial

import numpy as np
import pytest

import tailscore as ts
from support.catalogue import LINEAR_WEIGHTS, each, outcomes, varied_by_case
from support.oracle import INF, Region
from support.oracle_checks import UNWEIGHTED, alone, assert_within_bounds, cut_at, ramped, split

# Each takes the unit of the data, which the caps follow.
SCORES = {
    "squared": lambda unit: ts.SquaredError,
    "absolute": lambda unit: ts.AbsoluteError,
    "quantile": lambda unit: partial(ts.QuantileScore, 0.3),
    "expectile": lambda unit: partial(ts.ExpectileScore, 0.9),
    "huber": lambda unit: partial(ts.HuberLoss, 0.13 * unit),
    "two caps": lambda unit: partial(ts.HuberLoss, (0.07 * unit, 0.31 * unit), alpha=0.2),
}
# (offset, unit). Near 1e15 floats are 1/8 apart, so a cap added to an outcome is not a float.
PLACES = [(0, 1), (0, 1e-12), (1, 1e-12), (55_000, 3), (1e9, 1), (1e15, 10), (-1e15, 1e6)]


def awkward_pairs(rng, knots, offset=0, unit=1, count=16):
    """Ordinary pairs, pairs one float apart, pairs at and beside knots, and far-flung pairs."""
    x, y = offset + unit * (1.4 * outcomes(rng, (2, count)) - 0.2)
    at = rng.choice(knots, 6)
    x[0], x[1] = y[0], np.nextafter(y[1], INF)
    x[2], y[3] = at[:2]
    x[4], y[4] = np.nextafter(at[2], INF), np.nextafter(at[2], -INF)
    x[5], y[5] = at[3] - 1e-7 * unit, at[3]
    x[6], y[6] = at[4], at[4] + 1e-7 * unit
    x[7], y[8] = offset + 1e7 * unit, offset - 1e7 * unit
    x[9] = at[5] + 1e-9 * unit
    return x, y


@each("in_unit", SCORES)
@each("region", LINEAR_WEIGHTS)
def test_every_weight_at_several_offsets_and_scales(in_unit, region, rng):
    for offset, unit in [PLACES[i] for i in rng.choice(len(PLACES), 3, replace=False)]:
        moved = region.moved(offset, unit)
        x, y = awkward_pairs(rng, moved.knots, offset, unit, count=13)
        assert_within_bounds(in_unit(unit), split(moved), x, y)


@each("in_unit", SCORES)
@pytest.mark.parametrize(("offset", "unit"), PLACES)
def test_partitions(in_unit, offset, unit, rng):
    a, b, c, d = (offset + unit * knot for knot in (0.2, 0.45, 0.5, 0.8))
    x, y = awkward_pairs(rng, [a, b, c, d], offset, unit, count=12)
    for design in (UNWEIGHTED, cut_at(b), cut_at(a, b, d), ramped((a, d)), ramped((a, b), (b, d))):
        assert_within_bounds(in_unit(unit), design, x, y)


@each("in_unit", SCORES)
def test_many_regions(in_unit, rng):
    knots = np.sort(rng.random(40)).tolist()
    x, y = awkward_pairs(rng, knots, count=12)
    assert_within_bounds(in_unit(1), cut_at(*knots), x, y)
    assert_within_bounds(in_unit(1), ramped(*zip(knots[::2], knots[1::2], strict=True)), x, y)
    zigzag = Region("piecewise_linear", (knots, rng.random(40).tolist()))
    assert_within_bounds(in_unit(1), alone(zigzag), x[:6], y[:6])


@each("in_unit", SCORES)
@each("region", LINEAR_WEIGHTS)
def test_knots_that_vary_by_case(in_unit, region, rng):
    for offset, unit in [(0, 1), (1e15, 10)]:
        x, y = offset + unit * outcomes(rng, (2, 9))
        varied = varied_by_case(region, rng, 9).moved(offset, unit)
        assert_within_bounds(in_unit(unit), split(varied), x, y)


@each("in_unit", SCORES)
def test_knots_that_change_the_kind_of_weight_from_case_to_case(in_unit, rng):
    corners = np.array(
        [
            (0.1, 0.3, 0.5, 0.9),
            (0.3, 0.3, 0.5, 0.5),
            (0.2, 0.5, 0.5, 0.7),
            (-INF, -INF, 0.4, 0.6),
            (0.4, 0.6, INF, INF),
            (-INF, -INF, INF, INF),
            (0.5, 0.5, 0.5, 0.5),
            (INF, INF, INF, INF),
            (-INF, -INF, -INF, -INF),
        ]
    ).repeat(3, axis=0)
    x, y = outcomes(rng, (2, len(corners)))
    assert_within_bounds(in_unit(1), split(Region("trapezoidal", tuple(corners.T))), x, y)
    assert_within_bounds(in_unit(1), cut_at(corners[:, 1], corners[:, 2]), x, y)


@each("in_unit", SCORES)
def test_array_knots_beside_scalar_knots(in_unit, rng):
    x, y, starts = outcomes(rng, (3, 17))
    starts = (starts / 2).astype(np.float32)
    assert_within_bounds(in_unit(1), ramped((starts, 0.5), (0.6, starts + 0.6)), x, y)


@each("in_unit", SCORES)
@pytest.mark.parametrize("width", [1e-300, 1e-13, 1e13, 1e300])
def test_ramps_far_narrower_or_wider_than_the_errors(in_unit, width, rng):
    x, y = awkward_pairs(rng, [0.0], -0.5, count=12)
    for ramp in [(0, width), (-width, 0), (-width, width)]:
        assert_within_bounds(in_unit(1), ramped(ramp), x, y)


@pytest.mark.parametrize("nu", [1e-15, 1e-6, 1e9, INF, (1e-9, INF), (INF, 0.2)], ids=str)
def test_extreme_caps(nu, rng):
    x, y = awkward_pairs(rng, [3.2, 3.6], offset=3)
    for design in (UNWEIGHTED, cut_at(3.2), ramped((3.2, 3.6))):
        assert_within_bounds(partial(ts.HuberLoss, nu), design, x, y)


@pytest.mark.parametrize("score", [ts.QuantileScore, ts.ExpectileScore])
@pytest.mark.parametrize("alpha", [1e-17, 1e-9, 1 - 2**-52])
def test_extreme_levels(score, alpha, rng):
    x, y = awkward_pairs(rng, [0.2, 0.6])
    assert_within_bounds(partial(score, alpha), ramped((0.2, 0.6)), x, y)


@each("in_unit", SCORES)
def test_float32_is_scored_in_float64(in_unit, rng):
    x, y = 101_325 + rng.normal(0, 5, (2, 20))
    x32, y32, design = x.astype(np.float32), y.astype(np.float32), ramped((101_321.3, 101_327.9))
    for pair in [(x32, y32), (x32, y), (x, y32)]:
        assert_within_bounds(in_unit(10), design, *pair)


def test_brier_score_of_binary_outcomes(rng):
    x = np.concatenate([[0, 0, 1, 1], outcomes(rng, 16)])
    assert_within_bounds(ts.BrierScore, ramped((0, 0.3), (0.5, 1)), x, np.arange(20) % 2 == 0)


@each("in_unit", SCORES)
def test_geopotential_as_float32(in_unit, data_dir):
    table = np.genfromtxt(data_dir / "pangu_wroclaw.csv", delimiter=",", names=True)
    x, y = table["z500_pred"].astype(np.float32), table["z500"].astype(np.float32)
    make, design = in_unit(500), ramped((54_000.0, 56_000.0))
    assert_within_bounds(make, design, x[::100], y[::100])
    assert make(regions=design.regions)(x, y).min() == 0
