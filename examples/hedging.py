"""Why scoring only the extreme cases misleads: section 2 of the paper, simulated.

Two systems forecast mean hourly rainfall. An agency will keep B only if, over a year, it beats A
significantly on heavy rain. The paper gives a strategy against each way of choosing those hours.

Usage: python examples/hedging.py [output folder]
"""

import sys
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from scipy import special

import tailscore as ts

HEAVY = 20.0
JUST_BELOW = 19.9
SHAPE = 3  # of the gamma distribution of rain about its mean
WEIGHTS = {
    "cut at 20": ts.Weight.rectangular(HEAVY, np.inf),
    "ramp from 15 to 25": ts.Weight.trapezoidal(15, 25, np.inf, np.inf),
}


class World(NamedTuple):
    """Honest forecasts and observations: (hours, years)."""

    a: np.ndarray
    b: np.ndarray
    obs: np.ndarray


class Trial(NamedTuple):
    hours: float  # assessed in a year
    lead: float  # A's squared errors less B's, summed over a year's assessed hours
    kept: float  # the share of years in which B is significantly better


def simulate(years=100, seed=0):
    """B knows each hour's true distribution, and A has its mean with some noise."""
    random = np.random.default_rng(seed)
    b = random.gamma(0.3, 4, (8760, years)) + 0.01
    return World(b * random.lognormal(-0.02, 0.2, b.shape), b, random.gamma(SHAPE, b / SHAPE))


def strategies(world):
    """The forecasts (A's, B's) under each option when one system plays it."""
    a, b, _ = world
    cut = HEAVY * SHAPE / b
    chance = special.gammaincc(SHAPE, cut)
    possible = chance > 1e-290
    mean_if_heavy = np.full_like(b, HEAVY)
    np.divide(b * special.gammaincc(SHAPE + 1, cut), chance, out=mean_if_heavy, where=possible)
    assessed_anyway = np.maximum(a, b) >= HEAVY
    heavy_beats_a = np.abs(HEAVY - b) < np.abs(a - b)
    return {
        1: (a, mean_if_heavy),
        2: (a, np.select([assessed_anyway, heavy_beats_a], [b, HEAVY], b)),
        3: (a, np.select([assessed_anyway, heavy_beats_a], [b, HEAVY], JUST_BELOW)),
        4: (np.minimum(a, JUST_BELOW), b),
    }


def trial(option, a, b, obs):
    """Compare squared errors on the hours that an option selects, year by year."""
    deciding = {1: [obs], 2: [a, b], 3: [a, b, obs], 4: [a]}[option]
    selected = np.where(np.max(deciding, axis=0) >= HEAVY, obs, np.nan)
    years = ts.compare(ts.SquaredError(), {"A": a, "B": b}, selected, by=1).to_records()
    return Trial(
        np.mean([year["n"] for year in years]),
        np.mean([year["n"] * year["difference"] if year["n"] else 0 for year in years]),
        np.mean([year["better"] == "B" for year in years]),
    )


def trials(world):
    """For each option: the honest trial, and the hedged one."""
    return {
        option: (trial(option, *world), trial(option, *hedged, world.obs))
        for option, hedged in strategies(world).items()
    }


def penalties(world, weight):
    """For each strategy: its record against the same system's honest forecasts, on all hours."""
    score = ts.SquaredError(regions=weight)
    records = {}
    for option, (a, b) in strategies(world).items():
        hedged, honest = (a, world.a) if option == 4 else (b, world.b)
        result = ts.compare(score, {"hedged": hedged, "honest": honest}, world.obs)
        records[option] = result.to_records()[1]
    return records


def main(folder):
    world = simulate()
    selecting = trials(world)
    weighting = {name: penalties(world, weight) for name, weight in WEIGHTS.items()}

    print("Squared error on selected hours, honest -> hedged")
    print(f"{'option':8}{'hours a year':>16}{'lead of B':>18}{'years B is kept':>18}")
    for option, (honest, hedged) in selecting.items():
        hours, lead = (f"{honest[i]:.1f} -> {hedged[i]:.1f}" for i in range(2))
        print(f"{option:<8}{hours:>16}{lead:>18}{f'{honest.kept:.0%} -> {hedged.kept:.0%}':>18}")
    print("\nWeighted squared error on all hours: the hedged score over the honest one")
    print(f"{'option':8}" + "".join(f"{name:>22}" for name in WEIGHTS))
    ratios = {
        name: [record["mean"] / record["reference_mean"] for record in records.values()]
        for name, records in weighting.items()
    }
    for option, *row in zip(selecting, *ratios.values(), strict=True):
        print(f"{option:<8}" + "".join(f"{ratio:22.4f}" for ratio in row))

    figure, (left, right) = plt.subplots(1, 2, figsize=(8.4, 3.5), layout="constrained")
    places = np.array(list(selecting))
    for side, (name, colour) in enumerate([("honest", "#0072B2"), ("hedged", "#E69F00")]):
        kept = [100 * pair[side].kept for pair in selecting.values()]
        bars = left.bar(places + 0.4 * side - 0.2, kept, 0.38, color=colour, label=name)
        left.bar_label(bars, fmt="%.0f", fontsize="small")
    left.set(title="Selected hours: hedging pays", ylabel="Years in which B is kept (%)")
    left.set_ylim(0, 125)
    left.legend(frameon=False, ncols=2, loc="upper right")
    rises = 100 * (np.array(ratios["ramp from 15 to 25"]) - 1)
    bars = right.bar(places, rises, 0.5, color="#E69F00")
    right.bar_label(bars, [f"+{rise:,.1f}%" for rise in rises], fontsize="small")
    right.set(title="Weighted score: hedging costs", ylabel="Rise in the hedger's own score (%)")
    right.set_yscale("symlog", linthresh=1)
    right.margins(y=0.1)
    for ax in (left, right):
        ax.set_xticks(places, [f"Option {n}\n({'A' if n == 4 else 'B'} hedges)" for n in places])
        ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(folder / "hedging.png", dpi=110)


if __name__ == "__main__":
    output = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    output.mkdir(parents=True, exist_ok=True)
    main(output)
