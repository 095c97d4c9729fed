"""Labels too sparse for a table of slots, and observations that share a valid time."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailscore as ts


def test_far_more_combinations_of_labels_than_rows(rng):
    count = 3000
    obs = pd.DataFrame(
        {
            "time": pd.date_range("2024-01-01", periods=count, freq="h"),
            "station": [f"s{number}" for number in rng.permutation(count)],
            "obs": rng.normal(size=count),
        }
    )
    forecasts = obs.rename(columns={"obs": "fc"}).assign(fc=lambda rows: rows.fc + 2)
    # These have a time and a station that were each observed, but not together.
    forecasts.loc[:9, "station"] = np.roll(forecasts.station[:10], 1)
    paired = ts.pair({"A": forecasts.sample(frac=1, random_state=0)}, obs)
    errors = np.asarray(ts.AbsoluteError()(paired.systems["A"], paired.obs))
    assert errors[~np.isnan(errors)] == pytest.approx(np.full(count - 10, 2))


def test_of_observations_for_one_time_that_with_the_shortest_lead_is_used():
    days = pd.date_range("2024-01-01", periods=4)
    # Two runs reach the 3rd: the first at 48 h, with 9, and the second at 24 h, with 2.
    obs = xr.DataArray([[1, 9], [2, 3]], {"init": days[:2], "lead_h": [24, 48]})
    with pytest.warns(UserWarning, match="several values for some valid times"):
        paired = ts.pair({"A": xr.DataArray([1, 2, 3], {"time": days[1:]})}, obs)
    assert ts.AbsoluteError()(paired.systems["A"], paired.obs).values.tolist() == [0, 0, 0]
