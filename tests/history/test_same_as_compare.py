"""However a history was built, it answers as `compare` and `rank` do on all the cases."""

import datetime
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import tailscore as ts
from support.records import assert_same_records

DAYS = pd.date_range("2025-11-20", periods=80)
VALID = xr.DataArray(DAYS, dims="time", attrs={"standard_name": "time"})
COORDS = {"time": VALID, "lead": [24, 48, 72], "station": ["s2", "s10", "s31", "s40"]}
WEIGHTS = xr.DataArray([1, 2.5, 0, 0.3], {"station": COORDS["station"]})
HEAVY = xr.DataArray([6.0, 9, 12, 8], {"station": COORDS["station"]})
SCORE = ts.SquaredError(regions=ts.Partition.rectangular([2, HEAVY]))
BY = ["lead", "station"]


def make_cases():
    """C joins on day 20 and never has the last lead. Some observations are missing."""
    random = np.random.default_rng(0)
    obs = xr.DataArray(random.gamma(2, 4, (80, 4)), {k: COORDS[k] for k in ("time", "station")})
    obs = obs.where(random.random(obs.shape) > 0.1)
    systems = {
        name: xr.DataArray(random.normal(0, spread, (80, 3, 4)), COORDS) + obs.fillna(5)
        for name, spread in zip("ABC", (2, 2.2, 3), strict=True)
    }
    systems["C"][:20] = systems["C"][:, 2] = np.nan
    return systems, obs


SYSTEMS, OBS = make_cases()


@pytest.fixture(scope="module", params=["shuffled days", "at once", "lazily"])
def history(request, tmp_path_factory):
    history = ts.History(tmp_path_factory.mktemp("history") / "rain.db", SCORE)
    if request.param != "shuffled days":
        lazily = request.param == "lazily"
        systems = {n: x.chunk(time=50) if lazily else x for n, x in SYSTEMS.items()}
        history.add(systems, OBS, time="time", by=BY, weights=WEIGHTS)
        return history
    days = np.random.default_rng(1).permutation(np.r_[:80, 5:80:7])
    for turn, day in enumerate(days):
        systems = {n: x.isel(time=day) for n, x in SYSTEMS.items() if n != "C" or day >= 20}
        if turn % 2:  # Neither the order of the systems, the keys nor the stations matters.
            systems = {n: x[:, ::-1] for n, x in reversed(systems.items())}
        by = BY[::-1] if turn % 2 else BY
        history.add(systems, OBS.isel(time=day), time="time", by=by, weights=WEIGHTS)
    return history


def direct(analysis, names="ABC", start=None, end=None, by=BY, **options):
    window = {"time": slice(start, end)}
    systems = {name: SYSTEMS[name].sel(window) for name in names}
    return analysis(SCORE, systems, OBS.sel(window), by=by, weights=WEIGHTS, **options)


QUESTIONS = [
    {},
    {"systems": ["B", "A"]},
    {"systems": ["C"]},
    {"systems": ["A", "B"], "by": "lead", "start": "2025-12-01", "end": "2026-01-15"},
    {"systems": ["C", "A"], "by": None, "start": "2025-12"},
    {"by": ["station", "lead"], "end": "2025-12"},
]


@pytest.mark.parametrize("question", QUESTIONS, ids=str)
@pytest.mark.parametrize("kind", ["compare", "rank", "pairwise"])
def test_any_window_systems_and_groups(history, question, kind):
    options = {"compare": {"method": "ewc-skew"}, "rank": {}, "pairwise": {"cases": "pairwise"}}
    name, asked = "compare" if kind == "compare" else "rank", dict(question)
    expected = direct(getattr(ts, name), asked.pop("systems", "ABC"), **asked, **options[kind])
    found = getattr(history, name)(**question, **({} if kind == "compare" else options[kind]))
    assert_same_records(found.to_records(), expected.to_records())
    assert (found.n, found.n_dropped, found.by) == (expected.n, expected.n_dropped, expected.by)
    assert found.score == SCORE


@pytest.mark.parametrize(
    "options",
    [
        {"method": "sequential", "level": 0.9},
        {"method": "bootstrap", "seed": 3, "draws": 199, "lag": 2},
        {"method": "hln", "lag": 1, "adjust": "holm", "reference": "A"},
    ],
    ids=str,
)
def test_every_option(history, options):
    found = history.compare(by="lead", **options)
    assert_same_records(found.to_records(), direct(ts.compare, by="lead", **options).to_records())


def test_what_it_holds(history):
    assert history.systems == ("A", "B", "C")
    assert history.times == tuple(DAYS)
    assert history.compare(end="2025-12-09").systems == ("A", "B")
    assert "missing from C" in history.compare().notes[0]


def test_a_lag_that_the_window_cannot_bear(history):
    with pytest.raises(ValueError, match="needs 7 times, but there are only 3"):
        history.compare(end="2025-11-22", method="hln", lag=5)


def test_a_system_without_the_axis_of_leads_is_scored_where_the_other_is_absent(tmp_path):
    systems = {"persistence": OBS.fillna(5).shift(time=1, fill_value=5), "C": SYSTEMS["C"]}
    history = ts.History(tmp_path / "h.db", SCORE)
    history.add(systems, OBS, time="time", by="lead")
    found = history.compare(systems="persistence", by=None).to_records()
    expected = SCORE.mean(systems["persistence"], OBS).values
    assert [record["mean"] for record in found[1:]] == pytest.approx(expected, rel=1e-12)
    assert found[0]["n"] == 3 * OBS.count()


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_long_table_in_which_systems_come_and_go(frame, tmp_path, rng):
    days, places = np.repeat(DAYS.values[:30], 12), np.tile(["x", "y", "z"], 120)
    obs = rng.normal(size=360)
    columns = {name: rng.normal(obs) for name in "ABCD"}
    cell = np.arange(360) // 12 * 3 + np.arange(360) % 3
    for values in columns.values():
        values[(rng.random(90) < 0.3)[cell]] = np.nan
    score = ts.AbsoluteError(regions=ts.Weight.logistic(0))
    history, shuffled = ts.History(tmp_path / "h.db", score), rng.permutation(360)
    for rows in (shuffled[cell[shuffled] % 2 == 0], shuffled[cell[shuffled] % 2 == 1]):
        table = frame({name: values[rows] for name, values in columns.items()})
        history.add(table, obs[rows], time=days[rows], by={"place": places[rows]})
    options = {"time": days, "by": {"place": places}}
    expected = ts.rank(score, columns, obs, cases="pairwise", **options)
    assert_same_records(history.rank(cases="pairwise").to_records(), expected.to_records())
    two = {name: columns[name] for name in "DB"}
    expected = ts.compare(score, two, obs, method="ewc-skew", **options)
    assert_same_records(history.compare(systems=list(two)).to_records(), expected.to_records())


@pytest.mark.parametrize(
    ("score", "forecast"),
    [
        (ts.EnsembleCRPS, lambda x: x[..., None] + [-1, 0, 2]),
        (lambda **o: ts.QuantileCRPS([0.1, 0.9], **o), lambda x: x[..., None] + [-1, 1]),
        (ts.DistributionCRPS, lambda x: ts.Censored(ts.Normal(x, 2), lower=0)),
    ],
)
def test_every_kind_of_forecast_in_plain_arrays(score, forecast, tmp_path, rng):
    score = score(regions=ts.Partition.trapezoidal([(4, 6)]))
    obs = rng.gamma(2, 3, (6, 2, 5))
    a, b = rng.normal(obs, size=(2, *obs.shape))
    b[2, 1] = np.nan
    history, days = ts.History(tmp_path / "h.db", score), np.arange(6) * 10
    for at, day in enumerate(days):
        history.add({"A": forecast(a[at]), "B": forecast(b[at])}, obs[at], time=[day], by=0)
    for systems in ({"A": forecast(a), "B": forecast(b)}, {"A": forecast(a)}):
        expected = ts.compare(score, systems, obs, time=days, by=1, method="ewc-skew")
        found = ts.History(tmp_path / "h.db").compare(systems=list(systems))
        assert_same_records(found.to_records(), expected.to_records())


def test_thresholds_that_are_looked_up_for_each_day(tmp_path, rng):
    table = pd.DataFrame({"date": np.repeat(DAYS[:5], 3), "station": ["a", "b", "c"] * 5})
    table = table.assign(obs=rng.normal(size=15), A=rng.normal(size=15), B=0.0).drop([4, 9])
    climate = pd.DataFrame({"station": ["c", "a", "b"], "heavy": [0.5, -1, 0]})

    def arguments(rows):
        paired = ts.pair(rows, "obs", value=["A", "B"])
        regions = ts.Partition.rectangular([paired.lookup(climate, "heavy")])
        return ts.AbsoluteError(regions=regions), paired.systems, paired.obs

    for _, rows in table.groupby("date"):
        score, *cases = arguments(rows)
        ts.History(tmp_path / "h.db", score).add(*cases, time="date", by="station")
    history = ts.History(tmp_path / "h.db")
    expected = ts.compare(*arguments(table), time="date", by="station", method="ewc-skew")
    assert_same_records(history.compare().to_records(), expected.to_records())
    with pytest.raises(ValueError, match="open it with the score that has them"):
        history.add(*cases, time="date", by="station")

    def add_all():
        score, *cases = arguments(table)
        ts.History(tmp_path / "h.db", score).add(*cases, time="date", by="station")

    table["obs"] += 0.1  # a revision, which must not be blamed on the thresholds
    with pytest.warns(ts.DataWarning, match="different totals"):
        add_all()
    climate["heavy"] += 0.3
    with pytest.warns(UserWarning, match="thresholds seem to have changed"):
        add_all()


def test_a_day_on_which_a_station_is_absent(tmp_path):
    history = ts.History(tmp_path / "h.db", SCORE)
    some = {"time": 30, "station": [3, 1]}
    history.add({"A": SYSTEMS["A"][some]}, OBS[some], time="time")
    score = ts.SquaredError(regions=ts.Partition.rectangular([2, HEAVY[[3, 1]]]))
    means = [record["mean"] for record in history.compare().to_records()[1:]]
    assert means == pytest.approx(score.mean(SYSTEMS["A"][some], OBS[some]).values, rel=1e-12)


@pytest.mark.parametrize(
    "labels",
    [
        [-1.5, 2],
        [False, True],
        ["Robert'); DROP TABLE blocks;--", 'Zürich "Süd"\0'],
        np.float32([0.1, 0.7]),
        np.array([6, 36], "m8[h]"),
        pd.to_timedelta(["90ms", "2D"]),
        [datetime.date(2026, 1, 1), datetime.date(2026, 2, 1)],
        pd.to_datetime(["2026-01-01 00:00", "2026-01-01 12:00"]).as_unit("ns"),
        pd.date_range("2026-01-01", periods=2, tz="Asia/Kolkata"),
        xr.date_range("2026-02-29", periods=2, calendar="360_day", use_cftime=True).values,
    ],
    ids=lambda labels: str(labels[0]),
)
def test_labels_come_back_as_they_were_given(labels, tmp_path):
    arguments, by = ({"A": [1, 2], "B": [4, 8]}, [0, 0]), {'it\'s "a key"': labels}
    history = ts.History(tmp_path / "h.db", ts.AbsoluteError())
    with warnings.catch_warnings(action="error"):
        history.add(*arguments, time="2026-01-01", by=by)
    expected = ts.compare(ts.AbsoluteError(), *arguments, by=by)
    assert_same_records(history.compare().to_records(), expected.to_records())
