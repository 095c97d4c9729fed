"""The stretched interval, adjusted p-values, and the cautions on a verdict."""

import contextlib
import io
import itertools

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import fft, stats
from statsmodels.stats.multitest import multipletests

import tailscore as ts

SCORE = ts.SquaredError(regions=ts.Partition.rectangular([1]))
RANDOM = np.random.default_rng(0)
OBS = RANDOM.normal(0, 2, (200, 30))
SYSTEMS = {"A": RANDOM.normal(OBS, np.linspace(0.6, 1.5, 30)), "B": RANDOM.normal(OBS, 1)}
# Small steady gains, and rare large losses.
SKEWED = RANDOM.lognormal(0, 1.5, (200, 300)) - 4.2


def compared(differences, **options):
    systems = {"A": np.maximum(differences, 0), "B": np.maximum(-differences, 0)}
    return ts.compare(ts.AbsoluteError(), systems, 0, by=1, **options).to_pandas()


@pytest.mark.parametrize("sign", [1, -1])
def test_the_stretched_interval_follows_its_formula(sign):
    gaps = sign * SKEWED
    found, mean = compared(gaps, method="ewc-skew", level=0.9), gaps.mean(axis=0)
    error = np.sqrt(np.mean(fft.dct(gaps, norm="ortho", axis=0)[1:14] ** 2, axis=0) / 200)
    skew, t, x = stats.skew(gaps) / np.sqrt(200), stats.t(13).ppf(0.95), mean / error
    for side, end in ((-1, "lower"), (1, "upper")):
        bend = np.maximum(side * skew, 0) * t**2
        np.testing.assert_allclose(found[end], mean + side * error * (bend + np.hypot(bend, t)))
    p_value = 2 * stats.t(13).cdf(-abs(x) / np.sqrt(1 + 2 * np.maximum(-skew * x, 0)))
    np.testing.assert_allclose(found.p_value, p_value)
    np.testing.assert_array_equal(found.better.notna(), p_value < 0.1)


@pytest.mark.parametrize("adjust", [None, "holm", "fdr"])
@pytest.mark.parametrize("times", [40, 200])
def test_just_the_unsupported_verdicts_name_the_stretched_method(adjust, times):
    plain, stretched = (
        compared(SKEWED[:times], method=m, adjust=adjust) for m in ("ewc", "ewc-skew")
    )
    unsupported = plain.better.notna() & stretched.better.isna()
    assert unsupported.any()
    np.testing.assert_array_equal(plain.note.str.contains("'ewc-skew'", na=False), unsupported)
    assert not any("skew" in str(note) for note in stretched.note)


@pytest.mark.parametrize("method", ["bootstrap", "newey-west", "iid"])
def test_the_other_methods_note_skewness_too(method):
    found = compared(SKEWED, method=method)
    noted = found.note.str.contains("'ewc-skew'", na=False)
    assert noted.any()
    assert set(found.better[noted]) == {"A"}


@pytest.mark.parametrize(("adjust", "theirs"), [("holm", "holm"), ("fdr", "fdr_bh")])
def test_adjusted_p_values_agree_with_statsmodels(adjust, theirs):
    obs = np.where(np.arange(30) == 3, np.nan, OBS)
    plain = ts.compare(SCORE, SYSTEMS, obs, by=1).to_pandas()
    result = ts.compare(SCORE, SYSTEMS, obs, by=1, adjust=adjust)
    found, tested = result.to_pandas(), plain.p_value.notna()
    rejected, expected, *_ = multipletests(plain.p_value[tested], method=theirs)
    np.testing.assert_allclose(found.p_adjusted[tested], expected, rtol=1e-13)
    np.testing.assert_array_equal(found.better[tested].notna(), rejected)
    assert 0 < rejected.sum() < plain.better.notna().sum()
    assert found.p_adjusted[~tested].isna().all()
    assert found.lower.equals(plain.lower)
    assert "p_adjusted" not in plain
    assert "adjusted p" in str(result)


def test_the_scorecard_marks_the_verdicts():
    result = ts.compare(SCORE, SYSTEMS, OBS, by=1, adjust="fdr")
    ax = result.plot_scorecard(ax=Figure().subplots())
    drawn = {(int(x), int(y)): line.get_marker() for line in ax.lines for x, y in line.get_xydata()}
    expected = {
        (r["group"], result.regions.index(r["region"])): "^" if r["better"] == "A" else "v"
        for r in result.to_records()
        if r["better"]
    }
    assert drawn == expected
    skill = result.to_xarray()["skill"].values[..., 0].T
    np.testing.assert_array_equal(np.sign(ax.images[0].get_array()), np.sign(skill))
    with pytest.raises(ValueError, match="single system"):
        ts.compare(SCORE, {"A": 1}, OBS).plot_scorecard()


@pytest.mark.parametrize("analysis", [ts.compare, ts.rank])
def test_dropped_cases_are_traced_to_their_system(analysis):
    members = np.stack([SYSTEMS["A"]] * 3, axis=-1)
    patchy, obs = members.copy(), OBS[:, :1].copy()
    patchy[:, 2], obs[:5] = np.nan, np.nan
    score, by = ts.EnsembleCRPS(), {"site": np.arange(30) * 10}
    assert analysis(score, {"whole": members, "patchy": patchy}, obs, by=by).notes[:2] == (
        "cases were dropped for all systems because they are missing from patchy (195)",
        "no case is left in the group '20'",
    )
    for blameless in ({"a": members, "b": members + 1}, {"a": patchy, "b": patchy + 1}):
        assert "missing from" not in str(analysis(score, blameless, obs))


def test_the_prices_change_their_verdicts_from_quarter_to_quarter(data_dir):
    prices = pd.read_csv(data_dir / "epex_prices.csv")
    quarters = pd.to_datetime(prices.date.astype(str)).dt.to_period("Q").astype(str)
    results = (
        ts.compare(
            ts.AbsoluteError(), prices[list(pair)], prices.obs, time=prices.date, by=quarters
        )
        for pair in itertools.combinations(prices.filter(like="lear"), 2)
    )
    assert sum(result.to_pandas().better.nunique() == 2 for result in results) == 5


@pytest.mark.parametrize("by", [None, {"site": [f"{i:-<40}" for i in range(6)]}])
def test_twelve_long_names_leave_room_for_the_plots(by):
    systems = {f"{i:_>40}": RANDOM.normal(OBS[:, :6]) for i in range(12)}
    with contextlib.ExitStack() as stack:
        stack.callback(plt.close, "all")
        panels = ts.compare(SCORE, systems, OBS[:, :6], by=by).plot()
        for ax in (*panels, ts.murphy(SCORE, systems, OBS[:, :6]).plot()):
            ax.figure.draw_without_rendering()
            assert ax.bbox.height / ax.figure.dpi > 2
            assert all(
                ax.figure.bbox.padded(1).contains(*xy) for xy in ax.get_tightbbox().corners()
            )


def test_lazy_cases_are_not_read_again_to_lay_blame():
    reads = []

    def read(block):
        reads.append(block.shape)
        return np.where(np.arange(30) == 3, np.nan, block)

    lazy = da.from_array(SYSTEMS["A"], (100, 30)).map_blocks(read, meta=np.empty((0, 0)))
    result = ts.compare(SCORE, {"A": lazy, "B": 0}, OBS, by=1)
    assert len(reads) == 2
    assert any(note.endswith(f"missing from A ({len(OBS)})") for note in result.notes)
    assert "no case is left in the group '3'" in result.notes


@pytest.mark.parametrize("wrap", [np.asarray, lambda values: da.from_array(values, 2)])
def test_no_system_is_blamed_for_a_case_without_a_label_or_an_observation(wrap):
    a, obs = [np.nan, np.nan, np.nan, 1, 1, 1], [0, np.nan, 0, 0, 0, 0]
    systems, time = {"A": wrap(np.array(a)), "B": 2}, [np.nan, 1, 2, 3, 4, 5]
    result = ts.compare(ts.AbsoluteError(), systems, wrap(np.array(obs)), time=time)
    assert result.notes[0].endswith("missing from A (1)")


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
@pytest.mark.parametrize("analysis", [ts.compare, ts.rank, ts.murphy])
def test_a_narrow_console_can_print_a_result(analysis, encoding):
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)) as console:
        print(analysis(SCORE, {"東京": SYSTEMS["A"], "B": SYSTEMS["B"]}, OBS), flush=True)
    text = console.buffer.getvalue().decode(encoding)
    assert r"\u6771" in text
    if analysis is not ts.murphy:
        rows = [line for line in text.splitlines() if line.startswith(("total", ">= 1"))]
        assert rows[-1].startswith(">= 1    ")
