"""The paper's second figure: a rectangular and a trapezoidal partition of [0, 6).

Usage: python examples/partitions.py [output folder]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import tailscore as ts


def main(folder):
    partitions = {
        "Rectangular": ts.Partition.rectangular([2, 4]),
        "Trapezoidal": ts.Partition.trapezoidal([(1.5, 2.5), (3.5, 4.5)]),
    }
    figure, panels = plt.subplots(2, figsize=(6.4, 4.2), layout="constrained")
    for ax, (name, partition) in zip(panels, partitions.items(), strict=True):
        partition.plot(ax=ax, limits=(0, 6)).set_ylabel(f"{name} weight")
    figure.savefig(folder / "partitions.png", dpi=110)


if __name__ == "__main__":
    output = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    output.mkdir(parents=True, exist_ok=True)
    main(output)
