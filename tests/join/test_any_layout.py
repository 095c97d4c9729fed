"""A perfect forecast scores 0 on exactly the expected cases, however it is laid out.

Every time and place has a value of its own, so any wrong pairing gives a score above 0.
"""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import tailscore as ts
from support import grib
from support.command import records

HOUR = pd.Timedelta(hours=1)
TIMES = pd.date_range("2024-02-27", periods=32, freq="6h")  # over a leap day and a month's end
POINTS = list(itertools.product(grib.LATITUDES, grib.LONGITUDES))
FORMATS = ["csv", "parquet", "nc", "grib"]
HOURS_IN = {"minutes": 1 / 60, "hours": 1, "days": 24}
SPELLINGS = ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S", "%Y%m%d%H", "%d %b %Y %H:%M"]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def shuffled(rng, frame):
    return frame.iloc[rng.permutation(len(frame))]


def perfect_forecast(rng):
    """Forecasts and observations as rows, which overlap only in part."""
    truth = pd.DataFrame(
        [(time, *point) for time in TIMES for point in POINTS], columns=["valid", "lat", "lon"]
    )
    truth["t2m"] = 270 + rng.permutation(len(truth)) / 4  # exact in float32 and in GRIB
    leads = rng.choice([0, 6, 12, 24, 48, 72], rng.integers(1, 4), replace=False)
    starts = TIMES[rng.choice(16, rng.integers(2, 5), replace=False)]
    members = pick(rng, [[0], [1, 2, 3]])
    runs = pd.DataFrame(itertools.product(starts, leads, members), columns=["start", "h", "number"])
    forecasts = runs.assign(valid=runs.start + runs.h * HOUR).merge(truth, on="valid")
    unobserved = [forecasts.valid.max(), *rng.choice(TIMES[forecasts.valid.min() < TIMES], 2)]
    obs = truth[~truth.valid.isin(unobserved)].assign(h=0, number=0, start=lambda rows: rows.valid)
    holes = (rng.random(len(obs)) < 0.1) & (obs.valid > forecasts.valid.min())
    return forecasts, obs.assign(t2m=obs.t2m.mask(holes))


class Layout:
    """One way of writing rows to files, and of opening those files in Python."""

    def __init__(self, rng, folder, kind, rows):
        self.rng, self.folder, self.kind, self.rows = rng, Path(folder), kind, rows
        self.by_lead = rows.h.nunique() > 1 or (rows.h.any() and rng.random() < 0.5)
        self.is_ensemble = bool(rows.number.any())
        self.is_table = kind in ("csv", "parquet")
        self.is_wide = self.is_table and self.is_ensemble and rng.random() < 0.5
        self.unit, self.spelling = pick(rng, list(HOURS_IN)), pick(rng, SPELLINGS)
        self.start = pick(rng, ["init", "issue_time", "forecast_reference_time"])
        self.valid = pick(rng, ["time", "valid_time"])
        self.folder.mkdir()
        starts = rng.permutation(rows.start.unique())
        for number, own in enumerate(np.array_split(starts, pick(rng, [1, 2]))):
            part = shuffled(rng, rows[rows.start.isin(own)])
            getattr(self, f"write_{kind}")(part, self.folder / f"{number}.{kind}")

    @property
    def field(self):
        return f"'{self.folder}/*.{self.kind}:{'m?' if self.is_wide else 't2m'}'"

    def labelled(self, rows, lead, leads):
        when = {self.start: rows.start, lead: leads} if self.by_lead else {self.valid: rows.valid}
        members = {"member": rows.number} if self.is_ensemble else {}
        return pd.DataFrame(when | members | {name: rows[name] for name in ("lat", "lon", "t2m")})

    def table(self, rows):
        table = self.labelled(rows, f"lead_{self.unit}", rows.h / HOURS_IN[self.unit])
        if self.is_wide:
            labels = list(table.columns.drop(["member", "t2m"]))
            table = table.pivot(index=labels, columns="member", values="t2m").add_prefix("m")
            table = shuffled(self.rng, table.reset_index())
        return table

    def write_csv(self, rows, path):
        self.table(rows).to_csv(path, index=False, date_format=self.spelling)

    def write_parquet(self, rows, path):
        self.table(rows).to_parquet(path, index=False)

    def write_nc(self, rows, path):
        table = self.labelled(rows, "lead", rows.h * HOUR)
        array = table.set_index(list(table.columns[:-1])).t2m.to_xarray()
        array = array.isel({dim: self.rng.permutation(size) for dim, size in array.sizes.items()})
        unit = pick(self.rng, list(HOURS_IN))  # for each file, as xarray itself does
        encoding = {array.dims[0]: {"units": f"{unit} since 2024-01-01", "dtype": "f8"}}
        encoding |= {"lead": {"units": unit, "dtype": "f8"}} if self.by_lead else {}
        array.transpose(*self.rng.permutation(array.dims)).to_netcdf(path, encoding=encoding)

    def write_grib(self, rows, path):
        messages = []
        for (start, hours, number), field in rows.groupby(["start", "h", "number"], sort=False):
            values = field.pivot(index="lat", columns="lon", values="t2m").loc[grib.LATITUDES]
            messages.append(grib.temperature(values, start, hours, number or None))
        grib.write_grib(path, messages)

    def opened(self):
        paths = sorted(self.folder.glob(f"*.{self.kind}"))
        if self.is_table:
            library = pick(self.rng, [pd, pl])
            return library.concat([getattr(library, f"read_{self.kind}")(p) for p in paths])
        options = {"engine": "cfgrib", "indexpath": ""} if self.kind == "grib" else {}
        arrays = [xr.load_dataarray(path, decode_timedelta=True, **options) for path in paths]
        dim = "time" if self.kind == "grib" else self.start if self.by_lead else self.valid
        arrays = [array if dim in array.dims else array.expand_dims(dim) for array in arrays]
        whole = xr.concat(arrays, dim, join="outer", coords="different", compat="equals")
        return whole.chunk() if self.rng.random() < 0.3 else whole


@pytest.mark.filterwarnings("ignore:.*no value at .* valid times")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("written", "observed"), list(itertools.product(FORMATS, repeat=2)))
def test_a_perfect_forecast_scores_0(written, observed, seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng([seed, FORMATS.index(written), FORMATS.index(observed)])
    rows, obs_rows = perfect_forecast(rng)
    forecasts, obs = Layout(rng, "f", written, rows), Layout(rng, "o", observed, obs_rows)
    place = ["valid", "lat", "lon"]
    cases = rows.drop_duplicates(["start", *place])
    expected = len(cases.merge(obs_rows.dropna()[place]))
    is_long = forecasts.is_table and forecasts.is_ensemble and not forecasts.is_wide

    line = f"score --obs {obs.field} -f A={forecasts.field} {'--member member' * is_long}"
    line += " --score crps" if forecasts.is_ensemble else " --score mae"
    assert [(r["n"], r["mean"]) for r in records(line)] == [(expected, 0)]

    options = {"value": "m?"} if forecasts.is_wide else {"member": "member"} if is_long else {}
    p = ts.pair({"A": forecasts.opened()}, obs.opened(), **options)
    score = ts.EnsembleCRPS() if forecasts.is_ensemble else ts.AbsoluteError()
    each = score(p.systems["A"], p.obs)
    assert (int(each.count()), float(each.max())) == (expected, 0)
    # Two grids are counted by their labels alone, since the values may not have been read.
    paired = expected if forecasts.is_table or obs.is_table else len(cases.merge(obs_rows[place]))
    assert f" {paired} cases paired" in str(p)
