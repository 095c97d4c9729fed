"""The core's statistics of time series, against those that numpy finds."""

import numpy as np
import pandas as pd
import pytest

import tailscore as ts
from support.oracle_checks import on_each_instruction_set
from tailscore._analysis.compare import core_series


def awkward_errors(rng, times):
    """Three systems' errors at some stations, of which the first few each earn their own note."""
    errors = rng.normal(0, 1, (3, times, 83))
    errors[0, :, 0] = errors[1, :, 0]
    errors[:, :, 1] = [[1], [2], [0.1]]
    errors[1, :, 2] = 0
    errors[:, :, 3] = 0
    errors[0, 1:, 4] = errors[1, 1:, 4]
    errors[0, :, 5] = np.linspace(1, 9, times)
    errors[0, 0, 6] = 1e3
    errors[0, 0, 7] = 1e200
    errors[..., 8] *= 1e100
    errors[..., 9] *= 1e-100
    errors[0, :, 10] += 3 + np.sin(np.arange(times) * 40 / times) / 3
    return errors


@pytest.mark.parametrize("method", ["ewc", "ewc-skew", "sequential"])
@pytest.mark.parametrize(
    ("times", "gappy"), [(2, False), (13, True), (40, False), (130, True), (1100, False)]
)
def test_the_core_and_numpy_give_the_same_records(method, times, gappy, rng, monkeypatch):
    systems = dict(zip("abc", awkward_errors(rng, times), strict=True))
    obs, weights = np.zeros((times, 83)), rng.uniform(0.5, 2, (times, 83))
    obs[gappy & (rng.random(obs.shape) < 0.1)] = np.nan
    score = ts.SquaredError(regions=ts.Partition.rectangular([1.5]))

    def records():
        options = {"reference": "b", "method": method, "weights": weights, "time": 0, "by": 1}
        return ts.compare(score, systems, obs, **options).to_pandas()

    first, *others = on_each_instruction_set(records).values()
    for other in others:
        pd.testing.assert_frame_equal(other, first, check_exact=True)
    monkeypatch.setattr(core_series, "applies", lambda *_: False)
    expected = records()
    # Near a skill of 1 the variance of the ratio cancels, and its root magnifies the rounding.
    ends = first["skill"] > 0.99, ["skill_lower", "skill_upper"]
    np.testing.assert_allclose(first.loc[ends], expected.loc[ends], rtol=1e-4)
    first.loc[ends] = expected.loc[ends]
    pd.testing.assert_frame_equal(first, expected, rtol=1e-7, atol=1e-300)
