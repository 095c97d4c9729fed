"""`rank`, against plain numpy, against `compare`, and on real forecasts."""

import itertools
import pickle
import re

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import fft, stats

import tailscore as ts
from tailscore._analysis.compare import pairwise
from tailscore._analysis.results import patterns

SCORE = ts.SquaredError(regions=ts.Partition.rectangular([1]))
RANDOM = np.random.default_rng(0)
OBS = RANDOM.normal(0, 2, (300, 4))
SPREADS = {"d": 1.5, "a": 1.0, "c": 1.06, "b": 1.02}
SYSTEMS = {name: RANDOM.normal(OBS, sd) for name, sd in SPREADS.items()}
PATCHY = SYSTEMS | {
    "c": np.where(RANDOM.random(OBS.shape) < 0.3, np.nan, SYSTEMS["c"]),
    "d": np.where(np.arange(300)[:, None] < 200, np.nan, SYSTEMS["d"]),
}
CASES = pytest.mark.parametrize("cases", ["common", "pairwise"])


def column(ranking, field, region="total"):
    return {r["system"]: r[field] for r in ranking.to_records() if r["region"] == region}


def plain_confidence_set(losses):
    """The recipe in the manual, a pair at a time, with many draws of its own."""
    n = len(next(iter(losses.values())))
    terms = int(0.4 * n ** (2 / 3))
    directions = stats.uniform_direction(terms).rvs(50_000, random_state=1)

    def tested(first, second):
        gaps = losses[first] - losses[second]
        rest = gaps - gaps.mean()
        cosines = fft.dct(rest, norm="ortho")[1 : terms + 1]
        x = gaps.mean() / np.sqrt(np.mean(cosines**2) / n)
        skew = np.sum(rest**3) / np.sum(rest**2) ** 1.5
        c = directions @ cosines / np.linalg.norm(cosines)
        return x / np.sqrt(1 + 2 * max(-skew * x, 0)), abs(c) * np.sqrt((terms - 1) / (1 - c**2))

    left, found, p_value = list(losses), {}, 0
    while len(left) > 1:
        pairs = {pair: tested(*pair) for pair in itertools.permutations(left, 2)}
        worst = max(pairs, key=lambda pair: pairs[pair][0])
        largest = np.max([draws for _, draws in pairs.values()], axis=0)
        found[worst[0]] = p_value = max(p_value, np.mean(largest >= pairs[worst][0]))
        left.remove(worst[0])
    return found | {left[0]: 1}


@CASES
def test_it_follows_the_recipe(cases):
    # At this level there are 19,999 draws, so a p-value's standard error is under 0.004.
    ranking = ts.rank(SCORE, SYSTEMS, OBS, cases=cases, level=0.9995)
    for at, region in enumerate(ranking.regions[1:]):
        losses = {name: SCORE(fcst, OBS)[at].mean(axis=1) for name, fcst in SYSTEMS.items()}
        means = {name: series.mean() for name, series in losses.items()}
        field = stats.gmean(list(means.values()))
        assert column(ranking, "mean", region) == pytest.approx(means)
        skills = {name: mean / field for name, mean in means.items()}
        assert column(ranking, "relative_skill", region) == pytest.approx(skills)
        ranks = {name: at for at, name in enumerate(sorted(means, key=means.get), 1)}
        assert column(ranking, "rank", region) == ranks
        expected = plain_confidence_set(losses)
        assert column(ranking, "p_value", region) == pytest.approx(expected, abs=0.013)


@CASES
def test_the_order_of_the_systems_changes_no_bit(cases):
    systems = PATCHY | {"twin": PATCHY["b"]}
    first, second = (
        ts.rank(SCORE, dict(order), OBS, cases=cases, by=1)
        for order in (systems.items(), reversed(systems.items()))
    )
    assert first.to_xarray().sortby("system").identical(second.to_xarray().sortby("system"))
    assert first.best() == second.best()
    assert column(first, "rank")["twin"] == column(first, "rank")["b"]


@CASES
def test_groups_weights_units_and_chunks(cases):
    weights = RANDOM.integers(0, 3, OBS.shape)
    whole = ts.rank(SCORE, PATCHY, OBS, cases=cases, weights=weights, by=[7, 7, 9, 9]).to_pandas()
    part = {name: fcst[:, 2:] for name, fcst in PATCHY.items()}
    alone = ts.rank(SCORE, part, OBS[:, 2:], cases=cases, weights=1e9 * weights[:, 2:]).to_pandas()
    second = whole[12:].reset_index(drop=True)
    pd.testing.assert_frame_equal(
        second.drop(columns=["group", "note"]), alone.drop(columns="note")
    )
    lazy = {name: da.from_array(fcst, (70, 3)) for name, fcst in PATCHY.items()}
    chunked = ts.rank(SCORE, lazy, OBS, cases=cases, weights=weights, by=[7, 7, 9, 9])
    pd.testing.assert_frame_equal(chunked.to_pandas(), whole)


def test_pairwise_cases_may_come_a_few_at_a_time(monkeypatch):
    options = {"cases": "pairwise", "weights": [1, 2, 0, 3], "by": [7, None, 9, 9]}
    expected = ts.rank(SCORE, PATCHY, OBS, **options).to_pandas()
    for cases in (3, 500):
        monkeypatch.setattr(patterns, "_SLAB", cases)
        monkeypatch.setattr(pairwise, "_BATCH_SUMS", cases)
        pd.testing.assert_frame_equal(ts.rank(SCORE, PATCHY, OBS, **options).to_pandas(), expected)
    wrong = np.where(np.arange(300)[:, None] == 290, [0, 0, np.inf, 0], OBS)
    with pytest.raises(ValueError, match=r"\[290, 2\]"):
        ts.rank(SCORE, PATCHY | {"wrong": wrong}, OBS, cases="pairwise")


@CASES
def test_a_very_long_series_is_tested_in_runs(cases):
    errors = np.random.default_rng(1).normal(size=(3, 15_000)) * [[1], [1.01], [1.02]]
    systems = dict(zip("abc", errors, strict=True))
    long, runs = (
        column(ts.rank(SCORE, systems, 0, cases=cases, time=time), "p_value")
        for time in (None, np.arange(15_000) // 3)
    )
    assert long == runs
    assert 0.001 < min(long.values()) < 1


def test_each_pair_meets_on_its_own_cases():
    ranking = ts.rank(SCORE, PATCHY, OBS, cases="pairwise")
    losses = {name: (fcst - OBS) ** 2 for name, fcst in PATCHY.items()}
    for name, own in losses.items():
        ratios = [
            np.nansum(own + 0 * other) / np.nansum(other + 0 * own) for other in losses.values()
        ]
        assert column(ranking, "relative_skill")[name] == pytest.approx(stats.gmean(ratios))
        assert column(ranking, "mean")[name] == pytest.approx(np.nanmean(own))
        assert column(ranking, "n")[name] == np.isfinite(own).sum()
    assert (ranking.n, ranking.n_dropped) == (1200, 0)
    assert "d" not in ranking.best()
    two = {name: PATCHY[name] for name in "cd"}
    paired, common = (ts.rank(SCORE, two, OBS, cases=cases) for cases in ("pairwise", "common"))
    assert column(paired, "p_value", "≥ 1") == column(common, "p_value", "≥ 1")


def test_a_system_that_meets_no_other_has_no_rank():
    late = np.arange(300)[:, None] >= 200
    systems = {name: np.where(late, np.nan, SYSTEMS[name]) for name in "ab"}
    systems |= {"late": PATCHY["d"], "never": np.nan}
    ranking = ts.rank(SCORE, systems, OBS, cases="pairwise")
    assert sorted(ranking.best()) == ["a", "b"]
    assert column(ranking, "rank")["late"] is column(ranking, "rank")["never"] is None
    assert "shares no case" in column(ranking, "note")["late"]
    assert "nan" not in str(ranking)
    assert np.isnan(ranking.to_xarray()["rank"].sel(system="late")).all()


@CASES
@pytest.mark.parametrize(
    ("systems", "best", "note"),
    [
        ({"A": [1, 2, 4]}, ["A"], None),
        ({"A": [1, 2], "B": [5, 9]}, ["A", "B"], "too few times"),
        ({"A": [1, 2, 4], "B": [1, 2, 4]}, ["A", "B"], "the same as the best"),
        ({"A": [1, 2, 4], "B": [2, 3, 5]}, ["A"], "constant"),
        ({"A": [1, 2, 4] * 3, "B": [6, 8, 8] * 3}, ["A"], "too few times (under 50)"),
        ({"A": [np.nan] * 3, "B": np.nan}, [], "no case"),
    ],
)
def test_odd_samples_say_what_is_odd(systems, best, note, cases):
    ranking = ts.rank(ts.AbsoluteError(), systems, 0, cases=cases)
    assert ranking.best() == best
    found = ranking.to_records()[-1]["note"]
    assert found is None if note is None else note in found
    assert "nan" not in str(ranking)


@CASES
def test_a_wild_system_does_not_disturb_the_others(cases):
    chances = {"good": RANDOM.uniform(0.7, 1, 200), "poor": RANDOM.uniform(0.1, 0.6, 200)}
    ranking = ts.rank(ts.LogLoss(), chances | {"sure": np.arange(200) > 0}, 1, cases=cases)
    assert ranking.best() == ["good"]
    assert column(ranking, "rank") == {"good": 1, "poor": 2, "sure": 3}
    filled = np.where(np.arange(300)[:, None] == 5, 1e36, SYSTEMS["a"])
    assert "d" not in ts.rank(SCORE, SYSTEMS | {"filled": filled}, OBS, cases=cases).best()


def test_it_prints_pickles_and_plots():
    score = ts.SquaredError(regions=ts.Partition.rectangular([1, 99]))
    ranking = pickle.loads(pickle.dumps(ts.rank(score, {s: SYSTEMS[s] for s in "da"}, OBS)))
    assert re.search("In total, a scored best .* It is clearly the best", str(ranking))
    assert "In the region ≥ 99" not in str(ranking)
    assert "No case reached this region" in ranking._repr_html_()
    from matplotlib.figure import Figure

    (dots,) = ranking.plot(ax=Figure().subplots()).lines
    assert dots.get_xydata().tolist() == [[0, 1], [1, 1], [2, 1]]
    grouped = ts.rank(SCORE, {s: SYSTEMS[s] for s in "da"}, OBS, by={"site": list("wxyz")})
    assert grouped.best() == dict.fromkeys("wxyz", ["a"])  # noqa: RUF024
    assert re.search("of 4 groups, the best score is that of a in 4 .*clearly in 4", str(grouped))


def test_the_summary_does_not_contradict_the_table():
    few = ts.rank(SCORE, {"a": SYSTEMS["a"][:11], "far": SYSTEMS["b"][:11] + 50}, OBS[:11])
    assert few.best() == ["a"]
    assert "than far, but its lead over far has a caveat." in str(few)

    early = np.where(np.arange(len(OBS))[:, None] < 150, 0, np.nan)
    systems = {"a": SYSTEMS["a"] + early, "b": SYSTEMS["b"] + early[::-1], "far": OBS + 50}
    skipped, unshared = ts.rank(SCORE, systems, OBS, cases="pairwise").notes
    assert "ranks first with forecasts for only a part of the cases: a (50%)" in skipped
    assert "shares no case with the leader" in unshared

    systems = {"a": SYSTEMS["a"], "d": SYSTEMS["d"] + [0, np.nan, np.nan, np.nan]}
    unopposed = ts.rank(SCORE, systems, OBS, by=1, cases="pairwise")
    assert "of 4 groups, the best score is that of a in 1 (" in str(unopposed)


@CASES
def test_systems_that_tie_have_the_same_note_whatever_their_names(cases):
    for names in ("abc", "cba", "bca"):
        systems = dict(zip(names, (SYSTEMS["a"], SYSTEMS["a"], SYSTEMS["d"]), strict=True))
        notes = column(ts.rank(SCORE, systems, OBS, cases=cases), "note")
        assert ["the same as the best" in str(notes[name]) for name in names] == [True, True, False]


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="cases must be one of"):
        ts.rank(SCORE, SYSTEMS, OBS, cases="all")
    with pytest.raises(ValueError, match=r"region must be one of 'total', '< 1', '≥ 1'"):
        ts.rank(SCORE, SYSTEMS, OBS).best("tail")


def test_the_prices_lose_only_lear4(data_dir):
    prices = pd.read_csv(data_dir / "epex_prices.csv")
    ranking = ts.rank(ts.AbsoluteError(), prices.filter(like="lear"), prices.obs, time=prices.date)
    assert ranking.best() == ["lear3", "lear2", "lear1"]


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        ("Cases", [1.294745, 0.815651, np.nan, 0.946916]),
        ("Deaths", [2.295872, 0.596631, 0.747587, 0.976528]),
    ],
)
def test_the_hubs_relative_skill(data_dir, target, expected):
    hub = pd.read_csv(data_dir / "covid_hub_quantiles.csv").dropna(subset="model")
    case = ["target_type", "target_end_date", "location", "horizon", "observed"]
    wide = hub.pivot(index=case, columns=["model", "quantile_level"], values="predicted")
    labels, levels = wide.index.to_frame(), np.unique(hub.quantile_level)
    systems = {model: wide[model][levels].to_numpy() for model in sorted(set(hub.model))}
    obs, time, by = (labels[name].to_numpy() for name in ("observed", *case[1::-1]))
    ranking = ts.rank(ts.QuantileCRPS(levels), systems, obs, cases="pairwise", time=time, by=by)
    found = ranking.to_xarray()["relative_skill"].sel(group=target, region="total")
    np.testing.assert_allclose(found, expected, atol=5e-7)


def test_a_pairwise_leader_that_skipped_many_cases_is_pointed_out():
    obs = np.arange(100.0)
    systems = {"steady": obs + 2, "picky": np.where(obs < 60, obs + 1, np.nan)}
    skipping = ts.rank(ts.AbsoluteError(), systems, obs, cases="pairwise")
    assert any("picky (60%)" in note for note in skipping.notes)
    losing = ts.rank(ts.AbsoluteError(), systems | {"steady": obs}, obs, cases="pairwise")
    assert not any("picky" in note for note in losing.notes)
