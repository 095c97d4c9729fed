"""One set of forecasts with gaps, in memory and in files of each layout that the executor reads."""

import numpy as np
import pandas as pd
import xarray as xr

from tailscore._data.files.grids import chunks
from tailscore._data.join.tables import side_by_side, stored_rows

DAYS, LEADS = pd.date_range("2024-01-01", periods=43), np.array([1, 2, 3])
STATIONS, STARTS = np.array([f"s{n}" for n in range(12)], object), DAYS[:40]
_RANDOM = np.random.default_rng(24)
TRUTH = xr.DataArray(_RANDOM.gamma(2, 4, (43, 12)), {"time": DAYS, "station": STATIONS}, name="v")
TRUTH[7, 3] = np.nan
OBS = xr.DataArray(
    TRUTH.values[np.arange(40)[:, None] + LEADS],
    {"init": STARTS, "lead_days": LEADS, "station": STATIONS},
)
SYSTEMS = {
    name: OBS.fillna(5) + _RANDOM.normal(0, sd, OBS.shape) for sd, name in enumerate("ABC", 1)
}
SYSTEMS["A"][5] = np.nan  # a whole run
SYSTEMS["B"][9, 1, :8] = np.nan  # the first stations, so that whole chunks of a day lack it
SYSTEMS["C"].values[_RANDOM.random(OBS.shape) < 0.05] = np.nan
LABELS = {"time": "init", "by": "lead_days"}


def _each(path):
    return " ".join(f"-f {name}={path}:{name}" for name in SYSTEMS)


# The options of the command for each layout, in a folder that `write_all` has filled.
LAYOUTS = {
    "grid": f"--obs obs.zarr:v {_each('runs.zarr')}",
    "wide": "wide/*.parquet --obs obs -f A -f B -f C",
    "join": f"--obs obs.csv:v {_each('runs/*.parquet')}",
    "long": "--obs obs.csv:v -f long/*.csv:value --system model",
    "apart": "--obs obs.csv:v -f A=A.parquet:A -f B=B.parquet:B -f C=C.parquet:C",
}


def write_all(folder):
    runs = xr.Dataset(SYSTEMS)
    runs.chunk(init=10, station=6).to_zarr(folder / "runs.zarr", consolidated=False)
    TRUTH.chunk(time=15, station=6).to_zarr(folder / "obs.zarr", consolidated=False)
    TRUTH.to_dataframe().to_csv(folder / "obs.csv")
    # Each file holds one station, so every time is spread over all the files.
    rows = runs.assign(obs=OBS).to_dataframe().reset_index()
    for name in ("wide", "runs", "long"):
        (folder / name).mkdir()
    for station, own in rows.groupby("station"):
        own.to_parquet(folder / "wide" / f"{station}.parquet", index=False)
        own.drop(columns="obs").to_parquet(folder / "runs" / f"{station}.parquet", index=False)
    labels = ["init", "lead_days", "station"]
    for name in SYSTEMS:
        long = rows[labels].assign(model=name, value=rows[name])
        long.sample(frac=1, random_state=0).to_csv(folder / "long" / f"{name}.csv", index=False)
        shuffled = rows[[*labels, name]].sample(frac=1, random_state=ord(name))
        shuffled.to_parquet(folder / f"{name}.parquet", index=False)


def use_small_chunks(monkeypatch):
    """Make these few cases take the paths that millions do."""
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 1)
    monkeypatch.setattr(stored_rows, "PARTITION_ROWS", 200)
    monkeypatch.setattr(side_by_side, "LARGE_BYTES", 0)
