"""Sorted tables have their labels read a run at a time, which must change no result."""

import numpy as np
import polars as pl
import pytest

import tailscore as ts
from support.command import failure, records
from tailscore._scoring.groups import pooling
from tailscore._scoring.groups.labels import MISSING, rank

KINDS = {
    "from 0": lambda numbers: numbers,
    "with gaps": lambda numbers: 3 * numbers - 50,
    "narrow": lambda numbers: numbers.astype(np.int16),
    "fractions": lambda numbers: numbers / 4,
    "dates": lambda numbers: numbers.astype("M8[D]"),
    "text": lambda numbers: numbers.astype(str),
}
COLUMNS = "--obs obs --forecast fc --forecast obs2"


def in_runs(rng):
    """Uneven runs, out of order, with labels that come back and a last run of one."""
    heads = np.concatenate([rng.permutation(150), rng.permutation(150)])
    return np.append(np.repeat(heads, rng.integers(1, 80, len(heads))), 150)


def table(path, rng, **labels):
    count = len(next(iter(labels.values())))
    frame = pl.DataFrame(labels | {"obs": np.zeros(count), "fc": rng.normal(size=count)})
    frame = frame.with_columns(obs2=pl.col("obs"))
    (frame.write_csv if path.suffix == ".csv" else frame.write_parquet)(path)
    return frame


@pytest.mark.parametrize("kind", KINDS)
def test_runs_are_ranked_as_numpy_ranks_them(rng, kind):
    values = KINDS[kind](in_runs(rng))
    for got, expected in zip(rank(values), np.unique(values, return_inverse=True), strict=True):
        np.testing.assert_array_equal(got, expected)


@pytest.mark.parametrize("dtype", ["i8", "M8[ns]", "m8[s]"])
@pytest.mark.parametrize("last", [0, 1, 3600 * 10**6, -(2**63), 2**63 - 1])
def test_evenly_spaced_times_are_ranked_as_numpy_ranks_them(rng, dtype, last):
    values = np.append(rng.integers(-50, 900, 5000) * 3600, last).view(dtype)
    for got, expected in zip(rank(values), np.unique(values, return_inverse=True), strict=True):
        np.testing.assert_array_equal(got, expected, strict=True)


@pytest.mark.parametrize("kind", ["from 0", "with gaps", "fractions", "dates"])
@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_the_command_pools_runs_as_it_pools_shuffled_rows(tmp_path, rng, kind, suffix):
    times = KINDS[kind](in_runs(rng))
    frame = table(path := tmp_path / f"a{suffix}", rng, day=times)
    (found,) = records("compare", path, COLUMNS, "--time day")
    order = rng.permutation(len(times))
    forecast = frame["fc"].to_numpy()[order]
    shuffled = ts.compare(ts.SquaredError(), {"fc": forecast, "obs2": 0}, 0, time=times[order])
    (expected,) = shuffled.to_records()
    assert (found["n"], found["n_times"]) == (len(times), 151)
    assert found["mean"] == pytest.approx(np.mean(forecast**2), rel=1e-12)
    assert found["lower"] == pytest.approx(expected["lower"], rel=1e-12)


@pytest.mark.parametrize(("cell", "problem"), [(None, "is missing"), ("soon", "is not a date")])
def test_a_bad_time_among_runs_is_placed_on_its_line(tmp_path, rng, cell, problem):
    days = ["2024-01-01"] * 3000 + ["2024-01-02"] * 2500 + [cell] * 2 + ["2024-01-03"] * 100
    table(path := tmp_path / "a.csv", rng, day=days)
    message = failure("compare", path, COLUMNS, "--time day")
    assert "line 5502" in message
    assert problem in message


def test_the_commonest_spelling_is_counted_in_rows_not_runs(tmp_path, rng):
    sites = ["oslo"] * 10 + ["Oslo"] * 5000 + ["oslo"] * 10
    table(path := tmp_path / "a.csv", rng, site=sites)
    (found,) = records("compare", path, COLUMNS, "--by site")
    assert (found["site"], found["n"]) == ("Oslo", 5020)


@pytest.mark.parametrize("size", [2**24, 2**24 + 2])
def test_the_highest_group_keeps_its_number(size):
    block = pooling._KeyBlock((0,), np.array([size - 1, MISSING, 0]), {}, size)
    assert pooling._as_group_numbers(block).tolist() == pytest.approx(
        [size - 1, np.nan, 0], rel=0, abs=0, nan_ok=True
    )
