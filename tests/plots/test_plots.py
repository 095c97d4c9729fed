"""The plots of partitions and comparisons draw the right numbers, and keep labels as text."""

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text

import tailscore as ts
from tailscore._cli import paper

SPLIT = ts.Partition.rectangular([10])
OBS, SYSTEMS = paper.synthetic(2000)


@pytest.fixture(autouse=True)
def _no_show_and_no_change_of_style(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda *_, **__: pytest.fail("a plot called show"))
    plt.get_backend()
    before = dict(mpl.rcParams)
    yield
    plt.close("all")
    assert dict(mpl.rcParams) == before


def comparison(regions=SPLIT, systems=SYSTEMS, **options):
    return ts.compare(ts.SquaredError(regions=regions), systems, OBS, **options)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_partition_is_drawn_with_sharp_corners():
    ax = ts.Partition.trapezoidal([(1, 2), (4, 4)], names=list("abc")).plot(limits=(0, 6))
    assert (legend(ax), ax.get_xlim()) == (list("abc"), (0, 6))
    t, middle = ax.lines[1].get_data()
    probes = [0.5, 1, 1.25, 2, 4 - 1e-9, 4]
    assert np.interp(probes, t, middle) == pytest.approx([0, 0, 0.25, 1, 1, 0])


@pytest.mark.parametrize(
    "partition",
    [
        ts.Partition.rectangular([0]),
        ts.Partition.rectangular([-1e6, 55_000]),
        ts.Partition.split(ts.Weight.arctan(1e-6, 1e-8)),
        ts.Partition.normalized([np.sqrt, lambda t: 1 - t], domain=(0, 1)),
    ],
)
def test_the_default_limits_show_every_region(partition):
    _, ax = plt.subplots()
    assert partition.plot(ax=ax) is ax
    assert [line.get_ydata().max() > 0.9 for line in ax.lines] == [True] * len(partition)


def test_partitions_that_cannot_be_drawn():
    with pytest.raises(ValueError, match="vary by case"):
        ts.Partition.rectangular([np.arange(3)]).plot()
    with pytest.raises(ValueError, match="give limits"):
        ts.Partition.normalized([np.ones_like, np.exp]).plot()
    with pytest.raises(ValueError, match="limits must increase"):
        SPLIT.plot(limits=(3, 1))
    with pytest.raises(ValueError, match="limits must be a pair"):
        SPLIT.plot(limits=(1, 2, 3))
    with pytest.raises(TypeError, match="ax must be"):
        SPLIT.plot(ax=plt.figure())


@pytest.mark.parametrize("by", [None, np.arange(2000) % 3])
def test_bars_and_intervals_are_the_records(by):
    result = comparison(by=by)
    means, differences = result.plot()
    records = result.to_records()
    tops = sorted((bar.get_x(), bar.get_y() + bar.get_height()) for bar in means.patches)
    expected = [
        record[key]
        for total, low in zip(records[::3], records[1::3], strict=True)
        for key in ("mean", "reference_mean")
        for record in (low, total)
    ]
    assert [top for _, top in tops] == pytest.approx(expected)
    lines = [line for lines in differences.collections for line in lines.get_segments()]
    ends = [line[:, 1] for line in sorted(lines, key=lambda line: line[0, 0])]
    np.testing.assert_allclose(ends, [[r["lower"], r["upper"]] for r in records])


def test_a_weight_is_stacked_with_the_rest():
    result = comparison(ts.Weight.rectangular(10, np.inf))
    ax = result.plot(ax=plt.subplots()[1])
    total, tail = result.to_records()
    assert (legend(ax), ax.get_ylabel()) == (["≥ 10", "the rest"], "Mean squared error")
    heights = [bar.get_height() for bar in ax.patches[:2]]
    assert heights == pytest.approx([tail["mean"], total["mean"] - tail["mean"]])


def test_sparse_regions_are_hollow():
    _, differences = comparison(ts.Partition.rectangular([42])).plot()
    hollow = [line for line in differences.lines if line.get_markerfacecolor() == "white"]
    assert [x for line in hollow for x in line.get_xdata()] == [2]
    assert "unreliable" in legend(differences)


def test_the_choice_of_axes():
    alone = comparison(None, {"A": SYSTEMS["A"]})
    assert len(alone.plot().figure.axes) == 1
    _, ax = plt.subplots()
    assert comparison().plot(ax=(None, ax)) == (None, ax)
    assert (len(ax.patches), len(ax.collections)) == (0, 3)
    with pytest.raises(ValueError, match="no differences"):
        alone.plot(ax=(ax, ax))
    with pytest.raises(ValueError, match="or a pair"):
        comparison().plot(ax=[ax] * 3)
    with pytest.raises(ValueError, match="at most 500 groups"):
        comparison(by=np.arange(2000) % 501).plot()


def test_empty_groups_and_infinite_scores_can_be_drawn():
    obs = [[1, np.nan], [1, np.nan], [0, np.nan]]
    means, _ = ts.compare(ts.LogLoss(), {"A": 0, "B": 0.5}, obs, by=1).plot()
    means.figure.canvas.draw()
    assert np.nansum([bar.get_height() for bar in means.patches]) == pytest.approx(np.log(2))


@pytest.mark.parametrize("grouped", [False, True])
def test_labels_stay_text(grouped):
    regions = ts.Partition.rectangular([10], names=[r"$\low$", "_high"])
    systems = {r"$\a$": SYSTEMS["A"], r"$\b$": SYSTEMS["B"]}
    by = {r"$\by$": [r"$\x$", "$5 to $10"] * 1000} if grouped else None
    for ax in (comparison(regions, systems, by=by).plot()[0], regions.plot()):
        ax.figure.canvas.draw()  # each of these labels is an error as a formula
        texts = [text.get_text() for text in ax.figure.findobj(Text)]
        assert not any("$" in text.replace(r"\$", "") for text in texts)
        assert legend(ax)[-2:] == [r"\$\low\$", "_high"]
