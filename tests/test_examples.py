"""Every script in examples/ runs, and draws or prints something."""

import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

SCRIPTS = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_example(script, tmp_path, monkeypatch, capsys):
    folder = tmp_path / "output"
    folder.mkdir()
    monkeypatch.chdir(tmp_path)
    short_runs = {"interval_coverage": ["5"], "hedging": [str(folder), "2"]}
    monkeypatch.setattr(sys, "argv", [str(script), *short_runs.get(script.stem, [str(folder)])])
    try:
        runpy.run_path(str(script), run_name="__main__")
    finally:
        plt.close("all")
    pictures = [plt.imread(path) for path in folder.glob("*.png")]
    assert pictures or capsys.readouterr().out
    assert all((picture[..., :3] < 0.9).mean() > 0.01 for picture in pictures)
    assert list(tmp_path.iterdir()) == [folder]
