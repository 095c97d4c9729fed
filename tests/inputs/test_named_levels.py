"""Quantiles meet their levels by name, and a doubtful order gets a warning."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest

import tailscore as ts
from support.command import succeed
from support.containers import nothing_computed

# The pinball losses of 1, 3 and 6 against 3 are 0.2, 0 and 0.3.
SCORE, RIGHT = ts.QuantileCRPS([0.1, 0.5, 0.9]), pytest.approx(1 / 3)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize(
    "names",
    [
        "q0.1 q0.5 q0.9",
        "p10 p50 p90",
        "10% 50% 90%",
        "q-10 q-50 q-90",
        "q0_1 q0_5 q0_9",
        "q100 q500 q900",
        "0.1 median 0.9",
        "t2m_q10 t2m_median t2m_q90",
        "m-lo-80 m-median m-hi-80",
        "ARIMA2-lo-80 ARIMA2 ARIMA2-hi-80",
        "lower_80 median upper_80",
        "lower_10 median upper_90",
        "yhat_lower yhat yhat_upper",
    ],
)
def test_names_give_the_levels(frame, names):
    low, middle, high = names.split()
    assert SCORE.mean(frame({high: [6.0], low: [1.0], middle: [3.0]}), [3]) == RIGHT


def test_several_intervals():
    fcst = pd.DataFrame({"m-hi-80": [6], "m-hi-95": [7], "m-lo-80": [1], "m-lo-95": [-1]})
    score = ts.QuantileCRPS([0.025, 0.1, 0.9, 0.975])
    assert score.mean(fcst, [3]) == pytest.approx((0.1 + 0.2 + 0.3 + 0.1) / 2)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("names", ["q0.25 q0.5 q0.75", "5% 50% 95%", "lo-95 median hi-95"])
def test_names_that_state_other_levels(frame, names):
    with pytest.warns(UserWarning, match="do not state the score's"):
        fcst = frame(dict(zip(names.split(), [[1.0], [3.0], [6.0]], strict=True)))
        assert SCORE.mean(fcst, [3]) == RIGHT


@pytest.mark.parametrize("names", ["m1 m2 m3", "q1 q2 q3", "a b c", "run7 run12 run40"])
def test_serial_numbers_are_no_levels(names):
    assert SCORE.mean(pd.DataFrame([[1, 3, 6]], columns=names.split()), [3]) == RIGHT


def test_falling_quantiles_get_one_warning():
    fcst = np.tile([[6.0, 3, 1], [0, 0, 0], [0, 0, 0]], (1000, 1))
    with nothing_computed():
        lazy = SCORE.mean(da.from_array(fcst, (100, 2)), 3)
    for call in (lambda: SCORE.mean(fcst, 3), lazy.compute):
        with pytest.warns(UserWarning, match="fall as the level rises") as seen:
            assert call() == pytest.approx((4.5 + 4.5 + 4.5) * 2 / 9)
        assert len(seen) == 1
    done = succeed(
        "score - --obs y -f m=c,b,a --score quantile-crps:0.1,0.5,0.9",
        stdin="y,a,b,c\n" + "3,1,3,6\n" * 3,
    )
    assert done.stderr.count("fall as the level rises") == 1


def test_some_crossings_and_levels_that_fall_get_no_warning():
    assert SCORE.mean([[1, 3, 6], [1, 3, 6], [3, 1, 6]], 3) == pytest.approx((2 + 2.6) / 9)
    assert ts.QuantileCRPS([0.9, 0.5, 0.1]).mean([[6, 3, 1]] * 3, 3) == RIGHT


def test_a_square_point_forecast_is_no_ensemble():
    square = np.array([[0.0, 4], [8, 2]])
    with pytest.warns(UserWarning, match="has the shape of obs"):
        ts.EnsembleCRPS().mean(square, square)
    assert ts.EnsembleCRPS().mean(square[..., None], square) == 0
