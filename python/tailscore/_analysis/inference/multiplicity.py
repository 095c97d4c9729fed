"""The choices of `adjust=`: p-values corrected for the number of tests that were made.

Holm's method bounds the chance of any false verdict among the tests. The method of Benjamini and
Hochberg bounds the expected share of verdicts that are false.
"""

import numpy as np

from tailscore._base.arrays import Float64s

ADJUSTMENTS = {"holm": "Holm's method", "fdr": "the false discovery rate"}


def adjusted(p_values: Float64s, adjust: str) -> Float64s:
    """Adjust all the p-values together. A NaN stands for no test, so it is kept but not counted."""
    flat = p_values.ravel()
    count = np.count_nonzero(~np.isnan(flat))
    order = np.argsort(flat)[:count]
    if adjust == "holm":
        raised = np.maximum.accumulate(flat[order] * np.arange(count, 0, -1))
    else:  # Benjamini and Hochberg
        raised = np.minimum.accumulate((flat[order] * count / np.arange(1, count + 1))[::-1])[::-1]
    result = np.full(len(flat), np.nan)
    result[order] = np.minimum(raised, 1)
    return result.reshape(p_values.shape)
