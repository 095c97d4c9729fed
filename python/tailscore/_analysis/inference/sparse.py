"""Limits below which a series has too little in it for any interval to be trusted.

In a tail region two systems score differently at only a few times, and one or two of those may
outweigh the rest. A result that falls below either limit carries a note.
"""

import numpy as np

from tailscore._base.arrays import Float64s

# Both numbers come from examples/interval_coverage.py; see docs/comparing.md.
FEWEST_DIFFERING = 50
FEWEST_EFFECTIVE = 10


def effective_count(differences: Float64s) -> Float64s:
    """Return (Σ|d|)² / Σd², the effective number of differences along the last axis.

    It is k if k differences have the same size and the rest are 0, and near 1 if one dominates.
    """
    sizes = np.abs(differences)
    sizes /= sizes.sum(axis=-1, keepdims=True)
    count: Float64s = 1 / np.einsum("...t,...t->...", sizes, sizes)
    return count
