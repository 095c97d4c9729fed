# ruff: noqa: E501
"""Units, windows and times that would otherwise be scored wrongly without a word."""

import contextlib
import io
import tracemalloc
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailscore as ts
from support import grib
from support.command import failure, means, records, succeed
from support.grids import DAYS, field
from support.grids import in_scratch_folder as in_scratch_folder

MAE = ts.AbsoluteError()
JOIN = "score --obs o.csv:obs -f f.csv:fc --score mae"
GRIDS = "score --obs o.nc -f f.nc --score mae"
DAILY = "date,obs;2024-01-01,10;2024-01-02,20;2024-01-03,30"
HOURS = pd.date_range("2024-01-01", periods=60, freq="h")


def write(**files):
    for name, text in files.items():
        Path(f"{name}.csv").write_text(text.replace(";", "\n") + "\n")


def frame(text):
    return pd.read_csv(io.StringIO(text.replace(";", "\n")))


def error(forecasts, obs, **options):
    paired = ts.pair({"A": forecasts}, obs, **options)
    return float(MAE.mean(paired.systems["A"], paired.obs))


@pytest.mark.parametrize(
    ("forecasts", "obs", "options", "said"),
    [
        ("date,units,fc;2024-01-01,K,1", "date,units,obs;2024-01-01,degC,1", "--key date", "units 'K' but obs has 'degC'"),
        ("date,fc_unit,fc;2024-01-01,kt,1", "date,Unit,obs;2024-01-01,m/s,1", "", "units 'kt' but obs has 'm/s'"),
        ("date,variable,fc;2024-01-01,t2m,1", "date,variable,obs;2024-01-01,td,1", "--key date", "have the variable 't2m'"),
        ("date,level,fc;2024-01-01,500,1", "date,level,obs;2024-01-01,850,1", "--key date", "have the level '500'"),
        ("date,accum,fc;2024-01-01,6h,1", "date,accum,obs;2024-01-01,24h,1", "--key date", "have the accum '6h'"),
        ("period_end,fc;2024-01-01,1", "PeriodStart,obs;2024-01-01,1", "--rename period_end=PeriodStart", "neighbouring period"),
        ("start_time,end_time,fc;2024-01-01,2024-01-02,1", "start_time,end_time,obs;2024-01-01,2024-01-03,1", "--key start_time", "windows of 'f.csv:fc' are not the observations'"),
        ("init,lead,fc;2024-01-01,1 pentad,1", DAILY, "--lead-unit days", "is in 'pentad'"),
        ("init,lead_pentads,fc;2024-01-01,1,1", DAILY, "--lead-unit days", "is in 'pentads'"),
        ("init,lead_h,valid_time,fc;2024-01-01,24,2024-01-03,1", DAILY, "", "Say which is the valid time"),
        ("init_date,run,lead_h,fc;2024-01-01,6,18,1", DAILY, "", "'run' holds only 6"),
        ("valid_time,lead_h,fc;2024-01-01,24,1", DAILY, "--time-is start", "named as a valid time"),
        ("date,fh,fc;2024-01-01,24,1", DAILY, "", "have leads in 'fh'"),
        ("issued,lead_days,fc;2024-03-30T00:00+01:00,2,1", "time,obs;2024-03-30T00:00+01:00,1;2024-04-01T01:00+02:00,1", "", "the clocks change"),
    ],
)  # fmt: skip
def test_a_doubt_about_tables(forecasts, obs, options, said):
    write(f=forecasts, o=obs)
    assert said in succeed(JOIN, options).stderr


@pytest.mark.parametrize(
    ("forecasts", "obs"),
    [
        ("date,units,fc;2024-01-01,m/s,11", "date,units,obs;2024-01-01,m s-1,10"),
        ("date,unit,fc;2024-01-01,U1,11", "date,unit,obs;2024-01-01,U1,10;2024-01-01,U2,20"),
        ("init,lead_unit,lead,fc;2024-01-01,days,1,21", DAILY),
        ("init,step_type,step,fc;2024-01-01,instant,24h,21", DAILY),
        ("init_date,run,lead_h,fc;2024-01-01,06,18,21", DAILY),
        ("issued,lead_days,target_date,fc;2024-01-01 12:00,1,2024-01-02,21", DAILY),
        ("when,fc;2024-01-02,21", DAILY),
        ("date,fc;2024-01-02,21", "date,start_date,end_date,obs;2024-01-02,1990-01-01,2030-01-01,20"),
        ("origin_date,target_end_date,horizon,fc;2024-01-01,2024-01-03,0,31;2024-01-02,2024-01-03,0,31", DAILY),
    ],
)  # fmt: skip
def test_no_doubt_about_tables(forecasts, obs):
    write(f=forecasts, o=obs)
    assert means(JOIN, "--strict") == [1]


def test_units_in_one_table_and_between_a_table_and_a_grid():
    write(t="FCST_UNITS,OBS_UNITS,obs,fc;K,C,1,2", o="date,units,obs;2024-01-01,degC,1")
    assert "units 'K' but obs has 'C'" in succeed("score t.csv --obs obs -f fc").stderr
    field([2], {"time": DAYS[:1]}, units="K").to_netcdf("f.nc")
    for line in ("--obs o.csv:obs -f f.nc", "--obs f.nc -f o.csv:obs"):
        assert succeed("score", line).stderr.count("nothing is converted") == 1


def test_time_is_chooses_between_a_tables_valid_time_and_its_sum():
    write(f="init,lead_h,valid_time,fc;2024-01-01,24,2024-01-03,21", o=DAILY)
    assert [means(JOIN, "--strict --time-is", which) for which in ("start", "valid")] == [[1], [9]]


def test_columns_that_are_named_for_their_leads():
    write(f="date,day1;2024-01-01,21", o=DAILY)
    assert "named like the forecast at one lead" in succeed(JOIN.replace(":fc", ":day1")).stderr


def test_a_lagged_ensemble_in_rows():
    write(f="init,lead_days,member,fc;2024-01-01,2,1,29;2024-01-02,1,2,31", o=DAILY)
    assert "lagged ensemble" in succeed(JOIN, "--member member --score crps").stderr
    write(f="valid_time,member,fc;2024-01-03,1,29;2024-01-03,2,31")
    assert means(JOIN, "--member member --score crps --strict") == [0.5]


def test_a_unit_that_cannot_be_added_is_named():
    field([[5]], {"init": DAYS[:1], "lead": ("lead", [1], {"units": "pentads"})}).to_netcdf("f.nc")
    field(range(12), {"time": DAYS}).to_netcdf("o.nc")
    said = failure(GRIDS)
    assert "'pentads'" in said
    assert "--lead-unit" not in said


@pytest.mark.filterwarnings("ignore:DatetimeIndex.values")  # as xarray reads a zoned index
@pytest.mark.parametrize("unit", ["ns", "us"])  # the defaults of pandas 2 and pandas 3
class TestDaysAcrossAChangeOfClocks:
    def sources(self, hour, unit):
        hours = pd.date_range("2024-10-26", periods=60, freq="h", tz="Europe/Berlin", unit=unit)
        runs = field([[24 + hour, 49 + hour]], {"issued": hours[[hour]], "lead_days": [1, 2]})
        obs = field(range(60), {"time": hours})
        return [(runs, obs), (runs.to_series(), obs.to_series())]

    def test_from_midnight_they_follow_the_calendar(self, unit):
        assert [error(*both) for both in self.sources(0, unit)] == [0, 0]

    def test_from_another_hour_they_get_a_warning(self, unit):
        for both in self.sources(6, unit):
            with pytest.warns(ts.DataWarning, match="the clocks change"):
                error(*both)


@pytest.mark.skipif(xr.__version__.startswith("2025.1."), reason="only an index keeps its zone")
@pytest.mark.filterwarnings("ignore:DatetimeIndex.values")  # xarray's own use of it
class TestZonedTimesInNanoseconds:
    """xarray gives the values of these as integers."""

    TIMES = pd.date_range("2024-01-01", periods=24 * 70, freq="h", tz="UTC", unit="ns")

    def test_they_are_paired_with_a_table_and_as_a_level_of_a_multiindex(self):
        coords = {"issued": self.TIMES[[0, 24]], "lead_h": [6, 12], "station": ["a", "b"]}
        runs = field([[[6, 6], [12, 12]], [[30, 30], [36, 36]]], coords)
        obs = field(np.indices((48, 2))[0], {"time": self.TIMES[:48], "station": ["a", "b"]})
        assert error(runs.to_series(), obs) == 0
        assert error(runs.stack(case=["issued", "station"]), obs) == 0

    def test_as_a_further_coordinate_they_give_the_interval_that_naive_times_give(self):
        errors = field(np.random.default_rng(0).normal(size=len(self.TIMES)), dims="row")
        zoned, naive = (
            errors.assign_coords(valid=("row", times))
            for times in (self.TIMES, self.TIMES.tz_localize(None))
        )

        def interval(obs, time):
            record = ts.compare(MAE, {"A": 0 * obs, "B": 2 * obs + 0.1}, obs, time=time).to_pandas()
            return record[["lower", "upper"]].values.tolist()

        assert interval(zoned, "valid") == interval(zoned, zoned.valid) == interval(naive, "valid")


@pytest.mark.filterwarnings("ignore:DatetimeIndex.values")  # as xarray reads a zoned index
@pytest.mark.parametrize("forecast_kind", ["table", "grid", "grid beside a table"])
@pytest.mark.parametrize("obs_kind", ["table", "grid"])
class TestTimeZones:
    """Every source holds the hours since midnight UTC, so a right pairing has no error."""

    def source(self, kind, zone):
        hours = HOURS.tz_localize("UTC").tz_convert(zone)
        array = field(range(60), {"time": hours})
        return array.to_series() if kind == "table" else array

    def error(self, forecast_kind, forecast_zone, obs_kind, obs_zone):
        systems = {"A": self.source(forecast_kind, forecast_zone)}
        if forecast_kind == "grid beside a table":
            systems["B"] = self.source("table", forecast_zone)
        paired = ts.pair(systems, self.source(obs_kind, obs_zone))
        return float(MAE.mean(paired.systems["A"], paired.obs))

    @pytest.mark.parametrize("zones", [("Europe/Oslo", "Asia/Tokyo"), ("UTC", None), (None, "UTC")])
    def test_two_zones_or_utc_need_no_warning(self, forecast_kind, obs_kind, zones):
        assert self.error(forecast_kind, zones[0], obs_kind, zones[1]) == 0

    @pytest.mark.parametrize("zones", [("Europe/Oslo", None), (None, "Europe/Oslo")])
    def test_a_local_zone_on_one_side_gets_a_warning(self, forecast_kind, obs_kind, zones):
        is_in_utc_by_convention = (forecast_kind, zones[0], obs_kind) == ("grid", None, "table")
        warns = pytest.warns(ts.DataWarning, match="only one side gives a time zone")
        with contextlib.nullcontext() if is_in_utc_by_convention else warns:
            assert self.error(forecast_kind, zones[0], obs_kind, zones[1]) == 0


def rain(windows):
    """A run from midnight, as rows. In the k-th hour it rains k mm."""
    since, until = np.transpose(windows)
    amounts = [sum(range(a + 1, b + 1)) for a, b in windows]
    return pd.DataFrame(
        {"init": HOURS[0], "period_start": HOURS[since], "period_end": HOURS[until], "mm": amounts}
    )


def as_grib(path, table):
    hours = [
        (table[end] - HOURS[0]) // pd.Timedelta("1h") for end in ("period_start", "period_end")
    ]
    grib.write_grib(
        path, [grib.rain(v, HOURS[0], a, b) for v, a, b in zip(table.mm, *hours, strict=True)]
    )


WINDOWS = {
    "running": [(0, hour) for hour in range(3, 25, 3)],
    "short": [(hour, hour + 3) for hour in range(0, 24, 3)],
    "buckets": [(hour // 6 * 6, hour + 3) for hour in range(0, 24, 3)],
}


@pytest.mark.parametrize(
    ("kind", "length"),
    [("running", 12), ("short", 12), ("buckets", 3), ("buckets", 9), ("buckets", 12)],
)
def test_totals_are_differenced_or_summed_to_the_observed_windows(kind, length):
    forecast, obs = rain(WINDOWS[kind]), rain([(h - length, h) for h in range(length, 25, length)])
    as_grib("f.grib", forecast)
    forecast.to_csv("f.csv", index=False)
    obs.drop(columns="init").to_csv("o.csv", index=False)
    series = field(obs.mm, {"time": obs.period_end.values})
    series.expand_dims(latitude=[51.0, 50], longitude=[0.0, 1]).to_netcdf("o.nc")
    for line, points in [
        ("score --obs o.nc -f f.grib", 4),
        ("score --obs o.csv:mm -f f.csv:mm --key period_end", 1),
        ("score --obs o.csv:mm -f f.grib --rename valid_time=period_end", 4),
    ]:
        assert "--deaccumulate" in succeed(line).stderr
        (record,) = records(line, "--deaccumulate")
        assert (record["mean"], record["n"]) == (0, len(obs) * points)


def test_the_rows_of_each_station_and_member_are_deaccumulated_apart():
    totals = field(
        np.cumsum(np.ones((1, 3, 2, 2)) * [[1, 3], [5, 7]], 1),
        {"init": DAYS[:1], "lead_days": [1, 2, 3], "station": ["a", "b"], "member": [1, 2]},
    )
    obs = field(np.ones((4, 2)) * [2, 6], {"time": DAYS[:4], "station": ["a", "b"]})
    paired = ts.pair(
        {"A": totals.to_series()[::-1]}, obs.to_series(), member="member", deaccumulate=True
    )
    # The members are 1 below and 1 above each observation.
    assert ts.EnsembleCRPS()(paired.systems["A"], paired.obs).values.tolist() == [0.5] * 6
    with pytest.raises(ValueError, match="totals of one run up to one time"):
        ts.pair({"A": totals.to_series()}, obs.to_series(), deaccumulate=True)


def test_a_sum_lacks_only_the_day_in_which_a_part_is_missing():
    hourly = np.ones(48)
    hourly[30] = np.nan
    bounds = {"window_start": ("time", HOURS[:48]), "window_end": ("time", HOURS[1:49])}
    forecast = field(hourly, {"time": HOURS[1:49]}).assign_coords(bounds).chunk(time=10)
    paired = ts.pair({"A": forecast}, field([24, 24], {"time": DAYS[1:3]}), deaccumulate=True)
    assert paired.systems["A"].chunks
    np.testing.assert_array_equal(paired.systems["A"], [24, np.nan])


def test_one_step_with_a_bucket_and_a_running_total():
    as_grib("f.grib", rain([(18, 24), (0, 24)]))
    for window in [(18, 24), (0, 24)]:
        as_grib("o.grib", rain([window]))
        assert means("score --obs o.grib -f f.grib --strict") == [0]


def test_systems_that_label_their_windows_by_different_ends():
    def days(labels):
        bounds = {"window_start": ("time", DAYS[:4]), "window_end": ("time", DAYS[1:5])}
        return field(range(4), {"time": labels}).assign_coords(bounds)

    paired = ts.pair(
        {"A": days(DAYS[:4]), "B": days(DAYS[1:5])}, days(DAYS[:4] + pd.Timedelta("12h"))
    )
    assert [MAE(own, paired.obs).values.tolist() for own in paired.systems.values()] == [
        [0] * 4
    ] * 2


def test_a_climatology_that_cf_marks_serves_every_year():
    days = pd.date_range("2020-01-01", "2021-12-31")
    obs = field(days.month, {"time": days})
    months = {"time": pd.date_range("2020", periods=12, freq="MS")}
    normal = field(
        range(1, 13), months, cell_methods="time: mean within years time: mean over years"
    )
    paired = ts.pair({"A": obs, "normal": normal}, obs)
    assert MAE(paired.systems["normal"], paired.obs).values.tolist() == [0] * 731


def test_a_climatology_is_not_copied_for_each_day_of_lazy_forecasts():
    obs = xr.DataArray(
        da.zeros((1500, 20_000), chunks=(50, -1)),
        {"time": pd.date_range("2020", periods=1500)},
        ("time", "x"),
    )
    normal = xr.DataArray(
        np.arange(1.0, 13)[:, None] + np.zeros(20_000), {"month": range(1, 13)}, ("month", "x")
    )
    paired = ts.pair({"A": obs}, obs)
    tracemalloc.start()
    found = paired.lookup(normal)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * normal.nbytes
    assert found[[0, 31, 366], 7].values.tolist() == [1, 2, 1]


def test_grids_on_different_projections():
    def rotated(pole):
        mapping = {
            "grid_mapping_name": "rotated_latitude_longitude",
            "grid_north_pole_longitude": pole,
        }
        return field([[1]], {"rlat": [0], "rlon": [0]}).assign_coords(crs=((), 0, mapping))

    assert error(rotated(-162.0), rotated(198.0)) == 0
    with pytest.warns(ts.DataWarning, match="different map projections"):
        error(rotated(-162.0), rotated(-170.0))


def test_coslat_on_a_reduced_grid_and_on_a_mesh():
    """Rows every 2 degrees, with fewer points to the poles. Half the globe is beyond 30 degrees."""
    rows = np.arange(-89.0, 90, 2)
    counts = np.round(4 + 40 * np.cos(np.deg2rad(rows))).astype(int)
    lat, lon = np.repeat(rows, counts), np.concatenate([np.arange(n) * 360 / n for n in counts])
    for jitter in (0, np.random.default_rng(0).uniform(-0.5, 0.5, len(lat))):
        obs = field(0 * lat, {"lat": ("cell", lat + jitter), "lon": ("cell", lon)}, "cell")
        obs.to_netcdf("o.nc")
        obs.copy(data=1.0 * (abs(lat) > 30)).to_netcdf("f.nc")
        if np.any(jitter):
            assert "not the areas of its cells" in succeed(GRIDS, "--weights coslat").stderr
        else:
            assert means(GRIDS, "--weights coslat") == pytest.approx([0.5])


def test_an_origin_whose_zone_has_no_sign():
    time = ("time", [0, 3600], {"units": "seconds since 2024-01-01 06:00:00 0:00"})
    assert error(field([6, 7], {"time": time}), field(range(60), {"time": HOURS})) == 0


def test_a_station_whose_position_has_other_names():
    grid = field([[0, 1], [2, 3]], {"lat": [0.0, 1], "lon": [0.0, 1]})
    options = {"at": "nearest", "rename": {"lon": "x", "lat": "y"}}
    assert error(grid, field(1, {"x": 0.9, "y": 0.1}), **options) == 0
    assert error(grid, frame("x,y,obs;0.9,0.1,1"), observed="obs", **options) == 0


def test_a_grid_is_grouped_by_a_column_of_the_stations():
    field([[[1, 0], [3, 2]]], {"time": DAYS[:1], "lat": [50.0, 51], "lon": [0.0, 1]}).to_netcdf(
        "f.nc"
    )
    write(
        o="time,lat,lon,terrain,obs;2024-01-01,50,0,coast,0;2024-01-01,51,1,hill,0;2024-01-01,51,0,coast,0"
    )
    line = "score --obs o.csv:obs -f f.nc --at nearest --score mae"
    assert {r["terrain"]: r["mean"] for r in records(line, "--by terrain")} == {
        "coast": 2,
        "hill": 2,
    }
    assert records(line, "--where terrain=coast")[0]["n"] == 2


def test_arrays_that_would_be_crossed_or_cut_short():
    obs = np.arange(5.0).reshape(5, 1, 1)
    with pytest.warns(ts.DataWarning, match="drop the spare axis"):
        ts.EnsembleCRPS().mean(np.repeat(obs, 4, -1), obs)
    table = pd.DataFrame({"series": [0, 0, 1, 1], "y": 1.0})
    score = ts.AbsoluteError(regions=ts.Partition.rectangular([table.groupby("series").y.max()]))
    with pytest.raises(ValueError, match="labelled by 'series'"):
        score.mean(table.y, table.y)


def test_python_warns_of_values_beyond_the_valid_range():
    with pytest.warns(ts.DataWarning, match="beyond its valid limit of 100"):
        error(
            field([1, 1], {"time": DAYS[:2]}),
            field([1, 254], {"time": DAYS[:2]}, valid_range=[0.0, 100.0]),
        )


class TestRunningTotals:
    AMOUNTS = np.array([2.0, 1, 4, 3, 1, 5, 2, 6, 1, 3, 2, 4])
    TIMES = pd.date_range("2024-01-01 06:00", periods=12, freq="6h")

    def run(self, values):
        return field([values], {"init": DAYS[:1], "lead_h": 6 * np.arange(1, len(values) + 1)})

    @pytest.mark.parametrize("steps_to_reset", [4, 12])
    def test_as_observations(self, steps_to_reset):
        totals = self.AMOUNTS.reshape(-1, steps_to_reset).cumsum(1).ravel()
        obs = field(totals, {"time": self.TIMES})
        with pytest.warns(ts.DataWarning, match="observations seem to be running totals"):
            error(self.run(self.AMOUNTS.cumsum()), obs, deaccumulate=True)
        with pytest.warns(ts.DataWarning, match="observations seem to be running totals"):
            error(self.run(self.AMOUNTS).to_series(), obs.to_series())

    def test_amounts_that_are_differenced_by_mistake(self):
        with pytest.warns(ts.DataWarning, match="negative after deaccumulate"):
            error(
                self.run(self.AMOUNTS), field(self.AMOUNTS, {"time": self.TIMES}), deaccumulate=True
            )

    def test_a_rising_series_is_no_running_total(self):
        rising = field(self.AMOUNTS.cumsum(), {"time": self.TIMES})
        assert error(rising + 1, rising) == 1
        assert error(0 * rising, rising) == rising.mean()


def test_leads_that_label_groups_are_given_with_their_unit():
    """xarray saves these leads in days."""
    field([[1, 3]], {"init": DAYS[:1], "step": pd.to_timedelta([24, 72], "h")}).to_netcdf("f.nc")
    field([1], {"time": DAYS[:1], "step": ((), 24, {"units": "hours"})}, "time").to_netcdf("g.nc")
    field(range(12), {"time": DAYS}).to_netcdf("o.nc")
    done = succeed("score --obs o.nc -f g.nc -f f.nc --by step --format csv")
    assert "The leads in 'step' are in days." in done.stderr
    assert {line.split(",")[0] for line in done.stdout.splitlines()} == {"step", "1", "3"}
    assert "'1', '3', in days" in failure(GRIDS, "--where step=24")
    assert records(GRIDS, "--where step=24h")[0]["n"] == 1


def test_daily_totals_that_are_labelled_only_by_a_date():
    totals = field([[2, 4]], {"init": DAYS[:1], "lead_days": [1, 2]})
    obs = frame("date,obs;2024-01-02,2;2024-01-03,2")
    for forecast in (totals, totals.to_series()):
        with pytest.warns(ts.DataWarning, match="midnight that begins its 'date'"):
            assert error(forecast, obs, deaccumulate=True) == 0


def test_arrays_by_the_ends_and_by_the_starts_of_periods():
    with pytest.warns(ts.DataWarning, match="neighbouring period"):
        error(field([1], {"period_end": DAYS[:1]}), field([1], {"period_start": DAYS[:1]}))


def test_a_station_called_na_in_a_column_with_blanks():
    forecasts = pd.DataFrame({"station": ["US", "NA", None], "fc": [1.0, 3.0, 9.0]})
    with pytest.warns(ts.DataWarning, match="blank or NA"):
        assert (
            error(forecasts, pd.DataFrame({"station": ["US", None, "NA"], "obs": [0.0, 5, 0]})) == 2
        )


def test_observations_that_where_leaves_out_need_not_agree():
    write(f="site,kind,fc;a,count,10", o="site,kind,obs;a,count,9;a,class,0;a,class,1")
    assert means(JOIN, "--where kind=count") == [1]
    assert "two observations of one case" in failure(JOIN)


def test_an_overruled_role_is_traced_to_the_attribute_or_the_name_that_gave_it():
    obs = xr.DataArray([1.0, 2.0], {"lat": [10.0, 20.0]}, ["lat"])
    paired = ts.pair(obs.rename(lat="x"), obs, rename={"x": "lat"})
    with pytest.warns(ts.DataWarning, match="'x' .* as given, though it is stated to be the long"):
        paired.lookup(obs.assign_coords(x=("lat", [5.0, 6.0], {"units": "degrees_east"})))
    with pytest.warns(ts.DataWarning, match="'lon' .* though it is named like the longitude"):
        paired.lookup(obs.assign_coords(lon=("lat", [10.0, 20.0], {"units": "degrees_north"})))
