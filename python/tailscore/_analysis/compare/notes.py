"""What a reader must know before trusting a record."""

import enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.inference.sparse import FEWEST_DIFFERING, FEWEST_EFFECTIVE

# This one is about a verdict and not an interval, so it may join any of the others.
SKEWED = (
    "the differences are too skewed for this verdict, which the method 'ewc-skew' does not support"
)


class Note(enum.IntEnum):
    NONE = 0
    NO_CASES = enum.auto()
    INFINITE = enum.auto()
    UNREACHED = enum.auto()
    SAME = enum.auto()
    SHORT = enum.auto()
    CONSTANT = enum.auto()
    NEGATIVE_VARIANCE = enum.auto()
    ZERO_VARIANCE = enum.auto()
    SPARSE = enum.auto()
    CONCENTRATED = enum.auto()
    PERSISTENT = enum.auto()
    ALONE = enum.auto()
    APART = enum.auto()
    EARLY = enum.auto()


_TEXTS = {
    Note.NO_CASES: "no case is complete and has weight, so there is nothing to score",
    Note.INFINITE: "a mean score is infinite, so there is no interval",
    Note.UNREACHED: "no case reached this region with an error, so it scores 0",
    Note.SAME: "the systems score the same at every time",
    Note.SHORT: "too few times for an interval: this method needs {fewest_times}",
    Note.CONSTANT: "the difference is constant in time, so the interval has no width",
    Note.NEGATIVE_VARIANCE: (
        "the 'hln' estimate of the long-run variance is negative ({variance:.3g}), so there is "
        "no interval; use 'ewc' or 'newey-west'"
    ),
    Note.ZERO_VARIANCE: (
        "this method estimates the long-run variance as 0, so there is no interval; try another"
    ),
    Note.SPARSE: (
        f"the scores differ at too few times (under {FEWEST_DIFFERING}) to trust the interval"
    ),
    Note.CONCENTRATED: (
        f"the differences come from too few times (in effect under {FEWEST_EFFECTIVE}) "
        "to trust the interval"
    ),
    Note.PERSISTENT: (
        "the differences persist too long for a record of this length, so the interval is too "
        "narrow"
    ),
    Note.ALONE: "the system shares no case with another, so it has no rank",
    Note.APART: "the system shares no case with the leader, so the two cannot be compared",
    Note.EARLY: f"this method gives no verdict until the scores differ at {FEWEST_DIFFERING} times",
}
# A ranking shows no intervals.
_IN_A_RANKING = {
    Note.INFINITE: "a mean score is infinite, which a single case can cause",
    Note.SAME: "the system scores the same as the best at every time",
    Note.SHORT: "too few times for a test, which needs {fewest_times}",
    Note.CONSTANT: "the difference from a better system is constant in time",
    Note.ZERO_VARIANCE: "the long-run variance is estimated as 0, so there is no test",
    Note.PERSISTENT: "the differences persist too long, for so few times, to trust the test",
}


def explain(note: int, variance: float, fewest_times: int) -> str | None:
    if note == Note.NONE:
        return None
    return _TEXTS[Note(note)].format(variance=variance, fewest_times=fewest_times)


def explain_in_ranking(notes: NDArray[Any], fewest_times: int) -> NDArray[Any]:
    reworded = {note: text.replace("the interval", "the test") for note, text in _TEXTS.items()}
    reworded |= _IN_A_RANKING
    texts = [reworded[n].format(variance=0, fewest_times=fewest_times) if n else None for n in Note]
    return np.asarray(np.array(texts, dtype=object)[notes])
