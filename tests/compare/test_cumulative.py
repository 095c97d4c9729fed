"""The cumulative difference, and its picture."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import tailscore as ts
from tailscore._analysis.compare.cumulative import cumulative_differences
from tailscore._analysis.compare.pairwise import pair_totals
from tailscore._analysis.compare.totals import system_totals
from tailscore._analysis.plots.cumulative import plot_cumulative
from tailscore._analysis.results.labelled import label_cases

SCORE = ts.AbsoluteError(regions=ts.Partition.rectangular([0]))
RANDOM = np.random.default_rng(0)
OBS, WEIGHTS = RANDOM.normal(size=(40, 3)), RANDOM.random((40, 3))
SYSTEMS = {name: RANDOM.normal(OBS) for name in "cab"}
SYSTEMS["b"][5:9, 0] = np.nan
DAYS = pd.date_range("2024-01-01", periods=40)


@pytest.mark.parametrize("pooling", [system_totals, pair_totals])
def test_it_is_the_running_sum_of_the_differences(pooling):
    source = pooling(label_cases(SCORE, SYSTEMS, OBS, WEIGHTS, DAYS[::-1], 1))
    course = cumulative_differences(source, ["a", "c"], "b")
    assert course.times == list(DAYS)
    for name, gap in course.gaps.items():
        each = WEIGHTS * (abs(SYSTEMS[name] - OBS) - abs(SYSTEMS["b"] - OBS))
        expected = np.nansum(each, axis=1)[::-1].cumsum() / WEIGHTS[np.isfinite(each)].sum()
        np.testing.assert_allclose([gap[0], gap[1] + gap[2]], [expected] * 2, atol=1e-14)


@pytest.mark.parametrize(
    ("time", "tick"),
    [(DAYS, "Feb"), (np.arange(1980, 2020), "2000"), (20240100 + np.arange(40), "20240100")],
)
def test_the_axis_shows_the_times(time, tick):
    course = cumulative_differences(
        system_totals(label_cases(SCORE, SYSTEMS, OBS, None, time, None)), ["a"], "c"
    )
    ax = plot_cumulative(Figure().subplots(), course.times, {"a": course.gaps["a"][2]}, "c")
    np.testing.assert_array_equal(ax.lines[-1].get_ydata(), course.gaps["a"][2])
    assert tick in [label.get_text() for label in ax.get_xticklabels()]
