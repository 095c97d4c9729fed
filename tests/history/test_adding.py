"""What an `add` replaces, what it warns of, and what it refuses."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import tailscore as ts

SCORE = ts.AbsoluteError(regions=ts.Partition.rectangular([2]))
SYSTEMS = {"A": [1.0, 2, 6], "B": [0.0, 4, 8]}
DAY, NAN = "2026-01-31", np.nan


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a history? #1 100%.db"


@pytest.fixture
def history(path):
    return ts.History(path, SCORE)


def totals(history, **options):
    records = history.compare(**options).to_records()
    return [(r["n"], r["mean"]) for r in records if r["region"] == "total"]


@pytest.mark.parametrize(
    ("times", "fitting"),
    [(["2026/01/31", "2026/02/01"], "2026/02"), (["20260131 / 0006", "20260201 / 0006"], "202602")],
)
def test_a_bound_must_be_written_as_times_of_text_are(history, times, fitting):
    history.add({"A": [1, 5]}, 0, time=times)
    assert totals(history, start=fitting) == [(1, 5)]
    with pytest.raises(ValueError, match=r"start='2026-02' does not fit .* text such as '2026"):
        history.compare(start="2026-02")


@pytest.mark.parametrize(
    ("window", "expected"),
    [
        ({"start": 20260201}, (2, 6)),
        ({"end": "20260131"}, (2, 1.5)),
        ({"start": "2026-02", "end": datetime.date(2026, 2, 1)}, (2, 6)),
        ({"start": 2026013112, "end": 2026020100}, (2, 3)),
        ({"start": "2026-01-31 00:30", "end": pd.Timestamp("2026-02-01")}, (2, 3)),
    ],
)
def test_a_window_on_dates_written_as_numbers(history, window, expected):
    history.add({"A": [1, 2, 4, 8]}, 0, time=[2026013100, 2026013112, 2026020100, 2026020112])
    assert totals(history, **window) == [expected]


def test_repeating_an_add_changes_no_byte(history, path):
    history.add(SYSTEMS, 0, time=DAY)
    before = path.read_bytes()
    history.add(dict(reversed(SYSTEMS.items())), 0, time=DAY)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_late_observations_replace_the_day_and_fewer_warn(history):
    history.add(SYSTEMS, [0, NAN, NAN], time=DAY)
    assert (totals(history), history.compare().n_dropped) == ([(1, 1)], 2)
    history.add(SYSTEMS, [0, 0, 0], time=DAY)
    assert (totals(history), history.compare().n_dropped) == ([(3, 3)], 0)
    with pytest.raises(UserWarning):  # as an error, it stops the add
        history.add(SYSTEMS, [0, NAN, 0], time=DAY)
    assert totals(history) == [(3, 3)]
    with pytest.warns(UserWarning, match=rf"{DAY} with fewer cases than before \(1 fewer\)"):
        history.add(SYSTEMS, [0, NAN, 0], time=DAY)
    assert totals(history) == [(2, 3.5)]


def test_only_the_groups_given_are_replaced_and_none_by_nothing(history):
    history.add(SYSTEMS, 0, time=DAY, by={"lead": [1, 2, 3]})
    with pytest.warns(ts.DataWarning, match="different totals"):
        history.add({"A": 7, "B": [0]}, 0, time=DAY, by={"lead": [2.0]})
    history.add({"A": [9, 5], "B": 0}, 0, time=DAY, by={"lead": [4]})
    with pytest.warns(UserWarning, match="no cases for some groups .* earlier totals are kept"):
        history.add(SYSTEMS, NAN, time=DAY, by={"lead": [1, 2, 3]})
    assert totals(history) == [(1, 1), (1, 7), (1, 6), (2, 7)]


def test_more_groups_than_a_block_holds(history):
    for stations in (np.arange(0, 100, 2), np.arange(99, 0, -2), np.arange(20, 70)):
        history.add({"A": stations, "B": 0}, 0, time=DAY, by={"station": stations})
    assert totals(history) == [(1, station) for station in range(100)]


def test_systems_that_are_added_apart(history):
    history.add({"A": [1]}, 0, time="2026-01-01")
    history.add({"A": [1]}, 0, time=DAY)
    with pytest.warns(UserWarning, match="removes 'A' there; .* must be added together"):
        history.add({"B": [2]}, 0, time=DAY)
    with pytest.raises(ValueError, match=f"no time were all of 'A', 'B' .* 'B' from {DAY} to"):
        history.compare()
    assert [r["mean"] for r in history.rank(cases="pairwise").to_records()[:2]] == [1, 2]


def test_a_system_whose_feed_failed_costs_the_others_nothing(history):
    with pytest.warns(UserWarning, match="no case for 'C', so only the other systems are added"):
        history.add(SYSTEMS | {"C": [NAN] * 3}, 0, time=DAY)
    assert (history.systems, totals(history)) == (("A", "B"), [(3, 3)])


def test_cases_that_are_lost_are_warned_of(history):
    with pytest.warns(UserWarning, match="2 cases will be missing for all systems, .* of 'C'$"):
        history.add(SYSTEMS | {"C": [NAN, NAN, 1]}, 0, time=DAY)
    with pytest.warns(UserWarning, match="1 case with no time or no group"):
        history.add(SYSTEMS, 0, time=["2026-02-01", None, "2026-02-01T00:00"])
    with pytest.warns(UserWarning, match="adds nothing to compare"):
        history.add(SYSTEMS, NAN, time="2026-02-02")
    assert totals(history, systems=["A", "B"]) == [(3, 13 / 3)]
    assert history.times == (datetime.date(2026, 1, 31), datetime.date(2026, 2, 1))


@pytest.mark.parametrize(
    "time",
    [
        datetime.date(2026, 1, 31),
        datetime.datetime(2026, 1, 31),
        "2026-01-31T00:00:00",
        np.datetime64(DAY, "ns"),
        pd.Timestamp(DAY),
        pd.Period(DAY),
        xr.DataArray(np.datetime64(DAY, "ns")),
        np.full(3, np.datetime64(DAY)),
        [DAY],
    ],
    ids=repr,
)
def test_every_spelling_of_a_day_is_that_day(history, time):
    history.add({"A": [0, 0, 0], "B": 0}, 0, time=DAY)
    with pytest.warns(ts.DataWarning, match="different totals"):
        history.add(SYSTEMS, 0, time=time)
    assert totals(history) == [(3, 3)]


def test_times_in_a_zone_are_kept_in_utc(history):
    history.add(SYSTEMS, 0, time="2026-01-31T05:30+05:30")
    history.add(SYSTEMS, 0, time=pd.Timestamp("2026-01-30 19:00", tz="America/New_York"))
    with pytest.warns(UserWarning, match="taken to be in UTC"):
        history.add(SYSTEMS, 0, time=DAY)
    assert history.times == (datetime.datetime(2026, 1, 31, tzinfo=datetime.UTC),)


@pytest.mark.parametrize("hold", [pd.Series, pl.Series, pa.array, lambda t: [*map(str, t)]])
def test_every_container_keeps_its_zone(history, hold):
    times = pd.Series(pd.to_datetime([f"{DAY} 11:00"] * 3).tz_localize("Australia/Sydney"))
    history.add(SYSTEMS, 0, time=hold(times))
    assert history.times == (datetime.datetime(2026, 1, 31, tzinfo=datetime.UTC),)


@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [
        (DAY, DAY, 6),
        (None, "2026-01", 7),
        ("2026", datetime.date(2026, 1, 31), 7),
        (None, datetime.datetime(2026, 1, 31), 3),
        ("2026-01-31 00:00:01", np.datetime64("2026-02-01T00"), 12),
        (pd.Period("2026-02"), pd.Period("2026-02"), 8),
        (np.datetime64(DAY), "2026-01-31T19:00:00.5+01:00", 6),
    ],
)
def test_a_window_includes_its_ends(history, start, end, expected):
    times = ["2026-01-30 23:59:59", "2026-01-31 00:00", "2026-01-31 18:00:00.5", "2026-02-01 00:00"]
    history.add({"A": [1, 2, 4, 8]}, 0, time=np.array(times, "M8[ms]"))
    ((n, mean),) = totals(history, start=start, end=end)
    assert n * mean == pytest.approx(expected)


@pytest.mark.parametrize(
    ("times", "start", "end"),
    [
        ([9, 10, 10.5, 100], "10", np.float32(10.5)),
        (["2025Q4", "2026Q1", "2026Q2", "2026Q3"], "2026Q1", "2026Q2"),
        (np.array([1, 9, 30, 200], "m8[h]"), np.timedelta64(9, "h"), datetime.timedelta(2)),
        (
            xr.date_range("2026-02-28", periods=4, calendar="360_day", use_cftime=True),
            "2026-02-29",
            "2026-02-30",
        ),
    ],
    ids=["numbers", "text", "durations", "360 days"],
)
def test_times_that_are_not_dates(history, times, start, end):
    for at in (2, 0, 3, 1):
        history.add({"A": [2**at]}, 0, time=[times[at]])
    assert list(history.times) == list(times)
    assert totals(history, start=start, end=end) == [(2, 3)]
    with pytest.raises(ValueError, match=r"times are of the kind .*, but these are 'date'"):
        history.add({"A": [1]}, 0, time=DAY)


def test_a_station_is_the_same_as_a_number_and_as_text(history):
    history.add({"A": [1, 2]}, 0, time="2026-01-01", by={"station": [7, 10]})
    history.add({"A": [3, 4]}, 0, time="2026-01-02", by={"station": ["7", "7b"]})
    with pytest.warns(UserWarning, match="station '7B' is new, and is kept apart from .* '7b'"):
        history.add({"A": [5]}, 0, time="2026-01-03", by={"station": ["7B"]})
    found = {r["station"]: r["mean"] for r in history.compare().to_records()[::3]}
    assert list(found.items()) == [("7", 2), ("7B", 5), ("7b", 4), ("10", 2)]


UNLABELLED = {"A": xr.DataArray([1.0, 2, 3], dims="time")}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": None}, "grouped by 'lead', but this add by nothing"),
        ({"by": {"step": [1, 2, 3]}}, "grouped by 'lead', but this add by 'step'"),
        ({"by": {"lead": np.arange(3).astype("m8[h]")}}, "'number', but these are 'duration'"),
        ({"by": {"lead": [1, 2, np.inf]}}, "cannot hold the label inf"),
        ({"time": 0}, r"axis without dates.*write time=\[0\]"),
        ({"time": "time", "systems": UNLABELLED}, "axis without dates"),
        ({"time": None}, "time must say when"),
        ({"time": "2026-02-30"}, "not a date or a time"),
        ({"time": [None]}, "missing label in time"),
        ({"time": [DAY, DAY, "later"]}, "mixes labels"),
        ({"weights": [1, -1, 1]}, "weights"),
        ({"systems": {"new": [1, 2]}}, "labels"),
    ],
    ids=str,
)
def test_an_add_that_is_refused_changes_nothing(history, path, options, message):
    usual = {"systems": SYSTEMS, "obs": 0, "time": DAY, "by": {"lead": [1, 2, 3]}}
    history.add(**usual)
    before = path.read_bytes()
    with pytest.raises((ValueError, TypeError), match=message):
        history.add(**usual | options)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"systems": ["A", "X"]}, "no system 'X'.*\nIt has 'A', 'B'"),
        ({"systems": ["A", "A"]}, "names a system twice"),
        ({"systems": []}, "at least one"),
        ({"by": "leed"}, "no key 'leed'. Did you mean 'lead'"),
        ({"by": 0}, "no key '0'"),
        ({"start": "2027"}, f"no cases for start='2027'. It has 'A' from {DAY} to {DAY}"),
        ({"end": "31/01/2026"}, "write it as 2026-01-31"),
        ({"end": "2026-13"}, "write it as 2026-01-31"),
        ({"start": 5}, "does not fit the history's times"),
        ({"reference": "X"}, "reference must be one of"),
    ],
    ids=str,
)
def test_a_question_that_is_refused(history, options, message):
    history.add(SYSTEMS, 0, time=DAY, by={"lead": [1, 2, 3]})
    with pytest.raises(ValueError, match=message):
        history.compare(**options)


def by_station(*cuts):
    thresholds = xr.DataArray(list(cuts), {"station": ["a", "b"]})
    return ts.AbsoluteError(regions=ts.Partition.rectangular([thresholds]))


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (SCORE, ts.SquaredError(regions=SCORE.regions), "history of AbsoluteError.*is Squared"),
        (SCORE, ts.AbsoluteError(regions=ts.Partition.rectangular([3])), r"\[2\].*\[3\]"),
        (by_station(1, 2), by_station(1, 2.5), "other thresholds"),
    ],
)
def test_another_score_is_refused_on_opening_and_on_adding(path, first, second, message):
    early, cases = ts.History(path, second), {"A": xr.DataArray([1, 2], {"station": ["a", "b"]})}
    ts.History(path, first).add(cases, 0, time=DAY)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        ts.History(path, second)
    with pytest.raises(ValueError, match=message):
        early.add(cases, 0, time=DAY)
    assert path.read_bytes() == before


def test_a_score_with_a_function_is_refused_at_once(path):
    with pytest.raises(ValueError, match="cannot store this score"):
        ts.History(path, ts.AbsoluteError(regions=ts.Weight.from_function(np.tanh)))


def test_asking_does_not_create_a_file(history, path):
    for ask in (history.compare, history.rank, history.plot, lambda: ts.History(path)):
        with pytest.raises(FileNotFoundError, match="there is no history at"):
            ask()
    with pytest.raises(ValueError, match="broadcast"):
        history.add(SYSTEMS, [1, 2], time=DAY)
    assert (history.systems, history.times, list(path.parent.iterdir())) == ((), (), [])
    with pytest.raises(FileNotFoundError, match="there is no folder"):
        ts.History(path / "h.db", SCORE).add(SYSTEMS, 0, time=DAY)


def test_it_pickles_and_needs_its_score_only_once(history, path):
    pickle.loads(pickle.dumps(history)).add(SYSTEMS, 0, time=DAY)
    ts.History(path).add(SYSTEMS, 1, time="2026-02-01")
    assert totals(history) == [(6, 2.5)]
