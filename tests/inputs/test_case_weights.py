"""Weights as they come with real data: missing where the case is, or rounded below 0."""

import dask.array as da
import numpy as np
import pytest

import tailscore as ts

MSE, NAN = ts.SquaredError(), np.nan


def test_a_missing_case_may_lack_its_weight():
    fcst, obs, weights = (np.tile(a, 1500) for a in ([1.0, 2, 3], [NAN, 1, 1], [NAN, 1, 2]))
    assert MSE.mean(fcst, obs, weights=weights) == 3
    assert MSE.mean(da.from_array(fcst, 1000), obs, weights=weights).compute() == 3
    (running := ts.Accumulator(MSE)).update(fcst, obs, weights=weights)
    assert running.mean == 3
    # At 1.5 both cases score 1/4, and at 2.5 the heavier one scores 3/4.
    curve = ts.murphy(
        ts.ExpectileScore(0.5), {"A": fcst}, obs, weights=weights, thresholds=[1.5, 2.5]
    )
    assert curve.curves["A"] == pytest.approx([0.25, 0.5])
    weights[4000] = NAN
    for call in (MSE.mean, lambda x, y, **w: ts.murphy(MSE, {"A": x}, y, **w)):
        with pytest.raises(ValueError, match=r"weights\[4000\] is nan"):
            call(fcst, obs, weights=weights)


def test_an_ensemble_without_members_may_lack_its_weight():
    assert ts.EnsembleCRPS().mean([[NAN, NAN], [1, 3]], [0, 2], weights=[NAN, 1]) == 0.5
    with pytest.raises(ValueError, match=r"weights\[0\] is nan"):
        ts.EnsembleCRPS().mean([[NAN, 1], [1, 3]], [0, 2], weights=[NAN, 1])


@pytest.mark.parametrize("area", [np.float32(1), np.float64(7e8)])
def test_the_float32_cosine_of_a_pole_is_0(area):
    weights = area * np.cos(np.deg2rad(np.float32([-90, 0, 90])))[:, None]
    assert weights.min() < 0
    fcst = np.array([[1.0, 1], [2, 2], [3, 3]])
    assert MSE.mean(fcst, 0, weights=weights) == 4
    assert MSE.mean(da.from_array(fcst, 1), 0, weights=weights / area).compute() == 4
