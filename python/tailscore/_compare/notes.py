"""What a reader must know before trusting a record."""

import enum

# Both numbers come from examples/interval_coverage.py; see docs/comparing.md.
FEWEST_DIFFERING = 50
FEWEST_EFFECTIVE = 10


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
}


def explain(note: int, variance: float, fewest_times: int) -> str | None:
    if note == Note.NONE:
        return None
    return _TEXTS[Note(note)].format(variance=variance, fewest_times=fewest_times)
