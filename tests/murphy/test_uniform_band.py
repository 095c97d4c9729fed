"""The band that holds at all thresholds, and the warning on the one that ignores time."""

import dask.array as da
import numpy as np
import pytest
from scipy import signal

import tailscore as ts
from tailscore._analysis.murphy import band

RANDOM = np.random.default_rng(0)
OBS = RANDOM.normal(0, 1, (600, 3))
SYSTEMS = {"A": RANDOM.normal(OBS, 0.5), "B": 0.6 * OBS}
THRESHOLDS = np.linspace(3, -3, 25)


def uniform(systems=SYSTEMS, thresholds=THRESHOLDS, **options):
    diagram = ts.murphy(ts.AbsoluteError(), systems, OBS, thresholds=thresholds)
    return np.array(diagram.difference("A", "B", uniform=True, **options))


def elementary(fcst, theta):
    return 1.0 * ((np.minimum(fcst, OBS) <= theta) & (theta < np.maximum(fcst, OBS)))


def test_it_is_drawn_just_where_enough_times_differ():
    gaps = [(elementary(SYSTEMS["A"], t) - elementary(SYSTEMS["B"], t)).sum(1) for t in THRESHOLDS]
    enough = np.count_nonzero(gaps, axis=1) >= 50
    assert 0 < enough.sum() < len(enough)
    np.testing.assert_array_equal(np.isfinite(uniform()[1:]), [enough, enough])


def test_at_one_threshold_it_is_the_stretched_interval_and_at_many_it_is_wider():
    losses = {name: elementary(fcst, 1.0) for name, fcst in SYSTEMS.items()}
    (record,) = ts.compare(ts.AbsoluteError(), losses, 0, method="ewc-skew").to_records()
    mean, lower, upper = uniform(thresholds=[1.0])[:, 0]
    # 999 draws put a standard error of 3.3% on the critical value.
    expected = np.array([record["lower"], record["upper"]]) / record["difference"] - 1
    np.testing.assert_allclose([lower / mean - 1, upper / mean - 1], expected, rtol=0.1)
    _, low, high = uniform()[:, THRESHOLDS == 1.0]
    assert 1.3 < (high - low) / (upper - lower) < 1.9


def test_chunks_of_cases_or_of_thresholds_change_nothing(monkeypatch):
    expected = uniform()
    lazy = {name: da.from_array(fcst, (250, 2)) for name, fcst in SYSTEMS.items()}
    np.testing.assert_allclose(uniform(lazy), expected, atol=1e-14)
    monkeypatch.setattr(band, "_MOST_SUMS", 600 * 7)
    np.testing.assert_allclose(uniform(), expected, atol=1e-14)
    with pytest.raises(ValueError, match="takes no lag"):
        uniform(lag=3)


@pytest.mark.parametrize("thresholds", [[0.5], 200])
def test_the_default_lag_warns_of_plain_correlation(thresholds):
    slow = signal.lfilter([0.3], [1, -0.95], RANDOM.normal(size=(2, 2000)))
    systems = {"A": slow[0] + slow[1], "B": slow[0] / 2}
    diagram = ts.murphy(ts.SquaredError(), systems, slow[0], thresholds=thresholds)
    with pytest.warns(UserWarning, match="correlated in time.*lag=None"):
        default = diagram.difference("A", "B")
    np.testing.assert_array_equal(diagram.difference("A", "B", lag=0), default)
    shuffled = RANDOM.permutation(2000)
    diagram = ts.murphy(ts.SquaredError(), systems, slow[0], thresholds=thresholds, time=shuffled)
    np.testing.assert_allclose(diagram.difference("A", "B"), default, atol=1e-12)
