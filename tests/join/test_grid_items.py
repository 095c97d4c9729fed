"""Members, levels and thresholds along a grid's dimensions."""

import pytest
import xarray as xr

import tailscore as ts
from support.command import failure, means
from support.grib import temperature, write_grib
from support.grids import DAYS, field
from support.grids import in_scratch_folder as in_scratch_folder

SCORE = "score --obs obs.nc -f f.nc --score"
OBS = field([3], {"x": [0]})
# Twice the pinball losses of 1, 3 and 6 at the levels 0.1, 0.5 and 0.9 are 0.4, 0 and 0.6.
THIRD = [pytest.approx(1 / 3)]


def save(values, **items):
    OBS.to_netcdf("obs.nc")
    field([values], {"x": [0], **items}, ("x", *items)).to_netcdf("f.nc")


@pytest.mark.parametrize("options", ["", "--member quantile"])
def test_a_coordinate_pairs_with_the_scores_levels(options):
    save([6, 1, 3], quantile=[0.9, 0.1, 0.5])
    assert means(SCORE, "quantile-crps:0.1,0.5,0.9", options) == THIRD


def test_variables_pair_with_levels_by_name():
    fields = {"obs": OBS, "t2m_q90": OBS + 3, "t2m_q10": OBS - 2, "t2m_q50": OBS}
    xr.Dataset(fields).to_netcdf("f.nc")
    listed = "-f A=t2m_q90,t2m_q10,t2m_q50 --score quantile-crps:0.1,0.5,0.9"
    assert means("score f.nc --obs obs", listed) == THIRD


def test_percentiles():
    save([6, 3, 1], percentile=[90, 50, 10])
    assert means(SCORE, "crps --quantile percentile") == THIRD
    paired = ts.pair({"A": xr.load_dataarray("f.nc")}, OBS)
    assert paired.levels == [0.1, 0.5, 0.9]
    assert [float(ts.QuantileCRPS(paired.levels).mean(paired.systems["A"], paired.obs))] == THIRD


def test_other_thresholds_are_refused():
    save([0.1, 0.5, 1], threshold=[-1, 0, 1])
    assert "are labelled" in failure(SCORE, "cdf-crps:0,5,10 --member threshold")


@pytest.mark.parametrize(
    ("dim", "attrs"), [("M", {"standard_name": "realization"}), ("ensemble_member", {})]
)
def test_members_by_a_standard_name_or_a_usual_one(dim, attrs):
    save([2, 4], **{dim: (dim, [1, 2], attrs)})
    assert means(SCORE, "crps") == [0.5]
    paired = ts.pair({"A": xr.load_dataarray("f.nc")}, OBS)
    assert ts.EnsembleCRPS().mean(paired.systems["A"], paired.obs) == 0.5


def test_members_and_thresholds_reach_the_score_in_python():
    number = ("e", [1, 2], {"standard_name": "realization"})
    paired = ts.pair({"A": field([[2, 4]], {"x": [0], "n": number}, ("x", "e"))}, OBS)
    assert ts.EnsembleCRPS().mean(paired.systems["A"], paired.obs) == 0.5
    # A uniform distribution from 2 to 4, observed at its middle.
    paired = ts.pair({"A": field([[1, 0]], {"x": [0], "threshold": [4, 2]})}, OBS)
    assert float(ts.CdfCRPS([2, 4]).mean(paired.systems["A"], paired.obs)) == pytest.approx(1 / 6)


@pytest.mark.parametrize("files", [[[0, 1, 2]], [[0], [1, 2]], [[2], [0], [1]]])
def test_the_control_forecast_is_a_member(files):
    for i, numbers in enumerate(files):
        members = [temperature([280, 279, 281][n], DAYS[0], 24, n) for n in numbers]
        write_grib(f"f{i}.grib", members)
    write_grib("obs.grib", [temperature(280, DAYS[1])])
    assert means("score --obs obs.grib -f A=f*.grib --score crps") == [pytest.approx(2 / 9)]


def test_levels_that_are_text():
    save([6, 1, 3], level=["90", "10", "5e1"])
    assert means(SCORE, "crps --quantile level") == THIRD
    save([6, 1, 3], level=["high", "low", "mid"])
    assert "must be numbers, but 'level' holds" in failure(SCORE, "crps --quantile level")
