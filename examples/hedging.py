"""Why scoring only the extreme cases misleads: section 2 of the paper, simulated.

Two systems forecast mean hourly rainfall. An agency will keep B only if, over a year, it beats A
significantly on heavy rain. The paper gives a strategy against each way of choosing those hours.

Usage: python examples/hedging.py [output folder] [years]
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
CUT = ts.SquaredError(regions=ts.Weight.rectangular(HEAVY, np.inf))
RAMP = ts.SquaredError(regions=ts.Weight.trapezoidal(15, 25, np.inf, np.inf))


class World(NamedTuple):
    """Honest forecasts and observations: (hours, years)."""

    a: np.ndarray
    b: np.ndarray
    obs: np.ndarray


class Trial(NamedTuple):
    hours: float  # assessed in a year
    lead: float  # A's scores less B's, summed over a year's assessed hours
    kept: float  # the share of years in which B is significantly better


def simulate(years, seed=0):
    """B knows each hour's true distribution, and A has its mean with some noise."""
    random = np.random.default_rng(seed)
    b = random.gamma(0.12, 12, (8760, years)) + 0.01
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


def trial(score, a, b, obs):
    """Compare the systems year by year."""
    years = ts.compare(score, {"A": a, "B": b}, obs, by=1).to_records()
    last_region = [year for year in years if year["region"] == years[-1]["region"]]
    return Trial(
        np.mean([year["n"] for year in last_region]),
        np.mean([year["n"] * year["difference"] if year["n"] else 0 for year in last_region]),
        np.mean([year["better"] == "B" for year in last_region]),
    )


def selected_trial(option, a, b, obs):
    """Squared error on the hours that an option selects."""
    deciding = {1: [obs], 2: [a, b], 3: [a, b, obs], 4: [a]}[option]
    return trial(ts.SquaredError(), a, b, np.where(np.max(deciding, axis=0) >= HEAVY, obs, np.nan))


def selected_trials(world, hedges):
    """For each option: the honest trial, and the hedged one."""
    return {
        option: (selected_trial(option, *world), selected_trial(option, *hedged, world.obs))
        for option, hedged in hedges.items()
    }


def penalties(world, hedges, score):
    """For each strategy: its record against the same system's honest forecasts, on all hours."""
    records = {}
    for option, (a, b) in hedges.items():
        hedged, honest = (a, world.a) if option == 4 else (b, world.b)
        result = ts.compare(score, {"hedged": hedged, "honest": honest}, world.obs)
        records[option] = result.to_records()[1]
    return records


def draw(ax, title, trials):
    places = np.array(list(trials))
    for side, (name, colour) in enumerate([("honest", "#0072B2"), ("hedged", "#E69F00")]):
        kept = [100 * pair[side].kept for pair in trials.values()]
        bars = ax.bar(places + 0.4 * side - 0.2, kept, 0.38, color=colour, label=name)
        ax.bar_label(bars, fmt="%.0f", fontsize="small")
    ax.set(title=title, ylim=(0, 108))
    ax.set_xticks(places, [f"Hedge {n}\n(by {'A' if n == 4 else 'B'})" for n in places])
    ax.spines[["top", "right"]].set_visible(False)


def main(folder, years):
    world = simulate(years)
    hedges = strategies(world)
    selected = selected_trials(world, hedges)
    print("Squared error on selected hours, honest -> hedged")
    print(f"{'option':8}{'hours a year':>16}{'lead of B':>18}{'years B is kept':>18}")
    for option, (honest, hedged) in selected.items():
        hours, lead = (f"{honest[i]:.0f} -> {hedged[i]:.0f}" for i in range(2))
        print(f"{option:<8}{hours:>16}{lead:>18}{f'{honest.kept:.0%} -> {hedged.kept:.0%}':>18}")

    print("\nWeighted squared error on all hours: the hedged score over the honest one")
    print(f"{'hedge':8}{'cut at 20':>16}{'ramp, 15 to 25':>18}")
    records = [penalties(world, hedges, score) for score in (CUT, RAMP)]
    for option in hedges:
        cut, ramp = (1 - record[option]["skill"] for record in records)
        print(f"{option:<8}{cut:16.3f}{ramp:18.3f}")

    honest = trial(RAMP, *world)
    weighted = {option: (honest, trial(RAMP, *pair, world.obs)) for option, pair in hedges.items()}
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), sharey=True, layout="constrained")
    draw(left, "Squared error on selected hours", selected)
    draw(right, "Weighted squared error on all hours", weighted)
    left.set_ylabel("Years in which B is kept (%)")
    right.legend(frameon=False, ncols=2, loc="upper left")
    figure.savefig(folder / "hedging.png", dpi=100)


if __name__ == "__main__":
    output = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    output.mkdir(parents=True, exist_ok=True)
    main(output, int(sys.argv[2]) if len(sys.argv) > 2 else 50)
