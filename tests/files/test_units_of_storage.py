"""Files are read in pieces that follow how they are stored, travel, and notice a changed file."""

import os
import shutil
from pathlib import Path

import cloudpickle
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet
import pytest
import xarray as xr

from support.command import failure, means, records
from support.grib import LATITUDES, LONGITUDES, temperature, write_grib
from support.grids import DAYS, field, opened_variable
from support.grids import in_scratch_folder as in_scratch_folder
from tailscore._data.files.grids import cf, chunks
from tailscore._data.files.tables import delimited, parquet
from tailscore._data.files.tables.files import TableFiles
from tailscore._data.files.tables.row_groups import row_group_sizes
from tailscore._data.parsing.reading import Condition, Reading

QUIET = Reading(lambda _: None, lambda _: None)


def table(*names, wanted=("v",)):
    return TableFiles({name: Path(name) for name in names}, wanted, QUIET)


@pytest.mark.parametrize("stored", [(1, 6, 20), (30, 2, 3), (7, 4, 20)])
@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_no_stored_chunk_is_cut(stored, suffix, monkeypatch, rng):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 5000)
    data = xr.Dataset({"v": (("t", "y", "x"), rng.random((30, 6, 20)))})
    if suffix == "nc":
        data.to_netcdf("f.nc", encoding={"v": {"chunksizes": stored}})
    else:
        data.to_zarr("f.zarr", encoding={"v": {"chunks": stored}}, consolidated=False)
    array = opened_variable(f"f.{suffix}")[0]
    for sizes, unit in zip(array.chunks, stored, strict=True):
        assert not (np.cumsum(sizes)[:-1] % unit).any()
    assert 2500 < 8 * np.prod(array.data.chunksize) <= 5000
    np.testing.assert_array_equal(array, data["v"])


def test_more_netcdf_files_than_stay_open(monkeypatch):
    monkeypatch.setattr(cf, "_MOST_OPEN_FILES", 2)
    field(np.zeros(8), {"time": DAYS[0] + pd.to_timedelta(range(8), "D")}).to_netcdf("obs.nc")
    for day in range(8):
        xr.DataArray(day, {"time": DAYS[0] + pd.Timedelta(days=day)}, name="v").to_netcdf(
            f"f{day}.nc"
        )
    assert means("score --obs obs.nc -f A=f?.nc --score mae") == [3.5]


def write_grid(path, value):
    if path.endswith("grib"):
        write_grib(path, [temperature(value, day) for day in DAYS[:2]])
        return
    labels = {"time": DAYS[:2], "lat": LATITUDES, "lon": LONGITUDES}
    data = field(np.full((2, 2, 2), value), labels).to_dataset()
    data.to_netcdf(path) if path.endswith("nc") else data.to_zarr(path, consolidated=False)


@pytest.mark.parametrize("suffix", ["nc", "zarr", "grib"])
def test_a_grid_travels_and_notices_a_new_file(suffix, monkeypatch):
    path, new = f"f.{suffix}", f"new.{suffix}"
    write_grid(path, 1)
    write_grid(new, 2)
    sent = cloudpickle.dumps(opened_variable(path)[0].data)
    with monkeypatch.context() as elsewhere:
        elsewhere.chdir("..")
        received = cloudpickle.loads(sent)
        assert received.sum().compute() == 8
    shutil.move(path, "old")
    with pytest.raises(ValueError, match=f"{path} was removed .* cannot see it"):
        received.compute()
    shutil.move(new, path)
    with pytest.raises(ValueError, match=f"{path} changed while it was being read"):
        received.compute()


@pytest.mark.parametrize("writer", ["write_csv", "write_parquet", "write_ipc", "write_ndjson"])
def test_a_table_travels_and_notices_a_new_file(writer, monkeypatch):
    getattr(pl.DataFrame({"v": [1.0, 1], "w": 2.0}), writer)("t")
    getattr(pl.DataFrame({"w": [2.0, 2], "v": 1.0}), writer)("new")
    files = table("t")
    (sent,) = map(cloudpickle.dumps, files.pieces())
    with monkeypatch.context() as elsewhere:
        elsewhere.chdir("..")
        assert sum(r.numbers["v"].sum() for r in cloudpickle.loads(sent).rows(["v"], [])) == 2
    os.chmod("t", 0o600)  # This is no change.
    assert list(files.rows(["v"], []))
    os.replace("new", "t")
    with pytest.raises(ValueError, match="t changed while it was being read"):
        list(files.rows(["v"], []))


def test_the_tallies_of_pieces_judge_the_whole_table():
    Path("a").write_text("site,v\nx,1\n")
    Path("b").write_text("v,site\n2,y\n")
    files, where = table("a", "b"), [Condition("site", ("x", "y"))]
    pieces = files.pieces()
    for piece in pieces:
        list(piece.rows(["v"], [], where))
    files.check([piece.tally for piece in pieces], where)
    with pytest.raises(ValueError, match="has 'y' in 'site'"):
        files.check([pieces[0].tally], where)


@pytest.mark.parametrize("writer", ["pyarrow", "polars"])
def test_parquet_is_cut_between_its_row_groups(writer, monkeypatch):
    frame = pl.DataFrame({"v": np.arange(5000.0), "s": "é" * 200, "l": [[1]] * 5000, "b": True})
    frame.write_parquet("t", row_group_size=230, use_pyarrow=writer == "pyarrow")
    metadata = pyarrow.parquet.read_metadata("t")
    sizes = [metadata.row_group(i).num_rows for i in range(metadata.num_row_groups)]
    assert len(sizes) > 15
    assert row_group_sizes(Path("t")) == sizes
    monkeypatch.setattr(parquet, "_BLOCK_CELLS", 1)
    monkeypatch.setattr(parquet, "_FEWEST_ROWS", 1000)
    read = [
        np.concatenate([r.numbers["v"] for r in p.rows(["v"], [])]) for p in table("t").pieces()
    ]
    assert {values[0] for values in read} <= {0, *np.cumsum(sizes)}
    assert max(map(len, read)) <= 1000
    np.testing.assert_array_equal(np.concatenate(read), frame["v"])


ODDITIES = ["", "\n", "# note\n", ",,\n", 'q,"a,b",3\n', "q,x,NA\n", "Total,,9\n", "q,x, 4\n"]


@pytest.mark.parametrize("odd", ODDITIES)
def test_small_files_give_together_what_they_give_alone(odd, monkeypatch):
    names = []
    for number in range(6):
        Path(folder := f"m={number // 2}").mkdir(exist_ok=True)
        names.append(f"{folder}/{number}.csv")
        rows = "".join(f"s{row},{'xy'[row % 2]},{number}.{row}\n" for row in range(number))
        title = "A title\n" * (number == 2)
        Path(names[-1]).write_text(f"{title}site,kind,v\n{rows}{odd * (number == 3)}")

    def read():
        where = [Condition("kind", ("y",), negated=True)]
        return [
            (
                rows.place(row),
                *(str(c[row]) for c in (*rows.numbers.values(), *rows.labels.values())),
            )
            for rows in table(*names).rows(["v", "m"], ["site", "m"], where)
            for row in range(len(rows.numbers["v"]))
        ]

    together = read()
    assert len(table(*names).pieces()) == 1
    assert together[1] == ("m=1/2.csv, line 3", "2.0", "1.0", "s0", "1")
    monkeypatch.setattr(delimited, "_SMALL_BYTES", 0)
    assert together == read()


def test_a_bad_cell_among_small_files_is_placed():
    for name, value in [("a", "1"), ("b", "2"), ("c", "x")]:
        Path(f"{name}.csv").write_text(f"o,f\n0,1\n0,{value}\n")
    assert "c.csv, line 3, column 'f'" in failure("score ?.csv --obs o -f f")
    assert means("score [ab].csv --obs o -f f") == [7 / 4]


def test_labels_that_are_read_as_categories_are_written_as_text():
    for day in (1, 2):
        Path(f"{day}.csv").write_text(
            f"day,site,o,f\n2024-01-0{day},=b,0,1\n2024-01-0{day},a,0,2\n"
        )
    found = records("score ?.csv --obs o -f f --by site --by day -o out.csv")
    assert [(r["site"], r["mean"]) for r in found] == [("=b", 1), ("=b", 1), ("a", 4), ("a", 4)]
    assert set(pd.read_csv("out.csv")["site"]) == {"'=b", "a"}
