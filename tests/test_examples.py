"""Every script in examples/ runs, and draws or prints something."""

import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

SCRIPTS = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))


def test_the_papers_figures_have_scripts():
    assert {"scatter", "partitions", "decompositions"} <= {script.stem for script in SCRIPTS}


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_example(script, tmp_path, monkeypatch, capsys):
    folder = tmp_path / "output"
    folder.mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script), str(folder)])
    try:
        runpy.run_path(str(script), run_name="__main__")
    finally:
        plt.close("all")
    pictures = [plt.imread(path) for path in folder.glob("*.png")]
    assert pictures or capsys.readouterr().out
    assert all((picture[..., :3] < 0.9).mean() > 0.01 for picture in pictures)
    assert list(tmp_path.iterdir()) == [folder]
