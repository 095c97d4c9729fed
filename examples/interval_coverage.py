"""How often do the 95% intervals hold the true difference? The tables of docs/comparing.md.

Usage: python examples/interval_coverage.py [samples]
"""

import itertools
import sys

import numpy as np
from scipy import signal

import tailscore as ts

TIMES = 730
METHODS = ("ewc", "bootstrap", "newey-west", "iid")
COUNTS = (2, 5, 10, 20, 30, 50, 100, 200)
EFFECTIVE_EDGES = (1, 3, 5, 10, 20, 50, TIMES)
CLIMATES = {"normal": lambda z: z, "rain": lambda z: np.maximum(z + 0.5, 0) ** 2}
SCORES = {"absolute": ts.AbsoluteError, "squared": ts.SquaredError}


def autoregression(random, rho, samples):
    """Stationary AR(1) series with variance 1: (times, samples)."""
    shocks = random.normal(size=(TIMES, samples))
    shocks[1:] *= np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], shocks, axis=0)


def coverage(differences, truth, method="ewc"):
    """The share of columns whose interval holds the truth."""
    systems = {"A": np.maximum(differences, 0), "B": np.maximum(-differences, 0)}
    records = ts.compare(ts.AbsoluteError(), systems, 0, method=method, by=1).to_records()
    return np.mean([record["lower"] <= truth <= record["upper"] for record in records])


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|")


def print_head(title, *cells):
    print(f"\n{title}\n")
    print_row(*cells)
    print("|---" * len(cells) + "|")


def correlated_times(samples):
    random = np.random.default_rng(0)
    series = {f"ρ = {rho}": autoregression(random, rho, samples) for rho in (0, 0.5, 0.8, 0.95)}
    whole = series["ρ = 0.8"]
    series["0.8, 30% missing"] = np.where(random.random(whole.shape) < 0.3, np.nan, whole)
    series["0.8, two seasons"] = whole[np.arange(TIMES) % 365 < 90]
    print_head("AR(1) differences", "Method", *series)
    for method in METHODS:
        print_row(method, *(f"{coverage(d, 0, method):.1%}" for d in series.values()))


def tails(samples):
    """For each setting: a name, the score, the forecasts and observations, and the thresholds."""
    random = np.random.default_rng(1)
    weather = autoregression(random, 0.5, samples)
    obs = random.normal(weather, 0.5)
    pairs = {
        "rivals": (random.normal(weather, 0.4), random.normal(0.7 * weather, 0.2)),
        "one-sided": (random.normal(obs, 0.2), np.zeros_like(obs)),
    }
    for pair, (a, b) in pairs.items():
        # The scores differ just when a forecast passes the threshold.
        cuts = np.quantile(np.maximum(a, b), 1 - np.divide(COUNTS, TIMES))
        for (climate, shape), (name, kind) in itertools.product(CLIMATES.items(), SCORES.items()):
            data = shape(a), shape(b), shape(obs)
            yield f"{pair}, {climate}, {name}", kind, data, shape(cuts), shape(cuts + 0.1)


def tail_coverage(score, a, b, obs):
    """The coverage, and the median effective number of times. The truth is the overall mean."""
    differences = score(a, obs) - score(b, obs)
    squares = np.maximum((differences**2).sum(axis=0), 1e-300)
    effective = np.abs(differences).sum(axis=0) ** 2 / squares
    return coverage(differences, differences.mean()), np.median(effective)


def sparse_tails(samples):
    print_head("A sharp cut, by the expected number of differing times", "Setting", *COUNTS)
    smooth = []
    for name, kind, data, cuts, beyond in tails(samples):
        sharp = (kind(regions=ts.Weight.rectangular(cut, np.inf)) for cut in cuts)
        print_row(name, *(f"{tail_coverage(score, *data)[0]:.0%}" for score in sharp))
        for weight in map(ts.Weight.logistic, cuts, beyond - cuts):
            smooth.append(tail_coverage(kind(regions=weight), *data))

    print_head("A logistic weight", "Effective times", "Settings", "Mean coverage", "Lowest")
    for low, high in itertools.pairwise(EFFECTIVE_EDGES):
        if found := [covered for covered, effective in smooth if low <= effective < high]:
            print_row(f"{low} to {high}", len(found), f"{np.mean(found):.0%}", f"{min(found):.0%}")


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    correlated_times(2 * count)
    sparse_tails(count)
