"""The error for a bad value says where it is in attributes, so that no caller reads its text."""

import pickle

import dask.array as da
import numpy as np
import pytest
from scipy import stats

import tailscore as ts
from tailscore._scoring.engine.jobs import BadValue


def caught(call):
    with pytest.raises(BadValue) as error:
        np.asarray(call())
    copy = pickle.loads(pickle.dumps(error.value))
    assert (str(copy), vars(copy)) == (str(error.value), vars(error.value))
    return copy


@pytest.mark.parametrize("wrap", [np.array, list, lambda values: da.from_array(values, chunks=2)])
def test_a_point_forecast(wrap):
    error = caught(lambda: ts.SquaredError().mean(wrap([0, 1, 2, np.inf]), np.zeros(4)))
    assert (error.argument, error.index, error.value) == ("fcst", (3,), np.inf)
    assert (error.rule, error.hint) == ("must be finite", "")
    assert str(error) == "fcst must be finite, but fcst[3] is inf"


def test_the_index_is_of_the_case_wherever_the_items_are_and_the_hint_is_apart():
    percentages = [[0, 0, 0], [1, 1, 50]]
    error = caught(lambda: ts.CdfCRPS([0, 1], threshold_axis=0)(percentages, 0))
    assert (error.index, error.value, error.rule) == ((2,), 50, "must lie in [0, 1]")
    assert "100" in error.hint
    assert str(error) == f"fcst must lie in [0, 1], but fcst[1, 2] is 50.0; {error.hint}"


def test_a_parameter_of_a_scipy_distribution():
    error = caught(lambda: ts.DistributionCRPS()(stats.gumbel_r(0, [1, -2]), 0))
    assert (error.argument, error.index, error.value) == ("fcst.scale", (1,), -2)
