"""The cumulative difference and its band."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import tailscore as ts


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_the_band_is_what_each_look_would_have_given(tmp_path, rng):
    score = ts.AbsoluteError(regions=ts.Partition.rectangular([0]))
    obs, weights = rng.normal(size=(120, 8)), rng.random((120, 1))
    systems = {name: rng.normal(obs, spread) for name, spread in zip("ABC", (1, 2, 3), strict=True)}
    history = ts.History(tmp_path / "h.db", score)
    history.add(systems, obs, time=np.arange(1, 121), by=1, weights=weights)
    panels = history.plot(reference="B", level=0.9)
    assert [panel.get_title("right") for panel in panels] == ["total", "< 0", "≥ 0"]
    for day in (70, 120):
        so_far = {name: values[:day] for name, values in systems.items()}
        options = {"weights": weights[:day], "method": "sequential", "level": 0.9}
        records = iter(ts.compare(score, so_far, obs[:day], reference="B", **options).to_records())
        share = weights[:day].sum() / weights.sum()
        for panel in panels:
            for line, band in zip(panel.lines[1:], panel.collections, strict=True):
                record, (x, y) = next(records), band.get_paths()[0].vertices.T
                drawn = [line.get_ydata()[day - 1], y[x == day].min(), y[x == day].max()]
                expected = [share * record[field] for field in ("difference", "lower", "upper")]
                assert drawn == pytest.approx(expected, rel=1e-9)
                assert x.min() >= 50
    with pytest.raises(ValueError, match="ax must hold 3 axes"):
        history.plot(ax=panels[0])
    with pytest.raises(ValueError, match="'A' is alone"):
        history.plot(systems="A")
    assert len(history.plot(end=1, ax=panels)) == 3


def test_twelve_long_names_do_not_squeeze_the_panels(tmp_path):
    from matplotlib import pyplot

    score = ts.AbsoluteError(regions=ts.Partition.rectangular([1]))
    systems = {f"{number:>40}": np.arange(5.0) + number for number in range(12)}
    history = ts.History(tmp_path / "h.db", score)
    history.add(systems, 0, time=np.arange(5))
    for first, *_ in (history.plot(), ts.diagnose(score, systems, np.arange(5)).plot()):
        first.figure.draw_without_rendering()
        assert first.get_position().height * first.figure.get_figheight() > 1.7
        pyplot.close(first.figure)
