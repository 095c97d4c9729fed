"""Numbers of cases around the sizes of SIMD lanes, blocks and tasks, on every instruction set."""

import math
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tailscore as ts
from support.catalogue import BUILT_IN_SCORES, each
from support.oracle_checks import on_each_instruction_set
from tailscore import _core

SHORT = [1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 31, 33, 65, 511, 512, 513]
LONG = [32_767, 32_768, 32_769, 65_537]
POOL = 11


def assert_like_single_cases(entry, partition_of, lengths, dtype, rng):
    """Long inputs repeat a few cases at random, each of which is also scored alone."""
    pool = entry.draw(rng, POOL).map(lambda array: array.astype(dtype))
    pool.obs[0], pool.arrays[0][1] = np.nan, np.nan
    knots, case_weights = rng.uniform(0.2, 0.6, POOL), rng.integers(1, 9, POOL)

    def score_of(index):
        return entry.make(regions=partition_of(knots[index]))

    singles = [(score_of([i]), pool.take([i]).pair) for i in range(POOL)]
    indices = [np.append(rng.integers(0, POOL, n - 1), rng.integers(2, POOL)) for n in lengths]
    calls = [(index, score_of(index), pool.take(index).pair) for index in indices]

    def check():
        singly = np.hstack([score(*pair) for score, pair in singles])
        for index, score, pair in calls:
            length = len(index)
            assert np.array_equal(score(*pair), singly[:, index], equal_nan=True), length
            counts = np.bincount(index, minlength=POOL)[2:]
            for weights, shares in [(None, 1), (case_weights[index], case_weights[2:])]:
                expected = np.average(singly[:, 2:], axis=1, weights=counts * shares)
                got = score.mean(*pair, weights=weights)
                assert_allclose(got, expected, rtol=1e-13, err_msg=f"{length} cases")

    on_each_instruction_set(check)


def fixed_ramp(knots):
    return ts.Partition.trapezoidal([(0.3, 0.6)])


def cut_for_each_case(knots):
    return ts.Partition.rectangular([knots])


def smooth_for_each_case(knots):
    return ts.Partition.split(ts.Weight.logistic(knots, 0.2))


@each("entry", BUILT_IN_SCORES)
@pytest.mark.parametrize(
    ("partition_of", "dtype"),
    [(fixed_ramp, np.float64), (cut_for_each_case, np.float32), (smooth_for_each_case, np.float64)],
)
def test_around_lanes_and_blocks(entry, partition_of, dtype, rng):
    lengths = [1, 7, 9, 65] if partition_of is smooth_for_each_case else SHORT
    assert_like_single_cases(entry, partition_of, lengths, dtype, rng)


@pytest.mark.parametrize(
    ("name", "partition_of", "dtype"),
    [
        ("squared", fixed_ramp, np.float64),
        ("quantile", fixed_ramp, np.float32),
        ("two caps", cut_for_each_case, np.float64),
        ("ecdf", cut_for_each_case, np.float32),
    ],
)
def test_around_tasks(name, partition_of, dtype, rng):
    assert_like_single_cases(BUILT_IN_SCORES[name], partition_of, LONG, dtype, rng)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_every_alignment_of_the_first_case(dtype, rng):
    x, y = rng.integers(0, 9, (2, 600)).astype(dtype)
    for start in range(17):
        a, b = x[start:][:530], y[16 - start :][:530]
        for got in on_each_instruction_set(partial(ts.SquaredError().mean, a, b)).values():
            assert got == pytest.approx(math.fsum((a - b) ** 2) / 530, rel=1e-15)


@each("entry", BUILT_IN_SCORES)
def test_no_cases(entry, rng):
    score, pair = entry.make(regions=fixed_ramp(None)), entry.draw(rng, 0).pair
    assert score(*pair).shape == (2, 0)
    assert_array_equal(score.mean(*pair), [np.nan, np.nan])


@pytest.mark.parametrize("name", _core.instruction_sets())
def test_the_environment_chooses_the_instruction_set(name, run_python):
    program = """
        import numpy as np, tailscore as ts
        score = ts.HuberLoss(2, regions=ts.Weight.rectangular(2, np.inf))
        print(score.mean(np.full(999, 5.0), 1), score(np.nan, 1))
        ts.show_config()
    """
    first, *config = run_python(program, TAILSCORE_SIMD=name).splitlines()
    assert first == "5.5 nan"
    assert any(line.startswith(f"instruction set: {name} ") for line in config)
