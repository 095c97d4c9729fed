"""Totals over windows. In the k-th six hours it rains k mm, and every forecast is perfect."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailscore as ts
from support.command import failure, means, records, succeed
from support.grib import rain, write_grib
from support.grids import DAYS, field, scored, scored_files
from support.grids import in_scratch_folder as in_scratch_folder

SCORE = "score --obs obs.grib -f f.grib --by step"
ENDS = DAYS[0] + pd.to_timedelta(6 * np.arange(9), "h")
STEPS = pd.to_timedelta([6, 12, 18, 24], "h")
TOTALS = field(np.cumsum([[1, 2, 3, 4], [3, 4, 5, 6]], 1), {"init": ENDS[[0, 2]], "step": STEPS})
AMOUNTS = field(range(1, 9), {"time": ENDS[1:]})


def total(run, first, last, **more):
    """Counted in periods of six hours: the run from midnight, and the window from the run."""
    amount = sum(range(run + first + 1, run + last + 1))
    return rain(amount, ENDS[0] + pd.Timedelta(hours=6 * run), 6 * first, 6 * last, **more)


def bounded(array, name, since, until, method="sum"):
    dataset = array.assign_attrs(cell_methods=f"time: {method}").to_dataset().copy(deep=True)
    dataset[name].attrs["bounds"] = "bnds"
    if dataset[name].dtype.kind == "M":
        dataset[name].encoding["units"] = "hours since 2024-01-01"
    return dataset.assign(bnds=((name, "nv"), np.column_stack([since, until])))


@pytest.fixture(autouse=True)
def observed(in_scratch_folder):
    write_grib("obs.grib", [total(k, 0, 1) for k in range(8)])


def test_totals_since_the_start():
    write_grib("f.grib", [total(run, 0, k) for run in (0, 2) for k in range(1, 5)])
    warning = succeed(SCORE).stderr
    assert "not the observations' at 6 of 8 valid times" in warning
    assert "use --deaccumulate." in warning
    assert scored_files("f.grib", "obs.grib", deaccumulate=True) == (0, 32)


def test_a_missing_observation_does_not_lengthen_the_windows_of_the_others():
    with_a_gap = AMOUNTS.drop_sel(time=ENDS[7])
    assert scored(TOTALS, with_a_gap, deaccumulate=True) == (0, 8)


def test_totals_that_start_again():
    write_grib("f.grib", [total(0, *window) for window in [(0, 1), (0, 2), (2, 3), (2, 4)]])
    assert means(SCORE, "--deaccumulate") == [0] * 4


def test_observed_windows_that_are_longer_than_the_steps():
    write_grib("obs.grib", [total(k, 0, 2) for k in (0, 2)])
    write_grib("f.grib", [total(0, 0, k) for k in range(1, 5)])
    assert means(SCORE, "--deaccumulate") == [None, 0, None, 0]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("observed_from", [0, 1])
def test_of_two_windows_that_end_together_the_observed_one_is_taken(order, observed_from):
    write_grib("obs.grib", [total(observed_from, 0, 2 - observed_from)])
    write_grib("f.grib", [total(0, 0, 1), *[total(0, 1, 2), total(0, 0, 2)][::order]])
    assert means(SCORE) == [None, 0]
    assert "accumulation" not in succeed(SCORE).stderr


def test_observations_by_start_and_step():
    write_grib("obs.grib", [total(run, k, k + 1) for run in (-1, 1, 3) for k in (0, 1)])
    write_grib("f.grib", [total(0, k, k + 1) for k in range(4)])
    assert means(SCORE) == [0] * 4


def test_a_total_that_is_lacking_costs_only_the_cases_that_need_it():
    write_grib("f.grib", [total(0, 0, k) for k in (1, 3, 4)])
    assert means(SCORE, "--deaccumulate") == [0, None, 0]
    assert "no total up to 2024-01-01 12:00" in succeed(SCORE, "--deaccumulate").stderr


def test_a_file_for_each_step():
    for k in range(1, 5):
        write_grib(f"f{k}.grib", [total(run, 0, k) for run in (0, 2)])
    found = records("score --obs obs.grib -f A=f*.grib --by step --deaccumulate")
    assert [(r["n"], r["mean"]) for r in found] == [(8, 0)] * 4


def test_windows_that_nothing_states_are_the_spacing_of_the_observations():
    assert scored(TOTALS, AMOUNTS, deaccumulate=True) == (0, 8)
    assert "total of the 6 h" in succeed("score --obs obs.nc -f f.nc --deaccumulate").stderr


@pytest.mark.parametrize("label", [0, 3, 6])
def test_cf_bounds_outrank_the_time_that_labels_a_window(label):
    obs = AMOUNTS.assign_coords(time=ENDS[:-1] + pd.Timedelta(hours=label))
    obs = bounded(obs, "time", ENDS[:-1], ENDS[1:])
    hours = TOTALS.assign_coords(step=("step", [6, 12, 18, 24], {"units": "hours"}))
    forecast = bounded(hours, "step", [0] * 4, hours.step)
    assert scored(forecast, obs, deaccumulate=True) == (0, 8)
    assert scored(TOTALS, obs, deaccumulate=True) == (0, 8)
    forecast.to_netcdf("f.nc")
    assert "accumulation windows" in succeed("score --obs obs.nc -f f.nc").stderr


def test_members_are_deaccumulated_lazily():
    members = xr.concat([TOTALS, 3 * TOTALS], "member").chunk(step=1)
    paired = ts.pair({"A": members}, AMOUNTS, deaccumulate=True)
    assert paired.systems["A"].chunks
    # Of the members y and 3y, the mean error is y and half the mean distance is y / 2.
    assert float(ts.EnsembleCRPS().mean(paired.systems["A"], paired.obs)) == 3.5 / 2


def test_what_is_not_a_total_is_not_deaccumulated():
    bounded(AMOUNTS, "time", ENDS[:-1], ENDS[1:]).to_netcdf("obs.nc")
    TOTALS.assign_attrs(cell_methods="time: maximum").to_netcdf("f.nc")
    assert "holds the maximum" in failure("score --obs obs.nc -f f.nc --deaccumulate")
    assert "holds the maximum" in succeed("score --obs obs.nc -f f.nc").stderr
    with pytest.raises(ValueError, match="difference of two quantiles"):
        ts.pair({"A": TOTALS.expand_dims(quantile=[0.1, 0.9])}, AMOUNTS, deaccumulate=True)


@pytest.mark.parametrize(
    ("windows", "warning"),
    [([(0, 2), (2, 4)], "covers 12 h, but .* has one every 6 h"), ([(0, 4)], "since the start")],
)
def test_windows_that_are_longer_than_the_spacing_of_the_observations(windows, warning):
    write_grib("f.grib", [total(0, *window) for window in windows])
    AMOUNTS.expand_dims(latitude=[51.0, 50], longitude=[0.0, 1]).to_netcdf("obs.nc")
    assert re.search(warning, succeed("score --obs obs.nc -f f.grib").stderr)


def test_totals_that_grib_1_calls_instants():
    keys = {"paramId": 228, "dataDate": 20240101, "dataTime": 0}
    write_grib("f.grib", [(1, keys | {"step": 6}), (3, keys | {"step": 12})], edition=1)
    assert "use --deaccumulate" in succeed(SCORE).stderr
    assert means(SCORE, "--deaccumulate") == [0, 0]


def test_the_account_says_when_windows_meet_by_labels_that_are_not_their_ends():
    obs = bounded(AMOUNTS.assign_coords(time=ENDS[:-1]), "time", ENDS[:-1], ENDS[1:])
    assert "not labelled by their ends" in str(ts.pair({"A": AMOUNTS[:4]}, obs))


def test_totals_at_the_middle_of_each_day_are_not_left_whole():
    coords = {"init": DAYS[:1], "lead_days": [0.5, 1.5]}
    with pytest.raises(ValueError, match="none of the valid times"):
        ts.pair(field([[2, 4]], coords), field([2, 2], {"time": DAYS[:2]}), deaccumulate=True)
