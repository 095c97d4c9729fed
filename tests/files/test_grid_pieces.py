"""One variable in many files. The observations count the days, and every forecast is perfect."""

import numpy as np
import pandas as pd
import pytest

from support.command import records
from support.grib import temperature, write_grib
from support.grids import DAYS, counting_days, field
from support.grids import in_scratch_folder as in_scratch_folder

OBS = counting_days()
START, LEAD = "forecast_reference_time", "forecast_period"


def scored(pieces, obs=OBS, *options):
    obs.to_netcdf("obs.nc")
    for at, piece in enumerate(pieces):
        piece.to_netcdf(f"f{at}.nc")
    found = records("score --obs obs.nc -f 'f*.nc' --score mae", *options)
    return [(record["mean"], record["n"]) for record in found]


def hours(days):
    return (), 24 * days, {"units": "hours"}


@pytest.mark.parametrize(
    "pieces",
    [
        [OBS[s + 1 : s + 3].assign_coords({START: DAYS[s]}) for s in range(3)],
        [OBS[s + 1 : s + 3].expand_dims({START: DAYS[[s]]}) for s in range(3)],
        [OBS[n : n + 3].assign_coords({LEAD: hours(n), START: ("time", DAYS[:3])}) for n in (1, 2)],
        [
            OBS[[s + n]].assign_coords({LEAD: hours(n), START: DAYS[s]})
            for s in range(3)
            for n in (1, 2)
        ],
    ],
    ids=["runs", "runs along a start", "leads", "steps"],
)
def test_pieces_whose_valid_times_overlap(pieces):
    assert scored(pieces, OBS, "--by lead") == [(0, 3), (0, 3)]


def test_runs_of_different_lengths():
    for start, leads in enumerate([(1, 2, 3), (1,), (2,)]):
        write_grib(f"f{start}.grib", [temperature(start + n, DAYS[start], 24 * n) for n in leads])
    OBS.expand_dims(lat=[51.0, 50], lon=[0.0, 1]).to_netcdf("obs.nc")
    found = records("score --obs obs.nc -f 'f*.grib' --by step")
    assert [(record["mean"], record["n"]) for record in found] == [(0, 8), (0, 8), (0, 4)]


@pytest.mark.parametrize("lon", [[358.1, 359.1], np.float32([-1.9, -0.9])])
def test_pieces_that_spell_their_labels_differently(lon):
    obs = (OBS + field([0, 100], {"lon": [-1.9, -0.9]})).rename("v")
    assert scored([obs[:5], obs[5:].assign_coords(lon=lon)], obs) == [(0, 24)]


def test_pieces_that_list_their_stations_differently():
    places = {"name": ("n", list("abc")), "lat": ("n", [1, 2, 3]), "lon": ("n", [4, 5, 6])}
    obs = (OBS + field([0, 100, 200], places, "n")).rename("v")
    assert scored([obs[:5], obs[5:, :0:-1]], obs) == [(0, 29)]


def test_leads_that_count_from_a_word():
    coords = {"init": DAYS[:1], "tau": ("tau", [24, 48], {"units": "hours since analysis"})}
    assert scored([field([[1, 2]], coords, list(coords))]) == [(0, 2)]


def test_times_that_count_months():
    obs = field([0, 1, 2], {"T": ("T", [0.5, 1.5, 2.5], {"units": "months since 2024-01-01"})}, "T")
    coords = {"init": pd.to_datetime(["2024-02-01"]), "lead_months": [0, 1]}
    assert scored([field([[1, 2]], coords)], obs) == [(0, 2)]


def test_a_missing_value_with_more_digits_than_the_data():
    obs = OBS.where(OBS != 3, -99.9).astype(np.float32).assign_attrs(missing_value=-99.9)
    obs.encoding["_FillValue"] = None
    assert scored([OBS], obs) == [(0, 11)]
