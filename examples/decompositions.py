"""The paper's third and fourth figures: a score as the sum of its two parts.

Each panel fixes the observation and moves the forecast. A part is 0 wherever the forecast and the
observation both lie outside its region.

Usage: python examples/decompositions.py [output folder]
"""

import sys
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import tailscore as ts


def draw(make_score, title, cut, observations):
    partitions = {
        f"Cut at {cut}": ts.Partition.rectangular([cut]),
        f"Ramp from {cut - 1} to {cut + 1}": ts.Partition.trapezoidal([(cut - 1, cut + 1)]),
    }
    fcst = np.linspace(0, 2 * cut, 601)
    figure, panels = plt.subplots(
        2, len(observations), figsize=(8, 4.8), sharex=True, sharey=True, layout="constrained"
    )
    for row, (name, partition) in zip(panels, partitions.items(), strict=True):
        for ax, obs in zip(row, observations, strict=True):
            low, high = make_score(regions=partition)(fcst, obs)
            ax.fill_between(
                fcst,
                partition[1](fcst),
                color="0.93",
                transform=ax.get_xaxis_transform(),
                label="weight of the upper region",
            )
            ax.plot(fcst, make_score()(fcst, obs), color="black", linewidth=1, label="$S$")
            ax.plot(fcst, low, ":", color="#0072B2", linewidth=2.2, label="$S_1$ (lower)")
            ax.plot(fcst, high, "--", color="#D55E00", linewidth=1.8, label="$S_2$ (upper)")
            ax.spines[["top", "right"]].set_visible(False)
        row[0].set_ylabel(f"{name}\n{title}")
    for top, bottom, obs in zip(*panels, observations, strict=True):
        top.set_title(f"Observation {obs}", fontsize="medium")
        bottom.set(xlabel="Forecast", xlim=(0, 2 * cut))
    entries = panels[0, 0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=4, frameon=False)
    return figure


def main(folder):
    squared = draw(ts.SquaredError, "Squared error", 3, [1, 3, 4.5])
    squared.savefig(folder / "squared_error_parts.png", dpi=110)
    quantile = draw(partial(ts.QuantileScore, 0.25), "0.25-quantile score", 4, [2, 4, 6])
    quantile.savefig(folder / "quantile_parts.png", dpi=110)


if __name__ == "__main__":
    output = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    output.mkdir(parents=True, exist_ok=True)
    main(output)
