"""The outcomes of section 2 of the paper, in the simulation of examples/hedging.py."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

hedging = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "examples/hedging.py")))


@pytest.fixture(scope="module")
def world():
    return hedging.simulate(50, seed=1)


@pytest.fixture(scope="module")
def hedges(world):
    return hedging.strategies(world)


@pytest.fixture(scope="module")
def trials(world, hedges):
    return hedging.selected_trials(world, hedges)


def test_the_first_strategy_is_the_mean_given_heavy_rain():
    means = np.array([2.0, 15.0, 40.0])
    hedged = hedging.strategies(hedging.World(means, means, means))[1][1]
    expected = [stats.gamma(3, scale=m / 3).expect(lb=20, conditional=True) for m in means]
    assert hedged == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("option", [1, 2, 3])
def test_b_widens_its_lead_by_hedging(trials, option):
    honest, hedged = trials[option]
    assert hedged.lead > honest.lead > 0


@pytest.mark.parametrize("option", [1, 3])
def test_selecting_on_the_observation_changes_the_decision(trials, option):
    honest, hedged = trials[option]
    assert hedged.kept > honest.kept + 0.2


def test_a_can_stop_the_comparison(trials):
    honest, hedged = trials[4]
    assert honest.hours > 0
    assert honest.kept > 0
    assert (hedged.hours, hedged.kept) == (0, 0)


def test_honesty_wins_under_a_weighted_score(world, hedges):
    records = hedging.penalties(world, hedges, hedging.RAMP)
    assert [record["better"] for record in records.values()] == ["honest"] * 4


def test_hedging_below_a_sharp_cut_changes_nothing(world, hedges):
    records = hedging.penalties(world, hedges, hedging.CUT)
    assert [record["better"] for record in records.values()] == ["honest", None, None, "honest"]
    assert records[2]["difference"] == records[3]["difference"] == 0


def test_up_weighting_heavy_rain_at_innsbruck(data_dir):
    rain = pd.read_csv(data_dir / "rainibk.csv")
    x, y, early = rain.filter(like="rainfc").mean(axis=1), rain.rain, rain.date < "2005"
    t = np.percentile(y[early], 90)

    def score_above_t(weights):
        line = np.polyfit(x[early], y[early], 1, w=np.sqrt(weights[early]))
        fcst, obs = np.polyval(line, x[~early]), y[~early]
        return np.mean((np.maximum(fcst, t) - obs) ** 2 - (np.maximum(obs, t) - obs) ** 2)

    plain = score_above_t(np.ones(len(y)))
    assert round(100 * (score_above_t(np.where(y >= t, 10, 1)) / plain - 1)) == 63
    assert score_above_t(np.where(x >= t, 10, 1)) == pytest.approx(plain, rel=0.01)
