"""Smooth weights, users' functions and scipy's distributions, against `scipy.integrate.quad`."""

import math

import numpy as np
from scipy import special, stats
from scipy.integrate import quad

import tailscore as ts
from bench_distributions import general
from harness import Report, best_times, extra_megabytes, floor

CENTRE, SCALE = 10.0, 2.0
SAMPLE = 200
# quad is asked for no more than tailscore promises.
BUILT_IN, FITTED = 1e-10, 1e-8
# quad calls these on scalars, where the math module is much quicker than numpy.
SCALAR_WEIGHTS = {
    "arctan": lambda t: 0.5 + math.atan((t - CENTRE) / SCALE) / math.pi,
    "normal": lambda t: 0.5 * math.erfc((CENTRE - t) / (SCALE * math.sqrt(2))),
    "logistic": lambda t: 1 / (1 + math.exp((CENTRE - t) / SCALE)),
}


def run(report: Report) -> None:
    report.heading("Smooth weights and your own functions")
    random = np.random.default_rng(0)
    obs = random.normal(4, 15, report.size(1_000_000))
    fcst = random.normal(obs, 2)
    for kind, chi in SCALAR_WEIGHTS.items():
        regions = ts.Partition.split(getattr(ts.Weight, kind)(CENTRE, SCALE))
        score = ts.SquaredError(regions=regions)
        _point(report, f"Squared error, {kind} weight", score, chi, BUILT_IN, 70, fcst, obs)
    logistic = SCALAR_WEIGHTS["logistic"]
    weight = ts.Weight.from_function(lambda t: special.expit((t - CENTRE) / SCALE))
    psis = [np.ones_like, lambda t: np.exp((t - CENTRE) / SCALE)]
    for name, regions in [
        ("weight from a function", ts.Partition.split(weight)),
        ("normalized partition", ts.Partition.normalized(psis)),
    ]:
        score = ts.SquaredError(regions=regions)
        _point(report, f"Squared error, {name}", score, logistic, FITTED, 250, fcst, obs)
    _user_g(report, fcst, obs)
    _scipy_distribution(report, random)


def _point(report, name, score, chi, tolerance, target, fcst, obs):
    def by_quad(x, y):
        # The other region follows from the total, which spares quad half its work.
        upper = quad(
            lambda t: 2 * (t - y) * chi(t), y, x, epsabs=tolerance * (x - y) ** 2, epsrel=0
        )
        return (x - y) ** 2 - upper[0], upper[0]

    _measure(report, name, score, by_quad, tolerance, target, fcst, obs)


def _user_g(report, fcst, obs):
    def by_quad(x, y):
        whole = abs(math.asinh(x) - math.asinh(y))
        low, high = max(min(x, y), CENTRE), max(x, y, CENTRE)
        upper = quad(lambda t: 1 / math.hypot(1, t), low, high, epsabs=FITTED * whole, epsrel=0)
        k = 0.1 if y < x else 0.9
        return k * (whole - upper[0]), k * upper[0]

    score = ts.QuantileScore(0.9, g=np.arcsinh, regions=ts.Partition.rectangular([CENTRE]))
    _measure(report, "Quantile score, g from a function", score, by_quad, FITTED, 250, fcst, obs)


def _measure(report, name, score, by_quad, tolerance, target, fcst, obs):
    sample = list(zip(fcst[:SAMPLE].tolist(), obs[:SAMPLE].tolist(), strict=True))

    def baseline():
        return [by_quad(x, y) for x, y in sample]

    _check(score(fcst, obs)[:, :SAMPLE], baseline(), tolerance)
    read = floor(np.tile(fcst, 10), np.tile(obs, 10))  # so few cases would stay in the cache
    times = best_times(lambda: score.mean(fcst, obs), read, baseline)
    ours, least, slow = 1e9 * np.array(times) / [obs.size, 10 * obs.size, SAMPLE]
    detail = f"{ours:.3g} ns a case; floor {least:.2f}, quad {slow:,.0f}"
    report.row(f"{name}, over the floor", ours / least, at_most=target, detail=detail)


def _scipy_distribution(report, random):
    cases = max(report.size(20_000), SAMPLE)
    shape, scale = random.uniform(0.5, 5, (2, cases))
    gamma = general(stats.gamma)
    fcst, obs = gamma(shape, scale=scale), random.gamma(shape, scale)
    score = ts.DistributionCRPS(regions=ts.Partition.rectangular([CENTRE]))
    sample = np.array([shape, scale, obs]).T[:SAMPLE].tolist()

    def by_quad(a, b, y):
        # The bare special function: scipy.stats adds tens of microseconds to each call.
        def part(cdf, low, high):
            return quad(lambda t: cdf(a, t / b) ** 2, low, high, epsabs=0, epsrel=BUILT_IN)[0]

        below, above = special.gammainc, special.gammaincc
        low, high = sorted([y, CENTRE])
        return (
            part(below, 0, low) + part(above, low, CENTRE),
            part(below, CENTRE, high) + part(above, high, math.inf),
        )

    def baseline():
        return [by_quad(*case) for case in sample]

    def mean():
        return score.mean(fcst, obs)

    _check(score(fcst, obs)[:, :SAMPLE], baseline(), BUILT_IN)
    ours, slow = 1e6 * np.array(best_times(mean, baseline)) / [cases, SAMPLE]
    detail = f"{cases:,} cases: {ours:.0f} µs a case against {slow:.0f}"
    report.row("CRPS by the general path, speed-up over quad", slow / ours, detail=detail)
    report.row("CRPS by the general path, extra memory", extra_megabytes(mean), unit=" MB")


def _check(ours, theirs, tolerance):
    np.testing.assert_array_less(np.abs(ours - np.transpose(theirs)) / ours.sum(axis=0), tolerance)
