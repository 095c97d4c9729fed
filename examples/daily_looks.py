"""What comes of testing again every morning for three years? The table of docs/history.md.

Usage: python examples/daily_looks.py [runs [days between looks]]
"""

import sys

import numpy as np
from scipy import signal, stats

import tailscore as ts

FIRST, LAST = 30, 1095
CORRELATIONS = (0, 0.5, 0.8)
# Each turns standard normal values into differences with a mean of 0.
SHAPES = {
    "normal": lambda z: z,
    "exponential": lambda z: -stats.norm.logsf(z) - 1,
    "lognormal": lambda z: np.exp(z) - np.exp(0.5),
}


def differences(shape, rho, runs):
    """A stationary AR(1) series for each run, given that shape: (days, runs)."""
    shocks = np.random.default_rng(0).normal(size=(LAST, runs))
    shocks[1:] *= np.sqrt(1 - rho**2)
    return SHAPES[shape](signal.lfilter([1], [1, -rho], shocks, axis=0))


def first_verdicts(daily, method, step=1):
    """The day on which each run first names a better system, or infinity."""
    days = np.full(daily.shape[1], np.inf)
    both = {"A": np.maximum(daily, 0), "B": np.maximum(-daily, 0)}
    for day in range(FIRST, LAST + 1, step):
        if not (undecided := np.flatnonzero(np.isinf(days))).size:
            break
        systems = {name: errors[:day, undecided] for name, errors in both.items()}
        records = ts.compare(ts.AbsoluteError(), systems, 0, by=1, method=method).to_records()
        days[undecided[[record["better"] is not None for record in records]]] = day
    return days


def print_row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def main(runs=1000, step=1):
    print_row("Outcome", "`method`", *(f"ρ = {rho}" for rho in CORRELATIONS))
    print("|---" * (2 + len(CORRELATIONS)) + "|")
    for shape, method in [("normal", "ewc-skew"), *((shape, "sequential") for shape in SHAPES)]:
        days = [first_verdicts(differences(shape, rho, runs), method, step) for rho in CORRELATIONS]
        shares = (f"{np.isfinite(found).mean():.1%}" for found in days)
        print_row(f"False verdict, {shape}", method, *shares)
    for method in ("ewc-skew", "sequential"):
        shifted = [differences("normal", rho, runs) + 0.5 for rho in CORRELATIONS]
        medians = (f"{np.median(first_verdicts(daily, method, step)):.0f}" for daily in shifted)
        print_row("Median day of finding half a standard deviation", method, *medians)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
