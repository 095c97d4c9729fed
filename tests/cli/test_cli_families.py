"""Each spelling of a distribution means what its help says."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

import tailscore as ts
from support.command import failure, means, succeed
from tailscore._study.distributions import FAMILIES

TABLE = "obs,a,b,c,t(2m)\n2,3,1.5,0.25,7\n"
SCORE = "score - --obs obs --score crps -f"
# The CDF of each, from the words of the help, and its lowest outcome.
CONTINUOUS = {
    "normal(a,b)": (stats.norm(3, 1.5).cdf, -np.inf),
    "logistic(a,scale=2)": (lambda t: (1 + np.tanh((t - 3) / 4)) / 2, -np.inf),
    "t(a,c,b)": (lambda t: stats.t.cdf((t - 0.25) / 1.5, 3), -np.inf),
    "t(c,b,df=5)": (lambda t: stats.t.cdf((t - 0.25) / 1.5, 5), -np.inf),
    "truncnormal(c,b)": (lambda t: 1 - stats.norm.sf(t, 0.25, 1.5) / stats.norm.cdf(1 / 6), 0),
    "truncnormal(a,b,lower=-inf,upper=a)": (lambda t: min(2 * stats.norm.cdf(t, 3, 1.5), 1), -20),
    "gamma(a,b)": (lambda t: stats.gamma.cdf(t / 1.5, 3), 0),
    "A=GAMMA(a, b, shift=-1)": (lambda t: stats.gamma.cdf((t + 1) / 1.5, 3), -1),
    "lognormal(b,c,c)": (lambda t: stats.norm.cdf(np.log(t - 0.25), 1.5, 0.25), 0.25),
    "weibull(a,b)": (lambda t: 1 - np.exp(-((t / 1.5) ** 3)), 0),
    "gev(c,a,b)": (lambda t: np.exp(-((1 + (t - 3) / 6) ** -4)), -3),
    "gpd(scale=b,shape=c)": (lambda t: 1 - (1 + t / 6) ** -4, 0),
}


@pytest.mark.parametrize("spelling", CONTINUOUS)
def test_continuous_families(spelling):
    cdf, lowest = CONTINUOUS[spelling]
    below = quad(lambda t: cdf(t) ** 2, lowest, 2)[0]
    above = sum(quad(lambda t: (1 - cdf(t)) ** 2, *ends)[0] for ends in [(2, 3), (3, np.inf)])
    got = means(SCORE, repr(spelling), "--split 2", stdin=TABLE)
    assert got == pytest.approx([below + above, below, above], rel=1e-7)


@pytest.mark.parametrize(
    ("spelling", "law", "moments"),
    [
        ("poisson(a)", stats.poisson(3), (3, 3)),
        ("negbinom(a,b,shift=1)", stats.nbinom(1.5, 1 / 3, 1), (1 + 3, 3 + 3**2 / 1.5)),
    ],
)
def test_counts(spelling, law, moments):
    assert law.stats() == pytest.approx(moments)
    k = np.arange(4)
    want = ((law.cdf(k) - (k >= 2)) ** 2).sum()
    assert means(SCORE, spelling, "--censor 0:4", stdin=TABLE) == [pytest.approx(want)]


@pytest.mark.parametrize("spelling", ["poisson(mean)", "gamma(mean,mean,shift=-1)"])
def test_grids(tmp_path, spelling):
    xr = pytest.importorskip("xarray")
    pytest.importorskip("netCDF4")
    mean, obs = np.array([[1.0, 2], [3, 4]]), np.array([[0.0, 2], [5, 3]])
    data = xr.Dataset({"mean": (("y", "x"), mean), "obs": (("y", "x"), obs)})
    data.to_netcdf(tmp_path / "a.nc")
    law = stats.gamma(mean, -1, mean) if "gamma" in spelling else stats.poisson(mean)
    got = means("score", tmp_path / "a.nc", "--obs obs --score crps -f", spelling)
    assert got == [pytest.approx(ts.DistributionCRPS().mean(law, obs))]


def test_a_column_may_look_like_a_call():
    assert means("score - --obs obs -f t(2m)", stdin=TABLE) == [25]
    assert means("score - --obs y --score crps -f t(1),t(2)", stdin="y,t(1),t(2)\n0,1,1\n") == [1]
    assert means("score - --obs y -f poisson(glm)", stdin="y,glm,poisson(glm)\n1,9,3\n") == [4]


@pytest.mark.parametrize("size", ["1e13", "1e17", "inf"])
@pytest.mark.parametrize("mean", [0, 3])
def test_a_negative_binomial_of_huge_size_is_a_poisson(mean, size):
    k = np.arange(50)
    want = ((stats.poisson.cdf(k, mean) - (k >= 2)) ** 2).sum()
    got = means(SCORE, f"negbinom(a,size={size})", stdin=f"obs,a\n2,{mean}\n")
    assert got == [pytest.approx(want, rel=1e-10)]


@pytest.mark.parametrize(
    ("spelling", "message"),
    [
        ("gev(a,b)", "write it as gev(shape,loc,scale)"),
        ("A=a.csv:normal(a,b)", "the file goes inside, as in normal(a.csv:a,b)"),
        ("genextreme(c,a,b)", "scipy's c is -shape"),
        ("gamma(a,shift=1)", "write it as gamma(shape,scale[,shift])"),
        ("gamma(shape=a,shape=b)", "gives shape twice"),
        ("gamma(shape=1,scale=2)", "must be a column"),
        ("gamma(a,scale=-2)", "must be positive"),
        ("gamma(b,shape=-2)", "line 2: the forecast 'gamma(b,shape=-2)' has parameters that"),
        ("t(a,b,df=0.4)", "diverges"),
        ("t(a,b,df=0.4)", "bound it with --censor"),
        ("gamma(a,rate=b)", "no parameter rate; write it as gamma(shape,scale[,shift])"),
        ("negbinom(a,size=0)", "does not allow"),
        ("negbinom(a,size=-1)", "does not allow"),
        ("negbinom(b,mean=-1)", "does not allow"),
    ],
)
def test_mistakes(spelling, message):
    assert message in " ".join(failure(SCORE, spelling, stdin=TABLE).split())


def test_the_help_lists_every_family():
    text = succeed("compare --help").stdout
    assert all(form.written(name) in text for name, form in FAMILIES.items())
