"""`Murphy.value` against the cost–loss model and a search for the best constant."""

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tailscore as ts
from support.catalogue import LEVELS, SCORES
from support.command import records, succeed

BRIER = ts.BrierScore()
THETA = [0.6, 0.21, 0.43]


def value(score, fcst, obs, thresholds=THETA, level=0.95, **options):
    diagram = ts.murphy(score, {"A": fcst}, obs, thresholds=thresholds, **options)
    return np.array(diagram.value("A", level=level))


def events(rng, *shape):
    chance = rng.beta(1, 2, shape)
    return chance, 1.0 * (rng.random(shape) < chance)


def economic_value(chance, event, ratio, weights=None):
    """A user pays `ratio` to protect, and loses 1 in an event without protection."""
    rate = np.average(event, weights=weights)
    expense = np.average(np.where(chance > ratio, ratio, event), weights=weights)
    return (min(ratio, rate) - expense) / (min(ratio, rate) - ratio * rate)


def test_the_brier_score_gives_the_relative_economic_value(rng):
    (chance, event), weights = events(rng, 50, 4), rng.uniform(0, 2, (50, 4))
    expected = [economic_value(chance, event, ratio, weights) for ratio in THETA]
    found = value(BRIER, chance, event, weights=weights)
    assert_allclose(found[0], expected)
    lazy = value(BRIER, da.from_array(chance, (20, 3)), event, weights=weights)
    assert_allclose(lazy, found)


def test_frankfurt(data_dir):
    rain = pd.read_parquet(data_dir / "frankfurt_rain.parquet")
    chances = rain.HRES > 10, (rain.filter(regex=r"^P\d") > 10).mean(axis=1)
    found = [value(BRIER, chance, rain.obs > 10, [0.05, 0.21])[0] for chance in chances]
    assert_allclose(found, [[0.514048, 0.403445], [0.707558, 0.376701]], atol=5e-7)


@pytest.mark.parametrize("name", ["quantile", "two caps", "poisson", "quantiles", "level weights"])
def test_the_reference_is_the_best_constant(name, rng):
    score, (fcst, obs) = SCORES[name].make(), SCORES[name].draw(rng, 40).pair
    constants = [0.01, 0.99]
    if fcst.ndim > 1:  # Only the number of quantiles above a threshold matters.
        constants = [np.where(np.arange(4) < k, 0.01, 0.99) for k in range(len(LEVELS) + 1)]
    systems = {i: np.broadcast_to(x, fcst.shape) for i, x in enumerate([fcst, *constants])}
    own, *others = ts.murphy(score, systems, obs, thresholds=THETA).curves.values()
    assert_allclose(value(score, fcst, obs)[0], 1 - own / np.min(others, axis=0))


@pytest.mark.parametrize("name", ["ecdf", "linear cdf", "normal"])
def test_a_crps_gives_the_brier_skill_score(name, rng):
    entry = SCORES[name]
    fcst, obs = entry.draw(rng, 40).pair
    rate = (obs[:, None] > THETA).mean(axis=0)
    brier = entry.make(regions=ts.Thresholds(THETA)).mean(fcst, obs)
    assert_allclose(value(entry.make(), fcst, obs)[0], 1 - brier / (rate * (1 - rate)))


@pytest.mark.parametrize("hourly", [False, True])
def test_the_interval_is_that_of_skill_in_a_comparison(hourly, rng):
    chance, event = events(rng, 960, 2)
    time = pd.date_range("2024", periods=960, freq="h" if hourly else "D")
    score, systems = ts.BrierScore(regions=ts.Thresholds(THETA)), {"A": chance, "B": event.mean()}
    _, *expected = ts.compare(score, systems, event, time=time, level=0.9).to_records()
    fields = [[r[field] for r in expected] for field in ("skill", "skill_lower", "skill_upper")]
    assert_allclose(value(BRIER, chance, event, time=time, level=0.9), fields, 1e-8)


def test_the_interval_covers_the_true_value():
    rng = np.random.default_rng(0)
    chance, _ = events(rng, 1_000_000)
    true = np.array([economic_value(chance, chance, ratio) for ratio in THETA])
    _, lower, upper = np.stack([value(BRIER, *events(rng, 30, 10)) for _ in range(200)], axis=1)
    assert (((lower <= true) & (true <= upper)).mean(axis=0) > 0.9).all()


def test_the_edges(rng):
    chance, event = events(rng, 60)
    assert np.isnan(value(BRIER, chance, event, [0, 1, 2])).all()
    assert np.isnan(value(BRIER, chance, np.nan * event)).all()
    assert (value(BRIER, np.full(60, event.mean()), event) == 0).all()
    assert_allclose(value(BRIER, event, event), 1)
    one_time = value(BRIER, chance[None], event[None], time=0)
    assert np.isfinite(one_time[0]).all() and np.isnan(one_time[1:]).all()


def test_the_picture_and_the_command(rng, tmp_path):
    chance, event = events(rng, 100)
    ratios = sorted(THETA)
    expected = [economic_value(chance, event, ratio) for ratio in ratios]
    ax = ts.murphy(BRIER, {"A": chance}, event, thresholds=THETA).plot_value()
    assert_allclose(ax.lines[-1].get_xydata().T, [ratios, expected])
    assert ax.get_xlabel() == "Cost–loss ratio"
    plt.close(ax.figure)
    table = pd.DataFrame({"date": pd.date_range("2024", periods=100), "p": chance, "y": event})
    table.to_csv(path := tmp_path / "rain.csv", index=False)
    options = "--obs y -f p --score brier --thresholds 0.21,0.43,0.6 --value"
    found = records("murphy", path, options)
    assert_allclose([record["value"] for record in found], expected)
    assert all(record["lower"] < record["value"] < record["upper"] for record in found)
    succeed("murphy", path, options, "--plot", picture := tmp_path / "value.svg")
    assert "Relative economic value" in picture.read_text("utf-8")
