"""Each way of saying when a gridded forecast is valid. A perfect forecast of day k is k."""

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

import tailscore as ts
from support.command import failure, means, records, succeed
from support.grib import monthly_mean, temperature, write_grib
from support.grids import DAYS, counting_days, field, scored, scored_files
from support.grids import in_scratch_folder as in_scratch_folder

START = {"standard_name": "forecast_reference_time"}
PERIOD = {"standard_name": "forecast_period", "units": "hours"}
TIME = {"standard_name": "time"}
OBS = counting_days()
SCORE = "score --obs obs.nc -f f.nc"
TABLE = [[1, 2], [2, 3], [3, 4]]
RUNS = field(TABLE, {"time": DAYS[:3], "step": pd.to_timedelta([1, 2], "D")})
VALID = (RUNS.time + RUNS.step).values

LAYOUTS = {
    "start and step": RUNS,
    "valid times too": RUNS.assign_coords(valid_time=(RUNS.dims, VALID)),
    "only standard names": field(
        TABLE, {"a": ("a", DAYS[:3], START), "b": ("b", [24, 48], PERIOD)}, ("a", "b")
    ),
    "a unit in the name": field(TABLE, {"issued": DAYS[:3], "lead_h": [24, 48]}),
    "only a table of valid times": field(
        TABLE, {"run": DAYS[:3], "time": (("run", "k"), VALID, TIME)}, ("run", "k")
    ),
    "plain times along the leads": field(
        TABLE, {"step": RUNS.step.values, "datetime": (("batch", "step"), VALID)}, ("batch", "step")
    ),
    "by valid time and lead": field(
        [[3, 3], [4, 4]], {"valid_time": DAYS[3:5], "step": RUNS.step.values}
    ),
    "starts along the leads": field(
        [3, 3],
        {
            "lead_day": [1, 2],
            "time": ((), DAYS[3], TIME),
            "forecast_reference_time": ("lead_day", DAYS[[2, 1]], START),
            "forecast_period": ("lead_day", [24, 48], PERIOD),
        },
        "lead_day",
    ),
    "starts along the valid times": OBS[2:5].assign_coords(
        forecast_period=((), 48, PERIOD), forecast_reference_time=("time", DAYS[:3], START)
    ),
    "one run along its valid times": OBS[2:5].assign_coords(
        forecast_period=("time", [48, 72, 96], PERIOD), forecast_reference_time=((), DAYS[0], START)
    ),
    "one run along its steps": RUNS[1],
    "one step": RUNS[:, 1],
    "one run and step": RUNS[1, 1],
    "a list of forecasts": field(
        [1, 2, 2],
        {"init": ("n", DAYS[[0, 0, 1]]), "lead": ("n", [24, 48, 24], {"units": "h"})},
        "n",
    ),
}


@pytest.mark.parametrize("forecast", LAYOUTS.values(), ids=LAYOUTS)
def test_a_perfect_forecast_scores_0(forecast):
    assert scored(forecast, OBS) == (0, forecast.size)


@pytest.mark.parametrize(
    "first", ["start and step", "by valid time and lead", "a list of forecasts"]
)
@pytest.mark.parametrize("second", ["a list of forecasts", "one run along its steps", "one step"])
def test_systems_in_different_layouts_keep_their_own_cases(first, second):
    systems = {"A": LAYOUTS[first], "B": LAYOUTS[second] + 1}
    paired = ts.pair(systems, OBS)
    for error, (name, given) in enumerate(systems.items()):
        errors = (paired.systems[name] - paired.obs).values
        assert errors[~np.isnan(errors)].tolist() == [error] * given.size


def test_observations_by_start_and_step():
    reanalysis = field([[1, 2], [3, 4]], {"time": DAYS[[0, 2]], "step": RUNS.step.values})
    assert scored(RUNS, reanalysis) == (0, 6)


@pytest.mark.parametrize("options", [{}, {"time_is": "valid"}])
def test_observations_that_are_laid_out_as_the_forecasts_pair_by_label(options):
    obs = field([[1, 7], [2, 8], [3, 9]], {"time": DAYS[:3], "step": [1, 2]})
    assert scored(obs + 1, obs[::-1], **options) == (1, 6)


@pytest.mark.parametrize("obs", [RUNS[::2], RUNS[:, 0]], ids=["two steps", "one step"])
def test_a_table_of_forecasts_meets_such_observations_at_their_valid_times(obs):
    table = pd.DataFrame({"time": DAYS[[1, 3]], "fcst": [1, 3]})
    assert ts.pair(table, obs).obs.values.tolist() == [1, 3]


def test_a_monthly_grid_beside_a_table_keeps_its_months():
    write_grib("f.grib", [monthly_mean(m, "2021-01-01", f"2021-{m}") for m in (1, 2)], 1)
    months = pd.DataFrame({"date": ["2021-01-01", "2021-02-01", "2021-03-01"], "v": [1, 2, 3]})
    months.merge(pd.DataFrame({"lat": [50], "lon": [0]}), "cross").to_csv("t.csv", index=False)
    assert means("score --obs t.csv:v -f f.grib -f T=t.csv:v") == [0, 0]


@pytest.mark.parametrize("labels", [["2020-01", "2020-02"], ["2011-12", "2012-13"]])
def test_times_that_are_text_keep_their_spelling(labels):
    obs = field([1, 2], {"time": labels})
    assert scored(obs + 1, obs[::-1]) == (1, 2)
    assert [record["time"] for record in records(SCORE, "--by time")] == labels


def test_labels_along_the_observed_times_go_to_the_cases():
    obs = OBS.assign_coords(w=("time", np.arange(12.0)))
    paired = ts.pair({"A": RUNS}, obs)
    assert paired.obs.w.values.tolist() == TABLE
    np.testing.assert_array_equal(paired.obs.valid_time, VALID)
    (2 * RUNS).to_netcdf("f.nc")
    obs.to_netcdf("obs.nc")
    assert means(SCORE, "--score mae --weights w") == [pytest.approx(43 / 15)]


def test_a_field_is_looked_up_at_the_valid_time_unless_it_is_by_start():
    paired = ts.pair({"A": RUNS.rename(time="init")}, OBS)
    assert paired.lookup(OBS).values.tolist() == TABLE
    assert paired.lookup(OBS.rename(time="init")).values.tolist() == [0, 1, 2]
    (2 * RUNS).to_netcdf("f.nc")
    OBS.to_netcdf("obs.nc")
    assert means(SCORE, "--score mae --weights obs.nc") == [pytest.approx(19 / 6)]


def test_variables_of_one_forecast_that_differ_in_lead():
    OBS.to_netcdf("obs.nc")
    RUNS[:, 0].to_netcdf("f.nc")
    RUNS[:, 1].to_netcdf("g.nc")
    assert "differ in 'step'" in succeed("score --obs obs.nc -f A=f.nc,g.nc --score crps").stderr


def test_leads_at_the_middle_of_each_period():
    leads = ("lead", [0.5, 1.5], {"units": "days"})
    assert scored(field([[0, 1]], {"init": DAYS[:1], "lead": leads}), OBS) == (0, 2)


def test_names_that_say_nothing_are_given():
    forecast = field(TABLE, {"time": DAYS[:3], "k": [1, 2]})
    assert scored(forecast, OBS, lead="k", lead_unit="days") == (0, 6)
    obs = OBS.expand_dims(gauge=["b", "a"]) + xr.DataArray([100, 0], dims="gauge")
    assert scored(RUNS.expand_dims(p=["a"]), obs.rename("v"), rename={"p": "gauge"}) == (0, 6)


def test_a_stated_valid_time_that_is_not_start_plus_lead():
    forecast = (RUNS + 1).assign_coords(valid_time=(RUNS.dims, VALID + np.timedelta64(1, "D")))
    assert scored(forecast, OBS, time_is="valid") == (0, 6)
    assert scored(forecast, OBS, time_is="start") == (1, 6)
    assert "is 2024-01-02 00:00 where 'valid_time' is 2024-01-03" in failure(SCORE)


def test_lead_unit_only_fills_in():
    OBS.to_netcdf("obs.nc")
    RUNS.to_netcdf("f.nc")
    RUNS.assign_coords(step=[24, 48]).to_netcdf("g.nc")
    assert means(SCORE, "-f g.nc --lead-unit hours") == [0, 0]
    assert "outranks --lead-unit" in succeed(SCORE, "--lead-unit hours").stderr


def test_a_stated_unit_outranks_the_option_which_outranks_the_name():
    def runs(leads, **attrs):
        return field(TABLE, {"issued": DAYS[:3], "lead_h": ("lead_h", leads, attrs)})

    with pytest.warns(ts.DataWarning, match="in days, as given, and not in hours, by its name"):
        assert scored(runs([1, 2]), OBS, lead_unit="days") == (0, 6)
    assert scored(runs([1, 2], units="days"), OBS) == (0, 6)
    assert scored(runs([24, 48], units="hours"), OBS, lead_unit="days") == (0, 6)


def test_each_file_has_its_own_lead_and_unit():
    OBS.to_netcdf("obs.nc")
    for days, step in [(1, ((), 24, {"units": "hours"})), (2, ((), 2, {"units": "days"}))]:
        RUNS[:, days - 1].assign_coords(step=step).to_netcdf(f"f{days}.nc")
    found = records("score --obs obs.nc -f A=f*.nc --by step")
    assert [(r["step"], r["n"], r["mean"]) for r in found] == [(24, 3, 0), (48, 3, 0)]
    found = records("score --obs obs.nc -f f1.nc -f f2.nc --by step")
    assert [(r["step"], r["mean"]) for r in found if r["n"]] == [(24, 0), (48, 0)]


def test_a_file_for_each_run_along_its_valid_times():
    OBS.to_netcdf("obs.nc")
    for day in range(3):
        run = OBS[day + 1 : day + 3].assign_coords(
            lead=("time", [24, 48], PERIOD), reftime=((), DAYS[day], START)
        )
        run.to_netcdf(f"f{day}.nc")
    found = records("score --obs obs.nc -f A=f*.nc --by step")
    assert [(r["n"], r["mean"]) for r in found] == [(3, 0), (3, 0)]


def test_a_file_for_each_time_that_is_held_as_a_variable():
    for i, day in enumerate(DAYS[:2]):
        for name, error in [("obs", 0.0), ("f", 1.0)]:
            fields = {"rain": ("x", [i + error]), "valid_time": ((), day, TIME)}
            xr.Dataset(fields, {"x": [0]}).to_netcdf(f"{name}{i}.nc")
    assert means("score --obs obs*.nc -f A=f*.nc") == [1]
    assert scored_files("f1.nc", "obs1.nc") == (1, 1)


def test_hours_stored_as_float32_days():
    days = ("time", np.float32(np.arange(96) / 24), {"units": "days since 2024-01-01"})
    hours = field(range(96), {"time": pd.date_range("2024", periods=96, freq="h")})
    assert scored(hours, field(range(96), {"time": days})) == (0, 96)


def test_a_calendar_called_360():
    times = {"units": "days since 2000-02-28", "calendar": "360"}
    OBS.assign_coords(time=("time", range(12), times)).to_netcdf("obs.nc")
    RUNS.assign_coords(time=("time", range(3), times)).to_netcdf("f.nc")
    assert means(SCORE) == [0]
    OBS.to_netcdf("obs.nc")
    assert "different calendars: standard and 360_day" in failure(SCORE)


def test_the_two_versions_of_era5():
    RUNS.to_netcdf("f.nc")
    OBS.expand_dims(expver=[1, 5]).to_netcdf("obs.nc")
    assert "ERA5 keeps its final and its preliminary data" in failure(SCORE)


def test_grib_starts_and_steps():
    steps = [(day, lead) for day in range(3) for lead in (1, 2)]
    write_grib("f.grib", [temperature(d + k, DAYS[d], 24 * k) for d, k in steps[::-1]])
    write_grib("obs.grib", [temperature(day, DAYS[day]) for day in range(6)])
    assert scored_files("f.grib", "obs.grib") == (0, 24)


def test_a_monthly_mean_in_grib_is_verified_in_its_month():
    write_grib("f.grib", [monthly_mean(m, "2021-01-01", f"2021-{m}") for m in (1, 2, 3)], 1)
    write_grib("obs.grib", [temperature(m, f"2021-{m}-01") for m in range(1, 7)], 1)
    assert scored_files("f.grib", "obs.grib") == (0, 12)


def test_a_real_seasonal_forecast_is_verified_in_the_month_that_ecCodes_names(data_dir):
    import eccodes

    path, errors = data_dir / "grids" / "ukmo_seasonal_monthly.grib", []
    with path.open("rb") as file:
        while (message := eccodes.codes_grib_new_from_file(file)) is not None:
            month = eccodes.codes_get(message, "verifyingMonth") % 100
            errors.append(eccodes.codes_get_values(message) - 10 * month)
            eccodes.codes_release(message)
    months = pd.date_range("2015-10-01", periods=12, freq="MS") + pd.Timedelta(days=14)
    with xr.open_dataarray(path, backend_kwargs={"indexpath": ""}, decode_timedelta=True) as runs:
        place = xr.ones_like(runs.latitude * runs.longitude).reset_coords(drop=True)
        obs = field(10 * months.month, {"time": months}) * place
        obs.rename("v").to_netcdf("obs.nc")
        with pytest.warns(
            ts.DataWarning, match="other units"
        ):  # The observations number the months.
            paired = ts.pair({"A": runs}, obs)
        in_python = float(abs(paired.systems["A"] - paired.obs).astype(float).mean())
    found = [r for r in records("score --obs obs.nc --score mae --by number -f", path) if r["n"]]
    assert sum(r["n"] for r in found) == np.size(errors)
    by_command = np.average([r["mean"] for r in found], weights=[r["n"] for r in found])
    assert [by_command, in_python] == pytest.approx([np.abs(errors).mean()] * 2)


@pytest.mark.parametrize("forecast", ["start and step", "valid times too", "one step"])
def test_scoring_at_the_start_gets_a_warning_whose_remedies_work(forecast):
    forecast, score = LAYOUTS[forecast], ts.AbsoluteError()
    with pytest.warns(UserWarning, match=r"ts\.pair matches them at the valid time"):
        score.mean(forecast, OBS[:3])
    score.mean(forecast.assign_coords(time=forecast.time.assign_attrs(TIME)), OBS[:3])
    paired = ts.pair({"A": forecast}, OBS)
    assert score.mean(paired.systems["A"], paired.obs) == 0


def test_leads_that_are_mere_numbers_get_that_warning_too():
    forecast, score = RUNS.assign_coords(step=[1, 2]), ts.AbsoluteError()
    with pytest.warns(UserWarning, match=r"ts\.pair"):
        assert score.mean(forecast, OBS[:3]) == 1.5
    for options, error in [({"lead_unit": "days"}, 0), ({"time_is": "valid"}, 1.5)]:
        paired = ts.pair({"A": forecast}, OBS, **options)
        assert score.mean(paired.systems["A"], paired.obs) == error


def test_the_account_of_what_was_matched():
    forecast = RUNS.expand_dims(x=[0, 1, 2])
    obs = OBS.drop_isel(time=2).expand_dims(x=[1, 2, 3, 4])
    with pytest.warns(UserWarning, match="no value at 2 of 6|lacks 1 of"):
        assert scored(forecast, obs) == (0, 8)
    account = "'time' + 'step', 'x': 8 cases paired; 10 forecasts and 38 observations left over."
    assert account in succeed(SCORE).stderr


def test_observations_are_not_copied_for_each_lead():
    obs = OBS.expand_dims(x=3).T.copy()
    assert np.shares_memory(ts.pair({"A": RUNS.expand_dims(x=3)}, obs).obs.values, obs.values)


@pytest.mark.parametrize("dims", [["x", "y"], ["time", "step"]])
def test_stacked_dimensions(dims):
    place = xr.DataArray([[0, 10], [20, 30]], {"x": [0, 1], "y": [0, 1]})
    forecast, obs = (RUNS + place).stack(point=dims), OBS + place[::-1]
    paired = ts.pair({"A": forecast}, obs.stack(point=dims) if "x" in dims else obs)
    errors = ts.AbsoluteError()(paired.systems["A"], paired.obs)
    assert errors.values.ravel().tolist() == [0] * 24


def test_the_units_of_quantities_are_kept():
    quantity = pint.UnitRegistry().Quantity
    forecast, obs = (a.copy(data=quantity(a.values, u)) for a, u in [(RUNS, "mm"), (OBS, "m")])
    paired = ts.pair({"A": forecast}, obs)
    with pytest.warns(UserWarning, match="has units 'mm' but obs has 'm'"):
        ts.AbsoluteError().mean(paired.systems["A"], paired.obs)


@pytest.mark.parametrize(
    ("obs", "message"),
    [(OBS[:0], "no values"), (OBS.assign_coords(time=DAYS + pd.NaT), "every 'time' of")],
)
def test_observations_without_any_time(obs, message):
    with pytest.raises(ValueError, match=message):
        ts.pair({"A": RUNS}, obs)


def test_what_is_lazy_is_not_read_by_pairing():
    import dask

    def refuse(*_, **__):
        raise AssertionError("computed")

    forecast, obs = RUNS.chunk(time=2), OBS[::-1].chunk(5)
    with dask.config.set(scheduler=refuse):
        paired = ts.pair({"A": forecast, "B": obs + 2}, obs)
        found = [ts.AbsoluteError().mean(own, paired.obs) for own in paired.systems.values()]
    assert [float(mean) for mean in found] == [0, 2]


def test_one_grib_message_on_each_side():
    write_grib("f.grib", [temperature(3, DAYS[0], 24)])
    write_grib("obs.grib", [temperature(1, DAYS[1])])
    assert scored_files("f.grib", "obs.grib") == (2, 4)


def test_a_climatology_serves_the_cases_of_the_other_systems():
    normal = field(np.arange(366) + 2, {"dayofyear": range(1, 367)})
    for array, path in [(normal, "normal.nc"), (RUNS, "f.nc"), (OBS, "obs.nc")]:
        array.to_netcdf(path)
    found = records("score --obs obs.nc -f normal.nc -f f.nc --score mae")
    assert [(r["mean"], r["n"]) for r in found] == [(2, 6), (0, 6)]


def test_a_threshold_saved_at_one_time_serves_all_and_its_gaps_are_pointed_out():
    paired = ts.pair({"A": RUNS.expand_dims(x=[0, 1])}, OBS.expand_dims(x=[0, 1]))
    cut = field([[5, np.nan]], {"time": pd.to_datetime(["1999-12-31"]), "x": [0, 1]})
    with pytest.warns(UserWarning, match="missing, and their cases are left out"):
        np.testing.assert_array_equal(paired.lookup(cut), [5, np.nan])


def test_labels_that_are_lazy_too():
    runs, obs = (a.expand_dims(x=2).assign_coords(height=("x", [5, 9])) for a in (RUNS, OBS))
    paired = ts.pair({"A": runs.chunk(x=1).assign_coords(height=obs.height.chunk())}, obs.chunk())
    assert ts.AbsoluteError().mean(paired.systems["A"], paired.obs) == 0


@pytest.mark.parametrize("name", ["level", "pressure_level"])
def test_a_forecast_on_one_level_meets_only_that_level(name):
    obs = (OBS + field([100, 0], {name: [500, 850]})).rename("v")
    forecast = RUNS.assign_coords(isobaricInhPa=850.0)
    assert scored(forecast, obs) == (0, 6)
    with pytest.warns(UserWarning, match="500 and 850"):
        scored(forecast, obs[:, :1])


@pytest.mark.parametrize(
    "lead",
    [
        {"tau": ((), 2, {"units": "days"})},
        {"fh": 48},
        {"fxx": 48},
        {"fcst_hr": 48},
        {"forecast_time0": pd.Timedelta("2D")},
    ],
    ids=lambda lead: next(iter(lead)),
)
def test_one_lead_under_a_rarer_name(lead):
    forecast = OBS[2:5].assign_coords(time=DAYS[:3], **lead)
    assert scored(forecast.rename(time="init"), OBS) == (0, 3)
    with pytest.warns(UserWarning, match="valid time already"):
        assert scored(forecast, OBS) == (0, 3)
    assert scored(forecast, OBS, time_is="valid") == (2, 3)


@pytest.mark.parametrize("span", [pd.Timedelta("2D"), ((), 48, {"units": "h"})])
def test_any_other_length_of_time_may_be_the_lead(span):
    forecast = OBS[2:5].assign_coords(time=DAYS[:3], ahead=span)
    with pytest.warns(UserWarning, match="If 'ahead' is the lead"):
        assert scored(forecast, OBS) == (2, 3)
    assert scored(forecast, OBS, lead="ahead") == (0, 3)
    assert scored(forecast, OBS.assign_coords(ahead=span)[:3]) == (2, 3)


MONTHLY = OBS.assign_coords(time=pd.date_range("2024", periods=12, freq="MS"))


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2024", periods=12, freq="ME"),
        xr.date_range("2024", periods=12, freq="MS", calendar="noleap"),
    ],
)
def test_monthly_series_that_label_their_months_differently(times):
    with pytest.warns(UserWarning, match="matched by month"):
        assert scored(MONTHLY, OBS.assign_coords(time=times)) == (0, 12)


def test_a_monthly_series_against_daily_observations():
    with pytest.warns(UserWarning, match="one value a month.*every 24 h"):
        ts.pair(MONTHLY, field(range(366), {"time": pd.date_range("2024", periods=366)}))


def test_leads_in_years():
    forecast = field(
        TABLE, {"init": pd.date_range("2000", periods=3, freq="YS-NOV"), "lead_years": [1, 2]}
    )
    yearly = OBS.assign_coords(time=pd.date_range("2000", periods=12, freq="YS-JUL"))
    assert scored(forecast, yearly) == (0, 6)
    with pytest.warns(UserWarning, match="several values a year"):
        ts.pair(forecast, field(range(72), {"time": pd.date_range("2000", periods=72, freq="MS")}))


def test_thresholds_for_twelve_dated_months_serve_every_year():
    paired = ts.pair(RUNS, OBS)
    dates = pd.date_range("2009-07-01", periods=12, freq="ME")
    assert (paired.lookup(field(dates.month * 10, {"time": dates})) == 10).all()
    assert "every year" in str(paired)
    longer = field(range(24), {"time": pd.date_range("2023", periods=24, freq="MS")})
    with pytest.warns(UserWarning, match="every year"):
        assert ts.pair(longer, longer).lookup(MONTHLY).values.tolist() == [*range(12)] * 2
