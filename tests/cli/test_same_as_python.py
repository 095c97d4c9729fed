"""The command and Python share their rules, so what one accepts the other does too."""

import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import tailscore as ts
from support.command import failure, means, records

MSE = ts.SquaredError()
PACKAGE = Path(ts.__file__).parent


def saved(folder, **arrays):
    for name, array in arrays.items():
        array.rename("v").to_netcdf(folder / f"{name}.nc")
    return "score --obs", folder / "obs.nc", "-f", folder / "fcst.nc"


@pytest.mark.parametrize(
    ("dim", "ours", "theirs"),
    [
        ("lat", [50.0, 51.0], [50.000001, 51.000001]),
        ("lat", [50, 51], [50.000001, 51.000001]),
        ("lat", np.float32([50.1, 50.2]), [50.1, 50.2]),
        ("lon", [-10, 5], [350, 5]),
        ("longitude", np.float32([359.9, 0.1]), [-0.1, 0.1]),
        ("x", [5e6, 5.001e6], [5e6 + 0.25, 5.001e6 - 0.25]),
    ],
)
def test_labels_that_differ_by_rounding_or_a_turn_pair(tmp_path, dim, ours, theirs):
    fcst, obs = xr.DataArray([2.0, 7], {dim: ours}), xr.DataArray([1.0, 4], {dim: theirs})[::-1]
    assert MSE.mean(fcst, obs) == 5
    assert means(*saved(tmp_path, fcst=fcst, obs=obs)) == [5]


def test_large_labels_that_are_merely_close_pair_in_neither(tmp_path):
    ids = np.array([1e12, 3e12])
    fcst, obs = xr.DataArray([2.0, 7], {"id": ids}), xr.DataArray([1.0, 4], {"id": ids + 1})
    with pytest.raises(ValueError, match="in common"):
        MSE.mean(fcst, obs)
    assert "in common" in failure(*saved(tmp_path, fcst=fcst, obs=obs))


def test_levels_may_be_percentages(tmp_path):
    fcst, obs = xr.DataArray([6.0, 1, 3], {"quantile": [90, 10, 50]}), xr.DataArray(3.0)
    right = pytest.approx(2 * (0.1 * 2 + 0.1 * 3) / 3)
    options = "--quantile quantile --score crps"
    assert ts.QuantileCRPS([0.1, 0.5, 0.9]).mean(fcst, obs) == right
    assert means(*saved(tmp_path, fcst=fcst, obs=obs), options) == [right]
    table = "quantile,fc,obs\n90,6,3\n10,1,3\n50,3,3\n"
    assert means("score - --obs obs -f fc", options, stdin=table) == [right]


@pytest.mark.parametrize("command", ["score", "compare"])
def test_groups_called_region_and_group_region_keep_apart(command):
    table = "region,group_region,obs,fc\nAlps,north,1,3\n"
    (found,) = records(command, "- --obs obs -f fc --by region --by group_region", stdin=table)
    labels = [found[key] for key in ("group_group_region", "group_region", "region", "mean")]
    assert labels == ["Alps", "north", "total", 4]


def test_only_the_command_spells_options():
    for path in set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("_cli/**/*.py")):
        # With a colon after it, it is a custom property in CSS.
        assert not re.search(r"--[a-z][a-z-]++(?!:)", path.read_text(encoding="utf-8")), path
