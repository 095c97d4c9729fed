"""The options units, scale and transform."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from utilsforecast import losses

import tailscore as ts
from support.command import failure, means, records, succeed
from support.grids import in_scratch_folder as in_scratch_folder
from tailscore._data.parsing.unit_conversion import conversion

DAYS = pd.date_range("2024-01-01", periods=3)


def table(path, **columns):
    pd.DataFrame(columns).to_csv(path, index=False)


def series(path, values, **attrs):
    xr.DataArray(np.array(values, float), {"time": DAYS}, name="v", attrs=attrs).to_netcdf(path)


@pytest.mark.parametrize(
    ("old", "new", "value", "right"),
    [
        ("K", "degC", 273.15, 0),
        ("deg C", "degF", 100, 212),
        ("kg m-2", "mm", 3, 3),
        ("m of water equivalent", "kg/m2", 0.02, 20),
        ("kg m**-2 s**-1", "mm/day", 1, 86400),
        ("m s-1", "kt", 1852, 3600),
        ("Pa", "mb", 101325, 1013.25),
        ("MW", "mW", 1, 1e9),
        ("(0 - 1)", "%", 0.5, 50),
        ("10**-3 m", "mm", 7, 7),
        ("µg m⁻³", "mg/m^3", 1000, 1),
    ],
)
def test_conversions(old, new, value, right):
    factor, offset = conversion(old, new)
    assert value * factor + offset == pytest.approx(right, rel=1e-13, abs=1e-13)


@pytest.mark.parametrize("units", ["9**9**9**9", "m; import os", "EUR", "m " * 100])
def test_text_that_is_no_unit(units):
    with pytest.raises(ValueError, match="not a known unit"):
        conversion(units, "m")


@pytest.mark.parametrize("obs", ["o.nc", "o.csv:y[units=degF]", "u.csv:y"])
def test_sources_and_thresholds_are_converted(obs):
    series("f.nc", [275.15, 283.15, 296.15], units="K")
    series("cut.nc", [294.15] * 3, units="kelvin")
    series("o.nc", [32, 50, 68], units="degF")
    table("o.csv", time=DAYS, y=[32, 50, 68])
    table("u.csv", time=DAYS, y=[32, 10, 68], units=["degF", "degC", "degF"])
    done = f"score --obs '{obs}' -f f.nc --score mae --units degC --strict --split 1 --split cut.nc"
    assert means(done) == pytest.approx([5 / 3, 1 / 3, 2 / 3, 2 / 3])


def test_every_member_is_converted():
    table("t.csv", y=[3000], m1=[2], m2=[4], w=[5])
    line = "score t.csv --obs 'y[units=mm]' -f 'm1[units=m],m2[units=m]' --score crps --weights w"
    assert means(line, "--units cm") == pytest.approx([50])


def test_units_that_cannot_be_converted():
    series("f.nc", [1, 2, 3], units="K")
    series("o.nc", [1, 2, 3])
    assert "o.nc states no units" in failure("score --obs o.nc -f f.nc --units degC")
    assert "cannot be converted to 'mm'" in failure("score --obs f.nc -f f.nc --units mm")
    assert "probabilities" in failure("score --obs f.nc -f f.nc --units K --score brier")


@pytest.fixture
def backtest(rng):
    """A cross-validation in the layout of statsforecast, and each series' training data."""
    sizes = {"a": 1, "b": 40, "c": 1e4}
    train = pd.concat(
        pd.DataFrame({"unique_id": name, "ds": range(30), "y": rng.gamma(2, size, 30)})
        for name, size in sizes.items()
    )
    rows = [(name, at + h, at) for name in sizes for at in (29, 33) for h in (1, 2, 3, 4)]
    test = pd.DataFrame(rows, columns=["unique_id", "ds", "cutoff"])
    for column in ("y", "model"):
        test[column] = rng.gamma(2, test.unique_id.map(sizes))
    naive = train.groupby("unique_id").y.agg(lambda y: y.diff(7).abs().mean()).rename("scale")
    test.to_csv("cv.csv", index=False)
    naive[::-1].to_csv("scales.csv")
    return test, train


@pytest.mark.parametrize("level", [None, 0.9])
def test_scaled_scores_are_those_of_utilsforecast(backtest, level):
    test, train = backtest
    common = {"df": test, "seasonality": 7, "train_df": train}
    if level:
        expected = losses.scaled_quantile_loss(models={"model": "model"}, q=level, **common)
    else:
        expected = losses.mase(models=["model"], **common)
    score = f"quantile:{level}" if level else "mae"
    line = f"score cv.csv --obs y -f model --scale scales.csv:scale --score {score}"
    by_series = expected.groupby("unique_id").model.mean()
    assert means(line, "--by unique_id") == pytest.approx(list(by_series), rel=1e-12)
    assert means(line) == pytest.approx([by_series.mean()], rel=1e-12)


@pytest.mark.parametrize("kind", ["csv", "nc"])
def test_scaled_regions_stay_in_the_original_units(kind):
    data = xr.Dataset(
        {"y": ("s", [8.0, 6]), "A": ("s", [14.0, 18]), "k": ("s", [2.0, 4])}, {"s": ["a", "b"]}
    )
    data.to_netcdf("t.nc")
    data.to_dataframe().to_csv("t.csv")
    found = records(f"score t.{kind} --obs y -f A --scale t.{kind}:k --score mae --split 10")
    assert {r["region"]: r["mean"] for r in found} == {"total": 3, "< 10": 1, "≥ 10": 2}


def test_a_scale_of_zero_names_its_line():
    table("t.csv", y=[1, 2], A=[2, 2], k=[1, 0])
    assert "t.csv, line 3: each --scale must be" in failure("score t.csv --obs y -f A --scale k")


@pytest.mark.parametrize("transform", ["log", "log1p", "sqrt"])
def test_a_transform_is_the_score_of_the_transformed_values(transform, rng):
    import scoringrules

    values, function = rng.gamma(2, 20, (50, 6)), getattr(np, transform)
    table("t.csv", y=values[:, 0], **{f"m{i}": values[:, i] for i in range(1, 6)})
    found = records(f"score t.csv --obs y -f 'm*' --score crps --split 40 --transform {transform}")
    assert [record["region"] for record in found] == ["total", "< 40", "≥ 40"]
    for record, (low, high) in zip(found, [(0, np.inf), (0, 40), (40, np.inf)], strict=True):
        own = function(values.clip(low, high))
        right = scoringrules.crps_ensemble(own[:, 0], own[:, 1:], estimator="nrg")
        assert record["mean"] == pytest.approx(right.mean())


def test_what_a_transform_refuses():
    table("t.csv", y=[1, 0], A=[2, 2])
    series("o.nc", [1, -2, 3])
    line = "score t.csv --obs y -f A --transform log"
    assert "no longer reward" in failure(line)
    assert "line 3: --transform log needs values above 0" in failure(line, "--score mae")
    assert "has -2" in failure("score --obs o.nc -f o.nc --transform sqrt --score mae")


def test_a_history_refuses_another_scale():
    table("t.csv", date=DAYS, y=[1, 2, 3], A=[2, 2, 2])
    add = "history add h.db t.csv --obs y -f A --score mae"
    succeed(add, "--transform log1p")
    assert "log1p" in failure(add)
    succeed(add.replace("h.db", "plain.db"))
    assert "log1p" in failure(add.replace("h.db", "plain.db"), "--transform log1p")


def test_percentiles_are_taken_in_the_original_units():
    table("t.csv", y=[0, 3, 8], A=[3, 8, 15])
    study = ts.Study(["A"], "y", files="t.csv", score="mae", transform="log1p", split="p50")
    found = {r["region"]: r["mean"] for r in study.means().to_records()}
    assert found == pytest.approx(
        {"total": np.log(16) / 3, "< 3": np.log(4) / 3, "≥ 3": np.log(4) / 3}
    )
