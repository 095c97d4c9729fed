"""How often `diagnose` finds fault with a calibrated forecast, and with a faulty one.

python examples/false_findings.py [repeats]
"""

import sys

import numpy as np
from scipy import signal, special, stats

import tailscore as ts

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
# The outcome is a signal and a noise, each of variance 1. These are its 90th and 99th percentiles.
TAILS = ts.Partition.rectangular(np.sqrt(2) * special.ndtri([0.9, 0.99]))


def normal(random, n, persistence=0.0):
    """What a forecaster knows, and the outcome."""
    shocks = random.normal(size=(2, n + 100)) * np.sqrt(1 - persistence**2)
    known, noise = signal.lfilter([1], [1, -persistence], shocks)[:, 100:]
    return known, known + noise


def means(random, n, persistence=0.0, change=lambda known: known):
    known, obs = normal(random, n, persistence)
    return ts.SquaredError(regions=TAILS), {"A": change(known)}, obs


def rare_quantile(random, n):
    known, obs = normal(random, n)
    return ts.QuantileScore(0.99, regions=TAILS), {"A": known + special.ndtri(0.99)}, obs


def rain(random, n):
    """Dry on most days, and very skewed on the others."""
    amount, wet = random.lognormal(1, 0.8, n), random.beta(1, 2, n)
    obs = (random.random(n) < wet) * random.gamma(0.7, amount / 0.7)
    return ts.SquaredError(regions=ts.Partition.rectangular([4, 10])), {"A": wet * amount}, obs


def counts(random, n):
    rate = random.lognormal(0, 1, n)
    score = ts.AbsoluteError(regions=ts.Partition.rectangular([5]))
    return score, {"A": stats.poisson.median(rate)}, random.poisson(rate)


def rare_event(random, n):
    chance = random.beta(0.3, 20, n)
    score = ts.BrierScore(regions=ts.Partition.rectangular([0.05]))
    return score, {"A": chance}, random.random(n) < chance


def quantiles(random, n, spread=1.0):
    known, obs = normal(random, n)
    fcst = known[:, None] + spread * special.ndtri(LEVELS)
    return ts.QuantileCRPS(LEVELS, regions=TAILS), {"A": fcst}, obs


def ensemble(random, n, spread=1.0):
    known, obs = normal(random, n)
    members = random.normal(known[:, None], spread, (n, 10))
    return ts.EnsembleCRPS(regions=TAILS), {"A": members.round(1)}, obs.round(1)


def rivals(random, n, noise=(1.0, 1.0)):
    """Two calibrated systems, which see the signal through noises of their own."""
    known, obs = normal(random, n)
    seen = {
        name: random.normal(known, sd) / (1 + sd**2) for name, sd in zip("AB", noise, strict=True)
    }
    return ts.SquaredError(regions=TAILS), seen, obs


CALIBRATED = {
    "Mean": means,
    "Mean, errors correlated 0.5 in time": lambda *draw: means(*draw, 0.5),
    "Mean, errors correlated 0.9 in time": lambda *draw: means(*draw, 0.9),
    "0.99-quantile": rare_quantile,
    "Mean of rain": rain,
    "Median of counts": counts,
    "Chance of a rare event": rare_event,
    "Five quantiles": quantiles,
    "Ten members": ensemble,
    "As informed as its rival": rivals,
}
FAULTY = {
    "Mean, 0.3 too high": lambda *draw: means(*draw, change=lambda x: x + 0.3),
    "Mean, capped at 1": lambda *draw: means(*draw, change=lambda x: x.clip(max=1)),
    "Five quantiles, 0.7 of the spread": lambda *draw: quantiles(*draw, 0.7),
    "Ten members, 0.7 of the spread": lambda *draw: ensemble(*draw, 0.7),
    "Less informed than its rival": lambda *draw: rivals(*draw, (1.0, 0.5)),
}


def share_accused(setting, n, repeats):
    random = np.random.default_rng(n)
    texts = (ts.diagnose(*setting(random, n)).to_text() for _ in range(repeats))
    return sum(", A is " in text or ", A has " in text for text in texts) / repeats


if __name__ == "__main__":
    repeats, sizes = int(sys.argv[1]) if sys.argv[1:] else 400, (100, 730, 5000)
    print(f"| Forecast | {' | '.join(f'n = {n:,}' for n in sizes)} |\n|---|---|---|---|")
    for name, setting in (CALIBRATED | FAULTY).items():
        shares = (f"{share_accused(setting, n, repeats):.1%}" for n in sizes)
        print(f"| {name} | {' | '.join(shares)} |", flush=True)
