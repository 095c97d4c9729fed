"""The inputs of `bench_jobs.py`, and the plain programs that it sets the command against.

Each job verifies two systems, or the eight teams of a hub, in two regions. Its `length` is its
number of days. Every error is drawn from the same pool of normal numbers, so the mean scores are
known in advance: system A has the variance 4, and B the variance 9.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import polars as pl
import xarray as xr

SPREADS = {"A": 2, "B": 3}
LEADS = np.arange(1, 41) * 6
LAT, LON = np.linspace(89.25, -89.25, 120), np.arange(240) * 1.5
LEVELS = np.r_[0.01, 0.025, np.arange(1, 20) / 20, 0.975, 0.99]
_RANDOM = np.random.default_rng(0)
_POOL = _RANDOM.standard_normal(1 << 23, np.float32)


class Job(NamedTuple):
    write: Callable[[Path, int], None]
    length: int  # at which decoding takes from two to four seconds on two cores
    options: str  # of `tailscore compare`
    decode: str  # a program that decodes the columns or variables which the job uses, and no more
    peer: str = ""  # one that has `scores` and dask compute the mean scores at each start and lead


def _normal(*shape: int) -> np.ndarray:
    start = _RANDOM.integers(len(_POOL) - np.prod(shape))
    return _POOL[start : start + np.prod(shape)].reshape(shape)


def _runs(days: int):
    """Return the analyses every six hours, and an iterator over each day's run of both systems."""
    times = pd.date_range("2024-01-01", periods=4 * days + len(LEADS), freq="6h")
    fields = np.stack([4 + 15 * _normal(len(LAT), len(LON)) for _ in times])
    obs = xr.Dataset(
        {"t": (("time", "lat", "lon"), fields)}, {"time": times, "lat": LAT, "lon": LON}
    )

    def run(day: int) -> xr.Dataset:
        truth = fields[None, 4 * day + 1 :][:, : len(LEADS)]
        dims, lead = ("init", "lead", "lat", "lon"), ("lead", LEADS, {"units": "hours"})
        values = {name: (dims, truth + sd * _normal(*truth.shape)) for name, sd in SPREADS.items()}
        return xr.Dataset(values, {"init": [times[4 * day]], "lead": lead, "lat": LAT, "lon": LON})

    return obs, map(run, range(days))


def _netcdf(folder: Path, days: int) -> None:
    obs, runs = _runs(days)
    obs.to_netcdf(folder / "obs.nc")
    for day, run in enumerate(runs):
        run.to_netcdf(folder / f"run{day:04}.nc")


def _zarr(folder: Path, days: int) -> None:
    obs, runs = _runs(days)
    chunks = {"t": {"chunks": (40, len(LAT), len(LON))}}
    obs.to_zarr(folder / "obs.zarr", encoding=chunks, consolidated=False)
    encoding = {name: {"chunks": (1, len(LEADS), len(LAT), len(LON))} for name in SPREADS}
    for day, run in enumerate(runs):
        how = {"append_dim": "init"} if day else {"encoding": encoding}
        run.to_zarr(folder / "runs.zarr", consolidated=False, **how)


def _grib(folder: Path, days: int) -> None:
    import eccodes

    obs, runs = _runs(days)
    obs.to_netcdf(folder / "obs.nc")
    message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
    keys = {"Ni": len(LON), "Nj": len(LAT), "shortName": "2t", "dataTime": 0, "bitsPerValue": 16}
    for axis, labels, step in [("latitude", LAT, "j"), ("longitude", LON, "i")]:
        keys[f"{axis}OfFirstGridPointInDegrees"] = float(labels[0])
        keys[f"{axis}OfLastGridPointInDegrees"] = float(labels[-1])
        keys[f"{step}DirectionIncrementInDegrees"] = 1.5
    for key, value in keys.items():
        eccodes.codes_set(message, key, value)
    for day, run in enumerate(runs):
        eccodes.codes_set(message, "dataDate", int(run.indexes["init"][0].strftime("%Y%m%d")))
        for name in SPREADS:
            with (folder / f"{name}{day:04}.grib").open("wb") as file:
                for lead, field in zip(LEADS.tolist(), run[name].values[0], strict=True):
                    eccodes.codes_set(message, "step", lead)
                    eccodes.codes_set_values(message, field.ravel().astype(float))
                    eccodes.codes_write(message, file)
    eccodes.codes_release(message)


_STATIONS, _DAYS_AHEAD = pl.Series([f"S{n:04}" for n in range(5000)]), 10


def _tables(folder: Path, days: int, *, joined: bool) -> None:
    """Forecasts for 5,000 stations at ten leads, in a Parquet file for each 20 days."""
    count, first = len(_STATIONS), np.datetime64("2024-01-01")
    truth = np.stack([4 + 15 * _normal(count).astype(float) for _ in range(days + _DAYS_AHEAD)])
    truth = truth.round(2)
    for start in range(0, days, 20):
        day, lead, station = np.indices((min(20, days - start), _DAYS_AHEAD, count)).reshape(3, -1)
        obs = truth[start + day + lead + 1, station]
        columns = {
            "init": first + start + day,
            "lead_days": lead + 1,
            "station": _STATIONS[station],
        }
        columns |= {name: (obs + sd * _normal(len(obs))).round(2) for name, sd in SPREADS.items()}
        columns |= {} if joined else {"obs": obs}
        pl.DataFrame(columns).write_parquet(folder / f"runs{start:04}.parquet")
    if joined:
        day, station = np.indices(truth.shape).reshape(2, -1)
        columns = {"date": first + day, "station": _STATIONS[station], "obs": truth.ravel()}
        pl.DataFrame(columns).write_parquet(folder / "obs.parquet")


def _hub(folder: Path, weeks: int) -> None:
    """A CSV file for each team and week, with 23 quantiles for 100 places and four horizons."""
    places, first = pl.Series([f"P{n:03}" for n in range(100)]), np.datetime64("2020-01-04")
    truth = np.stack([4 + 15 * _normal(len(places)).astype(float) for _ in range(weeks + 4)])
    week, place = np.indices(truth.shape).reshape(2, -1)
    columns = {"date": first + 7 * week, "location": places[place], "value": truth.ravel().round(2)}
    pl.DataFrame(columns).write_csv(folder / "truth.csv")
    ahead, place, level = np.indices((4, len(places), len(LEVELS))).reshape(3, -1)
    offsets = np.quantile(_POOL[:100_000], LEVELS)
    for team in range(8):
        (own := folder / "hub" / f"team{team}").mkdir(parents=True)
        for week in range(weeks):
            centre = truth[week + 1 : week + 5] + (2 + team / 7) * _normal(4, len(places))
            columns = {
                "reference_date": np.full(len(place), first + 7 * week),
                "horizon": ahead + 1,
                "target_end_date": first + 7 * (week + ahead + 1),
                "location": places[place],
                "quantile": LEVELS[level].round(3),
                "value": (centre[ahead, place] + 2 * offsets[level]).round(2),
            }
            pl.DataFrame(columns).write_csv(own / f"{first + 7 * week}-team{team}.csv")


_READ_NETCDF = """
import glob, netCDF4
def read(path, *names):
    with netCDF4.Dataset(path) as file:
        for name in names:
            for start in range(0, len(file[name]), 40):
                file[name][start : start + 40]
read("obs.nc", "t")
"""
# The NetCDF library is not safe on several threads.
_DECODE_NETCDF = _READ_NETCDF + 'for path in glob.glob("run*.nc"): read(path, "A", "B")'
_DECODE_ZARR = """
import concurrent.futures, os, zarr
arrays = [zarr.open_array(path, mode="r") for path in ("runs.zarr/A", "runs.zarr/B", "obs.zarr/t")]
blocks = [(array, at) for array in arrays for at in range(array.cdata_shape[0])]
with concurrent.futures.ThreadPoolExecutor(os.cpu_count()) as pool:
    sum(pool.map(lambda block: block[0].blocks[block[1]].size, blocks))
"""
_DECODE_GRIB = f"""{_READ_NETCDF}
import concurrent.futures, os, eccodes
def decode(path):
    with open(path, "rb") as file:
        while message := eccodes.codes_grib_new_from_file(file):
            eccodes.codes_get_values(message)
            eccodes.codes_release(message)
with concurrent.futures.ThreadPoolExecutor(os.cpu_count()) as pool:
    list(pool.map(decode, glob.glob("*.grib")))
"""
_DECODE_TABLES = """
import glob, polars as pl
for path in glob.glob("*.parquet"):
    pl.read_parquet(path, columns={})
"""
_DECODE_HUB = """
import glob, polars as pl
pl.read_csv("truth.csv")
for team in glob.glob("hub/*"):
    pl.scan_csv(f"{team}/*.csv").collect()
"""
_PEER = """
import dask, numpy as np, scores, xarray as xr
runs, obs = {}
obs = obs.t.sel(time=runs.init + runs.lead * np.timedelta64(1, "h")).drop_vars("time")
obs = obs.chunk(runs.A.chunksizes)
found = dask.compute(*(
    scores.continuous.tw_squared_error(runs[name], obs, region, preserve_dims=["init", "lead"])
    for name in "AB" for region in [(-np.inf, 10), (10, np.inf)]
))
print(sum(float(part.mean()) for part in found[:2]))
"""
_OPEN_NETCDF = """(
    xr.open_mfdataset("run*.nc", decode_timedelta=False),
    xr.open_dataset("obs.nc", chunks={"time": 40})
)"""
_OPEN_ZARR = """(
    xr.open_zarr(path, consolidated=False, decode_timedelta=False)
    for path in ("runs.zarr", "obs.zarr")
)"""

JOBS = {
    "NetCDF": Job(
        _netcdf,
        320,
        "--obs obs.nc:t -f A=run*.nc:A -f B=run*.nc:B --by lead",
        _DECODE_NETCDF,
        _PEER.format(_OPEN_NETCDF),
    ),
    "Zarr": Job(
        _zarr,
        140,
        "--obs obs.zarr:t -f A=runs.zarr:A -f B=runs.zarr:B --by lead",
        _DECODE_ZARR,
        _PEER.format(_OPEN_ZARR),
    ),
    "GRIB": Job(_grib, 140, "--obs obs.nc:t -f A=A*.grib -f B=B*.grib --by step", _DECODE_GRIB),
    "Parquet": Job(
        lambda folder, days: _tables(folder, days, joined=False),
        2600,
        "runs*.parquet --obs obs -f A -f B --time init --by lead_days",
        _DECODE_TABLES.format(["init", "lead_days", "obs", "A", "B"]),
    ),
    "A join of Parquet tables": Job(
        lambda folder, days: _tables(folder, days, joined=True),
        2000,
        "--obs obs.parquet:obs -f A=runs*.parquet:A -f B=runs*.parquet:B --time init "
        "--by lead_days",
        _DECODE_TABLES.format(None),
    ),
    "A hub of CSV files": Job(
        _hub,
        250,
        "--obs truth.csv:value -f hub/*/*.csv:value --system-from folder --quantile quantile "
        "--score crps --time reference_date --by horizon",
        _DECODE_HUB,
    ),
}
