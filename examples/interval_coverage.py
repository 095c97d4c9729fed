"""How often do the 95% intervals hold the true difference? The tables of docs/comparing.md.

Usage: python examples/interval_coverage.py [output folder] [samples]

The tables in the manual use 4000 samples.
"""

import itertools
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import signal

import tailscore as ts

TIMES = 730
METHODS = ("ewc", "bootstrap", "newey-west", "hln", "iid")
COUNTS = (1, 5, 10, 20, 30, 50, 100, 200, TIMES + 1)
EFFECTIVE_COUNTS = (1, 3, 5, 10, 15, 20, 30, 50, TIMES + 1)


def autoregression(random, rho, samples):
    """Stationary AR(1) series with variance 1: (times, samples)."""
    shocks = random.normal(size=(TIMES, samples))
    shocks[1:] *= np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], shocks, axis=0)


def column(records, key):
    return np.array([record[key] for record in records])


def serial_coverage(method, rho, samples):
    """The coverage when the differences in score are AR(1) with mean 0."""
    differences = autoregression(np.random.default_rng(0), rho, samples)
    systems = {"A": 10 + differences, "B": 10}
    records = ts.compare(ts.AbsoluteError(), systems, 0, method=method, by=1).to_records()
    return np.mean((column(records, "lower") <= 0) & (column(records, "upper") >= 0))


def tail_samples(samples, make_weight):
    """For many tails and samples: the count, the effective count, and whether it covers.

    The weather persists from day to day, and is normal or as skewed as rain. One system is noisy,
    and the other too cautious. The truth is the difference over all the samples together.
    """
    random = np.random.default_rng(1)
    weather = autoregression(random, 0.5, samples)
    obs = weather + random.normal(0, 0.5, weather.shape)
    noisy = weather + random.normal(0, 0.4, weather.shape)
    cautious = 0.7 * weather + random.normal(0, 0.2, weather.shape)
    found = []
    for shape, kind, threshold in itertools.product(
        [lambda z: z, lambda z: np.maximum(z + 0.5, 0) ** 2],
        [ts.SquaredError, ts.AbsoluteError],
        [0.5, 1.2, 1.7, 2.1, 2.5, 2.9],
    ):
        score = kind(regions=make_weight(shape(threshold), shape(threshold + 0.1)))
        a, b, y = shape(noisy), shape(cautious), shape(obs)
        records = ts.compare(score, {"A": a, "B": b}, y, by=1).to_records()[1::2]
        truth = column(records, "difference").mean()
        covers = (column(records, "lower") <= truth) & (truth <= column(records, "upper"))
        sizes = np.abs(score(a, y) - score(b, y))
        effective = sizes.sum(axis=0) ** 2 / np.maximum((sizes**2).sum(axis=0), 1e-300)
        found.append([column(records, "n_differing"), effective, covers])
    return np.hstack(found)


def sharp(start, _):
    return ts.Weight.rectangular(start, np.inf)


def smooth(centre, beyond):
    return ts.Weight.logistic(centre, beyond - centre)


def tabulate(title, counts, covers, edges):
    print(f"\n{title:18}{'samples':>9}{'coverage':>10}")
    table = {}
    for low, high in itertools.pairwise(edges):
        chosen = covers[(counts >= low) & (counts < high)]
        if len(chosen):
            label = f"{low}+" if high > TIMES else f"{low}–{high - 1}"
            table[label] = 100 * chosen.mean()
            print(f"{label:18}{len(chosen):9}{chosen.mean():10.1%}")
    return table


def main(folder, samples):
    rhos = (0, 0.5, 0.8)
    print(f"{'AR(1), ρ =':18}" + "".join(f"{rho:8}" for rho in rhos))
    for method in METHODS:
        print(f"{method:18}" + "".join(f"{serial_coverage(method, r, samples):8.1%}" for r in rhos))

    counts, _, covers = tail_samples(samples, sharp)
    tables = {
        "Times at which the scores differ": tabulate("differing times", counts, covers, COUNTS)
    }
    _, effective, covers = tail_samples(samples, smooth)
    tables["Effective times, under a smooth weight"] = tabulate(
        "effective times", effective, covers, EFFECTIVE_COUNTS
    )

    figure, panels = plt.subplots(1, 2, figsize=(10, 3.2), sharey=True, layout="constrained")
    for ax, (title, table) in zip(panels, tables.items(), strict=True):
        ax.axhline(95, color="0.4", linewidth=0.8, linestyle="--")
        ax.plot(list(table), list(table.values()), "o-", color="#0072B2")
        ax.set_xlabel(title)
        ax.tick_params(labelsize="small")
        ax.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("Coverage of the 95% interval (%)")
    figure.savefig(folder / "interval_coverage.png", dpi=100)


if __name__ == "__main__":
    output = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    output.mkdir(parents=True, exist_ok=True)
    main(output, int(sys.argv[2]) if len(sys.argv) > 2 else 200)
