"""Every script in examples/ runs, and draws or prints something."""

import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from scipy import stats

import tailscore as ts

EXAMPLES = Path(__file__).parents[2] / "examples"
SCRIPTS = sorted(EXAMPLES.glob("*.py"))


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_example(script, tmp_path, monkeypatch, capsys):
    folder = tmp_path / "output"
    folder.mkdir()
    monkeypatch.chdir(tmp_path)
    short_runs = {
        "false_findings": ["1"],
        "interval_coverage": ["5"],
        "placebo": ["--runs", "5"],
        "daily_looks": ["3", "500"],
        "hedging": [str(folder), "2"],
    }
    monkeypatch.setattr(sys, "argv", [str(script), *short_runs.get(script.stem, [str(folder)])])
    try:
        runpy.run_path(str(script), run_name="__main__")
    finally:
        plt.close("all")
    pictures = [plt.imread(path) for path in folder.glob("*.png")]
    assert pictures or capsys.readouterr().out
    assert all((picture[..., :3] < 0.9).mean() > 0.01 for picture in pictures)
    assert list(tmp_path.iterdir()) == [folder]


def test_the_rainfall_forecasts_are_the_means_and_quantiles_of_their_distributions():
    example = runpy.run_path(str(EXAMPLES / "rainfall_by_lead.py"))
    latent = stats.gamma(a=2, loc=-example["SHIFT"], scale=3)
    forecast = ts.Censored(latent, lower=0)
    assert example["mean_of"](forecast) == pytest.approx(latent.expect(lb=0))
    assert example["quantile_of"](forecast, 0.9) == pytest.approx(latent.ppf(0.9))
    assert example["quantile_of"](forecast, 0.25) == 0
