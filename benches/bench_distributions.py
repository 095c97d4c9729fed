"""The mean CRPS of each native family, against the unweighted closed forms of scoringrules."""

from functools import partial

import numpy as np
import scoringrules
from scipy import stats

import tailscore as ts
from harness import Report, best_times, extra_megabytes

SAMPLE = 50  # cases that the general path checks


def run(report: Report) -> None:
    report.heading("Distributions")
    random, cases = np.random.default_rng(0), report.size(200_000)
    speed_ups = []
    for name, (fcst, peer) in _families(random, cases).items():
        obs = fcst.rvs(random_state=random).astype(float)
        peers = [lambda b=b: peer(obs, backend=b).mean() for b in ("numba", "numpy")]  # noqa: B023
        if name != "weibull_min":
            np.testing.assert_allclose(ts.DistributionCRPS().mean(fcst, obs), peers[0](), rtol=1e-7)
        low, cut, high = np.quantile(obs, [0.85, 0.9, 0.95])
        works = {
            "a cut": (ts.Partition.rectangular([cut]), 5),
            "a ramp": (ts.Partition.trapezoidal([(low, high)]), 10),
        }
        for regions, _ in works.values():
            _check(ts.DistributionCRPS(regions=regions), fcst, obs)
        if name == "norm":
            name, fcst = "`ts.Normal`", ts.Normal(*fcst.args)
            smooth = ts.Partition.split(ts.Weight.normal(cut, 1))
            works = {key: (works[key][0], most) for key, most in [("a cut", 1), ("a ramp", 4)]}
            works["a smooth weight"] = smooth, 30
        speed_ups.append(_race(report, name, fcst, obs, peers, works))
    report.row("Unweighted, geometric mean of the speed-ups", stats.gmean(speed_ups), at_least=3)
    _small_sizes(report, random, report.size(2000))
    fcst, score = stats.gamma(random.uniform(0.5, 5, 10 * cases)), ts.DistributionCRPS()
    extra = extra_megabytes(lambda: score.mean(fcst, 1.0))
    report.row(f"gamma, {10 * cases:,} cases, extra memory", extra, unit=" MB", at_most=10)


def _race(report, name, fcst, obs, peers, works):
    """Rows for one family. Returns its unweighted speed-up."""
    scores = [ts.DistributionCRPS(regions=r) for r in (None, *(r for r, _ in works.values()))]
    ours = [lambda score=score: score.mean(fcst, obs) for score in scores]
    times = 1e9 * np.array(best_times(*peers, *ours, seconds=0 if report.quick else 1)) / len(obs)
    peer, (plain, *weighted) = times[:2].min(), times[2:]
    detail = f"{plain:,.0f} ns a case; scoringrules {peer:,.0f}"
    target = 2 if name == "nbinom" else 1
    report.row(f"{name}, unweighted, speed-up", peer / plain, at_least=target, detail=detail)
    for (work, (_, most)), ns in zip(works.items(), weighted, strict=True):
        row = f"{name}, {work}, over scoringrules"
        report.row(row, ns / peer, at_most=most, detail=f"{ns:,.0f} ns a case")
    return peer / plain


def _small_sizes(report, random, cases):
    """A negative binomial with a long tail must not slow down as its size falls."""
    mean, score, works = random.uniform(500, 1000, cases), ts.DistributionCRPS(), []
    for size in 0.009, 0.011:
        fcst = stats.nbinom(size, size / (size + mean))
        works.append(partial(score.mean, fcst, fcst.rvs(random_state=random)))
    below, above = 1e9 * np.array(best_times(*works, seconds=0 if report.quick else 1)) / cases
    detail = f"{below:,.0f} ns a case against {above:,.0f}"
    report.row("nbinom of size 0.009, over size 0.011", below / above, at_most=2, detail=detail)


def general(family):
    """A subclass, which takes the general path."""
    return type("General", (type(family),), {})(a=family.a, name="general")


def _check(score, fcst, obs):
    """No peer has weights, but the general path shares no formula with the native one."""
    some = general(fcst.dist)(*(np.broadcast_to(v, obs.shape)[:SAMPLE] for v in fcst.args))
    np.testing.assert_allclose(score(fcst, obs)[:, :SAMPLE], score(some, obs[:SAMPLE]), atol=1e-9)


def _families(random, cases):
    """For each, scipy's forecasts and the peer's function of the observations."""

    def between(low, high):
        return random.uniform(low, high, cases)

    def peer(name, *parameters, **named):
        score = getattr(scoringrules, f"crps_{name}")
        return lambda obs, backend: score(obs, *parameters, **named, backend=backend)

    loc, scale, shape, xi = between(1, 6), between(1, 3), between(0.5, 5), between(-0.3, 0.3)
    sigma, df, mean, n, p = (
        between(*ends) for ends in [(0.3, 1), (3, 30), (0.5, 20), (1, 10), (0.2, 0.8)]
    )
    gamma = peer("gamma", shape, scale=scale)
    return {
        "norm": (stats.norm(loc, scale), peer("normal", loc, scale)),
        "logistic": (stats.logistic(loc, scale), peer("logistic", loc, scale)),
        "t": (stats.t(df, loc, scale), peer("t", df, loc, scale)),
        "truncnorm": (
            stats.truncnorm(-loc / scale, np.inf, loc, scale),
            peer("tnormal", loc, scale, 0.0),
        ),
        "gamma": (stats.gamma(shape, 0, scale), gamma),
        "lognorm": (stats.lognorm(sigma, 0, loc), peer("lognormal", np.log(loc), sigma)),
        "weibull_min": (stats.weibull_min(between(1, 4), 0, loc), gamma),
        "genextreme": (stats.genextreme(-xi, loc, scale), peer("gev", xi, loc, scale)),
        "genpareto": (stats.genpareto(xi, 0, scale), peer("gpd", xi, 0.0, scale)),
        "poisson": (stats.poisson(mean), peer("poisson", mean)),
        "nbinom": (stats.nbinom(n, p), peer("negbinom", n, p)),
    }
