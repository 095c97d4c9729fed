"""Scores whose thresholds are new with every batch of cases.

An accumulator or a history keeps one score, but thresholds such as a daily climatology belong to
the cases and differ from batch to batch. The score that is kept has a *blank*, an array of one NaN,
in place of each such array. Two batches have the same score if they agree in all but the blanks.
"""

from typing import Any

import numpy as np

from tailscore._base.arrays import Float64s
from tailscore._base.immutable import Immutable, PerCase, follow
from tailscore._scoring.scores.base import Regions, Score


def blank() -> Float64s:
    return np.full(1, np.nan)


def has_blanks(score: Score) -> bool:
    knots = (knot.values for knot in score._region_set.knots)
    return any(np.shape(values) == (1,) and np.isnan(values).all() for values in knots)


def with_blanks(value: Any) -> Any:
    """Make a score, or any of its arguments, again with a blank for each array of thresholds.

    `_construction` is the public call that made an object, and `follow` repeats such a call.
    """
    if isinstance(value, Immutable):
        name, args, options = value._construction
        return follow(name, with_blanks(args), {k: with_blanks(v) for k, v in options.items()})
    if isinstance(value, list | tuple):
        return type(value)(map(with_blanks, value))
    return blank() if isinstance(value, PerCase) else value


def with_regions(score: Score, regions: Regions) -> Score:
    """The same score over other regions."""
    _, args, options = score._construction
    return type(score)(*args, **{**options, "regions": regions})
