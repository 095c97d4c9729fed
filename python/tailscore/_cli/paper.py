"""The synthetic example of Taggart (2022), and its Table 1."""

import numpy as np

from tailscore._analysis.compare.api import compare
from tailscore._base.arrays import Float64s
from tailscore._scoring.regions.partition import Partition
from tailscore._scoring.scores.point import SquaredError

CASES = 10_000
SEED = 0
CUT = 10
SCORE = SquaredError(regions=Partition.rectangular([CUT]))

# The means of A and B, and the 95% interval of their difference: the total, then each region.
PUBLISHED = (
    (4.14, 4.02, -0.12, 0.36),
    (0.61, 2.65, -2.16, -1.92),
    (3.53, 1.36, 1.97, 2.36),
)


def synthetic(n: int = CASES, seed: int = SEED) -> tuple[Float64s, dict[str, Float64s]]:
    """Observations, and forecasts: A's errors grow with the outcome, and B's do not."""
    random = np.random.default_rng(seed)
    obs = random.normal(4, 15, n)
    return obs, {"A": random.normal(obs, np.arctan(obs - CUT) + 2), "B": random.normal(obs, 2)}


def table_one(n: int = CASES, seed: int = SEED) -> str:
    """Table 1 for a new sample, beside the published figures."""
    obs, systems = synthetic(n, seed)
    result = compare(SCORE, systems, obs)

    def figures(a: float, b: float, lower: float, upper: float) -> str:
        return f"{a:5.2f} {b:5.2f}  {f'({lower:.2f}, {upper:.2f})':>14}"

    heads = f"{'A':>5} {'B':>5}  {'A - B, 95%':>14}"
    lines = [
        f"Table 1 of Taggart (2022), doi:10.1002/qj.4206: mean squared error, split at {CUT:g}.",
        "A's errors grow with the outcome and B's do not. Smaller is better.",
        "",
        f"{'':8}{f'This sample ({n:,} cases)':<39} Published (10,000 cases)",
        f"{'region':7}{heads}  {'better':<9} {heads}",
    ]
    for record, published in zip(result.to_records(), PUBLISHED, strict=True):
        ours = figures(*(record[key] for key in ("mean", "reference_mean", "lower", "upper")))
        better = (record["better"] or "unclear") + "?" * bool(record["note"])
        lines.append(f"{record['region']:7}{ours}  {better:<9} {figures(*published)}")
    lines += ["", "The paper drew another random sample, so the figures agree only that closely."]
    lines += [f"? {note}" for note in result.notes]
    return "\n".join(lines)
