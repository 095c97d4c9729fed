"""What the checks from the numbers add to a large job, against the same job without them."""

import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import polars as pl
import xarray as xr

import tailscore as ts
from harness import Report, best_times

SCORE = ts.SquaredError(regions=ts.Partition.rectangular([1.0]))
DAYS, STATIONS = 1000, 8000


def run(report: Report) -> None:
    report.heading("Checks from the numbers")
    days, stations = xr.date_range("2020-01-01", periods=DAYS), np.arange(report.size(STATIONS))
    rng = np.random.default_rng(0)
    obs = xr.DataArray(rng.normal(size=(DAYS, len(stations))), {"time": days, "station": stations})
    fcst = obs + rng.normal(size=obs.shape)
    labels = {"time": days.values.repeat(len(stations)), "station": np.tile(stations, DAYS)}
    rows = pl.DataFrame(labels | {"y": obs.values.ravel(), "x": fcst.values.ravel()})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cases.csv")
        rows.write_csv(path, float_precision=3)
        wide = [array.expand_dims(level=20, axis=1).chunk(time=10) for array in (fcst, obs)]
        jobs = {
            "Two frames": partial(paired_mean, rows.drop("y"), rows.drop("x")),
            "Dask arrays": partial(paired_mean, *wide),
            "One CSV file": ts.Study("x", "y", files=[str(path)], split=[1]).means,
        }
        for name, job in jobs.items():
            checked, unchecked = best_times(job, partial(without_checks, job), seconds=5, rounds=8)
            detail = f"{checked:.2f} s against {unchecked:.2f} s"
            report.row(f"{name}, with ÷ without", checked / unchecked, at_most=1.05, detail=detail)


def paired_mean(fcst, obs):
    paired = ts.pair({"A": fcst}, obs)
    return SCORE.mean(paired.systems["A"], paired.obs).compute()


def without_checks(job):
    with (
        mock.patch("tailscore._study.pair.check_numbers"),
        mock.patch("tailscore._study.opening.check_numbers"),
    ):
        return job()
