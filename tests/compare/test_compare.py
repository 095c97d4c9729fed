"""What a comparison reports: its records, its groups and its stated answers."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import tailscore as ts
from tailscore._cli import paper

SPLIT = ts.Partition.rectangular([1])
SCORE = ts.SquaredError(regions=SPLIT)
METHODS = ["ewc", "newey-west", "hln", "iid", "bootstrap"]
NUMBERS = ["n", "mean", "reference_mean", "difference", "lower", "upper", "p_value", "skill"]


def sample(*shape, seed=0):
    random = np.random.default_rng(seed)
    obs = random.normal(1, 2, shape)
    return random.normal(obs, 1), random.normal(obs, 1.2), obs


def records(a, b, obs, score=SCORE, **options):
    return ts.compare(score, {"A": a, "B": b}, obs, **options).to_records()


def numbers(found, keys=NUMBERS):
    return np.array([[record[key] for key in keys] for record in found])


def assert_same(found, expected, keys=NUMBERS):
    np.testing.assert_allclose(numbers(found, keys), numbers(expected, keys), rtol=1e-9)


def test_records_run_through_regions_then_systems():
    a, b, obs = sample(200)
    result = ts.compare(SCORE, {"A": a, "B": b, "C": (a + b) / 2}, obs, reference="B")
    found = result.to_records()
    assert [(r["region"], r["system"], r["reference"]) for r in found] == [
        (region, system, "B") for region in ("total", "< 1", "≥ 1") for system in "AC"
    ]

    def upper_part(x):  # equation (1) of the paper
        above = np.maximum(x - 1, 0)
        return np.mean(np.maximum(obs - 1, 0) ** 2 - above**2 - 2 * (obs - x) * above)

    assert found[0]["mean"] == pytest.approx(np.mean((a - obs) ** 2))
    assert found[4]["mean"] == pytest.approx(upper_part(a))
    assert found[4]["reference_mean"] == pytest.approx(upper_part(b))
    assert found[4]["difference"] == pytest.approx(upper_part(a) - upper_part(b))
    assert found[4]["skill"] == pytest.approx(1 - upper_part(a) / upper_part(b))
    assert {type(value) for value in found[0].values()} <= {str, int, float, type(None)}
    assert (result.n, result.n_dropped, result.systems) == (200, 0, ("A", "B", "C"))


def test_the_regions_of_a_weight_and_of_no_weight():
    data = sample(50)
    tail = ts.SquaredError(regions=ts.Weight.rectangular(1, np.inf))
    assert [r["region"] for r in records(*data, score=tail)] == ["total", "≥ 1"]
    assert_same(records(*data, score=tail), records(*data)[::2])
    assert_same(records(*data, score=ts.SquaredError()), records(*data)[:1])


def test_a_single_system_has_no_reference():
    result = ts.compare(SCORE, {"only": [0, -2]}, [-1, -1], method="hln", lag=5)
    total, _, tail = result.to_records()
    assert (result.reference, total["system"], total["mean"], total["n"]) == (None, "only", 1, 2)
    assert all(total[key] is None for key in ["reference", "better", *NUMBERS[2:]])
    assert "no case reached" in tail["note"]


def test_a_case_that_any_system_misses_is_dropped_for_all():
    a, b, obs = sample(100)
    expected = records(a[3:], b[3:], obs[3:])
    a[0] = b[1] = obs[2] = np.nan
    result = ts.compare(SCORE, {"A": a, "B": b}, obs)
    assert (result.n, result.n_dropped) == (97, 3)
    assert_same(result.to_records(), expected)


@pytest.mark.parametrize("method", METHODS)
def test_gaps_in_time_are_closed_up(method):
    a, b, obs = sample(100)
    there = np.random.default_rng(1).random(100) < 0.7
    expected = records(a[there], b[there], obs[there], method=method)
    assert_same(records(a, b, np.where(there, obs, np.nan), method=method), expected)
    assert_same(records(a, b, obs, weights=there, method=method), expected, NUMBERS[1:])


@pytest.mark.parametrize("method", METHODS)
def test_fifty_copies_of_a_station_add_no_certainty(method):
    data = sample(120)
    expected = records(*data, method=method)
    grid = [np.repeat(values[:, None], 50, axis=1) for values in data]
    assert_same(records(*grid, method=method), expected, NUMBERS[1:])
    assert_same(records(*(g.T for g in grid), time=-1, method=method), expected, NUMBERS[1:])
    rows = records(*(g.ravel() for g in grid), time=np.repeat(range(120), 50), method=method)
    assert_same(rows, expected, NUMBERS[1:])
    assert (rows[0]["n"], rows[0]["n_times"]) == (6000, 120)


@pytest.mark.parametrize("method", METHODS)
def test_the_order_of_labelled_rows_does_not_matter(method):
    random = np.random.default_rng(2)
    data = sample(600)
    time = np.datetime64("2020-01-01") + random.integers(150, size=600)
    by, weights = random.choice(["x", "y"], 600), random.random(600)
    order = random.permutation(600)
    shuffled = {"time": time[order], "by": by[order], "weights": weights[order]}
    assert_same(
        records(*(values[order] for values in data), **shuffled, method=method),
        records(*data, time=time, by=by, weights=weights, method=method),
    )


@pytest.mark.parametrize("method", METHODS)
def test_each_group_is_a_comparison_of_its_own(method):
    a, b, obs = sample(3, 40, 2, 4)
    obs[np.random.default_rng(3).random(obs.shape) < 0.6] = np.nan
    kinds = np.array(["wet", "dry", "wet", "dry"])
    found = records(a, b, obs, time=1, by=[kinds, 2, 0], method=method)
    groups = [(kind, j, i) for kind in ("dry", "wet") for j in range(2) for i in range(3)]
    assert [(r["group_1"], r["group_2"], r["group_3"]) for r in found[::3]] == groups
    expected = []
    for kind, j, i in groups:
        expected += records(*(v[i, :, j][:, kinds == kind] for v in (a, b, obs)), method=method)
    assert_same(found, expected)


def test_groups_along_the_time_axis_and_times_along_two_axes():
    data = sample(60, 3)
    season = np.arange(60) // 10 % 2
    expected = [r for s in (0, 1) for r in records(*(v[season == s] for v in data))]
    assert_same(records(*data, by=season), expected)

    valid = np.arange(60)[::-1, None] * 7 % 60 + np.arange(3)
    orders = np.argsort(valid, axis=0).T
    expected = [r for j in range(3) for r in records(*(v[orders[j], j] for v in data))]
    assert_same(records(*data, time=valid, by=1), expected)
    assert records(*data, time=valid)[0]["n_times"] == 62


def test_time_defaults_to_the_first_axis_that_is_not_grouped():
    data = sample(3, 80)
    assert_same(records(*data, by=0), records(*(v.T for v in data), by=1))


def test_only_combinations_that_occur_are_groups():
    by = {"station": ["p", "p", "q", "q", None], "region": [1, 1, 2, 2, 2]}
    result = ts.compare(ts.AbsoluteError(), {"A": [1, 3, 5, 7, 9]}, 0, by=by)
    assert result.by == ("station", "group_region")
    found = [(r["station"], r["group_region"], r["region"], r["mean"]) for r in result.to_records()]
    assert found == [("p", 1, "total", 2), ("q", 2, "total", 6)]
    assert result.n_dropped == 1


@pytest.mark.parametrize(
    "labels",
    [
        [2.5, np.nan, 1.5, 1.5],
        ["b", float("nan"), "a", "a"],
        np.ma.array([2, 7, 1, 1], mask=[0, 1, 0, 0]),
        np.array(["2021", "NaT", "2020", "2020"], dtype="M8[ns]"),
        np.array([6, "NaT", 3, 3], dtype="m8[h]"),
        np.ma.array([127, 0, -128, -128], mask=[0, 1, 0, 0], dtype=np.int8),
        [2**62 + 1, None, 2**62, 2**62],
    ],
)
def test_labels_of_any_kind_sort_and_may_be_missing(labels):
    result = ts.compare(ts.AbsoluteError(), {"A": [1, 2, 3, 5]}, 0, by=labels)
    assert [(r["mean"], r["n"]) for r in result.to_records()] == [(4, 2), (1, 1)]
    assert ts.compare(ts.AbsoluteError(), {"A": [1, 2, 3, 5]}, 0, time=labels).n_dropped == 1


def test_text_times_that_may_not_sort_as_time_get_a_note():
    def notes(time):
        return ts.compare(ts.AbsoluteError(), {"A": [1, 2, 3]}, 0, time=time).notes

    assert "in the order Feb, Jan, Mar" in notes(["Jan", "Feb", "Mar"])[0]
    assert notes(["2020-01-31", "2020-02-01", "2020-02-02"]) == ()


def test_a_long_table_with_many_groups_stays_small():
    a, b, obs = sample(40_000)
    station = np.arange(40_000) % 10_000
    ts.compare(SCORE, {"A": a[:9], "B": b[:9]}, obs[:9])
    tracemalloc.start()
    result = ts.compare(SCORE, {"A": a, "B": b}, obs, by=[station, -station])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.n == 40_000
    assert peak < 40e6  # rows × stations would be 3 GB for each sum


def test_long_series_of_three_systems():
    a, b, obs = sample(40_000, 2)
    result = ts.compare(SCORE, {"A": a, "B": b, "C": 0}, obs, reference="B", by=1, method="iid")
    parts = np.stack([SCORE(x, obs) - SCORE(b, obs) for x in (a, 0)], axis=1)
    test = stats.ttest_1samp(np.concatenate([parts.sum(axis=0)[None], parts]), 0, axis=2)
    expected = np.moveaxis(test.confidence_interval(), -1, 1).reshape(2, -1)
    np.testing.assert_allclose(numbers(result.to_records(), ["lower", "upper"]).T, expected)


def test_a_grid_makes_no_array_of_cases():
    a, b, obs = sample(200, 10_000)
    options = {"by": [np.arange(10_000) % 3, np.arange(200) % 2], "weights": np.ones(10_000)}
    records(a[:9], b[:9], obs[:9])
    tracemalloc.start()
    records(a, b, obs, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < obs.size  # under a byte for each case


@pytest.mark.parametrize("method", METHODS)
def test_stated_answers(method):
    def answer(a, b, obs, score=SCORE, row=0):
        record = records(a, b, obs, score=score, method=method)[row]
        return [record[key] for key in ("difference", "lower", "upper", "p_value")], record

    a, b, obs = sample(60)
    figures, record = answer(a - 50, b - 50, obs - 50, row=2)
    assert (figures, record["skill"], record["better"]) == ([0, 0, 0, 1], 0, None)
    assert "no case reached" in record["note"]

    figures, record = answer(a, a, obs)
    assert figures == [0, 0, 0, 1]
    assert "the same" in record["note"]

    figures, record = answer(np.abs(a) + 0.1, np.abs(a), 0, ts.AbsoluteError())
    assert figures == [pytest.approx(0.1), figures[0], figures[0], 0]
    assert "constant" in record["note"]

    figures, record = answer(3, 2, 0)
    np.testing.assert_equal(figures, [5, np.nan, np.nan, np.nan])
    assert "too few times for an interval" in record["note"]

    figures, record = answer(a, b, np.nan)
    assert np.isnan([*figures, record["mean"]]).all()
    assert record["n"] == 0
    assert "no case is complete" in record["note"]

    figures, record = answer([0, 0.5, 0.2], [0.5, 0.4, 0.1], 1, ts.LogLoss())
    np.testing.assert_equal(figures, [np.inf, np.nan, np.nan, np.nan])
    assert "infinite" in record["note"]


def test_scores_that_differ_only_by_rounding_are_the_same():
    errors = np.abs(sample(100)[0]) + 1
    (record,) = records(errors / 3 * 3 + 0.1 - 0.1, errors, 0, score=ts.SquaredError())
    assert (record["n_differing"], record["p_value"]) == (0, 1)


@pytest.mark.parametrize(("times", "cautioned"), [(49, True), (50, False)])
def test_a_sparse_region_gets_a_caution(times, cautioned):
    a, b, obs = (values / 100 for values in sample(500, 4))
    obs[: 10 * times : 10] = 2
    a[: 10 * times : 10] += 1.5
    total, _, tail = records(a, b, obs)
    assert (total["n_differing"], tail["n_differing"]) == (500, times)
    assert (tail["note"] is not None) == cautioned
    assert tail["upper"] < 0


def test_a_smooth_weight_does_not_hide_a_sparse_tail():
    a, b, obs = sample(500)
    obs[::100], a[::100] = 30, 25
    tail = records(a, b, obs, score=ts.SquaredError(regions=ts.Weight.arctan(20, 0.1)))[1]
    assert tail["n_differing"] == 500
    assert "in effect" in tail["note"]


def probabilistic():
    random = np.random.default_rng(4)
    a, b, obs = sample(30, 2)
    centres, grid, levels = np.stack([a, b]), np.linspace(-9, 11, 21), [0.1, 0.5, 0.9]
    wide = centres[..., None]
    members = np.moveaxis(wide + random.normal(size=5), -1, 1)
    cuts = ts.Partition.rectangular([np.array([0, 2])])
    smooth = ts.Partition.split(ts.Weight.normal(1))
    return obs, {
        "ensemble": (ts.EnsembleCRPS(member_axis=0, regions=SPLIT), members),
        "cdf": (ts.CdfCRPS(grid, regions=SPLIT), stats.norm.cdf(grid - wide)),
        "quantiles": (ts.QuantileCRPS(levels, regions=SPLIT), wide + stats.norm.ppf(levels)),
        "distributions": (
            ts.DistributionCRPS(regions=SPLIT),
            [ts.Normal(a, 1), ts.Censored(ts.Logistic(b, 1), lower=-9)],
        ),
        "scipy": (ts.DistributionCRPS(regions=SPLIT), [stats.laplace(a, 1), ts.Normal(b, 1)]),
        "thresholds by station": (ts.HuberLoss(1, regions=cuts), centres),
        "function": (
            ts.QuantileScore(0.9, regions=ts.Partition.normalized([np.ones_like, np.exp])),
            centres,
        ),
        "smooth": (ts.EnsembleCRPS(member_axis=0, regions=smooth), members),
        "g": (ts.QuantileScore(0.3, g=np.arcsinh, regions=smooth), centres),
        "phi": (ts.ExpectileScore(0.3, phi_prime=np.sinh, regions=cuts), centres),
        "deviance": (ts.TweedieDeviance(-1, regions=SPLIT), np.exp(centres / 4)),
    }


@pytest.mark.parametrize("kind", probabilistic()[1])
def test_every_kind_of_score(kind):
    obs, kinds = probabilistic()
    score, (a, b) = kinds[kind]
    parts = (score(a, obs) - score(b, obs)).mean(axis=-1)
    test = stats.ttest_1samp(np.vstack([parts.sum(axis=0), parts]), 0, axis=1)
    found = numbers(records(a, b, obs, score=score, method="iid"), ["lower", "upper", "p_value"])
    np.testing.assert_allclose(found.T, [*test.confidence_interval(), test.pvalue], rtol=1e-6)


def test_the_synthetic_example_has_the_population_figures():
    obs, systems = paper.synthetic(1_000_000)
    score = ts.SquaredError(regions=ts.Partition.rectangular([10]))
    found = ts.compare(score, systems, obs).to_records()
    expected = [[4.121, 4.001], [0.587, 2.614], [3.534, 1.388]]
    np.testing.assert_allclose(numbers(found, ["mean", "reference_mean"]), expected, rtol=0.01)


def test_table_one_reaches_the_papers_verdicts():
    rows = [line for line in paper.table_one().splitlines() if line.count("(") == 2][-3:]
    published = ["4.14  4.02   (-0.12, 0.36)", "(-2.16, -1.92)", "(1.97, 2.36)"]
    for row, verdict, figures in zip(rows, ["unclear", "A", "B"], published, strict=True):
        assert row.split(")")[1].split()[0] == verdict
        assert row.endswith(figures)


def test_a_comparison_pickles():
    a, b, obs = sample(60, 2)
    result = ts.compare(SCORE, {"A": a, "B": b}, obs, by=1)
    assert pickle.loads(pickle.dumps(result)).to_records() == result.to_records()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"reference": "C"}, ValueError, "reference must be one of"),
        ({"method": "t"}, ValueError, "method must be one of"),
        ({"level": 95}, ValueError, "write 0.95"),
        ({"lag": 2}, ValueError, "'ewc' takes no lag"),
        ({"method": "iid", "lag": 2}, ValueError, "'iid' takes no lag"),
        ({"method": "hln", "lag": -1}, ValueError, "must not be negative"),
        ({"method": "hln", "lag": 1.5}, TypeError, "must be an integer"),
        ({"method": "hln", "lag": 10**12}, ValueError, "there are only 6"),
        ({"method": "bootstrap", "lag": 3}, ValueError, "needs 8 times"),
        ({"method": "bootstrap", "draws": 10**9}, ValueError, "at most 1,000,000"),
        ({"method": "bootstrap", "draws": 5}, ValueError, "at least 20"),
        ({"method": "bootstrap", "seed": -1}, ValueError, "seed must not"),
        ({"draws": 500}, ValueError, "draws is for"),
        ({"time": 3}, ValueError, "time=3 is out of range"),
        ({"time": "date"}, ValueError, "no named dimensions"),
        ({"time": 1.5}, TypeError, "axis number, a name or an array"),
        ({"time": True}, TypeError, "must be an integer"),
        ({"time": 0, "by": 0}, ValueError, "one time in each group"),
        ({"by": [1, -2]}, ValueError, "an axis twice"),
        ({"by": np.arange(5)}, ValueError, "has 5 labels"),
        ({"by": np.arange(4)}, ValueError, "more than one axis"),
        ({"by": np.zeros((6, 3))}, ValueError, "does not broadcast"),
        ({"by": [1, "a", 1, "a", 1, "a"]}, TypeError, "labels of one kind"),
        ({"by": [None] * 6}, ValueError, "every label in by is missing"),
        ({"by": [[1, 2]] * 100}, ValueError, "the limit is 16"),
        ({"weights": -np.ones(4)}, ValueError, r"weights\[0\]"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        records(*sample(6, 4, 4), **options)


def test_bad_arguments():
    with pytest.raises(TypeError, match=r"call it, as in SquaredError\(\)"):
        ts.compare(ts.SquaredError, {"A": 1}, 1)
    with pytest.raises(ValueError, match=r"systems\['B'\]\[1\] is inf"):
        records([1, 2], [1, np.inf], 0)
    with pytest.raises(ValueError, match="no cases to compare"):
        records([], [], [])
    with pytest.raises(ValueError, match="does not broadcast"):
        records(*sample(6), by=np.arange(6)[:, None])


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((2, 10**5, 10**5), {"by": [1, 2]}, "10,000,000,000 groups"),
        ((10**5, 10**5), {"by": 1}, "the limit is 1,000,000,000 sums"),
        ((10**4, 10**4), {"by": 1, "method": "bootstrap", "draws": 10**4}, "would draw"),
    ],
)
def test_limits_are_enforced_before_any_case_is_scored(shape, options, message):
    with pytest.raises(ValueError, match=message):
        records(1, 2, np.broadcast_to(np.inf, shape), **options)
