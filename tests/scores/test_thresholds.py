"""Single thresholds against their definitions and a peer, and wherever regions work."""

import json
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import tailscore as ts
from support.catalogue import LEVELS, SCORES, THRESHOLDS, each
from support.command import failure, means, records, succeed
from support.containers import fields

VALUES, WEIGHTS = [0.125, 0.3, 0.5, 0.95], [1, 0, 2.5, 4]
both_rules = pytest.mark.parametrize("inclusive", [False, True])


def definition(name, sample, theta, inclusive):
    """The Murphy term of each case. `theta` has a value for each."""
    exceeds = np.greater_equal if inclusive else np.greater
    (x, *rest), y, column = sample.arrays, sample.obs, theta[:, None]
    event = exceeds(y, theta)
    if target := SCORES[name].target:
        alpha, (under, over) = target[0], target[1] or (None, None)
        size = np.minimum(abs(y - theta), np.where(event, under, over)) if under else 1
        return (exceeds(x, theta) != event) * np.where(event, alpha, 1 - alpha) * size
    if name in ("quantiles", "level weights"):
        shares = [1, 0, 2, 4.5] if name == "level weights" else None
        costs = np.where(event[:, None], LEVELS, 1 - np.array(LEVELS))
        return 2 * np.average((exceeds(x, column) != event[:, None]) * costs, 1, shares)
    if name in ("ecdf", "fair", "member weights"):
        shares = [1, 3, 0.5] if name == "member weights" else None
        chance = np.average(exceeds(x, column), axis=1, weights=shares)
        return (chance - event) ** 2 - (name == "fair") * chance * (1 - chance) / 3
    low, high = {"censored": (0.125, 0.9)}.get(name, (-np.inf, np.inf))
    if name.endswith("cdf"):
        low, high = THRESHOLDS[0], THRESHOLDS[-1]
        cdf = [np.interp(t, THRESHOLDS, row) for t, row in zip(theta, x, strict=True)]
        if name == "step cdf":
            cdf = x[np.arange(len(y)), (~exceeds(THRESHOLDS, column)).sum(axis=1) - 1]
    else:
        law = {"normal": stats.norm, "scipy": stats.gumbel_r}.get(name, stats.logistic)
        with np.errstate(over="ignore"):
            cdf = law.cdf(theta, x, *rest)
    cdf = np.where(exceeds(low, theta), 0, np.where(exceeds(high, theta), cdf, 1))
    return (1 - cdf - event) ** 2


@pytest.mark.parametrize("name", SCORES)
@both_rules
def test_each_part_is_its_weight_times_the_murphy_term(name, inclusive, rng):
    sample = SCORES[name].draw(rng, 101)
    own = rng.choice([-np.inf, 0.05, 0.25, 0.375, 0.7, 0.9, np.inf], 101)
    levels = ts.Thresholds([*VALUES, own], weights=[*WEIGHTS, 1], inclusive=inclusive)
    score, thetas = (
        SCORES[name].make(regions=levels),
        [*np.outer(VALUES, np.ones(101)), own.clip(-99, 99)],
    )
    terms = np.array([definition(name, sample, theta, inclusive) for theta in thetas])
    expected = np.c_[[*WEIGHTS, 1]] * terms
    assert_allclose(score(*sample.pair), expected, 1e-10, 1e-14)
    assert_allclose(score.mean(*sample.pair), expected.mean(axis=1), 1e-10)
    compared = ts.compare(score, {"A": sample.fcst}, sample.obs).to_pandas()["mean"]
    assert_allclose(compared, [expected.sum() / 101, *expected.mean(axis=1)], 1e-10)


@each("entry", SCORES)
@both_rules
def test_diagnosis_and_murphy_areas(entry, inclusive, rng):
    sample, levels = (
        entry.draw(rng, 40),
        ts.Thresholds(VALUES, weights=WEIGHTS, inclusive=inclusive),
    )
    score, systems = entry.make(regions=levels), {"A": sample.fcst}
    parts, result = score.mean(*sample.pair), ts.diagnose(score, systems, sample.obs)
    assert_allclose(
        ts.murphy(score, systems, sample.obs, thresholds=2).area("A"), parts, 1e-9, 1e-14
    )
    found = result.to_pandas().set_index("region").loc[:, "mean":"dispersion"]
    assert_allclose(found["mean"][1:], parts, 1e-10)
    assert_allclose(found[1:].sum(skipna=False), found.loc["total"], 1e-9, 1e-13)
    assert_allclose(found.under + found.over + found.dispersion, found["mean"], 1e-9, 1e-13)
    if found.miscalibration.notna().all():
        whole = found.miscalibration - found.discrimination + found.uncertainty
        assert_allclose(whole, found["mean"], 1e-9, 1e-13)
        assert result.notes == ()


@both_rules
def test_an_ensemble_is_diagnosed_as_its_probabilities(inclusive, rng):
    members, obs = rng.integers(0, 9, (300, 5)), rng.integers(0, 5, 300)
    obs += members[:, 0] // 2
    exceeds = np.greater_equal if inclusive else np.greater
    score = ts.EnsembleCRPS(regions=ts.Thresholds([5], inclusive=inclusive))
    found = ts.diagnose(score, {"A": members}, obs).to_pandas()
    chances = {"A": exceeds(members, 5).mean(axis=1)}
    expected = ts.diagnose(ts.BrierScore(), chances, exceeds(obs, 5)).to_pandas()
    assert_allclose(found.loc[1:, "mean":"uncertainty"], expected.loc[:, "mean":"uncertainty"])
    drawn = [
        ts.diagnose(*call).plot_reliability().lines[-1].get_xydata()
        for call in [(score, {"A": members}, obs), (ts.BrierScore(), chances, exceeds(obs, 5))]
    ]
    assert_allclose(*drawn, atol=1e-15)
    plt.close("all")


@both_rules
@pytest.mark.parametrize("discount", [0, 1.5, np.inf])
def test_firm_agrees_with_scores(inclusive, discount, rng):
    from scores.categorical import firm

    fcst, obs = xr.DataArray(1.0 * rng.integers(0, 9, (2, 50, 3)), dims=["kind", "time", "site"])
    values = [xr.DataArray([2.0, 3, 4], dims="site"), xr.DataArray([6.0, 6, 7], dims="site")]
    rule = {"threshold_assignment": "upper" if inclusive else "lower", "preserve_dims": "all"}
    expected = firm(fcst, obs, 0.7, values, [1, 4], discount_distance=discount, **rule)
    levels = ts.Thresholds(values, weights=[1, 4], inclusive=inclusive)
    score = ts.QuantileScore(0.7, regions=levels)
    if discount:
        score = ts.HuberLoss(discount, alpha=0.7, regions=levels)
    assert_allclose(score(fcst, obs).sum("region"), expected.transpose("time", "site"), 1e-14)


def test_the_ranked_probability_score(rng):
    """Squared differences of the running sums over ordered categories."""
    members, obs, edges = rng.normal(size=(50, 9)), rng.normal(size=50), [-0.43, 0.43]
    forecast = np.eye(3)[np.digitize(members, edges)].mean(axis=1)
    expected = ((forecast - np.eye(3)[np.digitize(obs, edges)]).cumsum(axis=1) ** 2).sum(axis=1)
    found = ts.EnsembleCRPS(regions=ts.Thresholds(edges))(members, obs).sum(axis=0)
    assert_allclose(found, expected, atol=1e-15)


@both_rules
@pytest.mark.parametrize("law", [stats.poisson(3, loc=-10), stats.binom(9, 0.4, loc=-10)])
def test_counts_tie_with_a_threshold(law, inclusive):
    score = ts.DistributionCRPS(regions=ts.Thresholds([-7], inclusive=inclusive))
    chance, obs = law.sf(-7 - inclusive), np.array([-8, -7, -6])
    assert_allclose(score(law, obs)[0], (chance - (obs > -7 - inclusive)) ** 2)


def test_missing_members_thresholds_and_cases():
    nan, levels = np.nan, ts.Thresholds([[2, 2, 2, 2, np.nan]])
    members = np.float32([[1, 3, 3], [1, nan, 3], [nan, nan, 1], [nan] * 3, [1, 3, 3]])
    for options, expected in [
        ({}, [1 / 9, 1 / 4, 1, nan, nan]),
        ({"estimator": "fair"}, [0, 0, nan, nan, nan]),
        ({"member_weights": [1, 2, 0]}, [1 / 9, 1, nan, nan, nan]),
        ({"member_weights": [1e-200, 1, 1e-200]}, [0, 1 / 4, 1, nan, nan]),
    ]:
        assert_allclose(ts.EnsembleCRPS(regions=levels, **options)(members, 5)[0], expected)
    assert ts.SquaredError(regions=ts.Thresholds([2])).mean([1, nan, 1], [4, 4, nan]) == [1]
    with pytest.raises(ValueError, match=r"fcst\[0, 1\] is inf"):
        ts.EnsembleCRPS(regions=ts.Thresholds([2]))([[1, np.inf]], [0])


def test_float32_members_meet_a_threshold_in_float64():
    members = np.float32([[0.1]])  # a little above 0.1
    with pytest.warns(UserWarning, match="count as above"):
        assert ts.EnsembleCRPS(regions=ts.Thresholds([0.1]))(members, [0]) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": []}, "at least one"),
        ({"values": [1, 1]}, "repeats 1"),
        ({"values": [np.inf]}, "finite"),
        ({"values": [1, 2], "weights": [1]}, "2 thresholds but 1 weights"),
        ({"values": [1], "weights": [-1]}, "negative"),
        ({"values": [1], "inclusive": "upper"}, "True or False"),
        ({"values": [1], "names": ["total"]}, "total"),
        ({"values": xr.DataArray([1, 2], dims="site")}, r"write \[values\]"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ts.Thresholds(**arguments)


def test_values_by_station_in_every_analysis_and_store(tmp_path):
    fcst, obs = fields()
    fcst, own = fcst.sel(lead=1, drop=True), xr.DataArray([0.0, 0.2, -0.3, 0.5], {"lat": obs.lat})
    levels = ts.Thresholds([-1, own[::-1]], weights=[1, 3], inclusive=True, names=["cold", "own"])
    score, systems = ts.AbsoluteError(regions=levels), {"A": fcst, "B": -fcst}
    parts = [float(w * ((fcst >= t) != (obs >= t)).mean() / 2) for t, w in [(-1, 1), (own, 3)]]
    lazy = pickle.loads(pickle.dumps(score)).mean(fcst.chunk(lat=2), obs)
    assert_allclose(lazy.compute(), parts)
    assert_array_equal(lazy.region, ["cold", "own"])
    running = ts.Accumulator(score)
    running.update(fcst, obs)
    running.save(tmp_path / "totals.json")
    assert json.loads((tmp_path / "totals.json").read_text())["version"] == 2
    loaded = ts.Accumulator.load(tmp_path / "totals.json")
    assert loaded.score == score
    assert_allclose(loaded.mean, parts)
    ts.History(tmp_path / "h.db", score).add(systems, obs, time="time")
    for result in [
        ts.compare(score, systems, obs, reference="B"),
        ts.rank(score, systems, obs),
        ts.diagnose(score, systems, obs),
        ts.History(tmp_path / "h.db").compare(reference="B"),
    ]:
        assert_allclose(result.to_xarray()["mean"].sel(system="A"), [sum(parts), *parts])
        result.plot()
    pooled = ts.diagnose(score, systems, obs).to_xarray().uncertainty.sel(system="A")
    assert pooled.isnull().values.tolist() == [True, False, True]
    assert ts.murphy(score, systems, obs).plot().lines[-1].get_xdata() == [-1, -1]
    plt.close("all")


def test_the_command(tmp_path):
    table = "day,site,obs,A,B\n1,x,120,20,60\n2,x,50,60,50\n1,y,10,10,200\n2,y,0,0,0\n"
    given = "- --obs obs -f A --score quantile:0.75"
    assert means("score", given, "--threshold 100*4 --threshold 50", stdin=table) == [1, 0.25, 0.75]
    assert means("score", given, "--threshold >=50", stdin=table) == [0.1875] * 2
    assert means("score", given, "--threshold p50 --split-by site", stdin=table) == [0.1875] * 2
    (tmp_path / "levels.csv").write_text("site,warn\nx,55\ny,5\n")
    from_file = ("--threshold", tmp_path / "levels.csv:warn*2")
    assert means("diagnose", given, *from_file, stdin=table) == [0.5] * 2
    both = f"{given} -f B --threshold 50 --time day"
    assert means("rank", both, stdin=table) == [0.25, 0.0625] * 2
    succeed("history add", tmp_path / "h.db", both, stdin=table)
    assert [r["region"] for r in records("history compare", tmp_path / "h.db")] == ["total", "> 50"]
    succeed("compare", both, "--threshold 15 --report", tmp_path / "r.html", stdin=table)
    assert "25% of the observations" in (tmp_path / "r.html").read_text("utf-8")
    for options, message in [
        ("--threshold 1 --split 2", "not both"),
        ("--threshold 1 --threshold >=2", "every"),
        ("--threshold 1 --threshold 1", "both 1"),
        ("--threshold 1:2", "write it as"),
        ("--threshold 1*-2", "negative"),
    ]:
        assert message in failure("score", given, options, stdin=table)
    assert "--thresholds?" in failure("murphy", given, "--threshold 50", stdin=table)


MISSES = "y,A,site\n20,0,x\n20,0,x\n60,0,x\n5,0,x\n"
SCORE_MISSES = "score - --obs y -f A --score quantile:0.5"


def test_each_name_goes_to_its_own_threshold():
    named = records(SCORE_MISSES, "--threshold 10 --threshold 50 --names light,heavy", stdin=MISSES)
    # Of four cases, three pass 10 and one passes 50. Each miss costs 0.5.
    expected = {"total": 4 / 8, "light": 3 / 8, "heavy": 1 / 8}
    assert {record["region"]: record["mean"] for record in named} == expected


@pytest.mark.parametrize(
    ("options", "order"),
    [
        ("--threshold 50 --threshold 10 --names heavy,light", "10, 50"),
        ("--threshold p90 --threshold 10 --names heavy,light", "10, p90"),
        ("--threshold p90 --threshold p10 --split-by site --names heavy,light", "p10, p90"),
        ("--split 40:50 --split 10 --names heavy,usual,light", "10, 40:50"),
    ],
)
def test_names_are_refused_for_levels_that_are_out_of_order(options, order):
    assert f"in that order too: {order}." in failure(SCORE_MISSES, options, stdin=MISSES)


@pytest.mark.parametrize("weight", ["1e3", "1E3", "1000"])
def test_a_weight_is_written_as_any_number_is(weight):
    assert means(SCORE_MISSES, f"--threshold 50*{weight}", stdin=MISSES) == [1000 / 8] * 2


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ("--threshold p101", "a percentile is from p0 to p100"),
        ("--threshold absent.csv:warn", "there is no file 'absent.csv'"),
        ("--threshold 1,2", "'1,2': write it as 50"),
        ("--split normal:0.5:-1", "scale must be positive"),
    ],
)
def test_a_faulty_level_is_refused_with_its_reason(options, reason):
    assert reason in failure(SCORE_MISSES, options, stdin=MISSES)


@pytest.mark.parametrize(("level", "inclusive"), [(0.2, False), (0.7, True)])
@pytest.mark.parametrize("shape", [(), (3,)])
def test_float32_data_on_a_threshold(level, inclusive, shape):
    def score(threshold, rule=inclusive):
        levels = ts.Thresholds([np.full(shape, threshold)], inclusive=rule)
        return ts.QuantileScore(0.5, regions=levels)

    rain = np.tile(np.float32([0, level, 5]), (4096, 1))
    held = float(rain[0, 1])
    with pytest.warns(UserWarning, match=f"obs is float32, in which .* {level} is {held}"):
        score(level).mean(0, rain)
    with pytest.warns(UserWarning, match="'A'. is float32"):
        ts.diagnose(score(level), {"A": rain}, 0)
    assert_allclose(score(held).mean(0, rain), (1 + inclusive) / 6)
    assert_allclose(score(level, not inclusive).mean(0, rain), (2 - inclusive) / 6)


def test_the_mean_of_two_plain_arrays_warns_of_float32_ties():
    score = ts.QuantileScore(0.5, regions=ts.Thresholds([0.2]))
    rain = np.full(10, 0.2, np.float32)  # a little above 0.2, so each dry forecast is a miss
    with pytest.warns(UserWarning, match="obs is float32"):
        assert score.mean(np.zeros(10), rain) == [0.5]
    with pytest.warns(UserWarning, match="fcst is float32"):
        assert score.mean(rain, np.zeros(10)) == [0.5]


def test_a_plot_does_not_pass_brier_scores_off_as_the_crps():
    score = ts.EnsembleCRPS(regions=ts.Thresholds([1]))
    ax = ts.compare(score, {"A": [[0, 2]] * 3}, [0, 1, 2]).plot()
    assert ax.get_ylabel().endswith("at single thresholds")
    plt.close(ax.figure)


@pytest.mark.parametrize("value", [0.1 + 0.2, float(np.float32(0.7))])
def test_observations_that_equal_their_percentile_do_not_exceed_it(value):
    options = "score - --obs y -f x --score quantile:0.5 --threshold"
    table = f"y,x\n{value!r},0\n{value!r},0\n"
    assert records(options, "p90", stdin=table)[0]["mean"] == 0
    assert records(options, ">=p90", stdin=table)[0]["mean"] == 0.5
