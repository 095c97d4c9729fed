"""What docs/migrating.md says of other libraries is true of the installed ones."""

import importlib
import inspect
import re
import sys

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tailscore as ts
from support.markdown_pages import ROOT, prose, run_examples

PAGE = ROOT / "docs/migrating.md"
pytestmark = pytest.mark.filterwarnings("ignore:numba is not available")


def rows():
    """The module, its call and ours, from each table that has a module as its first heading."""
    tables = re.findall(r"^\| `(.+)` \| tailscore \|\n.+\n((?:\|.+\n)+)", prose(PAGE), re.MULTILINE)
    assert len(tables) == 6
    for module, lines in tables:
        for line in lines.splitlines():
            theirs, ours = re.fullmatch(r"\| `(.+)` \| `(.+)` \|", line).groups()
            yield pytest.param(module, theirs, ours, id=theirs)


@pytest.fixture(autouse=True)
def without_numba(monkeypatch):
    """The peers then use numpy, and do not spend half a minute compiling."""
    monkeypatch.setitem(sys.modules, "numba", None)


@pytest.fixture(scope="module")
def names():
    return run_examples(PAGE)


@pytest.mark.parametrize(("module", "theirs", "ours"), list(rows()))
def test_both_calls_give_the_same_numbers(module, theirs, ours, names):
    if not module.startswith("scores."):
        names = {k: v.values if isinstance(v, xr.DataArray) else v for k, v in names.items()}
    expected = np.asarray(eval(theirs, vars(importlib.import_module(module)) | names))
    assert expected.any()
    assert_allclose(np.asarray(eval(ours, names)), expected, 1e-9, 1e-13, equal_nan=False)


def along(name, labels, values):
    return xr.DataArray(values, {name: labels})


@pytest.mark.skipif(np.__version__ < "2", reason="numpy 1 promotes the peer's float32 scalars")
def test_dtypes_and_infinities_in_scores():
    from scores.continuous import mse, quantile_score

    single = xr.DataArray(np.float32([1]))
    assert mse(single, single).dtype == np.float32
    assert ts.SquaredError().mean(single, single).dtype == np.float64
    one = xr.DataArray(np.uint8([1]))
    assert quantile_score(one, one + 1, 0.5) == 127.5
    assert ts.QuantileScore(0.5).mean(one, one + 1) == 0.5
    assert mse(single * np.inf, single) == np.inf
    with pytest.raises(ValueError, match="finite"):
        ts.SquaredError().mean(single * np.inf, single)


def test_labels_in_scores():
    from scores.continuous import mse

    fcst, short = along("x", [0, 0.1], [1, 5]), along("x", [0.0], [0])
    assert mse(fcst, short) == 1
    with pytest.warns(UserWarning, match="drop"):
        assert ts.SquaredError().mean(fcst, short) == 1
    rounded = along("x", np.float32([0, 0.1]), [0, 0])
    assert (mse(fcst, rounded), ts.SquaredError().mean(fcst, rounded)) == (1, 13)


def test_cdfs_in_scores():
    from scores.probability import crps_cdf

    cdf, far, near = along("threshold", [0.0, 1], [0.2, 0.8]), xr.DataArray(3.0), xr.DataArray(0.5)
    assert round(crps_cdf(cdf, far).total.item(), 2) == 1.91
    assert_allclose(ts.CdfCRPS([0, 1])(cdf, far), 2.28)
    assert crps_cdf(cdf, near, threshold_weight=0 * cdf + 0.5).total == 0
    half = ts.CdfCRPS([0, 1], regions=ts.Weight.piecewise_linear([0], [0.5]))
    assert_allclose(half(cdf, near), crps_cdf(cdf, near).total / 2)


def test_the_default_test_in_scores():
    from scores.stats.statistical_tests import diebold_mariano

    assert inspect.signature(diebold_mariano).parameters["method"].default == "HG"


def test_bad_input_in_scoringrules():
    import scoringrules

    members = np.array([1, 3, np.nan])
    assert np.isnan(scoringrules.crps_ensemble(2.0, members))
    assert ts.EnsembleCRPS()(members, 2) == 0.5
    assert scoringrules.crps_normal(0, 0, -1) < 0
    with pytest.raises(ValueError, match="positive"):
        ts.Normal(0, -1)
    row, column = np.zeros(3), np.ones((3, 1))
    assert scoringrules.quantile_score(row, column, 0.5).shape == (3, 3)
    with pytest.raises(ValueError, match="every other"):
        ts.QuantileScore(0.5)(column, row)
