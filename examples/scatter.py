"""The paper's first figure: two systems with nearly the same mean squared error.

Usage: python examples/scatter.py [output folder]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import tailscore as ts


def main(folder):
    random = np.random.default_rng(0)
    obs = random.normal(4, 15, 10_000)
    systems = {"A": random.normal(obs, np.arctan(obs - 10) + 2), "B": random.normal(obs, 2)}
    result = ts.compare(ts.SquaredError(regions=ts.Partition.rectangular([10])), systems, obs)
    print(result)

    figure, panels = plt.subplots(1, 2, figsize=(7.5, 3.9), sharey=True, layout="constrained")
    for ax, (name, fcst), colour in zip(
        panels, systems.items(), ["#0072B2", "#E69F00"], strict=True
    ):
        ax.axline((0, 0), slope=1, color="0.3", linewidth=0.8)
        ax.axvline(10, color="0.6", linewidth=0.8, linestyle="--")
        ax.scatter(obs[:1000], fcst[:1000], s=5, color=colour, alpha=0.6, linewidths=0)
        ax.set(title=f"System {name}", xlabel="Observation", xlim=(-45, 55), ylim=(-45, 55))
        ax.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("Forecast")
    figure.savefig(folder / "scatter.png", dpi=110)

    result.plot()[0].figure.savefig(folder / "comparison.png", dpi=110)


if __name__ == "__main__":
    output = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    output.mkdir(parents=True, exist_ok=True)
    main(output)
