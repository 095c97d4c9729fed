"""The spellings of fields: selections, stated units, placeholders and functions."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailscore as ts
from support.command import failure, means, records, succeed

DAYS = pd.date_range("2024-01-01", periods=6)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(path, **columns):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(columns).to_csv(path, index=False)


@pytest.fixture(params=["wide", "long", "grid", "variables"])
def ensemble(request, rng):
    """The arguments that read some winds, the names of their components, and the numbers."""
    u, v = rng.normal(size=(2, 6, 4))
    u[2, 1] = v[2, 1] = np.nan
    obs = rng.normal(size=6)
    both = {"u": (("time", "member"), u), "v": (("time", "member"), v)}
    data = xr.Dataset(both | {"y": ("time", obs)}, {"time": DAYS, "member": range(4)})
    apart = xr.Dataset(
        {f"{c}{m}": data[c][:, m].drop_vars("member") for c in "uv" for m in range(4)}
    )
    data = apart.assign(y=data.y) if request.param in ("wide", "variables") else data
    path = "t.csv" if request.param in ("wide", "long") else "t.nc"
    data.to_dataframe().to_csv(path) if path == "t.csv" else data.to_netcdf(path)
    return path, "*" * (request.param in ("wide", "variables")), u, v, obs


def test_functions_of_an_ensemble(ensemble):
    path, star, u, v, obs = ensemble
    expected = {
        f"mean({path}:u{star})": np.nanmean(u, 1),
        f"quantile({path}:v{star},0.9)": np.nanquantile(v, 0.9, 1),
        f"mean(hypot({path}:u{star},v{star}))": np.nanmean(np.hypot(u, v), 1),
    }
    found = means(f"score --obs {path}:y", *(f"-f '{field}'" for field in expected))
    assert found == pytest.approx([np.mean((x - obs) ** 2) for x in expected.values()], rel=1e-12)


@pytest.fixture(params=["csv", "nc"])
def levels(request):
    """A file in which z is level / 100 + the day, u is 3 and v is 4."""
    z = xr.DataArray(np.arange(6.0)[:, None] + [5, 8.5], {"time": DAYS, "level": [500, 850]})
    data = xr.Dataset({"z": z, "u": 0 * z + 3, "v": 0 * z + 4})
    path = f"a.{request.param}"
    data.to_dataframe().to_csv(path) if request.param == "csv" else data.to_netcdf(path)
    return path


def test_a_selection_drops_its_label_from_that_source_alone(levels):
    assert means(f"score {levels} --obs 'z[level=500]' -f 'z[level=850]'") == [3.5**2]
    assert means(
        f"score --obs '{levels}:z[level=850,time>=2024-01-03]' -f {levels}:z --by level"
    ) == [3.5**2, 0]


def test_speeds_as_forecasts_and_as_observations(levels):
    assert means(f"score {levels} --obs 'hypot(u,v)' -f u -f 'hypot(v,u)'") == [4, 0]
    assert means(f"score --obs '{levels}:v[level=500]' -f 'hypot({levels}:u,v)[level=850]'") == [1]


def test_thresholds_from_a_selection():
    xr.Dataset({"y": ("x", [0.0, 0]), "f": ("x", [4.0, 4])}, {"x": [1, 2]}).to_netcdf("a.nc")
    quantiles = {"quantile": np.array([0.05, 0.95], "f4"), "x": [1, 2]}
    xr.DataArray([[0.0, 0], [1, 3]], quantiles, name="t").to_netcdf("c.nc")
    for split in ("c.nc[quantile=0.95]", "c.nc:t[quantile=0.95]"):
        assert means(f"score a.nc --obs y -f f --score mae --split '{split}'") == [4, 2, 2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--obs 'z[level=700]' -f z", "700"),
        ("--obs 'z[levle=500]' -f z", "'level'"),
        ("--obs z -f 'hypot(u)'", "two components"),
        ("--obs z -f 'hypot(u,w)'", "'w'"),
        ("--obs z -f 'hypot(u[level=500],v[level=850],z)'", "two components"),
        ("--obs z -f 'quantile(u,90)'", "from 0 to 1"),
        ("--obs z -f 'mean(u)'", "--member"),
        ("--obs z -f u --split 'hypot(u,v)'", "cannot be derived"),
        ("--obs z -f u --where 'z>7'", "--split 7"),
        ("--obs z -f 'A=hypot(u,v)' --where 'v<=2'", "--split"),
        ("--obs z -f A=u --where 'A>2'", "--split"),
        ("--obs 'z[z>7]' -f u", "--split"),
    ],
)
def test_mistakes_are_named(levels, arguments, message):
    assert message in failure(f"score {levels} {arguments}")


@pytest.mark.parametrize("suffix", ["csv", "nc"])
def test_placeholders_in_paths_and_names(suffix):
    Path("sim").mkdir()
    for station, level in {"north": 10, "south": 50}.items():
        flow = level + np.arange(6.0)
        runs = {"day1": ("init", flow[1:4] + 1), "day2": ("init", flow[2:5] + level)}
        files = {"sim/": xr.Dataset(runs, {"init": DAYS[:3]})}
        files["obs_"] = xr.Dataset({"y": ("time", flow)}, {"time": DAYS})
        for prefix, data in files.items():
            path = f"{prefix}{station}.{suffix}"
            data.to_dataframe().to_csv(path) if suffix == "csv" else data.to_netcdf(path)
    line = (
        f"score --obs 'obs_{{station}}.{suffix}:y' --score mae "
        f"-f 'A=sim/{{station}}.{suffix}:day{{lead_days}}'"
    )
    found = records(line, "--by station --by lead_days")
    assert [(r["station"], r["lead_days"], r["mean"]) for r in found] == [
        ("north", 1, 1), ("north", 2, 10), ("south", 1, 1), ("south", 2, 50),
    ]  # fmt: skip
    assert means(line, "--where 'lead_days>24h and station=south'") == [50]


def test_placeholders_in_the_files_given_as_arguments_and_in_distributions():
    for station, error in {"a": 1, "b": 3}.items():
        table(f"{station}_2024.csv", date=DAYS, y=0, x=error)
    assert means("score '{station}_*.csv' --obs y -f x --by station") == [1, 9]
    table("f.csv", issued=DAYS[:2], mu1=1, mu2=2, sd1=1e-9, sd2=1e-9)
    forecast = "-f 'A=normal(f.csv:mu{lead_days},sd{lead_days})' --score crps --by lead_days"
    assert means("score --obs a_2024.csv:y", forecast) == pytest.approx([1, 2])


@pytest.mark.parametrize(
    "name", ["gamma(a,b)", "norm(a,b)", "mean(a)", "hypot(a)", "a[b=1]", "a{b}", "rain [mm]"]
)
def test_a_real_column_wins(name):
    table("t.csv", y=[1], a=[7], b=[1], **{name: [3]})
    assert means(f"score t.csv --obs y -f 'A={name}'") == [4]
    assert means(f"score --obs 't.csv:{name}' -f t.csv:y") == [4]
    assert means(f"score --obs t.csv:y -f 'A=t.csv:{name}' --score crps") == [2]
    assert means(f"score - --obs y -f 'A={name}'", stdin=Path("t.csv").read_text()) == [4]


def test_a_study_takes_the_same_spellings_for_a_frame():
    frame = pd.DataFrame({"date": DAYS, "y": 0.0, "m1": 1.0, "m2": 3.0})
    (found,) = ts.Study({"A": "mean(m*)"}, "y", files=[frame]).means().to_records()
    assert found["mean"] == 4


def test_a_real_file_wins():
    table("{s}.csv", y=[1], x=[3])
    table("other.csv", y=[1], x=[100])
    assert means("score --obs '{s}.csv:y' -f '{s}.csv:x'") == [4]


def test_stated_units_are_compared():
    xr.DataArray([1.0, 2], {"time": DAYS[:2]}, name="t").to_netcdf("o.nc")
    xr.DataArray([1.0, 2], {"time": DAYS[:2]}, name="t", attrs={"units": "K"}).to_netcdf("f.nc")
    assert "degC" in succeed("score --obs 'o.nc[units=degC]' -f f.nc").stderr
    assert "Warning" not in succeed("score --obs 'o.nc[units=K]' -f f.nc").stderr
