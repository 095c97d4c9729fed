"""Sorting and arithmetic on long arrays, shared between two threads.

An exact Murphy curve can have millions of thresholds, and numpy alone would work on them with one
core.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from tailscore._base.arrays import Float64s
from tailscore._base.config import get_num_threads

_FEWEST_TO_SHARE = 1 << 19


def in_halves(work: Callable[[slice], object], length: int, threaded: bool) -> None:
    """Call `work` on each half of `range(length)` at once, or on the whole if it is short."""
    if not _is_shared(length, threaded):
        work(slice(None))
        return
    with ThreadPoolExecutor(1) as pool:
        upper = pool.submit(work, slice(length // 2, None))
        work(slice(length // 2))
        upper.result()


def sort(values: Float64s, threaded: bool) -> None:
    """Sort in place. A partition at the middle lets each half be sorted on its own."""
    if _is_shared(len(values), threaded):
        values.partition(len(values) // 2)
    in_halves(lambda half: values[half].sort(), len(values), threaded)


def _is_shared(length: int, threaded: bool) -> bool:
    return threaded and length >= _FEWEST_TO_SHARE and get_num_threads() > 1
