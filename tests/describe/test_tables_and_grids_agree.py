"""A labelled array and its data frame pair alike, or the user is told about both.

Each seed draws a forecast with awkward names, units and options. Its values are serial numbers and
each observation is the number of its hour, so a pairing shows exactly which met which.
"""

import random
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailscore as ts

HOURS = pd.date_range("2024-01-01", periods=24 * 40, freq="h")
STARTS = ["init", "issued", "forecast_reference_time", "Issue Time", "run", "cutoff", "start_date"]
PLAIN = ["time", "date", "Timestamp", "when"]
VALID = ["valid_time", "target_date", "ValidTime"]
# Each with the unit that it suggests.
LEADS = {
    **dict.fromkeys(["lead", "step", "horizon", "ahead", "tau", "prediction_timedelta"]),
    **dict.fromkeys(["lead_h", "fh", "fhr", "forecast_hour", "step (hours)"], "hours"),
    **dict.fromkeys(["lead_days", "days_ahead", "day"], "days"),
}
PLACES = [("station", "station"), ("Site", "site"), ("lat", "latitude"), ("farm", "plant")]


def draw(seed):
    """The forecast, the observations, the options, and whether a plain time is left unexplained."""
    rng = random.Random(seed)
    time, lead = rng.choice(STARTS * 2 + PLAIN * 2 + VALID), rng.choice(list(LEADS))
    unit = rng.choice([LEADS[lead] or "hours", LEADS[lead] or "days", "hours", "days"])
    numbers = np.array(rng.choice([[1, 2], [1], [0, 3]])) * (6 if unit == "hours" else 1)
    spans = pd.to_timedelta(numbers, unit)
    place, observed_place = rng.choice(PLACES)
    labels = [10.5, 20.5] if place == "lat" else ["a", "b"]
    coords = {time: HOURS[:72:24], lead: rng.choice([numbers, spans]), place: labels}
    shape = [len(each) for each in coords.values()]
    forecast = xr.DataArray(np.arange(np.prod(shape), dtype=float).reshape(shape), coords, name="x")
    if time in STARTS and rng.random() < 0.3:
        valid = forecast[time] + xr.DataArray(spans.values, dims=[lead])
        valid = valid + np.timedelta64(rng.choice([0, 0, 2]), "D")
        forecast = forecast.assign_coords(valid_time=((time, lead), valid.values))
    elif time in STARTS[:3] and rng.random() < 0.2:
        forecast = forecast.assign_coords({rng.choice(["init_hour", "run"]): rng.choice([3, 12])})
    if len(numbers) == 1 and time != "when" and rng.random() < 0.5:
        forecast = forecast.squeeze(lead)
    coords = {rng.choice(["time", "valid_time", "datetime"]): HOURS, observed_place: labels}
    obs = xr.DataArray(np.arange(len(HOURS))[:, None] + [0.25, 0.5], coords, name="y")
    offered = {
        "lead": (0.4, lead),
        "lead_unit": (0.5, rng.choice([unit, unit, "days"])),
        "time_is": (0.4, rng.choice(["start", "valid"])),
        "rename": (0.8 if place == "farm" else 0, {place: observed_place}),
    }
    options = {name: value for name, (chance, value) in offered.items() if rng.random() < chance}
    return forecast, obs, options, time in PLAIN and "time_is" not in options


def outcome(forecast, obs, **options):
    """The observation that each forecast met, or None; and whether the user was told of a doubt."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        try:
            paired = ts.pair({"A": forecast}, obs, **options)
        except ValueError:
            return None, True
    values, met = (each.values.ravel() for each in xr.broadcast(paired.systems["A"], paired.obs))
    return {x: y for x, y in zip(values, met, strict=True) if not np.isnan(x + y)}, bool(seen)


@pytest.mark.parametrize("first", range(100, 250, 50))
def test_an_array_and_its_frame(first):
    alike = 0
    for seed in range(first, first + 50):
        forecast, obs, options, is_plain = draw(seed)
        frames = [array.to_dataframe().reset_index() for array in (forecast, obs)]
        as_grid, grid_told = outcome(forecast, obs, **options)
        as_rows, rows_told = outcome(*frames, value="x", observed="y", **options)
        case = f"seed {seed}: {forecast.coords}, {options}"
        if as_grid is not None and as_grid == as_rows:
            alike += 1
        elif is_plain:  # It is the start in a grid. A table warns that it takes it as valid.
            assert rows_told, case
        else:
            assert grid_told, case
            assert rows_told, case
    assert alike >= 15
