"""Small gridded files, scored by the command and by `ts.pair` alike."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailscore as ts
from support.command import records
from tailscore._data.files.grids.files import GridFiles
from tailscore._data.files.grids.opened import OpenGrids
from tailscore._data.parsing.reading import Reading

DAYS = pd.date_range("2024-01-01", periods=12)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def field(values, coords=None, dims=None, **attrs):
    return xr.DataArray(np.asarray(values, float), coords, dims, "v", attrs)


def counting_days():
    """Observations that count the days, so that a wrong valid time shows as an error."""
    return field(range(12), {"time": DAYS})


def _flags(options):
    for name, value in options.items():
        flag = f"--{name.replace('_', '-')}"
        if isinstance(value, dict):
            yield from (f"{flag} {old}={new}" for old, new in value.items())
        else:
            yield flag if value is True else f"{flag} {value}"


def scored_files(forecast, obs, **options):
    """The mean absolute error and the number of cases, on which the command and Python agree."""
    (record,) = records(f"score --obs {obs} -f {forecast} --score mae", *_flags(options))
    opening = {"backend_kwargs": {"indexpath": ""}} if forecast.endswith("grib") else {}
    with (
        xr.open_dataset(forecast, decode_timedelta=True, **opening) as ours,
        xr.open_dataset(obs, decode_timedelta=True, **opening) as theirs,
    ):
        paired = ts.pair({"A": ours}, theirs, **options)
        errors = ts.AbsoluteError()(paired.systems["A"], paired.obs)
    assert float(errors.mean()) == pytest.approx(record["mean"], abs=1e-5)
    assert int(errors.count()) == record["n"]
    return pytest.approx(record["mean"], abs=1e-5), record["n"]


def scored(forecast, obs, **options):
    forecast.to_netcdf("f.nc")
    obs.to_netcdf("obs.nc")
    return scored_files("f.nc", "obs.nc", **options)


def opened_variable(field):
    """A variable as the readers give it, and the list that receives their warnings and notes."""
    remarks = []
    reading = Reading(lambda text: remarks.append(text), lambda text: remarks.append(text))
    with OpenGrids() as opened:
        return GridFiles([], reading, opened).variable(field), remarks
