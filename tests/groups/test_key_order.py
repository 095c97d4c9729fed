"""Groups follow the order of `by`, however the cases' axes lie."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailscore as ts
from support.command import records

RANDOM = np.random.default_rng(8)
COORDS = {"lat": [1, 2], "time": pd.date_range("2024", periods=12), "lon": [3, 4, 5], "z": [6, 7]}
OBS, A, B = (xr.DataArray(RANDOM.normal(size=(2, 12, 3, 2)), COORDS, name="t") for _ in range(3))
SYSTEMS = {"A": A, "B": B.transpose()}
ERRORS = xr.Dataset({name: (own - OBS) ** 2 for name, own in SYSTEMS.items()}).to_dataframe()
ORDERS = [list(by) for count in (2, 3) for by in permutations(["lat", "lon", "z"], count)]


def check(found, by):
    expected = ERRORS[sorted({r["system"] for r in found})].groupby(by).mean().stack()
    assert [tuple(r[key] for key in [*by, "system"]) for r in found] == list(expected.index)
    assert [r["mean"] for r in found] == pytest.approx(list(expected))


@pytest.mark.parametrize("by", ORDERS, ids=" ".join)
@pytest.mark.parametrize("analysis", [ts.compare, ts.rank, ts.diagnose, ts.History])
def test_analyses(analysis, by, tmp_path):
    if analysis is ts.History:
        history = ts.History(tmp_path / "h.db", ts.SquaredError())
        history.add(SYSTEMS, OBS, time="time", by=by)
        result = history.compare()
    else:
        result = analysis(ts.SquaredError(), SYSTEMS, OBS, by=by)
    check(result.to_records(), by)
    means = result.to_xarray()["mean"].sel(region="total")
    assert means.dims == (*by, "system")
    check(means.to_dataframe().reset_index().to_dict("records"), by)


@pytest.mark.parametrize("by", ORDERS[::2], ids=" ".join)
def test_scoring_grids_whose_axes_lie_differently(by, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, array in {"obs": OBS, **SYSTEMS}.items():
        array.to_netcdf(f"{name}.nc")
    check(records("score --obs obs.nc -f A=A.nc -f B=B.nc", *(f"--by {key}" for key in by)), by)
