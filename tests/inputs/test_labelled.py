"""DataArrays: broadcasting by name, alignment by label, and what results keep."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tailscore as ts
from support.containers import (
    SPLIT,
    along,
    assert_close,
    ensemble_crps,
    fields,
    split_squared_error,
)

MSE = ts.SquaredError()


def test_cases_broadcast_by_name_and_keep_their_coordinates():
    fcst, obs = fields()
    fcst = fcst.assign_coords(zone=("lat", list("abcd")), model="A").assign_attrs(note="x")
    fcst.lat.attrs["units"] = "degrees_north"
    result = SPLIT(fcst.rename("t2m"), obs)
    assert_close(result, split_squared_error(fcst, obs.values[:, None]))
    assert result.dims == ("region", "time", "lead", "lat")
    assert list(result.region.values) == ["low", "high"]
    assert result.sel(region="high", drop=True).coords.identical(fcst.coords)
    assert (result.name, result.attrs) == (None, {})
    result.region.attrs["note"] = result.lat.attrs["note"] = "mine"
    assert "note" not in {**SPLIT(fcst, obs).region.attrs, **fcst.lat.attrs}


@pytest.mark.parametrize(
    "disorder",
    [
        lambda obs: obs.isel(lat=slice(None, None, -1)),
        lambda obs: obs.transpose(),
        lambda obs: obs.isel(lat=[2, 0, 3, 1], time=[5, 0, 1, 4, 2, 3]).transpose(),
        lambda obs: obs.assign_coords(lat=obs.lat.astype("f4")).isel(lat=[2, 0, 3, 1]),
        lambda obs: obs.assign_coords(lat=obs.lat.astype("f4").astype("f8")),
        lambda obs: obs.assign_coords(time=obs.time.astype("M8[s]")),
        lambda obs: obs.isel(lat=[2, 0, 3, 1]).drop_indexes("lat"),
    ],
)
def test_order_and_spelling_of_labels_do_not_matter(disorder):
    fcst, obs = fields()
    result = MSE(fcst, disorder(obs))
    xr.testing.assert_allclose(result, (fcst - obs) ** 2, rtol=1e-14)


@pytest.mark.parametrize("types", [("f8", "f4"), ("f4", "f8")])
def test_labels_that_differ_by_float32_rounding_match(types):
    ours, theirs = (np.array([0, 0.1], dtype) for dtype in types)
    assert MSE.mean(along("x", ours, [1, 5]), along("x", theirs, [0, 0])) == 13


def test_labels_from_arange_match_their_decimals():
    steps = np.arange(-1, 1, 0.1)
    for decimals in (steps.round(1), steps.round(1).astype("f4")):
        assert MSE.mean(along("x", steps, range(20)), along("x", decimals, range(20))) == 0


@pytest.mark.parametrize(
    "ours, theirs",
    [
        ([1.7e9, 1.7e9 + 3584], [1.7e9 + 30, 1.7e9 + 3614]),  # seconds since 1970
        ([2460000.25, 2460001.25], [2460000.5, 2460001.5]),  # Julian days
        ([1e12, 3e12], [1e12 + 1, 3e12 + 1]),  # identifiers
        ([0.1, 0.2], [0.100001, 0.200001]),
        (["1", "2"], [1, 2]),
    ],
)
def test_labels_that_are_merely_close_do_not_match(ours, theirs):
    with pytest.raises(ValueError, match="no label in common along 'x': fcst has"):
        MSE(along("x", ours, [1, 2]), along("x", theirs, [1, 2]))


def test_cases_without_a_partner_are_counted_in_a_warning():
    fcst, obs = fields()
    message = "no partner along 'time': 24 of the 60 in fcst, 4 of the 16 in obs"
    with pytest.warns(UserWarning, match=message) as caught:
        result = MSE(fcst[:5], obs[2:])
    assert [warning.filename for warning in caught] == [__file__]
    xr.testing.assert_allclose(result, ((fcst - obs) ** 2)[2:5])


def test_spare_thresholds_and_weights_drop_no_case():
    fcst, obs = along("x", [2, 1], [5, 5]), along("x", [1, 2], [1, 1])
    score = ts.SquaredError(regions=ts.Weight.rectangular(along("x", [0, 1, 2], [0, 2, 3]), np.inf))
    assert_close(score(fcst, obs), [12, 15])
    assert score.mean(fcst, obs, weights=along("x", [1, 2, 3], [2, 1, 9])) == 14
    with pytest.warns(UserWarning, match="1 of the 2 in fcst, 1 of the 2 in obs"):
        assert score.mean(fcst, obs, weights=along("x", [1], [2])) == 15


def test_repeated_labels_pair_only_when_they_are_identical():
    fcst = along("x", [1, 1, 2], [1, 2, 3])
    assert_close(MSE(fcst, along("x", [1, 1, 2], [0, 0, 0])), [1, 4, 9])
    with pytest.raises(ValueError, match=r"fcst repeats \[1\]"):
        MSE(fcst, along("x", [1, 2], [0, 0]))
    with pytest.raises(ValueError, match=r"obs repeats \[1\]"):
        MSE(along("x", [1, 2], [0, 0]), fcst)


def test_a_dimension_without_labels_pairs_by_position_only_beyond_doubt():
    bare, labelled = xr.DataArray([1, 2, 3], dims="x"), along("x", [7, 8, 9], [0, 0, 1])
    xr.testing.assert_equal(MSE(bare, labelled), along("x", [7, 8, 9], [1, 4, 4]))
    with pytest.raises(ValueError, match=r"fcst has no labels along 'x'.* 1 values.* obs has 3"):
        MSE(bare[:1], labelled)
    with pytest.raises(ValueError, match=r"weights has no labels along 'x'.* order is unknown"):
        MSE.mean(labelled, labelled[::-1], weights=bare)
    named = bare.assign_coords(station=("x", list("abc")))
    for pair in [(named, named[::-1]), (named[1:], named[:2])]:
        with pytest.raises(ValueError, match="'station' in different orders"):
            MSE(*pair)
    heights = [bare.assign_coords(z=("x", z)) for z in ([5, 7, 9], [7, 8, 10])]
    assert MSE.mean(*heights) == 0


def test_one_axis_under_two_names_warns():
    fcst, obs = fields()
    with pytest.warns(UserWarning, match="dimension 'lat' and obs has 'latitude', so every"):
        MSE.mean(fcst, obs[:, ::-1].rename(lat="latitude"))
    with pytest.warns(UserWarning, match="dimension 'init' and obs has 'time'"):
        MSE.mean(fcst[:2].rename(time="init"), obs[3:])
    assert MSE(fcst, obs.expand_dims(product=[1, 2, 3])).size == 3 * fcst.size
    assert MSE(*xr.broadcast(fcst.rename(time="init"), obs)).size == 6 * fcst.size


def test_a_variable_is_not_paired_by_position():
    _, obs = fields()
    with pytest.raises(TypeError, match="obs is an xarray Variable"):
        MSE(obs, obs.variable)


def test_plain_arrays_pair_by_position_only_beyond_doubt():
    fcst, obs = fields()
    weights = np.array([1.0, 2, 3, 4])
    expected = ((fcst - obs) ** 2).weighted(xr.DataArray(weights, dims="lat")).mean()
    assert_close(MSE.mean(fcst, obs, weights=weights), expected)
    assert_close(MSE.mean(fcst, obs[::-1], weights=weights), expected)
    xr.testing.assert_allclose(MSE(obs.values + 2, obs), xr.full_like(obs, 4))
    xr.testing.assert_allclose(MSE(0, obs), obs**2)
    for pair, plain, message in [
        ((fcst, obs[:, ::-1]), weights, "differ in their labels along 'lat'"),
        ((obs, obs.T), weights, "order of dimensions is unclear"),
        ((obs[0], obs[0]), weights[:, None], "more axes than the labelled"),
        ((obs[:, :1], obs[:, :1]), weights, "does not fit the 1 values of fcst along 'lat'"),
    ]:
        with pytest.raises(ValueError, match=f"weights has no labels.*{message}"):
            MSE.mean(*pair, weights=plain)


def test_a_list_of_labelled_arrays_is_refused():
    _, obs = fields()
    with pytest.raises(TypeError, match="fcst is a list that holds a DataArray"):
        ts.EnsembleCRPS(member_axis=0)([obs, obs[::-1]], obs)


@pytest.mark.parametrize("flip", [slice(None), slice(None, None, -1)])
def test_agreeing_or_reversed_labels_cost_no_copy(flip):
    fcst, obs = fields()
    obs = obs.astype("f4")[:, flip].T
    cases = MSE._cases(fcst, obs)
    assert np.shares_memory(cases.forecasts[0].operands[0].values, fcst.values)
    assert np.shares_memory(cases.obs.values, obs.values)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"reduce_dims": "all"},
        {"reduce_dims": "time"},
        {"reduce_dims": ["lat", "time"]},
        {"reduce_dims": []},
        {"preserve_dims": "all"},
        {"preserve_dims": "lead"},
        {"preserve_dims": ("lat", "lead")},
        {"preserve_dims": []},
    ],
)
def test_dimension_options_mean_what_they_do_in_scores(options):
    from scores.continuous import tw_squared_error

    fcst, obs = fields()
    obs[1, 2] = np.nan
    expected = tw_squared_error(fcst, obs, (0.5, np.inf), **options)
    result = SPLIT.mean(fcst, obs, **options).sel(region="high", drop=True)
    xr.testing.assert_allclose(result, expected.transpose(*result.dims), rtol=1e-12, atol=1e-14)


def test_bad_dimension_options():
    fcst, obs = fields()
    with pytest.raises(ValueError, match=r"reduce_dims names 'tiem', but .* \('time', 'lead'"):
        MSE.mean(fcst, obs, reduce_dims="tiem")
    with pytest.raises(ValueError, match="only one of"):
        MSE.mean(fcst, obs, reduce_dims="time", preserve_dims="lat")
    with pytest.raises(TypeError, match="for names use reduce_dims"):
        MSE.mean(fcst, obs, axis="time")
    with pytest.raises(ValueError, match="ambiguous"):
        MSE.mean(fcst.rename(lead="all"), obs, preserve_dims="all")
    with pytest.raises(ValueError, match="need xarray inputs"):
        MSE.mean(fcst.values, 0, reduce_dims="time")


def test_a_dimension_or_coordinate_already_called_region():
    fcst, obs = (array.rename(lat="region") for array in fields())
    assert MSE(fcst, obs).dims == ("time", "lead", "region")
    expected = split_squared_error(fcst, obs.values[:, None]).mean(axis=(1, 3))
    assert_close(SPLIT.mean(fcst, obs, preserve_dims="lead"), expected)
    with pytest.raises(ValueError, match="adds the dimension 'region', which the cases already"):
        SPLIT(fcst, obs)
    assert list(SPLIT(fcst[..., 0], obs[..., 0]).region.values) == ["low", "high"]


def test_disputed_coordinates_are_dropped_as_in_xarray():
    fcst, obs = fields()
    fcst = fcst.assign_coords(source="model", height=2, zone=("lat", [1, 2, 3, 4]))
    obs = obs.assign_coords(source="gauge", height=2, zone=("lat", [1, 2, 3, 4]))[:, ::-1]
    assert set(MSE(fcst, obs).coords) == {"time", "lead", "lat", "height", "zone"}
    xr.testing.assert_allclose(MSE(fcst[0], obs), (fcst[0] - obs) ** 2)


def test_stacked_and_cftime_indexes():
    fcst, obs = fields()
    times = xr.date_range("2000-02-28", periods=6, calendar="360_day", use_cftime=True)
    fcst, obs = (a.assign_coords(time=("time", times, a.time.attrs)) for a in (fcst, obs))
    xr.testing.assert_allclose(MSE(fcst, obs[::-1]), (fcst - obs) ** 2)
    with pytest.raises(ValueError, match=r"\(360_day calendar\); obs .*\(datetime64"):
        MSE(fcst, fields()[1])
    stacked = SPLIT(fcst.stack(case=["time", "lat"]), obs.stack(case=["lat", "time"]))
    xr.testing.assert_allclose(stacked.unstack(), SPLIT(fcst, obs).transpose(..., "time", "lat"))


def test_empty_dimensions():
    fcst, obs = fields()
    assert SPLIT(fcst[:0], obs[:0]).shape == (2, 0, 3, 4)
    assert MSE.mean(fcst[:0], obs[:0], reduce_dims="time").isnull().all()


def test_members_beside_an_extra_dimension():
    members = xr.DataArray([[1, 3], [2, 2]], dims=["model", "member"])
    assert_close(ts.EnsembleCRPS()(members, 2), [0.5, 0])
    assert_close(ts.EnsembleCRPS()(members.T, xr.DataArray(2)), [0.5, 0])


def test_the_member_dimension_is_found_by_name():
    fcst, obs = fields()
    score = ts.EnsembleCRPS(member_dim="lead")
    result = score(fcst, obs.T)
    assert_close(result, ensemble_crps(fcst.transpose(..., "lead").values, obs.values))
    assert set(result.coords) == {"time", "lat"}
    with pytest.raises(ValueError, match="members along member_dim='member', but its dim"):
        ts.EnsembleCRPS()(fcst, obs)
    with pytest.raises(ValueError, match="obs must not have the dimension 'lead'"):
        score(fcst, fcst)
    with pytest.raises(ValueError, match="preserve_dims names 'lead'"):
        score.mean(fcst, obs, preserve_dims="lead")


def test_thresholds_levels_and_members_are_paired_by_label():
    cdf = along("threshold", [1, 0], [0.8, 0.2])
    assert_close(ts.CdfCRPS([0, 1])(cdf, 3), 2.28)
    levels = ts.QuantileCRPS([0.1, 0.7])
    for labels in (np.array([0.7, 0.1], "f4"), ["0.7", "0.1"], [70, 10]):
        assert_close(levels(along("quantile", labels, [3, 1]), 4), 0.1 * 3 + 0.7 * 1)
    assert_close(levels(xr.DataArray([1, 3], dims="quantile"), 4), 1.0)
    weighted = ts.EnsembleCRPS(member_weights=along("member", ["a", "b"], [3, 1]))
    assert_close(weighted(along("member", ["b", "a"], [3, 1]), 1), 0.125)
    with pytest.raises(ValueError, match=r"labelled \[10.0, 80.0\], but the score's are \[0.1"):
        levels(along("quantile", [10, 80], [1, 3]), 4)
    with pytest.raises(ValueError, match=r"must have \['b'\] exactly once"):
        weighted(along("member", ["c", "a"], [3, 1]), 1)
    with pytest.raises(ValueError, match="must have 2 levels, but it has 3"):
        levels(along("quantile", [0.1, 0.5, 0.7], [1, 2, 3]), 4)


def test_distribution_parameters_and_knots_align():
    from scipy import stats

    fcst, obs = fields()
    scale = along("lat", obs.lat.values[::-1], [4, 3, 2, 1])
    z = (obs - fcst) / scale
    expected = scale * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    result = ts.DistributionCRPS()(ts.Normal(fcst, scale), obs)
    xr.testing.assert_allclose(result, expected.transpose(*fcst.dims).sortby("lat"), rtol=1e-9)
    cut = obs.quantile(0.5, "time")
    score = ts.SquaredError(regions=ts.Partition.rectangular([cut[::-1]]))
    assert_close(score(fcst, obs), split_squared_error(fcst, obs.values[:, None], cut.values))
    xr.testing.assert_equal(score.regions[1](obs), (obs >= cut).astype(float))


def test_elementary_scores_take_a_dimension_of_thresholds():
    theta = along("theta", [1, 4.9, 5], [1, 4.9, 5])
    result = ts.QuantileScore(0.25).elementary(along("x", [0], [5]), 1, theta)
    assert result.dims == ("x", "theta")
    assert_close(result, [[0.75, 0.75, 0]])


def test_an_error_gives_the_index_into_the_users_own_array():
    fcst, obs = fields()
    obs = obs.isel(time=[3, 5, 0, 1, 4, 2], lat=slice(None, None, -1)).T.copy()
    obs[3, 1] = np.inf
    with pytest.raises(ValueError, match=r"obs\[3, 1\] is inf"):
        MSE.mean(fcst, obs)
    fcst[4, 2, 1] = -np.inf
    with pytest.raises(ValueError, match=r"fcst\[4, 2, 1\] is -inf"):
        ts.EnsembleCRPS(member_dim="lead")(fcst, 0)
    words = along("x", [1, 2, 3], [0, 0, 0]).astype(object)
    words[0] = "a"
    with pytest.raises(TypeError, match=r"obs\[0\] is a str"):
        MSE(along("x", [3, 2, 1], [0, 0, 0]), words)


@pytest.mark.parametrize(
    "ours, theirs",
    [("K", "degC"), ("Pa", "hPa"), ("m", "mm"), ("m/s", "knots"), ("1", "%"), ("m s-1", "m s")],
)
def test_units_that_plainly_differ_warn(ours, theirs):
    fcst, obs = fields()
    with pytest.warns(UserWarning, match=f"fcst has units '{ours}' but obs has '{theirs}'"):
        MSE.mean(fcst.assign_attrs(units=ours), obs.assign_attrs(units=theirs))


@pytest.mark.parametrize(
    "ours, theirs",
    [
        ("K", "kelvin"),
        ("degC", "°C"),
        ("degrees_Celsius", "deg C"),
        ("m/s", "m s**-1"),
        ("metres per second", "m s⁻¹"),
        ("m^2/s^2", "m2 s-2"),
        ("mm", "kg m-2"),
        ("mb", "hPa"),
        ("1", "(0 - 1)"),
        ("K", ""),
        ("unknown", "K"),
        (1, "K"),
    ],
)
def test_other_spellings_of_one_unit_do_not_warn(ours, theirs):
    assert (
        MSE(xr.DataArray(3, attrs={"units": ours}), xr.DataArray(1, attrs={"units": theirs})) == 4
    )


def test_the_units_of_a_cdf_are_those_of_its_thresholds():
    cdf = along("threshold", [0, 1], [0.2, 0.8]).assign_attrs(units="1")
    obs = xr.DataArray(3, attrs={"units": "mm"})
    assert_close(ts.CdfCRPS([0, 1])(cdf, obs), 2.28)
    cdf.threshold.attrs["units"] = "m"
    with pytest.warns(UserWarning, match="units 'm' but obs has 'mm'"):
        ts.CdfCRPS([0, 1])(cdf, obs)


def test_a_series_pairs_with_the_dimension_that_its_index_names():
    fcst, obs = fields()
    series = obs[:, 0].to_series()[::-1]
    expected = (fcst - obs[:, 0].drop_vars("lat")) ** 2
    xr.testing.assert_allclose(MSE(fcst, series), expected)
    xr.testing.assert_allclose(MSE(fcst, obs.to_pandas().T), (fcst - obs) ** 2)
    with pytest.raises(ValueError, match="must be named after one of their dimensions"):
        MSE(fcst, pd.Series(np.zeros(6)))


def test_hindcasts_with_area_weights_and_local_thresholds_agree_with_scores(data_dir):
    from scores.continuous import tw_squared_error

    grids = data_dir / "grids"
    fcst = xr.load_dataset(grids / "CESM-DP-LE.SST.eastern_pacific.nc").SST.sel(init=slice(2005))
    truth = xr.load_dataset(grids / "FOSI.SST.eastern_pacific.nc").SST
    truth = truth - truth.mean("time")
    obs = truth.sel(time=(fcst.init + fcst.lead).astype(int))
    sea = truth.notnull().all("time")
    p90 = truth.fillna(0).quantile(0.9, "time")
    score = ts.SquaredError(regions=ts.Partition.rectangular([p90.where(sea)]))
    options = {"preserve_dims": ["lead"], "weights": fcst.TAREA}
    result = score.mean(fcst, obs, **options)
    endless = xr.full_like(p90, np.inf)
    for part, ends in zip(result, [(-endless, p90), (p90, endless)], strict=True):
        expected = tw_squared_error(fcst.astype(float), obs.astype(float), ends, **options)
        np.testing.assert_allclose(part, expected, rtol=1e-11)
    lazy = score.mean(fcst.chunk(init=20, nlat=20), obs.chunk(lead=4), **options)
    xr.testing.assert_allclose(lazy.compute(), result, rtol=1e-13)
