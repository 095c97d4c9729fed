"""Limits below which a series has too little in it for any interval to be trusted.

In a tail region two systems score differently at only a few times, and one or two of those may
outweigh the rest. A result that falls below either limit carries a note, unless its series is
short only because the record is: see `is_dense`.
"""

import numpy as np
from numpy.typing import NDArray

from tailscore._base.arrays import Float64s, Integers

# These numbers come from the simulations in docs/intervals.md.
FEWEST_DIFFERING = 50
FEWEST_EFFECTIVE = 10
# A short series is dense if it differs at this many times, and at nearly all that it has.
FEWEST_DENSE = 12
_NEARLY_ALL = 0.9
# Its `effective_count` must also reach this share of its times, or FEWEST_EFFECTIVE if that is
# less. Real absolute errors mostly do, and squared errors mostly do not.
_EFFECTIVE_SHARE = 1 / 3


def is_dense(n: int, n_differing: Integers, effective: Float64s) -> NDArray[np.bool_]:
    """Return whether a series of `n` times is exempt from the limit FEWEST_DIFFERING."""
    enough = n_differing >= max(FEWEST_DENSE, _NEARLY_ALL * n)
    return enough & (effective >= min(FEWEST_EFFECTIVE, _EFFECTIVE_SHARE * n))


def effective_count(differences: Float64s) -> Float64s:
    """Return (Σ|d|)² / Σd², the effective number of differences along the last axis.

    It is k if k differences have the same size and the rest are 0, and near 1 if one dominates.
    """
    sizes = np.abs(differences)
    sizes /= sizes.sum(axis=-1, keepdims=True)
    count: Float64s = 1 / np.einsum("...t,...t->...", sizes, sizes)
    return count
