"""Adjusting p-values for their number."""

import numpy as np

from tailscore._base.arrays import Float64s

ADJUSTMENTS = {"holm": "Holm's method", "fdr": "the false discovery rate"}


def adjusted(p_values: Float64s, adjust: str) -> Float64s:
    """All the values are one family. A NaN is no test: it stays, and is not counted."""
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
