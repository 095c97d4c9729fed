"""Picking the observations of each start and lead from a lazy field."""

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

from tailscore._data.join.grids.gather import gather


@pytest.mark.parametrize("stored", [3, 10, 50])
@pytest.mark.parametrize("starts_at_once", [1, 4])
@pytest.mark.parametrize("gaps", [0, 0.2])
def test_lazy_and_plain_indexing_agree(stored, starts_at_once, gaps, rng):
    field = rng.normal(size=(50, 4))
    rows = np.add.outer(np.arange(40), np.arange(8))
    rows[rng.random(rows.shape) < gaps] = -1
    lazy = xr.DataArray(da.from_array(field, (stored, 3)), dims=["time", "x"])
    chunks = {"start": starts_at_once, "lead": 8}
    taken = gather(lazy, ["time"], xr.Variable(["start", "lead"], rows), chunks)
    np.testing.assert_array_equal(taken, np.where(rows[..., None] < 0, np.nan, field[rows]))


def test_overlapping_runs_share_their_observations():
    lazy = xr.DataArray(da.random.random((60, 4), chunks=(20, 4)), dims=["time", "x"])
    rows = xr.Variable(["start", "lead"], np.add.outer(np.arange(40), np.arange(15)))
    taken = gather(lazy, ["time"], rows, {"start": 1, "lead": 15}).data
    blocks = dask.get(taken.dask, [(taken.name, start, 0, 0) for start in range(40)])
    held = {id(block.base): block.base.size for block in blocks}
    # At most the field and its two pairs of neighbouring chunks, where copies would take 2,400.
    assert sum(held.values()) <= (60 + 2 * 40) * 4
