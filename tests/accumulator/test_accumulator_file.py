"""The accumulator file: round trips, the version 1 fixtures, and damage."""

import datetime
import hashlib
import json
import os
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailscore as ts
from support.containers import SPLIT, along, assert_close
from tailscore._scoring.stored.scores import MAKERS

FIXTURES = Path(__file__).parents[1] / "fixtures"
INF = np.inf
W = ts.Weight
STATIONS = along("station", list("abc"), [0.3, np.nan, 0.6]).assign_coords(quantile=0.9)

REGIONS = [
    None,
    W.rectangular(-INF, 0.1 + 0.2),
    W.trapezoidal(0, 0.2, INF, INF).complement(),
    W.piecewise_linear([0, [0.5, 0.6, 0.7], 1], [0, 1, 0.25]),
    W.arctan(0.5),
    W.normal(STATIONS, 0.1),
    W.logistic(np.ma.array([0, 1, 2], mask=[0, 1, 0]), np.array([1, 2, 3], "f4")),
    ts.Partition.rectangular([STATIONS.astype("f4"), 0.9], names=["inf", '≥ "x"', "nan"]),
    ts.Partition.trapezoidal([(0.1, 0.2), (0.5, 0.5)]),
    ts.Partition.split(W.normal(0.5, 0.1)),
    ts.Partition([W.rectangular(0, 0.5), W.rectangular(0.5, INF)], domain=(0, None)),
]
X, Y = np.array([0.1, 0.5, 0.8]), np.array([0.7, 0.2, 0.3])
ITEMS = np.stack([X, X + 0.1])
SCORES = [
    *((ts.SquaredError(regions=regions), X) for regions in REGIONS),
    (ts.AbsoluteError(), X),
    (ts.BrierScore(), X),
    (ts.LogLoss(), X * 0),
    (ts.TweedieDeviance(1.5), X),
    (ts.QuantileScore(1 / 3), X),
    (ts.ExpectileScore(0.9), X),
    (ts.HuberLoss((0.1, INF), alpha=0.2), X),
    (ts.EnsembleCRPS(estimator="fair", member_axis=0, member_weights=[1, 2]), ITEMS),
    (ts.EnsembleCRPS(member_dim="n", member_weights=along("n", [5, 6], [1, 2])), ITEMS.T),
    (ts.EnsembleCRPS(member_weights=pd.Series({"a": 1, "b": 2})), ITEMS.T),
    (ts.CdfCRPS([0, 1], interpolation="step", threshold_axis=0, threshold_dim="t"), ITEMS),
    (ts.QuantileCRPS([0.1, 0.9], level_axis=0, level_dim="q"), ITEMS),
    (ts.DistributionCRPS(), ts.Normal(X, 1)),
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "totals.json"


def strict_json(path):
    return json.loads(path.read_text("ascii"), parse_constant=pytest.fail)


def reloaded(acc, path):
    acc.save(path)
    strict_json(path)
    return ts.Accumulator.load(path)


LEVELS = ts.Thresholds([0.2, STATIONS], weights=[1, 4], inclusive=True, names=["a", "b"])
EVERY = [*SCORES, (ts.SquaredError(regions=LEVELS), X)]


@pytest.mark.parametrize("score, fcst", EVERY, ids=range(len(EVERY)))
def test_every_score_and_region_round_trips_exactly(score, fcst, path):
    acc = ts.Accumulator(score)
    assert reloaded(acc, path).count == 0
    for weights in (1e8 / 3, 0.1):
        acc.update(fcst, Y, axis=(), weights=weights)
    loaded = reloaded(acc, path)
    assert loaded.score == score
    assert strict_json(path)["version"] == 1 + isinstance(score.regions, ts.Thresholds)
    for each in (acc, loaded):
        each.update(fcst, Y[::-1], axis=())
    np.testing.assert_array_equal(loaded.mean, acc.mean, strict=True)
    loaded.save(path.with_name("twin.json"))
    acc.save(path)
    assert path.with_name("twin.json").read_bytes() == path.read_bytes()
    loaded.merge(acc)


def test_the_stored_names_are_pinned():
    """Files hold these names, so one may be added but never removed or renamed."""
    scores = """AbsoluteError BrierScore CdfCRPS DistributionCRPS EnsembleCRPS ExpectileScore
        HuberLoss LogLoss QuantileCRPS QuantileScore SquaredError TweedieDeviance"""
    weights = "arctan complement logistic normal piecewise_linear rectangular trapezoidal"
    partitions = "Partition Partition.rectangular Partition.split Partition.trapezoidal"
    names = {*scores.split(), *partitions.split(), *(f"Weight.{w}" for w in weights.split())}
    assert set(MAKERS) == {*names, "Thresholds"}


def test_every_public_score_can_be_stored():
    public = [getattr(ts, name) for name in ts.__all__ if name[0].isupper()]
    scores = {kind.__name__ for kind in public if issubclass(kind, ts.Score)} - {"Score"}
    assert scores <= set(MAKERS)
    assert scores == {type(score).__name__ for score, _ in SCORES}


@pytest.mark.parametrize(
    "knots",
    [
        da.from_array(np.array([0.2, 0.4, 0.6]), 2),
        da.ma.masked_equal(da.arange(3, chunks=2), 1),
        STATIONS.chunk(2),
        pd.Series([0, None, 1], dtype="Int64"),
        pd.DataFrame({"a": [0], "b": [0.5], "c": [True]}),
        np.array([True, False, True]),
    ],
    ids=type,
)
def test_knots_in_other_containers_are_stored_by_value(knots, path):
    acc = ts.Accumulator(ts.SquaredError(regions=W.rectangular(knots, INF)))
    loaded = reloaded(acc, path)
    loaded.update(X, Y)
    acc.merge(loaded)
    assert_close(acc.mean, acc.score.mean(X, Y))


INDEXES = [
    pd.Index([0.1, np.nan], dtype="f4"),
    pd.Index([0, 2**64 - 1], dtype="u8"),
    pd.Index([True, False]),
    pd.Index(["Wrocław", "nan"]),
    pd.Index([b"\xff", b"b"]),
    pd.Index([datetime.date(1, 1, 1), datetime.date(2020, 2, 29)]),
    pd.CategoricalIndex(["b", "a"]),
    pd.to_datetime(["2020-01-01 00:00:00.000000001", None]),
    pd.date_range("2020-10-25", periods=2, tz="Europe/Warsaw", unit="s"),
    pd.date_range("2020-10-25", periods=2, tz="+05:30"),
    pd.to_timedelta([6, 12], "h"),
    xr.date_range("2000-02-29", periods=2, calendar="360_day", use_cftime=True),
    xr.date_range("2000-02-28", periods=2, calendar="standard", use_cftime=True),
    pd.MultiIndex.from_arrays([[1, 1], ["a", "b"]], names=["lead", "site"]),
]


@pytest.mark.parametrize("index", INDEXES, ids=range(len(INDEXES)))
@pytest.mark.parametrize("container", [lambda series: series, xr.DataArray], ids=["pd", "xr"])
def test_labels_round_trip(index, container, path):
    fcst = container(pd.Series([1.0, 2.0], index))
    acc = ts.Accumulator(ts.SquaredError())
    acc.update(fcst, 0, axis=())
    loaded = reloaded(acc, path)
    loaded.update(fcst[::-1] * 3, 0, axis=())
    mean = loaded.mean
    assert type(mean) is type(fcst)
    assert_close(mean, [5, 20])
    labels = mean.index if isinstance(mean, pd.Series) else mean.get_index(mean.dims[0])
    assert list(map(str, labels)) == list(map(str, index))


def test_index_levels_named_by_numbers_round_trip(path):
    index = pd.MultiIndex.from_arrays([[0.1, 0.3], ["a", "b"]], names=[1, 0])
    acc = ts.Accumulator(ts.SquaredError())
    acc.update(pd.Series([1.0, 2.0], index), 0, axis=())
    loaded = reloaded(acc, path)
    loaded.update(pd.Series([4.0, 3.0], index[::-1]), 0, axis=())
    pd.testing.assert_series_equal(loaded.mean, pd.Series([5.0, 10.0], index))


def test_a_stored_dimension_may_not_clash_with_the_regions(path):
    acc = ts.Accumulator(SPLIT)
    acc.update(along("zone", [1], [1]), 0, axis=())
    acc.save(path)
    content = strict_json(path)
    del content["checksum"]
    path.write_text(json.dumps(content).replace('"zone"', '"region"'))
    with pytest.raises(ValueError, match=r"is damaged.*adds the dimension 'region'"):
        ts.Accumulator.load(path)


def test_text_is_read_in_any_unicode_encoding_but_no_code_page(path):
    acc = ts.Accumulator(ts.SquaredError(regions=ts.Partition.rectangular([0], names=["é", "ü"])))
    acc.save(path)
    text = json.dumps(strict_json(path), ensure_ascii=False)
    for encoding in ("utf-8", "utf-16", "utf-32"):
        path.write_text(text, encoding)
        assert ts.Accumulator.load(path).score.regions.names == ("é", "ü")
    path.write_text(text, "cp1252")
    with pytest.raises(ValueError, match="save it again as UTF-8"):
        ts.Accumulator.load(path)


def test_other_coordinates_round_trip(path):
    coords = {"lat": (("y", "x"), [[0.1, 0.2]]), "name": ("x", ["a", None]), "height": 2}
    acc = ts.Accumulator(SPLIT)
    acc.update(xr.DataArray([[1.0, 2.0]], coords, ("y", "x")), 0, preserve_dims="all")
    xr.testing.assert_identical(reloaded(acc, path).mean, acc.mean)


class Custom(ts.SquaredError):
    pass


@pytest.mark.parametrize(
    "score, message",
    [
        (ts.QuantileScore(0.5, g=np.exp), "the function exp"),
        (ts.HuberLoss(1, phi_prime=lambda t: t), "the function <lambda>"),
        (ts.SquaredError(regions=ts.Partition.split(W.from_function(np.ones_like))), "function"),
        (ts.SquaredError(regions=ts.Partition.normalized([np.ones_like] * 2)), "function"),
        (Custom(), "Custom, which is not one of tailscore's own"),
    ],
)
def test_a_score_that_cannot_be_stored_says_so(score, message, path):
    path.write_text("old")
    with pytest.raises(ValueError, match=f"cannot be stored.*{message}"):
        ts.Accumulator(score).save(path)
    assert path.read_text() == "old"


def test_a_dataset_of_knots_cannot_be_stored(path):
    with pytest.raises(ValueError, match=r"cannot be stored.*a Dataset of knots"):
        ts.Accumulator(ts.SquaredError(regions=W.normal(xr.Dataset({"a": 1.0})))).save(path)


def test_labels_that_cannot_be_stored_say_so(path):
    acc = ts.Accumulator(SPLIT)
    acc.update(pd.Series([1, 2], pd.interval_range(0, 2)), 0, axis=())
    with pytest.raises(ValueError, match="cannot be stored: it holds labels of type Interval"):
        acc.save(path)


def test_a_failed_write_leaves_the_old_file(path, monkeypatch):
    acc = ts.Accumulator(SPLIT)
    acc.save(path)
    acc.update(1, 0)

    def disk_full(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        acc.save(path)
    assert list(path.parent.iterdir()) == [path]
    assert ts.Accumulator.load(path).count == 0


def test_level_weights_need_version_3(path):
    acc = ts.Accumulator(ts.QuantileCRPS([0.25, 0.5], level_weights=[1, 3]))
    acc.update([0, 1], 4)  # The pinball losses are 1 and 1.5.
    acc.save(path)
    loaded = ts.Accumulator.load(path)
    assert (strict_json(path)["version"], loaded.score, loaded.mean) == (3, acc.score, 2.75)


def test_version_1_always_loads():
    """The totals are of forecasts 5 and 3 of the outcome 1, with weights 1 and 3."""
    acc = ts.Accumulator.load(FIXTURES / "accumulator_v1.json")
    assert acc.score == ts.SquaredError(regions=ts.Partition.rectangular([2]))
    assert (acc.mean.tolist(), acc.count) == ([1, (15 + 3 * 3) / 4], 2)


def test_version_1_with_labels_always_loads():
    """The totals are of one forecast of 5 for the outcome 1, at each lead and station."""
    acc = ts.Accumulator.load(FIXTURES / "accumulator_v1_labelled.json")
    cuts = along("station", ["a", "b", "c"], [2, 3, np.nan])
    assert acc.score == ts.SquaredError(regions=W.rectangular(cuts, INF))
    coords = {"lead": pd.to_timedelta([24], "h").as_unit("s"), "station": ["a", "b", "c"]}
    expected = xr.DataArray([[15, 12, np.nan]], coords).assign_coords(z=("station", [7, 8, 9]))
    xr.testing.assert_equal(acc.mean, expected)
    assert acc.count.values.tolist() == [[1, 1, 0]]


def test_version_1_of_every_score_region_and_label_always_loads(path):
    """A line for each of SCORES, then for each of INDEXES. Never write this file again."""
    jobs = [(score, fcst, Y) for score, fcst in SCORES]
    jobs += [(ts.SquaredError(), pd.Series([1.0, 2.0], index), 0) for index in INDEXES]
    lines = (FIXTURES / "accumulator_v1_every_kind.jsonl").read_text().splitlines()
    for (score, fcst, obs), line in zip(jobs, lines, strict=True):
        path.write_text(line)
        acc = ts.Accumulator.load(path)
        assert acc.score == score
        np.testing.assert_allclose(acc.mean, score(fcst, obs), rtol=1e-9)
        acc.update(fcst, obs, axis=())  # the labels still pair
        assert np.max(acc.count) == 2


def test_the_checksum_is_as_documented_and_ignores_layout(path):
    content = strict_json(FIXTURES / "accumulator_v1.json")
    path.write_text(json.dumps(content, indent=4, sort_keys=True), "utf-8-sig", newline="\r\n")
    assert ts.Accumulator.load(path).count == 2
    checksum = content.pop("checksum")
    canonical = json.dumps(content, sort_keys=True, separators=(",", ":"))
    assert hashlib.sha256(canonical.encode()).hexdigest() == checksum


def call(name, *args, **options):
    return {"type": "call", "name": name, "args": args, "options": options}


@pytest.mark.parametrize(
    "where, value, message",
    [
        (["version"], 4, "version 4, which is newer .* upgrade"),
        (["version"], 0, "no version 0"),
        (["version"], True, "version must not be True"),
        (["format"], "other", "is not an accumulator file"),
        (["checksum"], "0", "checksum does not match"),
        (["extra"], 1, "unknown member 'extra'"),
        (["score"], call("set_num_threads", 1), "no score or region called 'set_num_threads'"),
        (["score", "type"], "Call", "must not have the type 'Call'"),
        (["score"], call("Weight.__init__"), "no score or region called"),
        (["score"], call("Weight.normal", 0), "its score must not be Weight.normal"),
        (["score"], call("Weight.complement", 0), "only a Weight has a complement"),
        (["score"], call("QuantileScore", 2), "alpha must lie"),
        (["score"], call("SquaredError"), r"sums must be float64 of shape \(1,\)"),
        (["totals", "sums", "values"], [1.0], r"shape \[2\] has 1 values"),
        (["totals", "sums", "values"], [1.0, -1.0], "negative"),
        (["totals", "sums", "values"], [1.0, "1"], "a float must not be '1'"),
        (["totals", "sums", "values"], [1.0, np.nan], "NaN is not JSON"),
        (["totals", "sums", "values"], [1.0, "nan"], "a total is NaN"),
        (["totals", "weight", "values"], ["inf"], "a weight is infinite"),
        (["totals", "sums_low", "values"], [0.0, 0.5], "low part"),
        (["totals", "count", "values"], [0], "of no cases"),
        (["totals", "weight", "values"], [0.0], "of no weight"),
        (["totals", "count", "values"], [-1], "not negative"),
        (["totals", "count", "values"], [2**63], "out of range"),
        (["totals", "count", "dtype"], "object", "no dtype 'object'"),
    ],
)
def test_bad_content_is_refused(where, value, message, path):
    content = node = strict_json(FIXTURES / "accumulator_v1.json")
    del content["checksum"]
    for key in where[:-1]:
        node = node[key]
    node[where[-1]] = value
    path.write_text(json.dumps(content))
    with pytest.raises(ValueError, match=f"totals.json .*{message}"):
        ts.Accumulator.load(path)


@pytest.mark.parametrize(
    "text", [b"", b"[]", b"\x80\x04N.", b"\0" * 99, b"[" * 100_000, b'{"a": 1, "a": 2}'], ids=len
)
def test_other_files_are_refused(text, path):
    path.write_bytes(text)
    with pytest.raises(ValueError, match="not an accumulator file"):
        ts.Accumulator.load(path)


@pytest.mark.parametrize("name", ["accumulator_v1.json", "accumulator_v1_labelled.json"])
def test_a_count_never_wraps_around(name, path):
    content = strict_json(FIXTURES / name)
    del content["checksum"]
    count = content["totals"]["count"]
    (count if count["type"] == "array" else count["values"])["values"][0] = 2**63 - 1
    path.write_text(json.dumps(content))
    acc = ts.Accumulator.load(path)
    with pytest.raises(ValueError, match="number of cases is too large"):
        acc.merge(acc)
    assert np.max(acc.count) == 2**63 - 1


def test_an_infinite_score_with_no_weight_round_trips(path):
    acc = ts.Accumulator(ts.LogLoss())
    acc.update([0.0, 0.0, 0.5], 1, weights=[0, 1, 1], axis=())
    assert_close(reloaded(acc, path).mean, [np.nan, INF, np.log(2)])


def test_a_missing_file_is_not_a_damaged_one(path):
    with pytest.raises(FileNotFoundError):
        ts.Accumulator.load(path)
