"""The paper's Murphy diagrams, and the difference between the curves with its band.

Usage: python examples/murphy_diagram.py [output folder]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import tailscore as ts


def main(folder):
    # A's errors grow with the outcome, and B's do not.
    random = np.random.default_rng(0)
    obs = random.normal(4, 15, 10_000)
    systems = {"A": random.normal(obs, np.arctan(obs - 10) + 2), "B": random.normal(obs, 2)}

    def diagram(regions):
        score = ts.SquaredError(regions=regions)
        return ts.murphy(score, systems, obs, thresholds=np.linspace(-40, 50, 181))

    split = diagram(ts.Partition.rectangular([10]))
    ramp = diagram(ts.Partition.trapezoidal([(0, 20)]))
    print(split)

    figure, panels = plt.subplots(2, sharex=True, figsize=(6.4, 5.6), layout="constrained")
    split.plot(ax=panels[0]).set_xlabel("")
    ramp.plot(ax=panels[1])
    figure.savefig(folder / "murphy_weights.png", dpi=110)

    figure, panels = plt.subplots(1, 2, figsize=(8.4, 3.2), layout="constrained")
    split.plot(ax=panels[0])
    split.plot_difference("A", "B", ax=panels[1])
    figure.savefig(folder / "murphy.png", dpi=110)


if __name__ == "__main__":
    output = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    output.mkdir(parents=True, exist_ok=True)
    main(output)
