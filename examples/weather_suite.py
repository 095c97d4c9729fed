"""A weather service's verification suite, on small synthetic data: four variables in three areas.

A new model, "AI", has smaller errors than the operational one, "IFS", least so in the tropics. It
smooths its forecasts towards the climate as the lead grows. So it wins in most places, and loses
where smoothing biases it: in rain, and in the speed of the tropical wind.

    python examples/weather_suite.py [FOLDER]

It writes report.html and scorecard.png. The data and the study file stay in the folder too, so
that the command can be tried on them:

    tailscore compare --study FOLDER/suite.toml
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal

import tailscore as ts

STUDY = """\
obs = "analysis.nc"
forecasts = { AI = "ai.nc", IFS = "ifs.nc" }
reference = "IFS"
by = ["lead"]
weights = "cell-area"
method = "ewc-skew"
adjust = "fdr"
split = ["climate.nc[quantile=0.05]", "climate.nc[quantile=0.95]"]
names = ["low", "normal", "high"]

[areas]
north = "lat>=20"
tropics = "-20<lat<20"
europe = "35<=lat<=75 and -12.5<=lon<=42.5"

[variables.t2m]
units = "degC"

[variables.z500]
field = "z[level=500]"

[variables.wind]
field = "hypot(u10,v10)"

[variables.rain]
field = "tp"
units = "mm"
deaccumulate = true
score = "mae"
split = [10]
names = ["light", "heavy"]
"""

STARTS, LEADS = 120, np.arange(1, 8)
DAYS = pd.date_range("2025-01-01", periods=STARTS + len(LEADS))
GRID = {"lat": np.arange(-82.5, 90, 15), "lon": np.arange(0.0, 360, 15)}
COSINE = np.cos(np.deg2rad(GRID["lat"]))[:, None]
# For each field: its units, its value for a standard normal anomaly, and how much AI smooths it.
FIELDS = {
    "t2m": ("K", lambda a: 250 + 50 * COSINE + 4 * a, 1.3),
    "z": ("m2 s-2", lambda a: 50000 + 7000 * COSINE + 700 * a, 1),
    "u10": ("m s-1", lambda a: 2 + 4 * a, 1.6),
    "v10": ("m s-1", lambda a: 4 * a, 1.6),
    "tp": ("m", lambda a: 0.004 * np.maximum(a, 0) ** 2, 3),
}


def write_data(folder: Path) -> None:
    random = np.random.default_rng(0)
    valid = np.add.outer(np.arange(STARTS), LEADS)
    growth = (LEADS / len(LEADS))[:, None, None]
    analysis, ai, ifs = {}, {}, {}
    for name, (units, value, smoothing) in FIELDS.items():
        noise = random.normal(size=(len(DAYS), *map(len, GRID.values())))
        anomaly = signal.lfilter([0.8], [1, -0.6], noise, axis=0)
        analysis[name] = ("time", *GRID), value(anomaly), {"units": units}
        for model, error, shrinking in ((ai, 0.85 + 0.13 * COSINE**8, smoothing), (ifs, 1, 1)):
            skill = np.sqrt(1 - (error * (0.2 + 0.65 * growth)) ** 2)
            noise = random.normal(size=anomaly[valid].shape)
            forecast = skill * anomaly[valid] + np.sqrt(1 - skill**2) * noise
            values = value(forecast * skill**shrinking)
            # Models give rain as the total since their start.
            values = values.cumsum(axis=1) if name == "tp" else values
            model[name] = ("init", "lead", *GRID), values, {"units": units}

    def dataset(fields: dict, **times: object) -> xr.Dataset:
        found = xr.Dataset(fields, times | GRID).astype(np.float32)
        return found.assign(z=found.z.expand_dims(level=[500]))

    observed = dataset(analysis, time=DAYS)
    observed.to_netcdf(folder / "analysis.nc")
    for name, fields in {"ai": ai, "ifs": ifs}.items():
        leads = "lead", LEADS, {"units": "days"}
        dataset(fields, init=DAYS[:STARTS], lead=leads).to_netcdf(folder / f"{name}.nc")
    # Percentiles of wind speed must be stored, since they do not follow from those of u and v.
    observed["wind"] = np.hypot(observed.u10, observed.v10).assign_attrs(units="m s-1")
    climate = observed[["t2m", "z", "wind"]].quantile([0.05, 0.95], "time", keep_attrs=True)
    climate.to_netcdf(folder / "climate.nc")


def main(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    write_data(folder)
    (folder / "suite.toml").write_text(STUDY)
    study = ts.Study.load(folder / "suite.toml")
    print(study.replace(where="lead=1,7", areas={"north": "lat>=20"}).compare())
    study.report(folder / "report.html", title="AI against IFS, on synthetic data")
    panels = study.compare().plot_scorecard()
    panels[0].figure.savefig(folder / "scorecard.png", dpi=90)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "weather_suite"))
