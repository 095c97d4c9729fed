"""scipy's distributions in containers and comparisons, and what is refused."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tailscore as ts

CRPS = ts.DistributionCRPS()
SPLIT = ts.DistributionCRPS(regions=ts.Partition.rectangular([1]))


def test_labelled_parameters_are_aligned_by_label():
    xr = pytest.importorskip("xarray")
    shape = xr.DataArray([1.0, 2, 3], coords={"site": ["a", "b", "c"]})
    scale = xr.DataArray([0.5, 2], coords={"lead": [1, 2]})
    obs = xr.DataArray([4.0, 0, 1], coords={"site": ["c", "a", "b"]})
    got = SPLIT(stats.gamma(shape, scale=scale), obs).sel(site=shape.site)
    want = SPLIT(stats.gamma([1, 2, 3], scale=[[0.5], [2]]), [[0, 1, 4]])
    assert_allclose(got.transpose("region", "lead", "site"), want, rtol=1e-12)


def test_lazy_parameters_stay_lazy(rng):
    dask = pytest.importorskip("dask")
    da = pytest.importorskip("dask.array")
    shape, obs = rng.uniform(1, 3, (2, 6))

    def refuse(*args, **options):
        raise AssertionError("computed too early")

    with dask.config.set(scheduler=refuse):
        lazy = SPLIT.mean(stats.gamma(da.from_array(shape, chunks=4)), obs)
    assert_allclose(lazy.compute(), SPLIT.mean(stats.gamma(shape), obs), rtol=1e-12)


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs scipy 1.15")
def test_a_random_variable_survives_the_trip_to_a_worker():
    da = pytest.importorskip("dask.array")
    cloudpickle = pytest.importorskip("cloudpickle")
    lazy = CRPS(2 * stats.Normal(mu=[1, 5], sigma=3), da.from_array([0.0, 4], chunks=1))
    got = pickle.loads(cloudpickle.dumps(lazy)).compute()
    assert_allclose(got, CRPS(ts.Normal([2, 10], 6), [0, 4]), rtol=1e-10)


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs scipy 1.15")
@pytest.mark.parametrize(
    "change", ["no record", "part record", "stale record", "no update", "idle update"]
)
def test_a_scipy_whose_private_parts_have_changed(change, monkeypatch):
    fcst = stats.Normal(mu=[1.0, 5], sigma=[3.0, 2])
    if change == "no record":
        del fcst._original_parameters
    elif change == "part record":
        fcst._original_parameters = {"mu": [1.0, 5]}
    elif change == "stale record":
        fcst._original_parameters = {"mu": [0.0, 0], "sigma": [1.0, 1]}
    else:
        update = None if change == "no update" else lambda self, **parameters: None
        monkeypatch.setattr(stats.Normal, "_update_parameters", update)
    with pytest.raises(TypeError, match=r"cannot read in scipy.*give a frozen distribution"):
        CRPS(fcst, [0, 4])


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs scipy 1.15")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("mu", [2, [], [1, np.nan, 300], [[1], [2]]])
def test_sound_random_variables_are_not_refused(mu, dtype):
    mu = np.array(mu, dtype=dtype)
    got = CRPS(stats.Normal(mu=mu, sigma=dtype(0.5)), 1)
    assert_allclose(got, CRPS(ts.Normal(mu, 0.5), 1), rtol=1e-10)


def test_a_knot_that_is_a_dataset_is_shown_on_one_line():
    xr = pytest.importorskip("xarray")
    knot = xr.Dataset({"rain": ("site", [1.0, 2]), "wind": ("site", [3.0, 4])})
    assert repr(ts.Partition.rectangular([knot])) == (
        "Partition.rectangular([<Dataset of rain, wind>])"
    )


def test_comparing_with_a_native_distribution(rng):
    loc, obs = rng.normal(size=(2, 30))
    systems = {"scipy": stats.logistic(loc), "native": ts.Logistic(loc, 1)}
    for record in ts.compare(SPLIT, systems, obs).to_records():
        assert record["mean"] == pytest.approx(record["reference_mean"], rel=1e-10)


@pytest.mark.parametrize(
    "fcst",
    [stats.levy(), stats.levy_l(), stats.pareto(0.5), stats.t(0.4), stats.yulesimon(0.5)],
    ids=["levy", "levy below", "pareto", "t", "discrete"],
)
def test_a_crps_that_diverges(fcst):
    with pytest.raises(ValueError, match=r"diverges.*Censored"):
        CRPS(fcst, 1)
    assert CRPS(ts.Censored(fcst, lower=-100, upper=100), 1) < 101


def test_a_cdf_that_gives_a_scalar_for_an_array_of_one():
    fcst = stats.levy_stable(1, 0.5)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    want = weights @ fcst.cdf(1.5 + nodes / 2) ** 2 / 2
    assert CRPS(ts.Censored(fcst, lower=1, upper=2), 2) == pytest.approx(want, rel=1e-7)


class Jittery(stats.rv_continuous):
    def _cdf(self, x):
        return x + 4e-8 * np.sin(1e9 * x)


class Wavy(stats.rv_continuous):
    def _cdf(self, x):
        return x + np.sin(4 * np.pi * x) / 8


class Collapsing(stats.rv_continuous):
    """As scipy's geninvgauss does, whose quadrature misses the peak from far away."""

    def _cdf(self, x):
        return np.where(abs(x) < 1e4, stats.norm.cdf(x), x < 0)


@pytest.mark.parametrize(
    ("fcst", "obs", "message"),
    [
        (stats.pareto([2, 0.3]), 1, r"diverges.*fcst\.b\[1\] is 0\.3"),
        (stats.gamma([[1], [-2]]), [[1, 2]], r"does not allow \(fcst\.a\[1, 0\] is -2\.0\)"),
        (stats.norm(0, [1, 0]), 1, r"fcst\.scale must be positive.*fcst\.scale\[1\] is 0"),
        (stats.norm(np.inf), 1, r"fcst\.loc must be finite"),
        (stats.norm(), [1, np.inf], r"obs must be finite, but obs\[1\] is inf"),
        (stats.norm([1, 2]), [1, 2, 3], "must broadcast"),
        (ts.Censored(stats.norm(), lower=[0, 3], upper=2), 1, r"fcst\.lower\[1\] is 3"),
        (ts.Censored(stats.norm(), lower=np.inf), 1, r"fcst\.lower must be below inf"),
        (stats.vonmises(4), 1, r"CDF in \[0, 1\], but it is"),
        (Jittery(a=0, b=1), 0.5, "did not converge"),
        (Wavy(a=0, b=1), 0.5, "never falls"),
        (ts.Censored(Collapsing(), lower=1e5, upper=2e5), 1e5, "agrees with its quartiles"),
        (ts.Censored(Collapsing(), lower=-2e5, upper=-1e5), -1e5, "agrees with its quartiles"),
    ],
)
def test_invalid_values(fcst, obs, message):
    with pytest.raises(ValueError, match=message):
        CRPS(fcst, obs)


@pytest.mark.parametrize(
    ("fcst", "message"),
    [
        (stats.gamma, r"give it its parameters, as in gamma\(a\)"),
        (stats.multivariate_normal([0, 0]), "of one variable"),
        (stats.norm(1j), "real numbers"),
    ],
)
def test_invalid_types(fcst, message):
    with pytest.raises(TypeError, match=message):
        CRPS(fcst, 1)


def test_a_forecast_must_stay_in_the_domain():
    weights = [ts.Weight.rectangular(0, 1), ts.Weight.rectangular(1, np.inf)]
    score = ts.DistributionCRPS(regions=ts.Partition(weights, domain=(0, np.inf)))
    assert score(stats.expon(), 0).sum() == pytest.approx(0.5, rel=1e-10)
    with pytest.raises(ValueError, match="outside the partition's domain"):
        score(stats.norm(), 1)
