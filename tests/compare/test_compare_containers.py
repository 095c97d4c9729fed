"""Comparisons of labelled and lazy data equal those of plain arrays."""

import collections
import datetime

import dask
import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import tailscore as ts

SCORE = ts.SquaredError(regions=ts.Partition.rectangular([0]))
KEYS = ["n", "mean", "reference_mean", "lower", "upper", "p_value"]
DATES = pd.date_range("2020-01-01", periods=40, unit="ns")
OBS = np.random.default_rng(0).normal(size=(40, 3, 4))
A, B = OBS + np.random.default_rng(1).normal(size=(2, *OBS.shape))
ZONES = ["coast", "hill", "coast", "hill"]
SHUFFLE = np.random.default_rng(2).permutation(40)


def labelled(values):
    coords = {"time": DATES, "lead": [24, 12, 48], "site": list("wxyz"), "zone": ("site", ZONES)}
    return xr.DataArray(values, coords, ["time", "lead", "site"])


def run(a, b, obs, **options):
    return ts.compare(SCORE, {"A": a, "B": b}, obs, **options)


def assert_same(found, expected):
    left, right = ([[r[key] for key in KEYS] for r in c.to_records()] for c in (found, expected))
    np.testing.assert_allclose(left, right, rtol=1e-9)


def test_dimensions_and_coordinates_by_name():
    a, b, obs = map(labelled, (A, B, OBS))
    weights = xr.DataArray([4, 3, 2, 1], {"site": list("zyxw")})
    found = run(a.T, b, obs.isel(time=SHUFFLE), by=["lead", "zone"], weights=weights)
    assert_same(found, run(A, B, OBS, by=[1, ZONES], weights=[1, 2, 3, 4]))
    assert [(r["lead"], r["zone"]) for r in found.to_records()[::3]] == [
        (lead, zone) for lead in (24, 12, 48) for zone in ("coast", "hill")
    ]


def test_time_is_found_and_put_in_order():
    data = [labelled(values).isel(time=SHUFFLE).T for values in (A, B, OBS)]
    expected = run(A, B, OBS)
    assert_same(run(*data), expected)
    assert_same(run(*(array.rename(time="issued") for array in data)), expected)
    days = [array.assign_coords(time=SHUFFLE).rename(time="day") for array in data]
    assert_same(run(*days, time="day"), expected)
    assert_same(run(*days, time=SHUFFLE), expected)
    assert run(*days).to_records()[0]["n_times"] == 4


def test_a_guess_at_the_time_dimension_is_stated():
    def guesses(data, **options):
        return [note for note in run(*data, **options).notes if "taken as time" in note]

    dated = [labelled(values).T.rename(time="day") for values in (A, B, OBS)]
    undated = [array.drop_vars("day") for array in dated]
    assert guesses(undated) == ["the dimension 'site' was taken as time; say time= to choose"]
    rows = pd.DataFrame({"batch": [1, 1, 2, 2], "site": [*"abab"], "obs": 0, "A": 1, "B": 2})
    paired = ts.pair(rows, "obs", value=["A", "B"])
    assert (
        "'case' was taken as time"
        in ts.rank(ts.SquaredError(), paired.systems, paired.obs).notes[0]
    )
    assert guesses(dated) == guesses(undated, time="day") == []
    assert guesses(undated, by=["site", "lead"]) == guesses([A, B, OBS]) == []


@pytest.mark.parametrize("name", ["time", "issued"])
def test_grouping_by_date_does_not_turn_places_into_times(name):
    data = [labelled(values).rename(time=name) for values in (A, B, OBS)]
    found = run(*data, by=name).to_pandas()
    assert set(found["n_times"]) == {1}
    assert found["lower"].isna().all()
    np.testing.assert_allclose(found["mean"][::3], ((A - OBS) ** 2).mean(axis=(1, 2)))


def test_label_arrays_align_by_label():
    a, b, obs = map(labelled, (A, B, OBS))
    found = run(a, b, obs, by=[obs.time.dt.month[::-1], obs.zone[::-1]])
    assert found.by == ("month", "zone")
    assert_same(found, run(A, B, OBS, by=[DATES.month, ZONES]))


def test_plain_labels_are_refused_where_alignment_moved_the_cases():
    a, b, obs = map(labelled, (A, B, OBS))
    with pytest.raises(ValueError, match="by has no labels, so it pairs by position"):
        run(a, b, obs.isel(site=[1, 0, 2, 3]), by=ZONES)
    with pytest.raises(ValueError, match="by='staton' is no dimension"):
        run(a, b, obs, by=["lead", "staton", "site"])


def test_a_dataset_of_systems_and_thresholds_by_site():
    systems = xr.Dataset({"A": labelled(A), "B": labelled(B)})
    cuts = np.array([0.0, 0.5, 1, -1])
    named = ts.Partition.rectangular([xr.DataArray(cuts, {"site": list("wxyz")})[::-1]])
    assert_same(
        ts.compare(ts.AbsoluteError(regions=named), systems, labelled(OBS), by="site"),
        ts.compare(
            ts.AbsoluteError(regions=ts.Partition.rectangular([cuts])), {"A": A, "B": B}, OBS, by=2
        ),
    )


def test_labelled_ensembles_and_distributions():
    a, b, obs = map(labelled, (A, B, OBS))
    score = ts.EnsembleCRPS(member_dim="site")
    assert_same(
        ts.compare(score, {"A": a.T, "B": b}, obs.isel(site=0, drop=True), by="lead"),
        ts.compare(ts.EnsembleCRPS(), {"A": A, "B": B}, OBS[..., 0], by=1),
    )
    score = ts.DistributionCRPS()
    assert_same(
        ts.compare(score, {"A": ts.Normal(a.T, 1), "B": ts.Normal(b, 2)}, obs, by=["lead"]),
        ts.compare(score, {"A": ts.Normal(A, 1), "B": ts.Normal(B, 2)}, OBS, by=1),
    )


@pytest.mark.parametrize("by", [None, "lead", ["zone", "lead"], "month"])
def test_each_dask_chunk_is_read_once(by):
    reads = collections.Counter()

    def lazy(name, values):
        def read(block, block_id=None):
            reads[name, block_id] += 1
            return block

        chunks = da.from_array(values, chunks=(15, 2, 3))
        return chunks.map_blocks(read, meta=np.empty((0, 0, 0)), name=f"read-{name}")

    def months(values):
        return labelled(values).assign_coords(month=("time", DATES.month))

    with dask.config.set(scheduler="synchronous"):
        found = run(*(months(lazy(*item)) for item in enumerate([A, B, OBS])), by=by)
    assert_same(found, run(*map(months, (A, B, OBS)), by=by))
    assert (len(reads), set(reads.values())) == (3 * 12, {1})


def test_bare_dask_arrays_and_lazy_labels():
    data = [da.from_array(values.ravel(), chunks=100) for values in (A, B, OBS)]
    time, lead, _ = (index.ravel() for index in np.indices(OBS.shape))
    found = run(*data, time=da.from_array(time, chunks=70), by=da.from_array(lead))
    assert found.by == ("group",)
    assert_same(found, run(A, B, OBS, by=1))


@pytest.fixture
def table():
    cube = xr.Dataset({"A": labelled(A), "B": labelled(B), "obs": labelled(OBS)})
    return cube.to_dataframe().reset_index().sample(frac=1, random_state=0)


@pytest.mark.parametrize("library", ["pandas", "polars", "arrow"])
def test_data_frames_whose_columns_are_the_systems(table, library):
    convert = {"pandas": pd.DataFrame, "polars": pl.from_pandas, "arrow": pa.Table.from_pandas}
    frame = convert[library](table)
    systems = frame[["A", "B"]] if library == "pandas" else frame.select(["A", "B"])
    found = ts.compare(SCORE, systems, frame["obs"], time=frame["time"], by=frame["zone"])
    assert_same(found, run(A, B, OBS, by=ZONES))
    assert found.to_records()[0]["group" if library == "arrow" else "zone"] == "coast"


def test_pandas_indexes_give_time_and_groups(table):
    indexed = table.set_index(["site", "lead", "time"])
    found = ts.compare(SCORE, indexed[["A", "B"]], indexed["obs"].sort_index(), by="site")
    assert_same(found, run(A, B, OBS, by=2))
    dated = table.rename(columns={"time": "date"}).set_index("date")
    assert_same(ts.compare(SCORE, dated[["A", "B"]], dated["obs"]), run(A, B, OBS))
    found = ts.compare(SCORE, table[["A", "B"]], table["obs"], time=table["time"].sort_index())
    assert_same(found, run(A, B, OBS))


def test_row_numbers_do_not_reorder_a_sorted_frame():
    frame = pd.DataFrame({"A": A[:, 0, 0], "B": B[:, 0, 0]}, index=SHUFFLE)
    assert_same(ts.compare(SCORE, frame, 0), run(A[:, 0, 0], B[:, 0, 0], 0))


def test_categories_keep_their_order_and_dates_their_type():
    def labels(by):
        result = ts.compare(ts.AbsoluteError(), {"A": [1, 2, 3]}, 0, by=by)
        return [record["group"] for record in result.to_records()]

    seasons = pd.Categorical(["JJA", "MAM", None], ["DJF", "MAM", "JJA"])
    assert labels(seasons) == ["MAM", "JJA"]
    assert labels(DATES[:3]) == [datetime.datetime(2020, 1, day) for day in (1, 2, 3)]
    assert labels(pd.array([7, None, 5], dtype="Int64")) == [5, 7]
    assert labels(pl.Series([7, None, 5])) == [5, 7]
    assert labels(np.float32([0.1, 0.1, 0.3])) == [0.1, 0.3]


def test_to_pandas_and_to_xarray_hold_the_records(table):
    table = table[(table["lead"] != 12) | (table["zone"] != "hill")]
    result = ts.compare(
        SCORE, table[["A", "B"]], table["obs"], time=table["time"], by=table[["zone", "lead"]]
    )
    records = result.to_records()
    pd.testing.assert_frame_equal(result.to_pandas(), pd.DataFrame(records))
    cube = result.to_xarray()
    assert dict(cube.sizes) == {"zone": 2, "lead": 3, "region": 3, "system": 1}
    for record in records:
        cell = cube.sel({dim: record[dim] for dim in cube.dims})
        assert [cell[key].item() for key in KEYS] == [record[key] for key in KEYS]
    absent = cube.sel(zone="hill", lead=12)
    assert (absent["n"] == 0).all()
    assert absent["mean"].isnull().all()


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
@pytest.mark.parametrize("systems", [{"A": A}, {"A": A, "B": B}])
def test_the_dataset_can_be_saved(systems, tmp_path):
    cube = ts.compare(SCORE, systems, OBS).to_xarray()
    cube.to_netcdf(tmp_path / "result.nc")
    saved = xr.load_dataset(tmp_path / "result.nc")
    assert saved["mean"].sel(region="total").item() == pytest.approx(np.mean((A - OBS) ** 2))


def test_real_prices_pool_by_day(data_dir):
    prices = pd.read_csv(data_dir / "epex_prices.csv")
    systems = prices[["lear1", "lear2", "lear3", "lear4"]]
    found = ts.compare(ts.AbsoluteError(), systems, prices["obs"], time=prices["date"]).to_pandas()
    means = [*found["mean"], found["reference_mean"][0]]
    assert means == pytest.approx([14.027987, 13.703943, 13.547359, 14.171600], abs=1e-6)
    assert set(found["n_times"]) == {43_944 // 24}
