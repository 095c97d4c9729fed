"""The mean and the quantiles of ensembles, whose members lie along the last axis of an array.

A missing member is left out, as it is from the CRPS. A case with no member at all gives NaN.
"""

from typing import Any

import numpy as np

from tailscore._base.arrays import Float64s


def summarise(members: Any, level: float | None) -> Float64s:
    """Return the members' quantile at `level`, or their mean if `level` is None.

    A quantile is interpolated linearly, as numpy does by default.
    """
    counts = np.count_nonzero(~np.isnan(members), axis=-1)
    if level is None:
        with np.errstate(invalid="ignore"):
            return np.asarray(np.nansum(members, axis=-1, dtype=np.float64) / counts)
    # numpy's nanquantile loops over the cases in Python. Sorting puts NaN last, so the first
    # `counts` values are the members that are present.
    ordered = np.sort(members, axis=-1)
    position = level * np.maximum(counts - 1, 0)
    below, above = (
        np.take_along_axis(ordered, rounding(position).astype(np.intp)[..., None], -1)[..., 0]
        for rounding in (np.floor, np.ceil)
    )
    return np.asarray(below + (above.astype(np.float64) - below) * (position % 1))
