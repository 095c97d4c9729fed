"""How often do intervals, rankings and bands hold the truth? The tables of docs/comparing.md.

Usage: python examples/interval_coverage.py [samples]
"""

import itertools
import sys

import numpy as np
from scipy import signal

import tailscore as ts

TIMES = 730
METHODS = ("ewc", "ewc-skew", "bootstrap", "newey-west", "iid")
COUNTS = (2, 5, 10, 20, 30, 50, 100, 200)
EFFECTIVE_EDGES = (1, 3, 5, 10, 20, 50, TIMES)
CLIMATES = {"normal": lambda z: z, "rain": lambda z: np.maximum(z + 0.5, 0) ** 2}
SCORES = {"absolute": ts.AbsoluteError, "squared": ts.SquaredError}


def autoregression(random, rho, *samples):
    """Stationary AR(1) series with variance 1: (times, *samples)."""
    shocks = random.normal(size=(TIMES, *samples))
    shocks[1:] *= np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], shocks, axis=0)


def compared(differences, **options):
    """The fields of a comparison of each column of differences, as arrays."""
    systems = {"A": np.maximum(differences, 0), "B": np.maximum(-differences, 0)}
    records = ts.compare(ts.AbsoluteError(), systems, 0, by=1, **options).to_records()
    return {field: np.array([record[field] for record in records]) for field in records[0]}


def holds(found, truth):
    return np.mean((found["lower"] <= truth) & (truth <= found["upper"]))


def coverage(differences, truth, method="ewc"):
    """The share of columns whose interval holds the truth."""
    return holds(compared(differences, method=method), truth)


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
    plain, stretched = ([compared(d, method=m) for d in series.values()] for m in METHODS[:2])
    print_row(
        "ewc has a note",
        *(f"{np.mean([bool(note) for note in found['note']]):.1%}" for found in plain),
    )
    print_row(
        "ewc-skew's width",
        *(f"{widening(*both):.3f}×" for both in zip(plain, stretched, strict=True)),
    )


def widening(plain, stretched):
    return np.mean((stretched["upper"] - stretched["lower"]) / (plain["upper"] - plain["lower"]))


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


def cut_coverage(kind, cut, a, b, obs):
    """For "ewc" and "ewc-skew": the coverage, and the power to find the true difference."""
    score = kind(regions=ts.Weight.rectangular(cut, np.inf))
    differences = score(a, obs) - score(b, obs)
    truth = differences.mean()
    both = [compared(differences, method=method) for method in METHODS[:2]]
    power = [np.mean(found["better"] == ("A" if truth < 0 else "B")) for found in both]
    return [holds(found, truth) for found in both], power


def sparse_tails(samples):
    print_head("A sharp cut, by the expected number of differing times", "Setting", *COUNTS)
    smooth, power_lost = [], {}
    for name, kind, data, cuts, beyond in tails(samples):
        covered, power = np.stack([cut_coverage(kind, cut, *data) for cut in cuts], axis=1)
        print_row(name, *(f"{100 * plain:.0f} / {100 * skew:.0f}" for plain, skew in covered))
        power_lost[name] = 100 * (power[:, 0] - power[:, 1])
        for weight in map(ts.Weight.logistic, cuts, beyond - cuts):
            smooth.append(tail_coverage(kind(regions=weight), *data))

    print_head("Points of power that ewc-skew loses", "Setting", *COUNTS)
    for name, lost in power_lost.items():
        print_row(name, *(f"{points:.1f}" for points in lost))

    print_head("A logistic weight", "Effective times", "Settings", "Mean coverage", "Lowest")
    for low, high in itertools.pairwise(EFFECTIVE_EDGES):
        if found := [covered for covered, effective in smooth if low <= effective < high]:
            print_row(f"{low} to {high}", len(found), f"{np.mean(found):.0%}", f"{min(found):.0%}")


def false_verdicts(runs, adjustments=(None, "holm", "fdr")):
    """The share of runs with some verdict, among 100 equal groups that share half their noise."""
    random, found = np.random.default_rng(2), np.zeros(len(adjustments))
    for _ in range(runs):
        noise = autoregression(random, 0.5, 101)
        groups = noise[:, 1:] + noise[:, :1]
        found += [compared(groups, adjust=a)["better"].astype(bool).any() for a in adjustments]
    return found / runs


def all_kept(rho, runs):
    """The share of runs in which `rank` keeps all of eight equal systems."""
    losses = 10 + autoregression(np.random.default_rng(3), rho, runs, 8)
    ranking = ts.rank(ts.AbsoluteError(), dict(enumerate(losses.T.swapaxes(1, 2))), 0, by=1)
    return np.mean([len(best) == 8 for best in ranking.best().values()])


def band_coverage(climate, runs):
    """The share of runs in which the uniform band holds the whole curve, wherever it is drawn."""
    random, shape = np.random.default_rng(4), CLIMATES[climate]
    weather = autoregression(random, 0.5, runs)
    obs = shape(random.normal(weather, 0.5))
    a, b = shape(random.normal(weather, 0.4)), shape(random.normal(0.7 * weather, 0.2))
    thresholds = shape(np.linspace(-0.4 if climate == "rain" else -2.5, 2.5, 50))

    def diagram(run):
        systems = {"A": a[:, run], "B": b[:, run]}
        return ts.murphy(ts.SquaredError(), systems, obs[:, run], thresholds=thresholds)

    truth = np.subtract(*diagram(slice(None)).curves.values())
    bands = np.array([diagram(run).difference("A", "B", uniform=True)[1:] for run in range(runs)])
    assert not np.isnan(bands).all(axis=-1).any()
    return np.mean(~((truth < bands[:, 0]) | (bands[:, 1] < truth)).any(axis=-1))


def many_at_once(runs):
    print_head("Many tests at once", "What", "Share of runs")
    for name, share in zip(("unadjusted", "holm", "fdr"), false_verdicts(runs), strict=True):
        print_row(f"A false verdict in 100 groups, {name}", f"{share:.1%}")
    for rho in (0.5, 0.8):
        print_row(f"All of eight equal systems kept, ρ = {rho}", f"{all_kept(rho, runs):.1%}")
    for climate in CLIMATES:
        print_row(f"The uniform band holds, {climate}", f"{band_coverage(climate, runs):.1%}")


def skill_and_gate(runs):
    """A is 5% worse than B in squared error. Their errors are AR(1), and half shared."""
    print_head("Skill, and a gate at its margin", "ρ", "Skill covered", "Passes", "Fails")
    for rho in (0, 0.5, 0.8):
        shared, a, b = autoregression(np.random.default_rng(5), rho, 3, runs).swapaxes(0, 1)
        systems = {"A": np.sqrt(1.05) * (shared + a), "B": shared + b}
        found = ts.compare(ts.SquaredError(), systems, 0, by=1, margin=0.05).to_pandas()
        covered = (found.skill_lower <= -0.05) & (found.skill_upper >= -0.05)
        shares = covered, found.decision == "pass", found.decision == "fail"
        print_row(rho, *(f"{share.mean():.1%}" for share in shares))


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    correlated_times(2 * count)
    sparse_tails(count)
    many_at_once(count)
    skill_and_gate(2 * count)
