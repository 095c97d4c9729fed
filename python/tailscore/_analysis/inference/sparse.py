"""When too few times differ for any interval to be trusted."""

import numpy as np

from tailscore._base.arrays import Float64s

# Both numbers come from examples/interval_coverage.py; see docs/comparing.md.
FEWEST_DIFFERING = 50
FEWEST_EFFECTIVE = 10


def effective_count(gaps: Float64s) -> Float64s:
    """(Σ|d|)² / Σd²: how many equal differences would be as spread out as these."""
    sizes = np.abs(gaps)
    sizes /= sizes.sum(axis=-1, keepdims=True)
    count: Float64s = 1 / np.einsum("...t,...t->...", sizes, sizes)
    return count
