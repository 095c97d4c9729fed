"""Tells a forecast's quantile columns, such as p10, p50 and p90, from its ensemble members.

The joins use this to decide whether several columns of one forecast are quantiles, and at which
levels.
"""

from collections.abc import Sequence

import numpy as np

from tailscore._base.arrays import Float64s
from tailscore._scoring.inputs.levels import levels_named


def levels_of_columns(names: Sequence[str]) -> Float64s | None:
    """Return the quantile level that each name gives, or None if these are not quantiles.

    Members are often numbered p1, p2, p3, which could also be read as percentiles. So whole numbers
    that lie close together and stop below 90 are taken for members.
    """
    if len(names) < 2 or (levels := levels_named(names)) is None:
        return None
    like_members = np.median(np.diff(np.sort(levels))) < 0.025 and levels.max() < 0.9
    return None if like_members and not any("." in name for name in names) else levels
