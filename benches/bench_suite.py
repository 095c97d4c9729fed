"""A suite of ten variables and ten leads from Zarr stores, with and without five areas."""

import collections
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import psutil
import xarray as xr
from xarray.backends.zarr import ZarrArrayWrapper

import tailscore as ts
from harness import Report, best_times

VARIABLES, LEADS = [f"v{number}" for number in range(10)], 10
AREAS = {
    "globe": "lat>=-90",
    "north": "lat>=20",
    "tropics": "-20<=lat<=20",
    "europe": "35<=lat<=75 and -12.5<=lon<=42.5",
    "arctic": "lat>=60",
}


def write_stores(folder: Path, starts: int) -> None:
    random = np.random.default_rng(0)
    days = pd.date_range("2024-01-01", periods=starts + LEADS)
    grid = {"lat": np.linspace(-90, 90, 121), "lon": np.arange(0, 360, 1.5)}
    leads = np.arange(1, LEADS + 1)
    for name in VARIABLES:
        obs = random.standard_normal((len(days), 121, 240), np.float32)
        array = xr.DataArray(obs, {"time": days, **grid}, name=name).chunk(time=10)
        array.to_zarr(folder / "obs.zarr", mode="a", consolidated=False)
        valid = obs[np.add.outer(np.arange(starts), leads)]
        labels = {"time": days[:starts], "step": pd.to_timedelta(leads, "D"), **grid}
        for system in "AB":
            values = valid + random.standard_normal(valid.shape, np.float32)
            array = xr.DataArray(values, labels, name=name).chunk(time=1)
            array.to_zarr(folder / f"{system}.zarr", mode="a", consolidated=False)


def values_read_over_stored(study: ts.Study, folder: Path) -> float:
    """The most that is read of any stored variable, over its size."""
    read, original = collections.Counter(), ZarrArrayWrapper.__getitem__

    def counting(self: ZarrArrayWrapper, key: object) -> np.ndarray:
        values = original(self, key)
        if len(self.shape) > 2:
            read[str(self._array.store_path), int(np.prod(self.shape))] += values.size
        return values

    with mock.patch.object(ZarrArrayWrapper, "__getitem__", counting):
        study.compare()
    assert len(read) == 3 * len(VARIABLES), "some reads were not seen"
    return max(count / size for (_, size), count in read.items())


def peak_megabytes(path: Path) -> float:
    """The peak memory of the command, in a process of its own."""
    command = [sys.executable, "-m", "tailscore", "compare", "--study", str(path)]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    peak = 0
    while True:
        try:
            peak = max(peak, process.memory_info().rss)
            assert not process.wait(0.005)
            return peak / 1e6
        except psutil.TimeoutExpired:
            pass


def run(report: Report) -> None:
    report.heading("A suite")
    starts = 2 if report.quick else 20
    with tempfile.TemporaryDirectory() as name:
        write_stores(folder := Path(name), starts)
        forecasts = {system: folder / f"{system}.zarr" for system in "AB"}
        options = {"variables": VARIABLES, "by": "lead", "weights": "cell-area", "split": 1.5}
        plain = ts.Study(forecasts, folder / "obs.zarr", **options)
        suite = plain.replace(areas=AREAS)
        whole = suite.compare().to_pandas().query("area == 'globe'")
        np.testing.assert_allclose(whole["mean"], plain.compare().to_pandas()["mean"], rtol=1e-10)

        with_areas, without = best_times(suite.compare, plain.compare, seconds=0, rounds=2)
        cases = len(VARIABLES) * starts * LEADS * 121 * 240
        detail = f"{with_areas:.2f} s against {without:.2f} s, for {cases / 1e6:.0f} million cases"
        report.row("Five areas, over none", with_areas / without, at_most=1.5, detail=detail)
        reads = values_read_over_stored(suite, folder)
        report.row("Reads of each chunk", reads, unit="", at_most=1)

        peaks = []
        for count in (len(VARIABLES), 2):
            suite.replace(variables=VARIABLES[:count]).save(folder / "suite.toml")
            peaks.append(peak_megabytes(folder / "suite.toml"))
        detail = f"{peaks[0]:.0f} MB against {peaks[1]:.0f} MB"
        report.row("Peak memory of ten variables, over two", peaks[0] / peaks[1], detail=detail)
