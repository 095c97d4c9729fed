"""Pairing a store of forecasts by start and lead with observations, without holding either."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

import tailscore as ts
from harness import Report, best_times, extra_megabytes, peak_megabytes

SCORE = ts.SquaredError(regions=ts.Partition.rectangular([1.0]))
STARTS, LEADS, SHAPE = 300, 10, (200, 500)  # a start is 4 MB of float32


def run(report: Report) -> None:
    report.heading("Pairing grids")
    shape = (report.size(SHAPE[0]), SHAPE[1])
    with tempfile.TemporaryDirectory() as folder:
        fcst, obs = write_store(Path(folder), 20 if report.quick else STARTS, shape)
        few = fcst.isel(init=slice(fcst.sizes["init"] // 10))
        np.testing.assert_allclose(paired(few, obs).sum("region"), few.lead**2, rtol=1e-5)
        np.testing.assert_allclose(paired(few, obs), by_hand(few, obs), rtol=1e-9)
        little, much = (peak_in_new_process(folder, part.sizes["init"]) for part in (few, fcst))
        detail = f"{fcst.nbytes / 1e9:.2f} GB of forecasts: {much:.0f} MB against {little:.0f} MB"
        report.row("Peak memory, 10× the starts", much / little, at_most=1.2, detail=detail)

        works = partial(paired, fcst), partial(paired, few), partial(by_hand, fcst)
        ours, small, theirs = best_times(*(partial(w, obs) for w in works), seconds=0, rounds=2)
        detail = f"{ours:.2f} s against {small:.2f} s"
        report.row("Time, 10× the starts", ours / small, at_most=12, detail=detail)
        detail = f"{ours:.2f} s against {theirs:.2f} s, both with the scoring"
        report.row("pair ÷ xarray's sel at start + lead", ours / theirs, detail=detail)

        held = obs.compute()
        extra = extra_megabytes(lambda: ts.pair(fcst, held))
        detail = f"{extra:.0f} MB for {held.nbytes / 1e6:.0f} MB of them and {LEADS} leads"
        name = "Memory of pair ÷ observations in memory"
        report.row(name, extra * 1e6 / held.nbytes, at_most=1, detail=detail)


def write_store(folder: Path, starts: int, shape: tuple[int, int]) -> list[xr.DataArray]:
    """Each forecast errs by its lead in days, so that a wrong valid time shows."""
    days, leads = xr.date_range("2020-01-01", periods=starts + LEADS), np.arange(1, LEADS + 1)
    places = {"lat": np.linspace(-60, 60, shape[0]), "lon": np.linspace(0, 99, shape[1])}
    seen = np.random.default_rng(0).standard_normal((len(days), *shape), np.float32)
    obs = xr.DataArray(seen, {"time": days, **places}, name="t")
    errors = np.float32(leads)[:, None, None]
    runs = da.from_array(np.arange(starts), 1).map_blocks(
        lambda start: (seen[start + leads] + errors)[None],
        new_axis=[1, 2, 3],
        chunks=(1, LEADS, *shape),
        meta=np.empty((0,) * 4, np.float32),
    )
    times = {"init": days[:starts], "lead": ("lead", leads, {"units": "days"})}
    fcst = xr.DataArray(runs, times | places, ("init", "lead", *places), "t")
    for name, array in (("fcst", fcst), ("obs", obs.chunk(time=LEADS))):
        array.to_zarr(folder / name, encoding={"t": {"compressors": None}}, consolidated=False)
    return open_store(folder)


def open_store(folder: Path) -> list[xr.DataArray]:
    options = {"consolidated": False, "decode_timedelta": False}
    return [xr.open_zarr(folder / name, **options).t for name in ("fcst", "obs")]


def paired(fcst: xr.DataArray, obs: xr.DataArray) -> xr.DataArray:
    pairing = ts.pair({"A": fcst}, obs)
    return SCORE.mean(pairing.systems["A"], pairing.obs, preserve_dims="lead").compute()


def by_hand(fcst: xr.DataArray, obs: xr.DataArray) -> xr.DataArray:
    valid = fcst.init + fcst.lead * np.timedelta64(1, "D")
    return SCORE.mean(fcst, obs.sel(time=valid), preserve_dims="lead").compute()


def peak_in_new_process(folder: str, starts: int) -> float:
    """Memory that this process has freed would hide what pairing takes."""
    command = [sys.executable, __file__, folder, str(starts)]
    return float(subprocess.run(command, capture_output=True, check=True).stdout)


if __name__ == "__main__":
    forecasts, observations = open_store(Path(sys.argv[1]))
    part = forecasts.isel(init=slice(int(sys.argv[2])))
    print(peak_megabytes([os.getpid()], lambda: paired(part, observations)))
