"""Whether the names of a forecast's columns give quantile levels."""

from collections.abc import Sequence

import numpy as np

from tailscore._base.arrays import Float64s
from tailscore._scoring.inputs.levels import levels_named


def levels_of_columns(names: Sequence[str]) -> Float64s | None:
    """None for members such as p1, p2 and p4, whose numbers lie close and stop short of the top."""
    if len(names) < 2 or (levels := levels_named(names)) is None:
        return None
    close = np.median(np.diff(np.sort(levels))) < 0.025 and levels.max() < 0.9
    return None if close and not any("." in name for name in names) else levels
