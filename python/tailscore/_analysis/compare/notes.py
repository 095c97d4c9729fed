"""The notes on records of a comparison or a ranking, which say why a test is missing or doubtful.

Results store a small integer code for each record, as there may be millions. The code becomes text
only when records are read or printed.
"""

import enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailscore._analysis.inference.joint import FEWEST_TIMES
from tailscore._analysis.inference.methods import Method
from tailscore._analysis.inference.sparse import FEWEST_DIFFERING, FEWEST_EFFECTIVE

# This note has no code, because it can be added to any of the others.
SKEWED = (
    "the differences are too skewed for this verdict, which the method 'ewc-skew' does not support"
)


class NoteCode(enum.IntEnum):
    """The reasons for a note. `_TEXTS` says what each means."""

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
    FEW_DAYS = enum.auto()
    EARLY_DAYS = enum.auto()
    SLOW = enum.auto()


_TEXTS = {
    NoteCode.NO_CASES: "no case is complete and has weight, so there is nothing to score",
    NoteCode.INFINITE: "a mean score is infinite, so there is no interval",
    NoteCode.UNREACHED: "no case reached this region with an error, so it scores 0",
    NoteCode.SAME: "the systems score the same at every time",
    NoteCode.SHORT: "too few times for an interval: this method needs {fewest_times}",
    NoteCode.CONSTANT: "the difference is constant in time, so the interval has no width",
    NoteCode.NEGATIVE_VARIANCE: (
        "the 'hln' estimate of the long-run variance is negative ({variance:.3g}), so there is "
        "no interval; use 'ewc' or 'newey-west'"
    ),
    NoteCode.ZERO_VARIANCE: (
        "this method estimates the long-run variance as 0, so there is no interval; try another"
    ),
    NoteCode.SPARSE: (
        f"the scores differ at too few times (under {FEWEST_DIFFERING}) to trust the interval"
    ),
    NoteCode.CONCENTRATED: (
        f"the differences come from too few times (in effect under {FEWEST_EFFECTIVE}) "
        "to trust the interval"
    ),
    NoteCode.PERSISTENT: (
        "the differences persist too long for a record of this length, so the interval is too "
        "narrow"
    ),
    NoteCode.ALONE: "the system shares no case with another, so it has no rank",
    NoteCode.APART: "the system shares no case with the leader, so the two cannot be compared",
    NoteCode.EARLY: (
        f"this method gives no verdict until the scores differ at {FEWEST_DIFFERING} times"
    ),
    NoteCode.FEW_DAYS: (
        f"the scores differ on too few days (under {FEWEST_DIFFERING}) to trust the interval"
    ),
    NoteCode.EARLY_DAYS: (
        f"this method gives no verdict until the scores differ on {FEWEST_DIFFERING} days"
    ),
    NoteCode.SLOW: (
        "the differences drift slowly, as when the times are finer than a day, so the interval is "
        "too narrow"
    ),
}
# A ranking shows tests and no intervals, so it words these differently.
_IN_A_RANKING = {
    NoteCode.INFINITE: "a mean score is infinite, which a single case can cause",
    NoteCode.SAME: "the system scores the same as the best at every time",
    NoteCode.SHORT: "too few times for a test, which needs {fewest_times}",
    NoteCode.CONSTANT: "the difference from a better system is constant in time",
    NoteCode.ZERO_VARIANCE: "the long-run variance is estimated as 0, so there is no test",
    NoteCode.PERSISTENT: "the differences persist too long, for so few times, to trust the test",
    NoteCode.SLOW: "the differences drift too slowly, as hourly ones do, to trust the test",
}


def explain(note: int, variance: float, method: Method) -> str | None:
    """Return the text of a comparison's note, or None if there is no note."""
    if note == NoteCode.NONE:
        return None
    text = _TEXTS[NoteCode(note)].format(variance=variance, fewest_times=method.fewest_times)
    return _of_series(text) if method.independent else text


def explain_in_ranking(notes: NDArray[Any], method: Method) -> NDArray[Any]:
    """Return the texts for an array of codes, worded for a ranking."""
    reworded = {note: text.replace("the interval", "the test") for note, text in _TEXTS.items()}
    reworded |= _IN_A_RANKING
    texts = [reworded[n].format(variance=0, fewest_times=FEWEST_TIMES) for n in NoteCode if n]
    texts = [*map(_of_series, texts)] if method.independent else texts
    return np.asarray(np.array([None, *texts], dtype=object)[notes])


def _of_series(text: str) -> str:
    """Reword a note for a test across independent series."""
    text = text.replace("at every time", "in every series").replace("in time", "across series")
    return text.replace("at too few times", "in too few times").replace("times", "series")


def doubt(note: NoteCode, noun: str, n_times: int, n_differing: int) -> str:
    """Put a note into the few words that follow "but". `noun` is "times", "days" or "series"."""
    if note in (NoteCode.SPARSE, NoteCode.SHORT, NoteCode.EARLY):
        if n_times == 1:
            return f"one {'series' if noun == 'series' else noun[:-1]} is too few to be sure"
        if n_differing == n_times:
            return f"{n_times:,} {noun} are too few to be sure"
        return f"only {n_differing:,} of the {n_times:,} {noun} differ, too few to be sure"
    return {
        NoteCode.FEW_DAYS: "the scores differ on too few days to be sure",
        NoteCode.EARLY_DAYS: "the scores differ on too few days to be sure",
        NoteCode.CONCENTRATED: f"that rests on too few {noun} to be sure",
        NoteCode.PERSISTENT: "the differences persist too long to be sure",
        NoteCode.SLOW: "the differences drift too slowly to be sure",
        NoteCode.CONSTANT: "the difference never varies, so it cannot be tested",
    }.get(note, "there is no test of that")
