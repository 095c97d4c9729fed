"""The quantile-weighted CRPS: `QuantileCRPS` with `level_weights`."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import mean_pinball_loss

import tailscore as ts
from support.command import failure, means

LEVELS = np.array([0.1, 0.5, 0.9])


@pytest.fixture
def sample(rng):
    obs = rng.normal(size=60)
    return np.sort(rng.normal(obs[:, None], 1, (60, 3))), obs


def by_sklearn(quantiles, obs, weights, levels=LEVELS):
    losses = [mean_pinball_loss(obs, x, alpha=a) for x, a in zip(quantiles.T, levels, strict=True)]
    return 2 * np.average(losses, weights=weights)


def test_it_is_twice_the_weighted_mean_of_the_pinball_losses(sample):
    for weights in [1, 0, 4], [1e308, 0, 1e308], [2, 2, 2]:
        found = ts.QuantileCRPS(LEVELS, level_weights=weights).mean(*sample)
        assert found == pytest.approx(by_sklearn(*sample, np.divide(weights, max(weights))))


def test_labelled_weights_find_their_levels():
    labelled = pd.Series([4, 1, 2], index=[0.9, 0.1, 0.5])
    assert ts.QuantileCRPS(LEVELS, level_weights=labelled).level_weights.tolist() == [1, 2, 4]


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, 2], "3 levels but 2 level_weights"),
        ([1, -1, 1], "must not be negative"),
        ([0, 0, 0], "must be positive"),
        ([1, np.nan, 1], "must be finite"),
        (pd.Series([1, 2, 3], index=[0.1, 0.2, 0.9]), "are labelled"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(ValueError, match=message):
        ts.QuantileCRPS(LEVELS, level_weights=weights)


def test_on_the_command_with_levels_that_differ_between_groups(sample, tmp_path):
    quantiles, obs = sample
    rows = pd.DataFrame(quantiles, columns=LEVELS).assign(obs=obs, day=range(60), place="a")
    rows = rows.melt(["obs", "day", "place"], var_name="level", value_name="fcst")
    fewer = rows[rows.level != 0.5].assign(place="b")
    pd.concat([rows, fewer]).to_csv(path := tmp_path / "hub.csv", index=False)
    options = "--obs obs -f fcst --quantile level --by place --score crps --level-weights"
    for written, weights in ("upper", LEVELS**2), ("1,5,2", np.array([1, 5, 2])):
        expected = [
            by_sklearn(quantiles, obs, weights),
            by_sklearn(quantiles[:, ::2], obs, weights[::2], LEVELS[::2]),
        ]
        assert means("score", path, options, written) == pytest.approx(expected)
    assert "3 levels but 2" in failure("score", path, options, "1,2")
    assert "CRPS of quantiles" in failure("score", path, "--obs obs -f fcst --level-weights upper")
