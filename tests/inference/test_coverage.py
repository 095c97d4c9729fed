"""A quick version of the simulations in examples/interval_coverage.py, against their targets.

There are fewer runs, so a share may miss its target by two standard errors.
"""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

SCRIPT = Path(__file__).parents[2] / "examples" / "interval_coverage.py"
study = SimpleNamespace(**runpy.run_path(str(SCRIPT)))


def margin(share, runs):
    return 2 * np.sqrt(share * (1 - share) / runs)


def test_the_stretched_interval_holds_in_sparse_tails_and_keeps_its_power():
    lowest = 1
    for name, kind, data, cuts, _ in study.tails(400):
        for count, target in ((10, 0.85), (20, 0.92), (100, 0.92)):
            covered, power = study.cut_coverage(kind, cuts[study.COUNTS.index(count)], *data)
            assert covered[1] >= target - margin(target, 400), (name, count)
            assert power[1] >= power[0] - 0.02, (name, count)
            lowest = min(lowest, covered[0])
    assert lowest < 0.75  # the plain interval fails there


@pytest.mark.parametrize("rho", [0, 0.5])
@pytest.mark.parametrize("times", [60, 200, 730])
@pytest.mark.parametrize("errors", [0, 2])
def test_gaussian_series_seldom_get_a_note(rho, times, errors):
    """A true difference of two standard errors makes the most verdicts that are barely there."""
    shift = errors * np.sqrt((1 + rho) / (1 - rho) / times)
    series = shift + study.autoregression(np.random.default_rng(0), rho, 1000)[:times]
    plain, stretched = (study.compared(series, method=m) for m in ("ewc", "ewc-skew"))
    assert plain["note"].astype(bool).mean() <= 0.05
    if times == study.TIMES:
        assert study.widening(plain, stretched) <= 1.03


def test_a_series_that_is_too_persistent_gets_a_note():
    notes = study.compared(study.autoregression(np.random.default_rng(0), 0.95, 300))["note"]
    assert np.mean(["persist" in str(note) for note in notes]) > 0.95


def test_adjusting_keeps_false_verdicts_rare():
    unadjusted, *adjusted = study.false_verdicts(100)
    assert max(adjusted) <= 0.07 + margin(0.07, 100)
    assert unadjusted > 0.6


@pytest.mark.parametrize(("rho", "target"), [(0.5, 0.93), (0.8, 0.9)])
def test_a_ranking_keeps_equal_systems(rho, target):
    assert target - margin(target, 400) <= study.all_kept(rho, 400) < 0.99


@pytest.mark.parametrize("climate", study.CLIMATES)
def test_the_uniform_band_holds_the_whole_curve(climate):
    assert study.band_coverage(climate, 100) >= 0.94 - margin(0.94, 100)
