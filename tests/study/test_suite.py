"""A weather service's suite, from Zarr stores laid out as WeatherBench 2's and from GRIB files.

The study file is the stored fixture of version 1. The expected means come from plain numpy.
"""

import itertools
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailscore as ts
from support import grib
from support.command import failure, invoke, records, succeed

LAT, LON = np.arange(-90.0, 91, 10), np.arange(0.0, 360, 10)
DAYS, STARTS, LEADS = pd.date_range("2024-01-01", periods=6), 4, (1, 2)
GRID = {
    "Ni": len(LON),
    "Nj": len(LAT),
    "latitudeOfFirstGridPointInDegrees": 90,
    "latitudeOfLastGridPointInDegrees": -90,
    "longitudeOfLastGridPointInDegrees": 350,
    "iDirectionIncrementInDegrees": 10,
    "jDirectionIncrementInDegrees": 10,
}
# The centre, the spread and the units of each field.
FIELDS = {
    "t2m": (280, 8, "K"),
    "z": (55000, 512, "m**2 s**-2"),
    "u10": (0, 4, "m s**-1"),
    "v10": (0, 4, "m s**-1"),
    "tp": (1 / 64, 1 / 256, "m"),
}


def exact(values, spread):
    """Numbers with so few bits that float32 and GRIB's packing keep them as they are."""
    return np.round(values / spread * 64) * spread / 64


def save(path, fields, coords, units):
    """With longitude before latitude, and z on two levels of which 500 hPa is the second."""
    dims = [*coords, "longitude", "latitude"]
    variables = {}
    for name, values in fields.items():
        array = xr.DataArray(values.swapaxes(-1, -2), dims=dims, attrs={"units": units[name]})
        variables[name] = xr.concat([array * 0, array], "level") if name == "z" else array
        variables[name].attrs["units"] = units[name]
    labels = {**coords, "level": [850, 500], "longitude": LON, "latitude": LAT}
    dataset = xr.Dataset(variables, labels).transpose(*coords, ...)
    dataset.chunk({next(iter(coords)): 1}).to_zarr(path, consolidated=False)


def messages(fields, start):
    for at, lead in enumerate(LEADS):
        _, when = grib.temperature(0, DAYS[start], 24 * lead)
        keys = {
            "t2m": when,
            "u10": when | {"paramId": 165},
            "v10": when | {"paramId": 166},
            "z": when | {"paramId": 129, "typeOfLevel": "isobaricInhPa", "level": 500},
            "tp": grib.rain(0, DAYS[start], 0, 24 * lead)[1],
        }
        for name, own in keys.items():
            # ecCodes gives this parameter of rain in kg m-2.
            yield fields[name][start, at, ::-1] * (1000 if name == "tp" else 1), GRID | own
        yield 0, GRID | keys["z"] | {"level": 850}


@pytest.fixture(scope="module")
def suite(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("suite"), np.random.default_rng(0)
    units, shape = {name: own[2] for name, own in FIELDS.items()}, (len(LAT), len(LON))
    obs, systems = {}, {"AI": {}, "IFS": {}}
    for name, (centre, spread, _) in FIELDS.items():
        obs[name] = abs(exact(rng.normal(centre, spread, (len(DAYS), *shape)), spread))
        valid = obs[name][np.add.outer(range(STARTS), LEADS)]
        for own, error in zip(systems.values(), (0.3, 0.5), strict=True):
            own[name] = abs(exact(rng.normal(valid, error * spread), spread))
    climate = {
        name: centre + spread * np.array([-1, 0, 1])[:, None, None] + rng.uniform(0, 1, shape)
        for name, (centre, spread) in {"t2m": (280, 8), "z": (55000, 512), "wind": (4, 2)}.items()
    }
    running = {name: own | {"tp": own["tp"].cumsum(1)} for name, own in systems.items()}
    steps = {"time": DAYS[:STARTS], "prediction_timedelta": pd.to_timedelta(LEADS, "D")}
    save(folder / "era5.zarr", {n: v.astype("f4") for n, v in obs.items()}, {"time": DAYS}, units)
    save(folder / "ai.zarr", {n: v.astype("f4") for n, v in running["AI"].items()}, steps, units)
    quantiles = {"quantile": [0.05, 0.5, 0.95]}
    save(folder / "climate.zarr", climate, quantiles, units | {"wind": "m/s"})
    (folder / "ifs").mkdir()
    for start in range(STARTS):
        grib.write_grib(folder / f"ifs/{start}.grib", messages(running["IFS"], start))
    path = shutil.copy(Path(__file__).parents[1] / "fixtures/study_v1.toml", folder / "suite.toml")
    return SimpleNamespace(path=Path(path), expected=by_hand(obs, systems, climate))


def by_hand(obs, systems, climate):
    """(variable, area, lead in days, region, system) -> (mean, number of cases)"""
    north, east = np.meshgrid(LAT, (LON + 180) % 360 - 180, indexing="ij")
    sines = np.sin(np.deg2rad(np.clip([north - 5, north + 5], -90, 90)))
    areas = {"north": north >= 20, "europe": (abs(north - 55) <= 20) & (abs(east - 15) <= 27.5)}
    variables = {
        "t2m": (lambda own: own["t2m"], climate["t2m"][::2]),
        "z500": (lambda own: own["z"], climate["z"][::2]),
        "wind": (lambda own: np.hypot(own["u10"], own["v10"]), climate["wind"][::2]),
        "rain": (lambda own: 1000 * own["tp"], [20]),
    }
    expected = {}
    for (variable, (field, cuts)), system in itertools.product(variables.items(), systems):
        x, y = field(systems[system]), field(obs)[np.add.outer(range(STARTS), LEADS)]
        names = ["light", "heavy"] if variable == "rain" else ["low", "normal", "high"]
        ranges = [(-np.inf, np.inf), *itertools.pairwise([-np.inf, *cuts, np.inf])]
        for region, (low, high) in zip(["total", *names], ranges, strict=True):
            a, b = np.clip(x, low, high), np.clip(y, low, high)
            scores = abs(a - b) if variable == "rain" else (a - y) ** 2 - (b - y) ** 2
            for (area, inside), (at, lead) in itertools.product(areas.items(), enumerate(LEADS)):
                weights = np.broadcast_to((sines[1] - sines[0]) * inside, scores[:, at].shape)
                mean = np.average(scores[:, at], weights=weights)
                expected[variable, area, lead, region, system] = mean, STARTS * inside.sum()
    return expected


def in_days(record):
    lead = list(record.values())[2]
    return (
        lead / 24
        if isinstance(lead, int) and lead > 2
        else lead
        if isinstance(lead, int)
        else (pd.Timedelta(lead).days)
    )


def check(found, expected):
    """Records of a comparison also hold the mean of the reference."""
    means = {}
    for record in found:
        assert list(record)[:2] == ["variable", "area"]
        group = record["variable"], record["area"], in_days(record), record["region"]
        means[*group, record["system"]] = record["mean"], record["n"]
        if "reference" in record:
            means[*group, record["reference"]] = record["reference_mean"], record["n"]
    assert means.keys() == expected.keys()
    for key, own in expected.items():
        assert means[key] == pytest.approx(own, rel=1e-10), key


def test_from_python(suite):
    study = ts.Study.load(suite.path)
    check(study.means().to_records(), suite.expected)
    check(study.compare().to_records(), suite.expected)


def test_from_the_command(suite):
    check(records("compare --study", suite.path), suite.expected)


def test_from_a_history_built_day_by_day(suite, tmp_path):
    for start in range(STARTS):
        day = DAYS[start].date()
        succeed("history add", tmp_path / "h", "--study", suite.path, f"--where time={day}")
    assert {path.stem for path in (tmp_path / "h").iterdir()} == {"t2m", "z500", "wind", "rain"}
    check(records("history compare", tmp_path / "h", "--reference IFS"), suite.expected)
    history = ts.History(tmp_path / "h")
    check(history.compare().to_records(), suite.expected)
    assert (history.systems, len(history.times)) == (("AI", "IFS"), STARTS)


def test_options_on_the_line_override_the_file_and_its_variables(suite):
    found = records("score --study", suite.path, "--variable rain --score mse --area all=lat>=-90")
    assert {(record["variable"], record["area"]) for record in found} == {("rain", "all")}
    assert [record["region"] for record in found[:3]] == ["total", "light", "heavy"]
    # The errors have a standard deviation of 0.3 / 256 m, and their mean size is under 1 mm.
    assert found[0]["mean"] == pytest.approx((300 / 256) ** 2, rel=0.1)


def test_a_variable_that_fails_is_named_and_nothing_is_written(suite, tmp_path):
    line = "--study", suite.path, "--variable t2m --variable snow"
    for command in (["history add", tmp_path / "h"], ["compare --output", tmp_path / "out.csv"]):
        done = invoke(*command, *line)
        assert done.exit_code == 1
        assert "Error: the variable snow: " in done.stderr
        assert not list(tmp_path.iterdir())


def test_thresholds_of_a_derived_field_are_never_derived(suite):
    message = failure("score --study", suite.path, "--variable 'gust=hypot(u10,v10)'")
    assert "climate.zarr" in message
    assert "'gust'" in message


def test_a_saved_study_is_the_same_from_another_folder(suite, tmp_path, monkeypatch):
    monkeypatch.chdir(suite.path.parent.parent)
    study = ts.Study.load(suite.path).replace(variables=["z500"], adjust="holm")
    study.save(copy := suite.path.with_name("copy.toml"))
    assert 'IFS = "ifs/*.grib"' in copy.read_text()
    monkeypatch.chdir(tmp_path)
    assert ts.Study.load(copy) == study != ts.Study.load(suite.path)
    expected = {key: own for key, own in suite.expected.items() if key[0] == "z500"}
    check(ts.Study.load(copy).compare().to_records(), expected)
